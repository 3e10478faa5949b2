//! The `restore` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::restore::Gaps;

use super::Task;
use crate::media::OutputConfig;
use crate::repairs::chain::Chain;
use crate::repairs::clicks::{DEFAULT_SENSITIVITY, check_sensitivity};
use crate::repairs::{self, Kind, Nature, Options, Outcomes, Step, noise};
use crate::work::{Inputs, Product, Quality, Result, Slot, TaskError, TimeUnit, Work};

pub(super) struct Restore {
    options: Options,
    included: Vec<Step>,
}

/// Each step uses its own `auto`. To name a method, run that step's task.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum RestoreMethod {
    #[default]
    Auto,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RestoreConfig {
    /// How much time the repairs may take.
    quality: Quality,
    /// How damage is repaired.
    method: RestoreMethod,
    /// What counts as a click: from 0, for only the plainest, to 1, for faint crackle.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// Repairs to leave out, for distortion or silences that are meant. Their damage is still reported.
    skip: Vec<Step>,
    /// Repairs to add: `dehum` and `denoise`. They change every sample, so otherwise their damage only gets a warning.
    include: Vec<Step>,
    /// Seeds the sound that is invented for very long dropouts.
    seed: u64,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

impl Default for RestoreConfig {
    fn default() -> Self {
        Self {
            quality: Quality::default(),
            method: RestoreMethod::default(),
            sensitivity: DEFAULT_SENSITIVITY,
            skip: Vec::new(),
            include: Vec::new(),
            seed: 0,
            time_unit: TimeUnit::default(),
            output: OutputConfig::default(),
        }
    }
}

impl Task for Restore {
    const NAME: &str = "restore";
    const SUMMARY: &str = "Finds clipping, dropouts and clicks, and repairs what it finds; hum and noise too if asked. A clean recording is left alone.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, noise::SAMPLE];
    const OUTPUTS: &[Product] = &[Product::RESTORED];
    const EXAMPLES: &[&str] = &[
        "restore tape.wav -o fixed.wav",
        "restore talk.wav --include dehum,denoise",
        "restore archive/ -o restored/ --json",
    ];
    type Config = RestoreConfig;
    type Report = Outcomes;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        check_sensitivity(config.sensitivity)?;
        if let Some(step) = config.include.iter().find(|step| config.skip.contains(step)) {
            return Err(TaskError::invalid(
                "/config/include",
                format!("`{}` is both included and skipped", step.0),
            ));
        }
        if let Some(sample) = inputs.get("noise") {
            noise::check_sample(sample)?;
            if !config.include.contains(&Step("denoise")) {
                return Err(sample.invalid("it is only used with `denoise` in `include`"));
            }
        }
        let options = Options {
            quality: config.quality,
            sensitivity: config.sensitivity,
            seed: config.seed,
            ..Options::default()
        };
        Ok(Self { options, included: config.include.clone() })
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        // Invalid samples are filled whatever is skipped.
        Ok(Chain::of_all(&mut repairs::all(inputs.audio()?, &self.options), |kind| self.includes(kind))
            .cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read_unmended(inputs)?;
        self.options.noise.sample = inputs
            .get("noise")
            .map(|input| noise::read_sample(input, recording.info.rate, work))
            .transpose()?;
        let (mut repairs, missing) =
            (repairs::all(recording.info, &self.options), Gaps::new(recording.invalid.clone()));
        let chain = Chain::of_all(&mut repairs, |kind| {
            self.includes(kind) && !config.skip.contains(&Step(kind.step))
        });
        let steps = chain.run(&mut recording, missing, work)?;
        work.deliver_restored(recording);
        Ok(Outcomes::of(&repairs, &steps, config.time_unit))
    }
}

impl Restore {
    fn includes(&self, kind: &Kind) -> bool {
        kind.nature != Nature::Background || self.included.contains(&Step(kind.step))
    }
}
