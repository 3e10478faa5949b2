//! Digital silence, which says nothing of a recording's noise or hum, and so is left out when they are measured.

use std::ops::Range;

use ndarray::aview1;

use crate::signal::{level, samples_in};

/// A shorter silence is a dropout, or part of a waveform.
const SHORTEST_SECONDS: f64 = 0.05;
/// Silence moves by less than this share of the signal's level. A decoder or dither leaves it short of zero.
const RANGE: f32 = 5e-4;

/// The stretches of `signal` between its silences.
pub(super) fn sounding(signal: &[f32], rate: u32) -> Vec<Range<usize>> {
    let Some(level) = level(aview1(signal)) else { return Vec::new() };
    let shortest = samples_in(SHORTEST_SECONDS, rate).max(1);
    let mut stretches = Vec::new();
    let mut start = 0;
    // Every silence holds one of these places, and grows from there.
    for place in (0..signal.len()).step_by(shortest) {
        if place < start {
            continue;
        }
        let is_still = |sample: &&f32| (**sample - signal[place]).abs() < RANGE * level;
        let first = place - signal[start..place].iter().rev().take_while(is_still).count();
        let end = place + signal[place..].iter().take_while(is_still).count();
        if end - first >= shortest {
            stretches.push(start..first);
            start = end;
        }
    }
    stretches.push(start..signal.len());
    stretches.retain(|stretch| !stretch.is_empty());
    stretches
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn silences_are_found_to_the_sample_at_any_level_and_offset() {
        for (gain, offset) in [(1.0, 0.0), (1e-12, 0.0), (1.0, 0.01)] {
            let mut signal: Vec<f32> = noise(8000, 1).iter().map(|sample| gain * sample).collect();
            for silence in [0..777, 2001..2402, 3000..3300, 7500..8000] {
                signal[silence].fill(offset);
            }
            assert_eq!(sounding(&signal, 8000), [777..2001, 2402..7500]);
        }
        assert!(sounding(&[0.0; 900], 8000).is_empty());
    }
}
