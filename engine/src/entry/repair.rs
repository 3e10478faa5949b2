//! The repairs.

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::{Array2, ArrayView2};

use super::{Options, check};
use crate::blocks::Store;
use crate::restore::clipping::Detection;
use crate::restore::declick::{Clicks, Search, Survey};
use crate::restore::dehum::{Hum, frequencies};
use crate::restore::denoise::{Noise, Treated};
use crate::restore::inpaint::{Filling, Method};
use crate::restore::profile::Profile;
use crate::restore::{self, Defects, Gaps};
use crate::{Error, Result, spans};

/// The share of the progress that finding the damage stands for.
const SURVEY_SHARE: f64 = 0.15;

/// Finds clipping in `audio` (channels × samples), and restores the peaks. They may pass full scale.
///
/// ```
/// use wavemend_engine::ndarray::Array2;
/// use wavemend_engine::{Options, declip};
///
/// let tone = |n: usize| (0.07 * n as f32).sin() + 0.4 * (0.183 * n as f32).sin();
/// let clean = Array2::from_shape_fn((1, 16_000), |(_, n)| tone(n));
/// let restored = declip(clean.clamp(-1.0, 1.0).view(), 16_000, Options::default())?;
/// assert!((&restored - &clean).pow2().sum() < 1e-3 * clean.pow2().sum());
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn declip(audio: ArrayView2<'_, f32>, rate: u32, options: Options<'_>) -> Result<Array2<f32>> {
    check(audio, rate)?;
    let Options { quality, seed, progress } = options;
    let mut audio = audio.to_owned();
    let clipping = Detection::find(&audio, rate, progress.part(0.0, SURVEY_SHARE))?;
    let defects = Defects { clipping: Some(&clipping), missing: &Gaps::none(audio.nrows()) };
    let settings = restore::declip::Settings { seed, ..restore::declip::Settings::new(rate, quality) };
    restore::declip::step(audio.shape_at(rate), defects, settings, &mut BTreeSet::new())
        .only(|_, extent| defects.touch(extent))?
        .run(&mut audio, progress.part(SURVEY_SHARE, 1.0))?;
    Ok(audio)
}

/// Finds the clicks in `audio` (channels × samples), and removes them. No other sample changes.
///
/// ```
/// use wavemend_engine::ndarray::Array2;
/// use wavemend_engine::{Options, declick};
///
/// let clean = Array2::from_shape_fn((1, 44_100), |(_, n)| 0.3 * (0.05 * n as f64).sin() as f32);
/// let mut damaged = clean.clone();
/// damaged[[0, 20_000]] += 0.5;
/// let restored = declick(damaged.view(), 44_100, Options::default())?;
/// assert!((restored[[0, 20_000]] - clean[[0, 20_000]]).abs() < 0.01);
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn declick(audio: ArrayView2<'_, f32>, rate: u32, options: Options<'_>) -> Result<Array2<f32>> {
    check(audio, rate)?;
    let mut audio = audio.to_owned();
    let surveying = options.progress.part(0.0, SURVEY_SHARE);
    let nothing = vec![Vec::new(); audio.nrows()];
    let search = Search {
        profile: &Profile::of(&audio, rate, surveying.nth(0, 2))?,
        avoided: &nothing,
        settings: restore::declick::Settings::for_rate(rate),
    };
    let survey = Survey::of(&audio, search, surveying.nth(1, 2))?;
    Clicks::none(audio.shape_at(rate))
        .step(&survey, search, &nothing, options.quality)?
        .run(&mut audio, options.progress.part(SURVEY_SHARE, 1.0))?;
    Ok(audio)
}

