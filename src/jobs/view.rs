//! Files and jobs as users see them, in answers, events and webhooks alike.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::store::{Failure, FileRecord, JobRecord, JobStatus, Progress, Timestamp};
use crate::work::Warning;

/// An upload, or an output of a job.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
// Generated clients have a `File` of their own.
#[schema(title = "StoredFile")]
pub(crate) struct File {
    #[schema(example = "file_019b3f6a2c1e8d41c07a9be35f20d6a4")]
    pub(crate) id: String,
    pub(crate) name: String,
    /// Where its bytes are, relative to the server.
    pub(crate) url: String,
    /// For an upload always `application/octet-stream`: files are told apart by content.
    pub(crate) media_type: String,
    pub(crate) bytes: u64,
    /// In hexadecimal.
    pub(crate) sha256: String,
    /// In hertz. Like the next three, null unless the file is audio.
    pub(crate) sample_rate: Option<u32>,
    pub(crate) channels: Option<usize>,
    /// The length of each channel.
    pub(crate) samples: Option<usize>,
    pub(crate) duration_seconds: Option<f64>,
    /// How many audio tracks it has. The four fields above are of the one that it prefers. Null if that is not known.
    pub(crate) tracks: Option<usize>,
    /// Whether it is a video. Null where `tracks` is.
    pub(crate) has_picture: Option<bool>,
    pub(crate) created_at: Timestamp,
    /// Null if the server keeps files for ever, and while an unfinished job needs this one.
    pub(crate) expires_at: Option<Timestamp>,
}

impl From<FileRecord> for File {
    fn from(file: FileRecord) -> Self {
        let audio = file.audio.ok();
        Self {
            url: format!("/v1/files/{}/content", file.id),
            id: file.id,
            name: file.name,
            media_type: file.media_type,
            bytes: file.bytes,
            sha256: file.sha256,
            sample_rate: audio.map(|audio| audio.rate),
            channels: audio.map(|audio| audio.channels),
            samples: audio.map(|audio| audio.length),
            duration_seconds: audio.map(|audio| audio.seconds()),
            tracks: file.origin.as_ref().map(|origin| origin.tracks),
            has_picture: file.origin.map(|origin| origin.has_picture),
            created_at: file.created_at,
            expires_at: file.expires_at,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct Job {
    #[schema(example = "job_019b3f6a2c2f5b0e93a1c47d8e6f1a20")]
    pub(crate) id: String,
    #[schema(example = "declip")]
    pub(crate) task: String,
    pub(crate) status: JobStatus,
    /// Of the Wavemend that ran the job or, until one starts it, of the one that accepted it.
    pub(crate) version: String,
    /// As it was submitted.
    pub(crate) metadata: BTreeMap<String, String>,
    /// File ids by input name. An output that the job still waits for is `job_…/NAME`.
    pub(crate) inputs: BTreeMap<String, String>,
    /// The inputs' checksums by name, in hexadecimal. They stay when the files go. Empty for jobs of version 0.1.0.
    pub(crate) input_sha256: BTreeMap<String, String>,
    /// The task's config, with its defaults filled in.
    #[schema(value_type = Object)]
    pub(crate) config: Value,
    pub(crate) progress: Progress,
    /// Empty until the job has succeeded.
    pub(crate) outputs: BTreeMap<String, File>,
    /// What the task found and chose. Null until the job has succeeded.
    #[schema(value_type = Option<Object>)]
    pub(crate) report: Value,
    pub(crate) warnings: Vec<Warning>,
    /// Null unless the job has failed.
    pub(crate) error: Option<Failure>,
    /// How often a worker has started the job. More than 1 if a worker was stopped or lost.
    pub(crate) attempts: u64,
    pub(crate) webhook: Option<WebhookState>,
    pub(crate) created_at: Timestamp,
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) ended_at: Option<Timestamp>,
    /// When the job and its outputs are removed. Null until it ends, or if the server keeps jobs for ever.
    pub(crate) expires_at: Option<Timestamp>,
}

/// The delivery of a job's webhook.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct WebhookState {
    url: String,
    status: WebhookStatus,
    attempts: u64,
    /// Why the last attempt failed.
    error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum WebhookStatus {
    Pending,
    Delivered,
    Failed,
}

impl From<JobRecord> for Job {
    fn from(job: JobRecord) -> Self {
        let webhook_status = match (job.status.has_ended(), job.webhook_due_at, &job.webhook_error) {
            (true, None, None) => WebhookStatus::Delivered,
            (true, None, Some(_)) => WebhookStatus::Failed,
            _ => WebhookStatus::Pending,
        };
        let named = |file: FileRecord| (file.output_name.clone().unwrap_or_default(), file.into());
        Self {
            id: job.id,
            task: job.task,
            status: job.status,
            version: job.version,
            metadata: job.metadata,
            inputs: job.inputs,
            input_sha256: job.input_sha256,
            config: job.config,
            progress: job.progress,
            outputs: job.outputs.into_iter().map(named).collect(),
            report: job.report,
            warnings: job
                .warnings
                .into_iter()
                .filter_map(|warning| serde_json::from_value(warning).ok())
                .collect(),
            error: job.error,
            attempts: job.attempt,
            webhook: job.webhook_url.map(|url| WebhookState {
                url,
                status: webhook_status,
                attempts: job.webhook_attempts,
                error: job.webhook_error,
            }),
            created_at: job.created_at,
            started_at: job.started_at,
            ended_at: job.ended_at,
            expires_at: job.expires_at,
        }
    }
}
