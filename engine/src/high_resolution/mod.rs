//! High-resolution NMF, which models the phases within each band as well as the power.
//!
//! Badeau and Plumbley, "Multichannel high resolution NMF for modelling convolutive mixtures of non-stationary
//! signals in the time-frequency domain", 2013. In each band of a filter bank, a source is white noise of changing
//! variance, passed through a recursion and then through short filters into each channel of the bands around it.
//!
//! | Here | Paper |
//! |---|---|
//! | `means`, `variances` | z̄, γ_z |
//! | `autoregression`, `ar_order` | a, Q_a |
//! | `taps`, `ma_order`, `neighbor_bands` | b, Q_b, P_b |
//! | `activations`, `noise` | σ²_x, σ²_y |
//! | `observed`, `errors` | δ, ē_y |
//!
//! With all orders at zero this is Itakura-Saito NMF. For each source, band and frame, an iteration costs about
//! 5 multiply-adds for each of the channels · (2 P_b + 1)(Q_b + 1) taps, and a few times max(Q_a, Q_b)² more.

mod band;
mod bank;
mod convolution;
pub(crate) mod decomposition;
mod edges;
mod inpainting;
mod model;
mod recording;
mod start;

pub use convolution::exact_order;
pub(crate) use decomposition::Guide;
pub use decomposition::{Decomposition, decompose};
pub use inpainting::inpaint;

pub use crate::transform::filter_bank::HOPS_PER_FILTER;
pub use crate::transform::odd_stft::Field;
use crate::transform::window_near;

/// The filter bank, and the size of the model.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// An even number, which is also the samples from one frame to the next.
    pub bands: usize,
    /// Of the filter bank, and so of the model.
    pub field: Field,
    /// Poles in each band. A real model needs two for a sinusoid, and a complex one needs one.
    pub ar_order: usize,
    /// Frames of delay that the filters into the channels span.
    pub ma_order: usize,
    /// The bands on each side that those filters reach.
    pub neighbor_bands: usize,
    /// Of variational EM.
    pub iterations: usize,
    /// Picks the start of a model with several sources.
    pub seed: u64,
}

/// The paper's filters: 1608 samples at 11 025 Hz.
const FILTER_SECONDS: f64 = 0.145;

impl Settings {
    /// The most samples in a filter of the bank, which spans [`HOPS_PER_FILTER`] frames.
    pub const LONGEST_FILTER: usize = 65_536;

    /// The paper's real model, with filters of the paper's duration.
    pub fn for_rate(rate: u32) -> Self {
        let bands =
            window_near(FILTER_SECONDS, rate, 2 * HOPS_PER_FILTER, Self::LONGEST_FILTER) / HOPS_PER_FILTER;
        Self {
            bands,
            field: Field::Real,
            ar_order: 4,
            ma_order: 3,
            neighbor_bands: 1,
            iterations: 100,
            seed: 0,
        }
    }

    /// The same for [`inpaint`]. Learnt moving averages fit the known frames better, and continue a note worse.
    pub fn for_filling(rate: u32) -> Self {
        Self { ma_order: 0, ..Self::for_rate(rate) }
    }

    /// The samples on each side of a gap that [`inpaint`] learns from.
    pub fn context(&self) -> usize {
        40 * self.bands
    }

    /// The most samples that [`inpaint`] fits one model to.
    pub fn longest_excerpt(&self) -> usize {
        7 * self.context()
    }
}

#[cfg(test)]
mod tests;
