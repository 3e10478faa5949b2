//! A frame's posterior at the cost of FFTs, for a whole mixture and many random samples of the sources.
//!
//! To a single bin, samples at random places are as good as a whole source heard in white noise. That noise's
//! precision `γ` is the fixed point of expectation propagation between the two domains (Rangan, Schniter and
//! Fletcher, "Vector approximate message passing", 2019), and gives the variances.
//!
//! The means come from conjugate gradients on `(C⁻¹ + Sᵀ D⁻¹ S) y = …`, where `C` is the sources' covariance given the
//! mixture, `S` picks the samples and `D` is their noise. The same white noise gives the preconditioner,
//! `P = (C⁻¹ + γ)⁻¹`. `C` is singular, but its inverse is needed only as `C⁻¹ P r = r − γ P r`.
//!
//! Spectra are rows of real and imaginary parts in turn, so the preconditioner's values stand twice.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array1, Array2, ArrayView2, Axis};
use rustfft::num_complex::Complex32;

use super::sampling::Sampling;
use crate::compute::{aligned_zeros, dot, flat, row, row_mut, row_of, sum_pairs};
use crate::ntf::observations::Frame;
use crate::simd::vectorized;

/// The rounds in which `γ` is found.
const ROUNDS: usize = 5;
/// The descent ends early once its slope for each sample is under this over `steps²`.
const TOLERANCE: f32 = 0.6;

/// One thread's means of approximating frames. Arrays have a row for each source.
pub(in crate::ntf) struct Approximation {
    /// For each source: `γ`.
    precisions: Vec<f32>,
    /// By bin: the variances once each source is heard in its white noise, and those once the mixture is known too.
    heard: Array2<f32>,
    variances: Array2<f32>,
    /// By bin: one over the variance of the mixture.
    mixture_precisions: Vec<f32>,
    /// By bin, within one step: what all sources share.
    common: Vec<f32>,
    /// `P = diag(own) − shared · sharedᵀ`, in each bin.
    own: Array2<f32>,
    shared: Array2<f32>,
    /// The references, until the descent is over.
    means: Array2<f32>,
    /// `y`: the filtered difference of the sources from their references.
    estimate: Array2<f32>,
    residual: Array2<f32>,
    direction: Array2<f32>,
    /// `C⁻¹` times the direction.
    strain: Array2<f32>,
    product: Array2<f32>,
    sums: Array1<f32>,
    sampling: Sampling,
}

impl Approximation {
    pub(in crate::ntf) fn new(size: usize, sources: usize) -> Self {
        let bins = size / 2 + 1;
        let spectra = || aligned_zeros(sources, 2 * bins);
        Self {
            precisions: vec![0.0; sources],
            heard: Array2::zeros((sources, bins)),
            variances: Array2::zeros((sources, bins)),
            mixture_precisions: vec![0.0; bins],
            common: vec![0.0; bins],
            own: spectra(),
            shared: spectra(),
            means: Array2::zeros((sources, 2 * bins)),
            estimate: spectra(),
            residual: spectra(),
            direction: spectra(),
            strain: spectra(),
            product: spectra(),
            sums: aligned_zeros(1, 2 * bins).remove_axis(Axis(0)),
            sampling: Sampling::new(size, sources),
        }
    }

    /// Finds the posterior of `frame`, which has an emphasis and no sample that is not known. The means start from
    /// the references, and take at most `steps` steps.
    pub(in crate::ntf) fn infer(&mut self, frame: &Frame, prior: ArrayView2<'_, f32>, steps: usize) {
        let responses = ArrayView2::from_shape(prior.dim(), &frame.responses).expect("there is an emphasis");
        self.sampling.take(frame);
        vectorized(
            #[inline(always)]
            || {
                self.find_precisions(frame, prior, responses);
                self.prepare_preconditioner(responses);
                self.condition_on_mixture(frame, prior, responses);
                self.take_whole_step();
                self.descend(TOLERANCE * frame.source_samples.len() as f32 / (steps * steps) as f32, steps);
                for source in 0..prior.nrows() {
                    let changes = as_bins(row(&self.estimate, source)).iter().zip(row_of(responses, source));
                    for (mean, (estimate, response)) in
                        as_bins_mut(row_mut(&mut self.means, source)).iter_mut().zip(changes)
                    {
                        *mean += estimate * response.recip();
                    }
                }
            },
        );
    }

    /// The latest means and variances, by source and bin.
    pub(in crate::ntf) fn moments(&self) -> (&[Complex32], &[f32]) {
        (as_bins(flat(&self.means)), flat(&self.variances))
    }

