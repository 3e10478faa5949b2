//! Weighted prediction error (WPE), after Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang (2010).
//!
//! In each bin, the late reverberation is a linear function of earlier frames. The filter `g` minimises
//!
//! ```text
//! Σ_t |heard[t] − Σ_k g[k] · heard[t − DELAY − k]|² / variance[t]
//! ```
//!
//! where the variance is that of the dry speech, and is found in turn with the filter. With two channels, the past of
//! both predicts each. A round costs `bins · frames · (channels · taps)²`.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, s};
use rustfft::num_complex::Complex32;

use crate::compute::{multiply, row, row_mut};
use crate::parallel;
use crate::simd::vectorized;
use crate::solve::Cholesky;

/// The frames that are not predicted from, so that speech itself and the early reflections stay.
pub(super) const DELAY: usize = 3;
const ROUNDS: usize = 2;
/// No variance is less than this share of its bin's mean, or a few quiet frames would decide the filter.
const LEAST_VARIANCE: f32 = 3e-3;
/// What is added to the diagonal of the normal equations, as a share of it. Equal channels need it.
const RIDGE: f64 = 0.01;

/// Bins × channels × frames.
pub(super) type Spectra = Array3<Complex32>;

/// What is left of `heard` once its lowest `bins` have been predicted from that many `taps` of each channel.
pub(super) fn residual(heard: &Spectra, bins: usize, taps: usize) -> Spectra {
    let mut residual = heard.clone();
    for _ in 0..ROUNDS {
        let powers = powers(&residual);
        let each_bin = residual.axis_iter_mut(Axis(0)).take(bins).enumerate();
        parallel::for_each(each_bin, |(bin, residual)| {
            let near = powers.slice(s![bin.saturating_sub(1)..powers.nrows().min(bin + 2), ..]);
            let variances = near.sum_axis(Axis(0));
            let least = LEAST_VARIANCE * variances.mean().unwrap_or(0.0) + 1e-12;
            let heard = heard.index_axis(Axis(0), bin);
            // Digital silence does not follow from what came before it, and must not teach the filter.
            let weight = |(variance, heard): (&f32, &Complex32)| {
                if *heard == Complex32::ZERO { 0.0 } else { (variance + least).recip() }
            };
            let weights: Vec<f32> = variances.iter().zip(heard.row(0)).map(weight).collect();
            subtract_prediction(heard, &weights, taps, residual);
        });
    }
    residual
}

/// Bins × frames, summed over the channels.
pub(super) fn powers(spectra: &Spectra) -> Array2<f32> {
    spectra.mapv(|value| value.norm_sqr()).sum_axis(Axis(1))
}

/// Overwrites `residual` with the error of the best prediction of one bin. Both are channels × frames.
fn subtract_prediction(
    heard: ArrayView2<'_, Complex32>,
    weights: &[f32],
    taps: usize,
    mut residual: ArrayViewMut2<'_, Complex32>,
) {
    let (channels, frames) = heard.dim();
    let unknowns = channels * taps;
    let rows = delayed(heard, taps);
    let mut weighted = rows.clone();
    vectorized(
        #[inline(always)]
        || {
            for index in 0..rows.nrows() {
                row_mut(&mut weighted, index).iter_mut().zip(weights).for_each(|(x, weight)| *x *= weight);
            }
        },
    );
    let mut products = Array2::zeros((rows.nrows(), rows.nrows()));
    multiply(weighted.view(), rows.t(), products.view_mut());

    // The complex normal equations as real ones of twice the size: even rows are real parts, and odd ones imaginary.
    let entry = |first: usize, second: usize| {
        let direct = f64::from(products[[first, second]]);
        let crossed = f64::from(products[[first ^ 1, second ^ 1]]);
        match (first % 2, second % 2) {
            (0, 0) | (1, 1) => direct + crossed,
            _ => direct - crossed,
        }
    };
    let normal = Cholesky::of(2 * unknowns, |first, second| {
        if first == second { (1.0 + RIDGE) * entry(first, first) + 1e-9 } else { entry(first, second) }
    });
    let mut filters = Array2::zeros((2 * channels, 2 * unknowns));
    for channel in 0..channels {
        let target = 2 * (unknowns + channel);
        let mut filter: Vec<f64> = (0..2 * unknowns).map(|index| entry(index, target)).collect();
        normal.solve(&mut filter);
        for (index, &value) in filter.iter().enumerate() {
            filters[[2 * channel, index]] = value as f32;
            filters[[2 * channel + 1, index ^ 1]] = if index % 2 == 0 { value } else { -value } as f32;
        }
    }
    let mut predicted = Array2::zeros((2 * channels, frames));
    multiply(filters.view(), rows.slice(s![..2 * unknowns, ..]), predicted.view_mut());
    for (channel, mut residual) in residual.rows_mut().into_iter().enumerate() {
        let parts = row(&predicted, 2 * channel).iter().zip(row(&predicted, 2 * channel + 1));
        for ((left, heard), (&re, &im)) in residual.iter_mut().zip(heard.row(channel)).zip(parts) {
            *left = heard - Complex32::new(re, im);
        }
    }
}

