use std::f64::consts::PI;

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use super::*;
use crate::compute::quantile;
use crate::restore::profile::Profile;
use crate::restore::profile::testing::{RATE, bass, castanets, drone, drums, hiss, tune, voice};
use crate::signal::level;
use crate::testing::{assert_instruction_sets_agree, on_threads, snr};
use crate::{Progress, Random};

const SECOND: usize = RATE as usize;

struct Denoised {
    audio: Array2<f32>,
    noise: Noise,
    treated: Treated,
}

fn denoised(audio: &Array2<f32>, settings: &Settings) -> Denoised {
    let mut audio = audio.as_standard_layout().into_owned();
    let profile = Profile::of(&audio, settings.rate, Progress::ignored()).unwrap();
    let noise = Noise::of(&profile, settings.content);
    let mut treated = Treated::default();
    step(&profile, &noise, settings, &mut treated).unwrap().run(&mut audio, Progress::ignored()).unwrap();
    Denoised { audio, noise, treated }
}

fn usual() -> Settings {
    Settings::new(RATE, Quality::Balanced)
}

fn gain(clean: &Array2<f32>, noise: &Array2<f32>, settings: &Settings) -> f64 {
    let noisy = clean + noise;
    snr(clean, &denoised(&noisy, settings).audio) - snr(clean, &noisy)
}

/// The level of the pauses in dB.
fn floor(audio: ArrayView2<'_, f32>) -> f64 {
    let levels = audio.axis_chunks_iter(Axis(1), SECOND / 20).filter_map(level);
    20.0 * f64::from(quantile(&mut Vec::from_iter(levels), 0.1)).log10()
}

#[test]
fn speech_and_music_are_told_apart_measured_and_cleaned() {
    for (clean, is_speech) in [(voice(6.0, 1), true), (tune(6.0), false)] {
        let noisy = &clean + hiss(6.0, 15.0, 1);
        let Denoised { audio, noise, treated } = denoised(&noisy, &usual());
        assert_eq!([treated.speech > 0.0, treated.music > 0.0], [is_speech, !is_speech]);
        assert!((noise.level_dbfs.unwrap() + 35.0).abs() < 1.5, "{noise:?}");
        assert!((noise.snr_db.unwrap() - 15.0).abs() < 1.5, "{noise:?}");
        assert!(noise.places.confidence(0, 0..1).unwrap() > 0.9, "{noise:?}");
        assert!(snr(&clean, &audio) > 20.0, "{is_speech}: {}", snr(&clean, &audio));
    }
}

#[test]
fn music_with_rests_or_under_a_voice_stays() {
    let sounds = [
        ("drone", drone(6.0, 73.0)),
        ("drums", drums(6.0)),
        ("castanets", castanets(6.0)),
        ("a voice over a tune", voice(6.0, 2) + 0.25 * tune(6.0)),
        ("a voice over a bass that rings", voice(6.0, 3) + bass(6.0)),
    ];
    for (name, clean) in sounds {
        let kept = snr(&clean, &denoised(&clean, &usual()).audio);
        let gain = gain(&clean, &hiss(6.0, 25.0, 1), &usual());
        assert!(kept > 40.0 && gain > 1.0, "{name}: {kept}, {gain}");
    }
}

#[test]
fn a_clean_recording_is_left_as_it_is() {
    for sound in [voice(6.0, 1), tune(6.0)] {
        let clean = sound + hiss(6.0, 55.0, 1);
        let done = denoised(&clean, &usual());
        assert!(
            done.noise.places.count() == 0 && done.treated.reduction_db().is_none() && done.audio == clean
        );
    }
}

