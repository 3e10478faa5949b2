//! What the profile sees of one channel of a block.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, s};

use crate::compute::{for_each_row, mean};
use crate::restore::silence::sounding;
use crate::signal::level;
use crate::simd::vectorized;
use crate::transform::{Stft, window_near};

/// Long enough to resolve the harmonics of a voice, and short enough for the pauses between words.
pub(in crate::restore) const WINDOW_SECONDS: f64 = 0.064;
/// No power is less, in a signal that has been scaled to a level of one.
pub(in crate::restore) const LEAST_POWER: f32 = 1e-14;
/// Fewer frames, about 0.4 s of them, cannot be told into sound and noise.
const FEWEST_FRAMES: usize = 12;

/// Powers, frames × bins, with no frame in digital silence. White noise has the power of its samples in every bin.
pub(in crate::restore) struct Spectrogram {
    pub(in crate::restore) power: Array2<f32>,
    pub(in crate::restore) bin_hz: f32,
}

/// How much of a signal is not digital silence, and how loud that is.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::restore) struct Sound {
    pub(in crate::restore) samples: usize,
    /// The mean square.
    pub(in crate::restore) power: f64,
}

impl Spectrogram {
    /// Frames that overlap by half, scaled to a mean power of one. `None` for too little sound.
    pub(super) fn of(signal: &[f32], rate: u32) -> Option<(Self, Sound)> {
        let level = level(aview1(signal))?;
        let stft = Stft::hann(window_near(WINDOW_SECONDS, rate, 4, 1 << 16));
        let stretches = sounding(signal, rate);
        let frames_of = |stretch: &Range<usize>| {
            let part = &signal[stretch.clone()];
            stft.framing().inside(0..part.len()).step_by(2).map(move |frame| (part, frame))
        };
        let frames: Vec<_> = stretches.iter().flat_map(frames_of).collect();
        if frames.len() < FEWEST_FRAMES {
            return None;
        }
        let mut power = Array2::zeros((frames.len(), stft.bins()));
        let scale = 2.0 / level;
        for_each_row(&mut power, |index, power| {
            let (part, frame) = frames[index];
            let fft = &mut *stft.fft();
            let spectrum = stft.analyze_frame(part, frame, fft);
            vectorized(
                #[inline(always)]
                || power.iter_mut().zip(spectrum).for_each(|(power, bin)| *power = (*bin * scale).norm_sqr()),
            );
            // An offset is neither sound nor noise.
            power[..2].fill(0.0);
        });
        let usual = mean(power.view()).max(LEAST_POWER);
        power.mapv_inplace(|power| power * usual.recip() + LEAST_POWER);
        let sound = Sound {
            samples: stretches.iter().map(|stretch| stretch.len()).sum(),
            power: f64::from(usual) * f64::from(level).powi(2),
        };
        Some((Self { power, bin_hz: rate as f32 / stft.framing().size() as f32 }, sound))
    }

    /// The bins of these frequencies: at least one, which at a low rate may be the last that there is.
    pub(super) fn bins(&self, hertz: Range<f32>) -> Range<usize> {
        let bin = |hertz: f32| ((hertz / self.bin_hz).ceil() as usize).min(self.power.ncols());
        let first = bin(hertz.start).min(self.power.ncols() - 1);
        first..bin(hertz.end).max(first + 1)
    }

    /// The powers at these frequencies.
    pub(super) fn band(&self, hertz: Range<f32>) -> ArrayView2<'_, f32> {
        self.power.slice(s![.., self.bins(hertz)])
    }

    /// The power of each frame at these frequencies, where all of them together have a mean of one.
    pub(super) fn envelope(&self, hertz: Range<f32>) -> Array1<f32> {
        self.band(hertz).sum_axis(Axis(1)) / self.power.ncols() as f32
    }

    /// The mean spectrum.
    pub(in crate::restore) fn mean(&self) -> Array1<f32> {
        self.power.sum_axis(Axis(0)) / self.power.nrows() as f32
    }

    /// The mean spectrum of these `frames`.
    pub(super) fn mean_of(&self, frames: &[usize]) -> Array1<f32> {
        frames.iter().fold(Array1::zeros(self.power.ncols()), |sum, &frame| sum + self.power.row(frame))
            / frames.len() as f32
    }
}
