//! Sound that looks damaged and is not, and damage that looks like sound.

use super::*;
use crate::restore::declick;
use crate::restore::dropouts::recording::survivors;

/// `note(time, index)` every `step` seconds, for four seconds.
fn played(step: f64, note: impl Fn(f64, usize) -> f64) -> Vec<f32> {
    let sample = |place: usize| {
        let time = place as f64 / f64::from(RATE);
        note(time % step, (time / step) as usize) as f32
    };
    (0..4 * RATE as usize).map(sample).collect()
}

fn partials(pitch: f64, time: f64, count: usize) -> f64 {
    (1..=count).map(|k| k as f64).map(|k| (TAU * k * pitch * time).sin() / k).sum()
}

fn plus_noise(signal: &[f32], size: impl Fn(usize) -> f32) -> Vec<f32> {
    let noise = noise(signal.len(), 11);
    (0..signal.len()).map(|place| signal[place] + size(place) * noise[place]).collect()
}

fn restored(signal: &[f32], rate: u32) -> Array2<f32> {
    let repairs: [Repair; 3] = [crate::declip, fill_dropouts, crate::declick];
    repairs.iter().fold(mono(signal), |audio, repair| repair(audio.view(), rate, Options::default()).unwrap())
}

#[test]
fn rests_strokes_and_bare_waves_are_left_alone() {
    let pitch = |index: usize| [220.0, 277.2, 329.6, 246.9, 196.0][index % 5];
    let metronome =
        |time: f64, _| 0.5 * (TAU * 1200.0 * time).sin() * (-time / 0.015).exp() * f64::from(time < 0.05);
    let beep = |time: f64, _| {
        0.3 * (TAU * 880.0 * time).sin() * ((0.15 - time) / 0.003).min(time / 0.003).clamp(0.0, 1.0)
    };
    let damped = |time: f64| (-6.0 * time - 90.0 * (time - 0.2).max(0.0)).exp();
    let plucked = |time: f64, index| 0.25 * partials(pitch(index), time, 25) * damped(time);
    let drum = |time: f64, index| 0.5 * (TAU * pitch(index) * time).sin() * (-25.0 * time).exp();
    let slap = |place: usize| 1e-4 + 0.2 * (-((place % 11_025) as f32) / 60.0).exp();
    // A voice fades within 20 ms as the mouth closes, and goes on after a burst.
    let closure =
        |place: usize| ((place % 15_300).abs_diff(12_000) as f32 / 900.0 - 1.5).clamp(0.01, 1.0).powi(2);
    let closing: Vec<f32> =
        speech().iter().enumerate().map(|(place, sample)| sample * closure(place)).collect();
    let cases = [
        ("a metronome", played(0.4, metronome)),
        ("beeps", played(0.3, beep)),
        ("damped strings", plus_noise(&played(0.3, plucked), |_| 5e-5)),
        ("a hand drum", plus_noise(&played(0.25, drum), slap)),
        ("closures", plus_noise(&closing, |_| 1e-4)),
    ];
    // At 1470 Hz every fifteenth sample is a zero crossing, and rounding makes it exactly zero.
    let on_the_grid = played(0.4, |time, _| {
        0.5 * (TAU * 1470.0 * time).sin() * (-time / 0.012).exp() * f64::from(time < 0.045)
    });
    let rounded: Vec<f32> = on_the_grid.iter().map(|sample| (sample * 32_768.0).round() / 32_768.0).collect();
    assert!(restored(&rounded, RATE) == mono(&rounded));

    let mut changed = Vec::new();
    for (name, sound) in &cases {
        for way in [Way::Dithered, Way::Resampled(16_000), MP3] {
            let (signal, rate) = way.send(sound);
            changed.extend((restored(&signal, rate) != mono(&signal)).then_some((name, way)));
        }
    }
    assert!(changed.is_empty(), "{changed:?}");
}

