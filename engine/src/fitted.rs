//! What a published method has learnt, for those who study it.

use std::ops::Range;

use ndarray::{ArrayD, s};

use crate::Factors;

/// Arrays by name, in the orientation that the papers use.
pub type Arrays = Vec<(&'static str, ArrayD<f32>)>;

/// The model of one block of a separation.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Fitted {
    /// The block's first sample. ILRMA has one model, whose frames are those of the excerpt that it learnt from.
    pub start: usize,
    /// Samples from one frame to the next.
    pub hop: usize,
    /// The method's objective after each iteration, for a recording of unit power.
    pub cost: Vec<f64>,
    /// For each source: `spectra` (bins × components), `activations` (components × frames) and the method's own.
    pub sources: Vec<Arrays>,
}

impl Fitted {
    /// If `models` are wanted, a new last one, for the block that begins at `start`.
    pub(crate) fn next_of<'a>(models: &'a mut Option<&mut Vec<Self>>, start: usize) -> Option<&'a mut Self> {
        let models = models.as_mut()?;
        models.push(Self { start, ..Self::default() });
        models.last_mut()
    }

    /// The arrays of some `components`, whose model is to be multiplied by `unit`.
    pub(crate) fn of_factors(factors: &Factors, components: Range<usize>, unit: f32) -> Arrays {
        let mut own = Factors {
            activations: &factors.activations.slice(s![.., components.clone()]) * unit,
            spectra: factors.spectra.slice(s![components, ..]).to_owned(),
        };
        own.normalize();
        vec![
            ("spectra", own.spectra.reversed_axes().into_dyn()),
            ("activations", own.activations.reversed_axes().into_dyn()),
        ]
    }
}
