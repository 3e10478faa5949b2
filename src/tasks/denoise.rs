//! The `denoise` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;

use super::Task;
use super::alone::{Alone, AloneReport};
use super::staged::{OwnFields, Staged};
use crate::media::OutputConfig;
use crate::repairs::noise::{DenoiseMethod, Noise};
use crate::repairs::{Kind, Offered};
use crate::work::{Inputs, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Denoise(Alone<Noise>);

/// The noise is learnt from the recording itself. The input `noise`, or else `noise_spans`, helps.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DenoiseConfig {
    /// How much time it may take.
    quality: Quality,
    /// The algorithm.
    method: DenoiseMethod,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

impl OwnFields for DenoiseConfig {
    const STAGES: &[&Kind] = &[Noise::KIND];
}

impl Task for Denoise {
    const NAME: &str = Noise::KIND.step;
    const SUMMARY: &str = Noise::SUMMARY;
    const INPUTS: &[Slot] = Noise::INPUTS;
    const OUTPUTS: &[Product] = Alone::<Noise>::OUTPUTS;
    const EXAMPLES: &[&str] = Noise::EXAMPLES;
    type Config = Staged<DenoiseConfig>;
    type Report = AloneReport<Noise>;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        Alone::new(&mut config.options, inputs).map(Self)
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        self.0.cost(inputs)
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        self.0.make(config.own.time_unit, inputs, work)
    }
}
