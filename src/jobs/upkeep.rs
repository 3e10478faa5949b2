//! Tidying up: lost jobs, expired files and orphaned blobs. Every node does it; none needs to be the only one.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};

use super::Jobs;
use crate::store::{self, Abandoned, Claim, Timestamp};

/// Rows or blobs handled in one statement.
const BATCH: usize = 200;

impl Jobs {
    /// Runs until the node shuts down.
    pub(crate) async fn keep_tidy(self: Arc<Self>) {
        tokio::join!(
            self.repeat("requeue lost jobs", self.policy.lease / 3, || self
                .recover(Abandoned::LeaseEndedBefore(Timestamp::now()))),
            self.repeat("remove what has expired", self.policy.sweep_interval, || self.expire()),
            // This one lists every blob, so it runs no more often than it can find anything.
            self.repeat(
                "sweep orphaned blobs",
                self.policy.orphan_age.max(self.policy.sweep_interval),
                || self.sweep()
            ),
        );
    }

    async fn repeat<F: Future<Output = store::Result<()>>>(
        &self,
        chore: &str,
        interval: Duration,
        run: impl Fn() -> F,
    ) {
        loop {
            if let Some(Err(error)) = self.shutdown.run_until_cancelled(run()).await {
                tracing::warn!(%error, "cannot {chore}");
            }
            if !self.pause(interval).await {
                return;
            }
        }
    }

    pub(super) async fn recover(&self, which: Abandoned<'_>) -> store::Result<()> {
        for claim in self.database.abandoned(which).await? {
            self.lose(&claim, "its worker died or stopped answering").await?;
        }
        Ok(())
    }

    pub(super) async fn lose(&self, claim: &Claim, cause: &str) -> store::Result<()> {
        if let Some(status) = self.database.lose(claim, cause, self.policy.max_attempts).await? {
            tracing::warn!(
                job = claim.job_id,
                attempt = claim.attempt,
                cause,
                now = status.as_str(),
                "attempt lost"
            );
            self.metrics.count_lost(&claim.task);
            if status.has_ended() {
                self.metrics.count_ended(&claim.task, status);
            }
        }
        Ok(())
    }

    async fn expire(&self) -> store::Result<()> {
        let now = Timestamp::now();
        loop {
            let keys = self.database.expire_files(now, BATCH as u64).await?;
            self.blobs.discard(&keys).await;
            if keys.is_empty() && self.database.expire_jobs(now, BATCH as u64).await? == 0 {
                return Ok(());
            }
        }
    }

    async fn sweep(&self) -> store::Result<()> {
        let now = Timestamp::now();
        let old = |(key, written): (String, Timestamp)| {
            std::future::ready(Ok((now.since(written) >= self.policy.orphan_age).then_some(key)))
        };
        let mut batches = self.blobs.list().try_filter_map(old).chunks(BATCH);
        while let Some(batch) = batches.next().await {
            let orphans =
                self.database.orphans_among(batch.into_iter().collect::<store::Result<_>>()?).await?;
            self.blobs.discard(&orphans).await;
        }
        Ok(())
    }
}
