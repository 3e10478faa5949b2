//! The engine against the paper's equations, solved densely, and against what it promises.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Array3, Axis, s};
use rustfft::num_complex::Complex64;

use super::observations::{Frame, FrameSample};
use super::posterior::{Approximation, Form, Posterior};
use super::*;
use crate::testing::{
    assert_instruction_sets_agree, assert_iterations_allocate_nothing, noise, on_threads, snr,
};
use crate::{Progress, Quality, Random};

/// Equations 15 to 24 as printed.
struct Dense {
    means: Array2<Complex64>,
    variances: Array2<f64>,
    log_likelihood: f64,
}

fn dense(frame: &Frame, prior: &Array2<f64>) -> Dense {
    let size = frame.mixture.len();
    // (source, or None for the mixture; place; value; noise)
    let known = |state: Sample| state == Sample::Known;
    let sources = frame
        .source_samples
        .iter()
        .filter(|s| known(s.state))
        .map(|s| (Some(s.source), s.place, s.value, s.noise));
    let mixture = (0..size).filter(|&n| known(frame.states[n])).map(|n| (None, n, frame.mixture[n], 0.0));
    let observed: Vec<_> = sources.chain(mixture).collect();
    let shared = |a: Option<usize>, b: Option<usize>, bin: usize| match (a, b) {
        (None, None) => prior.column(bin).sum() + frame.mixture_noise[bin],
        (Some(a), Some(b)) if a != b => 0.0,
        (Some(source), _) | (_, Some(source)) => prior[(source, bin)],
    };
    // What a source's samples see of it is filtered by its response.
    let response = |source: Option<usize>, bin: usize| {
        source
            .and_then(|source| frame.responses.get(source * prior.ncols() + bin))
            .map_or(1.0, |&gain| gain.into())
    };
    let covariance = Array2::from_shape_fn((observed.len(), observed.len()), |(i, j)| {
        let ((a, at, _, noise), (b, other, ..)) = (observed[i], observed[j]);
        let term = |f: usize| {
            let bin = f.min(size - f);
            shared(a, b, bin)
                * response(a, bin)
                * response(b, bin)
                * (TAU * f as f64 * (at as f64 - other as f64) / size as f64).cos()
        };
        (0..size).map(term).sum::<f64>() / size as f64 + if i == j { noise } else { 0.0 }
    });
    let (inverse, log_determinant) = invert(covariance);
    let values: Array1<f64> = observed.iter().map(|o| o.2).collect();
    let solution = inverse.dot(&values);
    let cross = |source: usize, bin: usize| -> Array1<Complex64> {
        let basis = |place: usize| {
            Complex64::from_polar((size as f64).sqrt().recip(), -TAU * (bin * place) as f64 / size as f64)
        };
        observed.iter().map(|o| basis(o.1) * shared(Some(source), o.0, bin) * response(o.0, bin)).collect()
    };
    Dense {
        means: Array2::from_shape_fn(prior.dim(), |(j, f)| {
            cross(j, f).iter().zip(&solution).map(|(c, s)| c * s).sum()
        }),
        variances: Array2::from_shape_fn(prior.dim(), |(j, f)| {
            let parts = [cross(j, f).mapv(|c| c.re), cross(j, f).mapv(|c| c.im)];
            prior[(j, f)] - parts.iter().map(|part| part.dot(&inverse.dot(part))).sum::<f64>()
        }),
        log_likelihood: -0.5 * (log_determinant + values.dot(&solution)),
    }
}

/// Gauss-Jordan elimination of a positive definite matrix: (inverse, log determinant).
fn invert(mut matrix: Array2<f64>) -> (Array2<f64>, f64) {
    let (mut inverse, mut log_determinant) = (Array2::eye(matrix.nrows()), 0.0);
    for pivot in 0..matrix.nrows() {
        let (column, diagonal) = (matrix.column(pivot).to_owned(), matrix[(pivot, pivot)]);
        log_determinant += diagonal.ln();
        for target in [&mut matrix, &mut inverse] {
            let row = &target.row(pivot) / diagonal;
            target
                .rows_mut()
                .into_iter()
                .zip(&column)
                .for_each(|(mut other, factor)| other.scaled_add(-factor, &row));
            target.row_mut(pivot).assign(&row);
        }
    }
    (inverse, log_determinant)
}

