//! Which repairs a task makes, by its config's `include` and `skip`.

use super::{Kind, Scope, StepName};
use crate::work::{Result, TaskError};

pub(crate) struct Choice {
    included: Vec<StepName>,
    skipped: Vec<StepName>,
}

impl Choice {
    pub(crate) fn new(included: &[StepName], skipped: &[StepName]) -> Result<Self> {
        match included.iter().find(|step| skipped.contains(step)) {
            Some(StepName(step)) => {
                Err(TaskError::invalid("/config/include", format!("`{step}` is both included and skipped")))
            }
            None => Ok(Self { included: included.to_vec(), skipped: skipped.to_vec() }),
        }
    }

    pub(crate) fn includes(&self, kind: &Kind) -> bool {
        self.included.contains(&StepName(kind.step))
    }

    pub(crate) fn skips(&self, kind: &Kind) -> bool {
        self.skipped.contains(&StepName(kind.step))
    }

    /// A repair that changes every sample is made only if it is included.
    pub(crate) fn wants(&self, kind: &Kind) -> bool {
        !self.skips(kind) && (kind.scope != Scope::Everywhere || self.includes(kind))
    }
}
