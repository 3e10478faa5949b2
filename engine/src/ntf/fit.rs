//! Generalised EM (algorithm 1).

use ndarray::{Array2, Array3, ArrayView2, s};

use super::model::{Model, Statistics};
use super::observations::{Frame, Observations, Sample};
use super::posterior::{Approximation, Form, Posterior};
use super::{Constraints, Settings};
use crate::compute::Spares;
use crate::transform::Framing;
use crate::{Error, Factors, Progress, Result, parallel};

/// Keeps statistics clear of denormals, at a signal power of 1.
const LEAST_POWER: f32 = 1e-15;
/// The least that a bin counts in an update, so that an unobserved one keeps its variance.
const LEAST_WEIGHT: f32 = 1e-5;
/// White floors, as shares of a frame's largest variance, for a frame that rounding has made singular.
const FLOORS: [f64; 4] = [0.0, 1e-10, 1e-6, 1e-2];

/// A model being fitted. Inside, observations are scaled so that the first ones have a mean power of 1.
pub(crate) struct Fit {
    /// How far what was not observed holds the model where it is.
    ///
    /// At 1 this is the paper's EM, whose steps shrink with the share of samples that are known. Any
    /// lower value keeps the gradient and the fixed points, and takes longer steps; 0 is the fixed-point
    /// rule of D. MacKay, "Bayesian interpolation" (1992). Only at 1 is the likelihood sure not to fall.
    pub(crate) inertia: f32,
    /// If it is `Some`, frames get an [`Approximation`] with at most that many steps in place of their exact posterior.
    pub(crate) steps: Option<usize>,
    /// The prior of the next E-step, frames × tracks × bins: the model's, unless the caller changes it.
    pub(crate) variances: Array3<f32>,
    pub(crate) statistics: Statistics,
    /// If it is `Some`, [`Fit::run`] adds the negative log-likelihood after each iteration.
    pub(crate) cost: Option<Vec<f64>>,
    /// Each frame's log-likelihood in the latest pass, if the cost is wanted.
    likelihoods: Vec<f64>,
    model: Model,
    framing: Framing,
    constraints: Constraints,
    scale: f64,
    /// The latest posterior means in time, by frame, track and place.
    means: Vec<f32>,
    posteriors: Spares<Posterior>,
    approximations: Spares<(Frame, Approximation)>,
}

/// What a pass over the frames is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// Statistics that take every sample of the mixture as it stands, and trust intact frames most.
    Outline,
    Expectation,
    /// The means alone.
    Result,
}

impl Fit {
    /// Later calls may pass other observations of the same shape.
    pub(crate) fn new(
        observations: &Observations<'_>,
        framing: Framing,
        constraints: Constraints,
        mut model: Model,
    ) -> Self {
        let tracks = observations.channels() * observations.sources;
        let shape = (framing.count(observations.length()), tracks, framing.size() / 2 + 1);
        assert_eq!(model.shape(), shape, "the model fits the observations");
        let (level, mut variances) = (observations.level(), Array3::zeros(shape));
        model.write_variances(&mut variances);
        Self {
            inertia: 1.0,
            steps: None,
            variances,
            statistics: Statistics { powers: Array3::zeros(shape), weights: Array3::zeros(shape) },
            means: vec![0.0; shape.0 * tracks * framing.size()],
            cost: None,
            likelihoods: vec![0.0; shape.0 * observations.channels()],
            model,
            framing,
            constraints,
            scale: if level > 0.0 { level.recip() } else { 1.0 },
            posteriors: Spares::default(),
            approximations: Spares::default(),
        }
    }

    /// What observations are multiplied by.
    pub(crate) fn scale(&self) -> f64 {
        self.scale
    }

    /// The whole algorithm. Returns sources × channels × samples.
    pub(crate) fn run(
        &mut self,
        observations: &Observations<'_>,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let round = |index: usize| progress.nth(index, settings.iterations + 2);
        // A first model of the mixture as it stands saves the rounds that would only find its outline.
        self.pass(observations, Pass::Outline, round(0).part(0.0, 0.2))?;
        self.maximize(2 * settings.updates, round(0).part(0.2, 1.0))?;
        for iteration in 1..=settings.iterations {
            self.expect(observations, round(iteration).part(0.0, 0.8))?;
            if iteration > 1 {
                self.note_cost();
            }
            self.maximize(settings.updates, round(iteration).part(0.8, 1.0))?;
        }
        let signals = self.estimate(observations, round(settings.iterations + 1))?;
        self.note_cost();
        Ok(signals)
    }

