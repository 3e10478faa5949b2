//! The `dehum` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::restore::Gaps;

use super::Task;
use crate::media::OutputConfig;
use crate::repairs::Repair;
use crate::repairs::chain::Chain;
use crate::repairs::hum::{Hum, HumReport, check_frequency};
use crate::work::{AutoOnly, Inputs, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Dehum(Hum);

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DehumConfig {
    /// The fundamental in Hz, to within 1 %, for a tape that ran off speed. Without it, 50 and 60 are tried.
    #[schema(minimum = 20, maximum = 500)]
    frequency: Option<f64>,
    /// Every quality gives the same result.
    quality: Quality,
    /// The algorithm.
    method: AutoOnly,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DehumReport {
    /// The hum that was subtracted.
    hum: HumReport,
}

impl Task for Dehum {
    const NAME: &str = "dehum";
    const SUMMARY: &str = "Finds mains hum and buzz and subtracts them, leaving notes at the same pitch.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &["dehum talk.wav -o fixed.wav", "dehum tape.wav --frequency 48.5"];
    type Config = DehumConfig;
    type Report = DehumReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        check_frequency(config.frequency)?;
        Ok(Self(Hum::new(inputs.audio()?, config.frequency)))
    }

    fn cost(mut self, _: &Inputs) -> Result<Cost> {
        Ok(Chain::of(&mut self.0).cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read(inputs)?;
        let missing = Gaps::none(recording.info.channels);
        if Chain::of(&mut self.0).run(&mut recording, missing, work)?.is_empty() {
            self.0.warn_of_idleness(work);
        }
        work.deliver_restored(recording);
        Ok(DehumReport { hum: self.0.finding(config.time_unit) })
    }
}
