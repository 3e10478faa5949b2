//! The gain for speech without a trained network.
//!
//! The gain is a weighted geometric mean of four whose errors differ: a Wiener filter from a pilot estimate, the
//! log-spectral amplitude estimator, the share of speech in a broad band, and the mask of an NMF whose spectra of the
//! noise are learnt from the pauses.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};

use super::Settings;
use super::spectra::{Spectra, prior_snr, wiener};
use super::speech::LOWEST_HZ;
use crate::compute::images::{Blur, blur, lasting};
use crate::compute::{exp2, for_each_row, log2, mean, row, smooth};
use crate::factor::{Factors, Nmf};
use crate::restore::profile::spectrogram::WINDOW_SECONDS;
use crate::simd::vectorized;
use crate::{Progress, Quality, Random, Result};

/// What lasts for this many frames on each side, half a second in all, is a tone of the noise.
const TONE_REACH: usize = 15;
/// But one that stands this many times over the noise is a note.
const TONE_RANGE: f32 = 10.0;
/// The exponents of the four gains, and the factor on their product.
const WEIGHTS: [f32; 4] = [0.2, 0.4, 0.4, 0.4];
const MAKE_UP: f32 = 1.35;
/// A bin this many times over the noise keeps at least half of itself, whatever else says.
const PLAIN_SNR: f32 = 30.0;
/// The NMF's components of noise and of speech, its iterations, and where it ends.
const COMPONENTS: [usize; 2] = [6, 24];
const ITERATIONS: usize = 25;
const MODELLED_HZ: f32 = 8000.0;
/// Frames overlap, so the NMF learns its spectra as well from one in so many. The activations of the others start from
/// the nearest of those, and need only a few iterations.
const FRAME_STEP: usize = 3;
const LAST_ITERATIONS: usize = 4;

/// The audio of `spectra` with less noise, of which `steady` is the spectrum and `examples` are frames. No gain is
/// under `least`.
pub(super) fn denoise(
    spectra: &Spectra<'_>,
    mut steady: Array1<f32>,
    examples: ArrayView2<'_, f32>,
    least: f32,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let power = &spectra.power;
    steady
        .indexed_iter_mut()
        .for_each(|(bin, noise)| *noise *= 1.0 + (LOWEST_HZ / (bin as f32 * spectra.bin_hz + 10.0)).powi(4));
    let mut noise = smooth(lasting(&smooth(power.view(), [1.0, 0.0]), TONE_REACH).view(), [1.0, 0.0]);
    Zip::from(&mut noise)
        .and_broadcast(&steady)
        .par_for_each(|noise, steady| *noise = (1.3 * *noise).clamp(*steady, TONE_RANGE * steady));
    let posterior = power / &noise;
    let mut gains = prior_snr(&posterior, 0.96, 1e-3);
    gains.par_mapv_inplace(wiener);
    let pilot = Spectra::new(spectra.filtered(&gains).view(), settings.rate, WINDOW_SECONDS).power / &noise;
    // These arrays are large, and memory that is used again need not be faulted in.
    drop((noise, gains));
    progress.report(0.3)?;

    let modelled = s![.., ..spectra.bin(MODELLED_HZ)];
    let runs = [0, 1, 3][settings.quality as usize];
    let mask = (settings.quality != Quality::Fast)
        .then(|| {
            nmf_mask(
                power.slice(modelled),
                examples.slice(modelled),
                runs,
                settings.seed,
                progress.part(0.4, 0.8),
            )
        })
        .transpose()?;
    let shares = pilot.mapv(|snr| wiener(0.5 * snr));
    let fine_blur = Blur::new([0.4, 0.5]);
    let broad_blur = Blur::new([1.0, 10.0]);
    let mut gains = prior_snr(&posterior, 0.9, 0.01);
    for_each_row(&mut gains, |frame, gains| {
        let fine = fine_blur.frame(&pilot, frame);
        let broad = broad_blur.frame(&shares, frame);
        let mask = mask.as_ref().map_or(&[][..], |mask| row(mask, frame));
        vectorized(
            #[inline(always)]
            || {
                for (gain, &posterior) in gains.iter_mut().zip(row(&posterior, frame)) {
                    *gain = log_spectral(*gain, posterior);
                }
                // Where there is no mask, the amplitude's gain stands in for it.
                let masks = [mask, &gains[mask.len()..]].concat();
                let log = |part: f32, index: usize| WEIGHTS[index] * log2(part + 1e-4);
                for (((gain, &fine), &broad), mask) in gains.iter_mut().zip(&fine).zip(&broad).zip(masks) {
                    let log = log(wiener(fine), 0) + log(*gain, 1) + log(broad, 2) + log(mask, 3);
                    *gain =
                        least + (1.0 - least) * (MAKE_UP * exp2(log)).max(wiener(fine / PLAIN_SNR)).min(1.0);
                }
            },
        );
    });
    Ok(spectra.filtered(&gains))
}