/// A frame with every kind of observation.
fn random_problem(seed: u64) -> Posterior {
    let mut random = Random::new(seed);
    let (size, sources, known_share) =
        (8 + 8 * random.below(6), 1 + random.below(3), random.below(6) as f64 / 5.0);
    let mut posterior = Posterior::new(size, sources);
    posterior.prior.mapv_inplace(|_| (2.0 * random.normal()).exp());
    let state = |random: &mut Random, known_share: f64| match random.uniform() < known_share {
        true => Sample::Known,
        false => [Sample::Missing, Sample::AtLeast, Sample::AtMost][random.below(3)],
    };
    let frame = &mut posterior.frame;
    frame.states = (0..size).map(|_| state(&mut random, known_share)).collect();
    frame.mixture = (0..size).map(|_| random.normal()).collect();
    let noisy = sources == 1 || seed.is_multiple_of(2);
    frame.mixture_noise = (0..=size / 2).map(|_| if noisy { 0.1 + random.uniform() } else { 0.0 }).collect();
    for (source, place) in
        (0..sources).flat_map(|source| (source..size).step_by(3).map(move |place| (source, place)))
    {
        if !seed.is_multiple_of(3) && random.uniform() < 0.6 {
            let state = state(&mut random, 0.6);
            let noise = if state == Sample::Known { 0.1 * random.uniform() } else { 0.0 };
            frame.source_samples.push(FrameSample { source, place, value: random.normal(), state, noise });
        }
    }
    posterior
}

fn assert_matches_dense(posterior: &mut Posterior, case: (u64, Form)) {
    posterior.find_means();
    posterior.find_variances();
    let expected = dense(&posterior.frame, &posterior.prior);
    assert!(
        (&posterior.means - &expected.means).iter().all(|error| error.norm() < 1e-8),
        "means of {case:?}"
    );
    assert!(
        (&posterior.variances - &expected.variances).iter().all(|error| error.abs() < 1e-8),
        "variances of {case:?}"
    );
}

fn cases() -> impl Iterator<Item = (u64, Form)> {
    (0..60).flat_map(|seed| [(seed, Form::FewKnown), (seed, Form::FewMissing)])
}

fn breaks_no_bound(posterior: &mut Posterior) -> (bool, bool) {
    let sources: Vec<_> =
        (0..posterior.prior.nrows()).map(|source| posterior.mean_samples(source).to_vec()).collect();
    let holds = |state: Sample, excess: f64| excess.abs() < 1e-8 || !state.is_broken_by(excess);
    let Frame { mixture, states, source_samples, .. } = &posterior.frame;
    let sum = |place: usize| sources.iter().map(|source| source[place]).sum::<f64>();
    (
        (0..mixture.len()).all(|place| holds(states[place], sum(place) - mixture[place])),
        source_samples
            .iter()
            .all(|sample| holds(sample.state, sources[sample.source][sample.place] - sample.value)),
    )
}

#[test]
fn both_forms_give_the_dense_posterior() {
    for (seed, form) in cases() {
        let mut posterior = random_problem(seed);
        if seed >= 30 {
            posterior.frame.responses =
                (0..posterior.prior.len()).map(|bin| 0.01 + (bin % 7) as f32).collect();
        }
        posterior.condition(form).unwrap();
        let expected = dense(&posterior.frame, &posterior.prior).log_likelihood;
        assert!((posterior.log_likelihood() - expected).abs() < 1e-7, "likelihood of {seed} {form:?}");
        assert_matches_dense(&mut posterior, (seed, form));
    }
}

