//! What the detectors measure, laid open so that their classifiers can be fitted to it.

use std::ops::Range;

use ndarray::Array2;

pub use super::classifier::Features;
pub use super::judge::{Scored, contexts};
use super::profile::survey;
use super::{clipping, declick, dehum, denoise, dereverb, dropouts};
use crate::{Error, Result};

/// A stretch of one channel that a classifier is asked about.
pub struct Measured {
    /// Counted from 0.
    pub channel: usize,
    /// Its samples.
    pub span: Range<usize>,
    /// The classifier's inputs.
    pub features: Features,
}

type Measure = fn(&Array2<f32>, u32) -> Result<Vec<Measured>>;

/// Each classifier by the name of its parameters, with what finds and measures its candidates.
const MEASURES: &[(&str, Measure)] = &[
    ("profile", survey::measure_blocks),
    ("floor", survey::measure_bands),
    ("background", denoise::measure_background),
    ("hum", dehum::measure_mains),
    ("tones", dehum::measure_tones),
    ("room", dereverb::measure_rooms),
    ("reverberation", dereverb::measure_cells),
    ("clipping", clipping::measure_clipping),
    ("saturation", clipping::measure_saturation),
    ("dropouts", dropouts::measure_dropouts),
    ("dips", dropouts::measure_dips),
    ("survival", dropouts::measure_survival),
    ("clicks", declick::measure_clicks),
    ("joins", declick::measure_joins),
    ("thumps", declick::measure_thumps),
];

/// All that the classifier `name` would be asked about in `audio` (channels × samples).
pub fn measure(name: &str, audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let found = MEASURES.iter().find(|(own, _)| *own == name);
    let (_, measure) = found.ok_or_else(|| Error::Invalid(format!("there is no classifier `{name}`")))?;
    measure(audio, rate)
}
