//! The rate, channels and length of audio.

/// The size of some audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// Samples a second.
    pub rate: u32,
    /// At least one.
    pub channels: usize,
    /// Samples in each channel; at least one.
    pub length: usize,
}

impl Shape {
    /// How long the audio lasts.
    pub fn seconds(&self) -> f64 {
        self.length as f64 / f64::from(self.rate)
    }

    /// The samples of all channels together.
    pub fn samples(&self) -> usize {
        self.length * self.channels
    }
}
