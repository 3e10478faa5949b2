//! Where and how bad a kind of damage is, in a space that does not grow with the recording.

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::spans;

use super::{ChannelSpans, Span, TimeUnit};
use crate::media::AudioInfo;

/// The most places that a report lists.
const MAX_PLACES: usize = 2000;

/// How much a kind of damage is likely to disturb a listener.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(in crate::tasks) enum Severity {
    None,
    Light,
    Moderate,
    Heavy,
}

impl Severity {
    /// The grade of an `amount`, given those from which it is moderate and heavy.
    pub(in crate::tasks) fn of(amount: f64, [moderate, heavy]: [f64; 2]) -> Self {
        match amount {
            _ if amount >= heavy => Self::Heavy,
            _ if amount >= moderate => Self::Moderate,
            _ if amount > 0.0 => Self::Light,
            _ => Self::None,
        }
    }
}

/// A tally of damaged spans. When there are too many, neighbours are joined, so that all of them stay covered.
pub(in crate::tasks) struct Places {
    audio: AudioInfo,
    spans: ChannelSpans,
    listed: usize,
    /// Spans this close have been joined.
    distance: Option<usize>,
    count: usize,
    samples: usize,
}

/// Where a kind of damage lies.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct PlacesReport {
    /// Whether there is any.
    found: bool,
    /// How many there are. One in each of two channels counts twice.
    count: usize,
    /// The share of all samples that they cover, from 0 to 1.
    share: f64,
    /// In order of time. Of more than 2000, neighbours are joined, and the list is shorter than `count`.
    places: Vec<Span>,
}

impl Places {
    pub(in crate::tasks) fn new(audio: AudioInfo) -> Self {
        Self {
            audio,
            spans: vec![Vec::new(); audio.channels],
            listed: 0,
            distance: None,
            count: 0,
            samples: 0,
        }
    }

    /// The spans of a channel must come in order.
    pub(in crate::tasks) fn push(&mut self, channel: usize, span: Range<usize>) {
        (self.count, self.samples) = (self.count + 1, self.samples + span.len());
        match (self.spans[channel].last_mut(), self.distance) {
            (Some(last), Some(distance)) if span.start <= last.end + distance => last.end = span.end,
            _ => {
                self.spans[channel].push(span);
                self.listed += 1;
            }
        }
        while self.listed > MAX_PLACES {
            let distance =
                *self.distance.insert(self.distance.map_or(1, |distance| distance + distance / 4 + 1));
            self.spans.iter_mut().for_each(|list| *list = spans::merge(list.drain(..), distance));
            self.listed = self.spans.iter().map(Vec::len).sum();
        }
    }

    pub(in crate::tasks) fn count(&self) -> usize {
        self.count
    }

    /// The share of all samples that are covered.
    pub(in crate::tasks) fn share(&self) -> f64 {
        self.samples as f64 / (self.audio.length * self.audio.channels) as f64
    }

    /// Those of all channels, for drawing.
    pub(in crate::tasks) fn spans(&self) -> Vec<Range<usize>> {
        self.spans.concat()
    }

    pub(in crate::tasks) fn report(&self, unit: TimeUnit) -> PlacesReport {
        let of_channel = |channel: usize| {
            let span =
                move |span: &Range<usize>| Span::of(span.clone(), Some(channel), unit, self.audio.rate);
            self.spans[channel].iter().map(span)
        };
        let mut places: Vec<Span> = (0..self.audio.channels).flat_map(of_channel).collect();
        places.sort_by(|a, b| a.start.total_cmp(&b.start));
        PlacesReport { found: self.count > 0, count: self.count, share: self.share(), places }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_list_still_covers_every_span() {
        let mut places = Places::new(AudioInfo { rate: 8000, channels: 2, length: 100_000_000 });
        let starts = || (0..10_000).map(|index| index * index);
        starts().for_each(|start| places.push(1, start..start + 1));
        assert_eq!(places.count(), 10_000);
        assert!((MAX_PLACES / 100..=MAX_PLACES).contains(&places.spans().len()));
        assert!(starts().all(|start| spans::within(&places.spans[1], start..start + 1).count() == 1));
    }
}
