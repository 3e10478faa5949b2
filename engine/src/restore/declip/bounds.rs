//! What is known of each sample.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use crate::restore::clipping::Clipping;
use crate::spans;

/// The interval in which each sample lies, channels × samples.
///
/// A known sample has equal bounds, a clipped one is unbounded on one side, and a missing one on both.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bounds {
    /// The least that each sample can be.
    pub lower: Array2<f32>,
    /// The most that each sample can be.
    pub upper: Array2<f32>,
}

impl Bounds {
    /// Every sample is known.
    pub fn exact(audio: ArrayView2<'_, f32>) -> Self {
        let audio = audio.as_standard_layout().into_owned();
        Self { lower: audio.clone(), upper: audio }
    }

    /// What is known of `audio`, a recording from sample `start` on, given the `clipping` of each channel.
    pub fn clipped(audio: ArrayView2<'_, f32>, start: usize, clipping: &[Clipping]) -> Self {
        let mut bounds = Self::exact(audio);
        for ((lower, upper), clipping) in
            bounds.lower.rows_mut().into_iter().zip(bounds.upper.rows_mut()).zip(clipping)
        {
            let (lower, upper) = lower.into_slice().zip(upper.into_slice()).expect("rows are contiguous");
            clipping.loosen(start, lower, upper);
        }
        bounds
    }

    /// The number of samples of `channel` that are not known, and their runs, joined where at most `gap` apart.
    pub fn unknown(&self, channel: usize, gap: usize) -> (usize, Vec<Range<usize>>) {
        let runs =
            spans::runs(self.lower.row(channel).iter().zip(self.upper.row(channel)).map(|(a, b)| a != b));
        (runs.iter().map(Range::len).sum(), spans::merge(runs, gap))
    }

    /// Marks `samples` of `channel` as missing.
    pub fn release(&mut self, channel: usize, samples: Range<usize>) {
        self.lower.slice_mut(s![channel, samples.clone()]).fill(f32::NEG_INFINITY);
        self.upper.slice_mut(s![channel, samples]).fill(f32::INFINITY);
    }

    /// The samples nearest to zero that fit: the recording as it is, with silence where it is missing.
    pub fn observed(&self) -> Array2<f32> {
        ndarray::Zip::from(&self.lower)
            .and(&self.upper)
            .map_collect(|&lower, &upper| nearest_zero(lower, upper))
    }
}

/// Keeps the sign of a known zero, which `clamp` would not.
#[inline]
pub(super) fn nearest_zero(lower: f32, upper: f32) -> f32 {
    if lower >= 0.0 { lower } else { upper.min(0.0) }
}
