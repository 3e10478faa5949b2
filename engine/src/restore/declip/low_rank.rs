//! A low-rank model of the power spectrogram, which lends each frame the spectra of others that sound like it.

use ndarray::Array2;
use pulp::Simd;

use super::transform::{Cell, Transform};
use crate::compute::complex::Complex;
use crate::compute::vector::LANES;
use crate::compute::{Spares, for_each_row, mean, row};
use crate::factor::{Factors, Nmf};
use crate::{Progress, Random, Result};

/// Updates from the random start, and after each change of the signal.
const FIRST_UPDATES: usize = 10;
const LATER_UPDATES: usize = 2;

pub(super) struct LowRank<S> {
    nmf: Nmf,
    factors: Factors,
    /// Frames × bins: the power of all channels while it is being fitted, and otherwise its model.
    power: Array2<f32>,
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
        let (frames, bins) = (transform.frames(signal.len()), transform.bins() * LANES);
        let factors = Factors::random(frames, bins, components, 1.0, random);
        let mut prior = Self {
            nmf: Nmf::new(1.0),
            factors,
            power: Array2::zeros((frames, bins)),
            spectra: Spares::default(),
        };
        prior.measure(transform, signal);
        prior.factors.activations *= mean(prior.power.view()).max(1e-24);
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
        self.measure(transform, signal);
        self.fit(LATER_UPDATES, progress)
    }

    /// The modelled power of the frame that begins `frame` hops into the signal.
    pub(super) fn frame(&self, frame: usize) -> &[[f32; LANES]] {
        row(&self.power, frame).as_chunks().0
    }

    fn measure<const C: usize>(&mut self, transform: &Transform<S>, signal: &[Cell<S, C>]) {
        for_each_row(&mut self.power, |frame, power| {
            let mut spectrum =
                self.spectra.take_or(|| vec![Complex::zero(transform.simd()); transform.bins()]);
            transform.power(&signal[frame * transform.hop()..], &mut spectrum, power.as_chunks_mut().0);
        });
    }

    fn fit(&mut self, updates: usize, progress: Progress<'_>) -> Result<()> {
        self.nmf.fit(self.power.view(), &mut self.factors, updates, progress)?;
        self.factors.model_into(self.power.view_mut());
        Ok(())
    }
}
