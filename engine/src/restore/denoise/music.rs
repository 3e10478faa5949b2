//! Noise under music. Held notes must not pass for it, so it is taken to be smooth.

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::Settings;
use super::spectra::{Spectra, prior_snr, wiener};
use crate::compute::images::{blur, quantiles};
use crate::compute::{quantile, smooth};
use crate::{Progress, Quality, Result};

/// The window of the floor and of the final filter.
pub(super) const WINDOW_SECONDS: f64 = 0.093;
/// What the quantiles 0.2 and 0.5 of the mean of three frames of noise are, as shares of its power.
const LOW: (f64, f32) = (0.2, 0.52);
const MIDDLE: (f64, f32) = (0.5, 0.89);
/// The floor is found in bands of a third of an octave from this bin up, each of at least this many bins.
const FIRST_BIN: f32 = 8.0;
const LEAST_BINS: usize = 24;
/// Towards low frequencies, where music is dense, the floor may rise by no more than this power of the frequency.
const STEEPEST: f32 = 1.2;
/// A band is empty if the one under it has this many times its floor, and then limits no other.
const CLIFF: f32 = 30.0;
const MEMORY: f32 = 0.9;
/// The pilot has lost some of the signal, which this gives back.
const PILOT_GAIN: f32 = 1.5;
const MOST_REDUCTION_DB: f64 = 20.0;

/// The windows whose estimates make the pilot.
fn pilot_seconds(quality: Quality) -> &'static [f64] {
    match quality {
        Quality::Fast => &[WINDOW_SECONDS],
        Quality::Balanced => &[0.023, 0.186],
        Quality::Best => &[0.012, 0.046, 0.186, 0.372],
    }
}

/// The smooth floor under the spectra, in each bin.
pub(super) fn floor(spectra: &Spectra<'_>) -> Array1<f32> {
    let floors: Vec<_> =
        spectra.channel_powers(&spectra.sounding()).map(|power| channel_floor(&power)).collect();
    floors.iter().fold(Array1::zeros(floors[0].len()), |sum, floor| sum + floor) / floors.len() as f32
}

fn channel_floor(power: &Array2<f32>) -> Array1<f32> {
    let (smoothed, bins) = (smooth(power.view(), [1.0, 0.0]), power.ncols());
    let [low, middle] = [LOW, MIDDLE].map(|(share, expected)| quantiles(smoothed.view(), share) / expected);
    let edges = (0..)
        .map(|band| (FIRST_BIN * (band as f32 / 3.0).exp2()) as usize)
        .take_while(|&edge| edge + edge / 8 < bins);
    let edges: Vec<_> = edges.chain([bins]).collect();
    let of_band = |&[start, end]: &[usize; 2]| {
        let centre = start.midpoint(end);
        let band = start.min(centre.saturating_sub(LEAST_BINS / 2)).max(1)
            ..end.max(centre + LEAST_BINS / 2).min(bins);
        let lows = &mut low.slice(s![band.clone()]).to_vec();
        let (level, half) = (quantile(lows, 0.3) / 0.93, quantile(lows, 0.5));
        // What swings more than noise does is the quietest of the music, and the noise lies under it.
        let swing = quantile(
            &mut band.filter(|&bin| low[bin] <= half).map(|bin| middle[bin] / low[bin]).collect::<Vec<_>>(),
            0.5,
        );
        (centre as f32, level / (swing / 1.06).max(1.0).powi(2))
    };
    let mut knots: Vec<_> = edges.array_windows().map(of_band).collect();
    let is_occupied = |&band: &usize| knots[band - 1].1 < CLIFF * knots[band].1;
    let occupied = (knots.len() * 2 / 3..knots.len())
        .filter(|&band| band > 0)
        .find(|band| !is_occupied(band))
        .map_or(knots.len(), |empty| empty - 1);
    for band in (1..occupied).rev() {
        knots[band - 1].1 =
            knots[band - 1].1.min(knots[band].1 * (knots[band].0 / knots[band - 1].0).powf(STEEPEST));
    }
    Array1::from_shape_fn(bins, |bin| {
        let next = knots.partition_point(|knot| knot.0 <= bin as f32);
        match (knots.get(next.wrapping_sub(1)), knots.get(next)) {
            (Some(left), Some(right)) => {
                left.1 * (right.1 / left.1).powf((bin as f32 / left.0).ln() / (right.0 / left.0).ln())
            }
            (left, right) => left.or(right).map_or(low[bin], |knot| knot.1),
        }
    })
}

/// `audio` with less noise, and the most that was taken off in dB.
pub(super) fn denoise(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<(Array2<f32>, f64)> {
    let spectra = Spectra::new(audio, settings.rate, WINDOW_SECONDS);
    let mut noise = floor(&spectra);
    if let Some(sample) = &settings.sample {
        let heard = Spectra::new(sample.view(), settings.rate, WINDOW_SECONDS);
        let smoothed =
            |spectrum: Array1<f32>| blur(&spectrum.insert_axis(Axis(0)), [0.0, 3.0]).remove_axis(Axis(0));
        // The noise may have changed since, but cannot be much more than the quietest that there is now.
        let quietest = smoothed(quantiles(spectra.power.select(Axis(0), &spectra.sounding()).view(), 0.3));
        let sampled = smoothed(heard.mean_of(&heard.sounding()));
        ndarray::Zip::from(&mut noise).and(&sampled).and(&quietest).for_each(|noise, &sampled, &quietest| {
            *noise = sampled.min(5.0 * quietest).max(0.5 * *noise);
        });
    }
    let windows = pilot_seconds(settings.quality);
    let mut pilot = Array2::zeros(audio.dim());
    for (index, &seconds) in windows.iter().enumerate() {
        progress.report(index as f64 / (windows.len() + 1) as f64)?;
        let other = Spectra::new(audio, settings.rate, seconds);
        let at = |bin: usize| {
            noise[((bin as f32 * other.bin_hz / spectra.bin_hz).round() as usize).min(noise.len() - 1)]
        };
        let mut gains =
            prior_snr(&(&other.power / &Array1::from_shape_fn(other.power.ncols(), at)), MEMORY, 1e-3);
        gains.par_mapv_inplace(|snr| wiener(snr) / windows.len() as f32);
        pilot += &other.filtered(&gains);
    }
    let reduction_db = settings.reduction_db.min(MOST_REDUCTION_DB);
    let least = 10f32.powf(-reduction_db as f32 / 20.0);
    let mut gains =
        blur(&(Spectra::new(pilot.view(), settings.rate, WINDOW_SECONDS).power / &noise), [0.8, 0.4]);
    gains.par_mapv_inplace(|snr| wiener(PILOT_GAIN * snr).max(least));
    Ok((spectra.filtered(&gains), reduction_db))
}
