//! Fitting the tail of a thump.
//!
//! The tail is a spline that starts with a step, whose weights are Gaussian with a falling variance. The sound under
//! it is autoregressive, of an order that resolves the bass, and the estimate is the posterior mean of the tail.

use std::ops::Range;

use rayon::prelude::*;

use crate::compute::{dot, median};
use crate::restore::autoregression::Predictor;
use crate::restore::classifier::{Features, log_ratio};
use crate::restore::declick::search::peak;
use crate::signal::{power, samples_in};
use crate::simd::vectorized;
use crate::solve::Cholesky;
use crate::transform::{Decimator, Filter};
use crate::{parallel, spans};

pub(super) const TAIL_SECONDS: f64 = 0.13;
/// The click, whose samples are all free.
pub(super) const CLICK_SECONDS: f64 = 0.001;
/// The distance between the spline's knots at the start, and what it grows by for each second of the tail.
pub(super) const KNOT_SECONDS: f64 = 0.0012;
const KNOT_GROWTH: f64 = 0.06;
/// The time constants that are tried.
const DECAYS: [f64; 4] = [0.006, 0.011, 0.018, 0.03];
/// The model's order, and what it learns from on each side.
const ORDER_SECONDS: f64 = 0.05;
const CONTEXT_SECONDS: f64 = 0.3;

/// The likeliest tail at an onset.
pub(super) struct Thump {
    pub(super) start: usize,
    pub(super) tail: Vec<f64>,
    /// Its step over the level of the sound around it.
    pub(super) height: f64,
    pub(super) features: Features,
}

/// As [`fit`], at a rate that is lower by `factor`. The thump counts in samples of that rate.
pub(super) fn fit_roughly(
    signal: &[f32],
    onset: usize,
    others: &[usize],
    rate: u32,
    factor: usize,
) -> Option<Thump> {
    let reach = samples_in(TAIL_SECONDS + CONTEXT_SECONDS, rate);
    let window = onset - onset.min(reach) / factor * factor..signal.len().min(onset + reach);
    let lowered = Decimator::new(factor, 0.5).lower(&signal[window.clone()]);
    let lower = |place: &usize| (place - window.start) / factor;
    let others: Vec<_> = others.iter().filter(|other| window.contains(other)).map(lower).collect();
    let thump = fit(&lowered, lower(&onset), &others, rate / factor as u32)?;
    Some(Thump { start: window.start / factor + thump.start, ..thump })
}

/// The likeliest thump at `onset`, if there is enough sound to tell. `others` are all onsets, which the model must not learn from.
pub(super) fn fit(signal: &[f32], onset: usize, others: &[usize], rate: u32) -> Option<Thump> {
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
    let gram: Vec<Vec<f64>> = parallel::map(whitened.iter().enumerate(), |(row, shape)| {
        whitened[..=row].iter().map(|other| product(shape, other)).collect()
    });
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

/// The power of the second differences.
pub(super) fn treble(part: &[f64]) -> f64 {
    power(&part.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect::<Vec<_>>())
}
