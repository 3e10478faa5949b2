use ndarray::{Array2, Axis, aview1, concatenate, s, stack};

use super::*;
use crate::restore::transmission::testing::{RATE, Way, music, speech};
use crate::signal::level;
use crate::testing::{assert_instruction_sets_agree, noise, on_threads, snr};
use crate::{Progress, Random};

fn mono(signal: &[f32]) -> Array2<f32> {
    aview1(signal).insert_axis(Axis(0)).to_owned()
}

fn hiss(length: usize, level: f32, seed: u64) -> Array2<f32> {
    mono(&noise(length, seed)) * level
}

fn denoised(audio: &Array2<f32>, settings: &Settings) -> (Array2<f32>, Noise, Treated) {
    let (mut audio, noise) = (audio.clone(), Noise::find(audio, settings.rate, Progress::ignored()).unwrap());
    let treated = repair(&mut audio, &noise, settings, Progress::ignored()).unwrap();
    (audio, noise, treated)
}

fn usual() -> Settings {
    Settings::new(RATE, Quality::Balanced)
}

#[test]
fn speech_and_music_are_told_apart_measured_and_cleaned() {
    for (clean, is_speech) in [(mono(&speech()), true), (mono(&music()), false)] {
        let noisy = &clean + &hiss(clean.len(), 0.02, 1);
        let (restored, noise, treated) = denoised(&noisy, &usual());
        assert_eq!((treated.speech > 0, treated.music > 0), (is_speech, !is_speech));
        assert!((noise.level_dbfs.unwrap() + 34.0).abs() < 1.0, "{noise:?}");
        assert!((noise.snr_db.unwrap() - snr(&clean, &noisy)).abs() < 1.0, "{noise:?}");
        assert!(
            snr(&clean, &restored) > snr(&clean, &noisy) + 6.0,
            "{is_speech}: {}",
            snr(&clean, &restored) - snr(&clean, &noisy)
        );
    }
}

#[test]
fn a_bass_that_rings_on_between_the_syllables_is_no_noise() {
    let voice = mono(&speech());
    let height = 2.0 * level(voice.view()).unwrap();
    let clean = Array2::from_shape_fn(voice.dim(), |(_, place)| {
        let time = place as f32 / RATE as f32;
        let note = (std::f32::consts::TAU * 130.0 * time).sin() * (4.0 * (2.2 - time)).clamp(0.0, 1.0);
        voice[[0, place]] + height * note
    });
    let noisy = &clean + &hiss(clean.len(), 0.02, 1);
    assert!(snr(&clean, &denoised(&noisy, &usual()).0) > snr(&clean, &noisy));
}

#[test]
fn a_clean_recording_is_left_as_it_is() {
    let clean = mono(&music());
    let (restored, noise, _) = denoised(&clean, &usual());
    assert!(noise.spans.is_empty() && restored == clean);
}

#[test]
fn the_reduction_is_bounded_and_leaves_the_noise_its_waveform() {
    let noise = hiss(3 * RATE as usize, 0.02, 2);
    let (restored, ..) = denoised(&noise, &Settings { reduction_db: 9.0, ..usual() });
    assert!(snr(&(&noise * 10f32.powf(-9.0 / 20.0)), &restored) > 20.0);
}

#[test]
fn the_stereo_image_stays() {
    let clean = music();
    let noisy = |gain: f32, seed| (&aview1(&clean) * gain + hiss(clean.len(), 0.02, seed).row(0)).to_vec();
    let (restored, ..) =
        denoised(&stack![Axis(0), aview1(&noisy(1.0, 3)), aview1(&noisy(0.25, 4))], &usual());
    let share = |channel: usize| restored.row(channel).dot(&aview1(&clean));
    assert!((share(1) / share(0) - 0.25).abs() < 0.003);
}

#[test]
fn noise_that_grows_is_followed_on_any_number_of_threads() {
    let voice = mono(&Way::Resampled(8000).send(&speech()).0);
    let clean = concatenate(Axis(1), &[voice.view(); 20]).unwrap();
    let growth =
        Array2::from_shape_fn(clean.dim(), |(_, place)| 10f32.powf(place as f32 / clean.len() as f32));
    let (noisy, settings) =
        (&clean + &(hiss(clean.len(), 0.004, 5) * growth), Settings::new(8000, Quality::Balanced));
    let restored = on_threads(1, || denoised(&noisy, &settings).0);
    // The troughs between syllables, early and late.
    for start in [24_000 + 2500, 432_000 + 2500] {
        let left = |audio: &Array2<f32>| level((audio - &clean).slice(s![.., start..start + 600])).unwrap();
        assert!(left(&restored) < 0.5 * left(&noisy), "{start}: {}", left(&restored) / left(&noisy));
    }
    assert_eq!(restored, on_threads(3, || denoised(&noisy, &settings).0));
}

#[test]
fn a_sample_tells_a_whine_from_a_held_note() {
    let (clean, whine) = (mono(&music()), |seed| {
        hiss(3 * RATE as usize, 0.003, seed)
            + Array2::from_shape_fn((1, 3 * RATE as usize), |(_, n)| 0.03 * (0.9 * n as f64).sin() as f32)
    });
    let gain = |sample| {
        snr(&clean, &denoised(&(&clean + &whine(6)), &Settings { sample, ..usual() }).0)
            - snr(&clean, &(&clean + &whine(6)))
    };
    assert!(gain(None) < 1.0 && gain(Some(whine(7))) > 4.0, "{} {}", gain(None), gain(Some(whine(7))));
}

#[test]
fn any_length_rate_and_level_gives_a_finite_result() {
    let (sounds, mut random) =
        ([speech(), music()].map(|sound| mono(&sound) + hiss(3 * RATE as usize, 0.02, 8)), Random::new(1));
    for case in 0..60 {
        let (length, rate) =
            (1 + random.below([900, 30_000][case % 2]), [1000, 8000, 11_025, 44_100, 384_000][case % 5]);
        let mut audio =
            sounds[case / 2 % 2].slice(s![.., ..length]).to_owned() * [1.0, 1e-25, 1e10][case % 3];
        audio
            .slice_mut(s![.., ..random.below(length)])
            .mapv_inplace(|sample| sample * f32::from(case % 7 != 0));
        let sample = (case % 4 == 0).then(|| hiss(1 + random.below(3000), 0.02, 9));
        let (restored, noise, _) = denoised(&audio, &Settings { rate, sample, ..usual() });
        assert!(
            restored.iter().all(|sample| sample.is_finite()) && noise.snr_db.is_none_or(f64::is_finite),
            "case {case}"
        );
    }
}

#[test]
fn instruction_sets_agree() {
    let noisy = mono(&speech()) + hiss(3 * RATE as usize, 0.02, 1);
    assert_instruction_sets_agree(70.0, || denoised(&noisy, &usual()).0);
}
