//! What is measured of a level at which samples crowd, to tell clipping from a limiter, a steady note or a square wave.
//!
//! Clipped runs have corners, differ in length and hold no treble. The declipper lifts them, whereas it puts the
//! peaks of intact sound back where they were.

use std::ops::Range;

use ndarray::{Axis, aview1};

use super::level::Level;
use super::plateaus::Plateau;
use super::{Clipping, SIGNS};
use crate::compute::{peak, quantile};
use crate::restore::classifier::{Features, log_ratio};
use crate::restore::declip::{self, Bounds, Settings};
use crate::signal::energy;
use crate::{Progress, Quality, spans};

/// Samples from no less than this share of the level up are set free in the trial.
const FREED: f32 = 0.8;
/// Exact plateaus need no trial if a parabola through one of their runs would rise by this share of the level.
const PLAIN_RISE: f32 = 0.05;

/// A run of samples at a level.
struct Run {
    span: Range<usize>,
    /// How far a parabola through it would rise, as a share of the level.
    rise: f32,
}

/// The features of the `plateaus` of each side, of which there is at least one. They count from `start`.
pub(super) fn of(samples: &[f32], start: usize, plateaus: &[Vec<Plateau>; 2], rate: u32) -> Features {
    let mut runs = Vec::new();
    let mut busiest = (0, None);
    for (side, sign) in plateaus.iter().zip(SIGNS) {
        for plateau in side {
            let own = runs_of(
                samples,
                plateau.samples.start - start..plateau.samples.end - start,
                plateau.level,
                sign,
            );
            let count: usize = own.iter().map(|run| run.span.len()).sum();
            if count >= busiest.0 {
                busiest = (count, Some(plateau));
            }
            runs.extend(own);
        }
    }
    let Plateau { samples: stretch, level } = busiest.1.expect("there is a plateau");
    let part = &samples[stretch.start - start..stretch.end - start];
    let sides = [0, 1].map(|side| !plateaus[side].is_empty());
    let mut rises: Vec<f32> = runs.iter().map(|run| run.rise).collect();
    let highest_rise = quantile(&mut rises, 1.0);
    let is_tried = level.spread > 0.0 || highest_rise < PLAIN_RISE;
    let lift = if is_tried {
        trial_lift(part, level.threshold().max(FREED * level.value), sides, rate)
    } else {
        0.0
    };
    let value = f64::from(level.value);
    let mut features = vec![
        ("is_flat", f32::from(level.spread == 0.0)),
        ("spread", log_ratio(f64::from(level.spread) + 1e-4 * value, value)),
        ("is_on_both_sides", f32::from(sides == [true, true])),
        ("levels", (plateaus[0].len().max(plateaus[1].len()) as f32).ln()),
        ("coverage", log_ratio(part.len() as f64, samples.len() as f64)),
        ("under_the_top", (10.0 * log_ratio(f64::from(peak(samples)), value)).asinh()),
        ("crest", log_ratio(value * value, energy(aview1(part)) / part.len() as f64)),
        ("highest_rise", (300.0 * highest_rise).asinh()),
        ("usual_rise", (300.0 * quantile(&mut rises, 0.75)).asinh()),
        ("is_tried", f32::from(is_tried)),
        ("lift", (50.0 * lift / level.value).asinh()),
    ];
    features.extend(of_runs(samples, &runs, rate));
    features.extend(of_amplitudes(part, level.value));
    features
}

/// Those in `stretch` of `samples`, on the side of `sign`.
fn runs_of(samples: &[f32], stretch: Range<usize>, level: Level, sign: f32) -> Vec<Run> {
    let part = &samples[stretch.clone()];
    let threshold = level.threshold();
    let run = |span: Range<usize>| {
        let span = spans::shifted(span, stretch.start);
        let before = sign * samples[span.start.saturating_sub(1)];
        let after = sign * samples[span.end.min(samples.len() - 1)];
        Run { rise: (span.len() - 1) as f32 / 4.0 * (threshold - before.max(after)) / level.value, span }
    };
    spans::runs_where(part, part, |sample, _| sign * sample >= threshold).into_iter().map(run).collect()
}

