//! The `restore` task.
//!
//! The order matters. Clipping goes first, with the dropouts marked as unknown, because its constraints hold only for
//! the samples as they were recorded. Dropouts are then filled from whole peaks. Clicks go last, when no corner of a
//! clipped peak and no edge of a dropout is left to be mistaken for one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::analyze::GradedClipping;
use super::declick::{self, ClickReport, Clicks, DEFAULT_SENSITIVITY};
use super::declip::{self, RepairReport};
use super::inpaint::{self, DropoutReport, Dropouts, Filler, FillingReport, Gaps, Workload};
use super::support::{Cost, Inputs, Quality, Result, Slot, Task, TimeUnit, Work};
use crate::media::OutputConfig;

pub(super) struct Restore;

/// A repair, by the name of the task that does it alone.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum RestoreStep {
    Declip,
    Inpaint,
    Declick,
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
    skip: Vec<RestoreStep>,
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

#[derive(Serialize, ToSchema)]
pub(super) struct RestoreReport {
    /// The repairs that were made, in order. If there are none, the samples are exactly those of the input.
    steps: Vec<RestoreStep>,
    clipping: GradedClipping,
    dropouts: DropoutReport,
    clicks: ClickReport,
    /// How clipping was repaired, if it was.
    declip: Option<RepairReport>,
    /// How dropouts were filled, if they were.
    inpaint: Option<FillingReport>,
}

impl Task for Restore {
    const NAME: &str = "restore";
    const SUMMARY: &str =
        "Finds clipping, dropouts and clicks, and repairs what it finds. A clean recording is left alone.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = RestoreConfig;
    type Report = RestoreReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        declick::check_sensitivity(config.sensitivity)?;
        let (audio, quality) = (inputs.require("audio")?.audio()?, config.quality);
        Ok(declip::cost(audio, quality)
            .followed_by(Filler::Auto(quality).cost(audio, Workload::guess(audio)))
            .followed_by(declick::cost(audio, Some(quality))))
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording =
            work.decode_unmended(inputs.require("audio")?, work.stage("decoding", 0.0, 0.03))?;
        let (audio, quality, unit) = (recording.info, config.quality, config.time_unit);
        let clipping =
            declip::detect(&recording.samples, audio.rate, work.stage("finding clipping", 0.03, 0.06))?;
        let dropouts = Dropouts::find(&recording, work.stage("finding dropouts", 0.06, 0.08))?;
        let wanted = |step| !config.skip.contains(&step);
        // NaN has to be replaced by something, whatever is skipped.
        let missing = if wanted(RestoreStep::Inpaint) { &dropouts.spans } else { &recording.invalid };
        let (samples, mut steps, mut done) = (&mut recording.samples, Vec::new(), 0.08);

        let mut declipped = None;
        if clipping.found() && wanted(RestoreStep::Declip) {
            let progress = work.stage("declipping", done, 0.75);
            declipped = Some(declip::repair(samples, &clipping, missing, quality, 0, progress)?);
            steps.push(RestoreStep::Declip);
            done = 0.75;
        }

        let mut filling = None;
        if missing.iter().any(|spans| !spans.is_empty()) {
            let halfway = f64::midpoint(done, 1.0);
            let (gaps, progress) = (Gaps::new(missing.clone()), work.stage("filling gaps", done, halfway));
            let filled =
                inpaint::fill(samples, gaps, audio.rate, &Filler::Auto(quality), config.seed, progress)?;
            filled.warn(work);
            filling = Some(filled.report(unit));
            steps.push(RestoreStep::Inpaint);
            done = halfway;
        }

        let mut clicks = Clicks::new(audio, config.sensitivity);
        // Damage that was skipped still has its edges.
        let skipped = [(RestoreStep::Declip, clipping.places()), (RestoreStep::Inpaint, &dropouts.spans)];
        let skipped: Vec<_> =
            skipped.into_iter().filter(|&(step, _)| !wanted(step)).map(|(_, spans)| spans).collect();
        if wanted(RestoreStep::Declick) {
            clicks.remove(samples, &skipped, quality, work.stage("removing clicks", done, 1.0))?;
            steps.extend((clicks.places.count() > 0).then_some(RestoreStep::Declick));
        } else {
            clicks.find(samples, &skipped, work.stage("finding clicks", done, 1.0), |_, _| {})?;
        }

        work.deliver_audio("restored", recording.samples, audio.rate, &recording.metadata);
        Ok(RestoreReport {
            steps,
            clipping: GradedClipping::of(&clipping, audio, unit),
            dropouts: dropouts.report(unit),
            clicks: clicks.report(unit),
            declip: declipped,
            inpaint: filling,
        })
    }
}
