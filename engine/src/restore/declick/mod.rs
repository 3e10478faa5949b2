//! Finding clicks and removing them.
//!
//! The sound is autoregressive, and a click is a burst of white noise added to it whose variance falls exponentially
//! (the setting of Godsill and Rayner's Bayesian restoration). A large innovation makes a place a candidate; the burst's
//! start, length and decay are then chosen by their likelihood, and fitted classifiers weigh the result against
//! the explanation that the sound itself was struck. Removal subtracts the noise's posterior mean, so a loud sample is in effect
//! interpolated while a faint tail keeps most of what was recorded.
//!
//! Finding costs about 64 products a sample and pass, and the cube of its length for each candidate.

mod block;
mod burst;
mod features;
mod joins;
mod judging;
pub(crate) mod recording;
mod removal;
mod search;
mod thumps;

use std::ops::Range;

use ndarray::{Axis, aview1};

pub(crate) use self::recording::{Clicks, Search, Survey};
pub(super) use self::recording::{measure_clicks, measure_joins, measure_thumps};
use super::classifier::Features;
use super::event::{Kind, Thresholds};
use super::profile::Profile;
use crate::compute::{row, sum_pairs};
use crate::signal::{power, samples_in, sum};
use crate::simd::vectorized;
use crate::{Progress, Quality, Result, parallel};

/// A block sees the candidates this far beyond its own.
const CONTEXT_SECONDS: f64 = 2.5;
/// From one end of the sensitivity to the other, the thresholds move by these log odds.
const SENSITIVITY_RANGE: f64 = 8.0;

/// What counts as a click.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Samples a second.
    pub rate: u32,
    /// From 0, for only the plainest clicks, to 1, for faint crackle at some risk to the sound.
    pub sensitivity: f64,
    /// What the rarity of clicks in the whole recording adds to the log odds of each.
    prior: f32,
    /// The signal stands for one that a codec or a resampler has narrowed, along with its clicks.
    is_narrowed: bool,
    /// Clicks spoil the first models, so each pass of a search learns from what the one before has cleaned.
    passes: usize,
}

impl Settings {
    /// The default sensitivity, 0.5.
    pub fn for_rate(rate: u32) -> Self {
        Self { rate, sensitivity: 0.5, prior: 0.0, is_narrowed: false, passes: 3 }
    }

    /// How many samples around a click bear on finding and removing it.
    pub fn context(&self) -> usize {
        samples_in(CONTEXT_SECONDS, self.rate).clamp(4096, 1 << 19)
    }

    /// The longest click.
    fn longest(&self) -> usize {
        samples_in(0.004, self.rate).clamp(48, 320)
    }

    fn thresholds(&self) -> Thresholds {
        Thresholds::DEFAULT.raised((SENSITIVITY_RANGE * (0.5 - self.sensitivity)) as f32)
    }

    /// How much more than by default it takes to be a candidate.
    fn strictness(&self) -> f64 {
        16f64.powf(0.5 - self.sensitivity)
    }

    /// The innovation, in standard deviations, that makes a sample worth examining.
    fn trigger(&self) -> f64 {
        4.5 * self.strictness().powf(0.25)
    }

    fn least_evidence(&self) -> f64 {
        14.0 * self.strictness()
    }
}

/// A burst of noise that was added to the sound.
#[derive(Clone, Debug)]
pub struct Click {
    /// Ascending, and never empty.
    places: Vec<usize>,
    /// The prior variance and the estimate of the noise at each place. Without variances it is no burst of white
    /// noise, and its estimate is final.
    variances: Vec<f64>,
    noise: Vec<f64>,
    kind: Kind,
    /// Until it is judged.
    features: Features,
}

impl Click {
    /// What was taken from `damaged` in `span` to leave `repaired`, if anything.
    fn between(damaged: &[f32], repaired: &[f32], span: Range<usize>, is_burst: bool) -> Option<Self> {
        let places: Vec<usize> = span.filter(|&place| damaged[place] != repaired[place]).collect();
        let taken = |&place: &usize| f64::from(damaged[place]) - f64::from(repaired[place]);
        let noise: Vec<f64> = places.iter().map(taken).collect();
        let variance = |index: usize| power(&noise[index.saturating_sub(2)..noise.len().min(index + 3)]);
        let variances = if is_burst { (0..noise.len()).map(variance).collect() } else { Vec::new() };
        let click = Self { places, variances, noise, kind: Kind::Click, features: Vec::new() };
        (!click.places.is_empty()).then_some(click)
    }

    /// From its first sample to its last.
    pub fn span(&self) -> Range<usize> {
        self.places[0]..self.places[self.places.len() - 1] + 1
    }

    /// The largest amount by which it moves a sample.
    pub fn peak(&self) -> f64 {
        search::peak(&self.noise)
    }

    fn subtract_from(&self, samples: &mut [f64]) {
        self.places.iter().zip(&self.noise).for_each(|(&place, noise)| samples[place] -= noise);
    }
}

