//! The `decompose` task.

mod decomposed;
mod factors;
mod plots;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::high_resolution::{Guide, Settings as HighResolution};
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::separate::{self, Method, Settings};
use wavemend_engine::internal::spans::ChannelSpans;

use self::decomposed::Decomposed;
use super::Task;
use crate::media::{OutputConfig, Recording};
use crate::methods::evidence::{COST_PLOT, FACTORS};
use crate::methods::factorisation::{self, ModelParams, ModelStart};
use crate::methods::{Params, high_resolution, numbered};
use crate::repairs::dropouts::check_learnable;
use crate::work::{Inputs, Product, Quality, Result, Slot, SourceSinks, Span, TaskError, TimeUnit, Work};
use wavemend_engine::Progress;

const COMPONENTS: Product = Product::audio("component.NAME");

pub(super) enum Decompose {
    Factorisation(Settings),
    HighResolution { settings: HighResolution, components: usize, neutral_start: bool, gaps: ChannelSpans },
}

/// The options of `decompose`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DecomposeConfig {
    /// `hr-nmf`: spans that the model does not see. The components continue through them.
    gaps: Vec<Span>,
    /// How long `method: auto` iterates.
    quality: Quality,
    /// The model.
    method: DecomposeMethod,
    /// The model's size and settings. `auto` takes those of `nmf`.
    params: ModelParams,
    /// Draws the random start.
    seed: u64,
    /// The unit of `gaps`.
    time_unit: TimeUnit,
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
    /// Time-domain NTF, with a gain for each channel.
    Ntf,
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
    const OUTPUTS: &[Product] = &[
        COMPONENTS,
        Product::RESIDUAL,
        FACTORS,
        plots::SPECTRA,
        plots::ACTIVATIONS,
        COST_PLOT,
        plots::FIT,
        plots::FILTERS,
    ];
    const EXAMPLES: &[&str] = &["decompose piano.wav --param components=6 -o parts/"];
    type Config = DecomposeConfig;
    type Report = DecomposeReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let DecomposeConfig { quality, method, seed, .. } = *config;
        let audio = inputs.audio()?;
        let gaps = Span::resolve(&config.gaps, "/config/gaps", config.time_unit, audio)?;
        if !config.gaps.is_empty() && method != DecomposeMethod::HrNmf {
            let detail = "only method `hr-nmf` can decompose around gaps; fill them with `inpaint` first";
            return Err(TaskError::invalid("/config/gaps", detail));
        }
        check_learnable(&Gaps::new(gaps.clone()), audio, "/config/gaps", Progress::ignored())?;
        Params::resolve(&mut config.params, method, |params| {
            let model = match method {
                DecomposeMethod::Auto | DecomposeMethod::Nmf => Method::Nmf,
                DecomposeMethod::Ntf => Method::Ntf,
                DecomposeMethod::Tsf => Method::Tsf,
                DecomposeMethod::ComplexNmf => Method::ComplexNmf,
                DecomposeMethod::SourceFilter => Method::SourceFilter,
                DecomposeMethod::HrNmf => {
                    let components = high_resolution::read_components(params, 4)?;
                    let settings =
                        high_resolution::read(params, HighResolution::for_rate(audio.rate), None, seed)?;
                    let neutral_start = ModelStart::read(params, ModelStart::Neutral)?;
                    if neutral_start && components > 1 {
                        let detail =
                            "a `neutral` start leaves several components alike; set `components` to 1";
                        return Err(Params::refuse("start", detail));
                    }
                    return high_resolution::check_length(audio).map(|()| Self::HighResolution {
                        settings,
                        components,
                        neutral_start,
                        gaps,
                    });
                }
            };
            let mut settings = Settings::for_decomposition(model, audio.rate);
            settings.seed = seed;
            if method == DecomposeMethod::Auto {
                settings = settings.at_quality(quality.into());
            }
            factorisation::read_decomposition(params, settings).map(Self::Factorisation)
        })
    }

    fn audio_outputs(&self) -> usize {
        match self {
            Self::Factorisation(settings) => settings.component_count(),
            // It also has a residual.
            Self::HighResolution { components, .. } => components + 1,
        }
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        Ok(match self {
            Self::Factorisation(settings) => Cost::of_decomposition(inputs.audio()?, &settings),
            Self::HighResolution { settings, components, .. } => settings.cost(inputs.audio()?, components),
        })
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read(inputs)?;
        let decomposed = match self {
            Self::Factorisation(settings) => factorise(&recording, &settings, work)?,
            Self::HighResolution { settings, components, neutral_start, gaps } => {
                Gaps::new(gaps.clone()).blank(&mut recording.samples, work.uncounted())?;
                let audio = recording.info;
                let progress = work.stage("fitting", 1.0);
                let always = vec![std::iter::once(0..audio.length).collect(); components];
                let sinks = SourceSinks::default()
                    .with(COMPONENTS, &numbered(components), audio.channels, work)?
                    .with_residual(audio.channels, work)?;
                let found = sinks.fill(&recording, work, |sinks| {
                    let guide = Guide { gaps: &gaps, neutral_start, ..Guide::new(&always) };
                    settings.split(&recording.samples, guide, sinks, progress)
                })?;
                Decomposed::of_high_resolution(found, &settings)
            }
        };
        let progress = work.stage("plotting", 1.0);
        let (pictures, archive) = rayon::join(
            || plots::draw(&decomposed, recording.info),
            || factors::archive(&decomposed, recording.info.rate, progress),
        );
        for (plot, picture) in pictures {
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
    let count = settings.component_count();
    let steps = work.stage("rendering", 1.0).steps(count);
    let mut spools = (0..count).map(|_| work.spool(recording.info.channels)).collect::<Result<Vec<_>>>()?;
    // Two at a time: one is rendered while the other is stored.
    for (pair, spools) in spools.chunks_mut(2).enumerate() {
        spools.par_iter_mut().enumerate().try_for_each(|(place, spool)| -> Result<()> {
            spool.append(decomposition.component(2 * pair + place).view())?;
            Ok(steps.advance(1)?)
        })?;
    }
    for (number, spool) in numbered(count).iter().zip(spools) {
        work.deliver_stem(COMPONENTS.of(number), spool, recording.info.rate, &recording.metadata);
    }
    Ok(Decomposed::of_factorisation(decomposition, settings))
}
