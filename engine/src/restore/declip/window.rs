//! Choosing the window: the one under which the audio around the damage has the sparsest spectra.

use pulp::Simd;

use super::bounds::nearest_zero;
use super::problem::{Channel, damaged_cells, level_and_count};
use super::transform::Transform;
use crate::compute::complex::Complex;
use crate::compute::vector::{LANES, Vector, vectorized};
use crate::parallel;

/// The windows that are tried, in seconds, to the nearest power of two in samples.
const SHORTEST: f32 = 0.025;
const LONGEST: f32 = 0.37;
/// At most this many stretches of damage are looked at.
const PROBES: usize = 12;
/// A window must be this much sparser than one of half its length, which converges sooner. That is for the
/// lightest damage: the fewer samples are known, the more of them a frame must span, and the less is asked.
const PENALTY_PER_OCTAVE: f32 = 0.06;

/// The least and the most that the middle one of the solver's windows can be.
pub(super) const LIMITS: std::ops::RangeInclusive<usize> = 256..=65_536;

fn samples(seconds: f32, rate: u32) -> usize {
    (1usize << (seconds * rate as f32).log2().round().clamp(0.0, 30.0) as u32)
        .clamp(*LIMITS.start(), *LIMITS.end())
}

pub(super) fn choose<S: Simd>(simd: S, channels: &[Channel<'_>], rate: u32) -> usize {
    let shortest = samples(SHORTEST, rate);
    let longest = samples(LONGEST, rate);
    let mut places = Vec::new();
    for channel in channels {
        let runs = damaged_cells(std::slice::from_ref(channel));
        let mut stretches: Vec<_> = runs.into_iter().flatten().map(|cell| cell * LANES / longest).collect();
        stretches.dedup();
        places.extend(stretches.into_iter().map(|stretch| (channel, stretch * longest)));
    }
    let (level, unknown) = level_and_count(channels);
    let known_share = 1.0 - unknown as f32 / (places.len() * longest).max(1) as f32;
    let penalty = 1.0 + PENALTY_PER_OCTAVE * known_share.powf(1.5);
    // A taper gives every window the same audio to describe, and no edges.
    let taper: Vec<f32> = (0..3 * longest)
        .map(|index| (std::f32::consts::PI * index as f32 / (3 * longest) as f32).sin())
        .collect();
    let probed = places.iter().step_by(places.len().div_ceil(PROBES).max(1));
    let probes: Vec<Vec<_>> = parallel::map(probed, |&(channel, start)| {
        let sample = |index: usize| {
            let at = (start + index).checked_sub(longest).filter(|&at| at < channel.lower.len());
            at.map_or(0.0, |at| taper[index] * nearest_zero(channel.lower[at], channel.upper[at]) / level)
        };
        (0..3 * longest)
            .step_by(LANES)
            .map(|first| [Vector::from_fn(simd, |lane| sample(first + lane))])
            .collect()
    });

    let cost = |octave: u32| {
        let transform = Transform::new(simd, shortest << octave);
        let norm: f32 = probes.iter().map(|probe| spectral_norm(simd, &transform, probe)).sum();
        (norm * penalty.powi(octave as i32), shortest << octave)
    };
    let costs = parallel::map(0..=(longest / shortest).ilog2(), cost);
    costs.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(shortest, |(_, window)| window)
}

/// The sum of the magnitudes of all bins of all frames.
fn spectral_norm<S: Simd>(simd: S, transform: &Transform<S>, signal: &[[Vector<S>; 1]]) -> f32 {
    let zero = Complex::zero(simd);
    let padding = vec![[zero.re]; transform.bins()];
    let padded = [&padding, signal, &padding].concat();
    let (mut bins, mut sum) = (vec![zero; transform.bins()], zero.re);
    vectorized(
        simd,
        #[inline(always)]
        || {
            for frame in padded.windows(transform.size()).step_by(transform.hop()) {
                transform.analyze(frame, 0, &mut bins);
                for bin in &bins {
                    sum = sum + bin.power().sqrt();
                }
            }
        },
    );
    sum.lanes.iter().sum()
}
