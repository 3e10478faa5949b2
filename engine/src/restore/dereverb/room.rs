//! Estimating a room from some seconds of speech.

use std::sync::LazyLock;

use ndarray::Array2;

use super::decays;
use crate::Result;
use crate::compute::row;
use crate::restore::classifier::{Classifier, Features, probability};
use crate::restore::fitting::Measured;
use crate::restore::profile::Content;

/// These two give a quantity where other classifiers give log odds: the logarithm of the decay time, and the
/// clarity in tens of dB.
static DECAY: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/room-decay.txt")));
static CLARITY: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/room-clarity.txt")));
/// Tells speech alone from speech with music. The profile often takes the ring of a room for music, so this
/// classifier is also told how the sound decays.
static SPEECH_ALONE: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/room-speech.txt")));

/// A room with less clarity than this, in dB, counts as reverberant.
const CLEAR_DB: f32 = 16.0;
/// The scale of the logistic curve that describes the errors of the clarity, in dB.
const CLARITY_ERROR_DB: f32 = 1.5;

/// What a room does to a voice, on its way to the microphone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Room {
    /// The time in which its reverberation falls by 60 dB (RT60).
    pub decay_seconds: f32,
    /// How far the reverberation lies under the direct sound and the reflections of the first 50 ms (C50).
    pub clarity_db: f32,
}

impl Room {
    pub(super) fn estimate(features: &Features) -> Self {
        Self {
            decay_seconds: DECAY.log_odds(features).exp().clamp(0.15, 3.0),
            clarity_db: (10.0 * CLARITY.log_odds(features)).clamp(-5.0, 30.0),
        }
    }

    /// The mean of `rooms`, each with its weight. `None` if they have none.
    pub(super) fn mean(rooms: impl IntoIterator<Item = (Self, f32)>) -> Option<Self> {
        let mut log_decay = 0.0;
        let mut clarity = 0.0;
        let mut total = 0.0;
        for (room, weight) in rooms {
            log_decay += weight * room.decay_seconds.ln();
            clarity += weight * room.clarity_db;
            total += weight;
        }
        (total > 0.0).then(|| Self { decay_seconds: (log_decay / total).exp(), clarity_db: clarity / total })
    }

    /// The probability that the room of which this is an estimate is reverberant.
    pub(super) fn confidence(self) -> f32 {
        probability((CLEAR_DB - self.clarity_db) / CLARITY_ERROR_DB)
    }
}

/// What the estimators are told of `signal`, in which the profile hears `content`. `None` for too little sound.
pub(super) fn features(signal: &[f32], rate: u32, content: Content) -> Option<Features> {
    let log_odds = |probability: f32| ((probability + 1e-4) / (1.0001 - probability)).ln();
    let mut features = decays::features(signal, rate)?;
    features.extend([("speech", log_odds(content.speech)), ("music", log_odds(content.music))]);
    Some(features)
}

/// The probability of speech without music.
pub(super) fn speech_alone(features: &Features) -> f32 {
    probability(SPEECH_ALONE.log_odds(features))
}

/// What the estimators are asked about: each channel as a whole.
pub(in crate::restore) fn measure(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let of_channel = |channel: usize| {
        let signal = row(audio, channel);
        let features = features(signal, rate, Content::of(signal, rate))?;
        Some(Measured { channel, span: 0..signal.len(), features })
    };
    Ok((0..audio.nrows()).filter_map(of_channel).collect())
}