    /// Writes the latest means in time, source after source, multiplied by `gain`.
    pub(in crate::ntf) fn write_means(&mut self, gain: f64, means: &mut [f32]) {
        let (gain, fft) = (gain as f32 * self.sampling.scale(), &mut self.sampling.fft);
        for (source, means) in means.chunks_mut(fft.size()).enumerate() {
            fft.spectrum.copy_from_slice(as_bins(row(&self.means, source)));
            let samples = fft.inverse();
            vectorized(
                #[inline(always)]
                || means.iter_mut().zip(samples).for_each(|(mean, sample)| *mean = gain * *sample),
            );
        }
    }

    /// Alternates between what the spectra leave unknown of a sample, and what the samples then tell the spectra.
    #[inline(always)]
    fn find_precisions(&mut self, frame: &Frame, prior: ArrayView2<'_, f32>, responses: ArrayView2<'_, f32>) {
        for round in 0..ROUNDS {
            for (source, precision) in self.precisions.iter_mut().enumerate() {
                let unknown = if round == 0 {
                    8.0 * self.sampling.mean_noise(source)
                } else {
                    let filtered = |variance: f32, response: f32| response * response * variance;
                    let left = sum_pairs(row(&self.variances, source), row_of(responses, source), filtered)
                        / prior.ncols() as f32;
                    left / (1.0 - *precision * left).max(1e-3)
                };
                *precision = self.sampling.settle_precision(source, unknown.max(1e-20));
            }
            self.find_variances(frame, prior, responses);
        }
    }

    /// Hears each source in its white noise, and then conditions on the mixture.
    #[inline(always)]
    fn find_variances(&mut self, frame: &Frame, prior: ArrayView2<'_, f32>, responses: ArrayView2<'_, f32>) {
        let totals = &mut self.common;
        totals.iter_mut().zip(&frame.mixture_noise).for_each(|(total, &noise)| *total = noise as f32);
        for (source, precision) in self.precisions.iter().enumerate() {
            let given = row_of(prior, source).iter().zip(row_of(responses, source));
            for ((heard, total), (prior, response)) in
                row_mut(&mut self.heard, source).iter_mut().zip(&mut *totals).zip(given)
            {
                *heard = prior / (1.0 + precision * response * response * prior);
                *total += *heard;
            }
        }
        for (precision, total) in self.mixture_precisions.iter_mut().zip(totals) {
            *precision = total.max(f32::MIN_POSITIVE).recip();
        }
        for source in 0..self.precisions.len() {
            let given = row(&self.heard, source).iter().zip(&self.mixture_precisions);
            for (variance, (heard, precision)) in row_mut(&mut self.variances, source).iter_mut().zip(given) {
                *variance = heard * (1.0 - heard * precision);
            }
        }
    }

    #[inline(always)]
    fn prepare_preconditioner(&mut self, responses: ArrayView2<'_, f32>) {
        let scales = &mut self.common;
        scales
            .iter_mut()
            .zip(&self.mixture_precisions)
            .for_each(|(scale, precision)| *scale = precision.sqrt());
        for source in 0..self.precisions.len() {
            let [own, shared] =
                [&mut self.own, &mut self.shared].map(|factors| row_mut(factors, source).as_chunks_mut().0);
            let given = row(&self.heard, source).iter().zip(row_of(responses, source)).zip(&*scales);
            for ((own, shared), ((heard, response), scale)) in own.iter_mut().zip(shared).zip(given) {
                (*own, *shared) = ([response * response * heard; 2], [response * heard * scale; 2]);
            }
        }
    }

    /// Makes the estimate the mean that the mixture alone gives.
    #[inline(always)]
    fn condition_on_mixture(
        &mut self,
        frame: &Frame,
        prior: ArrayView2<'_, f32>,
        responses: ArrayView2<'_, f32>,
    ) {
        let (scale, fft, totals) = (self.sampling.scale(), &mut self.sampling.fft, &mut self.common);
        for (source, reference) in frame.references.chunks(fft.size()).enumerate() {
            fft.samples.iter_mut().zip(reference).for_each(|(out, sample)| *out = scale * sample);
            row_mut(&mut self.means, source).copy_from_slice(cast_slice(fft.forward()));
        }
        totals.iter_mut().zip(&frame.mixture_noise).for_each(|(total, &noise)| *total = noise as f32);
        for source in 0..prior.nrows() {
            totals.iter_mut().zip(row_of(prior, source)).for_each(|(total, prior)| *total += prior);
        }
        fft.samples.iter_mut().zip(&frame.mixture).for_each(|(out, &sample)| *out = scale * sample as f32);
        fft.forward().iter_mut().zip(&*totals).for_each(|(bin, total)| *bin *= total.recip());
        for source in 0..prior.nrows() {
            let shares = row_of(prior, source).iter().zip(&fft.spectrum);
            let given = as_bins(row(&self.means, source)).iter().zip(row_of(responses, source));
            for ((mean, (prior, mixture)), (reference, response)) in
                as_bins_mut(row_mut(&mut self.estimate, source)).iter_mut().zip(shares).zip(given)
            {
                *mean = (mixture * prior - reference) * response;
            }
        }
    }

