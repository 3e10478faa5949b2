//! Time-frequency transforms, convolution and resampling.

pub(crate) mod convolution;
pub(crate) mod filter_bank;
mod framing;
pub(crate) mod mdct;
pub(crate) mod odd_stft;
pub mod resample;
mod stft;

pub use framing::{Framing, Window};
pub(crate) use stft::FrameScratch;
pub use stft::Stft;
