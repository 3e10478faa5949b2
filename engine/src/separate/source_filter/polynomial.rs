//! The small algebra of one filter: its response, its update and its roots.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;
use rustfft::num_complex::Complex64;

use crate::compute::{dot, row};
use crate::simd::vectorized;
use crate::solve::{Levinson, is_stable};

/// The highest order of either part of a filter.
pub(in crate::separate) const MAX_ORDER: usize = 64;
/// Keeps the response finite when a root lies on the unit circle.
const LEAST_RESPONSE: f32 = 1e-12;

/// cos(2πν·lag) and sin(2πν·lag) at the frequency ν of every bin, lags × bins.
pub(super) struct Harmonics {
    cosines: Array2<f32>,
    sines: Array2<f32>,
    exact_cosines: Array2<f64>,
}

impl Harmonics {
    pub(super) fn new(order: usize, bins: usize) -> Self {
        let angles = Array2::from_shape_fn((order + 1, bins), |(lag, bin)| {
            PI * (lag * bin) as f64 / (bins - 1) as f64
        });
        let (cosines, sines) =
            (angles.mapv(|angle| angle.cos() as f32), angles.mapv(|angle| angle.sin() as f32));
        Self { cosines, sines, exact_cosines: angles.cos() }
    }

    /// Writes the squared magnitude of the polynomial at every bin. `imaginary` is scratch space.
    pub(super) fn response(&self, coefficients: &[f64], response: &mut [f32], imaginary: &mut [f32]) {
        vectorized(
            #[inline(always)]
            || {
                response.fill(coefficients[0] as f32);
                imaginary.fill(0.0);
                for (lag, &coefficient) in coefficients.iter().enumerate().skip(1) {
                    let waves = row(&self.cosines, lag).iter().zip(row(&self.sines, lag));
                    for ((real, imaginary), (cosine, sine)) in
                        response.iter_mut().zip(&mut *imaginary).zip(waves)
                    {
                        *real += coefficient as f32 * cosine;
                        *imaginary += coefficient as f32 * sine;
                    }
                }
                for (real, imaginary) in response.iter_mut().zip(&*imaginary) {
                    *real = *real * *real + imaginary * imaginary + LEAST_RESPONSE;
                }
            },
        );
    }

    /// Writes the first row of the Toeplitz matrix Σ weights(ν) T(ν). The matrix is ill-conditioned, hence f64.
    pub(super) fn lags(&self, weights: &[f64], lags: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (lag, target) in lags.iter_mut().enumerate() {
                    *target = dot(weights, row(&self.exact_cosines, lag));
                }
            },
        );
    }
}

/// Replaces `vector` by `below⁻¹ · above · vector`, for symmetric Toeplitz matrices given by their first rows.
/// Leaves it alone unless `below` is positive definite.
pub(super) fn multiply_by_ratio(above: &[f64], below: &[f64], vector: &mut [f64]) {
    let [mut taps, mut mirrored, mut solution] = [[0.0; MAX_ORDER + 1]; 3];
    // The same ridge on both sides leaves the fixed points where they are.
    let ridge = 1e-12 * below[0];
    let mut recursion = Levinson::new(&mut taps, &mut mirrored, below[0] + ridge);
    for order in 0..vector.len() {
        let against =
            |values: &[f64]| (0..order).map(|index| values[index] * below[order - index]).sum::<f64>();
        let is_definite = order == 0 || recursion.raise(against(recursion.taps));
        if !(is_definite && recursion.error.is_normal() && recursion.error > 0.0) {
            return;
        }
        let wanted: f64 =
            vector.iter().enumerate().map(|(index, value)| above[order.abs_diff(index)] * value).sum();
        let step = (wanted + ridge * vector[order] - against(&solution)) / recursion.error;
        (0..=order).for_each(|index| solution[index] += step * recursion.taps[order - index]);
    }
    if solution.iter().all(|value| value.is_finite()) {
        vector.copy_from_slice(&solution[..vector.len()]);
    }
}

