//! The rows of jobs: adding, reading and removing them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, Row};
use utoipa::ToSchema;

use super::chains::{IS_AWAITED, hold_inputs, output_reference};
use super::database::{Columns, MOST_PARAMETERS, bigint, placeholders};
use super::error::on_foreign_key;
use super::files::check_storage_quota;
use super::keys::check_not_revoked;
use super::{Database, Failure, FileRecord, Need, Owner, Result, Signal, StoreError, Timestamp, ids};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum JobStatus {
    Queued,
    Running,
    Succeeded,
    Failed,
    Canceled,
}

impl JobStatus {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let status = serde_json::from_value(Value::String(row.try_get("status")?));
        status.map_err(|error| StoreError::DatabaseAway(error.to_string()))
    }

    pub(crate) fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Canceled => "canceled",
        }
    }
}

/// How far a job is.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct Progress {
    /// From 0 to 1. It starts again if the job does.
    pub(crate) fraction: f64,
    /// What the job is doing, for display. It starts with `waiting for` while something holds the job up.
    #[schema(example = "declipping")]
    pub(crate) stage: String,
    /// An estimate of the time left. Null while the job is queued.
    pub(crate) eta_seconds: Option<f64>,
}

impl Progress {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            fraction: row.try_get("fraction")?,
            stage: row.try_get("stage")?,
            eta_seconds: row.try_get("eta_seconds")?,
        })
    }
}

/// The little of a job that tells whether it has changed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pulse {
    pub(crate) status: JobStatus,
    pub(crate) attempt: u64,
    pub(crate) progress: Progress,
}

/// What follows from a request's inputs. While one is still to be made, the estimates are zero.
#[derive(Default)]
pub(crate) struct Planned {
    /// By input name, a file's id or `job_…/NAME`.
    pub(crate) inputs: BTreeMap<String, String>,
    pub(crate) input_sha256: BTreeMap<String, String>,
    pub(crate) config: Value,
    pub(crate) core_seconds: f64,
    pub(crate) need: Need,
    pub(crate) output_bytes: u64,
    /// Whether it may take a worker's lane for short jobs.
    pub(crate) quick: bool,
}

/// A request that has been checked.
pub(crate) struct NewJob {
    pub(crate) id: String,
    pub(crate) task: String,
    pub(crate) plan: Planned,
    /// The inputs that came with the request. Their blobs are stored, their rows not yet.
    pub(crate) uploads: Vec<FileRecord>,
    pub(crate) metadata: BTreeMap<String, String>,
    pub(crate) idempotency_key: Option<String>,
    /// Tells a repeated request from another with the same key.
    pub(crate) fingerprint: String,
    pub(crate) deadline: Duration,
    pub(crate) webhook_url: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct JobRecord {
    pub(crate) id: String,
    pub(crate) owner: String,
    pub(crate) task: String,
    pub(crate) status: JobStatus,
    pub(crate) version: String,
    pub(crate) metadata: BTreeMap<String, String>,
    pub(crate) inputs: BTreeMap<String, String>,
    pub(crate) input_sha256: BTreeMap<String, String>,
    pub(crate) config: Value,
    pub(crate) fingerprint: String,
    pub(crate) attempt: u64,
    pub(crate) progress: Progress,
    pub(crate) outputs: Vec<FileRecord>,
    pub(crate) report: Value,
    pub(crate) warnings: Vec<Value>,
    pub(crate) error: Option<Failure>,
    pub(crate) webhook_url: Option<String>,
    pub(crate) webhook_due_at: Option<Timestamp>,
    pub(crate) webhook_attempts: u64,
    pub(crate) webhook_error: Option<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) started_at: Option<Timestamp>,
    pub(crate) ended_at: Option<Timestamp>,
    pub(crate) expires_at: Option<Timestamp>,
}

impl JobRecord {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            task: row.try_get("task")?,
            owner: row.try_get("owner")?,
            status: JobStatus::from_row(row)?,
            version: row.try_get("version")?,
            metadata: row.json("metadata")?,
            input_sha256: row.json("input_sha256")?,
            inputs: row.json("inputs")?,
            config: row.json("config")?,
            fingerprint: row.try_get("fingerprint")?,
            attempt: row.count("attempt")?.unwrap_or(0),
            progress: Progress::from_row(row)?,
            outputs: Vec::new(),
            report: row.json("report")?,
            warnings: row.json("warnings")?,
            error: row.json("error")?,
            webhook_url: row.try_get("webhook_url")?,
            webhook_due_at: row.time("webhook_due_at")?,
            webhook_attempts: row.count("webhook_attempts")?.unwrap_or(0),
            webhook_error: row.try_get("webhook_error")?,
            created_at: Timestamp(row.try_get("created_at")?),
            started_at: row.time("started_at")?,
            ended_at: row.time("ended_at")?,
            expires_at: row.time("expires_at")?,
        })
    }
}

