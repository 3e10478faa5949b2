//! The spectrograms of a block, and what speech and music both do with them.

use ndarray::{Array2, ArrayView2, Axis};

use crate::compute::{for_each_row, row, row_mut, row_of};
use crate::restore::profile::spectrogram::{LEAST_POWER, Spectrogram};
use crate::restore::silence::sounding;
use crate::simd::vectorized;
use crate::spans;
use crate::transform::{Stft, window_near};

/// A block's channels under one window. White noise has the power of its samples in every bin.
/// The spectra themselves are made again when they are needed, which is quicker than keeping them.
pub(super) struct Spectra<'a> {
    stft: Stft,
    /// With contiguous rows.
    audio: ArrayView2<'a, f32>,
    /// The mean over the channels, frames × bins.
    pub(super) power: Array2<f32>,
    pub(super) bin_hz: f32,
    rate: u32,
}

impl<'a> Spectra<'a> {
    pub(super) fn new(audio: ArrayView2<'a, f32>, rate: u32, seconds: f64) -> Self {
        let stft = Stft::hann(window_near(seconds, rate, 4, 1 << 16));
        let frames = Vec::from_iter(0..stft.framing().count(audio.ncols()));
        let power = mean_power(&stft, audio, &frames);
        Self { bin_hz: rate as f32 / stft.framing().size() as f32, stft, audio, power, rate }
    }

    /// Those frames that hold sound from end to end.
    pub(super) fn sounding(&self) -> Spectrogram {
        let frames = sounding_frames(&self.stft, self.audio, self.rate);
        Spectrogram { power: self.power.select(Axis(0), &frames), bin_hz: self.bin_hz }
    }

    /// The bin of a frequency, or the number of bins.
    pub(super) fn bin(&self, hertz: f32) -> usize {
        ((hertz / self.bin_hz).ceil() as usize).min(self.power.ncols())
    }

    /// The audio under `gains`.
    pub(super) fn filtered(&self, gains: &Array2<f32>) -> Array2<f32> {
        let mut audio = Array2::zeros(self.audio.dim());
        for_each_row(&mut audio, |channel, output| {
            self.stft.filter(row_of(self.audio, channel), output, |frame, spectrum| {
                spectrum.iter_mut().zip(row(gains, frame)).for_each(|(bin, gain)| *bin *= gain);
            });
        });
        audio
    }
}

/// The frames that neither overhang `audio` nor reach into silence, or all frames if there are none such.
pub(super) fn sounding_frames(stft: &Stft, audio: ArrayView2<'_, f32>, rate: u32) -> Vec<usize> {
    let stretches = (0..audio.nrows()).flat_map(|channel| sounding(row_of(audio, channel), rate));
    let frames: Vec<usize> =
        spans::merge(stretches, 0).into_iter().flat_map(|stretch| stft.framing().inside(stretch)).collect();
    if frames.is_empty() { (0..stft.framing().count(audio.ncols())).collect() } else { frames }
}

/// The mean power of the channels in these `frames`.
pub(super) fn mean_power(stft: &Stft, audio: ArrayView2<'_, f32>, frames: &[usize]) -> Array2<f32> {
    let mut power = Array2::zeros((frames.len(), stft.bins()));
    let scale = 4.0 / audio.nrows() as f32;
    for_each_row(&mut power, |index, power| {
        let fft = &mut *stft.fft();
        power.fill(LEAST_POWER);
        for channel in 0..audio.nrows() {
            let spectrum = stft.analyze_frame(row_of(audio, channel), frames[index], fft);
            vectorized(
                #[inline(always)]
                || power.iter_mut().zip(spectrum).for_each(|(power, bin)| *power += scale * bin.norm_sqr()),
            );
        }
    });
    power
}

/// The ratio of each bin's signal to its noise, from that of its whole power to it: the geometric mean of Ephraim and
/// Malah's decision-directed estimate from the start and from the end, so that neither onsets nor decays lag.
pub(super) fn prior_snr(posterior: &Array2<f32>, memory: f32, least: f32) -> Array2<f32> {
    let follow = |frames: &mut dyn Iterator<Item = usize>, estimates: &mut Array2<f32>| {
        let mut last = vec![0.0; posterior.ncols()];
        for frame in frames {
            let bins = row_mut(estimates, frame).iter_mut().zip(&mut last).zip(row(posterior, frame));
            vectorized(
                #[inline(always)]
                || {
                    for ((product, last), ratio) in bins {
                        let estimate = (memory * *last + (1.0 - memory) * (ratio - 1.0).max(0.0)).max(least);
                        *last = wiener(estimate).powi(2) * ratio;
                        *product *= estimate.sqrt();
                    }
                },
            );
        }
    };
    let mut estimates = Array2::ones(posterior.dim());
    follow(&mut (0..posterior.nrows()), &mut estimates);
    follow(&mut (0..posterior.nrows()).rev(), &mut estimates);
    estimates
}

#[inline(always)]
pub(super) fn wiener(snr: f32) -> f32 {
    snr / (1.0 + snr)
}
