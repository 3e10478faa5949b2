//! `wavemend serve`: putting a node together, and stopping it.

use std::io::IsTerminal;
use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use super::settings::{LogFormat, Role, ServeArgs};
use crate::http::{self, Surface};
use crate::jobs::{Jobs, Outbound, Policy, Webhooks, WorkerSettings};
use crate::media::DecodeLimits;
use crate::store::{Database, Interest, Node, StoreError};
use crate::work::Environment;
use crate::{system, tasks};

const IMPORT_REDIRECTS: usize = 5;
/// Files that jobs, the database and webhooks may have open. A connection needs two: itself, and what it sends.
const OTHER_OPEN_FILES: u64 = 256;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(4);
const START_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn run(args: ServeArgs) -> anyhow::Result<()> {
    start_log(args.log_format);
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let worker = WorkerSettings {
        threads: args.work.threads.map_or_else(system::cores, |threads| threads.get().into()),
        lanes: args.work.jobs.get().into(),
        memory: args.work.memory_budget.map_or_else(system::memory_budget, |budget| budget.0),
    };
    let connections = connections(args.limits.max_connections);
    let jobs = tokio::select! {
        jobs = open(&args, worker, connections) => jobs?,
        _ = terminate.recv() => return Ok(()),
        _ = interrupt.recv() => return Ok(()),
    };
    let listener = listen(&args, &jobs).await?;
    let address = listener.local_addr()?;

    let importer = || Outbound::new(&args.access.webhook_allow, IMPORT_REDIRECTS);
    let settings = http::Settings {
        imports: args.access.allow_imports.then(importer).transpose()?,
        max_upload_bytes: args.limits.max_upload.0,
        max_json_bytes: args.limits.max_json.0,
        upload_timeout: args.limits.upload_timeout,
        allowed_hosts: args.access.allowed_hosts,
    };
    let surface = if args.role == Role::Worker { Surface::HealthAndMetrics } else { Surface::Everything };
    let router = http::router(Arc::clone(&jobs), settings, surface);
    let mut parts = JoinSet::new();
    let limits = http::Limits {
        connections,
        head_timeout: args.limits.upload_timeout,
        write_timeout: args.limits.download_timeout,
    };
    let answers = args.role != Role::Worker;
    let works = args.role != Role::Api;
    parts.spawn(http::serve(listener, router, limits, jobs.shutdown.clone()));
    parts.spawn(Arc::clone(&jobs).keep_tidy(works));
    if answers {
        parts.spawn(Arc::clone(&jobs).keep_store_tidy());
        parts.spawn(Arc::clone(&jobs).take_pulses());
        parts.spawn(Arc::clone(&jobs).advance_chains());
        parts.spawn(Arc::clone(&jobs).enforce_revocations());
    }
    if answers && args.access.webhook_secret.is_some() {
        parts.spawn(Arc::clone(&jobs).deliver_webhooks());
    }
    if works {
        parts.spawn(Arc::clone(&jobs).work(worker));
    }
    tokio::spawn(jobs.database.clone().relay_signals(Interest { queued: works, ended: answers }));
    let simd = wavemend_engine::internal::simd::instruction_set();
    tracing::info!(role = ?args.role, threads = worker.threads, memory = worker.memory, simd, "listening on http://{address}");

    // A node that has lost a part stops, so that its supervisor restarts it whole.
    let healthy = tokio::select! {
        _ = terminate.recv() => true,
        _ = interrupt.recv() => true,
        _ = parts.join_next() => false,
    };
    tracing::info!("stopping");
    jobs.shutdown.cancel();
    tokio::select! {
        () = async { while parts.join_next().await.is_some() {} } => {}
        _ = interrupt.recv() => {}
    }
    if tokio::time::timeout(CLOSE_TIMEOUT, jobs.database.close()).await.is_err() {
        tracing::warn!("the database did not close in time");
    }
    ensure!(healthy, "a part of the server stopped unexpectedly");
    Ok(())
}

/// The connections that were `wanted`, or as many as the limit on open files allows.
fn connections(wanted: u32) -> usize {
    let open_files = system::raise_open_file_limit(2 * u64::from(wanted) + 8 * OTHER_OPEN_FILES);
    let possible = (open_files.saturating_sub(OTHER_OPEN_FILES) / 2).max(8);
    if possible < wanted.into() {
        tracing::warn!(open_files, possible, "the limit on open files allows fewer than --max-connections");
    }
    possible.min(wanted.into()) as usize
}

