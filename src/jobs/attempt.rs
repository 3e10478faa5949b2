//! One attempt at a job: fetching, computing and storing, while a heartbeat keeps the lease.
//!
//! A fault of the database, the storage or the disk is never the job's. It is waited out.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;

use super::error::{failure_of, off_runtime};
use super::tracker::Tracker;
use super::worker::RETRY_INTERVAL;
use super::{JobError, Jobs};
use crate::store::{self, Claim, Ending, Failure, FileRecord, StoreError};
use crate::tasks::{self, Outcome};
use crate::work::{Input, Inputs, Monitor};

/// Each is a commit. On a shared database they add up, but a cancel must still be noticed within 2 s.
const HEARTBEAT_ALONE: Duration = Duration::from_millis(400);
const HEARTBEAT_SHARED: Duration = Duration::from_secs(1);
/// How long inputs are waited for before other workers get their turn. Results are waited with for ever.
const PATIENCE_FOR_INPUTS: Duration = Duration::from_secs(60);
/// A shorter job keeps no checkpoints.
const WORTH_RESUMING_CORE_SECONDS: f64 = 5.0;
const LONGEST_RETRY: Duration = Duration::from_secs(10);
const LONGEST_POSTPONEMENT: Duration = Duration::from_mins(5);

pub(super) enum AttemptEnd {
    Settled,
    /// The disk, the storage or the database let the attempt down.
    StoreFailed,
}

/// Why an attempt brings no result.
enum Setback {
    /// The job was canceled, removed or given to another worker.
    ClaimLost,
    Shutdown,
    Deadline,
    Error(JobError),
}

impl<E: Into<JobError>> From<E> for Setback {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

struct Attempt {
    jobs: Arc<Jobs>,
    claim: Claim,
    tracker: Arc<Tracker>,
    /// The outputs whose blobs are stored.
    stored: Vec<FileRecord>,
    /// The threads of a computation that was told to stop.
    stopping: Option<tokio::task::JoinHandle<Result<Outcome, JobError>>>,
}

impl Jobs {
    pub(super) async fn attempt(self: Arc<Self>, claim: Claim, threads: usize) -> AttemptEnd {
        tracing::info!("started");
        let under_way = self.under_way.enter(&claim.job_id);
        let tracker = Arc::new(Tracker::new(claim.core_seconds / threads as f64));
        let mut attempt =
            Attempt { jobs: Arc::clone(&self), claim, tracker, stored: Vec::new(), stopping: None };
        let end = match attempt.run(threads).await {
            Ok(()) => AttemptEnd::Settled,
            Err(setback) => attempt.settle(setback).await,
        };
        self.shutdown
            .run_until_cancelled(async {
                // The job's lane and memory are free only when its threads have stopped.
                if let Some(computation) = attempt.stopping {
                    let _unwanted = computation.await;
                }
                self.discard_unrecorded(&attempt.stored).await;
                drop(under_way);
                if let Err(error) = self.remove_folders_of_ended(vec![attempt.claim.job_id]).await {
                    tracing::warn!(%error, "cannot remove the job's folder yet");
                }
            })
            .await;
        end
    }
}

impl Attempt {
    async fn run(&mut self, threads: usize) -> Result<(), Setback> {
        let (files, inputs): (Vec<_>, Vec<_>) = self.leased(self.fetch()).await??.into_iter().unzip();
        let Outcome { outputs, report, warnings } = self.compute(inputs, threads).await?;
        let work = self.tracker.elapsed();

        let file_names: Vec<_> = self
            .claim
            .inputs
            .keys()
            .zip(&files)
            .map(|(input, file)| (input.as_str(), file.name.as_str()))
            .collect();
        for output in &outputs {
            let name = super::files::output_name(&output.name, output.extension, &file_names);
            let file = self.leased(Jobs::describe_output(&self.claim, name, output)).await??;
            let store = || self.jobs.blobs.put(&file.blob_key, &output.path);
            self.leased(self.patiently("writing", Duration::MAX, store)).await??;
            self.stored.push(file);
        }
        if self
            .record(&Ending::Succeeded { outputs: self.stored.clone(), report, warnings: json!(warnings) })
            .await
        {
            self.stored.clear();
            // `audio` sorts before the other inputs' names, so it is the first where there is one.
            let audio = files.first().and_then(|file| file.audio.as_ref().ok());
            self.jobs.metrics.count_work(&self.claim.task, work, audio.map_or(0.0, |audio| audio.seconds()));
        }
        Ok(())
    }

