//! Filters over spectrograms, frames × bins.

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::{for_each_row, row};
use crate::simd::vectorized;

/// A Gaussian blur with these deviations along frames and along bins. Edges are repeated.
pub(crate) fn blur(values: &Array2<f32>, deviations: [f32; 2]) -> Array2<f32> {
    let [along, across] = deviations.map(|deviation| {
        let reach = (2.5 * deviation).ceil() as i32;
        let weights = (-reach..=reach).map(|step| (-0.5 * (step as f32 / deviation.max(1e-3)).powi(2)).exp());
        let total: f32 = weights.clone().sum();
        weights.map(|weight| weight / total).collect::<Vec<_>>()
    });
    let (frames, bins, reach) = (values.nrows(), values.ncols(), across.len() / 2);
    let mut blurred = Array2::zeros(values.dim());
    for_each_row(&mut blurred, |frame, target| {
        let mut padded = vec![0.0; bins + 2 * reach];
        vectorized(
            #[inline(always)]
            || {
                for (step, weight) in along.iter().enumerate() {
                    let source = row(values, (frame + step).saturating_sub(along.len() / 2).min(frames - 1));
                    padded[reach..].iter_mut().zip(source).for_each(|(sum, value)| *sum += weight * value);
                }
                let (first, last) = (padded[reach], padded[reach + bins - 1]);
                padded[..reach].fill(first);
                padded[reach + bins..].fill(last);
                for (step, weight) in across.iter().enumerate() {
                    target.iter_mut().zip(&padded[step..]).for_each(|(sum, value)| *sum += weight * value);
                }
            },
        );
    });
    blurred
}

/// What lasts in each bin for at least `2 · reach + 1` frames: the morphological opening.
pub(crate) fn lasting(values: &Array2<f32>, reach: usize) -> Array2<f32> {
    fn extreme(values: &Array2<f32>, reach: usize, pick: impl Fn(f32, f32) -> f32 + Sync) -> Array2<f32> {
        let mut result = values.clone();
        for_each_row(&mut result, |frame, target| {
            vectorized(
                #[inline(always)]
                || {
                    for other in frame.saturating_sub(reach)..values.nrows().min(frame + reach + 1) {
                        target
                            .iter_mut()
                            .zip(row(values, other))
                            .for_each(|(kept, &value)| *kept = pick(*kept, value));
                    }
                },
            );
        });
        result
    }
    extreme(
        &extreme(values, reach, |a, b| if b < a { b } else { a }),
        reach,
        |a, b| if b > a { b } else { a },
    )
}

/// The value under which this `share` of `values` lie. There must be some, and they are reordered.
pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    let rank = ((share * values.len() as f32) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// The [`quantile`] of each bin.
pub(crate) fn quantiles(values: ArrayView2<'_, f32>, share: f32) -> Array1<f32> {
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
}
