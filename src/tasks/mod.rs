//! The tasks: for each, its config, and the repairs or engine calls that it is made of. None imports another.
//!
//! To add one, implement [`Task`] in a file of its own and list it in [`TASKS`]. A stage that offers itself as a
//! task needs neither.

mod alone;
mod analyze;
mod debleed;
mod declick;
mod declip;
mod decode;
mod decompose;
mod encode;
mod export;
mod inpaint;
mod learn;
mod mix;
mod restore;
mod separate;
mod shared;
mod staged;
mod task;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use self::task::Task;
pub(crate) use self::task::{Outcome, Plan, TaskKind, budget_blocks, compute_pool};
use crate::repairs::REPAIRS;
use crate::work::TaskError;

pub(crate) static TASKS: LazyLock<Vec<TaskKind>> = LazyLock::new(|| {
    let mut tasks = vec![
        TaskKind::of::<declip::Declip>(),
        TaskKind::of::<inpaint::Inpaint>(),
        TaskKind::of::<declick::Declick>(),
    ];
    tasks.extend(REPAIRS.iter().copied().filter_map(alone::task));
    tasks.extend([
        TaskKind::of::<restore::Restore>(),
        TaskKind::of::<analyze::Analyze>(),
        TaskKind::of::<export::Export>(),
        TaskKind::of::<separate::Separate>(),
        TaskKind::of::<debleed::Debleed>(),
        TaskKind::of::<mix::Mix>(),
        TaskKind::of::<learn::Learn>(),
        TaskKind::of::<decompose::Decompose>(),
        TaskKind::of::<encode::Encode>(),
        TaskKind::of::<decode::Decode>(),
    ]);
    tasks
});

/// The task called `name`.
pub(crate) fn find(name: &str) -> Result<&'static TaskKind, TaskError> {
    TASKS.iter().find(|task| task.name == name).ok_or_else(|| {
        let names: Vec<_> = TASKS.iter().map(|task| task.name).collect();
        TaskError::invalid("/task", format!("there is no task {name:?}; choose one of {}", names.join(", ")))
    })
}
