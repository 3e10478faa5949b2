//! Filters over spectrograms, frames × bins.

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::{RUN, add_filtered, for_each_row, quantile, row};
use crate::parallel;
use crate::simd::vectorized;

/// A Gaussian blur. Edges are repeated.
pub(crate) struct Blur {
    along_frames: Vec<f32>,
    along_bins: Vec<f32>,
}

impl Blur {
    /// With these deviations along frames and along bins.
    pub(crate) fn new(deviations: [f32; 2]) -> Self {
        let [along_frames, along_bins] = deviations.map(|deviation| {
            let reach = (2.5 * deviation).ceil() as i32;
            let weight = |step: i32| (-0.5 * (step as f32 / deviation.max(1e-3)).powi(2)).exp();
            let total: f32 = (-reach..=reach).map(weight).sum();
            (-reach..=reach).map(|step| weight(step) / total).collect()
        });
        Self { along_frames, along_bins }
    }

    /// One `frame` of the blurred `values`.
    pub(crate) fn frame(&self, values: &Array2<f32>, frame: usize) -> Vec<f32> {
        let (frames, bins) = values.dim();
        let reach = self.along_bins.len() / 2;
        let mut padded = vec![0.0; bins.next_multiple_of(RUN) + 2 * reach];
        vectorized(
            #[inline(always)]
            || {
                for (step, &weight) in self.along_frames.iter().enumerate() {
                    let near = (frame + step).saturating_sub(self.along_frames.len() / 2).min(frames - 1);
                    let pairs = padded[reach..].iter_mut().zip(row(values, near));
                    pairs.for_each(|(sum, value)| *sum += weight * value);
                }
                let first = padded[reach];
                let last = padded[reach + bins - 1];
                padded[..reach].fill(first);
                padded[reach + bins..].fill(last);
                // Each run reads only from its own start on, so it can be written over what it has read.
                for start in (0..bins).step_by(RUN) {
                    let sums = add_filtered([0.0; RUN], &self.along_bins, &padded[start..]);
                    padded[start..start + RUN].copy_from_slice(&sums);
                }
            },
        );
        padded.truncate(bins);
        padded
    }
}

/// All frames of a [`Blur`].
pub(crate) fn blur(values: &Array2<f32>, deviations: [f32; 2]) -> Array2<f32> {
    let blur = Blur::new(deviations);
    let mut blurred = Array2::zeros(values.dim());
    for_each_row(&mut blurred, |frame, target| target.copy_from_slice(&blur.frame(values, frame)));
    blurred
}

/// What lasts in each bin for at least `2 · reach + 1` frames: the morphological opening.
pub(crate) fn lasting(values: &Array2<f32>, reach: usize) -> Array2<f32> {
    extreme(&extreme(values, reach, f32::min), reach, f32::max)
}

/// What `pick` leaves of the frames within `reach`, by van Herk's method: the windows of a run of frames all hold
/// its middle frame, so each is made of two parts that grow outwards from there.
fn extreme(values: &Array2<f32>, reach: usize, pick: impl Fn(f32, f32) -> f32 + Sync) -> Array2<f32> {
    let (frames, bins) = values.dim();
    let span = 2 * reach + 1;
    let mut result = Array2::zeros(values.dim());
    let runs = result.as_slice_mut().expect("standard layout").chunks_mut(span * bins.max(1));
    parallel::for_each(runs.enumerate(), |(index, run)| {
        let near = |step: usize| row(values, (index * span + step).saturating_sub(reach).min(frames - 1));
        let mut earlier = near(span - 1).to_vec();
        let mut later = near(span - 1).to_vec();
        vectorized(
            #[inline(always)]
            || {
                for step in (0..span).rev() {
                    earlier.iter_mut().zip(near(step)).for_each(|(kept, &value)| *kept = pick(*kept, value));
                    if let Some(target) = run.get_mut(step * bins..(step + 1) * bins) {
                        target.copy_from_slice(&earlier);
                    }
                }
                for (step, target) in run.chunks_mut(bins).enumerate() {
                    for ((target, kept), &value) in
                        target.iter_mut().zip(&mut later).zip(near(span - 1 + step))
                    {
                        *kept = pick(*kept, value);
                        *target = pick(*target, *kept);
                    }
                }
            },
        );
    });
    result
}

/// The [`quantile`] of each bin.
pub(crate) fn quantiles(values: ArrayView2<'_, f32>, share: f64) -> Array1<f32> {
    let columns = values.axis_iter(Axis(1)).into_par_iter().with_min_len(64);
    columns.map(|column| quantile(&mut column.to_vec(), share)).collect::<Vec<_>>().into()
}

#[cfg(test)]
mod tests {
    use ndarray::{array, s};

    use super::*;

    #[test]
    fn a_blurred_point_is_a_gaussian() {
        let mut point = Array2::zeros((21, 41));
        point[[10, 20]] = 1.0;
        for ((frame, bin), value) in blur(&point, [1.5, 3.0]).indexed_iter() {
            let distance = ((frame as f64 - 10.0) / 1.5).powi(2) + ((bin as f64 - 20.0) / 3.0).powi(2);
            assert!(
                (f64::from(*value) - (-0.5 * distance).exp() / (std::f64::consts::TAU * 4.5)).abs() < 5e-4
            );
        }
    }

    #[test]
    fn only_what_lasts_is_kept() {
        let values = array![[0.0, 9.0, 0.0, 2.0, 3.0, 2.0, 0.0, 0.0]].t().as_standard_layout().into_owned();
        assert_eq!(lasting(&values, 1).slice(s![.., 0]), array![0.0, 0.0, 0.0, 2.0, 2.0, 2.0, 0.0, 0.0]);
    }

    #[test]
    fn extremes_are_those_of_a_plain_search() {
        for (frames, reach) in [(1, 0), (1, 2), (7, 3), (8, 3), (40, 2), (9, 15)] {
            let values = Array2::from_shape_vec((frames, 3), crate::testing::noise(3 * frames, 1)).unwrap();
            for ((frame, bin), &least) in extreme(&values, reach, f32::min).indexed_iter() {
                let near = values.slice(s![frame.saturating_sub(reach)..frames.min(frame + reach + 1), bin]);
                assert_eq!(least, near.fold(f32::INFINITY, |least, &value| least.min(value)));
            }
        }
    }
}
