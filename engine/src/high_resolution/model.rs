//! The whole model, and its variational EM.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, s};
use rayon::prelude::*;

use super::band::{Band, Dimensions, INITIAL_PRECISION, Scratch, Shared};
use crate::compute::number::Number;
use crate::compute::{Spares, dot, parallel_sum, row, sum_pairs};
use crate::simd::vectorized;
use crate::{Progress, Result};

/// The least variance of the noise and of an innovation, against the observations' mean power.
pub(super) const FLOOR: f64 = 1e-9;

/// Whether a source's moving-average filters are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Taps {
    Learnt,
    /// They are a room's. The source's spectrum is then learnt as a level for each band.
    Known,
}

#[derive(Clone, Debug)]
pub(super) struct Source<N> {
    pub(super) bands: Vec<Band<N>>,
    pub(super) taps: Taps,
    /// The innovations' variance in each frame. Zero marks a frame in which the source may not sound.
    pub(super) activations: Vec<f64>,
}

impl<N: Number> Source<N> {
    fn update_variances(&mut self, shape: Dimensions, innovations: &Innovations) {
        let Innovations { precisions, powers } = innovations;
        if self.taps == Taps::Known {
            for (index, band) in self.bands.iter_mut().enumerate() {
                band.level = (dot(row(powers, index), precisions) / shape.frames as f64).max(FLOOR);
            }
        }
        for (variance, powers) in
            self.activations.iter_mut().zip(powers.columns().into_iter().skip(shape.lead()))
        {
            if *variance > 0.0 {
                let total: f64 = powers.iter().zip(&self.bands).map(|(power, band)| power / band.level).sum();
                *variance = (total / shape.bands as f64).max(FLOOR);
            }
        }
    }

    /// Adds `sign` times the source's image to `outputs`, which are laid out like [`Model::errors`].
    fn add_image(&self, shape: Dimensions, sign: f64, outputs: &mut Array3<N>) {
        let outputs = outputs.as_slice_mut().expect("contiguous");
        for (index, band) in self.bands.iter().enumerate() {
            let outputs = &mut outputs[index * shape.channels * shape.times()..];
            vectorized(
                #[inline(always)]
                || band.add_filtered(shape, sign, &band.means, outputs),
            );
        }
    }

    /// The posterior mean of the source's image: bands × channels × frames.
    pub(super) fn image(&self, shape: Dimensions) -> Array3<N> {
        let mut image = padded(shape);
        self.add_image(shape, 1.0, &mut image);
        image.slice_move(s![shape.neighbors..shape.neighbors + shape.bands, .., shape.lead()..])
    }
}

/// What is known of the innovations of the source that is being worked on.
struct Innovations {
    /// Under the prior, over time; zero for the initial states.
    precisions: Vec<f64>,
    /// Under the posterior: bands × times.
    powers: Array2<f64>,
}

impl Innovations {
    fn find_precisions<N>(&mut self, source: &Source<N>) {
        let frames = self.precisions.iter_mut().rev().zip(source.activations.iter().rev());
        frames.for_each(|(precision, variance)| *precision = variance.max(FLOOR).recip());
    }

    fn find<N: Number>(&mut self, source: &Source<N>, scratch: &Spares<Scratch<N>>) {
        self.find_precisions(source);
        let rows = self.powers.as_slice_mut().expect("contiguous").par_chunks_mut(self.precisions.len());
        rows.zip(&source.bands).for_each_init(
            || scratch.take(),
            |scratch, (powers, band)| {
                vectorized(
                    #[inline(always)]
                    || band.innovation_powers(powers, scratch),
                );
            },
        );
    }
}

fn padded<N: Number>(shape: Dimensions) -> Array3<N> {
    Array3::default((shape.bands + 2 * shape.neighbors, shape.channels, shape.times()))
}

pub(super) struct Model<N> {
    pub(super) shape: Dimensions,
    pub(super) sources: Vec<Source<N>>,
    pub(super) noise: f64,
    /// Channels × times: one or zero.
    observed: Array2<f64>,
    /// The observations less all images: bands × channels × times, with empty bands past either end.
    errors: Array3<N>,
    innovations: Innovations,
    scratch: Spares<Scratch<N>>,
}

impl<N: Number> Model<N> {
    /// A model that has observed nothing yet.
    pub(super) fn new(shape: Dimensions, sources: Vec<Source<N>>, noise: f64) -> Self {
        Self {
            shape,
            sources,
            noise,
            observed: Array2::zeros((shape.channels, shape.times())),
            errors: padded(shape),
            innovations: Innovations {
                precisions: vec![0.0; shape.times()],
                powers: Array2::zeros((shape.bands, shape.times())),
            },
            scratch: Spares::default(),
        }
    }

