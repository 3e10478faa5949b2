//! Stretches of time as users give them, and as samples.

use std::ops::Range;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::schema::{ObjectBuilder, SchemaType, Type};
use wavemend_engine::internal::spans::{self, ChannelSpans};

use super::{Result, TaskError, labels};
use crate::media::AudioInfo;

/// What the numbers in a span count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TimeUnit {
    #[default]
    Seconds,
    Samples,
}

/// A stretch of a recording. The end is excluded.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Span {
    #[serde(deserialize_with = "number_or_clock")]
    #[schema(schema_with = time_schema)]
    pub(crate) start: f64,
    #[serde(deserialize_with = "number_or_clock")]
    #[schema(schema_with = time_schema)]
    pub(crate) end: f64,
    /// Counted from 0. Without it the span covers every channel.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) channel: Option<usize>,
    /// Of a place in a report, from 0 to 1: of the places at 0.9, about nine in ten are damage. A config may keep it, to no effect.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) confidence: Option<f64>,
}

impl Span {
    /// `samples` as a report gives them.
    pub(crate) fn of(samples: Range<usize>, channel: Option<usize>, unit: TimeUnit, rate: u32) -> Self {
        let scale = unit.in_samples(rate);
        Self {
            start: samples.start as f64 / scale,
            end: samples.end as f64 / scale,
            channel,
            confidence: None,
        }
    }

    /// With a `confidence`, to as many decimals as it can mean.
    pub(crate) fn with_confidence(self, confidence: f32) -> Self {
        Self { confidence: Some((1e3 * f64::from(confidence)).round() / 1e3), ..self }
    }

    /// Checks the list of spans at `pointer` against a recording, and turns it into samples.
    pub(crate) fn resolve(
        list: &[Self],
        pointer: &str,
        unit: TimeUnit,
        audio: AudioInfo,
    ) -> Result<ChannelSpans> {
        let mut channels = vec![Vec::new(); audio.channels];
        for (index, span) in list.iter().enumerate() {
            let samples = span
                .samples(unit, audio)
                .map_err(|cause| TaskError::invalid(format!("{pointer}/{index}"), cause))?;
            let covered = span.channel.map_or(0..audio.channels, |channel| channel..channel + 1);
            channels[covered].iter_mut().for_each(|ranges| ranges.push(samples.clone()));
        }
        Ok(channels.into_iter().map(|ranges| spans::merge(ranges, 0)).collect())
    }

    /// The samples that this span covers, or why it does not fit the recording.
    pub(crate) fn samples(
        &self,
        unit: TimeUnit,
        audio: AudioInfo,
    ) -> std::result::Result<Range<usize>, String> {
        let Self { start, end, .. } = *self;
        let scale = unit.in_samples(audio.rate);
        if let Some(channel) = self.channel.filter(|&channel| channel >= audio.channels) {
            return Err(format!(
                "there is no channel {channel}: the recording's are 0 to {}",
                audio.channels - 1
            ));
        }
        if end < start {
            return Err(format!("the span ends at {end}, before its start at {start}"));
        }
        if unit == TimeUnit::Samples && (start.fract() != 0.0 || end.fract() != 0.0) {
            return Err(format!(
                "{start} to {end} are not whole samples; set `time_unit` to `seconds` for times"
            ));
        }
        // A duration that was rounded to milliseconds for display still means "to the end".
        let (slack, name) = match unit {
            TimeUnit::Seconds => (0.001, "seconds"),
            TimeUnit::Samples => (0.0, "samples"),
        };
        let duration = audio.length as f64 / scale;
        if !(start >= 0.0 && start <= duration && end <= duration + slack) {
            return Err(format!(
                "the span {start} to {end} lies outside the recording, which is {duration} {name} long"
            ));
        }
        let sample = |time: f64| ((time * scale).round() as usize).min(audio.length);
        Ok(sample(start)..sample(end))
    }
}

impl TimeUnit {
    fn in_samples(self, rate: u32) -> f64 {
        match self {
            Self::Seconds => f64::from(rate),
            Self::Samples => 1.0,
        }
    }
}

pub(crate) fn number_or_clock<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<f64, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::String(text) => labels::seconds(&text).map_err(D::Error::custom),
        other => other
            .as_f64()
            .ok_or_else(|| D::Error::custom("expected a number, or a time such as \"1:02:03.5\"")),
    }
}

pub(crate) fn time_schema() -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Number, Type::String]))
        .description(Some("A number in the `time_unit`, or a time written as `h:mm:ss.fff`."))
}

/// Refuses a config that counts in samples and yet has a clock time in a span, which would be misread.
pub(crate) fn check_clock_times(config: &Value) -> Result<()> {
    fn has_clock_time(value: &Value) -> bool {
        let is_clock_time = |edge: &str| value[edge].as_str().is_some_and(|time| time.contains(':'));
        match value {
            Value::Array(items) => items.iter().any(has_clock_time),
            Value::Object(fields) => {
                is_clock_time("start") || is_clock_time("end") || fields.values().any(has_clock_time)
            }
            _ => false,
        }
    }
    if config["time_unit"] == "samples" && has_clock_time(config) {
        return Err(TaskError::invalid(
            "/config/time_unit",
            "a span has a clock time, so `time_unit` must be `seconds`",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const AUDIO: AudioInfo = AudioInfo { rate: 1000, channels: 2, length: 2000 };

    fn resolve(list: &[(f64, f64, Option<usize>)]) -> Result<ChannelSpans> {
        let list: Vec<_> = list
            .iter()
            .map(|&(start, end, channel)| Span { start, end, channel, confidence: None })
            .collect();
        Span::resolve(&list, "/config/gaps", TimeUnit::Seconds, AUDIO)
    }

    #[test]
    fn unsorted_and_overlapping_spans_are_merged_by_channel() {
        let merged = resolve(&[(1.5, 2.0005, None), (0.1, 0.3, Some(1)), (0.0, 0.2, None)]).unwrap();
        assert_eq!(merged, [[0..200, 1500..2000], [0..300, 1500..2000]]);
    }

    #[test]
    fn clock_times_are_seconds_and_never_samples() {
        let span = serde_json::json!({"start": "1:02:03.5", "end": 4000});
        assert_eq!(
            Span::deserialize(&span).unwrap(),
            Span { start: 3723.5, end: 4000.0, channel: None, confidence: None }
        );
        let config = |unit| serde_json::json!({"time_unit": unit, "activity": {"voice": [span]}});
        assert!(
            check_clock_times(&config("seconds")).is_ok() && check_clock_times(&config("samples")).is_err()
        );
    }

    #[test]
    fn spans_that_do_not_fit_are_refused_with_the_cause() {
        let cases = [
            ((1.0, 0.5, None), "before its start"),
            ((1.0, 2.5, None), "outside"),
            ((-1.0, 1.0, None), "outside"),
            ((0.0, 1.0, Some(2)), "no channel 2"),
        ];
        for (span, cause) in cases {
            assert!(resolve(&[span]).unwrap_err().to_string().contains(cause), "{span:?}");
        }
    }
}
