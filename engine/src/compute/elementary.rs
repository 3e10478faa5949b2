//! Powers and logarithms, written so that loops over them vectorise.

use std::f32::consts::{LN_2, LOG2_E};

/// `base` to the power `exponent`, for a positive `base`. The result is held between 2^±100.
#[inline(always)]
pub(crate) fn power(base: f32, exponent: f32) -> f32 {
    exp2(exponent * log2(base))
}

/// Two to the power `octaves`, which are held between ±100.
#[inline(always)]
pub(crate) fn exp2(octaves: f32) -> f32 {
    // Adding this rounds to an integer, which is then found in the low bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    let octaves = octaves.clamp(-100.0, 100.0);
    let rounded = octaves + ROUNDER;
    let x = (octaves - (rounded - ROUNDER)) * LN_2;
    let high = 1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0));
    let series = 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * high)));
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// The binary logarithm of a positive number: its exponent, and the series of atanh for the rest.
#[inline(always)]
pub(crate) fn log2(value: f32) -> f32 {
    let bits = value.to_bits() as i32;
    let exponent = (bits - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((bits - (exponent << 23)) as u32);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let square = z * z;
    let series = 1.0 + square * (1.0 / 3.0 + square * (0.2 + square * (1.0 / 7.0)));
    exponent as f32 + 2.0 * LOG2_E * z * series
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_and_logarithms_match_the_library() {
        for step in -400..400 {
            let value = 1.07f32.powi(step);
            assert!((f64::from(log2(value)) - f64::from(value).log2()).abs() < 4e-6);
            for exponent in [-1.3, 0.25, 1.5] {
                let expected = f64::from(value).powf(exponent.into());
                assert!((f64::from(power(value, exponent)) / expected - 1.0).abs() < 1e-5);
            }
        }
    }
}