    /// Takes new `values` (bands × channels × frames), of which only the `known` frames (channels × frames) count.
    pub(super) fn observe(&mut self, values: ArrayView3<'_, N>, known: ArrayView2<'_, bool>) {
        let shape = self.shape;
        self.observed.slice_mut(s![.., shape.lead()..]).zip_mut_with(&known, |to, &known| *to = known.into());
        self.errors
            .slice_mut(s![shape.neighbors..shape.neighbors + shape.bands, .., shape.lead()..])
            .assign(&values);
        self.sources.iter().for_each(|source| source.add_image(shape, -1.0, &mut self.errors));
        self.errors.zip_mut_with(&self.observed, |error, &observed| *error = *error * observed);
    }

    /// An E-step and an M-step.
    pub(super) fn iterate(&mut self, progress: Progress<'_>) -> Result<()> {
        self.update_posterior(progress)?;
        self.update_parameters(progress)?;
        progress.report(1.0)
    }

    /// Table I.
    pub(super) fn update_posterior(&mut self, progress: Progress<'_>) -> Result<()> {
        (0..self.sources.len()).try_for_each(|source| {
            self.sweep(
                source,
                progress,
                #[inline(always)]
                |band, shared, errors, scratch| band.update_posterior(shared, errors, scratch),
            )
        })
    }

    /// Table II.
    pub(super) fn update_parameters(&mut self, progress: Progress<'_>) -> Result<()> {
        if self.observations() > 0.0 {
            self.noise = (self.expected_error() / self.observations()).max(FLOOR);
        }
        for source in 0..self.sources.len() {
            let taps = self.sources[source].taps;
            self.innovations.find(&self.sources[source], &self.scratch);
            self.sources[source].update_variances(self.shape, &self.innovations);
            self.sweep(
                source,
                progress,
                #[inline(always)]
                |band, shared, errors, scratch| {
                    band.update_autoregression(shared, scratch);
                    if taps == Taps::Learnt {
                        band.update_taps(shared, errors, scratch);
                    }
                },
            )?;
        }
        Ok(())
    }

    /// Updates every band of a source. Bands that reach no observation in common go in parallel.
    fn sweep(
        &mut self,
        source: usize,
        progress: Progress<'_>,
        update: impl Fn(&mut Band<N>, Shared<'_>, &mut [N], &mut Scratch<N>) + Sync,
    ) -> Result<()> {
        let (shape, source) = (self.shape, &mut self.sources[source]);
        self.innovations.find_precisions(source);
        let (precisions, observed) =
            (&self.innovations.precisions, self.observed.as_slice().expect("contiguous"));
        let shared = Shared { shape, observed, noise: self.noise, precisions };
        let (stride, errors) = (2 * shape.neighbors + 1, self.errors.as_slice_mut().expect("contiguous"));
        for first in 0..stride.min(shape.bands) {
            let errors = errors[first * shape.channels * shape.times()..]
                .par_chunks_exact_mut(shape.paths() * shape.times());
            source.bands[first..].par_chunks_mut(stride).zip(errors).with_min_len(4).try_for_each_init(
                || self.scratch.take(),
                |scratch, (bands, errors)| {
                    vectorized(
                        #[inline(always)]
                        || update(&mut bands[0], shared, errors, scratch),
                    );
                    progress.check()
                },
            )?;
        }
        Ok(())
    }

    fn observations(&self) -> f64 {
        self.observed.sum() * self.shape.bands as f64
    }

    /// The posterior mean of the observations' squared error.
    fn expected_error(&self) -> f64 {
        let observed = self.observed.as_slice().expect("contiguous");
        let shared = Shared { shape: self.shape, observed, noise: self.noise, precisions: &[] };
        let bands = self.shape.bands;
        let spread = parallel_sum(0..self.sources.len() * bands, &|index| {
            vectorized(
                #[inline(always)]
                || self.sources[index / bands].bands[index % bands].spread(shared),
            )
        });
        let errors = self.errors.as_slice().expect("contiguous");
        spread + sum_pairs(errors, errors, |error, _| error.power())
    }

    /// The free energy of equation (14), negated and without its constants, for each observation. No step raises it.
    pub(super) fn cost(&mut self) -> f64 {
        let (shape, observations) = (self.shape, self.observations());
        let mut cost = observations * self.noise.ln() + self.expected_error() / self.noise;
        for source in &self.sources {
            self.innovations.find(source, &self.scratch);
            let Innovations { precisions, powers } = &self.innovations;
            let of_band = |index: usize| {
                let band = &source.bands[index];
                let initial = sum_pairs(&band.means[..shape.lead()], &band.variances, |mean, variance| {
                    mean.power() + variance
                });
                let entropy: f64 = band.variances.chunks(4).map(|few| few.iter().product::<f64>().ln()).sum();
                INITIAL_PRECISION * initial
                    + dot(row(powers, index), precisions) / band.level
                    + shape.frames as f64 * band.level.ln()
                    - entropy
            };
            cost += parallel_sum(0..shape.bands, &of_band)
                - shape.bands as f64
                    * precisions[shape.lead()..].iter().map(|precision| precision.ln()).sum::<f64>();
        }
        cost / observations.max(1.0)
    }
}
