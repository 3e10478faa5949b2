//! Cholesky factors: one that grows a row at a time, and one of a small fixed size.

use crate::benchmark::Tally;
use crate::compute::dot;
use crate::simd::vectorized;

/// Overwrites the lower triangle of `matrix` with the factor of that matrix plus `ridge` on its diagonal.
pub(crate) fn factor_in_place<const N: usize>(matrix: &mut [[f64; N]; N], ridge: f64) {
    for row in 0..N {
        for column in 0..=row {
            let explained: f64 = (0..column).map(|index| matrix[row][index] * matrix[column][index]).sum();
            let rest = matrix[row][column] - explained;
            matrix[row][column] =
                if column == row { (rest.max(0.0) + ridge).sqrt() } else { rest / matrix[column][column] };
        }
    }
}

/// The lower Cholesky factor of a matrix that is given a row at a time.
#[derive(Default)]
pub(crate) struct Cholesky {
    /// Row after row, each ending in the reciprocal of its diagonal entry.
    rows: Vec<f64>,
    size: usize,
}

impl Cholesky {
    /// The factor of the `size` × `size` matrix whose lower triangle `entry(row, column)` gives.
    pub(crate) fn of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut factor = Self { rows: Vec::with_capacity(size * (size + 1) / 2), size: 0 };
        for row in 0..size {
            factor.push((0..=row).map(|column| entry(row, column)));
        }
        factor
    }

    pub(crate) fn clear(&mut self) {
        self.rows.clear();
        self.size = 0;
    }

    /// Adds a row, up to and with its diagonal entry. Returns the factor's row without that entry, and that entry.
    pub(crate) fn push(&mut self, row: impl Iterator<Item = f64>) -> (&[f64], f64) {
        let start = self.rows.len();
        Tally::add_products::<f64>(start);
        self.rows.extend(row);
        let (earlier, row) = self.rows.split_at_mut(start);
        let (last, row) = row.split_last_mut().expect("a row has a diagonal entry");
        let remainder = vectorized(
            #[inline(always)]
            || {
                substitute(earlier, row);
                *last - dot(row, row)
            },
        );
        // Rounding can make a nearly singular matrix indefinite.
        let diagonal = remainder.max(*last * 1e-14).sqrt();
        *last = diagonal.recip();
        self.size += 1;
        (row, diagonal)
    }

    /// Multiplies `vector` by the matrix's inverse, in place.
    pub(crate) fn solve(&self, vector: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                substitute(&self.rows, vector);
                for index in (0..self.size).rev() {
                    let row = &self.rows[index * (index + 1) / 2..][..=index];
                    vector[index] *= row[index];
                    let value = vector[index];
                    vector[..index].iter_mut().zip(row).for_each(|(entry, factor)| *entry -= factor * value);
                }
            },
        );
    }
}

/// Forward substitution through the rows of a [`Cholesky`].
#[inline(always)]
fn substitute(rows: &[f64], vector: &mut [f64]) {
    for index in 0..vector.len() {
        let row = &rows[index * (index + 1) / 2..][..=index];
        vector[index] = (vector[index] - dot(&row[..index], vector)) * row[index];
    }
}
