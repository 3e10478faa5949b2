//! What a chain takes: in all, for its admission, and from some point on, for its progress and the time left.

use wavemend_engine::Cost;
use wavemend_engine::internal::restore::profile::Profile;

use super::chain::{Chain, Stage};
use super::{Costs, Scope};
use crate::work::Outlook;

impl Stage<'_> {
    pub(super) fn costs(&self) -> Costs {
        let costs = self.repair.cost(self.is_wanted);
        Costs { step: if self.is_wanted { costs.step } else { Cost::default() }, ..costs }
    }

    /// What its step takes once it is planned.
    pub(super) fn step_seconds(&self) -> f64 {
        let costs = self.costs();
        costs.step.core_seconds * costs.damaged_share
    }

    /// What its step will probably take, before it is planned.
    fn likely_seconds(&self) -> f64 {
        match self.repair.kind().scope {
            Scope::Everywhere if self.is_surveyed => self.step_seconds(),
            // Whoever includes a repair that is not made by default has heard its damage.
            Scope::Everywhere => self.costs().step.core_seconds,
            Scope::Local | Scope::Missing => 0.0,
        }
    }
}

impl Chain<'_> {
    /// If there is damage throughout.
    pub(crate) fn cost(&self) -> Cost {
        let mut cost = self.survey_cost(&self.stages);
        let mut waiting_bytes = 0.0;
        for (index, stage) in self.stages.iter().enumerate() {
            cost = cost.followed_by(self.resurvey_cost(index)).followed_by(stage.costs().plan);
            // While one step works, each step before it keeps a few blocks.
            cost = cost.followed_by(stage.costs().step.beside(Cost::new(0.0, waiting_bytes)));
            waiting_bytes +=
                f64::from(stage.is_wanted) * wavemend_engine::internal::blocks::idle_memory(self.audio);
        }
        cost.followed_by(self.if_changed)
    }

    pub(super) fn profile_cost(&self, stages: &[Stage<'_>]) -> Cost {
        match stages.iter().any(|stage| stage.repair.kind().reads_profile) {
            true => Profile::cost(self.audio),
            false => Cost::default(),
        }
    }

    /// The profile, and then the surveys of `stages` in parallel.
    pub(super) fn survey_cost(&self, stages: &[Stage<'_>]) -> Cost {
        let together = if rayon::current_num_threads() > 1 { Cost::beside } else { Cost::followed_by };
        let surveys = stages.iter().map(|stage| stage.costs().survey).fold(Cost::default(), together);
        self.profile_cost(stages).followed_by(surveys)
    }

    /// What it takes if the stage at `index` has to survey the recording again.
    fn resurvey_cost(&self, index: usize) -> Cost {
        match self.stages[index].starts_a_pipeline()
            && self.stages[..index].iter().any(|stage| stage.is_wanted)
        {
            true => self.survey_cost(&self.stages[index..=index]),
            false => Cost::default(),
        }
    }

    /// For work of `core_seconds`, after which the stages before `done` are over and those before `planned` are planned.
    ///
    /// Local damage that has not been found yet is not reckoned with in the time left. If there is much, the search for
    /// it is a small part of the job, and the estimate is soon corrected.
    pub(super) fn outlook(&self, core_seconds: f64, done: usize, planned: usize) -> Outlook {
        let steps: f64 = self.stages[done..planned].iter().map(Stage::step_seconds).sum();
        let mut later = steps + self.afterwards.core_seconds;
        let mut possible = 0.0;
        let mut if_changed = self.if_changed.core_seconds;
        let mut will_change = self.stages[..planned].iter().any(|stage| stage.step_seconds() > 0.0);
        for (index, stage) in self.stages.iter().enumerate().skip(planned) {
            let likely = stage.likely_seconds();
            later += stage.costs().plan.core_seconds + likely;
            possible += stage.costs().step.core_seconds - likely;
            if_changed += self.resurvey_cost(index).core_seconds;
            will_change |= likely > 0.0;
        }
        *(if will_change { &mut later } else { &mut possible }) += if_changed;
        Outlook { core_seconds, later, possible }
    }
}
