//! Leglaive, Badeau and Richard, "Separating time-frequency sources from time-domain convolutive mixtures
//! using non-negative matrix factorization", WASPAA 2017.
//!
//! | Here | Paper |
//! |---|---|
//! | `means` (sources × frames × real and imaginary parts) | ŝ |
//! | `prior`, `factors` | v = WH, here for each real part |
//! | `noise` | σ² |
//! | `energies` | Σ ℜ(g)², Σ ℑ(g)², Σ ℜ(g)ℑ(g) |
//!
//! Under the mean field, a coefficient's two parts have a 2 × 2 covariance: the inverse of their block of the
//! posterior precision, which is what equations (14) and (15) spell out. The means solve a linear system, by
//! conjugate gradients with that precision's diagonal as preconditioner. A step of those costs one transform
//! each way for each source, and two whole-signal FFTs for each source and each channel.
//!
//! The paper observes the whole of every source's decay. A recording may stop sooner, so the error counts
//! only where it was recorded, while the atoms' energies stay whole. The free energy is then still a lower bound.

use ndarray::{Array2, Array3, Axis, s};

use super::atoms::{self, Energy};
use super::mixing::Mixing;
use super::{Method, Settings};
use crate::compute::{self, parallel_sum};
use crate::factor::{Factors, Nmf};
use crate::simd::vectorized;
use crate::transform::odd_stft::{Field, Lapped};
use crate::transform::{Framing, Window};
use crate::{Fitted, Progress, Random, Result, parallel};

/// Conjugate-gradient steps in an E-step, which starts from the last one's means.
const GRADIENT_STEPS: usize = 10;
/// The least prior and noise variance, against the mixture's power.
const FLOOR: f32 = 1e-10;
/// The noise variance in the first half of the iterations, likewise. Learnt from the start, equation (21) takes
/// the spread of every redundant coefficient for noise, and the weak coefficients never come back.
const FIRST_NOISE: f32 = 1e-3;
/// Numbers that one thread takes at a time. Fixed, so that sums do not depend on the thread count.
const CHUNK: usize = 1 << 14;

/// Returns the sources' signals and the noise variance.
pub(super) fn solve(
    mixing: &mut Mixing,
    settings: &Settings,
    mut fitted: Option<&mut Fitted>,
    progress: Progress<'_>,
) -> Result<(Vec<f32>, f64)> {
    let mut model = Model::new(mixing, settings, progress.part(0.0, 0.02))?;
    for iteration in 0..settings.iterations {
        model.update_means(GRADIENT_STEPS, progress.part(0.02, 1.0).nth(iteration, settings.iterations))?;
        model.update_parameters();
        if iteration + 1 < settings.iterations / 2 {
            model.noise.fill(FIRST_NOISE);
        }
        if let Some(fitted) = &mut fitted {
            fitted.cost.push(-0.5 * model.free_energy() / model.operator.mixing.mixture.len() as f64);
        }
    }
    if let Some(fitted) = fitted {
        let Operator { mixing, transform, .. } = &model.operator;
        let describe = |(index, source): (usize, &Source)| {
            Fitted::of_factors(&source.factors, 0..settings.components, mixing.unit(index).powi(2))
        };
        fitted.sources = model.sources.iter().enumerate().map(describe).collect();
        fitted.hop = transform.framing().hop();
    }
    let noise =
        model.noise.iter().map(|&variance| f64::from(variance)).sum::<f64>() / model.noise.len() as f64;
    model.operator.synthesize(&model.means);
    Ok((model.operator.signals, noise))
}

/// From coefficients to microphones, and back.
struct Operator<'a> {
    mixing: &'a mut Mixing,
    transform: Lapped,
    signals: Vec<f32>,
    channels: Vec<f32>,
}

