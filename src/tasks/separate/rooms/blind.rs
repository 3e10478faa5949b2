//! `separate` with `sources: N` and several microphones: `auto` and `ilrma`.

use ndarray::{Array2, Axis};
use wavemend_engine::Progress;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::rooms::blind::{Method, Model, Settings};
use wavemend_engine::signal::level;

use super::{RoomReport, numbered, window};
use crate::media::{AudioInfo, Recording};
use crate::tasks::separate::{SeparateConfig, SeparateMethod};
use crate::tasks::support::{
    Cost, Extras, Quality, Result, SourceOutputs, TaskError, Work, allow_only, check_range, settle_param,
};

const MOST_SOURCES: usize = 8;
const LONGEST_WINDOW: usize = 131_072;
/// A long recording is learnt from this many pieces, each the loudest of its stretch.
const PIECES: usize = 8;
const PIECE_SECONDS: usize = 5;
const BLOCK_SECONDS: usize = 20;

pub(super) fn plan(config: &mut SeparateConfig, audio: AudioInfo) -> Result<Cost> {
    let settings = settle(config, audio)?;
    let (blocks, sources, channels) =
        (blocks(audio, &settings), settings.sources as f64, audio.channels as f64);
    let [learnt, block] = [
        audio.length.min(PIECES * PIECE_SECONDS * audio.rate as usize),
        blocks.extent(blocks.count() / 2).len(),
    ]
    .map(|samples| (samples + settings.window) as f64);
    let (size, bands) = (sources.min(channels), settings.window as f64 / 2.0);
    let updates =
        settings.iterations as f64 * sources * (learnt * (2.0 + size * size) + bands * 20.0 * size.powi(3));
    let separating = blocks.count() as f64 * block * (50.0 * sources * channels + 15.0 * size.powi(3));
    let fitting_bytes =
        learnt * (24.0 * channels + 8.0 * size * size + 40.0 * sources) + bands * 32.0 * sources * channels;
    Ok(Cost {
        core_seconds: 1e-9
            * (updates
                + learnt * (100.0 + 5.0 * channels * channels)
                + bands * 100.0 * channels.powi(3)
                + separating),
        memory_bytes: fitting_bytes.max(block * channels * (32.0 + 22.0 * sources)),
    })
}

pub(super) fn run(
    config: &SeparateConfig,
    recording: &Recording,
    work: &mut Work<'_>,
    from: f64,
) -> Result<RoomReport> {
    let (audio, settings) = (recording.info, settle(&mut config.clone(), recording.info)?);
    let learnt = from + (1.0 - from) * 0.7 * (60.0 / audio.seconds()).min(1.0);
    let progress = work.stage("learning", from, learnt);
    let model = Model::fit(excerpt(recording, progress)?.view(), &settings, progress)?;
    let distinct = model.distinct_channels();
    warn_of_channels(distinct, settings.sources, audio, work);

    let (blocks, names, progress) =
        (blocks(audio, &settings), numbered(settings.sources), work.stage("separating", learnt, 1.0));
    let leaves_some = settings.method == Method::Ilrma && audio.channels > settings.sources;
    let extras = if leaves_some { Extras::Residual } else { Extras::None };
    let mut outputs = SourceOutputs::new("source", &names, extras, blocks, audio.channels, work)?;
    for index in 0..blocks.count() {
        let block = recording.samples.read(blocks.extent(index))?;
        outputs.push(
            block.view(),
            model.separate(block.view(), progress.nth(index, blocks.count()))?.view(),
            None,
        )?;
    }
    outputs.deliver(recording, work);
    let method = match settings.method {
        Method::Ilrma => "ilrma",
        _ if distinct >= settings.sources => "aligned-ica",
        _ if distinct > 1 => "aligned-clustering",
        _ => "nmf",
    };
    Ok(RoomReport {
        method: method.to_owned(),
        sources: names,
        window: settings.window,
        noise_dbfs: None,
        distinct_channels: Some(distinct),
    })
}

fn warn_of_channels(distinct: usize, sources: usize, audio: AudioInfo, work: &mut Work<'_>) {
    if distinct < audio.channels.min(sources) {
        let detail = format!(
            "only {distinct} of the {} channels differ: the others are silent, equal, or a mix of those",
            audio.channels
        );
        work.warn("indistinct-channels", detail);
    }
    if distinct < sources {
        let detail = format!(
            "{sources} sources cannot be told apart well by {distinct} distinct channels; examples, marks or filters would do better"
        );
        work.warn("fewer-channels-than-sources", detail);
    }
}

fn blocks(audio: AudioInfo, settings: &Settings) -> Blocks {
    Blocks::new(audio.length, BLOCK_SECONDS * audio.rate as usize, 2 * settings.window)
}

/// What the model learns from.
fn excerpt(recording: &Recording, progress: Progress<'_>) -> Result<Array2<f32>> {
    let (length, piece) = (recording.info.length, PIECE_SECONDS * recording.info.rate as usize);
    if length <= PIECES * piece {
        return Ok(recording.samples.read_all()?);
    }
    let mut excerpt = Array2::zeros((recording.info.channels, 0));
    for stretch in 0..PIECES {
        let mut loudest = (-1.0, Array2::zeros((0, 0)));
        for start in (length / PIECES * stretch..=length / PIECES * (stretch + 1) - piece).step_by(piece) {
            progress.check()?;
            let samples = recording.samples.read(start..start + piece)?;
            let level = level(samples.view()).unwrap_or(0.0);
            if level > loudest.0 {
                loudest = (level, samples);
            }
        }
        excerpt.append(Axis(1), loudest.1.view()).expect("pieces have the recording's channels");
    }
    Ok(excerpt)
}

/// Checks the params, and fills in their defaults.
fn settle(config: &mut SeparateConfig, audio: AudioInfo) -> Result<Settings> {
    let (params, seed) = (&mut config.params, config.seed);
    if !config.activity.is_empty() {
        return Err(TaskError::invalid("/config/activity", "method `ilrma` is blind, and cannot use marks"));
    }
    let sources = *config.sources.get_or_insert(audio.channels.clamp(2, MOST_SOURCES));
    check_range("/config/sources", sources, 2..=MOST_SOURCES)?;
    if config.method == SeparateMethod::Auto {
        allow_only(params, "auto", &["window"])?;
        // A long window holds more of the room's decay, but each band needs enough frames to learn from.
        let longest: f64 = if sources <= audio.channels { 0.512 } else { 0.256 };
        let window =
            window(&mut params.window, longest.min(audio.seconds() / 16.0), 4, LONGEST_WINDOW, audio)?;
        let iterations = match config.quality {
            Quality::Fast => 8,
            Quality::Balanced => 15,
            Quality::Best => 40,
        };
        return Ok(Settings {
            method: Method::Aligned,
            sources,
            window,
            components: 1,
            iterations: iterations * (sources - 1),
            seed,
        });
    }
    if audio.channels < sources {
        let detail = format!(
            "method `ilrma` needs a channel for each of the {sources} sources, and the recording has {}; use `auto`",
            audio.channels
        );
        return Err(TaskError::invalid("/config/sources", detail));
    }
    allow_only(params, "ilrma", &["window", "components", "iterations"])?;
    Ok(Settings {
        method: Method::Ilrma,
        sources,
        window: window(&mut params.window, 0.256, 4, LONGEST_WINDOW, audio)?,
        components: settle_param("components", &mut params.components, 2, 1..=256)?,
        iterations: settle_param("iterations", &mut params.iterations, 100, 1..=5000)?,
        seed,
    })
}
