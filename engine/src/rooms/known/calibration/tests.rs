use super::*;
use crate::Quality;
use crate::rooms::known::Settings;
use crate::rooms::testing::{always, images, melodies, room};
use crate::testing::{noise, snr};

const RATE: u32 = 8000;

/// (The dry sources, their mixture), through `filters`.
fn recorded(filters: &Array3<f32>) -> (Array2<f32>, Array2<f32>) {
    let dry = melodies(3, 20_000);
    let mixture = images(dry.view(), filters.view()).sum_axis(Axis(0));
    (dry, mixture)
}

fn fit(mixture: &Array2<f32>, filters: Array3<f32>) -> Calibration {
    Calibration::fit(mixture, RATE, filters, Progress::ignored()).unwrap()
}

fn dry_sources(mixture: &Array2<f32>, calibration: &Calibration) -> Array2<f32> {
    let mut parts: Vec<_> =
        [2, 2, 2, 1, 1, 1].map(|channels| Array2::zeros((channels, mixture.ncols()))).into();
    let mut sinks: Vec<_> = parts.iter_mut().map(|part| part as &mut dyn Store).collect();
    let (settings, activity) = (Settings::consensus(RATE, Quality::Fast), always(3, mixture.ncols()));
    settings.split(mixture, RATE, calibration, &activity, (&mut sinks, None), Progress::ignored()).unwrap();
    Array2::from_shape_fn((3, mixture.ncols()), |(source, at)| parts[3 + source][[0, at]])
}

#[test]
fn exact_filters_are_left_exactly_as_they_are() {
    let filters = room(3, 2, 1200);
    let found = fit(&recorded(&filters).1, filters.clone());
    assert!(
        found.filters == filters && found.agreement.unwrap() > 2.0 * LEAST_AGREEMENT,
        "{:?}",
        found.agreement
    );
}

#[test]
fn finds_the_gain_polarity_delay_stretch_and_order_that_were_changed() {
    let (measured, change) = (room(3, 2, 1200), [Match::EXACT, Match { gain: -1.6, delay: -2.3 }]);
    let true_filters = warp::warp(measured.view(), &change, 3e-3, 40);
    let (dry, mixture) = recorded(&true_filters);
    let found = fit(&mixture, measured.select(Axis(1), &[1, 0]));
    let Microphone { channel, gain, delay_seconds } = found.microphones[1];
    let errors = [gain + 1.6, delay_seconds * f64::from(RATE) + 2.3, 300.0 * (found.stretch - 3e-3)];
    assert!(channel == 0 && errors.iter().all(|error| error.abs() < 0.05), "{errors:?}");

    // The measured filters have no lead, so by them the sources began 40 samples later.
    let exact = snr(&dry, &dry_sources(&mixture, &Calibration::unchanged(true_filters)));
    let calibrated = snr(dry.slice(s![.., ..19_960]), dry_sources(&mixture, &found).slice(s![.., 40..]));
    assert!(calibrated > exact - 2.0 && exact > 8.0, "{calibrated} dB, and {exact} dB with exact filters");
}

#[test]
fn the_filters_of_another_room_do_not_agree() {
    let all = room(6, 2, 1200);
    let mixture = recorded(&all.slice(s![..3, .., ..]).to_owned()).1;
    let found = fit(&mixture, all.slice(s![3.., .., ..]).to_owned());
    assert!(found.agreement.unwrap() < LEAST_AGREEMENT, "{:?}", found.agreement);
}

#[test]
fn one_wrong_filter_among_right_ones_is_singled_out() {
    let all = room(4, 2, 1200);
    let mixture = recorded(&all.slice(s![..3, .., ..]).to_owned()).1;
    let agreements = fit(&mixture, all.select(Axis(0), &[0, 3, 2])).source_agreements;
    let is_heard: Vec<_> = agreements.iter().map(|&agreement| agreement >= LEAST_SOURCE_AGREEMENT).collect();
    assert_eq!(is_heard, [true, false, true], "{agreements:?}");
}

#[test]
fn a_noisy_tail_is_taken_off() {
    let mut filters = Array3::zeros((3, 2, 4000));
    filters.slice_mut(s![.., .., ..1200]).assign(&room(3, 2, 1200));
    let noisy = &filters + Array3::from_shape_vec(filters.dim(), noise(filters.len(), 1)).unwrap() * 2e-3;
    let found = fit(&recorded(&filters).1, noisy.clone());
    assert!(snr(&filters, &found.filters) > snr(&filters, &noisy) + 4.0);
    assert!((10.0 * found.noise_share.unwrap().log10() + snr(&filters, &noisy)).abs() < 1.5);
}

#[test]
fn nothing_is_claimed_without_evidence() {
    for mixture in [melodies(1, 9000), Array2::zeros((2, 9000)), melodies(2, 300), Array2::ones((2, 1))] {
        let filters = room(2, mixture.nrows(), 100);
        let found = fit(&mixture, filters.clone());
        assert!(found.agreement.is_none() && found.filters == filters);
    }
}

#[test]
fn warping_matches_a_delayed_and_stretched_tone() {
    let tone = |at: f64| ((-((at - 200.0) / 40.0).powi(2)).exp() * (2.0 * at).sin()) as f32;
    let filter = Array3::from_shape_fn((1, 1, 400), |(.., at)| tone(at as f64));
    let warped = warp::warp(filter.view(), &[Match { gain: 2.0, delay: 1.25 }], 0.01, 7);
    let expected: Vec<_> = (0..warped.len()).map(|at| 2.0 * tone((at as f64 - 8.25) / 1.01)).collect();
    assert!(snr(&expected, &warped) > 55.0);
}
