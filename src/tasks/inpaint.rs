//! The `inpaint` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::support::{Cost, Inputs, Result, Slot, Task, TaskError, Work};

pub(super) struct Inpaint;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct InpaintConfig {}

#[derive(Serialize, ToSchema)]
pub(super) struct InpaintReport {}

impl Task for Inpaint {
    const NAME: &str = "inpaint";
    const SUMMARY: &str = "Not built yet.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    type Config = InpaintConfig;
    type Report = InpaintReport;

    fn plan(_config: &mut Self::Config, _inputs: &Inputs) -> Result<Cost> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }

    fn run(_config: &Self::Config, _inputs: &Inputs, _work: &mut Work<'_>) -> Result<Self::Report> {
        Err(TaskError::invalid("/task", "this task is not built yet"))
    }
}
