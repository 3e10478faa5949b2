//! A low-rank model of the power spectrogram, which lends each frame the spectra of others that sound like it.

use ndarray::{Array2, Axis};
use pulp::Simd;
use rayon::prelude::*;

use super::transform::{Cell, Transform};
use super::vector::{Complex, LANES};
use crate::factor::{self, Factors, Nmf};
use crate::{Progress, Random, Result};

/// Updates from the random start, and after each change of the signal.
const FIRST_UPDATES: usize = 10;
const LATER_UPDATES: usize = 2;

pub(super) struct Guide {
    nmf: Nmf,
    factors: Factors,
    /// Frames × bins: the power of all channels while it is being fitted, and otherwise its model.
    power: Array2<f32>,
}

impl Guide {
    /// A model of `signal` with `components` spectra.
    pub(super) fn new<S: Simd, const C: usize>(
        transform: &Transform<S>,
        signal: &[Cell<S, C>],
        components: usize,
        random: &mut Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let mut power = Array2::zeros((transform.frames(signal.len()), transform.bins() * LANES));
        measure(transform, signal, &mut power);
        let mut factors =
            Factors::random(power.nrows(), power.ncols(), components, factor::mean(power.view()), random);
        let mut nmf = Nmf::new(1.0);
        nmf.fit(power.view(), &mut factors, FIRST_UPDATES, progress)?;
        factors.model_into(power.view_mut());
        Ok(Self { nmf, factors, power })
    }

    /// Follows a change of the signal.
    pub(super) fn update<S: Simd, const C: usize>(
        &mut self,
        transform: &Transform<S>,
        signal: &[Cell<S, C>],
        progress: Progress<'_>,
    ) -> Result<()> {
        measure(transform, signal, &mut self.power);
        self.nmf.fit(self.power.view(), &mut self.factors, LATER_UPDATES, progress)?;
        self.factors.model_into(self.power.view_mut());
        Ok(())
    }

    /// The modelled power of the frame that begins `frame` hops into the signal.
    pub(super) fn frame(&self, frame: usize) -> &[[f32; LANES]] {
        self.power.row(frame).to_slice().expect("rows are contiguous").as_chunks().0
    }
}

fn measure<S: Simd, const C: usize>(
    transform: &Transform<S>,
    signal: &[Cell<S, C>],
    power: &mut Array2<f32>,
) {
    power.axis_iter_mut(Axis(0)).into_par_iter().enumerate().with_min_len(8).for_each_init(
        || vec![Complex::zero(transform.simd()); transform.bins()],
        |scratch, (frame, row)| {
            let row = row.into_slice().expect("rows are contiguous");
            transform.power(&signal[frame * transform.hop()..], scratch, row.as_chunks_mut().0);
        },
    );
}
