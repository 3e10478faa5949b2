//! Running repairs one after another. Each gets the share of the progress that its cost stands for.

use std::ops::Range;
use std::time::Instant;

use rayon::prelude::*;
use wavemend_engine::restore::Gaps;
use wavemend_engine::restore::profile::Profile;
use wavemend_engine::spans::{self, ChannelSpans};
use wavemend_engine::{Cost, Progress};

use super::rehearsal::{Rehearsal, Timing};
use super::{Costs, Kind, Known, Nature, Repair, Step};
use crate::media::Recording;
use crate::work::{Kept, Result, TimeUnit, Work};

/// Stages in the order of [`super::REPAIRS`].
#[derive(Default)]
pub(crate) struct Chain<'a> {
    stages: Vec<Stage<'a>>,
    /// What the task does afterwards.
    afterwards: Cost,
    /// How many of the first stages made their search before the samples last changed.
    outdated: usize,
    rehearsal: Option<Rehearsal>,
    /// What the opening and each stage have taken.
    timings: Vec<Timing>,
}

struct Stage<'a> {
    repair: &'a mut dyn Repair,
    /// Otherwise its damage is only found.
    is_wanted: bool,
}

impl<'a> Chain<'a> {
    pub(crate) fn of(repair: &'a mut dyn Repair) -> Self {
        Self::default().with(repair, true)
    }

    /// All of `repairs`, of which those that `is_wanted` are applied.
    pub(crate) fn of_all(repairs: &'a mut [Box<dyn Repair>], is_wanted: impl Fn(&Kind) -> bool) -> Self {
        repairs.iter_mut().fold(Self::default(), |chain, repair| {
            let is_wanted = is_wanted(repair.kind());
            chain.with(repair.as_mut(), is_wanted)
        })
    }

    pub(crate) fn with(mut self, repair: &'a mut dyn Repair, is_wanted: bool) -> Self {
        self.stages.push(Stage { repair, is_wanted });
        self.stages.sort_by_key(|stage| {
            super::REPAIRS.iter().position(|kind| kind.step == stage.repair.kind().step)
        });
        self
    }

    /// Leaves progress for work of this `cost`.
    pub(crate) fn before(self, cost: Cost) -> Self {
        Self { afterwards: cost, ..self }
    }

    /// Takes its shares of the progress from what the same stages took on an excerpt.
    pub(crate) fn after(self, rehearsal: Option<Rehearsal>) -> Self {
        Self { rehearsal, ..self }
    }

    pub(super) fn into_timings(self) -> Vec<Timing> {
        self.timings
    }

    pub(crate) fn cost(&self) -> Cost {
        self.stages.iter().map(Stage::cost_in_turn).fold(self.opening_cost(), Cost::followed_by)
    }

    /// What [`Chain::survey`] takes.
    pub(crate) fn survey_cost(&self) -> Cost {
        self.opening_cost().followed_by(self.later_cost())
    }

    fn later_cost(&self) -> Cost {
        side_by_side(self.stages.iter().map(Stage::cost_in_turn))
    }

    /// Finds the damage, and neither repairs nor tells of any. Returns the profile.
    pub(super) fn search(&mut self, recording: &Recording, work: &mut Work<'_>) -> Result<Profile> {
        let known = self.open(recording, Gaps::none(recording.info.channels), work)?;
        let later = self.later_cost().core_seconds;
        let progress =
            work.stage("finding damage", later / (later + self.time_afterwards() + f64::MIN_POSITIVE));
        find_all(self.stages.iter_mut().filter(|stage| !stage.opens()), recording, &known, progress)?;
        Ok(known.profile)
    }

    /// Finds the damage, marks it, and repairs none. Returns the profile.
    pub(crate) fn survey(mut self, recording: &Recording, work: &mut Work<'_>) -> Result<Profile> {
        let profile = self.search(recording, work)?;
        for Stage { repair, .. } in &self.stages {
            work.audit.mark(repair.kind().damage, &repair.places())?;
        }
        self.warn(work);
        Ok(profile)
    }

