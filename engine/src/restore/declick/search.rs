//! Finding the clicks in a stretch of one channel.

use std::ops::Range;

use super::burst::{LEAD, Likelihood};
use super::features::Surroundings;
use super::{Click, Settings};
use crate::compute::dot;
use crate::compute::number::add_scaled;
use crate::restore::autoregression::Predictor;
use crate::restore::event::Kind;
use crate::signal::{power, samples_in};
use crate::simd::vectorized;
use crate::{Progress, Result};

pub(super) const ORDER: usize = 32;
/// The cells on each side of a place whose median gives the level of the innovations there.
const CELLS: usize = 7;

/// All that may be clicks in `signal`, in order. `programme` is the level of the recording around it.
pub(super) fn search(
    signal: &[f32],
    programme: f64,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Click>> {
    let original: Vec<f64> = signal.iter().map(|&sample| f64::from(sample)).collect();
    let mut cleaned = original.clone();
    let mut clicks = Vec::new();
    if signal.len() < 8 * ORDER {
        return Ok(clicks);
    }
    let mut background = Background::new(&original, settings.rate);
    let mut changed = Vec::from_iter(Some(0..signal.len()));
    for pass in 1..=settings.passes {
        background.learn(&cleaned, &changed);
        if pass == 1 {
            changed.clear();
        }
        changed.iter().for_each(|span| cleaned[span.clone()].copy_from_slice(&original[span.clone()]));
        clicks.clear();
        let mut scan = Scan {
            is_last: pass == settings.passes,
            background: &background,
            removed: &changed,
            settings,
            programme,
            original: &original,
            samples: &mut cleaned,
            resume: 0,
            free: 0,
        };
        for frame in 0..background.predictors.len() {
            progress.check()?;
            scan.frame(frame, &mut clicks);
        }
        changed = clicks.iter().map(Click::span).collect();
        if changed.is_empty() {
            break;
        }
    }
    Ok(clicks)
}

/// The sound without its clicks: a model for each frame, and the size of the innovations.
struct Background {
    hop: usize,
    cell: usize,
    predictors: Vec<Predictor>,
    innovations: Vec<f64>,
    /// Their power in each cell, and the least that it is taken to be.
    powers: Vec<f64>,
    floor: f64,
    /// For each cell, the innovations' standard deviation before or after it, whichever is higher.
    /// An onset raises the level after it, so it is measured against its own sound.
    levels: Vec<f64>,
}

impl Background {
    fn new(samples: &[f64], rate: u32) -> Self {
        let hop = samples_in(0.0232, rate).clamp(8 * ORDER, 8192);
        let cell = hop / 16;
        Self {
            hop,
            cell,
            predictors: vec![Predictor { taps: Vec::new() }; samples.len().div_ceil(hop)],
            innovations: vec![0.0; samples.len()],
            powers: vec![0.0; samples.len().div_ceil(cell)],
            // A synthetic tone or digital silence has no innovations, and nothing below -90 dB is worth a repair.
            floor: 1e-9 * power(samples) + f64::MIN_POSITIVE,
            levels: Vec::new(),
        }
    }

    /// Learns from `samples`, which differ from the last ones only in the `changed` spans.
    fn learn(&mut self, samples: &[f64], changed: &[Range<usize>]) {
        let hop = self.hop;
        for (frame, predictor) in self.predictors.iter_mut().enumerate() {
            let window =
                (frame * hop).saturating_sub(hop / 2)..samples.len().min((frame + 1) * hop + hop / 2);
            if crate::spans::within(changed, window.clone()).next().is_some() {
                *predictor = Predictor::fit(&samples[window], ORDER);
                let span = (frame * hop).max(ORDER)..samples.len().min((frame + 1) * hop);
                predictor.innovations(samples, span.start, &mut self.innovations[span.clone()]);
                let cells = self.powers.iter_mut().zip(self.innovations.chunks(self.cell));
                for (own, cell) in cells.take(span.end.div_ceil(self.cell)).skip(span.start / self.cell) {
                    *own = power(cell);
                }
            }
        }
        let cells = &self.powers;
        let before = earlier_medians(cells);
        let level = |index: usize| {
            let after = before.get(index + 1 + CELLS).copied().unwrap_or_else(|| median(&cells[index + 1..]));
            before[index].max(after).max(self.floor).sqrt()
        };
        self.levels = (0..cells.len()).map(level).collect();
    }
}

/// Of values that are not negative. Counting has no branches to mispredict, as sorting has.
#[inline(always)]
fn median(values: &[f64]) -> f64 {
    let mut median = 0.0;
    for &value in values {
        let lower: usize = values.iter().map(|&other| usize::from(other < value)).sum();
        median = if (lower <= values.len() / 2) & (value > median) { value } else { median };
    }
    median
}

/// For each of `cells`, and for their end, the median of the [`CELLS`] before it.
fn earlier_medians(cells: &[f64]) -> Vec<f64> {
    let mut medians = vec![0.0; cells.len() + 1];
    let (first, later) = medians.split_at_mut(CELLS.min(cells.len() + 1));
    first.iter_mut().enumerate().for_each(|(index, out)| *out = median(&cells[..index]));
    vectorized(
        #[inline(always)]
        || {
            for (out, window) in later.iter_mut().zip(cells.array_windows::<CELLS>()) {
                *out = median(window);
            }
        },
    );
    medians
}

/// One pass, which removes each click as it is found so that it cannot mask the next.
struct Scan<'a> {
    background: &'a Background,
    /// What had been taken out of the samples that the background learnt from.
    removed: &'a [Range<usize>],
    settings: &'a Settings,
    is_last: bool,
    programme: f64,
    original: &'a [f64],
    samples: &'a mut [f64],
    /// The next place to examine.
    resume: usize,
    /// The end of the last click.
    free: usize,
}

