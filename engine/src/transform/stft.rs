//! The short-time Fourier transform.

use std::sync::Arc;

use ndarray::{Array2, aview_mut1};
use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::{Framing, RealFft, Window};
use crate::compute::{Lent, Spares};
use crate::simd::vectorized;

/// A Parseval-tight STFT of real signals: synthesis is both the adjoint and the inverse of analysis.
///
/// Only the bins from 0 to half the rate are kept, so those in between count twice in the energy.
/// Either direction costs one real FFT a frame.
///
/// ```
/// use wavemend_engine::transform::{Framing, Stft, Window};
///
/// let signal: Vec<f32> = (0..4000).map(|n| (0.05 * n as f32).sin()).collect();
/// let stft = Stft::new(Framing::new(Window::Hann, 512, 128));
/// let again = stft.synthesize(&stft.analyze(&signal), signal.len());
/// assert!(signal.iter().zip(again).all(|(a, b)| (a - b).abs() < 1e-5));
/// ```
#[derive(Clone)]
pub struct Stft {
    framing: Framing,
    /// The same frames, with the FFT's scale in their window.
    scaled: Framing,
    ffts: Arc<Spares<RealFft<f32>>>,
}

impl Stft {
    /// The transform of `framing`'s frames.
    pub fn new(framing: Framing) -> Self {
        let scale = (framing.size() as f32).sqrt().recip();
        let window = framing.window().iter().map(|weight| weight * scale).collect();
        Self { scaled: Framing::with_window(window, framing.hop()), framing, ffts: Arc::default() }
    }

    /// The usual transform: a Hann window of `size` samples at 75 % overlap.
    pub(crate) fn hann(size: usize) -> Self {
        Self::new(Framing::new(Window::Hann, size, (size / 4).max(1)))
    }

    /// Where the frames lie.
    pub(crate) fn framing(&self) -> &Framing {
        &self.framing
    }

    /// Bins in a frame.
    pub fn bins(&self) -> usize {
        self.framing.size() / 2 + 1
    }

    /// The spectrogram of `signal`, frames × bins.
    pub fn analyze(&self, signal: &[f32]) -> Array2<Complex32> {
        let mut spectrogram = Array2::zeros((self.framing.count(signal.len()), self.bins()));
        self.analyze_into(signal, &mut spectrogram);
        spectrogram
    }

    pub(crate) fn analyze_into(&self, signal: &[f32], spectrogram: &mut Array2<Complex32>) {
        let rows = spectrogram.as_slice_mut().expect("standard layout").par_chunks_mut(self.bins());
        rows.enumerate().with_min_len(8).for_each_init(
            || self.fft(),
            |fft, (frame, spectrum)| spectrum.copy_from_slice(self.analyze_frame(signal, frame, fft)),
        );
    }

    /// The inverse of [`Stft::analyze`]: the signal of `length` samples whose spectrogram is nearest to this one.
    ///
    /// # Panics
    /// Unless `spectrogram` has [`Stft::bins`] columns, and at least the frames of a signal of that length.
    pub fn synthesize(&self, spectrogram: &Array2<Complex32>, length: usize) -> Vec<f32> {
        let mut signal = vec![0.0; length];
        self.render(&mut signal, &|frame, fft| aview_mut1(&mut fft.spectrum).assign(&spectrogram.row(frame)));
        signal
    }

    /// Overwrites `output` with `signal`, after `change(frame, spectrum)` has been at each of its spectra.
    pub(crate) fn filter(
        &self,
        signal: &[f32],
        output: &mut [f32],
        change: impl Fn(usize, &mut [Complex32]) + Sync,
    ) {
        self.render(output, &|frame, fft| change(frame, self.analyze_frame(signal, frame, fft)));
    }

    /// Overwrites `signal` with the synthesis of the spectra that `fill(frame, fft)` leaves in `fft`.
    pub(crate) fn render(&self, signal: &mut [f32], fill: &(dyn Fn(usize, &mut RealFft<f32>) + Sync)) {
        self.framing.add_up(signal, |frames, part, offset| {
            let fft = &mut *self.fft();
            for frame in frames {
                fill(frame, fft);
                self.synthesize_frame(fft, frame, part, offset);
            }
        });
    }

    /// What one thread needs to transform single frames.
    pub(crate) fn fft(&self) -> Lent<'_, RealFft<f32>> {
        self.ffts.take_or(|| RealFft::new(self.framing.size()))
    }

    /// Leaves row `frame` of the spectrogram of `signal` in `fft`.
    pub(crate) fn analyze_frame<'f>(
        &self,
        signal: &[f32],
        frame: usize,
        fft: &'f mut RealFft<f32>,
    ) -> &'f mut [Complex32] {
        vectorized(
            #[inline(always)]
            || self.scaled.cut(signal, frame, &mut fft.samples),
        );
        fft.forward()
    }

    /// Adds what the spectrum in `fft` contributes, as row `frame`, to `part`: the signal from `offset` on.
    pub(crate) fn synthesize_frame(
        &self,
        fft: &mut RealFft<f32>,
        frame: usize,
        part: &mut [f32],
        offset: usize,
    ) {
        let samples = fft.inverse();
        vectorized(
            #[inline(always)]
            || self.scaled.add(samples, frame, part, offset),
        );
    }
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex64;

    use super::*;
    use crate::testing::{noise, on_threads, snr};

    #[test]
    fn matches_the_definition() {
        let signal = noise(100, 1);
        let stft = Stft::hann(16);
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
                let signal = noise(length, 2);
                let stft = Stft::new(Framing::new(shape, size, hop));
                assert!(snr(&signal, &stft.synthesize(&stft.analyze(&signal), length)) > 110.0);
            }
        }
    }

    #[test]
    fn gives_the_same_bits_on_any_number_of_threads() {
        let signal = noise(20_000, 3);
        let stft = Stft::hann(64);
        let round_trip = || stft.synthesize(&stft.analyze(&signal), signal.len());
        assert_eq!(on_threads(1, round_trip), on_threads(3, round_trip));
    }
}
