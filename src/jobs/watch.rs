//! Following jobs as they change, from any node. One small query serves all of a node's watchers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::Stream;
use serde_json::Value;
use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio::sync::{Notify, watch};

use super::{Job, Jobs};
use crate::store::{Pulse, Signal};

/// The wait before looking again when no signal comes.
const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// Heartbeats send no signal, so progress is looked up this often.
const PULSE_INTERVAL: Duration = Duration::from_millis(300);
/// A config of more bytes than this is not repeated with every step of progress.
const LARGEST_REPEATED_CONFIG: usize = 8 << 10;

/// The latest pulse of each watched job: `None` until it is known. The channel closes when the job is gone.
#[derive(Default)]
pub(super) struct Watched {
    jobs: Mutex<HashMap<String, watch::Sender<Option<Pulse>>>>,
    joined: Notify,
}

impl Watched {
    fn jobs(&self) -> MutexGuard<'_, HashMap<String, watch::Sender<Option<Pulse>>>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn join(&self, id: &str) -> watch::Receiver<Option<Pulse>> {
        let mut pulses = self.jobs().entry(id.to_owned()).or_default().subscribe();
        pulses.mark_changed();
        self.joined.notify_one();
        pulses
    }
}

impl Jobs {
    /// `job` as it is, then each later state. Ends after the last, or if the job is removed or the node stops.
    ///
    /// A state that differs from the one before only in its progress has a null `config`, if that is large.
    pub(crate) fn watch(self: Arc<Self>, owner: String, mut job: Job) -> impl Stream<Item = Job> {
        async_stream::stream! {
            let mut pulses = self.watched.join(&job.id);
            loop {
                yield job.clone();
                if job.status.has_ended() {
                    break;
                }
                if job.config.to_string().len() > LARGEST_REPEATED_CONFIG {
                    job.config = Value::Null;
                }
                let Some(next) = self.next_state(&owner, job, &mut pulses).await else { break };
                job = next;
            }
        }
    }

    /// Waits for `job` to change. `None` if it is removed or the node stops.
    async fn next_state(
        &self,
        owner: &str,
        job: Job,
        pulses: &mut watch::Receiver<Option<Pulse>>,
    ) -> Option<Job> {
        while let Some(Ok(())) = self.shutdown.run_until_cancelled(pulses.changed()).await {
            let Some(pulse) = pulses.borrow_and_update().clone() else { continue };
            if (pulse.status, pulse.attempt) == (job.status, job.attempts) {
                if pulse.progress != job.progress && pulse.progress.fraction >= job.progress.fraction {
                    return Some(Job { progress: pulse.progress, ..job });
                }
                continue;
            }
            match self.database.job(owner, &job.id).await {
                // The pulse may be older than what this watcher has seen.
                Ok(Some(present)) if (present.status, present.attempt) == (job.status, job.attempts) => {}
                Ok(present) => return present.map(Job::from),
                // An outage is waited out: the job is safe, and so is the watcher's place.
                Err(_) => {
                    self.pause(POLL_INTERVAL).await;
                    pulses.mark_changed();
                }
            }
        }
        None
    }

    /// Feeds this node's watchers until it shuts down.
    pub(crate) async fn take_pulses(self: Arc<Self>) {
        let mut signals = self.database.subscribe();
        while !self.shutdown.is_cancelled() {
            let ids: Vec<_> = {
                let mut watched = self.watched.jobs();
                watched.retain(|_, pulses| pulses.receiver_count() > 0);
                watched.keys().cloned().collect()
            };
            if let Ok(mut present) = self.database.pulses(&ids).await {
                let mut watched = self.watched.jobs();
                for id in &ids {
                    match (present.remove(id), watched.get(id)) {
                        (Some(pulse), Some(pulses)) => {
                            pulses.send_if_modified(|known| known.replace(pulse) != *known);
                        }
                        _ => drop(watched.remove(id)),
                    }
                }
            }
            let is_watched =
                |signal: &Signal| matches!(signal, Signal::Ended(id) if self.watched.jobs().contains_key(id));
            tokio::select! {
                () = self.wait_for(&mut signals, is_watched) => {}
                () = self.watched.joined.notified() => {}
                () = tokio::time::sleep(PULSE_INTERVAL), if !ids.is_empty() => {}
            }
        }
    }

    /// Waits until something `wanted` may have happened, or the node shuts down.
    pub(super) async fn wait_for(&self, signals: &mut Receiver<Signal>, wanted: impl Fn(&Signal) -> bool) {
        let signaled = async {
            loop {
                match signals.recv().await {
                    Ok(signal) if !wanted(&signal) => {}
                    Ok(_) | Err(RecvError::Lagged(_) | RecvError::Closed) => return,
                }
            }
        };
        self.shutdown.run_until_cancelled(tokio::time::timeout(POLL_INTERVAL, signaled)).await;
    }
}
