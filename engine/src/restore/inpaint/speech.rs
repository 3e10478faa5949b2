//! Gaps in speech, filled for the ear.
//!
//! A voice changes too fast for a long model, whose best guess fades to nothing in mid-gap. Here each side is continued
//! by its last pitch period and by a short model. Pitch and phase glide from one side's to the other's, so that the
//! two add up in step, and the level of each band is then led from one side's to the other's.

use std::ops::Range;

use ndarray::Array2;

use crate::compute::{dot, power, row, row_mut, smooth};
use crate::restore::autoregression::Predictor;
use crate::signal::samples_in;
use crate::simd::vectorized;
use crate::transform::Stft;

/// Shorter gaps are predicted well enough.
pub(super) const SHORTEST_SECONDS: f64 = 0.008;
/// What is read on each side.
pub(super) const CONTEXT_SECONDS: f64 = 0.05;
const PITCH_HZ: [f64; 2] = [60.0, 400.0];
/// The correlation from which a side is voiced.
const VOICED: f64 = 0.7;
/// Pitch glides if the sides' periods differ by less than this, as a logarithm.
const MOST_GLIDE: f64 = 0.3;
/// A long look resolves a low voice, and a short one follows a quick change. Their mean beats each.
const LOOKS: [Look; 2] = [
    Look { matched: 0.012, order: 0.024, learnt: 0.05 },
    Look { matched: 0.006, order: 0.012, learnt: 0.02 },
];
/// What is kept of the first estimate, whose long model knows the room.
const FIRST_SHARE: f64 = 0.15;
/// Bands' powers are interpolated in this power, and the gain that this asks for is applied in that one.
const LEVEL_POWER: f32 = 0.1;
const LEVEL_TRUST: f32 = 0.7;

/// How far back a side is looked at, in seconds.
#[derive(Clone, Copy)]
struct Look {
    /// The least that periods are compared over.
    matched: f64,
    /// The order of the short model.
    order: f64,
    /// What that model learns from.
    learnt: f64,
}

/// One side of a gap, with time running towards the gap.
struct Side {
    samples: Vec<f64>,
    period: usize,
    is_voiced: bool,
}

impl Side {
    fn new(samples: Vec<f64>, look: Look, rate: u32) -> Self {
        let [longest, shortest] = PITCH_HZ.map(|hertz| samples_in(hertz.recip(), rate).max(2));
        let fit = |lag: usize| {
            let length = lag.max(samples_in(look.matched, rate));
            let last = &samples[samples.len() - length..];
            let earlier = &samples[samples.len() - length - lag..][..length];
            let correlation = vectorized(
                #[inline(always)]
                || dot(last, earlier) / (dot(last, last) * dot(earlier, earlier) + 1e-200).sqrt(),
            );
            // Multiples of the period fit nearly as well.
            (correlation - 0.05 * (lag as f64).log2(), correlation, lag)
        };
        let (_, correlation, period) =
            (shortest..=longest).map(fit).max_by(|a, b| a.0.total_cmp(&b.0)).expect("there are lags");
        Self { samples, period, is_voiced: correlation > VOICED }
    }

    /// The last period, whose end leads into its own start.
    fn cycle(&self) -> Vec<f64> {
        let start = self.samples.len() - self.period;
        let overlap = (self.period / 4).max(1);
        let sample = |place: usize| {
            let weight =
                (place + overlap + 1).saturating_sub(self.samples.len()) as f64 / (overlap + 1) as f64;
            if weight > 0.0 {
                (1.0 - weight) * self.samples[place] + weight * self.samples[place - self.period]
            } else {
                self.samples[place]
            }
        };
        (start..self.samples.len()).map(sample).collect()
    }

    fn predicted(&self, length: usize, look: Look, rate: u32) -> Vec<f64> {
        let [order, learnt] = [look.order, look.learnt].map(|seconds| samples_in(seconds, rate));
        let mut samples = self.samples[self.samples.len() - learnt..].to_vec();
        samples.resize(learnt + length, 0.0);
        Predictor::fit(&samples[..learnt], order).extrapolate(&mut samples, learnt..learnt + length);
        samples.split_off(learnt)
    }
}

/// The samples for `gap`, which holds a first estimate and has [`CONTEXT_SECONDS`] of `signal` on each side.
pub(super) fn conceal(signal: &[f32], gap: Range<usize>, rate: u32) -> Vec<f32> {
    let [long, short] = LOOKS.map(|look| bridge(signal, gap.clone(), look, rate));
    long.iter().zip(short).map(|(long, short)| 0.5 * long + 0.5 * short).collect()
}

