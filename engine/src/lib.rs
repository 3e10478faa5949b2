#![doc = include_str!("../README.md")]

mod benchmark;
mod blocks;
pub mod codec;
mod compute;
mod cost;
mod entry;
mod error;
mod factor;
mod fitted;
pub mod high_resolution;
#[doc(hidden)]
pub mod internal;
mod limiter;
pub mod ntf;
mod parallel;
mod progress;
mod random;
pub mod restore;
pub mod rooms;
pub mod separate;
mod shape;
mod signal;
mod simd;
mod solve;
mod spans;
#[cfg(test)]
mod testing;
pub mod transform;

pub use cost::Cost;
pub use entry::*;
pub use error::{Error, Result};
pub use factor::Factors;
use fitted::{Arrays, Fitted};
/// The version of `ndarray` whose arrays this crate takes and gives.
pub use ndarray;
pub use progress::{Observer, Progress};
pub use random::Random;
pub use shape::Shape;

/// How much time an automatic method may spend on a better result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quality {
    /// For previews and large batches.
    Fast,
    /// Most of the possible gain, at many times real time.
    #[default]
    Balanced,
    /// Whatever measures best.
    Best,
}
