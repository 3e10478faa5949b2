//! A plausible sound for a gap that is too long to predict.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::Range;

use rustfft::num_complex::Complex64;

use crate::Random;
use crate::signal::samples_in;
use crate::transform::RealFft;

/// The spectrum of the sound before a gap, frozen, fading into that of the sound after it.
///
/// Each side is a loop of a few seconds with that side's magnitudes and level, and scrambled phases. Channels that
/// use one seed are scrambled alike, which keeps the stereo image.
pub struct Texture {
    sides: [Option<Vec<f32>>; 2],
    length: usize,
}

impl Texture {
    /// How many known samples are worth giving for each side.
    pub fn context(rate: u32) -> usize {
        samples_in(0.25, rate)
    }

    /// How much of each end of the gap to leave for prediction, which joins the texture to the recording.
    pub fn bridge(rate: u32) -> usize {
        super::longest_predictable(rate) / 4
    }

    /// For a gap of `length` samples between the known samples `before` and `after`. Either may be empty.
    pub fn new(before: &[f32], after: &[f32], length: usize, rate: u32, seed: u64) -> Self {
        let period = length.clamp(Self::context(rate), 8 * Self::context(rate));
        let period = period.max(before.len()).max(after.len()).max(64).next_power_of_two();
        let mut random = Random::new(seed);
        let sides =
            [before, after].map(|side| (side, random.bits())).map(|(side, seed)| freeze(side, period, seed));
        Self { sides, length }
    }

    /// The samples in `span`, counted from the gap's start.
    pub fn render(&self, span: Range<usize>) -> Vec<f32> {
        let at = |side: &[f32], place: usize| side[place % side.len()];
        span.map(|place| match &self.sides {
            [Some(before), Some(after)] => {
                let (rising, falling) = (FRAC_PI_2 * place as f64 / self.length as f64).sin_cos();
                falling as f32 * at(before, place) + rising as f32 * at(after, place)
            }
            [Some(side), None] | [None, Some(side)] => at(side, place),
            [None, None] => 0.0,
        })
        .collect()
    }
}

/// A loop of `period` samples with the spectrum of `source`, at an even level.
fn freeze(source: &[f32], period: usize, seed: u64) -> Option<Vec<f32>> {
    if source.is_empty() {
        return None;
    }
    let mean = source.iter().map(|&sample| f64::from(sample)).sum::<f64>() / source.len() as f64;
    let centred = || source.iter().map(|&sample| f64::from(sample) - mean);
    let power = centred().map(|sample| sample * sample).sum::<f64>() / source.len() as f64;
    let peak = centred().fold(0.0, |peak: f64, sample| peak.max(sample.abs()));

    let mut fft = RealFft::new(period);
    for (place, sample) in centred().enumerate() {
        fft.samples[place] = sample * (PI * (place as f64 + 0.5) / source.len() as f64).sin();
    }
    let spectrum = fft.forward();
    let mut random = Random::new(seed);
    spectrum.iter_mut().for_each(|bin| *bin *= Complex64::cis(TAU * random.uniform()));
    (spectrum[0], spectrum[period / 2]) = (Complex64::ZERO, Complex64::ZERO);
    let samples = fft.inverse();

    // Scrambled phases make a steady tone swell and fade. Dividing by the envelope steadies it again.
    let mut envelope: Vec<f64> = samples.iter().map(|sample| sample * sample).collect();
    let floor = 1e-3 * envelope.iter().sum::<f64>() / period as f64 + f64::MIN_POSITIVE;
    for _ in 0..2 {
        envelope = circular_mean(&envelope, (source.len() / 8).max(16));
    }
    let level = |(sample, envelope): (&f64, f64)| sample * (power / envelope.max(floor)).sqrt();
    let limit = 1.5 * peak;
    Some(samples.iter().zip(envelope).map(|pair| (mean + level(pair).clamp(-limit, limit)) as f32).collect())
}

/// The mean of the `width` values around each, with the ends joined.
fn circular_mean(values: &[f64], width: usize) -> Vec<f64> {
    let at = |place: usize| values[(place + values.len() - width / 2) % values.len()];
    let mut sum: f64 = (0..width).map(at).sum();
    (0..values.len())
        .map(|place| {
            let mean = sum / width as f64;
            sum += at(place + width) - at(place);
            mean
        })
        .collect()
}
