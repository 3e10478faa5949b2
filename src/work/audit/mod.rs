//! Accounting for repairs: where samples were changed, and where they must not be.
//!
//! Both go by comparing samples, not by what a repair says of itself. Protected samples are put back after the last
//! stage, so all others are exactly as they would have been. Where only one kind of repair is refused, they are put back
//! before the next stage sees them.

mod kept;
mod markers;
mod reviewer;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use wavemend_engine::Progress;
use wavemend_engine::internal::restore::Places;
use wavemend_engine::internal::spans::{self, ChannelSpans};

use self::kept::Kept;
pub(crate) use self::markers::{MarkerFormat, Markers};
pub(crate) use self::reviewer::Reviewer;
use super::Result;
use crate::media::{Recording, Spool};

/// A repair may leave a sample as it was by chance. So few in a row do not part it in two.
const CHANCE: usize = 2;

/// What a request asks of its repairs.
#[derive(Default)]
pub(crate) struct Audit {
    protected: ChannelSpans,
    /// Where only the repair of one kind of damage is refused.
    refused: BTreeMap<&'static str, ChannelSpans>,
    pub(crate) markers: Option<Markers>,
    /// The protected samples.
    kept: Kept,
    /// How many changed samples have been put back.
    undone: usize,
}

impl Audit {
    pub(crate) fn new(
        protected: ChannelSpans,
        refused: BTreeMap<&'static str, ChannelSpans>,
        markers: Option<Markers>,
    ) -> Self {
        Self { protected, refused, markers, ..Self::default() }
    }

    /// Where the repair of `damage` is refused, and no other.
    pub(crate) fn refused(&self, damage: &str) -> Option<&ChannelSpans> {
        self.refused.get(damage).filter(|channels| channels.iter().any(|spans| !spans.is_empty()))
    }

    /// Before the first repair.
    pub(crate) fn begin(
        &mut self,
        recording: &Recording,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<()> {
        // NaN has to be replaced by something.
        for channels in self.refused.values_mut().chain([&mut self.protected]) {
            for (spans, invalid) in channels.iter_mut().zip(&recording.invalid) {
                *spans = spans.iter().flat_map(|span| spans::without(span.clone(), invalid)).collect();
            }
        }
        self.kept = Kept::of(&recording.samples, &self.protected, scratch, progress)?;
        Ok(())
    }

    /// For the changes of one stage, which are marked with `label`, and undone where they are `refused`.
    pub(crate) fn reviewer(&self, label: &'static str, refused: ChannelSpans) -> Reviewer {
        let layer = self.markers.as_ref().map(|markers| markers.layer(label, CHANCE));
        Reviewer { refused, protected: self.protected.clone(), layer, undone: 0 }
    }

    /// Keeps what a `reviewer` has seen. Its marks take the confidence of the places `found` there.
    pub(crate) fn close(&mut self, reviewer: Reviewer, found: &Places) -> io::Result<()> {
        self.undone += reviewer.undone;
        self.markers
            .as_mut()
            .zip(reviewer.layer)
            .map_or(Ok(()), |(markers, layer)| markers.keep(layer, found))
    }

    /// After the last repair. Puts the protected samples back, and returns how many changes were refused in all.
    pub(crate) fn finish(&mut self, samples: &mut Spool, progress: Progress<'_>) -> Result<usize> {
        Ok(self.undone + std::mem::take(&mut self.kept).put_back(samples, progress)?)
    }

    /// Marks `places` with `label`.
    pub(crate) fn mark(&mut self, label: &'static str, places: &Places) -> io::Result<()> {
        let Some(markers) = &mut self.markers else { return Ok(()) };
        let mut layer = markers.layer(label, 0);
        layer.add(places.spans())?;
        markers.keep(layer, places)
    }
}
