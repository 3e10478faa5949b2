use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use super::frames::{margin, measure};
use super::*;
use crate::restore::profile::testing::{RATE, hiss, tune, voice};
use crate::signal::level;
use crate::testing::snr;

const SECOND: usize = RATE as usize;

fn lowered(audio: Array2<f32>, decibels: f32) -> Array2<f32> {
    audio * 10f32.powf(-decibels / 20.0)
}

fn joined(parts: &[Array2<f32>]) -> Array2<f32> {
    let whole = concatenate(Axis(1), &Vec::from_iter(parts.iter().map(|part| part.view()))).unwrap();
    &whole + &hiss(whole.ncols() as f64 / f64::from(RATE), 60.0, 9)
}

fn pause(seconds: usize) -> Array2<f32> {
    Array2::zeros((1, seconds * SECOND))
}

fn levelled(audio: &Array2<f32>, given: Option<Content>) -> (Array2<f32>, Plan) {
    let profile = Profile::of(audio, RATE, Progress::ignored()).unwrap();
    let plan = Plan::of(audio, &profile, given, Progress::ignored()).unwrap();
    let mut result = audio.clone();
    plan.step(audio.shape_at(RATE)).unwrap().run(&mut result, Progress::ignored()).unwrap();
    (result, plan)
}

fn part(audio: &Array2<f32>, seconds: Range<f32>) -> ArrayView2<'_, f32> {
    audio.slice(s![.., (seconds.start * RATE as f32) as usize..(seconds.end * RATE as f32) as usize])
}

fn level_db(audio: &Array2<f32>, seconds: Range<f32>) -> f32 {
    20.0 * level(part(audio, seconds)).unwrap().log10()
}

/// How near `after` is to `before` at one gain, in dB.
fn likeness(before: ArrayView2<'_, f32>, after: ArrayView2<'_, f32>) -> f64 {
    snr(&(&before * ((&before * &after).sum() / (&before * &before).sum())), after)
}

#[test]
fn talkers_meet_at_any_level_and_keep_their_words_and_pauses() {
    let talk = joined(&[
        voice(5.0, 1),
        pause(2),
        lowered(voice(5.0, 2), 18.0),
        pause(2),
        lowered(voice(5.0, 3), 7.0),
    ]);
    let (result, plan) = levelled(&talk, None);
    for turn in [7.0..12.0, 14.0..19.0] {
        let apart = level_db(&result, turn.clone()) - level_db(&result, 0.0..5.0);
        let kept = likeness(part(&talk, turn.clone()), part(&result, turn));
        assert!(apart.abs() < 1.5 && kept > 25.0, "{apart} dB apart, and kept to {kept} dB");
    }
    assert!(level_db(&result, 12.7..13.3) <= level_db(&talk, 12.7..13.3) + 0.01);
    let summary = plan.summary();
    assert!((summary.spread_before_db - 18.0).abs() < 2.0 && summary.spread_after_db < 0.1, "{summary:?}");
    assert!(snr(&result, &(levelled(&(&talk * 1e-4), None).0 * 1e4)) > 60.0);
}

#[test]
fn a_talker_who_turns_away_is_followed() {
    let mut talk = voice(24.0, 4);
    // By 12 dB, over four seconds.
    let turned = |at: usize| ((at as f32 / RATE as f32 - 10.0) / 4.0).clamp(0.0, 1.0);
    talk.indexed_iter_mut().for_each(|((_, at), sample)| *sample *= 10f32.powf(-0.6 * turned(at)));
    let (result, _) = levelled(&joined(&[talk]), Some(Content::SPEECH));
    let apart = level_db(&result, 0.0..6.0) - level_db(&result, 18.0..24.0);
    assert!(apart.abs() < 2.0, "{apart} dB");
}

#[test]
fn a_breath_is_not_taken_for_a_quiet_talker() {
    let talk = joined(&[voice(4.0, 1), pause(1), hiss(1.0, 20.0, 2), pause(1), lowered(voice(4.0, 2), 15.0)]);
    let (result, _) = levelled(&talk, Some(Content::SPEECH));
    assert!(level_db(&result, 5.0..6.0) <= level_db(&talk, 5.0..6.0));
}

