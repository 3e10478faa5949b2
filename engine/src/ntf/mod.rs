//! The time-domain NTF model: sources recovered from whichever samples of them, or of their sum, are known.
//!
//! Ç. Bilen, A. Ozerov and P. Pérez, "Solving time domain audio inverse problems using nonnegative
//! tensor factorization", IEEE Transactions on Signal Processing 66(21), 2018.
//!
//! Each Fourier coefficient of each windowed frame is Gaussian, with a variance of low rank:
//!
//! ```text
//! variance[frame, track, bin] = Σ_k gains[k, track] · activations[k, frame] · spectra[k, bin]
//!           V                            Q                    H                       W
//! ```
//!
//! A *track* is one source in one channel, numbered `channel · sources + source`, so that channels share
//! spectra and activations. Generalised EM (`fit`) alternates the exact posterior of every frame
//! (`posterior`) with multiplicative updates of the factors (`model`).
//!
//! A frame costs about n³ operations an iteration, where n is the smaller of its numbers of known and
//! of missing mixture samples, plus its samples of sources.

mod fit;
mod model;
mod observations;
mod posterior;
mod recording;
mod restore;
mod separate;
mod system;
#[cfg(test)]
mod tests;

pub(crate) use fit::Fit;
pub(crate) use model::{Components, Factor, LEAST_VARIANCE, Model, Statistics};
pub use observations::Sample;
pub(crate) use observations::{Emphasis, Observations, SourceSample};
pub(crate) use restore::recover_scattered;
pub use restore::{restore, scattered_core_seconds};
pub(crate) use separate::{Source, separate};

use crate::transform::{Framing, Window, nearest_size};
use crate::{Error, Result};

/// What is done about samples that are only known to lie beyond a bound (section III-E).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constraints {
    /// They count as missing.
    Unconstrained,
    /// They count as missing while the model is fitted, and the result is moved onto the bounds.
    IgnoredProjection,
    /// Every estimate is moved onto the bounds.
    SignalProjection,
    /// Samples that break their bound count as observed at it, until none does.
    #[default]
    CovarianceProjection,
}

/// The choices that the paper leaves open.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Samples in a frame; even.
    pub window: usize,
    /// Samples from one frame to the next.
    pub hop: usize,
    /// The rank of the model. Separation takes it from its sources instead.
    pub components: usize,
    /// Rounds of EM.
    pub iterations: usize,
    /// Multiplicative updates of every factor in each round.
    pub updates: usize,
    /// What is done about bounds.
    pub constraints: Constraints,
    /// Draws the factors' first values.
    pub seed: u64,
}

impl Settings {
    /// The defaults at a sample rate: half-overlapping frames of the paper's 64 ms, or
    /// about 90 ms at the rates of music, where that measures better.
    pub fn for_rate(rate: u32) -> Self {
        // Long frames make an E-step dear, so there the M-step does more of the work.
        let (seconds, iterations, updates) = if rate > 32_000 { (0.09, 10, 8) } else { (0.064, 20, 5) };
        let window = window_of(seconds, rate).min(4096);
        Self {
            window,
            hop: window / 2,
            components: 20,
            iterations,
            updates,
            constraints: Constraints::default(),
            seed: 0,
        }
    }

    /// About how long one core takes over `length` samples of one channel, of which a share is damaged.
    pub fn core_seconds(&self, length: usize, damaged_share: f64) -> f64 {
        let (window, frames) = (self.window as f64, (length + self.window) as f64 / self.hop as f64);
        let rows = window * damaged_share.min(1.0 - damaged_share);
        let posterior = 2e-8 * window + 3e-9 * rows.powi(2) + 3e-11 * rows.powi(3);
        let updates = 1e-10 * window * (self.components + 8) as f64 * self.updates as f64;
        frames * (self.iterations + 1) as f64 * (posterior + updates)
    }

    /// The frames that these settings describe.
    pub(crate) fn framing(&self) -> Result<Framing> {
        if self.window == 0 || !self.window.is_multiple_of(2) || !(1..=self.window).contains(&self.hop) {
            return Err(Error::Invalid("the window must be even, and no shorter than the hop".into()));
        }
        Ok(Framing::new(Window::Sine, self.window, self.hop))
    }
}

/// The length nearest to `seconds` that is 2 or 3 times a power of two, for which FFTs are fastest.
pub(crate) fn window_of(seconds: f64, rate: u32) -> usize {
    nearest_size((4..16).flat_map(|power| [2 << power, 3 << power]), seconds, rate)
}
