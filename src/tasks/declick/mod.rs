//! The `declick` task.

mod clicks;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::spans;

pub(super) use self::clicks::{ClickReport, Clicks, DEFAULT_SENSITIVITY, check_sensitivity, cost};
use super::inpaint::{self, Filler, Gaps, InpaintMethod, InpaintParams, Workload, decode_mended};
use super::support::{Cost, Inputs, Quality, Result, Slot, Task, TimeUnit, Work};
use crate::media::OutputConfig;

pub(super) struct Declick;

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
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = DeclickConfig;
    type Report = DeclickReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.require("audio")?.audio()?;
        check_sensitivity(config.sensitivity)?;
        Ok(match config.params.plan(config.method.into(), config.quality, audio)? {
            Filler::Auto(quality) => cost(audio, Some(quality)),
            filler => cost(audio, None).followed_by(filler.cost(audio, Workload::guess(audio))),
        })
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = decode_mended(inputs.require("audio")?, work, work.stage("decoding", 0.0, 0.05))?;
        let (audio, samples) = (recording.info, &mut recording.samples);
        let mut clicks = Clicks::new(audio, config.sensitivity);
        match config.params.clone().plan(config.method.into(), config.quality, audio)? {
            Filler::Auto(quality) => {
                clicks.remove(samples, &[], quality, work.stage("removing clicks", 0.05, 1.0))?
            }
            filler => {
                let mut found = vec![Vec::new(); audio.channels];
                let progress = work.stage("finding clicks", 0.05, 0.2);
                clicks.find(samples, &[], progress, |channel, span| found[channel].push(span))?;
                let gaps = Gaps::new(found.into_iter().map(|found| spans::merge(found, 0)).collect());
                let progress = work.stage("removing clicks", 0.2, 1.0);
                inpaint::fill(samples, gaps, audio.rate, &filler, config.seed, progress)?;
            }
        }
        work.deliver_audio("restored", recording.samples, audio.rate, &recording.metadata);
        Ok(DeclickReport { clicks: clicks.report(config.time_unit) })
    }
}
