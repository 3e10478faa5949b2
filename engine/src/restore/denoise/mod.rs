//! Taking steady noise down: hiss, fans, traffic, rain.
//!
//! Each block of the recording gets its own noise spectrum, so noise may change slowly. Speech has pauses, in which
//! the noise can be heard alone, tones and all (`speech`). Music may have none, and its noise is the smooth floor
//! under its partials (`music`). Either way the signal-to-noise ratio of each bin is followed through time from both
//! ends, and one gain for all channels follows from it, so that the stereo image stays. No gain falls under a floor
//! that is the same at all frequencies, so what is left of the noise keeps its colour.

mod music;
mod pauses;
mod recording;
mod spectra;
mod speech;
#[cfg(test)]
mod tests;

use ndarray::Array2;

#[doc(hidden)]
pub use self::recording::{Noise, Treated, cost, repair};
use crate::Quality;

/// The most that is taken off unless [`Settings::reduction_db`] is set.
pub const DEFAULT_REDUCTION_DB: f64 = 30.0;
/// No more than this much of a sample is worth giving.
pub const SAMPLE_SECONDS: usize = 20;

/// How to denoise.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Samples a second.
    pub rate: u32,
    /// How much time to spend.
    pub quality: Quality,
    /// The most that is taken off any frequency at any time.
    pub reduction_db: f64,
    /// The noise alone, channels × samples, at the same rate and level.
    pub sample: Option<Array2<f32>>,
    /// Seeds the NMF of speech.
    pub seed: u64,
}

impl Settings {
    /// With no sample.
    pub fn new(rate: u32, quality: Quality) -> Self {
        Self { rate, quality, reduction_db: DEFAULT_REDUCTION_DB, sample: None, seed: 0 }
    }
}
