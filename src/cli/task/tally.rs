//! The state of each file of a batch in words, and how many files are in each.

use serde::Deserialize;
use serde_json::Value;

use crate::repairs::{Assessment, Verdict};
use crate::work::to_json;

/// What the reports of `analyze` and `restore` say of a file as a whole.
#[derive(Deserialize)]
pub(super) struct State {
    verdict: Verdict,
    #[serde(default)]
    steps: Vec<String>,
    /// Only `restore` has it.
    remaining: Option<Assessment>,
    #[serde(default)]
    output_copied: bool,
}

#[derive(Default)]
pub(super) struct Tally(Vec<State>);

impl State {
    /// `None` for the report of a task that gives no verdict.
    pub(super) fn of(report: &Value) -> Option<Self> {
        Self::deserialize(report).ok()
    }

    fn action(&self) -> &'static str {
        match self.steps.as_slice() {
            _ if self.output_copied => "copied",
            [] => "unchanged",
            _ => "repaired",
        }
    }

    /// What `restore` did and what it left, as in `repaired by declick; still damaged: hum`.
    pub(super) fn after_repair(&self) -> Option<String> {
        let Assessment { verdict, reasons } = self.remaining.as_ref()?;
        let action = match self.action() {
            "repaired" => format!("repaired by {}", self.steps.join(" + ")),
            action => action.to_owned(),
        };
        Some(match verdict {
            // What a broken file has lost stays lost, so only a verdict on the input can say `clean`.
            Verdict::Clean if self.verdict != Verdict::Clean => format!("{action}; no more damage is found"),
            Verdict::Clean | Verdict::Empty => format!("{action}; {}", name(*verdict)),
            _ => format!("{action}; still {}: {}", name(*verdict), reasons.join(", ")),
        })
    }
}

impl Tally {
    pub(super) fn add(&mut self, report: &Value) {
        self.0.extend(State::of(report));
    }

    /// Such as `2 repaired`, `5 copied` and `1 still damaged`; or for a survey, the files of each verdict.
    pub(super) fn counts(&self) -> Vec<String> {
        let count = |word: String, holds: &dyn Fn(&State) -> bool| {
            let count = self.0.iter().filter(|state| holds(state)).count();
            (count > 0).then(|| format!("{count} {word}"))
        };
        let mut counts = Vec::new();
        for action in ["repaired", "copied", "unchanged"] {
            counts.extend(count(action.to_owned(), &|state| {
                state.remaining.is_some() && state.action() == action
            }));
        }
        for verdict in [Verdict::Damaged, Verdict::Suspect, Verdict::Empty, Verdict::Clean] {
            counts
                .extend(count(name(verdict), &|state| state.remaining.is_none() && state.verdict == verdict));
        }
        for verdict in [Verdict::Damaged, Verdict::Suspect, Verdict::Empty] {
            let is_left =
                |state: &State| state.remaining.as_ref().is_some_and(|left| left.verdict == verdict);
            counts.extend(count(format!("still {}", name(verdict)), &is_left));
        }
        counts
    }
}

fn name(verdict: Verdict) -> String {
    to_json(&verdict).as_str().expect("verdicts are plain names").to_owned()
}
