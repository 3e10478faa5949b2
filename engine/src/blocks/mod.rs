//! Long recordings in overlapping blocks, so that memory does not grow with length.
//!
//! ```text
//! block 0   |-------- body --------|- margin -|
//! block 1               |- margin -|-------- body --------|- margin -|
//! result    0 0 0 0 0 0 0 0 0 0 < fade > 1 1 1 1 1 1 1 1
//! ```
//!
//! The fade takes the middle half of the overlap, so a block's unreliable edges are never heard.

mod journal;
mod pass;
mod store;

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

#[doc(hidden)]
pub use self::journal::Journal;
pub use self::pass::{Block, Pass, Sinks};
pub use self::store::Store;
use crate::Shape;

/// The body of a block, where an algorithm has no wish of its own.
const USUAL_SECONDS: usize = 20;
/// The most samples in a body, over all channels.
pub(crate) const MOST_SAMPLES: usize = 1 << 22;

/// How a recording is cut into blocks.
#[derive(Clone, Copy, Debug)]
pub struct Blocks {
    length: usize,
    count: usize,
    margin: usize,
}

impl Blocks {
    /// Equal bodies of at most `body` samples, each with `margin` samples of context on both sides.
    /// Bodies grow if they would be shorter than a margin.
    pub fn new(length: usize, body: usize, margin: usize) -> Self {
        Self { length, count: length.div_ceil(body.max(2 * margin).max(1)).max(1), margin }
    }

    /// Blocks with `margin` samples of context, small enough for any number of channels.
    pub fn usual(shape: Shape, margin: usize) -> Self {
        Self::new(
            shape.length,
            (USUAL_SECONDS * shape.rate as usize).min(MOST_SAMPLES / shape.channels),
            margin,
        )
    }

    /// The samples in the longest extent, give or take one.
    pub(crate) fn longest(&self) -> usize {
        self.extent(self.count / 2).len()
    }

    /// The bytes that the longest extent takes in that many `channels`.
    pub fn bytes(&self, channels: usize) -> f64 {
        (self.longest() * channels * size_of::<f32>()) as f64
    }

    /// How many blocks are in memory at once, in a pass that takes them in pairs.
    pub(crate) fn in_flight(&self) -> f64 {
        pass::blocks_at_once().min(self.count) as f64
    }

    /// The number of blocks, at least one.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The samples that block `index` answers for. Bodies tile the recording.
    pub fn body(&self, index: usize) -> Range<usize> {
        let boundary = |index: usize| (self.length as u128 * index as u128 / self.count as u128) as usize;
        boundary(index)..boundary(index + 1)
    }

    /// The block in whose body `sample` lies, or the last.
    pub(crate) fn index_of(&self, sample: usize) -> usize {
        let index = ((sample as u128 + 1) * self.count as u128 - 1) / self.length.max(1) as u128;
        (index as usize).min(self.count - 1)
    }

    /// The samples that block `index` works on: its body and margins.
    pub fn extent(&self, index: usize) -> Range<usize> {
        let body = self.body(index);
        body.start.saturating_sub(self.margin)..(body.end + self.margin).min(self.length)
    }

    /// Something to put the results of these blocks together.
    pub fn joiner(&self) -> Joiner {
        let length = if self.count > 1 { self.margin / 2 * 2 } else { 0 };
        let step = std::f32::consts::FRAC_PI_2 / length as f32;
        let fade = (0..length).map(|index| ((index as f32 + 0.5) * step).sin().powi(2)).collect();
        Joiner { blocks: *self, next: 0, fade, tail: Array2::zeros((0, 0)) }
    }
}

/// Cross-fades the results of consecutive blocks. A sample on which both agree stays exactly as it is.
#[derive(Debug)]
pub struct Joiner {
    blocks: Blocks,
    next: usize,
    /// How much the later block counts, at each sample of the tail.
    fade: Vec<f32>,
    tail: Array2<f32>,
}

impl Joiner {
    /// Takes the next block's result, over its whole extent, and returns the samples that are now final.
    pub fn push(&mut self, result: ArrayView2<'_, f32>) -> Array2<f32> {
        let (body, extent) = (self.blocks.body(self.next), self.blocks.extent(self.next));
        assert_eq!(result.ncols(), extent.len(), "a result covers its block's extent");
        self.next += 1;
        let half_fade = self.fade.len() / 2;
        let fade_out = if self.next == self.blocks.count { 0 } else { half_fade };
        let start = body.start.saturating_sub(half_fade) - extent.start;
        let end = body.end - fade_out - extent.start;

        let mut finished = columns_of(result, start..end);
        for (mut channel, earlier) in finished.rows_mut().into_iter().zip(self.tail.rows()) {
            for ((sample, &earlier), weight) in channel.iter_mut().zip(earlier).zip(&self.fade) {
                if *sample != earlier {
                    *sample = earlier + (*sample - earlier) * weight;
                }
            }
        }
        self.tail = columns_of(result, end..end + 2 * fade_out);
        finished
    }
}

/// A copy by whole rows, where `to_owned` would take each sample alone.
fn columns_of(samples: ArrayView2<'_, f32>, span: Range<usize>) -> Array2<f32> {
    let mut copy = Array2::zeros((samples.nrows(), span.len()));
    copy.assign(&samples.slice(s![.., span]));
    copy
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    fn joined(blocks: Blocks, sample: impl Fn(usize, usize) -> f32) -> Vec<f32> {
        let mut joiner = blocks.joiner();
        let result = |block: usize| {
            let extent = blocks.extent(block);
            Array2::from_shape_fn((1, extent.len()), |(_, index)| sample(block, extent.start + index))
        };
        (0..blocks.count()).flat_map(|block| joiner.push(result(block).view())).collect()
    }

    #[test]
    fn unchanged_blocks_join_to_the_recording() {
        let mut random = Random::new(2);
        for _ in 0..500 {
            let length = random.below(300);
            let blocks = Blocks::new(length, random.below(80), random.below(40));
            let expected: Vec<_> = (0..length).map(|index| index as f32 * 0.1).collect();
            assert_eq!(joined(blocks, |_, index| index as f32 * 0.1), expected, "{blocks:?}");
            assert!((0..length).all(|sample| blocks.body(blocks.index_of(sample)).contains(&sample)));
        }
    }

    #[test]
    fn blocks_that_disagree_join_without_a_step() {
        let samples = joined(Blocks::new(3000, 1000, 200), |block, _| block as f32);
        assert!(samples.windows(2).all(|pair| (0.0..0.01).contains(&(pair[1] - pair[0]))));
        assert_eq!(samples[2999], 2.0);
    }
}
