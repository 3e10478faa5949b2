//! The declipper's short-time transform: a tight odd-frequency STFT with a Vorbis window at 50 % overlap.
//!
//! Folding a frame of `N` samples into `(x[n] − i·x[n + N/2]) · exp(−iπn/N)` makes one complex FFT of `N/2`
//! points give the bins at `2k + ½`. The bins in between are their mirror images, so these are all of them.

use pulp::Simd;

use super::fft::Fft;
use crate::compute::complex::Complex;
use crate::compute::vector::{Floats, LANES, Vector, vectorized};
use crate::transform::{Framing, Window};

/// The frames that cover each sample. [`Transform::synthesize`] relies on there being two.
pub(super) const OVERLAP: usize = 2;

/// Sixteen consecutive samples of each of `C` channels: the unit in which signals are stored and counted.
pub(super) type Cell<S, const C: usize> = [Vector<S>; C];

pub(super) struct Transform<S> {
    simd: S,
    fft: Fft<S>,
    /// The window times the twiddle, for the first and the second half of a frame.
    weights: Vec<[Complex<S>; 2]>,
}

impl<S: Simd> Transform<S> {
    /// `window` is a power of two, of at least 64 samples. White noise has its variance as its mean power.
    pub(super) fn new(simd: S, window: usize) -> Self {
        let framing = Framing::new(Window::Vorbis, window, window / OVERLAP);
        let half = window / 2;
        let scale = (2.0 / window as f32).sqrt();
        let weights = (0..half).step_by(LANES).map(|first| {
            let twiddle = Complex::rotation(simd, |lane| (first + lane) as f64 / (2 * window) as f64);
            let taper = |from: usize| Vector::from_fn(simd, |lane| scale * framing.window()[from + lane]);
            let turned = Complex::zero(simd).plus_minus_i(twiddle).1;
            [twiddle * taper(first), turned * taper(half + first)]
        });
        Self { simd, fft: Fft::new(simd, half / LANES), weights: weights.collect() }
    }

    pub(super) fn simd(&self) -> S {
        self.simd
    }

    /// Vectors of bins in a frame.
    pub(super) fn bins(&self) -> usize {
        self.weights.len()
    }

    /// Cells in a frame.
    pub(super) fn size(&self) -> usize {
        2 * self.bins()
    }

    /// Cells from one frame to the next.
    pub(super) fn hop(&self) -> usize {
        self.size() / OVERLAP
    }

    /// The frames that fit in `cells` cells, which must be at least a frame's.
    pub(super) fn frames(&self, cells: usize) -> usize {
        (cells - self.size()) / self.hop() + 1
    }

    /// The power of all channels together in the frame that `signal` begins with.
    pub(super) fn power<const C: usize>(
        &self,
        signal: &[Cell<S, C>],
        scratch: &mut [Complex<S>],
        power: &mut [[f32; LANES]],
    ) {
        vectorized(
            self.simd,
            #[inline(always)]
            || {
                for channel in 0..C {
                    self.analyze(signal, channel, scratch);
                    for (power, bin) in power.iter_mut().zip(&*scratch) {
                        *power = (bin.power()
                            + Vector::new(self.simd, if channel == 0 { [0.0; LANES] } else { *power }))
                        .lanes;
                    }
                }
            },
        );
    }

    /// The spectrum of one channel of the frame that `signal` begins with.
    #[inline(always)]
    pub(super) fn analyze<const C: usize>(
        &self,
        signal: &[Cell<S, C>],
        channel: usize,
        bins: &mut [Complex<S>],
    ) {
        let (early, late) = signal[..self.size()].split_at(self.bins());
        for (((bin, weights), early), late) in bins.iter_mut().zip(&self.weights).zip(early).zip(late) {
            *bin = (weights[0] * early[channel]).plus(weights[1], late[channel]);
        }
        self.fft.forward(bins);
    }

    /// The adjoint of [`Transform::analyze`], which uses `bins` up. It adds to `ring`, a frame's length of
    /// cells that begins `first_hop` hops in and wraps round.
    #[inline(always)]
    pub(super) fn synthesize<const C: usize>(
        &self,
        bins: &mut [Complex<S>],
        channel: usize,
        ring: &mut [Cell<S, C>],
        first_hop: usize,
    ) {
        self.fft.inverse(bins);
        let (front, back) = ring[..self.size()].split_at_mut(self.hop());
        let (early, late) = if first_hop.is_multiple_of(OVERLAP) { (front, back) } else { (back, front) };
        for (((early, late), point), weights) in early.iter_mut().zip(late).zip(&*bins).zip(&self.weights) {
            early[channel] = early[channel].plus(point.re, weights[0].re).plus(point.im, weights[0].im);
            late[channel] = late[channel].plus(point.re, weights[1].re).plus(point.im, weights[1].im);
        }
    }
}

#[cfg(test)]
mod tests {
    use pulp::Scalar;
    use rustfft::num_complex::Complex64;

    use super::*;
    use crate::testing::{noise, snr};

    fn cells(samples: &[f32]) -> Vec<Cell<Scalar, 1>> {
        samples.chunks(LANES).map(|chunk| [Vector::from_fn(Scalar, |lane| chunk[lane])]).collect()
    }

    #[test]
    fn gives_every_odd_frequency_bin_once() {
        for window in [64, 128, 256, 512, 1024] {
            let samples = noise(window, 1);
            let transform = Transform::new(Scalar, window);
            let mut bins = vec![Complex::zero(Scalar); transform.bins()];
            transform.analyze(&cells(&samples), 0, &mut bins);
            let mut powers: Vec<_> = bins.iter().flat_map(|bin| bin.power().lanes).collect();

            let framing = Framing::new(Window::Vorbis, window, window / OVERLAP);
            let power = |bin: usize| {
                let term = |n: usize| {
                    let phase = -std::f64::consts::TAU * (bin as f64 + 0.5) * n as f64 / window as f64;
                    Complex64::from_polar(f64::from(samples[n] * framing.window()[n]), phase)
                };
                ((0..window).map(term).sum::<Complex64>().norm_sqr() * 2.0 / window as f64) as f32
            };
            let mut expected: Vec<_> = (0..window / 2).map(power).collect();
            powers.sort_by(f32::total_cmp);
            expected.sort_by(f32::total_cmp);
            assert!(snr(&expected, &powers) > 110.0, "{window}");
        }
    }

    #[test]
    fn overlapping_frames_add_up_to_the_signal() {
        for window in [64, 512, 4096] {
            let samples = noise(3 * window, 2);
            let transform = Transform::new(Scalar, window);
            let signal = cells(&samples);
            let hop = transform.hop();
            let mut bins = vec![Complex::zero(Scalar); transform.bins()];
            let (mut ring, mut sum) = (cells(&vec![0.0; window]), Vec::new());
            for frame in 0..2 * OVERLAP {
                transform.analyze(&signal[frame * hop..], 0, &mut bins);
                transform.synthesize(&mut bins, 0, &mut ring, frame);
                for [cell] in &mut ring[frame % OVERLAP * hop..][..hop] {
                    sum.extend(std::mem::take(&mut cell.lanes));
                }
            }
            assert!(snr(&samples[window..2 * window], &sum[window..]) > 110.0, "{window}");
        }
    }
}