    fn note_cost(&mut self) {
        if let Some(cost) = &mut self.cost {
            cost.push(-self.likelihoods.iter().sum::<f64>());
        }
    }

    /// The present factors, in the observations' own units: W and H, and Q (tracks × components).
    pub(crate) fn factors(&self) -> (Factors, Array2<f32>) {
        let (mut factors, gains) = self.model.factors();
        factors.activations *= self.scale.powi(-2) as f32;
        (factors, gains)
    }

    /// The E-step.
    pub(crate) fn expect(&mut self, observations: &Observations<'_>, progress: Progress<'_>) -> Result<()> {
        self.pass(observations, Pass::Expectation, progress)
    }

    /// The M-step.
    pub(crate) fn maximize(&mut self, updates: usize, progress: Progress<'_>) -> Result<()> {
        self.model.update(&self.statistics, updates, progress)?;
        self.model.write_variances(&mut self.variances);
        Ok(())
    }

    /// The posterior mean under the present variances: sources × channels × samples.
    pub(crate) fn estimate(
        &mut self,
        observations: &Observations<'_>,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        self.pass(observations, Pass::Result, progress)?;
        let mut signals =
            Array3::zeros((observations.sources, observations.channels(), observations.length()));
        self.write_latest_estimate(&mut signals);
        Ok(signals)
    }

    /// Overwrites `signals` with the posterior mean that the latest pass found, its frames added up.
    pub(crate) fn write_latest_estimate(&self, signals: &mut Array3<f32>) {
        let ((sources, channels, length), size) = (signals.dim(), self.framing.size());
        let signals = signals.as_slice_mut().expect("the array is contiguous").chunks_mut(length.max(1));
        parallel::for_each(signals.enumerate(), |(index, signal)| {
            let track = index % channels * sources + index / channels;
            self.framing.add_up(signal, |frames, part, offset| {
                for frame in frames {
                    let means = &self.means[(frame * channels * sources + track) * size..][..size];
                    self.framing.add(means, frame, part, offset);
                }
            });
        });
    }

    /// Solves every frame of every channel.
    fn pass(&mut self, observations: &Observations<'_>, pass: Pass, progress: Progress<'_>) -> Result<()> {
        let Self {
            inertia,
            ref variances,
            ref framing,
            scale,
            ref posteriors,
            ref approximations,
            steps: descent,
            ..
        } = *self;
        let (sources, channels, size) = (observations.sources, observations.channels(), framing.size());
        let projection = match (pass, self.constraints) {
            (Pass::Outline, _) | (Pass::Expectation, Constraints::IgnoredProjection) => {
                Constraints::Unconstrained
            }
            (_, constraints) => constraints,
        };
        let steps = progress.steps(variances.dim().0 * channels);
        let [powers, weights] = [&mut self.statistics.powers, &mut self.statistics.weights].map(|array| {
            array.as_slice_mut().expect("the array is contiguous").chunks_mut(sources * (size / 2 + 1))
        });
        let frames = powers.zip(weights).zip(self.means.chunks_mut(sources * size));
        let (frames, is_traced) = (frames.zip(&mut self.likelihoods).enumerate(), self.cost.is_some());
        parallel::try_for_each(frames, |(index, (((powers, weights), means), likelihood))| {
            let (frame, channel) = (index / channels, index % channels);
            let prior = variances.slice(s![frame, channel * sources..(channel + 1) * sources, ..]);
            let cut = |into: &mut Frame| {
                observations.cut(framing, frame, channel, scale, into);
                if pass == Pass::Outline { take_as_intact(into) } else { 1.0 }
            };
            let statistics =
                (pass != Pass::Result).then_some(FrameStatistics { prior, inertia, powers, weights });
            if let Some(steps) = descent {
                let (observed, approximation) =
                    &mut *approximations.take_or(|| (Frame::default(), Approximation::new(size, sources)));
                let trust = cut(observed);
                approximation.infer(observed, prior, steps);
                approximation.write_means(scale.recip(), means);
                if let Some(statistics) = statistics {
                    let (means, variances) = approximation.moments();
                    statistics.write(
                        trust,
                        means.iter().zip(variances).map(|(mean, &left)| (mean.norm_sqr(), left)),
                    );
                }
            } else {
                let posterior = &mut *posteriors.take_or(|| Posterior::new(size, sources));
                let trust = cut(&mut posterior.frame);
                posterior.prior.zip_mut_with(&prior, |prior, &variance| *prior = variance.into());
                posterior.add_references();
                infer(posterior, projection, is_traced.then_some(likelihood), progress)?;
                if let Some(statistics) = statistics {
                    posterior.find_variances();
                    let (means, variances) = posterior.moments();
                    statistics.write(
                        trust,
                        means
                            .iter()
                            .zip(variances)
                            .map(|(mean, &left)| (mean.norm_sqr() as f32, left as f32)),
                    );
                }
                for (source, means) in means.chunks_mut(size).enumerate() {
                    let (samples, level) = (posterior.mean_samples(source), scale.recip());
                    means.iter_mut().zip(samples).for_each(|(out, sample)| *out = (sample * level) as f32);
                }
            }
            steps.advance(1)
        })
    }
}

