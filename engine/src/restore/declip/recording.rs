//! Restoring a whole recording.

use std::collections::BTreeSet;

use super::{Settings, choose_window, restore};
use crate::blocks::{Block, Blocks, Step};
use crate::restore::{Defects, clipping};
use crate::{Cost, Quality, Shape};

/// Context on each side of a block.
const MARGIN_SECONDS: f64 = 0.5;

fn blocks(shape: Shape) -> Blocks {
    let blocks = clipping::blocks(shape, (MARGIN_SECONDS * f64::from(shape.rate.min(192_000))) as usize);
    blocks.taking(5.0 * blocks.bytes(shape.channels) + 56.0 * blocks.bytes(1))
}

/// What [`step`] takes if the recording is clipped throughout.
pub fn cost(shape: Shape, quality: Quality) -> Cost {
    let seconds_per_million = match quality {
        Quality::Fast => 0.35,
        Quality::Balanced => 0.8,
        Quality::Best => 7.5,
    };
    let blocks = blocks(shape);
    Cost::new(
        seconds_per_million * 1e-6 * shape.samples() as f64,
        16e6 + blocks.working_memory() + blocks.waiting_memory(shape.channels),
    )
}

/// Restores the `defects` of a recording, and changes no other sample. Notes the `windows` that are used.
pub fn step<'a>(
    shape: Shape,
    defects: Defects<'a>,
    settings: Settings,
    windows: &'a mut BTreeSet<usize>,
) -> Step<'a> {
    let work = move |block: &mut Block<'_>| {
        defects.at_source(block, |block| {
            let bounds = defects.bounds(block)?;
            let window = settings.window.map_or_else(|| choose_window(&bounds, settings.rate), Ok)?;
            block.samples = restore(&bounds, &Settings { window: Some(window), ..settings }, block.progress)?;
            Ok(window)
        })
    };
    Step::new("declip", blocks(shape), work, |window| windows.extend([window]))
}
