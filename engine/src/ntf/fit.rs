//! Generalised EM (algorithm 1).

use std::sync::{Mutex, PoisonError};

use ndarray::{Array3, s};
use rayon::prelude::*;

use super::model::{Model, Statistics};
use super::observations::{Observations, Sample};
use super::posterior::{Form, Posterior};
use super::{Constraints, Settings};
use crate::transform::Framing;
use crate::{Error, Progress, Result};

/// Keeps statistics clear of denormals, at a signal power of 1.
const LEAST_POWER: f64 = 1e-15;
/// The least that a bin counts in an update, so that an unobserved one keeps its variance.
const LEAST_WEIGHT: f64 = 1e-5;
/// White floors, as shares of a frame's largest variance, for a frame that rounding has made singular.
const FLOORS: [f64; 4] = [0.0, 1e-10, 1e-6, 1e-2];

/// A model being fitted to observations. Inside, they are scaled to a mean power of 1.
pub(crate) struct Fit<'a> {
    observations: Observations<'a>,
    framing: Framing,
    constraints: Constraints,
    scale: f64,
    pub(crate) model: Model,
    /// How far what was not observed holds the model where it is.
    ///
    /// At 1 this is the paper's EM, whose steps shrink with the share of samples that are known. Any
    /// lower value keeps the gradient and the fixed points, and takes longer steps; 0 is the fixed-point
    /// rule of D. MacKay, "Bayesian interpolation" (1992). Only at 1 is the likelihood sure not to fall.
    pub(crate) inertia: f64,
    /// The prior of the next E-step: frames × tracks × bins.
    variances: Array3<f32>,
    statistics: Statistics,
    idle: Mutex<Vec<Posterior>>,
}

impl<'a> Fit<'a> {
    pub(crate) fn new(
        observations: Observations<'a>,
        framing: Framing,
        constraints: Constraints,
        model: Model,
    ) -> Self {
        let tracks = observations.channels() * observations.sources;
        let shape = (framing.count(observations.length()), tracks, framing.size() / 2 + 1);
        assert_eq!(model.shape(), shape, "the model fits the observations");
        let level = observations.level();
        Self {
            observations,
            framing,
            constraints,
            scale: if level > 0.0 { level.recip() } else { 1.0 },
            model,
            inertia: 1.0,
            variances: Array3::zeros(shape),
            statistics: Statistics { powers: Array3::zeros(shape), weights: Array3::ones(shape) },
            idle: Mutex::default(),
        }
    }

    /// The whole algorithm. Returns sources × channels × samples.
    pub(crate) fn run(&mut self, settings: &Settings, progress: Progress<'_>) -> Result<Array3<f32>> {
        let round = |index: usize| progress.nth(index, settings.iterations + 2);
        // A first model of the mixture as it stands saves the rounds that would only find its outline.
        self.expect_undamaged(round(0).part(0.0, 0.2))?;
        self.maximize(2 * settings.updates, round(0).part(0.2, 1.0))?;
        for iteration in 1..=settings.iterations {
            self.expect(round(iteration).part(0.0, 0.8))?;
            self.maximize(settings.updates, round(iteration).part(0.8, 1.0))?;
        }
        self.estimate(round(settings.iterations + 1))
    }

    /// The E-step.
    pub(crate) fn expect(&mut self, progress: Progress<'_>) -> Result<()> {
        let projection = match self.constraints {
            Constraints::IgnoredProjection => Constraints::Unconstrained,
            other => other,
        };
        self.gather(progress, |fit, posterior| fit.infer(posterior, projection, progress).map(|()| 1.0))
    }

    /// An E-step that takes every sample of the mixture as it stands, and trusts intact frames most.
    fn expect_undamaged(&mut self, progress: Progress<'_>) -> Result<()> {
        self.gather(progress, |fit, posterior| {
            let states = &mut posterior.frame.states;
            let damaged = states.iter().filter(|&&state| state != Sample::Known).count() as f64;
            let trust = (1.0 + 10.0 * damaged / states.len() as f64).powi(-2);
            states.fill(Sample::Known);
            posterior.frame.source_samples.clear();
            fit.infer(posterior, Constraints::Unconstrained, progress).map(|()| trust)
        })
    }

    /// The M-step.
    pub(crate) fn maximize(&mut self, updates: usize, progress: Progress<'_>) -> Result<()> {
        self.model.update(&self.statistics, updates, progress)
    }

