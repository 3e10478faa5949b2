//! Telling a client that its job has ended, as <https://www.standardwebhooks.com> specifies.

mod address;
mod signature;

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::task::JoinSet;
use url::Url;

use super::{Job, Jobs};
use crate::store::{JobRecord, Timestamp};
use crate::work::TaskError;
use address::Reach;
use signature::Signer;

const TIMEOUT: Duration = Duration::from_secs(15);
/// Deliveries in flight at once, so that one slow receiver does not hold up the others.
const PARALLEL: usize = 32;
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_URL_BYTES: usize = 2048;
/// Seconds after each failed attempt: about a day in all.
const BACK_OFF: [u64; 9] = [1, 5, 30, 120, 600, 1800, 7200, 21_600, 54_000];

pub(crate) struct Webhooks {
    signer: Signer,
    reach: Reach,
    client: reqwest::Client,
}

impl Webhooks {
    /// `secret` is `whsec_` and base64. `allowed` lists the private addresses and networks that may be called.
    pub(crate) fn new(secret: &str, allowed: &[String]) -> anyhow::Result<Self> {
        let reach = Reach::allowing(allowed)?;
        let client = reqwest::Client::builder()
            .user_agent(concat!("wavemend/", env!("CARGO_PKG_VERSION")))
            .timeout(TIMEOUT)
            // Either of these would connect to an address that was never checked.
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .dns_resolver(Arc::new(reach.clone()))
            .build()?;
        Ok(Self { signer: Signer::new(secret)?, reach, client })
    }

    fn target(&self, url: &str) -> Result<Url, String> {
        if url.len() > MAX_URL_BYTES || url.contains(char::is_control) {
            return Err(format!("the URL must have at most {MAX_URL_BYTES} bytes and no control characters"));
        }
        let url = Url::parse(url).map_err(|error| format!("not a URL: {error}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("the URL must start with http:// or https://".into());
        }
        self.reach.check_literal(&url)?;
        Ok(url)
    }

    /// The error is shown to the job's owner.
    async fn send(&self, url: &str, job: Job) -> Result<(), String> {
        let id = job.id.replacen("job_", "msg_", 1);
        let kind = format!("job.{}", job.status.as_str());
        // Without the state of the delivery itself, every attempt sends the same job.
        let body = json!({"type": kind, "timestamp": job.ended_at, "data": Job { webhook: None, ..job }})
            .to_string();
        let sent_at = Timestamp::now().unix_seconds();
        let request = self
            .client
            .post(self.target(url)?)
            .header("content-type", "application/json")
            .header("webhook-signature", self.signer.sign(&id, sent_at, &body))
            .header("webhook-timestamp", sent_at)
            .header("webhook-id", id);
        match request.body(body).send().await {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(format!("the receiver answered {}", response.status())),
            Err(error) => Err(anyhow::Error::from(error.without_url()).root_cause().to_string()),
        }
    }
}

impl Jobs {
    pub(super) fn check_webhook_url(&self, url: &str) -> Result<(), TaskError> {
        let webhooks = self
            .webhooks
            .as_ref()
            .ok_or_else(|| "webhooks are off until the operator sets --webhook-secret".into());
        webhooks
            .and_then(|webhooks| webhooks.target(url))
            .map(drop)
            .map_err(|cause| TaskError::invalid("/webhook_url", cause))
    }

    /// Empties the outbox until the node shuts down. A delivery that is cut short falls due again.
    pub(crate) async fn deliver_webhooks(self: Arc<Self>) {
        let mut deliveries = JoinSet::new();
        loop {
            while deliveries.try_join_next().is_some() {}
            match self.database.due_webhooks(PARALLEL - deliveries.len(), 2 * TIMEOUT).await {
                Ok(due) => {
                    due.into_iter().for_each(|job| drop(deliveries.spawn(Arc::clone(&self).deliver(job))))
                }
                Err(error) => tracing::warn!(%error, "cannot read the outbox"),
            }
            let busy = deliveries.len() == PARALLEL;
            tokio::select! {
                _ = deliveries.join_next(), if busy => {}
                running = self.pause(POLL_INTERVAL) => if !running { return },
            }
        }
    }

    async fn deliver(self: Arc<Self>, job: JobRecord) {
        let (Some(webhooks), Some(url)) = (&self.webhooks, &job.webhook_url) else { return };
        let error = webhooks.send(url, job.clone().into()).await.err();
        let delay = error.as_ref().and(BACK_OFF.get(job.webhook_attempts as usize - 1));
        let outcome = match (&error, delay) {
            (None, _) => "delivered",
            (Some(_), Some(_)) => "retrying",
            (Some(_), None) => "abandoned",
        };
        // The URL may hold a token, so it is not logged.
        tracing::info!(job = job.id, attempt = job.webhook_attempts, outcome, error, "webhook");
        self.metrics.count_webhook(outcome);
        let retry_at = delay.map(|&seconds| Timestamp::now().after(Duration::from_secs(seconds)));
        if let Err(error) = self.database.settle_webhook(&job, error.as_deref(), retry_at).await {
            tracing::warn!(job = job.id, %error, "cannot record a delivery; it will be repeated");
        }
    }
}
