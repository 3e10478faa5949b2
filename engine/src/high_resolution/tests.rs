use std::f32::consts::PI;
use std::ops::Range;

use faer::linalg::solvers::Solve;
use ndarray::{Array2, Array3, Axis, s};
use rustfft::num_complex::Complex64;

use super::band::{Dimensions, INITIAL_PRECISION};
use super::bank::Bank;
use super::convolution::{ADVANCE, band_filters};
use super::model::Model;
use super::*;
use crate::compute::number::Number;
use crate::restore::inpaint::Damage;
use crate::rooms::testing::{always, images, melodies, room};
use crate::testing::{
    assert_instruction_sets_agree, assert_iterations_allocate_nothing, noise, on_threads, snr,
};
use crate::{Progress, Random};

const PAPER: Settings = Settings {
    bands: 16,
    field: Field::Real,
    ar_order: 2,
    ma_order: 3,
    neighbor_bands: 1,
    iterations: 100,
    seed: 0,
};
const PLAIN_NMF: Settings = Settings { ar_order: 0, ma_order: 0, neighbor_bands: 0, ..PAPER };

/// A damped sinusoid that starts at `onset`. Its frequency is in band widths.
fn tone(band: f32, onset: usize, length: usize) -> Array2<f32> {
    let wave = |time: f32| (PI * band / 16.0 * time).sin() * (-time / 1500.0).exp();
    Array2::from_shape_fn((1, length), |(_, sample)| {
        sample.checked_sub(onset).map_or(0.0, |time| wave(time as f32))
    })
}

fn one(span: Range<usize>) -> Vec<Range<usize>> {
    std::iter::once(span).collect()
}

fn filled(audio: &Array2<f32>, gap: Range<usize>, settings: Settings) -> Array2<f32> {
    let (mut audio, gaps) = (audio.clone(), vec![one(gap); audio.nrows()]);
    let damage = Damage { gaps: &gaps, wanted: 0..audio.ncols(), rate: 8000 };
    inpaint(&mut audio, &damage, 1, &settings, Progress::ignored()).unwrap();
    audio
}

/// Two sources in two channels, with some frames of one channel missing. Also returns what it observed.
fn tiny_model<N: Number>(shape: Dimensions) -> (Model<N>, Array3<N>, Array2<bool>) {
    let mut random = Random::new(4);
    let values = Array3::from_shape_simple_fn((shape.bands, 2, shape.frames), || {
        N::from_parts(random.normal(), random.normal())
    });
    let known =
        Array2::from_shape_fn((2, shape.frames), |(channel, frame)| channel == 0 || !(3..6).contains(&frame));
    let active = Array2::from_elem((shape.frames, 2), true);
    let mut model = start::from_nmf(values.view(), &active, shape, 0, Progress::ignored()).unwrap();
    model.observe(values.view(), known.view());
    (model, values, known)
}

const TINY: Dimensions =
    Dimensions { channels: 2, bands: 4, frames: 12, ar_order: 2, ma_order: 1, neighbors: 1 };

#[test]
fn convolution_of_the_coefficients_equals_convolution_in_time() {
    let (signal, filter) = (Array2::from_shape_vec((1, 700), noise(700, 1)).unwrap(), room(1, 2, 50));
    // With every band as a neighbour nothing is neglected. With one on each side, only the stop band is.
    for (neighbor_bands, least) in [(15, 100.0), (1, 35.0)] {
        let mut padded = Array2::zeros((1, 1000));
        padded.slice_mut(s![.., 150..850]).assign(&signal);
        let expected = images(padded.view(), filter.view()).index_axis_move(Axis(0), 0);
        let bank =
            Bank::new(expected.view(), &Settings { ma_order: exact_order(50, 16), neighbor_bands, ..PAPER });
        let (shape, values) = (
            bank.shape,
            bank.analyze::<f64>(Array2::from_shape_fn((2, 1000), |(_, n)| padded[[0, n]]).view()),
        );
        let taps =
            band_filters(filter.index_axis(Axis(0), 0), &bank.transform, shape, Progress::ignored()).unwrap();
        let mut source = start::in_room::<f64>(&taps, std::iter::empty(), shape);
        for (band, values) in source.bands.iter_mut().zip(values.index_axis(Axis(1), 0).rows()) {
            band.means[shape.lead() - ADVANCE..]
                .iter_mut()
                .zip(values)
                .for_each(|(state, value)| *state = *value);
        }
        let measured = snr(&expected, &bank.synthesize(source.image(shape).view()));
        assert!(measured > least, "{measured} dB");
    }
}

