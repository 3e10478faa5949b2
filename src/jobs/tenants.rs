//! What each key has in use on this node, so that none can use up what all need.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::error::off_runtime;
use super::{JobError, Jobs};
use crate::store::Owner;

const REVOCATION_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct Tenant {
    /// One for each request, until its answer has been sent.
    pub(crate) requests: Arc<Semaphore>,
    /// Also one for each that waits for a job. These are fewer, so that the key can still cancel and download.
    pub(crate) watchers: Arc<Semaphore>,
    /// Received, but not yet stored.
    pub(crate) arriving_bytes: AtomicU64,
    pub(crate) revoked: CancellationToken,
    inspections: Arc<Semaphore>,
}

pub(super) struct Tenants {
    present: Mutex<HashMap<String, Arc<Tenant>>>,
    connections: usize,
    /// Probing a file or planning a job may decode audio, or start FFmpeg.
    inspections: Arc<Semaphore>,
    inspections_each: usize,
}

impl Tenants {
    /// `connections` is the most that the node accepts.
    pub(super) fn new(connections: usize) -> Self {
        let inspections_each = crate::system::cores().max(2);
        let inspections = Arc::new(Semaphore::new(2 * inspections_each));
        Self { present: Mutex::default(), connections, inspections, inspections_each }
    }

    fn present(&self) -> MutexGuard<'_, HashMap<String, Arc<Tenant>>> {
        self.present.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Jobs {
    /// Hold on to it for as long as anything of it is in use.
    pub(crate) fn tenant(&self, owner: &Owner) -> Arc<Tenant> {
        let Tenants { connections, inspections_each, .. } = self.tenants;
        // Without keys there is nobody to be fair to, but health checks still need connections.
        let requests = connections * if owner.id == Owner::ANONYMOUS { 3 } else { 1 } / 4;
        let new = || Tenant {
            requests: Arc::new(Semaphore::new(requests)),
            watchers: Arc::new(Semaphore::new(requests * 3 / 4)),
            arriving_bytes: AtomicU64::new(0),
            revoked: CancellationToken::new(),
            inspections: Arc::new(Semaphore::new(inspections_each)),
        };
        Arc::clone(self.tenants.present().entry(owner.id.clone()).or_insert_with(|| Arc::new(new())))
    }

    /// Runs `work` where it may block, when it is the turn of `owner`.
    pub(super) async fn inspect<T: Send + 'static, E: Into<JobError> + Send + 'static>(
        &self,
        owner: &Owner,
        work: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> Result<T, JobError> {
        let tenant = self.tenant(owner);
        let own = Arc::clone(&tenant.inspections).acquire_owned().await;
        let shared = Arc::clone(&self.tenants.inspections).acquire_owned().await;
        // The turn lasts as long as the work, even if the client hangs up.
        off_runtime(move || {
            let _turn = (tenant, own, shared);
            work()
        })
        .await
    }

    /// Ends the requests of keys as they are revoked, until the node shuts down.
    pub(crate) async fn enforce_revocations(self: Arc<Self>) {
        let check = || async {
            let has_keys_in_use = {
                let mut present = self.tenants.present();
                present.retain(|_, tenant| Arc::strong_count(tenant) > 1);
                present.keys().any(|id| id != Owner::ANONYMOUS)
            };
            if has_keys_in_use {
                let revoked = self.database.revoked_keys().await?;
                let present = self.tenants.present();
                revoked.iter().filter_map(|id| present.get(id)).for_each(|tenant| tenant.revoked.cancel());
            }
            Ok(())
        };
        self.repeat("look for revoked keys", REVOCATION_INTERVAL, check).await;
    }
}
