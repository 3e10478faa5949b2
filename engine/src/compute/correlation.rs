//! Sliding inner products, for filters and lags that are too short for FFTs.
//!
//! Weights that lie one vector apart meet the same vectors of samples. So each vector that is loaded serves several
//! products, and the loop is bound by arithmetic instead of by unaligned loads.

use bytemuck::{cast_slice, pod_read_unaligned};
use pulp::{Simd, WithSimd};

use super::dot;
use super::number::add_scaled;
use crate::benchmark::Tally;
use crate::simd::arch;

/// The vectors of sums, and the weights, that stay in registers.
const SUMS: usize = 8;
const WEIGHTS: usize = 4;

/// The sums of single precision that stay in registers.
pub(crate) const RUN: usize = 32;

/// Adds `taps[t] · samples[t + lag]` to each `sums[lag]`. Quickest within [`vectorized`](crate::simd::vectorized).
#[inline(always)]
pub(crate) fn add_filtered(mut sums: [f32; RUN], taps: &[f32], samples: &[f32]) -> [f32; RUN] {
    for (tap, near) in taps.iter().zip(samples.array_windows::<RUN>()) {
        sums.iter_mut().zip(near).for_each(|(sum, sample)| *sum += tap * sample);
    }
    sums
}

/// Sets each `sums[lag]` to the sum of `weights[t] · samples[t + lag]`. Zeros are taken to follow the samples.
pub(crate) fn correlate(weights: &[f64], samples: &[f64], sums: &mut [f64]) {
    Tally::add_products::<f64>(weights.len() * sums.len());
    arch().dispatch(Correlation { weights, samples, sums });
}

struct Correlation<'a> {
    weights: &'a [f64],
    samples: &'a [f64],
    sums: &'a mut [f64],
}

impl WithSimd for Correlation<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { weights, samples, sums } = self;
        let run_length = SUMS * S::F64_LANES;
        for (index, run) in sums.chunks_mut(run_length).enumerate() {
            let samples = samples.get(index * run_length..).unwrap_or_default();
            if run.len() > S::F64_LANES {
                correlate_run(simd, weights, samples, run);
                continue;
            }
            for (lag, sum) in run.iter_mut().enumerate() {
                *sum = dot(weights, samples.get(lag..).unwrap_or_default());
            }
        }
    }
}

/// For no more lags than [`SUMS`] vectors hold.
#[inline(always)]
fn correlate_run<S: Simd>(simd: S, weights: &[f64], samples: &[f64], run: &mut [f64]) {
    let lanes = S::F64_LANES;
    let group_length = WEIGHTS * lanes;
    let reach = group_length + SUMS * lanes - 1;
    let mut sums = [simd.splat_f64s(0.0); SUMS];
    let mut done = 0;
    while done + group_length <= weights.len() && done + reach <= samples.len() {
        let group = &weights[done..][..group_length];
        let near = &samples[done..][..reach];
        for phase in 0..lanes {
            let mut factors = [sums[0]; WEIGHTS];
            for (index, factor) in factors.iter_mut().enumerate() {
                *factor = simd.splat_f64s(group[phase + index * lanes]);
            }
            let near = &near[phase..][..reach + 1 - lanes];
            // Written out, because the sums stay in registers only if every index is a constant.
            macro_rules! add_products_of {
                ($($place:literal)*) => {$(add_products::<S, $place>(simd, near, &factors, &mut sums);)*};
            }
            add_products_of!(0 1 2 3 4 5 6 7 8 9 10);
        }
        done += group_length;
    }
    run.copy_from_slice(&cast_slice(&sums)[..run.len()]);
    for (place, &weight) in weights.iter().enumerate().take(samples.len()).skip(done) {
        add_scaled(run, weight, &samples[place..]);
    }
}

/// Adds the vector at `PLACE` of `near` to each sum whose weight meets it.
#[inline(always)]
fn add_products<S: Simd, const PLACE: usize>(
    simd: S,
    near: &[f64],
    factors: &[S::f64s; WEIGHTS],
    sums: &mut [S::f64s; SUMS],
) {
    let vector = pod_read_unaligned(cast_slice(&near[PLACE * S::F64_LANES..][..S::F64_LANES]));
    for (index, &factor) in factors.iter().enumerate() {
        if let Some(sum) = sums.get_mut(PLACE.wrapping_sub(index)) {
            *sum = simd.mul_add_e_f64s(factor, vector, *sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_instruction_sets_agree, noise};

    #[test]
    fn equals_the_definition_at_any_lengths() {
        let random = |length, seed| Vec::from_iter(noise(length, seed).into_iter().map(f64::from));
        for (weights, samples, lags) in [(0, 5, 3), (33, 300, 270), (300, 300, 33), (70, 90, 140), (5, 0, 9)]
        {
            let weights = random(weights, 1);
            let samples = random(samples, 2);
            assert_instruction_sets_agree(100.0, || {
                let mut sums = vec![9.0; lags];
                correlate(&weights, &samples, &mut sums);
                for (lag, sum) in sums.iter().enumerate() {
                    let products = weights.iter().zip(samples.iter().skip(lag)).map(|(a, b)| a * b);
                    assert!((sum - products.sum::<f64>()).abs() < 1e-11, "{lag} of {lags}");
                }
                sums.into_iter().map(|sum| sum as f32 + 1.0)
            });
        }
    }
}
