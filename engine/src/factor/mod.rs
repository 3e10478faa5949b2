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
mod gradients;
mod kernel;
mod nmf;
mod packed;
mod passes;
#[cfg(test)]
mod tests;
mod update;

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, s};

pub(crate) use divergence::Divergence;
pub(crate) use gradients::Gradients;
pub(crate) use nmf::{FACTOR_FLOOR, Nmf};
pub(crate) use passes::{FLOOR, Target};
pub(crate) use update::descend;

use crate::Random;
use crate::compute::multiply_in_parallel;

/// A factorisation. An entry that is exactly zero stays zero in every update.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Factors {
    /// Frames × components.
    pub activations: Array2<f32>,
    /// Components × bins.
    pub spectra: Array2<f32>,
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
    pub fn model(&self) -> Array2<f32> {
        self.model_of(0..self.components())
    }

    /// The part of the model that `components` account for.
    pub(crate) fn model_of(&self, components: Range<usize>) -> Array2<f32> {
        let mut model = Array2::zeros((self.activations.nrows(), self.spectra.ncols()));
        let activations = self.activations.slice(s![.., components.clone()]);
        multiply_in_parallel(activations, self.spectra.slice(s![components, ..]), model.view_mut());
        model
    }

    /// Overwrites `model` with the product of the factors.
    pub(crate) fn model_into(&self, model: ArrayViewMut2<'_, f32>) {
        multiply_in_parallel(self.activations.view(), self.spectra.view(), model);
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
