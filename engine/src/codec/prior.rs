//! The variances that the tuned decoder believes: the NTF model, the stream's levels and the evidence nearby.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, Zip};
use rayon::prelude::*;

use crate::ntf::{LEAST_VARIANCE, Statistics};

/// What the model counts for beside the evidence around a bin, where a full observation counts 1.
const MODEL_WEIGHT: f32 = 0.1;

/// The stream's levels, laid over the decoder's own frames and bins.
pub(super) struct Outline {
    /// For each frame, its segment: a row of `shares`.
    pub(super) segments: Vec<usize>,
    /// The bins of each band.
    pub(super) bands: Vec<Range<usize>>,
    /// Segments × tracks × bands.
    pub(super) shares: Array3<f32>,
}

impl Outline {
    /// Shares out `scale` times the mixture's `powers`, frames × channels × bins, as frames × tracks × bins.
    pub(super) fn variances(&self, powers: &Array3<f32>, scale: f32) -> Array3<f32> {
        let ((frames, channels, bins), tracks) = (powers.dim(), self.shares.dim().1);
        let mut variances = Array3::zeros((frames, tracks, bins));
        for (track, mut variances) in variances.axis_iter_mut(Axis(1)).enumerate() {
            variances.assign(&powers.index_axis(Axis(1), track / (tracks / channels)));
        }
        self.scale(&mut variances, &(&self.shares * scale));
        variances
    }

    /// Moves the sources' variances in each segment and band half way, in dB, to their shares.
    pub(super) fn impose(&self, variances: &mut Array3<f32>, sources: usize) {
        let mut factors = Array3::from_elem(self.shares.dim(), LEAST_VARIANCE);
        self.for_each_tile(variances, |index, variances| factors[index] += variances.iter().sum::<f32>());
        let channels = factors
            .axis_chunks_iter_mut(Axis(1), sources)
            .zip(self.shares.axis_chunks_iter(Axis(1), sources));
        for (mut sums, shares) in channels {
            Zip::from(sums.lanes_mut(Axis(1))).and(shares.lanes(Axis(1))).for_each(|mut sums, shares| {
                let total = sums.sum();
                sums.zip_mut_with(&shares, |sum, share| *sum = (share * total / *sum).sqrt());
            });
        }
        self.scale(variances, &factors);
    }

    /// `factors` is shaped like the shares.
    fn scale(&self, variances: &mut Array3<f32>, factors: &Array3<f32>) {
        self.for_each_tile(variances, |index, variances| {
            variances
                .iter_mut()
                .for_each(|variance| *variance = (*variance * factors[index]).max(LEAST_VARIANCE));
        });
    }

    fn for_each_tile(
        &self,
        variances: &mut Array3<f32>,
        mut visit: impl FnMut((usize, usize, usize), &mut [f32]),
    ) {
        for (mut frame, &segment) in variances.outer_iter_mut().zip(&self.segments) {
            for (track, row) in frame.rows_mut().into_iter().enumerate() {
                let row = row.into_slice().expect("rows are contiguous");
                self.bands
                    .iter()
                    .enumerate()
                    .for_each(|(band, bins)| visit((segment, track, band), &mut row[bins.clone()]));
            }
        }
    }
}

/// Takes the geometric mean of the model's `variances` and the power seen around each bin, which has the
/// detail that a low rank misses.
pub(super) fn sharpen(variances: &mut Array3<f32>, statistics: &Statistics) {
    variances.axis_iter_mut(Axis(1)).into_par_iter().enumerate().for_each(|(track, variances)| {
        let [powers, weights] =
            [&statistics.powers, &statistics.weights].map(|all| smooth(all.index_axis(Axis(1), track)));
        Zip::from(variances).and(&powers).and(&weights).for_each(|variance, power, weight| {
            *variance *= ((power / *variance + MODEL_WEIGHT) / (weight + MODEL_WEIGHT)).sqrt();
        });
    });
}

/// The variance of a mixture's noise, shaped like its `powers`, given the noise's `share` of them.
///
/// A perceptual coder's error follows the signal, with a flatter spectrum. Only half of it is counted:
/// the rest is signal that was lost, and turning the sources down would not bring that back.
pub(super) fn spread_noise(share: f32, powers: &Array3<f32>) -> Array3<f32> {
    let shape = powers.mapv(f32::sqrt);
    let total = |values: &Array3<f32>| values.iter().map(|&value| f64::from(value)).sum::<f64>();
    let scale = 0.5 * f64::from(share) * total(powers) / total(&shape).max(1e-30);
    shape * scale as f32
}

/// A weighted mean of each value, frames × bins, with its neighbours in time and in frequency.
pub(super) fn smooth(values: ArrayView2<'_, f32>) -> Array2<f32> {
    let (mut in_time, mut in_both) = (Array2::zeros(values.dim()), Array2::zeros(values.dim()));
    smooth_along(values, in_time.view_mut(), Axis(0), 0.5);
    smooth_along(in_time.view(), in_both.view_mut(), Axis(1), 0.3);
    in_both
}

fn smooth_along(values: ArrayView2<'_, f32>, mut out: ArrayViewMut2<'_, f32>, axis: Axis, neighbour: f32) {
    let (own, last) = ((1.0 + 2.0 * neighbour).recip(), values.len_of(axis) - 1);
    out.zip_mut_with(&values, |out, value| *out = own * value);
    // At the ends, a value stands in for its missing neighbour.
    for (to, from) in
        [(1..last + 1, 0..last), (0..last, 1..last + 1), (0..1, 0..1), (last..last + 1, last..last + 1)]
    {
        out.slice_axis_mut(axis, to.into())
            .scaled_add(own * neighbour, &values.slice_axis(axis, from.into()));
    }
}
