//! Estimating the noise of known clicks, with models of far higher order than finding them can afford.

use std::ops::Range;

use rayon::prelude::*;

use super::Click;
use super::burst::precision;
use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::signal::samples_in;
use crate::simd::vectorized;
use crate::{Progress, Quality, Result};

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
    let mut sums: Vec<_> = clicks.iter().map(|click| (vec![0.0; click.noise.len()], 0.0)).collect();
    for (index, &seconds) in orders.iter().enumerate() {
        let order = samples_in(seconds, rate).clamp(48, 4096);
        let hop = (4 * order).max(1024);
        let groups: Vec<&[Click]> = clicks.chunk_by(|a, b| a.places[0] / hop == b.places[0] / hop).collect();
        let steps = progress.nth(index, orders.len()).steps(groups.len());
        let estimate = |group: &&[Click]| steps.advance(1).map(|()| estimate(&cleaned, group, order));
        let estimates: Vec<_> = groups.par_iter().map(estimate).collect::<Result<_>>()?;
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

/// The posterior mean of the noise of each click in `group` under one model, or `None` too near an end for it.
fn estimate(cleaned: &[f64], group: &[Click], order: usize) -> Vec<Option<Vec<f64>>> {
    let focus = group[0].span().start..group[group.len() - 1].span().end;
    let context = (6 * order).max(1024);
    let window = focus.start.saturating_sub(context)..cleaned.len().min(focus.end + context);
    let mut samples = cleaned[window.clone()].to_vec();
    if samples.len() < 4 * order {
        return vec![None; group.len()];
    }
    let taper = |place: usize| {
        let place = window.start + place;
        1.0 - focus.start.saturating_sub(place).max(place.saturating_sub(focus.end)) as f32
            / (context + 1) as f32
    };
    let whole = 0..samples.len();
    let predictor = Predictor::fit(&samples, &[whole], order, taper);
    let lags = predictor.lags();

    // Neighbours are coupled through the filter, so each is estimated again once the others have been.
    let mut clicks = group.to_vec();
    let fits = |span: Range<usize>| span.start >= window.start + order && span.end + order <= window.end;
    let mut innovations = Vec::new();
    for _ in 0..group.len().min(2) {
        for click in clicks.iter_mut().filter(|click| fits(click.span())) {
            let start = click.span().start;
            innovations.resize(click.span().len() + order, 0.0);
            predictor.innovations(&samples, start - window.start, &mut innovations);
            let wake = &innovations[click.span().len()..];
            let wake = &wake[..wake.len().min(256)];
            let variance = dot(wake, wake) / wake.len() as f64 + 1e-200;
            let relative = click.variances.iter().map(|own| own / variance);
            let entries: Vec<_> = click.places.iter().copied().zip(relative).collect();
            let mut change: Vec<f64> = vectorized(
                #[inline(always)]
                || {
                    let gradient = |place: usize| dot(&predictor.taps, &innovations[place - start..]);
                    entries
                        .iter()
                        .zip(&click.noise)
                        .map(|(&(place, own), noise)| gradient(place) - noise / own)
                        .collect()
                },
            );
            precision(&lags, &entries).solve(&mut change);
            for ((place, noise), change) in click.places.iter().zip(&mut click.noise).zip(change) {
                *noise += change;
                samples[place - window.start] -= change;
            }
        }
    }
    clicks.into_iter().map(|click| fits(click.span()).then_some(click.noise)).collect()
}
