//! Handing a request over to the methods for rooms.

use super::{SeparateConfig, SeparateMethod, SeparateReport, cast};
use crate::media::{AudioInfo, Recording};
use crate::tasks::separate::rooms;
use crate::tasks::support::{Cost, Inputs, Result, Span, TaskError, Work};

pub(super) fn is_asked_for(config: &SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> bool {
    let blind_with_microphones =
        config.method == SeparateMethod::Auto && config.sources.is_some() && audio.channels > 1;
    blind_with_microphones
        || matches!(
            config.method,
            SeparateMethod::Convolutive | SeparateMethod::Ilrma | SeparateMethod::HrNmf
        )
        || inputs.family("filter").next().is_some()
}

pub(super) fn plan(config: &mut SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<Cost> {
    if let Some((_, input)) = inputs.family("example").chain(inputs.family("model")).next() {
        return Err(input.invalid(
            "examples and models cannot be combined with filters, `sources`, or a method for rooms",
        ));
    }
    if config.rest == Some(true) {
        return Err(TaskError::invalid(
            "/config/rest",
            "there is no `rest` with filters, `sources`, or a method for rooms",
        ));
    }
    let mut labelled = with_labels(config, inputs, audio)?;
    let cost = rooms::plan_separate(&mut labelled, inputs)?;
    *config = SeparateConfig { activity: std::mem::take(&mut config.activity), ..labelled };
    Ok(cost)
}

pub(super) fn run(
    config: &SeparateConfig,
    inputs: &Inputs,
    recording: &Recording,
    work: &mut Work<'_>,
    from: f64,
) -> Result<SeparateReport> {
    let room =
        rooms::run_separate(&with_labels(config, inputs, recording.info)?, inputs, recording, work, from)?;
    Ok(SeparateReport {
        method: room.method.clone(),
        sources: room.sources.clone(),
        clipping: None,
        room: Some(room),
    })
}

/// `config` with the marks of the input `labels` added to its `activity`.
fn with_labels(config: &SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<SeparateConfig> {
    let mut config = config.clone();
    for (name, channels) in cast::marks(&config, inputs, audio)? {
        let alike = channels.iter().all(|channel| *channel == channels[0]);
        let spans = channels.into_iter().take(if alike { 1 } else { usize::MAX }).enumerate().flat_map(
            |(channel, spans)| {
                spans.into_iter().map(move |span| {
                    Span::of(span, (!alike).then_some(channel), config.time_unit, audio.rate)
                })
            },
        );
        config.activity.insert(name, spans.collect());
    }
    Ok(config)
}
