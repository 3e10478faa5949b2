//! Subtracting mains hum and buzz.
//!
//! Hum is a sum of harmonics that share one phase, which wanders with the mains or with a tape's speed:
//!
//! ```text
//! hum(t) = on(t) · Σ_k Re(A_k(t) · exp(i k φ(t)))
//! ```
//!
//! A comb search finds the frequency second by second (`search`). The phase, the slowly changing amplitudes and the
//! times at which the hum is on are then fitted in turn (`model`). Every frame of every harmonic counts by one over
//! the power that the fit leaves there, so pauses count most, and a note at the same pitch hardly at all.
//! A classifier judges whether what was fitted is hum (`evidence`).

mod evidence;
mod frames;
mod model;
mod recording;
mod search;
#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use self::recording::Hum;
pub(super) use self::recording::measure;

/// The frequencies that can be given, in Hz.
pub const FREQUENCIES: std::ops::RangeInclusive<f64> = 20.0..=500.0;
