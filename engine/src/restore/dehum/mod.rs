//! Subtracting steady tones: mains hum, buzz, whine and whistles.
//!
//! Hum is a sum of harmonics that share one phase, which wanders with the mains or with a tape's speed:
//!
//! ```text
//! hum(t) = on(t) · Σ_k Re(A_k(t) · exp(i k φ(t)))
//! ```
//!
//! The mains are always tried (`candidates`), and so is any comb (`combs`) among the steady lines of the spectrum
//! (`lines`). A comb search finds the frequency second by second (`search`).
//! The phase, the slowly changing amplitudes and the
//! times at which the hum is on are then fitted in turn (`model`). Every frame of every harmonic counts by one over
//! the power that the fit leaves there, so pauses count most, and a note at the same pitch hardly at all.
//! A classifier judges whether what was fitted is hum (`evidence`), and so does the rest of the recording (`sources`).

mod bursts;
mod candidates;
mod combs;
mod evidence;
mod frames;
mod lines;
mod model;
mod recording;
mod search;
mod sources;
#[cfg(test)]
mod tests;

pub use self::recording::Hum;
pub(super) use self::recording::{measure_mains, measure_tones};
pub use self::sources::Tone;

/// No harmonic lies above this share of the rate: nearer to half of it, a tone cannot be told from its mirror image.
const HIGHEST_SHARE: f64 = 0.498;

/// The frequencies that can be given at this `rate`, in Hz.
pub fn frequencies(rate: u32) -> std::ops::RangeInclusive<f64> {
    20.0..=f64::from(rate) / 2.0
}
