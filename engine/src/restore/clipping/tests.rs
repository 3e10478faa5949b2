use std::f32::consts::TAU;

use super::*;
use crate::Random;
use crate::testing::{noise, snr};

pub(crate) const RATE: u32 = 16_000;

/// Overlapping plucked notes over a faint hiss, with a peak of 1.
pub(crate) fn notes(seconds: usize, seed: u64) -> Vec<f32> {
    let (mut random, rate) = (Random::new(seed), RATE as usize);
    let mut samples: Vec<f32> = noise(seconds * rate, seed).iter().map(|sample| 1e-3 * sample).collect();
    for start in (0..samples.len()).step_by(rate / 4) {
        let step = TAU * (110.0 + 300.0 * random.uniform() as f32) / RATE as f32;
        for (index, sample) in samples[start..].iter_mut().take(2 * rate).enumerate() {
            let (phase, time) = (step * index as f32, index as f32 / RATE as f32);
            let tone = phase.sin() + 0.4 * (2.0 * phase).cos() + 0.2 * (3.0 * phase).sin();
            *sample += tone * (time * 100.0).min(1.0) * (-3.0 * time).exp();
        }
    }
    let peak = samples.iter().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
    samples.iter().map(|sample| sample / peak).collect()
}

fn map(samples: &[f32], mut change: impl FnMut(usize, f32) -> f32) -> Vec<f32> {
    samples.iter().enumerate().map(|(index, &sample)| change(index, sample)).collect()
}

fn detect(samples: &[f32]) -> Clipping {
    let mut detector = Detector::new(RATE);
    samples.chunks(4 * RATE as usize).for_each(|block| detector.push(block));
    detector.finish()
}

fn bounds(clipping: &Clipping, samples: &[f32]) -> (Vec<f32>, Vec<f32>) {
    let (mut lower, mut upper) = (samples.to_vec(), samples.to_vec());
    clipping.loosen(0, &mut lower, &mut upper);
    (lower, upper)
}

/// Of the samples that `clean` has beyond the levels, the share that is freed; and the share of the others.
fn freed(clean: &[f32], damaged: &[f32], levels: RangeInclusive<f32>) -> (f64, f64) {
    let (lower, upper) = bounds(&detect(damaged), damaged);
    let share = |clipped: bool| {
        let among = (0..clean.len()).filter(|&index| levels.contains(&clean[index]) != clipped);
        among.clone().filter(|&index| lower[index] != upper[index]).count() as f64 / among.count() as f64
    };
    (share(true), share(false))
}

#[test]
fn flat_levels_are_found_exactly_on_each_side() {
    let clean = notes(4, 1);
    for (negative, positive) in [(-0.3, 0.3), (-0.2, 0.55), (-2.0, 0.4), (-0.5, 2.0), (-0.02, 0.02)] {
        let clipped = map(&clean, |_, sample| sample.clamp(negative, positive));
        let clipping = detect(&clipped);
        assert_eq!(clipping.kind(), Some(Kind::Flat));
        assert_eq!(clipping.positive_levels(), (positive < 1.0).then_some(positive..=positive));
        assert_eq!(clipping.negative_levels(), (negative > -1.0).then_some(negative..=negative));
        assert_eq!(freed(&clean, &clipped, negative..=positive), (1.0, 0.0));
    }
}

#[test]
fn dithered_and_filtered_levels_are_found() {
    let clean = notes(4, 2);
    let (flat, hiss) = (map(&clean, |_, sample| sample.clamp(-0.3, 0.3)), noise(clean.len(), 3));
    let dithered = map(&flat, |index, sample| (sample * 1600.0 + 0.4 * hiss[index]).round() / 32768.0);
    let ringing =
        map(&flat, |index, sample| sample + 0.3 * (sample - flat[index.max(1) - 1]) + 2e-3 * hiss[index]);
    for damaged in [dithered, ringing] {
        assert_eq!(detect(&damaged).kind(), Some(Kind::Smeared));
        let (found, mistaken) = freed(&clean, &damaged, -0.3..=0.3);
        assert!(found > 0.99 && mistaken < 0.15, "{found} {mistaken}");
    }
}

