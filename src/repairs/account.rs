//! What one stage has found and done. Reports, verdicts, warnings and markers are all made from this.

use serde::Serialize;
use serde_json::{Map, Value};
use wavemend_engine::internal::restore::Places;

use super::{Kind, Scope, Verdict};
use crate::work::{Warning, Work, to_json};

pub(crate) struct Account {
    pub(crate) kind: &'static Kind,
    /// Where its damage was found.
    pub(crate) places: Places,
    /// What finding that makes of the recording: as its [`Kind`] says, unless the damage is faint.
    pub(super) verdict: Verdict,
    /// What was found and how it was repaired, in the schemas of its [`Kind`].
    pub(super) finding: Value,
    pub(super) outcome: Value,
    /// How strong the damage is, in a few words, if its places do not say.
    pub(crate) figures: Option<String>,
    /// What to try, if there are signs of more that were too weak to act on.
    pub(super) advice: Option<String>,
    /// What to say if its step was asked for and changed nothing. `None` if its warnings say so.
    pub(super) why_idle: Option<String>,
    /// They are given if its step was run.
    pub(super) warnings: Vec<Warning>,
    /// Whether its step leaves damage that a search of the result may no longer recognise.
    pub(super) has_left_some: bool,
    /// Whether its step changed any sample. The chain sets this.
    pub(crate) has_acted: bool,
}

impl Account {
    pub(super) fn new(kind: &'static Kind, places: Places, finding: &impl Serialize) -> Self {
        let Kind { damage, step, .. } = kind;
        Self {
            kind,
            places,
            verdict: kind.verdict,
            finding: to_json(finding),
            outcome: Value::Null,
            figures: None,
            advice: None,
            why_idle: Some(format!("`{step}` found no {damage} that it could repair, so it changed nothing")),
            warnings: Vec::new(),
            has_left_some: false,
            has_acted: false,
        }
    }

    pub(crate) fn is_found(&self) -> bool {
        self.places.count() > 0
    }

    /// Its finding, and any outcome as the field `outcome_name`, as [`Kind::describe`] has them.
    pub(crate) fn report(&self, outcome_name: &str) -> Map<String, Value> {
        let mut report = Map::from_iter([(self.kind.damage.to_owned(), self.finding.clone())]);
        if self.kind.outcome_schema.is_some() {
            let outcome = if self.has_acted { self.outcome.clone() } else { Value::Null };
            report.insert(outcome_name.to_owned(), outcome);
        }
        report
    }

    /// Gives the warning `no-hum`, `no-noise` or the like, unless its step has acted.
    pub(crate) fn warn_if_idle(&self, work: &mut Work<'_>) {
        if let Some(cause) = self.why_idle.as_ref().filter(|_| !self.has_acted) {
            work.warn(&format!("no-{}", self.kind.damage), cause);
        }
    }

    /// For a stage that was not wanted: the warning `untreated-hum` or the like, if `include` would mend its damage.
    pub(crate) fn untreated(&self) -> Option<Warning> {
        let Kind { damage, step, scope, .. } = self.kind;
        let detail = format!(
            "there is {damage}, which was left, as removing it changes every sample; add `{step}` to `include`"
        );
        (self.is_found() && *scope == Scope::Everywhere)
            .then(|| Warning::new(&format!("untreated-{damage}"), detail))
    }

    /// Gives the warning `suspected-clicks` or the like, unless it has been given.
    pub(super) fn warn_of_suspicion(&self, work: &mut Work<'_>) {
        let code = format!("suspected-{}", self.kind.damage);
        if let Some(advice) = self.advice.as_ref().filter(|_| !work.has_warned(&code)) {
            work.warn(&code, advice);
        }
    }
}
