//! Symmetric Toeplitz systems, by Levinson's recursion.

use crate::benchmark::Tally;
use crate::compute::dot;
use crate::simd::vectorized;
use crate::transform::Filter;

/// The prediction-error filters of a Toeplitz matrix, from one order to the next.
pub(crate) struct Levinson<'a> {
    /// The filter of the present order, and then zeros.
    pub(crate) taps: &'a mut [f64],
    /// The same from right to left, so that every loop runs forwards.
    mirrored: &'a mut [f64],
    order: usize,
    pub(crate) error: f64,
}

impl<'a> Levinson<'a> {
    /// At order 0, for a matrix with this `diagonal`. The two buffers are zeros, one for each of its rows.
    pub(crate) fn new(taps: &'a mut [f64], mirrored: &'a mut [f64], diagonal: f64) -> Self {
        (taps[0], mirrored[taps.len() - 1]) = (1.0, 1.0);
        Self { taps, mirrored, order: 0, error: diagonal }
    }

    /// Goes to the next order, given the product of the taps with the matrix's next row.
    /// Returns false, and stays, if the matrix is not positive definite.
    #[inline(always)]
    pub(crate) fn raise(&mut self, product: f64) -> bool {
        let reflection = -product / self.error;
        if reflection.is_nan() || reflection.abs() >= 1.0 {
            return false;
        }
        self.order += 1;
        self.error *= 1.0 - reflection * reflection;
        let first = self.taps.len() - 1 - self.order;
        for (tap, mirror) in self.taps.iter_mut().zip(&mut self.mirrored[first..]) {
            (*tap, *mirror) = (*tap + reflection * *mirror, *mirror + reflection * *tap);
        }
        true
    }

    /// Goes from order 0 to the last, for the matrix whose last row is `descending`. Returns false, and stays at an
    /// earlier order, if the matrix is not positive definite.
    pub(crate) fn raise_all(&mut self, descending: &[f64]) -> bool {
        let last = self.taps.len() - 1;
        vectorized(
            #[inline(always)]
            || {
                for order in 1..=last {
                    if !self.raise(dot(&descending[last - order..last], self.taps)) {
                        return false;
                    }
                }
                true
            },
        )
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
        let (mut taps, mut mirrored) = (vec![0.0; size], vec![0.0; size]);
        let mut recursion = Levinson::new(&mut taps, &mut mirrored, lags[0]);
        Tally::add_products::<f64>(size * size);
        recursion.raise_all(&descending);
        let error = recursion.error;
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
