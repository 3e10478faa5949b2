//! From a request to a durable job, or to a refusal that names the cause.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Job, JobError, Jobs, Received};
use crate::store::{NewJob, Owner, StoreError, new_id};
use crate::tasks;
use crate::work::TaskError;

const MOST_METADATA_ENTRIES: usize = 32;
const MOST_METADATA_BYTES: usize = 4096;

/// Where an input is.
pub(crate) enum Source {
    /// The id of a file, or `job_…/NAME` for the output of a job.
    Stored(String),
    Uploaded(Box<Received>),
}

/// A request for a job, not yet checked.
pub(crate) struct Submission {
    pub(crate) task: String,
    pub(crate) config: Value,
    pub(crate) inputs: BTreeMap<String, Source>,
    pub(crate) metadata: BTreeMap<String, String>,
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
        // Left out if empty, so that fingerprints from before there was any still match.
        if let Some(parts) = request.as_array_mut().filter(|_| !self.metadata.is_empty()) {
            parts.push(json!(self.metadata));
        }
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
        let fingerprint = submission.fingerprint();
        let key = submission.idempotency_key.clone();
        if let Some(job) = self.replay(owner, key.as_deref(), &fingerprint).await? {
            return Ok(job);
        }
        self.node.check_space(0)?;
        let deadline = self.deadline(submission.deadline_seconds)?;
        if let Some(url) = &submission.webhook_url {
            self.check_webhook_url(url)?;
        }
        check_metadata(&submission.metadata)?;
        let plan =
            self.plan(owner, tasks::find(&submission.task)?, &submission.config, &submission.inputs).await?;
        // Running jobs will give their space back. Without any, nothing will.
        if self.policy.runs_all_jobs
            && plan.need.scratch > self.node.room_for_jobs()?
            && self.under_way.is_empty()
        {
            return Err(StoreError::DiskFull.into());
        }
        let mut job = NewJob {
            id: new_id("job"),
            task: submission.task,
            plan,
            uploads: Vec::new(),
            metadata: submission.metadata,
            idempotency_key: submission.idempotency_key,
            fingerprint,
            deadline,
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
        Ok(stored.ok_or_else(|| StoreError::DatabaseAway("a job was removed as it was added".into()))?.into())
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

    async fn store(
        &self,
        owner: &Owner,
        job: &mut NewJob,
        inputs: BTreeMap<String, Source>,
    ) -> Result<(), StoreError> {
        for source in inputs.into_values() {
            if let Source::Uploaded(file) = source {
                self.blobs.put(&file.record.blob_key, &file.path).await?;
                job.uploads.push(file.record);
            }
        }
        self.database.add_job(owner, job).await
    }
}

fn check_metadata(metadata: &BTreeMap<String, String>) -> Result<(), TaskError> {
    let bytes: usize = metadata.iter().map(|(key, value)| key.len() + value.len()).sum();
    if metadata.len() > MOST_METADATA_ENTRIES || bytes > MOST_METADATA_BYTES {
        let detail = format!(
            "metadata may have {MOST_METADATA_ENTRIES} entries, and {MOST_METADATA_BYTES} bytes in all"
        );
        return Err(TaskError::invalid("/metadata", detail));
    }
    Ok(())
}