#[test]
fn birds_under_a_voice_stay_unless_noise_is_found() {
    let mut spared = 0;
    for (seed, loudness) in [(1, 0.01), (2, 0.03), (3, 0.1)] {
        // Overlapping calls, each of which falls by 900 Hz in a third of a second.
        let birds = Array2::from_shape_fn((1, 6 * SECOND), |(_, n)| {
            let call = |(top_hz, seconds): (f64, f64)| {
                let time = (n as f64 / f64::from(RATE)) % seconds;
                (PI * time / seconds).sin() * (2.0 * PI * time * (top_hz - 1350.0 * time)).sin()
            };
            loudness * [(3600.0, 0.31), (3100.0, 0.37), (2500.0, 0.29)].map(call).iter().sum::<f64>() as f32
        });
        let clean = voice(6.0, seed) + birds;
        let done = denoised(&clean, &usual());
        assert_eq!(done.audio == clean, done.noise.places.count() == 0, "{loudness}");
        spared += usize::from(done.audio == clean);
    }
    assert!(spared > 0);
}

#[test]
fn the_content_that_is_given_decides_what_is_noise() {
    let with = |content| Settings { content: Some(content), ..usual() };
    let clean = voice(6.0, 1);
    let backing = 0.1 * drone(6.0, 73.0);
    let fall = |settings| {
        floor((&clean + &backing).view()) - floor(denoised(&(&clean + &backing), &settings).audio.view())
    };
    assert!(fall(with(Content::SPEECH)) > 6.0 && fall(with(Content::MUSIC)) < 0.5);
    assert_eq!(denoised(&(clean + hiss(6.0, 15.0, 1)), &with(Content::MUSIC)).treated.speech, 0.0);
}

#[test]
fn loud_hiss_goes_from_speech_and_the_report_says_by_how_much() {
    for (decibels, reduction_db, least) in [(3.0, 30.0, 20.0), (20.0, 30.0, 10.0), (10.0, 6.0, 5.0)] {
        let noisy = voice(8.0, 1) + hiss(8.0, decibels, 1);
        let done = denoised(&noisy, &Settings { reduction_db, ..usual() });
        let fall = floor(noisy.view()) - floor(done.audio.view());
        let reported = done.treated.reduction_db().unwrap();
        assert!(fall > least && (reported - fall).abs() < 3.0, "{decibels}: {fall}, {reported}");
    }
}

#[test]
fn the_floor_of_a_minute_is_even_however_loud_the_speech_and_faint_the_noise() {
    let mut clean = voice(60.0, 1);
    clean.slice_mut(s![.., 14 * SECOND..26 * SECOND]).mapv_inplace(|sample| 0.3 * sample);
    clean.slice_mut(s![.., 33 * SECOND..51 * SECOND]).fill(0.0);
    for decibels in [15.0, 33.0] {
        let audio = denoised(&(&clean + hiss(60.0, decibels, 1)), &Settings::new(RATE, Quality::Fast)).audio;
        let floors: Vec<f64> = audio.axis_chunks_iter(Axis(1), 6 * SECOND).map(floor).collect();
        assert!(floors.iter().all(|floor| (floor - floors[0]).abs() < 2.0), "{floors:?}");
        assert!(floors[0] < -30.0 - f64::from(decibels), "{floors:?}");
    }
}

#[test]
fn the_reduction_is_bounded_and_leaves_the_noise_its_waveform() {
    let noise = hiss(3.0, 15.0, 2);
    let audio = denoised(&noise, &Settings { reduction_db: 9.0, ..usual() }).audio;
    assert!(snr(&(&noise * 10f32.powf(-9.0 / 20.0)), &audio) > 20.0);
}

#[test]
fn the_stereo_image_stays() {
    let clean = tune(4.0);
    let noisy = concatenate![Axis(0), &clean + hiss(4.0, 15.0, 3), 0.25 * &clean + hiss(4.0, 15.0, 4)];
    let audio = denoised(&noisy, &usual()).audio;
    let share = |channel: usize| audio.row(channel).dot(&clean.row(0));
    assert!(audio != noisy && (share(1) / share(0) - 0.25).abs() < 0.003);
}

#[test]
fn a_hissing_guest_does_not_dull_the_host_in_the_other_channel() {
    let rest = Array2::zeros((1, 4 * SECOND));
    let host = concatenate![Axis(1), voice(4.0, 1), rest] + hiss(8.0, 45.0, 1);
    let guest = concatenate![Axis(1), rest, voice(4.0, 2)] + hiss(8.0, 15.0, 2);
    let audio = denoised(&concatenate![Axis(0), host, guest], &usual()).audio;
    assert!(audio.row(0) == host.row(0));
    assert!(floor(audio.slice(s![1.., ..])) < floor(guest.view()) - 10.0);
}

