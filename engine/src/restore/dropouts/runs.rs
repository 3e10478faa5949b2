//! Candidates for dropouts that are still runs of equal samples.
//!
//! Such runs are everywhere in quiet passages at a low resolution, in square waves and on clipped peaks. Those are
//! passed over here, as they are far too many to measure.

use std::ops::Range;

use super::rounding::{BRIEFLY_STILL, SIDE, Sides};
use super::{Dropout, Kind};
use crate::compute::peak;
use crate::signal::samples_in;
use crate::spans;

/// Under this share of the highest sample there is no sound, only the rounding errors of some filter.
const QUIETEST: f32 = 1e-4;
/// Sound has faded if so many samples at the edge are under this share of its peak.
const EDGE: usize = 8;
const FADED: f32 = 0.01;
/// A clipped peak is the highest sample within this time.
const PEAK_SECONDS: f64 = 0.02;

/// The runs of one channel that have lively sound on both sides, in order.
pub(super) fn find(signal: &[f32], rate: u32, longest: usize) -> Vec<Dropout> {
    let equal = spans::runs_where(signal, &signal[signal.len().min(1)..], |sample, next| sample == next);
    let lengths = samples_in(0.0002, rate).max(6)..=longest;
    let quietest = QUIETEST * peak(signal);
    let runs = equal.into_iter().map(|run| run.start..run.end + 1);
    runs.filter(|run| lengths.contains(&run.len()) && run.start >= SIDE && run.end + SIDE <= signal.len())
        .filter(|run| interrupts(signal, run.clone(), quietest, rate))
        .map(|run| match signal[run.start] {
            0.0 => Dropout { span: run, kind: Kind::Silence },
            _ => Dropout { span: run.start + 1..run.end, kind: Kind::Held },
        })
        .collect()
}

/// Whether the sound has all but ended before it reaches `run`, from both sides.
pub(super) fn is_faded(signal: &[f32], run: &Range<usize>, rate: u32) -> bool {
    let reach = samples_in(PEAK_SECONDS, rate).max(SIDE);
    let before = &signal[run.start.saturating_sub(reach)..run.start];
    let after = &signal[run.end..signal.len().min(run.end + reach)];
    peak(&before[before.len() - EDGE..]) < FADED * peak(before) && peak(&after[..EDGE]) < FADED * peak(after)
}

/// Whether `run` cuts into sound that is louder than `quietest`.
fn interrupts(signal: &[f32], run: Range<usize>, quietest: f32, rate: u32) -> bool {
    let value = signal[run.start];
    let sides = Sides::of(signal, &run);
    let Sides { before, after } = sides;
    if peak(before).max(peak(after)) <= quietest || sides.explain_run(run.len()) {
        return false;
    }
    // The crest of a slow wave also stays on one value for a while, but steps on and off it by the resolution.
    let jump = (before[SIDE - 1] - value).abs().max((after[0] - value).abs());
    if run.len() < samples_in(0.002, rate) && jump < BRIEFLY_STILL * sides.resolution() {
        return false;
    }
    if value == 0.0 {
        return true;
    }
    // A clipped peak is left in the direction that it was entered from, without a jump, and nothing nearby passes it.
    let over = |sample: &f32| (sample - value) * value.signum();
    let reach = samples_in(PEAK_SECONDS, rate).max(SIDE);
    let near = &signal[run.start.saturating_sub(reach)..signal.len().min(run.end + reach)];
    let is_passed = near.iter().any(|sample| over(sample) > 0.02 * value.abs());
    let turns = before[SIDE - 2..].iter().chain(&after[..2]).all(|sample| over(sample) < 0.0);
    is_passed && (jump > 1.5 * sides.steps().fold(0.0, f32::max) || !turns)
}