/// A row of real parts and one of imaginary parts for each tap of each channel, and then for each channel as it is.
fn delayed(heard: ArrayView2<'_, Complex32>, taps: usize) -> Array2<f32> {
    let (channels, frames) = heard.dim();
    let mut rows = Array2::zeros((2 * channels * (taps + 1), frames));
    for (channel, heard) in heard.rows().into_iter().enumerate() {
        for (part, values) in [heard.mapv(|value| value.re), heard.mapv(|value| value.im)].iter().enumerate()
        {
            rows.row_mut(2 * (channels * taps + channel) + part).assign(values);
            for tap in 0..taps {
                let lag = (DELAY + tap).min(frames);
                let index = 2 * (channel * taps + tap) + part;
                rows.slice_mut(s![index, lag..]).assign(&values.slice(s![..frames - lag]));
            }
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex64;

    use super::*;
    use crate::solve::matrix::solve;
    use crate::testing::noise;

    #[test]
    fn the_residual_is_that_of_the_complex_normal_equations() {
        let frames = 60;
        let taps = 3;
        let parts = noise(4 * frames, 1);
        let heard = Array2::from_shape_fn((2, frames), |(channel, frame)| {
            Complex32::new(parts[channel * frames + frame], parts[(2 + channel) * frames + frame])
        });
        let weights: Vec<f32> = noise(frames, 2).iter().map(|value| value.abs()).collect();
        let mut residual = heard.clone();
        subtract_prediction(heard.view(), &weights, taps, residual.view_mut());

        let wide = |value: Complex32| Complex64::new(value.re.into(), value.im.into());
        let past = |index: usize, frame: usize| {
            let earlier = frame.checked_sub(DELAY + index % taps);
            earlier.map_or(Complex64::ZERO, |earlier| wide(heard[[index / taps, earlier]]))
        };
        let against = |index: usize, other: &dyn Fn(usize) -> Complex64| -> Complex64 {
            (0..frames)
                .map(|frame| past(index, frame).conj() * other(frame) * f64::from(weights[frame]))
                .sum()
        };
        let size = 2 * taps;
        for channel in 0..2 {
            let entry = |at: usize| {
                let ridge = if at / size == at % size { 1.0 + RIDGE } else { 1.0 };
                ridge * against(at / size, &|frame| past(at % size, frame))
            };
            let mut filter: Vec<_> =
                (0..size).map(|index| against(index, &|frame| wide(heard[[channel, frame]]))).collect();
            solve(&mut Vec::from_iter((0..size * size).map(entry)), size, &mut filter).unwrap();
            for frame in 0..frames {
                let predicted: Complex64 = (0..size).map(|index| filter[index] * past(index, frame)).sum();
                let expected = wide(heard[[channel, frame]]) - predicted;
                assert!((expected - wide(residual[[channel, frame]])).norm() < 1e-4);
            }
        }
    }
}
