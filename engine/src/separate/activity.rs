//! Marks of when each source may sound.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut3, Axis, Zip};

use crate::transform::Framing;
use crate::{parallel, spans};

/// A source comes in and goes out over this long, inside its marks, so that a mark never causes a click.
const FADE_SECONDS: f32 = 0.005;
/// A source that is alone in fewer frames than this does not count as having been heard alone.
const LEAST_SOLO_FRAMES: usize = 8;

/// For each source, the merged spans in which it may sound.
#[derive(Clone, Debug)]
pub(super) struct Activity {
    sources: Vec<Vec<Range<usize>>>,
    length: usize,
}

impl Activity {
    /// A source without marks may sound throughout.
    pub(super) fn new<'a>(
        marks: impl IntoIterator<Item = Option<&'a [Range<usize>]>>,
        length: usize,
    ) -> Self {
        let spans = |marks: Option<&[Range<usize>]>| match marks {
            Some(marks) => spans::merge(marks.iter().cloned(), 0),
            None => std::iter::once(0..length).collect(),
        };
        Self { sources: marks.into_iter().map(spans).collect(), length }
    }

    pub(super) fn sources(&self) -> usize {
        self.sources.len()
    }

    pub(super) fn spans(&self, source: usize) -> &[Range<usize>] {
        &self.sources[source]
    }

    /// The samples of `range` in which `source` may sound.
    pub(super) fn overlap(&self, source: usize, range: Range<usize>) -> usize {
        spans::within(&self.sources[source], range).map(|span| span.len()).sum()
    }

    /// The activity in `pieces` of the recording, put end to end.
    pub(super) fn of_pieces(&self, pieces: &[Range<usize>]) -> Self {
        let joined = |marks: &Vec<Range<usize>>| {
            let (mut found, mut offset) = (Vec::new(), 0);
            for piece in pieces {
                found.extend(
                    spans::within(marks, piece.clone()).map(|span| span.start + offset..span.end + offset),
                );
                offset += piece.len();
            }
            spans::merge(found, 0)
        };
        Self {
            sources: self.sources.iter().map(joined).collect(),
            length: pieces.iter().map(Range::len).sum(),
        }
    }

    /// Frames × sources: whether the source may sound in the middle half of the frame, which holds most of its energy.
    pub(super) fn gates(&self, framing: &Framing) -> Array2<bool> {
        let (size, last) = (framing.size() as isize, self.length as isize - 1);
        Array2::from_shape_fn((framing.count(self.length), self.sources()), |(frame, source)| {
            let sample =
                |quarters: isize| (framing.start(frame) + quarters * size / 4).clamp(0, last) as usize;
            spans::within(&self.sources[source], sample(1)..sample(3) + 1).next().is_some()
        })
    }

    /// Silences each of `sources` outside its marks, and shares out what they then lack of `mixture` among those
    /// that may sound. Both begin at sample `start`. Where no source may sound, all share alike.
    pub(super) fn enforce(
        &self,
        sources: &mut Array3<f32>,
        mixture: ArrayView2<'_, f32>,
        start: usize,
        rate: u32,
    ) {
        const PART: usize = 1 << 13;
        let parts = sources.axis_chunks_iter_mut(Axis(2), PART).zip(mixture.axis_chunks_iter(Axis(1), PART));
        parallel::for_each(parts.enumerate(), |(index, (sources, mixture))| {
            self.enforce_in_part(sources, mixture, start + index * PART, rate)
        });
    }

    fn enforce_in_part(
        &self,
        mut sources: ArrayViewMut3<'_, f32>,
        mixture: ArrayView2<'_, f32>,
        start: usize,
        rate: u32,
    ) {
        let (fade, length) = (FADE_SECONDS * rate as f32, mixture.ncols());
        let mut weights = Array2::<f32>::zeros((self.sources(), length));
        for (marks, mut weights) in self.sources.iter().zip(weights.rows_mut()) {
            let first = marks.partition_point(|span| span.end <= start);
            for span in marks[first..].iter().take_while(|span| span.start < start + length) {
                for sample in span.start.max(start)..span.end.min(start + length) {
                    let after = if span.start == 0 { usize::MAX } else { sample + 1 - span.start };
                    let before = if span.end >= self.length { usize::MAX } else { span.end - sample };
                    weights[sample - start] = (after.min(before) as f32 / fade).min(1.0);
                }
            }
        }
        let greatest = weights.fold_axis(Axis(0), 0.0f32, |greatest, &weight| greatest.max(weight));
        Zip::from(&mut weights).and_broadcast(&greatest).for_each(|weight, &greatest| {
            *weight = if greatest > 0.0 { *weight / greatest } else { 1.0 };
        });
        let total = weights.sum_axis(Axis(0));
        for (mut sources, mixture) in sources.axis_iter_mut(Axis(1)).zip(mixture.rows()) {
            sources *= &weights;
            let lack = (&mixture - &sources.sum_axis(Axis(0))) / &total;
            Zip::from(sources)
                .and(&weights)
                .and_broadcast(&lack)
                .for_each(|sample, weight, lack| *sample += weight * lack);
        }
    }
}

/// The number of sources that may sound in `frame`.
pub(super) fn sounding(gates: &Array2<bool>, frame: usize) -> usize {
    gates.row(frame).iter().filter(|&&open| open).count()
}

/// The frames in which `source` is alone, and those that it shares.
pub(super) fn frames_of(source: usize, gates: &Array2<bool>) -> [Vec<usize>; 2] {
    let frames = (0..gates.nrows()).filter(|&frame| gates[[frame, source]]);
    match frames.clone().partition::<Vec<_>, _>(|&frame| sounding(gates, frame) == 1) {
        (solo, shared) if solo.len() >= LEAST_SOLO_FRAMES => [solo, shared],
        _ => [Vec::new(), frames.collect()],
    }
}
