//! Trying the repairs on an excerpt of a long recording, to learn how long each will take.
//!
//! A stage's time depends on the sound and on the processor by a factor of two or three, so the pace of one says little
//! about the next. Only the progress depends on a rehearsal, never the result.

use std::ops::ControlFlow;
use std::time::Instant;

use wavemend_engine::blocks::Journal;
use wavemend_engine::restore::Gaps;
use wavemend_engine::{Cost, Observer};

use super::chain::Chain;
use super::{Kind, Options};
use crate::media::{AudioInfo, Metadata, Recording};
use crate::work::{Monitor, Result, Work};

const PIECES: usize = 8;
const PIECE_SECONDS: usize = 12;
/// A recording is rehearsed if it is at least this many excerpts long.
const LEAST_LENGTHS: usize = 16;
/// A stage that had little to do in the excerpt takes its pace from this share of all of them.
const COMMON_SHARE: f64 = 0.02;

/// What one turn of a [`Chain`] took, and what it was reckoned at.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    seconds: f64,
    core_seconds: f64,
}

impl Timing {
    pub(super) fn since(began: Instant, cost: Cost) -> Self {
        Self { seconds: began.elapsed().as_secs_f64(), core_seconds: cost.core_seconds }
    }
}

pub(crate) struct Rehearsal {
    turns: Vec<Timing>,
    /// How many times longer the recording is than the excerpt.
    lengths: f64,
}

impl Rehearsal {
    /// Of [`Chain::of_all`]. `None` for a recording that is too short to be worth it.
    pub(crate) fn of(
        recording: &Recording,
        options: &Options,
        is_wanted: impl Fn(&Kind) -> bool,
        work: &mut Work<'_>,
    ) -> Result<Option<Self>> {
        let piece = PIECE_SECONDS * recording.info.rate as usize;
        let (mut info, length): (AudioInfo, _) = (recording.info, recording.info.length);
        info.length = PIECES * piece;
        if length < LEAST_LENGTHS * info.length {
            return Ok(None);
        }
        work.stage("finding damage", 0.0).check()?;
        let (unheard, mut samples) = (Unheard(work.monitor()), work.spool(info.channels)?);
        for start in starts(length, piece) {
            samples.append(recording.samples.read(start..start + piece)?.view())?;
        }
        let (invalid, metadata) = (vec![Vec::new(); info.channels], Metadata::default());
        let mut excerpt = Recording { info, samples, invalid, metadata, remarks: Vec::new() };
        let mut options = options.clone();
        options.noise.spans.clear();
        let mut repairs = super::all(info, &options);
        let mut chain = Chain::of_all(&mut repairs, is_wanted);
        chain.run(&mut excerpt, Gaps::none(info.channels), &mut Work::new(&unheard, work.scratch(), 0.0))?;
        Ok(Some(Self { turns: chain.into_timings(), lengths: length as f64 / info.length as f64 }))
    }

    /// The seconds of a `turn`, if the recording is as damaged as the excerpt.
    pub(super) fn scaled_by_length(&self, turn: usize) -> f64 {
        self.turns[turn].seconds * self.lengths
    }

    /// Likewise, if it has this `cost`.
    pub(super) fn scaled_by_cost(&self, turn: usize, cost: Cost) -> f64 {
        let steadied = |part: fn(&Timing) -> f64| {
            part(&self.turns[turn]) + COMMON_SHARE * self.turns.iter().map(part).sum::<f64>()
        };
        cost.core_seconds * steadied(|timing| timing.seconds) / steadied(|timing| timing.core_seconds)
    }
}

/// One piece from each equal stretch. The golden ratio keeps them out of step with whatever repeats.
fn starts(length: usize, piece: usize) -> impl Iterator<Item = usize> {
    let stretch = length / PIECES;
    (0..PIECES).map(move |index| {
        index * stretch + ((0.618 * (index + 1) as f64).fract() * (stretch - piece) as f64) as usize
    })
}

/// Passes on no progress, but stops with the job.
struct Unheard<'a>(&'a dyn Monitor);

impl Observer for Unheard<'_> {
    fn observe(&self, _: f64) -> ControlFlow<()> {
        self.0.observe(0.0)
    }

    fn journal(&self) -> Option<&dyn Journal> {
        self.0.journal().map(|_| self as &dyn Journal)
    }
}

/// Writing checkpoints is part of a stage's time, but reading them would leave nothing to time.
impl Journal for Unheard<'_> {
    fn recall(&self, _: &str) -> Option<Vec<u8>> {
        None
    }

    fn record(&self, key: &str, entry: &[u8]) {
        self.0.journal().inspect(|journal| journal.record(key, entry));
    }
}

impl Monitor for Unheard<'_> {
    fn enter(&self, _: &'static str) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_keeps_its_own_pace_unless_it_had_nothing_to_do() {
        let turns = [(1.0, 1.0), (30.0, 10.0), (0.0, 0.0)]
            .map(|(seconds, core_seconds)| Timing { seconds, core_seconds });
        let rehearsal = Rehearsal { turns: turns.to_vec(), lengths: 20.0 };
        assert_eq!(rehearsal.scaled_by_length(1), 600.0);
        assert!((rehearsal.scaled_by_cost(1, Cost::new(100.0, 0.0)) - 300.0).abs() < 1.0);
        assert!((rehearsal.scaled_by_cost(2, Cost::new(11.0, 0.0)) - 31.0).abs() < 1e-9);
    }

    #[test]
    fn the_pieces_lie_apart_and_inside() {
        let starts: Vec<_> = starts(12_801, 100).chain([12_801]).collect();
        assert!(starts.len() == PIECES + 1 && starts.windows(2).all(|pair| pair[0] + 100 <= pair[1]));
    }
}
