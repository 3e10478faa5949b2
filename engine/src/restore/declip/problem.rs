//! The damaged stretches of one or two channels, put end to end and scaled for the solver.

use std::array::from_fn;
use std::ops::Range;

use pulp::Simd;
use rayon::prelude::*;

use super::bounds::nearest_zero;
use super::transform::Cell;
use crate::compute::sum_pairs;
use crate::compute::vector::{LANES, Vector};
use crate::simd::vectorized;
use crate::{parallel, spans};

/// Known samples this many times beyond the clipping level are cut off, so that their powers stay finite.
const LARGEST: f32 = 1e9;

/// The bounds of one channel.
#[derive(Clone, Copy)]
pub(super) struct Channel<'a> {
    pub(super) lower: &'a [f32],
    pub(super) upper: &'a [f32],
}

/// The runs of cells in which any of `channels` has a sample that is not known.
pub(super) fn damaged_cells(channels: &[Channel<'_>]) -> Vec<Range<usize>> {
    let runs = channels.iter().flat_map(|channel| {
        let cells = channel.lower.chunks(LANES).zip(channel.upper.chunks(LANES));
        spans::runs(
            cells.map(|(lower, upper)| lower.iter().zip(upper).fold(false, |any, (a, b)| any | (a != b))),
        )
    });
    spans::merge(runs, 0)
}

/// The mean level of the clipped samples, or failing those a typical peak; and the number that are not known.
pub(super) fn level_and_count(channels: &[Channel<'_>]) -> (f32, usize) {
    #[inline(always)]
    fn total(channels: &[Channel<'_>], term: impl Fn(f32, f32) -> f64 + Copy) -> f64 {
        let of_channel = |channel: &Channel<'_>| {
            vectorized(
                #[inline(always)]
                || sum_pairs(channel.lower, channel.upper, term),
            )
        };
        channels.iter().map(of_channel).sum()
    }
    // Zero unless the sample is clipped.
    let height = |lower: f32, upper: f32| {
        if lower == upper { 0.0 } else { f64::from(nearest_zero(lower, upper).abs()) }
    };
    let ((unknown, clipped), heights) = parallel::join(
        || {
            (
                total(channels, |lower, upper| f64::from(lower != upper)),
                total(channels, |lower, upper| f64::from(height(lower, upper) > 0.0)),
            )
        },
        || total(channels, height),
    );
    let level = if clipped > 0.0 {
        heights / clipped
    } else {
        let known = channels.iter().map(|channel| channel.lower.len()).sum::<usize>() as f64 - unknown;
        let energy =
            total(channels, |lower, upper| if lower == upper { f64::from(lower).powi(2) } else { 0.0 });
        2.0 * (energy / known.max(1.0)).sqrt()
    };
    ((level as f32).clamp(1e-30, 1e30), unknown as usize)
}

pub(super) struct Problem<S, const C: usize> {
    pub(super) lower: Vec<Cell<S, C>>,
    pub(super) upper: Vec<Cell<S, C>>,
    /// The runs of cells that hold damage.
    pub(super) damaged: Vec<Range<usize>>,
    /// Whether every sample of a cell is known.
    pub(super) exact: Vec<bool>,
    /// The share of the recording's samples that are not known.
    pub(super) unknown_share: f32,
    /// Where each of `damaged` begins in the recording.
    origins: Vec<usize>,
    /// What 1 stands for.
    level: f32,
}

impl<S: Simd, const C: usize> Problem<S, C> {
    /// Keeps `context` cells on both sides of all damage. Beyond the recording's ends these are unbounded.
    pub(super) fn gather(simd: S, channels: [Channel<'_>; C], context: usize) -> Self {
        let length = channels[0].lower.len();
        let (level, unknown) = level_and_count(&channels);
        let runs = damaged_cells(&channels);
        let mut cells = Vec::new();
        let mut damaged = Vec::new();
        let scaled = |samples: &[f32], cell: Option<usize>, outside: f32| {
            let inside = cell.and_then(|cell| samples.get(cell * LANES..)).unwrap_or_default();
            let scale =
                |bound: f32| if bound.is_finite() { (bound / level).clamp(-LARGEST, LARGEST) } else { bound };
            Vector::from_fn(simd, |lane| inside.get(lane).map_or(outside, |&bound| scale(bound)))
        };
        for stretch in spans::merge(runs.iter().cloned(), 2 * context) {
            let offset = cells.len() + context;
            damaged.extend(
                spans::within(&runs, stretch.clone()).map(|run| offset + run.start..offset + run.end),
            );
            cells.extend((stretch.start..stretch.end + 2 * context).map(|cell| cell.checked_sub(context)));
        }
        let gathered = |bounds: [&[f32]; C], outside: f32| -> Vec<Cell<S, C>> {
            cells.par_iter().map(|&cell| bounds.map(|bounds| scaled(bounds, cell, outside))).collect()
        };
        let lower = gathered(channels.map(|channel| channel.lower), f32::NEG_INFINITY);
        let upper = gathered(channels.map(|channel| channel.upper), f32::INFINITY);
        let is_exact =
            |(lower, upper): (&Cell<S, C>, &Cell<S, C>)| (0..C).all(|c| lower[c].lanes == upper[c].lanes);
        Self {
            exact: lower.par_iter().zip(&upper).map(is_exact).collect(),
            lower,
            upper,
            damaged,
            unknown_share: unknown as f32 / (C * length) as f32,
            origins: runs.iter().map(|run| run.start).collect(),
            level,
        }
    }

    pub(super) fn length(&self) -> usize {
        self.lower.len()
    }

    /// The recording as it is.
    pub(super) fn observed(&self) -> Vec<Cell<S, C>> {
        let nearest = |mut lower: Vector<S>, upper: Vector<S>| {
            lower.lanes = from_fn(|lane| nearest_zero(lower.lanes[lane], upper.lanes[lane]));
            lower
        };
        self.lower
            .par_iter()
            .zip(&self.upper)
            .map(|(lower, upper)| from_fn(|c| nearest(lower[c], upper[c])))
            .collect()
    }

    /// Whether any of `cells` holds damage.
    pub(super) fn touches_damage(&self, cells: Range<usize>) -> bool {
        spans::within(&self.damaged, cells).next().is_some()
    }

    /// Writes one channel of `solution` over the samples of `audio` that are not known, within their bounds.
    pub(super) fn scatter(
        &self,
        solution: &[Cell<S, C>],
        channel: usize,
        bounds: Channel<'_>,
        audio: &mut [f32],
    ) {
        let mut parts = Vec::new();
        let mut rest = audio;
        let mut done = 0;
        for (run, origin) in self.damaged.iter().zip(&self.origins) {
            let start = origin * LANES;
            let end = ((origin + run.len()) * LANES).min(bounds.lower.len());
            let part = rest.split_off_mut(..end - done).expect("the runs are in order");
            parts.push((&solution[run.clone()], &mut part[start - done..], start));
            done = end;
        }
        parallel::for_each(parts, |(cells, audio, start)| {
            let values = cells.iter().flat_map(|cell| cell[channel].lanes);
            for ((sample, value), (&lower, &upper)) in
                audio.iter_mut().zip(values).zip(bounds.lower[start..].iter().zip(&bounds.upper[start..]))
            {
                let value = value * self.level;
                if lower != upper && value.is_finite() {
                    *sample = value.max(lower).min(upper);
                }
            }
        });
    }
}
