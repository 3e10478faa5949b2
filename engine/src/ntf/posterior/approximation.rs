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
//! Spectra are rows of real and imaginary parts in turn, so every value for a bin stands twice.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Array2;
use rustfft::num_complex::Complex64;

use super::Posterior;
use crate::compute::{dot, row, row_mut, sum_pairs};
use crate::ntf::observations::{Frame, FrameSample};
use crate::simd::vectorized;
use crate::transform::RealFft;

/// The rounds in which `γ` is found.
const ROUNDS: usize = 5;
/// No sample's noise is less than this share of what the others leave unknown of it. That bounds the steps needed.
const LEAST_NOISE: f32 = 0.2;
/// The descent ends early once its slope for each sample is under this over `steps²`.
const TOLERANCE: f32 = 0.6;

/// One thread's means of approximating frames. Arrays are sources × parts of bins.
pub(in crate::ntf) struct Approximation {
    /// For each source: `γ`, its samples among the frame's, and the least noise that they have.
    precisions: Vec<f32>,
    samples: Vec<Range<usize>>,
    floors: Vec<f32>,
    prior: Array2<f32>,
    responses: Array2<f32>,
    mixture_noise: Vec<f32>,
    /// `P = diag(own) − shared · sharedᵀ`, in each bin.
    own: Array2<f32>,
    shared: Array2<f32>,
    references: Array2<f32>,
    /// `y`: the filtered difference of the sources from their references.
    estimate: Array2<f32>,
    residual: Array2<f32>,
    direction: Array2<f32>,
    /// `C⁻¹` times the direction.
    strain: Array2<f32>,
    product: Array2<f32>,
    sums: Vec<f32>,
    /// Those of one source's samples.
    misfits: Vec<f32>,
    fft: RealFft<f32>,
}

impl Approximation {
    pub(in crate::ntf) fn new(size: usize, sources: usize) -> Self {
        let parts = 2 * (size / 2 + 1);
        let spectra = || Array2::zeros((sources, parts));
        Self {
            precisions: vec![0.0; sources],
            samples: vec![0..0; sources],
            floors: vec![0.0; sources],
            prior: spectra(),
            responses: spectra(),
            mixture_noise: vec![0.0; parts],
            own: spectra(),
            shared: spectra(),
            references: spectra(),
            estimate: spectra(),
            residual: spectra(),
            direction: spectra(),
            strain: spectra(),
            product: spectra(),
            sums: vec![0.0; parts],
            misfits: Vec::with_capacity(size),
            fft: RealFft::new(size),
        }
    }

    /// Sets the means and the variances of `posterior`, whose frame has an emphasis and no sample that is not known.
    /// The means start from the references, and take at most `steps` steps.
    pub(in crate::ntf) fn infer(&mut self, posterior: &mut Posterior, steps: usize) {
        let Posterior { frame, prior, means, variances, .. } = posterior;
        vectorized(
            #[inline(always)]
            || {
                twice(flat(prior), flat_mut(&mut self.prior));
                twice(&frame.responses, flat_mut(&mut self.responses));
                twice(&frame.mixture_noise, &mut self.mixture_noise);
                self.find_precisions(frame);
                let factors =
                    flat(&self.own).as_chunks::<2>().0.iter().zip(flat(&self.shared).as_chunks::<2>().0);
                for ((variance, ([own, _], [shared, _])), response) in
                    flat_mut(variances).iter_mut().zip(factors).zip(&frame.responses)
                {
                    *variance = f64::from(own - shared * shared) / (response * response);
                }
                self.start(frame);
                self.descend(frame, steps);
                let changes = flat(&self.estimate).iter().zip(flat(&self.responses));
                for (sum, (estimate, response)) in flat_mut(&mut self.references).iter_mut().zip(changes) {
                    *sum += estimate / response;
                }
                for (mean, &[re, im]) in flat_mut(means).iter_mut().zip(flat(&self.references).as_chunks().0)
                {
                    *mean = Complex64::new(re.into(), im.into());
                }
            },
        );
    }

    /// Writes the latest means in time, source after source, multiplied by `gain`.
    pub(in crate::ntf) fn write_means(&mut self, gain: f64, means: &mut [f32]) {
        let (size, gain) = (self.fft.size(), (gain / (self.fft.size() as f64).sqrt()) as f32);
        for (source, means) in means.chunks_mut(size).enumerate() {
            cast_slice_mut(&mut self.fft.spectrum).copy_from_slice(row(&self.references, source));
            means.iter_mut().zip(self.fft.inverse()).for_each(|(mean, sample)| *mean = gain * *sample);
        }
    }

