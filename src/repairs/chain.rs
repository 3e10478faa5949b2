//! Running stages: one survey of the recording, and then one pipeline of their steps.

use std::ops::Range;

use wavemend_engine::Cost;
use wavemend_engine::internal::blocks::{self, Change};
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::restore::profile::Profile;
use wavemend_engine::internal::spans::{self, ChannelSpans};

use super::{Account, Kind, Known, Planning, Repair, Scope};
use crate::media::{AudioInfo, Recording};
use crate::work::{Inputs, Result, Reviewer, TimeUnit, Work};

const FINDING: &str = "finding damage";

/// Stages in the order of [`REPAIRS`](super::REPAIRS).
pub(crate) struct Chain<'a> {
    pub(super) audio: AudioInfo,
    pub(super) stages: Vec<Stage<'a>>,
    /// What the task does afterwards: in any case, and if a sample has changed.
    pub(super) afterwards: Cost,
    pub(super) if_changed: Cost,
    /// That of the places in the accounts.
    unit: TimeUnit,
}

pub(super) struct Stage<'a> {
    pub(super) repair: &'a mut dyn Repair,
    /// Otherwise its damage is only found.
    pub(super) is_wanted: bool,
    pub(super) is_surveyed: bool,
    /// Of its step, once that has run.
    reviewer: Option<Reviewer>,
    has_acted: bool,
}

impl<'a> Chain<'a> {
    /// With no stage yet.
    pub(crate) fn new(audio: AudioInfo, unit: TimeUnit) -> Self {
        Self { audio, stages: Vec::new(), afterwards: Cost::default(), if_changed: Cost::default(), unit }
    }

    /// Of one repair, which is made.
    pub(crate) fn only(repair: &'a mut dyn Repair, audio: AudioInfo, unit: TimeUnit) -> Self {
        Self::new(audio, unit).with(repair, true)
    }

    /// With one more stage, which runs after those so far.
    pub(crate) fn with(mut self, repair: &'a mut dyn Repair, is_wanted: bool) -> Self {
        self.stages.push(Stage { repair, is_wanted, is_surveyed: false, reviewer: None, has_acted: false });
        self
    }

    /// With all of `repairs`, of which those that `is_wanted` are made.
    pub(crate) fn with_all(
        self,
        repairs: &'a mut [Box<dyn Repair>],
        is_wanted: impl Fn(&Kind) -> bool,
    ) -> Self {
        repairs.iter_mut().fold(self, |chain, repair| {
            let is_wanted = is_wanted(repair.kind());
            chain.with(repair.as_mut(), is_wanted)
        })
    }

    /// Leaves progress for work of this `cost`.
    pub(crate) fn before(self, cost: Cost) -> Self {
        Self { afterwards: cost, ..self }
    }

    /// Likewise for work that follows only if a sample changes. It counts in [`Chain::cost`].
    pub(crate) fn before_if_changed(self, cost: Cost) -> Self {
        Self { if_changed: cost, ..self }
    }