#[test]
fn the_approximation_has_the_exact_means_and_nearly_the_exact_variances() {
    let (size, bins, mut random) = (1024, 513, Random::new(3));
    let mut posterior = Posterior::new(size, 3);
    posterior.prior.mapv_inplace(|_| (1.5 * random.normal()).exp());
    let mut normals = |count: usize| Vec::from_iter((0..count).map(|_| random.normal()));
    let (mixture, references, values) = (normals(size), normals(3 * size), normals(400));
    // The last source has no samples. Their noise is above the approximation's floor.
    let sample = |(index, value): (usize, f64)| FrameSample {
        source: index / 250,
        place: random.below(size),
        value,
        state: Sample::Known,
        noise: 0.5,
    };
    posterior.frame = Frame {
        mixture,
        states: vec![Sample::Known; size],
        mixture_noise: vec![0.01; bins],
        source_samples: values.into_iter().enumerate().map(sample).collect(),
        responses: (0..3 * bins).map(|index| 1.0 - 0.5 * (index % bins) as f32 / bins as f32).collect(),
        references: references.iter().map(|&sample| sample as f32).collect(),
    };
    let mut approximation = Approximation::new(size, 3);
    approximation.infer(&posterior.frame, posterior.prior.mapv(|variance| variance as f32).view(), 10_000);
    let (means, variances) = approximation.moments();

    posterior.add_references();
    posterior.condition(Form::FewMissing).unwrap();
    posterior.find_means();
    posterior.find_variances();
    let means = means.iter().map(|mean| Complex64::new(mean.re.into(), mean.im.into()));
    assert!(means.zip(&posterior.means).all(|(rough, exact)| (rough - exact).norm() < 1e-3));
    let ratios = variances.iter().zip(&posterior.variances).map(|(&rough, exact)| f64::from(rough) / exact);
    let errors: Array1<f64> = ratios.map(|ratio| ratio.ln().abs()).collect();
    assert!(errors.mean().unwrap() < 0.02 && errors.iter().all(|&error| error < 0.3), "{:?}", errors.mean());
}

#[test]
fn covariance_projection_gives_the_dense_posterior_of_the_samples_that_it_observed() {
    let mut rounds = 0;
    for (seed, form) in cases() {
        let mut posterior = random_problem(seed);
        let original = posterior.frame.clone();
        posterior.condition(form).unwrap();
        while posterior.observe_broken_bounds().unwrap() {
            rounds += 1;
        }
        assert_matches_dense(&mut posterior, (seed, form));
        posterior.frame = original;
        let (mixture_holds, sources_hold) = breaks_no_bound(&mut posterior);
        // With noise, the bounds are on the sources' sum and the noise together.
        assert!(sources_hold && (mixture_holds || posterior.frame.mixture_noise[0] > 0.0), "{seed} {form:?}");
    }
    assert!(rounds > 120, "too few bounds were broken to test anything: {rounds}");
}

#[test]
fn signal_projection_moves_the_mean_onto_the_bounds() {
    for (seed, form) in cases() {
        let mut posterior = random_problem(seed);
        posterior.condition(form).unwrap();
        posterior.find_means();
        posterior.project_means();
        assert!(breaks_no_bound(&mut posterior).0, "{seed} {form:?}");
        posterior.frame.states.fill(Sample::Missing);
        posterior.project_means();
        assert!(breaks_no_bound(&mut posterior).1, "{seed} {form:?}");
    }
}

#[test]
fn the_likelihood_does_not_fall_without_constraints() {
    let (length, mut random) = (200, Random::new(5));
    let sources = [tones(&[0.11, 0.23], length), Array1::from(noise(length, 1)) * 0.3];
    let mixture = ndarray::stack![Axis(0), &sources[0] + &sources[1], &sources[0] * 0.5 - &sources[1]];
    let states =
        Array2::from_shape_fn(mixture.dim(), |(_, n)| missing_if(random.uniform() < n as f64 / 250.0));
    let sample =
        |position| SourceSample { position, value: sources[0][position], state: Sample::Known, noise: 0.01 };
    let source_samples = [(0..length).step_by(7).map(sample).collect(), vec![], vec![], vec![]];
    let framing = small_settings(16).framing().unwrap();
    let shape = (framing.count(length), 4, 9);
    let noise = Array3::from_elem((shape.0, 2, 9), 0.02);
    let observations = Observations {
        mixture_noise: Some(noise.view()),
        source_samples: &source_samples,
        ..Observations::of_mixture(mixture.view(), states.view(), 2)
    };
    let model = Model::new(&[Components { count: 3, ..Components::default() }], shape, 1);
    let mut fit = Fit::new(&observations, framing.clone(), Constraints::Unconstrained, model);
    let (mut frame, mut history) = (Frame::default(), Vec::new());
    for _ in 0..12 {
        let variances = &fit.variances;
        let of_frame = |(index, channel): (usize, usize)| {
            observations.cut(&framing, index, channel, observations.level().recip(), &mut frame);
            dense(&frame, &variances.slice(s![index, 2 * channel..2 * channel + 2, ..]).mapv(f64::from))
                .log_likelihood
        };
        history.push(ndarray::indices((shape.0, 2)).into_iter().map(of_frame).sum::<f64>());
        fit.expect(&observations, Progress::ignored()).unwrap();
        fit.maximize(2, Progress::ignored()).unwrap();
    }
    assert!(history.is_sorted() && history[11] > history[0] + 50.0, "{history:?}");
}

