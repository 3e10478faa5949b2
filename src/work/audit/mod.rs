//! Accounting for repairs: where samples were changed, and where they must not be.
//!
//! Both go by comparing samples, not by what a repair says of itself. Protected samples are put back after the last
//! stage, so all others are exactly as they would have been. Where only one kind of repair is refused, they are put back
//! right after that stage.

mod kept;
mod markers;

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::Path;

use ndarray::Array2;
use wavemend_engine::Progress;
use wavemend_engine::restore::Places;
use wavemend_engine::spans::{self, ChannelSpans};

pub(crate) use self::kept::Kept;
pub(crate) use self::markers::{MarkerFormat, Markers};
use super::Result;
use crate::media::{self, Recording, Spool};

/// Samples of all channels that are compared at a time.
const BATCH_SAMPLES: usize = 1 << 17;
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
    /// The recording as the last stage left it.
    previous: Option<Spool>,
}

fn batches(span: Range<usize>, channels: usize) -> impl Iterator<Item = Range<usize>> {
    media::batches(span, BATCH_SAMPLES.div_ceil(channels))
}

fn differences<'a>(
    before: &'a Array2<f32>,
    after: &'a Array2<f32>,
    channel: usize,
) -> impl Iterator<Item = bool> + 'a {
    before.row(channel).into_iter().zip(after.row(channel)).map(|(old, new)| old != new)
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
        self.refused.get(damage)
    }

    /// Before the first repair.
    pub(crate) fn begin(
        &mut self,
        recording: &Recording,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<()> {
        let samples = &recording.samples;
        // NaN has to be replaced by something.
        for channels in self.refused.values_mut().chain([&mut self.protected]) {
            for (spans, invalid) in channels.iter_mut().zip(&recording.invalid) {
                *spans = spans.iter().flat_map(|span| without(span.clone(), invalid)).collect();
            }
        }
        self.kept = Kept::of(samples, &self.protected, scratch, progress)?;
        if self.markers.is_some() {
            let copy = self.previous.insert(Spool::new(scratch, samples.channels())?);
            for batch in batches(0..samples.length(), samples.channels()) {
                progress.check()?;
                copy.append(samples.read(batch)?.view())?;
            }
        }
        Ok(())
    }

    /// Marks with `label` all that has changed since the last call, with the confidence of the places `found` there.
    pub(crate) fn note(
        &mut self,
        label: &'static str,
        found: &Places,
        samples: &Spool,
        progress: Progress<'_>,
    ) -> Result<()> {
        let (Some(markers), Some(previous)) = (&mut self.markers, &mut self.previous) else { return Ok(()) };
        let mut layer = markers.layer(label, found, CHANCE);
        for batch in batches(0..samples.length(), samples.channels()) {
            progress.check()?;
            let (before, after) = (previous.read(batch.clone())?, samples.read(batch.clone())?);
            if before == after {
                continue;
            }
            let changed = |channel: usize| {
                let runs = spans::runs(differences(&before, &after, channel));
                let protected = self.protected.get(channel).map_or(&[][..], Vec::as_slice);
                runs.into_iter()
                    .flat_map(|run| without(batch.start + run.start..batch.start + run.end, protected))
                    .collect()
            };
            layer.add(&(0..samples.channels()).map(changed).collect())?;
            previous.write(batch.start, after.view())?;
        }
        Ok(layer.finish()?)
    }

    /// Undoes what a repair has done to the samples that were `kept`.
    pub(crate) fn put_back(&mut self, kept: Kept, samples: &mut Spool, progress: Progress<'_>) -> Result<()> {
        self.undone += kept.put_back(samples, progress)?;
        Ok(())
    }

    /// After the last repair. Puts the protected samples back, and returns how many changes were refused in all.
    pub(crate) fn finish(&mut self, samples: &mut Spool, progress: Progress<'_>) -> Result<usize> {
        self.previous = None;
        Ok(self.undone + std::mem::take(&mut self.kept).put_back(samples, progress)?)
    }

    /// Marks `places` with `label`.
    pub(crate) fn mark(&mut self, label: &'static str, places: &Places) -> io::Result<()> {
        let Some(markers) = &mut self.markers else { return Ok(()) };
        let mut layer = markers.layer(label, places, 0);
        layer.add(places.spans()).and_then(|()| layer.finish())
    }
}

/// The parts of `span` outside the merged `holes`.
fn without(span: Range<usize>, holes: &[Range<usize>]) -> Vec<Range<usize>> {
    let (mut parts, mut start) = (Vec::new(), span.start);
    for hole in spans::within(holes, span.clone()) {
        parts.push(start..span.start + hole.start);
        start = span.start + hole.end;
    }
    parts.push(start..span.end);
    parts.retain(|part| !part.is_empty());
    parts
}
