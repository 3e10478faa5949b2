//! Finding clipped samples and their levels, one channel at a time.
//!
//! A [`Detector`] reads a channel in blocks, and leaves a [`Clipping`]: a few numbers for each stretch of
//! the recording, from which the bounds of any of its samples follow.

mod level;
mod plateaus;

use std::ops::RangeInclusive;

use self::level::Level;
use self::plateaus::Plateau;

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

/// Reads a channel from start to end, and finds its clipping.
#[derive(Debug)]
pub struct Detector {
    rate: u32,
    position: usize,
    plateaus: [Vec<Plateau>; 2],
}

impl Detector {
    /// For a channel of `rate` samples a second.
    pub fn new(rate: u32) -> Self {
        Self { rate, position: 0, plateaus: Default::default() }
    }

    /// Reads the next block, of finite samples. Blocks of 5 to 30 seconds work best.
    pub fn push(&mut self, samples: &[f32]) {
        let flipped: Vec<f32> = samples.iter().map(|sample| -sample).collect();
        let find = |side: &[f32]| plateaus::find(side, self.position, self.rate);
        let (positive, negative) = rayon::join(|| find(samples), || find(&flipped));
        self.plateaus[0].extend(positive);
        self.plateaus[1].extend(negative);
        self.position += samples.len();
    }

    /// What was found.
    pub fn finish(self) -> Clipping {
        Clipping { plateaus: self.plateaus }
    }
}

/// How one channel is clipped.
#[derive(Clone, Debug, Default)]
pub struct Clipping {
    /// For each of [`SIGNS`], in order of time.
    plateaus: [Vec<Plateau>; 2],
}

impl Clipping {
    /// Clipping at levels that are known: samples at or beyond them are clipped. `negative` is below zero.
    pub fn at(positive: Option<f32>, negative: Option<f32>) -> Self {
        let throughout = |value: f32| Plateau { samples: 0..usize::MAX, level: Level { value, spread: 0.0 } };
        Self {
            plateaus: [positive, negative.map(|level| -level)]
                .map(|level| level.map(throughout).into_iter().collect()),
        }
    }

    /// `None` if the channel is clean.
    pub fn kind(&self) -> Option<Kind> {
        let is_smeared = self.plateaus.iter().flatten().map(|plateau| plateau.level.spread > 0.0).max()?;
        Some(if is_smeared { Kind::Smeared } else { Kind::Flat })
    }

    /// The lowest and the highest level at which the positive side is clipped.
    pub fn positive_levels(&self) -> Option<RangeInclusive<f32>> {
        let values = self.plateaus[0].iter().map(|plateau| plateau.level.value);
        Some(values.clone().reduce(f32::min)?..=values.reduce(f32::max)?)
    }

    /// Likewise for the negative side.
    pub fn negative_levels(&self) -> Option<RangeInclusive<f32>> {
        let values = self.plateaus[1].iter().map(|plateau| -plateau.level.value);
        Some(values.clone().reduce(f32::min)?..=values.reduce(f32::max)?)
    }

    /// Turns samples into bounds. `lower` and `upper` both hold the channel from sample `start` on, and those
    /// that are not damaged stay as they are.
    pub fn loosen(&self, start: usize, lower: &mut [f32], upper: &mut [f32]) {
        let end = start + lower.len();
        for (plateaus, sign) in self.plateaus.iter().zip(SIGNS) {
            let (inner, outer) =
                if sign > 0.0 { (&mut *lower, &mut *upper) } else { (&mut *upper, &mut *lower) };
            let first = plateaus.partition_point(|plateau| plateau.samples.end <= start);
            for Plateau { samples, level } in
                plateaus[first..].iter().take_while(|plateau| plateau.samples.start < end)
            {
                let (within, threshold) =
                    (samples.start.max(start) - start..samples.end.min(end) - start, level.threshold());
                for (inner, outer) in inner[within.clone()].iter_mut().zip(&mut outer[within]) {
                    if *outer * sign >= threshold {
                        (*inner, *outer) =
                            (sign * ((*inner * sign).min(level.value) - level.spread), sign * f32::INFINITY);
                    }
                }
            }
        }
    }
}
