//! Complex NMF, as section 3.4 of Kameoka's paper on TSF (2015) states it.
//!
//! It is TSF without the return to the time domain: the components' complex spectrograms add up to the
//! recording's, but need not be those of any signal.

use ndarray::{Array2, Zip};
use rayon::prelude::*;

use super::Settings;
use super::rank_one::{self, RankOne};
use super::spectrogram::{Spectrogram, row_mut};
use crate::factor::Factors;
use crate::{Progress, Result};

pub(super) struct Component {
    pub(super) model: RankOne,
    spectrogram: Spectrogram,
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
        Component { model, spectrogram }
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
    let mut costs = Vec::new();
    for _ in 0..iterations {
        let parts: Result<Vec<f64>> = components
            .par_iter_mut()
            .map(|component| steps.advance(1).map(|()| component.project()))
            .collect();
        costs.push(parts?.iter().sum());
        // Equation (19).
        for (channel, whole) in mixture.channels.iter().enumerate() {
            let (mut error, share) = (whole.clone(), (components.len() as f32).recip());
            components.iter().for_each(|component| error -= &component.spectrogram.channels[channel]);
            error.mapv_inplace(|bin| bin * share);
            components.par_iter_mut().for_each(|component| component.spectrogram.channels[channel] += &error);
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
    fn project(&mut self) -> f64 {
        let magnitudes = self.spectrogram.magnitudes(1.0);
        let cost = self.model.update(&magnitudes);
        for channel in &mut self.spectrogram.channels {
            (0..channel.nrows())
                .for_each(|frame| self.model.impose(frame, &magnitudes, row_mut(channel, frame)));
        }
        cost
    }
}
