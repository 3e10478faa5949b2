//! What is missing from a recording, however it was said.

use std::ops::Range;

use wavemend_engine::blocks::Blocks;
use wavemend_engine::{Progress, spans};

use crate::media::Spool;
use crate::tasks::support::{ChannelSpans, Result, add_spans};

/// Samples of a mask that are read at a time.
const MASK_BLOCK: usize = 1 << 18;

/// Spans and a mask together. A mask stays on disk, because its runs may take more memory than the audio would.
pub(in crate::tasks) struct Gaps {
    spans: ChannelSpans,
    /// Non-zero is missing. It has one channel, or as many as the recording.
    mask: Option<Spool>,
    /// Parts that have been dealt with, and no longer count.
    filled: ChannelSpans,
}

impl Gaps {
    pub(in crate::tasks) fn new(spans: ChannelSpans) -> Self {
        Self { filled: vec![Vec::new(); spans.len()], spans, mask: None }
    }

    pub(super) fn add(&mut self, more: &ChannelSpans) {
        add_spans(&mut self.spans, more);
    }

    pub(super) fn set_mask(&mut self, mask: Spool) {
        self.mask = Some(mask);
    }

    /// Takes `span`, which lies after any taken from that channel before, out of the gaps.
    pub(super) fn set_filled(&mut self, channel: usize, span: Range<usize>) {
        self.filled[channel].push(span);
    }

    /// The gaps inside `window`, counted from its start.
    pub(super) fn within(&self, window: Range<usize>) -> Result<ChannelSpans> {
        let mask = self.mask.as_ref().map(|mask| mask.read(window.clone())).transpose()?;
        let marked: ChannelSpans = (mask.iter().flat_map(|mask| mask.rows()))
            .map(|row| spans::runs(row.iter().map(|&sample| sample != 0.0)))
            .collect();
        let channel = |(channel, spans): (usize, &Vec<_>)| {
            let marked = marked.get(channel).or(marked.first()).into_iter().flatten().cloned();
            let gaps = spans::merge(spans::within(spans, window.clone()).chain(marked), 0);
            spans::within(&self.filled[channel], window.clone()).fold(gaps, without)
        };
        Ok(self.spans.iter().enumerate().map(channel).collect())
    }

    /// Shows `visit` each whole gap of a recording of `length` samples, with its channel, in order within a channel.
    pub(super) fn for_each(
        &self,
        length: usize,
        progress: Progress<'_>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) -> Result<()> {
        let blocks = Blocks::new(length, if self.mask.is_some() { MASK_BLOCK } else { length }, 0);
        let mut open: Vec<Option<Range<usize>>> = vec![None; self.spans.len()];
        for index in 0..blocks.count() {
            progress.nth(index, blocks.count()).check()?;
            let body = blocks.body(index);
            for (channel, gaps) in self.within(body.clone())?.into_iter().enumerate() {
                for gap in gaps.into_iter().map(|gap| body.start + gap.start..body.start + gap.end) {
                    match &mut open[channel] {
                        Some(last) if last.end == gap.start => last.end = gap.end,
                        last => last.replace(gap).into_iter().for_each(|ended| visit(channel, ended)),
                    }
                }
            }
        }
        for (channel, last) in open.into_iter().enumerate() {
            last.into_iter().for_each(|ended| visit(channel, ended));
        }
        Ok(())
    }
}

fn without(gaps: Vec<Range<usize>>, hole: Range<usize>) -> Vec<Range<usize>> {
    let parts = |gap: Range<usize>| [gap.start..gap.end.min(hole.start), gap.start.max(hole.end)..gap.end];
    gaps.into_iter().flat_map(parts).filter(|part| !part.is_empty()).collect()
}
