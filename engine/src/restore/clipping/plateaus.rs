//! Following the clipping level of one side of a channel through time.
//!
//! A block is first searched as a whole, then in ever shorter windows wherever no level explains the peaks.
//! A level that is found in a window holds on both sides of it until the signal passes that level.

use std::ops::Range;

use super::level::{self, Level, Proof};

/// Levels change on a grid of this many samples.
const CELL: usize = 32;
/// Samples from this many spreads under a smeared level count as clipped.
const SPREADS: f32 = 3.0;
/// Windows with peaks under this share of the block's are not searched: rounding makes quiet peaks flat.
const QUIETEST: f32 = 0.05;
/// Window lengths in seconds. Short ones need more proof, as there are many of them, and as a clean note
/// can have flat peaks for a while.
const SEARCHES: [(f32, Proof); 4] = [
    (f32::INFINITY, Proof { contrast: 8.0, runs: 2 }),
    (1.0, Proof { contrast: 16.0, runs: 4 }),
    (0.2, Proof { contrast: 30.0, runs: 4 }),
    (0.04, Proof { contrast: 30.0, runs: 4 }),
];

/// A stretch in which one side is clipped at one level.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plateau {
    pub(super) samples: Range<usize>,
    pub(super) level: Level,
}

impl Level {
    /// Samples from here up count as clipped.
    pub(super) fn threshold(self) -> f32 {
        (self.value - SPREADS * self.spread).max(0.5 * self.value)
    }

    /// A sample above this was not held down by this level.
    pub(super) fn ceiling(self) -> f32 {
        self.value + SPREADS * self.spread
    }
}

/// The stretches in which the positive side of `samples` is clipped, in order, counted from `offset`.
pub(super) fn find(samples: &[f32], offset: usize, rate: u32) -> Vec<Plateau> {
    let peaks: Vec<f32> = samples.chunks(CELL).map(level::highest).collect();
    let quietest = QUIETEST * level::highest(&peaks);
    let mut levels: Vec<Option<Level>> = vec![None; peaks.len()];
    for (seconds, proof) in SEARCHES {
        let length = ((seconds * rate as f32) as usize / CELL).max(4);
        for start in (0..peaks.len()).step_by(length) {
            let cells = start..start.saturating_add(length).min(peaks.len());
            let is_clipped = |cell: usize| levels[cell].is_some_and(|level| peaks[cell] >= level.threshold());
            if level::highest(&peaks[cells.clone()]) <= quietest || cells.clone().any(is_clipped) {
                continue;
            }
            let Some(level) = level::find(&samples[start * CELL..samples.len().min(cells.end * CELL)], proof)
            else {
                continue;
            };
            let holds = |&cell: &usize| peaks[cell] <= level.ceiling() && !is_clipped(cell);
            let first = (0..cells.start).rev().take_while(holds).last().unwrap_or(cells.start);
            let end = (cells.end..peaks.len()).take_while(holds).last().map_or(cells.end, |last| last + 1);
            levels[first..end].fill(Some(level));
        }
    }
    let mut start = 0;
    let stretches = levels.chunk_by(|a, b| a == b).filter_map(|cells| {
        let first = start;
        start += cells.len() * CELL;
        Some(Plateau { samples: offset + first..offset + start.min(samples.len()), level: cells[0]? })
    });
    stretches.collect()
}
