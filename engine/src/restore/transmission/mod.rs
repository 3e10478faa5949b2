//! The way from the damage to the file: what codecs, resamplers and filters have done since.
//!
//! Every detector asks here, and then works on the sound as it was when it was damaged, or allows for what is lost.

mod band;
mod low_cut;
#[cfg(test)]
pub(in crate::restore) mod testing;

pub(crate) use band::{Band, Narrowed};
pub(crate) use low_cut::LowCut;

/// The frequency in hertz at which the sound of `signal` ends: half the `rate`, unless something has cut it off lower.
pub fn occupied_band(signal: &[f32], rate: u32) -> f64 {
    Band::of(signal, rate).map_or(0.5, |band| band.edge) * f64::from(rate)
}