fn of_runs(samples: &[f32], runs: &[Run], rate: u32) -> Features {
    let count = runs.len() as f64;
    let total = runs.iter().map(|run| run.span.len() as f64).sum::<f64>();
    let squares = runs.iter().map(|run| (run.span.len() as f64).powi(2)).sum::<f64>();
    // The mean square of the second differences.
    let treble = |stretches: &mut dyn Iterator<Item = Range<usize>>| {
        let threes = stretches.flat_map(|stretch| samples[stretch].array_windows());
        let bends = threes.map(|[early, middle, late]| f64::from(early - 2.0 * middle + late).powi(2));
        let (sum, count) = bends.fold((0.0, 1e-9), |(sum, count), bend| (sum + bend, count + 1.0));
        sum / count
    };
    let long = || runs.iter().map(|run| run.span.clone()).filter(|span| span.len() >= 5);
    let inside = treble(&mut long().map(|span| span.start + 1..span.end - 1));
    let beside = treble(
        &mut long().map(|span| span.start.saturating_sub(span.len() + 2)..span.start.saturating_sub(2)),
    );
    vec![
        // A few runs can be chance. Beyond some, their number would only tell the length of the block.
        ("runs", log_ratio(count.min(20.0) + 1.0, 1.0)),
        ("share", log_ratio(total, samples.len() as f64)),
        ("run_samples", log_ratio(total, count)),
        ("run_seconds", log_ratio(total, count * f64::from(rate))),
        ("run_variety", log_ratio(squares * count, total * total).max(0.0).sqrt()),
        ("treble_in_runs", log_ratio(inside + 1e-4 * beside, beside)),
    ]
}

/// How the samples and the half-waves are spread under and over the `level`.
fn of_amplitudes(samples: &[f32], level: f32) -> Features {
    let count = |shares: Range<f32>| {
        let values = shares.start * level..shares.end * level;
        1.0 + samples.iter().filter(|sample| values.contains(&sample.abs())).count() as f64
    };
    let at_level = count(0.9..1.1);
    let loud = HalfWaves::of(samples, 0.9 * level..f32::INFINITY);
    let soft = HalfWaves::of(samples, 0.3 * level..0.75 * level);
    vec![
        ("density_just_under", log_ratio(count(0.7..0.9), at_level)),
        ("density_under", log_ratio(count(0.4..0.6), at_level)),
        ("density_over", log_ratio(count(1.1..1.3), at_level)),
        ("loud_form_factor", loud.form_factor),
        ("soft_form_factor", soft.form_factor),
        ("soft_waves", log_ratio(soft.samples as f64 + 1.0, loud.samples as f64 + 1.0)),
    ]
}

/// The half-waves whose peaks lie in some range.
pub(super) struct HalfWaves {
    /// The squared mean over the mean square, on average: 0.81 for a sine, 1 for a square, and 0.5 if there are none.
    pub(super) form_factor: f32,
    samples: usize,
}

impl HalfWaves {
    pub(super) fn of(signal: &[f32], peaks: Range<f32>) -> Self {
        let mut total = 0.5;
        let mut samples = 0;
        for wave in signal.chunk_by(|a, b| (*a < 0.0) == (*b < 0.0)).filter(|wave| wave.len() >= 8) {
            if peaks.contains(&peak(wave)) {
                let sum: f64 = wave.iter().map(|&sample| f64::from(sample)).sum();
                total += sum * sum / wave.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>();
                samples += wave.len();
            }
        }
        Self { form_factor: (total / (samples + 1) as f64) as f32, samples }
    }
}

/// How far the declipper lifts the samples from `freed` up on these `sides`, in the second that has most of them.
fn trial_lift(samples: &[f32], freed: f32, sides: [bool; 2], rate: u32) -> f32 {
    let is_free = |sample: &f32| sides[usize::from(*sample < 0.0)] && sample.abs() >= freed;
    let cell = (rate as usize / 20).max(1);
    let counts: Vec<usize> =
        samples.chunks(cell).map(|cell| cell.iter().filter(|own| is_free(own)).count()).collect();
    let seconds = counts.windows(20.min(counts.len())).enumerate();
    let start =
        seconds.max_by_key(|(_, counts)| counts.iter().sum::<usize>()).map_or(0, |(index, _)| index * cell);
    let excerpt = &samples[start..samples.len().min(start + 20 * cell)];

    let clipping = Clipping::at(sides[0].then_some(freed), sides[1].then_some(-freed));
    let bounds = Bounds::clipped(aview1(excerpt).insert_axis(Axis(0)), 0, &[clipping]);
    let Ok(restored) = declip::restore(&bounds, &Settings::new(rate, Quality::Fast), Progress::ignored())
    else {
        return 0.0;
    };
    let pairs = excerpt.iter().zip(restored).filter(|(sample, _)| is_free(sample));
    let lifts: Vec<f32> = pairs.map(|(sample, restored)| restored.abs() - sample.abs()).collect();
    lifts.iter().sum::<f32>() / lifts.len().max(1) as f32
}
