//! One source in one band: its posterior, its filters, and their updates.
//!
//! Time runs over [`Dimensions::lead`] initial states and then the frames. A band's state reaches the observations
//! of its own band and of its neighbours, along one *path* for each such band and each channel.

use std::ops::Range;

use crate::compute::number::{Number, add_scaled};
use crate::compute::sum_pairs;
use crate::solve::{is_stable, solve_banded};

/// The prior precision of the initial states: the sound is preceded by silence.
pub(super) const INITIAL_PRECISION: f64 = 1e5;

/// The sizes of a model.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dimensions {
    pub(super) channels: usize,
    pub(super) bands: usize,
    pub(super) frames: usize,
    pub(super) ar_order: usize,
    pub(super) ma_order: usize,
    pub(super) neighbors: usize,
}

impl Dimensions {
    pub(super) fn lead(&self) -> usize {
        self.ar_order.max(self.ma_order)
    }

    pub(super) fn times(&self) -> usize {
        self.lead() + self.frames
    }

    pub(super) fn paths(&self) -> usize {
        (2 * self.neighbors + 1) * self.channels
    }

    /// The paths from `band` that end in a band which exists.
    fn paths_from(&self, band: usize) -> Range<usize> {
        let reached =
            self.neighbors.saturating_sub(band)..self.neighbors + (self.bands - band).min(self.neighbors + 1);
        reached.start * self.channels..reached.end * self.channels
    }
}

/// What all bands of a source share during an update.
#[derive(Clone, Copy)]
pub(super) struct Shared<'a> {
    pub(super) shape: Dimensions,
    /// Channels × times: one where a frame was observed, otherwise zero.
    pub(super) observed: &'a [f64],
    pub(super) noise: f64,
    /// Of the innovations, over time; zero for the initial states.
    pub(super) precisions: &'a [f64],
}

