use super::*;
use crate::rooms::testing::{bursts, images, room};
use crate::testing::{assert_instruction_sets_agree, assert_iterations_allocate_nothing, on_threads, snr};

fn settings(method: Method, sources: usize) -> Settings {
    Settings { method, sources, window: 256, components: 2, iterations: 30, seed: 0 }
}

fn run(mixture: ArrayView2<'_, f32>, settings: Settings) -> Array3<f32> {
    Model::fit(mixture, &settings, Progress::ignored())
        .unwrap()
        .separate(mixture, Progress::ignored())
        .unwrap()
}

/// The signal-to-error ratio of the source that is found worst.
fn worst(expected: &Array3<f32>, found: &Array3<f32>) -> f64 {
    let best = |image: ArrayView2<'_, f32>| {
        found.outer_iter().map(|found| snr(image, found)).fold(f64::MIN, f64::max)
    };
    expected.outer_iter().map(best).fold(f64::MAX, f64::min)
}

#[test]
fn finds_each_source_as_every_microphone_hears_it() {
    let cases = [
        (Method::Aligned, 2, 2, 15.0),
        (Method::Aligned, 3, 3, 12.0),
        (Method::Aligned, 2, 4, 15.0),
        (Method::Aligned, 3, 2, 1.5),
        (Method::Ilrma, 2, 2, 12.0),
        (Method::Ilrma, 2, 3, 12.0),
    ];
    for (method, sources, channels, least) in cases {
        let heard = images(bursts(sources, 40_000).view(), room(sources, channels, 24).view());
        let mixture = heard.sum_axis(Axis(0));
        let found = run(mixture.view(), settings(method, sources));
        assert!(
            worst(&heard, &found) > least,
            "{method:?}, {sources} in {channels}: {} dB",
            worst(&heard, &found)
        );
        assert!(
            snr(&mixture, &found.sum_axis(Axis(0)))
                > if method == Method::Ilrma && channels > sources { 20.0 } else { 90.0 }
        );
    }
}

#[test]
fn bands_in_any_order_are_brought_into_one() {
    let (bands, mut random) = (300, Random::new(1));
    let envelopes = Array2::from_shape_simple_fn((3, 80), || random.uniform().powi(4) as f32);
    let shuffled = |_| {
        let mut order = vec![0, 1, 2];
        (1..3).for_each(|place| order.swap(place, random.below(place + 1)));
        order
    };
    let mut orders: Vec<Vec<usize>> = (0..bands).map(shuffled).collect();
    let powers = Array3::from_shape_fn((bands, 3, 80), |(band, place, frame)| {
        envelopes[[orders[band][place], frame]] * random.uniform() as f32
    });
    alignment::align(powers, &mut orders, Progress::ignored()).unwrap();
    assert!(orders.iter().all(|order| *order == orders[0]));
}

#[test]
fn degenerate_recordings_give_finite_sources_that_add_up() {
    let sound = bursts(2, 3000);
    let scaled = |gains: [f32; 2]| {
        Array2::from_shape_fn((2, 3000), |(channel, sample)| gains[channel] * sound[[0, sample]])
    };
    let mut paused = sound.clone();
    paused.slice_mut(s![.., 500..]).fill(0.0);
    let recordings = [
        (scaled([1.0, 1.0]), 1),
        (scaled([1.0, 0.0]), 1),
        (scaled([0.0, 0.0]), 0),
        (sound.slice(s![.., ..1]).to_owned(), 1),
        (paused, 2),
        (&sound * 1e-15, 2),
    ];
    for (mixture, distinct) in recordings {
        assert_eq!(distinct_channels(mixture.view()), distinct);
        for (method, sources) in [(Method::Aligned, 2), (Method::Aligned, 3), (Method::Ilrma, 2)] {
            let (found, peak) = (
                run(mixture.view(), settings(method, sources)),
                mixture.fold(0.0f32, |peak, sample| peak.max(sample.abs())),
            );
            assert!(found.iter().all(|sample| sample.abs() <= 10.0 * peak), "{method:?} with {distinct}");
            assert!(
                (found.sum_axis(Axis(0)) - &mixture).iter().all(|error| error.abs() <= 1e-4 * peak),
                "{method:?} with {distinct}"
            );
        }
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let mixture = images(bursts(2, 6000).view(), room(2, 2, 24).view()).sum_axis(Axis(0));
    for (method, sources) in [(Method::Aligned, 2), (Method::Aligned, 3), (Method::Ilrma, 2)] {
        let found = || run(mixture.view(), settings(method, sources));
        assert_eq!(on_threads(1, found), on_threads(3, found));
    }
}

#[test]
fn instruction_sets_agree_and_iterations_allocate_nothing() {
    for (method, sources) in [(Method::Aligned, 2), (Method::Aligned, 3), (Method::Ilrma, 2)] {
        let mixture = images(bursts(sources, 8000).view(), room(sources, 2, 24).view()).sum_axis(Axis(0));
        assert_instruction_sets_agree(60.0, || {
            run(mixture.view(), Settings { iterations: 5, ..settings(method, sources) })
        });
        // With two bands there is no cut whose search could differ from run to run.
        assert_iterations_allocate_nothing(3, |iterations| {
            run(mixture.view(), Settings { iterations, window: 4, ..settings(method, sources) })
        });
    }
}
