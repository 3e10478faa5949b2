//! NMF: the two factors in turn, with fixed spectra and a penalty if they are wanted.

use ndarray::{Array2, ArrayView2, Axis, Zip};
use rayon::prelude::*;

use super::Factors;
use super::divergence::Divergence;
use super::gradients::Gradients;
use super::packed::{TILE_FRAMES, TILES_PER_TASK};
use super::passes::{FLOOR, Gradient, Target};
use super::update::{descend, scaled, turn_into_gains};
use crate::compute::{Spares, mean, multiply, multiply_in_parallel, row, sum_pairs};
use crate::{Progress, Result};

/// The least that a positive entry of a factor falls to, in the packed units. Products of two stay normal.
pub(crate) const FACTOR_FLOOR: f32 = 1e-14;
/// The least level that data counts as having, so that silence needs no case of its own.
const LEAST_LEVEL: f32 = 1e-24;

/// The settings and the workspace of a factorisation. It minimises
///
/// ```text
/// D(data + floor | model + floor) + sparsity · bins · Σ_k rms(spectrum k) · Σ_t activation[t, k]
/// ```
///
/// with the data scaled to a mean of one. The penalty is the ℓ1 norm of the activations of unit spectra,
/// so it cannot be escaped by moving scale between the factors. No update raises this cost.
///
/// Shapes are taken from each call, and the data may change between calls.
#[derive(Debug)]
pub(crate) struct Nmf {
    exponent: f32,
    sparsity: f32,
    fixed: Vec<usize>,
    free: Vec<usize>,
    gradients: Gradients,
    /// For each component: the root mean square of its packed spectrum, if there is a penalty.
    sizes: Vec<f32>,
    /// For each component: the sum of its packed activations.
    totals: Vec<f32>,
    /// At beta 2, where the positive part of a gradient comes from the factors alone.
    euclidean: Euclidean,
    /// The two parts of one spectrum's gradient.
    parts: Spares<[Vec<f32>; 2]>,
}

#[derive(Debug, Default)]
struct Euclidean {
    /// The spectra in the packed units, and the positive part of their gradient.
    spectra: Array2<f32>,
    positive: Array2<f32>,
    /// Components × components: one factor's inner products.
    overlaps: Array2<f32>,
}

impl Nmf {
    pub(crate) fn new(beta: f32) -> Self {
        let divergence = Divergence::new(beta);
        Self {
            exponent: divergence.exponent(),
            sparsity: 0.0,
            fixed: Vec::new(),
            free: Vec::new(),
            gradients: Gradients::new(divergence),
            sizes: Vec::new(),
            totals: Vec::new(),
            euclidean: Euclidean::default(),
            parts: Spares::default(),
        }
    }

    pub(crate) fn with_sparsity(self, sparsity: f32) -> Self {
        Self { sparsity, ..self }
    }

    /// Leaves the spectra of these components as they are.
    pub(crate) fn with_fixed(self, components: impl IntoIterator<Item = usize>) -> Self {
        let mut fixed: Vec<_> = components.into_iter().collect();
        fixed.sort_unstable();
        Self { fixed, ..self }
    }

    /// Takes the shorter steps that minimise the majorising function: at beta 0, the ratio's square root.
    pub(crate) fn majorizing(self) -> Self {
        Self { exponent: self.gradients.divergence.majorizing_exponent(), ..self }
    }

    /// Updates the activations and then the free spectra, `iterations` times.
    pub(crate) fn fit(
        &mut self,
        data: ArrayView2<'_, f32>,
        factors: &mut Factors,
        iterations: usize,
        progress: Progress<'_>,
    ) -> Result<()> {
        let data = data.as_standard_layout();
        let target = self.prepare(data.view(), factors);
        for factor in [&mut factors.activations, &mut factors.spectra] {
            if !factor.is_standard_layout() {
                *factor = factor.as_standard_layout().into_owned();
            }
        }
        for iteration in 1..=iterations {
            if iteration == 1 || !self.free.is_empty() {
                self.set_spectra(factors);
            }
            self.improve_activations(target, factors);
            self.improve_spectra(target, factors);
            progress.report(iteration as f64 / iterations as f64)?;
        }
        Ok(())
    }

