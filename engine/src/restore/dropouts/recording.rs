//! The dropouts of a whole recording.

use std::ops::Range;

use rayon::prelude::*;

use super::{Comb, Kind, context, examine, periodic};
use crate::blocks::{Blocks, Pass, Store};
use crate::restore::Gaps;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape};

/// The samples that a recording has lost.
#[non_exhaustive]
pub struct Dropouts {
    /// Where they are. A stretch with periodic zeros is one span.
    pub spans: ChannelSpans,
    /// What may be dropouts too.
    pub suspected: ChannelSpans,
    /// Those that are lost whole, and the others.
    whole: ChannelSpans,
    combs: Vec<(usize, Comb)>,
    kinds: Vec<Kind>,
}

impl Dropouts {
    /// What [`Dropouts::find`] takes.
    pub fn cost(shape: Shape) -> Cost {
        Cost::new(2e-8 * shape.samples() as f64, 4.0 * blocks(shape).bytes(shape.channels))
    }

    /// None in that many `channels`.
    pub fn none(channels: usize) -> Self {
        let nothing = || vec![Vec::new(); channels];
        Self {
            spans: nothing(),
            suspected: nothing(),
            whole: nothing(),
            combs: Vec::new(),
            kinds: Vec::new(),
        }
    }

    /// Finds those that are not mostly among the `known` ones.
    pub fn find(store: &dyn Store, rate: u32, known: &ChannelSpans, progress: Progress<'_>) -> Result<Self> {
        let pass = Pass::new(blocks(store.shape_at(rate)), progress);
        let mut found = pass.scan(store, Self::none(store.channels()), |found, block| {
            let search = |channel| {
                rayon::join(
                    || examine(block.channel(channel), rate),
                    || periodic::find(block.channel(channel)),
                )
            };
            let by_channel: Vec<_> = (0..store.channels()).into_par_iter().map(search).collect();
            for (channel, ((dropouts, suspected), combs)) in by_channel.into_iter().enumerate() {
                let combed: Vec<_> = combs.iter().map(|comb| comb.span.clone()).collect();
                let own = |span: Range<usize>| {
                    let is_own = block.inner().contains(&span.start)
                        && spans::within(&combed, span.clone()).next().is_none();
                    let span = spans::shifted(span, block.extent.start);
                    let known = spans::within(&known[channel], span.clone()).next();
                    (is_own && known.is_none_or(|run| run.len() < span.len() / 2)).then_some(span)
                };
                for (span, kind) in
                    dropouts.into_iter().filter_map(|dropout| Some((own(dropout.span)?, dropout.kind)))
                {
                    found.kinds.push(kind);
                    found.whole[channel].push(span);
                }
                found.suspected[channel].extend(suspected.into_iter().filter_map(own));
                found.kinds.extend(
                    combed.iter().filter(|span| block.inner().contains(&span.start)).map(|_| Kind::Periodic),
                );
                found.combs.extend(
                    combs
                        .iter()
                        .filter_map(|comb| Some((channel, comb.cut(block.inner(), block.extent.start)?))),
                );
            }
            Ok(())
        })?;
        spans::add(&mut found.whole, known);
        found.combs.iter().for_each(|(channel, comb)| found.spans[*channel].push(comb.span.clone()));
        spans::add(&mut found.spans, &found.whole);
        Ok(found)
    }

    /// Adds the lost samples to `gaps`.
    pub fn add_to(&self, gaps: &mut Gaps) {
        gaps.add(&self.whole);
        gaps.combs.extend(self.combs.iter().cloned());
    }

    /// The number of lost samples.
    pub fn lost(&self) -> f64 {
        let combed: f64 = self.combs.iter().map(|(_, comb)| comb.span.len() as f64 * comb.lost_share()).sum();
        combed + self.whole.iter().flatten().map(Range::len).sum::<usize>() as f64
    }

    /// How many of `kind` were found.
    pub fn count(&self, kind: Kind) -> usize {
        self.kinds.iter().filter(|&&found| found == kind).count()
    }
}

fn blocks(shape: Shape) -> Blocks {
    Blocks::usual(shape, context(shape.rate))
}
