//! Claims and leases.
//!
//! Claiming a job raises its `attempt`. That number is the fencing token: every later write of the worker
//! names it, so a worker that has lost its lease can change nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;
use sqlx::{AssertSqlSafe, Row};

use super::database::{Columns, bigint};
use super::{Database, Ending, Failure, JobStatus, Progress, Result, Signal, Timestamp};

/// What a worker can take on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    /// Only its lane for short jobs is free.
    pub(crate) quick_only: bool,
    /// Jobs that need more than the worker ever has are left to other workers.
    pub(crate) total_memory: u64,
    /// If the next job needs more than is free now, the worker waits for it, so large jobs do not starve.
    pub(crate) free_memory: u64,
    /// Likewise if the next job has lost more attempts than this.
    pub(crate) lost_attempts: u64,
}

/// One attempt at a job.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    pub(crate) job_id: String,
    pub(crate) attempt: u64,
    pub(crate) lost_attempts: u64,
    pub(crate) owner: String,
    pub(crate) task: String,
    pub(crate) inputs: BTreeMap<String, String>,
    pub(crate) config: Value,
    pub(crate) core_seconds: f64,
    pub(crate) memory_bytes: u64,
    pub(crate) deadline: Duration,
}

/// Which running jobs have no worker any more.
#[derive(Clone, Copy)]
pub(crate) enum Abandoned<'a> {
    LeaseEndedBefore(Timestamp),
    /// By this worker, which has just started again.
    By(&'a str),
}

/// The unfinished jobs in one state.
pub(crate) struct Backlog {
    pub(crate) count: u64,
    pub(crate) oldest: Option<Timestamp>,
}

const CLAIM_COLUMNS: &str =
    "id, attempt, lost_attempts, owner, task, inputs, config, core_seconds, memory_bytes, deadline_seconds";

impl Claim {
    fn from_row(row: &sqlx::any::AnyRow) -> Result<Self> {
        let count = |column| Ok::<_, super::StoreError>(row.count(column)?.unwrap_or(0));
        Ok(Self {
            job_id: row.try_get("id")?,
            attempt: count("attempt")?,
            lost_attempts: count("lost_attempts")?,
            owner: row.try_get("owner")?,
            task: row.try_get("task")?,
            inputs: row.json("inputs")?,
            config: row.json("config")?,
            core_seconds: row.try_get("core_seconds")?,
            memory_bytes: count("memory_bytes")?,
            deadline: Duration::from_secs(count("deadline_seconds")?),
        })
    }
}

impl Database {
    /// Gives `worker` the job whose turn it is, if it fits.
    pub(crate) async fn claim(&self, worker: &str, room: Room, lease: Duration) -> Result<Option<Claim>> {
        let sql = format!(
            "UPDATE jobs SET status = 'running', stage = 'starting', attempt = attempt + 1, worker = $1,
                             started_at = $2, lease_until = $3
             WHERE id = (SELECT id FROM jobs WHERE status = 'queued' {lane} AND memory_bytes <= $4
                         ORDER BY turn, id LIMIT 1 {lock})
               AND memory_bytes <= $5 AND lost_attempts <= $6
             RETURNING {CLAIM_COLUMNS}",
            lane = if room.quick_only { "AND quick = 1" } else { "" },
            lock = self.skip_locked(),
        );
        let now = Timestamp::now();
        // Every row is fetched, because SQLite commits only when the statement has run to its end.
        let rows = sqlx::query(AssertSqlSafe(sql))
            .bind(worker)
            .bind(now.0)
            .bind(now.after(lease).0)
            .bind(bigint(room.total_memory))
            .bind(bigint(room.free_memory))
            .bind(bigint(room.lost_attempts))
            .fetch_all(&self.writer)
            .await?;
        let Some(claim) = rows.first().map(Claim::from_row).transpose()? else { return Ok(None) };
        self.announce(Signal::Changed(claim.job_id.clone())).await;
        Ok(Some(claim))
    }

