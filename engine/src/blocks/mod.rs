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
mod meter;
mod pass;
mod pipeline;
mod step;
mod store;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use ndarray::{Array2, s};

pub use self::journal::Journal;
pub use self::pass::{Block, Pass, Sinks};
pub use self::pipeline::{Change, Review, run_steps};
pub use self::step::Step;
pub use self::store::Store;
use crate::{Result, Shape};

/// The body of a block, where an algorithm has no wish of its own.
const USUAL_SECONDS: usize = 20;
/// The most samples in a body, over all channels.
pub(crate) const MOST_SAMPLES: usize = 1 << 22;

static MEMORY_BUDGET: AtomicU64 = AtomicU64::new(2 << 30);

/// Sets the bytes that the blocks of one pass may take together, by default 2 GiB. No result depends on it.
pub fn set_memory_budget(bytes: u64) {
    MEMORY_BUDGET.store(bytes, Ordering::Relaxed);
}

/// What a [`Step`] may keep of a recording of this `shape` while other steps work.
pub fn idle_memory(shape: Shape) -> f64 {
    let blocks = Blocks::usual(shape, 3 * shape.rate as usize);
    pipeline::LEAST_HELD.min(blocks.count - 1) as f64 * blocks.bytes(shape.channels)
}

/// How a recording is cut into blocks.
#[derive(Clone, Copy, Debug)]
pub struct Blocks {
    /// Where the first one starts.
    origin: usize,
    length: usize,
    count: usize,
    margin: usize,
    /// What the work on one of them takes.
    working_bytes: f64,
}

impl Blocks {
    /// Equal bodies of at most `body` samples, each with `margin` samples of context on both sides.
    /// Bodies grow if they would be shorter than a margin.
    pub fn new(length: usize, body: usize, margin: usize) -> Self {
        let count = length.div_ceil(body.max(2 * margin).max(1)).max(1);
        Self { origin: 0, length, count, margin, working_bytes: 0.0 }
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

    /// Says how much memory the work on one block takes, its samples included, so that no more run at once than fit.
    pub fn taking(self, working_bytes: f64) -> Self {
        Self { working_bytes, ..self }
    }

    /// The same, with a margin of at least so many samples.
    pub(crate) fn with_margin(self, least: usize) -> Self {
        let body = self.length.div_ceil(self.count);
        Self::new(self.length, body, self.margin.max(least)).taking(self.working_bytes)
    }

    /// How many such blocks the present pool and the memory budget allow to be worked on at once.
    fn at_once(&self) -> usize {
        let fitting = MEMORY_BUDGET.load(Ordering::Relaxed) as f64 / self.working_bytes.max(1.0);
        rayon::current_num_threads().min(fitting as usize).max(1)
    }

    /// What the blocks that are being worked on take together, as told to [`Blocks::taking`].
    pub fn working_memory(&self) -> f64 {
        self.at_once().min(self.count) as f64 * self.working_bytes
    }

    /// What the finished blocks of a [`Step`] in that many `channels` take, until they are written back.
    pub fn waiting_memory(&self, channels: usize) -> f64 {
        (self.at_once() + 1).min(self.count - 1) as f64 * self.bytes(channels)
    }

    /// The number of blocks, at least one.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The samples that block `index` answers for. Bodies tile the recording.
    pub fn body(&self, index: usize) -> Range<usize> {
        let boundary = |index: usize| (self.length as u128 * index as u128 / self.count as u128) as usize;
        self.origin + boundary(index)..self.origin + boundary(index + 1)
    }

    /// The block in whose body `sample` lies, or the last.
    pub(crate) fn index_of(&self, sample: usize) -> usize {
        let index =
            (((sample - self.origin) as u128 + 1) * self.count as u128 - 1) / self.length.max(1) as u128;
        (index as usize).min(self.count - 1)
    }

    /// The samples that block `index` works on: its body and margins.
    pub fn extent(&self, index: usize) -> Range<usize> {
        let body = self.body(index);
        let start = body.start.saturating_sub(self.margin).max(self.origin);
        start..(body.end + self.margin).min(self.origin + self.length)
    }

    /// The samples that are final once block `index` is joined to those before it: from one fade's start to the next.
    fn settled(&self, index: usize) -> Range<usize> {
        let body = self.body(index);
        let fade_in = if index == 0 { 0 } else { self.margin / 2 };
        let fade_out = if index + 1 == self.count { 0 } else { self.margin / 2 };
        body.start - fade_in..body.end - fade_out
    }

    /// For each block, whether `is_wanted(body, extent)`.
    fn choose(&self, is_wanted: impl Fn(Range<usize>, Range<usize>) -> Result<bool>) -> Result<Vec<bool>> {
        (0..self.count).map(|index| is_wanted(self.body(index), self.extent(index))).collect()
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
    /// Takes the next block's result, over its whole extent, and returns the samples that are now final. They are not
    /// copied, so their rows need not follow each other in memory.
    pub fn push(&mut self, result: Array2<f32>) -> Array2<f32> {
        let extent = self.blocks.extent(self.next);
        assert_eq!(result.ncols(), extent.len(), "a result covers its block's extent");
        let settled = self.blocks.settled(self.next);
        let start = settled.start - extent.start;
        let end = settled.end - extent.start;
        let overlap = 2 * (self.blocks.body(self.next).end - settled.end);
        self.next += 1;

        let tail = result.slice(s![.., end..end + overlap]).to_owned();
        let mut finished = result.slice_move(s![.., start..end]);
        for (mut channel, earlier) in finished.rows_mut().into_iter().zip(self.tail.rows()) {
            for ((sample, &earlier), weight) in channel.iter_mut().zip(earlier).zip(&self.fade) {
                if *sample != earlier {
                    *sample = earlier + (*sample - earlier) * weight;
                }
            }
        }
        self.tail = tail;
        finished
    }

    /// Passes over a block that agrees with both of its neighbours.
    fn skip(&mut self) {
        self.next += 1;
        self.tail = Array2::zeros((0, 0));
    }
}
