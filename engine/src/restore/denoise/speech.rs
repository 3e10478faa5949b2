//! Noise under speech, which is heard alone in the pauses.
//!
//! A trained network finds the voice, or else `statistics` does. Either way a bin that stands far over the noise is kept.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};

use super::spectra::{Spectra, wiener};
use super::{Settings, statistics};
use crate::compute::images::blur;
use crate::restore::profile::pauses::Pauses;
use crate::restore::profile::spectrogram::WINDOW_SECONDS;
use crate::{Progress, Result};

/// A voice has little under this frequency.
pub(super) const LOWEST_HZ: f32 = 100.0;
/// A bin of the network's voice that is this many times over the noise gets back half of what was taken.
const PLAIN_SNR: f32 = 500.0;

/// How far an estimator is trusted.
struct Trust {
    /// The reduction where the noise is as loud as the speech.
    full_reduction_db: f64,
    /// The reduction under the faintest noise.
    least_reduction_db: f64,
}

const WITHOUT_NETWORK: Trust = Trust { full_reduction_db: 38.0, least_reduction_db: 12.0 };
const WITH_NETWORK: Trust = Trust { full_reduction_db: 60.0, least_reduction_db: 10.0 };
/// The reduction falls by this much for each dB that the noise is fainter.
const REDUCTION_SLOPE: f64 = 1.5;

/// `audio` with less noise. How much less follows from `usual_power`, the mean square of the whole recording, so
/// that a steady noise falls by as much in every block. `voice` is what a network has found in it.
pub(super) fn denoise(
    audio: ArrayView2<'_, f32>,
    voice: Option<Array2<f32>>,
    usual_power: f32,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let spectra = Spectra::new(audio, settings.rate, WINDOW_SECONDS);
    let (noise, examples) = learn_noise(&spectra, settings);
    // Rumble is no reason to let the network work harder on a voice that is otherwise clean.
    let rumble_bins = if voice.is_some() { (LOWEST_HZ / spectra.bin_hz).ceil() as usize } else { 0 };
    let heard: f32 = noise.iter().skip(rumble_bins).sum();
    let snr_db = 10.0 * f64::from((usual_power * noise.len() as f32 - noise.sum()) / heard).max(0.1).log10();
    let trust = if voice.is_some() { WITH_NETWORK } else { WITHOUT_NETWORK };
    let reduction_db = (trust.full_reduction_db - REDUCTION_SLOPE * snr_db).max(trust.least_reduction_db);
    let least_gain = 10f32.powf(-reduction_db.min(settings.reduction_db) as f32 / 20.0);
    match voice {
        Some(voice) => {
            drop(spectra);
            Ok(given_back(audio, voice, &noise, least_gain, settings.rate))
        }
        None => statistics::denoise(&spectra, noise, examples.view(), least_gain, settings, progress),
    }
}

/// The spectrum of the noise and frames that hold it alone, from the pauses and from any sample.
fn learn_noise(spectra: &Spectra<'_>, settings: &Settings) -> (Array1<f32>, Array2<f32>) {
    let sounding = spectra.sounding();
    let Pauses { frames, mut noise } = Pauses::find(&sounding);
    let mut examples = sounding.power.select(Axis(0), &frames);
    if let Some(sample) = &settings.sample {
        let heard = Spectra::new(sample.view(), settings.rate, WINDOW_SECONDS).sounding();
        // The noise may have changed since, but cannot be more than all that there is now.
        Zip::from(&mut noise).and(&heard.mean()).and(&sounding.mean()).for_each(|noise, &sampled, &whole| {
            *noise = noise.midpoint(sampled).max(sampled).min(noise.max(2.0 * whole));
        });
        examples.append(Axis(0), heard.power.view()).expect("both have the same bins");
    }
    (noise, examples)
}

/// The network dulls speech even where there is no noise. So what it takes is given back as far as the voice that it
/// finds stands over the `noise`.
fn given_back(
    audio: ArrayView2<'_, f32>,
    voice: Array2<f32>,
    noise: &Array1<f32>,
    least_gain: f32,
    rate: u32,
) -> Array2<f32> {
    let mut gains = blur(&(Spectra::new(voice.view(), rate, WINDOW_SECONDS).power / noise), [0.4, 0.5]);
    gains.par_mapv_inplace(|snr| least_gain + (1.0 - least_gain) * wiener(snr / PLAIN_SNR));
    let taken = &audio - &voice;
    voice + Spectra::new(taken.view(), rate, WINDOW_SECONDS).filtered(&gains)
}
