//! Following a job as it changes, from any node.

use std::sync::Arc;
use std::time::Duration;

use futures_util::Stream;
use tokio::sync::broadcast::{Receiver, error::RecvError};

use super::{Job, Jobs};
use crate::store::Signal;

/// The wait before looking again when no signal comes.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

impl Jobs {
    /// `job` as it is, then each later state. Ends after the last, or if the job is removed or the node stops.
    pub(crate) fn watch(self: Arc<Self>, owner: String, mut job: Job) -> impl Stream<Item = Job> {
        async_stream::stream! {
            let mut signals = self.database.subscribe();
            let changed = Signal::Changed(job.id.clone());
            yield job.clone();
            while !job.status.has_ended() {
                match self.database.job(&owner, &job.id).await.map(|found| found.map(Job::from)) {
                    Ok(None) => break,
                    Ok(Some(present)) if present != job => {
                        job = present;
                        yield job.clone();
                    }
                    // An outage is waited out: the job is safe, and so is the watcher's place.
                    Ok(Some(_)) | Err(_) => {
                        if !self.wait_for(&mut signals, &changed).await {
                            break;
                        }
                    }
                }
            }
        }
    }

    /// Waits until `wanted` may have happened. Returns false if the node is shutting down.
    pub(super) async fn wait_for(&self, signals: &mut Receiver<Signal>, wanted: &Signal) -> bool {
        let signaled = async {
            loop {
                match signals.recv().await {
                    Ok(signal) if signal != *wanted => {}
                    Ok(_) | Err(RecvError::Lagged(_) | RecvError::Closed) => return,
                }
            }
        };
        self.shutdown.run_until_cancelled(tokio::time::timeout(POLL_INTERVAL, signaled)).await.is_some()
    }
}