impl Operator<'_> {
    fn synthesize(&mut self, coefficients: &[f32]) {
        let sources = coefficients.chunks(coefficients.len() / self.mixing.sources());
        parallel::for_each(
            sources.zip(self.signals.chunks_mut(self.mixing.size())),
            |(coefficients, signal)| self.transform.synthesize_into(coefficients, signal),
        );
    }

    /// Leaves in `channels` the part of the mixture that `coefficients` do not explain.
    fn residual(&mut self, coefficients: &[f32]) {
        self.synthesize(coefficients);
        self.mixing.residual(&self.signals, &mut self.channels);
    }

    /// Leaves in `channels` what the microphones record of `coefficients`.
    fn record(&mut self, coefficients: &[f32]) {
        self.synthesize(coefficients);
        self.mixing.record(&self.signals, &mut self.channels);
    }

    /// Correlates `channels`, each divided by its `noise`, with every filtered atom.
    fn correlate(&mut self, noise: &[f32], coefficients: &mut [f32]) {
        let size = self.mixing.size();
        for (channel, precision) in
            self.channels.chunks_mut(size).zip(noise.iter().map(|variance| variance.recip()))
        {
            channel.iter_mut().for_each(|sample| *sample *= precision);
        }
        self.mixing.convolver.adjoint(self.mixing.responses.view(), &self.channels, &mut self.signals);
        let per_source = coefficients.len() / self.mixing.sources();
        parallel::for_each(
            coefficients.chunks_mut(per_source).zip(self.signals.chunks(size)),
            |(coefficients, signal)| self.transform.analyze_into(signal, coefficients),
        );
    }
}

/// One source's variances, frames × bands.
struct Source {
    factors: Factors,
    nmf: Nmf,
    prior: Array2<f32>,
    /// The posterior mean of a real part's square.
    power: Array2<f32>,
    /// The filtered atoms' energies, summed over the channels in units of their noise.
    evidence: Vec<Energy>,
    /// Each band's posterior covariance, summed over the frames.
    spread: Vec<Energy>,
}

struct Model<'a> {
    operator: Operator<'a>,
    energies: Array3<Energy>,
    sources: Vec<Source>,
    noise: Vec<f32>,
    /// Each channel's Σ e(t) of equation (20).
    errors: Vec<f64>,
    means: Vec<f32>,
    /// Shaped like `means`: the prior's precision, the preconditioner, and the three vectors of conjugate gradients.
    workspace: [Vec<f32>; 5],
}

impl<'a> Model<'a> {
    fn new(mixing: &'a mut Mixing, settings: &Settings, progress: Progress<'_>) -> Result<Self> {
        let transform = match settings.method {
            Method::VariationalOddStft { hop } => {
                Lapped::odd_stft(&Framing::new(Window::Sine, settings.window, hop))
            }
            _ => Lapped::mdct(settings.window),
        };
        let (size, mut random) = (mixing.size(), Random::new(settings.seed));
        let (frames, bands) = (transform.framing().count(size), transform.bands());
        let source = |index: usize| {
            let mut factors = Factors::random(frames, bands, settings.components, 1.0, &mut random);
            for (mut activations, active) in
                factors.activations.rows_mut().into_iter().zip(mixing.active_frames(index, &transform))
            {
                activations *= f32::from(active);
            }
            let (prior, power) = (factors.model() + FLOOR, Array2::zeros((frames, bands)));
            let evidence = vec![Energy::default(); bands];
            Source { factors, nmf: Nmf::new(0.0), prior, power, spread: evidence.clone(), evidence }
        };
        let means = vec![0.0; mixing.sources() * frames * transform.width()];
        Ok(Self {
            energies: atoms::energies(mixing.filters.view(), &transform, progress)?,
            sources: (0..mixing.sources()).map(source).collect(),
            noise: vec![FIRST_NOISE; mixing.channels()],
            errors: vec![0.0; mixing.channels()],
            workspace: std::array::from_fn(|_| means.clone()),
            means,
            operator: Operator {
                signals: vec![0.0; mixing.sources() * size],
                channels: vec![0.0; mixing.channels() * size],
                transform,
                mixing,
            },
        })
    }

