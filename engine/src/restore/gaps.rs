//! What is missing from a recording, however it was said.

use std::ops::Range;

use ndarray::s;

use super::dropouts::Comb;
use crate::blocks::{Blocks, Pass, Store};
use crate::spans::{self, ChannelSpans};
use crate::{Progress, Result};

/// Samples of a mask that are read at a time.
const MASK_BLOCK: usize = 1 << 18;

/// Spans and a mask together. A mask stays in its store, because its runs may take more memory than the audio would.
pub struct Gaps {
    spans: ChannelSpans,
    /// Non-zero is missing. It has one channel, or as many as the recording.
    mask: Option<Box<dyn Store>>,
    /// Regular patterns, each with its channel. Their runs are as many as a mask's.
    pub(super) combs: Vec<(usize, Comb)>,
    /// Spans in which the sound survives. They are raised, and so are not among the gaps.
    pub(super) dips: ChannelSpans,
}

impl Gaps {
    /// Just these spans.
    pub fn new(spans: ChannelSpans) -> Self {
        Self { dips: vec![Vec::new(); spans.len()], spans, mask: None, combs: Vec::new() }
    }

    /// None in that many `channels`.
    pub fn none(channels: usize) -> Self {
        Self::new(vec![Vec::new(); channels])
    }

    /// Adds `more`. One channel of it counts for all.
    pub fn add(&mut self, more: &ChannelSpans) {
        spans::add(&mut self.spans, more);
    }

    /// Those that were given as spans.
    pub fn spans(&self) -> &ChannelSpans {
        &self.spans
    }

    /// Adds spans in which the sound survives. One that was given as a gap no longer is one.
    pub fn add_dips(&mut self, dips: &ChannelSpans) {
        for (spans, dips) in self.spans.iter_mut().zip(dips) {
            spans.retain(|span| !dips.contains(span));
        }
        spans::add(&mut self.dips, dips);
    }

    /// Sets the missing samples of `store` to zero, so that nothing is learnt from what they held.
    pub fn blank(&self, store: &mut dyn Store, progress: Progress<'_>) -> Result<()> {
        let pass =
            Pass::over(0..store.length(), MASK_BLOCK, progress).only(|_, extent| self.touch(extent))?;
        pass.patch(store, (), |(), block| {
            for (channel, gaps) in self.within(block.extent.clone())?.into_iter().enumerate() {
                gaps.into_iter().for_each(|gap| block.samples.slice_mut(s![channel, gap]).fill(0.0));
            }
            Ok(())
        })
    }

    /// Whether any sample of `window` is missing.
    pub(crate) fn touch(&self, window: Range<usize>) -> Result<bool> {
        Ok(self.within(window)?.iter().any(|gaps| !gaps.is_empty()))
    }

    /// Adds the samples at which `mask` is not zero.
    pub fn set_mask(&mut self, mask: Box<dyn Store>) {
        self.mask = Some(mask);
    }

    /// The gaps inside `window`, counted from its start.
    pub(crate) fn within(&self, window: Range<usize>) -> Result<ChannelSpans> {
        let mask = self.mask.as_ref().map(|mask| mask.read(window.clone())).transpose()?;
        let marked: ChannelSpans = (mask.iter().flat_map(|mask| mask.rows()))
            .map(|row| spans::runs(row.iter().map(|&sample| sample != 0.0)))
            .collect();
        let channel = |(channel, spans): (usize, &Vec<_>)| {
            let marked = marked.get(channel).or(marked.first()).into_iter().flatten().cloned();
            let combed = self
                .combs
                .iter()
                .filter(|(own, _)| *own == channel)
                .flat_map(|(_, comb)| comb.within(window.clone()));
            spans::merge(spans::within(spans, window.clone()).chain(marked).chain(combed), 0)
        };
        Ok(self.spans.iter().enumerate().map(channel).collect())
    }

    /// Shows `visit` each whole gap of a recording of `length` samples, with its channel, in order within a channel.
    pub fn for_each(
        &self,
        length: usize,
        progress: Progress<'_>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) -> Result<()> {
        let blocks = Blocks::new(
            length,
            if self.mask.is_some() || !self.combs.is_empty() { MASK_BLOCK } else { length },
            0,
        );
        let mut open: Vec<Option<Range<usize>>> = vec![None; self.spans.len()];
        Pass::new(blocks, progress).bodies(|body| {
            for (channel, gaps) in self.within(body.clone())?.into_iter().enumerate() {
                for gap in gaps.into_iter().map(|gap| spans::shifted(gap, body.start)) {
                    match &mut open[channel] {
                        Some(last) if last.end == gap.start => last.end = gap.end,
                        last => last.replace(gap).into_iter().for_each(|ended| visit(channel, ended)),
                    }
                }
            }
            Ok(())
        })?;
        for (channel, last) in open.into_iter().enumerate() {
            last.into_iter().for_each(|ended| visit(channel, ended));
        }
        Ok(())
    }
}