#[test]
fn the_free_energy_never_falls() {
    fn check<N: Number>() {
        let (mut model, mut costs) = (tiny_model::<N>(TINY).0, Vec::new());
        for _ in 0..40 {
            model.update_posterior(Progress::ignored()).unwrap();
            costs.push(model.cost());
            model.update_parameters(Progress::ignored()).unwrap();
            costs.push(model.cost());
        }
        assert!(costs.windows(2).all(|pair| pair[1] <= pair[0] + 1e-10), "{costs:?}");
        assert!(costs[79] < costs[0] - 0.1);
    }
    check::<f64>();
    check::<Complex64>();
}

#[test]
fn the_posterior_matches_a_dense_solve() {
    let (mut model, values, known) = tiny_model::<f64>(TINY);
    (0..5).for_each(|_| model.iterate(Progress::ignored()).unwrap());
    (0..500).for_each(|_| model.update_posterior(Progress::ignored()).unwrap());

    // Each term of the log-likelihood is a precision, a target, and the weights of the states.
    let (times, lead) = (TINY.times(), TINY.lead());
    let place = |source: usize, band: usize, time: usize| (source * TINY.bands + band) * times + time;
    let (mut precision, mut right) =
        (faer::Mat::<f64>::zeros(8 * times, 8 * times), faer::Mat::<f64>::zeros(8 * times, 1));
    let mut add = |weight: f64, target: f64, terms: &[(usize, f64)]| {
        for &(row, left) in terms {
            right[(row, 0)] += weight * left * target;
            terms.iter().for_each(|&(column, other)| precision[(row, column)] += weight * left * other);
        }
    };
    for (source, band, time) in ndarray::indices((2, TINY.bands, times)) {
        let Some(frame) = time.checked_sub(lead) else {
            add(INITIAL_PRECISION, 0.0, &[(place(source, band, time), 1.0)]);
            continue;
        };
        let recursion = model.sources[source].bands[band].autoregression.iter().enumerate();
        let terms: Vec<_> =
            recursion.map(|(lag, &weight)| (place(source, band, time - lag), weight)).collect();
        add(model.sources[source].activations[frame].recip(), 0.0, &terms);
    }
    for ((band, channel, frame), &value) in
        values.indexed_iter().filter(|&((_, channel, frame), _)| known[[channel, frame]])
    {
        let near =
            ndarray::indices((2, TINY.bands, 2)).into_iter().filter(|&(_, from, _)| from.abs_diff(band) <= 1);
        let term = |(source, from, lag): (usize, usize, usize)| {
            (
                place(source, from, lead + frame - lag),
                model.sources[source].bands[from].taps[((band + 1 - from) * 2 + channel) * 2 + lag],
            )
        };
        add(model.noise.recip(), value, &near.map(term).collect::<Vec<_>>());
    }
    let expected = precision.llt(faer::Side::Lower).unwrap().solve(&right);
    for (source, band, time) in ndarray::indices((2, TINY.bands, times)) {
        let (found, index) = (&model.sources[source].bands[band], place(source, band, time));
        assert!((found.means[time] - expected[(index, 0)]).abs() < 1e-6);
        assert!((found.variances[time] * precision[(index, index)] - 1.0).abs() < 1e-10);
    }
}

#[test]
fn with_all_orders_at_zero_it_is_the_wiener_filter_of_an_nmf() {
    let shape = Dimensions { ar_order: 0, ma_order: 0, neighbors: 0, ..TINY };
    let (mut model, values, _) = tiny_model::<Complex64>(shape);
    (0..5).for_each(|_| model.iterate(Progress::ignored()).unwrap());
    (0..500).for_each(|_| model.update_posterior(Progress::ignored()).unwrap());
    // In these frames only the first channel is heard.
    for (band, frame) in (0..4).flat_map(|band| (3..6).map(move |frame| (band, frame))) {
        let [first, second] = [0, 1].map(|index| {
            model.sources[index].bands[band].taps[0].power() * model.sources[index].activations[frame]
        });
        let expected = values[[band, 0, frame]] * first / (first + second + model.noise);
        assert!((model.sources[0].image(shape)[[band, 0, frame]] - expected).norm() < 1e-8);
    }
}

