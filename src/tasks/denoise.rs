//! The `denoise` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::restore::Gaps;
use wavemend_engine::restore::denoise::DEFAULT_REDUCTION_DB;

use super::Task;
use crate::media::OutputConfig;
use crate::repairs::chain::Chain;
use crate::repairs::content::Content;
use crate::repairs::noise::{self, DenoiseChoices, Noise, NoiseReport};
use crate::repairs::{Options, Repair};
use crate::work::{AutoOnly, Inputs, Product, Quality, Result, Slot, Span, TimeUnit, Work};

pub(super) struct Denoise(Options);

/// The noise is learnt from the recording itself. The input `noise`, or else `noise_spans`, helps.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DenoiseConfig {
    /// What is to be kept.
    content: Content,
    /// Where the noise is alone, in all channels.
    noise_spans: Vec<Span>,
    /// The most that is taken off, in dB. Faint noise gets less.
    #[schema(minimum = 0, maximum = 60)]
    reduction_db: f64,
    /// How much time it may take.
    quality: Quality,
    /// The algorithm.
    method: AutoOnly,
    /// Seeds the model of speech.
    seed: u64,
    /// The unit of `noise_spans`, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

impl Default for DenoiseConfig {
    fn default() -> Self {
        Self {
            content: Content::default(),
            noise_spans: Vec::new(),
            reduction_db: DEFAULT_REDUCTION_DB,
            quality: Quality::default(),
            method: AutoOnly::default(),
            seed: 0,
            time_unit: TimeUnit::default(),
            output: OutputConfig::default(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct DenoiseReport {
    /// The noise of the input.
    noise: NoiseReport,
    /// Null if nothing was taken off.
    chosen: Option<DenoiseChoices>,
}

impl Task for Denoise {
    const NAME: &str = "denoise";
    const SUMMARY: &str = "Takes hiss, fans and other steady noise down, under speech or music.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, noise::SAMPLE, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &[
        "denoise talk.wav -o fixed.wav",
        "denoise talk.wav --noise-spans 0-1.5 --reduction-db 12",
        "denoise street.wav --content speech",
        "denoise tape.wav --noise leader.wav",
    ];
    type Config = DenoiseConfig;
    type Report = DenoiseReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let noise = noise::Options::read(config.reduction_db, &config.noise_spans, config.time_unit, inputs)?;
        Ok(Self(Options {
            quality: config.quality,
            seed: config.seed,
            content: config.content,
            noise,
            ..Options::default()
        }))
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        Ok(Chain::of(&mut Noise::new(inputs.audio()?, &self.0)).cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read(inputs)?;
        let audio = recording.info;
        self.0.noise.sample =
            inputs.get("noise").map(|input| noise::read_sample(input, audio.rate, work)).transpose()?;
        let mut stage = Noise::new(audio, &self.0);
        let acted = !Chain::of(&mut stage).run(&mut recording, Gaps::none(audio.channels), work)?.is_empty();
        if !acted {
            stage.warn_of_idleness(work);
        }
        work.deliver_restored(recording);
        Ok(DenoiseReport { noise: stage.finding(config.time_unit), chosen: acted.then(|| stage.choices()) })
    }
}
