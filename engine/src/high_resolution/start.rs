//! Where variational EM starts.

use ndarray::{Array2, ArrayView3};

use super::band::{Band, Dimensions};
use super::bank::spectrogram;
use super::model::{FLOOR, Model, Source, Taps};
use crate::compute::number::Number;
use crate::factor::{Factors, Nmf};

use crate::{Progress, Random, Result};

const NMF_ITERATIONS: usize = 50;

/// The model whose orders are all unused: an NMF of `values`, with a component for each source.
/// `active` is frames × sources.
///
/// The paper's start, with every parameter at one, would leave several sources equal for ever.
pub(super) fn from_nmf<N: Number>(
    values: ArrayView3<'_, N>,
    active: &Array2<bool>,
    shape: Dimensions,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Model<N>> {
    let mut factors = Factors::random(shape.frames, shape.bands, active.ncols(), 1.0, &mut Random::new(seed));
    factors.activations.zip_mut_with(active, |activation, &active| *activation *= f32::from(active));
    // Magnitudes under the Kullback-Leibler divergence have fewer poor minima than powers under Itakura-Saito.
    Nmf::new(1.0).fit(
        spectrogram(values).mapv_into(f32::sqrt).view(),
        &mut factors,
        NMF_ITERATIONS,
        progress,
    )?;

    let source = |index: usize| {
        let powers = factors.activations.column(index).mapv(|activation| f64::from(activation).powi(2));
        let mean = powers.mean().unwrap_or(0.0).max(1e-60);
        let gain = |band: usize| (f64::from(factors.spectra[[index, band]]).powi(2) * mean + FLOOR).sqrt();
        // No source starts out as certainly silent.
        let activation = |(power, &active): (&f64, &bool)| f64::from(active) * (power / mean + 0.01);
        Source {
            bands: (0..shape.bands).map(|band| Band::new(shape, band, gain(band))).collect(),
            taps: Taps::Learnt,
            activations: powers.iter().zip(active.column(index)).map(activation).collect(),
        }
    };
    Ok(Model::new(shape, (0..active.ncols()).map(source).collect(), 1.0))
}

/// The paper's start, with every parameter at one.
pub(super) fn neutral<N: Number>(active: &Array2<bool>, shape: Dimensions) -> Model<N> {
    let source = |active: ndarray::ArrayView1<'_, bool>| Source {
        bands: (0..shape.bands).map(|band| Band::new(shape, band, 1.0)).collect(),
        taps: Taps::Learnt,
        activations: active.iter().map(|&active| f64::from(active)).collect(),
    };
    Model::new(shape, active.columns().into_iter().map(source).collect(), 1.0)
}

/// A source that is heard through a room, with the `taps` (bands × taps) of [`super::convolution::band_filters`].
pub(super) fn in_room<N: Number>(
    taps: &Array2<f64>,
    activations: impl Iterator<Item = f64>,
    shape: Dimensions,
) -> Source<N> {
    let band = |index: usize| {
        let mut band = Band::new(shape, index, 1.0);
        band.taps = taps.row(index).iter().map(|&tap| tap.into()).collect();
        band
    };
    Source {
        bands: (0..shape.bands).map(band).collect(),
        taps: Taps::Known,
        activations: activations.collect(),
    }
}
