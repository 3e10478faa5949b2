//! Thumps: a deep scratch makes a click, and then the arm rings low for some tens of milliseconds.
//!
//! The tail is a spline that starts with a step, whose weights are Gaussian with a falling variance. The sound under
//! it is autoregressive, of an order that resolves the bass, and the posterior mean of the tail is subtracted.
//! A kick drum is much alike. It is told by what a thump lacks: it swells from zero, brings noise or other notes with
//! it, or comes back at another pace than a disc turns.

use std::ops::Range;

use rayon::prelude::*;

use super::{Settings, deviation};
use crate::compute::{dot, median};
use crate::restore::autoregression::Predictor;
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
/// After them, a fit at about this rate must find this share of the least step.
const SCREENING_RATE: u32 = 8000;
const SCREENING_HEIGHT: f64 = 0.5;
/// An onset is this many times sharper than anything near it.
const SHARPNESS: f32 = 2.0;
/// The tail starts at this many times the level of the sound around it, and at this share of its own peak.
const LEAST_STEP: f64 = 1.2;
const LEAST_SUDDENNESS: f64 = 0.6;
/// The power of its first 20 ms, as a share of the step's and of the sound's.
const LEAST_TAIL: [f64; 2] = [0.03, 0.2];
/// The step over that level, and the click over the step, that will do together: the less of one, the more of the other.
const STEPS_AND_CLICKS: [(f64, f64); 3] = [(4.0, 0.0), (3.0, 1.5), (0.0, 1.8)];
/// The most that the sound, and its treble, may have grown in power once the thump is gone.
const MOST_GROWTH: [f64; 2] = [4.0, 4.0];
/// Tails that correlate so well are one sound, played twice.
const ALIKE: f64 = 0.985;
/// The seconds in which a disc turns at 78, 45 and 33⅓ rpm.
const TURNS: [f64; 3] = [60.0 / 78.0, 60.0 / 45.0, 1.8];

struct Thump {
    start: usize,
    tail: Vec<f64>,
    /// Its step over the least that a thump has.
    height: f64,
    is_proven: bool,
}

/// Removes the thumps of `signal` that are clear of `avoided`. Returns the span and the peak of each.
pub(super) fn remove(
    signal: &mut [f32],
    avoided: &[Range<usize>],
    settings: &Settings,
) -> Vec<(Range<usize>, f64)> {
    let (rate, length) = (settings.rate, samples_in(TAIL_SECONDS, settings.rate));
    let mut starts = onsets(signal, settings);
    starts.retain(|&start| {
        spans::within(avoided, start.saturating_sub(length / 32)..start + length / 32).next().is_none()
    });
    let thumps: Vec<_> = starts
        .par_iter()
        .filter(|&&start| !brings_treble(signal, start, settings))
        .filter(|&&start| SHORT_MODELS.iter().all(|&model| is_step(signal, start, model, settings)))
        .filter(|&&start| shows_at_low_rate(signal, start, &starts, settings))
        .filter_map(|&start| fit(signal, start, &starts, settings).filter(|thump| thump.is_proven))
        .collect();
    let is_drum = |thump: &Thump| {
        let is_twin = |other: &&Thump| {
            let [a, b] = [thump, other].map(|thump| &thump.tail[samples_in(2.0 * CLICK_SECONDS, rate)..]);
            other.start != thump.start && dot(a, b) > ALIKE * (dot(a, a) * dot(b, b)).sqrt()
        };
        let nearest = thumps.iter().filter(is_twin).map(|other| other.start.abs_diff(thump.start)).min();
        nearest.is_some_and(|distance| {
            TURNS.iter().all(|turn| (distance as f64 / f64::from(rate) / turn - 1.0).abs() > 0.02)
        })
    };
    let subtract = |Thump { start, tail, .. }: &Thump| {
        signal[*start..].iter_mut().zip(tail).for_each(|(sample, tail)| *sample -= *tail as f32);
        (*start..start + tail.len(), super::search::peak(tail))
    };
    thumps.iter().filter(|thump| !is_drum(thump)).map(subtract).collect()
}

/// The places at which the signal breaks, and stays well off its course for a millisecond.
fn onsets(signal: &[f32], settings: &Settings) -> Vec<usize> {
    let (cell, level) = (samples_in(CLICK_SECONDS, settings.rate).max(8), deviation(signal));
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
        let (height, around) =
            (bends[index], bends[index - 24..index - 2].iter().chain(&bends[index + 3..index + 24]));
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
        if is_apart && (mean(start) - mean(start - cell)).abs() > 0.4 * level * settings.strictness().sqrt() {
            found.push(start);
        }
    }
    found
}

fn treble(part: &[f64]) -> f64 {
    power(&part.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect::<Vec<_>>())
}

