//! The shrinkage of one source, and what it keeps between iterations.

use ndarray::Array2;

use super::resolution::Resolution;
use crate::Random;
use crate::compute::row_of;
use crate::factor::{Factors, Nmf, exp2, log2};
use crate::simd::vectorized;

/// The NMF's divergence. Speech does best near 1, and music near 1.5.
const BETA: f32 = 1.3;
/// p. The higher it is, the less a strong coefficient is shrunk, and the less of it leaks to the other sources.
const EXPONENT: f32 = 1.6;
/// The share of each neighbouring frame in a coefficient's local power.
const NEIGHBOUR: f32 = 0.19;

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
    coefficients: Array2<f32>,
    dual: Array2<f32>,
    /// In units of each band's level.
    power: Array2<f32>,
    model: Array2<f32>,
    factors: Factors,
    nmf: Nmf,
}

impl<'a> Source<'a> {
    /// `active` says in which frames it may sound.
    pub(super) fn new(
        active: Vec<bool>,
        resolution: &'a Resolution,
        components: usize,
        random: &mut Random,
    ) -> Self {
        let transform = &resolution.transform;
        let (frames, bands) = (active.len(), transform.bands());
        Self {
            resolution,
            active,
            coefficients: Array2::zeros((frames, transform.width())),
            dual: Array2::zeros((frames, transform.width())),
            power: Array2::zeros((frames, bands)),
            model: Array2::zeros((frames, bands)),
            factors: Factors::random(frames, bands, components, 1.0, random),
            nmf: Nmf::new(BETA),
        }
    }

    /// Replaces `signal` by its shrunken version, less the dual variable.
    pub(super) fn shrink(&mut self, signal: &mut [f32], Step { iteration, threshold, guidance }: Step) {
        let Resolution { transform, levels } = self.resolution;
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
                        let octaves = (1.0 - guidance) * log2(local) + guidance * log2(model[band] + 1e-20);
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
