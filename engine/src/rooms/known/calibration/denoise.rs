//! Taking the measurement's noise out of responses. A room decays, so a tail that stays level is noise.

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, Zip, aview1, s};

use crate::compute::smooth;
use crate::signal::energy;
use crate::transform::{Stft, window_near};
use crate::{Progress, Result};

const WINDOW_SECONDS: f64 = 0.016;
/// The tail is the last of this many parts, and must have this many frames.
const PARTS: usize = 8;
const LEAST_FRAMES: usize = 4;
/// Noise below the first share does no harm. Above the second, the filter is no decaying response.
const SHARES: std::ops::Range<f64> = 1e-5..0.2;

pub(super) struct Denoised {
    pub(super) filters: Array3<f32>,
    /// The share of their energy that was noise.
    pub(super) noise_share: f64,
}

/// Wiener-filters each of `filters` against its tail. `None` if they have no noise to speak of.
pub(super) fn denoise(
    filters: ArrayView3<'_, f32>,
    rate: u32,
    progress: Progress<'_>,
) -> Result<Option<Denoised>> {
    let stft = Stft::hann(window_near(WINDOW_SECONDS, rate, 4, 1 << 12));
    let (mut denoised, mut noise_share) = (filters.to_owned(), 0.0);
    let count = (filters.dim().0 * filters.dim().1) as f64;
    for mut filter in denoised.lanes_mut(Axis(2)) {
        progress.check()?;
        let (length, size) =
            (filter.iter().rposition(|&tap| tap != 0.0).unwrap_or(0) + 1, energy(filter.view()).sqrt());
        let taps: Vec<_> =
            filter.iter().take(length).map(|&tap| (f64::from(tap) / (size + 1e-100)) as f32).collect();
        let mut spectrogram = stft.analyze(&taps);
        let powers = spectrogram.mapv(|bin| bin.norm_sqr());
        let (Some(noise), total) = (floor(&powers), f64::from(powers.sum())) else { continue };
        let share = f64::from(noise.sum()) * powers.nrows() as f64 / total;
        if !SHARES.contains(&share) {
            continue;
        }
        let steady = (0..6).fold(powers, |powers, _| smooth(powers.view(), [1.0, 1.0]));
        Zip::from(&mut spectrogram).and(&steady).and_broadcast(&noise).for_each(|bin, power, noise| {
            *bin *= (1.0 - noise / (power + 1e-30)).max(0.0);
        });
        noise_share += share / count;
        filter
            .slice_mut(s![..length])
            .assign(&(&aview1(&stft.synthesize(&spectrogram, length)) * size as f32));
    }
    Ok((noise_share > 0.0).then_some(Denoised { filters: denoised, noise_share }))
}

/// The power at which each band of a response (frames × bands) levels off; less, or zero, where it still falls.
fn floor(powers: &Array2<f32>) -> Option<Array1<f32>> {
    // The last frames overhang the end, which may also have been faded.
    let end = powers.nrows().checked_sub(4 + powers.nrows() / 50)?;
    let part = Some(end / PARTS).filter(|&part| part >= LEAST_FRAMES)?;
    let [last, earlier] = [end, end - 2 * part].map(|end| {
        let mean = powers.slice(s![end - part..end, ..]).sum_axis(Axis(0)).insert_axis(Axis(0)) / part as f32;
        (0..12).fold(mean, |mean, _| smooth(mean.view(), [0.0, 1.0])).remove_axis(Axis(0))
    });
    // Were the room to fall by only 6 dB between the two parts, this much of the last would be the room's.
    Some(
        Zip::from(&last)
            .and(&earlier)
            .map_collect(|last, earlier| (last - (earlier - last).max(0.0) / 3.0).max(0.0)),
    )
}