fn bridge(signal: &[f32], gap: Range<usize>, look: Look, rate: u32) -> Vec<f32> {
    let context = samples_in(CONTEXT_SECONDS, rate);
    let length = gap.len();
    let around = &signal[gap.start - context..gap.end + context];
    let scale = around.iter().fold(1e-30f32, |top, sample| top.max(sample.abs()));
    let around: Vec<f64> = around.iter().map(|sample| f64::from(sample / scale)).collect();
    let mut before = Side::new(around[..context].to_vec(), look, rate);
    let mut after = Side::new(around[context + length..].iter().rev().copied().collect(), look, rate);
    let is_voiced = before.is_voiced && after.is_voiced;
    if is_voiced {
        // One side may have settled on a multiple of the period.
        let (short, long) = if before.period < after.period {
            (&mut before.period, after.period)
        } else {
            (&mut after.period, before.period)
        };
        let ratio = long as f64 / *short as f64;
        if (ratio / ratio.round() - 1.0).abs() < 0.12 {
            *short *= ratio.round() as usize;
        }
    }
    let first = before.cycle();
    let mut last = after.cycle();
    last.reverse();
    let [forward, backward] = phases(&first, &last, length, is_voiced);
    let [mut onward, mut back, mut mixed] = [around.clone(), around.clone(), around.clone()];
    for age in 0..length + context {
        let beyond = age.saturating_sub(length - 1) as f64;
        onward[context + age] = at(&first, forward[age.min(length - 1)] + beyond / first.len() as f64);
        back[context + length - 1 - age] =
            at(&last, backward[(length - 1).saturating_sub(age)] - beyond / last.len() as f64);
    }
    let ahead = before.predicted(length, look, rate);
    let behind = after.predicted(length, look, rate);
    let edge =
        |age: usize, seconds: f64| (age.min(length - 1 - age) as f64 / (seconds * f64::from(rate))).min(1.0);
    for (age, place) in (context..context + length).enumerate() {
        let share = (age as f64 + 0.5) / length as f64;
        let sum =
            (1.0 - share) * (onward[place] + ahead[age]) + share * (back[place] + behind[length - 1 - age]);
        // The first estimate joins the known samples without a step.
        mixed[place] += edge(age, 0.001) * (1.0 - FIRST_SHARE) * (0.5 * sum - mixed[place]);
    }
    let levelled = level(&mixed, [&onward, &back], context..context + length, rate);
    let sample = |(age, place): (usize, usize)| {
        (mixed[place] + edge(age, 0.003) * (f64::from(levelled[place]) - mixed[place])) as f32 * scale
    };
    (context..context + length).enumerate().map(sample).collect()
}

/// For each sample of the gap, the phase in cycles of the `first` cycle and of the `last`.
fn phases(first: &[f64], last: &[f64], length: usize, is_voiced: bool) -> [Vec<f64>; 2] {
    const POINTS: usize = 128;
    let from = (first.len() as f64).recip();
    let to = (last.len() as f64).recip();
    let total = length as f64;
    let ages = || (0..length).map(|age| age as f64);
    if !is_voiced || (from / to).ln().abs() > MOST_GLIDE {
        return [ages().map(|age| age * from).collect(), ages().map(|age| (age - total) * to).collect()];
    }
    let [a, b] = [first, last]
        .map(|cycle| Vec::from_iter((0..2 * POINTS).map(|point| at(cycle, point as f64 / POINTS as f64))));
    let fit = |shift: usize| dot(&a[shift..], &b[..POINTS]);
    let offset = (0..POINTS).max_by(|&x, &y| fit(x).total_cmp(&fit(y))).unwrap_or(0) as f64 / POINTS as f64;
    let turns = 0.5 * (from + to) * total;
    let extra = (offset - turns + 0.5).rem_euclid(1.0) - 0.5;
    let phase = |share: f64| {
        total * share * (from + 0.5 * (to - from) * share) + extra * share * share * (3.0 - 2.0 * share)
    };
    [0.0, turns + extra].map(|end| ages().map(|age| phase(age / total) - end).collect())
}

fn at(cycle: &[f64], phase: f64) -> f64 {
    let place = phase.rem_euclid(1.0) * cycle.len() as f64;
    let left = cycle[place as usize % cycle.len()];
    let right = cycle[(place as usize + 1) % cycle.len()];
    left + (right - left) * place.fract()
}

/// `mixed`, with the power of each band led across `gap` from that of the first of the `sides` to that of the second.
fn level(mixed: &[f64], sides: [&[f64]; 2], gap: Range<usize>, rate: u32) -> Vec<f32> {
    let stft = Stft::hann(crate::transform::fast_size(samples_in(0.012, rate)));
    let analyze =
        |samples: &[f64]| stft.analyze(&samples.iter().map(|&sample| sample as f32).collect::<Vec<_>>());
    let powers = |spectrogram: &Array2<rustfft::num_complex::Complex32>| {
        smooth(spectrogram.mapv(|bin| bin.norm_sqr() + 1e-14).view(), [0.0, 0.7])
    };
    let mut spectrogram = analyze(mixed);
    let present = powers(&spectrogram);
    let [early, late] = sides.map(|side| powers(&analyze(side)));
    for frame in 0..spectrogram.nrows() {
        let centre = stft.framing().start(frame) as f32 + stft.framing().size() as f32 / 2.0;
        let share = ((centre - gap.start as f32) / gap.len() as f32).clamp(0.0, 1.0);
        let bins = row_mut(&mut spectrogram, frame).iter_mut().zip(row(&present, frame));
        let sides = row(&early, frame).iter().zip(row(&late, frame));
        vectorized(
            #[inline(always)]
            || {
                for ((value, present), (early, late)) in bins.zip(sides) {
                    let early = power(early / present, LEVEL_POWER);
                    let late = power(late / present, LEVEL_POWER);
                    let gain = power((1.0 - share) * early + share * late, 0.5 / LEVEL_POWER);
                    *value *= power(gain.clamp(0.1, 4.0), LEVEL_TRUST);
                }
            },
        );
    }
    stft.synthesize(&spectrogram, mixed.len())
}