async fn open(args: &ServeArgs, worker: WorkerSettings, connections: usize) -> anyhow::Result<Arc<Jobs>> {
    let data_dir = &args.database.data_dir;
    let database_url = args.database.database_url.as_deref();
    ensure!(
        args.role == Role::All || (database_url.is_some() && args.storage.storage_url.is_some()),
        "nodes with separate roles share their data: set --database-url and --storage-url"
    );
    let memory_limit = args.limits.max_job_memory.map_or(worker.memory, |limit| limit.0);
    tasks::budget_blocks(memory_limit);
    ensure!(
        database_url.is_some() || memory_limit <= worker.memory,
        "--max-job-memory is above --memory-budget, so some accepted jobs would never run"
    );
    let secret = args.access.webhook_secret.as_deref();
    let webhooks = secret.map(|secret| Webhooks::new(secret, &args.access.webhook_allow)).transpose()?;
    let node = Node::open(data_dir, args.keeping.min_free_space.0)?;
    let pool = args.database_connections.map_or(if args.role == Role::Worker { 2 } else { 8 }, NonZero::get);
    let database = through_outage(|| Database::connect(database_url, data_dir, pool.into()))
        .await?
        .with_retention(args.keeping.retention.0);
    database.migrate().await?;
    let own_disk = database_url.is_none().then(|| system::disk_bytes(data_dir)).transpose()?;
    let blobs = through_outage(|| database.attach(args.storage.storage_url.as_deref(), data_dir)).await?;
    let policy = Policy {
        decode: DecodeLimits {
            seconds: args.limits.max_duration.as_secs(),
            channels: args.limits.max_channels.get().into(),
        },
        environment: Environment { memory_limit },
        max_job_scratch: args.limits.max_job_scratch.map(|limit| limit.0).or(own_disk),
        runs_all_jobs: database_url.is_none(),
        connections,
        deadline: args.work.job_deadline,
        lease: args.work.lease,
        max_attempts: args.work.max_attempts.get().into(),
        orphan_age: args.keeping.orphan_age,
        sweep_interval: args.keeping.sweep_interval,
    };
    Ok(Jobs::new(database, blobs, node, policy, webhooks))
}

/// Repeats `step` for as long as the database or the storage is away. In a fleet, nodes may start before either.
async fn through_outage<T, F: Future<Output = anyhow::Result<T>>>(step: impl Fn() -> F) -> anyhow::Result<T> {
    loop {
        let outcome = step().await;
        match outcome.as_ref().err().and_then(anyhow::Error::downcast_ref) {
            Some(error @ (StoreError::DatabaseAway(_) | StoreError::StorageAway(_))) => {
                tracing::warn!(%error, "waiting to start");
            }
            _ => return outcome,
        }
        tokio::time::sleep(START_INTERVAL).await;
    }
}

async fn listen(args: &ServeArgs, jobs: &Jobs) -> anyhow::Result<TcpListener> {
    let cannot_listen = || format!("cannot listen on {}", args.listen);
    let addresses: Vec<_> =
        tokio::net::lookup_host(&args.listen).await.with_context(cannot_listen)?.collect();
    let exposed = args.role != Role::Worker && addresses.iter().any(|address| !address.ip().is_loopback());
    ensure!(
        !exposed || args.access.allow_anonymous || jobs.database.has_keys().await?,
        "anyone who can reach {} could use this server; create a key with `wavemend keys create NAME`, or pass --allow-anonymous",
        args.listen
    );
    TcpListener::bind(&addresses[..]).await.with_context(cannot_listen)
}

fn start_log(format: LogFormat) {
    let usual = || "warn,wavemend=info,symphonia=off".parse().expect("it is a list of targets");
    let given = std::env::var("RUST_LOG").ok().and_then(|text| text.parse().ok());
    let filter: Targets = given.unwrap_or_else(usual);
    let log = tracing_subscriber::fmt()
        .with_max_level(LevelFilter::TRACE)
        .with_writer(std::io::stderr)
        .with_target(false);
    match format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).finish().with(filter).init(),
        LogFormat::Json => log.json().flatten_event(true).with_span_list(false).finish().with(filter).init(),
    }
    std::panic::set_hook(Box::new(|panic| tracing::error!(panic = ?panic.to_string(), "panicked")));
}
