//! Telling a client that its job has ended, as <https://www.standardwebhooks.com> specifies.

mod signature;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::{Job, Jobs, Outbound};
use crate::store::{self, JobRecord, Owner, Signal, Timestamp};
use crate::work::TaskError;
use signature::Signer;

const TIMEOUT: Duration = Duration::from_secs(15);
/// Deliveries in flight at once. One key has only a part of them, as its receiver may hang.
const PARALLEL: usize = 128;
const PARALLEL_FOR_A_KEY: usize = 8;
const PARALLEL_WITHOUT_KEYS: usize = 32;
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const WEBHOOKS_OFF: &str = "webhooks are off until the operator sets --webhook-secret";
/// What the standard recommends.
const LARGEST_PAYLOAD: usize = 20_000;
/// Seconds after each failed attempt: about a day in all.
const BACK_OFF: [u64; 9] = [1, 5, 30, 120, 600, 1800, 7200, 21_600, 54_000];

pub(crate) struct Webhooks {
    signer: Signer,
    outbound: Outbound,
}

/// Why a call did not arrive, in words for the job's owner.
struct Miss {
    cause: String,
    is_final: bool,
}

impl From<String> for Miss {
    fn from(cause: String) -> Self {
        Self { cause, is_final: false }
    }
}

impl Webhooks {
    /// `secret` is `whsec_` and base64. `allowed` lists the private addresses and networks that may be called.
    pub(crate) fn new(secret: &str, allowed: &[String]) -> anyhow::Result<Self> {
        Ok(Self { signer: Signer::new(secret)?, outbound: Outbound::new(allowed, 0)? })
    }

    /// Signs with the server's secret, and with the key's `own` if it has one.
    async fn send(&self, url: &str, job: Job, own: Option<Signer>) -> Result<(), Miss> {
        let id = job.id.replacen("job_", "msg_", 1);
        let sent_at = Timestamp::now().unix_seconds();
        let body = payload(job);
        let signatures: Vec<_> =
            [&self.signer].into_iter().chain(&own).map(|signer| signer.sign(&id, sent_at, &body)).collect();
        let request = (self.outbound.request(Method::POST, url)?)
            .timeout(TIMEOUT)
            .header("content-type", "application/json")
            .header("webhook-signature", signatures.join(" "))
            .header("webhook-timestamp", sent_at)
            .header("webhook-id", id);
        match request.body(body).send().await.map_err(Outbound::explain)?.status() {
            status if status.is_success() => Ok(()),
            status => Err(Miss {
                cause: format!("the receiver answered {status}"),
                is_final: status == StatusCode::GONE,
            }),
        }
    }
}

/// The same for every attempt. A large job loses its largest fields, and `omitted` names them.
fn payload(job: Job) -> String {
    let kind = format!("job.{}", job.status.as_str());
    let mut payload = json!({"type": kind, "timestamp": job.ended_at, "data": Job { webhook: None, ..job }});
    let mut fields = ["config", "report", "warnings", "outputs", "inputs", "input_sha256"];
    fields.sort_by_cached_key(|&field| std::cmp::Reverse(payload["data"][field].to_string().len()));
    for (count, field) in (1..).zip(fields) {
        if payload.to_string().len() <= LARGEST_PAYLOAD {
            break;
        }
        payload["data"][field] = Value::Null;
        payload["omitted"] = json!(fields[..count]);
    }
    payload.to_string()
}

impl Jobs {
    pub(super) fn check_webhook_url(&self, url: &str) -> Result<(), TaskError> {
        let webhooks = self.webhooks.as_ref().ok_or_else(|| WEBHOOKS_OFF.into());
        webhooks
            .and_then(|webhooks| webhooks.outbound.request(Method::POST, url))
            .map(drop)
            .map_err(|cause| TaskError::invalid("/webhook_url", cause))
    }

    /// Gives a key a new secret of its own. The inner error says why it can have none.
    pub(crate) async fn renew_webhook_secret(
        &self,
        owner: &Owner,
    ) -> store::Result<Result<String, &'static str>> {
        if self.webhooks.is_none() {
            return Ok(Err(WEBHOOKS_OFF));
        }
        let secret = signature::new_secret();
        let has_key = self.database.set_webhook_secret(&owner.id, &secret).await?;
        Ok(has_key.then_some(secret).ok_or("a server without keys signs with its --webhook-secret alone"))
    }

    /// Empties the outbox until the node shuts down. A delivery that is cut short falls due again.
    pub(crate) async fn deliver_webhooks(self: Arc<Self>) {
        let mut deliveries = JoinSet::new();
        let mut owners = HashMap::<_, String>::new();
        let mut signals = self.database.subscribe();
        while !self.shutdown.is_cancelled() {
            signals = signals.resubscribe();
            while deliveries.len() < PARALLEL {
                let is_busy = |owner: &&str| {
                    let most =
                        if *owner == Owner::ANONYMOUS { PARALLEL_WITHOUT_KEYS } else { PARALLEL_FOR_A_KEY };
                    owners.values().filter(|other| other == owner).count() >= most
                };
                let mut busy: Vec<_> = owners.values().map(String::as_str).filter(is_busy).collect();
                busy.sort_unstable();
                busy.dedup();
                match self.database.due_webhook(&busy, 2 * TIMEOUT).await {
                    Ok(Some(job)) => {
                        let owner = job.owner.clone();
                        owners.insert(deliveries.spawn(Arc::clone(&self).deliver(job)).id(), owner);
                    }
                    Ok(None) => break,
                    Err(error) => {
                        tracing::warn!(%error, "cannot read the outbox");
                        break;
                    }
                }
            }
            tokio::select! {
                Some(ended) = deliveries.join_next_with_id() => drop(owners.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id))),
                () = self.wait_for(&mut signals, |signal| matches!(signal, Signal::Ended(_))) => {}
                () = tokio::time::sleep(POLL_INTERVAL) => {}
            }
        }
    }

    async fn deliver(self: Arc<Self>, job: JobRecord) {
        if let Err(error) = self.try_to_deliver(&job).await {
            tracing::warn!(job = job.id, %error, "cannot record a delivery; it will be repeated");
        }
    }

    async fn try_to_deliver(&self, job: &JobRecord) -> store::Result<()> {
        let (Some(webhooks), Some(url)) = (&self.webhooks, &job.webhook_url) else { return Ok(()) };
        let own =
            self.database.webhook_secret(&job.owner).await?.and_then(|secret| Signer::new(&secret).ok());
        let miss = webhooks.send(url, job.clone().into(), own).await.err();
        let delay =
            miss.as_ref().filter(|miss| !miss.is_final).and(BACK_OFF.get(job.webhook_attempts as usize - 1));
        let error = miss.map(|miss| miss.cause);
        let outcome = match (&error, delay) {
            (None, _) => "delivered",
            (Some(_), Some(_)) => "retrying",
            (Some(_), None) => "abandoned",
        };
        // The URL may hold a token, so it is not logged.
        tracing::info!(job = job.id, attempt = job.webhook_attempts, outcome, error, "webhook");
        self.metrics.count_webhook(outcome);
        let retry_at = delay.map(|&seconds| Timestamp::now().after(Duration::from_secs(seconds)));
        self.database.settle_webhook(job, error.as_deref(), retry_at).await
    }
}
