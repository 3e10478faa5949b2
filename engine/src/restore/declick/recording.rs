//! The clicks of a whole recording.

use std::ops::{ControlFlow, Range};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::block::Treatment;
use super::{Click, Settings, joins, thumps};
use crate::blocks::{Block, Blocks, Pass, Step, Store};
use crate::compute::row;
use crate::cost::threads;
use crate::restore::Places;
use crate::restore::event::{Event, Kind, shifted};
use crate::restore::fitting::Measured;
use crate::restore::judge::Prevalence;
use crate::restore::profile::Profile;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Quality, Result, Shape};

/// The clicks that are kept with their size.
const LOUDEST: usize = 20;
/// A first glance for clicks takes at most one part in so many of the recording.
const GLANCE_DIVISOR: usize = 12;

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
#[derive(Clone)]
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

/// What a first look has shown: how rare clicks are in a recording, and which of its blocks have none.
#[derive(Default)]
pub struct Survey {
    prior: f32,
    /// The highest confidence in each block that was searched. Those are the first ones.
    highest: Vec<f32>,
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, Settings::for_rate(shape.rate).context());
    blocks.taking(16.0 * blocks.bytes(shape.channels))
}

impl Clicks {
    /// What finding clicks takes, and removing them if a `quality` is given.
    pub fn cost(shape: Shape, quality: Option<Quality>) -> Cost {
        let per_sample = match quality {
            None => 8e-8,
            Some(Quality::Fast | Quality::Balanced) => 2e-7,
            Some(Quality::Best) => 2e-6,
        };
        let blocks = blocks(shape);
        let waiting = quality.map_or(0.0, |_| blocks.waiting_memory(shape.channels));
        Cost::new(per_sample * shape.samples() as f64, blocks.working_memory() + waiting + 16e6 * threads())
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
        let mut unweighted = self.clone();
        let take = |findings, _| {
            unweighted.count(findings);
            ControlFlow::Continue(())
        };
        let survey = Survey::until(store, search, take, progress)?;
        if survey.prior == 0.0 {
            return Ok(unweighted);
        }
        // Clicks are rare here, so few blocks have to be judged again.
        let blocks = blocks(search.profile.shape());
        let search = survey.weigh(search);
        Pass::new(blocks, progress.part(1.0, 1.0))
            .only(|body, _| Ok(survey.may_hold_some(blocks.index_of(body.start), &search.settings)))?
            .each(store, |block| search.examine(block), |findings| self.count(findings))?;
        Ok(self)
    }

    /// Removes clicks and adds them to these. It searches the blocks in which the `survey` saw some or did not look, and
    /// those with other damage, which the survey had to pass over and which is `repaired` by the time of this step.
    pub fn step<'a>(
        &'a mut self,
        survey: &Survey,
        search: Search<'a>,
        repaired: &ChannelSpans,
        quality: Quality,
    ) -> Result<Step<'a>> {
        let blocks = blocks(search.profile.shape());
        let search = survey.weigh(search);
        let work = move |block: &mut Block<'_>| search.treat(block, Some(quality));
        Step::new("declick", blocks, work, |findings| self.count(findings)).only(|body, _| {
            Ok(survey.may_hold_some(blocks.index_of(body.start), &search.settings)
                || spans::touch(repaired, body))
        })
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
    /// The events that start in the body, in order. Those that are removed come with their peaks.
    removed: Vec<(Event, f64)>,
    suspected: Vec<Event>,
    /// Of all candidates that start in the body.
    confidences: Vec<f32>,
    /// The highest of all, in the margins too.
    highest: f32,
}

impl Survey {
    /// Looks through the recording until it is known how rare its clicks are, which takes a glance if it crackles.
    pub fn of(store: &dyn Store, search: Search<'_>, progress: Progress<'_>) -> Result<Self> {
        if !Self::is_needed(search.profile.shape()) || Self::glance_is_enough(store, search, progress)? {
            return Ok(Self::default());
        }
        let is_enough =
            |_, prior| if prior < 0.0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        Self::until(store, search, is_enough, progress)
    }

