//! Lowering a rate by a whole factor, with a filter short enough for single events.

use std::f64::consts::PI;

use crate::compute::{RUN, add_filtered};
use crate::parallel;
use crate::simd::vectorized;

/// The most samples that one thread makes at a time.
const LONGEST_TASK: usize = 1 << 11;
/// A task passes over its part of the signal once for each phase, so that part should fit the first cache.
const CACHED_SAMPLES: usize = 6 << 10;

/// Sample `n` at the lower rate lies at `n · factor`.
pub(crate) struct Decimator {
    factor: usize,
    taps: Vec<f32>,
}

impl Decimator {
    /// Half the filter's length, in samples at the lower rate.
    pub(crate) const REACH: usize = 8;

    /// The filter has fallen by half at `cutoff`, a share of the lower rate, and is flat up to 0.12 under that.
    pub(crate) fn new(factor: usize, cutoff: f64) -> Self {
        let reach = Self::REACH * factor;
        let tap = |index: usize| {
            let time = (index as f64 - reach as f64) / factor as f64;
            let sinc =
                if index == reach { 2.0 * cutoff } else { (2.0 * PI * cutoff * time).sin() / (PI * time) };
            (sinc * (PI / 2.0 * time / Self::REACH as f64).cos().powi(2) / factor as f64) as f32
        };
        Self { factor, taps: (0..2 * reach).map(tap).collect() }
    }

    /// `signal` at the lower rate. Silence is taken to lie beyond its ends. A factor of one filters nothing.
    pub(crate) fn lower(&self, signal: &[f32]) -> Vec<f32> {
        if self.factor == 1 {
            return signal.to_vec();
        }
        let length = signal.len().div_ceil(self.factor);
        let mut lowered = vec![0.0; length.next_multiple_of(RUN)];
        let task_length = (CACHED_SAMPLES / self.factor).next_multiple_of(RUN).clamp(RUN, LONGEST_TASK);
        parallel::for_each(lowered.chunks_mut(task_length).enumerate(), |(task, part)| {
            // Every `factor`th sample meets the same few taps, so each such phase is filtered on its own.
            let mut phase = [0.0; LONGEST_TASK + 2 * Self::REACH];
            let phase = &mut phase[..part.len() + 2 * Self::REACH];
            let missing = Self::REACH.saturating_sub(task * task_length);
            for offset in 0..self.factor {
                let first = (task * task_length).saturating_sub(Self::REACH) * self.factor + offset;
                phase.fill(0.0);
                for (slot, run) in phase[missing..]
                    .iter_mut()
                    .zip(signal.get(first..).unwrap_or_default().chunks(self.factor))
                {
                    *slot = run[0];
                }
                let taps: [f32; 2 * Self::REACH] =
                    std::array::from_fn(|index| self.taps[index * self.factor + offset]);
                vectorized(
                    #[inline(always)]
                    || {
                        for (index, run) in part.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
                            *run = add_filtered(*run, &taps, &phase[index * RUN..]);
                        }
                    },
                );
            }
        });
        lowered.truncate(length);
        lowered
    }

    /// Adds what `value`, as sample `index` at the lower rate, makes of `part`: the signal from `start` on.
    pub(crate) fn add_raised(&self, value: f32, index: usize, part: &mut [f32], start: usize) {
        let place = index * self.factor;
        let start = start + Self::REACH * self.factor;
        let taps = self.taps.iter().skip(start.saturating_sub(place));
        for (sample, tap) in part.iter_mut().skip(place.saturating_sub(start)).zip(taps) {
            *sample += self.factor as f32 * value * tap;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::snr;

    #[test]
    fn a_low_tone_goes_down_and_up_again_without_a_high_one() {
        let tone = |cycles: f64, n: usize| (2.0 * PI * cycles * n as f64).sin() as f32;
        let low: Vec<f32> = (0..11_001).map(|n| tone(0.03, n)).collect();
        let both = Vec::from_iter((0..11_001).map(|n| low[n] + tone(0.3, n)));
        let decimator = Decimator::new(5, 0.5);
        let (lowered, mut raised) = (decimator.lower(&both), [0.0; 300]);
        assert!((8..2192).all(|n| (lowered[n] - low[5 * n]).abs() < 0.01));
        lowered.iter().enumerate().for_each(|(n, &value)| decimator.add_raised(value, n, &mut raised, 333));
        assert!(snr(&low[333..633], &raised) > 40.0);
    }
}