/// Whether so much more treble follows `onset` that no smooth tail could explain it, as with a consonant or a cymbal.
fn brings_treble(signal: &[f32], onset: usize, settings: &Settings) -> bool {
    let [click, span] = [3.0 * CLICK_SECONDS, 0.02].map(|seconds| samples_in(seconds, settings.rate).max(8));
    let part = |start: usize| {
        Some(Vec::from_iter(signal.get(start..start + span)?.iter().map(|&sample| f64::from(sample))))
    };
    let (Some(before), Some(after)) = (onset.checked_sub(span + 8).and_then(part), part(onset + click))
    else {
        return false;
    };
    // A spline's second difference is at most this share of its height.
    let bend = 4.0 / (KNOT_SECONDS * f64::from(settings.rate)).powi(2);
    treble(&after)
        > 2.0
            * (MOST_GROWTH[1] / settings.strictness().sqrt() * treble(&before) + bend * bend * power(&after))
}

/// Whether the signal leaves the course that a short model foresees. Most clicks do not, and are spared the costly fit.
fn is_step(signal: &[f32], onset: usize, model: [f64; 2], settings: &Settings) -> bool {
    let [order, learnt, lead] =
        [model[0], model[1], 0.0002].map(|seconds| samples_in(seconds, settings.rate).max(2));
    let (first, end) =
        (onset.saturating_sub(lead + learnt), onset + samples_in(CLICK_SECONDS, settings.rate).max(8));
    let mut course: Vec<f64> = signal[first..end].iter().map(|&sample| sample.into()).collect();
    let known = onset - lead - first;
    Predictor::fit(&course[..known], order).extrapolate(&mut course, known..end - first);
    let offset = median((onset..end).map(|place| f64::from(signal[place]) - course[place - first]));
    let level = deviation(&signal[first + known / 2..first + known]);
    offset.abs() > 0.6 * LEAST_STEP * settings.strictness().sqrt() * level
}

/// Whether the thump shows, roughly, at a rate at which it takes a twentieth of the time to fit.
fn shows_at_low_rate(signal: &[f32], onset: usize, others: &[usize], settings: &Settings) -> bool {
    let factor = (settings.rate / SCREENING_RATE) as usize;
    if factor < 2 {
        return true;
    }
    let reach = samples_in(TAIL_SECONDS + CONTEXT_SECONDS, settings.rate);
    let window = onset - onset.min(reach) / factor * factor..signal.len().min(onset + reach);
    let lowered = Decimator::new(factor, 0.5).lower(&signal[window.clone()]);
    let lower = |place: &usize| (place - window.start) / factor;
    let others: Vec<_> = others.iter().filter(|other| window.contains(other)).map(lower).collect();
    let settings = Settings { rate: settings.rate / factor as u32, ..*settings };
    fit(&lowered, lower(&onset), &others, &settings).is_none_or(|thump| thump.height > SCREENING_HEIGHT)
}

/// The likeliest thump at `onset`, if there is enough sound to tell. `others` are all onsets, which the model must not learn from.
fn fit(signal: &[f32], onset: usize, others: &[usize], settings: &Settings) -> Option<Thump> {
    let at = |seconds: f64| samples_in(seconds, settings.rate);
    let (length, click, lead) = (at(TAIL_SECONDS), at(CLICK_SECONDS).clamp(8, 96), at(0.0002).max(2));
    let window =
        onset.saturating_sub(at(CONTEXT_SECONDS))..signal.len().min(onset + length + at(CONTEXT_SECONDS));
    let (samples, start): (Vec<f64>, _) =
        (signal[window.clone()].iter().map(|&sample| sample.into()).collect(), onset - lead - window.start);
    let (order, length) = (at(ORDER_SECONDS).min(4096).min(start), length.min(samples.len() - start));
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

    let (shapes, ages) = basis(length, lead, lead + click, settings.rate);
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
        let (mut factor, mut log_volume, mut weights) = (Cholesky::default(), 0.0, gradient.clone());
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
    let (_, weights) = DECAYS.map(posterior).into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let mut tail = vec![0.0; length];
    shapes
        .iter()
        .zip(&weights)
        .for_each(|(shape, weight)| crate::compute::number::add_scaled(&mut tail, *weight, shape));

    let span = at(0.02).min(start).min(length - 3 * click);
    let after: Vec<f64> = (3 * click..3 * click + span).map(|age| samples[start + age] - tail[age]).collect();
    // The tail may have swallowed the start of a note, but not what follows.
    let later: Vec<f64> = (length / 4..length / 2).map(|age| samples[start + age] - tail[age]).collect();
    let before = &samples[start - span..start];
    // The median, which the click does not move.
    let step = median(tail[lead..lead + click].iter().copied()).abs();
    let (highest, strictness) = (super::search::peak(&tail[lead + click..]), settings.strictness().sqrt());
    let crest = super::search::peak(&tail[..lead + click]);
    let lasts = power(&tail[3 * click..3 * click + span])
        > (LEAST_TAIL[0] * step * step).max(LEAST_TAIL[1] * power(before));
    let height =
        step / (LEAST_STEP * strictness * power(before).max(power(&after)).max(power(&later)).sqrt());
    let is_proven = height > 1.0
        && step > LEAST_SUDDENNESS * highest
        && lasts
        && STEPS_AND_CLICKS
            .iter()
            .any(|(high, sharp)| step > high * power(before).sqrt() && crest > sharp * step)
        && power(&after) < MOST_GROWTH[0] * power(before) + 0.02 * step * step
        && treble(&after) < MOST_GROWTH[1] / strictness * treble(before);
    Some(Thump { start: onset - lead, tail, height, is_proven })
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
