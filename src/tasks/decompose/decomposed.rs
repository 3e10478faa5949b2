//! The one form in which every method's result goes to the files and the report.

use ndarray::{Array2, Array3, ArrayD};
use wavemend_engine::internal::{high_resolution, separate};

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
    /// The source/filter model's zeros and poles, each components × frames × coefficients.
    pub(super) filters: Option<[Array3<f32>; 2]>,
    /// More arrays for the `factors` file.
    pub(super) extra: Vec<(String, ArrayD<f32>)>,
}

impl Decomposed {
    pub(super) fn of_factorisation(found: separate::Decomposition, settings: &separate::Settings) -> Self {
        let mut extra = Vec::from_iter(found.gains.map(|gains| ("gains".to_owned(), gains.into_dyn())));
        for (window, factors) in found.resolutions {
            extra.push((format!("spectra.{window}"), factors.spectra.reversed_axes().into_dyn()));
            extra.push((format!("activations.{window}"), factors.activations.reversed_axes().into_dyn()));
        }
        Self {
            cost: found.cost,
            parameter_count: found.parameter_count,
            exponent: settings.exponent(),
            observed: found.observed,
            fitted: found.fitted,
            spectra: found.spectra,
            activations: found.activations,
            hop: found.hop,
            filters: found.filters,
            extra,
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
            filters: None,
            extra: vec![
                ("ar".into(), found.autoregression.into_dyn()),
                ("ma".into(), found.moving_average.into_dyn()),
            ],
        }
    }
}
