//! Sixteen floats with the operators of one, in whichever registers the processor has.
//!
//! The width is fixed and nothing is approximated, so instruction sets differ only in whether they fuse products.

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
    fn fuse(
        mut self,
        factors: [Self; 2],
        operation: impl Fn(S, S::f32s, S::f32s, S::f32s) -> S::f32s,
    ) -> Self {
        let factors = cast_slice(&factors[0].lanes).iter().zip(cast_slice(&factors[1].lanes));
        for (register, (left, right)) in cast_slice_mut(&mut self.lanes).iter_mut().zip(factors) {
            *register = operation(self.simd, *left, *right, *register);
        }
        self
    }

    #[inline(always)]
    pub(super) fn register(&self, index: usize) -> Register<S> {
        Register { value: cast_slice(&self.lanes)[index], simd: self.simd }
    }

    #[inline(always)]
    pub(super) fn set_register(&mut self, index: usize, register: Register<S>) {
        cast_slice_mut(&mut self.lanes)[index] = register.value;
    }

    /// [`Floats::plus`] with one `factor` for all lanes.
    #[inline(always)]
    pub(crate) fn plus_scaled(self, vector: Self, factor: f32) -> Self {
        self.plus(vector, self.filled(factor))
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
        self.filled(-ONE / OCTAVE).plus_scaled(self, OCTAVE.recip())
    }

    /// The inverse of [`Vector::rough_log2`], for arguments from -127 to 128, to 15 bits.
    #[inline(always)]
    pub(crate) fn rough_exp2(self) -> Self {
        // Adding 2^23 leaves the rounded number in the low bits, without a saturating conversion.
        let mut fixed = self.filled(127.0 * 32768.0 + OCTAVE).plus_scaled(self, 32768.0);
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
    pub(super) fn exchange<const BIT: usize>(self, other: Self) -> (Self, Self) {
        let mut low = self;
        let mut high = other;
        for lane in 0..LANES {
            if lane & BIT == 0 {
                (low.lanes[lane + BIT], high.lanes[lane]) = (other.lanes[lane], self.lanes[lane + BIT]);
            }
        }
        (low, high)
    }
}

/// As many of a vector's lanes as the processor takes at once.
#[derive(Clone, Copy)]
pub(crate) struct Register<S: Simd> {
    value: S::f32s,
    simd: S,
}

/// A vector or a register.
pub(crate) trait Floats: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// `self + left · right`, in one instruction where there is one.
    fn plus(self, left: Self, right: Self) -> Self;
    /// `self − left · right`, likewise.
    fn minus(self, left: Self, right: Self) -> Self;
}

impl<S: Simd> Floats for Vector<S> {
    #[inline(always)]
    fn plus(self, left: Self, right: Self) -> Self {
        self.fuse([left, right], S::mul_add_e_f32s)
    }

    #[inline(always)]
    fn minus(self, left: Self, right: Self) -> Self {
        self.fuse([left, right], S::negate_mul_add_e_f32s)
    }
}

impl<S: Simd> Floats for Register<S> {
    #[inline(always)]
    fn plus(self, left: Self, right: Self) -> Self {
        Self { value: self.simd.mul_add_e_f32s(left.value, right.value, self.value), ..self }
    }

    #[inline(always)]
    fn minus(self, left: Self, right: Self) -> Self {
        Self { value: self.simd.negate_mul_add_e_f32s(left.value, right.value, self.value), ..self }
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

        impl<S: Simd> $name for Register<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { value: self.simd.$instruction(self.value, other.value), ..self }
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
