//! The `decompose` task.

mod decomposed;
mod factors;
mod plots;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::high_resolution::Settings as HighResolution;
use wavemend_engine::separate::{self, Method, Settings};

use self::decomposed::Decomposed;
use super::Task;
use crate::media::{OutputConfig, Recording};
use crate::methods::factorisation::{self, ModelParams};
use crate::methods::{Params, high_resolution, numbered};
use crate::work::{Inputs, Product, Quality, Result, Slot, SourceSinks, Work};

const COMPONENTS: Product = Product::audio("component.NAME");
const FACTORS: Product = Product::file("factors", "npz", "application/zip");
const PLOTS: [Product; 3] =
    [Product::picture("plot.spectra"), Product::picture("plot.activations"), Product::picture("plot.cost")];

pub(super) enum Decompose {
    Factorisation(Settings),
    HighResolution { settings: HighResolution, components: usize },
}

/// The options of `decompose`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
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
    const OUTPUTS: &[Product] = &[COMPONENTS, Product::RESIDUAL, FACTORS, PLOTS[0], PLOTS[1], PLOTS[2]];
    const EXAMPLES: &[&str] = &["decompose piano.wav --param components=6 -o parts/"];
    type Config = DecomposeConfig;
    type Report = DecomposeReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let DecomposeConfig { quality, method, seed, .. } = *config;
        let audio = inputs.audio()?;
        Params::resolve(&mut config.params, method, |params| {
            let model = match method {
                DecomposeMethod::Auto | DecomposeMethod::Nmf => Method::Nmf,
                DecomposeMethod::Tsf => Method::Tsf,
                DecomposeMethod::ComplexNmf => Method::ComplexNmf,
                DecomposeMethod::SourceFilter => Method::SourceFilter,
                DecomposeMethod::HrNmf => {
                    let components = high_resolution::read_components(params, 4)?;
                    let settings =
                        high_resolution::read(params, HighResolution::for_rate(audio.rate), None, seed)?;
                    return high_resolution::check_length(audio)
                        .map(|()| Self::HighResolution { settings, components });
                }
            };
            let mut settings = Settings::for_decomposition(model, audio.rate);
            settings.seed = seed;
            if method == DecomposeMethod::Auto {
                settings = settings.at_quality(quality.into());
            }
            factorisation::read(params, settings).map(Self::Factorisation)
        })
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        Ok(match self {
            Self::Factorisation(settings) => Cost::of_decomposition(inputs.audio()?, &settings),
            Self::HighResolution { settings, components } => settings.cost(inputs.audio()?, components),
        })
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let recording = work.read(inputs)?;
        let decomposed = match self {
            Self::Factorisation(settings) => factorise(&recording, &settings, work)?,
            Self::HighResolution { settings, components } => {
                let (audio, progress) = (recording.info, work.stage("fitting", 1.0));
                let always = vec![std::iter::once(0..audio.length).collect(); components];
                let sinks = SourceSinks::default()
                    .with(COMPONENTS, &numbered(components), audio.channels, work)?
                    .with_residual(audio.channels, work)?;
                let found = sinks.fill(&recording, work, |sinks| {
                    settings.split(&recording.samples, &always, None, sinks, progress)
                })?;
                Decomposed::of_high_resolution(found, &settings)
            }
        };
        let progress = work.stage("plotting", 1.0);
        let (pictures, archive) = rayon::join(
            || plots::draw(&decomposed, recording.info),
            || factors::archive(&decomposed, recording.info.rate, progress),
        );
        for (plot, picture) in PLOTS.into_iter().zip(pictures) {
            work.deliver_file(plot, &picture)?;
        }
        work.deliver_file(FACTORS, &archive?)?;
        let method =
            if config.method == DecomposeMethod::Auto { DecomposeMethod::Nmf } else { config.method };
        Ok(DecomposeReport { method, cost: decomposed.cost, parameter_count: decomposed.parameter_count })
    }
}

/// Fits the model, and delivers its components.
fn factorise(recording: &Recording, settings: &Settings, work: &mut Work<'_>) -> Result<Decomposed> {
    let progress = work.stage("decomposing", 0.8);
    let decomposition = separate::decompose(recording.samples.read_all()?.view(), settings, progress)?;
    let steps = work.stage("rendering", 1.0).steps(settings.components);
    let mut spools =
        (0..settings.components).map(|_| work.spool(recording.info.channels)).collect::<Result<Vec<_>>>()?;
    // Two at a time: one is rendered while the other is stored.
    for (pair, spools) in spools.chunks_mut(2).enumerate() {
        spools.par_iter_mut().enumerate().try_for_each(|(place, spool)| -> Result<()> {
            spool.append(decomposition.component(2 * pair + place).view())?;
            Ok(steps.advance(1)?)
        })?;
    }
    for (number, spool) in numbered(settings.components).iter().zip(spools) {
        work.deliver_audio(COMPONENTS.of(number), spool, recording.info.rate, &recording.metadata);
    }
    Ok(Decomposed::of_factorisation(decomposition, settings))
}
