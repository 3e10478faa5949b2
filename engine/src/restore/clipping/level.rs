//! Finding a level at which samples pile up.
//!
//! Below any smooth peak, the number of samples within a depth `d` of the top grows as `√d`, so the top `m`
//! samples lie three times as densely as the next `m`. A clipper packs them far more densely than that.

use crate::compute::quantile;
use crate::simd::vectorized;

/// Peaks are taken, and levels change, on a grid of this many samples.
pub(super) const CELL: usize = 32;
/// The contrast in density that smooth peaks reach by themselves.
const NATURAL_CONTRAST: f32 = 3.0;
/// Only samples above this share of the highest are looked at.
const DEPTH: f32 = 0.4;
/// A smooth peak can leave two samples level with each other, but not this many.
const FLAT_RUN: usize = 3;
/// No noise widens a level by more than this share of it.
const MOST_SPREAD: f32 = 0.11;

/// A pile of samples, on the positive side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Level {
    /// The middle of the pile.
    pub(super) value: f32,
    /// How far down it reaches: 0 if all of its samples are equal.
    pub(super) spread: f32,
}

/// The evidence that it takes to believe in a level.
#[derive(Clone, Copy, Debug)]
pub(super) struct Proof {
    /// How many times more densely the pile is packed than the samples under it.
    pub(super) contrast: f32,
    /// Separate flat runs in the pile.
    pub(super) runs: usize,
}

/// The level at which the positive side of `samples` is clipped, by the first of the `proofs` that shows one.
/// `peaks` are those of its cells.
pub(super) fn find(samples: &[f32], peaks: &[f32], proofs: &[Proof]) -> Option<Level> {
    let top = highest(peaks);
    let least = DEPTH * top;
    let mut values = Vec::new();
    for (cell, _) in samples.chunks(CELL).zip(peaks).filter(|&(_, &peak)| peak > least) {
        // Without a branch, which would be mispredicted at every crossing.
        let (mut kept, mut count) = ([0.0; CELL], 0);
        for &sample in cell {
            kept[count % CELL] = sample;
            count += usize::from(sample > least);
        }
        values.extend_from_slice(&kept[..count]);
    }
    // In loud music most samples are kept, and comparing them would take longer than any other survey.
    // Counted from the top, the keys have one byte less to sort by.
    radsort::sort_by_key(&mut values, |value| top.to_bits() - value.to_bits());
    proofs.iter().find_map(|&proof| prove(samples, &values, proof))
}

/// `values` are the highest of `samples`, in falling order.
fn prove(samples: &[f32], values: &[f32], proof: Proof) -> Option<Level> {
    let top = *values.first()?;
    let convinces = |pile: &Pile| {
        let band = values[pile.end - 1]..=values[pile.start];
        let runs = samples.split(|sample| !band.contains(sample)).filter(|run| run.len() >= FLAT_RUN);
        pile.contrast >= proof.contrast && runs.take(proof.runs).count() == proof.runs
    };

    let ties = values.partition_point(|&value| value == top);
    // High notes leave no runs, but a top value far more common than the next ones is proof too.
    let is_flat = |pile: Pile| convinces(&pile) || ties as f32 >= proof.contrast.max(8.0) * pile.repeats;
    if ties >= FLAT_RUN && Pile::new(values, 0, ties).is_some_and(is_flat) {
        return Some(Level { value: top, spread: 0.0 });
    }
    let sizes =
        std::iter::successors(Some(24), |size| Some(size * 3 / 2)).take_while(|&size| size < values.len());
    let pile = sizes
        .filter_map(|size| Pile::densest(values, size))
        .filter(|pile| pile.contrast >= proof.contrast)
        .max_by(|a, b| a.significance().total_cmp(&b.significance()))
        .filter(convinces)?;
    let value = values[pile.start.midpoint(pile.end)];
    Some(Level { value, spread: (value - values[pile.end - 1]).max(pile.quantum) })
}

/// The spread that the samples `above` a level ask for. A codec's noise comes and goes, so a pile's dense core
/// understates it. But it pushes as many samples under the level as over.
pub(super) fn noise_spread(above: impl Iterator<Item = f32>, value: f32) -> f32 {
    let excess = quantile(&mut Vec::from_iter(above.map(|sample| sample - value)), 0.9);
    (0.9 * excess).min(MOST_SPREAD * value)
}

/// The [`highest`] of each cell.
pub(super) fn peaks(samples: &[f32]) -> Vec<f32> {
    let mut peaks = vec![0.0; samples.len().div_ceil(CELL)];
    vectorized(
        #[inline(always)]
        || {
            for (peak, cell) in peaks.iter_mut().zip(samples.chunks(CELL)) {
                *peak = highest(cell);
            }
        },
    );
    peaks
}

/// The highest of `samples`, or 0.
#[inline(always)]
pub(super) fn highest(samples: &[f32]) -> f32 {
    // Floats that are not negative are in the order of their bits, and integers vectorise.
    f32::from_bits(
        samples.iter().fold(0, |top, sample| top.max(sample.to_bits().cast_signed())).cast_unsigned(),
    )
}

/// A range of the values, which are in falling order.
struct Pile {
    start: usize,
    end: usize,
    /// The step between values here, if the audio is quantised; otherwise something small.
    quantum: f32,
    /// How often each of the next few values under the pile occurs.
    repeats: f32,
    contrast: f32,
}

impl Pile {
    /// The `size` values that lie closest together, with no more than as many above them.
    fn densest(values: &[f32], size: usize) -> Option<Self> {
        let width = |&start: &usize| (values[start] - values[start + size - 1]).to_bits();
        let start = (0..size.min(values.len() - size)).step_by(size / 24).min_by_key(width)?;
        let high = values[start];
        let low = values[start + size - 1];
        let start = values.partition_point(|&value| value > high);
        let end = values.partition_point(|&value| value >= low);
        Self::new(values, start, end)
    }

    /// `None` if too little lies under the pile to compare it with, as in a square wave.
    fn new(values: &[f32], start: usize, end: usize) -> Option<Self> {
        const STEPS: usize = 4;
        let after = |index: usize| values.partition_point(|&value| value >= values[index]);
        let mut quantum = f32::INFINITY;
        let mut next = end;
        for _ in 0..STEPS {
            quantum = quantum.min(values[next - 1] - values.get(next)?);
            next = after(next);
        }
        let under = after((2 * end - start).clamp(next, values.len()) - 1);
        let density = (end - start) as f32 / (values[start] - values[end - 1] + quantum);
        let background = (under - end) as f32 / (values[end - 1] - values[under - 1]);
        Some(Self {
            start,
            end,
            quantum,
            repeats: (next - end) as f32 / STEPS as f32,
            contrast: density / background,
        })
    }

    fn significance(&self) -> f32 {
        (self.end - self.start) as f32 * (self.contrast / NATURAL_CONTRAST).ln()
    }
}
