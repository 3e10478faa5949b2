//! The spectrograms of a block, and what speech and music both do with them.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;
use realfft::num_complex::Complex32;

use crate::compute::{for_each_row, row, row_mut};
use crate::simd::vectorized;
use crate::transform::{Stft, window_near};

/// No power is less, in a block that has been scaled to a level of one.
pub(super) const LEAST_POWER: f32 = 1e-14;

/// A block's channels under one window. White noise has the power of its samples in every bin.
pub(super) struct Spectra {
    pub(super) stft: Stft,
    channels: Vec<Array2<Complex32>>,
    /// The mean over the channels, frames × bins.
    pub(super) power: Array2<f32>,
    pub(super) bin_hz: f32,
    length: usize,
}

impl Spectra {
    pub(super) fn new(audio: ArrayView2<'_, f32>, rate: u32, seconds: f64) -> Self {
        let stft = Stft::hann(window_near(seconds, rate, 4, 1 << 16));
        let channels: Vec<_> =
            audio.axis_iter(Axis(0)).into_par_iter().map(|row| stft.analyze(&row.to_vec())).collect();
        let (mut power, scale) =
            (Array2::from_elem(channels[0].dim(), LEAST_POWER), 4.0 / channels.len() as f32);
        for_each_row(&mut power, |frame, power| {
            for channel in &channels {
                power
                    .iter_mut()
                    .zip(row(channel, frame))
                    .for_each(|(power, bin)| *power += scale * bin.norm_sqr());
            }
        });
        Self {
            bin_hz: rate as f32 / stft.framing().size() as f32,
            stft,
            channels,
            power,
            length: audio.ncols(),
        }
    }

    /// The frames that hold sound from end to end: none that overhangs, and none in digital silence. Never empty.
    pub(super) fn sounding(&self) -> Vec<usize> {
        let frames = self.power.nrows();
        let is_silent: Vec<bool> = self
            .power
            .rows()
            .into_iter()
            .map(|row| row.iter().all(|&power| power < 2.0 * LEAST_POWER))
            .collect();
        let whole: Vec<_> = (3..frames.saturating_sub(4))
            .filter(|&frame| !is_silent[frame - 3..=frame + 3].contains(&true))
            .collect();
        if whole.is_empty() { (0..frames).collect() } else { whole }
    }

    pub(super) fn mean_of(&self, frames: &[usize]) -> Array1<f32> {
        frames.iter().fold(Array1::zeros(self.power.ncols()), |sum, &frame| sum + self.power.row(frame))
            / frames.len() as f32
    }

    /// The power of one channel in every second one of `frames`, which overlap by half.
    pub(super) fn channel_powers(&self, frames: &[usize]) -> impl Iterator<Item = Array2<f32>> {
        let frames: Vec<_> = frames.iter().copied().step_by(2).collect();
        self.channels.iter().map(move |channel| {
            channel
                .select(Axis(0), &frames)
                .map(|bin| 4.0 * bin.norm_sqr() + LEAST_POWER)
                .as_standard_layout()
                .into_owned()
        })
    }

    /// The bin of a frequency, or the number of bins.
    pub(super) fn bin(&self, hertz: f32) -> usize {
        ((hertz / self.bin_hz).ceil() as usize).min(self.power.ncols())
    }

    /// The audio under `gains`.
    pub(super) fn filtered(&self, gains: &Array2<f32>) -> Array2<f32> {
        let mut audio = Array2::zeros((self.channels.len(), self.length));
        for (index, channel) in self.channels.iter().enumerate() {
            self.stft.render(row_mut(&mut audio, index), &|frame, fft| {
                let bins = row(channel, frame).iter().zip(row(gains, frame));
                fft.spectrum.iter_mut().zip(bins).for_each(|(target, (bin, gain))| *target = bin * gain);
            });
        }
        audio
    }
}

/// The ratio of each bin's signal to its noise, from that of its whole power to it: the geometric mean of Ephraim and
/// Malah's decision-directed estimate from the start and from the end, so that neither onsets nor decays lag.
pub(super) fn prior_snr(posterior: &Array2<f32>, memory: f32, least: f32) -> Array2<f32> {
    let follow = |ratios: ArrayView2<'_, f32>| {
        let (mut estimates, mut last) = (Array2::zeros(ratios.dim()), vec![0.0; ratios.ncols()]);
        for (frame, ratios) in ratios.rows().into_iter().enumerate() {
            let (ratios, estimates) =
                (ratios.to_slice().expect("rows are contiguous"), row_mut(&mut estimates, frame));
            vectorized(
                #[inline(always)]
                || {
                    for ((estimate, last), ratio) in estimates.iter_mut().zip(&mut last).zip(ratios) {
                        *estimate = (memory * *last + (1.0 - memory) * (ratio - 1.0).max(0.0)).max(least);
                        *last = wiener(*estimate).powi(2) * ratio;
                    }
                },
            );
        }
        estimates
    };
    let (mut forward, backward) =
        rayon::join(|| follow(posterior.view()), || follow(posterior.slice(s![..;-1, ..])));
    Zip::from(&mut forward)
        .and(backward.slice(s![..;-1, ..]))
        .par_for_each(|forward, backward| *forward = forward.sqrt() * backward.sqrt());
    forward
}

#[inline(always)]
pub(super) fn wiener(snr: f32) -> f32 {
    snr / (1.0 + snr)
}
