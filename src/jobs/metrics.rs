//! What Prometheus scrapes. Counters are this node's own; the queue's gauges are the whole installation's.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::Jobs;
use crate::store::{JobStatus, Timestamp};

type Labels = Vec<(&'static str, String)>;

pub(super) struct Metrics {
    registry: Registry,
    database_up: Gauge,
    depth: Family<Labels, Gauge>,
    oldest: Gauge<f64, AtomicU64>,
    ended: Family<Labels, Counter>,
    lost: Family<Labels, Counter>,
    postponed: Family<Labels, Counter>,
    duration: Family<Labels, Histogram>,
    audio_seconds: Family<Labels, Counter<f64, AtomicU64>>,
    claim: Histogram,
    webhooks: Family<Labels, Counter>,
    requests: Family<Labels, Counter>,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let mut registry = Registry::with_prefix("wavemend");
        let durations: Family<Labels, Histogram> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.1, 3.0, 12)));
        registry.register("job_duration_seconds", "Running time of jobs that succeeded", durations.clone());
        let claim = Histogram::new(exponential_buckets(0.001, 3.0, 8));
        registry.register("claim_seconds", "Time that the database took to hand out a job", claim.clone());
        Self {
            claim,
            database_up: register(&mut registry, "database_up", "Whether the database answered this scrape"),
            depth: register(&mut registry, "jobs", "Unfinished jobs, by status"),
            oldest: register(&mut registry, "queue_age_seconds", "Age of the oldest queued job"),
            ended: register(&mut registry, "jobs_ended", "Jobs that ended, by task and status"),
            lost: register(&mut registry, "attempts_lost", "Attempts lost to a dead worker"),
            postponed: register(&mut registry, "jobs_postponed", "Jobs put back because the store failed"),
            duration: durations,
            audio_seconds: register(&mut registry, "audio_seconds", "Audio processed by jobs that succeeded"),
            webhooks: register(
                &mut registry,
                "webhook_attempts",
                "Attempts to deliver a webhook, by outcome",
            ),
            requests: register(&mut registry, "http_requests", "Requests answered, by route and status"),
            registry,
        }
    }

    pub(super) fn count_ended(&self, task: &str, status: JobStatus) {
        self.ended.get_or_create(&vec![("task", task.into()), ("status", status.as_str().into())]).inc();
    }

    pub(super) fn count_lost(&self, task: &str) {
        self.lost.get_or_create(&vec![("task", task.into())]).inc();
    }

    pub(super) fn count_postponed(&self, task: &str) {
        self.postponed.get_or_create(&vec![("task", task.into())]).inc();
    }

    pub(super) fn count_work(&self, task: &str, duration: Duration, audio_seconds: f64) {
        let labels = vec![("task", task.into())];
        self.duration.get_or_create(&labels).observe(duration.as_secs_f64());
        self.audio_seconds.get_or_create(&labels).inc_by(audio_seconds);
    }

    pub(super) fn count_claim(&self, duration: Duration) {
        self.claim.observe(duration.as_secs_f64());
    }

    pub(super) fn count_webhook(&self, outcome: &str) {
        self.webhooks.get_or_create(&vec![("outcome", outcome.into())]).inc();
    }
}

fn register<M: prometheus_client::registry::Metric + Default + Clone>(
    registry: &mut Registry,
    name: &str,
    help: &str,
) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

impl Jobs {
    /// `route` is a pattern, never a client's own path.
    pub(crate) fn count_request(&self, route: &str, status: u16) {
        self.metrics
            .requests
            .get_or_create(&vec![("route", route.into()), ("status", status.to_string())])
            .inc();
    }

    /// Every metric, in the OpenMetrics text format.
    pub(crate) async fn scrape(&self) -> String {
        let metrics = &self.metrics;
        let backlogs = tokio::try_join!(
            self.database.backlog(JobStatus::Queued),
            self.database.backlog(JobStatus::Running)
        );
        metrics.database_up.set(backlogs.is_ok().into());
        if let Ok((queued, running)) = backlogs {
            for (status, count) in [("queued", queued.count), ("running", running.count)] {
                metrics.depth.get_or_create(&vec![("status", status.into())]).set(count as i64);
            }
            metrics
                .oldest
                .set(queued.oldest.map_or(0.0, |oldest| Timestamp::now().since(oldest).as_secs_f64()));
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &metrics.registry)
            .expect("a string takes any text");
        text
    }
}
