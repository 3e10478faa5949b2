//! Between audio and the model's observations.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis};

use super::Settings;
use super::band::Dimensions;
use crate::compute::number::Number;
use crate::signal::level;
use crate::transform::odd_stft::Lapped;

/// The filter bank, with the scale that gives one recording a power of one.
pub(super) struct Bank {
    pub(super) transform: Lapped,
    pub(super) level: f32,
    pub(super) shape: Dimensions,
    length: usize,
}

impl Bank {
    pub(super) fn new(audio: ArrayView2<'_, f32>, settings: &Settings) -> Self {
        let Settings { bands, field, ar_order, ma_order, neighbor_bands: neighbors, .. } = *settings;
        let (transform, (channels, length)) = (Lapped::filter_bank(bands, field), audio.dim());
        let shape = Dimensions {
            channels,
            bands,
            frames: transform.framing().count(length),
            ar_order,
            ma_order,
            neighbors,
        };
        Self { transform, level: level(audio).unwrap_or(1.0), shape, length }
    }

    /// Bands × channels × frames.
    pub(super) fn analyze<N: Number>(&self, audio: ArrayView2<'_, f32>) -> Array3<N> {
        let Dimensions { bands, channels, frames, .. } = self.shape;
        let mut values = Array3::default((bands, channels, frames));
        for (mut values, channel) in values.axis_iter_mut(Axis(1)).zip(audio.rows()) {
            let coefficients =
                self.transform.analyze(&channel.iter().map(|sample| sample / self.level).collect::<Vec<_>>());
            for ((band, frame), value) in values.indexed_iter_mut() {
                let part =
                    |index: usize| coefficients.get((frame, index)).map_or(0.0, |&part| f64::from(part));
                *value = N::from_parts(part(band), part(bands + band));
            }
        }
        values
    }

    /// The inverse of [`Bank::analyze`], for any number of channels.
    pub(super) fn synthesize<N: Number>(&self, values: ArrayView3<'_, N>) -> Array2<f32> {
        let (bands, channels, frames) = values.dim();
        let mut audio = Array2::zeros((channels, self.length));
        for (mut channel, values) in audio.rows_mut().into_iter().zip(values.axis_iter(Axis(1))) {
            let coefficients = Array2::from_shape_fn((frames, self.transform.width()), |(frame, index)| {
                values[[index % bands, frame]].parts()[index / bands] as f32
            });
            let (coefficients, channel) = (coefficients.as_slice(), channel.as_slice_mut());
            self.transform.synthesize_into(coefficients.expect("contiguous"), channel.expect("contiguous"));
        }
        audio * self.level
    }
}

/// The power of `values` (bands × channels × frames), averaged over the channels: frames × bands.
pub(super) fn spectrogram<N: Number>(values: ArrayView3<'_, N>) -> Array2<f32> {
    let (bands, channels, frames) = values.dim();
    Array2::from_shape_fn((frames, bands), |(frame, band)| {
        ((0..channels).map(|channel| values[[band, channel, frame]].power()).sum::<f64>() / channels as f64)
            as f32
    })
}