fn missing_if(missing: bool) -> Sample {
    if missing { Sample::Missing } else { Sample::Known }
}

/// Sinusoids, at frequencies in cycles a sample.
fn tones(frequencies: &[f64], length: usize) -> Array1<f32> {
    Array1::from_shape_fn(length, |n| {
        frequencies.iter().map(|f| (TAU * f * n as f64 + 50.0 * f).sin() as f32).sum()
    })
}

fn small_settings(window: usize) -> Settings {
    Settings { window, hop: window / 2, components: 4, ..Settings::for_rate(8000) }
}

fn clip(audio: &Array2<f32>, level: f32) -> (Array2<f32>, Array2<Sample>) {
    let state = |sample: f32| match sample {
        _ if sample >= level => Sample::AtLeast,
        _ if sample <= -level => Sample::AtMost,
        _ => Sample::Known,
    };
    (audio.mapv(|sample| sample.clamp(-level, level)), audio.mapv(state))
}

#[test]
fn every_constraint_mode_declips_and_keeps_its_promises() {
    use Constraints::*;
    let clean = tones(&[0.013, 0.0311, 0.057], 4000).insert_axis(Axis(0));
    let (clipped, states) = clip(&clean, 1.6);
    for constraints in [Unconstrained, IgnoredProjection, SignalProjection, CovarianceProjection] {
        let settings = Settings { constraints, ..small_settings(256) };
        let restored = restore(clipped.view(), states.view(), &settings, Progress::ignored()).unwrap();
        assert!(snr(&clean, &restored) > snr(&clean, &clipped) + 10.0, "{constraints:?}");
        for ((&after, &before), &state) in restored.iter().zip(&clipped).zip(&states) {
            assert!(state != Sample::Known || after == before);
            assert!(constraints == Unconstrained || !state.is_broken_by(f64::from(after - before)));
        }
    }
}

#[test]
fn bounds_that_the_model_would_break_hold_unless_unconstrained() {
    use Constraints::*;
    let mut audio = tones(&[0.02], 1000).insert_axis(Axis(0));
    let mut states = audio.mapv(|_| Sample::Known);
    (audio[(0, 500)], states[(0, 500)]) = (3.0, Sample::AtLeast);
    for constraints in [Unconstrained, IgnoredProjection, SignalProjection, CovarianceProjection] {
        // Through `separate`, which does not touch up its result.
        let settings = Settings { constraints, iterations: 3, ..small_settings(64) };
        let sources = [Source::new(1), Source::new(1)];
        let sum = separate(audio.view(), states.view(), &sources, &settings, false, Progress::ignored())
            .map(|(parts, _)| parts)
            .unwrap()
            .sum_axis(Axis(0));
        assert_eq!(sum[(0, 500)] > 2.9999, constraints != Unconstrained, "{constraints:?}");
    }
}

#[test]
fn an_intact_channel_helps_a_damaged_one() {
    let mut random = Random::new(3);
    let notes: Vec<_> =
        (0..8).map(|_| tones(&[0.4 * random.uniform(), 0.4 * random.uniform()], 768)).collect();
    let melody: Array1<f32> = notes.into_iter().flatten().collect();
    let clean = ndarray::stack![Axis(0), melody, &melody * 0.5];
    let states = Array2::from_shape_fn(clean.dim(), |(channel, _)| {
        missing_if(channel == 0 && random.uniform() < 0.85)
    });
    let settings = Settings { components: 8, iterations: 40, ..small_settings(128) };
    let [alone, helped] = [1, 2].map(|channels| {
        let part = s![..channels, ..];
        let restored =
            restore(clean.slice(part), states.slice(part), &settings, Progress::ignored()).unwrap();
        snr(clean.row(0), restored.row(0))
    });
    assert!(helped > alone + 3.0, "{alone} dB alone, {helped} dB helped");
}

