//! The `decompose` task.

mod decomposed;
mod factors;
mod plots;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::separate::{self, Method, Needs, Settings};

use self::decomposed::Decomposed;
use super::inpaint::decode_mended;
use super::separate::examples::shape_of;
use super::separate::rooms::HighResolution;
use super::separate::{ModelParams, cost_of};
use super::support::{Cost, Inputs, Quality, Result, Slot, Task, Work, method_name};
use crate::media::{AudioInfo, OutputConfig, Recording, picture};

const READING_SHARE: f64 = 0.03;

pub(super) struct Decompose;

/// The options of `decompose`.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DecomposeConfig {
    /// How long `method: auto` iterates.
    quality: Quality,
    /// The model.
    method: DecomposeMethod,
    /// The model's size and settings. `auto` takes those of `nmf`.
    params: ModelParams,
    /// Draws the random start.
    seed: u64,
    /// How the components are written.
    output: OutputConfig,
}

/// The model that a recording is decomposed by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum DecomposeMethod {
    /// At present `nmf`.
    #[default]
    Auto,
    /// NMF under the beta-divergence.
    Nmf,
    /// Time-domain spectrogram factorisation.
    Tsf,
    /// Complex NMF.
    ComplexNmf,
    /// NMF with ARMA filters as activations.
    SourceFilter,
    /// High-resolution NMF.
    HrNmf,
}

/// How well the model fits.
#[derive(Serialize, ToSchema)]
pub(super) struct DecomposeReport {
    /// The method that ran.
    method: DecomposeMethod,
    /// The method's objective after each iteration.
    cost: Vec<f64>,
    /// The numbers in the model's factors and filters.
    parameter_count: usize,
}

impl Task for Decompose {
    const NAME: &str = "decompose";
    const SUMMARY: &str = "Takes a recording apart into components, with their factors and plots.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = DecomposeConfig;
    type Report = DecomposeReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.require("audio")?.audio()?;
        if config.method == DecomposeMethod::HrNmf {
            return HighResolution::for_decomposing(&mut config.params, audio)?.whole_cost(audio);
        }
        Ok(cost_of(Needs::of_decomposition(shape_of(audio), &settle(config, audio)?)))
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let recording =
            decode_mended(inputs.require("audio")?, work, work.stage("reading", 0.0, READING_SHARE))?;
        let decomposed = if config.method == DecomposeMethod::HrNmf {
            let model = HighResolution::for_decomposing(&mut config.params.clone(), recording.info)?;
            let found = model.decompose(&recording, config.seed, work, READING_SHARE)?;
            Decomposed::of_high_resolution(found, &model)
        } else {
            decompose(&recording, &settle(&mut config.clone(), recording.info)?, work)?
        };
        let progress = work.stage("plotting", 1.0, 1.0);
        let (pictures, archive) = rayon::join(
            || plots::draw(&decomposed, recording.info),
            || factors::archive(&decomposed, recording.info.rate, progress),
        );
        for (name, picture) in pictures {
            work.deliver_file(name, "png", picture::MEDIA_TYPE, &picture)?;
        }
        work.deliver_file("factors", "npz", "application/zip", &archive?)?;
        let method =
            if config.method == DecomposeMethod::Auto { DecomposeMethod::Nmf } else { config.method };
        Ok(DecomposeReport { method, cost: decomposed.cost, parameter_count: decomposed.parameter_count })
    }
}

/// Checks the params, and fills in their defaults.
fn settle(config: &mut DecomposeConfig, audio: AudioInfo) -> Result<Settings> {
    let method = match config.method {
        DecomposeMethod::Tsf => Method::Tsf,
        DecomposeMethod::ComplexNmf => Method::ComplexNmf,
        DecomposeMethod::SourceFilter => Method::SourceFilter,
        _ => Method::Nmf,
    };
    let mut settings = Settings::for_decomposition(method, audio.rate);
    settings.seed = config.seed;
    match (config.method, config.quality) {
        (DecomposeMethod::Auto, Quality::Fast) => settings.iterations /= 2,
        (DecomposeMethod::Auto, Quality::Best) => settings.iterations *= 3,
        _ => {}
    }
    config.params.resolve(&method_name(config.method), &ModelParams::names(method), settings, audio)
}

/// Fits the model, and delivers its components.
fn decompose(recording: &Recording, settings: &Settings, work: &mut Work<'_>) -> Result<Decomposed> {
    let progress = work.stage("decomposing", READING_SHARE, 0.8);
    let decomposition = separate::decompose(recording.samples.read_all()?.view(), settings, progress)?;
    let steps = work.stage("rendering", 0.8, 1.0).steps(settings.components);
    let mut spools =
        (0..settings.components).map(|_| work.spool(recording.info.channels)).collect::<Result<Vec<_>>>()?;
    // Two at a time: one is rendered while the other is stored.
    for (pair, spools) in spools.chunks_mut(2).enumerate() {
        spools.par_iter_mut().enumerate().try_for_each(|(place, spool)| -> Result<()> {
            spool.append(decomposition.component(2 * pair + place).view())?;
            Ok(steps.advance(1)?)
        })?;
    }
    for (number, spool) in (1..).zip(spools) {
        work.deliver_audio(format!("component.{number}"), spool, recording.info.rate, &recording.metadata);
    }
    Ok(Decomposed::of_factorisation(decomposition, settings))
}
