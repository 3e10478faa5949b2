//! The `declick` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::support::{Cost, Inputs, Result, Slot, Task, TaskError, Work};

pub(super) struct Declick;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DeclickConfig {}

#[derive(Serialize, ToSchema)]
pub(super) struct DeclickReport {}

impl Task for Declick {
    const NAME: &str = "declick";
    const SUMMARY: &str = "Not built yet.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = DeclickConfig;
    type Report = DeclickReport;

    fn plan(_config: &mut Self::Config, _inputs: &Inputs) -> Result<Cost> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }

    fn run(_config: &Self::Config, _inputs: &Inputs, _work: &mut Work<'_>) -> Result<Self::Report> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }
}
