//! The life of a job: submitting, running, watching and tidying up. Knows no algorithm and no route.

mod attempt;
mod error;
mod files;
mod lanes;
mod metrics;
mod outbound;
mod planning;
mod submit;
mod tenants;
mod tracker;
mod under_way;
mod upkeep;
mod view;
mod watch;
mod webhook;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::media::DecodeLimits;
use crate::store::{self, Blobs, Database, Node, StoreError};
use crate::work::Environment;

pub(crate) use error::JobError;
pub(crate) use files::{Received, Upload};
pub(crate) use outbound::Outbound;
pub(crate) use submit::{Source, Submission};
pub(crate) use tenants::Tenant;
pub(crate) use view::{File, Job};
pub(crate) use webhook::Webhooks;
pub(crate) use worker::WorkerSettings;

/// How long a health check waits for the database or the storage.
const PING_TIMEOUT: Duration = Duration::from_secs(3);

/// What one node may do, and how it treats jobs whose worker is gone.
pub(crate) struct Policy {
    pub(crate) decode: DecodeLimits,
    pub(crate) environment: Environment,
    /// The most scratch space that a job may need, if this node knows.
    pub(crate) max_job_scratch: Option<u64>,
    /// Whether no other node can take a job that does not fit here.
    pub(crate) runs_all_jobs: bool,
    /// The most that this node accepts at once.
    pub(crate) connections: usize,
    /// The longest that one attempt may run.
    pub(crate) deadline: Duration,
    pub(crate) lease: Duration,
    pub(crate) max_attempts: u64,
    /// How old a blob without a row must be before it is swept.
    pub(crate) orphan_age: Duration,
    pub(crate) sweep_interval: Duration,
}

/// One node's handle on all files and jobs.
pub(crate) struct Jobs {
    pub(crate) database: Database,
    pub(crate) blobs: Blobs,
    pub(crate) node: Node,
    policy: Policy,
    /// `None` until the operator sets a signing secret.
    webhooks: Option<Webhooks>,
    metrics: metrics::Metrics,
    tenants: tenants::Tenants,
    watched: watch::Watched,
    under_way: under_way::UnderWay,
    pub(crate) shutdown: CancellationToken,
}

impl Jobs {
    pub(crate) fn new(
        database: Database,
        blobs: Blobs,
        node: Node,
        policy: Policy,
        webhooks: Option<Webhooks>,
    ) -> Arc<Self> {
        Arc::new(Self {
            tenants: tenants::Tenants::new(policy.connections),
            database,
            blobs,
            node,
            policy,
            webhooks,
            metrics: metrics::Metrics::new(),
            watched: watch::Watched::default(),
            under_way: under_way::UnderWay::default(),
            shutdown: CancellationToken::new(),
        })
    }

    /// Fails unless a job could be accepted and stored now.
    pub(crate) async fn check_ready(&self) -> store::Result<()> {
        self.node.check_space(0)?;
        let ping = async { tokio::try_join!(self.database.ping(), self.blobs.ping(self.node.id())) };
        let silent = |_| StoreError::DatabaseAway("no answer from it, or from the storage".into());
        tokio::time::timeout(PING_TIMEOUT, ping).await.map_err(silent)?.map(drop)
    }

    /// Removes a job, its outputs and, if asked, the files that came in its form. Returns false if there is no such job.
    pub(crate) async fn remove_job(&self, owner: &str, id: &str, with_uploads: bool) -> store::Result<bool> {
        let Some(keys) = self.making_room(|| self.database.remove_job(owner, id, with_uploads)).await? else {
            return Ok(false);
        };
        self.blobs.discard(&keys).await;
        Ok(true)
    }

    /// Returns false if there is no such file.
    pub(crate) async fn remove_file(&self, owner: &str, id: &str) -> store::Result<bool> {
        let Some(key) = self.making_room(|| self.database.remove_file(owner, id)).await? else {
            return Ok(false);
        };
        self.blobs.discard(&[key]).await;
        Ok(true)
    }

    /// Cancels a job unless it has ended, and returns it as it then is.
    pub(crate) async fn cancel(&self, owner: &str, id: &str) -> store::Result<Option<Job>> {
        let canceled = self.making_room(|| self.database.cancel(owner, id)).await?;
        let job = self.database.job(owner, id).await?;
        if let Some(job) = job.as_ref().filter(|_| canceled) {
            tracing::info!(job = job.id, "canceled");
            self.metrics.count_ended(&job.task, job.status);
        }
        Ok(job.map(Job::from))
    }

    /// Does a `write` that frees space, even if the disk is full.
    async fn making_room<T, F: Future<Output = store::Result<T>>>(
        &self,
        write: impl Fn() -> F,
    ) -> store::Result<T> {
        match write().await {
            Err(StoreError::DiskFull) => self.node.trim_ballast()?,
            outcome => return outcome,
        }
        write().await
    }

    /// Sleeps, and returns false at once if the node is shutting down.
    async fn pause(&self, duration: Duration) -> bool {
        self.shutdown.run_until_cancelled(tokio::time::sleep(duration)).await.is_some()
    }
}
