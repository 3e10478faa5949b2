//! Real and complex coefficients behind one interface, and the little linear algebra that the model needs.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

use rustfft::num_complex::Complex64;

pub(super) trait Number:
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

/// Σ term(leftᵢ, rightᵢ) over the shorter of the two, in an order that lets it use vector instructions.
#[inline(always)]
pub(super) fn sum_pairs<A: Copy, B: Copy, N: Number>(left: &[A], right: &[B], term: impl Fn(A, B) -> N) -> N {
    let length = left.len().min(right.len());
    let ((left, left_tail), (right, right_tail)) =
        (left[..length].as_chunks::<8>(), right[..length].as_chunks::<8>());
    let mut lanes = [N::default(); 8];
    for (left, right) in left.iter().zip(right) {
        (0..8).for_each(|lane| lanes[lane] += term(left[lane], right[lane]));
    }
    lanes.into_iter().chain(left_tail.iter().zip(right_tail).map(|(&left, &right)| term(left, right))).sum()
}

/// Adds `factor` times each of `terms` to `sums`, as far as both go.
#[inline(always)]
pub(super) fn add_scaled<N: Number + Mul<T, Output = N>, T: Copy>(sums: &mut [N], factor: N, terms: &[T]) {
    sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += factor * term);
}

/// Replaces `right` by H⁻¹ · `right` for a positive definite banded H, and spoils `diagonals`. Those are as long
/// as `right` each, and diagonal d holds H[i, i + d] at i. Costs half the squared bandwidth for each unknown.
#[inline(always)]
pub(super) fn solve_banded<N: Number>(diagonals: &mut [N], right: &mut [N]) -> Option<()> {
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

/// Whether every root of Σ polynomialₖ z⁻ᵏ, which starts with a one, lies inside the unit circle. By Schur and Cohn's test.
pub(super) fn is_stable<N: Number>(polynomial: &[N]) -> bool {
    let mut rest = polynomial.to_vec();
    while let [_, .., reflection] = rest[..] {
        if reflection.power().is_nan() || reflection.power() >= 1.0 {
            return false;
        }
        let (order, scale) = (rest.len() - 1, (1.0 - reflection.power()).recip());
        rest =
            (0..order).map(|lag| (rest[lag] - reflection * rest[order - lag].conjugate()) * scale).collect();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stability_follows_the_largest_root() {
        for (radius, stable) in [(0.99, true), (1.01, false)] {
            let (first, second) = (Complex64::from_polar(radius, 1.0), Complex64::from_polar(0.5, -2.0));
            assert_eq!(is_stable(&[Complex64::ONE, -first - second, first * second]), stable);
            assert_eq!(is_stable(&[1.0, -2.0 * first.re, radius * radius]), stable);
        }
    }
}
