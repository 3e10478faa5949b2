//! The complex amplitude of any frequency, frame by frame.

use std::f32::consts::FRAC_PI_2;

use ndarray::Array2;
use rayon::prelude::*;
use rustfft::num_complex::{Complex32, Complex64};

use crate::simd::vectorized;
use crate::transform::{Decimator, RealFft, fast_size};

/// The rate is lowered until the bins that are wanted take up this share of it.
const FLAT_BAND: f64 = 0.35;

/// Spectra under a Hann window at half overlap, with their phases taken at the frames' centres.
pub(super) struct Frames {
    spectra: Array2<Complex32>,
    pub(super) hop: usize,
    size: usize,
}

impl Frames {
    /// Windows of `2 · hop` samples, with the bins up to `highest` cycles a sample. `scale` multiplies the samples.
    pub(super) fn new(signal: &[f32], scale: f32, hop: usize, highest: f64) -> Self {
        let is_fit = |factor: &usize| hop.is_multiple_of(*factor) && highest * *factor as f64 <= FLAT_BAND;
        let factor = (2..=hop / 4).take(64).filter(is_fit).last().unwrap_or(1);
        let lowered = Decimator::new(factor, 0.5).lower(signal);
        let step = hop / factor;
        let size = fast_size(4 * step);
        let bins = ((highest * (factor * size) as f64) as usize + 2).min(size / 2 + 1);
        let weight =
            |age: usize| (FRAC_PI_2 * age as f32 / step as f32).cos().powi(2) * 2.0 * scale / step as f32;
        let window: Vec<f32> = (0..step).map(weight).collect();
        let mut spectra = Array2::zeros(((signal.len() / hop).saturating_sub(1), bins));
        let rows = spectra.as_slice_mut().expect("standard layout").par_chunks_mut(bins);
        rows.enumerate().with_min_len(16).for_each_init(
            || RealFft::new(size),
            |fft, (frame, spectrum)| {
                let (before, after) = lowered.split_at((frame + 1) * step);
                fft.samples.fill(0.0);
                fft.samples
                    .iter_mut()
                    .zip(&window)
                    .zip(after)
                    .for_each(|((out, weight), sample)| *out = weight * sample);
                let earlier = window[1..].iter().zip(before.iter().rev());
                fft.samples
                    .iter_mut()
                    .rev()
                    .zip(earlier)
                    .for_each(|(out, (weight, sample))| *out = weight * sample);
                spectrum.copy_from_slice(&fft.forward()[..bins]);
            },
        );
        Self { spectra, hop, size: factor * size }
    }

    pub(super) fn count(&self) -> usize {
        self.spectra.nrows()
    }

    /// The amplitude in `frame` of a sinusoid at this `frequency`, in cycles a sample.
    pub(super) fn at(&self, frame: usize, frequency: f64) -> Complex64 {
        let place = frequency * self.size as f64;
        let Some(bin) = self.spectra.get([frame, (place + 0.5) as usize]) else { return Complex64::ZERO };
        // The window's response so far from its peak.
        let offset = (place - ((place + 0.5) as usize) as f64) * (2 * self.hop) as f64 / self.size as f64;
        Complex64::new(bin.re.into(), bin.im.into()) * (1.0 + 0.66 * offset * offset)
    }
}

/// The mean of `powers` over `reach` frames on each side, with weights that fall in a straight line.
pub(super) fn local_mean(powers: &[f64], reach: usize) -> Vec<f64> {
    let (mut sums, mut totals) = (vec![0.0; powers.len()], vec![0.0; powers.len()]);
    vectorized(
        #[inline(always)]
        || {
            for step in 0..=2 * reach {
                let weight = (reach + 1 - step.abs_diff(reach)) as f64;
                let near = powers.get(step.saturating_sub(reach)..).unwrap_or_default();
                let first = reach.saturating_sub(step).min(powers.len());
                for ((sum, total), power) in sums[first..].iter_mut().zip(&mut totals[first..]).zip(near) {
                    (*sum, *total) = (*sum + weight * power, *total + weight);
                }
            }
            sums.iter_mut().zip(totals).for_each(|(sum, total)| *sum = *sum / total + 1e-16);
        },
    );
    sums
}