    /// Alternates between what the spectra leave unknown of a sample, and what the samples then tell the spectra.
    #[inline(always)]
    fn find_precisions(&mut self, frame: &Frame) {
        let size = self.fft.size() as f32;
        for (source, samples) in self.samples.iter_mut().enumerate() {
            let before =
                |source: usize| frame.source_samples.partition_point(|sample| sample.source < source);
            *samples = before(source)..before(source + 1);
        }
        for round in 0..ROUNDS {
            for (source, precision) in self.precisions.iter_mut().enumerate() {
                let noises = frame.source_samples[self.samples[source].clone()]
                    .iter()
                    .map(|sample| sample.noise as f32);
                let unknown = if round == 0 {
                    8.0 * noises.clone().sum::<f32>() / noises.len().max(1) as f32
                } else {
                    let (own, shared) = (row(&self.own, source), row(&self.shared, source));
                    let left = sum_pairs(own, shared, |own, shared| own - shared * shared) / own.len() as f32;
                    left / (1.0 - *precision * left).max(1e-3)
                }
                .max(1e-20);
                self.floors[source] = LEAST_NOISE * unknown;
                let heard =
                    noises.map(|noise| unknown / (unknown + noise.max(self.floors[source]))).sum::<f32>()
                        / size;
                *precision = heard / (1.0 - heard).max(1e-3) / unknown;
            }
            self.prepare_preconditioner();
        }
    }

    /// Hears each source in its white noise, and then conditions on the mixture.
    #[inline(always)]
    fn prepare_preconditioner(&mut self) {
        self.sums.copy_from_slice(&self.mixture_noise);
        for (source, precision) in self.precisions.iter().enumerate() {
            let given = row(&self.prior, source).iter().zip(row(&self.responses, source));
            for ((shared, total), (prior, response)) in
                row_mut(&mut self.shared, source).iter_mut().zip(&mut self.sums).zip(given)
            {
                *shared = prior / (1.0 + precision * response * response * prior);
                *total += *shared;
            }
        }
        self.sums.iter_mut().for_each(|total| *total = total.max(f32::MIN_POSITIVE).sqrt().recip());
        for source in 0..self.precisions.len() {
            let factors = row_mut(&mut self.own, source).iter_mut().zip(row_mut(&mut self.shared, source));
            for ((own, shared), (response, scale)) in
                factors.zip(row(&self.responses, source).iter().zip(&self.sums))
            {
                (*own, *shared) = (response * response * *shared, response * *shared * scale);
            }
        }
    }

    /// Takes a whole preconditioned step from the references, and finds the residual there.
    #[inline(always)]
    fn start(&mut self, frame: &Frame) {
        let (size, sources) = (self.fft.size(), self.precisions.len());
        let scale = (size as f64).sqrt().recip();
        let mut transform = |samples: &[f64], spectrum: &mut [f32]| {
            self.fft.samples.iter_mut().zip(samples).for_each(|(out, sample)| *out = (scale * sample) as f32);
            spectrum.copy_from_slice(cast_slice(self.fft.forward()));
        };
        (0..sources).for_each(|source| {
            transform(&frame.references[source * size..], row_mut(&mut self.references, source))
        });
        transform(&frame.mixture, &mut self.sums);
        let total = row_mut(&mut self.product, 0);
        total.copy_from_slice(&self.mixture_noise);
        for source in 0..sources {
            total.iter_mut().zip(row(&self.prior, source)).for_each(|(total, prior)| *total += prior);
        }
        for source in 0..sources {
            let shares = row(&self.prior, source).iter().zip(row(&self.product, 0)).zip(&self.sums);
            let given = row(&self.references, source).iter().zip(row(&self.responses, source));
            for ((mean, ((prior, total), mixture)), (reference, response)) in
                row_mut(&mut self.estimate, source).iter_mut().zip(shares).zip(given)
            {
                *mean = response * (prior / total * mixture - reference);
            }
        }

        self.direction.fill(0.0);
        self.weigh_samples(frame, 1.0);
        for (source, precision) in self.precisions.iter().enumerate() {
            let terms = row(&self.product, source).iter().zip(row(&self.estimate, source));
            row_mut(&mut self.residual, source)
                .iter_mut()
                .zip(terms)
                .for_each(|(residual, (misfit, mean))| *residual = -misfit - precision * mean);
        }
        self.precondition();
        self.strain.fill(0.0);
        self.turn(0.0);
        for (estimate, direction) in
            flat_mut(&mut self.estimate).iter_mut().zip(flat_mut(&mut self.direction))
        {
            *estimate += *direction;
            *direction = *estimate;
        }
        self.weigh_samples(frame, 1.0);
        let terms = flat(&self.product).iter().zip(flat(&self.strain));
        flat_mut(&mut self.residual)
            .iter_mut()
            .zip(terms)
            .for_each(|(residual, (misfit, strain))| *residual = -misfit - strain);
    }

