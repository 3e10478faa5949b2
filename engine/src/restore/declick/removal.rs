//! Estimating the noise of known clicks, with models of far higher order than finding them can afford.

use super::Click;
use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::signal::{power, samples_in};
use crate::simd::vectorized;
use crate::solve::Cholesky;
use crate::{Progress, Quality, Result, parallel};

/// Clicks that correlate less than this are taken to be white.
const LEAST_SMOOTHNESS: f64 = 0.25;
/// The innovations after a click that show how large they are there.
const WAKE: usize = 96;

/// The orders whose estimates are averaged, in seconds.
fn orders(quality: Quality) -> &'static [f64] {
    match quality {
        Quality::Fast => &[0.006],
        Quality::Balanced => &[0.023],
        Quality::Best => &[0.023, 0.046],
    }
}

/// Improves the `noise` of `clicks`, which are those of `signal`, in order.
pub(super) fn refine(
    signal: &[f32],
    clicks: &mut [Click],
    rate: u32,
    quality: Quality,
    progress: Progress<'_>,
) -> Result<()> {
    let mut cleaned: Vec<f64> = signal.iter().map(|&sample| f64::from(sample)).collect();
    clicks.iter().for_each(|click| click.subtract_from(&mut cleaned));
    let orders = orders(quality);
    let smoothness = smoothness(clicks);
    let mut sums: Vec<_> = clicks.iter().map(|click| (vec![0.0; click.noise.len()], 0.0)).collect();
    for (index, &seconds) in orders.iter().enumerate() {
        let order = samples_in(seconds, rate).clamp(48, 4096);
        let hop = (6 * order).max(1024);
        let groups: Vec<&[Click]> = clicks.chunk_by(|a, b| a.places[0] / hop == b.places[0] / hop).collect();
        let steps = progress.nth(index, orders.len()).steps(groups.len());
        let estimate =
            |group: &&[Click]| steps.advance(1).map(|()| estimate(&cleaned, group, order, smoothness));
        let estimates = parallel::try_map(groups.iter(), estimate)?;
        for ((sum, count), noise) in sums.iter_mut().zip(estimates.into_iter().flatten()) {
            if let Some(noise) = noise {
                sum.iter_mut().zip(noise).for_each(|(sum, noise)| *sum += noise);
                *count += 1.0;
            }
        }
    }
    for (click, (sum, count)) in clicks.iter_mut().zip(sums).filter(|(_, (_, count))| *count > 0.0) {
        click.noise = sum.into_iter().map(|sum| sum / count).collect();
    }
    Ok(())
}

/// The correlation between neighbouring samples of the `clicks`. A disc's have all passed the same cartridge and
/// equaliser, and are far from white.
fn smoothness(clicks: &[Click]) -> f64 {
    let mut products = 0.0;
    let mut squares = f64::MIN_POSITIVE;
    for click in clicks.iter().filter(|click| click.noise.len() >= 3) {
        let energy = dot(&click.noise, &click.noise) + f64::MIN_POSITIVE;
        let weight = click.noise.len().min(8) as f64;
        (products, squares) =
            (products + weight * dot(&click.noise, &click.noise[1..]) / energy, squares + weight);
    }
    let measured = products / (squares + 16.0);
    // Short bursts hide some of it.
    if measured < LEAST_SMOOTHNESS { 0.0 } else { (1.3 * measured).min(0.9) }
}

/// An entry of the inverse covariance of noise on `entries` (place, variance) whose neighbours correlate.
fn prior_precision(entries: &[(usize, f64)], smoothness: f64, row: usize, column: usize) -> f64 {
    let is_linked = |first: usize| entries.get(first + 1).is_some_and(|next| next.0 == entries[first].0 + 1);
    let scale = (1.0 - smoothness * smoothness).recip();
    if row == column {
        let links = usize::from(is_linked(row)) + usize::from(row > 0 && is_linked(row - 1));
        (1.0 + links as f64 * (scale - 1.0)) / entries[row].1
    } else if row.abs_diff(column) == 1 && is_linked(row.min(column)) {
        -smoothness * scale / (entries[row].1 * entries[column].1).sqrt()
    } else {
        0.0
    }
}

/// Fades `samples` out along a parabola of that `length`.
fn fade_out<'a>(samples: impl Iterator<Item = &'a mut f64>, length: usize) {
    let step = (length as f64 + 1.0).recip();
    for (distance, sample) in (1..).zip(samples) {
        *sample *= 1.0 - (f64::from(distance) * step).powi(2);
    }
}

/// The posterior mean of the noise of each click in `group` under one model, or `None` too near an end for it.
fn estimate(cleaned: &[f64], group: &[Click], order: usize, smoothness: f64) -> Vec<Option<Vec<f64>>> {
    let focus = group[0].span().start..group[group.len() - 1].span().end;
    let context = (6 * order).max(1024);
    let window = focus.start.saturating_sub(context)..cleaned.len().min(focus.end + context);
    let mut samples = cleaned[window.clone()].to_vec();
    if samples.len() < 4 * order {
        return vec![None; group.len()];
    }
    // The model is to be that of the sound at the clicks, so what lies further off fades out.
    let mut faded = samples.clone();
    let (before, after) = faded.split_at_mut(focus.start - window.start);
    fade_out(before.iter_mut().rev(), context);
    fade_out(after[focus.len()..].iter_mut(), context);
    // At an end of the signal, the fade is cut short.
    let is_whole = window.len() == focus.len() + 2 * context;
    let predictor =
        if is_whole { Predictor::fit_faded(&faded, order) } else { Predictor::fit(&faded, order) };
    let lags = predictor.lags();
    // A whole row of the precision matrix.
    let row_of_lags = Vec::from_iter(lags[1..].iter().rev().chain(&lags).copied());

    // Neighbours are coupled through the filter, so each is estimated again once the others have been.
    let mut clicks = group.to_vec();
    let fits = |click: &Click| {
        let span = click.span();
        !click.variances.is_empty() && span.start >= window.start + order && span.end + order <= window.end
    };
    let mut wake = vec![0.0; order.min(WAKE)];
    for _ in 0..group.len().min(2) {
        for click in clicks.iter_mut().filter(|click| fits(click)) {
            predictor.innovations(&samples, click.span().end - window.start, &mut wake);
            let variance = power(&wake) + 1e-200;
            let relative = click.variances.iter().map(|own| own / variance);
            let entries: Vec<_> = click.places.iter().copied().zip(relative).collect();
            let prior = |row: usize, column: usize| prior_precision(&entries, smoothness, row, column);
            let mut change = vec![0.0; entries.len()];
            vectorized(
                #[inline(always)]
                || {
                    for (row, gradient) in change.iter_mut().enumerate() {
                        let near = row.saturating_sub(1)..entries.len().min(row + 2);
                        *gradient = dot(&row_of_lags, &samples[entries[row].0 - window.start - order..])
                            - near.map(|column| prior(row, column) * click.noise[column]).sum::<f64>();
                    }
                },
            );
            let coupling =
                |row: usize, column: usize| lags.get(entries[row].0 - entries[column].0).unwrap_or(&0.0);
            Cholesky::of(entries.len(), |row, column| coupling(row, column) + prior(row, column))
                .solve(&mut change);
            for ((place, noise), change) in click.places.iter().zip(&mut click.noise).zip(change) {
                *noise += change;
                samples[place - window.start] -= change;
            }
        }
    }
    clicks.into_iter().map(|click| fits(&click).then_some(click.noise)).collect()
}