#[test]
fn a_clipped_mixture_is_repaired_and_separated_by_activity() {
    let (mut low, mut high) = (tones(&[0.021, 0.042], 6000), tones(&[0.13, 0.26], 6000));
    low.slice_mut(s![4000..]).fill(0.0);
    high.slice_mut(s![..2000]).fill(0.0);
    let mixture = (&low + &high).insert_axis(Axis(0));
    let (clipped, states) = clip(&mixture, 1.8);
    let sources = [0..4000, 2000..6000].map(|span| Source { active: Some(vec![span]), ..Source::new(1) });
    let settings = Settings { iterations: 40, ..small_settings(128) };
    let parts =
        separate(clipped.view(), states.view(), &sources, &settings, false, Progress::ignored()).unwrap().0;
    assert!(snr(&low, parts.slice(s![0, 0, ..])) > 15.0 && snr(&high, parts.slice(s![1, 0, ..])) > 15.0);
    assert!(snr(&mixture, &parts.sum_axis(Axis(0))) > snr(&mixture, &clipped) + 10.0);
}

#[test]
fn fixed_spectra_decide_which_source_gets_what() {
    let (low, high) = (tones(&[0.05], 2000), tones(&[0.4], 2000));
    let mixture = (&low + &high).insert_axis(Axis(0));
    let band = |upper: bool| {
        let spectrum =
            Array2::from_shape_fn((1, 33), |(_, bin)| if (bin > 16) == upper { 1e20 } else { 0.0 });
        Source { spectra: Factor::Fixed(spectrum), ..Source::new(1) }
    };
    let states = mixture.mapv(|_| Sample::Known);
    let parts = separate(
        mixture.view(),
        states.view(),
        &[band(true), band(false)],
        &small_settings(64),
        false,
        Progress::ignored(),
    )
    .unwrap()
    .0;
    assert!(snr(&high, parts.slice(s![0, 0, ..])) > 25.0 && snr(&low, parts.slice(s![1, 0, ..])) > 25.0);
}

#[test]
fn tones_come_back_from_two_percent_of_their_samples_on_any_number_of_threads() {
    let (clean, mut random) = (tones(&[0.031, 0.077], 24_000).insert_axis(Axis(0)), Random::new(4));
    let states = clean.mapv(|_| missing_if(random.uniform() > 0.02));
    let damaged = ndarray::Zip::from(&clean)
        .and(&states)
        .map_collect(|&x, &s| if s == Sample::Known { x } else { f32::NAN });
    let recover = || {
        recover_scattered(damaged.view(), states.view(), 16_000, Quality::Balanced, 0, Progress::ignored())
            .unwrap()
    };
    let recovered = on_threads(1, recover);
    assert!(snr(&clean, &recovered) > 15.0, "{}", snr(&clean, &recovered));
    assert_eq!(recovered, on_threads(3, recover));
}

#[test]
fn degenerate_input_gives_finite_results() {
    let mut random = Random::new(6);
    for (length, level, share) in
        [(1, 1.0, 1.0), (5, 1.0, 0.5), (600, 0.0, 0.3), (600, 1e-30, 0.3), (600, 1e30, 0.7), (600, 1.0, 1.0)]
    {
        // Equal channels, a dead one, and a constant.
        let tone = tones(&[0.01], length) * level;
        let audio = ndarray::stack![Axis(0), tone, tone, &tone * 0.0, Array1::from_elem(length, level)];
        let states = audio.mapv(|_| match random.uniform() < share {
            true => [Sample::Missing, Sample::AtLeast, Sample::AtMost][random.below(3)],
            false => Sample::Known,
        });
        let restored =
            restore(audio.view(), states.view(), &small_settings(64), Progress::ignored()).unwrap();
        assert!(restored.iter().all(|sample| sample.abs() <= 10.0 * level), "{length} {level} {share}");
    }
}

fn declipped_pair(iterations: usize) -> Array2<f32> {
    let clean = ndarray::stack![Axis(0), tones(&[0.013, 0.0311], 2000), tones(&[0.013, 0.057], 2000)];
    let (clipped, states) = clip(&(clean + 0.01 * Array1::from(noise(2000, 1))), 1.6);
    let settings = Settings { iterations, constraints: Constraints::SignalProjection, ..small_settings(128) };
    restore(clipped.view(), states.view(), &settings, Progress::ignored()).unwrap()
}

#[test]
fn instruction_sets_agree() {
    assert_instruction_sets_agree(80.0, || declipped_pair(3));
}

#[test]
fn iterations_allocate_nothing() {
    assert_iterations_allocate_nothing(2, declipped_pair);
}
