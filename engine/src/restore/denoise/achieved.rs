//! How far the noise has really fallen, measured in the result.

use ndarray::{ArrayView2, Axis};

use super::spectra::{mean_power, sounding_frames};
use crate::compute::quantile;
use crate::restore::profile::floor::Floor;
use crate::restore::profile::spectrogram::WINDOW_SECONDS;
use crate::transform::{Stft, window_near};

/// The bins of a band: 250 Hz.
const BAND: usize = 16;
/// The share of the time in which a band is at its quietest.
const QUIETEST: f64 = 0.1;

/// The share of the noise's power that is left `after`. Each band is compared at the times when it was quietest
/// `before`, and counts by the power that `floor` has in it. So noise that the sound always covers has not fallen.
pub(super) fn share_left(
    before: ArrayView2<'_, f32>,
    after: ArrayView2<'_, f32>,
    floor: &Floor,
    rate: u32,
) -> f64 {
    let stft = Stft::hann(window_near(WINDOW_SECONDS, rate, 4, 1 << 16));
    let frames = Vec::from_iter(sounding_frames(&stft, before, rate).into_iter().step_by(4));
    let before = mean_power(&stft, before, &frames);
    let after = mean_power(&stft, after, &frames);
    let band_hz = BAND as f32 * rate as f32 / stft.framing().size() as f32;
    let bands = before.axis_chunks_iter(Axis(1), BAND).zip(after.axis_chunks_iter(Axis(1), BAND));
    let mut left = 0.0;
    let mut total = 0.0;
    for (band, (before, after)) in bands.enumerate() {
        let before = before.sum_axis(Axis(1));
        let after = after.sum_axis(Axis(1));
        let limit = quantile(&mut before.to_vec(), QUIETEST);
        let is_quiet = before.mapv(|power| f32::from(power <= limit));
        let weight = f64::from(floor.at((band as f32 + 0.5) * band_hz));
        left += weight * f64::from(after.dot(&is_quiet) / before.dot(&is_quiet)).min(1.0);
        total += weight;
    }
    left / total
}
