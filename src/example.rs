//! A small clipped recording to try the service on, synthesised so that no audio has to be shipped.

use std::f64::consts::TAU;
use std::io::Cursor;
use std::sync::LazyLock;

const RATE: u32 = 44_100;
const SECONDS: usize = 4;
/// The recording is this many times too loud for its format.
const OVERDRIVE: f64 = 2.8;

/// (start in seconds, MIDI note, loudness): two broken chords on a plucked string.
const NOTES: [(f64, i32, f64); 11] = [
    (0.05, 45, 1.0),
    (0.30, 57, 0.6),
    (0.55, 60, 0.6),
    (0.80, 64, 0.7),
    (1.05, 71, 0.5),
    (1.30, 69, 0.7),
    (1.80, 41, 1.0),
    (2.05, 53, 0.6),
    (2.30, 60, 0.6),
    (2.55, 67, 0.7),
    (2.80, 69, 0.7),
];

/// A 16-bit WAV file whose peaks are cut off at full scale.
pub(crate) fn clipped_wav() -> &'static [u8] {
    static WAV: LazyLock<Vec<u8>> =
        LazyLock::new(|| encode(&melody()).expect("writing to memory cannot fail"));
    &WAV
}

fn melody() -> Vec<f64> {
    let mut samples = vec![0.0; SECONDS * RATE as usize];
    for (start, note, loudness) in NOTES {
        let pitch = 440.0 * 2f64.powf(f64::from(note - 69) / 12.0);
        for harmonic in (1..=10).map(f64::from) {
            // A damped oscillator. Higher partials are weaker, slightly sharp, and die sooner.
            let step = TAU * pitch * harmonic * (1.0 + 1e-4 * harmonic * harmonic) / f64::from(RATE);
            let damping = (-(1.2 + 0.5 * harmonic) / f64::from(RATE)).exp();
            let (feedback, square) = (2.0 * damping * step.cos(), damping * damping);
            let (mut previous, mut present) = (0.0, loudness * harmonic.powf(-1.4) * step.sin());
            for sample in &mut samples[(start * f64::from(RATE)) as usize..] {
                *sample += present;
                (previous, present) = (present, feedback * present - square * previous);
            }
        }
    }
    let fade = RATE as usize / 2;
    samples
        .iter_mut()
        .rev()
        .take(fade)
        .enumerate()
        .for_each(|(left, sample)| *sample *= left as f64 / fade as f64);
    samples
}

fn encode(samples: &[f64]) -> hound::Result<Vec<u8>> {
    let peak = samples.iter().fold(0.0, |peak: f64, sample| peak.max(sample.abs()));
    let format = hound::WavSpec {
        channels: 1,
        sample_rate: RATE,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, format)?;
    for sample in samples {
        // The cast saturates, just as an overdriven converter does.
        writer.write_sample((sample / peak * OVERDRIVE * 32768.0).round() as i16)?;
    }
    writer.finalize()?;
    Ok(bytes.into_inner())
}
