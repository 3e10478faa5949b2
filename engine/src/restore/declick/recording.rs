//! The clicks of a whole recording.

use std::ops::{ControlFlow, Range};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::block::Treatment;
use super::judging::Judged;
use super::{Click, Settings, joins, thumps};
use crate::blocks::{Block, Blocks, Pass, Store};
use crate::compute::row;
use crate::cost::threads;
use crate::restore::Places;
use crate::restore::classifier::probability;
use crate::restore::event::{Event, Kind};
use crate::restore::fitting::Measured;
use crate::restore::judge::Prevalence;
use crate::restore::profile::Profile;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Quality, Result, Shape};

/// The share of the progress that a survey of all blocks stands for.
const SURVEY_SHARE: f64 = 0.6;
/// The clicks that are kept with their size.
const LOUDEST: usize = 20;

/// What a search for clicks goes by.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    /// That of the recording.
    pub profile: &'a Profile,
    /// Other damage, whose edges look like clicks.
    pub avoided: &'a ChannelSpans,
    /// What counts as a click.
    pub settings: Settings,
}

/// What is kept of a recording's clicks.
#[non_exhaustive]
pub struct Clicks {
    /// Where they are.
    pub places: Places,
    /// How many of them are thumps.
    pub thumps: usize,
    /// What may be clicks too, and was left.
    pub suspected: Places,
    /// The peak, channel and span of the highest, the highest first.
    pub loudest: Vec<(f64, usize, Range<usize>)>,
}

impl Clicks {
    /// What finding clicks takes, and removing them if a `quality` is given.
    pub fn cost(shape: Shape, quality: Option<Quality>) -> Cost {
        let per_sample = match quality {
            None => 3e-7,
            Some(Quality::Fast | Quality::Balanced) => 8e-7,
            Some(Quality::Best) => 2e-6,
        };
        let blocks = Blocks::usual(shape, Settings::for_rate(shape.rate).context());
        let block = blocks.in_flight() * blocks.bytes(shape.channels);
        Cost::new(per_sample * shape.samples() as f64, 16.0 * block + 16e6 * threads())
    }

    /// None yet.
    pub fn none(shape: Shape) -> Self {
        Self {
            places: Places::bounded(shape),
            thumps: 0,
            suspected: Places::bounded(shape),
            loudest: Vec::new(),
        }
    }

    /// None yet, with room for every span.
    pub fn listing(shape: Shape) -> Self {
        Self { places: Places::unbounded(shape), ..Self::none(shape) }
    }

    /// Adds the clicks of a recording.
    pub fn find(mut self, store: &dyn Store, search: Search<'_>, progress: Progress<'_>) -> Result<Self> {
        let (pass, search) = survey(store, search, progress)?;
        pass.each(store, |block| treat(block, search, None), |findings| self.count(findings))?;
        Ok(self)
    }

    /// Adds the same clicks, and removes them from the recording.
    pub fn remove(
        mut self,
        store: &mut dyn Store,
        search: Search<'_>,
        quality: Quality,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (pass, search) = survey(store, search, progress)?;
        let step = |block: &mut Block<'_>| treat(block, search, Some(quality));
        pass.rewrite(store, step, |findings| self.count(findings))?;
        Ok(self)
    }

    fn count(&mut self, findings: Findings) {
        for (event, peak) in findings.removed {
            self.thumps += usize::from(event.kind == Kind::Thump);
            self.places.push(event.channel, event.span.clone(), event.confidence);
            self.loudest.push((peak, event.channel, event.span));
        }
        for event in findings.suspected {
            self.suspected.push(event.channel, event.span, event.confidence);
        }
        self.loudest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.loudest.truncate(LOUDEST);
    }
}

/// What one block holds. Spans count from the start of the recording.
#[derive(Serialize, Deserialize)]
struct Findings {
    body: Range<usize>,
    /// The events that start in the body, in order. Those that are removed come with their peaks.
    removed: Vec<(Event, f64)>,
    suspected: Vec<Event>,
    /// Of all candidates that start in the body.
    log_odds: Vec<f32>,
    /// Of all candidates, in the margins too.
    highest_log_odds: f32,
}