/// Which of an owner's jobs to list, newest first.
#[derive(Default)]
pub(crate) struct JobFilter<'a> {
    pub(crate) status: Option<JobStatus>,
    pub(crate) task: Option<&'a str>,
    /// Only jobs older than the one with this id.
    pub(crate) before: Option<&'a str>,
    pub(crate) limit: u64,
}

impl Database {
    /// Queues a job, with its uploads, in one durable step.
    ///
    /// Its turn is the one after its owner's last, or the one now being served if the owner has nothing
    /// queued. Owners therefore alternate, however long one's backlog is.
    pub(crate) async fn add_job(&self, owner: &Owner, job: &NewJob) -> Result<()> {
        let plan = &job.plan;
        let waits = plan.inputs.values().any(|input| output_reference(input).is_some());
        let mut transaction = self.begin_for(&owner.id).await?;
        check_not_revoked(&mut transaction, owner).await?;
        let inserted = sqlx::query(
            "INSERT INTO jobs (id, owner, task, inputs, config, idempotency_key, fingerprint, core_seconds, memory_bytes,
                               deadline_seconds, quick, webhook_url, created_at, scratch_bytes, output_bytes, planned,
                               stage, version, metadata, input_sha256, uploads, turn)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21,
                 COALESCE((SELECT MAX(turn) FROM jobs WHERE owner = $2 AND status = 'queued') + 1,
                          (SELECT turn FROM jobs WHERE status = 'queued' ORDER BY turn, id LIMIT 1), 0))",
        )
        .bind(&job.id)
        .bind(&owner.id)
        .bind(&job.task)
        .bind(json!(plan.inputs).to_string())
        .bind(plan.config.to_string())
        .bind(job.idempotency_key.clone())
        .bind(&job.fingerprint)
        .bind(plan.core_seconds)
        .bind(bigint(plan.need.memory))
        .bind(bigint(job.deadline.as_secs()))
        .bind(i64::from(plan.quick))
        .bind(job.webhook_url.clone())
        .bind(Timestamp::now().0)
        .bind(bigint(plan.need.scratch))
        .bind(bigint(plan.output_bytes))
        .bind(i64::from(!waits))
        .bind(if waits { "waiting for another job" } else { "queued" })
        .bind(crate::VERSION)
        .bind(json!(job.metadata).to_string())
        .bind(json!(plan.input_sha256).to_string())
        .bind(job.uploads.iter().map(|file| file.id.as_str()).collect::<Value>().to_string())
        .execute(&mut *transaction)
        .await;
        match inserted {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                return Err(StoreError::KeyTaken);
            }
            inserted => inserted?,
        };
        if let Some(limit) = owner.quota.queued_jobs {
            let count =
                sqlx::query_scalar("SELECT COUNT(*) FROM jobs WHERE owner = $1 AND status = 'queued'");
            let queued: i64 = count.bind(&owner.id).fetch_one(&mut *transaction).await?;
            if queued > bigint(limit) {
                return Err(StoreError::QueueFull(limit));
            }
        }
        for file in &job.uploads {
            file.insert(&mut transaction, &owner.id, None).await?;
        }
        check_storage_quota(&mut transaction, owner).await?;
        hold_inputs(&mut transaction, &job.id, plan).await?;
        transaction.commit().await?;
        self.announce(Signal::Queued).await;
        Ok(())
    }

    pub(crate) async fn job(&self, owner: &str, id: &str) -> Result<Option<JobRecord>> {
        if !ids::is_plausible(id) {
            return Ok(None);
        }
        let find = sqlx::query("SELECT * FROM jobs WHERE id = $1 AND owner = $2").bind(id).bind(owner);
        Ok(self.with_outputs(find.fetch_all(&self.readers).await?).await?.pop())
    }

    /// The pulses of those of the jobs `ids` that exist.
    pub(crate) async fn pulses(&self, ids: &[String]) -> Result<BTreeMap<String, Pulse>> {
        let mut pulses = BTreeMap::new();
        for ids in ids.chunks(MOST_PARAMETERS) {
            let sql = format!(
                "SELECT id, status, attempt, fraction, stage, eta_seconds FROM jobs WHERE id IN ({})",
                placeholders(1, ids.len())
            );
            let query = ids.iter().fold(sqlx::query(AssertSqlSafe(sql)), |query, id| query.bind(id));
            for row in query.fetch_all(&self.readers).await? {
                let status = JobStatus::from_row(&row)?;
                let attempt = row.count("attempt")?.unwrap_or(0);
                pulses.insert(
                    row.try_get("id")?,
                    Pulse { status, attempt, progress: Progress::from_row(&row)? },
                );
            }
        }
        Ok(pulses)
    }

    pub(crate) async fn job_by_idempotency_key(&self, owner: &str, key: &str) -> Result<Option<JobRecord>> {
        let find =
            sqlx::query("SELECT * FROM jobs WHERE owner = $1 AND idempotency_key = $2").bind(owner).bind(key);
        Ok(self.with_outputs(find.fetch_all(&self.readers).await?).await?.pop())
    }

    pub(crate) async fn jobs(&self, owner: &str, filter: JobFilter<'_>) -> Result<Vec<JobRecord>> {
        if ![filter.task, filter.before].into_iter().flatten().all(ids::is_plausible) {
            return Ok(Vec::new());
        }
        let list = sqlx::query(
            "SELECT * FROM jobs WHERE owner = $1 AND id < $2 AND $3 IN ('', status) AND $4 IN ('', task)
             ORDER BY id DESC LIMIT $5",
        )
        .bind(owner)
        .bind(filter.before.unwrap_or("z"))
        .bind(filter.status.map_or("", JobStatus::as_str))
        .bind(filter.task.unwrap_or(""))
        .bind(bigint(filter.limit));
        self.with_outputs(list.fetch_all(&self.readers).await?).await
    }

    /// Outputs are read second, so a job that is seen to have succeeded always has them.
    pub(super) async fn with_outputs(&self, rows: Vec<AnyRow>) -> Result<Vec<JobRecord>> {
        let mut jobs = rows.iter().map(JobRecord::from_row).collect::<Result<Vec<_>>>()?;
        let succeeded: Vec<_> = jobs.iter().filter(|job| job.status == JobStatus::Succeeded).collect();
        if succeeded.is_empty() {
            return Ok(jobs);
        }
        let sql = format!("SELECT * FROM files WHERE job_id IN ({})", placeholders(1, succeeded.len()));
        let query =
            succeeded.iter().fold(sqlx::query(AssertSqlSafe(sql)), |query, job| query.bind(job.id.clone()));
        for row in query.fetch_all(&self.readers).await? {
            let job_id: String = row.try_get("job_id")?;
            if let Some(job) = jobs.iter_mut().find(|job| job.id == job_id) {
                job.outputs.push(FileRecord::from_row(&row)?);
            }
        }
        jobs.iter_mut().for_each(|job| job.outputs.sort_by(|a, b| a.output_name.cmp(&b.output_name)));
        Ok(jobs)
    }

    /// Removes a job, which stops it, its outputs' rows and, if asked, those of the files that came in its form.
    /// Returns the keys of their blobs, or `None` if there is no such job.
    pub(crate) async fn remove_job(
        &self,
        owner: &str,
        id: &str,
        with_uploads: bool,
    ) -> Result<Option<Vec<String>>> {
        if !ids::is_plausible(id) {
            return Ok(None);
        }
        let mut transaction = self.begin().await?;
        // Locks the row first, so that the job cannot gain outputs in between.
        let lock =
            sqlx::query("UPDATE jobs SET worker = NULL WHERE id = $1 AND owner = $2 RETURNING uploads");
        let Some(row) = lock.bind(id).bind(owner).fetch_all(&mut *transaction).await?.pop() else {
            return Ok(None);
        };
        let awaited = format!("SELECT id FROM files WHERE job_id = $1 AND {IS_AWAITED}");
        if !sqlx::query(AssertSqlSafe(awaited)).bind(id).fetch_all(&mut *transaction).await?.is_empty() {
            return Err(StoreError::Held);
        }
        let outputs = sqlx::query_scalar("DELETE FROM files WHERE job_id = $1 RETURNING blob_key").bind(id);
        let mut keys =
            outputs.fetch_all(&mut *transaction).await.map_err(on_foreign_key(StoreError::Held))?;
        sqlx::query("DELETE FROM jobs WHERE id = $1").bind(id).execute(&mut *transaction).await?;
        for upload in row.json::<Vec<String>>("uploads")?.iter().filter(|_| with_uploads) {
            let remove =
                sqlx::query_scalar("DELETE FROM files WHERE id = $1 RETURNING blob_key").bind(upload);
            keys.append(
                &mut remove.fetch_all(&mut *transaction).await.map_err(on_foreign_key(StoreError::Held))?,
            );
        }
        transaction.commit().await?;
        self.announce(Signal::Ended(id.to_owned())).await;
        Ok(Some(keys))
    }

    /// Removes up to `limit` expired jobs whose outputs are gone and whose webhook is settled. Returns how many.
    pub(crate) async fn expire_jobs(&self, now: Timestamp, limit: u64) -> Result<u64> {
        let sql = format!(
            "DELETE FROM jobs WHERE id IN (
                 SELECT id FROM jobs WHERE expires_at <= $1 AND webhook_due_at IS NULL
                 AND NOT EXISTS (SELECT 1 FROM files WHERE job_id = jobs.id) LIMIT $2 {})",
            self.skip_locked()
        );
        Ok(sqlx::query(AssertSqlSafe(sql))
            .bind(now.0)
            .bind(bigint(limit))
            .execute(&self.writer)
            .await?
            .rows_affected())
    }
}
