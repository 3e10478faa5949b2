//! A low-rank model of the power spectrogram, which lends each frame the spectra of others that sound like it.

use ndarray::{Array2, Axis};
use pulp::Simd;

use super::transform::{Cell, Transform};
use crate::compute::complex::Complex;
use crate::compute::vector::LANES;
use crate::compute::{Spares, for_each_row, row};
use crate::factor::{Factors, Nmf};
use crate::{Progress, Random, Result};

/// Updates from the random start, and after each change of the signal.
const FIRST_UPDATES: usize = 6;
const LATER_UPDATES: usize = 2;
/// A bin is modelled if its mean power in a channel is at least this, 22 dB under the clipping level.
const LEAST_POWER: f32 = 6e-3;

pub(super) struct LowRank<S> {
    nmf: Nmf,
    factors: Factors,
    /// Frames × bins: the power of all channels while it is being fitted, and otherwise its model.
    power: Array2<f32>,
    /// The bins that are modelled. The others, most of the treble as a rule, hold too little to repay the time.
    bins: Vec<usize>,
    /// One at each of those, and zero elsewhere: the form in which vector code can use them.
    mask: Vec<f32>,
    /// Their columns of `power`.
    columns: Array2<f32>,
    spectra: Spares<Vec<Complex<S>>>,
}

impl<S: Simd> LowRank<S> {
    /// A model of `signal` with `components` spectra.
    pub(super) fn new<const C: usize>(
        transform: &Transform<S>,
        signal: &[Cell<S, C>],
        components: usize,
        random: &mut Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let spectra = Spares::default();
        let mut power = Array2::zeros((transform.frames(signal.len()), transform.bins() * LANES));
        measure(transform, signal, &spectra, &mut power);
        let usual = power.mean_axis(Axis(0)).expect("there are frames");
        let least = (LEAST_POWER * C as f32).min(usual.iter().copied().fold(0.0, f32::max));
        let bins = Vec::from_iter((0..usual.len()).filter(|&bin| usual[bin] >= least));
        let level = bins.iter().map(|&bin| usual[bin]).sum::<f32>() / bins.len() as f32;
        let mut prior = Self {
            nmf: Nmf::new(1.0),
            factors: Factors::random(power.nrows(), bins.len(), components, 1.0, random),
            columns: Array2::zeros((power.nrows(), bins.len())),
            mask: usual.iter().map(|&usual| f32::from(usual >= least)).collect(),
            power,
            bins,
            spectra,
        };
        prior.factors.activations *= level.max(1e-24);
        prior.fit(FIRST_UPDATES, progress)?;
        Ok(prior)
    }

    /// Follows a change of the signal.
    pub(super) fn update<const C: usize>(
        &mut self,
        transform: &Transform<S>,
        signal: &[Cell<S, C>],
        progress: Progress<'_>,
    ) -> Result<()> {
        measure(transform, signal, &self.spectra, &mut self.power);
        self.fit(LATER_UPDATES, progress)
    }

    /// The modelled power of the frame that begins `frame` hops into the signal.
    pub(super) fn frame(&self, frame: usize) -> &[[f32; LANES]] {
        row(&self.power, frame).as_chunks().0
    }

    /// One for each bin that is modelled, and zero for the others.
    pub(super) fn mask(&self) -> &[[f32; LANES]] {
        self.mask.as_chunks().0
    }

    fn fit(&mut self, updates: usize, progress: Progress<'_>) -> Result<()> {
        for_each_row(&mut self.columns, |frame, columns| {
            let power = row(&self.power, frame);
            columns.iter_mut().zip(&self.bins).for_each(|(column, &bin)| *column = power[bin]);
        });
        self.nmf.fit(self.columns.view(), &mut self.factors, updates, progress)?;
        self.factors.model_into(self.columns.view_mut());
        for_each_row(&mut self.power, |frame, power| {
            row(&self.columns, frame).iter().zip(&self.bins).for_each(|(&model, &bin)| power[bin] = model);
        });
        Ok(())
    }
}

/// Writes the `power` of all channels of `signal`, frames × bins.
fn measure<S: Simd, const C: usize>(
    transform: &Transform<S>,
    signal: &[Cell<S, C>],
    spectra: &Spares<Vec<Complex<S>>>,
    power: &mut Array2<f32>,
) {
    for_each_row(power, |frame, power| {
        let mut spectrum = spectra.take_or(|| vec![Complex::zero(transform.simd()); transform.bins()]);
        transform.power(&signal[frame * transform.hop()..], &mut spectrum, power.as_chunks_mut().0);
    });
}