    /// As [`Nmf::fit`]. Returns the cost after each iteration.
    pub(crate) fn fit_traced(
        &mut self,
        data: ArrayView2<'_, f32>,
        factors: &mut Factors,
        iterations: usize,
        progress: Progress<'_>,
    ) -> Result<Vec<f64>> {
        let iterate = |iteration| {
            self.fit(data, factors, 1, progress.nth(iteration, iterations))?;
            Ok(self.cost(data, factors))
        };
        (0..iterations).map(iterate).collect()
    }

    /// One iteration of [`Nmf::fit`].
    pub(crate) fn step(&mut self, data: ArrayView2<'_, f32>, factors: &mut Factors) {
        self.fit(data, factors, 1, Progress::ignored()).expect("nothing can stop it");
    }

    /// The cost, in the data's own units.
    pub(crate) fn cost(&mut self, data: ArrayView2<'_, f32>, factors: &Factors) -> f64 {
        let data = data.as_standard_layout();
        let target = self.prepare(data.view(), factors);
        self.set_spectra(factors);
        let divergence = self.gradients.cost(target, factors.activations.view());
        let penalties = self.gradients.packed.activations.columns().into_iter().zip(&self.sizes).map(
            |(activation, size)| {
                let total: f64 = activation.iter().map(|&value| f64::from(value)).sum();
                f64::from(self.sparsity * data.ncols() as f32 * size) * total
            },
        );
        (divergence + penalties.sum::<f64>())
            * f64::from(target.level).powf(self.gradients.divergence.beta().into())
    }

