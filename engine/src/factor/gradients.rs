//! The gradients of a divergence with respect to two factors, with the workspace that finds them.

use ndarray::{Array2, ArrayView2};

use super::divergence::Divergence;
use super::kernel::ROWS;
use super::packed::Packed;
use super::passes::{Gradient, Pass, Scratch, Target};
use crate::compute::{Aligned, Spares};

/// Gradients come in the packed units. Those scale both parts of a component alike, and so leave its update as it is.
/// At beta 1 and 2 the positive part needs no pass over the data, and is left to the caller.
#[derive(Debug)]
pub(crate) struct Gradients {
    pub(super) divergence: Divergence,
    pub(super) packed: Packed,
    /// Frames × components, after [`Gradients::find_for_activations`].
    pub(crate) of_activations: Gradient,
    of_spectra: Gradient<Aligned>,
    free_groups: usize,
    scratch: Spares<Scratch>,
}

impl Gradients {
    pub(crate) fn new(divergence: Divergence) -> Self {
        Self {
            divergence,
            packed: Packed::default(),
            of_activations: Gradient::default(),
            of_spectra: Gradient::default(),
            free_groups: 0,
            scratch: Spares::default(),
        }
    }

    /// Comes first, and again whenever the spectra have changed.
    pub(crate) fn set_spectra(&mut self, spectra: ArrayView2<'_, f32>) {
        self.packed.set_spectra(spectra);
    }

    pub(crate) fn find_for_activations(&mut self, target: Target<'_>, activations: ArrayView2<'_, f32>) {
        self.packed.set_activations(activations, target.level);
        let Self { divergence, ref packed, ref scratch, ref mut of_activations, .. } = *self;
        if of_activations.negative.dim() != activations.dim() {
            let zeros = Array2::zeros(activations.dim());
            *of_activations = Gradient { negative: zeros.clone(), positive: zeros };
        }
        Pass { target: target.reborrow(), divergence, packed, scratch }.over_activations(of_activations);
    }

    /// For the spectra of the `free` components, of which there is at least one.
    pub(crate) fn find_for_spectra(
        &mut self,
        target: Target<'_>,
        activations: ArrayView2<'_, f32>,
        free: &[usize],
    ) {
        self.packed.set_activations(activations, target.level);
        self.packed.set_free(free);
        self.free_groups = free.len().div_ceil(ROWS);
        let Self { divergence, ref packed, ref scratch, ref mut of_spectra, free_groups, .. } = *self;
        Pass { target: target.reborrow(), divergence, packed, scratch }.over_spectra(free_groups, of_spectra);
    }

    /// Adds the negative (0) or the positive (1) `part` for the spectrum at `place` among the free ones to `sums`.
    pub(crate) fn add_for_spectrum(&self, place: usize, part: usize, sums: &mut [f32]) {
        let width = self.packed.width;
        let packed = [&self.of_spectra.negative, &self.of_spectra.positive][part];
        for (sums, panel) in
            sums.chunks_mut(width).zip(packed.values().chunks(self.free_groups * ROWS * width))
        {
            sums.iter_mut().zip(&panel[place * width..]).for_each(|(sum, value)| *sum += value);
        }
    }

    /// The divergence itself.
    pub(super) fn cost(&mut self, target: Target<'_>, activations: ArrayView2<'_, f32>) -> f64 {
        self.packed.set_activations(activations, target.level);
        let Self { divergence, ref packed, ref scratch, .. } = *self;
        Pass { target: target.reborrow(), divergence, packed, scratch }.cost()
    }
}