/// Ephraim and Malah's gain for the least error in the logarithm of the amplitude, `G · exp(E₁(G γ) / 2)`, up to one.
#[inline(always)]
fn log_spectral(prior: f32, posterior: f32) -> f32 {
    let product = (wiener(prior) * posterior).clamp(1e-6, 1e6);
    // exp(E₁(v)) is e^−γ / v for small v, and 1 for large.
    (wiener(prior) * (1.0 + 0.5615 / product / (1.0 + 0.8 * product + 0.5 * product * product)).sqrt())
        .min(1.0)
}

/// The share of speech in each bin, by the mean of that many `runs` of an NMF that knows `examples` of the noise.
fn nmf_mask(
    power: ArrayView2<'_, f32>,
    examples: ArrayView2<'_, f32>,
    runs: usize,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    let magnitudes =
        |power: ArrayView2<'_, f32>| power.as_standard_layout().into_owned().mapv_into(f32::sqrt);
    let heard = magnitudes(power);
    let thinned = heard.slice(s![..;FRAME_STEP, ..]).as_standard_layout().into_owned();
    let examples = magnitudes(examples.slice(s![..;FRAME_STEP, ..]));
    let nearest = |frame: usize| ((frame + FRAME_STEP / 2) / FRAME_STEP).min(thinned.nrows() - 1);
    let nearest = Vec::from_iter((0..heard.nrows()).map(nearest));
    let mut random = Random::new(seed);
    let [known, free] = COMPONENTS;
    let usual = heard.mean_axis(Axis(0)).expect("there are frames");
    let mut mask = Array2::<f32>::zeros(heard.dim());
    for run in 0..runs {
        let progress = progress.nth(run, runs);
        let mut start = |data: &Array2<f32>, count: usize| {
            let mut factors =
                Factors::random(data.nrows(), data.ncols(), count, mean(data.view()), &mut random);
            factors.spectra *= &usual;
            factors.spectra /= mean(usual.view().insert_axis(Axis(0)));
            factors
        };
        let mut noise = start(&examples, known);
        let mut all = start(&thinned, known + free);
        Nmf::new(1.0).fit(examples.view(), &mut noise, ITERATIONS, progress.part(0.0, 0.0))?;
        noise.normalize();
        all.spectra.slice_mut(s![..known, ..]).assign(&noise.spectra);
        Nmf::new(1.0).with_fixed(0..known).fit(thinned.view(), &mut all, ITERATIONS, progress)?;
        all.activations = all.activations.select(Axis(0), &nearest);
        let mut with_fixed_spectra = Nmf::new(1.0).with_fixed(0..known + free);
        with_fixed_spectra.fit(heard.view(), &mut all, LAST_ITERATIONS, progress.part(1.0, 1.0))?;
        Zip::from(&mut mask)
            .and(&all.model_of(0..known))
            .and(&all.model_of(known..known + free))
            .par_for_each(|mask, noise, speech| {
                *mask += speech * speech / (speech * speech + noise * noise + 1e-20) / runs as f32;
            });
    }
    Ok((blur(&mask, [1.0, 6.0]) * &mask).mapv_into(f32::sqrt))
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
