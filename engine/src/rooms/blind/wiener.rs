//! A multichannel Wiener filter that changes from frame to frame (Duong, Vincent and Gribonval, 2010).
//!
//! Reverberation that outlasts the window comes from all sides, so no fixed matrix cancels it. Giving each
//! source a full-rank covariance and a power in each frame takes some of it out of the other sources' pauses.

use ndarray::{Array2, Array3, ArrayView2};
use rustfft::num_complex::Complex64;

use crate::solve::matrix;

/// The share of each source's power that is taken to come from all sides.
const DIFFUSE: f64 = 0.03;

/// Improves `images` (sources × frames × components) of `frames`, and returns them with their powers.
pub(super) fn refine(
    frames: ArrayView2<'_, Complex64>,
    mut images: Array3<Complex64>,
) -> (Array3<Complex64>, Array2<f64>) {
    // A known size lets the compiler unroll the arithmetic of a frame.
    match frames.ncols() {
        2 => filter(frames, &mut images, 2),
        size => filter(frames, &mut images, size),
    }
    let powers = powers(&images);
    (images, powers)
}

/// Sources × frames, with a floor.
fn powers(images: &Array3<Complex64>) -> Array2<f64> {
    let (sources, count, size) = images.dim();
    let frames = images.as_slice().expect("contiguous").chunks_exact(size);
    let powers = frames.map(|frame| frame.iter().map(Complex64::norm_sqr).sum::<f64>()).collect();
    let powers = Array2::from_shape_vec((sources, count), powers).expect("one for each frame");
    let floor = 1e-5 * powers.mean().unwrap_or(0.0) + 1e-30;
    powers + floor
}

#[inline(always)]
fn filter(frames: ArrayView2<'_, Complex64>, images: &mut Array3<Complex64>, size: usize) {
    let (powers, count) = (powers(images), frames.nrows());
    let images = images.as_slice_mut().expect("contiguous");
    let mut shapes = vec![Complex64::ZERO; powers.nrows() * size * size];
    for (shape, image) in shapes.chunks_exact_mut(size * size).zip(images.chunks_exact(count * size)) {
        for frame in image.chunks_exact(size) {
            shape
                .iter_mut()
                .enumerate()
                .for_each(|(index, entry)| *entry += frame[index / size] * frame[index % size].conj());
        }
        let scale = (matrix::trace(shape, size) + 1e-60).recip();
        shape.iter_mut().for_each(|entry| *entry *= scale);
        matrix::add_to_diagonal(shape, size, DIFFUSE);
    }

    let (mut total, mut solved) = (vec![Complex64::ZERO; size * size], vec![Complex64::ZERO; size]);
    let (total, solved) = (&mut total[..size * size], &mut solved[..size]);
    for (frame, heard) in frames.to_slice().expect("contiguous").chunks_exact(size).enumerate() {
        total.fill(Complex64::ZERO);
        for (shape, power) in shapes.chunks_exact(size * size).zip(powers.column(frame)) {
            total.iter_mut().zip(shape).for_each(|(total, entry)| *total += entry * power);
        }
        solved.copy_from_slice(heard);
        if matrix::solve(total, size, solved).is_some() {
            for (source, shape) in shapes.chunks_exact(size * size).enumerate() {
                let image = &mut images[(source * count + frame) * size..][..size];
                matrix::multiply(shape, solved, size, image);
                image.iter_mut().for_each(|value| *value *= powers[[source, frame]]);
            }
        }
    }
}
