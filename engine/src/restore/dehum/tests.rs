use std::f64::consts::TAU;

use ndarray::{Array2, Axis, aview1, concatenate, s};

use super::{Hum, evidence};
use crate::blocks::Store;
use crate::restore::profile::testing::{drone, drums, hiss, tune, voice};
use crate::restore::transmission::testing::{Way, music, speech};
use crate::testing::{noise, on_threads, snr};
use crate::{Options, Progress, Random, dehum};

const RATE: u32 = 16_000;

/// That many seconds of `sound`, again and again, but never in step with the mains.
fn looped(sound: &[f32], seconds: usize) -> Array2<f32> {
    let sound = Way::Resampled(RATE).send(sound).0;
    let hiss = noise(seconds * RATE as usize, 1);
    Array2::from_shape_fn((1, hiss.len()), |(_, place)| {
        sound[place % (sound.len() - 1234)] + 1e-3 * hiss[place]
    })
}

/// Buzz up to 6 kHz, whose frequency wanders by the share `drift`.
fn buzz(length: usize, frequency: f64, drift: f64) -> Array2<f32> {
    Array2::from_shape_fn((1, length), |(_, place)| {
        let time = place as f64 / f64::from(RATE);
        let phase = TAU * frequency * (time + drift * 1.5 * (time / 1.5).sin());
        (1..=(6000.0 / frequency) as u32)
            .map(f64::from)
            .map(|k| 0.02 * (k * phase + k * k).sin() / k.powf(0.8))
            .sum::<f64>() as f32
    })
}

fn gain(clean: &Array2<f32>, hum: &Array2<f32>, frequency: Option<f64>) -> f64 {
    snr(clean, &dehum((clean + hum).view(), RATE, frequency, Options::default()).unwrap())
        - snr(clean, &(clean + hum))
}

#[test]
fn steady_and_drifting_buzz_is_found_and_subtracted() {
    let clean = looped(&speech(), 9);
    for (frequency, drift, given) in [(50.03, 0.0, None), (59.9, 0.002, None), (47.3, 0.001, Some(47.0))] {
        let hum = buzz(clean.len(), frequency, drift);
        let found = Hum::find(&(&clean + &hum), RATE, given, Progress::ignored()).unwrap();
        assert!(
            (found.tones[0].frequency - frequency).abs() < 0.05
                && (found.tones[0].level_dbfs + 33.8).abs() < 1.0,
            "{:?}",
            found.tones
        );
        assert!(found.places.count() == 1 && found.places.confidence(0, 0..9000).unwrap() > 0.9);
        assert!(gain(&clean, &hum, given) > 20.0, "{frequency}: {}", gain(&clean, &hum, given));
    }
}

#[test]
fn hum_that_starts_and_stops_is_followed_across_blocks_on_any_number_of_threads() {
    let clean = looped(&speech(), 44);
    let mut hum = buzz(clean.len(), 50.0, 0.0005);
    [0..100_000, 400_000..clean.len()].into_iter().for_each(|off| hum.slice_mut(s![.., off]).fill(0.0));
    let repair = || dehum((&clean + &hum).view(), RATE, None, Options::default()).unwrap();
    let restored = on_threads(1, repair);
    assert!(snr(&clean, &restored) > snr(&clean, &(&clean + &hum)) + 20.0);
    [0..97_000, 403_000..clean.len()]
        .into_iter()
        .for_each(|off| assert!(restored.slice(s![.., off.clone()]) == clean.slice(s![.., off])));
    assert_eq!(restored, on_threads(3, repair));
}

#[test]
fn a_bare_fundamental_is_hum_too() {
    let clean = looped(&speech(), 9);
    let hum = Array2::from_shape_fn(clean.dim(), |(_, place)| {
        0.01 * (TAU * 60.0 * place as f64 / f64::from(RATE)).sin() as f32
    });
    assert!(gain(&clean, &hum, None) > 25.0);
}

#[test]
fn a_note_at_the_same_pitch_stays() {
    let mut clean = looped(&speech(), 9);
    clean
        .slice_mut(s![0, 60_000..84_000])
        .indexed_iter_mut()
        .for_each(|(age, sample)| *sample += 0.1 * (TAU * 100.0 * age as f64 / f64::from(RATE)).sin() as f32);
    assert!(gain(&clean, &buzz(clean.len(), 50.0, 0.0), None) > 22.0);
}

