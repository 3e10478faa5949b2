//! The K-weighting of ITU-R BS.1770.
//!
//! A recursive filter has to wait for each of its outputs. So the signal is cut into runs that are filtered side by side.

use std::array::from_fn;
use std::f64::consts::PI;

use crate::signal::samples_in;

const RUNS: usize = 4;
/// Each run starts this much early, after which the filters have forgotten their start to a part in 10⁹.
const SETTLING_SECONDS: f64 = 0.1;
/// It keeps the filters' states out of the slow subnormal numbers in digital silence.
const BIAS: f64 = 1e-60;

/// A second-order filter, in transposed direct form II, with a state for each run.
struct Biquad {
    zeros: [f64; 3],
    poles: [f64; 2],
    state: [[f64; RUNS]; 2],
}

impl Biquad {
    /// The bilinear transform of `(high s² + band s / q + low) / (s² + s / q + 1)`, with `s = j` at `hertz`.
    fn new(hertz: f64, q: f64, [high, band, low]: [f64; 3], rate: u32) -> Self {
        // At the lowest rates the corner would lie beyond the band.
        let k = (PI * (hertz / f64::from(rate)).min(0.45)).tan();
        let scale = (1.0 + k / q + k * k).recip();
        let zeros = [
            high + band * k / q + low * k * k,
            2.0 * (low * k * k - high),
            high - band * k / q + low * k * k,
        ];
        let poles = [2.0 * (k * k - 1.0), 1.0 - k / q + k * k];
        Self {
            zeros: zeros.map(|zero| zero * scale),
            poles: poles.map(|pole| pole * scale),
            state: [[0.0; RUNS]; 2],
        }
    }

    #[inline(always)]
    fn next(&mut self, input: [f64; RUNS]) -> [f64; RUNS] {
        let Self { zeros, poles, state } = *self;
        let output: [f64; RUNS] = from_fn(|run| zeros[0] * input[run] + state[0][run]);
        self.state = [
            from_fn(|run| zeros[1] * input[run] + state[1][run] - poles[0] * output[run]),
            from_fn(|run| zeros[2] * input[run] - poles[1] * output[run]),
        ];
        output
    }
}

/// A shelf of 4 dB for the head, and a high-pass filter.
fn filters(rate: u32) -> [Biquad; 2] {
    [
        Biquad::new(1681.97, 0.70718, [1.58486, 1.25872, 1.0], rate),
        Biquad::new(38.135, 0.50033, [1.0, 0.0, 0.0], rate),
    ]
}

pub(super) fn k_weighted(signal: &[f32], rate: u32) -> Vec<f32> {
    let [mut shelf, mut high_pass] = filters(rate);
    let settling = samples_in(SETTLING_SECONDS, rate);
    let length = signal.len().div_ceil(RUNS);
    let sample = |place: Option<usize>| place.and_then(|place| signal.get(place)).copied().unwrap_or(0.0);
    let mut weighted = vec![0.0; RUNS * length];
    for step in 0..settling + length {
        let input = from_fn(|run| f64::from(sample((run * length + step).checked_sub(settling))) + BIAS);
        let output = high_pass.next(shelf.next(input));
        if let Some(place) = step.checked_sub(settling) {
            (0..RUNS).for_each(|run| weighted[run * length + place] = output[run] as f32);
        }
    }
    weighted.truncate(signal.len());
    weighted
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_runs_give_what_the_difference_equations_do() {
        for (length, rate) in [(0, 8000), (3, 1000), (1001, 48_000), (30_001, 8000)] {
            let signal = noise(length, 1);
            let mut expected =
                Vec::from_iter([0.0, 0.0].into_iter().chain(signal.iter().map(|&x| f64::from(x))));
            for Biquad { zeros, poles, .. } in filters(rate) {
                let input = expected.clone();
                for n in 2..input.len() {
                    let forward: f64 = (0..3).map(|delay| zeros[delay] * input[n - delay]).sum();
                    expected[n] = forward - poles[0] * expected[n - 1] - poles[1] * expected[n - 2];
                }
            }
            let weighted = k_weighted(&signal, rate);
            assert_eq!(weighted.len(), length);
            assert!(weighted.iter().zip(&expected[2..]).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-6));
        }
    }
}
