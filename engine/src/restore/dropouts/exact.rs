//! Dropouts that are still runs of equal samples.
//!
//! Such runs also occur in sound that is intact: in pauses, in quiet passages at a low resolution, on clipped peaks,
//! in square waves and behind a gate. A run is a dropout only if lively sound stops dead at it and goes on after it.

use std::ops::Range;

use super::{Dropout, Kind, LONGEST_SECONDS};
use crate::compute::median;
use crate::signal::samples_in;
use crate::spans;

/// The samples on each side of a run that show how lively the sound is.
const SIDE: usize = 48;
/// The most that the level may change across a dropout, as a ratio of amplitudes. Speech does so within 80 ms.
const LEVEL_RATIO: f32 = 100.0;
/// Sound has been faded out if it reaches a silence at under this share of its level.
const FADED: f32 = 0.03;
/// So many silences that are entered by a fade and left by a jump show a gate, which acts on sound up to this many
/// times the level at which it usually opens.
const GATE_CLOSINGS: usize = 4;
const GATE_RANGE: f32 = 3.0;

fn surroundings(rate: u32) -> usize {
    samples_in(0.02, rate).max(SIDE)
}

/// The dropouts of one channel, and the silences that a gate has made.
pub(super) fn find(signal: &[f32], rate: u32) -> (Vec<Dropout>, Vec<Range<usize>>) {
    let mut runs = spans::rare_runs(signal, &signal[signal.len().min(1)..], |sample, next| sample == next);
    runs.iter_mut().for_each(|run| run.end += 1);
    runs.retain(|run| {
        run.len() >= samples_in(0.0002, rate).max(6) && run.start >= SIDE && run.end + SIDE <= signal.len()
    });
    let is_faded = |run: &Range<usize>| {
        let (last, before) = (signal[run.start - 1], signal[run.start - 2]);
        let level = distance(&signal[run.start.saturating_sub(surroundings(rate) / 8)..run.start], 0.0);
        last.abs().max((2.0 * last - before).abs()) < FADED * level
    };
    let opening = |run: &Range<usize>| distance(&signal[run.end..run.end + SIDE / 4], 0.0);
    let silences =
        || runs.iter().filter(|run| signal[run.start] == 0.0 && run.len() >= samples_in(0.0005, rate));
    let openings: Vec<f32> = silences()
        .filter(|run| is_faded(run) && signal[run.end].abs() > 10.0 * signal[run.start - 1].abs())
        .map(opening)
        .collect();
    let is_gated = openings.len() >= GATE_CLOSINGS.max(silences().count() / 8);
    let gate = if is_gated { GATE_RANGE * median(openings) } else { 0.0 };

    let (mut dropouts, mut meant) = (Vec::new(), Vec::new());
    for span in runs.iter().cloned() {
        let is_silence = signal[span.start] == 0.0;
        let is_gates = is_silence && is_gated && (is_faded(&span) || opening(&span) < gate);
        if !is_gates
            && span.len() <= samples_in(LONGEST_SECONDS, rate)
            && is_dropout(signal, span.clone(), rate)
        {
            dropouts.push(match is_silence {
                true => Dropout { span, kind: Kind::Silence },
                false => Dropout { span: span.start + 1..span.end, kind: Kind::Held },
            });
        } else if is_gates {
            meant.push(span);
        }
    }
    (dropouts, meant)
}

fn is_dropout(signal: &[f32], run: Range<usize>, rate: u32) -> bool {
    let value = signal[run.start];
    let edges = [&signal[run.start - SIDE..run.start], &signal[run.end..run.end + SIDE]];
    // Sound that is quiet for its resolution, or made of steps, repeats samples all the time.
    if edges.iter().any(|edge| edge.windows(2).filter(|pair| pair[0] == pair[1]).count() > SIDE / 3) {
        return false;
    }
    // The crest of a slow wave also stays on one value for a while, but steps on and off it by the resolution.
    let steps = || edges.iter().flat_map(|edge| edge.windows(2)).map(|pair| (pair[1] - pair[0]).abs());
    let resolution = steps().filter(|&step| step > 0.0).fold(f32::INFINITY, f32::min);
    let jump = (signal[run.start - 1] - value).abs().max((signal[run.end] - value).abs());
    if run.len() < samples_in(0.002, rate) && jump < 8.0 * resolution {
        return false;
    }
    let reach = surroundings(rate);
    let sides = [
        &signal[run.start.saturating_sub(reach)..run.start],
        &signal[run.end..signal.len().min(run.end + reach)],
    ];
    let [before, after] = sides.map(|side| distance(side, 0.0));
    if before > LEVEL_RATIO * after || after > LEVEL_RATIO * before {
        return false;
    }
    // A fade, a gate or a note's release comes down to the run instead of being cut off.
    if edges.iter().zip([before, after]).any(|(edge, level)| distance(edge, value) < 0.05 * level) {
        return false;
    }
    if value == 0.0 {
        return true;
    }
    // A clipped peak is left in the direction that it was entered from, without a jump, and nothing nearby passes it.
    let beyond = |sample: &f32| (sample - value) * value.signum() > 0.02 * value.abs();
    let jumps = jump > 1.5 * steps().fold(0.0, f32::max);
    let passed = sides.iter().any(|side| side.iter().any(beyond));
    let turns = edges[0][SIDE - 2..]
        .iter()
        .chain(&edges[1][..2])
        .all(|sample| (sample - value) * value.signum() < 0.0);
    passed && (jumps || !turns)
}

/// The root mean square distance of `samples` from `value`.
fn distance(samples: &[f32], value: f32) -> f32 {
    (samples.iter().map(|&sample| f64::from(sample - value).powi(2)).sum::<f64>() / samples.len() as f64)
        .sqrt() as f32
}
