//! Ending a job, exactly once.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::database::bigint;
use super::{Claim, Database, FileRecord, JobStatus, Result, Signal, Timestamp, ids};

/// Why a job failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Failure {
    /// Stable, like the `type` of a problem document.
    #[serde(rename = "type")]
    #[schema(example = "urn:wavemend:problem:deadline-exceeded")]
    pub(crate) kind: String,
    pub(crate) detail: String,
    /// The part of the request that is at fault, if one is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) pointer: Option<String>,
}

impl Failure {
    pub(crate) fn new(slug: &str, detail: impl Into<String>) -> Self {
        Self { kind: Self::type_uri(slug), detail: detail.into(), pointer: None }
    }

    /// The `type` of the problem called `slug`, for failed jobs and refused requests alike.
    pub(crate) fn type_uri(slug: &str) -> String {
        format!("urn:wavemend:problem:{slug}")
    }
}

pub(crate) enum Ending {
    /// The outputs' blobs are stored, their rows not yet.
    Succeeded {
        outputs: Vec<FileRecord>,
        report: Value,
        warnings: Value,
    },
    Failed(Failure),
    Canceled,
}

impl Ending {
    pub(crate) fn status(&self) -> JobStatus {
        match self {
            Self::Succeeded { .. } => JobStatus::Succeeded,
            Self::Failed(_) => JobStatus::Failed,
            Self::Canceled => JobStatus::Canceled,
        }
    }
}

/// Who ends a job.
#[derive(Clone, Copy)]
enum By {
    Attempt(u64),
    /// Only while it waits for others: another node may have planned it meanwhile.
    Planner,
    Owner,
}

impl Database {
    /// Records a worker's result. Returns false, and records nothing, if its claim no longer holds.
    pub(crate) async fn end(&self, claim: &Claim, ending: &Ending) -> Result<bool> {
        self.end_job(&claim.owner, &claim.job_id, By::Attempt(claim.attempt), ending).await
    }

    /// Ends a queued or running job; its worker learns of it at its next heartbeat. Returns false if there
    /// is no such unfinished job.
    pub(crate) async fn cancel(&self, owner: &str, id: &str) -> Result<bool> {
        Ok(ids::is_plausible(id) && self.end_job(owner, id, By::Owner, &Ending::Canceled).await?)
    }

    /// Fails a job that waits for others. Returns false if there is no such job.
    pub(crate) async fn fail(&self, owner: &str, id: &str, failure: Failure) -> Result<bool> {
        self.end_job(owner, id, By::Planner, &Ending::Failed(failure)).await
    }

    /// One transaction ends the job, adds its outputs, releases its inputs and makes its webhook due.
    async fn end_job(&self, owner: &str, id: &str, by: By, ending: &Ending) -> Result<bool> {
        let (outputs, report, warnings, error) = match ending {
            Ending::Succeeded { outputs, report, warnings } => {
                (&outputs[..], Some(report), Some(warnings), None)
            }
            Ending::Failed(failure) => (&[][..], None, None, Some(json!(failure))),
            Ending::Canceled => (&[][..], None, None, None),
        };
        let (attempt, may_be_planned) = match by {
            By::Attempt(attempt) => (Some(attempt), true),
            By::Planner => (None, false),
            By::Owner => (None, true),
        };
        let expires_at = self.expiry();
        let mut transaction = self.begin().await?;
        let ended = sqlx::query(
            "UPDATE jobs SET status = $4, report = $5, warnings = $6, error = $7, ended_at = $8, expires_at = $9,
                 fraction = CASE WHEN $4 = 'succeeded' THEN 1 ELSE fraction END,
                 stage = CASE WHEN $4 = 'succeeded' THEN 'writing' ELSE stage END,
                 webhook_due_at = CASE WHEN webhook_url IS NOT NULL THEN $8 END,
                 eta_seconds = 0, worker = NULL, lease_until = NULL
             WHERE id = $1 AND owner = $2 AND planned <= $10
               AND ((status = 'running' AND attempt = $3) OR (status IN ('queued', 'running') AND $3 IS NULL))",
        )
        .bind(id)
        .bind(owner)
        .bind(attempt.map(bigint))
        .bind(ending.status().as_str())
        .bind(report.map(Value::to_string))
        .bind(warnings.map(Value::to_string))
        .bind(error.as_ref().map(Value::to_string))
        .bind(Timestamp::now().0)
        .bind(expires_at.map(|time| time.0))
        .bind(i64::from(may_be_planned))
        .execute(&mut *transaction)
        .await?;
        if ended.rows_affected() == 0 {
            return Ok(false);
        }
        for output in outputs {
            FileRecord { expires_at, ..output.clone() }.insert(&mut transaction, owner, Some(id)).await?;
        }
        // Inputs last as long as the job, so that before and after can be compared. A row that is locked
        // is being renewed by another job, and waiting for it could deadlock.
        let renew = format!(
            "UPDATE files SET expires_at = $2 WHERE id IN (
                 SELECT id FROM files WHERE expires_at < $2 AND id IN (SELECT file_id FROM holds WHERE job_id = $1) {})",
            self.skip_locked().replace("UPDATE", "NO KEY UPDATE")
        );
        let renew = sqlx::query(sqlx::AssertSqlSafe(renew)).bind(id).bind(expires_at.map(|time| time.0));
        renew.execute(&mut *transaction).await?;
        sqlx::query("DELETE FROM holds WHERE job_id = $1").bind(id).execute(&mut *transaction).await?;
        if attempt.is_none() {
            sqlx::query("DELETE FROM waits WHERE job_id = $1").bind(id).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        self.announce(Signal::Ended(id.to_owned())).await;
        Ok(true)
    }
}
