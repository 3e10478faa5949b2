use ndarray::{Array2, Axis, concatenate};

use super::testing::{RATE, castanets, drone, drums, hiss, tune, voice};
use super::*;
use crate::restore::transmission::testing::{self, Way};

fn profile(audio: &Array2<f32>) -> Profile {
    Profile::of(audio, RATE, Progress::ignored()).unwrap()
}

fn content(audio: &Array2<f32>) -> Content {
    profile(audio).content(0, 0..audio.ncols())
}

fn noise_dbfs(profile: &Profile) -> f64 {
    10.0 * Entry::mean(profile.all(0..1), |entry| entry.noise_power(None)).log10()
}

#[test]
fn speech_is_known_under_faint_and_loud_hiss() {
    for decibels in [60.0, 25.0, 10.0, 3.0] {
        let found = content(&(voice(12.0, 1) + hiss(12.0, decibels, 1)));
        assert!(found.certainty_of_speech() == 1.0, "{decibels}: {found:?}");
    }
}

#[test]
fn music_is_never_speech_alone_even_with_rests_or_under_a_voice() {
    let sounds = [
        ("tune", tune(6.0)),
        ("drums", drums(6.0)),
        ("castanets", castanets(6.0)),
        ("drone", drone(6.0, 73.0)),
        ("a voice over a tune", voice(6.0, 2) + 0.25 * tune(6.0)),
        ("a voice over drums", voice(6.0, 3) + 0.4 * drums(6.0)),
    ];
    for (name, sound) in sounds {
        for decibels in [70.0, 28.0] {
            let found = content(&(&sound + hiss(6.0, decibels, 1)));
            assert!(found.certainty_of_speech() == 0.0, "{name}, {decibels}: {found:?}");
        }
    }
}

#[test]
fn the_shares_count_each_content_by_its_time() {
    let parts = [
        voice(18.0, 1),
        tune(12.0),
        voice(12.0, 2) + 0.3 * tune(12.0),
        Array2::zeros((1, 6 * RATE as usize)),
    ];
    let audio =
        concatenate(Axis(1), &parts.each_ref().map(|part| part.view())).unwrap() + hiss(48.0, 50.0, 1);
    assert_eq!(profile(&audio).shares(), Shares { speech: 0.375, music: 0.25, both: 0.25, neither: 0.125 });
    assert_eq!(profile(&Array2::zeros((2, 100))).shares(), Shares { neither: 1.0, ..Shares::default() });
}

#[test]
fn neither_the_level_nor_digital_silence_changes_it() {
    let silence = |seconds: usize| Array2::zeros((1, seconds * RATE as usize));
    for sound in [voice(5.0, 1), tune(5.0)] {
        let audio = sound + hiss(5.0, 20.0, 1);
        let usual = profile(&audio);
        assert!((noise_dbfs(&usual) + 40.0).abs() < 1.5, "{}", noise_dbfs(&usual));
        let padded = concatenate![Axis(1), silence(13), audio, silence(6)];
        for (other, decibels) in [(profile(&(&audio * 1e-6)), -120.0), (profile(&padded), 0.0)] {
            assert!((noise_dbfs(&other) - noise_dbfs(&usual) - decibels).abs() < 0.01);
            for entry in other.all(0..1) {
                let expected = &usual.entries[0][0];
                assert!((entry.content.speech_alone() - expected.content.speech_alone()).abs() < 0.01);
                assert!((entry.noisy - expected.noisy).abs() < 0.01);
            }
        }
    }
}

#[test]
fn a_long_pause_takes_the_content_around_it() {
    let audio = concatenate![Axis(1), voice(6.0, 1), Array2::zeros((1, 36 * RATE as usize)), voice(6.0, 2)];
    let found = profile(&(audio + hiss(48.0, 20.0, 1)));
    assert!(found.all(0..1).all(|entry| entry.certainty_of_speech(None) == 1.0));
}

#[test]
fn channels_belong_together_if_they_have_one_sound_and_like_noise() {
    let host = voice(6.0, 1);
    let channels = [
        &host + hiss(6.0, 30.0, 1),
        -0.5 * &host + hiss(6.0, 32.0, 2),
        &host + hiss(6.0, 10.0, 3),
        voice(6.0, 2) + hiss(6.0, 10.0, 4),
        0.0 * &host,
    ];
    let audio = concatenate(Axis(0), &channels.each_ref().map(|part| part.view())).unwrap();
    assert_eq!(profile(&audio).groups(0..audio.ncols()), [0..2, 2..3, 3..4, 4..5]);
}

#[test]
fn the_band_of_a_span_is_that_of_its_samples() {
    let white = crate::testing::noise(6 * testing::RATE as usize, 1);
    let samples = [Way::Coded(11_000.0, 30.0).send(&white).0, white].concat();
    let audio = Array2::from_shape_vec((1, samples.len()), samples).unwrap();
    let found = Profile::of(&audio, testing::RATE, Progress::ignored()).unwrap();
    let edge_hz = found.band(0, 100..9000).unwrap().edge * f64::from(testing::RATE);
    assert!((edge_hz - 11_000.0).abs() < 200.0, "{edge_hz}");
    assert!(found.band(0, audio.ncols() - 9000..audio.ncols()).is_none());
}

#[test]
fn twelve_hours_of_32_channels_are_kept_in_little_memory() {
    let shape = Shape { rate: 48_000, channels: 32, length: 12 * 3600 * 48_000 };
    assert!(blocks(shape).count() * shape.channels * size_of::<Entry>() < 40 << 20);
}
