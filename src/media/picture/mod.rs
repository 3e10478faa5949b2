//! PNG pictures with labelled axes: spectrograms, waveforms, maps and line plots.

mod axis;
mod canvas;
mod lines;
mod maps;
mod spectrogram;
mod waveform;

pub(crate) use axis::Axis;
pub(crate) use lines::{Curve, Plot, plots};
pub(crate) use maps::{MAP_WIDTH, Map, maps};
pub(crate) use spectrogram::{Marks, Spectrogram};
pub(crate) use waveform::peaks;

pub(crate) const MEDIA_TYPE: &str = "image/png";
