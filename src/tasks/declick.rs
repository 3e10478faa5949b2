//! The `declick` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::restore::Gaps;

use super::Task;
use crate::media::OutputConfig;
use crate::methods::filling::{InpaintMethod, InpaintParams};
use crate::repairs::chain::Chain;
use crate::repairs::clicks::{ClickReport, Clicks, DEFAULT_SENSITIVITY};
use crate::work::{Inputs, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Declick(Clicks);

/// Clicks are found in the same way by every method. `auto` subtracts the estimated noise of each, which keeps the
/// sound under a faint one. `ar` (gap-wise Janssen interpolation) and `ntf` discard its samples and fill the gap.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum DeclickMethod {
    #[default]
    Auto,
    Ar,
    Ntf,
}

impl From<DeclickMethod> for InpaintMethod {
    fn from(method: DeclickMethod) -> Self {
        match method {
            DeclickMethod::Auto => Self::Auto,
            DeclickMethod::Ar => Self::Ar,
            DeclickMethod::Ntf => Self::Ntf,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DeclickConfig {
    /// From 0, for only the plainest clicks, to 1, for faint crackle at some risk to the sound's own transients.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// How clicks are repaired.
    method: DeclickMethod,
    /// How much time `method: auto` may take.
    quality: Quality,
    /// The model of a named method.
    params: InpaintParams,
    /// Seeds the NTF model.
    seed: u64,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

impl Default for DeclickConfig {
    fn default() -> Self {
        Self {
            sensitivity: DEFAULT_SENSITIVITY,
            method: DeclickMethod::default(),
            quality: Quality::default(),
            params: InpaintParams::default(),
            seed: 0,
            time_unit: TimeUnit::default(),
            output: OutputConfig::default(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct DeclickReport {
    /// The clicks that were repaired.
    clicks: ClickReport,
}

impl Task for Declick {
    const NAME: &str = "declick";
    const SUMMARY: &str =
        "Finds clicks and crackle and removes them, leaving the sound's own transients alone.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &["declick record.flac -o fixed.flac"];
    type Config = DeclickConfig;
    type Report = DeclickReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let audio = inputs.audio()?;
        let method = config.params.resolve(config.method.into(), config.quality, config.seed, audio.rate)?;
        Ok(Self(Clicks::new(audio, config.sensitivity, method, config.seed)?))
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        Ok(Chain::only(&mut self.0, inputs.audio()?, TimeUnit::default()).cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read(inputs)?;
        let missing = Gaps::none(recording.info.channels);
        Chain::only(&mut self.0, recording.info, config.time_unit).run(
            &mut recording,
            missing,
            inputs,
            work,
        )?;
        work.deliver_restored(recording);
        Ok(DeclickReport { clicks: self.0.finding(config.time_unit) })
    }
}
