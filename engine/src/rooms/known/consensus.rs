//! ADMM between two demands: that the sources explain the mixture, and that each is sparse and repetitive.
//!
//! 1. Project the sources onto "filtered, they add up to the mixture". That is one fixed filter matrix.
//! 2. Add the dual variable to each source's spectrogram. Estimate a variance for every coefficient, from
//!    its neighbours in time and from an NMF, and shrink it by max(0, 1 − (threshold / variance)^p).
//! 3. Step on past the result, with momentum.
//!
//! The threshold falls, so that loud partials are shared out first, and then rests while the iterates are
//! averaged. An iteration costs one STFT each way and half an NMF step for each source, and two whole-signal FFTs
//! for each source and each channel.

use ndarray::{Array2, Array3, Axis, s};
use rayon::prelude::*;
use rustfft::num_complex::{Complex32, Complex64};

use super::Settings;
use super::mixing::Mixing;
use crate::compute::row_of;
use crate::factor::{Factors, Nmf, exp2, log2};
use crate::rooms::matrix;
use crate::simd::vectorized;
use crate::transform::odd_stft::Lapped;
use crate::transform::{Framing, Window};
use crate::{Progress, Random, Result};

/// Frames that overlap each sample.
const OVERLAP: usize = 4;
/// The least noise that is assumed, against the mixture's power.
const NOISE_FLOOR: f32 = 1e-5;
/// The threshold at the start and at rest, against each band's level.
const FIRST_DB: f32 = 10.0;
const LAST_DB: f32 = -10.0;
/// The share of the iterations in which the threshold falls.
const FALLING: f32 = 0.7;
/// Momentum can make a slow oscillation grow: at 0.6 it takes over within 300 iterations. So a longer run takes
/// less, and at most this much over all its iterations.
const TOTAL_MOMENTUM: f32 = 30.0;
const MOMENTUM: f32 = 0.5;
/// The NMF's divergence. Speech does best near 1, and music near 1.5.
const BETA: f32 = 1.3;
/// p. The higher it is, the less a strong coefficient is shrunk, and the less of it leaks to the other sources.
const EXPONENT: f32 = 1.6;
/// The NMF's share in the logarithm of a variance.
const GUIDANCE: f32 = 0.8;
/// The share of each neighbouring frame in the rest.
const NEIGHBOUR: f32 = 0.19;