    /// Sets each source's evidence, and the diagonals of the prior's precision and of the preconditioner.
    fn update_precisions(&mut self) {
        let (bands, width) = (self.operator.transform.bands(), self.operator.transform.width());
        let [prior_precision, preconditioner, ..] = &mut self.workspace;
        let per_source = self.means.len() / self.sources.len();
        let diagonals = prior_precision.chunks_mut(per_source).zip(preconditioner.chunks_mut(per_source));
        parallel::for_each(
            self.sources.iter_mut().zip(diagonals).enumerate(),
            |(index, (source, (precision, inverse)))| {
                for (band, sum) in source.evidence.iter_mut().enumerate() {
                    *sum = Energy::default();
                    for (energy, noise) in self.energies.slice(s![index, .., band]).iter().zip(&self.noise) {
                        sum.real += energy.real / noise;
                        sum.imaginary += energy.imaginary / noise;
                        sum.cross += energy.cross / noise;
                    }
                }
                for (part, (precision, inverse)) in
                    precision.chunks_mut(bands).zip(inverse.chunks_mut(bands)).enumerate()
                {
                    let (prior, is_real) =
                        (source.prior.row(part * bands / width), (part * bands).is_multiple_of(width));
                    let prior = prior.to_slice().expect("rows are contiguous");
                    for (((precision, inverse), prior), evidence) in
                        precision.iter_mut().zip(inverse).zip(prior).zip(&source.evidence)
                    {
                        *precision = prior.recip();
                        *inverse =
                            (*precision + if is_real { evidence.real } else { evidence.imaginary }).recip();
                    }
                }
            },
        );
    }

    /// The E-step for the means.
    fn update_means(&mut self, steps: usize, progress: Progress<'_>) -> Result<()> {
        self.update_precisions();
        let [precision, preconditioner, gradient, direction, curvature] = &mut self.workspace;
        self.operator.residual(&self.means);
        self.operator.correlate(&self.noise, gradient);
        combine(gradient, precision, &self.means, |gradient, precision, mean| gradient - precision * mean);

        let mut last_slope = f64::INFINITY;
        for step in 0..steps {
            combine(curvature, preconditioner, gradient, |_, weight, gradient| weight * gradient);
            let slope = dot(gradient, curvature);
            let kept = (slope / last_slope) as f32;
            combine(direction, curvature, curvature, |direction, steepest, _| steepest + kept * direction);

            self.operator.record(direction);
            self.operator.correlate(&self.noise, curvature);
            combine(curvature, precision, direction, |curvature, precision, direction| {
                curvature + precision * direction
            });
            let length = (slope / dot(direction, curvature)) as f32;
            if !(length.is_normal() && length > 0.0) {
                break;
            }
            combine(&mut self.means, direction, direction, |mean, direction, _| mean + length * direction);
            combine(gradient, curvature, curvature, |gradient, curvature, _| gradient - length * curvature);
            last_slope = slope;
            progress.report((step + 1) as f64 / steps as f64)?;
        }
        progress.report(1.0)
    }

    /// The E-step for the variances, and then the M-step: equation (21), and a step of Itakura-Saito NMF.
    fn update_parameters(&mut self) {
        self.find_errors();
        let samples = self.operator.mixing.mixture.ncols() as f64;
        self.noise
            .iter_mut()
            .zip(&self.errors)
            .for_each(|(noise, error)| *noise = ((error / samples) as f32).max(FLOOR));
        parallel::for_each(self.sources.iter_mut(), |source| {
            source.nmf.step(source.power.view(), &mut source.factors);
            source.factors.model_into(source.prior.view_mut());
            source.prior += FLOOR;
        });
    }

