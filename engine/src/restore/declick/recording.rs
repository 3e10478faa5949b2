//! The clicks of a whole recording.

use std::ops::{ControlFlow, Range};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::block::Treatment;
use super::thumps::Screening;
use super::{Click, Settings, joins};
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
    /// The blocks that were searched, which are the first ones.
    seen: Vec<Seen>,
}

/// What a search without the prior has found in one block.
struct Seen {
    /// The highest confidence, in the margins too.
    highest: f32,
    /// The events of the body that are at least suspected, in order. Kept only where none is sure enough to be removed.
    doubtful: Vec<Event>,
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
        let examine = |block: &mut Block<'_>| {
            let known = survey.doubts(blocks.index_of(block.body.start), &search.settings);
            known.map_or_else(|| search.examine(block), Ok)
        };
        Pass::new(blocks, progress.part(1.0, 1.0))
            .only(|body, _| Ok(survey.may_hold_some(blocks.index_of(body.start), &search.settings)))?
            .each(store, examine, |findings| self.count(findings))?;
        Ok(self)
    }

    /// Removes clicks and adds them to these. It searches the blocks in which the `survey` saw some or did not look, and
    /// those with other damage, which the survey had to pass over and which is `repaired` by the time of this step.
    pub fn step<'a>(
        &'a mut self,
        survey: &'a Survey,
        search: Search<'a>,
        repaired: &'a ChannelSpans,
        quality: Quality,
    ) -> Result<Step<'a>> {
        let blocks = blocks(search.profile.shape());
        let search = survey.weigh(search);
        let work = move |block: &mut Block<'_>| {
            let known = survey.doubts(blocks.index_of(block.body.start), &search.settings);
            let known = known.filter(|_| !spans::touch(repaired, block.body.clone()));
            known.map_or_else(|| search.treat(block, Some(quality)), Ok)
        };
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
#[derive(Default, Serialize, Deserialize)]
struct Findings {
    /// The events that start in the body, in order. Those that are removed come with their peaks.
    removed: Vec<(Event, f64)>,
    suspected: Vec<Event>,
    /// Of all candidates that start in the body.
    confidences: Vec<f32>,
    /// The highest of all, in the margins too.
    highest: f32,
}

impl Findings {
    /// Those that are removed or suspected, in order.
    fn events(&self) -> Vec<Event> {
        let removed = self.removed.iter().map(|(event, _)| event);
        let mut events = Vec::from_iter(removed.chain(&self.suspected).cloned());
        events.sort_by_key(|event| (event.channel, event.span.start));
        events
    }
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
        let mut seen = Vec::new();
        let count = |findings: Findings| {
            findings.confidences.iter().for_each(|&confidence| prevalence.count(confidence));
            let prior = prevalence.prior();
            // The prior can only rise, so a block that is sure now will be searched again.
            let is_sure = search.settings.thresholds().acts_on(shifted(findings.highest, prior));
            let doubtful = if is_sure { Vec::new() } else { findings.events() };
            seen.push(Seen { highest: findings.highest, doubtful });
            take(findings, prior)
        };
        Pass::new(blocks(shape), progress).each_until(store, |block| search.examine(block), count)?;
        Ok(Self { prior: prevalence.prior(), seen })
    }

    /// The share of the blocks in which it saw clicks to remove, or did not look.
    pub fn share_to_search(&self, shape: Shape, settings: &Settings) -> f64 {
        let count = blocks(shape).count();
        (0..count).filter(|&index| self.may_reach(index, settings.thresholds().act)).count() as f64
            / count as f64
    }

    fn may_hold_some(&self, block: usize, settings: &Settings) -> bool {
        self.may_reach(block, settings.thresholds().suspect)
    }

    fn may_reach(&self, block: usize, confidence: f32) -> bool {
        self.seen.get(block).is_none_or(|seen| shifted(seen.highest, self.prior) >= confidence)
    }

    /// The findings of a `block` in which nothing is to be removed. They need no second search.
    fn doubts(&self, block: usize, settings: &Settings) -> Option<Findings> {
        let thresholds = settings.thresholds();
        let seen = self.seen.get(block).filter(|_| !self.may_reach(block, thresholds.act))?;
        let weighed = seen.doubtful.iter().map(|event| event.clone().weighed(self.prior));
        let suspected = weighed.filter(|event| thresholds.suspects(event.confidence)).collect();
        Some(Findings { suspected, ..Findings::default() })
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
        let mut findings = Findings { confidences, highest, ..Findings::default() };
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
    Ok(measure_each_channel(audio, |signal| Screening::of(signal, &[], rate).candidates()))
}

fn measure_each_channel(audio: &Array2<f32>, candidates: impl Fn(&[f32]) -> Vec<Click>) -> Vec<Measured> {
    let of_channel = |channel: usize| {
        let measured = move |click: Click| Measured { channel, span: click.span(), features: click.features };
        candidates(row(audio, channel)).into_iter().map(measured)
    };
    (0..audio.nrows()).flat_map(of_channel).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_doubts_of_a_survey_are_those_of_a_second_search() {
        let rate = 8000;
        let hiss = noise(45 * rate as usize, 1);
        let tone = |place: usize| 0.2 * (0.1 * place as f64).sin() as f32;
        let clean = Array2::from_shape_fn((1, hiss.len()), |(_, place)| tone(place) + 1e-3 * hiss[place]);
        let profile = Profile::of(&clean, rate, Progress::ignored()).unwrap();
        let search =
            Search { profile: &profile, avoided: &vec![Vec::new()], settings: Settings::for_rate(rate) };
        let mut doubts = 0;
        for step in 0..24 {
            let mut audio = clean.clone();
            audio[[0, 150_000]] += 3e-3 * 1.25f32.powi(step);
            let survey = Survey::of(&audio, search, Progress::ignored()).unwrap();
            let search = survey.weigh(search);
            let pass = Pass::new(blocks(profile.shape()), Progress::ignored());
            let second = pass.map(&audio, |mut block| search.treat(&mut block, None)).unwrap();
            for (index, searched) in second.iter().enumerate() {
                let Some(known) = survey.doubts(index, &search.settings) else { continue };
                let spans =
                    |findings: &Findings| Vec::from_iter(findings.events().into_iter().map(|own| own.span));
                assert!(searched.removed.is_empty() && spans(&known) == spans(searched), "{step}");
                doubts += known.suspected.len();
            }
        }
        assert!(doubts > 0);
    }
}
