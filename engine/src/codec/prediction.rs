//! What a predicted stream samples: each source, less its share of the mixture, under its emphasis.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, Zip, s};
use rustfft::num_complex::Complex32;

use super::format::grid::Grid;
use super::format::levels::shares;
use crate::compute::{Lent, row};
use crate::parallel;
use crate::simd::vectorized;
use crate::transform::{Framing, RealFft, Stft, Window};

/// Hops of samples that one thread takes at a time.
const PART_HOPS: usize = 16;

pub(super) fn stft_of(grid: &Grid) -> Stft {
    Stft::new(Framing::new(Window::Sine, 2 * grid.hop, grid.hop))
}

/// Turns left and right into mid and side, or back.
pub(super) fn rotate(mut stereo: ArrayViewMut2<'_, f32>) {
    let (first, second) = stereo.multi_slice_mut((s![0, ..], s![1, ..]));
    Zip::from(first)
        .and(second)
        .for_each(|a, b| (*a, *b) = ((*a + *b) * FRAC_1_SQRT_2, (*a - *b) * FRAC_1_SQRT_2));
}

/// The amplitude responses, tracks × bins of `window`, of an `emphasis` of tracks × bands.
pub(super) fn responses(grid: &Grid, emphasis: ArrayView2<'_, u8>, window: usize) -> Array2<f32> {
    let of_track = |track: ndarray::ArrayView1<'_, u8>| {
        let by_band: Vec<_> = track.iter().map(|&steps| FRAC_1_SQRT_2.powi(steps.into())).collect();
        grid.interpolate(&by_band, window)
    };
    let values = emphasis.rows().into_iter().flat_map(of_track).collect();
    Array2::from_shape_vec((emphasis.nrows(), window / 2 + 1), values).expect("each track has every bin")
}

/// One thread's spectra of one frame of one channel.
pub(super) struct Analysis<'a> {
    pub(super) sources: Vec<Vec<Complex32>>,
    pub(super) mixture: Vec<Complex32>,
    stft: &'a Stft,
    fft: Lent<'a, RealFft<f32>>,
}

impl<'a> Analysis<'a> {
    pub(super) fn new(stft: &'a Stft, sources: usize) -> Self {
        let mixture = vec![Complex32::ZERO; stft.bins()];
        Self { sources: vec![mixture.clone(); sources], mixture, stft, fft: stft.fft() }
    }

    #[inline(always)]
    pub(super) fn analyze(&mut self, sources: &[Array2<f32>], channel: usize, frame: usize) {
        self.mixture.fill(Complex32::ZERO);
        for (spectrum, source) in self.sources.iter_mut().zip(sources) {
            spectrum.copy_from_slice(self.stft.analyze_frame(row(source, channel), frame, &mut self.fft));
            self.mixture.iter_mut().zip(spectrum).for_each(|(sum, bin)| *sum += *bin);
        }
    }

    /// Takes from each source its share of the mixture. `levels` is sources × bands.
    #[inline(always)]
    fn subtract_shares(&mut self, bands: &[Range<usize>], levels: ArrayView2<'_, u8>) {
        for (band, bins) in bands.iter().enumerate() {
            let levels = (0..levels.nrows()).map(|source| levels[(source, band)]);
            for (spectrum, share) in self.sources.iter_mut().zip(shares(levels)) {
                for (bin, mixture) in spectrum[bins.clone()].iter_mut().zip(&self.mixture[bins.clone()]) {
                    *bin -= mixture * share as f32;
                }
            }
        }
    }

    /// Adds the frame of `source`, filtered by `response`, to `part`, which begins at sample `offset`.
    #[inline(always)]
    fn synthesize(&mut self, source: usize, response: &[f32], frame: usize, part: &mut [f32], offset: usize) {
        let bins = self.sources[source].iter().zip(response);
        for (out, (bin, response)) in self.fft.spectrum.iter_mut().zip(bins) {
            *out = bin * response;
        }
        self.stft.synthesize_frame(&mut self.fft, frame, part, offset);
    }
}

/// The encoder's filter.
pub(super) struct Predictor {
    /// Segments × tracks × bands.
    levels: Array3<u8>,
    grid: Grid,
    responses: Array2<f32>,
    stft: Stft,
}

impl Predictor {
    pub(super) fn new(grid: Grid, levels: Array3<u8>, emphasis: ArrayView2<'_, u8>) -> Self {
        Self { levels, grid, responses: responses(&grid, emphasis, 2 * grid.hop), stft: stft_of(&grid) }
    }

    /// The residuals over `span`, as tracks × samples. `sources` begin at `start`, on a hop, and cover the
    /// frames that touch `span`.
    pub(super) fn residuals(&self, sources: &[Array2<f32>], start: usize, span: Range<usize>) -> Array2<f32> {
        let (bands, part_length) = (self.grid.bands(), PART_HOPS * self.grid.hop);
        let mut residuals = Array2::zeros((self.responses.nrows(), span.len()));
        let parts = residuals.axis_chunks_iter_mut(Axis(1), part_length);
        parallel::for_each(parts.enumerate(), |(index, mut part)| {
            // Reading a fresh page before writing it costs a second fault, which stalls the other threads.
            part.fill(0.0);
            let offset = span.start - start + index * part_length;
            let mut analysis = Analysis::new(&self.stft, sources.len());
            for frame in self.stft.framing().touching(offset..offset + part.ncols()) {
                let segment = (frame + start / self.grid.hop) / self.grid.segment_frames;
                for first in (0..part.nrows()).step_by(sources.len()) {
                    let tracks = first..first + sources.len();
                    let levels = self.levels.slice(s![segment, tracks.clone(), ..]);
                    vectorized(
                        #[inline(always)]
                        || {
                            analysis.analyze(sources, first / sources.len(), frame);
                            analysis.subtract_shares(&bands, levels);
                            for (source, track) in tracks.enumerate() {
                                let part = part.row_mut(track).into_slice().expect("rows are contiguous");
                                analysis.synthesize(source, row(&self.responses, track), frame, part, offset);
                            }
                        },
                    );
                }
            }
        });
        residuals
    }
}
