//! Noise under speech, which is heard alone in the pauses.
//!
//! Without a network, the gain is that of the log-spectral amplitude estimator, lowered where a broad band holds
//! little speech. With one, the network finds the voice. Either way a bin that stands far over the noise is kept.

use ndarray::{Array1, Array2, ArrayView2, Zip};

use super::spectra::{Spectra, prior_snr, wiener};
use super::{Network, Settings};
use crate::compute::images::{blur, lasting};
use crate::compute::{for_each_row, row, smooth};
use crate::restore::profile::pauses::Pauses;
use crate::restore::profile::spectrogram::WINDOW_SECONDS;
use crate::simd::vectorized;
use crate::{Progress, Result};

/// A voice has little under this frequency.
const LOWEST_HZ: f32 = 100.0;
/// What lasts for this many frames on each side, two thirds of a second in all, is a tone or a swell of the noise.
const TONE_REACH: usize = 20;
/// Its power is about this many times its least.
const TONE_BIAS: f32 = 2.0;
/// But one that stands this many times over the noise is a note.
const TONE_RANGE: f32 = 10.0;
/// The factor on the product of the two gains.
const MAKE_UP: f32 = 1.35;

/// How far an estimator is trusted.
struct Trust {
    /// The reduction where the noise is as loud as the speech.
    full_reduction_db: f64,
    /// The reduction under the faintest noise.
    least_reduction_db: f64,
    /// A bin this many times over the noise keeps at least half of itself.
    plain_snr: f32,
}

const WITHOUT_NETWORK: Trust = Trust { full_reduction_db: 38.0, least_reduction_db: 15.0, plain_snr: 30.0 };
const WITH_NETWORK: Trust = Trust { full_reduction_db: 60.0, least_reduction_db: 10.0, plain_snr: 500.0 };
/// The reduction falls by this much for each dB that the noise is fainter.
const REDUCTION_SLOPE: f64 = 1.5;

/// `audio` with less noise. How much less follows from `usual_power`, the mean square of the whole recording, so
/// that a steady noise falls by as much in every block.
pub(super) fn denoise(
    audio: ArrayView2<'_, f32>,
    usual_power: f32,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let spectra = Spectra::new(audio, settings.rate, WINDOW_SECONDS);
    let noise = learn_noise(&spectra, settings);
    // Rumble is no reason to let the network work harder on a voice that is otherwise clean.
    let rumble_bins =
        if settings.network.is_some() { (LOWEST_HZ / spectra.bin_hz).ceil() as usize } else { 0 };
    let heard: f32 = noise.iter().skip(rumble_bins).sum();
    let snr_db = 10.0 * f64::from((usual_power * noise.len() as f32 - noise.sum()) / heard).max(0.1).log10();
    let trust = if settings.network.is_some() { WITH_NETWORK } else { WITHOUT_NETWORK };
    let reduction_db = (trust.full_reduction_db - REDUCTION_SLOPE * snr_db).max(trust.least_reduction_db);
    let least_gain = 10f32.powf(-reduction_db.min(settings.reduction_db) as f32 / 20.0);
    match &settings.network {
        Some(network) => {
            drop(spectra);
            by_network(network, audio, &noise, least_gain, settings, progress)
        }
        None => Ok(by_statistics(&spectra, noise, least_gain)),
    }
}

/// The spectrum of the noise, from the pauses and from any sample.
fn learn_noise(spectra: &Spectra<'_>, settings: &Settings) -> Array1<f32> {
    let sounding = spectra.sounding();
    let mut noise = Pauses::find(&sounding).noise;
    if let Some(sample) = &settings.sample {
        let heard = Spectra::new(sample.view(), settings.rate, WINDOW_SECONDS).sounding();
        // The noise may have changed since, but cannot be more than all that there is now.
        Zip::from(&mut noise).and(&heard.mean()).and(&sounding.mean()).for_each(|noise, &sampled, &whole| {
            *noise = noise.midpoint(sampled).max(sampled).min(noise.max(2.0 * whole));
        });
    }
    noise
}

