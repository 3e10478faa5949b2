//! Lengths and levels of audio.

use std::f64::consts::PI;

use ndarray::{ArrayView, Dimension};

use crate::compute::{self, sum_pairs};
use crate::simd::vectorized;

pub(crate) fn samples_in(seconds: f64, rate: u32) -> usize {
    (seconds * f64::from(rate)).round() as usize
}

/// The sum of the squares of `samples`.
pub(crate) fn energy<D: Dimension>(samples: ArrayView<'_, f32, D>) -> f64 {
    match samples.as_slice_memory_order() {
        Some(samples) => dot(samples, samples),
        None => samples.fold(0.0, |sum, &sample| sum + f64::from(sample).powi(2)),
    }
}

/// The root mean square of `samples`, or `None` if they are too quiet to be scaled by it.
pub fn level<D: Dimension>(samples: ArrayView<'_, f32, D>) -> Option<f32> {
    Some((energy(samples.view()) / samples.len() as f64).sqrt() as f32).filter(|&level| level > 1e-30)
}

pub(crate) fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len() as f32
}

/// The mean square.
pub(crate) fn power(values: &[f64]) -> f64 {
    crate::compute::squares(values) / values.len() as f64
}

/// The largest magnitude, or NaN if there is one.
pub fn peak(signal: &[f32]) -> f32 {
    vectorized(
        #[inline(always)]
        || compute::peak(signal),
    )
}

/// The sum of a signal's samples.
pub fn sum(signal: &[f32]) -> f64 {
    vectorized(
        #[inline(always)]
        || sum_pairs(signal, signal, |sample, _| f64::from(sample)),
    )
}

/// The sum of the products of two signals' samples.
pub fn dot(first: &[f32], second: &[f32]) -> f64 {
    vectorized(
        #[inline(always)]
        || sum_pairs(first, second, |a, b| f64::from(a) * f64::from(b)),
    )
}

/// What a sample at this `distance` counts in band-limited interpolation, under a Hann window of that `reach`.
pub(crate) fn windowed_sinc(distance: f64, reach: usize) -> f64 {
    match distance {
        0.0 => 1.0,
        _ if distance.fract() == 0.0 => 0.0,
        _ => (PI * distance).sin() / (PI * distance) * (0.5 * PI * distance / reach as f64).cos().powi(2),
    }
}
