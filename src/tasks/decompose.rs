//! The `decompose` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::support::{Cost, Inputs, Result, Slot, Task, TaskError, Work};

pub(super) struct Decompose;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DecomposeConfig {}

#[derive(Serialize, ToSchema)]
pub(super) struct DecomposeReport {}

impl Task for Decompose {
    const NAME: &str = "decompose";
    const SUMMARY: &str = "Not built yet.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = DecomposeConfig;
    type Report = DecomposeReport;

    fn plan(_config: &mut Self::Config, _inputs: &Inputs) -> Result<Cost> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }

    fn run(_config: &Self::Config, _inputs: &Inputs, _work: &mut Work<'_>) -> Result<Self::Report> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }
}
