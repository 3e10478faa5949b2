//! The noise of a whole recording.

use ndarray::{Array2, ArrayView2, s};

use super::pauses::Pauses;
use super::spectra::Spectra;
use super::{Settings, music, speech};
use crate::blocks::{Block, Blocks, MOST_SAMPLES, Pass, Store};
use crate::cost::threads;
use crate::signal::level;
use crate::spans;
use crate::{Cost, Progress, Quality, Result, Shape};

/// Each block has a noise of its own, which is learnt from its margins too.
const BLOCK_SECONDS: usize = 12;
const MARGIN_SECONDS: usize = 2;
/// To measure the noise, this much of the middle of each block is enough.
const MEASURED_SECONDS: usize = 8;
/// Noise is worth speaking of from this signal-to-noise ratio down, and from this level up.
const CLEAN_SNR_DB: f64 = 38.0;
const SILENT_DBFS: f64 = -85.0;
/// Less than this cannot be told into sound and noise.
const SHORTEST_SECONDS: f64 = 0.5;

/// How noisy a recording is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Noise {
    /// The root mean square of the noise, where full scale is 0. `None` for silence, and for too little audio.
    pub level_dbfs: Option<f64>,
    /// The power of all else over that of the noise.
    pub snr_db: Option<f64>,
    /// Where there is enough to speak of.
    pub spans: Vec<std::ops::Range<usize>>,
}

/// What denoising did.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Treated {
    /// The samples of a channel that were taken for speech, and for music.
    pub speech: usize,
    /// See `speech`.
    pub music: usize,
    /// The most that was taken off.
    pub reduction_db: f64,
}

fn blocks(shape: Shape, margin_seconds: usize) -> Blocks {
    let second = (shape.rate as usize).min(MOST_SAMPLES / shape.channels / BLOCK_SECONDS);
    Blocks::new(shape.length, BLOCK_SECONDS * second, margin_seconds * second)
}

/// What [`Noise::find`] takes, and [`repair`] too if a `quality` is given.
pub fn cost(shape: Shape, quality: Option<Quality>) -> Cost {
    let bytes =
        |margin: usize, shared: f64| blocks(shape, margin).bytes(1) * (shared + 10.0 * shape.channels as f64);
    let at_once = threads().min(blocks(shape, 0).count() as f64);
    let finding = Cost::new(4e-8 * shape.samples() as f64, at_once * bytes(0, 10.0));
    let per_sample = quality.map(|quality| [1.5e-7, 2e-7, 3e-7][quality as usize]);
    let sample_bytes = 50.0 * (super::SAMPLE_SECONDS * shape.rate.min(48_000) as usize) as f64;
    per_sample.map_or(finding, |each| {
        let memory = blocks(shape, MARGIN_SECONDS).in_flight() * (bytes(MARGIN_SECONDS, 30.0) + sample_bytes);
        finding.followed_by(Cost::new(each * shape.samples() as f64, memory))
    })
}

impl Noise {
    /// Measures the noise of a recording.
    pub fn find(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        let shape = store.shape_at(rate);
        if shape.seconds() < SHORTEST_SECONDS {
            return Ok(Self::default());
        }
        let parts = Pass::new(blocks(shape, 0), progress).map(store, |block| {
            let spare = block.body.len().saturating_sub(MEASURED_SECONDS * rate as usize) / 2;
            let whole = level(block.samples.view()).map_or(0.0, |level| f64::from(level).powi(2));
            let noise =
                noise_power(block.samples.slice(s![.., spare..block.body.len() - spare]), rate).min(whole);
            Ok((block.body, whole, noise))
        })?;
        let mean =
            |power: fn(&(_, f64, f64)) -> f64| parts.iter().map(power).sum::<f64>() / parts.len() as f64;
        let (whole, noise) = (mean(|part| part.1), mean(|part| part.2));
        let decibels = |power: f64| 10.0 * power.log10();
        let is_noisy = |noise: f64| decibels(noise) > (decibels(whole) - CLEAN_SNR_DB).max(SILENT_DBFS);
        Ok(Self {
            level_dbfs: (noise > 0.0).then(|| decibels(noise)),
            snr_db: (noise > 0.0).then(|| decibels((whole / noise - 1.0).max(0.01))),
            spans: spans::merge(parts.iter().filter(|part| is_noisy(part.2)).map(|part| part.0.clone()), 0),
        })
    }
}

fn noise_power(audio: ArrayView2<'_, f32>, rate: u32) -> f64 {
    let Some(level) = level(audio) else { return 0.0 };
    let scaled = &audio / level;
    let spectra = Spectra::new(scaled.view(), rate, speech::WINDOW_SECONDS);
    let pauses = Pauses::find(&spectra);
    let noise = if pauses.is_speech { pauses.noise } else { music::floor(&spectra) };
    // An offset is no noise.
    f64::from(noise.slice(s![2..]).sum() / noise.len() as f32) * f64::from(level).powi(2)
}

/// Takes the `noise` of a recording down where there is some. With a sample of it, that is everywhere.
pub fn repair(
    store: &mut dyn Store,
    noise: &Noise,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Treated> {
    let is_wanted = |body, _| {
        Ok(noise.level_dbfs.is_some()
            && settings.reduction_db > 0.0
            && (settings.sample.is_some() || spans::within(&noise.spans, body).next().is_some()))
    };
    let pass = Pass::new(blocks(store.shape_at(settings.rate), MARGIN_SECONDS), progress).only(is_wanted)?;
    let step = |block: &mut Block<'_>| {
        let length = block.body.len();
        Ok(block.remembered("denoise", |block| treat(block, settings))?.map(|outcome| (length, outcome)))
    };
    let mut treated = Treated::default();
    pass.in_pairs().rewrite(store, step, |done| {
        if let Some((length, (is_speech, reduction_db))) = done {
            *(if is_speech { &mut treated.speech } else { &mut treated.music }) += length;
            treated.reduction_db = treated.reduction_db.max(reduction_db);
        }
    })?;
    Ok(treated)
}

/// Returns whether the block was taken for speech, and the most that was taken off. `None` for silence.
fn treat(block: &mut Block<'_>, settings: &Settings) -> Result<Option<(bool, f64)>> {
    let Some(level) = level(block.samples.view()) else { return Ok(None) };
    let audio: Array2<f32> = &block.samples / level;
    // A sample that is absurdly louder than the block says no more than one that is much louder.
    let scaled = |sample: &Array2<f32>| {
        &sample.as_standard_layout() / level.max(1e-3 * crate::signal::level(sample.view()).unwrap_or(0.0))
    };
    let settings = Settings { sample: settings.sample.as_ref().map(scaled), ..*settings };
    let spectra = Spectra::new(audio.view(), settings.rate, speech::WINDOW_SECONDS);
    let pauses = Pauses::find(&spectra);
    let (restored, reduction_db) = if pauses.is_speech {
        speech::denoise(&spectra, &pauses, &settings, block.progress)?
    } else {
        drop(spectra);
        music::denoise(audio.view(), &settings, block.progress)?
    };
    block.samples = restored * level;
    Ok(Some((pauses.is_speech, reduction_db)))
}