#[test]
fn without_hum_nothing_changes() {
    let bass = |place: usize| {
        (1..6)
            .map(|k| {
                (TAU * f64::from(k) * 50.2 * place as f64 / f64::from(RATE)).sin()
                    * 0.1
                    * (-((place % 20_011) as f64) / 9000.0).exp()
            })
            .sum::<f64>()
    };
    let plucked = looped(&speech(), 9)
        + Array2::from_shape_fn((1, 9 * RATE as usize), |(_, place)| bass(place % 20_011) as f32);
    for (index, clean) in [looped(&speech(), 9), looped(&music(), 9), plucked].iter().enumerate() {
        assert!(dehum(clean.view(), RATE, None, Options::default()).unwrap() == clean, "{index}");
    }
}

#[test]
fn drones_organ_notes_and_the_ring_of_drums_are_no_hum() {
    let sound = |wave: &dyn Fn(f64) -> f64| {
        Array2::from_shape_fn((1, 6 * RATE as usize), |(_, place)| {
            wave(place as f64 / f64::from(RATE)) as f32
        })
    };
    let organ = |pitch: f64| {
        sound(&|time| {
            let held = ((time - 0.3).min(5.5 - time) / 0.05).clamp(0.0, 1.0);
            held * (1..6).map(f64::from).map(|k| 0.1 / k * (TAU * k * pitch * time).sin()).sum::<f64>()
        })
    };
    let frame_drum = sound(&|time| {
        let age = time % 1.47;
        [60.1, 96.0, 119.9, 171.0]
            .iter()
            .map(|mode| 0.2 * (-0.03 * mode * age).exp() * (TAU * mode * age).sin())
            .sum()
    });
    let sounds =
        [drone(6.0, 49.9), drone(6.0, 120.0), organ(150.0), organ(300.0), frame_drum, drums(6.0), tune(6.0)];
    for (index, sound) in sounds.into_iter().enumerate() {
        let clean = sound + hiss(6.0, 50.0, 1);
        assert!(dehum(clean.view(), RATE, None, Options::default()).unwrap() == clean, "{index}");
    }
}

#[test]
fn hum_goes_on_both_sides_of_digital_silence_which_stays_silent() {
    let clean = voice(9.0, 1) + hiss(9.0, 40.0, 1);
    let humming = &clean + buzz(clean.len(), 50.02, 0.0);
    // The silence is put in, so the hum's phase breaks there.
    for (place, length) in [(0, 17_003), (70_001, 4090), (clean.len(), 8000)] {
        let with_silence = |audio: &Array2<f32>| {
            concatenate![
                Axis(1),
                audio.slice(s![.., ..place]),
                Array2::zeros((1, length)),
                audio.slice(s![.., place..])
            ]
        };
        let restored = dehum(with_silence(&humming).view(), RATE, None, Options::default()).unwrap();
        assert!(snr(&with_silence(&clean), &restored) > snr(&clean, &humming) + 20.0, "{place}");
        assert!(restored.slice(s![.., place..place + length]).iter().all(|&sample| sample == 0.0));
    }
}

#[test]
fn a_doubtful_block_is_hum_among_humming_ones_and_not_among_clean_ones() {
    let humming = [(6.0, 1.0); 30];
    assert!(evidence::prior(&humming, 31.0) > 3.0);
    assert!(evidence::prior(&[(2.0, 1.0)], 31.0) < -2.0);
    assert!(evidence::prior(&[(0.0, 0.5)], 0.5).abs() < 0.5);
}

#[test]
fn any_length_rate_and_level_gives_a_finite_result() {
    let (sound, mut random) =
        ((looped(&speech(), 3) + buzz(48_000, 50.0, 0.0)).row(0).to_vec(), Random::new(1));
    for case in 0..60 {
        let audio =
            aview1(&sound[..1 + random.below([900, 48_000][case % 2])]).insert_axis(Axis(0)).to_owned()
                * [1.0, 1e-25, 1e10][case % 3];
        let rate = [1000, 16_000, 16_000, 8000, 384_000][case % 5];
        let frequency = [None, Some(20.0), Some(50.0), Some(f64::from(rate) / 2.0)][case / 2 % 4];
        let restored = dehum(audio.view(), rate, frequency, Options::default()).unwrap();
        assert!(restored.iter().all(|sample| sample.is_finite()), "case {case}");
    }
}

/// Nine seconds of a `wave`, which is given the time.
fn steady(wave: impl Fn(f64) -> f64) -> Array2<f32> {
    Array2::from_shape_fn((1, 9 * RATE as usize), |(_, place)| wave(place as f64 / f64::from(RATE)) as f32)
}

