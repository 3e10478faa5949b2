//! Restoring a whole recording, block by block.

use std::collections::BTreeSet;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::restore::declip::{self, Settings};
use wavemend_engine::{Progress, spans};

use super::{Detection, block_length};
use crate::media::{AudioInfo, Spool};
use crate::tasks::support::{ChannelSpans, Cost, Quality, Result, rewrite_blocks, spans_within};

/// Context on each side of a block.
const MARGIN_SECONDS: f64 = 0.5;

/// What the automatic declipper chose.
#[derive(Serialize, ToSchema)]
#[schema(as = DeclipChoices)]
pub(in crate::tasks) struct RepairReport {
    /// The window lengths that suited the audio, in samples. Each block of about 12 seconds gets its own.
    windows: Vec<usize>,
}

/// What [`repair`] needs if the recording is clipped throughout.
pub(in crate::tasks) fn cost(audio: AudioInfo, quality: Quality) -> Cost {
    let seconds_per_million = match quality {
        Quality::Fast => 0.4,
        Quality::Balanced => 1.5,
        Quality::Best => 8.0,
    };
    let block = block_length(audio.rate, audio.channels) + 2 * margin(audio.rate);
    Cost {
        core_seconds: seconds_per_million * 1e-6 * audio.length as f64 * audio.channels as f64,
        memory_bytes: 16e6 + block.min(audio.length) as f64 * (20.0 * audio.channels as f64 + 200.0),
    }
}

fn margin(rate: u32) -> usize {
    (MARGIN_SECONDS * f64::from(rate.min(192_000))) as usize
}

/// Restores the clipped samples of `samples`, and those in `missing`. All other samples stay as they are.
pub(in crate::tasks) fn repair(
    samples: &mut Spool,
    detection: &Detection,
    missing: &ChannelSpans,
    quality: Quality,
    seed: u64,
    progress: Progress<'_>,
) -> Result<RepairReport> {
    let rate = detection.rate();
    let blocks = Blocks::new(samples.length(), block_length(rate, samples.channels()), margin(rate));
    let damage = spans::merge(detection.places().iter().chain(missing).flatten().cloned(), 0);
    let is_damaged = |index: usize| spans::within(&damage, blocks.extent(index)).next().is_some();
    let damaged_blocks = (0..blocks.count()).filter(|&index| is_damaged(index)).count();
    if damaged_blocks == 0 {
        return Ok(RepairReport { windows: Vec::new() });
    }

    let (mut windows, mut done) = (BTreeSet::new(), 0);
    rewrite_blocks(samples, blocks, |index, block| {
        let (extent, progress) = (blocks.extent(index), progress.nth(done, damaged_blocks));
        progress.check()?;
        if !is_damaged(index) {
            return Ok(block);
        }
        let mut bounds = detection.bounds(block.view(), extent.start);
        spans_within(missing, extent).for_each(|(channel, span)| bounds.release(channel, span));
        let mut settings = Settings::new(rate, quality.into());
        settings.seed = seed;
        settings.window = Some(declip::choose_window(&bounds, rate)?);
        windows.extend(settings.window);
        done += 1;
        Ok(declip::restore(&bounds, &settings, progress)?)
    })?;
    Ok(RepairReport { windows: windows.into_iter().collect() })
}