    /// Renews the lease and writes progress. Returns false if the job was canceled, removed or given to another.
    pub(crate) async fn heartbeat(
        &self,
        claim: &Claim,
        progress: &Progress,
        lease: Duration,
    ) -> Result<bool> {
        let renewed = sqlx::query(
            "UPDATE jobs SET lease_until = $3, fraction = $4, stage = $5, eta_seconds = $6
             WHERE id = $1 AND attempt = $2 AND status = 'running'",
        )
        .bind(&claim.job_id)
        .bind(bigint(claim.attempt))
        .bind(Timestamp::now().after(lease).0)
        .bind(progress.fraction)
        .bind(&progress.stage)
        .bind(progress.eta_seconds)
        .execute(&self.writer)
        .await?;
        self.announce(Signal::Changed(claim.job_id.clone())).await;
        Ok(renewed.rows_affected() > 0)
    }

    /// Puts a job back at its old place in the queue, through no fault of its own.
    pub(crate) async fn hand_back(&self, claim: &Claim) -> Result<bool> {
        self.requeue(claim, claim.lost_attempts).await
    }

    /// Counts an attempt as lost, for `cause`. The job is queued again unless that was the last of
    /// `max_attempts`. Returns its new status, or `None` if the claim no longer held.
    pub(crate) async fn lose(
        &self,
        claim: &Claim,
        cause: &str,
        max_attempts: u64,
    ) -> Result<Option<JobStatus>> {
        let lost = claim.lost_attempts + 1;
        if lost < max_attempts {
            return Ok(self.requeue(claim, lost).await?.then_some(JobStatus::Queued));
        }
        let failure = Failure::new(
            "attempts-exhausted",
            format!("the job was tried {lost} times; the last time {cause}"),
        );
        Ok(self.end(claim, &Ending::Failed(failure)).await?.then_some(JobStatus::Failed))
    }

    async fn requeue(&self, claim: &Claim, lost_attempts: u64) -> Result<bool> {
        let requeued = sqlx::query(
            "UPDATE jobs SET status = 'queued', stage = 'queued', fraction = 0, eta_seconds = NULL, worker = NULL,
                             lease_until = NULL, started_at = NULL, lost_attempts = $3
             WHERE id = $1 AND attempt = $2 AND status = 'running'",
        )
        .bind(&claim.job_id)
        .bind(bigint(claim.attempt))
        .bind(bigint(lost_attempts))
        .execute(&self.writer)
        .await?;
        self.announce(Signal::Changed(claim.job_id.clone())).await;
        self.announce(Signal::Queued).await;
        Ok(requeued.rows_affected() > 0)
    }

    /// The claims that nobody works on any more.
    pub(crate) async fn abandoned(&self, which: Abandoned<'_>) -> Result<Vec<Claim>> {
        let sql = format!(
            "SELECT {CLAIM_COLUMNS} FROM jobs WHERE status = 'running' AND (lease_until < $1 OR worker = $2)"
        );
        let (before, worker) = match which {
            Abandoned::LeaseEndedBefore(time) => (time.0, ""),
            Abandoned::By(worker) => (0, worker),
        };
        let rows = sqlx::query(AssertSqlSafe(sql)).bind(before).bind(worker).fetch_all(&self.readers).await?;
        rows.iter().map(Claim::from_row).collect()
    }

    pub(crate) async fn backlog(&self, status: JobStatus) -> Result<Backlog> {
        // A literal status lets the planner use the partial indexes.
        let sql = format!(
            "SELECT COUNT(*) AS jobs, MIN(created_at) AS oldest FROM jobs WHERE status = '{}'",
            status.as_str()
        );
        let row = sqlx::query(AssertSqlSafe(sql)).fetch_one(&self.readers).await?;
        Ok(Backlog { count: row.count("jobs")?.unwrap_or(0), oldest: row.time("oldest")? })
    }
}
