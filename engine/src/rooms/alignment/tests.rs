use ndarray::{Array2, Axis, concatenate, s};

use super::*;
use crate::restore::profile::testing::voice;
use crate::testing::{noise, snr};
use crate::transform::resample::resample;

const RATE: u32 = 4000;
const SECOND: usize = RATE as usize;
/// The sound's travel between two microphones: 5 ms.
const TRAVEL: usize = 20;

/// A track for each of three talkers who take turns of three seconds. Each hears only those `beside` them.
fn table(seconds: usize, beside: impl Fn(usize, usize) -> bool) -> Vec<Array2<f32>> {
    let length = seconds * SECOND;
    let talk = resample(voice(seconds as f64, 1).view(), 16_000, RATE, Progress::ignored()).unwrap();
    let said = |talker: usize, at: usize| f32::from(at / (3 * SECOND) % 3 == talker) * talk[[0, at]];
    let track = |own: usize| {
        let hiss = noise(length, own as u64);
        Array2::from_shape_fn((1, length), |(_, at)| {
            let others = (0..3).filter(|&other| other != own && beside(own, other));
            let bleed: f32 = others.map(|other| said(other, at.saturating_sub(TRAVEL))).sum();
            let hum = (at as f32 * std::f32::consts::TAU / 80.0).sin().powi(5);
            said(own, at) + 0.2 * bleed + 1e-3 * hiss[at] + 3e-3 * hum
        })
    };
    (0..3).map(track).collect()
}

fn aligned(tracks: &[(&Array2<f32>, u32)], given: &[Option<f64>]) -> Vec<Alignment> {
    let tracks: Vec<_> = tracks.iter().map(|&(store, rate)| Track { store, rate }).collect();
    align(&tracks, given, Progress::ignored()).unwrap()
}

#[test]
fn a_late_recorder_with_another_clock_rate_and_polarity_is_found() {
    let tracks = table(45, |_, _| true);
    let late = tracks[1].slice(s![.., 53_210..42 * SECOND]);
    let late = resample(late, 10_000, 20_002, Progress::ignored()).unwrap() * -0.1;
    let late = concatenate![Axis(0), Array2::zeros(late.dim()), late];
    let found = aligned(&[(&late, 2 * RATE), (&tracks[0], RATE)], &[None; 2]);
    let Placement { offset_seconds, drift } = found[0].placement;
    assert!((offset_seconds - 13.3025).abs() < 3e-3 && (drift - 1e-4).abs() < 5e-6, "{found:?}");
    assert!(found.iter().all(|track| track.basis == Basis::Sound && track.slip.is_none()), "{found:?}");
    assert_eq!(found[1].placement, Placement::default());
}

#[test]
fn the_length_of_the_longer_track_does_not_matter() {
    let tracks = table(13, |_, _| true);
    let late = tracks[1].slice(s![.., 2 * SECOND..11 * SECOND]).to_owned();
    // At 11.9 s a second segment of the search begins, which holds next to no sound.
    for tenths in 117..125 {
        let long = tracks[0].slice(s![.., ..tenths * SECOND / 10]).to_owned();
        let found = aligned(&[(&long, RATE), (&late, RATE)], &[None; 2])[1];
        assert!((found.placement.apply(4.0) - 6.0).abs() < 0.01, "{tenths}: {found:?}");
    }
}

#[test]
fn a_talker_who_walks_about_is_still_found() {
    let tracks = table(30, |_, _| false);
    let walk = |at: usize| at + (40.0 * (1.0 + (1.3 * at as f32 / RATE as f32).sin())) as usize;
    let heard = |at: usize| tracks[1][[0, at]] + 0.2 * tracks[0][[0, walk(at) - 80]];
    let guest = Array2::from_shape_fn((1, 27 * SECOND), |(_, at)| heard(at + 2 * SECOND));
    let found = aligned(&[(&tracks[0], RATE), (&guest, RATE)], &[None; 2])[1];
    assert!(found.basis == Basis::Sound && (found.placement.apply(13.0) - 15.0).abs() < 0.03, "{found:?}");
}

