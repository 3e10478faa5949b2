//! The tasks: for each, its config, its checks, its cost, and its calls into the engine.
//!
//! To add one, implement [`Task`] in a file of its own and list it in [`TASKS`].

mod analyze;
mod declick;
mod declip;
mod decode;
mod decompose;
mod encode;
mod inpaint;
mod learn;
mod ntf;
mod restore;
mod separate;
mod support;

pub(crate) use support::{
    Environment, Input, Inputs, Monitor, Outcome, Output, Plan, SlotKind, TaskError, TaskKind, Warning,
    check_range, compute_pool, input_pointer, parse_json, read_json,
};

pub(crate) static TASKS: &[TaskKind] = &[
    TaskKind::of::<declip::Declip>(),
    TaskKind::of::<inpaint::Inpaint>(),
    TaskKind::of::<declick::Declick>(),
    TaskKind::of::<restore::Restore>(),
    TaskKind::of::<analyze::Analyze>(),
    TaskKind::of::<separate::Separate>(),
    TaskKind::of::<learn::Learn>(),
    TaskKind::of::<decompose::Decompose>(),
    TaskKind::of::<encode::Encode>(),
    TaskKind::of::<decode::Decode>(),
];

/// The task called `name`.
pub(crate) fn find(name: &str) -> Result<&'static TaskKind, TaskError> {
    TASKS.iter().find(|task| task.name == name).ok_or_else(|| {
        let names: Vec<_> = TASKS.iter().map(|task| task.name).collect();
        TaskError::invalid("/task", format!("there is no task {name:?}; choose one of {}", names.join(", ")))
    })
}
