//! What is known of each sample.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, Zip, s};

use crate::ntf::Sample;
use crate::restore::clipping::Clipping;
use crate::{parallel, spans};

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
        let copy = || audio.as_standard_layout().into_owned();
        let (lower, upper) = parallel::join(copy, copy);
        Self { lower, upper }
    }

    /// What is known of `audio`, a recording from sample `start` on, given the `clipping` of each channel.
    pub fn clipped(audio: ArrayView2<'_, f32>, start: usize, clipping: &[Clipping]) -> Self {
        let mut bounds = Self::exact(audio);
        let channels = bounds.lower.axis_iter_mut(Axis(0)).zip(bounds.upper.axis_iter_mut(Axis(0)));
        parallel::for_each(channels.zip(clipping), |((lower, upper), clipping)| {
            let (lower, upper) = lower.into_slice().zip(upper.into_slice()).expect("rows are contiguous");
            clipping.loosen(start, lower, upper);
        });
        bounds
    }

    /// For each channel: the number of samples that these bounds do not leave as they are in `audio`, and
    /// their runs, joined where at most `gap` apart.
    pub fn damage(&self, audio: ArrayView2<'_, f32>, gap: usize) -> Vec<(usize, Vec<Range<usize>>)> {
        let of_channel = |channel: usize| {
            let changed = Zip::from(self.lower.row(channel))
                .and(self.upper.row(channel))
                .and(audio.row(channel))
                .map_collect(|lower, upper, sample| (lower != sample) | (upper != sample));
            let runs = spans::runs(changed.into_raw_vec_and_offset().0);
            (runs.iter().map(Range::len).sum(), spans::merge(runs, gap))
        };
        parallel::map(0..audio.nrows(), of_channel)
    }

    /// Marks `samples` of `channel` as missing.
    pub fn release(&mut self, channel: usize, samples: Range<usize>) {
        self.lower.slice_mut(s![channel, samples.clone()]).fill(f32::NEG_INFINITY);
        self.upper.slice_mut(s![channel, samples]).fill(f32::INFINITY);
    }

    /// What [`crate::ntf`] makes of each of the [`Bounds::observed`] samples.
    pub fn states(&self) -> Array2<Sample> {
        Zip::from(&self.lower).and(&self.upper).map_collect(|lower, upper| {
            match (lower.is_finite(), upper.is_finite()) {
                (true, true) => Sample::Known,
                (true, false) => Sample::AtLeast,
                (false, true) => Sample::AtMost,
                (false, false) => Sample::Missing,
            }
        })
    }

    /// The samples nearest to zero that fit: the recording as it is, with silence where it is missing.
    pub fn observed(&self) -> Array2<f32> {
        Zip::from(&self.lower).and(&self.upper).par_map_collect(|&lower, &upper| nearest_zero(lower, upper))
    }
}

/// Keeps the sign of a known zero, which `clamp` would not.
#[inline]
pub(super) fn nearest_zero(lower: f32, upper: f32) -> f32 {
    if lower >= 0.0 { lower } else { upper.min(0.0) }
}
