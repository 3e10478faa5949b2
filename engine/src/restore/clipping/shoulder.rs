//! Clipping that a codec has buried in noise.
//!
//! No pile is left, only a shoulder: the density of the samples holds up to some level, and then falls steeply. A
//! steady note or a limiter leaves one too. So the declipper is tried on a second of the sound, with the samples
//! near that level set free: it puts back those of intact sound, and lifts those that were clipped.

use ndarray::aview1;

use super::Clipping;
use super::level::{self, Level};
use super::plateaus::Plateau;
use crate::compute::{log2, peak};
use crate::restore::declip::{self, Bounds, Settings};
use crate::simd::vectorized;
use crate::{Progress, Quality};

/// Bins in an octave of the histogram.
const STEPS: f32 = 24.0;
/// The samples that must lie at the level.
const LEAST_SECONDS: f32 = 0.003;
/// The density there, over that a third of an octave lower and over that a third higher.
const LEAST_HOLD: f32 = 0.58;
const LEAST_FALL: f32 = 5.0;
/// The level is only known to a bin or two.
const LEAST_SPREAD: f32 = 0.045;
/// Samples from no less than this share of the level up are set free in the trial.
const FREED: f32 = 0.8;
/// Their mean lift, as a share of the level, that suggests clipping, that proves it, and that proves it even if
/// the loud half-waves are no squarer than the others.
const LIFTS: [f32; 3] = [0.055, 0.085, 0.2];
/// Half-waves are square from this form factor: a sine has 0.81, and a square 1.
const SQUARE: f32 = 0.93;

/// What the trial made of a shoulder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    Slight,
    Suggestive,
    Proof,
}

/// A level at which samples may have been clipped.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shoulder {
    pub(super) level: Level,
    /// Whether it is on each of [`SIGNS`](super::SIGNS).
    pub(super) sides: [bool; 2],
    pub(super) evidence: Evidence,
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
            sides.contains(&true).then(|| Self { level, sides, evidence: weigh(samples, level, sides, rate) })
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
        let (hold, fall) =
            (here / density(bin - 11..bin - 5), here / (density(bin + 4..bin + 10) + 0.04 * here));
        let is_crowded = (bin - 3..bin + 2).map(&count).sum::<f32>() >= least;
        (is_crowded && hold.is_finite() && hold >= LEAST_HOLD && fall >= LEAST_FALL)
            .then(|| (1.5 * hold.ln() + fall.ln(), bin))
    };
    (12..=3 * STEPS as usize).filter_map(score).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, bin)| bin)
}

/// How far the declipper lifts the samples from `freed` up on these `sides`, on average, where they are most.
pub(super) fn trial_lift(samples: &[f32], freed: f32, sides: [bool; 2], rate: u32) -> f32 {
    let is_free = |sample: &f32| sides[usize::from(*sample < 0.0)] && sample.abs() >= freed;
    let cell = (rate as usize / 20).max(1);
    let counts: Vec<usize> =
        samples.chunks(cell).map(|cell| cell.iter().filter(|sample| is_free(sample)).count()).collect();
    let busiest = counts
        .windows(20.min(counts.len()))
        .enumerate()
        .max_by_key(|(_, counts)| counts.iter().sum::<usize>());
    let start = busiest.map_or(0, |(index, _)| index * cell);
    let excerpt = &samples[start..samples.len().min(start + 20 * cell)];

    let level = Level { value: freed, spread: 0.0 };
    let plateaus =
        sides.map(|is_on| Vec::from_iter(is_on.then_some(Plateau { samples: 0..usize::MAX, level })));
    let bounds = Bounds::clipped(
        aview1(excerpt).insert_axis(ndarray::Axis(0)),
        0,
        &[Clipping { plateaus, ..Clipping::default() }],
    );
    let Ok(restored) = declip::restore(&bounds, &Settings::new(rate, Quality::Fast), Progress::ignored())
    else {
        return 0.0;
    };
    let lifts: Vec<f32> = excerpt
        .iter()
        .zip(restored)
        .filter(|(sample, _)| is_free(sample))
        .map(|(sample, restored)| restored.abs() - sample.abs())
        .collect();
    lifts.iter().sum::<f32>() / lifts.len().max(1) as f32
}

fn weigh(samples: &[f32], shoulder: Level, sides: [bool; 2], rate: u32) -> Evidence {
    let level = shoulder.value;
    let lift = trial_lift(samples, shoulder.threshold().max(FREED * level), sides, rate) / level;
    let [loud, soft] = [0.9..f32::INFINITY, 0.35..0.75]
        .map(|peaks| form_factor(samples, peaks.start * level..peaks.end * level));
    match lift {
        // A test tone has no softer half-waves to compare with.
        _ if soft == 0.0 => Evidence::Slight,
        _ if lift >= LIFTS[2] || (lift >= LIFTS[1] && loud > soft - 0.015) => Evidence::Proof,
        _ if lift >= LIFTS[0] => Evidence::Suggestive,
        _ => Evidence::Slight,
    }
}

/// Whether the sound has flat tops of its own: they are there even where it is well under its peak.
pub(super) fn is_square_wave(samples: &[f32], top: f32) -> bool {
    form_factor(samples, 0.1 * top..0.7 * top) > SQUARE
}

/// The squared mean over the mean square, averaged over the half-waves whose peaks lie in `peaks`.
fn form_factor(samples: &[f32], peaks: std::ops::Range<f32>) -> f32 {
    let (mut total, mut length) = (0.0, 0);
    for wave in samples.chunk_by(|a, b| (*a < 0.0) == (*b < 0.0)).filter(|wave| wave.len() >= 8) {
        if peaks.contains(&peak(wave)) {
            let (sum, squares) = wave.iter().fold((0.0, 0.0), |(sum, squares), &sample| {
                (sum + f64::from(sample), squares + f64::from(sample).powi(2))
            });
            (total, length) = (total + sum * sum / squares, length + wave.len());
        }
    }
    (total / length.max(1) as f64) as f32
}
