//! One clock against another, and reading a track by the other clock.

use std::ops::Range;
use std::sync::LazyLock;

use ndarray::{Array2, ArrayView2, s};

use super::Track;
use crate::blocks::Store;
use crate::compute::{dot, row};
use crate::signal::windowed_sinc;
use crate::simd::vectorized;
use crate::transform::resample::{read_at, resampled_length};
use crate::{Error, Progress, Result, Shape, parallel};

/// The samples on each side of a position that count towards it. The response is flat up to 0.47 of the rate.
const REACH: usize = 32;
/// The positions between two samples that have a filter. The others are interpolated between two of them.
const PHASES: usize = 256;
/// The samples that one thread makes at a time.
const PIECE: usize = 1 << 14;

static FILTERS: LazyLock<Array2<f32>> = LazyLock::new(|| {
    Array2::from_shape_fn((PHASES + 1, 2 * REACH), |(phase, tap)| {
        windowed_sinc(tap as f64 - (REACH - 1) as f64 - phase as f64 / PHASES as f64, REACH) as f32
    })
});

/// Where a track lies on another clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Placement {
    /// When its first sample was taken.
    pub offset_seconds: f64,
    /// How much faster its own clock runs: at 1e-4, it has 10 001 samples for every 10 000 that it should have.
    pub drift: f64,
}

impl Placement {
    /// With no drift.
    pub(crate) fn at(offset_seconds: f64) -> Self {
        Self { offset_seconds, drift: 0.0 }
    }

    /// The placement by which a track's time must be advanced by `lag + slope · time`.
    pub(super) fn of_line(lag: f64, slope: f64) -> Self {
        Self { offset_seconds: lag, drift: (1.0 + slope).recip() - 1.0 }
    }

    /// The time on the other clock, at so many `seconds` of the track.
    pub fn apply(self, seconds: f64) -> f64 {
        self.offset_seconds + seconds / (1.0 + self.drift)
    }

    /// Where the other clock lies on the track's.
    pub fn inverse(self) -> Self {
        Self {
            offset_seconds: -self.offset_seconds * (1.0 + self.drift),
            drift: (1.0 + self.drift).recip() - 1.0,
        }
    }

    /// On a third clock, on which the other one lies at `outer`.
    pub fn then(self, outer: Self) -> Self {
        Self {
            offset_seconds: outer.apply(self.offset_seconds),
            drift: (1.0 + self.drift) * (1.0 + outer.drift) - 1.0,
        }
    }

    /// The samples at `rate` from the other clock's start to the end of a `track`.
    pub(crate) fn end(self, track: Shape, rate: u32) -> usize {
        let length = resampled_length(track.length as u64, track.rate, rate) as f64;
        ((self.offset_seconds * f64::from(rate)).round() + length / (1.0 + self.drift)).round() as usize
    }
}

/// A track as a recorder with another clock and rate would have taken it, with silence before and after.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    track: Track<'a>,
    placement: Placement,
    rate: u32,
    length: usize,
}

impl<'a> Placed<'a> {
    /// It ends where the track does. Without drift it is moved by whole samples, so that they stay as they are.
    pub fn new(track: Track<'a>, mut placement: Placement, rate: u32) -> Self {
        if placement.drift == 0.0 {
            placement.offset_seconds = (placement.offset_seconds * f64::from(rate)).round() / f64::from(rate);
        }
        Self { track, placement, rate, length: placement.end(track.store.shape_at(track.rate), rate) }
    }

    /// Exactly at `placement`, and of any `length`.
    pub(crate) fn exactly(track: Track<'a>, placement: Placement, rate: u32, length: usize) -> Self {
        Self { track, placement, rate, length }
    }

    /// Where the track lies.
    pub fn placement(&self) -> Placement {
        self.placement
    }

    /// So many samples from `first` on, at the new rate but by the track's own clock.
    pub(super) fn unmoved(track: Track<'_>, rate: u32, first: i64, count: usize) -> Result<Array2<f32>> {
        let length = resampled_length(track.store.length() as u64, track.rate, rate) as i64;
        let start = first.clamp(0, length);
        let end = (first + count as i64).clamp(0, length);
        let read =
            || read_at(track.store, track.rate, rate, start as usize..end as usize, Progress::ignored());
        if (end - start) as usize == count {
            return read();
        }
        let mut samples = Array2::zeros((track.store.channels(), count));
        if start < end {
            samples.slice_mut(s![.., (start - first) as usize..(end - first) as usize]).assign(&read()?);
        }
        Ok(samples)
    }
}

impl Store for Placed<'_> {
    fn channels(&self) -> usize {
        self.track.store.channels()
    }

    fn length(&self) -> usize {
        self.length
    }

    fn read(&self, range: Range<usize>) -> Result<Array2<f32>> {
        let Placement { offset_seconds, drift } = self.placement;
        let offset = offset_seconds * f64::from(self.rate);
        if drift == 0.0 && (offset - offset.round()).abs() < 1e-4 {
            return Self::unmoved(
                self.track,
                self.rate,
                range.start as i64 - offset.round() as i64,
                range.len(),
            );
        }
        let position = |sample: usize| (sample as f64 - offset) * (1.0 + drift);
        let first = position(range.start).floor() as i64 - (REACH - 1) as i64;
        let count = position(range.end).floor() as i64 + REACH as i64 + 1 - first;
        let source = Self::unmoved(self.track, self.rate, first, count as usize)?;
        let mut samples = Array2::zeros((source.nrows(), range.len()));
        for (channel, target) in samples.outer_iter_mut().enumerate() {
            let pieces = target.into_slice().expect("rows are contiguous").chunks_mut(PIECE);
            parallel::for_each(pieces.enumerate(), |(piece, target)| {
                let start = range.start + piece * PIECE;
                interpolate(row(&source, channel), first, |index| position(start + index), target);
            });
        }
        Ok(samples)
    }

    fn write(&mut self, _: usize, _: ArrayView2<'_, f32>) -> Result<()> {
        Err(Error::Invalid("a placed track can only be read".into()))
    }
}

/// Fills `target` with the wave at each `position`. `source` holds the wave's samples from the `first` on.
fn interpolate(source: &[f32], first: i64, position: impl Fn(usize) -> f64, target: &mut [f32]) {
    let filters = FILTERS.as_slice().expect("rows are contiguous").as_chunks::<{ 2 * REACH }>().0;
    vectorized(
        #[inline(always)]
        || {
            for (index, sample) in target.iter_mut().enumerate() {
                let position = position(index);
                let whole = position.floor();
                let phase = (position - whole) * PHASES as f64;
                let below = (phase as usize).min(PHASES - 1);
                let share = (phase - below as f64) as f32;
                let near = &source[(whole as i64 - first) as usize - (REACH - 1)..][..2 * REACH];
                *sample = (1.0 - share) * dot(near, &filters[below]) + share * dot(near, &filters[below + 1]);
            }
        },
    );
}