/// Returns the sources' signals and the noise variance.
pub(super) fn solve(
    mixing: &mut Mixing,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<(Vec<f32>, f64)> {
    let transform = Lapped::odd_stft(&Framing::new(Window::Hann, settings.window, settings.window / OVERLAP));

    let (levels, noise) = (band_levels(mixing, &transform), noise_variance(mixing, &transform));
    let final_threshold = 10f32.powf(LAST_DB / 10.0);
    let projection = projection(mixing, &levels, noise.max(NOISE_FLOOR) / final_threshold, progress)?;

    let mut random = Random::new(settings.seed);
    let mut models: Vec<_> = (0..mixing.sources())
        .map(|source| {
            Source::new(mixing.active_frames(source, &transform), &transform, settings, &mut random)
        })
        .collect();
    let (size, total) = (mixing.size(), mixing.sources() * mixing.size());
    let (mut signals, mut previous, mut mean) = (vec![0.0; total], vec![0.0; total], vec![0.0; total]);
    let (mut residual, mut correction) = (vec![0.0; mixing.channels() * size], vec![0.0; total]);
    let mut project = |signals: &mut [f32]| {
        mixing.residual(signals, &mut residual);
        mixing.fade_edges(&mut residual, settings.window / 2);
        mixing.convolver.apply(projection.view(), &residual, &mut correction);
        ndarray::Zip::from(signals).and(&correction).par_for_each(|sample, step| *sample += step);
    };

    let falling = (FALLING * settings.iterations as f32) as usize;
    for iteration in 0..settings.iterations {
        project(&mut signals);
        let fallen = (iteration as f32 / falling.max(1) as f32).min(1.0);
        let threshold = 10f32.powf((FIRST_DB + (LAST_DB - FIRST_DB) * fallen) / 10.0);
        models.par_iter_mut().zip(signals.par_chunks_mut(size)).try_for_each(|(model, signal)| {
            model.shrink(signal, &transform, &levels, threshold, iteration);
            progress.report(iteration as f64 / settings.iterations as f64)
        })?;
        let momentum =
            if iteration == 0 { 0.0 } else { MOMENTUM.min(TOTAL_MOMENTUM / settings.iterations as f32) };
        let weight = if iteration < falling { 0.0 } else { ((settings.iterations - falling) as f32).recip() };
        ndarray::Zip::from(&mut signals).and(&mut previous).and(&mut mean).par_for_each(
            |sample, previous, mean| {
                *mean += weight * *sample;
                (*sample, *previous) = (*sample + momentum * (*sample - *previous), *sample);
            },
        );
    }
    project(&mut mean);
    Ok((mean, noise.into()))
}

/// What is kept of one source between iterations. Arrays have a row for each frame.
struct Source {
    active: Vec<bool>,
    coefficients: Array2<f32>,
    dual: Array2<f32>,
    /// In units of each band's level.
    power: Array2<f32>,
    model: Array2<f32>,
    factors: Factors,
    nmf: Nmf,
}

impl Source {
    fn new(active: Vec<bool>, transform: &Lapped, settings: &Settings, random: &mut Random) -> Self {
        let (frames, bands) = (active.len(), transform.bands());
        Self {
            active,
            coefficients: Array2::zeros((frames, transform.width())),
            dual: Array2::zeros((frames, transform.width())),
            power: Array2::zeros((frames, bands)),
            model: Array2::zeros((frames, bands)),
            factors: Factors::random(frames, bands, settings.components, 1.0, random),
            nmf: Nmf::new(BETA),
        }
    }

    /// Replaces `signal` by its shrunken version, less the dual variable.
    fn shrink(
        &mut self,
        signal: &mut [f32],
        transform: &Lapped,
        levels: &[f32],
        threshold: f32,
        iteration: usize,
    ) {
        transform.analyze_into(signal, self.coefficients.as_slice_mut().expect("contiguous"));
        self.measure(levels);
        // The NMF changes slowly, so every other iteration is enough for it.
        if iteration.is_multiple_of(2) {
            for _ in 0..if iteration == 0 { 10 } else { 1 } {
                self.nmf.step(self.power.view(), &mut self.factors);
            }
            self.factors.model_into(self.model.view_mut());
        }

        let (power, model, last) = (self.power.view(), self.model.view(), self.active.len() - 1);

        let rows = ndarray::Zip::indexed(self.coefficients.rows_mut()).and(self.dual.rows_mut());
        rows.par_for_each(|frame, coefficients, dual| {
            let [before, now, after] =
                [frame.saturating_sub(1), frame, last.min(frame + 1)].map(|at| row_of(power, at));
            let threshold = if self.active[frame] { threshold.log2() } else { f32::MAX };
            let (model, bands) = (row_of(model, frame), now.len());
            let (real, imaginary) = coefficients.into_slice().expect("contiguous").split_at_mut(bands);
            let (real_dual, imaginary_dual) = dual.into_slice().expect("contiguous").split_at_mut(bands);
            vectorized(
                #[inline(always)]
                || {
                    let (before, after, model) = (&before[..bands], &after[..bands], &model[..bands]);
                    let (imaginary, imaginary_dual) = (&mut imaginary[..bands], &mut imaginary_dual[..bands]);
                    for band in 0..bands {
                        let local =
                            (1.0 - 2.0 * NEIGHBOUR) * now[band] + NEIGHBOUR * (before[band] + after[band]);
                        let octaves = (1.0 - GUIDANCE) * log2(local) + GUIDANCE * log2(model[band] + 1e-20);
                        let removed = exp2((EXPONENT * (threshold - octaves)).clamp(-40.0, 0.0));
                        (real_dual[band], imaginary_dual[band]) =
                            (removed * real[band], removed * imaginary[band]);
                        real[band] -= 2.0 * real_dual[band];
                        imaginary[band] -= 2.0 * imaginary_dual[band];
                    }
                },
            );
        });
        transform.synthesize_into(self.coefficients.as_slice().expect("contiguous"), signal);
    }

    /// Adds the dual variable to the coefficients, and takes their power.
    fn measure(&mut self, levels: &[f32]) {
        let rows =
            ndarray::Zip::from(self.coefficients.rows_mut()).and(self.dual.rows()).and(self.power.rows_mut());
        rows.par_for_each(|coefficients, dual, power| {
            let (coefficients, power) = (coefficients.into_slice(), power.into_slice().expect("contiguous"));
            let (coefficients, dual) = coefficients.zip(dual.to_slice()).expect("contiguous");
            vectorized(
                #[inline(always)]
                || {
                    coefficients.iter_mut().zip(dual).for_each(|(value, dual)| *value += dual);
                    let (real, imaginary) = coefficients.split_at(levels.len());
                    for (((power, real), imaginary), level) in
                        power.iter_mut().zip(real).zip(imaginary).zip(levels)
                    {
                        // The floor keeps products of two powers clear of denormals.
                        *power = (real * real + imaginary * imaginary + 1e-15) / level;
                    }
                },
            );
        });
    }
}

/// The power of each of a channel's coefficients, frames × bands.
fn power(channel: ndarray::ArrayView1<'_, f32>, transform: &Lapped) -> Array2<f32> {
    let squares = transform.analyze(&channel.to_vec()).mapv_into(|value| value * value);
    &squares.slice(s![.., ..transform.bands()]) + &squares.slice(s![.., transform.bands()..])
}

/// The power of a coefficient at which each band's threshold is set: halfway, in dB, between the band's own
/// mean and that of all bands. So weak bands are resolved along with strong ones, but count for less.
fn band_levels(mixing: &Mixing, transform: &Lapped) -> Vec<f32> {
    let (bands, bins) = (transform.bands(), mixing.responses.dim().2);
    let mut heard = ndarray::Array1::zeros(bands);
    for channel in mixing.mixture.rows() {
        heard += &power(channel, transform).mean_axis(Axis(0)).expect("there is a frame");
    }
    let mut levels: Vec<f32> = (0..bands)
        .map(|band| {
            let near = band.saturating_sub(2)..bands.min(band + 3);
            let responses = mixing.responses.slice(s![
                ..,
                ..,
                near.start * bins / bands..(near.end * bins).div_ceil(bands)
            ]);
            let gain =
                responses.fold(0.0, |sum, response| sum + response.norm_sqr()) / responses.dim().2 as f32;
            // Where the filters pass nothing, what is heard is noise rather than a huge source.
            (heard.slice(s![near]).mean().unwrap_or(0.0) / (gain + 1e-3) + 1e-10).sqrt()
        })
        .collect();
    let scale = levels.iter().map(|level| level * level).sum::<f32>() / levels.iter().sum::<f32>();
    levels.iter_mut().for_each(|level| *level *= scale);
    levels
}

/// The variance of white noise that explains the quietest frames of the quieter bands.
fn noise_variance(mixing: &Mixing, transform: &Lapped) -> f32 {
    const QUIET: f32 = 0.1;
    let quantile = |mut values: Vec<f32>, share: f32| {
        let index = (share * values.len() as f32) as usize;
        *values.select_nth_unstable_by(index, f32::total_cmp).1
    };
    let of_channel = |channel| {
        let power = power(channel, transform);
        quantile(power.columns().into_iter().map(|band| quantile(band.to_vec(), QUIET)).collect(), 0.25)
    };
    // A coefficient of unit white noise has an exponentially distributed power, of mean 2 / OVERLAP.
    let expected = -(1.0 - QUIET).ln() * 2.0 / OVERLAP as f32;
    mixing.mixture.rows().into_iter().map(of_channel).sum::<f32>() / mixing.channels() as f32 / expected
}

/// The filters that turn a residual into the least change of the sources that explains it, up to `noise`:
/// (AᴴA + noise / level)⁻¹ Aᴴ in each bin. Channels × sources × bins.
fn projection(
    mixing: &Mixing,
    levels: &[f32],
    noise: f32,
    progress: Progress<'_>,
) -> Result<Array3<Complex32>> {
    const BINS_PER_TASK: usize = 4096;
    let (sources, channels, bins) = mixing.responses.dim();
    let mut projection = Array3::zeros((channels, sources, bins));
    let tasks = projection.axis_chunks_iter_mut(Axis(2), BINS_PER_TASK).into_par_iter().enumerate();
    tasks.try_for_each(|(task, mut part)| {
        let (mut gram, mut adjoint) = (matrix::identity(sources), vec![Complex64::ZERO; sources * channels]);
        for (bin, mut filters) in (task * BINS_PER_TASK..).zip(part.axis_iter_mut(Axis(2))) {
            for (index, entry) in adjoint.iter_mut().enumerate() {
                let response = mixing.responses[[index / channels, index % channels, bin]];
                *entry = Complex64::new(response.re.into(), (-response.im).into());
            }
            for (index, entry) in gram.iter_mut().enumerate() {
                let [left, right] =
                    [index / sources, index % sources].map(|row| &adjoint[row * channels..][..channels]);
                *entry = left.iter().zip(right).map(|(left, right)| left * right.conj()).sum();
            }
            // Steps between the bands' levels would make the filters ring for long.
            let place = ((bin as f32 + 0.5) * levels.len() as f32 / bins as f32 - 0.5).max(0.0);
            let [below, above] = [0, 1].map(|step| levels[(place as usize + step).min(levels.len() - 1)]);
            let level = (below + (above - below) * place.fract()) * OVERLAP as f32 / 2.0;
            matrix::add_to_diagonal(&mut gram, sources, f64::from(noise / level));
            if matrix::solve(&mut gram, sources, &mut adjoint).is_some() {
                for ((channel, source), filter) in filters.indexed_iter_mut() {
                    let entry = adjoint[source * channels + channel];
                    *filter = Complex32::new(entry.re as f32, entry.im as f32);
                }
            }
        }
        progress.check()
    })?;
    Ok(projection)
}
