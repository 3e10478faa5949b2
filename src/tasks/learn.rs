//! The `learn` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::support::{Cost, Inputs, Result, Slot, Task, TaskError, Work};

pub(super) struct Learn;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct LearnConfig {}

#[derive(Serialize, ToSchema)]
pub(super) struct LearnReport {}

impl Task for Learn {
    const NAME: &str = "learn";
    const SUMMARY: &str = "Not built yet.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = LearnConfig;
    type Report = LearnReport;

    fn plan(_config: &mut Self::Config, _inputs: &Inputs) -> Result<Cost> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }

    fn run(_config: &Self::Config, _inputs: &Inputs, _work: &mut Work<'_>) -> Result<Self::Report> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }
}
