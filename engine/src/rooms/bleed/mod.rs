//! Bleed between close microphones, one for each talker.
//!
//! A track is its own talker plus each other talker through the room. That path is a short filter in each band of an
//! STFT. Its input is the other talker's *cleaned* track, so a voice is never cancelled by its own echo, and it is
//! fitted by least squares with weights of one over the power that remains, so a talker's pauses count most.

mod balance;
mod block;
mod canceller;
mod checkpoint;
mod path;
mod recording;
mod track;

use serde::{Deserialize, Serialize};

use crate::Quality;

/// How far tracks may be out of step once they are placed, the sound's travel included.
const MOST_OFFSET_SECONDS: f64 = 0.1;

/// How hard to try.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// How often each path is fitted, each time from cleaner tracks.
    rounds: usize,
}

impl Settings {
    /// The defaults.
    pub fn new(quality: Quality) -> Self {
        let rounds = match quality {
            Quality::Fast => 2,
            Quality::Balanced => 4,
            Quality::Best => 8,
        };
        Self { rounds }
    }
}

/// One talker, as found in another's track.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bleed {
    /// The talker's own track.
    pub from: usize,
    /// The track that heard them.
    pub into: usize,
    /// How much later they sound there, by each track's own time, where that was first seen.
    pub delay_seconds: f64,
    /// How much that delay grows in a second, because the recorders' clocks differ.
    pub drift: f64,
    /// How much quieter the track typically became while that talker led. `None` if they hardly rose above its noise.
    pub reduction_db: Option<f64>,
}

/// The value that a `share` of `values` lies below, or `None` if there are none.
fn quantile(values: &mut [f32], share: f64) -> Option<f32> {
    (!values.is_empty()).then(|| crate::compute::quantile(values, share))
}

#[cfg(test)]
mod tests;