/// The clicks in one channel, in order and apart, but for those at the merged spans `avoided`.
///
/// This is the search of [`crate::declick`], so it finds thumps too, and clicks in coded and resampled sound.
pub fn find(
    signal: &[f32],
    avoided: &[Range<usize>],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Click>> {
    if signal.is_empty() {
        return Ok(Vec::new());
    }
    let mut audio = aview1(signal).insert_axis(Axis(0)).to_owned();
    let profile = Profile::of(&audio, settings.rate, progress.part(0.0, 0.1))?;
    let search = Search { profile: &profile, avoided: &vec![avoided.to_vec()], settings: *settings };
    let survey = Survey::of(&audio, search, progress.part(0.1, 0.2))?;
    // Some clicks show only once others are gone, so they are removed from a copy.
    let mut found = Clicks::listing(profile.shape());
    found
        .step(&survey, search, &vec![Vec::new()], Quality::Fast)?
        .run(&mut audio, progress.part(0.2, 1.0))?;
    let click = |span: Range<usize>| {
        let is_burst = span.len() <= settings.longest() && profile.bands(span.clone())[0].is_none();
        Click::between(signal, row(&audio, 0), span, is_burst)
    };
    Ok(crate::spans::merge(found.places.spans().concat(), 0).into_iter().filter_map(click).collect())
}

/// All that may be clicks or joins, or those that reach into the merged spans `only`, in order.
fn candidates(
    signal: &[f32],
    only: Option<&[Range<usize>]>,
    avoided: &[Range<usize>],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Click>> {
    let is_wanted =
        |span: Range<usize>| only.is_none_or(|only| crate::spans::within(only, span).next().is_some());
    if only.is_some_and(<[_]>::is_empty) {
        return Ok(Vec::new());
    }
    let margin = samples_in(0.07, settings.rate).clamp(1024, 16_384);
    let blocks = crate::blocks::Blocks::new(signal.len(), 20 * margin, margin);
    let programme = deviation(signal);
    let steps = progress.steps(blocks.count());
    let search = |index: usize| {
        let whole = blocks.body(index);
        let body = match only {
            None => whole,
            Some(only) => {
                let hull =
                    crate::spans::within(only, whole.clone()).reduce(|hull, span| hull.start..span.end);
                let Some(hull) = hull else { return Ok(Vec::new()) };
                crate::spans::shifted(hull, whole.start)
            }
        };
        let extent = body.start.saturating_sub(margin)..signal.len().min(body.end + margin);
        let mut clicks = search::search(&signal[extent.clone()], programme, settings, progress)?;
        clicks.iter_mut().flat_map(|click| &mut click.places).for_each(|place| *place += extent.start);
        // Neighbouring blocks may disagree on where a click starts, so both keep one that touches their border.
        clicks.retain(|click| click.span().start < body.end && click.span().end > body.start);
        steps.advance(1).map(|()| clicks)
    };
    let (found, joins) = parallel::join(
        || parallel::try_map(0..blocks.count(), search),
        // Narrowing leaves no step between two samples.
        || if settings.is_narrowed { Vec::new() } else { joins::candidates(signal, settings.rate) },
    );
    let mut clicks: Vec<Click> = found?.into_iter().flatten().collect();
    clicks.dedup_by(|next, kept| next.span().start < kept.span().end);
    clicks.extend(joins);
    clicks.sort_by_key(|click| click.places[0]);
    clicks.retain(|click| is_wanted(click.span()));
    let clearance = settings.longest() / 2;
    clicks.retain(|click| {
        let near = click.span().start.saturating_sub(clearance)..click.span().end + clearance;
        crate::spans::within(avoided, near).next().is_none()
    });
    Ok(clicks)
}

/// The standard deviation.
fn deviation(signal: &[f32]) -> f64 {
    let count = signal.len() as f64;
    let mean = sum(signal) / count;
    let squares = vectorized(
        #[inline(always)]
        || sum_pairs(signal, signal, |sample, _| (f64::from(sample) - mean).powi(2)),
    );
    (squares / count).sqrt()
}

/// Subtracts from `signal` the `clicks` that [`find`] found in it. No other sample changes.
pub fn remove(
    signal: &mut [f32],
    clicks: &mut [Click],
    rate: u32,
    quality: Quality,
    progress: Progress<'_>,
) -> Result<()> {
    removal::refine(signal, clicks, rate, quality, progress)?;
    subtract(signal, clicks);
    Ok(())
}

fn subtract(signal: &mut [f32], clicks: &[Click]) {
    for (&place, noise) in clicks.iter().flat_map(|click| click.places.iter().zip(&click.noise)) {
        let repaired = (f64::from(signal[place]) - noise) as f32;
        if repaired.is_finite() {
            signal[place] = repaired;
        }
    }
}

#[cfg(test)]
mod tests;