    /// Takes a whole preconditioned step from the references, and finds the residual there.
    #[inline(always)]
    fn take_whole_step(&mut self) {
        for (source, precision) in self.precisions.iter().enumerate() {
            let terms = self.sampling.weigh_values(source).iter().zip(row(&self.estimate, source));
            for (residual, (pull, mean)) in row_mut(&mut self.residual, source).iter_mut().zip(terms) {
                *residual = pull - precision * mean;
            }
        }
        self.precondition();
        for (source, precision) in self.precisions.iter().enumerate() {
            let (estimate, step) = (row_mut(&mut self.estimate, source), row(&self.product, source));
            estimate.iter_mut().zip(step).for_each(|(estimate, step)| *estimate += step);
            let terms = self.sampling.weigh_misfits(source, estimate, 1.0).iter().zip(step);
            for (residual, (misfit, step)) in row_mut(&mut self.residual, source).iter_mut().zip(terms) {
                *residual = precision * step - *residual - misfit;
            }
        }
    }

    /// Ends early once the slope is under `enough`.
    #[inline(always)]
    fn descend(&mut self, enough: f32, steps: usize) {
        let mut earlier = None;
        for _ in 0..steps {
            let slope = self.precondition();
            if slope < enough {
                return;
            }
            let length = slope / self.turn(earlier.map(|earlier| slope / earlier));
            if !(slope > 0.0 && length > 0.0 && length.is_finite()) {
                return;
            }
            for source in 0..self.precisions.len() {
                let steps = row_mut(&mut self.estimate, source).iter_mut().zip(row(&self.direction, source));
                steps.for_each(|(estimate, direction)| *estimate += length * direction);
                let steps = row_mut(&mut self.residual, source).iter_mut().zip(row(&self.product, source));
                steps.for_each(|(residual, product)| *residual -= length * product);
            }
            earlier = Some(slope);
        }
    }

    /// Leaves `P` times the residual in `product`, and returns its inner product with the residual.
    #[inline(always)]
    fn precondition(&mut self) -> f32 {
        let sums = self.sums.as_slice_mut().expect("a row is contiguous");
        sums.fill(0.0);
        for source in 0..self.precisions.len() {
            let terms = row(&self.shared, source).iter().zip(row(&self.residual, source));
            sums.iter_mut().zip(terms).for_each(|(sum, (shared, residual))| *sum += shared * residual);
        }
        let mut slope = 0.0;
        for source in 0..self.precisions.len() {
            let (product, residual) = (row_mut(&mut self.product, source), row(&self.residual, source));
            let terms = (row(&self.own, source).iter().zip(residual))
                .zip(row(&self.shared, source).iter().zip(&*sums));
            for (product, ((own, residual), (shared, sum))) in product.iter_mut().zip(terms) {
                *product = own * residual - shared * sum;
            }
            slope += inner(residual, product);
        }
        slope
    }

    /// Makes the preconditioned residual, and `memory` times any last direction, the next one. Leaves the system's
    /// matrix times that in `product`, and returns the curvature along it.
    #[inline(always)]
    fn turn(&mut self, memory: Option<f32>) -> f32 {
        let mut curvature = 0.0;
        for (source, precision) in self.precisions.iter().enumerate() {
            let [direction, strain, product] =
                [&mut self.direction, &mut self.strain, &mut self.product].map(|all| row_mut(all, source));
            let terms =
                direction.iter_mut().zip(&mut *strain).zip(product.iter().zip(row(&self.residual, source)));
            for ((direction, strain), (&step, residual)) in terms {
                (*direction, *strain) = match memory {
                    Some(memory) => {
                        (step + memory * *direction, residual - precision * step + memory * *strain)
                    }
                    None => (step, residual - precision * step),
                };
            }
            let terms = self.sampling.weigh_misfits(source, direction, 0.0).iter().zip(&*strain);
            product.iter_mut().zip(terms).for_each(|(product, (misfit, strain))| *product = misfit + strain);
            curvature += inner(direction, product);
        }
        curvature
    }
}

/// Half the inner product of the signals: the first and the last bin have no mirror image.
#[inline(always)]
fn inner(left: &[f32], right: &[f32]) -> f32 {
    let last = left.len() - 2;
    dot(left, right) - 0.5 * (left[0] * right[0] + left[last] * right[last])
}

#[inline(always)]
fn as_bins(parts: &[f32]) -> &[Complex32] {
    cast_slice(parts)
}

#[inline(always)]
fn as_bins_mut(parts: &mut [f32]) -> &mut [Complex32] {
    cast_slice_mut(parts)
}
