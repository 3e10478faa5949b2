//! Repairing a whole recording, with a model for each block.

use super::{Settings, restore};
use crate::blocks::{Block, Blocks, Step};
use crate::restore::Defects;
use crate::{Cost, Shape};

/// The windows in a block: 10 to 15 s at the default window.
const BLOCK_WINDOWS: usize = 160;
const MARGIN_WINDOWS: usize = 4;

#[doc(hidden)]
impl Settings {
    pub(crate) fn blocks(&self, shape: Shape) -> Blocks {
        let blocks = Blocks::new(shape.length, BLOCK_WINDOWS * self.window, MARGIN_WINDOWS * self.window);
        let window = self.window as f64;
        let block = blocks.longest() as f64 + window;
        let framed = block * window / self.hop as f64;
        let model = framed * (4.0 + self.components as f64 / 8.0);
        // For a few frames at once that are half damaged.
        let systems = 16.0 * window * window;
        blocks.taking(shape.channels as f64 * (17.0 * block + 10.0 * framed) + model + systems)
    }

    /// What [`Settings::step`] takes, if `damaged_share` of the samples are not known.
    pub fn cost(&self, shape: Shape, damaged_share: f64) -> Cost {
        let blocks = self.blocks(shape);
        // Damage comes in bursts, and the worst frames decide.
        let worst_share = (1.5 * damaged_share).min(damaged_share.max(0.5));
        Cost::new(
            shape.channels as f64 * self.core_seconds(shape.length, worst_share),
            blocks.working_memory() + blocks.waiting_memory(shape.channels),
        )
    }

    /// Likewise if `samples` are lost in `gaps`. However small their share, the frames around each are dear.
    pub(crate) fn cost_of_gaps(&self, shape: Shape, gaps: usize, samples: usize) -> Cost {
        let gap = samples / gaps.max(1);
        // Most of those frames hold only a part of the gap, or of what is known.
        let share = 0.65 * (gap as f64 / self.window as f64).min(0.5);
        let everywhere = shape.channels as f64 * self.core_seconds(shape.length, share);
        let around_gaps = everywhere.min(gaps as f64 * self.core_seconds(gap, share));
        let spread = self.cost(shape, samples as f64 / shape.samples() as f64);
        Cost::new(spread.core_seconds.max(around_gaps), spread.memory_bytes)
    }

    /// Estimates the `defects` of a recording, and changes no other sample.
    pub fn step<'a>(&'a self, shape: Shape, defects: Defects<'a>) -> Step<'a> {
        let work = move |block: &mut Block<'_>| {
            defects.at_source(block, |block| {
                let states = defects.states(block)?;
                block.samples = restore(block.samples.view(), states.view(), self, block.progress)?;
                Ok(())
            })
        };
        Step::new("ntf", self.blocks(shape), work, drop)
    }
}
