//! The numerics of Wavemend: arrays in, arrays out.
//!
//! Conventions that hold throughout:
//!
//! - Audio is `f32`, shaped channels × samples. Spectrograms are frames × bins.
//! - Lengths, windows and spans count samples.
//! - Work runs on the caller's rayon pool, and the result does not depend on the pool's size.
//! - Buffers are set up before a loop, so an iteration allocates nothing.
//! - Anything slow takes a [`Progress`], which reports how far it is and can stop it.

pub mod benchmark;
pub mod blocks;
pub mod codec;
mod compute;
mod error;
mod factor;
pub mod high_resolution;
pub mod ntf;
mod progress;
mod random;
pub mod restore;
pub mod rooms;
pub mod separate;
pub mod signal;
pub mod simd;
pub mod spans;
#[cfg(test)]
mod testing;
pub mod transform;

pub use error::{Error, Result};
pub use progress::{Observer, Progress, Steps};
pub use random::Random;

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
