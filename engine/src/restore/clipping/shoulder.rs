//! Clipping that a codec has buried in noise.
//!
//! No pile is left, only a shoulder: the density of the samples holds up to some level, and then falls steeply.

use super::level::{self, Level};
use crate::compute::{log2, peak};
use crate::simd::vectorized;

/// Bins in an octave of the histogram.
const STEPS: f32 = 24.0;
/// The samples that must lie at the level.
const LEAST_SECONDS: f32 = 0.003;
/// The density there, over that a third of an octave lower and over that a third higher.
const LEAST_HOLD: f32 = 0.58;
const LEAST_FALL: f32 = 5.0;
/// The level is only known to a bin or two.
const LEAST_SPREAD: f32 = 0.045;

/// A level at which samples may have been clipped.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shoulder {
    pub(super) level: Level,
    /// Whether it is on each of [`SIGNS`](super::SIGNS).
    pub(super) sides: [bool; 2],
}

impl Shoulder {
    /// That of both sides together, or else of one.
    pub(super) fn find(samples: &[f32], rate: u32) -> Option<Self> {
        let top = peak(samples);
        let counts = vectorized(
            #[inline(always)]
            || histograms(samples, top),
        );
        let propose = |sides: [bool; 2]| {
            let count =
                |bin: usize| f32::from(sides[0]) * counts[0][bin] + f32::from(sides[1]) * counts[1][bin];
            let bin = find_bin(count, (LEAST_SECONDS * rate as f32).max(60.0))?;
            let value = top / 8.0 * (bin as f32 / STEPS).exp2();
            // A side that goes far beyond the level was not clipped at it.
            let holds = |counts: &[f32]| {
                counts[bin + 10..].iter().sum::<f32>() < 0.15 * counts[bin - 3..bin + 2].iter().sum::<f32>()
            };
            let sides = [0, 1].map(|side| sides[side] && holds(&counts[side]));
            let on_sides =
                samples.iter().filter(|sample| sides[usize::from(**sample < 0.0)]).map(|sample| sample.abs());
            let spread = level::noise_spread(on_sides.filter(|&sample| sample > value), value)
                .max(LEAST_SPREAD * value);
            let level = Level { value, spread };
            sides.contains(&true).then_some(Self { level, sides })
        };
        let both = propose([true, true]);
        if both.is_some() { both } else { propose([true, false]).or_else(|| propose([false, true])) }
    }
}

/// For each side, how many samples lie in each step of the three octaves under `top`.
#[inline(always)]
fn histograms(samples: &[f32], top: f32) -> [[f32; 4 * STEPS as usize]; 2] {
    let (mut counts, least) = ([[0.0; 4 * STEPS as usize]; 2], top / 8.0);
    for cell in samples.as_chunks::<16>().0 {
        if cell.iter().fold(false, |is_loud, sample| is_loud | (sample.abs() > least)) {
            let mut steps = [0.0; 16];
            for (step, sample) in steps.iter_mut().zip(cell) {
                *step = (STEPS * log2(sample.abs() / least)).clamp(0.0, 3.0 * STEPS);
            }
            for (step, sample) in steps.into_iter().zip(cell) {
                counts[usize::from(*sample < 0.0)][usize::from(step as u8)] +=
                    f32::from(sample.abs() > least);
            }
        }
    }
    counts
}

/// The bin of the plainest shoulder in a histogram of the logarithms of the samples.
fn find_bin(count: impl Fn(usize) -> f32, least: f32) -> Option<usize> {
    let density = |bins: std::ops::Range<usize>| {
        bins.clone().map(|bin| count(bin) / (bin as f32 / STEPS).exp2()).sum::<f32>() / bins.len() as f32
    };
    let score = |bin: usize| {
        let here = density(bin - 3..bin + 2);
        let hold = here / density(bin - 11..bin - 5);
        let fall = here / (density(bin + 4..bin + 10) + 0.04 * here);
        let is_crowded = (bin - 3..bin + 2).map(&count).sum::<f32>() >= least;
        (is_crowded && hold.is_finite() && hold >= LEAST_HOLD && fall >= LEAST_FALL)
            .then(|| (1.5 * hold.ln() + fall.ln(), bin))
    };
    (12..=3 * STEPS as usize).filter_map(score).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, bin)| bin)
}
