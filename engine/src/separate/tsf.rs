//! Time-domain spectrogram factorisation.
//!
//! H. Kameoka, "Multi-resolution signal decomposition with time-domain spectrogram factorization", ICASSP 2015.
//! It seeks signals that add up to the recording and whose magnitude spectrograms, each at a resolution
//! of its own, are as near to rank 1 as possible. An iteration costs an STFT and its inverse for each component.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::Settings;
use super::rank_one::{self, RankOne};
use super::spectrogram::Spectrogram;
use crate::factor::Factors;
use crate::transform::Stft;
use crate::{Progress, Result};

/// The most components whose spectrograms are in memory at once.
pub(super) const BATCH: usize = 4;

pub(super) struct Component {
    stft: Stft,
    pub(super) model: RankOne,
    /// Channels × samples.
    pub(super) signal: Array2<f32>,
}

/// The components of an NMF of `mixture`, by Wiener filtering. Spectra listed in `fixed` will stay.
pub(super) fn start(
    mixture: &Spectrogram,
    factors: &Factors,
    fixed: &[usize],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Component>> {
    rank_one::split(factors, fixed, settings, progress, |model, mask| Component {
        stft: mixture.stft.clone(),
        model,
        signal: mixture.masked(&mask),
    })
}

/// Improves `components`, which add up to `mixture` before and after every iteration. Returns the cost at each.
pub(super) fn refine(
    mixture: ArrayView2<'_, f32>,
    components: &mut [Component],
    iterations: usize,
    progress: Progress<'_>,
) -> Result<Vec<f64>> {
    let steps = progress.steps(iterations * components.len());
    let mut costs = Vec::new();
    for _ in 0..iterations {
        let mut parts = Vec::new();
        for batch in components.chunks_mut(BATCH) {
            parts.par_extend(batch.par_iter_mut().map(Component::project));
            steps.advance(batch.len())?;
        }
        costs.push(parts.iter().sum());
        // Equation (14).
        let mut error = mixture.to_owned();
        components.iter().for_each(|component| error -= &component.signal);
        error /= components.len() as f32;
        components.par_iter_mut().for_each(|component| component.signal += &error);
    }
    Ok(costs)
}

impl Component {
    /// Fits the model to the signal, and replaces the signal by the model with the signal's phases: equation (12).
    fn project(&mut self) -> f64 {
        let spectrogram = Spectrogram::new(&self.stft, self.signal.view());
        let magnitudes = spectrogram.magnitudes(1.0);
        let cost = self.model.update(&magnitudes);
        self.signal = spectrogram.render(&|channel, frame, spectrum| {
            spectrum.copy_from_slice(spectrogram.row(channel, frame));
            self.model.impose(frame, &magnitudes, spectrum);
        });
        cost
    }
}
