//! Enough of a mixture to tell a wrong one from one that was only rounded, scaled or lossily coded.
//!
//! Each entry adds up every 32nd sample with random signs. Such sums keep distances on average, so their
//! error measures the mixture's.

use ndarray::ArrayView2;

use crate::simd::vectorized;
use crate::{Error, Random, Result};

pub(crate) const ENTRIES: usize = 32;
/// A mixture with a larger share of noise is another mixture (8 dB).
const MOST_NOISE: f64 = 0.16;
/// Entries below this, for each root of a sample, are silence: 16-bit dither stays under it.
const SILENCE: f64 = 1e-4;

/// The sums, while they are being taken.
#[derive(Default)]
pub(crate) struct Sums {
    entries: [f64; ENTRIES],
    count: usize,
}

/// The sums as a stream holds them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Digest {
    pub(crate) step: f32,
    pub(crate) entries: [i8; ENTRIES],
}

/// How a mixture compares with the sum of the sources that were encoded.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Likeness {
    /// What the sum was multiplied by.
    pub gain: f64,
    /// The power of what else differs, as a share of the mixture's; 0 if too small to measure.
    pub noise: f64,
}

impl Default for Likeness {
    /// The very same mixture.
    fn default() -> Self {
        Self { gain: 1.0, noise: 0.0 }
    }
}

impl Sums {
    /// Adds `samples`, which begin at `start`. Adding each source gives the sums of the mixture.
    pub(crate) fn add(&mut self, samples: ArrayView2<'_, f32>, start: usize) {
        self.count += samples.len();
        for (channel, samples) in samples.as_standard_layout().rows().into_iter().enumerate() {
            let samples = samples.to_slice().expect("rows are contiguous");
            vectorized(
                #[inline(always)]
                || self.add_channel(channel, samples, start),
            );
        }
    }

    #[inline(always)]
    fn add_channel(&mut self, channel: usize, mut rest: &[f32], mut position: usize) {
        while let Some(row) =
            rest.split_off(..rest.len().min(ENTRIES - position % ENTRIES)).filter(|row| !row.is_empty())
        {
            let first = position % ENTRIES;
            let signs = (Random::new(((position / ENTRIES) << 8 | channel) as u64).bits() >> first) as u32;
            for ((sum, sample), index) in self.entries[first..].iter_mut().zip(row).zip(0u32..) {
                *sum += f64::from(f32::from_bits(sample.to_bits() ^ (signs >> index) << 31));
            }
            position += row.len();
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.entries.iter_mut().zip(other.entries).for_each(|(sum, other)| *sum += other);
    }

    pub(crate) fn digest(&self) -> Digest {
        let peak = self.entries.iter().fold(0.0, |peak, sum| sum.abs().max(peak));
        let step = ((peak / 127.0) as f32).min(f32::MAX);
        Digest { step, entries: self.entries.map(|sum| (sum / f64::from(step)).round() as i8) }
    }

    /// Refuses a mixture that is not the one of `digest`.
    pub(crate) fn compare(&self, digest: &Digest) -> Result<Likeness> {
        let step = f64::from(digest.step);
        let expected = digest.entries.map(|entry| f64::from(entry) * step);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let (own, shared, other) =
            (dot(&self.entries, &self.entries), dot(&self.entries, &expected), dot(&expected, &expected));
        // Rounding leaves a twelfth of a squared step on average, and never more than a quarter.
        let rounding = ENTRIES as f64 * step * step / 12.0;
        if own - 2.0 * shared + other <= 3.0 * rounding {
            return Ok(Likeness::default());
        }
        let gain = shared / other;
        let noise = ((own - gain * shared - gain * gain * rounding) / own).max(0.0);
        if gain != 0.0 && gain.is_finite() && noise <= MOST_NOISE {
            let is_scaled = (gain - 1.0).powi(2) > 9.0 * (noise + rounding / other) / ENTRIES as f64;
            return Ok(Likeness { gain: if is_scaled { gain } else { 1.0 }, noise });
        }
        if own.max(other) <= SILENCE * SILENCE * self.count as f64 && other < 0.01 * own {
            return Ok(Likeness { gain: 1.0, noise: MOST_NOISE });
        }
        Err(Error::Invalid(
            "this is not the mixture that the stream was made for: it must be the plain sum of the encoded \
             sources, neither shifted in time nor processed"
                .into(),
        ))
    }
}
