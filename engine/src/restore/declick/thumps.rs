//! Thumps: a deep scratch makes a click, and then the arm rings low for some tens of milliseconds.
//!
//! The tail is a spline that starts with a step, whose weights are Gaussian with a falling variance. The sound under
//! it is autoregressive, of an order that resolves the bass, and the posterior mean of the tail is subtracted.
//! A kick drum is much alike. The features show what a thump lacks: it swells from zero, brings noise or other notes with
//! it, or comes back at another pace than a disc turns.

use std::ops::Range;

use rayon::prelude::*;

use super::search::peak;
use super::{Click, deviation};
use crate::compute::{dot, median};
use crate::restore::autoregression::Predictor;
use crate::restore::classifier::{Features, log_ratio};
use crate::restore::event::Kind;
use crate::signal::{power, samples_in};
use crate::simd::vectorized;
use crate::solve::Cholesky;
use crate::spans;
use crate::transform::{Decimator, Filter};

const TAIL_SECONDS: f64 = 0.13;
/// The click, whose samples are all free.
const CLICK_SECONDS: f64 = 0.001;
/// The distance between the spline's knots at the start, and what it grows by for each second of the tail.
const KNOT_SECONDS: f64 = 0.0012;
const KNOT_GROWTH: f64 = 0.06;
/// The time constants that are tried.
const DECAYS: [f64; 4] = [0.006, 0.011, 0.018, 0.03];
/// The model's order, and what it learns from on each side.
const ORDER_SECONDS: f64 = 0.05;
const CONTEXT_SECONDS: f64 = 0.3;
/// The same two for the models that are asked first, in turn.
const SHORT_MODELS: [[f64; 2]; 2] = [[0.003, 0.04], [0.015, 0.1]];
/// The step that they must see, and that a fit at about [`SCREENING_RATE`] must, over the level of the sound.
const LEAST_STEP: f64 = 0.65;
const SCREENING_RATE: u32 = 8000;
/// An onset is this many times sharper than anything near it.
const SHARPNESS: f32 = 2.0;
/// Where the treble grows by more than this, the fit is spared.
const MOST_TREBLE_GROWTH: f64 = 8.0;
/// The seconds in which a disc turns at 78, 45 and 33⅓ rpm.
const TURNS: [f64; 3] = [60.0 / 78.0, 60.0 / 45.0, 1.8];

/// The likeliest tail at an onset.
struct Thump {
    start: usize,
    tail: Vec<f64>,
    /// Its step over the level of the sound around it.
    height: f64,
    features: Features,
}

/// All that may be thumps in `signal` and is clear of `avoided`, in order.
pub(super) fn candidates(signal: &[f32], avoided: &[Range<usize>], rate: u32) -> Vec<Click> {
    let clearance = samples_in(TAIL_SECONDS, rate) / 32;
    let mut starts = onsets(signal, rate);
    starts.retain(|&start| {
        spans::within(avoided, start.saturating_sub(clearance)..start + clearance).next().is_none()
    });
    let thumps: Vec<Thump> = starts
        .par_iter()
        .filter(|&&start| !brings_treble(signal, start, rate))
        .filter(|&&start| SHORT_MODELS.iter().all(|&model| is_step(signal, start, model, rate)))
        .filter(|&&start| shows_at_low_rate(signal, start, &starts, rate))
        .filter_map(|&start| fit(signal, start, &starts, rate))
        .collect();
    let programme = deviation(signal);
    let candidate = |thump: &Thump| {
        let mut features = thump.features.clone();
        features.push(("prominence", log_ratio(peak(&thump.tail), programme)));
        features.extend(recurrence(thump, &thumps, rate));
        Click {
            kind: Kind::Thump,
            features,
            places: (thump.start..thump.start + thump.tail.len()).collect(),
            variances: Vec::new(),
            noise: thump.tail.clone(),
        }
    };
    thumps.iter().map(candidate).collect()
}