/// The network dulls speech even where there is no noise. So what it takes is given back as far as the voice that it
/// finds stands over the `noise`.
fn by_network(
    network: &Network,
    audio: ArrayView2<'_, f32>,
    noise: &Array1<f32>,
    least_gain: f32,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let voice = network.voice(audio, settings.rate, settings.quality, progress.part(0.0, 0.9))?;
    let mut gains =
        blur(&(Spectra::new(voice.view(), settings.rate, WINDOW_SECONDS).power / noise), [0.4, 0.5]);
    gains.par_mapv_inplace(|snr| least_gain + (1.0 - least_gain) * wiener(snr / WITH_NETWORK.plain_snr));
    let taken = &audio - &voice;
    Ok(voice + Spectra::new(taken.view(), settings.rate, WINDOW_SECONDS).filtered(&gains))
}

fn by_statistics(spectra: &Spectra<'_>, mut steady: Array1<f32>, least_gain: f32) -> Array2<f32> {
    for (bin, noise) in steady.indexed_iter_mut() {
        *noise *= 1.0 + (LOWEST_HZ / (bin as f32 * spectra.bin_hz + 10.0)).powi(4);
    }
    let mut noise = smooth(lasting(&smooth(spectra.power.view(), [1.0, 0.0]), TONE_REACH).view(), [1.0, 0.0]);
    Zip::from(&mut noise)
        .and_broadcast(&steady)
        .par_for_each(|noise, steady| *noise = (TONE_BIAS * *noise).clamp(*steady, TONE_RANGE * steady));
    let posterior = &spectra.power / noise;
    let mut gains = prior_snr(&posterior, 0.85, 0.01);
    let speech = Zip::from(&gains).and(&posterior).par_map_collect(|&prior, snr| wiener(prior).powi(2) * snr);
    let fine = blur(&speech, [0.4, 0.5]);
    let broad = blur(&speech.mapv_into(|snr| wiener(0.5 * snr)), [1.0, 10.0]);
    for_each_row(&mut gains, |frame, gains| {
        let given = row(&posterior, frame).iter().zip(row(&fine, frame)).zip(row(&broad, frame));
        vectorized(
            #[inline(always)]
            || {
                for (gain, ((&posterior, &fine), &broad)) in gains.iter_mut().zip(given) {
                    let estimate = MAKE_UP * log_spectral(*gain, posterior) * (broad + 1e-4).sqrt();
                    let plain = wiener(fine / WITHOUT_NETWORK.plain_snr);
                    *gain = least_gain + (1.0 - least_gain) * estimate.max(plain).min(1.0);
                }
            },
        );
    });
    spectra.filtered(&gains)
}

/// Ephraim and Malah's gain for the least error in the logarithm of the amplitude, `G · exp(E₁(G γ) / 2)`, up to one.
#[inline(always)]
fn log_spectral(prior: f32, posterior: f32) -> f32 {
    let product = (wiener(prior) * posterior).clamp(1e-6, 1e6);
    // exp(E₁(v)) is e^−γ / v for small v, and 1 for large.
    (wiener(prior) * (1.0 + 0.5615 / product / (1.0 + 0.8 * product + 0.5 * product * product)).sqrt())
        .min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_spectral_gain_follows_the_exponential_integral() {
        for (prior, posterior) in [(0.01, 0.5), (0.1, 1.0), (0.3, 3.0), (1.0, 2.0), (2.0, 4.0), (10.0, 20.0)]
        {
            let gain = f64::from(wiener(prior));
            let at = |step: i32| {
                (-gain * f64::from(posterior) * ((f64::from(step) + 0.5) / 1e3).exp()).exp() / 1e3
            };
            let exact = gain * (0.5 * (0..20_000).map(at).sum::<f64>()).exp();
            assert!(
                (f64::from(log_spectral(prior, posterior)) / exact - 1.0).abs() < 0.03,
                "{prior}, {posterior}"
            );
        }
    }
}
