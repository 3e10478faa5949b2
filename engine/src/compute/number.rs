//! Real and complex coefficients behind one interface.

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
    for index in 0..sums.len().min(terms.len()) {
        sums[index] += factor * terms[index];
    }
}
