//! Finding dropouts: stretches where the sound was replaced by digital silence or by a held sample.
//!
//! Runs of equal samples also occur in sound that is intact: in pauses, in quiet passages at a low resolution, on
//! clipped peaks and in square waves. A run is a dropout only if lively sound stops dead at it and goes on after it.

mod recording;

use std::ops::Range;

#[doc(hidden)]
pub use self::recording::Dropouts;
use crate::signal::samples_in;

/// The samples on each side of a run that show how lively the sound is.
const SIDE: usize = 48;
/// Longer silences are taken to be meant.
const LONGEST_SECONDS: f64 = 0.5;
/// The most that the level may change across a dropout, as a ratio of amplitudes.
const LEVEL_RATIO: f32 = 10.0;

/// What replaced the sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Zeros.
    Silence,
    /// The last good sample, repeated.
    Held,
}

/// A stretch of lost samples.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropout {
    /// The samples that are lost.
    pub span: Range<usize>,
    /// What stands in their place.
    pub kind: Kind,
}

/// How many samples on each side of a dropout's start [`find`] needs to see.
pub fn context(rate: u32) -> usize {
    samples_in(LONGEST_SECONDS, rate) + 2 * surroundings(rate)
}

fn surroundings(rate: u32) -> usize {
    samples_in(0.02, rate).max(SIDE)
}

/// The dropouts of one channel, in order.
pub fn find(signal: &[f32], rate: u32) -> Vec<Dropout> {
    let lengths = samples_in(0.0002, rate).max(6)..=samples_in(LONGEST_SECONDS, rate);
    let (mut dropouts, mut start) = (Vec::new(), 0);
    for run in signal.chunk_by(|a, b| a == b) {
        let span = start..start + run.len();
        start = span.end;
        if lengths.contains(&run.len()) && is_dropout(signal, span.clone(), rate) {
            dropouts.push(match run[0] == 0.0 {
                true => Dropout { span, kind: Kind::Silence },
                false => Dropout { span: span.start + 1..span.end, kind: Kind::Held },
            });
        }
    }
    dropouts
}

fn is_dropout(signal: &[f32], run: Range<usize>, rate: u32) -> bool {
    if run.start < SIDE || run.end + SIDE > signal.len() {
        return false;
    }
    let value = signal[run.start];
    let edges = [&signal[run.start - SIDE..run.start], &signal[run.end..run.end + SIDE]];
    // Sound that is quiet for its resolution, or made of steps, repeats samples all the time.
    if edges.iter().any(|edge| edge.windows(2).filter(|pair| pair[0] == pair[1]).count() > SIDE / 6) {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(gain: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..16_000)
            .map(|place| gain(place) * ((place as f32 * 0.07).sin() + 0.3 * (place as f32 * 0.31).sin()))
            .collect()
    }

    #[test]
    fn silence_and_held_samples_are_found_to_the_sample() {
        let mut signal = tone(|_| 0.4);
        signal[3000..3320].fill(0.0);
        let held = signal[8999];
        signal[9000..9100].fill(held);
        let expected = [
            Dropout { span: 3000..3320, kind: Kind::Silence },
            Dropout { span: 9000..9100, kind: Kind::Held },
        ];
        assert_eq!(find(&signal, 16_000), expected);
    }

    #[test]
    fn runs_that_belong_to_the_sound_are_left_alone() {
        let cases: [(&str, Vec<f32>); 6] = [
            ("clipped", tone(|_| 2.0).iter().map(|sample| sample.clamp(-0.5, 0.7)).collect()),
            ("coarse", tone(|_| 1.5).iter().map(|sample| sample.round() / 128.0).collect()),
            ("square", (0..16_000).map(|place| [0.5, 0.0, -0.5][place / 80 % 3]).collect()),
            ("faded pause", tone(|place| (place.abs_diff(8000).saturating_sub(500) as f32 / 2000.0).powi(2))),
            ("long pause", tone(|place| f32::from(!(2000..14_000).contains(&place)))),
            ("silent ends", tone(|place| f32::from((300..15_500).contains(&place)))),
        ];
        for (name, signal) in cases {
            assert_eq!(find(&signal, 16_000), [], "{name}");
        }
    }
}