#[test]
fn a_spike_every_ten_milliseconds_goes() {
    let mut random = Random::new(3);
    let mut damaged = music();
    for sample in damaged[300..].iter_mut().step_by(441) {
        *sample += (0.05 + 0.3 * random.uniform() as f32) * [-1.0, 1.0][random.below(2)];
    }
    assert!(gain(crate::declick, &music(), &damaged, Way::Dithered) > 25.0);
}

#[test]
fn most_attacks_of_a_bell_stay_where_clicks_go() {
    let bell = played(0.4, |time, index| {
        let pitch = 1100.0 + 170.0 * index as f64;
        let ring: f64 = [1.0, 2.76, 5.4].map(|ratio| (TAU * ratio * pitch * time).sin() / ratio).iter().sum();
        0.2 * ring * (-6.0 * time).exp() * (1.0 - time / 0.4)
    });
    let clean = plus_noise(&bell, |_| 2e-4);
    let crackling = mono(&with_crackle(clean.clone(), 0.1));
    let restored = crate::declick(crackling.view(), RATE, Options::default()).unwrap();
    let is_dulled =
        |&start: &usize| (start..start + 40).any(|at| (restored[[0, at]] - clean[at]).abs() > 0.02);
    let dulled = (1..10).map(|stroke| stroke * RATE as usize * 2 / 5).filter(is_dulled).count();
    assert!(dulled <= 5, "{dulled}");
}

#[test]
fn the_search_of_one_channel_finds_what_the_whole_repair_does() {
    let clean = music();
    let (arrived, _) = Way::Coded(16_000.0, 40.0).send(&with_crackle(music(), 0.4));
    let mut found = declick::find(&arrived, &[], &Settings::for_rate(RATE), Progress::ignored()).unwrap();
    let mut repaired = arrived.clone();
    declick::remove(&mut repaired, &mut found, RATE, Quality::Fast, Progress::ignored()).unwrap();
    assert!(snr(&clean, &repaired) > snr(&clean, &arrived) + 8.0);
}

#[test]
fn judgement_does_not_depend_on_the_level() {
    let damaged = mono(&without(with_crackle(music(), 0.05), &[30_000..30_500, 90_000..92_000]));
    let quiet = &damaged / 4096.0;
    assert_eq!(clicks(&quiet, RATE).places.spans(), clicks(&damaged, RATE).places.spans());
    assert_eq!(dropouts(&quiet, RATE).places().spans(), dropouts(&damaged, RATE).places().spans());
    assert_eq!(dropouts(&quiet, RATE).places().count(), 2);
}

#[test]
fn silence_that_cuts_into_a_steady_chord_is_a_dropout_even_on_a_beat() {
    let rate = 16_000;
    let sample = |place: usize| {
        let time = place as f64 / f64::from(rate);
        [221.3, 277.9, 331.1].iter().map(|&pitch| 0.15 * partials(pitch, time, 4)).sum::<f64>() as f32
    };
    for length in [32, 160, 480] {
        let gaps = [8000, 16_000, 24_000].map(|start| start..start + length);
        let damaged = without((0..32_000).map(sample).collect(), &gaps);
        let found = dropouts(&ndarray::stack![Axis(0), aview1(&damaged), aview1(&damaged)], rate);
        assert_eq!(found.places().spans(), &[gaps.clone(), gaps]);
        assert!(found.sure().all(|event| event.confidence > 0.85));
    }
}

#[test]
fn a_gap_that_is_too_long_to_predict_is_reported_and_left() {
    let gap = 50_000..63_000;
    let damaged = without(music(), &[gap.clone(), 100_000..100_800]);
    let too_long = dropouts(&mono(&damaged), RATE).too_long(inpaint::longest_predictable(RATE));
    assert_eq!(too_long.spans(), &[[gap.clone()]]);
    let restored = Vec::from_iter(fill_dropouts(mono(&damaged).view(), RATE, Options::default()).unwrap());
    assert!(restored[gap].iter().all(|&sample| sample == 0.0) && restored[100_400] != 0.0);
}

