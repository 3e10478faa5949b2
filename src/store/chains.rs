//! Jobs that wait for the outputs of others.
//!
//! Such a job is queued but not planned, so no worker takes it. Planning is one conditional statement, so any
//! number of nodes may try it at once.

use serde_json::json;
use sqlx::{AnyConnection, Row};

use super::database::bigint;
use super::error::on_foreign_key;
use super::files::check_storage_quota;
use super::{Database, Owner, Planned, Result, Signal, StoreError};

/// Whether a job waits for the row of `files` in hand.
pub(super) const IS_AWAITED: &str =
    "EXISTS (SELECT 1 FROM waits WHERE maker_id = files.job_id AND waits.output_name = files.output_name)";

/// The job and the output's name in `job_…/NAME`.
pub(crate) fn output_reference(input: &str) -> Option<(&str, &str)> {
    input.split_once('/').filter(|(job, _)| job.starts_with("job_"))
}

impl Database {
    /// Up to `limit` jobs after the id `after` that need wait no longer, as all that they wait for has ended, or
    /// some of it badly. Gives each one's owner and id.
    pub(crate) async fn done_waiting(&self, after: &str, limit: u64) -> Result<Vec<(String, String)>> {
        let find = sqlx::query(
            "SELECT owner, id FROM jobs WHERE status = 'queued' AND planned = 0 AND id > $1 AND (
                 NOT EXISTS (SELECT 1 FROM waits JOIN jobs maker ON maker.id = maker_id
                             WHERE job_id = jobs.id AND maker.ended_at IS NULL)
                 OR EXISTS (SELECT 1 FROM waits LEFT JOIN jobs maker ON maker.id = maker_id
                            WHERE job_id = jobs.id AND COALESCE(maker.status, 'failed') IN ('failed', 'canceled')))
             ORDER BY id LIMIT $2",
        );
        let rows = find.bind(after).bind(bigint(limit)).fetch_all(&self.readers).await?;
        rows.iter().map(|row| Ok((row.try_get("owner")?, row.try_get("id")?))).collect()
    }

    /// Lets workers take a job that has waited. Does nothing if another node was first, or the job has ended.
    pub(crate) async fn release(&self, owner: &Owner, id: &str, plan: &Planned) -> Result<()> {
        let mut transaction = self.begin_for(&owner.id).await?;
        let released = sqlx::query(
            "UPDATE jobs SET planned = 1, stage = 'queued', inputs = $2, input_sha256 = $3, config = $4,
                 core_seconds = $5, memory_bytes = $6, scratch_bytes = $7, output_bytes = $8, quick = $9
             WHERE id = $1 AND status = 'queued' AND planned = 0",
        )
        .bind(id)
        .bind(json!(plan.inputs).to_string())
        .bind(json!(plan.input_sha256).to_string())
        .bind(plan.config.to_string())
        .bind(plan.core_seconds)
        .bind(bigint(plan.need.memory))
        .bind(bigint(plan.need.scratch))
        .bind(bigint(plan.output_bytes))
        .bind(i64::from(plan.quick));
        if released.execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(());
        }
        check_storage_quota(&mut transaction, owner).await?;
        sqlx::query("DELETE FROM waits WHERE job_id = $1").bind(id).execute(&mut *transaction).await?;
        hold_inputs(&mut transaction, id, plan).await?;
        transaction.commit().await?;
        self.announce(Signal::Queued).await;
        Ok(())
    }
}

/// Keeps a job's inputs from being removed, whether they exist or are still to be made.
pub(super) async fn hold_inputs(connection: &mut AnyConnection, job_id: &str, plan: &Planned) -> Result<()> {
    for input in plan.inputs.values() {
        let hold = match output_reference(input) {
            Some((maker, output)) => {
                sqlx::query("INSERT INTO waits VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
                    .bind(job_id)
                    .bind(maker)
                    .bind(output)
            }
            None => sqlx::query("INSERT INTO holds VALUES ($1, $2) ON CONFLICT DO NOTHING")
                .bind(job_id)
                .bind(input),
        };
        hold.execute(&mut *connection).await.map_err(on_foreign_key(StoreError::InputRemoved))?;
    }
    Ok(())
}
