//! What every detector reports, and the two thresholds that decide what is done about it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::classifier::{logit, probability};
use super::dropouts;

/// A stretch of one channel that may be damaged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Counted from 0.
    pub channel: usize,
    /// The samples that a repair would change.
    pub span: Range<usize>,
    /// What it would be.
    pub kind: Kind,
    /// The probability that it is damage.
    pub confidence: f32,
}

impl Event {
    /// With its log odds higher by `prior`.
    pub(crate) fn weighed(self, prior: f32) -> Self {
        Self { confidence: shifted(self.confidence, prior), ..self }
    }
}

/// `confidence`, with its log odds higher by `shift`.
pub(crate) fn shifted(confidence: f32, shift: f32) -> f32 {
    probability(logit(confidence) + shift)
}

/// A kind of damage that comes as events. Clipping, hum and noise are found in other ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Sound that is lost.
    Dropout(dropouts::Kind),
    /// Sound that is still there, but quieter and duller, as where a tape lifts from the head.
    Dip,
    /// A short burst of noise.
    Click,
    /// A click with a long, low tail.
    Thump,
    /// A step where samples were lost or repeated.
    Join,
}

/// The confidences from which an event is repaired, and from which it is at least reported.
#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    /// Repair it.
    pub act: f32,
    /// Leave it, and say where to listen.
    pub suspect: f32,
}

impl Thresholds {
    /// Harm to good sound is worse than damage that is left and reported, so a repair needs more than even odds.
    pub const DEFAULT: Self = Self { act: 0.7, suspect: 0.35 };

    /// These, with the log odds of both higher by `shift`.
    pub(crate) fn raised(self, shift: f32) -> Self {
        Self { act: shifted(self.act, shift), suspect: shifted(self.suspect, shift) }
    }

    /// Whether an event of this `confidence` is repaired.
    pub fn acts_on(self, confidence: f32) -> bool {
        confidence >= self.act
    }

    /// Whether an event of this `confidence` is left, but reported.
    pub fn suspects(self, confidence: f32) -> bool {
        (self.suspect..self.act).contains(&confidence)
    }
}
