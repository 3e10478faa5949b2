//! The dropouts of a whole recording.

use rayon::prelude::*;

use super::{Kind, context, find};
use crate::blocks::{Blocks, Pass, Store};
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape};

/// The samples that a recording has lost.
#[non_exhaustive]
pub struct Dropouts {
    /// Where they are.
    pub spans: ChannelSpans,
    kinds: Vec<Kind>,
}

impl Dropouts {
    /// What [`Dropouts::find`] takes.
    pub fn cost(shape: Shape) -> Cost {
        Cost::new(5e-9 * shape.samples() as f64, 2.0 * blocks(shape).bytes(shape.channels))
    }

    /// None in that many `channels`.
    pub fn none(channels: usize) -> Self {
        Self { spans: vec![Vec::new(); channels], kinds: Vec::new() }
    }

    /// Finds those that are not mostly among the `known` ones.
    pub fn find(store: &dyn Store, rate: u32, known: &ChannelSpans, progress: Progress<'_>) -> Result<Self> {
        let pass = Pass::new(blocks(store.shape_at(rate)), progress);
        let mut found = pass.scan(store, Self::none(store.channels()), |found, block| {
            let by_channel: Vec<_> = (0..store.channels())
                .into_par_iter()
                .map(|channel| find(block.channel(channel), rate))
                .collect();
            for (channel, dropouts) in by_channel.into_iter().enumerate() {
                for dropout in dropouts {
                    let span = spans::shifted(dropout.span, block.extent.start);
                    let known = spans::within(&known[channel], span.clone()).next();
                    if block.body.contains(&span.start) && known.is_none_or(|run| run.len() < span.len() / 2)
                    {
                        found.kinds.push(dropout.kind);
                        found.spans[channel].push(span);
                    }
                }
            }
            Ok(())
        })?;
        spans::add(&mut found.spans, known);
        Ok(found)
    }

    /// How many of `kind` were found.
    pub fn count(&self, kind: Kind) -> usize {
        self.kinds.iter().filter(|&&found| found == kind).count()
    }
}

fn blocks(shape: Shape) -> Blocks {
    Blocks::usual(shape, context(shape.rate))
}