    /// The posterior mean under the present model: sources × channels × samples.
    pub(crate) fn estimate(&mut self, progress: Progress<'_>) -> Result<Array3<f32>> {
        self.model.write_variances(&mut self.variances);
        let (sources, channels, size) =
            (self.observations.sources, self.observations.channels(), self.framing.size());
        let mut frames = vec![0.0; self.variances.dim().0 * channels * sources * size];
        let steps = progress.steps(frames.len() / (sources * size));
        frames.par_chunks_mut(sources * size).enumerate().try_for_each(|(index, frames)| {
            self.with_frame(index, |posterior| {
                self.infer(posterior, self.constraints, progress)?;
                for (source, frame) in frames.chunks_mut(size).enumerate() {
                    let samples = posterior.mean_samples(source);
                    frame
                        .iter_mut()
                        .zip(samples)
                        .for_each(|(out, sample)| *out = (sample / self.scale) as f32);
                }
                steps.advance(1)
            })
        })?;
        let mut signals = Array3::zeros((sources, channels, self.observations.length()));
        for (index, frame) in frames.chunks(size).enumerate() {
            let signal = signals.slice_mut(s![index % sources, index / sources % channels, ..]);
            let signal = signal.into_slice().expect("rows are contiguous");
            self.framing.add(frame, index / sources / channels, signal, 0);
        }
        Ok(signals)
    }

    /// Turns every frame's posterior, as `infer` leaves it, into statistics for the M-step.
    /// `infer` returns how much the frame counts.
    fn gather(
        &mut self,
        progress: Progress<'_>,
        infer: impl Fn(&Self, &mut Posterior) -> Result<f64> + Sync,
    ) -> Result<()> {
        self.model.write_variances(&mut self.variances);
        let mut statistics = std::mem::take(&mut self.statistics);
        let bins = self.variances.dim().2;
        let chunk = self.observations.sources * bins;
        let steps = progress.steps(self.variances.len() / chunk);
        let [powers, weights] = [&mut statistics.powers, &mut statistics.weights]
            .map(|array| array.as_slice_mut().expect("the array is contiguous").par_chunks_mut(chunk));
        let outcome = powers.zip(weights).enumerate().try_for_each(|(index, (powers, weights))| {
            self.with_frame(index, |posterior| {
                let trust = infer(self, posterior)?;
                posterior.find_variances();
                write_statistics(posterior, self.inertia, trust, powers, weights);
                steps.advance(1)
            })
        });
        self.statistics = statistics;
        outcome
    }

    /// Lends `work` a solver that holds frame `index / channels` of channel `index % channels`.
    fn with_frame(&self, index: usize, work: impl FnOnce(&mut Posterior) -> Result<()>) -> Result<()> {
        let (sources, channels) = (self.observations.sources, self.observations.channels());
        let (frame, channel) = (index / channels, index % channels);
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut posterior = spare.unwrap_or_else(|| Posterior::new(self.framing.size(), sources));
        self.observations.cut(&self.framing, frame, channel, self.scale, &mut posterior.frame);
        let variances = self.variances.slice(s![frame, channel * sources..(channel + 1) * sources, ..]);
        posterior.prior.zip_mut_with(&variances, |prior, &variance| *prior = variance.into());
        let outcome = work(&mut posterior);
        idle().push(posterior);
        outcome
    }

    /// Finds a frame's posterior mean, under `projection`.
    fn infer(
        &self,
        posterior: &mut Posterior,
        projection: Constraints,
        progress: Progress<'_>,
    ) -> Result<()> {
        let form = Form::cheaper_for(&posterior.frame);
        for floor in FLOORS {
            if floor > 0.0 {
                posterior.prior += floor * posterior.prior.fold(0.0, |most, &variance| variance.max(most));
            }
            let mut unfinished =
                posterior.condition(form).map(|()| projection == Constraints::CovarianceProjection);
            while let Ok(true) = unfinished {
                progress.check()?;
                unfinished = posterior.observe_broken_bounds();
            }
            if unfinished.is_ok() {
                posterior.find_means();
                if matches!(projection, Constraints::SignalProjection | Constraints::IgnoredProjection) {
                    posterior.project_means();
                }
                return Ok(());
            }
        }
        Err(Error::Invalid("the observations contradict each other".into()))
    }
}

/// With an inertia of 1, `powers` is the posterior power (equation 25) and `weights` is 1.
fn write_statistics(
    posterior: &Posterior,
    inertia: f64,
    trust: f64,
    powers: &mut [f32],
    weights: &mut [f32],
) {
    let bins = posterior.prior.ncols();
    let [prior, variances] = [&posterior.prior, &posterior.variances]
        .map(|array| array.as_slice().expect("the array is contiguous"));
    let means = posterior.means.as_slice().expect("the array is contiguous");
    crate::simd::vectorized(
        #[inline(always)]
        || {
            let moments = prior.iter().zip(variances).zip(means);
            for ((power, weight), ((&prior, variance), mean)) in
                powers.iter_mut().zip(&mut *weights).zip(moments)
            {
                let unknown = (variance / prior).clamp(0.0, 1.0);
                let expected = mean.norm_sqr() + (inertia * unknown + LEAST_WEIGHT) * prior;
                *power = (trust * expected.max(LEAST_POWER)) as f32;
                *weight = (trust * (1.0 - (1.0 - inertia) * unknown + LEAST_WEIGHT)) as f32;
            }
        },
    );
    // The first and last bins are real: they hold one degree of freedom, and the others two.
    for track in powers.chunks_mut(bins).chain(weights.chunks_mut(bins)) {
        track[0] *= 0.5;
        track[bins - 1] *= 0.5;
    }
}