/// How like `thump` the others are, and whether the nearest that is much alike lies one turn of a disc away.
fn recurrence(thump: &Thump, all: &[Thump], rate: u32) -> Features {
    let click = samples_in(2.0 * CLICK_SECONDS, rate);
    let unlikeness = |other: &Thump| {
        let own = &thump.tail[click..];
        let other = &other.tail[click..];
        1.0 - dot(own, other) / (dot(own, own) * dot(other, other)).sqrt()
    };
    let others = all.iter().filter(|other| other.start != thump.start);
    let least = others.clone().map(unlikeness).fold(1.0, f64::min);
    let twins = others.filter(|other| unlikeness(other) < 2.0 * least + 0.01);
    let nearest = twins.map(|twin| twin.start.abs_diff(thump.start)).min().unwrap_or(0);
    let misfits = TURNS.map(|turn| (nearest as f64 / f64::from(rate) / turn - 1.0).abs());
    vec![
        ("unlikeness", log_ratio(least + 1e-4, 1.0)),
        ("off_the_turn", log_ratio(misfits.into_iter().fold(0.1, f64::min) + 0.003, 1.0)),
    ]
}

/// The places at which the signal breaks, and stays well off its course for a millisecond.
fn onsets(signal: &[f32], rate: u32) -> Vec<usize> {
    let cell = samples_in(CLICK_SECONDS, rate).max(8);
    let level = deviation(signal);
    let bend = |three: &[f32]| (three[0] - 2.0 * three[1] + three[2]).abs();
    let sharpest = |index: usize| {
        let part = &signal[(index * cell).saturating_sub(2)..(index + 1) * cell];
        let bends =
            part.iter().zip(&part[1..]).zip(&part[2..]).map(|((a, b), c)| bend(&[*a, *b, *c]).to_bits());
        f32::from_bits(bends.fold(0, u32::max))
    };
    let bends: Vec<f32> = (0..signal.len() / cell).map(sharpest).collect();
    let mean = |start: usize| {
        signal[start..start + cell].iter().map(|&sample| f64::from(sample)).sum::<f64>() / cell as f64
    };
    let mut found: Vec<usize> = Vec::new();
    for index in 24..bends.len().saturating_sub(24) {
        let height = bends[index];
        let around = bends[index - 24..index - 2].iter().chain(&bends[index + 3..index + 24]);
        // The pulses of a voice or of a sawtooth come in a row.
        if around.copied().any(|other| SHARPNESS * other >= height)
            || bends[index - 2..index + 3].iter().any(|&other| other > height)
        {
            continue;
        }
        let near = (index - 1) * cell - 2..(index + 1) * cell;
        let start = near.start
            + 2
            + signal[near].windows(3).position(|three| bend(three) > 0.25 * height).unwrap_or(0);
        let is_apart = found.last().is_none_or(|&last| start > last + 20 * cell);
        if is_apart && (mean(start) - mean(start - cell)).abs() > 0.4 * level {
            found.push(start);
        }
    }
    found
}

fn treble(part: &[f64]) -> f64 {
    power(&part.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect::<Vec<_>>())
}

/// Whether so much more treble follows `onset` that no smooth tail could explain it, as with a consonant or a cymbal.
fn brings_treble(signal: &[f32], onset: usize, rate: u32) -> bool {
    let [click, span] = [3.0 * CLICK_SECONDS, 0.02].map(|seconds| samples_in(seconds, rate).max(8));
    let part = |start: usize| {
        Some(Vec::from_iter(signal.get(start..start + span)?.iter().map(|&sample| f64::from(sample))))
    };
    let (Some(before), Some(after)) = (onset.checked_sub(span + 8).and_then(part), part(onset + click))
    else {
        return false;
    };
    // A spline's second difference is at most this share of its height.
    let bend = 4.0 / (KNOT_SECONDS * f64::from(rate)).powi(2);
    treble(&after) > MOST_TREBLE_GROWTH * treble(&before) + 2.0 * bend * bend * power(&after)
}

