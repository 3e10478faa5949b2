//! The `encode` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::support::{Cost, Inputs, Result, Slot, Task, TaskError, Work};

pub(super) struct Encode;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct EncodeConfig {}

#[derive(Serialize, ToSchema)]
pub(super) struct EncodeReport {}

impl Task for Encode {
    const NAME: &str = "encode";
    const SUMMARY: &str = "Not built yet.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = EncodeConfig;
    type Report = EncodeReport;

    fn plan(_config: &mut Self::Config, _inputs: &Inputs) -> Result<Cost> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }

    fn run(_config: &Self::Config, _inputs: &Inputs, _work: &mut Work<'_>) -> Result<Self::Report> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }
}
