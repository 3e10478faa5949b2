//! The methods for reverberant rooms, which several tasks share.

mod blind;
mod filters;
mod high_resolution;
mod known;

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::spans;

pub(in crate::tasks) use self::high_resolution::HighResolution;
use super::{SeparateConfig, SeparateMethod};
use crate::media::{AudioInfo, Recording};
use crate::tasks::support::{Cost, Inputs, Result, Span, TaskError, Work, method_name, settle_param};

/// The time-frequency transform in which `convolutive` or `hr-nmf` models the sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RoomTransform {
    /// `convolutive`: the odd-frequency STFT, which is complex and redundant.
    OddStft,
    /// `convolutive`: the modified discrete cosine transform.
    Mdct,
    /// `hr-nmf`: a critically sampled cosine-modulated filter bank.
    Real,
    /// `hr-nmf`: the same filter bank with its sine-modulated twin as imaginary part.
    Complex,
}

/// What a method for rooms found.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct RoomReport {
    /// The method that ran. `auto` chooses `consensus` with filters. Without, it chooses `aligned-ica` if there
    /// is a distinct channel for each source, `aligned-clustering` if there are fewer, and `nmf` if there is one.
    pub(in crate::tasks) method: String,
    #[serde(skip)]
    pub(in crate::tasks) sources: Vec<String>,
    /// The samples in a frame.
    window: usize,
    /// The level of the white noise that the model assumes, in dB below full scale. Null if it has none.
    noise_dbfs: Option<f64>,
    /// Blind separation: the channels that are neither silent nor a mix of the others.
    distinct_channels: Option<usize>,
}

enum Family {
    Known,
    Blind,
    HighResolution,
}

pub(in crate::tasks) fn plan_separate(config: &mut SeparateConfig, inputs: &Inputs) -> Result<Cost> {
    let audio = inputs.require("audio")?.audio()?;
    match family(config, inputs)? {
        Family::Known => known::plan(config, inputs, audio),
        Family::Blind => blind::plan(config, audio),
        Family::HighResolution => high_resolution::plan_separate(config, inputs, audio),
    }
}

/// Delivers the sources of `recording`. Progress runs on `from` there.
pub(in crate::tasks) fn run_separate(
    config: &SeparateConfig,
    inputs: &Inputs,
    recording: &Recording,
    work: &mut Work<'_>,
    from: f64,
) -> Result<RoomReport> {
    match family(config, inputs)? {
        Family::Known => known::run(config, inputs, recording, work, from),
        Family::Blind => blind::run(config, recording, work, from),
        Family::HighResolution => high_resolution::run_separate(config, inputs, recording, work, from),
    }
}

fn family(config: &SeparateConfig, inputs: &Inputs) -> Result<Family> {
    let has_filters = inputs.family("filter").next().is_some();
    if config.sources.is_some() && (has_filters || !config.activity.is_empty()) {
        let detail = "`sources` asks for blind separation, so it cannot be combined with filters or marks";
        return Err(TaskError::invalid("/config/sources", detail));
    }
    let detail = match (config.method, has_filters) {
        (SeparateMethod::HrNmf, _) => return Ok(Family::HighResolution),
        (SeparateMethod::Auto | SeparateMethod::Convolutive, true) => return Ok(Family::Known),
        (SeparateMethod::Auto | SeparateMethod::Ilrma, false) => return Ok(Family::Blind),
        (SeparateMethod::Convolutive, false) => {
            "method `convolutive` needs the room's response to each source, as inputs `filter.NAME`"
                .to_owned()
        }
        (method, _) => {
            format!(
                "method `{}` cannot use filters; choose `auto`, `convolutive` or `hr-nmf`",
                method_name(method)
            )
        }
    };
    Err(TaskError::invalid("/config/method", detail))
}

/// The names of a blind separation's sources.
fn numbered(count: usize) -> Vec<String> {
    (1..=count).map(|number| number.to_string()).collect()
}

/// For each of `names`, the samples in which it may sound.
fn activity(config: &SeparateConfig, names: &[String], audio: AudioInfo) -> Result<Vec<Vec<Range<usize>>>> {
    if let Some(name) = config.activity.keys().find(|name| !names.contains(name)) {
        let detail = format!("`{name}` is marked, but has no input `filter.{name}`");
        return Err(TaskError::invalid(format!("/config/activity/{name}"), detail));
    }
    let marks = |name: &String| {
        let Some(marks) = config.activity.get(name) else {
            return Ok(std::iter::once(0..audio.length).collect());
        };
        // Every microphone hears a source that sounds, so a mark on one channel counts for all.
        let channels = Span::resolve(marks, &format!("/config/activity/{name}"), config.time_unit, audio)?;
        Ok(spans::merge(channels.into_iter().flatten(), 0))
    };
    names.iter().map(marks).collect()
}

/// Like [`settle_param`], for a window that is a multiple of `step`, and by default about `seconds` long.
fn window(
    param: &mut Option<usize>,
    seconds: f64,
    step: usize,
    most: usize,
    audio: AudioInfo,
) -> Result<usize> {
    let wanted = (seconds * f64::from(audio.rate)).clamp(32.0, most as f64);
    // The nearest size with a quick FFT.
    let sizes =
        [1, 3, 5, 9, 15, 25].into_iter().flat_map(|odd| (0..16).map(move |power| (odd * step) << power));
    let distance = |size: &usize| (*size as f64 - wanted).abs();
    let default =
        sizes.filter(|size| (32..=most).contains(size)).min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let window = settle_param("window", param, default.unwrap_or(32), 32..=most)?;
    if !window.is_multiple_of(step) {
        let detail = format!("this method's `window` must be a multiple of {step}, not {window}");
        return Err(TaskError::invalid("/config/params/window", detail));
    }
    Ok(window)
}

fn decibels(variance: f64) -> Option<f64> {
    (variance > 0.0).then(|| (100.0 * variance.log10()).round() / 10.0)
}
