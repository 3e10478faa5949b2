//! A frame's samples of its sources, as an [`Approximation`](super::Approximation) sees them from the spectra.
//!
//! `S` picks a source's samples, and `D` is their noise. Spectra are real and imaginary parts in turn.

use bytemuck::{cast_slice, cast_slice_mut};
use rustfft::num_complex::Complex32;

use crate::ntf::observations::Frame;
use crate::transform::RealFft;

/// No sample's noise is less than this share of what the others leave unknown of it. That bounds the steps needed.
const LEAST_NOISE: f32 = 0.2;

pub(super) struct Sampling {
    pub(super) fft: RealFft<f32>,
    by_source: Vec<Vec<Reading>>,
}

struct Reading {
    place: usize,
    value: f32,
    noise: f32,
    /// Its entry of `D⁻¹`, times the scale of the FFT.
    weight: f32,
    /// What is about to be weighed.
    misfit: f32,
}

impl Sampling {
    pub(super) fn new(size: usize, sources: usize) -> Self {
        Self { fft: RealFft::new(size), by_source: (0..sources).map(|_| Vec::with_capacity(size)).collect() }
    }

    /// Takes the samples of `frame` in place of the earlier ones.
    pub(super) fn take(&mut self, frame: &Frame) {
        self.by_source.iter_mut().for_each(Vec::clear);
        for sample in &frame.source_samples {
            let (place, value, noise) = (sample.place, sample.value as f32, sample.noise as f32);
            self.by_source[sample.source].push(Reading { place, value, noise, weight: 0.0, misfit: 0.0 });
        }
    }

    pub(super) fn mean_noise(&self, source: usize) -> f32 {
        let readings = &self.by_source[source];
        readings.iter().map(|reading| reading.noise).sum::<f32>() / readings.len().max(1) as f32
    }

    /// Sets `D`, given the variance that all else leaves `unknown` of a sample. Returns the precision of the white
    /// noise in which the whole source would tell as much.
    pub(super) fn settle_precision(&mut self, source: usize, unknown: f32) -> f32 {
        let (scale, mut heard) = (self.scale(), 0.0);
        for reading in &mut self.by_source[source] {
            let noise = reading.noise.max(LEAST_NOISE * unknown);
            reading.weight = scale / noise;
            heard += unknown / (unknown + noise);
        }
        heard /= self.fft.size() as f32;
        heard / (1.0 - heard).max(1e-3) / unknown
    }

    /// `Sᵀ D⁻¹ values`.
    pub(super) fn weigh_values(&mut self, source: usize) -> &[f32] {
        self.by_source[source].iter_mut().for_each(|reading| reading.misfit = reading.value);
        self.weigh(source)
    }

    /// `Sᵀ D⁻¹ (S · spectrum − share · values)`.
    pub(super) fn weigh_misfits(&mut self, source: usize, spectrum: &[f32], share: f32) -> &[f32] {
        let (scale, readings) = (self.scale(), &mut self.by_source[source]);
        if !readings.is_empty() {
            cast_slice_mut(&mut self.fft.spectrum).copy_from_slice(spectrum);
            let signal = self.fft.inverse();
            for reading in readings {
                reading.misfit = scale * signal[reading.place] - share * reading.value;
            }
        }
        self.weigh(source)
    }

    fn weigh(&mut self, source: usize) -> &[f32] {
        if self.by_source[source].is_empty() {
            self.fft.spectrum.fill(Complex32::ZERO);
        } else {
            self.fft.samples.fill(0.0);
            for reading in &self.by_source[source] {
                self.fft.samples[reading.place] += reading.weight * reading.misfit;
            }
            self.fft.forward();
        }
        cast_slice(&self.fft.spectrum)
    }

    /// What makes the FFT unitary.
    pub(super) fn scale(&self) -> f32 {
        (self.fft.size() as f32).sqrt().recip()
    }
}
