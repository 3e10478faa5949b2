//! The `declip` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::restore::{Gaps, clipping};
use wavemend_engine::ntf::Settings;

use super::Task;
use crate::media::OutputConfig;
use crate::methods::Params;
use crate::methods::ntf::{self, NtfParams};
use crate::repairs::chain::Chain;
use crate::repairs::clipping::{Clipping, ClippingReport, DeclipChoices, Method};
use crate::work::{Inputs, Product, Quality, Result, Slot, TaskError, TimeUnit, Work};

pub(super) struct Declip(Clipping);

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
    chosen: Option<DeclipChoices>,
}

impl Task for Declip {
    const NAME: &str = "declip";
    const SUMMARY: &str = "Restores the peaks of a clipped, saturated or wrapped recording.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &[
        "declip take.wav -o fixed.wav",
        "declip takes/ -o fixed/ --quality best --format flac",
        "declip take.mp3 --server http://localhost:8080",
        "declip - < take.wav > fixed.wav",
    ];
    type Config = DeclipConfig;
    type Report = DeclipReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        config.levels.map_or(Ok(()), ClippingLevels::check)?;
        let audio = inputs.audio()?;
        let seed = config.seed;
        let method = match config.method {
            DeclipMethod::Auto if config.params != NtfParams::default() => {
                let detail = "`params` belong to `method: ntf`; `auto` chooses its own from the signal";
                return Err(TaskError::invalid("/config/params", detail));
            }
            DeclipMethod::Auto => Method::auto(audio, config.quality, seed),
            DeclipMethod::Ntf => Method::Ntf(Params::resolve(&mut config.params, config.method, |params| {
                ntf::read_constrained(params, Settings::for_rate(audio.rate), seed)
            })?),
        };
        let mut clipping = Clipping::new(audio, method);
        clipping.levels = config.levels.map(ClippingLevels::clipping);
        clipping.fills_missing = true;
        Ok(Self(clipping))
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        Ok(Chain::only(&mut self.0, inputs.audio()?, TimeUnit::default()).cost())
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read_unmended(inputs)?;
        let missing = Gaps::new(recording.invalid.clone());
        Chain::only(&mut self.0, recording.info, config.time_unit).run(
            &mut recording,
            missing,
            inputs,
            work,
        )?;
        if !self.0.detection.found() && self.0.detection.suspected().is_none() {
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

        work.deliver_restored(recording);
        Ok(DeclipReport { clipping: self.0.finding(config.time_unit), chosen: self.0.choices() })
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

    fn clipping(self) -> clipping::Clipping {
        // Integer formats stop one step short of 1, and people round what they read off a meter.
        let reachable = |level: f64| (level * (1.0 - 1e-4)) as f32;
        clipping::Clipping::at(self.positive.map(reachable), self.negative.map(reachable))
    }
}
