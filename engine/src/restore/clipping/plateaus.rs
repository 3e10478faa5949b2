//! Following the clipping level of one side of a channel through time.
//!
//! A block is first searched as a whole, then in ever shorter windows wherever no level explains the peaks.
//! A level that is found in a window holds on both sides of it until the signal passes that level.

use std::ops::Range;

use super::level::{self, CELL, Level, Proof};

/// Samples from this many spreads under a smeared level count as clipped.
const SPREADS: f32 = 3.0;
/// Windows with peaks under this share of the block's are not searched: rounding makes quiet peaks flat.
const QUIETEST: f32 = 0.05;
/// Window lengths in seconds. Short ones need more proof, as there are many of them, and as a clean note
/// can have flat peaks for a while.
const SEARCHES: [(f32, &[Proof]); 4] = [
    (f32::INFINITY, &[Proof { contrast: 5.0, runs: 2 }, Proof { contrast: 50.0, runs: 1 }]),
    (1.0, &[Proof { contrast: 16.0, runs: 4 }]),
    (0.2, &[Proof { contrast: 30.0, runs: 4 }]),
    (0.04, &[Proof { contrast: 30.0, runs: 4 }]),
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

    /// Frees the clipped samples on the side of `sign`. `inner` holds their bounds towards zero.
    pub(super) fn loosen(self, sign: f32, inner: &mut [f32], outer: &mut [f32]) {
        if self.spread == 0.0 {
            for (inner, outer) in inner.iter_mut().zip(outer) {
                let is_clipped = *outer * sign >= self.value;
                (*inner, *outer) =
                    if is_clipped { (sign * self.value, sign * f32::INFINITY) } else { (*inner, *outer) };
            }
            return;
        }
        // Ringing and coding noise come and go. Where they lift samples far over the level, they push others
        // as far under it, and one of those taken for known would pin a whole peak down.
        let overshoots: Vec<f32> = (outer.chunks(CELL))
            .map(|cell| cell.iter().fold(0.0, |top: f32, sample| top.max(sample * sign - self.value)))
            .collect();
        for (cell, (inner, outer)) in inner.chunks_mut(CELL).zip(outer.chunks_mut(CELL)).enumerate() {
            let nearby = level::highest(&overshoots[cell.saturating_sub(1)..overshoots.len().min(cell + 2)]);
            let depth = (1.2 * nearby).max(SPREADS * self.spread).min(0.5 * self.value);
            for (inner, outer) in inner.iter_mut().zip(outer) {
                if *outer * sign >= self.value - depth {
                    *inner = sign * ((*inner * sign).min(self.value) - 0.15 * depth);
                    *outer = sign * f32::INFINITY;
                }
            }
        }
    }
}

/// Those of `plateaus`, which are in order, that meet `samples`.
pub(super) fn within(plateaus: &[Plateau], samples: Range<usize>) -> &[Plateau] {
    let later = &plateaus[plateaus.partition_point(|plateau| plateau.samples.end <= samples.start)..];
    &later[..later.partition_point(|plateau| plateau.samples.start < samples.end)]
}

/// Those smeared `plateaus` of the positive side of `samples` at which the negative side is nearly as crowded.
/// Most clippers are symmetric, and a heavily smeared pile may be proven on one side only.
pub(super) fn mirror(plateaus: &[Plateau], samples: &[f32], offset: usize) -> Vec<Plateau> {
    let is_mirrored = |Plateau { samples: range, level }: &&Plateau| {
        let samples = &samples[range.start - offset..range.end - offset];
        let crowd =
            |value: f32| samples.iter().filter(|&sample| (sample - value).abs() <= level.spread).count();
        level.spread > 0.0 && 5 * crowd(-level.value) >= 3 * crowd(level.value)
    };
    plateaus.iter().filter(is_mirrored).cloned().collect()
}

/// The stretches in which the positive side of `samples` is clipped, in order, counted from `offset`.
/// `peaks` are its [`level::peaks`].
pub(super) fn find(samples: &[f32], peaks: &[f32], offset: usize, rate: u32) -> Vec<Plateau> {
    let quietest = QUIETEST * level::highest(peaks);
    let mut levels: Vec<Option<Level>> = vec![None; peaks.len()];
    for (seconds, proofs) in SEARCHES {
        let length = ((seconds * rate as f32) as usize / CELL).max(4);
        for start in (0..peaks.len()).step_by(length) {
            let cells = start..start.saturating_add(length).min(peaks.len());
            let is_clipped = |cell: usize| levels[cell].is_some_and(|level| peaks[cell] >= level.threshold());
            if level::highest(&peaks[cells.clone()]) <= quietest || cells.clone().any(is_clipped) {
                continue;
            }
            let window = &samples[start * CELL..samples.len().min(cells.end * CELL)];
            let Some(level) = level::find(window, &peaks[cells.clone()], proofs) else { continue };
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
        let mut level = cells[0]?;
        let span = first..start.min(samples.len());
        if level.spread > 0.0 {
            let above = samples[span.clone()].iter().copied().filter(|&sample| sample > level.value);
            level.spread = level.spread.max(level::noise_spread(above, level.value));
        }
        Some(Plateau { samples: offset + span.start..offset + span.end, level })
    });
    stretches.collect()
}
