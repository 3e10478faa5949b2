//! The complex amplitude of any frequency, frame by frame.

use ndarray::Array2;
use realfft::num_complex::{Complex32, Complex64};

use crate::transform::{RealFft, fast_size};

/// Spectra under a Hann window at half overlap, with their phases taken at the frames' centres.
pub(super) struct Frames {
    spectra: Array2<Complex32>,
    pub(super) hop: usize,
    size: usize,
}

impl Frames {
    /// Windows of `2 · hop` samples, with the bins up to `highest` cycles a sample. `scale` multiplies the samples.
    pub(super) fn new(signal: &[f32], scale: f32, hop: usize, highest: f64) -> Self {
        let size = fast_size(4 * hop);
        let bins = ((highest * size as f64) as usize + 2).min(size / 2 + 1);
        let window: Vec<f32> = (0..hop)
            .map(|age| {
                (std::f32::consts::FRAC_PI_2 * age as f32 / hop as f32).cos().powi(2) * 2.0 * scale
                    / hop as f32
            })
            .collect();
        let (mut spectra, mut fft) =
            (Array2::zeros(((signal.len() / hop).saturating_sub(1), bins)), RealFft::new(size));
        for (frame, mut spectrum) in spectra.rows_mut().into_iter().enumerate() {
            let centre = (frame + 1) * hop;
            fft.samples.fill(0.0);
            for (age, weight) in window.iter().enumerate() {
                fft.samples[(size - age) % size] = weight * signal[centre - age];
                fft.samples[age] = weight * signal[centre + age];
            }
            spectrum.assign(&ndarray::aview1(&fft.forward()[..bins]));
        }
        Self { spectra, hop, size }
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
    let around = |frame: usize| {
        let near = frame.saturating_sub(reach)..powers.len().min(frame + reach + 1);
        let weights = near.clone().map(|other| (reach + 1 - other.abs_diff(frame)) as f64);
        weights.clone().zip(&powers[near]).map(|(weight, power)| weight * power).sum::<f64>()
            / weights.sum::<f64>()
            + 1e-16
    };
    (0..powers.len()).map(around).collect()
}