    #[inline(always)]
    fn descend(&mut self, frame: &Frame, steps: usize) {
        let enough = TOLERANCE * frame.source_samples.len() as f32 / (steps * steps) as f32;
        let mut earlier = f32::INFINITY;
        for _ in 0..steps {
            self.precondition();
            let slope = inner(&self.residual, &self.product);
            if slope < enough {
                return;
            }
            self.turn(slope / earlier);
            self.weigh_samples(frame, 0.0);
            flat_mut(&mut self.product)
                .iter_mut()
                .zip(flat(&self.strain))
                .for_each(|(product, strain)| *product += strain);
            let length = slope / inner(&self.direction, &self.product);
            if !(slope > 0.0 && length > 0.0 && length.is_finite()) {
                return;
            }
            flat_mut(&mut self.estimate)
                .iter_mut()
                .zip(flat(&self.direction))
                .for_each(|(estimate, direction)| *estimate += length * direction);
            flat_mut(&mut self.residual)
                .iter_mut()
                .zip(flat(&self.product))
                .for_each(|(residual, product)| *residual -= length * product);
            earlier = slope;
        }
    }

    /// Leaves `P` times the residual in `product`.
    #[inline(always)]
    fn precondition(&mut self) {
        self.sums.fill(0.0);
        for source in 0..self.precisions.len() {
            let terms = row(&self.shared, source).iter().zip(row(&self.residual, source));
            self.sums.iter_mut().zip(terms).for_each(|(sum, (shared, residual))| *sum += shared * residual);
        }
        for source in 0..self.precisions.len() {
            let terms = (row(&self.own, source).iter().zip(row(&self.residual, source)))
                .zip(row(&self.shared, source).iter().zip(&self.sums));
            for (product, ((own, residual), (shared, sum))) in
                row_mut(&mut self.product, source).iter_mut().zip(terms)
            {
                *product = own * residual - shared * sum;
            }
        }
    }

    /// Makes the preconditioned residual, and `memory` times the last direction, the next one.
    #[inline(always)]
    fn turn(&mut self, memory: f32) {
        for (source, precision) in self.precisions.iter().enumerate() {
            let steps =
                row_mut(&mut self.direction, source).iter_mut().zip(row_mut(&mut self.strain, source));
            for ((direction, strain), (step, residual)) in
                steps.zip(row(&self.product, source).iter().zip(row(&self.residual, source)))
            {
                *direction = step + memory * *direction;
                *strain = residual - precision * step + memory * *strain;
            }
        }
    }

    /// Leaves `Sᵀ D⁻¹ (S · direction − share · values)` in `product`.
    #[inline(always)]
    fn weigh_samples(&mut self, frame: &Frame, share: f32) {
        let scale = (self.fft.size() as f32).sqrt().recip();
        for (source, floor) in self.floors.iter().enumerate() {
            let (samples, product) =
                (&frame.source_samples[self.samples[source].clone()], row_mut(&mut self.product, source));
            if samples.is_empty() {
                product.fill(0.0);
                continue;
            }
            cast_slice_mut(&mut self.fft.spectrum).copy_from_slice(row(&self.direction, source));
            let signal = self.fft.inverse();
            let weighted = |sample: &FrameSample| {
                let misfit = scale * signal[sample.place] - share * sample.value as f32;
                scale * misfit / (sample.noise as f32).max(*floor)
            };
            self.misfits.clear();
            self.misfits.extend(samples.iter().map(weighted));
            signal.fill(0.0);
            samples.iter().zip(&self.misfits).for_each(|(sample, misfit)| signal[sample.place] += misfit);
            product.copy_from_slice(cast_slice(self.fft.forward()));
        }
    }
}

/// Half the inner product of the signals: the first and the last bin have no mirror image.
#[inline(always)]
fn inner(left: &Array2<f32>, right: &Array2<f32>) -> f32 {
    let last = left.ncols() - 2;
    let ends = (0..left.nrows())
        .map(|source| left[[source, 0]] * right[[source, 0]] + left[[source, last]] * right[[source, last]]);
    dot(flat(left), flat(right)) - 0.5 * ends.sum::<f32>()
}

#[inline(always)]
fn twice(values: &[f64], parts: &mut [f32]) {
    parts.as_chunks_mut().0.iter_mut().zip(values).for_each(|(parts, &value)| *parts = [value as f32; 2]);
}

#[inline(always)]
fn flat<T>(array: &Array2<T>) -> &[T] {
    array.as_slice().expect("the array is contiguous")
}

#[inline(always)]
fn flat_mut<T>(array: &mut Array2<T>) -> &mut [T] {
    array.as_slice_mut().expect("the array is contiguous")
}
