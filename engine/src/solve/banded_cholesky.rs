//! A Cholesky factor that grows a column at a time, for a matrix with a band of fixed width.
//!
//! A column's sums stay in registers, and no sum runs across a vector's lanes.

use crate::benchmark::Tally;
use crate::compute::dot;
use crate::compute::number::add_scaled;
use crate::simd::vectorized;

/// For a matrix with `BAND` diagonals under its main one.
pub(crate) struct BandedCholesky<const BAND: usize> {
    /// What lies under each diagonal entry, and then zeros.
    columns: Vec<[[f64; BAND]; 2]>,
    reciprocals: Vec<f64>,
    /// The second row of Schur's generator. The first is the last column.
    generator: [f64; BAND],
}

impl<const BAND: usize> BandedCholesky<BAND> {
    /// With room for that many `columns`.
    pub(crate) fn with_capacity(columns: usize) -> Self {
        Self {
            columns: Vec::with_capacity(columns),
            reciprocals: Vec::with_capacity(columns),
            generator: [0.0; BAND],
        }
    }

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

    /// Likewise for a Toeplitz matrix, whose every column has these entries. By Schur's algorithm, a column costs
    /// `BAND` products instead of their square.
    #[inline(always)]
    pub(crate) fn push_toeplitz(&mut self, diagonal: f64, below: &[f64; BAND]) -> f64 {
        let (Some([last, _]), Some(reciprocal)) = (self.columns.last(), self.reciprocals.last()) else {
            let pivot = self.push(diagonal, *below);
            self.generator = self.columns[0][0];
            return pivot;
        };
        Tally::add_products::<f64>(4 * BAND);
        let reflection = (self.generator[0] * reciprocal).clamp(-1.0 + 1e-14, 1.0 - 1e-14);
        let shrinkage = (1.0 - reflection * reflection).sqrt();
        let (mut later, mut column, growth) = ([0.0; BAND], [[0.0; BAND]; 2], shrinkage.recip());
        later[..BAND - 1].copy_from_slice(&self.generator[1..]);
        for index in 0..BAND {
            column[0][index] = (last[index] - reflection * later[index]) * growth;
            self.generator[index] = shrinkage * later[index] - reflection * column[0][index];
        }
        let reciprocal = reciprocal * growth;
        self.reciprocals.push(reciprocal);
        self.columns.push(column);
        reciprocal.recip()
    }

    /// A step of `L⁻¹ v`: returns its entry `index`, and takes that out of the later entries. `rest` is `v` as the
    /// steps before have left it, and is quickest with `BAND` more entries than the matrix has rows.
    #[inline(always)]
    pub(crate) fn substitute(&self, index: usize, rest: &mut [f64]) -> f64 {
        let value = rest[index] * self.reciprocals[index];
        match rest[index + 1..].first_chunk_mut::<BAND>() {
            Some(later) => add_scaled(later, -value, &self.columns[index][0]),
            None => add_scaled(&mut rest[index + 1..], -value, &self.columns[index][0]),
        }
        value
    }

    /// Multiplies `vector` by the matrix's inverse, in place.
    pub(crate) fn solve(&self, vector: &mut [f64]) {
        for index in 0..vector.len() {
            vector[index] = self.substitute(index, vector);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn schur_finds_the_factor_of_a_toeplitz_matrix() {
        let mut general = BandedCholesky::with_capacity(0);
        let mut toeplitz = BandedCholesky::with_capacity(0);
        for _ in 0..20 {
            let pivot = general.push(2.3, [-1.4, 0.2, 0.1]);
            assert!((toeplitz.push_toeplitz(2.3, &[-1.4, 0.2, 0.1]) - pivot).abs() < 1e-12);
        }
        assert!(general.inverse().iter().zip(toeplitz.inverse()).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
