//! Running a task in this process, through the same code as a worker.

use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, anyhow};
use indicatif::ProgressBar;
use serde_json::json;
use tokio_util::sync::CancellationToken;
use wavemend_engine::Observer;

use super::{Finished, Invocation, Item, Produced, show_progress};
use crate::system;
use crate::tasks;
use crate::work::{Environment, Input, Inputs, Monitor, TaskError};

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

/// Dropping the future stops the computation.
pub(super) async fn run(
    invocation: &Invocation,
    item: &Item,
    scratch: &Path,
    bar: &ProgressBar,
) -> anyhow::Result<Finished> {
    let (task, config, threads) = (invocation.task, invocation.config.clone(), invocation.threads);
    let (paths, scratch) = (item.inputs.clone(), scratch.to_owned());
    let terminal = Terminal { bar: bar.clone(), stop: CancellationToken::new() };
    let _stop_when_dropped = terminal.stop.clone().drop_guard();
    let computing = tokio::task::spawn_blocking(move || {
        let inputs = paths
            .into_iter()
            .map(|(name, path)| Input::local(name, &path).with_context(|| format!("cannot read {path:?}")))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let mut inputs = Inputs::new(inputs, &scratch);
        let pool = tasks::compute_pool(threads)?;
        let environment = Environment { memory_limit: system::memory_budget() };
        let plan = pool.install(|| task.plan(&config, &mut inputs, environment)).map_err(explain)?;
        let outcome = pool.install(|| task.run(&plan.config, &mut inputs, &terminal)).map_err(explain)?;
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
    });
    computing.await.map_err(|_| anyhow!("a fault in Wavemend stopped this file"))?
}

fn explain(error: TaskError) -> anyhow::Error {
    super::at_field(error.pointer().unwrap_or_default(), &error.to_string())
}
