//! Stretches where the known samples lie too scattered for autoregression to start from.

use std::ops::Range;

use ndarray::{Array2, s};

use super::{Damage, Settings};
use crate::ntf::{self, Sample};
use crate::signal::samples_in;
use crate::{Progress, Result, spans};

/// Loss is judged in cells of this length.
const CELL_SECONDS: f64 = 0.064;
/// A cell is scattered if it has this many gaps, and has lost at least [`LEAST_LOSS`] of its samples.
const LEAST_GAPS: usize = 4;
const LEAST_LOSS: f64 = 0.5;
/// The context that the NTF model gets, which also joins stretches that are near each other.
const MARGIN_SECONDS: f64 = 0.5;

/// The scattered stretches of any channel that reach into the wanted span.
pub(super) fn stretches(damage: &Damage<'_>, length: usize) -> Vec<Range<usize>> {
    let cell = samples_in(CELL_SECONDS, damage.rate).max(256);
    let cells = (0..length).step_by(cell).map(|start| start..length.min(start + cell));
    let is_scattered = |cell: &Range<usize>| {
        damage.gaps.iter().any(|gaps| {
            let lengths = spans::within(gaps, cell.clone()).map(|gap| gap.len());
            let (count, lost) = lengths.fold((0, 0), |(count, lost), length| (count + 1, lost + length));
            count >= LEAST_GAPS && lost as f64 >= LEAST_LOSS * cell.len() as f64
        })
    };
    let mut stretches = spans::merge(cells.filter(is_scattered), samples_in(MARGIN_SECONDS, damage.rate));
    stretches.retain(|stretch| stretch.start < damage.wanted.end && stretch.end > damage.wanted.start);
    stretches
}

/// Fills, by NTF, the gaps that reach into `stretch`. Returns them.
pub(super) fn recover(
    audio: &mut Array2<f32>,
    damage: &Damage<'_>,
    stretch: &Range<usize>,
    settings: Settings,
    progress: Progress<'_>,
) -> Result<Vec<Vec<Range<usize>>>> {
    let margin = samples_in(MARGIN_SECONDS, damage.rate).max(super::longest_predictable(damage.rate));
    let window = stretch.start.saturating_sub(margin)..audio.ncols().min(stretch.end + margin);
    let mut states = Array2::from_elem((audio.nrows(), window.len()), Sample::Known);
    for (channel, gaps) in damage.gaps.iter().enumerate() {
        spans::within(gaps, window.clone())
            .for_each(|gap| states.slice_mut(s![channel, gap]).fill(Sample::Missing));
    }
    let excerpt = audio.slice(s![.., window.clone()]);
    let Settings { quality, seed } = settings;
    let recovered = ntf::recover_scattered(excerpt, states.view(), damage.rate, quality, seed, progress)?;
    audio.slice_mut(s![.., window]).assign(&recovered);
    let inside = |gap: &&Range<usize>| gap.start < stretch.end && gap.end > stretch.start;
    Ok(damage.gaps.iter().map(|gaps| gaps.iter().filter(inside).cloned().collect()).collect())
}
