//! One attempt at a job: computing it while a heartbeat keeps the lease.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::error::off_runtime;
use super::tracker::Tracker;
use super::worker::RETRY_INTERVAL;
use super::{JobError, Jobs};
use crate::store::{Claim, Ending, Failure, FileRecord, StoreError};
use crate::tasks::{self, Outcome};
use crate::work::{Inputs, TaskError};

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(400);

pub(super) enum AttemptEnd {
    Settled,
    /// The disk, the storage or the database let the attempt down.
    StoreFailed,
}

/// Why a computation is given up before it ends.
enum Interruption {
    /// The job was canceled, removed or given to another worker.
    ClaimLost,
    Deadline,
    Shutdown,
}

impl Jobs {
    pub(super) async fn attempt(self: Arc<Self>, claim: Claim, threads: usize) -> AttemptEnd {
        tracing::info!("started");
        let tracker = Arc::new(Tracker::new(claim.core_seconds / threads as f64));
        let mut computing = pin!(self.compute(&claim, &tracker, threads));
        let interruption = tokio::select! {
            computed = &mut computing => return self.conclude(&claim, &tracker, computed).await,
            () = self.keep_lease(&claim, &tracker) => Interruption::ClaimLost,
            () = tokio::time::sleep(claim.deadline) => Interruption::Deadline,
            () = self.shutdown.cancelled() => Interruption::Shutdown,
        };
        tracker.stop();
        match interruption {
            Interruption::ClaimLost => {
                tracing::info!("stopped: the job was canceled or given to another worker")
            }
            Interruption::Deadline => {
                let detail = format!("the job ran past its deadline of {} s", claim.deadline.as_secs());
                self.record(&claim, &tracker, &Ending::Failed(Failure::new("deadline-exceeded", detail)))
                    .await;
            }
            Interruption::Shutdown => match self.database.hand_back(&claim).await {
                Ok(_) => tracing::info!("handed back"),
                Err(error) => tracing::warn!(%error, "cannot hand the job back; its lease will run out"),
            },
        }
        // The job's lane and memory are free only when its threads have stopped.
        if let Some(Ok((Ending::Succeeded { outputs, .. }, _))) =
            self.shutdown.run_until_cancelled(computing).await
        {
            self.discard_unrecorded(&outputs).await;
        }
        AttemptEnd::Settled
    }

    /// Returns when the claim no longer holds. An outage does not end it: fencing makes going on safe.
    async fn keep_lease(&self, claim: &Claim, tracker: &Tracker) {
        loop {
            tokio::time::sleep(HEARTBEAT_INTERVAL.min(self.policy.lease / 3)).await;
            match self.database.heartbeat(claim, &tracker.progress(), self.policy.lease).await {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => tracing::warn!(%error, "cannot renew the lease"),
            }
        }
    }

    /// Runs the task and stores its outputs' blobs. Also returns the seconds of audio that it was given.
    async fn compute(
        self: &Arc<Self>,
        claim: &Claim,
        tracker: &Arc<Tracker>,
        threads: usize,
    ) -> Result<(Ending, f64), JobError> {
        let task = tasks::find(&claim.task)?;
        let mut files = Vec::new();
        for (name, id) in &claim.inputs {
            files.push((name, self.database.file(&claim.owner, id).await?.ok_or(StoreError::InputRemoved)?));
        }
        let mut inputs =
            Inputs::new(files.iter().map(|(name, file)| self.stored_input(name, file)), self.node.scratch());
        let (config, monitor) = (claim.config.clone(), Arc::clone(tracker));
        let Outcome { outputs, report, warnings } = off_runtime(move || {
            // In a shared pool, work stealing would bury a short job under a long one's stack frames.
            // With a pool each, the system's scheduler shares the cores out evenly.
            tasks::compute_pool(threads)?.install(|| task.run(&config, &mut inputs, &*monitor))
        })
        .await?;

        // `audio` sorts before the other inputs' names, so it is the first where there is one.
        let main = files.first().map(|(_, file)| file);
        let stem =
            main.map_or("audio", |file| file.name.rsplit_once('.').map_or(&file.name, |(stem, _)| stem));
        let mut stored: Vec<FileRecord> = Vec::new();
        for output in outputs {
            match self.store_output(claim, stem, output).await {
                Ok(file) => stored.push(file),
                Err(error) => {
                    self.discard_unrecorded(&stored).await;
                    return Err(error);
                }
            }
        }
        let audio_seconds =
            main.and_then(|file| file.audio.as_ref().ok()).map_or(0.0, |audio| audio.seconds());
        Ok((Ending::Succeeded { outputs: stored, report, warnings: json!(warnings) }, audio_seconds))
    }

    async fn conclude(
        &self,
        claim: &Claim,
        tracker: &Tracker,
        computed: Result<(Ending, f64), JobError>,
    ) -> AttemptEnd {
        let failure = match computed {
            Ok((ending, audio_seconds)) => {
                if self.record(claim, tracker, &ending).await {
                    self.metrics.count_work(&claim.task, tracker.elapsed(), audio_seconds);
                } else if let Ending::Succeeded { outputs, .. } = &ending {
                    self.discard_unrecorded(outputs).await;
                }
                return AttemptEnd::Settled;
            }
            Err(JobError::Store(error)) => {
                tracing::warn!(%error, "the store failed");
                let cause = if matches!(error, StoreError::DiskFull) {
                    "the disk was full"
                } else {
                    "the storage failed"
                };
                if let Err(error) = self.lose(claim, cause).await {
                    tracing::warn!(%error, "cannot requeue the job; its lease will run out");
                }
                return AttemptEnd::StoreFailed;
            }
            Err(JobError::Task(error)) => failure_of(&error),
            Err(JobError::Panicked | JobError::KeyReused) => {
                Failure::new("internal", "the job met a fault in Wavemend; the server's log has the details")
            }
        };
        self.record(claim, tracker, &Ending::Failed(failure)).await;
        AttemptEnd::Settled
    }

    /// Ends the job, waiting out an outage so that finished work is not lost. Returns false if it was fenced off.
    async fn record(&self, claim: &Claim, tracker: &Tracker, ending: &Ending) -> bool {
        loop {
            match self.database.end(claim, ending).await {
                Ok(true) => break,
                Ok(false) => {
                    tracing::info!("result rejected: the job was canceled or given to another worker");
                    return false;
                }
                Err(error) => tracing::warn!(%error, "cannot record the result yet"),
            }
            if !self.pause(RETRY_INTERVAL).await {
                return false;
            }
        }
        let seconds = tracker.elapsed().as_secs_f64();
        match ending {
            Ending::Failed(failure) => {
                tracing::warn!(seconds, kind = failure.kind, detail = failure.detail, "failed")
            }
            _ => tracing::info!(seconds, "succeeded"),
        }
        self.metrics.count_ended(&claim.task, ending.status());
        true
    }
}

fn failure_of(error: &TaskError) -> Failure {
    Failure { pointer: error.pointer().map(str::to_owned), ..Failure::new(error.slug(), error.to_string()) }
}
