//! The inner loop of Burg's method.
//!
//! Each stage pairs the forward errors with the backward errors one sample earlier. To keep that shift out of the
//! vectors, a stretch is cut into one run for each lane: sample `lane · rows + row` lies in vector `row`. The shift is
//! then a step from row to row, and only the row that wraps round moves its lanes.

use std::array::from_fn;
use std::ops::Range;

use pulp::Simd;

use crate::compute::vector::{LANES, Vector};

/// Rows that share their weights. They stay in the first-level cache between being updated and being summed.
const STRIDE: usize = 128;

/// The forward and backward prediction errors of one stretch, paired as the next stage needs them, and then zeros.
pub(super) struct Lattice<S> {
    /// A ring, whose first row is at `turn`.
    forward: Vec<Vector<S>>,
    backward: Vec<Vector<S>>,
    turn: usize,
    length: usize,
    start: usize,
}

impl<S: Simd> Lattice<S> {
    /// For the `samples` of a `stretch`, which zeros fill up to a multiple of [`LANES`].
    #[inline(always)]
    pub(super) fn new(simd: S, samples: &[f32], stretch: Range<usize>) -> Self {
        let rows = samples.len() / LANES;
        let runs: [&[f32]; LANES] = from_fn(|lane| &samples[lane * rows..][..rows]);
        let forward: Vec<_> = (0..rows).map(|row| Vector::from_fn(simd, |lane| runs[lane][row])).collect();
        Self { backward: forward.clone(), forward, turn: 0, length: stretch.len(), start: stretch.start }
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    /// Applies the last stage's `reflection`, and takes the weighted sums of `f·b` and of `f² + b²` for `stage`.
    /// `weights` has an entry for every [`LANES`] samples.
    #[inline(always)]
    pub(super) fn advance(&mut self, reflection: f32, stage: usize, weights: &[f32]) -> (f64, f64) {
        let rows = self.forward.len();
        self.length -= 1;
        self.reflect(0, 1, reflection);
        let first = &mut self.forward[self.turn].lanes;
        *first = from_fn(|lane| first.get(lane + 1).copied().unwrap_or(0.0));

        let zero = self.forward[0].filled(0.0);
        let (mut cross, mut energy, mut row) = (zero, zero, 0);
        while row < rows {
            let partner = (self.turn + row + 1) % rows;
            let count = STRIDE.min(rows - row).min(rows - partner);
            self.reflect(row + 1, count.min(rows - row - 1), reflection);
            // The last backward error has lost its partner.
            if (row..row + count).contains(&(self.length % rows)) {
                self.backward[self.length % rows].lanes[self.length / rows] = 0.0;
            }
            let (mut products, mut squares, mut weight) = (zero, zero, zero);
            for (&forward, &backward) in self.forward[partner..][..count].iter().zip(&self.backward[row..]) {
                (products, squares) =
                    (products + forward * backward, squares + (forward * forward + backward * backward));
            }
            for (lane, weight) in weight.lanes.iter_mut().enumerate() {
                let place = self.start + stage / 2 + (lane * rows + row + count / 2).min(self.length);
                *weight = weights[place / LANES];
            }
            (cross, energy) = (cross + products * weight, energy + squares * weight);
            row += count;
        }
        self.turn = (self.turn + 1) % rows;
        (cross.lanes.into_iter().map(f64::from).sum(), energy.lanes.into_iter().map(f64::from).sum())
    }

    /// Updates `count` rows from `row` on, which must not wrap round the ring.
    #[inline(always)]
    fn reflect(&mut self, row: usize, count: usize, reflection: f32) {
        let place = (self.turn + row) % self.forward.len();
        for (forward, backward) in self.forward[place..][..count].iter_mut().zip(&mut self.backward[row..]) {
            (*forward, *backward) = (*forward + *backward * reflection, *backward + *forward * reflection);
        }
    }
}
