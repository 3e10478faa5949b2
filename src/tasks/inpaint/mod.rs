//! The `inpaint` task.

mod dropouts;
mod filling;
mod gaps;
mod method;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Progress;

pub(super) use self::dropouts::{DropoutReport, Dropouts};
pub(super) use self::filling::{
    FillingReport, decode_all_mended, decode_mended, fill, fill_spans, filling_cost,
};
pub(super) use self::gaps::Gaps;
pub(super) use self::method::{Filler, InpaintMethod, InpaintParams, Workload};
use super::support::{
    ChannelSpans, Cost, Input, Inputs, PlacesReport, Quality, Result, Slot, Span, Task, TaskError, TimeUnit,
    Work, add_spans, labels,
};
use crate::media::{AudioInfo, OutputConfig, Recording};

/// A mask of up to this many samples is read at submission, so that one which leaves nothing is refused there.
const SHORT_MASK: usize = 1 << 20;

pub(super) struct Inpaint;

/// Gaps may be given as spans, as a label file and as a mask, in any combination. With none, dropouts are detected.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct InpaintConfig {
    /// The stretches to fill, in any order. An empty list repairs nothing and turns detection off.
    gaps: Option<Vec<Span>>,
    /// The unit of `gaps`, and of the places in the report.
    time_unit: TimeUnit,
    /// How gaps are filled.
    method: InpaintMethod,
    /// How much time `method: auto` may take.
    quality: Quality,
    /// The model of a named method.
    params: InpaintParams,
    /// Seeds the NTF models, and the sound that is invented for very long gaps.
    seed: u64,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct InpaintReport {
    /// All that was filled.
    gaps: PlacesReport,
    /// What detection found. Null if the gaps were given.
    dropouts: Option<DropoutReport>,
    #[serde(flatten)]
    filling: FillingReport,
}

impl Task for Inpaint {
    const NAME: &str = "inpaint";
    const SUMMARY: &str =
        "Fills gaps and lost samples, whether marked or detected, from the sound around them.";
    const INPUTS: &[Slot] = &[
        Slot::RECORDING,
        Slot::audio(
            "mask",
            "Audio of the same length, in one channel or in all, that is not zero where a sample is missing.",
        ),
        Slot::data("labels", "The gaps as an Audacity label file or a CSV file."),
    ];
    type Config = InpaintConfig;
    type Report = InpaintReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.require("audio")?.audio()?;
        let filler = config.params.plan(config.method, config.quality, audio)?;
        let spans = marked_spans(config, inputs, audio)?;
        let mut gaps = Gaps::new(spans.clone());
        let blamed = if config.gaps.is_some() { "/config/gaps" } else { "/inputs/labels" };
        check_learnable(&gaps, audio, blamed, Progress::ignored())?;
        let workload = match inputs.get("mask") {
            None if detects(config, inputs) => Workload::guess(audio),
            None => Workload::of_spans(&spans, audio),
            Some(mask) => {
                check_mask(mask, audio)?;
                if audio.length * audio.channels > SHORT_MASK {
                    return Ok(filler.cost(audio, Workload::guess(audio)));
                }
                add_mask(&mut gaps, inputs.peek(mask)?);
                check_learnable(&gaps, audio, "/inputs/mask", Progress::ignored())?
            }
        };
        Ok(filler.cost(audio, workload))
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording =
            work.decode_unmended(inputs.require("audio")?, work.stage("decoding", 0.0, 0.05))?;
        let audio = recording.info;
        let filler = config.params.clone().plan(config.method, config.quality, audio)?;
        let mut gaps = Gaps::new(marked_spans(config, inputs, audio)?);
        if let Some(mask) = inputs.get("mask") {
            add_mask(&mut gaps, work.decode_unmended(mask, work.stage("decoding", 0.05, 0.08))?);
        }
        gaps.add(&recording.invalid);

        let progress = work.stage("finding gaps", 0.08, 0.12);
        let dropouts = detects(config, inputs).then(|| Dropouts::find(&recording, progress)).transpose()?;
        dropouts.iter().for_each(|dropouts| gaps.add(&dropouts.spans));
        check_learnable(&gaps, audio, "/inputs", progress)?;

        let progress = work.stage("filling gaps", 0.12, 1.0);
        let filled = fill(&mut recording.samples, gaps, audio.rate, &filler, config.seed, progress)?;
        filled.warn(work);
        work.deliver_audio("restored", recording.samples, audio.rate, &recording.metadata);
        Ok(InpaintReport {
            gaps: filled.gaps.report(config.time_unit),
            dropouts: dropouts.map(|dropouts| dropouts.report(config.time_unit)),
            filling: filled.report(config.time_unit),
        })
    }
}

fn detects(config: &InpaintConfig, inputs: &Inputs) -> bool {
    config.gaps.is_none() && inputs.get("mask").is_none() && inputs.get("labels").is_none()
}

/// The gaps in the config and in the label file.
fn marked_spans(config: &InpaintConfig, inputs: &Inputs, audio: AudioInfo) -> Result<ChannelSpans> {
    let given = config.gaps.as_deref().unwrap_or_default();
    let mut marked = Span::resolve(given, "/config/gaps", config.time_unit, audio)?;
    if let Some(file) = inputs.get("labels") {
        add_spans(&mut marked, &labels::spans(file, config.time_unit, audio)?);
    }
    Ok(marked)
}

fn check_mask(mask: &Input, audio: AudioInfo) -> Result<()> {
    let AudioInfo { length, channels, .. } = mask.audio()?;
    if length != audio.length {
        return Err(
            mask.invalid(format!("its length is {length} samples, and the recording's is {}", audio.length))
        );
    }
    if channels != 1 && channels != audio.channels {
        let cause =
            format!("it has {channels} channels; give one, or as many as the recording's {}", audio.channels);
        return Err(mask.invalid(cause));
    }
    Ok(())
}

fn add_mask(gaps: &mut Gaps, mask: Recording) {
    // NaN is not zero, but decoding has made it so.
    gaps.add(&mask.invalid);
    gaps.set_mask(mask.samples);
}

/// Measures `gaps`. If they cover the whole of a channel, blames the part of the request at `pointer`.
fn check_learnable(gaps: &Gaps, audio: AudioInfo, pointer: &str, progress: Progress<'_>) -> Result<Workload> {
    let (mut workload, mut lost) = (Workload { gaps: 0, samples: 0 }, None);
    gaps.for_each(audio.length, progress, |channel, gap| {
        workload = Workload { gaps: workload.gaps + 1, samples: workload.samples + gap.len() };
        lost = lost.or((gap.len() == audio.length).then_some(channel));
    })?;
    lost.map_or(Ok(workload), |channel| {
        let cause = "there is nothing to learn its sound from";
        Err(TaskError::invalid(pointer, format!("every sample of channel {channel} is missing, so {cause}")))
    })
}
