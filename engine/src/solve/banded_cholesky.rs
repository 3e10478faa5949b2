//! A Cholesky factor that grows a column at a time, for a matrix with a band of fixed width.
//!
//! A column's sums stay in registers, and no sum runs across a vector's lanes.

use crate::benchmark::Tally;
use crate::compute::dot;
use crate::compute::number::add_scaled;
use crate::simd::vectorized;

/// For a matrix with `BAND` diagonals under its main one.
#[derive(Default)]
pub(crate) struct BandedCholesky<const BAND: usize> {
    /// What lies under each diagonal entry, and then zeros.
    columns: Vec<[[f64; BAND]; 2]>,
    reciprocals: Vec<f64>,
}

impl<const BAND: usize> BandedCholesky<BAND> {
    pub(crate) fn clear(&mut self) {
        self.columns.clear();
        self.reciprocals.clear();
    }

    /// Adds the column with this `diagonal` entry and those `below` it. Returns the factor's diagonal entry.
    /// Quickest within [`vectorized`].
    #[inline(always)]
    pub(crate) fn push(&mut self, diagonal: f64, mut below: [f64; BAND]) -> f64 {
        let mut remainder = diagonal;
        Tally::add_products::<f64>(BAND * BAND.min(self.columns.len()));
        for (distance, column) in self.columns.iter().rev().take(BAND).enumerate() {
            let rest = &column.as_flattened()[distance..=distance + BAND];
            remainder -= rest[0] * rest[0];
            add_scaled(&mut below, -rest[0], &rest[1..][..BAND]);
        }
        // Rounding can make a nearly singular matrix indefinite.
        let pivot = remainder.max(diagonal * 1e-14).sqrt();
        let mut column = [[0.0; BAND]; 2];
        add_scaled(&mut column[0], pivot.recip(), &below);
        self.reciprocals.push(pivot.recip());
        self.columns.push(column);
        pivot
    }

    /// The next entry of `L⁻¹ v`, given the `earlier` ones and that entry of `v`.
    #[inline(always)]
    pub(crate) fn substitute(&self, earlier: &[f64], value: f64) -> f64 {
        let terms = self.columns[..earlier.len()].iter().zip(earlier).rev().take(BAND).enumerate();
        terms.fold(value, |rest, (distance, (column, earlier))| rest - column[0][distance] * earlier)
            * self.reciprocals[earlier.len()]
    }

    /// Multiplies `vector` by the matrix's inverse, in place.
    pub(crate) fn solve(&self, vector: &mut [f64]) {
        for index in 0..vector.len() {
            vector[index] = self.substitute(&vector[..index], vector[index]);
        }
        for index in (0..vector.len()).rev() {
            vector[index] = (vector[index] - dot(&self.columns[index][0], &vector[index + 1..]))
                * self.reciprocals[index];
        }
    }

    /// The matrix's inverse, row after row, by Takahashi's recurrence.
    pub(crate) fn inverse(&self) -> Vec<f64> {
        let size = self.columns.len();
        // Whole runs are read, even past the end of a row.
        let mut inverse = vec![0.0; size * size + BAND];
        vectorized(
            #[inline(always)]
            || {
                for (row, ([column, _], scale)) in
                    self.columns.iter().zip(&self.reciprocals).enumerate().rev()
                {
                    for first in (row + 1..size).step_by(BAND) {
                        let mut sums = [0.0; BAND];
                        for (later, factor) in (row + 1..size).zip(column) {
                            let run = &inverse[later * size + first..][..BAND];
                            add_scaled(&mut sums, -factor, run);
                        }
                        for (other, sum) in (first..size).zip(sums) {
                            (inverse[row * size + other], inverse[other * size + row]) =
                                (scale * sum, scale * sum);
                        }
                    }
                    inverse[row * (size + 1)] =
                        scale * (scale - dot(column, &inverse[row * (size + 1) + 1..(row + 1) * size]));
                }
            },
        );
        inverse.truncate(size * size);
        inverse
    }
}
