//! Sixteen floats with the operators of one, in whichever registers the processor has.
//!
//! The width is fixed and nothing is fused or approximated, so every instruction set gives the same bits.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

pub(crate) const LANES: usize = 16;

/// The bits of 1.0, and of one octave, in an `f32`.
const ONE: f32 = (127 << 23) as f32;
const OCTAVE: f32 = (1 << 23) as f32;

/// Runs `kernel` compiled for `simd`. Arithmetic on vectors is slow anywhere else, and in anything that is
/// not inlined into the kernel.
#[inline(always)]
pub(crate) fn vectorized<S: Simd, R>(simd: S, kernel: impl FnOnce() -> R) -> R {
    // The bound matters: a closure that is not known to be `FnOnce` is called through a shim that is not inlined.
    simd.vectorize(kernel)
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Vector<S> {
    pub(crate) lanes: [f32; LANES],
    simd: S,
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S, lanes: [f32; LANES]) -> Self {
        Self { lanes, simd }
    }

    #[inline(always)]
    pub(crate) fn splat(simd: S, value: f32) -> Self {
        Self { lanes: [value; LANES], simd }
    }

    #[inline(always)]
    pub(crate) fn from_fn(simd: S, lane: impl FnMut(usize) -> f32) -> Self {
        Self { lanes: from_fn(lane), simd }
    }

    /// `value` in every lane.
    #[inline(always)]
    pub(crate) fn filled(self, value: f32) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    fn combine(mut self, other: Self, operation: impl Fn(S, S::f32s, S::f32s) -> S::f32s) -> Self {
        for (register, other) in cast_slice_mut(&mut self.lanes).iter_mut().zip(cast_slice(&other.lanes)) {
            *register = operation(self.simd, *register, *other);
        }
        self
    }

    #[inline(always)]
    pub(crate) fn min(self, other: Self) -> Self {
        self.combine(other, S::min_f32s)
    }

    #[inline(always)]
    pub(crate) fn max(self, other: Self) -> Self {
        self.combine(other, S::max_f32s)
    }

    #[inline(always)]
    pub(crate) fn clamp(self, least: f32, most: f32) -> Self {
        self.max(self.filled(least)).min(self.filled(most))
    }

    #[inline(always)]
    pub(crate) fn sqrt(self) -> Self {
        self.combine(self, |simd, value, _| simd.sqrt_f32s(value))
    }

    /// The logarithm of positive numbers: exact at powers of two, and a straight line in between.
    #[inline(always)]
    pub(crate) fn rough_log2(mut self) -> Self {
        for lane in &mut self.lanes {
            *lane = lane.to_bits().cast_signed() as f32;
        }
        (self - ONE) * OCTAVE.recip()
    }

    /// The inverse of [`Vector::rough_log2`], for arguments from -127 to 128, to 15 bits.
    #[inline(always)]
    pub(crate) fn rough_exp2(self) -> Self {
        // Adding 2^23 leaves the rounded number in the low bits, without a saturating conversion.
        let mut fixed = (self + 127.0) * 32768.0 + OCTAVE;
        for lane in &mut fixed.lanes {
            *lane = f32::from_bits((lane.to_bits() << 8) & 0x7FFF_FFFF);
        }
        fixed
    }

    /// Gives each lane the value of the one whose number differs in these `BITS`.
    #[inline(always)]
    pub(crate) fn shuffled<const BITS: usize>(self) -> Self {
        let mut shuffled = self;
        for lane in 0..LANES {
            shuffled.lanes[lane] = self.lanes[lane ^ BITS];
        }
        shuffled
    }

    /// Trades those of its lanes whose number has `BIT` set for those of `other` whose number has not.
    #[inline(always)]
    fn exchange<const BIT: usize>(self, other: Self) -> (Self, Self) {
        let (mut low, mut high) = (self, other);
        for lane in 0..LANES {
            if lane & BIT == 0 {
                (low.lanes[lane + BIT], high.lanes[lane]) = (other.lanes[lane], self.lanes[lane + BIT]);
            }
        }
        (low, high)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.combine(other, S::$instruction)
            }
        }

        impl<S: Simd> $name<f32> for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.combine(self.filled(other), S::$instruction)
            }
        }
    };
}

operator!(Add, add, add_f32s);
operator!(Sub, sub, sub_f32s);
operator!(Mul, mul, mul_f32s);
operator!(Div, div, div_f32s);

/// Sixteen complex numbers.
#[derive(Clone, Copy)]
pub(crate) struct Complex<S> {
    pub(crate) re: Vector<S>,
    pub(crate) im: Vector<S>,
}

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

    #[inline(always)]
    pub(crate) fn power(self) -> Vector<S> {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub(crate) fn times_conjugate(self, other: Self) -> Self {
        Self { re: self.re * other.re + self.im * other.im, im: self.im * other.re - self.re * other.im }
    }

    /// `self + i·other` and `self − i·other`.
    #[inline(always)]
    pub(crate) fn plus_minus_i(self, other: Self) -> (Self, Self) {
        (
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        )
    }

    /// Brings lanes that lay `BIT` apart face to face. It is its own inverse.
    #[inline(always)]
    pub(crate) fn exchange<const BIT: usize>(self, other: Self) -> (Self, Self) {
        let (re, im) = (self.re.exchange::<BIT>(other.re), self.im.exchange::<BIT>(other.im));
        (Self { re: re.0, im: im.0 }, Self { re: re.1, im: im.1 })
    }
}

impl<S: Simd> Add for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl<S: Simd> Mul<Vector<S>> for Complex<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: Vector<S>) -> Self {
        Self { re: self.re * scale, im: self.im * scale }
    }
}

#[cfg(test)]
mod tests {
    use pulp::Scalar;

    use super::*;

    #[test]
    fn the_rough_logarithm_is_near_the_true_one_and_inverts() {
        let values = Vector::from_fn(Scalar, |lane| 1e-12 * 37f32.powi(lane as i32));
        let logarithms = values.rough_log2();
        for lane in 0..LANES {
            assert!((logarithms.lanes[lane] - values.lanes[lane].log2()).abs() < 0.09);
            assert!((logarithms.rough_exp2().lanes[lane] / values.lanes[lane] - 1.0).abs() < 1e-4);
        }
    }
}