#[test]
fn whine_a_whistle_and_the_mains_are_found_at_once() {
    let whine =
        steady(|time| (1..=6).map(f64::from).map(|k| 0.004 * (TAU * 1000.3 * k * time + k).sin()).sum());
    let whistle = steady(|time| 0.005 * (TAU * 7812.5 * time).sin());
    let high = whine + &whistle;
    let tones = &high + 0.3 * buzz(whistle.len(), 59.97, 0.0);
    for clean in [voice(9.0, 1) + hiss(9.0, 50.0, 1), tune(9.0) + hiss(9.0, 50.0, 1)] {
        let found = Hum::find(&(&clean + &tones), RATE, None, Progress::ignored()).unwrap();
        let frequencies = Vec::from_iter(found.tones.iter().map(|tone| (10.0 * tone.frequency).round()));
        assert_eq!(frequencies, [600.0, 10_003.0, 78_125.0]);
        // Less of the faint mains goes, as notes and harmonics of the voice lie on it.
        assert!(gain(&clean, &tones, None) > 10.0 && gain(&clean, &high, None) > 20.0);
        assert!(gain(&clean, &whistle, Some(7800.0)) > 25.0);
    }
}

#[test]
fn a_wandering_tone_and_a_comb_off_the_mains_are_followed() {
    let clean = voice(9.0, 1) + hiss(9.0, 50.0, 1);
    let wandering = steady(|time| 0.01 * (TAU * (2710.0 * time + 1.5 * (0.5 * time).sin())).sin());
    for (index, tone) in
        [wandering, buzz(clean.len(), 46.8, 0.0), buzz(clean.len(), 133.7, 1e-4)].iter().enumerate()
    {
        assert!(gain(&clean, tone, None) > 20.0, "{index}: {}", gain(&clean, tone, None));
    }
}

#[test]
fn a_phone_is_subtracted_pulse_by_pulse() {
    let clean = voice(9.0, 1) + hiss(9.0, 50.0, 1);
    let phone = steady(|time| {
        let turns = time * 1300.0 / 6.0;
        let is_sent = turns as usize % 26 != 25
            && [400..700, 1100..1400].iter().any(|on| on.contains(&(turns as usize)));
        // Each pulse is one cycle of a sine, so it has no offset and hardly any aliases.
        let along = (8.0 * turns.fract()).min(1.0);
        0.3 * f64::from(is_sent) * (TAU * along).sin() * (0.5 * TAU * along).sin()
    });
    let restored = dehum((&clean + &phone).view(), RATE, None, Options::default()).unwrap();
    // Subtracting the pulses that were left out would hold the gain under 14 dB.
    let gain = snr(&clean, &restored) - snr(&clean, &(&clean + &phone));
    assert!(gain > 20.0, "{gain}");
    assert!(restored.slice(s![.., ..24_000]) == clean.slice(s![.., ..24_000]));
}

#[test]
fn held_notes_beeps_and_a_test_tone_stay() {
    let note = |pitch: f64, held: std::ops::Range<f64>| {
        steady(|time| {
            let wave: f64 = (1..=12).map(f64::from).map(|k| 0.05 / k * (TAU * pitch * k * time).sin()).sum();
            wave * f64::from(held.contains(&time))
        })
    };
    let sounds = [
        tune(9.0) + note(220.0, 0.0..9.0),
        voice(9.0, 1) + note(261.63, 2.0..6.0),
        voice(9.0, 1)
            + steady(|time| 0.1 * (TAU * 1000.0 * time).sin() * f64::from((3.0..5.5).contains(&time))),
        steady(|time| 0.1 * (TAU * 1000.0 * time).sin()),
    ];
    for (index, sound) in sounds.into_iter().enumerate() {
        let clean = sound + hiss(9.0, 50.0, 1);
        assert!(dehum(clean.view(), RATE, None, Options::default()).unwrap() == clean, "{index}");
    }
}

#[test]
fn hum_that_nobody_can_hear_is_left_unless_it_is_asked_for() {
    let clean = voice(9.0, 1) + hiss(9.0, 60.0, 1);
    let faint = steady(|time| 0.002 * (TAU * 50.0 * time).sin());
    assert_eq!(gain(&clean, &faint, None), 0.0);
    assert!(gain(&clean, &faint, Some(50.0)) > 20.0);
}

#[test]
fn hum_goes_from_a_silence_that_was_filled_after_the_search() {
    let clean = voice(9.0, 1) + hiss(9.0, 40.0, 1);
    let humming = &clean + buzz(clean.len(), 50.02, 0.0);
    let mut holed = humming.clone();
    holed.slice_mut(s![.., 70_000..72_000]).fill(0.0);
    let found = Hum::find(&holed, RATE, None, Progress::ignored()).unwrap();
    let mut filled = humming.clone();
    found.step(filled.shape_at(RATE)).unwrap().run(&mut filled, Progress::ignored()).unwrap();
    assert!(snr(&clean, &filled) > snr(&clean, &humming) + 22.0);
}