/// Whether the signal leaves the course that a short model foresees. Most clicks do not, and are spared the costly fit.
fn is_step(signal: &[f32], onset: usize, model: [f64; 2], rate: u32) -> bool {
    let [order, learnt, lead] = [model[0], model[1], 0.0002].map(|seconds| samples_in(seconds, rate).max(2));
    let first = onset.saturating_sub(lead + learnt);
    let end = onset + samples_in(CLICK_SECONDS, rate).max(8);
    let mut course: Vec<f64> = signal[first..end].iter().map(|&sample| sample.into()).collect();
    let known = onset - lead - first;
    Predictor::fit(&course[..known], order).extrapolate(&mut course, known..end - first);
    let offset = median((onset..end).map(|place| f64::from(signal[place]) - course[place - first]));
    let level = deviation(&signal[first + known / 2..first + known]);
    offset.abs() > LEAST_STEP * level
}

/// Whether the thump shows, roughly, at a rate at which it takes a twentieth of the time to fit.
fn shows_at_low_rate(signal: &[f32], onset: usize, others: &[usize], rate: u32) -> bool {
    let factor = (rate / SCREENING_RATE) as usize;
    if factor < 2 {
        return true;
    }
    let reach = samples_in(TAIL_SECONDS + CONTEXT_SECONDS, rate);
    let window = onset - onset.min(reach) / factor * factor..signal.len().min(onset + reach);
    let lowered = Decimator::new(factor, 0.5).lower(&signal[window.clone()]);
    let lower = |place: &usize| (place - window.start) / factor;
    let others: Vec<_> = others.iter().filter(|other| window.contains(other)).map(lower).collect();
    fit(&lowered, lower(&onset), &others, rate / factor as u32).is_none_or(|thump| thump.height > LEAST_STEP)
}

/// The likeliest thump at `onset`, if there is enough sound to tell. `others` are all onsets, which the model must not learn from.
fn fit(signal: &[f32], onset: usize, others: &[usize], rate: u32) -> Option<Thump> {
    let at = |seconds: f64| samples_in(seconds, rate);
    let length = at(TAIL_SECONDS);
    let click = at(CLICK_SECONDS).clamp(8, 96);
    let lead = at(0.0002).max(2);
    let window =
        onset.saturating_sub(at(CONTEXT_SECONDS))..signal.len().min(onset + length + at(CONTEXT_SECONDS));
    let (samples, start): (Vec<f64>, _) =
        (signal[window.clone()].iter().map(|&sample| sample.into()).collect(), onset - lead - window.start);
    let order = at(ORDER_SECONDS).min(4096).min(start);
    let length = length.min(samples.len() - start);
    let spoilt = spans::merge(
        others.iter().map(|&other| other.saturating_sub(lead)..other + at(0.8 * TAIL_SECONDS)),
        0,
    );
    let intact = spans::runs(spans::mask(&spoilt, window).into_iter().map(|spoilt| !spoilt));
    if intact.iter().map(|run| run.len().saturating_sub(order)).sum::<usize>() < order {
        return None;
    }
    let predictor = Predictor::fit_stretches(&samples, &intact, order, None);
    let rows = (length + order).min(samples.len() - start);
    let mut innovations = vec![0.0; rows];
    predictor.innovations(&samples, start, &mut innovations);
    let variance = 1.5 * median(innovations.chunks(click).map(power)) + 1e-200;

    let (shapes, ages) = basis(length, lead, lead + click, rate);
    let whiten = |filter: &mut Filter, shape: &Vec<f64>| filter.load(shape).convolve()[..rows].to_vec();
    let filter = || Filter::new(&predictor.taps, length + order + 1);
    let whitened: Vec<_> = shapes.par_iter().with_min_len(16).map_init(filter, whiten).collect();
    let product = |first: &[f64], second: &[f64]| {
        vectorized(
            #[inline(always)]
            || dot(first, second),
        ) / variance
    };
    let gram: Vec<Vec<f64>> = (whitened.par_iter().enumerate())
        .map(|(row, shape)| whitened[..=row].iter().map(|other| product(shape, other)).collect())
        .collect();
    let gradient: Vec<f64> = whitened.iter().map(|shape| product(shape, &innovations)).collect();
    let size = power(&samples[start..start + 4 * click]) + 1e-200;
    let posterior = |decay: f64| {
        let mut factor = Cholesky::default();
        let mut log_volume = 0.0;
        let mut weights = gradient.clone();
        for (row, age) in gram.iter().zip(&ages) {
            let prior = size * (-2.0 * age / decay).exp().max(1e-12);
            let entries = row
                .iter()
                .enumerate()
                .map(|(column, entry)| entry + f64::from(column + 1 == row.len()) / prior);
            log_volume += (prior * factor.push(entries).1.powi(2)).ln();
        }
        factor.solve(&mut weights);
        (dot(&weights, &gradient) - log_volume, weights)
    };
    let (evidence, weights) = DECAYS.map(posterior).into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut tail = vec![0.0; length];
    shapes
        .iter()
        .zip(&weights)
        .for_each(|(shape, weight)| crate::compute::number::add_scaled(&mut tail, *weight, shape));

    let mut thump = describe(&samples, start, tail, lead..lead + click, rate);
    thump.features.push(("evidence", (evidence / 100.0).asinh() as f32));
    Some(Thump { start: onset - lead, ..thump })
}