    fn prepare<'a>(&mut self, data: ArrayView2<'a, f32>, factors: &Factors) -> Target<'a> {
        assert_eq!(
            data.dim(),
            (factors.activations.nrows(), factors.spectra.ncols()),
            "the model fits the data"
        );
        assert_eq!(factors.activations.ncols(), factors.components(), "the factors fit each other");
        self.free.clear();
        self.free.extend((0..factors.components()).filter(|index| self.fixed.binary_search(index).is_err()));
        Target { data, weights: None, level: mean(data).max(LEAST_LEVEL) }
    }

    fn set_spectra(&mut self, factors: &Factors) {
        self.gradients.set_spectra(factors.spectra.view());
        let means = &self.gradients.packed.means;
        self.sizes.clear();
        if self.sparsity > 0.0 {
            self.sizes.extend(means.iter().enumerate().map(|(component, mean)| {
                let spectrum = row(&factors.spectra, component);
                let scale = mean.recip();
                let energy = sum_pairs(spectrum, spectrum, |value, _| (value * scale).powi(2));
                (energy / spectrum.len() as f32).sqrt().max(FACTOR_FLOOR)
            }));
        }
        if self.gradients.divergence == Divergence::Euclidean {
            if self.euclidean.spectra.dim() != factors.spectra.dim() {
                let (zeros, overlaps) =
                    (Array2::zeros(factors.spectra.dim()), Array2::zeros([means.len(); 2]));
                self.euclidean = Euclidean { spectra: zeros.clone(), positive: zeros, overlaps };
            }
            Zip::from(&mut self.euclidean.spectra)
                .and(&factors.spectra)
                .and_broadcast(ndarray::aview1(means).insert_axis(Axis(1)))
                .for_each(|unit, value, mean| *unit = value / mean);
        }
    }

    fn improve_activations(&mut self, target: Target<'_>, factors: &mut Factors) {
        self.gradients.find_for_activations(target, factors.activations.view());
        let Gradients { divergence, packed, of_activations: Gradient { negative, positive }, .. } =
            &mut self.gradients;
        let bins = target.data.ncols() as f32;
        let components = factors.components();
        match divergence {
            Divergence::KullbackLeibler => positive.fill(bins),
            Divergence::Euclidean => {
                let Euclidean { spectra, overlaps, .. } = &mut self.euclidean;
                multiply(spectra.view(), spectra.t(), overlaps.view_mut());
                multiply_in_parallel(packed.activations.view(), overlaps.view(), positive.view_mut());
                *positive += FLOOR * bins;
            }
            _ => {}
        }
        let [values, negative, positive] = [&mut factors.activations, negative, positive].map(|array| {
            array
                .as_slice_mut()
                .expect("contiguous")
                .par_chunks_mut(TILES_PER_TASK * TILE_FRAMES * components)
        });
        values.zip(negative).zip(positive).for_each(|((values, gains), positive)| {
            for positive in positive.chunks_mut(components) {
                positive
                    .iter_mut()
                    .zip(&self.sizes)
                    .for_each(|(part, size)| *part += self.sparsity * bins * size);
            }
            turn_into_gains(gains, positive, self.exponent);
            for (values, gains) in values.chunks_mut(components).zip(gains.chunks(components)) {
                for ((value, &gain), mean) in values.iter_mut().zip(gains).zip(&packed.means) {
                    *value = scaled(*value, gain, FACTOR_FLOOR * (target.level / mean));
                }
            }
        });
    }

    fn improve_spectra(&mut self, target: Target<'_>, factors: &mut Factors) {
        if self.free.is_empty() || target.data.is_empty() {
            return;
        }
        self.gradients.find_for_spectra(target, factors.activations.view(), &self.free);
        let divergence = self.gradients.divergence;
        let activations = &self.gradients.packed.activations;
        self.totals.clear();
        self.totals.resize(factors.components(), 0.0);
        for frame in 0..activations.nrows() {
            self.totals.iter_mut().zip(row(activations, frame)).for_each(|(total, value)| *total += value);
        }
        if divergence == Divergence::Euclidean {
            let Euclidean { spectra, positive, overlaps } = &mut self.euclidean;
            multiply(activations.t(), activations.view(), overlaps.view_mut());
            multiply(overlaps.view(), spectra.view(), positive.view_mut());
        }
        let spectra = factors.spectra.as_slice_mut().expect("contiguous").par_chunks_mut(target.data.ncols());
        spectra
            .enumerate()
            .with_min_len(4)
            .for_each(|(component, spectrum)| self.improve_spectrum(component, spectrum));
    }

    fn improve_spectrum(&self, component: usize, spectrum: &mut [f32]) {
        let Ok(place) = self.free.binary_search(&component) else { return };
        let total = self.totals[component];
        let mean = self.gradients.packed.means[component];
        let [negative, positive] = &mut *self.parts.take();
        for part in [&mut *negative, &mut *positive] {
            part.clear();
            part.resize(spectrum.len(), 0.0);
        }
        self.gradients.add_for_spectrum(place, 0, negative);
        match self.gradients.divergence {
            Divergence::KullbackLeibler => positive.fill(total),
            Divergence::Euclidean => {
                let sums = row(&self.euclidean.positive, component);
                positive.iter_mut().zip(sums).for_each(|(part, sum)| *part = sum + FLOOR * total);
            }
            _ => self.gradients.add_for_spectrum(place, 1, positive),
        }
        let mut exponent = self.exponent;
        if let Some(size) = self.sizes.get(component) {
            let weight = self.sparsity * total / size;
            positive.iter_mut().zip(&*spectrum).for_each(|(part, value)| *part += weight * (value / mean));
            // The penalty is majorised by a square, which needs a shorter step than a linear term does.
            exponent = exponent.min((3.0 - self.gradients.divergence.beta().min(2.0)).recip());
        }
        descend(spectrum, [negative, positive], exponent, FACTOR_FLOOR * mean..=f32::MAX);
    }
}