/// Moves every root into the unit circle and makes the first coefficient one. Returns the factor by which the
/// squared magnitude must be multiplied to stay what it was.
pub(super) fn normalize(coefficients: &mut [f64]) -> f64 {
    let first = coefficients[0].abs().max(1e-12).copysign(coefficients[0]);
    coefficients.iter_mut().for_each(|coefficient| *coefficient /= first);
    coefficients[0] = 1.0;
    let mut gain = first * first;
    if is_minimum_phase(coefficients) {
        return gain;
    }
    let mut product = [Complex64::ZERO; MAX_ORDER + 1];
    product[0] = Complex64::ONE;
    for (count, &root) in roots(coefficients).iter().take(coefficients.len() - 1).enumerate() {
        let excess = root.norm_sqr().max(1.0);
        gain *= excess;
        for index in (1..=count + 1).rev() {
            product[index] -= root / excess * product[index - 1];
        }
    }
    coefficients.iter_mut().zip(product).for_each(|(coefficient, value)| *coefficient = value.re);
    gain
}

/// Of a polynomial whose first coefficient is one.
pub(super) fn is_minimum_phase(coefficients: &[f64]) -> bool {
    let copy = &mut [0.0; MAX_ORDER + 1][..coefficients.len()];
    copy.copy_from_slice(coefficients);
    is_stable(copy)
}

/// The Durand-Kerner iteration, on a polynomial whose first coefficient is one.
fn roots(coefficients: &[f64]) -> [Complex64; MAX_ORDER] {
    let order = coefficients.len() - 1;
    let mut roots =
        std::array::from_fn(|index| Complex64::from_polar(0.9, 0.4 + TAU * index as f64 / order as f64));
    for _ in 0..200 {
        let mut largest_step = 0.0f64;
        for index in 0..order {
            let root: Complex64 = roots[index];
            let value =
                coefficients.iter().fold(Complex64::ZERO, |value, coefficient| value * root + coefficient);
            let spread: Complex64 =
                (0..order).filter(|&other| other != index).map(|other| root - roots[other]).product();
            let step = value / spread;
            if step.is_finite() {
                roots[index] -= step;
                largest_step = largest_step.max(step.norm_sqr() / (1.0 + root.norm_sqr()));
            }
        }
        if largest_step < 1e-22 {
            break;
        }
    }
    roots
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn normalizing_keeps_the_response_and_leaves_every_root_inside() {
        let (harmonics, mut random) = (Harmonics::new(12, 33), Random::new(1));
        for order in (0..=12).cycle().take(100) {
            let mut coefficients: Vec<_> = (0..=order).map(|_| random.normal()).collect();
            let [mut before, mut after, mut scratch] = [[0.0; 33]; 3];
            harmonics.response(&coefficients, &mut before, &mut scratch);
            let gain = normalize(&mut coefficients) as f32;
            harmonics.response(&coefficients, &mut after, &mut scratch);
            assert!(coefficients[0] == 1.0 && is_minimum_phase(&coefficients));
            assert!(before.iter().zip(after).all(|(before, after)| (before - gain * after).abs() < 1e-3));
        }
    }

    #[test]
    fn the_ratio_of_two_matrices_solves_their_system() {
        let (above, below, start) = ([3.0, 1.0, -0.5, 0.2], [4.0, -2.0, 1.0, 0.3], [1.0, -0.7, 0.2, 0.4]);
        let mut solution = start;
        multiply_by_ratio(&above, &below, &mut solution);
        for row in 0..4usize {
            let times = |lags: &[f64; 4], vector: &[f64; 4]| {
                (0..4).map(|at| lags[row.abs_diff(at)] * vector[at]).sum::<f64>()
            };
            assert!((times(&below, &solution) - times(&above, &start)).abs() < 1e-9);
        }
    }
}
