//! Complex NMF, as section 3.4 of Kameoka's paper on TSF (2015) states it.
//!
//! It is TSF without the return to the time domain: the components' complex spectrograms add up to the
//! recording's, but need not be those of any signal.

use ndarray::{Array2, Zip};
use rayon::prelude::*;

use super::Settings;
use super::rank_one::{self, RankOne};
use super::spectrogram::Spectrogram;
use crate::compute::row_mut;
use crate::compute::{Spares, row};
use crate::factor::Factors;
use crate::{Progress, Result, parallel};

pub(super) struct Component {
    pub(super) model: RankOne,
    spectrogram: Spectrogram,
    cost: f64,
}

/// The components of an NMF of `mixture`, by Wiener filtering. Spectra listed in `fixed` will stay.
pub(super) fn start(
    mixture: &Spectrogram,
    factors: &Factors,
    fixed: &[usize],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Component>> {
    rank_one::split(factors, fixed, settings, progress, |model, mask| {
        let mut spectrogram = mixture.clone();
        for channel in &mut spectrogram.channels {
            Zip::from(channel).and(&mask).for_each(|bin, &gain| *bin *= gain);
        }
        Component { model, spectrogram, cost: 0.0 }
    })
}

/// Improves `components`, whose spectrograms add up to `mixture`. Returns the cost at each iteration.
pub(super) fn refine(
    mixture: &Spectrogram,
    components: &mut [Component],
    iterations: usize,
    progress: Progress<'_>,
) -> Result<Vec<f64>> {
    let steps = progress.steps(iterations * components.len());
    let (mut costs, mut error) = (Vec::with_capacity(iterations), mixture.channels[0].clone());
    let (magnitudes, share) = (Spares::default(), (components.len() as f32).recip());
    for _ in 0..iterations {
        parallel::try_for_each(components.iter_mut(), |component| {
            component.project(&mut magnitudes.take_or(|| Array2::zeros(error.dim())));
            steps.advance(1)
        })?;
        costs.push(components.iter().map(|component| component.cost).sum());
        // Equation (19).
        for (channel, whole) in mixture.channels.iter().enumerate() {
            let rows = error.as_slice_mut().expect("contiguous").par_chunks_mut(whole.ncols());
            rows.enumerate().for_each(|(frame, error)| {
                error.copy_from_slice(row(whole, frame));
                for component in &*components {
                    error
                        .iter_mut()
                        .zip(component.spectrogram.row(channel, frame))
                        .for_each(|(error, own)| *error -= own);
                }
                error.iter_mut().for_each(|error| *error *= share);
            });
            parallel::for_each(components.iter_mut(), |component| {
                component.spectrogram.channels[channel] += &error
            });
        }
    }
    Ok(costs)
}

impl Component {
    pub(super) fn signal(&self) -> Array2<f32> {
        self.spectrogram.render(&|channel, frame, spectrum| {
            spectrum.copy_from_slice(self.spectrogram.row(channel, frame))
        })
    }

    /// Equations (20) to (22), and the model with the new phases.
    fn project(&mut self, magnitudes: &mut Array2<f32>) {
        self.spectrogram.write_magnitudes(1.0, magnitudes);
        self.cost = self.model.update(magnitudes);
        for channel in &mut self.spectrogram.channels {
            (0..channel.nrows())
                .for_each(|frame| self.model.impose(frame, magnitudes, row_mut(channel, frame)));
        }
    }
}
