//! Taking jobs from the queue while there is room for them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;
use tracing::Instrument;

use super::Jobs;
use super::attempt::AttemptEnd;
use super::lanes::{Load, Occupancy};
use crate::store::{self, Abandoned, Claim, Signal};

/// The wait before asking a store that has failed again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Every idle worker hears of every new job. One that keeps finding nothing looks less often, within these bounds.
const SHORTEST_REST: Duration = Duration::from_millis(5);
const LONGEST_REST: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
pub(crate) struct WorkerSettings {
    /// Threads that each job computes on.
    pub(crate) threads: usize,
    /// Jobs of any length that one key may run at once.
    pub(crate) lanes: usize,
    /// Bytes that the running jobs' estimates may add up to.
    pub(crate) memory: u64,
}

impl Jobs {
    /// Runs jobs until the node shuts down, and returns when those still running have been handed back.
    pub(crate) async fn work(self: Arc<Self>, settings: WorkerSettings) {
        let mut signals = self.database.subscribe();
        let mut attempts = JoinSet::new();
        let mut loads = HashMap::new();
        // The folder's lock shows that whoever had this node's id before is dead.
        while self.recover(Abandoned::By(self.node.id())).await.is_err() && self.pause(RETRY_INTERVAL).await {
        }

        let mut rest = SHORTEST_REST;
        let mut last_woken = Instant::now();
        while !self.shutdown.is_cancelled() {
            // What was announced until now is about to be seen.
            signals = signals.resubscribe();
            let running: Vec<Load> = loads.values().cloned().collect();
            match self.claim_next(settings, &running).await {
                Ok(Some((claim, load))) => {
                    let span = tracing::info_span!(
                        "job",
                        job = claim.job_id,
                        task = claim.task,
                        attempt = claim.attempt
                    );
                    let attempt = Arc::clone(&self).attempt(claim, settings.threads);
                    loads.insert(attempts.spawn(attempt.instrument(span)).id(), load);
                    rest = SHORTEST_REST;
                    continue;
                }
                Ok(None) => {}
                Err(error) => tracing::warn!(%error, "cannot claim a job"),
            }
            let woken = async {
                self.wait_for(&mut signals, |signal| *signal == Signal::Queued).await;
                let is_hurried = last_woken.elapsed() < LONGEST_REST;
                tokio::time::sleep_until(last_woken + rest).await;
                is_hurried
            };
            tokio::select! {
                is_hurried = woken => {
                    rest = if is_hurried { LONGEST_REST.min(2 * rest) } else { SHORTEST_REST };
                    last_woken = Instant::now();
                }
                Some(ended) = attempts.join_next_with_id() => {
                    loads.remove(&ended.as_ref().map_or_else(|error| error.id(), |(id, _)| *id));
                    if !matches!(ended, Ok((_, AttemptEnd::Settled))) {
                        self.wait_until_ready().await;
                    }
                }
            }
        }
        while attempts.join_next().await.is_some() {}
    }

    async fn claim_next(
        &self,
        settings: WorkerSettings,
        running: &[Load],
    ) -> store::Result<Option<(Claim, Load)>> {
        let scratch = self.node.room_for_jobs()?;
        let worker = Occupancy { settings, max_attempts: self.policy.max_attempts, scratch, running };
        for lane in worker.open_lanes() {
            let room = worker.room(lane);
            let began = Instant::now();
            let contenders = self.database.contenders(room).await?;
            for (owner, allowance) in worker.admit(lane, &contenders) {
                self.node.check_space(0)?;
                let claimed = self.database.claim(self.node.id(), owner, room, allowance, self.policy.lease);
                if let Some(claim) = claimed.await? {
                    self.metrics.count_claim(began.elapsed());
                    let load = Load {
                        owner: owner.to_owned(),
                        lane,
                        need: claim.need,
                        lost_attempts: claim.lost_attempts,
                    };
                    return Ok(Some((claim, load)));
                }
            }
        }
        Ok(None)
    }

    /// Leaves the queue to other workers while this one's store is away.
    async fn wait_until_ready(&self) {
        while self.pause(RETRY_INTERVAL).await && self.check_ready().await.is_err() {}
    }
}
