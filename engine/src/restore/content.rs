//! Telling a groove without music from other sound.

use crate::compute::{dot, log2, quantile, sum};
use crate::signal::samples_in;
use crate::simd::vectorized;
use crate::transform::Stft;

const FRAME_SECONDS: f64 = 0.05;
const BAND_HZ: [f64; 2] = [150.0, 3000.0];
/// A note's partials are still in their places after this long, and a voice's have moved.
const LAG_SECONDS: f64 = 0.13;
const LEAST_RANGE_DB: f32 = 12.0;
/// Noise has less than this.
const NOISE_PERSISTENCE: f32 = 0.12;
const GLANCE_SECONDS: f64 = 2.5;

/// What some seconds of sound are like.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Content {
    /// The correlation between the peaks of spectra that lie a syllable apart.
    pub(crate) persistence: f32,
    /// From the loud frames to the quiet ones.
    pub(crate) range_db: f32,
    /// Whether there is more power under the band of speech than in it.
    rumbles: bool,
}

impl Content {
    /// `None` for under a second.
    pub(crate) fn of(signal: &[f32], rate: u32) -> Option<Self> {
        let size = 1usize << (FRAME_SECONDS * f64::from(rate)).log2().round().max(5.0) as u32;
        let [low, high] =
            BAND_HZ.map(|hertz| ((hertz * size as f64 / f64::from(rate)) as usize).min(size / 2));
        if signal.len() < (rate as usize).max(8 * size) || high < low + 8 {
            return None;
        }
        let stft = Stft::hann(size);
        let mut fft = stft.fft();
        let mut rumble = 0.0;
        let describe = |frame| {
            let spectrum = stft.analyze_frame(signal, frame, &mut fft);
            rumble += spectrum[..low].iter().map(|bin| bin.norm_sqr()).sum::<f32>();
            let magnitudes: Vec<f32> = spectrum[low..high].iter().map(|bin| bin.norm_sqr().sqrt()).collect();
            (magnitudes.iter().map(|value| value * value).sum::<f32>(), peaks(&magnitudes))
        };
        let frames: Vec<_> = (3..stft.framing().count(signal.len()) - 3).step_by(2).map(describe).collect();
        let (mut sum, mut total) = (0.0, f32::MIN_POSITIVE);
        for (early, late) in
            frames.iter().zip(frames.iter().skip((samples_in(LAG_SECONDS, rate) + size / 4) / (size / 2)))
        {
            let weight = early.0.min(late.0).sqrt();
            (sum, total) = (sum + weight * dot(&early.1, &late.1), total + weight);
        }
        let mut powers: Vec<f32> = frames.iter().map(|frame| frame.0 + f32::MIN_POSITIVE).collect();
        let range_db = 10.0 * (quantile(&mut powers, 0.9).log10() - quantile(&mut powers, 0.15).log10());
        Some(Self {
            persistence: sum / total,
            range_db,
            rumbles: rumble > frames.iter().map(|frame| frame.0).sum(),
        })
    }
}

/// Whether `signal` is steady noise over rumble, as a groove without music is.
pub(crate) fn is_surface_noise(signal: &[f32], rate: u32) -> bool {
    let is_steady = |part: &[f32], leeway: f32| {
        Content::of(part, rate).filter(|content| {
            content.persistence < leeway * NOISE_PERSISTENCE
                && content.range_db <= leeway.sqrt() * LEAST_RANGE_DB
        })
    };
    // A glance at the middle rules most sound out.
    let spare = signal.len().saturating_sub(samples_in(GLANCE_SECONDS, rate)) / 2;
    is_steady(&signal[spare..signal.len() - spare], 2.0).is_some()
        && is_steady(signal, 1.0).is_some_and(|content| content.rumbles)
}

/// How far each bin stands over its neighbours, in logarithms, with no mean and unit length.
pub(super) fn peaks(magnitudes: &[f32]) -> Vec<f32> {
    const REACH: usize = 7;
    let (count, floor) =
        (magnitudes.len(), 1e-3 * magnitudes.iter().fold(1e-30f32, |top, &value| top.max(value)));
    let (mut logs, mut peaks) = (vec![0.0; count + 2 * REACH], vec![0.0; count]);
    vectorized(
        #[inline(always)]
        || {
            logs[REACH..]
                .iter_mut()
                .zip(magnitudes)
                .for_each(|(log, value)| *log = log2(value / floor + 1.0));
            for offset in 0..=2 * REACH {
                peaks.iter_mut().zip(&logs[offset..]).for_each(|(sum, log)| *sum += log);
            }
            for ((peak, log), bin) in peaks.iter_mut().zip(&logs[REACH..]).zip(0..count as i32) {
                let near = bin.min(REACH as i32) + (count as i32 - bin).min(REACH as i32 + 1);
                *peak = (log - *peak / near as f32).max(0.0);
            }
        },
    );
    let middle = sum(&peaks) / count as f32;
    peaks.iter_mut().for_each(|peak| *peak -= middle);
    let length = dot(&peaks, &peaks).sqrt() + 1e-6;
    peaks.iter_mut().for_each(|peak| *peak /= length);
    peaks
}
