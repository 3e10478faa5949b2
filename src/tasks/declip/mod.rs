//! The `declip` task, and the detection and repair of clipping that other tasks build on.

mod detection;
mod repair;

use ndarray::s;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::ntf::Sample;
use wavemend_engine::restore::clipping::Clipping;

pub(super) use self::detection::{ClippingReport, Detection, detect};
pub(super) use self::repair::{RepairReport, cost, repair};
use super::ntf::NtfParams;
use super::support::{Cost, Inputs, Quality, Result, Slot, Task, TaskError, TimeUnit, Work, spans_within};
use crate::media::{OutputConfig, Recording};

/// Long enough to learn a level and a model from.
const BLOCK_SECONDS: usize = 12;
/// The most samples in a block, over all of its channels.
const BLOCK_SAMPLES: usize = 1 << 22;
/// The share of clipped samples that is expected before a recording has been read.
const USUAL_SHARE: f64 = 0.1;

pub(super) struct Declip;

/// The options of `declip`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DeclipConfig {
    /// The clipping levels, for all channels. Without them they are detected, for each side and channel.
    levels: Option<ClippingLevels>,
    /// How much time `method: auto` may spend.
    quality: Quality,
    /// The algorithm.
    method: DeclipMethod,
    /// The model of `method: ntf`.
    params: NtfParams,
    /// Seeds the random start of the low-rank model.
    seed: u64,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

/// Samples at or beyond these levels are clipped. Full scale is 1. A side that is left out is not clipped.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct ClippingLevels {
    /// Above zero, such as 0.9.
    positive: Option<f64>,
    /// Below zero, such as -0.9.
    negative: Option<f64>,
}

/// `auto` is the best that has been measured. `ntf` is the time-domain NTF of Bilen, Ozerov and Pérez (2018).
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum DeclipMethod {
    #[default]
    Auto,
    Ntf,
}

/// What `declip` found and did.
#[derive(Serialize, ToSchema)]
pub(super) struct DeclipReport {
    /// The clipping of the input.
    clipping: ClippingReport,
    /// What `method: auto` chose. Null for a named method.
    chosen: Option<RepairReport>,
}

impl Task for Declip {
    const NAME: &str = "declip";
    const SUMMARY: &str = "Restores the peaks of a clipped, saturated or wrapped recording.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = DeclipConfig;
    type Report = DeclipReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        config.levels.map_or(Ok(()), ClippingLevels::check)?;
        let audio = inputs.require("audio")?.audio()?;
        match config.method {
            DeclipMethod::Auto if config.params != NtfParams::default() => Err(TaskError::invalid(
                "/config/params",
                "`params` belong to `method: ntf`; `auto` chooses its own from the signal",
            )),
            DeclipMethod::Auto => Ok(cost(audio, config.quality)),
            DeclipMethod::Ntf => {
                config.params.plan(audio)?;
                Ok(config.params.cost(audio, USUAL_SHARE))
            }
        }
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let Recording { info, mut samples, invalid, metadata, .. } =
            work.decode_unmended(inputs.require("audio")?, work.stage("reading", 0.0, 0.02))?;

        let progress = work.stage("detecting", 0.02, 0.05);
        let detection = match config.levels {
            Some(levels) => {
                Detection::locate(vec![levels.clipping(); info.channels], &samples, info.rate, progress)?
            }
            None => detect(&samples, info.rate, progress)?,
        };
        if !detection.found() {
            let detail = match config.levels {
                Some(_) => {
                    "no sample reaches `levels`, so none was declipped; leave them out to have them detected"
                }
                None => {
                    "no clipping was found, so no sample was declipped; if you know the levels, give them as `levels`"
                }
            };
            work.warn("no-clipping", detail);
        }

        let progress = work.stage("declipping", 0.05, 1.0);
        let chosen = match config.method {
            DeclipMethod::Auto => {
                Some(repair(&mut samples, &detection, &invalid, config.quality, config.seed, progress)?)
            }
            DeclipMethod::Ntf => {
                config.params.restore(&mut samples, info.rate, config.seed, progress, |extent, block| {
                    let mut states = detection.states(block, extent.start);
                    for (channel, run) in spans_within(&invalid, extent) {
                        states.slice_mut(s![channel, run]).fill(Sample::Missing);
                    }
                    states
                })?;
                None
            }
        };
        work.deliver_audio("restored", samples, info.rate, &metadata);
        Ok(DeclipReport { clipping: detection.report(config.time_unit), chosen })
    }
}

impl ClippingLevels {
    fn check(self) -> Result<()> {
        if self.positive.is_none() && self.negative.is_none() {
            let detail = "give `positive`, `negative` or both, or leave `levels` out to have them detected";
            return Err(TaskError::invalid("/config/levels", detail));
        }
        for (name, level, sign) in [("positive", self.positive, 1.0), ("negative", self.negative, -1.0)] {
            if let Some(level) = level.filter(|level| !(1e-12..=1e12).contains(&(level * sign))) {
                let detail =
                    format!("`{name}` must be a {name} sample value such as {}, not {level}", 0.9 * sign);
                return Err(TaskError::invalid(format!("/config/levels/{name}"), detail));
            }
        }
        Ok(())
    }

    fn clipping(self) -> Clipping {
        // Integer formats stop one step short of 1, and people round what they read off a meter.
        let reachable = |level: f64| (level * (1.0 - 1e-4)) as f32;
        Clipping::at(self.positive.map(reachable), self.negative.map(reachable))
    }
}

/// The most samples of each channel to work on at a time.
fn block_length(rate: u32, channels: usize) -> usize {
    (BLOCK_SECONDS * rate as usize).min(BLOCK_SAMPLES / channels.max(1)).max(1 << 16)
}