impl Scan<'_> {
    fn frame(&mut self, frame: usize, clicks: &mut Vec<Click>) {
        let Background { hop, cell, predictors, levels, .. } = self.background;
        let predictor = &predictors[frame];
        let longest = self.settings.longest();
        let first = (frame * hop).max(ORDER + LEAD);
        let end = ((frame + 1) * hop).min(self.samples.len() - ORDER - 8);
        if first >= end || self.is_unchanged(frame) || self.is_calm(first..end) {
            return;
        }
        let window = first - LEAD..self.samples.len().min(end + longest + 2 * ORDER);
        let mut innovations = vec![0.0; window.len()];
        predictor.innovations(self.samples, window.start, &mut innovations);
        let mut lags = None;
        let threshold = self.settings.trigger();
        let next = |innovations: &[f64], from: usize| {
            (from / cell..end.div_ceil(*cell)).find_map(|index| {
                let limit = threshold * levels[index];
                let start = (index * cell).max(from);
                let part =
                    innovations.get(start - window.start..((index + 1) * cell).min(end) - window.start)?;
                first_over(part, limit).map(|offset| start + offset)
            })
        };
        while let Some(place) = next(&innovations, first.max(self.resume)) {
            let level = levels[place / cell];
            let near = &innovations
                [place - first..innovations.len().min(place - first + LEAD + longest + 2 * ORDER)];
            let near: Vec<f64> = near.iter().map(|innovation| innovation / level).collect();
            let lags = lags.get_or_insert_with(|| predictor.lags());
            self.resume = place + 4;
            let Some(click) = self.examine(place - LEAD, &near, level, predictor, lags) else { continue };
            click.subtract_from(self.samples);
            let span = click.span();
            let stale = span.start - window.start..window.len().min(span.end + ORDER - window.start);
            predictor.innovations(self.samples, span.start, &mut innovations[stale]);
            (self.resume, self.free) = (span.end.max(place + 1), span.end);
            clicks.push(click);
        }
    }

    /// Whether the last pass has examined `frame` just as it now is, and found nothing.
    fn is_unchanged(&self, frame: usize) -> bool {
        let hop = self.background.hop;
        // Its levels come from its neighbours too, whose models learn from half a hop beyond them.
        let reach = (frame * hop).saturating_sub(2 * hop)..(frame + 3) * hop;
        !self.removed.is_empty()
            && self.free <= reach.start
            && crate::spans::within(self.removed, reach).next().is_none()
    }

    /// Whether the background's innovations hold for `span`, and none is worth examining.
    fn is_calm(&self, span: Range<usize>) -> bool {
        let Background { cell, innovations, levels, .. } = self.background;
        let reach = span.start - ORDER..span.end;
        let threshold = self.settings.trigger();
        let is_low = |index: usize| {
            let part = &innovations[(index * cell).max(span.start)..((index + 1) * cell).min(span.end)];
            first_over(part, threshold * levels[index]).is_none()
        };
        self.free <= reach.start
            && crate::spans::within(self.removed, reach).next().is_none()
            && (span.start / cell..span.end.div_ceil(*cell)).all(is_low)
    }

    /// The click that explains the `innovations` from `origin` on, which are given in units of `level`.
    fn examine(
        &self,
        origin: usize,
        innovations: &[f64],
        level: f64,
        predictor: &Predictor,
        lags: &[f64],
    ) -> Option<Click> {
        let reach = (innovations.len() - ORDER).min(LEAD + self.settings.longest());
        let mut gradient = vec![0.0; reach];
        vectorized(
            #[inline(always)]
            || {
                for (delay, &tap) in predictor.taps.iter().enumerate() {
                    add_scaled(&mut gradient, tap, &innovations[delay..]);
                }
            },
        );
        let onset = &innovations[LEAD..LEAD + 16];
        let variance = (dot(onset, onset) / (8.0 * lags[0])).max(onset[0].powi(2));
        let burst =
            Likelihood { lags, gradient: &gradient }.explain(variance, self.settings.least_evidence())?;
        if origin + burst.places[0] < self.free {
            return None;
        }
        let surroundings = Surroundings {
            burst: &burst,
            origin,
            innovations,
            level,
            predictor,
            original: self.original,
            programme: self.programme,
            settings: self.settings,
        };
        Some(Click {
            kind: Kind::Click,
            // A model that has learnt from a click makes it look like the sound, so only the last pass measures.
            features: if self.is_last { surroundings.features() } else { Vec::new() },
            places: burst.places.iter().map(|place| origin + place).collect(),
            variances: burst.variances.iter().map(|variance| variance * level * level).collect(),
            noise: burst.noise.iter().map(|noise| noise * level).collect(),
        })
    }
}

/// The first of `values` whose magnitude is over `limit`. Most parts have none, which vectors tell at once.
fn first_over(values: &[f64], limit: f64) -> Option<usize> {
    let has_any = vectorized(
        #[inline(always)]
        || values.iter().fold(false, |has_any, value| has_any | (value.abs() > limit)),
    );
    has_any.then(|| values.iter().position(|value| value.abs() > limit)).flatten()
}

pub(super) fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| peak.max(value.abs()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn earlier_medians_are_those_of_sorting() {
        for length in [0, 3, CELLS - 1, CELLS, 50] {
            let cells: Vec<_> =
                noise(length, 1).iter().map(|value| f64::from(3.0 * value).abs().round()).collect();
            let sorted = |end: usize| {
                let mut window = cells[end.saturating_sub(CELLS)..end].to_vec();
                window.sort_by(f64::total_cmp);
                window.get(window.len() / 2).copied().unwrap_or(0.0)
            };
            assert_eq!(earlier_medians(&cells), Vec::from_iter((0..=length).map(sorted)));
        }
    }
}
