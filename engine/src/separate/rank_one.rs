//! What TSF and complex NMF share: a rank-1 model of one component's magnitudes, under an ℓp penalty.
//!
//! H. Kameoka, "Multi-resolution signal decomposition with time-domain spectrogram factorization", ICASSP 2015.
//! `spectrum` is a column of his H, `activation` a row of U; the updates are his (15) and (16).
//! The magnitude of several channels is their root mean square, so that they share one model.

use ndarray::{Array1, Array2};
use rustfft::num_complex::Complex32;

use super::Settings;
use super::spectrogram::{Shares, TINY};
use crate::compute::dot;
use crate::compute::row;
use crate::factor::Factors;
use crate::simd::vectorized;
use crate::{Progress, Result};

/// An activation below this is zero, and stays so. Under the penalty it would otherwise fall into the denormals.
const LEAST_ACTIVATION: f32 = 1e-9;

#[derive(Clone, Debug)]
pub(super) struct RankOne {
    /// Of unit norm.
    pub(super) spectrum: Array1<f32>,
    pub(super) activation: Array1<f32>,
    fixed: bool,
    /// λ, for audio with a level of one.
    weight: f32,
    /// p
    norm: f32,
    /// Room for one frame.
    spare: Vec<f32>,
}

/// Calls `make` with the model and the Wiener mask of each component of an NMF of magnitudes.
pub(super) fn split<T>(
    factors: &Factors,
    fixed: &[usize],
    settings: &Settings,
    progress: Progress<'_>,
    make: impl Fn(RankOne, Array2<f32>) -> T,
) -> Result<Vec<T>> {
    let (count, model_of) = (factors.components(), |index: usize| factors.model_of(index..index + 1));
    let shares = Shares::of(count, &model_of, settings, progress.part(0.0, 0.3))?;
    let component = |index: usize| {
        progress.part(0.3, 1.0).nth(index, count).check()?;
        Ok(make(RankOne::new(factors, index, fixed, settings), shares.mask(model_of(index))))
    };
    (0..count).map(component).collect()
}

/// `models` of one resolution, as one factorisation.
pub(super) fn gather<'a>(models: impl Iterator<Item = &'a RankOne>) -> Factors {
    let (activations, spectra): (Vec<_>, Vec<_>) =
        models.map(|model| (model.activation.view(), model.spectrum.view())).unzip();
    let stack = |axis: usize, views: &[_]| {
        ndarray::stack(ndarray::Axis(axis), views).expect("the components have one resolution")
    };
    Factors {
        activations: stack(1, &activations).as_standard_layout().into_owned(),
        spectra: stack(0, &spectra),
    }
}

impl RankOne {
    fn new(factors: &Factors, component: usize, fixed: &[usize], settings: &Settings) -> Self {
        let mut model = Self {
            spectrum: factors.spectra.row(component).to_owned(),
            activation: factors.activations.column(component).iter().copied().collect(),
            fixed: fixed.contains(&component),
            // A frame of the recording has a squared norm of about half its bins.
            weight: settings.sparsity
                * (0.5 * factors.spectra.ncols() as f32).powf(1.0 - settings.sparsity_norm / 2.0),
            norm: settings.sparsity_norm,
            spare: vec![0.0; factors.spectra.ncols()],
        };
        let norm = model.normalize();
        model.activation *= norm;
        model
    }

    /// Fits the model to `magnitudes`, frames × bins, and returns its part of the cost.
    pub(super) fn update(&mut self, magnitudes: &Array2<f32>) -> f64 {
        if !self.fixed {
            let mut sums = ndarray::aview_mut1(&mut self.spare);
            sums.fill(0.0);
            for (frame, &activation) in magnitudes.rows().into_iter().zip(&self.activation) {
                sums.scaled_add(activation, &frame);
            }
            // A component that is never active has nothing to learn from.
            let total = sums.sum();
            if total > 1e-12 {
                self.spectrum.zip_mut_with(&sums, |value, sum| *value = sum / total);
                self.normalize();
            }
        }
        let spectrum = self.spectrum.as_slice().expect("contiguous");
        let (mut cost, errors) = (0.0, &mut self.spare);
        for (frame, activation) in self.activation.iter_mut().enumerate() {
            let magnitudes = row(magnitudes, frame);
            if *activation > 0.0 {
                let shrinking =
                    self.weight * self.norm * activation.max(LEAST_ACTIVATION).powf(self.norm - 2.0);
                *activation = inner(spectrum, magnitudes) / (1.0 + shrinking);
            }
            if *activation < LEAST_ACTIVATION {
                *activation = 0.0;
            }
            for ((error, magnitude), shape) in errors.iter_mut().zip(magnitudes).zip(spectrum) {
                *error = magnitude - shape * *activation;
            }
            cost += f64::from(inner(errors, errors) + 2.0 * self.weight * activation.powf(self.norm));
        }
        cost
    }

    /// Gives `spectrum`, which is one channel of `frame`, the model's magnitudes in place of `magnitudes`.
    pub(super) fn impose(&self, frame: usize, magnitudes: &Array2<f32>, spectrum: &mut [Complex32]) {
        let (activation, shape) = (self.activation[frame], self.spectrum.as_slice().expect("contiguous"));
        vectorized(
            #[inline(always)]
            || {
                for ((bin, magnitude), shape) in spectrum.iter_mut().zip(row(magnitudes, frame)).zip(shape) {
                    *bin *= shape * activation / (magnitude + TINY);
                }
            },
        );
    }

    fn normalize(&mut self) -> f32 {
        let spectrum = self.spectrum.as_slice().expect("contiguous");
        let norm = inner(spectrum, spectrum).sqrt().max(TINY);
        self.spectrum.mapv_inplace(|value| (value / norm).max(1e-12));
        norm
    }
}

/// The inner product under which the transform is tight: the first and last bin have no mirror image, and count half.
fn inner(left: &[f32], right: &[f32]) -> f32 {
    let last = left.len() - 1;
    let between = vectorized(
        #[inline(always)]
        || dot(&left[1..last], &right[1..last]),
    );
    between + 0.5 * (left[0] * right[0] + left[last] * right[last])
}
