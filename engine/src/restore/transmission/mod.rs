//! The way from the damage to the file: what codecs, resamplers and filters have done since.
//!
//! Every detector asks here, and then works on the sound as it was when it was damaged, or allows for what is lost.

mod band;
mod low_cut;
#[cfg(test)]
pub(in crate::restore) mod testing;

pub(crate) use band::{Band, Narrowed};
pub(crate) use low_cut::LowCut;
