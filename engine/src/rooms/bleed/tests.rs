use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Mutex;

use ndarray::{Array1, Array2, Axis, s};

use super::*;
use crate::blocks::{Journal, Store};
use crate::rooms::alignment::Placement;
use crate::rooms::testing::{images, room};
use crate::testing::{noise, on_threads, snr};
use crate::transform::resample::resample;
use crate::{Observer, Progress, Random};

const RATE: u32 = 4000;

/// Talkers × samples: syllables of noise. They take turns of two seconds, which overlap by a quarter.
fn voices(talkers: usize, seconds: usize) -> Array2<f32> {
    let length = seconds * RATE as usize;
    let mut random = Random::new(1);
    let levels = Array2::from_shape_simple_fn((talkers, length / 500), || random.uniform().powi(2) as f32);
    let carrier = noise(talkers * length, 2);
    Array2::from_shape_fn((talkers, length), |(talker, at)| {
        let talks = [at, at + 2000].iter().any(|at| at / 8000 % talkers == talker);
        0.1 * f32::from(talks) * levels[[talker, at / 500]] * carrier[talker * length + at]
    })
}

/// (What each track should be, what it hears of the others about 12 dB down.)
fn interview(talkers: usize, seconds: usize) -> (Array2<f32>, Array2<f32>) {
    let voices = voices(talkers, seconds);
    let mut filters = room(talkers, talkers, 600) * 0.18;
    (0..talkers).for_each(|own| filters.slice_mut(s![own, own, ..]).fill(0.0));
    let hiss = Array2::from_shape_vec(voices.dim(), noise(voices.len(), 3)).unwrap() * 1e-4;
    (&voices + &hiss, images(voices.view(), filters.view()).sum_axis(Axis(0)))
}

fn apart(tracks: &Array2<f32>) -> Vec<(Array2<f32>, u32)> {
    tracks.axis_chunks_iter(Axis(0), 1).map(|track| (track.to_owned(), RATE)).collect()
}

fn clean(tracks: &mut [(Array2<f32>, u32)]) -> Vec<Bleed> {
    clean_placed(tracks, &vec![Placement::default(); tracks.len()], Progress::ignored())
}

/// The first of `tracks` is the longest.
fn clean_placed(
    tracks: &mut [(Array2<f32>, u32)],
    placements: &[Placement],
    progress: Progress<'_>,
) -> Vec<Bleed> {
    let rate = tracks.iter().map(|&(_, rate)| rate).max().unwrap();
    let length = tracks[0].0.ncols() * (rate / tracks[0].1) as usize;
    let mut scratch = Array2::zeros((tracks.iter().map(|(track, _)| track.nrows()).sum(), length));
    let mut stores: Vec<_> =
        tracks.iter_mut().map(|(track, rate)| (track as &mut dyn Store, *rate)).collect();
    Settings::new(Quality::Balanced).remove(&mut stores, placements, &mut scratch, progress).unwrap()
}

fn assert_gains(wanted: &Array2<f32>, heard: &Array2<f32>, least: f64) -> Vec<Bleed> {
    let mut tracks = apart(heard);
    let found = clean(&mut tracks);
    for (index, (track, _)) in tracks.iter().enumerate() {
        let gain = snr(wanted.row(index), track) - snr(wanted.row(index), heard.row(index));
        assert!(gain > least, "track {index} gains {gain} dB; {found:?}");
    }
    found
}

#[test]
fn three_talkers_come_apart_over_several_blocks() {
    let (wanted, bleed) = interview(3, 32);
    let found = assert_gains(&wanted, &(&wanted + &bleed), 18.0);
    assert_eq!(found.len(), 6);
    assert!(found.iter().all(|bleed| bleed.drift == 0.0 && bleed.reduction_db.unwrap() > 15.0), "{found:?}");
}

#[test]
fn unequal_gains_and_an_offset_do_no_harm() {
    let (mut wanted, bleed) = interview(2, 12);
    let mut heard = &wanted + &bleed;
    for tracks in [&mut wanted, &mut heard] {
        tracks.row_mut(1).into_slice().unwrap().rotate_right(240);
        tracks.row_mut(1).mapv_inplace(|sample| 0.05 * sample);
    }
    for bleed in assert_gains(&wanted, &heard, 18.0) {
        let expected = if bleed.into == 1 { 0.06 } else { -0.06 };
        assert!((bleed.delay_seconds - expected).abs() < 0.002, "{bleed:?}");
    }
}

#[test]
fn a_recorder_with_another_clock_is_followed() {
    let (mut wanted, bleed) = interview(2, 32);
    let mut heard = &wanted + &bleed;
    for tracks in [&mut wanted, &mut heard] {
        let slow = resample(tracks.slice(s![1.., ..]), 10_000, 10_001, Progress::ignored()).unwrap();
        tracks.row_mut(1).assign(&slow.slice(s![0, ..bleed.ncols()]));
    }
    for bleed in assert_gains(&wanted, &heard, 12.0) {
        assert!((bleed.drift - if bleed.into == 1 { 1e-4 } else { -1e-4 }).abs() < 2e-6, "{bleed:?}");
    }
}