    /// Brings every input here first, so that no outage can cut the computation short.
    async fn fetch(&self) -> store::Result<Vec<(FileRecord, Input)>> {
        let Self { jobs, claim, .. } = self;
        let mut fetched = Vec::new();
        std::fs::create_dir_all(jobs.node.job_folder(&claim.job_id))?;
        for (name, id) in &claim.inputs {
            let fetch = || async {
                let file = jobs.database.file(&claim.owner, id).await?.ok_or(StoreError::InputRemoved)?;
                let blob = jobs.blobs.localize(&file, jobs.node.scratch()).await?;
                let input = jobs.fetched_input(name, &file, blob);
                Ok((file, input))
            };
            fetched.push(self.patiently("starting", PATIENCE_FOR_INPUTS, fetch).await?);
        }
        Ok(fetched)
    }

    async fn compute(&mut self, inputs: Vec<Input>, threads: usize) -> Result<Outcome, Setback> {
        let task = tasks::find(&self.claim.task)?;
        let mut inputs = Inputs::new(inputs, self.jobs.node.scratch());
        let core_seconds = self.claim.core_seconds;
        if core_seconds > WORTH_RESUMING_CORE_SECONDS {
            inputs = inputs.resumable_in(self.jobs.node.job_folder(&self.claim.job_id));
        }
        // Made anew, so that the time spent on fetching does not count as the computation's pace.
        self.tracker = Arc::new(Tracker::new(core_seconds / threads as f64));
        let config = self.claim.config.clone();
        let monitor = Arc::clone(&self.tracker);
        let mut computation = tokio::spawn(off_runtime(move || {
            // In a shared pool, work stealing would bury a short job under a long one's stack frames.
            // With a pool each, the system's scheduler shares the cores out evenly.
            tasks::compute_pool(threads)?.install(|| task.run(&config, core_seconds, &mut inputs, &*monitor))
        }));
        let setback = match self.leased(tokio::time::timeout(self.claim.deadline, &mut computation)).await {
            Ok(Ok(computed)) => return Ok(computed.map_err(|_| JobError::Panicked)??),
            Ok(Err(_)) => Setback::Deadline,
            Err(setback) => setback,
        };
        self.tracker.stop();
        self.stopping = Some(computation);
        Err(setback)
    }

    /// Does `work` for as long as the claim holds and the node runs.
    async fn leased<T>(&self, work: impl Future<Output = T>) -> Result<T, Setback> {
        tokio::select! {
            done = pin!(work) => Ok(done),
            () = self.keep_lease() => Err(Setback::ClaimLost),
            () = self.jobs.shutdown.cancelled() => Err(Setback::Shutdown),
        }
    }

    /// Returns when the claim no longer holds. An outage does not end it: fencing makes going on safe.
    async fn keep_lease(&self) {
        let database = &self.jobs.database;
        let lease = self.jobs.policy.lease;
        let interval = if database.is_shared() { HEARTBEAT_SHARED } else { HEARTBEAT_ALONE }.min(lease / 3);
        loop {
            // Counted from the last one, as an attempt may have many short steps.
            tokio::time::sleep(self.tracker.next_beat(interval)).await;
            self.tracker.beat();
            match database.heartbeat(&self.claim, &self.tracker.progress(), lease).await {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => tracing::warn!(%error, "cannot renew the lease"),
            }
        }
    }

