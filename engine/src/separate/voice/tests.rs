use std::f64::consts::TAU;

use ndarray::{Array1, aview1, stack};

use super::*;
use crate::testing::{on_threads, snr};

/// A pitch that glides between notes and has a vibrato, with two formants. It rests every other second.
fn singing(rate: u32, seconds: usize) -> Array1<f32> {
    let mut turns = 0.0;
    Array1::from_shape_fn(seconds * rate as usize, |index| {
        let time = index as f64 / f64::from(rate);
        let pitch = 260.0 * (0.25 * (2.3 * time).sin() + 0.025 * (TAU * 5.5 * time).sin()).exp2();
        turns += pitch / f64::from(rate);
        let partial = |harmonic: u32| {
            let hertz = f64::from(harmonic) * pitch;
            let formant = |centre: f64| (1.0 + ((hertz - centre) / 300.0).powi(2)).recip();
            (formant(650.0) + 0.4 * formant(2200.0)) * (TAU * f64::from(harmonic) * turns).sin()
        };
        let breath = (3.0 * (TAU * time / 2.0).sin()).clamp(0.0, 1.0);
        (0.2 * breath * (1..=11).map(partial).sum::<f64>()) as f32
    })
}

/// Two chords, plucked in turn twice a second.
fn playing(rate: u32, seconds: usize) -> Array1<f32> {
    Array1::from_shape_fn(seconds * rate as usize, |index| {
        let beats = 2.0 * index as f64 / f64::from(rate);
        let root = if (beats as usize).is_multiple_of(2) { 110.0 } else { 146.8 };
        let partial = |ratio: f64| (TAU * root * ratio * beats.fract() / 2.0).sin() / ratio.sqrt();
        let chord: f64 = [1.0, 2.0, 3.0, 4.0, 5.04, 6.0, 8.0, 10.1].map(partial).iter().sum();
        (0.15 * (-2.0 * beats.fract()).exp() * chord) as f32
    })
}

fn voice_of(audio: &Array2<f32>, rate: u32) -> Array2<f32> {
    let mut voice = Array2::zeros(audio.dim());
    let mut accompaniment = voice.clone();
    let song = Song::learn(audio, rate, Progress::ignored()).unwrap();
    song.split(audio, &mut [&mut voice, &mut accompaniment], Progress::ignored()).unwrap();
    assert!(audio.iter().all(|&sample| sample == 0.0) || snr(audio, &(&voice + &accompaniment)) > 100.0);
    voice
}

#[test]
fn the_masks_are_those_that_the_fit_computed() {
    const RATE: usize = 16_000;
    let noise = |index: usize| (index.pow(3) % 10_007) as f64 / 10_007.0 - 0.5;
    let probe = Array2::from_shape_fn((2, 2 * RATE), |(channel, index)| {
        let time = index as f64 / RATE as f64;
        let turns = 220.0 * time + (TAU * 5.0 * time).sin() / 5.0;
        let partial = |harmonic: u32| (TAU * f64::from(harmonic) * turns).sin() / f64::from(harmonic);
        let rest = match channel {
            0 => noise(index) + (TAU * 523.0 * time).sin(),
            _ => noise(2 * RATE - 1 - index),
        };
        ((1..=8).map(partial).sum::<f64>() + rest) as f32
    });
    let song = Song::learn(&probe, RATE as u32, Progress::ignored()).unwrap();
    let masks = song.masks(song.repeats.as_ref().unwrap(), probe.view(), 0, Progress::ignored()).unwrap();
    let numbers: Vec<_> =
        network::PARAMETERS.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    let agreement = snr(&numbers[numbers.len() - 2 * BANDS..], &masks.mean_axis(Axis(0)).unwrap());
    assert!(agreement > 50.0, "{agreement} dB");
}

#[test]
fn finds_the_voice_in_every_block_and_leaves_its_rests_empty() {
    let rate = 8000;
    let voice = singing(rate, 22);
    let song = (&voice + &playing(rate, 22)).insert_axis(Axis(0));
    let found = voice_of(&song, rate);
    for start in (0..voice.len()).step_by(16_000) {
        let phrase = start..start + 8000;
        let quality = snr(voice.slice(s![phrase.clone()]), found.slice(s![0, phrase]));
        let rest = s![0, start + 9000..start + 15_000];
        let kept = snr(song.slice(rest), &(&song.slice(rest) - &found.slice(rest)));
        assert!(quality > 8.0 && kept > 20.0, "{quality} and {kept} dB from {start}");
    }
}

#[test]
fn neither_level_nor_wiring_nor_threads_change_the_result() {
    let rate = 11_025;
    let mono = singing(rate, 2) + playing(rate, 2);
    let of_gains = |gains: &[f32]| aview1(gains).insert_axis(Axis(1)).to_owned() * &mono;
    let usual = on_threads(1, || voice_of(&of_gains(&[1.0]), rate));
    assert_eq!(usual, on_threads(3, || voice_of(&of_gains(&[1.0]), rate)));
    for gains in [&[1e-12][..], &[1.0, 1.0], &[1.0, -1.0], &[0.0, 1e6], &[1.0, 0.0, 0.5]] {
        let expected = aview1(gains).insert_axis(Axis(1)).to_owned() * usual.row(0);
        let agreement = snr(&expected, &voice_of(&of_gains(gains), rate));
        assert!(agreement > 40.0, "{gains:?}: {agreement} dB");
    }
    let right = singing(rate, 2);
    let mut inverted = voice_of(&stack![Axis(0), mono, -&right], rate);
    inverted.row_mut(1).mapv_inplace(|sample| -sample);
    assert!(snr(&voice_of(&stack![Axis(0), mono, right], rate), &inverted) > 80.0);
}

#[test]
fn silence_and_scraps_give_finite_results() {
    assert_eq!(voice_of(&Array2::zeros((2, 500)), 8000), Array2::<f32>::zeros((2, 500)));
    for (rate, length) in [(8000, 1), (40, 300), (192_000, 5000)] {
        let scrap =
            Array2::from_shape_fn((2, length), |(channel, index)| ((1 + channel + index) as f32).sin());
        assert!(voice_of(&scrap, rate).iter().all(|sample| sample.abs() < 4.0));
    }
}
