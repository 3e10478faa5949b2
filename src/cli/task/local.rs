//! Running a task in this process, through the same code as a worker.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use indicatif::ProgressBar;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use wavemend_engine::Observer;

use super::{Finished, Invocation, Item, Produced, show_progress};
use crate::system;
use crate::tasks;
use crate::work::{Environment, Input, Inputs, Monitor, TaskError};

/// A larger file keeps all cores busy by itself, and runs alone to spare the scratch disk.
const LONG_BYTES: u64 = 100 << 20;

struct Terminal {
    bar: ProgressBar,
    stop: CancellationToken,
}

impl Observer for Terminal {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        show_progress(&self.bar, fraction);
        if self.stop.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Monitor for Terminal {
    fn enter(&self, stage: &'static str) {
        self.bar.set_message(stage);
    }
}

/// What the items of a batch share.
pub(super) struct Machine {
    threads: usize,
    /// A short recording leaves cores idle between its stages, so one runs for each thread.
    lanes: Semaphore,
    /// In mebibytes.
    memory: Semaphore,
}

impl Machine {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            threads,
            lanes: Semaphore::new(threads),
            memory: Semaphore::new(mebibytes(system::memory_budget()) as usize),
        }
    }

    /// Dropping the future stops the computation.
    pub(super) async fn run(
        &self,
        invocation: &Invocation,
        item: &Item,
        scratch: &Path,
        bar: impl FnOnce() -> ProgressBar,
    ) -> anyhow::Result<Finished> {
        let task = invocation.task;
        let config = invocation.config.clone();
        let threads = self.threads;
        let paths = item.inputs.clone();
        let scratch = scratch.to_owned();
        let bytes: u64 = paths.iter().filter_map(|(_, path)| Some(path.metadata().ok()?.len())).sum();
        let _lanes = self.lanes.acquire_many(if bytes > LONG_BYTES { threads as u32 } else { 1 }).await?;
        let (pool, mut inputs, plan) = blocking(move || {
            let open = |(name, path): (String, PathBuf)| {
                Input::local(name, &path).with_context(|| format!("cannot read {path:?}"))
            };
            let mut inputs =
                Inputs::new(paths.into_iter().map(open).collect::<anyhow::Result<Vec<_>>>()?, &scratch);
            let pool = tasks::compute_pool(threads)?;
            let environment = Environment { memory_limit: system::memory_budget() };
            tasks::budget_blocks(environment.memory_limit);
            let plan = pool.install(|| task.plan(&config, &mut inputs, environment)).map_err(explain)?;
            Ok((pool, inputs, plan))
        })
        .await?;
        let _memory = self.memory.acquire_many(mebibytes(plan.cost.memory_bytes as u64)).await?;
        let terminal = Terminal { bar: bar(), stop: CancellationToken::new() };
        let _stop_when_dropped = terminal.stop.clone().drop_guard();
        blocking(move || {
            let outcome = pool
                .install(|| task.run(&plan.config, plan.cost.core_seconds, &mut inputs, &terminal))
                .map_err(explain)?;
            let files = outcome.outputs.into_iter().map(|output| Produced {
                name: output.name,
                extension: output.extension.to_owned(),
                path: output.path,
            });
            Ok(Finished {
                config: plan.config,
                report: outcome.report,
                warnings: json!(outcome.warnings),
                files: files.collect(),
            })
        })
        .await
    }
}

fn mebibytes(bytes: u64) -> u32 {
    u32::try_from(bytes >> 20).unwrap_or(u32::MAX)
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| anyhow!("a fault in Wavemend stopped this file"))?
}

fn explain(error: TaskError) -> anyhow::Error {
    super::at_field(error.pointer().unwrap_or_default(), &error.to_string())
}
