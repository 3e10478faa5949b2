//! Candidates for dropouts that were dithered, filtered or coded afterwards: valleys in the level.
//!
//! A codec rings on into a gap, and a high-pass filter leaves a slow wave there. So valleys are sought twice: finely
//! in the sound as it is, and coarsely in its treble.

use std::ops::Range;

use ndarray::aview1;

use super::rounding;
use crate::signal::{energy, samples_in};
use crate::spans;

/// Levels are measured in cells of this length, or of [`COARSE`] times that. The lengths below count cells.
const CELL_SECONDS: f64 = 0.0005;
const COARSE: usize = 4;
const SHORTEST: usize = 5;
const SIDE: usize = 10;
const BRIEF: usize = 20;
/// The fine cells that a valley must have on each side.
pub(super) const SURROUNDINGS: usize = 60;
/// These three are ratios of powers. A valley begins where the level falls at once by the first.
const LEAST_FALL: f64 = 10.0;
/// Both of its sides stand over its floor by the second, and the next valleys by the third.
const LEAST_DEPTH: f64 = 12.0;
const LEAST_ISOLATION: f64 = 2.0;
/// Sound under this share of the mean power is not looked at.
const QUIETEST: f64 = 1e-4;

/// The samples in a fine cell.
pub(super) fn cell(rate: u32) -> usize {
    samples_in(CELL_SECONDS, rate).max(4)
}

/// The powers of a signal's cells, summed up.
pub(super) struct Envelope {
    sums: Vec<f64>,
    cell: usize,
    /// The fine cells in one of its own.
    coarseness: usize,
}

impl Envelope {
    pub(super) fn of(signal: &[f32], cell: usize) -> Self {
        let add = |sum: &mut f64, cell: &[f32]| {
            *sum += energy(aview1(cell)) / cell.len() as f64;
            Some(*sum)
        };
        let sums = std::iter::once(0.0).chain(signal.chunks_exact(cell).scan(0.0, add)).collect();
        Self { sums, cell, coarseness: 1 }
    }

    fn cells(&self) -> usize {
        self.sums.len() - 1
    }

    fn power(&self, cells: Range<usize>) -> f64 {
        // Differences of the sums are no finer than this.
        let least = 1e-13 * self.sums[self.cells()] / self.sums.len() as f64;
        ((self.sums[cells.end] - self.sums[cells.start]) / cells.len() as f64).max(least) + 1e-200
    }

    /// The power of each stretch of 3 ms or so among these `samples`.
    pub(super) fn powers(&self, samples: Range<usize>) -> impl Iterator<Item = f64> {
        let starts = samples.start / self.cell..(samples.end / self.cell).min(self.cells()).saturating_sub(5);
        starts.step_by(3).map(|start| self.power(start..start + 6))
    }

    /// The samples of each valley, in order.
    fn valleys(&self, longest: usize) -> Vec<Range<usize>> {
        let margin = SURROUNDINGS / self.coarseness;
        let quietest = QUIETEST * self.power(0..self.cells());
        let mut found = Vec::new();
        let mut next = 0;
        for at in margin + 5..self.cells().saturating_sub(margin + 24) {
            let before = self.power(at - SIDE..at);
            if at < next || LEAST_FALL * self.power(at..at + 6) > before || before < quietest {
                continue;
            }
            next = at + 6;
            let last = (at + longest / self.cell).min(self.cells() - margin - 8);
            if let Some(valley) = self.valley(at, last).filter(|valley| self.stands_out(valley)) {
                next = valley.end + 4;
                found.push(valley.start * self.cell..valley.end * self.cell);
            }
        }
        found
    }

    /// The cells of the valley that begins near `cell`, if the level comes back before `last`.
    fn valley(&self, cell: usize, last: usize) -> Option<Range<usize>> {
        let best = |cells: Range<usize>, score: &dyn Fn(usize) -> f64| {
            cells.max_by(|&a, &b| score(a).total_cmp(&score(b)))
        };
        // A floor that sinks on into digital silence makes no edge.
        let least = 1e-3 * self.power(cell - SIDE..cell);
        let fall = |at: usize| self.power(at - 4..at) / (self.power(at..at + 6) + least);
        let start = best(cell - 4..cell + 8, &fall)?;
        let before = self.power(start - SIDE..start);
        let halfway = (before * self.power(start..start + 6).max(1e-4 * before)).sqrt();
        let rise = (start + SHORTEST..last).find(|&at| self.power(at..at + 3) > halfway)?;
        // A codec's pre-echo rises first, so the edge is the steepest place near there.
        let climb = |at: usize| {
            self.power(at..at + 4) / (least + self.power(start + 1..at) + 0.3 * self.power(at - 3..at))
        };
        let reach = 24 / self.coarseness;
        Some(start..best((rise - 2).max(start + SHORTEST)..(rise + reach).min(last + 5), &climb)?)
    }

    /// Whether it is deep, and no trough between two pulses of a voice or two crests of a low note.
    fn stands_out(&self, &Range { start, end }: &Range<usize>) -> bool {
        let floor = self.power(start + 1..end - 1);
        let sides = self.power(start - SIDE..start).min(self.power(end..end + SIDE));
        let reach = 40 / self.coarseness;
        let others = (start - reach..start - 6).chain(end..end + reach - 6).map(|at| self.power(at..at + 6));
        sides > LEAST_DEPTH * floor && others.fold(f64::INFINITY, f64::min) > LEAST_ISOLATION * floor
    }
}

/// The valleys of one channel. A coarse one may overlap fine ones. `envelope` is its fine one.
pub(super) fn find(signal: &[f32], envelope: &Envelope, longest: usize) -> Vec<Range<usize>> {
    let treble: Vec<f32> = signal.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let coarse = Envelope { coarseness: COARSE, ..Envelope::of(&treble, COARSE * envelope.cell) };
    let fine = envelope.valleys(longest);
    let mut found = coarse.valleys(longest);
    found.retain(|valley| !is_mostly_one_of(valley, &fine));
    found.extend(fine);
    found.retain(|valley| !rounding::explains_valley(signal, valley, valley.len() < BRIEF * envelope.cell));
    found
}

/// Whether one of the merged `others`, whose edges are better, covers most of `valley`.
pub(super) fn is_mostly_one_of(valley: &Range<usize>, others: &[Range<usize>]) -> bool {
    spans::within(others, valley.clone()).any(|part| 3 * part.len() > 2 * valley.len())
}
