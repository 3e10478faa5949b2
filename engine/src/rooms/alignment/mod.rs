//! Bringing the tracks of separate recorders onto one clock, by the sound that they share.
//!
//! Short excerpts of one track are looked for in the whole of another (`search`). Those that agree give a rough
//! placement. The delay of the waveform is then measured along all of the overlap, and a line through it gives offset and
//! drift (`fit`).

mod excerpt;
mod fit;
mod flux;
mod placement;
mod search;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

pub use self::placement::{Placed, Placement};
use crate::blocks::Store;
use crate::cost::threads;
use crate::{Cost, Progress, Result, Shape};

/// One recorder's file.
#[derive(Clone, Copy)]
pub struct Track<'a> {
    /// Its samples.
    pub store: &'a dyn Store,
    /// The rate that it states.
    pub rate: u32,
}

/// Where one track belongs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Alignment {
    /// On the common clock, which starts with the earliest track.
    pub placement: Placement,
    /// What that rests on.
    pub basis: Basis,
    /// A part of the track that this placement does not suit.
    pub slip: Option<Slip>,
}

/// How a track's start is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Basis {
    /// It shares sound with another track.
    Sound,
    /// The caller gave it.
    Given,
    /// It shares no sound, and is taken to start with the others.
    #[default]
    Assumed,
}

/// A stretch in which two tracks are out of step, because one of them was paused, cut or lost samples.
#[derive(Clone, Copy, Debug)]
pub struct Slip {
    /// The other track.
    pub against: usize,
    /// The first time at which that was seen, in seconds of this track.
    pub from_seconds: f64,
    /// The last such time.
    pub to_seconds: f64,
    /// How much too late this track sounds there.
    pub late_seconds: f64,
}

impl Track<'_> {
    fn seconds(&self) -> f64 {
        self.store.shape_at(self.rate).seconds()
    }
}

/// What [`align`] takes if the tracks share sound. If none do, every pair is tried.
pub fn cost(tracks: &[Shape]) -> Cost {
    let most = |size: fn(&Shape) -> f64| tracks.iter().map(size).fold(0.0, f64::max);
    let pair = 2e-8 * most(|track| track.length as f64) + 6e-4 * most(Shape::seconds);
    let excerpt = most(|track| {
        f64::from(track.rate) * track.seconds().min(search::SEGMENT_SECONDS) * (track.channels + 3) as f64
    });
    let resampler = 100.0 * most(|track| track.rate.into());
    let probes = search::probe_bytes(most(Shape::seconds));
    Cost::new((tracks.len() - 1) as f64 * pair, probes + threads() * (4.0 * excerpt + resampler + 2e6))
}

/// Places each of `tracks`. One with an offset in `given` starts that many seconds after the earliest of the others,
/// and is not listened to. Of tracks that share sound, the longest keeps its clock.
pub fn align(tracks: &[Track<'_>], given: &[Option<f64>], progress: Progress<'_>) -> Result<Vec<Alignment>> {
    let as_given = |offset: &Option<f64>| match *offset {
        Some(offset) => Alignment { placement: Placement::at(offset), basis: Basis::Given, slip: None },
        None => Alignment::default(),
    };
    let mut alignments: Vec<Alignment> = given.iter().map(as_given).collect();
    let mut unplaced: Vec<usize> = (0..tracks.len()).filter(|&index| given[index].is_none()).collect();
    unplaced.sort_by_key(|&index| Reverse(tracks[index].seconds().to_bits()));
    let pairs = unplaced.len() * unplaced.len().saturating_sub(1) / 2;
    let mut tried = 0;
    while !unplaced.is_empty() {
        // The group grows by every track that shares sound with one of its members.
        let mut group = vec![unplaced.remove(0)];
        let mut next = 0;
        while let Some(&anchor) = group.get(next) {
            for index in std::mem::take(&mut unplaced) {
                let link = link(tracks[index], tracks[anchor], anchor, progress.nth(tried, pairs))?;
                tried += 1;
                let Some(link) = link else {
                    unplaced.push(index);
                    continue;
                };
                alignments[anchor].basis = Basis::Sound;
                alignments[index] =
                    Alignment { placement: link.placement.then(alignments[anchor].placement), ..link };
                group.push(index);
            }
            next += 1;
        }
        start_at_zero(&mut alignments, &group);
    }
    start_at_zero(&mut alignments, &Vec::from_iter(0..tracks.len()));
    progress.report(1.0)?;
    Ok(alignments)
}

/// Where `track` lies on the clock of `anchor`, which is track number `against`. `None` if they share no sound.
fn link(
    track: Track<'_>,
    anchor: Track<'_>,
    against: usize,
    progress: Progress<'_>,
) -> Result<Option<Alignment>> {
    let Some(rough) = search::search(track, anchor, progress.part(0.0, 0.8))? else { return Ok(None) };
    let slip = rough.stray.map(|stray| {
        let seconds = stray.seconds();
        let middle = seconds.start.midpoint(seconds.end);
        Slip {
            against,
            from_seconds: seconds.start,
            to_seconds: seconds.end,
            late_seconds: rough.best.placement.apply(middle) - stray.placement.apply(middle),
        }
    });
    let placement = fit::refine(track, anchor, &rough.best, progress.part(0.8, 1.0))?;
    Ok(placement.map(|placement| Alignment { placement, basis: Basis::Sound, slip }))
}

/// Moves the tracks of `group` together, so that the earliest starts at zero.
fn start_at_zero(alignments: &mut [Alignment], group: &[usize]) {
    let starts = group.iter().map(|&index| alignments[index].placement.offset_seconds);
    let earliest = starts.fold(f64::INFINITY, f64::min);
    group.iter().for_each(|&index| alignments[index].placement.offset_seconds -= earliest);
}
