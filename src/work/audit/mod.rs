//! Accounting for repairs: where samples were changed, and where they must not be.
//!
//! Both go by comparing samples, not by what a repair says of itself. Protected samples are put back after the last
//! stage, so all others are exactly as they would have been.

mod markers;

use std::io;
use std::ops::Range;
use std::path::Path;

use ndarray::{Array2, Axis, s};
use wavemend_engine::Progress;
use wavemend_engine::restore::Places;
use wavemend_engine::spans::{self, ChannelSpans};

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
    pub(crate) markers: Option<Markers>,
    /// The protected samples, end to end.
    kept: Option<Spool>,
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
    pub(crate) fn new(protected: ChannelSpans, markers: Option<Markers>) -> Self {
        Self { protected, markers, ..Self::default() }
    }

    /// The protected samples of each channel, in pieces.
    fn pieces(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let channels = self.protected.len();
        let of_channel = move |(channel, spans): (usize, &Vec<Range<usize>>)| {
            Vec::from_iter(
                spans.iter().flat_map(|span| batches(span.clone(), channels)).map(|piece| (channel, piece)),
            )
        };
        self.protected.iter().enumerate().flat_map(of_channel)
    }

    /// Before the first repair.
    pub(crate) fn begin(
        &mut self,
        recording: &Recording,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<()> {
        let (samples, length) = (&recording.samples, recording.info.length);
        // NaN has to be replaced by something.
        for (protected, invalid) in self.protected.iter_mut().zip(&recording.invalid) {
            *protected = protected.iter().flat_map(|span| without(span.clone(), invalid)).collect();
        }
        let mut kept = None;
        for (channel, piece) in self.pieces() {
            progress.check()?;
            let kept = if let Some(kept) = &mut kept { kept } else { kept.insert(Spool::new(scratch, 1)?) };
            kept.append(samples.read(piece)?.slice(s![channel..=channel, ..]))?;
        }
        self.kept = kept;
        if self.markers.is_some() {
            let copy = self.previous.insert(Spool::new(scratch, samples.channels())?);
            for batch in batches(0..length, samples.channels()) {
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

    /// After the last repair. Puts the protected samples back, and returns how many of them had been changed.
    pub(crate) fn finish(&mut self, samples: &mut Spool, progress: Progress<'_>) -> Result<usize> {
        let (mut position, mut refused) = (0, 0);
        self.previous = None;
        let Some(kept) = self.kept.take() else { return Ok(0) };
        for (channel, piece) in self.pieces() {
            progress.check()?;
            let (old, mut new) = (kept.read(position..position + piece.len())?, samples.read(piece.clone())?);
            refused += old.iter().zip(new.row(channel)).filter(|(old, new)| old != new).count();
            new.row_mut(channel).assign(&old.index_axis(Axis(0), 0));
            samples.write(piece.start, new.view())?;
            position += piece.len();
        }
        Ok(refused)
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
