//! Real and complex coefficients behind one interface, and the small algebra of filters over them.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

use rustfft::num_complex::Complex64;

pub(crate) trait Number:
    Copy
    + Debug
    + Default
    + Send
    + Sync
    + From<f64>
    + Sum
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + AddAssign
    + SubAssign
{
    /// A real number drops the imaginary part.
    fn from_parts(real: f64, imaginary: f64) -> Self;
    fn parts(self) -> [f64; 2];
    fn conjugate(self) -> Self;
    /// The squared magnitude.
    fn power(self) -> f64;

    /// Zero in place of a value on its way into the denormals.
    #[inline(always)]
    fn flushed(self) -> Self {
        if self.power() < 1e-100 { Self::default() } else { self }
    }
}

impl Number for f64 {
    #[inline(always)]
    fn from_parts(real: f64, _: f64) -> Self {
        real
    }

    #[inline(always)]
    fn parts(self) -> [f64; 2] {
        [self, 0.0]
    }

    #[inline(always)]
    fn conjugate(self) -> Self {
        self
    }

    #[inline(always)]
    fn power(self) -> f64 {
        self * self
    }
}

impl Number for Complex64 {
    #[inline(always)]
    fn from_parts(real: f64, imaginary: f64) -> Self {
        Self::new(real, imaginary)
    }

    #[inline(always)]
    fn parts(self) -> [f64; 2] {
        [self.re, self.im]
    }

    #[inline(always)]
    fn conjugate(self) -> Self {
        self.conj()
    }

    #[inline(always)]
    fn power(self) -> f64 {
        self.norm_sqr()
    }
}

/// Adds `factor` times each of `terms` to `sums`, as far as both go.
#[inline(always)]
pub(crate) fn add_scaled<N: Number + Mul<T, Output = N>, T: Copy>(sums: &mut [N], factor: N, terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += factor * term);
}

/// Replaces `right` by H⁻¹ · `right` for a positive definite banded H, and spoils `diagonals`. Those are as long
/// as `right` each, and diagonal d holds H[i, i + d] at i. Costs half the squared bandwidth for each unknown.
#[inline(always)]
pub(crate) fn solve_banded<N: Number>(diagonals: &mut [N], right: &mut [N]) -> Option<()> {
    let size = right.len();
    let reach = diagonals.len() / size - 1;
    for row in 0..size {
        let pivot = diagonals[row].parts()[0];
        if pivot.is_nan() || pivot <= 0.0 {
            return None;
        }
        let (scale, reach) = (pivot.recip(), reach.min(size - 1 - row));
        diagonals[row] = scale.into();
        for below in 1..=reach {
            let factor = diagonals[below * size + row].conjugate() * scale;
            for column in below..=reach {
                let change = factor * diagonals[column * size + row];
                diagonals[(column - below) * size + row + below] -= change;
            }
            let change = factor * right[row];
            right[row + below] -= change;
        }
    }
    for row in (0..size).rev() {
        let known: N = (1..=reach.min(size - 1 - row))
            .map(|step| diagonals[step * size + row] * right[row + step])
            .sum();
        right[row] = (right[row] - known) * diagonals[row].parts()[0];
    }
    Some(())
}

/// The Schur-Cohn test: whether every root of `polynomial`, whose first coefficient is one, is inside the unit circle.
/// Spoils it.
pub(crate) fn is_stable<N: Number>(polynomial: &mut [N]) -> bool {
    (1..polynomial.len()).rev().all(|order| {
        let reflection = polynomial[order];
        let scale = (1.0 - reflection.power()).recip();
        for lag in 1..=order / 2 {
            let (low, high) = (polynomial[lag], polynomial[order - lag]);
            polynomial[lag] = (low - reflection * high.conjugate()) * scale;
            polynomial[order - lag] = (high - reflection * low.conjugate()) * scale;
        }
        reflection.power() < 1.0
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stability_follows_the_largest_root() {
        for (radius, stable) in [(0.99, true), (1.01, false)] {
            let (first, second) = (Complex64::from_polar(radius, 1.0), Complex64::from_polar(0.5, -2.0));
            assert_eq!(is_stable(&mut [Complex64::ONE, -first - second, first * second]), stable);
            assert_eq!(is_stable(&mut [1.0, -2.0 * first.re, radius * radius]), stable);
        }
    }
}