/// Fills the `gaps` in every channel of `audio` (channels × samples). They may hold anything, NaN too.
///
/// A gap of over 200 ms cannot be predicted, and gets a sound like that around it.
///
/// ```
/// use wavemend_engine::ndarray::{Array2, s};
/// use wavemend_engine::{Options, inpaint};
///
/// let clean = Array2::from_shape_fn((1, 16_000), |(_, n)| (0.07 * n as f64).sin() as f32);
/// let mut damaged = clean.clone();
/// damaged.slice_mut(s![.., 8000..8320]).fill(f32::NAN);
/// let restored = inpaint(damaged.view(), 16_000, &[8000..8320], Options::default())?;
/// assert!((&restored - &clean).iter().all(|error| error.abs() < 0.01));
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn inpaint(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    gaps: &[Range<usize>],
    options: Options<'_>,
) -> Result<Array2<f32>> {
    let Options { quality, seed, progress } = options;
    let mut audio = audio.to_owned();
    let merged = spans::merge(gaps.iter().cloned(), 0);
    if let Some(gap) = merged.iter().find(|gap| gap.end > audio.ncols()) {
        return Err(Error::Invalid(format!("the gap {gap:?} lies outside the {} samples", audio.ncols())));
    }
    if merged.contains(&(0..audio.ncols())) {
        return Err(Error::Invalid("every sample is missing, so there is nothing to learn from".into()));
    }
    let gaps = Gaps::new(vec![merged; audio.nrows()]);
    gaps.blank(&mut audio, progress.part(0.0, 0.0))?;
    check(audio.view(), rate)?;
    Filling::new(Method::auto(quality, seed), audio.shape_at(rate), seed).run(&mut audio, &gaps, progress)?;
    Ok(audio)
}

/// Finds hum, buzz, whine and whistles in `audio` (channels × samples), and subtracts them. With none, nothing changes.
///
/// With a `frequency`, from 20 Hz to half the rate, only that fundamental is looked for.
///
/// ```
/// use wavemend_engine::ndarray::Array2;
/// use wavemend_engine::{Options, Random, dehum};
///
/// let mut random = Random::new(1);
/// let clean = Array2::from_shape_fn((1, 40_000), |_| 0.01 * random.normal() as f32);
/// let buzz = |n: usize| (1..8).map(|k| (0.0393 * (k * n) as f64).sin() as f32 * 0.02).sum::<f32>();
/// let humming = &clean + &Array2::from_shape_fn((1, 40_000), |(_, n)| buzz(n));
/// let restored = dehum(humming.view(), 8000, None, Options::default())?;
/// assert!((&restored - &clean).pow2().sum() < 0.01 * clean.pow2().sum());
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn dehum(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    frequency: Option<f64>,
    options: Options<'_>,
) -> Result<Array2<f32>> {
    check(audio, rate)?;
    let allowed = frequencies(rate);
    if let Some(given) = frequency.filter(|given| !allowed.contains(given)) {
        return Err(Error::Invalid(format!("the frequency must be in {allowed:?} Hz, not {given}")));
    }
    let mut audio = audio.to_owned();
    let hum = Hum::find(&audio, rate, frequency, options.progress.part(0.0, SURVEY_SHARE))?;
    hum.step(audio.shape_at(rate))?.run(&mut audio, options.progress.part(SURVEY_SHARE, 1.0))?;
    Ok(audio)
}

/// Takes the steady noise of `audio` (channels × samples) down. With none to speak of, nothing changes.
///
/// A `sample` of the noise alone, at the same rate and level, helps.
///
/// ```
/// use wavemend_engine::ndarray::Array2;
/// use wavemend_engine::{Options, Random, denoise};
///
/// let mut random = Random::new(1);
/// let clean = Array2::from_shape_fn((1, 48_000), |(_, n)| 0.3 * (0.07 * n as f64).sin() as f32);
/// let noise = Array2::from_shape_fn((1, 48_000), |_| 0.02 * random.normal() as f32);
/// let restored = denoise((&clean + &noise).view(), 16_000, None, Options::default())?;
/// assert!((&restored - &clean).pow2().sum() < 0.1 * noise.pow2().sum());
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn denoise(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    sample: Option<ArrayView2<'_, f32>>,
    options: Options<'_>,
) -> Result<Array2<f32>> {
    check(audio, rate)?;
    sample.map_or(Ok(()), |sample| check(sample, rate))?;
    let Options { quality, seed, progress } = options;
    let mut audio = audio.to_owned();
    let sample = sample.map(|sample| sample.to_owned());
    let settings =
        restore::denoise::Settings { sample, seed, ..restore::denoise::Settings::new(rate, quality) };
    let profile = Profile::of(&audio, rate, progress.part(0.0, SURVEY_SHARE))?;
    restore::denoise::step(&profile, &Noise::of(&profile, None), &settings, &mut Treated::default())?
        .run(&mut audio, progress.part(SURVEY_SHARE, 1.0))?;
    Ok(audio)
}
