//! The one form in which every method's result goes to the files and the report.

use ndarray::{Array2, ArrayD};
use wavemend_engine::{high_resolution, separate};

pub(super) struct Decomposed {
    pub(super) cost: Vec<f64>,
    pub(super) parameter_count: usize,
    /// The spectrograms and the factors hold magnitudes to this power.
    pub(super) exponent: f32,
    /// Frames × bins.
    pub(super) observed: Array2<f32>,
    pub(super) fitted: Array2<f32>,
    /// Components × bins.
    pub(super) spectra: Array2<f32>,
    /// Frames × components.
    pub(super) activations: Array2<f32>,
    pub(super) hop: usize,
    /// More arrays for the `factors` file.
    pub(super) extra: Vec<(&'static str, ArrayD<f32>)>,
}

impl Decomposed {
    pub(super) fn of_factorisation(found: separate::Decomposition, settings: &separate::Settings) -> Self {
        let filters = found.filters.map(|[ma, ar]| vec![("ma", ma.into_dyn()), ("ar", ar.into_dyn())]);
        Self {
            cost: found.cost,
            parameter_count: found.parameter_count,
            exponent: settings.exponent(),
            observed: found.observed,
            fitted: found.fitted,
            spectra: found.spectra,
            activations: found.activations,
            hop: found.hop,
            extra: filters.unwrap_or_default(),
        }
    }

    pub(super) fn of_high_resolution(
        found: high_resolution::Decomposition,
        settings: &high_resolution::Settings,
    ) -> Self {
        Self {
            parameter_count: settings.parameter_count(&found),
            cost: found.cost,
            exponent: 2.0,
            observed: found.observed,
            fitted: found.fitted,
            spectra: found.spectra,
            activations: found.activations,
            hop: settings.bands,
            extra: vec![("ar", found.autoregression.into_dyn()), ("ma", found.moving_average.into_dyn())],
        }
    }
}
