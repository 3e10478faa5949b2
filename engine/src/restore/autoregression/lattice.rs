//! The inner loop of Burg's method.
//!
//! Each stage pairs the forward errors with the backward errors one sample earlier. To keep that shift out of the
//! vectors, a stretch is cut into one run for each lane: sample `lane · rows + row` lies in vector `row`. The shift is
//! then a step from row to row, and only the row that wraps round moves its lanes.

use std::array::from_fn;
use std::ops::Range;

use pulp::Simd;

use crate::compute::sum_pairs;
use crate::compute::vector::{Floats, LANES, Vector};

/// Rows that share their weights.
const STRIDE: usize = 128;

/// The forward and backward prediction errors of one stretch, paired as the next stage needs them, and then zeros.
pub(super) struct Lattice<S> {
    /// Each stage moves the first row to the end, and leaves its old place unused.
    forward: Vec<Vector<S>>,
    backward: Vec<Vector<S>>,
    length: usize,
    start: usize,
}

impl<S: Simd> Lattice<S> {
    /// For the `samples` of a `stretch`, which zeros fill up to a multiple of [`LANES`], and that many `stages`.
    #[inline(always)]
    pub(super) fn new(simd: S, samples: &[f32], stretch: Range<usize>, stages: usize) -> Self {
        let rows = samples.len() / LANES;
        let runs: [&[f32]; LANES] = from_fn(|lane| &samples[lane * rows..][..rows]);
        let backward: Vec<_> = (0..rows).map(|row| Vector::from_fn(simd, |lane| runs[lane][row])).collect();
        let mut forward = Vec::with_capacity(rows + stages.min(stretch.len()));
        forward.extend_from_slice(&backward);
        Self { forward, backward, length: stretch.len(), start: stretch.start }
    }

    pub(super) fn length(&self) -> usize {
        self.length
    }

    /// Applies the last stage's `reflection`, and takes the weighted sums of `f·b` and of `f² + b²` for `stage`.
    /// `weights` has an entry for every [`LANES`] samples, or none if all are one.
    #[inline(always)]
    pub(super) fn advance(&mut self, reflection: f32, stage: usize, weights: &[f32]) -> (f64, f64) {
        let rows = self.backward.len();
        let backward = &mut self.backward[..];
        let first = self.forward.len() - rows;
        let forward = &mut self.forward[first..];
        let mut wrapped;
        (wrapped, backward[0]) = reflect(forward[0], backward[0], reflection);
        wrapped.lanes = from_fn(|lane| wrapped.lanes.get(lane + 1).copied().unwrap_or(0.0));
        // The last backward error loses its partner.
        self.length -= 1;
        let lone_row = self.length % rows;
        let lone_lane = self.length / rows;

        let zero = wrapped.filled(0.0);
        let mut cross = zero;
        let mut energy = zero;
        let mut row = 0;
        while row < rows {
            let end = (row + STRIDE).min(if row < lone_row { lone_row } else { rows });
            if row == lone_row {
                backward[row].lanes[lone_lane] = 0.0;
            }
            let mut products = zero;
            let mut squares = zero;
            let mut earlier = backward[row];
            let partners = row + 1..rows.min(end + 1);
            for (forward, backward) in forward[partners.clone()].iter_mut().zip(&mut backward[partners]) {
                let (later, next) = reflect(*forward, *backward, reflection);
                (products, squares) =
                    (products.plus(later, earlier), squares + (later * later).plus(earlier, earlier));
                (*forward, *backward, earlier) = (later, next, next);
            }
            if end == rows {
                (products, squares) =
                    (products.plus(wrapped, earlier), squares + (wrapped * wrapped).plus(earlier, earlier));
            }
            let mut weight = zero.filled(1.0);
            if !weights.is_empty() {
                for (lane, weight) in weight.lanes.iter_mut().enumerate() {
                    let place = self.start + stage / 2 + (lane * rows + row.midpoint(end)).min(self.length);
                    *weight = weights[place / LANES];
                }
            }
            (cross, energy, row) = (cross + products * weight, energy + squares * weight, end);
        }
        self.forward.push(wrapped);
        let total = |sums: Vector<S>| sum_pairs(&sums.lanes, &sums.lanes, |sum, _| f64::from(sum));
        (total(cross), total(energy))
    }
}

#[inline(always)]
fn reflect<S: Simd>(forward: Vector<S>, backward: Vector<S>, reflection: f32) -> (Vector<S>, Vector<S>) {
    (forward.plus_scaled(backward, reflection), backward.plus_scaled(forward, reflection))
}
