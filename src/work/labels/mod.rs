//! Spans as people save them: Audacity label files and CSV.

mod table;
mod text;
mod time;

use std::collections::BTreeMap;
use std::ops::Range;

use wavemend_engine::internal::spans::{self, ChannelSpans};

use super::{Input, Result, Span, TimeUnit};
use crate::media::AudioInfo;
use table::Row;
use time::Unit;
pub(crate) use time::seconds;

/// Room for about a hundred thousand labels.
const MAX_BYTES: u64 = 4 << 20;

/// Every span in a label file, whatever its label says. `unit` is that of plain numbers under no other heading.
pub(crate) fn spans(input: &Input, unit: TimeUnit, audio: AudioInfo) -> Result<ChannelSpans> {
    Ok(by_channel(&read(input, unit, audio)?, audio))
}

/// The spans of a label file by which of `kinds` their labels name, in any case. All others are under `None`.
pub(crate) fn by_kind(
    input: &Input,
    kinds: &[&'static str],
    unit: TimeUnit,
    audio: AudioInfo,
) -> Result<BTreeMap<Option<&'static str>, ChannelSpans>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for label in read(input, unit, audio)? {
        let is_named = |kind: &&str| label.row.name().is_ok_and(|name| name.eq_ignore_ascii_case(kind));
        groups.entry(kinds.iter().copied().find(is_named)).or_default().push(label);
    }
    Ok(groups.into_iter().map(|(kind, labels)| (kind, by_channel(&labels, audio))).collect())
}

/// The spans of each name in a label file.
pub(crate) fn by_name(
    input: &Input,
    unit: TimeUnit,
    audio: AudioInfo,
) -> Result<BTreeMap<String, ChannelSpans>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for label in read(input, unit, audio)? {
        let name = label.row.name().map_err(|cause| input.invalid(cause))?;
        groups.entry(name.to_owned()).or_default().push(label);
    }
    Ok(groups.into_iter().map(|(name, labels)| (name, by_channel(&labels, audio))).collect())
}

struct Label {
    row: Row,
    samples: Range<usize>,
}

fn read(input: &Input, unit: TimeUnit, audio: AudioInfo) -> Result<Vec<Label>> {
    let unit = match unit {
        TimeUnit::Seconds => Unit::Seconds,
        TimeUnit::Samples => Unit::Samples,
    };
    let rows =
        table::parse(&input.read(MAX_BYTES)?, unit, audio.rate).map_err(|cause| input.invalid(cause))?;
    let resolve = |row: Row| {
        let span = Span { start: row.start, end: row.end, channel: row.channel, confidence: None };
        match span.samples(TimeUnit::Seconds, audio) {
            Ok(samples) => Ok(Label { row, samples }),
            Err(cause) => Err(input.invalid(format_args!("line {}: {cause}", row.line))),
        }
    };
    rows.into_iter().map(resolve).collect()
}

fn by_channel(labels: &[Label], audio: AudioInfo) -> ChannelSpans {
    let of_channel = |channel: usize| {
        let covering = labels.iter().filter(|label| label.row.channel.is_none_or(|only| only == channel));
        spans::merge(covering.map(|label| label.samples.clone()), 0)
    };
    (0..audio.channels).map(of_channel).collect()
}
