//! The shrinkage of one source, and what it keeps between iterations.

use std::ops::Range;

use ndarray::{Array2, s};
use rayon::prelude::*;

use super::resolution::Resolution;
use crate::Random;
use crate::compute::{exp2, for_each_row, log2, row, written_zeros};
use crate::factor::{Factors, Nmf};
use crate::rooms::known::mixing::Mixing;
use crate::simd::vectorized;

/// The NMF's divergence. Speech does best near 1, and music near 1.5.
const BETA: f32 = 1.3;
/// p. The higher it is, the less a strong coefficient is shrunk, and the less of it leaks to the other sources.
const EXPONENT: f32 = 1.6;
/// The share of each neighbouring frame in a coefficient's local power.
const NEIGHBOUR: f32 = 0.19;
/// The windows at the start of the recording that tell how a source sounded before it.
const OPENING_WINDOWS: usize = 2;

/// The settings of one iteration.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) iteration: usize,
    /// Coefficients of less variance, in units of their band's level, are taken out whole.
    pub(super) threshold: f32,
    /// The NMF's share in the logarithm of a variance.
    pub(super) guidance: f32,
}

/// Arrays have a row for each frame.
pub(super) struct Source<'a> {
    resolution: &'a Resolution,
    active: Vec<bool>,
    /// The first frames of the recording, if the frames before them are taken to be alike.
    opening: Option<Range<usize>>,
    /// Those of the signal, plus the dual variable.
    coefficients: Array2<f32>,
    /// The share of each band that shrinking takes out. The next dual variable is that share of the coefficients, and
    /// is not stored, as memory traffic bounds an iteration.
    removed: Array2<f32>,
    /// In units of each band's level.
    power: Array2<f32>,
    model: Array2<f32>,
    factors: Factors,
    nmf: Nmf,
}

impl<'a> Source<'a> {
    /// The model of source number `source`.
    pub(super) fn new(
        mixing: &Mixing,
        source: usize,
        resolution: &'a Resolution,
        components: usize,
        random: &mut Random,
    ) -> Self {
        let transform = &resolution.transform;
        let active = mixing.active_frames(source, transform);
        let frames = active.len();
        let bands = transform.bands();
        let opening =
            transform.framing().touching(mixing.opening(OPENING_WINDOWS * transform.framing().size()));
        Self {
            resolution,
            active,
            // With fewer microphones, the start is no less certain than the rest, and nothing is gained.
            opening: mixing.has_channel_for_each_source().then_some(opening),
            coefficients: written_zeros(frames, transform.width()),
            removed: written_zeros(frames, bands),
            power: Array2::zeros((frames, bands)),
            model: Array2::zeros((frames, bands)),
            factors: Factors::random(frames, bands, components, 1.0, random),
            nmf: Nmf::new(BETA),
        }
    }

    /// Replaces `signal` by its shrunken version, less the dual variable.
    pub(super) fn shrink(&mut self, signal: &mut [f32], step: Step) {
        self.measure(signal);
        // The NMF changes slowly, so every other iteration is enough for it.
        if step.iteration.is_multiple_of(2) {
            for _ in 0..if step.iteration == 0 { 10 } else { 1 } {
                self.nmf.step(self.power.view(), &mut self.factors);
            }
            self.factors.model_into(self.model.view_mut());
        }
        self.choose_removal(step);
        self.spare_earlier_sound(step.threshold);
        self.resolution.transform.render(signal, |frame, reflected| {
            let coefficients = row(&self.coefficients, frame);
            let removed = row(&self.removed, frame);
            vectorized(
                #[inline(always)]
                || {
                    let halves = reflected.chunks_mut(removed.len()).zip(coefficients.chunks(removed.len()));
                    for (reflected, coefficients) in halves {
                        for ((reflected, value), removed) in
                            reflected.iter_mut().zip(coefficients).zip(removed)
                        {
                            *reflected = value - 2.0 * (removed * value);
                        }
                    }
                },
            );
        });
    }

    /// Takes the coefficients of `signal` plus the dual variable, and their power.
    fn measure(&mut self, signal: &[f32]) {
        let Resolution { transform, levels } = self.resolution;
        let rows =
            self.coefficients.outer_iter_mut().into_par_iter().zip(self.power.outer_iter_mut()).enumerate();
        transform.analyze_each(signal, rows, |(frame, (coefficients, power)), own| {
            let (coefficients, power) =
                coefficients.into_slice().zip(power.into_slice()).expect("contiguous");
            let removed = row(&self.removed, frame);
            vectorized(
                #[inline(always)]
                || {
                    for (coefficients, own) in
                        coefficients.chunks_mut(levels.len()).zip(own.chunks(levels.len()))
                    {
                        for ((value, own), removed) in coefficients.iter_mut().zip(own).zip(removed) {
                            *value = own + removed * *value;
                        }
                    }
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

    /// What sounded before the recording is heard only as it dies away, so its estimate is faint however loud it was.
    /// If it were shrunk for that, sources that cancel each other would have to explain its echo. So it is shrunk no
    /// more than by a Wiener filter for sound like that of the opening.
    fn spare_earlier_sound(&mut self, threshold: f32) {
        let Some(opening) = self.opening.clone() else { return };
        let model = self.model.slice(s![opening.clone(), ..]);
        let mut earlier = self.removed.slice_mut(s![..opening.start, ..]);
        for (mut removed, model) in earlier.columns_mut().into_iter().zip(model.columns()) {
            let most = threshold / (threshold + model.sum() / model.len() as f32);
            for (removed, _) in removed.iter_mut().zip(&self.active).filter(|(_, is_active)| **is_active) {
                *removed = removed.min(most);
            }
        }
    }

    fn choose_removal(&mut self, Step { threshold, guidance, .. }: Step) {
        let last = self.active.len() - 1;
        for_each_row(&mut self.removed, |frame, removed| {
            let [before, now, after] =
                [frame.saturating_sub(1), frame, last.min(frame + 1)].map(|at| row(&self.power, at));
            let threshold = if self.active[frame] { threshold.log2() } else { f32::MAX };
            let model = row(&self.model, frame);
            let bands = removed.len();
            vectorized(
                #[inline(always)]
                || {
                    let before = &before[..bands];
                    let now = &now[..bands];
                    let after = &after[..bands];
                    let model = &model[..bands];
                    for band in 0..bands {
                        let local =
                            (1.0 - 2.0 * NEIGHBOUR) * now[band] + NEIGHBOUR * (before[band] + after[band]);
                        let octaves = (1.0 - guidance) * log2(local) + guidance * log2(model[band] + 1e-20);
                        removed[band] = exp2((EXPONENT * (threshold - octaves)).clamp(-40.0, 0.0));
                    }
                },
            );
        });
    }
}
