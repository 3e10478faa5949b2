//! Finding clipped samples and their levels, one channel at a time.
//!
//! A [`Detector`] reads a channel in blocks, and leaves a [`Clipping`]: a few numbers for each stretch of
//! the recording, from which the bounds of any of its samples follow.

mod detector;
mod features;
mod level;
mod plateaus;
mod prediction;
mod proposal;
pub(crate) mod recording;
mod saturation;
mod shoulder;
#[cfg(test)]
pub(super) mod tests;
mod wrapping;

use std::ops::{Range, RangeInclusive};

pub use self::detector::Detector;
use self::level::Level;
use self::plateaus::Plateau;
pub(crate) use self::recording::Detection;
pub(crate) use self::recording::blocks;
pub(super) use self::recording::{measure_clipping, measure_saturation};
use self::saturation::Curve;
use super::event::Thresholds;

/// The signs of the two sides, in the order in which they are kept.
const SIGNS: [f32; 2] = [1.0, -1.0];

/// What has happened to the peaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// They are cut off, and the samples that are left are exactly equal.
    Flat,
    /// They were cut off, and dither, resampling, filtering or lossy coding has blurred the cut.
    Smeared,
    /// A curve has squashed them.
    Soft,
    /// They have overflowed, and come back from the other side.
    Wrapped,
}

/// How one channel is clipped.
#[derive(Clone, Debug, Default)]
pub struct Clipping {
    /// For each of [`SIGNS`], in order of time.
    plateaus: [Vec<Plateau>; 2],
    curve: Option<Curve>,
    /// The width of the range in which the samples have wrapped.
    period: Option<f32>,
    /// Those that are at least suspected, in order.
    stretches: Vec<Stretch>,
}

/// A block, or a whole channel, that may be clipped.
#[derive(Clone, Debug)]
struct Stretch {
    samples: Range<usize>,
    /// The level from which its samples would count as clipped.
    threshold: f32,
    confidence: f32,
}

impl Clipping {
    /// Clipping at levels that are known: samples at or beyond them are clipped. `negative` is below zero.
    pub fn at(positive: Option<f32>, negative: Option<f32>) -> Self {
        let throughout = |value: f32| Plateau { samples: 0..usize::MAX, level: Level { value, spread: 0.0 } };
        let plateaus =
            [positive, negative.map(|level| -level)].map(|level| Vec::from_iter(level.map(throughout)));
        Self { plateaus, ..Self::default() }
    }

    /// `None` if the channel is clean.
    pub fn kind(&self) -> Option<Kind> {
        if self.period.is_some() {
            return Some(Kind::Wrapped);
        }
        if self.curve.is_some() {
            return Some(Kind::Soft);
        }
        let is_smeared = self.plateaus.iter().flatten().map(|plateau| plateau.level.spread > 0.0).max()?;
        Some(if is_smeared { Kind::Smeared } else { Kind::Flat })
    }

    /// The lowest and the highest level at which the positive side is clipped.
    pub fn positive_levels(&self) -> Option<RangeInclusive<f32>> {
        self.levels(0)
    }

    /// Likewise for the negative side.
    pub fn negative_levels(&self) -> Option<RangeInclusive<f32>> {
        self.levels(1)
    }

    fn levels(&self, side: usize) -> Option<RangeInclusive<f32>> {
        let throughout =
            self.period.map(|period| period / 2.0).or(self.curve.as_ref().map(|curve| curve.top));
        let cuts =
            self.plateaus[side].iter().map(|plateau| plateau.level.value).filter(|_| throughout.is_none());
        let values = cuts.chain(throughout).map(|value| value * SIGNS[side]);
        Some(values.clone().reduce(f32::min)?..=values.reduce(f32::max)?)
    }

    /// The confidence that the clipped sample at `place` is damage.
    fn confidence(&self, place: usize) -> f32 {
        let next = self.stretches.get(self.stretches.partition_point(|stretch| stretch.samples.end <= place));
        let own = next.filter(|stretch| stretch.samples.contains(&place)).map(|stretch| stretch.confidence);
        // Its level was given, or is proven by wrapping, or is one that is sure in another block.
        let borrowed =
            || self.stretches.iter().map(|stretch| stretch.confidence).reduce(f32::max).unwrap_or(1.0);
        own.filter(|&own| Thresholds::DEFAULT.acts_on(own)).unwrap_or_else(borrowed)
    }

    /// Turns samples into bounds. `lower` and `upper` both hold the channel from sample `start` on, and those
    /// that are not damaged stay as they are.
    pub(crate) fn loosen(&self, start: usize, lower: &mut [f32], upper: &mut [f32]) {
        if let Some(period) = self.period {
            wrapping::unwrap(lower, period);
            upper.copy_from_slice(lower);
        }
        let end = start + lower.len();
        for (plateaus, sign) in self.plateaus.iter().zip(SIGNS) {
            let (inner, outer) =
                if sign > 0.0 { (&mut *lower, &mut *upper) } else { (&mut *upper, &mut *lower) };
            for Plateau { samples, level } in plateaus::within(plateaus, start..end) {
                let part = samples.start.max(start) - start..samples.end.min(end) - start;
                level.loosen(sign, &mut inner[part.clone()], &mut outer[part]);
            }
        }
        if let Some(curve) = &self.curve {
            for (lower, upper) in lower.iter_mut().zip(upper) {
                let beyond = (*upper <= -curve.limit, *lower >= curve.limit);
                *lower = if beyond.0 || lower.is_infinite() { f32::NEG_INFINITY } else { curve.undo(*lower) };
                *upper = if beyond.1 || upper.is_infinite() { f32::INFINITY } else { curve.undo(*upper) };
            }
        }
    }
}