/// Makes a frame's mixture known, and its sources unknown. Returns how far it can be trusted then.
fn take_as_intact(frame: &mut Frame) -> f32 {
    let damaged = frame.states.iter().filter(|&&state| state != Sample::Known).count();
    frame.states.fill(Sample::Known);
    frame.source_samples.clear();
    (1.0 + 10.0 * damaged as f32 / frame.states.len() as f32).powi(-2)
}

/// Finds a frame's posterior mean, under `projection`, and perhaps the log of its `likelihood`.
fn infer(
    posterior: &mut Posterior,
    projection: Constraints,
    mut likelihood: Option<&mut f64>,
    progress: Progress<'_>,
) -> Result<()> {
    let form = Form::cheaper_for(&posterior.frame);
    for floor in FLOORS {
        if floor > 0.0 {
            posterior.prior += floor * posterior.prior.fold(0.0, |most, &variance| variance.max(most));
        }
        let mut unfinished =
            posterior.condition(form).map(|()| projection == Constraints::CovarianceProjection);
        if let (Ok(_), Some(likelihood)) = (&unfinished, &mut likelihood) {
            **likelihood = posterior.log_likelihood();
        }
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

/// One frame's part of the [`Statistics`], by source and bin, and what it is made from.
struct FrameStatistics<'a> {
    prior: ArrayView2<'a, f32>,
    inertia: f32,
    powers: &'a mut [f32],
    weights: &'a mut [f32],
}

impl FrameStatistics<'_> {
    /// `moments` are the power of each posterior mean, and its variance. With an inertia of 1, `powers` becomes the
    /// posterior power (equation 25) and `weights` 1.
    fn write(self, trust: f32, moments: impl Iterator<Item = (f32, f32)>) {
        let Self { prior, inertia, powers, weights } = self;
        let (bins, prior) = (prior.ncols(), prior.to_slice().expect("a frame is contiguous"));
        crate::simd::vectorized(
            #[inline(always)]
            || {
                let outputs = powers.iter_mut().zip(&mut *weights);
                for ((power, weight), (prior, (of_mean, variance))) in outputs.zip(prior.iter().zip(moments))
                {
                    let unknown = (variance / prior).clamp(0.0, 1.0);
                    *power = trust * (of_mean + (inertia * unknown + LEAST_WEIGHT) * prior).max(LEAST_POWER);
                    *weight = trust * (1.0 - (1.0 - inertia) * unknown + LEAST_WEIGHT);
                }
            },
        );
        // The first and last bins are real: they hold one degree of freedom, and the others two.
        for track in powers.chunks_mut(bins).chain(weights.chunks_mut(bins)) {
            track[0] *= 0.5;
            track[bins - 1] *= 0.5;
        }
    }
}
