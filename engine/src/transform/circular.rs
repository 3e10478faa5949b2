//! Circular convolution with a fixed kernel, by FFT.

use rustfft::num_complex::Complex64;

use super::{RealFft, fast_size};
use crate::simd::vectorized;

pub(crate) struct Filter {
    fft: RealFft<f64>,
    response: Vec<Complex64>,
}

impl Filter {
    /// A filter on at least `length` samples, and at least as many as `kernel` has.
    pub(crate) fn new(kernel: &[f64], length: usize) -> Self {
        let mut fft = RealFft::new(fast_size(length.max(kernel.len())));
        let scale = (fft.size() as f64).recip();
        Self { response: fft.load(kernel).forward().iter().map(|bin| bin * scale).collect(), fft }
    }

    /// The input and the output of [`Filter::convolve`] and [`Filter::correlate`].
    pub(crate) fn samples(&mut self) -> &mut [f64] {
        &mut self.fft.samples
    }

    /// Makes `input`, followed by zeros, the samples to filter.
    pub(crate) fn load(&mut self, input: &[f64]) -> &mut Self {
        self.fft.load(input);
        self
    }

    pub(crate) fn convolve(&mut self) -> &mut [f64] {
        self.apply(1.0)
    }

    /// The transpose of [`Filter::convolve`].
    pub(crate) fn correlate(&mut self) -> &mut [f64] {
        self.apply(-1.0)
    }

    fn apply(&mut self, direction: f64) -> &mut [f64] {
        let spectrum = self.fft.forward();
        vectorized(
            #[inline(always)]
            || {
                for (bin, gain) in spectrum.iter_mut().zip(&self.response) {
                    *bin *= Complex64::new(gain.re, direction * gain.im);
                }
            },
        );
        self.fft.inverse()
    }
}