    /// Finds and repairs the damage, and fills `missing` too. Returns the steps that had something to do.
    pub(crate) fn run(
        &mut self,
        recording: &mut Recording,
        missing: Gaps,
        work: &mut Work<'_>,
    ) -> Result<Vec<Step>> {
        let (mut known, quietly) = (self.open(recording, missing, work)?, work.uncounted());
        let scratch = work.scratch();
        work.audit.begin(recording, scratch, quietly)?;
        self.announce(work);
        for index in 0..self.stages.len() {
            let (kind, began) = (self.stages[index].repair.kind(), Instant::now());
            let cost = self.stages[index].cost_in_turn();
            // NaN has to be replaced by something, whatever is skipped.
            if self.stages[index].is_wanted || (kind.nature == Nature::Loss && !known.missing.is_empty()) {
                let progress = work.stage(kind.activity, self.share());
                let kept = Kept::of(&recording.samples, &self.refused(index, work), scratch, quietly)?;
                let acted = self.stages[index].repair.apply(recording, &mut known, work, progress)?;
                if acted {
                    work.audit.put_back(kept, &mut recording.samples, quietly)?;
                    let places = self.stages[index].repair.places();
                    work.audit.note(kind.damage, &places, &recording.samples, quietly)?;
                    work.steps.push(kind.step);
                    self.outdated = self.outdated.max(index + 1).max(self.opening_stages());
                }
                if self.stages[index].opens() {
                    spans::add(&mut known.unrepaired, &self.stages[index].refused_places(work));
                }
            } else {
                self.find_in_turn(index, recording, &known, work)?;
            }
            self.timings.push(Timing::since(began, cost));
        }
        let refused = work.audit.finish(&mut recording.samples, quietly)?;
        if refused > 0 {
            self.outdated = self.stages.len();
            work.warn("repairs-refused", format!("{refused} samples that a repair would have changed lie in `protect`, and were left; the report still counts their damage"));
        }
        self.warn(work);
        Ok(work.steps.iter().copied().map(Step).collect())
    }

    /// After [`Chain::run`], the kinds of damage that were not searched for in the samples as they now are.
    pub(crate) fn outdated(&self) -> Vec<&'static Kind> {
        let kinds = self.stages.iter().map(|stage| stage.repair.kind()).enumerate();
        // Noise is read from the profile, which any repair outdates.
        let is_outdated = |index, kind: &Kind| {
            index < self.outdated || (self.outdated > 0 && kind.step == super::noise::KIND.step)
        };
        kinds.filter(|&(index, kind)| is_outdated(index, kind)).map(|(_, kind)| kind).collect()
    }

    /// How many stages search the recording as it came. They are the first ones.
    fn opening_stages(&self) -> usize {
        self.stages.iter().filter(|stage| stage.opens()).count()
    }

    /// The samples that the stage at `index` must leave as they are.
    fn refused(&self, index: usize, work: &Work<'_>) -> ChannelSpans {
        let mut refused =
            work.audit.refused(self.stages[index].repair.kind().damage).cloned().unwrap_or_default();
        // A stage that comes before the filling takes dropouts for unknown samples, and may write to them.
        for later in
            self.stages[index + 1..].iter().filter(|stage| stage.repair.kind().nature == Nature::Loss)
        {
            spans::add(&mut refused, &later.refused_places(work));
        }
        refused
    }

    /// Tells of damage that may still be there.
    fn warn(&self, work: &mut Work<'_>) {
        for Stage { repair, .. } in &self.stages {
            if let Some(suspicion) = repair.suspicion(TimeUnit::default()) {
                work.warn(&format!("suspected-{}", repair.kind().damage), suspicion.advice);
            }
        }
    }

    /// Makes the profile, and then finds, side by side, all that is looked for in the recording as it came.
    fn open(&mut self, recording: &Recording, missing: Gaps, work: &mut Work<'_>) -> Result<Known> {
        self.announce(work);
        let progress = work.stage("finding damage", self.share());
        let began = Instant::now();
        let share = self.profile_cost().core_seconds / (self.opening_cost().core_seconds + f64::MIN_POSITIVE);
        let profile = match self.stages.is_empty() {
            true => Profile::none(recording.info),
            false => Profile::of(&recording.samples, recording.info.rate, progress.part(0.0, share))?,
        };
        let mut known = Known {
            profile,
            missing,
            unrepaired: vec![Vec::new(); recording.info.channels],
            lists_all: work.audit.markers.is_some(),
        };
        let opening = self.stages.iter_mut().filter(|stage| stage.opens());
        find_all(opening, recording, &known, progress.part(share, 1.0))?;
        self.timings.push(Timing::since(began, self.opening_cost()));
        for Stage { repair, is_wanted } in self.stages.iter().filter(|stage| stage.opens()) {
            match is_wanted {
                true => repair.lost(&mut known.missing),
                false => spans::add(&mut known.unrepaired, repair.places().spans()),
            }
        }
        Ok(known)
    }

    fn find_in_turn(
        &mut self,
        index: usize,
        recording: &Recording,
        known: &Known,
        work: &mut Work<'_>,
    ) -> Result<()> {
        if self.stages[index].opens() {
            return Ok(());
        }
        let progress = work.stage("finding damage", self.share());
        self.stages[index].repair.find(recording, known, progress)
    }

    fn profile_cost(&self) -> Cost {
        self.stages.first().map_or_else(Cost::default, |stage| Profile::cost(stage.repair.audio()))
    }

    fn opening_cost(&self) -> Cost {
        let opening = self.stages.iter().filter(|stage| stage.opens());
        self.profile_cost().followed_by(side_by_side(opening.map(|stage| stage.repair.cost().finding)))
    }

    /// For the opening and each stage that is yet to come: its seconds if it was rehearsed, or else its core seconds.
    fn outlook(&self) -> Vec<f64> {
        let costs = std::iter::once(self.opening_cost()).chain(self.stages.iter().map(Stage::cost_in_turn));
        let expect = |(turn, cost): (usize, Cost)| match &self.rehearsal {
            // Until the opening is over, the costs rest on guesses at how much damage there is.
            Some(rehearsal) if self.timings.is_empty() => rehearsal.scaled_by_length(turn),
            Some(rehearsal) => rehearsal.scaled_by_cost(turn, cost),
            None => cost.core_seconds,
        };
        costs.enumerate().skip(self.timings.len()).map(expect).collect()
    }

    /// Likewise for what the task does afterwards, which is taken to go at the pace of the opening.
    fn time_afterwards(&self) -> f64 {
        let rehearsed = self.rehearsal.as_ref().map(|rehearsal| rehearsal.scaled_by_cost(0, self.afterwards));
        rehearsed.unwrap_or(self.afterwards.core_seconds)
    }

    /// The share of what is left that the next turn stands for.
    fn share(&self) -> f64 {
        let outlook = self.outlook();
        outlook[0] / (outlook.iter().sum::<f64>() + self.time_afterwards() + f64::MIN_POSITIVE)
    }

    fn announce(&self, work: &Work<'_>) {
        if self.rehearsal.is_some() {
            work.expect(self.outlook().iter().sum::<f64>() + self.time_afterwards());
        }
    }
}

