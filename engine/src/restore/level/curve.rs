//! Joining the gains of passages into one curve, which sinks back in pauses so that their noise is not raised.

use std::ops::Range;

use super::Passage;
use super::frames::{FRAME_RATE, frames_in};

/// How fast the gain falls in a pause to that of the louder of the two talkers around it, in dB a frame.
const GLIDING_SLOPE: f32 = 35.0 / FRAME_RATE;
/// How fast it sinks on from there, to none. Any faster, and the noise would pump between one talker's sentences.
const SINKING_SLOPE: f32 = 6.0 / FRAME_RATE;
/// How fast it may move to keep a quiet talker's gain off a loud one, in dB a frame.
const STEEPEST_SLOPE: f32 = 150.0 / FRAME_RATE;
/// The corners are rounded over this many frames on each side.
const ROUNDING: usize = frames_in(0.04);

struct Hold {
    frames: Range<usize>,
    gain_db: f32,
}

/// The gain in each of `count` frames.
pub(super) fn gains_db(passages: &[Passage], count: usize) -> Vec<f32> {
    let mut holds = Vec::new();
    for passage in passages {
        holds.extend(
            passage.held.iter().map(|frames| Hold { frames: frames.clone(), gain_db: passage.gain_db }),
        );
    }
    holds.sort_by_key(|hold| hold.frames.start);

    let mut gains = vec![0.0; count];
    for next in 0..=holds.len() {
        let before = next.checked_sub(1).map(|last| &holds[last]);
        let after = holds.get(next);
        let pause = before.map_or(0, |hold| hold.frames.end)..after.map_or(count, |hold| hold.frames.start);
        // The ends of the recording ask for no gain.
        let early = before.map_or(0.0, |hold| hold.gain_db);
        let late = after.map_or(0.0, |hold| hold.gain_db);
        let lower = early.min(late);
        for frame in pause.clone() {
            let since = (frame + 1 - pause.start) as f32;
            let until = (pause.end - frame) as f32;
            let sunk = (lower - SINKING_SLOPE * since.min(until)).max(lower.min(0.0));
            let from_before = before.map_or(sunk, |_| early - GLIDING_SLOPE * since);
            let to_after = after.map_or(sunk, |_| late - GLIDING_SLOPE * until);
            gains[frame] = sunk.max(from_before).max(to_after);
        }
        after.inspect(|hold| gains[hold.frames.clone()].fill(hold.gain_db));
    }

    for frame in 1..count {
        gains[frame] = gains[frame].min(gains[frame - 1] + STEEPEST_SLOPE);
    }
    for frame in (1..count).rev() {
        gains[frame - 1] = gains[frame - 1].min(gains[frame] + STEEPEST_SLOPE);
    }
    let rounded = |frame: usize| {
        crate::signal::mean(&gains[frame.saturating_sub(ROUNDING)..count.min(frame + ROUNDING + 1)])
    };
    (0..count).map(rounded).collect()
}
