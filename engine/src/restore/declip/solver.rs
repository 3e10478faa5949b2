//! The iteration: denoise, then meet the bounds again.
//!
//! The state `w` is the estimate plus, at samples that rest on a bound, the scaled dual variable. With
//! `s` the denoised `w`, a free sample becomes `s` plus momentum, and a sample at its bound `b` becomes
//! `b + λ(w − b) + ρ(b − s)`. For `λ = ρ = 1` and no momentum, this is plug-and-play ADMM.

use pulp::Simd;
use rayon::prelude::*;

use super::low_rank::LowRank;
use super::problem::Problem;
use super::schedule::{Schedule, Step, WINDOWS};
use super::shrinkage::{Shrinkage, Sweep};
use super::transform::{Cell, Transform};
use crate::compute::vector::vectorized;
use crate::{Progress, Random, Result, parallel};

/// ρ: the step of the dual variable.
const DUAL_STEP: f32 = 1.7;
/// λ: the share of the dual variable that outlives an iteration.
const DUAL_MEMORY: f32 = 0.99;
/// A thread's part of the signal is at least this many of the longest frames: the frames across a cut are done twice.
const LEAST_FRAMES_PER_PART: usize = 3;

/// Estimates the signal. `transforms` go from the shortest window to the longest.
pub(super) fn solve<S: Simd, const C: usize>(
    problem: &Problem<S, C>,
    transforms: &[Transform<S>; WINDOWS],
    schedule: &Schedule,
    random: &mut Random,
    progress: Progress<'_>,
) -> Result<Vec<Cell<S, C>>> {
    let length = problem.length();
    let longest = &transforms[WINDOWS - 1];
    let parts = (length / (LEAST_FRAMES_PER_PART * longest.size())).clamp(1, rayon::current_num_threads());
    let part_length = length.div_ceil(parts);
    let mut workers: Vec<_> = (0..parts).map(|_| Shrinkage::new(longest)).collect();
    let mut state = problem.observed();
    let (mut next, mut history) = parallel::join(|| state.clone(), || state.clone());
    let seeds = [(); WINDOWS].map(|()| random.bits());
    let modelled = transforms.iter().zip(seeds).filter(|_| schedule.components > 0);
    let mut priors = parallel::try_map(modelled, |(transform, seed)| {
        LowRank::new(transform, &state, schedule.components, &mut Random::new(seed), progress.part(0.0, 0.0))
    })?;

    for iteration in 0..schedule.iterations {
        let progress = progress.nth(iteration, schedule.iterations);
        progress.check()?;
        let step = schedule.step(iteration);
        let is_last = iteration + 1 == schedule.iterations;
        let transform = &transforms[step.window];
        if let Some(prior) = priors.get_mut(step.window).filter(|_| step.refit) {
            prior.update(transform, &state, progress)?;
        }
        let sweep = Sweep { problem, transform, prior: priors.get(step.window), step: &step, signal: &state };
        let parts = next.par_chunks_mut(part_length).zip(history.par_chunks_mut(part_length));
        parts.zip(&mut workers).enumerate().for_each(|(index, ((next, history), worker))| {
            let start = index * part_length;
            let cells = start..start + next.len();
            let mut part = Part { problem, state: &state, start, next, history };
            vectorized(
                transform.simd(),
                #[inline(always)]
                || {
                    worker.sweep(
                        &sweep,
                        cells,
                        #[inline(always)]
                        |first, taken| {
                            if is_last {
                                part.finish(first, taken)
                            } else {
                                part.advance(&step, first, taken)
                            }
                        },
                    );
                },
            );
        });
        std::mem::swap(&mut state, &mut next);
    }
    Ok(state)
}

/// One thread's part of an iteration.
struct Part<'a, S, const C: usize> {
    problem: &'a Problem<S, C>,
    state: &'a [Cell<S, C>],
    /// The cell at which `next` and `history` begin.
    start: usize,
    next: &'a mut [Cell<S, C>],
    /// The mean of the last state and its denoised form, which momentum moves away from.
    history: &'a mut [Cell<S, C>],
}

impl<S: Simd, const C: usize> Part<'_, S, C> {
    /// Updates the cells from `first` on, given what the denoiser took out of them.
    #[inline(always)]
    fn advance(&mut self, step: &Step, first: usize, taken: &[Cell<S, C>]) {
        const BOUND_WEIGHT: f32 = 1.0 - DUAL_MEMORY + DUAL_STEP;
        for (cell, taken) in (first..).zip(taken) {
            let next = &mut self.next[cell - self.start];
            let history = &mut self.history[cell - self.start];
            for channel in 0..C {
                let state = self.state[cell][channel];
                let denoised = state - taken[channel];
                let pull = (state * DUAL_MEMORY).plus_scaled(denoised, -DUAL_STEP);
                let lower = pull.plus_scaled(self.problem.lower[cell][channel], BOUND_WEIGHT);
                next[channel] = if self.problem.exact[cell] {
                    lower
                } else {
                    let upper = pull.plus_scaled(self.problem.upper[cell][channel], BOUND_WEIGHT);
                    let mean = (state + denoised) * 0.5;
                    let change = mean - std::mem::replace(&mut history[channel], mean);
                    denoised.plus_scaled(change, 2.0 * step.momentum).max(lower).min(upper)
                };
            }
        }
    }

    /// Leaves the denoised signal itself, within its bounds.
    #[inline(always)]
    fn finish(&mut self, first: usize, taken: &[Cell<S, C>]) {
        for (cell, taken) in (first..).zip(taken) {
            for (channel, next) in self.next[cell - self.start].iter_mut().enumerate() {
                let lower = self.problem.lower[cell][channel];
                let upper = self.problem.upper[cell][channel];
                *next = (self.state[cell][channel] - taken[channel]).max(lower).min(upper);
            }
        }
    }
}
