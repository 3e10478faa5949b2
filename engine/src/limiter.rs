//! True peaks (ITU-R BS.1770, annex 2), and the gain that holds them under a ceiling.

use std::collections::VecDeque;

use crate::compute::peak;
use crate::signal::{samples_in, windowed_sinc};
use crate::simd::vectorized;

/// The samples on each side that bear on the wave between two samples.
pub const REACH: usize = 16;
/// The places between two samples that are looked at. The standard's four may read 0.7 dB low.
const PHASES: usize = 8;
const ATTACK_SECONDS: f64 = 0.005;
/// The time constant of the release, which is over after [`RELEASE_SPAN`] of them.
const RELEASE_SECONDS: f64 = 0.06;
const RELEASE_SPAN: f64 = 6.0;

/// Raises each of `peaks` to the height of the wave from that sample of `signal` to the next.
/// Stretches that cannot reach their `peaks` cost next to nothing.
pub fn raise_to_true_peaks(signal: &[f32], peaks: &mut [f32]) {
    const RUN: usize = 64;
    let filters: [[f32; 2 * REACH]; PHASES] = std::array::from_fn(|phase| {
        std::array::from_fn(|tap| {
            windowed_sinc(tap as f64 - (REACH - 1) as f64 - phase as f64 / PHASES as f64, REACH) as f32
        })
    });
    let gain = |filter: &[f32; 2 * REACH]| filter.iter().map(|tap| tap.abs()).sum::<f32>();
    let most_gain = filters.iter().map(gain).fold(0.0, f32::max);
    let padded = [&[0.0; REACH - 1], signal, &[0.0; REACH + RUN]].concat();
    vectorized(
        #[inline(always)]
        || {
            for (index, peaks) in peaks[..signal.len()].chunks_mut(RUN).enumerate() {
                let near = &padded[index * RUN..][..RUN + 2 * REACH];
                let highest = peak(near);
                if peaks.iter().fold(true, |is_higher, &peak| is_higher & (peak > most_gain * highest)) {
                    continue;
                }
                for filter in &filters {
                    let mut sums = [0.0; RUN];
                    for (tap, near) in filter.iter().zip(padded[index * RUN..].array_windows::<RUN>()) {
                        sums.iter_mut().zip(near).for_each(|(sum, sample)| *sum += tap * sample);
                    }
                    peaks.iter_mut().zip(sums).for_each(|(peak, sum)| *peak = peak.max(sum.abs()));
                }
            }
        },
    );
}

/// The samples on each side that bear on a result of [`gains`].
pub fn context(rate: u32) -> usize {
    samples_in(RELEASE_SPAN * RELEASE_SECONDS, rate) + 4 * half_attack(rate) + REACH + 1
}

/// A smooth gain for each of `peaks` that brings it to `ceiling` or under. Away from higher peaks it is exactly 1.
pub fn gains(peaks: &[f32], ceiling: f32, rate: u32) -> Vec<f32> {
    if peaks.iter().all(|&peak| peak <= ceiling) {
        return vec![1.0; peaks.len()];
    }
    let decay = (-1.0 / (RELEASE_SECONDS * f64::from(rate))).exp();
    // The release aims a little below zero, so that it ends.
    let (undershoot, mut held) = (1.0 / RELEASE_SPAN.exp_m1(), 0.0f64);
    let release = |&peak: &f32| {
        let needed = if peak > ceiling { 1.0 - f64::from(ceiling / peak) } else { 0.0 };
        held = needed.max((held + undershoot) * decay - undershoot);
        held
    };
    let (cuts, half): (Vec<f64>, _) = (peaks.iter().map(release).collect(), half_attack(rate));
    let smooth = moving_mean(&moving_mean(&moving_maximum(&cuts, 2 * half + REACH), half), half);
    smooth.into_iter().map(|cut| (1.0 - cut) as f32).collect()
}

fn half_attack(rate: u32) -> usize {
    samples_in(ATTACK_SECONDS / 4.0, rate)
}

fn moving_maximum(values: &[f64], reach: usize) -> Vec<f64> {
    let (mut leaders, mut next) = (VecDeque::<usize>::new(), 0);
    let highest = |place: usize| {
        while next < values.len().min(place + reach + 1) {
            while leaders.pop_back_if(|last| values[*last] <= values[next]).is_some() {}
            leaders.push_back(next);
            next += 1;
        }
        leaders.pop_front_if(|first| *first + reach < place);
        values[leaders[0]]
    };
    (0..values.len()).map(highest).collect()
}

fn moving_mean(values: &[f64], reach: usize) -> Vec<f64> {
    let mut sums = vec![0.0; values.len() + 1];
    values.iter().enumerate().for_each(|(place, value)| sums[place + 1] = sums[place] + value);
    let mean = |place: usize| {
        let (start, end) = (place.saturating_sub(reach), values.len().min(place + reach + 1));
        (sums[end] - sums[start]) / (end - start) as f64
    };
    (0..values.len()).map(mean).collect()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::Random;

    #[test]
    fn a_tone_has_its_amplitude_as_its_true_peak_whatever_its_samples_show() {
        for (cycles, phase) in [(0.25, PI / 4.0), (1.0 / 3.0, 0.0), (0.4, 0.1), (0.01, 0.0)] {
            let tone: Vec<f32> =
                (0..500).map(|n| (2.0 * PI * cycles * f64::from(n) + phase).sin() as f32).collect();
            let mut peaks = vec![0.0; tone.len()];
            raise_to_true_peaks(&tone, &mut peaks);
            let highest = peaks[100..400].iter().fold(0.0f32, |a, &b| a.max(b));
            assert!((highest - 1.0).abs() < 0.01, "{cycles}: {highest}");
        }
    }

    #[test]
    fn gains_hold_the_ceiling_smoothly_and_only_near_a_peak() {
        let (mut random, rate) = (Random::new(1), 8000);
        for _ in 0..20 {
            let mut peaks = vec![0.3; 12_000];
            (0..5).for_each(|_| peaks[3000 + random.below(2000)] = 0.5 + 9.0 * random.uniform() as f32);
            let gains = gains(&peaks, 0.5, rate);
            assert!(peaks.iter().zip(&gains).all(|(peak, gain)| peak * gain <= 0.500_01));
            assert!(gains.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.05));
            assert!(gains[..2900].iter().chain(&gains[5000 + context(rate)..]).all(|&gain| gain == 1.0));
        }
    }
}
