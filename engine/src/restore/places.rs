//! Where a kind of damage lies, and how sure each place is.

use std::ops::Range;

use super::event::Event;
use crate::Shape;
use crate::spans::ChannelSpans;

/// The most places that a bounded list keeps apart.
const MAX_PLACES: usize = 2000;

/// A tally of damaged spans, each with its confidence.
#[derive(Clone, Debug)]
pub struct Places {
    shape: Shape,
    spans: ChannelSpans,
    /// One for each of the spans.
    confidences: Vec<Vec<f32>>,
    /// Beyond this many, neighbours are joined, so that all of them stay covered.
    limit: usize,
    listed: usize,
    /// Spans this close have been joined.
    distance: Option<usize>,
    count: usize,
    samples: usize,
}

impl Places {
    /// None yet, in a space that does not grow with the recording.
    pub fn bounded(shape: Shape) -> Self {
        Self { limit: MAX_PLACES, ..Self::unbounded(shape) }
    }

    /// None yet. All that come are kept apart.
    pub fn unbounded(shape: Shape) -> Self {
        Self {
            shape,
            spans: vec![Vec::new(); shape.channels],
            confidences: vec![Vec::new(); shape.channels],
            limit: usize::MAX,
            listed: 0,
            distance: None,
            count: 0,
            samples: 0,
        }
    }

    /// All of `spans`, each with this `confidence`.
    pub fn of(spans: &ChannelSpans, confidence: f32, shape: Shape) -> Self {
        let mut places = Self::unbounded(shape);
        for (channel, spans) in spans.iter().enumerate() {
            spans.iter().for_each(|span| places.push(channel, span.clone(), confidence));
        }
        places
    }

    /// All of `events`. Those of a channel must be in order.
    pub fn of_events<'a>(events: impl IntoIterator<Item = &'a Event>, shape: Shape) -> Self {
        let mut places = Self::unbounded(shape);
        events.into_iter().for_each(|event| places.push(event.channel, event.span.clone(), event.confidence));
        places
    }

    /// The spans of a channel must come in order.
    pub(crate) fn push(&mut self, channel: usize, span: Range<usize>, confidence: f32) {
        self.count += 1;
        self.samples += span.len();
        self.list(channel, span, confidence);
        self.shorten();
    }

    /// The same places as a bounded list would hold them.
    pub fn shortened(&self) -> Self {
        let mut places = Self { limit: MAX_PLACES, ..self.clone() };
        places.shorten();
        places
    }

    /// Places that are joined hold damage if any of them does, so they take the highest confidence.
    fn list(&mut self, channel: usize, span: Range<usize>, confidence: f32) {
        let last = self.spans[channel].last_mut().zip(self.confidences[channel].last_mut());
        match (last, self.distance) {
            (Some((last, highest)), Some(distance)) if span.start <= last.end + distance => {
                last.end = last.end.max(span.end);
                *highest = highest.max(confidence);
            }
            _ => {
                self.spans[channel].push(span);
                self.confidences[channel].push(confidence);
                self.listed += 1;
            }
        }
    }

    fn shorten(&mut self) {
        while self.listed > self.limit {
            self.distance = Some(self.distance.map_or(1, |distance| distance + distance / 4 + 1));
            self.listed = 0;
            for channel in 0..self.spans.len() {
                let spans = std::mem::take(&mut self.spans[channel]);
                let confidences = std::mem::take(&mut self.confidences[channel]);
                for (span, confidence) in spans.into_iter().zip(confidences) {
                    self.list(channel, span, confidence);
                }
            }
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

    /// Spans that cover them all.
    pub fn spans(&self) -> &ChannelSpans {
        &self.spans
    }

    /// The spans of one channel in order, each with its confidence.
    pub fn of_channel(&self, channel: usize) -> impl Iterator<Item = (Range<usize>, f32)> {
        self.spans[channel].iter().cloned().zip(self.confidences[channel].iter().copied())
    }

    /// The highest confidence of the places that meet `span` in `channel`, if any does.
    pub fn confidence(&self, channel: usize, span: Range<usize>) -> Option<f32> {
        let spans = &self.spans[channel];
        let first = spans.partition_point(|place| place.end <= span.start);
        let met = spans[first..].iter().take_while(|place| place.start < span.end).count();
        self.confidences[channel][first..first + met].iter().copied().reduce(f32::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_list_still_covers_every_span_with_at_least_its_confidence() {
        let shape = Shape { rate: 8000, channels: 2, length: 100_000_000 };
        let events = || (0..10_000).map(|index| (index * index, (index % 7) as f32 / 7.0));
        let mut bounded = Places::bounded(shape);
        let mut whole = Places::unbounded(shape);
        for (start, confidence) in events() {
            bounded.push(1, start..start + 1, confidence);
            whole.push(1, start..start + 1, confidence);
        }
        assert!(events().all(|(start, own)| whole.confidence(1, start..start + 1) == Some(own)));
        assert_eq!([whole.confidence(1, 5..9), whole.confidence(0, 0..9)], [None, None]);
        for places in [bounded, whole.shortened()] {
            assert_eq!(places.count(), 10_000);
            assert!((MAX_PLACES / 100..=MAX_PLACES).contains(&places.spans[1].len()));
            assert!(events().all(|(start, own)| places.confidence(1, start..start + 1) >= Some(own)));
        }
    }
}
