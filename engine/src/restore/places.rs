//! Where a kind of damage lies, in a space that does not grow with the recording.

use std::ops::Range;

use crate::Shape;
use crate::spans::{self, ChannelSpans};

/// The most places that are kept apart.
const MAX_PLACES: usize = 2000;

/// A tally of damaged spans. When there are too many, neighbours are joined, so that all of them stay covered.
#[derive(Clone, Debug)]
pub struct Places {
    shape: Shape,
    spans: ChannelSpans,
    listed: usize,
    /// Spans this close have been joined.
    distance: Option<usize>,
    count: usize,
    samples: usize,
}

impl Places {
    pub(crate) fn new(shape: Shape) -> Self {
        Self {
            shape,
            spans: vec![Vec::new(); shape.channels],
            listed: 0,
            distance: None,
            count: 0,
            samples: 0,
        }
    }

    /// The spans of a channel must come in order.
    pub(crate) fn push(&mut self, channel: usize, span: Range<usize>) {
        (self.count, self.samples) = (self.count + 1, self.samples + span.len());
        match (self.spans[channel].last_mut(), self.distance) {
            (Some(last), Some(distance)) if span.start <= last.end + distance => {
                last.end = last.end.max(span.end)
            }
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

    /// How many spans there were.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The share of all samples that are covered.
    pub fn share(&self) -> f64 {
        self.samples as f64 / self.shape.samples() as f64
    }

    /// The tally of all of `spans`.
    pub fn of(spans: &ChannelSpans, shape: Shape) -> Self {
        let mut places = Self::new(shape);
        for (channel, spans) in spans.iter().enumerate() {
            spans.iter().for_each(|span| places.push(channel, span.clone()));
        }
        places
    }

    /// Spans that cover them all.
    pub fn spans(&self) -> &ChannelSpans {
        &self.spans
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_list_still_covers_every_span() {
        let mut places = Places::new(Shape { rate: 8000, channels: 2, length: 100_000_000 });
        let starts = || (0..10_000).map(|index| index * index);
        starts().for_each(|start| places.push(1, start..start + 1));
        assert_eq!(places.count(), 10_000);
        assert!((MAX_PLACES / 100..=MAX_PLACES).contains(&places.spans[1].len()));
        assert!(starts().all(|start| spans::within(&places.spans[1], start..start + 1).count() == 1));
    }
}
