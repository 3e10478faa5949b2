//! Noise under music, or any other sound: a Wiener filter on the profile's smooth floor.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::Settings;
use super::spectra::{Spectra, prior_snr, wiener};
use crate::compute::images::{blur, quantiles};
use crate::restore::profile::floor::Floor;
use crate::{Progress, Quality, Result};

/// The window of the final filter.
const WINDOW_SECONDS: f64 = 0.093;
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

/// `audio` with less of the noise whose spectrum is `floor`, unless a sample says otherwise.
pub(super) fn denoise(
    audio: ArrayView2<'_, f32>,
    floor: &Floor,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let spectra = Spectra::new(audio, settings.rate, WINDOW_SECONDS);
    let mut noise = floor.spectrum(spectra.power.ncols(), spectra.bin_hz);
    if let Some(sample) = &settings.sample {
        let heard = Spectra::new(sample.view(), settings.rate, WINDOW_SECONDS);
        let smoothed =
            |spectrum: Array1<f32>| blur(&spectrum.insert_axis(Axis(0)), [0.0, 3.0]).remove_axis(Axis(0));
        // The noise may have changed since, but cannot be much more than the quietest that there is now.
        let quietest = smoothed(quantiles(spectra.sounding().power.view(), 0.3));
        let sampled = smoothed(heard.sounding().mean());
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
    Ok(spectra.filtered(&gains))
}
