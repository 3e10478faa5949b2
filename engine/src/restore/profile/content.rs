//! Telling speech from music, which want different repairs.

use std::ops::Range;
use std::sync::LazyLock;

use super::survey::features_of;
use crate::restore::classifier::{Classifier, Features, probability};
use crate::restore::event::Thresholds;

/// Taking music for speech costs far more than the reverse. So a sound is treated as speech not at all up to the
/// first of these probabilities of speech alone, and wholly from the second.
const CERTAIN_SPEECH: Range<f32> = 0.5..Thresholds::DEFAULT.act;

static SPEECH: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/speech.txt")));
static MUSIC: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/music.txt")));
/// Music under a voice shows in other ways than music alone, so it has a classifier of its own.
static BACKING: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/backing.txt")));

/// What some seconds of sound hold. Both may be there, or neither.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Content {
    /// The probability that someone speaks.
    pub speech: f32,
    /// The probability of music, sung or played, also under a voice.
    pub music: f32,
}

/// The shares of a recording's time, which add up to one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shares {
    /// Without music.
    pub speech: f64,
    /// Without speech.
    pub music: f64,
    /// Speech over music.
    pub both: f64,
    /// Silence, noise and all other sounds.
    pub neither: f64,
}

impl Content {
    /// Speech alone, for certain.
    pub const SPEECH: Self = Self { speech: 1.0, music: 0.0 };
    /// Music alone, for certain.
    pub const MUSIC: Self = Self { speech: 0.0, music: 1.0 };

    /// Of a `signal` that has changed too much since its profile was made. Too little sound holds neither.
    pub(in crate::restore) fn of(signal: &[f32], rate: u32) -> Self {
        features_of(signal, rate).map_or_else(Self::default, |features| Self::judge(&features))
    }

    pub(super) fn judge(features: &Features) -> Self {
        let [speech, music, backing] =
            [&SPEECH, &MUSIC, &BACKING].map(|model| probability(model.log_odds(features)));
        Self { speech, music: speech * backing + (1.0 - speech) * music }
    }

    /// The probability of speech without music.
    pub fn speech_alone(self) -> f32 {
        self.speech * (1.0 - self.music)
    }

    /// From 0 to 1: how far it may be treated as speech alone.
    pub(in crate::restore) fn certainty_of_speech(self) -> f32 {
        let Range { start, end } = CERTAIN_SPEECH;
        ((self.speech_alone() - start) / (end - start)).clamp(0.0, 1.0)
    }
}

impl Shares {
    /// Counts `share` of the time towards what is most likely in it.
    pub(super) fn add(&mut self, content: Content, share: f64) {
        *match (content.speech > 0.5, content.music > 0.5) {
            (true, false) => &mut self.speech,
            (false, true) => &mut self.music,
            (true, true) => &mut self.both,
            (false, false) => &mut self.neither,
        } += share;
    }
}
