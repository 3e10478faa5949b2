//! Time-domain spectrogram factorisation.
//!
//! H. Kameoka, "Multi-resolution signal decomposition with time-domain spectrogram factorization", ICASSP 2015.
//! It seeks signals that add up to the recording and whose magnitude spectrograms, each at a resolution
//! of its own, are as near to rank 1 as possible. An iteration costs an STFT and its inverse for each component.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::Settings;
use super::rank_one::{self, RankOne};
use super::spectrogram::Spectrogram;
use crate::compute::{Spares, for_each_row, row, row_of};
use crate::factor::Factors;
use crate::transform::Stft;
use crate::{Progress, Result, parallel};

/// The most components whose spectrograms are in memory at once.
pub(super) const BATCH: usize = 4;
/// Samples that one thread takes at a time.
const CHUNK: usize = 1 << 13;

pub(super) struct Component {
    stft: Stft,
    pub(super) model: RankOne,
    /// Channels × samples.
    pub(super) signal: Array2<f32>,
    cost: f64,
    /// A spectrogram and its magnitudes, which the components of one resolution share.
    workspaces: Arc<Spares<(Spectrogram, Array2<f32>)>>,
}

/// The components of an NMF of `mixture`, by Wiener filtering. Spectra listed in `fixed` will stay.
pub(super) fn start(
    mixture: &Spectrogram,
    factors: &Factors,
    fixed: &[usize],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Component>> {
    let workspaces = Arc::default();
    rank_one::split(factors, fixed, settings, progress, |model, mask| Component {
        stft: mixture.stft.clone(),
        model,
        signal: mixture.masked(&mask),
        cost: 0.0,
        workspaces: Arc::clone(&workspaces),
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
    let (mut costs, mut error) = (Vec::with_capacity(iterations), Array2::zeros(mixture.dim()));
    let (mixture, share) = (mixture.as_standard_layout(), (components.len() as f32).recip());
    for _ in 0..iterations {
        for batch in components.chunks_mut(BATCH) {
            parallel::for_each(batch.iter_mut(), Component::project);
            steps.advance(batch.len())?;
        }
        costs.push(components.iter().map(|component| component.cost).sum());
        // Equation (14).
        for_each_row(&mut error, |channel, error| {
            parallel::for_each(error.chunks_mut(CHUNK).enumerate(), |(index, error)| {
                error.copy_from_slice(&row_of(mixture.view(), channel)[index * CHUNK..][..error.len()]);
                for component in &*components {
                    let own = &row(&component.signal, channel)[index * CHUNK..];
                    error.iter_mut().zip(own).for_each(|(error, own)| *error -= own);
                }
            });
        });
        parallel::for_each(components.iter_mut(), |component| component.signal.scaled_add(share, &error));
    }
    Ok(costs)
}

impl Component {
    /// Samples from one of its frames to the next.
    pub(super) fn hop(&self) -> usize {
        self.stft.framing().hop()
    }

    /// Fits the model to the signal, and replaces the signal by the model with the signal's phases: equation (12).
    fn project(&mut self) {
        let (spectrogram, magnitudes) = &mut *self.workspaces.take_or(|| {
            let spectrogram = Spectrogram::new(&self.stft, self.signal.view());
            let magnitudes = spectrogram.magnitudes(1.0);
            (spectrogram, magnitudes)
        });
        spectrogram.update(self.signal.view());
        spectrogram.write_magnitudes(1.0, magnitudes);
        self.cost = self.model.update(magnitudes);
        spectrogram.render_into(&mut self.signal, &|channel, frame, spectrum| {
            spectrum.copy_from_slice(spectrogram.row(channel, frame));
            self.model.impose(frame, magnitudes, spectrum);
        });
    }
}