impl Shared<'_> {
    #[inline(always)]
    fn observed_along(&self, path: usize) -> &[f64] {
        &self.observed[path % self.shape.channels * self.shape.times()..][..self.shape.times()]
    }
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Scratch<N> {
    diagonals: Vec<N>,
    step: Vec<N>,
    weighted: Vec<N>,
    second_moments: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Band<N> {
    /// The state's posterior, over time.
    pub(super) means: Vec<N>,
    pub(super) variances: Vec<f64>,
    /// Starts with a one.
    pub(super) autoregression: Vec<N>,
    /// Paths × lags.
    pub(super) taps: Vec<N>,
    /// This band's factor in the variance of the innovations. It is one wherever the taps are learnt.
    pub(super) level: f64,
    paths: Range<usize>,
}

impl<N: Number> Band<N> {
    /// Band number `index`, silent, and passed to every channel with a plain `gain`.
    pub(super) fn new(shape: Dimensions, index: usize, gain: f64) -> Self {
        let (mut autoregression, lags) = (vec![N::default(); shape.ar_order + 1], shape.ma_order + 1);
        autoregression[0] = 1.0.into();
        let own = |tap: usize| tap.is_multiple_of(lags) && tap / lags / shape.channels == shape.neighbors;
        Self {
            means: vec![N::default(); shape.times()],
            variances: vec![1.0; shape.times()],
            autoregression,
            taps: (0..shape.paths() * lags).map(|tap| (f64::from(own(tap)) * gain).into()).collect(),
            level: 1.0,
            paths: shape.paths_from(index),
        }
    }

    /// Each path with its taps.
    #[inline(always)]
    fn filters(&self, shape: Dimensions) -> impl Iterator<Item = (usize, &[N])> {
        self.taps.chunks(shape.ma_order + 1).enumerate().take(self.paths.end).skip(self.paths.start)
    }

    /// Adds `sign` times the filtered `states` to `outputs`, which are paths × times: equation (7).
    #[inline(always)]
    pub(super) fn add_filtered(&self, shape: Dimensions, sign: f64, states: &[N], outputs: &mut [N]) {
        for (path, taps) in self.filters(shape) {
            let output = &mut outputs[path * shape.times()..][..shape.times()];
            for (lag, &tap) in taps.iter().enumerate() {
                add_scaled::<N, N>(&mut output[lag..], tap * sign, states);
            }
        }
    }

    /// Overwrites `innovations` with their posterior means. Those of the initial states mean nothing.
    #[inline(always)]
    fn innovations(&self, innovations: &mut Vec<N>) {
        innovations.clone_from(&self.means);
        for (lag, &coefficient) in self.autoregression.iter().enumerate().skip(1) {
            add_scaled::<N, N>(&mut innovations[lag..], coefficient, &self.means);
        }
    }

    /// Overwrites `powers` with the posterior mean of each innovation's squared magnitude.
    #[inline(always)]
    pub(super) fn innovation_powers(&self, powers: &mut [f64], scratch: &mut Scratch<N>) {
        self.innovations(&mut scratch.weighted);
        powers.iter_mut().zip(&scratch.weighted).for_each(|(power, mean)| *power = mean.power());
        for (lag, coefficient) in self.autoregression.iter().enumerate() {
            add_scaled(&mut powers[lag..], coefficient.power(), &self.variances);
        }
    }

    /// What the posterior's spread adds to the expected squared error of the observations.
    #[inline(always)]
    pub(super) fn spread(&self, shared: Shared<'_>) -> f64 {
        let mut spread = 0.0;
        for channel in 0..shared.shape.channels {
            for lag in 0..=shared.shape.ma_order {
                let paths = self.filters(shared.shape).skip(channel).step_by(shared.shape.channels);
                let gain: f64 = paths.map(|(_, taps)| taps[lag].power()).sum();
                spread +=
                    gain * sum_pairs(&self.variances, &shared.observed_along(channel)[lag..], |a, b| a * b);
            }
        }
        spread
    }

    /// The E-step. `errors` are paths × times, and zero wherever nothing was observed.
    ///
    /// Table I moves one mean at a time, and so needs many sweeps to carry a sound across a gap. Here all means of
    /// the band move at once, to where those sweeps would end.
    #[inline(always)]
    pub(super) fn update_posterior(
        &mut self,
        shared: Shared<'_>,
        errors: &mut [N],
        scratch: &mut Scratch<N>,
    ) {
        let (shape, times) = (shared.shape, shared.shape.times());
        let Scratch { diagonals, step, weighted, .. } = scratch;
        self.precision_matrix(shared, diagonals);
        self.variances
            .iter_mut()
            .zip(&*diagonals)
            .for_each(|(variance, precision)| *variance = precision.parts()[0].recip());

        step.clear();
        step.extend(self.means[..shape.lead()].iter().map(|&mean| mean * -INITIAL_PRECISION));
        step.resize(times, N::default());
        self.innovations(weighted);
        weighted
            .iter_mut()
            .zip(shared.precisions)
            .for_each(|(value, &precision)| *value = *value * precision);
        for (lag, coefficient) in self.autoregression.iter().enumerate() {
            add_scaled::<N, N>(step, coefficient.conjugate() * -self.level.recip(), &weighted[lag..]);
        }
        for (path, taps) in self.filters(shape) {
            for (lag, tap) in taps.iter().enumerate() {
                add_scaled::<N, N>(
                    step,
                    tap.conjugate() * shared.noise.recip(),
                    &errors[path * times..][lag..times],
                );
            }
        }
        if solve_banded(diagonals, step).is_some() {
            self.means.iter_mut().zip(&*step).for_each(|(mean, &step)| *mean = (*mean + step).flushed());
            self.add_filtered(shape, -1.0, step, errors);
            for (path, errors) in errors.chunks_mut(times).enumerate() {
                errors
                    .iter_mut()
                    .zip(shared.observed_along(path))
                    .for_each(|(error, &observed)| *error = *error * observed);
            }
        }
    }

    /// The posterior precision of this band's states, as [`solve_banded`] takes it.
    #[inline(always)]
    fn precision_matrix(&self, shared: Shared<'_>, diagonals: &mut Vec<N>) {
        let shape = shared.shape;
        diagonals.clear();
        diagonals.resize(shape.lead(), INITIAL_PRECISION.into());
        diagonals.resize((shape.lead() + 1) * shape.times(), N::default());
        for (distance, diagonal) in diagonals.chunks_mut(shape.times()).enumerate() {
            for lag in distance..=shape.ar_order {
                let overlap = self.autoregression[lag].conjugate() * self.autoregression[lag - distance];
                add_scaled::<N, f64>(diagonal, overlap * self.level.recip(), &shared.precisions[lag..]);
            }
            for (lag, channel) in (distance..=shape.ma_order)
                .flat_map(|lag| (0..shape.channels).map(move |channel| (lag, channel)))
            {
                let paths = self.taps.chunks(shape.ma_order + 1).skip(channel).step_by(shape.channels);
                let overlap: N = paths.map(|taps| taps[lag].conjugate() * taps[lag - distance]).sum();
                add_scaled::<N, f64>(
                    diagonal,
                    overlap * shared.noise.recip(),
                    &shared.observed_along(channel)[lag..],
                );
            }
        }
    }

    /// The M-step for the autoregression, all lags at once. It stops short of an unstable filter: the free energy is
    /// concave in the coefficients, so part of the step still raises it.
    #[inline(always)]
    pub(super) fn update_autoregression(&mut self, shared: Shared<'_>, scratch: &mut Scratch<N>) {
        let order = shared.shape.ar_order;
        if order == 0 {
            return;
        }
        let Scratch { diagonals, step, weighted, .. } = scratch;
        diagonals.clear();
        diagonals.resize(order * order, N::default());
        step.clear();
        for lag in 1..=order {
            // Entry i belongs to time lag + i.
            weighted.clear();
            weighted.extend(
                self.means
                    .iter()
                    .zip(&shared.precisions[lag..])
                    .map(|(mean, &precision)| mean.conjugate() * precision),
            );
            step.push(sum_pairs(weighted, &self.means[lag..], |a, b| a * b) * -1.0);
            for other in lag..=order {
                diagonals[(other - lag) * order + lag - 1] =
                    sum_pairs(&weighted[other - lag..], &self.means, |a, b| a * b);
            }
            diagonals[lag - 1] += sum_pairs(&self.variances, &shared.precisions[lag..], |a, b| a * b).into();
        }
        if solve_banded(diagonals, step).is_none() {
            return;
        }
        step.insert(0, 1.0.into());
        for _ in 0..8 {
            weighted.clone_from(step);
            if is_stable(weighted) {
                return self
                    .autoregression
                    .iter_mut()
                    .zip(&*step)
                    .for_each(|(old, new)| *old = new.flushed());
            }
            step.iter_mut().zip(&self.autoregression).for_each(|(new, &old)| *new = (*new + old) * 0.5);
        }
    }

    /// The M-step for the taps, each in turn.
    #[inline(always)]
    pub(super) fn update_taps(&mut self, shared: Shared<'_>, errors: &mut [N], scratch: &mut Scratch<N>) {
        let (times, lags) = (shared.shape.times(), shared.shape.ma_order + 1);
        scratch.second_moments.clear();
        scratch
            .second_moments
            .extend(self.means.iter().zip(&self.variances).map(|(mean, variance)| mean.power() + variance));
        for (path, lag) in self.paths.clone().flat_map(|path| (0..lags).map(move |lag| (path, lag))) {
            let (errors, observed) =
                (&mut errors[path * times..][lag..times], &shared.observed_along(path)[lag..]);
            let total = sum_pairs(&scratch.second_moments, observed, |a, b| a * b);
            if total <= 0.0 {
                continue;
            }
            let (tap, spread) =
                (&mut self.taps[path * lags + lag], sum_pairs(&self.variances, observed, |a, b| a * b));
            let change = (sum_pairs(&self.means, errors, |mean, error| mean.conjugate() * error)
                - *tap * spread)
                * total.recip();
            *tap = (*tap + change).flushed();
            for ((error, &mean), &observed) in errors.iter_mut().zip(&self.means).zip(observed) {
                *error -= change * mean * observed;
            }
        }
    }
}