#[test]
fn music_gets_one_gain_that_suits_the_speech() {
    let mut music = tune(16.0) * 3.0;
    music.slice_mut(s![.., 6 * SECOND..10 * SECOND]).mapv_inplace(|sample| 0.3 * sample);
    let show =
        joined(&[lowered(voice(13.0, 1), 6.0), pause(1), music, pause(1), lowered(voice(13.0, 2), 6.0)]);
    let (result, _) = levelled(&show, None);
    let kept = likeness(part(&show, 14.2..29.8), part(&result, 14.2..29.8));
    let apart = level_db(&result, 14.0..30.0) - level_db(&result, 0.0..13.0);
    assert!(kept > 50.0 && apart.abs() < 3.0, "kept to {kept} dB, and {apart} dB over the speech");
}

#[test]
fn what_is_even_or_has_no_speech_is_left() {
    for audio in [joined(&[voice(8.0, 1)]), tune(8.0), hiss(3.0, 0.0, 1), pause(1), Array2::ones((2, 1))] {
        assert!(!levelled(&audio, None).1.acts());
    }
    assert!(
        !levelled(&joined(&[voice(4.0, 1), lowered(voice(4.0, 2), 15.0)]), Some(Content::MUSIC)).1.acts()
    );
}

#[test]
fn no_peak_is_raised_over_full_scale() {
    let mut talk = joined(&[voice(4.0, 1), pause(1), lowered(voice(4.0, 2), 18.0)]);
    (5 * SECOND..9 * SECOND).step_by(SECOND).for_each(|at| talk[[0, at + 5000]] = 0.5);
    let (result, plan) = levelled(&talk, Some(Content::SPEECH));
    assert!(plan.acts() && result.iter().all(|sample| sample.abs() < 1.0));
}

#[test]
fn frames_are_weighted_as_the_standard_says_and_do_not_depend_on_blocks() {
    // ITU-R BS.1770 takes 0.691 dB off, so that a tone of 997 Hz keeps its level.
    let tone =
        Array2::from_shape_fn((1, 48_000), |(_, at)| (TAU * 997.0 * at as f64 / 48_000.0).sin() as f32);
    let found = loudness(&measure(tone.view(), 0, 0..48_000, 48_000)).unwrap();
    assert!((found - 0.691 + 3.01).abs() < 0.06, "{found}");

    let talk = joined(&[voice(2.0, 1)]);
    let whole = measure(talk.view(), 0, 0..talk.ncols(), RATE);
    let start = 20_000 - margin(RATE);
    let late = measure(talk.slice(s![.., start..]), start, 20_000..talk.ncols(), RATE);
    assert_eq!(late.len(), 37);
    for (own, expected) in late.iter().zip(&whole[63..]) {
        assert!(
            (own.power / expected.power - 1.0).abs() < 1e-3 && (own.voicing - expected.voicing).abs() < 1e-3
        );
    }
}

#[test]
fn a_track_is_balanced_by_its_own_talker_and_not_by_what_is_left_of_another() {
    let host = concatenate![Axis(1), voice(14.0, 1), pause(3)];
    let guest = concatenate![Axis(1), pause(14), voice(3.0, 2)];
    let tracks = [lowered(&guest + &host * 0.06, 12.0), host.clone(), &host * 0.03, pause(17)];
    let talker = |track: Array2<f32>| Talker::of(&joined(&[track]), RATE, Progress::ignored()).unwrap();
    let gains = balance(&tracks.map(talker));
    assert!((gains[0].unwrap() - 12.0).abs() < 1.5 && gains[1..] == [Some(0.0), None, None], "{gains:?}");
}

#[test]
fn a_microphone_that_hears_only_the_room_is_not_raised() {
    let host = joined(&Vec::from_iter((0..6).flat_map(|seed| [voice(1.0, seed), pause(1)])));
    let echo = concatenate![Axis(1), Array2::zeros((1, 2 * SECOND / 5)), &host * 0.01];
    let talker = |track: Array2<f32>| Talker::of(&track, RATE, Progress::ignored()).unwrap();
    let talkers = [host, echo].map(talker);
    assert!(talkers[1].is_some());
    assert_eq!(balance(&talkers), [Some(0.0), None]);
}
