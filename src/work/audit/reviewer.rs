//! Watching what one stage changes, as it is written back.

use wavemend_engine::Error;
use wavemend_engine::internal::blocks::Change;
use wavemend_engine::internal::spans::{self, ChannelSpans};

use super::markers::Layer;

pub(crate) struct Reviewer {
    /// Where the stage's repair is refused.
    pub(super) refused: ChannelSpans,
    /// Where every repair will be undone after the last stage, so that nothing is to be marked.
    pub(super) protected: ChannelSpans,
    pub(super) layer: Option<Layer>,
    /// How many changed samples it has put back.
    pub(super) undone: usize,
}

impl Reviewer {
    /// Undoes the change where it is refused, and marks what is left of it.
    pub(crate) fn review(&mut self, change: Change<'_>) -> wavemend_engine::Result<()> {
        let Change { start, before, mut after, .. } = change;
        for (channel, refused) in self.refused.iter().enumerate() {
            for sample in spans::within(refused, start..start + before.ncols()).flatten() {
                self.undone += usize::from(after[[channel, sample]] != before[[channel, sample]]);
                after[[channel, sample]] = before[[channel, sample]];
            }
        }
        let Some(layer) = &mut self.layer else { return Ok(()) };
        let changed = |channel: usize| {
            let pairs = before.row(channel).into_iter().zip(after.row(channel));
            let runs = spans::runs(pairs.map(|(old, new)| old != new));
            let protected = self.protected.get(channel).map_or(&[][..], Vec::as_slice);
            runs.into_iter().flat_map(|run| spans::without(spans::shifted(run, start), protected)).collect()
        };
        layer.add(&(0..before.nrows()).map(changed).collect()).map_err(Error::of_storage)
    }
}
