//! The encoder's first pass: the sources' energies by segment and band.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayViewMut2, Axis, s};
use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::format::grid::Grid;
use super::format::stream::Stream;
use super::prediction::{Analysis, stft_of};
use crate::compute::sum_pairs;
use crate::simd::vectorized;
use crate::transform::Stft;

pub(super) struct Survey {
    /// Segments × tracks × bands.
    pub(super) energies: Array3<f64>,
    /// Likewise: each track's inner product with its channel of the mixture.
    pub(super) overlaps: Array3<f64>,
    /// For each track, its largest magnitude.
    pub(super) peaks: Vec<f32>,
    grid: Grid,
    bands: Vec<Range<usize>>,
    stft: Stft,
}

impl Survey {
    pub(super) fn new(stream: &Stream) -> Self {
        let (grid, tracks) = (stream.grid, stream.layout.tracks());
        let bands = grid.bands();
        let energies =
            Array3::zeros((if stream.predicted { grid.segments() } else { 0 }, tracks, bands.len()));
        Self {
            overlaps: energies.clone(),
            energies,
            peaks: vec![0.0; tracks],
            grid,
            bands,
            stft: stft_of(&grid),
        }
    }

    /// The samples that [`Survey::add`] needs for `group`.
    pub(super) fn extent(grid: Grid, group: usize) -> Range<usize> {
        grid.reach(grid.frames_of(grid.segments_of(group)))
    }

    /// The number of real coefficients that a track has in a segment and band.
    pub(super) fn coefficients(&self, segment: usize, band: usize) -> f64 {
        (self.grid.frames_of(segment..segment + 1).len() * self.bands[band].len()) as f64
    }

    /// Each of `sources` is channels × samples, as mid and side if the stream has those.
    pub(super) fn add(&mut self, stream: &Stream, group: usize, sources: &[Array2<f32>]) {
        let (segments, start) = (self.grid.segments_of(group), Self::extent(self.grid, group).start);
        if !stream.predicted {
            for (track, peak) in self.peaks.iter_mut().enumerate() {
                let channel = sources[track % sources.len()].row(track / sources.len());
                *peak = channel.fold(*peak, |peak, sample| sample.abs().max(peak));
            }
            return;
        }
        let rows = s![segments.clone(), .., ..];
        let (mut energies, mut overlaps) = (self.energies.slice_mut(rows), self.overlaps.slice_mut(rows));
        let tiles = energies.axis_iter_mut(Axis(0)).into_par_iter().zip(overlaps.axis_iter_mut(Axis(0)));
        tiles.zip(segments).for_each_init(
            || Analysis::new(&self.stft, sources.len()),
            |analysis, ((mut energies, mut overlaps), segment)| {
                for channel in 0..stream.layout.channels {
                    let tracks = s![channel * sources.len()..(channel + 1) * sources.len(), ..];
                    for frame in self.grid.frames_of(segment..segment + 1) {
                        vectorized(
                            #[inline(always)]
                            || {
                                analysis.analyze(sources, channel, frame - start / self.grid.hop);
                                accumulate(
                                    analysis,
                                    &self.bands,
                                    energies.slice_mut(tracks),
                                    overlaps.slice_mut(tracks),
                                );
                            },
                        );
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn accumulate(
    analysis: &Analysis<'_>,
    bands: &[Range<usize>],
    mut energies: ArrayViewMut2<'_, f64>,
    mut overlaps: ArrayViewMut2<'_, f64>,
) {
    for (source, spectrum) in analysis.sources.iter().enumerate() {
        for (band, bins) in bands.iter().enumerate() {
            let own = &spectrum[bins.clone()];
            // Each bin stands for its mirror image too.
            energies[(source, band)] += 2.0 * inner_product(own, own);
            overlaps[(source, band)] += 2.0 * inner_product(own, &analysis.mixture[bins.clone()]);
        }
    }
}

#[inline(always)]
fn inner_product(a: &[Complex32], b: &[Complex32]) -> f64 {
    sum_pairs(a, b, |a, b| f64::from(a.re) * f64::from(b.re) + f64::from(a.im) * f64::from(b.im))
}
