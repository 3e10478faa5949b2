//! Keeping a claim, giving it back, and losing it.

use std::time::Duration;

use sqlx::AssertSqlSafe;

use super::database::bigint;
use super::{Claim, Database, Ending, Failure, JobStatus, Progress, Result, Signal, Timestamp};

/// The assignments that put a running job back at its old place in the queue.
pub(super) const REQUEUE: &str = "status = 'queued', fraction = 0, eta_seconds = NULL, worker = NULL, lease_until = NULL, started_at = NULL";

/// Which running jobs have no worker any more.
#[derive(Clone, Copy)]
pub(crate) enum Abandoned<'a> {
    LeaseEndedBefore(Timestamp),
    /// By this worker, which has just started again.
    By(&'a str),
}

impl Database {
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
        Ok(renewed.rows_affected() > 0)
    }

    /// Puts a job back, through no fault of its own.
    pub(crate) async fn hand_back(&self, claim: &Claim) -> Result<bool> {
        self.requeue(claim, "queued", None, false).await
    }

    /// Likewise, but no worker takes it for the `delay`, and meanwhile its `stage` says why.
    pub(crate) async fn postpone(&self, claim: &Claim, stage: &str, delay: Duration) -> Result<bool> {
        self.requeue(claim, stage, Some(delay), false).await
    }

    /// Counts an attempt as lost with its worker. The job is queued again unless that was the last of
    /// `max_attempts`. Returns its new status, or `None` if the claim no longer held.
    pub(crate) async fn lose(&self, claim: &Claim, max_attempts: u64) -> Result<Option<JobStatus>> {
        let lost_attempts = claim.lost_attempts + 1;
        if lost_attempts < max_attempts {
            return Ok(self.requeue(claim, "queued", None, true).await?.then_some(JobStatus::Queued));
        }
        let detail = format!("the job's worker died or stopped answering in {lost_attempts} attempts");
        let failure = Failure::new("attempts-exhausted", detail);
        Ok(self.end(claim, &Ending::Failed(failure)).await?.then_some(JobStatus::Failed))
    }

    /// Takes back the count of an attempt whose worker was given up for dead, but was only cut off.
    pub(crate) async fn pardon(&self, claim: &Claim) -> Result<()> {
        let pardon = sqlx::query(
            "UPDATE jobs SET lost_attempts = lost_attempts - 1 WHERE id = $1 AND lost_attempts > $2 AND ended_at IS NULL",
        );
        pardon.bind(&claim.job_id).bind(bigint(claim.lost_attempts)).execute(&self.writer).await?;
        Ok(())
    }

    async fn requeue(&self, claim: &Claim, stage: &str, delay: Option<Duration>, lost: bool) -> Result<bool> {
        let sql = format!(
            "UPDATE jobs SET {REQUEUE}, stage = $3, not_before = $4, postponements = postponements + $5,
                             lost_attempts = lost_attempts + $6
             WHERE id = $1 AND attempt = $2 AND status = 'running'"
        );
        let requeued = sqlx::query(AssertSqlSafe(sql))
            .bind(&claim.job_id)
            .bind(bigint(claim.attempt))
            .bind(stage)
            .bind(delay.map_or(0, |delay| Timestamp::now().after(delay).0))
            .bind(i64::from(delay.is_some()))
            .bind(i64::from(lost))
            .execute(&self.writer)
            .await?;
        self.announce(Signal::Queued).await;
        Ok(requeued.rows_affected() > 0)
    }

    /// The claims that nobody works on any more.
    pub(crate) async fn abandoned(&self, which: Abandoned<'_>) -> Result<Vec<Claim>> {
        let sql = format!(
            "SELECT {} FROM jobs WHERE status = 'running' AND (lease_until < $1 OR worker = $2)",
            Claim::COLUMNS
        );
        let (before, worker) = match which {
            Abandoned::LeaseEndedBefore(time) => (time.0, ""),
            Abandoned::By(worker) => (0, worker),
        };
        let rows = sqlx::query(AssertSqlSafe(sql)).bind(before).bind(worker).fetch_all(&self.readers).await?;
        rows.iter().map(Claim::from_row).collect()
    }
}
