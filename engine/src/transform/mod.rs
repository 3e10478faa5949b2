//! Time-frequency transforms, convolution and resampling.

mod circular;
pub(crate) mod convolution;
mod decimator;
mod fft;
pub(crate) mod filter_bank;
mod framing;
mod mdct;
pub(crate) mod odd_stft;
pub mod resample;
mod stft;
mod untangling;

pub(crate) use circular::Filter;
pub(crate) use decimator::Decimator;
pub(crate) use fft::{RealFft, fast_size, nearest_size, window_near};
pub use framing::{Framing, Window};
pub use stft::Stft;
