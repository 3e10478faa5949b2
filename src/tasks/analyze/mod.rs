//! The `analyze` task.

mod levels;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::spans;

use self::levels::Levels;
use super::declick::{self, ClickReport, Clicks, DEFAULT_SENSITIVITY};
use super::declip::{self, ClippingReport, Detection};
use super::inpaint::{DropoutReport, Dropouts};
use super::support::{Cost, Inputs, Result, Severity, Slot, Task, TaskError, TimeUnit, Work};
use crate::media::AudioInfo;
use crate::media::picture::{self, Marks, Spectrogram};

/// The shares of the time that clipped stretches cover from which clipping is moderate and heavy.
const CLIPPING_GRADES: [f64; 2] = [0.01, 0.2];

pub(super) struct Analyze;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct AnalyzeConfig {
    /// What counts as a click: from 0, for only the plainest, to 1, for faint crackle.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
}

impl Default for AnalyzeConfig {
    fn default() -> Self {
        Self { sensitivity: DEFAULT_SENSITIVITY, time_unit: TimeUnit::default() }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct AnalyzeReport {
    clipping: GradedClipping,
    clicks: ClickReport,
    dropouts: DropoutReport,
    #[serde(flatten)]
    levels: Levels,
}

/// Peaks that have been cut off, squashed or wrapped round.
#[derive(Serialize, ToSchema)]
pub(super) struct GradedClipping {
    #[serde(flatten)]
    clipping: ClippingReport,
    /// Moderate if clipped stretches cover 1 % of the time, and heavy from 20 %.
    severity: Severity,
}

impl GradedClipping {
    pub(super) fn of(detection: &Detection, audio: AudioInfo, unit: TimeUnit) -> Self {
        let covered: usize = detection.places().iter().flatten().map(|place| place.len()).sum();
        let share = covered as f64 / (audio.length * audio.channels) as f64;
        Self { clipping: detection.report(unit), severity: Severity::of(share, CLIPPING_GRADES) }
    }
}

impl Task for Analyze {
    const NAME: &str = "analyze";
    const SUMMARY: &str =
        "Finds clipping, clicks and dropouts, measures the levels, and draws it all on a spectrogram.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = AnalyzeConfig;
    type Report = AnalyzeReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        declick::check_sensitivity(config.sensitivity)?;
        Ok(declick::cost(inputs.require("audio")?.audio()?, None))
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let recording = work.decode_unmended(inputs.require("audio")?, work.stage("decoding", 0.0, 0.1))?;
        let (audio, samples, unit) = (recording.info, &recording.samples, config.time_unit);
        // On one channel none of the three fills the pool by itself.
        let progress = work.stage("finding clipping and dropouts", 0.1, 0.3);
        let (clipping, (levels, dropouts)) = rayon::join(
            || declip::detect(samples, audio.rate, progress),
            || {
                rayon::join(
                    || Levels::measure(samples, audio, progress.part(0.0, 0.0)),
                    || Dropouts::find(&recording, progress.part(0.0, 0.0)),
                )
            },
        );
        let (clipping, levels, dropouts) = (clipping?, levels?, dropouts?);
        let mut clicks = Clicks::new(audio, config.sensitivity);
        let progress = work.stage("finding clicks", 0.3, 0.9);
        clicks.find(samples, &[clipping.places(), &dropouts.spans], progress, |_, _| {})?;

        let marks = [
            Marks { label: "clipping", spans: spans::merge(clipping.places().concat(), 0) },
            Marks { label: "clicks", spans: clicks.places.spans() },
            Marks { label: "dropouts", spans: dropouts.places().spans() },
        ];
        let figure = Spectrogram { marks: &marks, ..Spectrogram::new(samples, audio.rate) }
            .figure(work.stage("drawing", 0.9, 1.0))
            .map_err(|error| TaskError::of_media("/inputs/audio", error))?;
        work.deliver_file("spectrogram", "png", picture::MEDIA_TYPE, &figure)?;
        Ok(AnalyzeReport {
            clipping: GradedClipping::of(&clipping, audio, unit),
            clicks: clicks.report(unit),
            dropouts: dropouts.report(unit),
            levels,
        })
    }
}