#[test]
fn a_level_that_steps_or_fades_is_followed() {
    let clean = notes(4, 4);
    let flat = map(&clean, |_, sample| sample.clamp(-0.3, 0.3));
    let stepped = map(&flat, |index, sample| sample * [0.5, 1.0, 0.2][index / 22_000]);
    let faded = map(&flat, |index, sample| sample * (1.0 - index as f32 / 128_000.0));
    assert_eq!(detect(&stepped).positive_levels(), Some(0.3 * 0.2..=0.3));
    for (damaged, least) in [(stepped, 0.99), (faded, 0.85)] {
        let (found, mistaken) = freed(&clean, &damaged, -0.3..=0.3);
        assert!(found > least && mistaken < 0.15, "{found} {mistaken}");
    }
}

#[test]
fn one_clipped_sample_counts_if_its_level_is_proven_elsewhere() {
    let mut samples = map(
        &notes(8, 5),
        |index, sample| if index < 64_000 { sample.clamp(-0.4, 0.4) } else { 0.3 * sample },
    );
    samples[100_000] = 0.4;
    assert_eq!(bounds(&detect(&samples), &samples).1[100_000], f32::INFINITY);
}

#[test]
fn soft_saturation_is_undone() {
    let clean = map(&notes(4, 6), |_, sample| 2.0 * sample);
    let kneed = |sample: f32| {
        if sample.abs() < 0.6 {
            sample
        } else {
            (0.6 + ((sample.abs() - 0.6) * 1.2).tanh() / 1.2).copysign(sample)
        }
    };
    for curve in [f32::tanh, f32::atan, kneed] {
        let saturated = map(&clean, |_, sample| curve(sample));
        let clipping = detect(&saturated);
        assert_eq!(clipping.kind(), Some(Kind::Soft));
        let (lower, upper) = bounds(&clipping, &saturated);
        let undone = map(&lower, |index, lower| if lower.is_finite() { lower } else { upper[index] });
        assert!(snr(&clean, &undone) > snr(&clean, &saturated) + 10.0);
    }
}

#[test]
fn wrapped_samples_are_put_back() {
    for drive in [1.3, 3.5] {
        let clean = map(&notes(2, 7), |_, sample| drive * sample);
        let wrapped = map(&clean, |_, sample| sample - 2.0 * (sample / 2.0).round());
        let clipping = detect(&wrapped);
        assert_eq!(clipping.kind(), Some(Kind::Wrapped), "{drive}");
        assert!(snr(&clean, &bounds(&clipping, &wrapped).0) > 100.0);
    }
}

#[test]
fn clean_signals_are_not_clipped() {
    let length = 2 * RATE as usize;
    let wave = |shape: fn(f32) -> f32, hertz: f64| {
        map(&vec![0.0; length], |index, _| shape((index as f64 * hertz / f64::from(RATE)).fract() as f32))
    };
    let sine = |turn: f32| (TAU * turn).sin();
    let rounded = |samples: Vec<f32>, steps: f32| map(&samples, |_, sample| (sample * steps).round() / steps);
    let driven = |turn: f32| (4.0 * (TAU * turn).sin()).tanh();
    let signals = [
        ("nothing", vec![]),
        ("one sample", vec![0.5]),
        ("silence", vec![0.0; length]),
        ("a constant", vec![0.3; length]),
        ("notes", notes(4, 8)),
        ("8-bit notes", rounded(notes(4, 9), 127.0)),
        ("noise", noise(length, 10)),
        ("dither", rounded(map(&noise(length, 11), |_, sample| sample / 32768.0), 32768.0)),
        ("a test tone", rounded(wave(sine, 1000.0), 32767.0)),
        ("a high tone", wave(sine, 7003.0)),
        ("a quiet hum", rounded(wave(sine, 50.3), 300.0)),
        ("a square wave", wave(|turn| if turn < 0.5 { 1.0 } else { -1.0 }, 220.0)),
        ("a driven bass", wave(driven, 55.0)),
        ("a sawtooth", wave(|turn| 2.0 * turn - 1.0, 221.3)),
        ("a triangle", wave(|turn| 4.0 * (turn - 0.5).abs() - 1.0, 221.3)),
    ];
    let found: Vec<_> =
        signals.iter().filter_map(|(name, samples)| Some((name, detect(samples).kind()?))).collect();
    assert_eq!(found, []);
}