/// The cost of [`find_all`].
fn side_by_side(costs: impl Iterator<Item = Cost>) -> Cost {
    costs.fold(
        Cost::default(),
        if rayon::current_num_threads() > 1 { Cost::beside } else { Cost::followed_by },
    )
}

/// Side by side. The slowest speaks for all.
fn find_all<'a, 'b: 'a>(
    stages: impl Iterator<Item = &'a mut Stage<'b>>,
    recording: &Recording,
    known: &Known,
    progress: Progress<'_>,
) -> Result<()> {
    let mut stages: Vec<_> = stages.collect();
    stages.sort_by(|a, b| {
        b.repair.cost().finding.core_seconds.total_cmp(&a.repair.cost().finding.core_seconds)
    });
    stages.par_iter_mut().enumerate().try_for_each(|(rank, stage)| {
        stage.repair.find(recording, known, progress.part(0.0, f64::from(rank == 0)))
    })
}

impl Stage<'_> {
    fn opens(&self) -> bool {
        matches!(self.repair.kind().nature, Nature::Distortion | Nature::Loss)
    }

    /// The places of its damage in which its repair is refused.
    fn refused_places(&self, work: &Work<'_>) -> ChannelSpans {
        let refused = work.audit.refused(self.repair.kind().damage).into_iter().flatten();
        let common = |(refused, places): (&Vec<Range<usize>>, &Vec<Range<usize>>)| {
            let inside = |span: &Range<usize>| {
                let start = span.start;
                spans::within(places, span.clone()).map(move |part| start + part.start..start + part.end)
            };
            refused.iter().flat_map(inside).collect()
        };
        refused.zip(self.repair.places().spans()).map(common).collect()
    }

    fn cost_in_turn(&self) -> Cost {
        match self.repair.cost() {
            Costs { applying, .. } if self.is_wanted => applying,
            Costs { finding, .. } if !self.opens() => finding,
            _ => Cost::default(),
        }
    }
}
