//! Making one estimate of several, from runs that ended in different local minima.
//!
//! In each frame, an estimate counts for more the sparser its spectrum is, as measured by `Σ log(power + ε)`.

use pulp::Simd;

use super::transform::{Cell, OVERLAP, Transform};
use crate::compute::complex::Complex;
use crate::compute::vector::{LANES, Vector, vectorized};
use crate::parallel;

/// ε: about 15 dB under white noise at the clipping level. Weaker bins say little about the peaks.
const FLOOR: f32 = 0.04;
/// The costs of this many frames on each side count too, less the further they are.
const REACH: usize = 4;

/// The weighted mean of `estimates`, which are equally long. One of average cost counts `exp(−sharpness)` as much
/// as the cheapest.
pub(super) fn fuse<S: Simd, const C: usize>(
    transform: &Transform<S>,
    estimates: &[Vec<Cell<S, C>>],
    sharpness: f64,
) -> Vec<Cell<S, C>> {
    let costs = parallel::map(estimates.iter(), |estimate| costs(transform, estimate));
    let weights: Vec<_> = (0..costs[0].len()).map(|frame| weights(&costs, frame, sharpness)).collect();
    let mut fused = estimates[0].clone();
    for (index, cell) in fused.iter_mut().enumerate() {
        let place = (index as f32 / transform.hop() as f32 - OVERLAP as f32 / 2.0).max(0.0);
        let [before, after] = [0, 1].map(|next| &weights[(place as usize + next).min(weights.len() - 1)]);
        for (member, estimate) in estimates.iter().enumerate().skip(1) {
            let weight = before[member] + place.fract() * (after[member] - before[member]);
            for (channel, vector) in cell.iter_mut().enumerate() {
                let own = estimate[index][channel].lanes;
                let first = estimates[0][index][channel].lanes;
                vector.lanes =
                    std::array::from_fn(|lane| vector.lanes[lane] + weight * (own[lane] - first[lane]));
            }
        }
    }
    fused
}

fn costs<S: Simd, const C: usize>(transform: &Transform<S>, signal: &[Cell<S, C>]) -> Vec<f64> {
    let simd = transform.simd();
    let (mut scratch, mut power) =
        (vec![Complex::zero(simd); transform.bins()], vec![[0.0; LANES]; transform.bins()]);
    let cost = |frame: usize| {
        transform.power(&signal[frame * transform.hop()..], &mut scratch, &mut power);
        let mut sum = Vector::splat(simd, 0.0);
        vectorized(
            simd,
            #[inline(always)]
            || {
                for &lanes in &power {
                    sum = sum + (Vector::new(simd, lanes) * (FLOOR * C as f32).recip() + 1.0).rough_log2();
                }
            },
        );
        sum.lanes.into_iter().map(f64::from).sum()
    };
    (0..transform.frames(signal.len())).map(cost).collect()
}

/// The share of each estimate in `frame`.
fn weights(costs: &[Vec<f64>], frame: usize, sharpness: f64) -> Vec<f32> {
    let nearby = |costs: &Vec<f64>| -> f64 {
        let frames = frame.saturating_sub(REACH)..costs.len().min(frame + REACH + 1);
        frames.map(|other| costs[other] * (REACH + 1 - other.abs_diff(frame)) as f64).sum()
    };
    let costs: Vec<_> = costs.iter().map(nearby).collect();
    let least = costs.iter().copied().fold(f64::INFINITY, f64::min);
    let mean_excess = costs.iter().map(|cost| cost - least).sum::<f64>() / costs.len() as f64;
    let odds: Vec<_> =
        costs.iter().map(|cost| (sharpness * (least - cost) / (mean_excess + 1e-9)).exp()).collect();
    odds.iter().map(|odd| (odd / odds.iter().sum::<f64>()) as f32).collect()
}