#[test]
fn a_track_that_joins_late_on_another_clock_keeps_its_own_time() {
    let (wanted, bleed) = interview(2, 16);
    let heard = &wanted + &bleed;
    let second_recorder = |tracks: &Array2<f32>| {
        let late = tracks.slice(s![1.., 3 * RATE as usize..14 * RATE as usize]);
        resample(late, 10_000, 20_002, Progress::ignored()).unwrap()
    };
    let mut tracks = [(heard.slice(s![..1, ..]).to_owned(), RATE), (second_recorder(&heard), 2 * RATE)];
    let placements = [Placement::default(), Placement { offset_seconds: 3.0, drift: 1e-4 }];
    let found = clean_placed(&mut tracks, &placements, Progress::ignored());
    let gain = snr(&second_recorder(&wanted), &tracks[1].0)
        - snr(&second_recorder(&wanted), &second_recorder(&heard));
    assert!(gain > 8.0, "{gain} dB");
    let into_late = found.iter().find(|bleed| bleed.into == 1).unwrap();
    assert!(
        (into_late.delay_seconds + 3.0).abs() < 0.003 && (into_late.drift - 1e-4).abs() < 5e-6,
        "{found:?}"
    );
}

#[derive(Default)]
struct Entries(Mutex<HashMap<String, Vec<u8>>>);

impl Journal for Entries {
    fn recall(&self, key: &str) -> Option<Vec<u8>> {
        self.0.lock().unwrap().get(key).cloned()
    }

    fn record(&self, key: &str, entry: &[u8]) {
        assert!(
            self.0.lock().unwrap().insert(key.to_owned(), entry.to_vec()).is_none(),
            "{key} was done again"
        );
    }
}

impl Observer for Entries {
    fn observe(&self, _: f64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn journal(&self) -> Option<&dyn Journal> {
        Some(self)
    }
}

#[test]
fn going_on_from_a_checkpoint_gives_the_same_bits() {
    let (wanted, bleed) = interview(2, 16);
    let entries = Entries::default();
    let cleaned = || {
        let mut tracks = apart(&(&wanted + &bleed));
        clean_placed(&mut tracks, &[Placement::default(); 2], Progress::new(&entries));
        tracks
    };
    let whole = cleaned();
    entries.0.lock().unwrap().retain(|key, _| key.starts_with("debleed-0-"));
    assert_eq!(entries.0.lock().unwrap().len(), 1);
    assert_eq!(cleaned(), whole);
}

#[test]
fn a_monologue_is_not_cancelled_by_its_own_echo() {
    let voice = voices(2, 8).slice_move(s![..1, ..]);
    let echo = images(voice.view(), (room(1, 1, 600) * 0.18).view()).index_axis_move(Axis(0), 0);
    let hiss = Array1::from(noise(voice.len(), 3)) * 1e-3;
    let mut tracks = [(voice.clone(), RATE), (&echo + &hiss, RATE)];
    clean(&mut tracks);
    assert_eq!(tracks[0].0, voice);
    let kept = snr(&hiss, &tracks[1].0);
    assert!(kept > 2.0, "what is left of the echo lies {kept} dB below the noise");
}

#[test]
fn tracks_without_bleed_stay_exactly_as_they_are() {
    let silent = Array2::zeros((2, 5000));
    for tracks in
        [interview(3, 20).0, silent, Array2::ones((2, 1)), interview(2, 4).0.select(Axis(0), &[0, 0])]
    {
        let mut cleaned = apart(&tracks);
        assert!(clean(&mut cleaned).is_empty());
        assert_eq!(cleaned, apart(&tracks));
    }
}

#[test]
fn a_muted_stretch_stays_silent_and_teaches_nothing() {
    let (mut wanted, bleed) = interview(2, 12);
    let mut heard = &wanted + &bleed;
    [&mut wanted, &mut heard]
        .into_iter()
        .for_each(|tracks| tracks.slice_mut(s![1, 16_500..21_500]).fill(0.0));
    assert_gains(&wanted, &heard, 12.0);
    let mut tracks = apart(&heard);
    clean(&mut tracks);
    assert!(tracks[1].0.slice(s![0, 16_500..21_500]).iter().all(|&sample| sample == 0.0));
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let (wanted, bleed) = interview(2, 6);
    let cleaned = || {
        let mut tracks = apart(&(&wanted + &bleed));
        clean(&mut tracks);
        tracks
    };
    assert_eq!(on_threads(1, cleaned), on_threads(3, cleaned));
}
