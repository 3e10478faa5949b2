//! `separate` with filters: `auto` and `convolutive`.

use wavemend_engine::blocks::Blocks;
use wavemend_engine::rooms::known::{self, Method, Scene, Settings};
use wavemend_engine::spans;

use super::{RoomReport, RoomTransform, activity, decibels, filters, window};
use crate::media::{AudioInfo, Recording};
use crate::tasks::separate::{ModelParams, SeparateConfig, SeparateMethod};
use crate::tasks::support::{
    Cost, Extras, Inputs, Quality, Result, SourceOutputs, TaskError, Work, allow_only, settle_param,
};

/// Each block has an NMF of its own. The filters keep the sources apart from block to block.
const BLOCK_SECONDS: usize = 15;
const LONGEST_WINDOW: usize = 32_768;

pub(super) fn plan(config: &mut SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<Cost> {
    let (settings, taps, names) =
        (settle(config, audio)?, filters::plan(inputs, audio)?, filters::names(inputs));
    activity(config, &names, audio)?;
    let (blocks, sources, channels) =
        (blocks(audio, taps, &settings), names.len() as f64, audio.channels as f64);
    let samples = (blocks.extent(blocks.count() / 2).len() + taps + 2 * settings.window) as f64 * 1.15;
    // Numbers for each sample, transforms in an iteration, and arrays of that many numbers for each source.
    let (redundancy, passes, arrays) = match settings.method {
        Method::VariationalMdct => (1.0, 11.0, 8.0),
        Method::VariationalOddStft { hop } => (settings.window as f64 / hop as f64, 11.0, 7.0),
        _ => (4.0, 1.0, 3.0),
    };
    let nanoseconds = passes * (sources * (7.0 + 4.0 * redundancy) + channels * (6.0 + sources))
        + 0.1 * sources * redundancy * settings.components as f64;
    let numbers =
        sources * (redundancy * arrays + 7.0 + 4.0 * channels) + 5.0 * sources.max(channels) + 6.0 * channels;
    let factors = 4.0 * sources * settings.components as f64 * 4.0 * samples / settings.window as f64;
    Ok(Cost {
        core_seconds: 1e-9
            * nanoseconds
            * samples
            * (blocks.count() * settings.iterations * settings.runs) as f64,
        memory_bytes: 4.0 * (numbers * samples + factors),
    })
}

pub(super) fn run(
    config: &SeparateConfig,
    inputs: &Inputs,
    recording: &Recording,
    work: &mut Work<'_>,
    from: f64,
) -> Result<RoomReport> {
    let (audio, names) = (recording.info, filters::names(inputs));
    let (settings, marks) = (settle(&mut config.clone(), audio)?, activity(config, &names, audio)?);
    let progress = work.stage("separating", from, 1.0);
    let filters = filters::read(inputs, audio, work, progress.part(0.0, 0.0))?;
    let blocks = blocks(audio, filters.dim().2, &settings);
    let mut outputs =
        SourceOutputs::new("source", &names, Extras::DryAndResidual, blocks, audio.channels, work)?;
    let mut noise_variance = 0.0;
    for index in 0..blocks.count() {
        let mixture = recording.samples.read(blocks.extent(index))?;
        let activity: Vec<_> =
            marks.iter().map(|marks| spans::within(marks, blocks.extent(index)).collect()).collect();
        let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &activity };
        let found = known::separate(scene, &settings, progress.nth(index, blocks.count()))?;
        outputs.push(mixture.view(), found.images.view(), Some(found.dry.view()))?;
        noise_variance += found.noise_variance / blocks.count() as f64;
    }
    outputs.deliver(recording, work);
    Ok(RoomReport {
        method: if settings.method == Method::Consensus { "consensus" } else { "convolutive" }.to_owned(),
        sources: names,
        window: settings.window,
        noise_dbfs: decibels(noise_variance),
        distinct_channels: None,
    })
}

/// A block's last filter length is known only in part, and must lie outside the cross-fade.
fn blocks(audio: AudioInfo, taps: usize, settings: &Settings) -> Blocks {
    Blocks::new(audio.length, BLOCK_SECONDS * audio.rate as usize, 2 * (taps + settings.window))
}

/// Checks the params, and fills in their defaults.
fn settle(config: &mut SeparateConfig, audio: AudioInfo) -> Result<Settings> {
    let (params, seed) = (&mut config.params, config.seed);
    if config.method == SeparateMethod::Auto {
        allow_only(params, "auto", &["window"])?;
        // More iterations gain nothing, but runs from different starts make different errors.
        let (iterations, runs) = match config.quality {
            Quality::Fast => (24, 1),
            Quality::Balanced => (70, 1),
            Quality::Best => (70, 4),
        };
        let window = window(&mut params.window, 0.064, 4, LONGEST_WINDOW, audio)?;
        return Ok(Settings { method: Method::Consensus, window, components: 30, iterations, runs, seed });
    }
    allow_only(params, "convolutive", &["window", "components", "iterations", "transform", "overlap"])?;
    let window = window(&mut params.window, 0.128, 4, LONGEST_WINDOW, audio)?;
    Ok(Settings {
        method: transform(params, window)?,
        window,
        components: settle_param("components", &mut params.components, 10, 1..=256)?,
        iterations: settle_param("iterations", &mut params.iterations, 200, 1..=5000)?,
        runs: 1,
        seed,
    })
}

fn transform(params: &mut ModelParams, window: usize) -> Result<Method> {
    let (name, detail) = match *params.transform.get_or_insert(RoomTransform::OddStft) {
        RoomTransform::Mdct if *params.overlap.get_or_insert(0.5) == 0.5 => {
            return Ok(Method::VariationalMdct);
        }
        RoomTransform::Mdct => ("overlap", "the MDCT's `overlap` is always 0.5"),
        RoomTransform::OddStft => match *params.overlap.get_or_insert(0.75) {
            overlap @ (0.25 | 0.5 | 0.75) => {
                return Ok(Method::VariationalOddStft { hop: ((1.0 - overlap) * window as f64) as usize });
            }
            _ => ("overlap", "`overlap` must be 0.25, 0.5 or 0.75"),
        },
        RoomTransform::Real | RoomTransform::Complex => {
            ("transform", "method `convolutive` takes `odd-stft` or `mdct`")
        }
    };
    Err(TaskError::invalid(format!("/config/params/{name}"), detail))
}