    /// Equation (19) with the posterior's entropy, doubled and without its constants.
    fn free_energy(&mut self) -> f64 {
        self.update_precisions();
        self.find_errors();
        let (samples, field) = (self.operator.mixing.mixture.ncols() as f64, self.operator.transform.field());
        let fit = |(error, &noise): (&f64, &f32)| samples * f64::from(noise).ln() + error / f64::from(noise);
        let of_source = |index: usize| {
            let Source { prior, power, evidence, .. } = &self.sources[index];
            let of_bin = |((frame, band), &prior): ((usize, usize), &f32)| {
                let Energy { real, imaginary, cross } = covariance(evidence[band], prior);
                let [real, imaginary, cross] = [real, imaginary, cross].map(|entry| f64::from(entry / prior));
                let (parts, volume) =
                    if field == Field::Real { (1.0, real) } else { (2.0, real * imaginary - cross * cross) };
                volume.max(f64::MIN_POSITIVE).ln() - parts * f64::from(power[[frame, band]] / prior)
            };
            prior.indexed_iter().map(of_bin).sum()
        };
        parallel_sum(0..self.sources.len(), &of_source)
            - self.errors.iter().zip(&self.noise).map(fit).sum::<f64>()
    }

    /// Sets the errors, and each source's posterior power.
    fn find_errors(&mut self) {
        let (field, per_source) = (self.operator.transform.field(), self.means.len() / self.sources.len());
        let sources = self.sources.iter_mut().zip(self.means.chunks(per_source));
        parallel::for_each(sources, |(source, means)| source.update_power(means, field));
        self.operator.residual(&self.means);
        let channels = self.operator.channels.chunks(self.operator.mixing.size());
        let error = |(residual, energies): (&[f32], ndarray::ArrayView2<'_, Energy>)| {
            let spread = energies.iter().zip(self.sources.iter().flat_map(|source| &source.spread)).map(
                |(energy, spread)| {
                    energy.real * spread.real
                        + energy.imaginary * spread.imaginary
                        + 2.0 * energy.cross * spread.cross
                },
            );
            dot(residual, residual) + spread.map(f64::from).sum::<f64>()
        };
        self.errors.clear();
        self.errors.extend(channels.zip(self.energies.axis_iter(Axis(1))).map(error));
    }
}

impl Source {
    /// Sets the posterior power and the spread.
    fn update_power(&mut self, means: &[f32], field: Field) {
        let bands = self.evidence.len();
        self.spread.fill(Energy::default());
        let frames = self.power.rows_mut().into_iter().zip(self.prior.rows());
        for ((mut power, prior), means) in frames.zip(means.chunks(means.len() / self.prior.nrows())) {
            for (band, (spread, evidence)) in self.spread.iter_mut().zip(&self.evidence).enumerate() {
                let covariance = covariance(*evidence, prior[band]);
                let real = covariance.real + means[band].powi(2);
                power[band] = match field {
                    Field::Real => real,
                    Field::Complex => (real + covariance.imaginary + means[bands + band].powi(2)) / 2.0,
                };
                spread.real += covariance.real;
                spread.imaginary += covariance.imaginary;
                spread.cross += covariance.cross;
            }
        }
    }
}

/// The posterior covariance of a coefficient's two parts.
fn covariance(evidence: Energy, prior: f32) -> Energy {
    let precision = prior.recip();
    let (real, imaginary) = (evidence.real + precision, evidence.imaginary + precision);
    let scale = (real * imaginary - evidence.cross * evidence.cross).recip();
    Energy { real: imaginary * scale, imaginary: real * scale, cross: -evidence.cross * scale }
}

/// Replaces each of `values` by `rule` of it and its counterparts in `first` and `second`.
fn combine(values: &mut [f32], first: &[f32], second: &[f32], rule: impl Fn(f32, f32, f32) -> f32 + Sync) {
    parallel::for_each(
        values.chunks_mut(CHUNK).zip(first.chunks(CHUNK)).zip(second.chunks(CHUNK)),
        |((values, first), second)| {
            for ((value, &first), &second) in values.iter_mut().zip(first).zip(second) {
                *value = rule(*value, first, second);
            }
        },
    );
}

fn dot(left: &[f32], right: &[f32]) -> f64 {
    parallel_sum(0..left.len().div_ceil(CHUNK), &|index| {
        let part = index * CHUNK..left.len().min((index + 1) * CHUNK);
        f64::from(vectorized(
            #[inline(always)]
            || compute::dot(&left[part.clone()], &right[part]),
        ))
    })
}

#[cfg(test)]
mod tests;
