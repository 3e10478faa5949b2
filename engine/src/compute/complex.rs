//! Complex numbers in vectors, with their real and imaginary parts apart.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use pulp::Simd;

use super::vector::{Floats, LANES, Register, Vector};

#[derive(Clone, Copy)]
pub(crate) struct Parts<F> {
    pub(crate) re: F,
    pub(crate) im: F,
}

/// Sixteen complex numbers.
pub(crate) type Complex<S> = Parts<Vector<S>>;

impl<S: Simd> Complex<S> {
    pub(crate) fn zero(simd: S) -> Self {
        Self { re: Vector::splat(simd, 0.0), im: Vector::splat(simd, 0.0) }
    }

    /// In each lane, a clockwise rotation by `turns(lane)`.
    pub(crate) fn rotation(simd: S, turns: impl Fn(usize) -> f64) -> Self {
        let angles: [_; LANES] = from_fn(|lane| (-std::f64::consts::TAU * turns(lane)).sin_cos());
        Self {
            re: Vector::from_fn(simd, |lane| angles[lane].1 as f32),
            im: Vector::from_fn(simd, |lane| angles[lane].0 as f32),
        }
    }

    /// Brings lanes that lay `BIT` apart face to face. It is its own inverse.
    #[inline(always)]
    pub(crate) fn exchange<const BIT: usize>(self, other: Self) -> (Self, Self) {
        let re = self.re.exchange::<BIT>(other.re);
        let im = self.im.exchange::<BIT>(other.im);
        (Self { re: re.0, im: im.0 }, Self { re: re.1, im: im.1 })
    }

    /// One of `LANES / S::F32_LANES`, for a kernel whose whole vectors would not fit the registers.
    #[inline(always)]
    pub(crate) fn register(&self, index: usize) -> Parts<Register<S>> {
        Parts { re: self.re.register(index), im: self.im.register(index) }
    }

    #[inline(always)]
    pub(crate) fn set_register(&mut self, index: usize, parts: Parts<Register<S>>) {
        self.re.set_register(index, parts.re);
        self.im.set_register(index, parts.im);
    }
}

impl<F: Floats> Parts<F> {
    #[inline(always)]
    pub(crate) fn power(self) -> F {
        (self.re * self.re).plus(self.im, self.im)
    }

    #[inline(always)]
    pub(crate) fn times_conjugate(self, other: Self) -> Self {
        Self {
            re: (self.re * other.re).plus(self.im, other.im),
            im: (self.im * other.re).minus(self.re, other.im),
        }
    }

    /// `self + other · scale`.
    #[inline(always)]
    pub(crate) fn plus(self, other: Self, scale: F) -> Self {
        Self { re: self.re.plus(other.re, scale), im: self.im.plus(other.im, scale) }
    }

    /// `self + i·other` and `self − i·other`.
    #[inline(always)]
    pub(crate) fn plus_minus_i(self, other: Self) -> (Self, Self) {
        (
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        )
    }
}

impl<F: Floats> Add for Parts<F> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<F: Floats> Sub for Parts<F> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<F: Floats> Mul for Parts<F> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: (self.re * other.re).minus(self.im, other.im),
            im: (self.re * other.im).plus(self.im, other.re),
        }
    }
}

impl<S: Simd> Mul<Vector<S>> for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: Vector<S>) -> Self {
        Self { re: self.re * scale, im: self.im * scale }
    }
}
