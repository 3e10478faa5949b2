//! The ways by which damaged sound reaches a file, and sounds to send along them.

use std::f64::consts::{PI, SQRT_2, TAU};

use ndarray::aview1;

use crate::testing::noise;
use crate::transform::resample::resample;
use crate::transform::{Framing, Stft, Window};
use crate::{Progress, Random};

pub(crate) const RATE: u32 = 44_100;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Way {
    /// Rounded to 16 bits, with triangular dither.
    Dithered,
    Resampled(u32),
    /// A transform codec that ends at this frequency, and quantises each band to this many dB under its level.
    Coded(f64, f32),
    /// A Butterworth high-pass filter of this corner and order (1 or 2), and then 16 bits.
    LowCut(f64, usize),
}

impl Way {
    /// What arrives of `signal`, which has [`RATE`], and its rate.
    pub(crate) fn send(self, signal: &[f32]) -> (Vec<f32>, u32) {
        let mut random = Random::new(9);
        let round = |sample: f64| ((sample * 32_768.0).round() / 32_768.0) as f32;
        let samples = match self {
            Self::Dithered => signal
                .iter()
                .map(|&sample| round(f64::from(sample) + (random.uniform() - random.uniform()) / 32_768.0))
                .collect(),
            Self::Resampled(rate) => {
                let converted =
                    resample(aview1(signal).insert_axis(ndarray::Axis(0)), RATE, rate, Progress::ignored());
                return (converted.unwrap().into_iter().collect(), rate);
            }
            Self::Coded(edge, decibels) => code(signal, edge, decibels),
            Self::LowCut(corner, order) => high_pass(signal, corner, order).map(round).collect(),
        };
        (samples, RATE)
    }
}

fn code(signal: &[f32], edge: f64, decibels: f32) -> Vec<f32> {
    let stft = Stft::new(Framing::new(Window::Hann, 512, 256));
    let mut spectrogram = stft.analyze(signal);
    for spectrum in spectrogram.rows_mut() {
        let (kept, cut) =
            spectrum.into_slice().unwrap().split_at_mut((edge / f64::from(RATE) * 512.0) as usize);
        cut.fill(0.0.into());
        for band in kept.chunks_mut(8) {
            let power = band.iter().map(|bin| bin.norm_sqr()).sum::<f32>() / band.len() as f32;
            // Half of the noise is lost in synthesis, as this transform is redundant.
            let step = (12.0 * power).sqrt() * 10f32.powf(-decibels / 20.0) + 1e-12;
            band.iter_mut().for_each(|bin| {
                (bin.re, bin.im) = ((bin.re / step).round() * step, (bin.im / step).round() * step)
            });
        }
    }
    stft.synthesize(&spectrogram, signal.len())
}

fn high_pass(signal: &[f32], corner: f64, order: usize) -> impl Iterator<Item = f64> {
    let k = (PI * corner / f64::from(RATE)).tan();
    let (above, below) = match order {
        1 => ([1.0, -1.0, 0.0], [1.0 + k, k - 1.0, 0.0]),
        _ => ([1.0, -2.0, 1.0], [1.0 + SQRT_2 * k + k * k, 2.0 * (k * k - 1.0), 1.0 - SQRT_2 * k + k * k]),
    };
    signal.iter().scan(([0.0; 2], [0.0; 2]), move |(inputs, outputs), &sample| {
        let sample = f64::from(sample);
        let output = (above[0] * sample + above[1] * inputs[0] + above[2] * inputs[1]
            - below[1] * outputs[0]
            - below[2] * outputs[1])
            / below[0];
        (*inputs, *outputs) = ([sample, inputs[0]], [output, outputs[0]]);
        Some(output)
    })
}

fn with_peak(samples: Vec<f64>, hiss: f32) -> Vec<f32> {
    let peak = samples.iter().fold(0.0, |peak: f64, sample| peak.max(sample.abs()));
    samples
        .iter()
        .zip(noise(samples.len(), 5))
        .map(|(sample, noise)| (0.5 * sample / peak) as f32 + hiss * noise)
        .collect()
}

/// Three seconds of overlapping notes over faint hiss.
pub(crate) fn music() -> Vec<f32> {
    let (mut samples, mut random) = (vec![0.0; 3 * RATE as usize], Random::new(1));
    for (index, pitch) in [147.0, 220.5, 277.7, 330.3, 196.4, 415.9, 247.1, 370.6].into_iter().enumerate() {
        for harmonic in (1..=8).map(f64::from) {
            let phase = TAU * random.uniform();
            for (age, sample) in
                samples[index.saturating_sub(2) * RATE as usize * 2 / 5..].iter_mut().enumerate()
            {
                let time = age as f64 / f64::from(RATE);
                *sample += (time / 0.03).min(1.0)
                    * (-0.3 * harmonic * time).exp()
                    * (TAU * pitch * harmonic * time + phase).sin()
                    / harmonic.powf(1.5);
            }
        }
    }
    with_peak(samples, 1e-4)
}

/// Three seconds of syllables, whose pitch and formant glide.
pub(crate) fn speech() -> Vec<f32> {
    let mut phase = 0.0;
    let sample = |place: usize| {
        let time = place as f64 / f64::from(RATE);
        let (pitch, formant) = (
            150.0 + 35.0 * (7.3 * time).sin() + 20.0 * (17.0 * time).sin(),
            700.0 + 300.0 * (11.0 * time).sin(),
        );
        phase += TAU * pitch / f64::from(RATE);
        let partial =
            |k: f64| (k * phase + k * k).sin() / k / (1.0 + ((k * pitch - formant) / 400.0).powi(2));
        (0.01 + (9.0 * time).sin().powi(4)) * (1..=20).map(f64::from).map(partial).sum::<f64>()
    };
    with_peak((0..3 * RATE as usize).map(sample).collect(), 1e-4)
}

/// A tune on a sawtooth (`step` 1) or a square wave (2).
pub(crate) fn lead(step: usize) -> Vec<f32> {
    let note = |pitch: usize| {
        (0..RATE as usize / 3).map(move |age| {
            let time = age as f64 / f64::from(RATE);
            let wave: f64 = (1..15_000 / pitch)
                .step_by(step)
                .map(|k| (TAU * (k * pitch) as f64 * time).sin() / k as f64)
                .sum();
            (time / 0.005).min((1.0 / 3.0 - time) / 0.02).min(1.0) * (-2.0 * time).exp() * wave
        })
    };
    with_peak([110, 262, 330, 196].into_iter().flat_map(note).collect(), 0.0)
}