#[test]
fn a_quiet_take_is_denoised_as_a_loud_one_is() {
    let noisy = voice(4.0, 1) + hiss(4.0, 25.0, 1);
    let loud = denoised(&noisy, &usual()).audio;
    assert!(floor(loud.view()) < floor(noisy.view()) - 10.0);
    for scale in [7e-3, 1e-9] {
        assert!(snr(&loud, &(denoised(&(&noisy * scale), &usual()).audio / scale)) > 60.0);
    }
}

#[test]
fn noise_that_grows_is_followed_on_any_number_of_threads() {
    let clean = voice(40.0, 1);
    let growth =
        Array2::from_shape_fn(clean.dim(), |(_, place)| 10f32.powf(place as f32 / clean.len() as f32));
    let noisy = clean + hiss(40.0, 28.0, 5) * growth;
    let audio = on_threads(1, || denoised(&noisy, &usual()).audio);
    for start in [2 * SECOND, 32 * SECOND] {
        let part = s![.., start..start + 5 * SECOND];
        assert!(floor(audio.slice(part)) < floor(noisy.slice(part)) - 6.0, "{start}");
    }
    assert_eq!(audio, on_threads(3, || denoised(&noisy, &usual()).audio));
}

#[test]
fn a_sample_tells_a_whine_from_a_held_note() {
    let whine = |seed| {
        hiss(3.0, 30.0, seed)
            + Array2::from_shape_fn((1, 3 * SECOND), |(_, n)| 0.03 * (2.5 * n as f64).sin() as f32)
    };
    let gain = |sample| gain(&tune(3.0), &whine(6), &Settings { sample, ..usual() });
    assert!(gain(None) < 1.0 && gain(Some(whine(7))) > 4.0, "{} {}", gain(None), gain(Some(whine(7))));
}

#[test]
fn a_sample_shows_that_the_tones_under_a_voice_are_no_music() {
    let noise = |seconds, seed| 0.2 * drone(seconds, 73.0) + hiss(seconds, 35.0, seed);
    let settings = Settings { sample: Some(noise(2.0, 2)), ..usual() };
    assert_eq!(denoised(&(voice(6.0, 1) + noise(6.0, 1)), &settings).treated.music, 0.0);
    let settings = Settings { sample: Some(hiss(2.0, 35.0, 2)), ..usual() };
    assert_eq!(
        denoised(&(voice(6.0, 1) + 0.3 * tune(6.0) + hiss(6.0, 35.0, 1)), &settings).treated.speech,
        0.0
    );
}

#[test]
fn any_length_rate_and_level_gives_a_finite_result() {
    let sounds = [voice(3.0, 1), tune(3.0)].map(|sound| sound + hiss(3.0, 15.0, 8));
    let mut random = Random::new(1);
    for case in 0..120 {
        let length = 1 + random.below([900, 30_000][case % 2]);
        let rate = [1000, 8000, 11_025, 44_100, 384_000][case % 5];
        let mut audio =
            sounds[case / 2 % 2].slice(s![.., ..length]).to_owned() * [1.0, 1e-25, 1e10][case % 3];
        if case % 7 == 0 {
            audio.slice_mut(s![.., ..random.below(length)]).fill(0.0);
        }
        let sample = (case % 8 < 2).then(|| hiss(0.001 + 0.2 * random.uniform(), 15.0, 9));
        let content = [None, Some(Content::SPEECH)][case / 60];
        let done = denoised(&audio, &Settings { rate, sample, content, ..usual() });
        assert!(done.audio.iter().all(|sample| sample.is_finite()), "case {case}");
        assert!(
            [done.noise.snr_db, done.treated.reduction_db()].into_iter().flatten().all(f64::is_finite),
            "case {case}"
        );
    }
}

#[test]
fn instruction_sets_agree() {
    let noisy = voice(3.0, 1) + hiss(3.0, 15.0, 1);
    assert_instruction_sets_agree(70.0, || denoised(&noisy, &usual()).audio);
}
