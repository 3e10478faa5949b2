//! Taking steady noise down: hiss, fans, traffic, rain.
//!
//! The recording's profile says where there is noise (`finding`). Music may have no pause, so its noise is the
//! profile's smooth floor (`music`). That harms no sound, and is the default. Speech has pauses, in which the noise
//! can be heard alone, tones and all (`speech`). That does more, above all with a trained
//! `network`, and is blended in as far as speech alone is certain (`certainty`). The network also lays bare what lies
//! under the voice, which gives a second opinion on whether that is noise (`background`).
//!
//! Either way the sound is followed through time from both ends. Channels that belong
//! together get one gain, so that the stereo image stays. No gain falls under a floor that is the same at all
//! frequencies, so what is left of the noise keeps its colour.

mod achieved;
mod background;
mod certainty;
mod finding;
mod music;
mod network;
mod recording;
mod spectra;
mod speech;
mod statistics;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use ndarray::Array2;

pub(super) use self::background::measure as measure_background;
pub use self::{
    finding::Noise,
    network::{Graphs, Network},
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
    /// Seeds the model of speech that stands in for a network.
    pub seed: u64,
    /// Finds the voice in speech.
    pub network: Option<Arc<Network>>,
    /// Leaves everything to the `network`, as its makers run it, whatever the recording holds.
    pub is_network_alone: bool,
}

impl Settings {
    /// With no sample and no network.
    pub fn new(rate: u32, quality: Quality) -> Self {
        Self {
            rate,
            quality,
            reduction_db: DEFAULT_REDUCTION_DB,
            sample: None,
            content: None,
            seed: 0,
            network: None,
            is_network_alone: false,
        }
    }

    /// Whether the whole recording is treated, and not only where noise was found.
    pub fn treats_everything(&self) -> bool {
        self.sample.is_some() || self.is_network_alone
    }
}