#[test]
fn tracks_of_one_recorder_stay_where_they_are() {
    let tracks = table(18, |_, _| true);
    for track in aligned(&Vec::from_iter(tracks.iter().map(|track| (track, RATE))), &[None; 3]) {
        assert_eq!((track.placement, track.basis), (Placement::default(), Basis::Sound));
    }
}

#[test]
fn a_track_is_placed_through_its_neighbour_and_the_earliest_starts_at_zero() {
    let tracks = table(36, |own, other| own.abs_diff(other) == 1 && other != 1);
    let cut = |index: usize, start: usize, end: usize| {
        tracks[index].slice(s![.., start * SECOND..end * SECOND]).to_owned()
    };
    let found =
        aligned(&[(&cut(0, 2, 36), RATE), (&cut(1, 5, 36), RATE), (&cut(2, 0, 30), RATE)], &[None; 3]);
    for (track, start) in found.iter().zip([2.0, 5.0, 0.0]) {
        assert!((track.placement.offset_seconds - start).abs() < 0.011, "{found:?}");
    }
}

#[test]
fn tracks_that_share_only_hum_start_together_or_where_they_are_told() {
    let tracks = table(24, |_, _| false);
    let silence = Array2::zeros((1, 10));
    let tracks = [(&tracks[0], RATE), (&tracks[1], RATE), (&silence, RATE), (&tracks[2], RATE)];
    let found = aligned(&tracks, &[None, None, None, Some(-1.5)]);
    let starts: Vec<_> = found.iter().map(|track| (track.placement.offset_seconds, track.basis)).collect();
    assert_eq!(
        starts,
        [(1.5, Basis::Assumed), (1.5, Basis::Assumed), (1.5, Basis::Assumed), (0.0, Basis::Given)]
    );
}

#[test]
fn a_muted_stretch_does_no_harm_and_a_lost_one_is_reported() {
    let tracks = table(45, |_, _| true);
    let mut muted = tracks[1].slice(s![.., SECOND..]).to_owned();
    muted.slice_mut(s![.., 10 * SECOND..25 * SECOND]).fill(0.0);
    let found = aligned(&[(&tracks[0], RATE), (&muted, RATE)], &[None; 2])[1];
    assert!((found.placement.offset_seconds - 1.0).abs() < 0.006 && found.slip.is_none(), "{found:?}");

    let cut =
        concatenate![Axis(1), tracks[1].slice(s![.., ..30 * SECOND]), tracks[1].slice(s![.., 32 * SECOND..])];
    let slip = aligned(&[(&tracks[0], RATE), (&cut, RATE)], &[None; 2])[1].slip.unwrap();
    assert!((slip.late_seconds + 2.0).abs() < 0.04 && (29.0..35.0).contains(&slip.from_seconds), "{slip:?}");
}

#[test]
fn a_placed_track_is_the_wave_at_the_other_clocks_times() {
    let wave = |seconds: f64| ((9000.0 * seconds).sin() + (700.0 * seconds).cos()) as f32;
    let placement = Placement { offset_seconds: 0.123_45, drift: -1.7e-4 };
    let own =
        Array2::from_shape_fn((1, 5 * SECOND), |(_, at)| wave(placement.apply(at as f64 / f64::from(RATE))));
    let track = Track { store: &own, rate: RATE };
    let expected: Vec<f32> = (1000..19_000).map(|at| wave(f64::from(at) / f64::from(RATE))).collect();
    let quality = snr(&expected, &Placed::new(track, placement, RATE).read(1000..19_000).unwrap());
    assert!(quality > 70.0, "{quality} dB");
    assert!((placement.then(placement.inverse()).apply(100.0) - 100.0).abs() < 1e-9);

    let moved = Placed::new(track, Placement::at(0.0251), RATE);
    assert_eq!(moved.read(0..moved.length()).unwrap(), concatenate![Axis(1), Array2::zeros((1, 100)), own]);
}
