//! Webhooks that are due. The outbox is a column of the job's row, set by the statement that ends the job.

use std::time::Duration;

use sqlx::AssertSqlSafe;

use super::database::{bigint, placeholders};
use super::{Database, JobRecord, Result, Timestamp};

impl Database {
    /// Takes the job whose webhook has been due for longest, unless it is of an owner who is `busy`, and counts
    /// an attempt. It falls due again after `lease`, in case this node dies while it delivers it.
    pub(crate) async fn due_webhook(&self, busy: &[&str], lease: Duration) -> Result<Option<JobRecord>> {
        let sql = format!(
            "UPDATE jobs SET webhook_due_at = $2, webhook_attempts = webhook_attempts + 1
             WHERE id = (SELECT id FROM jobs WHERE webhook_due_at <= $1 AND owner NOT IN ({})
                         ORDER BY webhook_due_at LIMIT 1 {})
             RETURNING *",
            placeholders(3, busy.len() + 1),
            self.skip_locked()
        );
        let now = Timestamp::now();
        // The list may not be empty.
        let take = sqlx::query(AssertSqlSafe(sql)).bind(now.0).bind(now.after(lease).0).bind("");
        let take = busy.iter().fold(take, |take, &owner| take.bind(owner));
        Ok(self.with_outputs(take.fetch_all(&self.writer).await?).await?.pop())
    }

    /// Records how an attempt went: its error if it had one, and when to try again if at all.
    pub(crate) async fn settle_webhook(
        &self,
        job: &JobRecord,
        error: Option<&str>,
        retry_at: Option<Timestamp>,
    ) -> Result<()> {
        sqlx::query(
            "UPDATE jobs SET webhook_error = $3, webhook_due_at = $4 WHERE id = $1 AND webhook_attempts = $2",
        )
        .bind(&job.id)
        .bind(bigint(job.webhook_attempts))
        .bind(error)
        .bind(retry_at.map(|time| time.0))
        .execute(&self.writer)
        .await?;
        Ok(())
    }
}
