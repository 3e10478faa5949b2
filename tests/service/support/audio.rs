//! Synthesised audio, and its measure.

use std::f64::consts::TAU;
use std::io::Cursor;

use wavemend_engine::Random;

#[derive(Clone, Debug, PartialEq)]
pub struct Audio {
    pub rate: u32,
    pub channels: Vec<Vec<f32>>,
}

impl Audio {
    pub fn mono(rate: u32, samples: Vec<f32>) -> Self {
        Self { rate, channels: vec![samples] }
    }

    /// A float WAV file.
    pub fn wav(&self) -> Vec<u8> {
        let channels = self.channels.len() as u16;
        let format = hound::WavSpec {
            channels,
            sample_rate: self.rate,
            bits_per_sample: 32,
            sample_format: hound::SampleFormat::Float,
        };
        let mut bytes = Cursor::new(Vec::new());
        let mut writer = hound::WavWriter::new(&mut bytes, format).unwrap();
        for index in 0..self.channels[0].len() {
            self.channels.iter().for_each(|channel| writer.write_sample(channel[index]).unwrap());
        }
        writer.finalize().unwrap();
        bytes.into_inner()
    }

    /// Reads a float or integer WAV file, with a reader that the server does not use.
    pub fn from_wav(bytes: &[u8]) -> Self {
        let mut reader = hound::WavReader::new(bytes).unwrap();
        let format = reader.spec();
        let full_scale = 2f32.powi(i32::from(format.bits_per_sample) - 1);
        let samples: Vec<f32> = match format.sample_format {
            hound::SampleFormat::Float => reader.samples().map(Result::unwrap).collect(),
            hound::SampleFormat::Int => {
                reader.samples::<i32>().map(|sample| sample.unwrap() as f32 / full_scale).collect()
            }
        };
        let count = usize::from(format.channels);
        let channel = |first: usize| samples.iter().skip(first).step_by(count).copied().collect();
        Self { rate: format.sample_rate, channels: (0..count).map(channel).collect() }
    }

    /// The same audio with `change` made to every sample.
    pub fn map(&self, change: impl Fn(f32) -> f32) -> Self {
        let channel = |samples: &Vec<f32>| samples.iter().copied().map(&change).collect();
        Self { rate: self.rate, channels: self.channels.iter().map(channel).collect() }
    }
}

/// Steady notes at `pitches` in hertz, with four harmonics each. The peak is below 1.
pub fn chord(rate: u32, seconds: f64, pitches: &[f64]) -> Vec<f32> {
    let mut samples = vec![0.0; (seconds * f64::from(rate)).round() as usize];
    for (pitch, harmonic) in
        pitches.iter().flat_map(|pitch| [1.0, 2.0, 3.0, 4.0].map(|harmonic| (pitch, harmonic)))
    {
        let (step, level) =
            (TAU * pitch * harmonic / f64::from(rate), 0.47 / harmonic / pitches.len() as f64);
        for (index, sample) in samples.iter_mut().enumerate() {
            *sample += (level * (step * index as f64 + pitch + harmonic).sin()) as f32;
        }
    }
    samples
}

/// White noise with the standard deviation `level`.
pub fn noise(length: usize, level: f32, seed: u64) -> Vec<f32> {
    let mut random = Random::new(seed);
    (0..length).map(|_| random.normal() as f32 * level).collect()
}

/// The signal-to-error ratio in dB.
pub fn snr(reference: &[f32], estimate: &[f32]) -> f64 {
    assert_eq!(reference.len(), estimate.len());
    let signal: f64 = reference.iter().map(|&sample| f64::from(sample).powi(2)).sum();
    let error: f64 = reference.iter().zip(estimate).map(|(&a, &b)| f64::from(a - b).powi(2)).sum();
    10.0 * (signal / (error + 1e-300)).log10()
}

/// A clipped WAV file that takes moments to repair. Each `pitch` gives another.
pub fn short_take(pitch: f64) -> Vec<u8> {
    Audio::mono(8000, chord(8000, 0.25, &[pitch])).map(|sample| sample.clamp(-0.4, 0.4)).wav()
}

/// A heavily clipped WAV file, for jobs that must still be running when something happens to them.
pub fn long_take(seconds: usize) -> Vec<u8> {
    let second = Audio::mono(44_100, chord(44_100, 1.0, &[110.0, 165.0]))
        .map(|sample| sample.clamp(-0.15, 0.15))
        .wav();
    // Repeating bytes is far quicker than writing samples in a debug build.
    let (header, samples) = second.split_at(second.len() - 4 * 44_100);
    let mut wav = [header, &samples.repeat(seconds)].concat();
    for size_at in [4, header.len() - 4] {
        let size = (wav.len() - size_at - 4) as u32;
        wav[size_at..size_at + 4].copy_from_slice(&size.to_le_bytes());
    }
    wav
}
