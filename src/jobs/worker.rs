//! Taking jobs from the queue while there is room for them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tracing::Instrument;

use super::Jobs;
use super::attempt::AttemptEnd;
use crate::store::{self, Abandoned, Claim, Room, Signal};

/// The wait before asking a store that has failed again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct WorkerSettings {
    /// Threads that each job computes on.
    pub(crate) threads: usize,
    /// Jobs of any length that run at once. There is always one more lane, for short jobs alone.
    pub(crate) lanes: usize,
    /// Bytes that the running jobs' estimates may add up to.
    pub(crate) memory: u64,
}

/// What one running job takes up.
#[derive(Clone, Copy)]
struct Load {
    in_quick_lane: bool,
    memory: u64,
    last_attempt: bool,
}

/// What a worker with `running` jobs may ask the queue for, in order.
///
/// A job's last attempt runs alone, so that one which kills its worker cannot make its neighbours fail too.
fn offers(settings: WorkerSettings, max_attempts: u64, running: &[Load]) -> Vec<Room> {
    if running.iter().any(|load| load.last_attempt) {
        return Vec::new();
    }
    let room = |quick_only| Room {
        quick_only,
        total_memory: settings.memory,
        free_memory: settings.memory.saturating_sub(running.iter().map(|load| load.memory).sum()),
        lost_attempts: if running.is_empty() { u64::MAX } else { max_attempts.saturating_sub(2) },
    };
    let quick = running.iter().filter(|load| load.in_quick_lane).count();
    let any_length = (running.len() - quick < settings.lanes).then(|| room(false));
    any_length.into_iter().chain((quick == 0 && !running.is_empty()).then(|| room(true))).collect()
}

impl Jobs {
    /// Runs jobs until the node shuts down, and returns when those still running have been handed back.
    pub(crate) async fn work(self: Arc<Self>, settings: WorkerSettings) {
        let mut signals = self.database.subscribe();
        let (mut attempts, mut loads) = (JoinSet::new(), HashMap::new());
        // The folder's lock shows that whoever had this node's id before is dead.
        while self.recover(Abandoned::By(self.node.id())).await.is_err() && self.pause(RETRY_INTERVAL).await {
        }

        while !self.shutdown.is_cancelled() {
            let running: Vec<Load> = loads.values().copied().collect();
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
                    continue;
                }
                Ok(None) => {}
                Err(error) => tracing::warn!(%error, "cannot claim a job"),
            }
            tokio::select! {
                _ = self.wait_for(&mut signals, &Signal::Queued) => {}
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
        self.node.check_space(0)?;
        for room in offers(settings, self.policy.max_attempts, running) {
            let began = Instant::now();
            if let Some(claim) = self.database.claim(self.node.id(), room, self.policy.lease).await? {
                self.metrics.count_claim(began.elapsed());
                let last_attempt =
                    claim.lost_attempts > 0 && claim.lost_attempts + 1 >= self.policy.max_attempts;
                let load = Load { in_quick_lane: room.quick_only, memory: claim.memory_bytes, last_attempt };
                return Ok(Some((claim, load)));
            }
        }
        Ok(None)
    }

    /// Keeps an outage from using up the attempts of every job in the queue.
    async fn wait_until_ready(&self) {
        while self.pause(RETRY_INTERVAL).await && self.check_ready().await.is_err() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETTINGS: WorkerSettings = WorkerSettings { threads: 1, lanes: 2, memory: 100 };
    const LONG: Load = Load { in_quick_lane: false, memory: 30, last_attempt: false };

    fn lanes(running: &[Load]) -> Vec<(bool, u64)> {
        offers(SETTINGS, 4, running).iter().map(|room| (room.quick_only, room.free_memory)).collect()
    }

    #[test]
    fn long_jobs_leave_a_lane_for_short_ones() {
        assert_eq!(lanes(&[]), [(false, 100)]);
        assert_eq!(lanes(&[LONG]), [(false, 70), (true, 70)]);
        assert_eq!(lanes(&[LONG, LONG]), [(true, 40)]);
        assert_eq!(lanes(&[LONG, LONG, Load { in_quick_lane: true, ..LONG }]), []);
    }

    #[test]
    fn a_last_attempt_runs_alone() {
        assert_eq!(lanes(&[Load { last_attempt: true, ..LONG }]), []);
        assert_eq!(offers(SETTINGS, 4, &[LONG])[0].lost_attempts, 2);
    }
}