/// Music on a tape, and the same with a `dip` in which it is quieter and duller.
fn tape(dip: &Range<usize>) -> (Vec<f32>, Vec<f32>) {
    with_dip(plus_noise(&music(), |_| 0.004), dip)
}

fn with_dip(clean: Vec<f32>, dip: &Range<usize>) -> (Vec<f32>, Vec<f32>) {
    let mut dipped = clean.clone();
    let mut dull = [0.0; 2];
    for place in dip.start - 100..dip.end {
        dull[0] += 0.5 * (clean[place + 2] - dull[0]);
        dull[1] += 0.5 * (dull[0] - dull[1]);
        let along = place.saturating_sub(dip.start) as f32 / dip.len() as f32;
        let depth = (3.0 * (std::f32::consts::PI * along).sin()).min(1.0);
        dipped[place] += depth * (0.35 * dull[1] - clean[place]);
    }
    (clean, dipped)
}

#[test]
fn a_dip_is_found_and_its_sound_is_raised_and_not_replaced() {
    let dip = 62_000..68_000;
    let (clean, dipped) = tape(&dip);
    let found = dropouts(&mono(&dipped), RATE);
    assert_eq!(Vec::from_iter(found.sure().map(|event| event.kind)), [event::Kind::Dip]);
    let restored = Vec::from_iter(fill_dropouts(mono(&dipped).view(), RATE, Options::default()).unwrap());
    assert!(snr(&clean, &restored) > snr(&clean, &dipped) + 6.0);
    assert_eq!((&restored[..60_000], &restored[70_000..]), (&dipped[..60_000], &dipped[70_000..]));
}

#[test]
fn a_dip_between_the_strokes_of_a_beat_is_at_least_suspected() {
    let beat = |place: usize| 0.01 + 0.04 * (-((place % 15_000) as f32) / 3000.0).exp();
    let (clean, dipped) = with_dip(plus_noise(&music(), beat), &(63_000..74_500));
    let count = |signal: &[f32]| {
        let found = dropouts(&mono(signal), RATE);
        found.places().count() + found.suspected().count()
    };
    assert_eq!([count(&clean), count(&dipped)], [0, 1]);
}

#[test]
fn of_marked_spans_only_one_that_holds_the_sound_more_quietly_survives() {
    let span = 62_000..68_000;
    let (clean, dipped) = tape(&span);
    let cough = plus_noise(&clean, |place| 0.2 * f32::from(span.contains(&place)));
    let hiss_alone = plus_noise(&without(music(), std::slice::from_ref(&span)), |_| 0.001);
    let survives = |signal: Vec<f32>| {
        let marked = vec![vec![span.clone()]];
        survivors(&mono(&signal), &marked, RATE, Progress::ignored()).unwrap() == marked
    };
    let silent = without(clean.clone(), std::slice::from_ref(&span));
    assert_eq!([dipped, clean, cough, hiss_alone, silent].map(survives), [true, false, false, false, false]);
}

#[test]
fn wrapping_that_cannot_be_followed_is_reported_and_gets_no_worse() {
    let hiss = 60_000..66_000;
    let loud: Vec<f32> = music().iter().map(|sample| 3.0 * sample).collect();
    for size in [0.5, 1.0, 2.0] {
        let clean = plus_noise(&loud, |place| size * f32::from(hiss.contains(&place)));
        let wrapped: Vec<f32> = clean.iter().map(|sample| sample - 2.0 * (sample / 2.0).round()).collect();
        let found = Detection::find(&mono(&wrapped), RATE, Progress::ignored()).unwrap();
        assert!(found.unfollowed().confidence(0, 62_000..64_000).is_some(), "{size}");
        let restored =
            Vec::from_iter(crate::declip(mono(&wrapped).view(), RATE, Options::default()).unwrap());
        let quality = |signal: &[f32], span: Range<usize>| snr(&clean[span.clone()], &signal[span]);
        assert!(quality(&restored, hiss.clone()) >= quality(&wrapped, hiss.clone()) - 0.1, "{size}");
        assert!(quality(&restored, 0..58_000) > 100.0, "{size}");
    }
}
