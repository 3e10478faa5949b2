//! Tidying up: lost jobs, expired files, orphaned blobs and scratch space. No node needs to be the only one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt};

use super::Jobs;
use super::error::off_runtime;
use crate::store::{self, Abandoned, Timestamp};

/// Rows or blobs handled in one statement.
const BATCH: usize = 200;

impl Jobs {
    /// What every node does, until it shuts down.
    pub(crate) async fn keep_tidy(self: Arc<Self>, runs_jobs: bool) {
        tokio::join!(
            self.requeue_lost_jobs(),
            self.repeat(
                "tidy the data folder",
                self.policy.lease.min(self.policy.sweep_interval),
                || async {
                    self.node.trim_ballast()?;
                    if runs_jobs && self.under_way.is_empty() {
                        self.database.note_lack_of_space(self.node.room_for_jobs()?).await?;
                    }
                    self.remove_folders_of_ended(self.node.jobs_with_folders()?).await
                }
            ),
        );
    }

    /// What API nodes do for the whole installation. There may be too many workers for each to do it.
    pub(crate) async fn keep_store_tidy(self: Arc<Self>) {
        tokio::join!(
            self.repeat("remove what has expired", self.policy.sweep_interval, || self.expire()),
            self.repeat("renew the storage's mark", self.policy.sweep_interval, || {
                self.database.renew_mark(&self.blobs)
            }),
            // This one lists every blob, so it runs no more often than it can find anything.
            self.repeat(
                "sweep orphaned blobs",
                self.policy.orphan_age.max(self.policy.sweep_interval),
                || self.sweep()
            ),
        );
    }

    pub(super) async fn repeat<F: Future<Output = store::Result<()>>>(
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

    /// No lease can be renewed while the database is away. So a worker is given up only when this node has seen
    /// the database take writes for a whole lease.
    async fn requeue_lost_jobs(&self) {
        let lease = self.policy.lease;
        let mut steady_since = Instant::now();
        let mut last_seen = Instant::now();
        while self.pause(lease / 3).await {
            let Some(pinged) = self.shutdown.run_until_cancelled(self.database.ping()).await else { return };
            // A database that is frozen, or a node that was, shows as a late answer.
            if pinged.is_err() || last_seen.elapsed() > lease * 2 / 3 {
                steady_since = Instant::now();
            }
            last_seen = Instant::now();
            if steady_since.elapsed() >= lease
                && let Err(error) = self.recover(Abandoned::LeaseEndedBefore(Timestamp::now())).await
            {
                tracing::warn!(%error, "cannot requeue lost jobs");
            }
        }
    }

    pub(super) async fn recover(&self, which: Abandoned<'_>) -> store::Result<()> {
        for claim in self.database.abandoned(which).await? {
            if self.under_way.contains(&claim.job_id) {
                continue;
            }
            if self.node.has_handed_back(&claim) {
                self.database.hand_back(&claim).await?;
            } else if let Some(status) = self.database.lose(&claim, self.policy.max_attempts).await? {
                tracing::warn!(
                    job = claim.job_id,
                    attempt = claim.attempt,
                    now = status.as_str(),
                    "attempt lost"
                );
                self.metrics.count_lost(&claim.task);
                if status.has_ended() {
                    self.metrics.count_ended(&claim.task, status);
                }
            }
        }
        Ok(())
    }

    /// Removes the folders of those of the jobs `ids` that have ended or are gone.
    pub(super) async fn remove_folders_of_ended(&self, ids: Vec<String>) -> store::Result<()> {
        let pulses = self.database.pulses(&ids).await?;
        for id in ids {
            if pulses.get(&id).is_none_or(|job| job.status.has_ended()) && !self.under_way.contains(&id) {
                let folder = self.node.job_folder(&id);
                let _left_for_the_next_round = off_runtime(move || std::fs::remove_dir_all(folder)).await;
            }
        }
        Ok(())
    }

    async fn expire(&self) -> store::Result<()> {
        self.database.check_storage(&self.blobs).await?;
        let now = Timestamp::now();
        loop {
            let keys = self.making_room(|| self.database.expire_files(now, BATCH as u64)).await?;
            self.blobs.discard(&keys).await;
            if keys.is_empty() && self.database.expire_jobs(now, BATCH as u64).await? == 0 {
                return Ok(());
            }
        }
    }

    async fn sweep(&self) -> store::Result<()> {
        self.database.check_storage(&self.blobs).await?;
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
