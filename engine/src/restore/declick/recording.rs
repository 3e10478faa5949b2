//! The clicks of a whole recording.

use std::ops::Range;

use super::Settings;
use super::block::{Event, Standing, treat};
use crate::blocks::{Block, Blocks, Pass, Store};
use crate::cost::threads;
use crate::restore::Places;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Quality, Result, Shape};

/// The clicks that are kept with their size.
const LOUDEST: usize = 20;

/// What is kept of a recording's clicks.
#[non_exhaustive]
pub struct Clicks {
    /// Where they are.
    pub places: Places,
    /// How many of them are thumps.
    pub thumps: usize,
    /// What may be clicks too, and was left.
    pub suspected: Places,
    /// The peak, channel and span of the highest, the highest first.
    pub loudest: Vec<(f64, usize, Range<usize>)>,
}

impl Clicks {
    /// What finding clicks takes, and removing them if a `quality` is given.
    pub fn cost(shape: Shape, quality: Option<Quality>) -> Cost {
        let per_sample = match quality {
            None => 3e-7,
            Some(Quality::Fast | Quality::Balanced) => 8e-7,
            Some(Quality::Best) => 2e-6,
        };
        let blocks = Blocks::usual(shape, Settings::for_rate(shape.rate).context());
        let block = blocks.in_flight() * blocks.bytes(shape.channels);
        Cost::new(per_sample * shape.samples() as f64, 16.0 * block + 16e6 * threads())
    }

    /// None yet.
    pub fn none(shape: Shape) -> Self {
        Self {
            places: Places::bounded(shape),
            thumps: 0,
            suspected: Places::bounded(shape),
            loudest: Vec::new(),
        }
    }

    /// None yet, with room for every span.
    pub fn listing(shape: Shape) -> Self {
        Self { places: Places::unbounded(shape), ..Self::none(shape) }
    }

    /// Adds the clicks of a recording that are clear of `avoided`: other damage, whose edges look like clicks.
    pub fn find(
        mut self,
        store: &dyn Store,
        avoided: &ChannelSpans,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let step = |block: &mut Block<'_>| events(block, avoided, settings, None);
        pass(store, settings, progress).each(store, step, |events| self.count(events))?;
        Ok(self)
    }

    /// Adds the same clicks, and removes them from the recording.
    pub fn remove(
        mut self,
        store: &mut dyn Store,
        avoided: &ChannelSpans,
        settings: &Settings,
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let step = |block: &mut Block<'_>| events(block, avoided, settings, Some(quality));
        pass(store, settings, progress).rewrite(store, step, |events| self.count(events))?;
        Ok(self)
    }

    fn count(&mut self, events: Vec<Event>) {
        for Event { channel, span, peak, standing } in events {
            if standing == Standing::Suspected {
                self.suspected.push(channel, span, 0.5);
                continue;
            }
            self.thumps += usize::from(standing == Standing::Thump);
            self.places.push(channel, span.clone(), 1.0);
            self.loudest.push((peak, channel, span));
        }
        self.loudest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.loudest.truncate(LOUDEST);
    }
}

/// Treats a block. Returns the events that start in its body, in order, and in the recording's own samples.
fn events(
    block: &mut Block<'_>,
    avoided: &ChannelSpans,
    settings: &Settings,
    quality: Option<Quality>,
) -> Result<Vec<Event>> {
    let avoided = avoided.iter().map(|spans| spans::within(spans, block.extent.clone()).collect()).collect();
    let mut events = block
        .remembered(if quality.is_some() { "declick" } else { "find-clicks" }, |block| {
            treat(&mut block.samples, &avoided, settings, quality, block.progress)
        })?;
    events.retain(|event| block.inner().contains(&event.span.start));
    events.sort_by_key(|event| (event.channel, event.span.start));
    let place = |event: Event| Event { span: spans::shifted(event.span, block.extent.start), ..event };
    Ok(events.into_iter().map(place).collect())
}

fn pass<'a>(store: &dyn Store, settings: &Settings, progress: Progress<'a>) -> Pass<'a> {
    Pass::new(Blocks::usual(store.shape_at(settings.rate), settings.context()), progress).in_pairs()
}
