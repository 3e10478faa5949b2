//! The multiplicative update itself, which every factor of every model takes.

use std::ops::RangeInclusive;

use crate::compute::power;
use crate::simd::vectorized;

/// The most that one update changes an entry by. A shorter step than the full one descends too.
const MAX_GAIN: f32 = 1e12;

/// Multiplies `values` by `(negative / positive)^exponent`, holds them within `limits`, and spoils `negative`.
/// An entry stays if it is zero, or has no bearing on the cost.
pub(crate) fn descend(
    values: &mut [f32],
    [negative, positive]: [&mut [f32]; 2],
    exponent: f32,
    limits: RangeInclusive<f32>,
) {
    turn_into_gains(negative, positive, exponent);
    let (least, most) = limits.into_inner();
    vectorized(
        #[inline(always)]
        || {
            values
                .iter_mut()
                .zip(negative)
                .for_each(|(value, gain)| *value = scaled(*value, *gain, least).min(most))
        },
    );
}

/// Replaces `negative` by the gains of an update.
pub(super) fn turn_into_gains(negative: &mut [f32], positive: &[f32], exponent: f32) {
    vectorized(
        #[inline(always)]
        || {
            for (gain, positive) in negative.iter_mut().zip(positive) {
                let ratio = *gain / positive;
                *gain = if ratio.is_nan() { 1.0 } else { ratio.clamp(MAX_GAIN.recip(), MAX_GAIN) };
            }
            if exponent != 1.0 {
                for gain in negative {
                    *gain = power(*gain, exponent);
                }
            }
        },
    );
}

#[inline(always)]
pub(super) fn scaled(value: f32, gain: f32, floor: f32) -> f32 {
    if value > 0.0 { (value * gain).max(floor.max(f32::MIN_POSITIVE)) } else { 0.0 }
}