    /// Whether a few seconds from the middle hold so many clicks that they cannot be rare.
    fn glance_is_enough(store: &dyn Store, search: Search<'_>, progress: Progress<'_>) -> Result<bool> {
        let shape = search.profile.shape();
        let length = (shape.length / GLANCE_DIVISOR).clamp(1, blocks(shape).body(0).len() / 4 + 1);
        let glance = Pass::over(shape.length / 2..shape.length / 2 + length, length, progress.part(0.0, 0.0));
        let prevalence = glance.scan(store, Prevalence::new(shape), |prevalence, mut block| {
            let findings = search.treat(&mut block, None)?;
            findings.confidences.iter().for_each(|&confidence| prevalence.count(confidence));
            Ok(())
        })?;
        Ok(prevalence.prior() == 0.0)
    }

    /// A short recording says nothing of how rare its clicks are.
    pub fn is_needed(shape: Shape) -> bool {
        Prevalence::new(shape).prior() < 0.0
    }

    /// `take` gets each block's findings, and the prior so far.
    fn until(
        store: &dyn Store,
        search: Search<'_>,
        mut take: impl FnMut(Findings, f32) -> ControlFlow<()> + Send,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = search.profile.shape();
        let mut prevalence = Prevalence::new(shape);
        let mut highest = Vec::new();
        let count = |findings: Findings| {
            findings.confidences.iter().for_each(|&confidence| prevalence.count(confidence));
            highest.push(findings.highest);
            take(findings, prevalence.prior())
        };
        Pass::new(blocks(shape), progress).each_until(store, |block| search.examine(block), count)?;
        Ok(Self { prior: prevalence.prior(), highest })
    }

    /// The share of the blocks in which it saw clicks or did not look.
    pub fn share_to_search(&self, shape: Shape, settings: &Settings) -> f64 {
        let count = blocks(shape).count();
        (0..count).filter(|&index| self.may_hold_some(index, settings)).count() as f64 / count as f64
    }

    fn may_hold_some(&self, block: usize, settings: &Settings) -> bool {
        let highest = self.highest.get(block);
        highest.is_none_or(|&highest| shifted(highest, self.prior) >= settings.thresholds().suspect)
    }

    /// `search`, with the recording's prior.
    fn weigh<'a>(&self, search: Search<'a>) -> Search<'a> {
        Search { settings: Settings { prior: self.prior, ..search.settings }, ..search }
    }
}

impl Search<'_> {
    fn examine(&self, block: &mut Block<'_>) -> Result<Findings> {
        // The search of a result need not repeat that of a block which no repair has changed.
        let name = format!("find-clicks-{:08x}", self.settings.prior.to_bits());
        block.memoized(&name, |block| self.treat(block, None))
    }

    /// Finds the clicks of `block`, and removes them if a `quality` is given.
    fn treat(&self, block: &mut Block<'_>, quality: Option<Quality>) -> Result<Findings> {
        let within = |spans: &Vec<_>| spans::within(spans, block.extent.clone()).collect();
        let treatment = Treatment {
            avoided: &self.avoided.iter().map(within).collect(),
            bands: &self.profile.bands(block.body.clone()),
            settings: &self.settings,
            quality,
        };
        let mut judged = treatment.apply(&mut block.samples, block.progress)?;
        let highest = judged.iter().map(|own| own.event.confidence).fold(0.0, f32::max);
        judged.retain(|own| block.inner().contains(&own.event.span.start));
        judged.sort_by_key(|own| (own.event.channel, own.event.span.start));
        let confidences = judged.iter().map(|own| own.event.confidence).collect();
        let mut findings = Findings { removed: Vec::new(), suspected: Vec::new(), confidences, highest };
        for own in judged {
            let event = Event { span: spans::shifted(own.event.span, block.extent.start), ..own.event };
            if own.is_removed {
                findings.removed.push((event, own.peak));
            } else if self.settings.thresholds().suspects(event.confidence) {
                findings.suspected.push(event);
            }
        }
        Ok(findings)
    }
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
    let clicks = judged.into_iter().filter(|own| own.event.kind == Kind::Click);
    Ok(clicks
        .map(|own| Measured { channel: own.event.channel, span: own.event.span, features: own.features })
        .collect())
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
