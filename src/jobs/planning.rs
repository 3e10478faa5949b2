//! Checking a request against its inputs and estimating it: at submission, or when the jobs that it waits for end.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use serde_json::Value;

use super::error::failure_of;
use super::{JobError, Jobs, Source};
use crate::store::{
    self, Failure, FileRecord, JobStatus, Need, Owner, Planned, StoreError, output_reference,
};
use crate::tasks::{self, Plan, TaskKind};
use crate::work::{Inputs, TaskError, input_pointer};

/// A job expected to take at most this many core-seconds may use a worker's lane for short jobs.
const QUICK_CORE_SECONDS: f64 = 10.0;
/// Signals come with every job, and each makes this node look at all that wait.
const LEAST_INTERVAL: Duration = Duration::from_millis(100);
const BATCH: u64 = 50;

/// What the name of a stored input leads to.
enum Found {
    File(Box<FileRecord>),
    /// The output of a job that has not ended.
    Awaited,
}

impl Jobs {
    /// While an input is still to be made, checks only what can be known without it.
    pub(super) async fn plan(
        self: &Arc<Self>,
        owner: &Owner,
        task: &'static TaskKind,
        config: &Value,
        sources: &BTreeMap<String, Source>,
    ) -> Result<Planned, JobError> {
        let mut planned = Planned::default();
        let mut inputs = Vec::new();
        for (name, source) in sources {
            let (input, file) = match source {
                Source::Uploaded(file) => (file.as_input(name, self.policy.decode), file.record.clone()),
                Source::Stored(id) => match self.find_input(owner, name, id).await? {
                    Found::File(file) => (self.stored_input(name, &file), *file),
                    Found::Awaited => {
                        planned.inputs.insert(name.clone(), id.clone());
                        continue;
                    }
                },
            };
            planned.inputs.insert(name.clone(), file.id.clone());
            planned.input_sha256.insert(name.clone(), file.sha256.clone());
            inputs.push(input);
        }
        if inputs.len() < sources.len() {
            return Ok(Planned {
                config: task.precheck(config, sources.keys().map(String::as_str))?,
                ..planned
            });
        }

        let mut inputs = Inputs::new(inputs, self.node.scratch());
        let config = config.clone();
        let environment = self.policy.environment;
        let Plan { config, cost, scratch_bytes: scratch, output_bytes, .. } =
            self.inspect(owner, move || task.plan(&config, &mut inputs, environment)).await?;
        if let Some(limit) = self.policy.max_job_scratch.filter(|&limit| scratch > limit) {
            let needed = ByteSize(scratch);
            let limit = ByteSize(limit);
            let detail = format!(
                "this job would need about {needed} of scratch space, and the limit is {limit}; use shorter audio"
            );
            return Err(TaskError::over_limit("/inputs", detail).into());
        }
        Ok(Planned {
            config,
            core_seconds: cost.core_seconds,
            need: Need { memory: cost.memory_bytes as u64, scratch },
            output_bytes,
            quick: cost.core_seconds <= QUICK_CORE_SECONDS,
            ..planned
        })
    }

    /// `given` is a file's id, or `job_…/NAME`.
    async fn find_input(&self, owner: &Owner, name: &str, given: &str) -> Result<Found, JobError> {
        let Some((job_id, output)) = output_reference(given) else {
            let detail = || format!("there is no file {given:?}; it may have expired");
            let file = self.database.file(&owner.id, given).await?;
            return Ok(Found::File(
                file.ok_or_else(|| TaskError::invalid(input_pointer(name), detail()))?.into(),
            ));
        };
        let unmade = |cause: String| JobError::InputNotMade {
            pointer: input_pointer(name),
            detail: format!("input `{name}` cannot be had: the job {job_id:?} {cause}"),
        };
        let job = self.database.job(&owner.id, job_id).await?;
        let job = job.ok_or_else(|| unmade("does not exist; it may have expired or been removed".into()))?;
        let may_make = tasks::find(&job.task)?.outputs.iter().any(|product| product.covers(output));
        match job.status {
            JobStatus::Failed => Err(unmade("has failed".into())),
            JobStatus::Canceled => Err(unmade("was canceled".into())),
            JobStatus::Queued | JobStatus::Running if may_make && !output.contains(char::is_control) => {
                Ok(Found::Awaited)
            }
            _ => {
                let file = job.outputs.into_iter().find(|file| file.output_name.as_deref() == Some(output));
                Ok(Found::File(file.ok_or_else(|| unmade(format!("has no output {output:?}")))?.into()))
            }
        }
    }

    /// Plans or fails the jobs whose wait for others is over, until the node shuts down.
    pub(crate) async fn advance_chains(self: Arc<Self>) {
        let mut signals = self.database.subscribe();
        while self.pause(LEAST_INTERVAL).await {
            signals = signals.resubscribe();
            if let Some(Err(error)) = self.shutdown.run_until_cancelled(self.advance_all()).await {
                tracing::warn!(%error, "cannot look after the jobs that wait for others");
            }
            self.wait_for(&mut signals, |_| true).await;
        }
    }

    async fn advance_all(self: &Arc<Self>) -> store::Result<()> {
        let mut after = String::new();
        loop {
            let ready = self.database.done_waiting(&after, BATCH).await?;
            let Some((_, last)) = ready.last() else { return Ok(()) };
            after.clone_from(last);
            for (owner, id) in &ready {
                // One job's trouble must not hold up the others.
                if let Err(error) = self.advance(owner, id).await {
                    tracing::warn!(job = id, %error, "cannot plan the job yet");
                }
            }
        }
    }

    async fn advance(self: &Arc<Self>, owner: &str, id: &str) -> store::Result<()> {
        let Some(job) = self.database.job(owner, id).await? else { return Ok(()) };
        let owner = self.database.owner(owner).await?;
        let sources = job.inputs.into_iter().map(|(name, given)| (name, Source::Stored(given))).collect();
        let released = async {
            let plan = self.plan(&owner, tasks::find(&job.task)?, &job.config, &sources).await?;
            if plan.input_sha256.len() == plan.inputs.len() {
                self.database.release(&owner, id, &plan).await?;
            }
            Ok(())
        };
        let failure: Failure = match released.await {
            Ok(()) => return Ok(()),
            Err(JobError::Store(error)) if error.waiting_stage().is_some() => return Err(error),
            Err(JobError::Store(error @ StoreError::InputRemoved)) => return Err(error),
            Err(error) => failure_of(&error),
        };
        let kind = failure.kind.clone();
        if self.database.fail(&owner.id, id, failure).await? {
            tracing::warn!(job = id, kind, "failed");
            self.metrics.count_ended(&job.task, JobStatus::Failed);
        }
        Ok(())
    }
}
