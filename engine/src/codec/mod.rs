//! The informed-separation codec: a few kbit/s from which a mixture's sources come back.
//!
//! It follows section IV-D of Bilen, Ozerov and Pérez (2018). The encoder fits no model: it takes
//! samples of each source at random, quantises them and entropy-codes them. The decoder is the
//! posterior of [`crate::ntf`], given the mixture and those samples.
//!
//! At a given rate the stream does three things more, each cheap for the encoder:
//!
//! - It carries coarse *levels* of the sources by segment and band (`levels`). They predict each source
//!   from the mixture, and only what that prediction misses is sampled (`prediction`).
//! - Bands that are not worth their bits are turned down before sampling, by an *emphasis*.
//! - Samples and steps go to the sources and segments where they lower the error most (`allocation`).
//!
//! A *track* is one source in one channel, numbered `channel · sources + source`. `docs/codec-format.md`
//! specifies the stream.

mod allocation;
mod block;
mod budget;
mod decoder;
mod encoder;
mod format;
mod lanes;
mod levels;
mod prediction;
mod prior;
mod survey;
#[cfg(test)]
mod tests;

pub use decoder::{Method, decode};
pub use encoder::{Encoded, Target, encode};
pub use format::digest::Likeness;
pub use format::stream::{Layout, MAX_STREAM_BYTES, Stream};
