//! Nonnegative matrix factorisation under the beta-divergence, which every model here shares.
//!
//! Févotte and Idier, "Algorithms for nonnegative matrix factorization with the beta-divergence", 2011.
//! Their V ≈ WH is transposed here, as all spectrograms are:
//!
//! ```text
//! data (frames × bins) ≈ activations (frames × components) · spectra (components × bins)
//!        Vᵀ                       Hᵀ                                  Wᵀ
//! ```
//!
//! An iteration costs 6 multiply-adds for each frame, bin and component (4 at beta 1, 2 at beta 2),
//! and reads the data twice. The model itself only ever exists in registers.

mod divergence;
mod kernel;
mod nmf;
mod packed;
mod passes;

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

pub(crate) use divergence::{Divergence, exp2, log2, power};
pub(crate) use nmf::{FACTOR_FLOOR, Nmf};
pub(crate) use passes::FLOOR;

use crate::Random;
use crate::simd::vectorized;

/// Frames that one thread takes at a time. Fixed, so that results do not depend on the thread count.
const FRAMES_PER_TASK: usize = 64;

/// A factorisation. An entry that is exactly zero stays zero in every update.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Factors {
    /// Frames × components.
    pub(crate) activations: Array2<f32>,
    /// Components × bins.
    pub(crate) spectra: Array2<f32>,
}

impl Factors {
    /// A random start whose model has a mean of about `mean`.
    pub(crate) fn random(
        frames: usize,
        bins: usize,
        components: usize,
        mean: f32,
        random: &mut Random,
    ) -> Self {
        let mut around = |centre: f32| centre * (0.1 + 1.8 * random.uniform() as f32);
        let share = (mean / components as f32).max(1e-30);
        Self {
            spectra: Array2::from_shape_simple_fn((components, bins), || around(1.0)),
            activations: Array2::from_shape_simple_fn((frames, components), || around(share)),
        }
    }

    pub(crate) fn components(&self) -> usize {
        self.spectra.nrows()
    }

    /// The product of the factors, frames × bins.
    pub(crate) fn model(&self) -> Array2<f32> {
        self.model_of(0..self.components())
    }

    /// The part of the model that `components` account for.
    pub(crate) fn model_of(&self, components: Range<usize>) -> Array2<f32> {
        let mut model = Array2::zeros((self.activations.nrows(), self.spectra.ncols()));
        let activations = self.activations.slice(s![.., components.clone()]);
        multiply(activations, self.spectra.slice(s![components, ..]), model.view_mut());
        model
    }

    /// Overwrites `model` with the product of the factors.
    pub(crate) fn model_into(&self, model: ArrayViewMut2<'_, f32>) {
        multiply(self.activations.view(), self.spectra.view(), model);
    }

    /// Gives every spectrum a mean of one, and leaves the model as it is.
    pub(crate) fn normalize(&mut self) {
        for (mut spectrum, mut activation) in
            self.spectra.rows_mut().into_iter().zip(self.activations.columns_mut())
        {
            let mean = spectrum.sum() / spectrum.len() as f32;
            if mean.is_normal() {
                spectrum /= mean;
                activation *= mean;
            }
        }
    }
}

/// Overwrites `product` with `left · right`, in parallel over its rows.
pub(crate) fn multiply(
    left: ArrayView2<'_, f32>,
    right: ArrayView2<'_, f32>,
    mut product: ArrayViewMut2<'_, f32>,
) {
    let parts = product.axis_chunks_iter_mut(Axis(0), FRAMES_PER_TASK).into_par_iter();
    parts
        .zip(left.axis_chunks_iter(Axis(0), FRAMES_PER_TASK))
        .for_each(|(mut part, left)| general_mat_mul(1.0, &left, &right, 0.0, &mut part));
}

/// The mean of `data`, or zero if it is empty.
pub(crate) fn mean(data: ArrayView2<'_, f32>) -> f32 {
    let part_sum = |part: ArrayView2<'_, f32>| -> f64 {
        part.rows().into_iter().map(|row| f64::from(row.as_slice().map_or_else(|| row.sum(), sum))).sum()
    };
    let sums: Vec<f64> =
        data.axis_chunks_iter(Axis(0), FRAMES_PER_TASK).into_par_iter().map(part_sum).collect();
    (sums.iter().sum::<f64>() / data.len().max(1) as f64) as f32
}

/// The inner product of two slices of one length, in an order that lets it use vector instructions.
pub(crate) fn dot(left: &[f32], right: &[f32]) -> f32 {
    let ((left, left_tail), (right, right_tail)) = (left.as_chunks::<32>(), right.as_chunks::<32>());
    vectorized(
        #[inline(always)]
        || {
            let mut lanes = [0.0; 32];
            for (left, right) in left.iter().zip(right) {
                for lane in 0..32 {
                    lanes[lane] += left[lane] * right[lane];
                }
            }
            lanes.iter().sum::<f32>() + left_tail.iter().zip(right_tail).map(|(a, b)| a * b).sum::<f32>()
        },
    )
}

/// The sum of `values`, in an order that lets it use vector instructions.
pub(crate) fn sum(values: &[f32]) -> f32 {
    let (chunks, tail) = values.as_chunks::<32>();
    vectorized(
        #[inline(always)]
        || {
            let mut lanes = [0.0; 32];
            for chunk in chunks {
                lanes.iter_mut().zip(chunk).for_each(|(lane, value)| *lane += value);
            }
            lanes.iter().chain(tail).sum()
        },
    )
}
