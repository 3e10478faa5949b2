//! From a request to a durable job, or to a refusal that names the cause.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::error::off_runtime;
use super::{Job, JobError, Jobs, Received};
use crate::store::{NewJob, Owner, StoreError, new_id};
use crate::tasks::{self, Plan};
use crate::work::{Inputs, TaskError, input_pointer};

/// A job expected to take at most this many core-seconds may use a worker's lane for short jobs.
const QUICK_CORE_SECONDS: f64 = 10.0;

/// Where an input is.
pub(crate) enum Source {
    /// The id of a file.
    Stored(String),
    Uploaded(Box<Received>),
}

/// A request for a job, not yet checked.
pub(crate) struct Submission {
    pub(crate) task: String,
    pub(crate) config: Value,
    pub(crate) inputs: BTreeMap<String, Source>,
    pub(crate) webhook_url: Option<String>,
    pub(crate) deadline_seconds: Option<u64>,
    pub(crate) idempotency_key: Option<String>,
}

impl Submission {
    /// Equal for requests that ask for the same thing, however their JSON is ordered or their parts are framed.
    fn fingerprint(&self) -> String {
        let identify = |source: &Source| match source {
            Source::Stored(id) => id.clone(),
            Source::Uploaded(file) => file.record.sha256.clone(),
        };
        let inputs: BTreeMap<_, _> =
            self.inputs.iter().map(|(name, source)| (name, identify(source))).collect();
        let mut request = json!([self.task, self.config, inputs, self.webhook_url, self.deadline_seconds]);
        request.sort_all_objects();
        hex::encode(Sha256::digest(request.to_string()))
    }
}

impl Jobs {
    /// Checks and queues a job. When this returns, the job and its inputs survive a crash.
    pub(crate) async fn submit(
        self: &Arc<Self>,
        owner: &Owner,
        submission: Submission,
    ) -> Result<Job, JobError> {
        let (fingerprint, key) = (submission.fingerprint(), submission.idempotency_key.clone());
        if let Some(job) = self.replay(owner, key.as_deref(), &fingerprint).await? {
            return Ok(job);
        }
        self.node.check_space(0)?;
        let deadline = self.deadline(submission.deadline_seconds)?;
        if let Some(url) = &submission.webhook_url {
            self.check_webhook_url(url)?;
        }
        let Plan { config, cost } = self.plan(owner, &submission).await?;
        let mut job = NewJob {
            id: new_id("job"),
            task: submission.task,
            inputs: BTreeMap::new(),
            uploads: Vec::new(),
            config,
            idempotency_key: submission.idempotency_key,
            fingerprint,
            core_seconds: cost.core_seconds,
            memory_bytes: cost.memory_bytes as u64,
            deadline,
            quick: cost.core_seconds <= QUICK_CORE_SECONDS,
            webhook_url: submission.webhook_url,
        };
        if let Err(error) = self.store(owner, &mut job, submission.inputs).await {
            self.discard_unrecorded(&job.uploads).await;
            return match error {
                // An equal request has just overtaken this one.
                StoreError::KeyTaken => {
                    self.replay(owner, key.as_deref(), &job.fingerprint).await?.ok_or(error.into())
                }
                error => Err(error.into()),
            };
        }
        tracing::info!(job = job.id, task = job.task, "accepted");
        let stored = self.database.job(&owner.id, &job.id).await?;
        Ok(stored.ok_or_else(|| StoreError::Unavailable("a job was removed as it was added".into()))?.into())
    }

    /// The job that an earlier request with this key made.
    async fn replay(
        &self,
        owner: &Owner,
        key: Option<&str>,
        fingerprint: &str,
    ) -> Result<Option<Job>, JobError> {
        let Some(key) = key else { return Ok(None) };
        match self.database.job_by_idempotency_key(&owner.id, key).await? {
            Some(job) if job.fingerprint != fingerprint => Err(JobError::KeyReused),
            job => Ok(job.map(Job::from)),
        }
    }

    fn deadline(&self, asked: Option<u64>) -> Result<Duration, TaskError> {
        let Some(seconds) = asked else { return Ok(self.policy.deadline) };
        crate::work::check_range("/deadline_seconds", seconds, 1..=self.policy.deadline.as_secs())?;
        Ok(Duration::from_secs(seconds))
    }

    async fn plan(self: &Arc<Self>, owner: &Owner, submission: &Submission) -> Result<Plan, JobError> {
        let task = tasks::find(&submission.task)?;
        let mut inputs = Vec::new();
        for (name, source) in &submission.inputs {
            inputs.push(match source {
                Source::Uploaded(file) => file.as_input(name, self.policy.decode),
                Source::Stored(id) => {
                    let unknown = || {
                        TaskError::invalid(
                            input_pointer(name),
                            format!("there is no file {id:?}; it may have expired"),
                        )
                    };
                    self.stored_input(name, &self.database.file(&owner.id, id).await?.ok_or_else(unknown)?)
                }
            });
        }
        let mut inputs = Inputs::new(inputs, self.node.scratch());
        let (config, environment) = (submission.config.clone(), self.policy.environment);
        off_runtime(move || task.plan(&config, &mut inputs, environment)).await
    }

    async fn store(
        &self,
        owner: &Owner,
        job: &mut NewJob,
        inputs: BTreeMap<String, Source>,
    ) -> Result<(), StoreError> {
        for (name, source) in inputs {
            let id = match source {
                Source::Stored(id) => id,
                Source::Uploaded(file) => {
                    let Received { record, path } = *file;
                    self.blobs.put(&record.blob_key, path).await?;
                    job.uploads.push_mut(record).id.clone()
                }
            };
            job.inputs.insert(name, id);
        }
        self.database.add_job(owner, job).await
    }
}
