//! The `restore` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::restore::Gaps;

use super::Task;
use crate::media::OutputConfig;
use crate::repairs::chain::Chain;
use crate::repairs::clicks::{DEFAULT_SENSITIVITY, check_sensitivity};
use crate::repairs::{self, Options, Outcomes, Repair, Step};
use crate::work::{Inputs, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Restore(Vec<Box<dyn Repair>>);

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
            seed: 0,
            time_unit: TimeUnit::default(),
            output: OutputConfig::default(),
        }
    }
}

impl Task for Restore {
    const NAME: &str = "restore";
    const SUMMARY: &str =
        "Finds clipping, dropouts and clicks, and repairs what it finds. A clean recording is left alone.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    const OUTPUTS: &[Product] = &[Product::RESTORED];
    const EXAMPLES: &[&str] = &["restore tape.wav -o fixed.wav", "restore archive/ -o restored/ --json"];
    type Config = RestoreConfig;
    type Report = Outcomes;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        check_sensitivity(config.sensitivity)?;
        let options = Options { quality: config.quality, sensitivity: config.sensitivity, seed: config.seed };
        Ok(Self(repairs::all(inputs.audio()?, &options)))
    }

    fn cost(mut self, _: &Inputs) -> Result<Cost> {
        // Invalid samples are filled whatever is skipped.
        Ok(Chain::of_all(&mut self.0, |_| true).cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read_unmended(inputs)?;
        let (chain, missing) = (
            Chain::of_all(&mut self.0, |step| !config.skip.contains(&step)),
            Gaps::new(recording.invalid.clone()),
        );
        let steps = chain.run(&mut recording, missing, work)?;
        work.deliver_restored(recording);
        Ok(Outcomes::of(&self.0, &steps, config.time_unit))
    }
}
