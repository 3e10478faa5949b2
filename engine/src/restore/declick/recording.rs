//! The clicks of a whole recording.

use std::ops::Range;

use ndarray::Axis;
use rayon::prelude::*;

use super::{Click, Settings, find, remove};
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
    /// The peak, channel and span of the highest, the highest first.
    pub loudest: Vec<(f64, usize, Range<usize>)>,
    /// Every one, if [`Clicks::listing`] asked for it.
    pub all: Option<ChannelSpans>,
}

impl Clicks {
    /// What finding clicks takes, and removing them if a `quality` is given.
    pub fn cost(shape: Shape, quality: Option<Quality>) -> Cost {
        let per_sample = match quality {
            None => 3e-7,
            Some(Quality::Fast | Quality::Balanced) => 8e-7,
            Some(Quality::Best) => 2e-6,
        };
        let block = Blocks::usual(shape, Settings::for_rate(shape.rate).context()).bytes(shape.channels);
        Cost::new(per_sample * shape.samples() as f64, 6.0 * block + 16e6 * threads())
    }

    /// None yet.
    pub fn none(shape: Shape) -> Self {
        Self { places: Places::new(shape), loudest: Vec::new(), all: None }
    }

    /// None yet, with room for every span.
    pub fn listing(shape: Shape) -> Self {
        Self { all: Some(vec![Vec::new(); shape.channels]), ..Self::none(shape) }
    }

    /// Adds the clicks of a recording that are clear of `avoided`: other damage, whose edges look like clicks.
    pub fn find(
        self,
        store: &dyn Store,
        avoided: &ChannelSpans,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        pass(store, settings, progress).scan(store, self, |clicks, block| {
            let search = |(channel, avoided): (usize, &Vec<_>)| {
                let avoided: Vec<_> = spans::within(avoided, block.extent.clone()).collect();
                find(block.channel(channel), &avoided, settings, block.progress)
            };
            clicks.record(avoided.par_iter().enumerate().map(search).collect::<Result<_>>()?, &block);
            Ok(())
        })
    }

    /// Adds the same clicks, and removes them from the recording.
    pub fn remove(
        self,
        store: &mut dyn Store,
        avoided: &ChannelSpans,
        settings: &Settings,
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<Self> {
        pass(store, settings, progress).rewrite(store, self, |clicks, block| {
            let found = (block.samples.axis_iter_mut(Axis(0)).into_par_iter().zip(avoided))
                .map(|(row, avoided)| {
                    let avoided: Vec<_> = spans::within(avoided, block.extent.clone()).collect();
                    let row = row.into_slice().expect("rows are contiguous");
                    let mut clicks = find(row, &avoided, settings, block.progress.part(0.0, 0.5))?;
                    remove(row, &mut clicks, settings.rate, quality, block.progress.part(0.5, 1.0))?;
                    Ok(clicks)
                })
                .collect::<Result<_>>()?;
            clicks.record(found, block);
            Ok(())
        })
    }

    /// Counts those clicks of a block that start in its body.
    fn record(&mut self, found: Vec<Vec<Click>>, block: &Block<'_>) {
        for (channel, clicks) in found.iter().enumerate() {
            for click in clicks.iter().filter(|click| block.inner().contains(&click.span().start)) {
                let span = spans::shifted(click.span(), block.extent.start);
                self.places.push(channel, span.clone());
                self.loudest.push((click.peak(), channel, span.clone()));
                self.all.iter_mut().for_each(|all| all[channel].push(span.clone()));
            }
        }
        self.loudest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.loudest.truncate(LOUDEST);
    }
}

fn pass<'a>(store: &dyn Store, settings: &Settings, progress: Progress<'a>) -> Pass<'a> {
    Pass::new(Blocks::usual(store.shape_at(settings.rate), settings.context()), progress)
}