/// Looks through the recording until it is known how rare its clicks are, which takes one block if it crackles.
/// Returns a pass through the blocks that may hold some, and the `search` with the recording's prior.
fn survey<'a, 'b>(
    store: &dyn Store,
    search: Search<'b>,
    progress: Progress<'a>,
) -> Result<(Pass<'a>, Search<'b>)> {
    let settings = search.settings;
    let shape = store.shape_at(settings.rate);
    let blocks = Blocks::usual(shape, settings.context());
    let mut prevalence = Prevalence::new(shape);
    let mut surveyed = Vec::new();
    if prevalence.prior() < 0.0 {
        let take = |findings: Findings| {
            findings.log_odds.iter().for_each(|&log_odds| prevalence.count(log_odds));
            surveyed.push((findings.body.start, findings.highest_log_odds));
            if prevalence.prior() < 0.0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let pass = Pass::new(blocks, progress.part(0.0, SURVEY_SHARE)).in_pairs();
        pass.each_until(store, |block| treat(block, search, None), take)?;
    }
    let prior = prevalence.prior();
    let is_wanted = |body: Range<usize>, _| {
        let found = surveyed.binary_search_by_key(&body.start, |&(start, _)| start);
        Ok(found
            .ok()
            .is_none_or(|index| probability(surveyed[index].1 + prior) >= settings.thresholds().suspect))
    };
    let spent = SURVEY_SHARE * surveyed.len() as f64 / blocks.count() as f64;
    let pass = Pass::new(blocks, progress.part(spent, 1.0)).only(is_wanted)?.in_pairs();
    Ok((pass, Search { settings: Settings { prior, ..settings }, ..search }))
}

fn treat(block: &mut Block<'_>, search: Search<'_>, quality: Option<Quality>) -> Result<Findings> {
    let within = |spans: &Vec<_>| spans::within(spans, block.extent.clone()).collect();
    let treatment = Treatment {
        avoided: &search.avoided.iter().map(within).collect(),
        bands: &search.profile.bands(block.body.clone()),
        settings: &search.settings,
        quality,
    };
    let action = if treatment.quality.is_some() { "declick" } else { "find-clicks" };
    // The survey and the pass after it differ only in the prior.
    let work = format!("{action}-{:08x}", treatment.settings.prior.to_bits());
    block.remembered(&work, |block| {
        let mut judged = treatment.apply(&mut block.samples, block.progress)?;
        let highest_log_odds = judged.iter().map(|own| own.log_odds).fold(f32::NEG_INFINITY, f32::max);
        judged.retain(|own| block.inner().contains(&own.measured.span.start));
        judged.sort_by_key(|own| (own.measured.channel, own.measured.span.start));
        let event = |own: &Judged| Event {
            channel: own.measured.channel,
            span: spans::shifted(own.measured.span.clone(), block.extent.start),
            kind: own.kind,
            confidence: probability(own.log_odds),
        };
        let left = judged.iter().filter(|own| !own.is_removed).map(event);
        Ok(Findings {
            body: block.body.clone(),
            removed: judged.iter().filter(|own| own.is_removed).map(|own| (event(own), own.peak)).collect(),
            suspected: left.filter(|event| search.settings.thresholds().suspects(event.confidence)).collect(),
            log_odds: judged.iter().map(|own| own.log_odds).collect(),
            highest_log_odds,
        })
    })
}

/// The candidates for clicks, with nothing removed before them.
pub(in crate::restore) fn measure_clicks(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let treatment = Treatment {
        avoided: &vec![Vec::new(); audio.nrows()],
        bands: &Profile::of(audio, rate, Progress::ignored())?.bands(0..audio.ncols()),
        settings: &Settings { prior: f32::NEG_INFINITY, ..Settings::for_rate(rate) },
        quality: None,
    };
    let judged = treatment.apply(&mut audio.clone(), Progress::ignored())?;
    Ok(judged.into_iter().filter(|own| own.kind == Kind::Click).map(|own| own.measured).collect())
}

pub(in crate::restore) fn measure_joins(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    Ok(measure_each_channel(audio, |signal| joins::candidates(signal, rate)))
}

pub(in crate::restore) fn measure_thumps(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    Ok(measure_each_channel(audio, |signal| thumps::candidates(signal, &[], rate)))
}

fn measure_each_channel(audio: &Array2<f32>, candidates: impl Fn(&[f32]) -> Vec<Click>) -> Vec<Measured> {
    let of_channel = |channel: usize| {
        let measured = move |click: Click| Measured { channel, span: click.span(), features: click.features };
        candidates(row(audio, channel)).into_iter().map(measured)
    };
    (0..audio.nrows()).flat_map(of_channel).collect()
}
