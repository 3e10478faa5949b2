//! The short-time Fourier transform.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::{Framing, Window};
use crate::simd::vectorized;

/// Frames that one thread takes at a time. Fixed, so that sums do not depend on the thread count.
const FRAMES_PER_TASK: usize = 64;

/// A Parseval-tight STFT of real signals: synthesis is both the adjoint and the inverse of analysis.
///
/// Only the bins from 0 to half the rate are kept, so those in between count twice in the energy.
/// Either direction costs one real FFT a frame.
#[derive(Clone)]
pub struct Stft {
    framing: Framing,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

/// One thread's buffers for transforming single frames.
pub(crate) struct FrameScratch {
    samples: Vec<f32>,
    spectrum: Vec<Complex32>,
    fft: Vec<Complex32>,
}

impl Stft {
    /// Plans the transform of `framing`'s frames.
    pub fn new(framing: Framing) -> Self {
        let mut planner = RealFftPlanner::new();
        let size = framing.size();
        Self { framing, forward: planner.plan_fft_forward(size), inverse: planner.plan_fft_inverse(size) }
    }

    /// The usual transform: a Hann window of `size` samples at 75 % overlap.
    pub fn hann(size: usize) -> Self {
        Self::new(Framing::new(Window::Hann, size, (size / 4).max(1)))
    }

    /// Where the frames lie.
    pub fn framing(&self) -> &Framing {
        &self.framing
    }

    /// Bins in a frame.
    pub fn bins(&self) -> usize {
        self.framing.size() / 2 + 1
    }

    /// The spectrogram of `signal`, frames × bins.
    pub fn analyze(&self, signal: &[f32]) -> Array2<Complex32> {
        let mut spectrogram = Array2::zeros((self.framing.count(signal.len()), self.bins()));
        let rows = spectrogram.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(self.bins());
        rows.enumerate().with_min_len(8).for_each_init(
            || self.scratch(),
            |scratch, (frame, spectrum)| self.analyze_frame(signal, frame, spectrum, scratch),
        );
        spectrogram
    }

    /// The signal of `length` samples whose spectrogram is nearest to `spectrogram`.
    pub fn synthesize(&self, spectrogram: ArrayView2<'_, Complex32>, length: usize) -> Vec<f32> {
        let spectrogram = spectrogram.as_standard_layout();
        let spectra = spectrogram.as_slice().expect("standard layout is contiguous");
        let part_length = FRAMES_PER_TASK * self.framing.hop();
        let mut signal = vec![0.0; length];
        signal.par_chunks_mut(part_length).enumerate().for_each(|(index, part)| {
            let (offset, mut scratch) = (index * part_length, self.scratch());
            let frames = self.framing.touching(offset..offset + part.len());
            for (frame, spectrum) in
                spectra.chunks(self.bins()).enumerate().take(frames.end).skip(frames.start)
            {
                self.synthesize_frame(spectrum, frame, part, offset, &mut scratch);
            }
        });
        signal
    }

    pub(crate) fn scratch(&self) -> FrameScratch {
        let fft = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        FrameScratch {
            samples: self.forward.make_input_vec(),
            spectrum: self.forward.make_output_vec(),
            fft: vec![Complex32::ZERO; fft],
        }
    }

    /// Writes row `frame` of the spectrogram of `signal` to `spectrum`.
    pub(crate) fn analyze_frame(
        &self,
        signal: &[f32],
        frame: usize,
        spectrum: &mut [Complex32],
        scratch: &mut FrameScratch,
    ) {
        let scale = self.scale();
        vectorized(
            #[inline(always)]
            || {
                self.framing.cut(signal, frame, &mut scratch.samples);
                scratch.samples.iter_mut().for_each(|sample| *sample *= scale);
            },
        );
        self.forward
            .process_with_scratch(&mut scratch.samples, spectrum, &mut scratch.fft)
            .expect("the buffers fit the plan");
    }

    /// Adds what row `frame` of a spectrogram contributes to `part`, the signal from `offset` on.
    pub(crate) fn synthesize_frame(
        &self,
        spectrum: &[Complex32],
        frame: usize,
        part: &mut [f32],
        offset: usize,
        scratch: &mut FrameScratch,
    ) {
        let scale = self.scale();
        vectorized(
            #[inline(always)]
            || scratch.spectrum.iter_mut().zip(spectrum).for_each(|(out, bin)| *out = bin * scale),
        );
        // A real signal has no imaginary part at 0 or at half the rate, and the inverse FFT insists on it.
        scratch.spectrum[0].im = 0.0;
        if self.framing.size().is_multiple_of(2) {
            scratch.spectrum[self.bins() - 1].im = 0.0;
        }
        self.inverse
            .process_with_scratch(&mut scratch.spectrum, &mut scratch.samples, &mut scratch.fft)
            .expect("the buffers fit the plan");
        vectorized(
            #[inline(always)]
            || self.framing.add(&scratch.samples, frame, part, offset),
        );
    }

    fn scale(&self) -> f32 {
        (self.framing.size() as f32).sqrt().recip()
    }
}

#[cfg(test)]
mod tests {
    use realfft::num_complex::Complex64;

    use super::*;
    use crate::testing::{noise, on_threads, snr};

    #[test]
    fn matches_the_definition() {
        let (signal, stft) = (noise(100, 1), Stft::hann(16));
        for ((frame, bin), value) in stft.analyze(&signal).indexed_iter() {
            let term = |n: usize| {
                let at = stft.framing().start(frame) + n as isize;
                let sample = usize::try_from(at).ok().and_then(|at| signal.get(at)).copied().unwrap_or(0.0);
                let phase = -std::f64::consts::TAU * (bin * n) as f64 / 16.0;
                Complex64::from_polar(f64::from(sample * stft.framing().window()[n]) / 4.0, phase)
            };
            let expected: Complex64 = (0..16).map(term).sum();
            assert!((expected - Complex64::new(value.re.into(), value.im.into())).norm() < 1e-5);
        }
    }

    #[test]
    fn reconstructs_at_any_size_hop_and_length() {
        for (shape, size, hop) in [(Window::Hann, 64, 16), (Window::Sine, 64, 32), (Window::Sine, 45, 34)] {
            for length in [1, 10, 64, 5000] {
                let (signal, stft) = (noise(length, 2), Stft::new(Framing::new(shape, size, hop)));
                assert!(snr(&signal, &stft.synthesize(stft.analyze(&signal).view(), length)) > 110.0);
            }
        }
    }

    #[test]
    fn gives_the_same_bits_on_any_number_of_threads() {
        let (signal, stft) = (noise(20_000, 3), Stft::hann(64));
        let round_trip = || stft.synthesize(stft.analyze(&signal).view(), signal.len());
        assert_eq!(on_threads(1, round_trip), on_threads(3, round_trip));
    }
}
