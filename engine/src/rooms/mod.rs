//! Separation of sources that several microphones hear in a room, with or without its responses.

pub mod blind;
pub mod known;
mod matrix;
#[cfg(test)]
pub(crate) mod testing;

use ndarray::{Array2, ArrayView, ArrayView2, ArrayView3, Axis, Dimension};

/// The root mean square of `samples`, or `None` if they are too quiet to be scaled by it.
pub fn level<D: Dimension>(samples: ArrayView<'_, f32, D>) -> Option<f32> {
    let energy: f64 = samples.iter().map(|&sample| f64::from(sample).powi(2)).sum();
    Some((energy / samples.len() as f64).sqrt() as f32).filter(|level| level.is_normal())
}

/// What `images` (sources × channels × samples) leave of `mixture`.
pub fn residual(mixture: ArrayView2<'_, f32>, images: ArrayView3<'_, f32>) -> Array2<f32> {
    &mixture - &images.sum_axis(Axis(0))
}
