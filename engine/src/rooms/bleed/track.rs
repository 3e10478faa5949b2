//! One channel of a block, as it is being cleaned. Spectrograms here are bands × frames.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};
use rustfft::num_complex::Complex32;

use super::quantile;
use crate::compute::{for_each_row, row, smooth};
use crate::transform::Stft;

/// What is left of a power one frame later, in a room that rings for about a second.
const DECAY: f32 = 0.67;
/// Far below any noise, in units where the loudest track has a power of one.
const LEAST_POWER: f32 = 1e-12;
/// How much of the bleed that is thought to be left is masked.
const OVER_SUBTRACTION: f32 = 3.0;
/// A frame that cancelling would raise by this factor was muted or gated, and never held the bleed.
const MOST_RISE: f32 = 1.5;

pub(super) struct Channel {
    pub(super) heard: Array2<Complex32>,
    pub(super) cleaned: Array2<Complex32>,
    /// The power of the bleed that is thought to be left in `cleaned`.
    pub(super) leftover: Array2<f32>,
    /// The power of each band in the pauses.
    pub(super) noise: Array1<f32>,
    /// The power of each frame as heard.
    pub(super) frame_powers: Vec<f32>,
}

impl Channel {
    pub(super) fn new(samples: &[f32], stft: &Stft) -> Self {
        let heard = stft.analyze(samples).reversed_axes().as_standard_layout().into_owned();
        let frame_powers = frame_powers(heard.view());
        let steady = smooth(power(heard.view()).view(), [1.0, 1.0]);
        let noise = steady.map_axis(Axis(1), |band| {
            let live = band.iter().zip(&frame_powers).filter(|&(_, &frame)| frame > 0.0);
            quantile(&mut live.map(|(&power, _)| power).collect::<Vec<_>>(), 0.1).unwrap_or(0.0) + LEAST_POWER
        });
        Self { cleaned: heard.clone(), leftover: Array2::zeros(heard.dim()), heard, noise, frame_powers }
    }

    /// The track's own talker: what stands above its noise and the bleed that is left.
    pub(super) fn voice(&self) -> Array2<Complex32> {
        let mut voice = self.cleaned.clone();
        Zip::from(&mut voice)
            .and(&power(self.cleaned.view()))
            .and(&self.leftover)
            .and_broadcast(self.noise.view().insert_axis(Axis(1)))
            .par_for_each(|value, power, leftover, noise| {
                *value /= 1.0 + (2.0 * (leftover + 2.0 * noise) / (power + LEAST_POWER)).powi(2);
            });
        voice
    }

    /// One over the power that no filter has explained so far, and zero where the track is muted.
    pub(super) fn weights(&self) -> Array2<f32> {
        let mut weights = power(self.cleaned.view());
        let (by_frame, by_band) = (weights.sum_axis(Axis(0)), weights.sum_axis(Axis(1)));
        // A bin that is quiet by chance, amid speech, deserves little trust.
        let caution = 0.01 / (by_band.sum() + LEAST_POWER);
        for_each_row(&mut weights, |band, row| {
            for ((weight, frame), &heard) in row.iter_mut().zip(&by_frame).zip(&self.frame_powers) {
                *weight =
                    f32::from(heard > 0.0) / (*weight + self.noise[band] + caution * by_band[band] * frame);
            }
        });
        weights
    }

    /// Masks the bleed that is left, though never below the noise, and undoes whatever made a frame louder.
    pub(super) fn finish(&mut self) {
        let power = power(self.cleaned.view());
        Zip::from(&mut self.cleaned)
            .and(&power)
            .and(&self.leftover)
            .and_broadcast(self.noise.view().insert_axis(Axis(1)))
            .par_for_each(|value, power, leftover, noise| {
                let power = power + LEAST_POWER;
                *value *=
                    (power / (power + OVER_SUBTRACTION * leftover)).max((noise / power).sqrt()).min(1.0);
            });
        for (frame, after) in frame_powers(self.cleaned.view()).into_iter().enumerate() {
            if after > MOST_RISE * self.frame_powers[frame] {
                self.cleaned.column_mut(frame).assign(&self.heard.column(frame));
            }
        }
    }

    /// What was taken out of `samples`, which this channel was made from. Digital silence stays silent.
    pub(super) fn removed(&self, samples: &[f32], stft: &Stft) -> Vec<f32> {
        let mut removed = stft.synthesize(&(&self.heard - &self.cleaned).reversed_axes(), samples.len());
        let mut start = 0;
        for run in samples.chunk_by(|&a, &b| (a == 0.0) == (b == 0.0)) {
            if run[0] == 0.0 && run.len() > stft.framing().hop() {
                removed[start..start + run.len()].fill(0.0);
            }
            start += run.len();
        }
        removed
    }
}

/// Each bin's power, averaged with the bands beside it.
pub(super) fn power(spectrogram: ArrayView2<'_, Complex32>) -> Array2<f32> {
    smooth(spectrogram.mapv(|value| value.norm_sqr()).view(), [1.0, 0.0])
}

pub(super) fn frame_powers(spectrogram: ArrayView2<'_, Complex32>) -> Vec<f32> {
    spectrogram.fold_axis(Axis(0), 0.0, |sum, value| sum + value.norm_sqr()).to_vec()
}

/// The power that a room could make of `spectrogram`: a little early or late, and ringing on.
pub(super) fn ringing(spectrogram: ArrayView2<'_, Complex32>) -> Array2<f32> {
    let power = power(spectrogram);
    let mut ringing = Array2::zeros(power.dim());
    for_each_row(&mut ringing, |band, ringing| {
        let (power, mut level) = (row(&power, band), 0.0);
        for (frame, ringing) in ringing.iter_mut().enumerate() {
            let near = &power[frame.saturating_sub(2)..power.len().min(frame + 3)];
            level = DECAY * level + (1.0 - DECAY) * near.iter().fold(LEAST_POWER, |a, &b| a.max(b));
            *ringing = level;
        }
    });
    ringing
}