#[test]
fn continues_a_damped_sinusoid_through_a_gap_where_nmf_cannot() {
    let audio = tone(5.3, 0, 1600);
    let in_gap = |settings| {
        let found = filled(&audio, 640..960, settings);
        assert_eq!(
            (found.slice(s![.., ..640]), found.slice(s![.., 960..])),
            (audio.slice(s![.., ..640]), audio.slice(s![.., 960..]))
        );
        snr(audio.slice(s![.., 640..960]), found.slice(s![.., 640..960]))
    };
    let [real, complex, plain] =
        [PAPER, Settings { field: Field::Complex, ar_order: 1, ..PAPER }, PLAIN_NMF].map(in_gap);
    assert!(real > 10.0 && complex > 4.0 && plain < 1.0, "{real}, {complex} and {plain} dB");
}

#[test]
fn separates_two_sinusoids_in_one_band_where_nmf_cannot() {
    // Each sounds alone for a while, and then they ring on together.
    let played = |band: f32, solo: Range<usize>| {
        let mut notes = tone(band, 2400, 4000);
        notes.slice_mut(s![.., solo.clone()]).assign(&tone(band, 0, solo.len()));
        notes
    };
    let (first, second) = (played(5.4, 0..1000), played(5.6, 1200..2200));
    let (mixture, activity) = (&first + &second, [vec![0..1000, 2400..4000], vec![1200..2200, 2400..4000]]);
    let together = |settings: Settings| {
        let found = decompose(
            mixture.view(),
            &activity,
            None,
            &Settings { iterations: 200, ..settings },
            Progress::ignored(),
        )
        .unwrap();
        snr(first.slice(s![0, 2500..3800]), found.images.slice(s![0, 0, 2500..3800]))
    };
    let [real, complex, plain] =
        [PAPER, Settings { field: Field::Complex, ar_order: 1, ..PAPER }, PLAIN_NMF].map(together);
    assert!(real > 30.0 && complex > 30.0 && plain < 6.0, "{real}, {complex} and {plain} dB");
}

#[test]
fn known_filters_give_the_dry_sources() {
    let (dry, filters) = (melodies(2, 4000), room(2, 2, 60) * 5.0);
    let mixture = images(dry.view(), filters.view()).sum_axis(Axis(0));
    let settings = Settings { bands: 32, ma_order: exact_order(60, 32), iterations: 40, ..PAPER };
    let found =
        decompose(mixture.view(), &always(2, 4000), Some(filters.view()), &settings, Progress::ignored())
            .unwrap();
    assert!(found.cost.is_sorted_by(|earlier, later| *later <= earlier + 1e-9));
    let measured = snr(&dry, &found.dry.unwrap());
    assert!(measured > 10.0, "{measured} dB");
}

#[test]
fn degenerate_recordings_give_finite_results() {
    let mut dead = melodies(2, 900);
    dead.row_mut(1).fill(0.0);
    for audio in [Array2::zeros((2, 900)), Array2::ones((2, 900)), Array2::ones((1, 2)), dead] {
        let found =
            decompose(audio.view(), &always(2, audio.ncols()), None, &PAPER, Progress::ignored()).unwrap();
        assert!(found.images.iter().chain(&found.moving_average).all(|value| value.is_finite()));
        assert!(found.cost.iter().all(|cost| cost.is_finite()));
        for gap in [0..1, 1..audio.ncols()] {
            assert!(filled(&audio, gap, PAPER).iter().all(|sample| sample.abs() <= 2.01));
        }
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let (audio, settings) = (melodies(2, 3000), Settings { bands: 64, iterations: 5, ..PAPER });
    let found = || {
        decompose(audio.view(), &always(2, 3000), None, &settings, Progress::ignored())
            .map(|found| (found.images, found.cost))
    };
    assert_eq!(on_threads(1, found), on_threads(3, found));
}

#[test]
fn instruction_sets_agree_and_iterations_allocate_nothing() {
    let audio = melodies(2, 1500);
    let images = |iterations: usize| {
        decompose(
            audio.view(),
            &always(2, 1500),
            None,
            &Settings { iterations, ..PAPER },
            Progress::ignored(),
        )
        .unwrap()
        .images
    };
    assert_instruction_sets_agree(70.0, || images(5));
    assert_iterations_allocate_nothing(3, images);
}
