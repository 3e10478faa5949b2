//! Restoring a whole recording.

use std::collections::BTreeSet;

use super::{Settings, choose_window, restore};
use crate::blocks::{Block, Blocks, Pass, Store};
use crate::restore::{Defects, clipping};
use crate::{Cost, Progress, Quality, Result, Shape};

/// Context on each side of a block.
const MARGIN_SECONDS: f64 = 0.5;

fn blocks(shape: Shape) -> Blocks {
    clipping::blocks(shape, (MARGIN_SECONDS * f64::from(shape.rate.min(192_000))) as usize)
}

/// What [`repair`] takes if the recording is clipped throughout.
pub fn cost(shape: Shape, quality: Quality) -> Cost {
    let seconds_per_million = match quality {
        Quality::Fast => 0.4,
        Quality::Balanced => 1.5,
        Quality::Best => 8.0,
    };
    let bytes_per_sample = 20.0 * shape.channels as f64 + 200.0;
    Cost::new(
        seconds_per_million * 1e-6 * shape.samples() as f64,
        16e6 + blocks(shape).in_flight() * blocks(shape).longest() as f64 * bytes_per_sample,
    )
}

/// Restores the `defects` of a recording, and changes no other sample. Returns the windows that were used.
pub fn repair(
    store: &mut dyn Store,
    defects: Defects<'_>,
    settings: Settings,
    progress: Progress<'_>,
) -> Result<BTreeSet<usize>> {
    let pass =
        Pass::new(blocks(store.shape_at(settings.rate)), progress).only(|_, extent| defects.touch(extent))?;
    let work = |block: &mut Block<'_>| {
        defects.at_source(block, |block| {
            let bounds = defects.bounds(block)?;
            let window = settings.window.map_or_else(|| choose_window(&bounds, settings.rate), Ok)?;
            block.samples = restore(&bounds, &Settings { window: Some(window), ..settings }, block.progress)?;
            Ok(window)
        })
    };
    let mut windows = BTreeSet::new();
    pass.in_pairs().rewrite(
        store,
        |block| block.remembered("declip", work),
        |window| windows.extend([window]),
    )?;
    Ok(windows)
}
