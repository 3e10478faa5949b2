//! Separation of sources that several microphones hear in a room, with or without its responses.

pub(crate) mod alignment;
pub(crate) mod bleed;
pub mod blind;
pub mod known;
#[cfg(test)]
pub(crate) mod testing;

use ndarray::{Array2, ArrayView2, ArrayView3, Axis};

/// What `images` (sources × channels × samples) leave of `mixture`.
pub fn residual(mixture: ArrayView2<'_, f32>, images: ArrayView3<'_, f32>) -> Array2<f32> {
    &mixture - &images.sum_axis(Axis(0))
}