    /// Repeats `step` through an outage, ever less often and for at most `patience`. Meanwhile the job says what
    /// it waits for, and afterwards `stage`.
    async fn patiently<T, F: Future<Output = store::Result<T>>>(
        &self,
        stage: &'static str,
        patience: Duration,
        step: impl Fn() -> F,
    ) -> store::Result<T> {
        let began = Instant::now();
        let mut delay = RETRY_INTERVAL;
        loop {
            let outcome = step().await;
            let waiting = outcome.as_ref().err().and_then(|error| Some((error, error.waiting_stage()?)));
            let Some((error, waiting)) = waiting.filter(|_| began.elapsed() < patience) else {
                self.tracker.enter(stage);
                return outcome;
            };
            tracing::warn!(%error, "{waiting}");
            self.tracker.enter(waiting);
            drop(outcome);
            tokio::time::sleep(delay).await;
            delay = LONGEST_RETRY.min(2 * delay);
        }
    }

    async fn settle(&self, setback: Setback) -> AttemptEnd {
        let database = &self.jobs.database;
        let claim = &self.claim;
        let failure = match setback {
            Setback::ClaimLost => {
                self.give_way("stopped").await;
                return AttemptEnd::Settled;
            }
            Setback::Shutdown => {
                self.persist("hand the job back", || database.hand_back(claim)).await;
                tracing::info!("handed back");
                return AttemptEnd::Settled;
            }
            Setback::Deadline => {
                let detail = format!("the job ran past its deadline of {} s", claim.deadline.as_secs());
                Failure::new("deadline-exceeded", detail)
            }
            // What is ended from outside time after time is what the machine has no room for.
            Setback::Error(error @ JobError::Store(StoreError::Interrupted(_)))
                if claim.postponements + 1 >= self.jobs.policy.max_attempts =>
            {
                failure_of(&error)
            }
            Setback::Error(JobError::Store(error)) if error.waiting_stage().is_some() => {
                let stage = error.waiting_stage().expect("the guard has seen it");
                let delay = LONGEST_POSTPONEMENT.min(RETRY_INTERVAL * (1 << claim.postponements.min(16)));
                tracing::warn!(%error, seconds = delay.as_secs(), "postponed");
                self.jobs.metrics.count_postponed(&claim.task);
                self.persist("postpone the job", || database.postpone(claim, stage, delay)).await;
                return AttemptEnd::StoreFailed;
            }
            Setback::Error(error) => failure_of(&error),
        };
        self.record(&Ending::Failed(failure)).await;
        AttemptEnd::Settled
    }

    /// Ends the job. Returns false if it was fenced off, or the node stopped first.
    async fn record(&self, ending: &Ending) -> bool {
        match self.persist("record the result", || self.jobs.database.end(&self.claim, ending)).await {
            Some(true) => {}
            Some(false) => {
                self.give_way("result rejected").await;
                return false;
            }
            None => return false,
        }
        let seconds = self.tracker.elapsed().as_secs_f64();
        match ending {
            Ending::Failed(failure) => {
                tracing::warn!(seconds, kind = failure.kind, detail = failure.detail, "failed")
            }
            _ => tracing::info!(seconds, "succeeded"),
        }
        self.jobs.metrics.count_ended(&self.claim.task, ending.status());
        true
    }

    /// This worker lives, so if the job was taken from it, that was not the job's fault.
    async fn give_way(&self, outcome: &str) {
        tracing::info!("{outcome}: the job was canceled or given to another worker");
        if let Err(error) = self.jobs.database.pardon(&self.claim).await {
            tracing::warn!(%error, "cannot take back the lost attempt");
        }
    }

    /// Repeats a `write` until the database takes it. `None` if the node stops first.
    async fn persist<F: Future<Output = store::Result<bool>>>(
        &self,
        what: &str,
        write: impl Fn() -> F,
    ) -> Option<bool> {
        loop {
            match write().await {
                Ok(held) => return Some(held),
                Err(error) => tracing::warn!(%error, "cannot {what} yet"),
            }
            if !self.jobs.pause(RETRY_INTERVAL.min(self.jobs.policy.lease / 3)).await {
                self.jobs.node.note_handed_back(&self.claim);
                return None;
            }
        }
    }
}
