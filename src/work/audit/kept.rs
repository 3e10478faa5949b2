//! Samples that are set aside, to be put back after the last repair.

use std::ops::Range;
use std::path::Path;

use ndarray::{Axis, s};
use wavemend_engine::Progress;
use wavemend_engine::internal::spans::ChannelSpans;

use crate::media::{Spool, batches};
use crate::work::Result;

/// Samples of all channels that are read at a time.
const BATCH_SAMPLES: usize = 1 << 17;

#[derive(Default)]
pub(super) struct Kept {
    /// Each with its channel.
    pieces: Vec<(usize, Range<usize>)>,
    /// Their samples, end to end. `None` if there are no pieces.
    samples: Option<Spool>,
}

impl Kept {
    pub(super) fn of(
        samples: &Spool,
        spans: &ChannelSpans,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let mut pieces = Vec::new();
        for (channel, spans) in spans.iter().enumerate() {
            let own = spans
                .iter()
                .flat_map(|span| batches(span.clone(), BATCH_SAMPLES.div_ceil(samples.channels())));
            pieces.extend(own.map(|piece| (channel, piece)));
        }
        if pieces.is_empty() {
            return Ok(Self::default());
        }
        let mut kept = Spool::new(scratch, 1)?;
        for (channel, piece) in &pieces {
            progress.check()?;
            kept.append(samples.read(piece.clone())?.slice(s![*channel..=*channel, ..]))?;
        }
        Ok(Self { pieces, samples: Some(kept) })
    }

    /// Returns how many of them had been changed.
    pub(super) fn put_back(self, samples: &mut Spool, progress: Progress<'_>) -> Result<usize> {
        let Some(kept) = self.samples else { return Ok(0) };
        let mut position = 0;
        let mut changed = 0;
        for (channel, piece) in self.pieces {
            progress.check()?;
            let old = kept.read(position..position + piece.len())?;
            let mut new = samples.read(piece.clone())?;
            changed += old.iter().zip(new.row(channel)).filter(|(old, new)| old != new).count();
            new.row_mut(channel).assign(&old.index_axis(Axis(0), 0));
            samples.write(piece.start, new.view())?;
            position += piece.len();
        }
        Ok(changed)
    }
}
