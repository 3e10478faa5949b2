//! The variances that the tuned decoder believes: the NTF model, the stream's levels and the evidence nearby.

use std::ops::Range;

use ndarray::{Array3, Axis, Zip};
use rayon::prelude::*;

use crate::compute::{Spares, smooth_row, sum};
use crate::ntf::{LEAST_VARIANCE, Statistics};
use crate::simd::vectorized;

/// What the model counts for beside the evidence around a bin, where a full observation counts 1.
const MODEL_WEIGHT: f32 = 0.1;
/// What the neighbours in time and in frequency count for in the evidence around a bin.
pub(super) const NEIGHBOURS: [f32; 2] = [0.5, 0.3];

/// The stream's levels, laid over the decoder's own frames and bins.
pub(super) struct Outline {
    /// For each frame, its segment: a row of `shares`.
    segments: Vec<usize>,
    /// The bins of each band.
    bands: Vec<Range<usize>>,
    /// Segments × tracks × bands.
    shares: Array3<f32>,
    /// Shaped like `shares`: what the variances are about to be multiplied by.
    factors: Array3<f32>,
}

impl Outline {
    pub(super) fn new(segments: Vec<usize>, bands: Vec<Range<usize>>, shares: Array3<f32>) -> Self {
        Self { segments, bands, factors: shares.clone(), shares }
    }

    /// Shares out `scale` times the mixture's `powers`, frames × channels × bins, as frames × tracks × bins.
    pub(super) fn share_out(&mut self, powers: &Array3<f32>, scale: f32, variances: &mut Array3<f32>) {
        let sources = self.shares.dim().1 / powers.dim().1;
        variances.outer_iter_mut().into_par_iter().zip(powers.outer_iter()).for_each(
            |(mut frame, powers)| {
                for (track, mut row) in frame.outer_iter_mut().enumerate() {
                    row.assign(&powers.row(track / sources));
                }
            },
        );
        self.factors.zip_mut_with(&self.shares, |factor, share| *factor = share * scale);
        self.scale(variances);
    }

    /// Moves the sources' variances in each segment and band half way, in dB, to their shares.
    pub(super) fn impose(&mut self, variances: &mut Array3<f32>, sources: usize) {
        self.factors.fill(LEAST_VARIANCE);
        for (frame, &segment) in variances.outer_iter().zip(&self.segments) {
            for (track, row) in frame.rows().into_iter().enumerate() {
                let row = row.to_slice().expect("rows are contiguous");
                for (band, bins) in self.bands.iter().enumerate() {
                    self.factors[(segment, track, band)] += sum(&row[bins.clone()]);
                }
            }
        }
        let channels = self
            .factors
            .axis_chunks_iter_mut(Axis(1), sources)
            .zip(self.shares.axis_chunks_iter(Axis(1), sources));
        for (mut sums, shares) in channels {
            Zip::from(sums.lanes_mut(Axis(1))).and(shares.lanes(Axis(1))).for_each(|mut sums, shares| {
                let total = sums.sum();
                sums.zip_mut_with(&shares, |sum, share| *sum = (share * total / *sum).sqrt());
            });
        }
        self.scale(variances);
    }

    fn scale(&self, variances: &mut Array3<f32>) {
        variances.outer_iter_mut().into_par_iter().zip(&self.segments).for_each(|(mut frame, &segment)| {
            for (track, row) in frame.rows_mut().into_iter().enumerate() {
                let row = row.into_slice().expect("rows are contiguous");
                for (band, bins) in self.bands.iter().enumerate() {
                    let factor = self.factors[(segment, track, band)];
                    row[bins.clone()]
                        .iter_mut()
                        .for_each(|variance| *variance = (*variance * factor).max(LEAST_VARIANCE));
                }
            }
        });
    }
}

/// Takes the geometric mean of the model's `variances` and the power seen around each bin, which has the
/// detail that a low rank misses.
pub(super) fn sharpen(variances: &mut Array3<f32>, statistics: &Statistics, buffers: &Spares<Vec<f32>>) {
    let (_, tracks, bins) = variances.dim();
    let rows = variances.as_slice_mut().expect("the array is contiguous").par_chunks_mut(bins);
    rows.enumerate().for_each_init(
        || buffers.take(),
        |buffer, (index, variances)| {
            buffer.resize(2 * bins, 0.0);
            let (powers, weights) = buffer.split_at_mut(bins);
            for (all, smoothed) in [(&statistics.powers, &mut *powers), (&statistics.weights, &mut *weights)]
            {
                smooth_row(all.index_axis(Axis(1), index % tracks), index / tracks, NEIGHBOURS, smoothed);
            }
            vectorized(
                #[inline(always)]
                || {
                    for ((variance, power), weight) in variances.iter_mut().zip(powers).zip(weights) {
                        *variance *= ((*power + MODEL_WEIGHT * *variance)
                            / ((*weight + MODEL_WEIGHT) * *variance))
                            .sqrt();
                    }
                },
            );
        },
    );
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
