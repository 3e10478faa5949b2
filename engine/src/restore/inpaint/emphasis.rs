//! Weights for innovations whose variance changes over time and frequency.
//!
//! A note's onset is a burst of innovation in a few bands. Plain least squares lets it dominate the model and
//! smears it into a gap nearby. Weighting each time-frequency cell by its inverse variance, as weighted prediction
//! error does for dereverberation, leaves the model to what rings on and the onset where it is.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, Zip};

use crate::compute::{row, smooth};
use crate::spans;
use crate::transform::{Framing, Stft, Window};

/// The variance assumed within a gap, where none can be seen, relative to its band's usual variance.
const GAP_VARIANCE: f32 = 0.4;
/// The least variance, likewise.
const FLOOR: f32 = 0.1;
/// What each neighbouring cell counts for in a variance, beside the cell itself.
const NEIGHBOUR: f32 = 0.5;

/// The operator `W = Sᵀ diag(1 / variance) S`, for a tight STFT `S`.
pub(super) struct Emphasis {
    stft: Stft,
    input: Vec<f32>,
    output: Vec<f32>,
    /// Brings the innovations to about unit size, which `f32` needs.
    scale: f64,
    /// Frames × bins.
    precisions: Array2<f32>,
    /// How far each frame is fit to learn a model from: near the gaps, but not in them.
    relevance: Array1<f32>,
    learning: bool,
}

impl Emphasis {
    /// Estimates the variances from `innovations`, in frames of `frame` samples. `taper` gives each place's relevance.
    pub(super) fn estimate(
        innovations: &[f64],
        gaps: &[Range<usize>],
        frame: usize,
        taper: impl Fn(usize) -> f32,
    ) -> Self {
        let stft = Stft::new(Framing::new(Window::Sine, frame, frame / 2));
        let length = innovations.len();
        let frames = stft.framing().count(innovations.len());
        let peak = innovations.iter().fold(1e-200, |peak: f64, value| peak.max(value.abs()));
        let input: Vec<f32> = innovations.iter().map(|value| (value / peak) as f32).collect();

        let mut powers = Array2::zeros((frames, stft.bins()));
        let mut missing = Array1::zeros(frames);
        let mut relevance = Array1::zeros(frames);
        for (index, mut row) in powers.rows_mut().into_iter().enumerate() {
            let mut fft = stft.fft();
            row.iter_mut()
                .zip(stft.analyze_frame(&input, index, &mut fft))
                .for_each(|(power, bin)| *power = bin.norm_sqr() + 1e-12);
            let covered = stft.framing().overlap(index, 0..length).1;
            let lost: usize = spans::within(gaps, covered.clone()).map(|gap| gap.len()).sum();
            missing[index] = lost as f32 / frame as f32;
            relevance[index] = taper(covered.start.midpoint(covered.end)) * (1.0 - missing[index]) + 1e-6;
        }

        let smoothed = smooth(powers.view(), [NEIGHBOUR; 2]);
        let mut usual = Array1::<f32>::zeros(stft.bins());
        for (row, weight) in smoothed.rows().into_iter().zip(&relevance) {
            usual.zip_mut_with(&row, |sum, power| *sum += weight * power.ln());
        }
        let total = relevance.sum();
        usual.mapv_inplace(|sum| (sum / total).exp());
        let mut precisions = smoothed;
        let assumed = smooth(missing.insert_axis(Axis(1)).view(), [NEIGHBOUR; 2]) * GAP_VARIANCE + FLOOR;
        Zip::from(&mut precisions)
            .and_broadcast(&usual)
            .and_broadcast(&assumed)
            .for_each(|cell, usual, assumed| *cell = (*cell + assumed * usual).recip());

        let output = vec![0.0; length];
        Self { stft, input, output, scale: peak.recip(), precisions, relevance, learning: true }
    }

    /// The same weights for solving for samples, where every frame counts, those in the gaps too.
    pub(super) fn for_filling(self) -> Self {
        Self { learning: false, ..self }
    }

    /// Samples in a frame.
    pub(super) fn frame(&self) -> usize {
        self.stft.framing().size()
    }

    /// Multiplies `innovations`, which begin at the place `start`, by `W` and a constant.
    pub(super) fn weigh(&mut self, innovations: &mut [f64], start: usize) {
        let span = start..start + innovations.len();
        self.input.fill(0.0);
        for (input, innovation) in self.input[span.clone()].iter_mut().zip(&*innovations) {
            *input = (innovation * self.scale) as f32;
        }
        let output = &mut self.output[span.clone()];
        output.fill(0.0);
        let fft = &mut *self.stft.fft();
        for frame in self.stft.framing().touching(span) {
            let weight = if self.learning { self.relevance[frame] } else { 1.0 };
            let spectrum = self.stft.analyze_frame(&self.input, frame, fft);
            spectrum
                .iter_mut()
                .zip(row(&self.precisions, frame))
                .for_each(|(bin, precision)| *bin *= weight * precision);
            self.stft.synthesize_frame(fft, frame, output, start);
        }
        innovations.iter_mut().zip(output).for_each(|(innovation, output)| *innovation = f64::from(*output));
    }
}