    /// Finds the damage, and neither repairs nor tells of any.
    pub(super) fn search(
        mut self,
        recording: &Recording,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<(Vec<Account>, Profile)> {
        let mut known = self.open(recording, Gaps::none(self.audio.channels), work)?;
        self.plan(0..self.stages.len(), recording, &mut known, inputs, work)?;
        Ok((self.stages.iter().map(|stage| stage.repair.account(self.unit)).collect(), known.profile))
    }

    /// Finds the damage, marks it and warns of suspicions, but repairs none. Also returns the profile.
    pub(crate) fn analyze(
        self,
        recording: &Recording,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<(Vec<Account>, Profile)> {
        let (accounts, profile) = self.search(recording, inputs, work)?;
        for account in &accounts {
            work.audit.mark(account.kind.damage, &account.places)?;
            account.warn_of_suspicion(work);
        }
        Ok((accounts, profile))
    }

    /// Finds and repairs the damage, and fills `missing` too. Returns an account for each stage.
    pub(crate) fn run(
        mut self,
        recording: &mut Recording,
        missing: Gaps,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<Vec<Account>> {
        let mut known = self.open(recording, missing, work)?;
        let scratch = work.scratch();
        let quietly = work.uncounted();
        work.audit.begin(recording, scratch, quietly)?;
        let mut start = 0;
        while start < self.stages.len() {
            let later = self.stages[start + 1..].iter().take_while(|stage| !stage.starts_a_pipeline());
            let end = start + 1 + later.count();
            if self.stages.iter().any(|stage| stage.has_acted) {
                self.survey(start..start + 1, recording, &mut known, work)?;
            }
            self.plan(start..end, recording, &mut known, inputs, work)?;
            self.repair(start..end, recording, &known, work)?;
            start = end;
        }
        self.close(recording, work)
    }

    fn open(&mut self, recording: &Recording, missing: Gaps, work: &mut Work<'_>) -> Result<Known> {
        let mut known = Known {
            profile: Profile::none(self.audio),
            repaired: missing.spans().clone(),
            unrepaired: vec![Vec::new(); self.audio.channels],
            missing,
        };
        self.survey(0..self.stages.len(), recording, &mut known, work)?;
        Ok(known)
    }

    /// Makes the profile, and then runs the surveys of the stages `which` in parallel.
    fn survey(
        &mut self,
        which: Range<usize>,
        recording: &Recording,
        known: &mut Known,
        work: &mut Work<'_>,
    ) -> Result<()> {
        let profiling = self.profile_cost(&self.stages[which.clone()]).core_seconds;
        let all = self.survey_cost(&self.stages[which.clone()]).core_seconds;
        let progress = work.stage_with(FINDING, self.outlook(all, which.start, which.start));
        let share = profiling / (all + f64::MIN_POSITIVE);
        if profiling > 0.0 {
            known.profile = Profile::of(&recording.samples, self.audio.rate, progress.part(0.0, share))?;
        }
        progress.part(share, 1.0).in_parallel(
            self.stages[which].iter_mut().collect(),
            |stage| stage.costs().survey.core_seconds,
            |stage, progress| {
                stage.is_surveyed = true;
                stage.repair.survey(recording, &known.profile, progress)
            },
        )
    }

    fn plan(
        &mut self,
        which: Range<usize>,
        recording: &Recording,
        known: &mut Known,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<()> {
        for index in which.clone() {
            let core_seconds = self.stages[index].costs().plan.core_seconds;
            let mut outlook = self.outlook(core_seconds, which.start, index);
            outlook.later -= core_seconds;
            let progress =
                if core_seconds > 0.0 { work.stage_with(FINDING, outlook) } else { work.uncounted() };
            let stage = &mut self.stages[index];
            let is_wanted = stage.is_wanted;
            stage.repair.plan(Planning { recording, known, is_wanted, inputs, work, progress })?;
            spans::add(&mut known.unrepaired, &stage.refused_places(work));
        }
        Ok(())
    }

    /// Runs the steps of the stages `which` as one pipeline.
    fn repair(
        &mut self,
        which: Range<usize>,
        recording: &mut Recording,
        known: &Known,
        work: &mut Work<'_>,
    ) -> Result<()> {
        let core_seconds = self.stages[which.clone()].iter().map(Stage::step_seconds).sum();
        let outlook = self.outlook(core_seconds, which.end, which.end);
        let refusals: Vec<_> = which.clone().map(|index| self.refused(index, work)).collect();
        let mut steps = Vec::new();
        let mut reviewers = Vec::new();
        let mut flags = Vec::new();
        let mut activities = Vec::new();
        for (stage, refused) in self.stages[which].iter_mut().zip(refusals) {
            let kind = stage.repair.kind();
            if stage.is_wanted || kind.scope == Scope::Missing {
                let seconds = stage.step_seconds();
                let step = stage.repair.step(known)?.costing(seconds);
                activities.extend(step.has_work().then_some(kind.activity));
                steps.push(step);
                reviewers.push(stage.reviewer.insert(work.audit.reviewer(kind.damage, refused)));
                flags.push(&mut stage.has_acted);
            }
        }
        let activity = if let [only] = activities[..] { only } else { "repairing" };
        let progress = work.stage_with(activity, outlook);
        let review = &mut |change: Change<'_>| reviewers[change.step].review(change);
        let changed = blocks::run_steps(steps, &mut recording.samples, review, progress)?;
        flags.into_iter().zip(changed).for_each(|(has_acted, changed)| *has_acted = changed);
        Ok(())
    }

    /// Collects the accounts, and gives their warnings.
    fn close(self, recording: &mut Recording, work: &mut Work<'_>) -> Result<Vec<Account>> {
        let mut accounts = Vec::new();
        for Stage { repair, reviewer, has_acted, .. } in self.stages {
            let account = Account { has_acted, ..repair.account(self.unit) };
            if let Some(reviewer) = reviewer {
                work.audit.close(reviewer, &account.places)?;
                account.warnings.iter().for_each(|warning| work.warn(&warning.code, &warning.detail));
            }
            if has_acted && !work.steps.contains(&account.kind.step) {
                work.steps.push(account.kind.step);
            }
            work.has_used_network |= has_acted && repair.has_used_network();
            accounts.push(account);
        }
        let quietly = work.uncounted();
        let refused = work.audit.finish(&mut recording.samples, quietly)?;
        if refused > 0 {
            let detail = format!(
                "`protect` kept repairs from changing {}; the report still counts the damage there",
                crate::work::counted(refused, "sample")
            );
            work.warn("repairs-refused", detail);
        }
        accounts.iter().for_each(|account| account.warn_of_suspicion(work));
        Ok(accounts)
    }

    /// The samples that the stage at `index` must leave as they are.
    fn refused(&self, index: usize, work: &Work<'_>) -> ChannelSpans {
        let mut refused = vec![Vec::new(); self.audio.channels];
        work.audit
            .refused(self.stages[index].repair.kind().damage)
            .inspect(|own| spans::add(&mut refused, own));
        // A stage that comes before the filling takes dropouts for unknown samples, and may write to them.
        for later in
            self.stages[index + 1..].iter().filter(|stage| stage.repair.kind().scope == Scope::Missing)
        {
            spans::add(&mut refused, &later.refused_places(work));
        }
        refused
    }
}

impl Stage<'_> {
    /// Whether the steps before it must be over before it is planned.
    pub(super) fn starts_a_pipeline(&self) -> bool {
        self.is_wanted && self.repair.kind().is_surveyed_in_turn
    }

    /// The places of its damage in which its repair is refused.
    fn refused_places(&self, work: &Work<'_>) -> ChannelSpans {
        let Some(refused) = work.audit.refused(self.repair.kind().damage) else { return Vec::new() };
        let places = self.repair.account(TimeUnit::default()).places;
        let common = |(refused, places): (&Vec<Range<usize>>, &Vec<Range<usize>>)| {
            let inside = |span: &Range<usize>| {
                let start = span.start;
                spans::within(places, span.clone()).map(move |part| spans::shifted(part, start))
            };
            refused.iter().flat_map(inside).collect()
        };
        refused.iter().zip(places.spans()).map(common).collect()
    }
}