/// The thump whose `tail` begins at `start` of `samples`. `click` counts from there.
fn describe(samples: &[f64], start: usize, tail: Vec<f64>, click: Range<usize>, rate: u32) -> Thump {
    let settled = 3 * click.len();
    let span = samples_in(0.02, rate).min(start).min(tail.len() - settled);
    let without_tail = |ages: Range<usize>| Vec::from_iter(ages.map(|age| samples[start + age] - tail[age]));
    let before = &samples[start - span..start];
    let after = without_tail(settled..settled + span);
    // The tail may have swallowed the start of a note, but not what follows.
    let later = without_tail(tail.len() / 4..tail.len() / 2);
    let ring = &tail[settled..settled + span];
    // The median, which the click does not move.
    let step = median(tail[click.clone()].iter().copied()).abs();
    let height = step / power(before).max(power(&after)).max(power(&later)).sqrt();
    let features = vec![
        ("height", log_ratio(height, 1.0)),
        ("step", log_ratio(step, power(before).sqrt())),
        ("suddenness", log_ratio(step, peak(&tail[click.end..]))),
        ("click", log_ratio(peak(&tail[..click.end]), step)),
        ("ring", log_ratio(power(ring), step * step)),
        ("ring_over_sound", log_ratio(power(ring), power(before))),
        ("ring_pitch", log_ratio(treble(ring) * f64::from(rate).powi(4), 1e12 * power(ring))),
        ("late_ring", log_ratio(power(&tail[tail.len() / 4..tail.len() / 2]), step * step)),
        ("growth", log_ratio(power(&after), power(before)).asinh()),
        ("later_growth", log_ratio(power(&later), power(before)).asinh()),
        ("treble_growth", log_ratio(treble(&after), treble(before)).asinh()),
    ];
    Thump { start, tail, height, features }
}

/// Single samples up to `free`, and quadratic B-splines that are cut off before `onset`, each with its age in seconds.
fn basis(length: usize, onset: usize, free: usize, rate: u32) -> (Vec<Vec<f64>>, Vec<f64>) {
    let mut shapes: Vec<Vec<f64>> =
        (0..free).map(|place| (0..=place).map(|at| f64::from(at == place)).collect()).collect();
    let mut ages = vec![0.0; free];
    // The knots lie at whole values of this.
    let warp = |place: usize| {
        (KNOT_GROWTH / KNOT_SECONDS * (place - onset) as f64 / f64::from(rate)).ln_1p() / KNOT_GROWTH
    };
    let warped: Vec<f64> = (onset..length).map(warp).collect();
    for knot in (0..warp(length) as usize).map(|knot| knot as f64 - 1.0) {
        let bump = |position: &f64| match (position - knot).abs() {
            near @ ..0.5 => 0.75 - near * near,
            far => 0.5 * (1.5 - far).max(0.0).powi(2),
        };
        shapes.push(std::iter::repeat_n(0.0, onset).chain(warped.iter().map(bump)).collect());
        ages.push((KNOT_GROWTH * knot.max(0.0)).exp_m1() * KNOT_SECONDS / KNOT_GROWTH);
    }
    (shapes, ages)
}
