//! The structured matrices of autoregression: convolutions, Toeplitz inverses and growing Cholesky factors.

use realfft::num_complex::Complex64;

use crate::benchmark::Tally;
use crate::compute::dot;
use crate::simd::vectorized;
use crate::transform::{RealFft, fast_size};

/// Circular convolution with a fixed kernel, by FFT.
pub(crate) struct Filter {
    fft: RealFft<f64>,
    response: Vec<Complex64>,
}

impl Filter {
    /// A filter on at least `length` samples, and at least as many as `kernel` has.
    pub(crate) fn new(kernel: &[f64], length: usize) -> Self {
        let mut fft = RealFft::new(fast_size(length.max(kernel.len())));
        let scale = (fft.size() as f64).recip();
        Self { response: fft.load(kernel).forward().iter().map(|bin| bin * scale).collect(), fft }
    }

    /// The input and the output of [`Filter::convolve`] and [`Filter::correlate`].
    pub(crate) fn samples(&mut self) -> &mut [f64] {
        &mut self.fft.samples
    }

    /// Makes `input`, followed by zeros, the samples to filter.
    pub(crate) fn load(&mut self, input: &[f64]) -> &mut Self {
        self.fft.load(input);
        self
    }

    pub(crate) fn convolve(&mut self) -> &mut [f64] {
        self.apply(1.0)
    }

    /// The transpose of [`Filter::convolve`].
    pub(crate) fn correlate(&mut self) -> &mut [f64] {
        self.apply(-1.0)
    }

    fn apply(&mut self, direction: f64) -> &mut [f64] {
        let spectrum = self.fft.forward();
        vectorized(
            #[inline(always)]
            || {
                for (bin, gain) in spectrum.iter_mut().zip(&self.response) {
                    *bin *= Complex64::new(gain.re, direction * gain.im);
                }
            },
        );
        self.fft.inverse()
    }
}

/// The inverse of a positive definite Toeplitz matrix, in the form of Gohberg and Semencul:
/// `(L(a) L(a)ᵀ − L(b) L(b)ᵀ) / error`. `L` makes a lower triangular Toeplitz matrix of a column, `a` is the
/// matrix's prediction-error filter, and `b` is `a` reversed and delayed by one. A product costs eight FFTs.
pub(crate) struct ToeplitzInverse {
    factors: [Filter; 2],
    error: f64,
}

impl ToeplitzInverse {
    /// For the `size` × `size` matrix whose first column is `lags` and then zeros. Costs `size²` products.
    pub(crate) fn of_lags(lags: &[f64], size: usize) -> Self {
        let mut descending = vec![0.0; size];
        descending.iter_mut().rev().zip(lags).for_each(|(entry, &lag)| *entry = lag);
        // Levinson's recursion, with the filter kept both ways round so that every loop runs forwards.
        let (mut taps, mut mirrored, mut error) = (vec![0.0; size], vec![0.0; size], lags[0]);
        (taps[0], mirrored[size - 1]) = (1.0, 1.0);
        Tally::add_products::<f64>(size * size);
        vectorized(
            #[inline(always)]
            || {
                for order in 1..size {
                    let first = size - 1 - order;
                    let reflection = -dot(&descending[first..size - 1], &taps) / error;
                    if reflection.is_nan() || reflection.abs() >= 1.0 {
                        break;
                    }
                    error *= 1.0 - reflection * reflection;
                    for (tap, mirror) in taps.iter_mut().zip(&mut mirrored[first..]) {
                        (*tap, *mirror) = (*tap + reflection * *mirror, *mirror + reflection * *tap);
                    }
                }
            },
        );
        Self::of_filter(&taps, error)
    }

    /// For the matrix of as many rows as `taps` whose prediction-error filter and error these are.
    pub(crate) fn of_filter(taps: &[f64], error: f64) -> Self {
        let mirrored: Vec<f64> = std::iter::once(0.0).chain(taps[1..].iter().rev().copied()).collect();
        Self { factors: [taps, &mirrored].map(|column| Filter::new(column, 2 * taps.len())), error }
    }

    /// Multiplies `vector` by the inverse, in place.
    pub(crate) fn solve(&mut self, vector: &mut [f64]) {
        let [first, second] = self.factors.each_mut().map(|factor| {
            factor.load(vector).correlate()[vector.len()..].fill(0.0);
            factor.convolve()
        });
        for ((entry, first), second) in vector.iter_mut().zip(first).zip(second) {
            *entry = (*first - *second) / self.error;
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

    /// The matrix's inverse, row after row.
    pub(crate) fn inverse(&self) -> Vec<f64> {
        let size = self.size;
        let mut inverse = vec![0.0; size * size];
        vectorized(
            #[inline(always)]
            || {
                // The rows of the inverse factor, each of which adds its outer product.
                let mut lower = vec![0.0; size * size];
                for index in 0..size {
                    let (earlier, row) = lower.split_at_mut(index * size);
                    let (row, factor) = (&mut row[..=index], &self.rows[index * (index + 1) / 2..][..=index]);
                    for (earlier, factor) in earlier.chunks(size).zip(factor) {
                        row.iter_mut().zip(earlier).for_each(|(entry, earlier)| *entry -= factor * earlier);
                    }
                    row[index] = 1.0;
                    row.iter_mut().for_each(|entry| *entry *= factor[index]);
                    for (target, weight) in inverse.chunks_mut(size).zip(&*row) {
                        target.iter_mut().zip(&*row).for_each(|(target, entry)| *target += weight * entry);
                    }
                }
            },
        );
        inverse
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn both_inverses_undo_a_dense_product() {
        let mut random = Random::new(1);
        for size in [1, 2, 17, 70] {
            let lags = [3.0, -1.2, 0.4, 0.1];
            let entry = |row: usize, column: usize| lags.get(row.abs_diff(column)).copied().unwrap_or(0.0);
            let expected: Vec<f64> = (0..size).map(|_| random.normal()).collect();
            let product: Vec<f64> = (0..size)
                .map(|row| (0..size).map(|column| entry(row, column) * expected[column]).sum())
                .collect();
            let by_inverse =
                Cholesky::of(size, entry).inverse().chunks(size).map(|row| dot(row, &product)).collect();
            let (mut by_levinson, mut by_cholesky) = (product.clone(), product);
            ToeplitzInverse::of_lags(&lags, size).solve(&mut by_levinson);
            Cholesky::of(size, entry).solve(&mut by_cholesky);
            for solution in [by_levinson, by_cholesky, by_inverse] {
                assert!(solution.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10), "size {size}");
            }
        }
    }
}
