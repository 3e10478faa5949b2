//! Taking steady noise down: hiss, fans, traffic, rain.
//!
//! The recording's profile says where there is noise (`finding`). Music may have no pause, so its noise is the
//! profile's smooth floor (`music`). That harms no sound, and is the default. Speech has pauses, in which the noise
//! can be heard alone, tones and all (`speech`). That does more, and is blended in as far as speech alone is certain.
//!
//! Either way the signal-to-noise ratio of each bin is followed through time from both ends. Channels that belong
//! together get one gain, so that the stereo image stays. No gain falls under a floor that is the same at all
//! frequencies, so what is left of the noise keeps its colour.

mod achieved;
mod finding;
mod music;
mod recording;
mod spectra;
mod speech;
#[cfg(test)]
mod tests;

use ndarray::Array2;

#[doc(hidden)]
pub use self::{
    finding::Noise,
    recording::{Treated, cost, step},
};
use super::profile::Content;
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
    /// What the recording holds, if that is not left to its profile.
    pub content: Option<Content>,
    /// Seeds the NMF of speech.
    pub seed: u64,
}

impl Settings {
    /// With no sample.
    pub fn new(rate: u32, quality: Quality) -> Self {
        Self { rate, quality, reduction_db: DEFAULT_REDUCTION_DB, sample: None, content: None, seed: 0 }
    }
}
