//! The flags of `wavemend serve`. Each is also an environment variable.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use bytesize::ByteSize;
use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};

use crate::store::Database;

/// Where the database is.
#[derive(Args)]
pub(super) struct DatabaseArgs {
    /// The folder for scratch space and, by default, the database and the files
    #[arg(
        long,
        env = "WAVEMEND_DATA_DIR",
        default_value = "./wavemend-data",
        value_name = "DIR",
        global = true
    )]
    pub(super) data_dir: PathBuf,
    /// postgres://… [default: SQLite in the data folder]
    #[arg(long, env = "WAVEMEND_DATABASE_URL", hide_env_values = true, value_name = "URL", global = true)]
    pub(super) database_url: Option<String>,
}

impl DatabaseArgs {
    /// For messages. The URL may hold a password.
    pub(super) fn place(&self) -> String {
        self.database_url
            .as_ref()
            .map_or_else(|| format!("in {:?}", self.data_dir), |_| "at --database-url".to_owned())
    }

    /// `None`, and nothing is made, if Wavemend has no database there.
    pub(super) async fn open_if_any(&self) -> anyhow::Result<Option<Database>> {
        if self.database_url.is_none() && !Database::is_in(&self.data_dir) {
            return Ok(None);
        }
        let database = Database::connect(self.database_url.as_deref(), &self.data_dir, 4).await?;
        if !database.has_schema().await? {
            database.close().await;
            return Ok(None);
        }
        database.migrate().await?;
        Ok(Some(database))
    }

    pub(super) async fn open_existing(&self) -> anyhow::Result<Database> {
        let absent = || {
            format!("there is no database {}; give the server's --data-dir or --database-url", self.place())
        };
        self.open_if_any().await?.with_context(absent)
    }
}

/// Where the files are.
#[derive(Args)]
pub(super) struct StorageArgs {
    /// s3://BUCKET/PREFIX (set up by the usual AWS_* variables) or file:///FOLDER [default: in the data folder]
    #[arg(long, env = "WAVEMEND_STORAGE_URL", value_name = "URL")]
    pub(super) storage_url: Option<String>,
}

#[derive(Args)]
pub(super) struct ServeArgs {
    /// The address to listen on
    #[arg(long, env = "WAVEMEND_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS")]
    pub(super) listen: String,
    #[command(flatten)]
    pub(super) database: DatabaseArgs,
    /// The most connections to PostgreSQL, besides one that listens [default: 2 for a worker, otherwise 8]
    #[arg(long, env = "WAVEMEND_DATABASE_CONNECTIONS", value_name = "N")]
    pub(super) database_connections: Option<NonZero<u16>>,
    #[command(flatten)]
    pub(super) storage: StorageArgs,
    /// What this node does
    #[arg(long, env = "WAVEMEND_ROLE", value_enum, default_value_t = Role::All)]
    pub(super) role: Role,
    /// The form of the log on standard error; RUST_LOG sets its level
    #[arg(long, env = "WAVEMEND_LOG_FORMAT", value_enum, default_value_t = LogFormat::Text)]
    pub(super) log_format: LogFormat,
    #[command(flatten)]
    pub(super) work: WorkArgs,
    #[command(flatten)]
    pub(super) limits: LimitArgs,
    #[command(flatten)]
    pub(super) access: AccessArgs,
    #[command(flatten)]
    pub(super) keeping: KeepingArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Running jobs")]
pub(super) struct WorkArgs {
    /// Threads that a job computes on [default: one for each core]
    #[arg(long, env = "WAVEMEND_THREADS", value_name = "N")]
    pub(super) threads: Option<NonZero<u16>>,
    /// Jobs that run at once, besides short ones and those of keys that would otherwise have no lane
    #[arg(long, env = "WAVEMEND_JOBS", default_value = "2", value_name = "N")]
    pub(super) jobs: NonZero<u16>,
    /// The memory that this worker's jobs may need together [default: three quarters of the machine's or the cgroup's]
    #[arg(long, env = "WAVEMEND_MEMORY_BUDGET", value_name = "SIZE")]
    pub(super) memory_budget: Option<ByteSize>,
    /// The longest that a job may run
    #[arg(long, env = "WAVEMEND_JOB_DEADLINE", default_value = "24h", value_name = "TIME", value_parser = duration)]
    pub(super) job_deadline: Duration,
    /// How long a silent worker keeps its jobs
    #[arg(long, env = "WAVEMEND_LEASE", default_value = "30s", value_name = "TIME", value_parser = duration)]
    pub(super) lease: Duration,
    /// A job fails when it has lost its worker this many times
    #[arg(long, env = "WAVEMEND_MAX_ATTEMPTS", default_value = "4", value_name = "N")]
    pub(super) max_attempts: NonZero<u16>,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitArgs {
    /// The most that one request may upload
    #[arg(long, env = "WAVEMEND_MAX_UPLOAD", default_value = "8GiB", value_name = "SIZE")]
    pub(super) max_upload: ByteSize,
    /// The largest JSON request or config
    #[arg(long, env = "WAVEMEND_MAX_JSON", default_value = "1MiB", value_name = "SIZE")]
    pub(super) max_json: ByteSize,
    /// The longest recording
    #[arg(long, env = "WAVEMEND_MAX_DURATION", default_value = "12h", value_name = "TIME", value_parser = duration)]
    pub(super) max_duration: Duration,
    /// The most channels in a recording
    #[arg(long, env = "WAVEMEND_MAX_CHANNELS", default_value = "32", value_name = "N")]
    pub(super) max_channels: NonZero<u16>,
    /// The most memory that a job may need; in a fleet, the largest worker's budget [default: the memory budget]
    #[arg(long, env = "WAVEMEND_MAX_JOB_MEMORY", value_name = "SIZE")]
    pub(super) max_job_memory: Option<ByteSize>,
    /// The most scratch space that a job may need [default: with SQLite, the size of the data folder's disk]
    #[arg(long, env = "WAVEMEND_MAX_JOB_SCRATCH", value_name = "SIZE")]
    pub(super) max_job_scratch: Option<ByteSize>,
    /// The most HTTP connections at once. A key may have a quarter of them in use
    #[arg(long, env = "WAVEMEND_MAX_CONNECTIONS", default_value = "1024", value_name = "N", value_parser = clap::value_parser!(u32).range(8..=1_000_000))]
    pub(super) max_connections: u32,
    /// An answer is broken off when its client takes no more of it for this long
    #[arg(long, env = "WAVEMEND_DOWNLOAD_TIMEOUT", default_value = "60s", value_name = "TIME", value_parser = duration)]
    pub(super) download_timeout: Duration,
    /// A request is dropped when its head, or the next 16 KiB of its body, takes this long
    #[arg(long, env = "WAVEMEND_UPLOAD_TIMEOUT", default_value = "30s", value_name = "TIME", value_parser = duration)]
    pub(super) upload_timeout: Duration,
}

#[derive(Args)]
#[command(next_help_heading = "Access")]
pub(super) struct AccessArgs {
    /// Listen beyond loopback though no API key exists
    #[arg(long, env = "WAVEMEND_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    pub(super) allow_anonymous: bool,
    /// Names besides localhost under which a server without keys answers
    #[arg(long, env = "WAVEMEND_ALLOWED_HOSTS", value_delimiter = ',', value_name = "NAMES")]
    pub(super) allowed_hosts: Vec<String>,
    /// Turns webhooks on, and signs them: whsec_ and then 24 to 64 random bytes in base64
    #[arg(long, env = "WAVEMEND_WEBHOOK_SECRET", hide_env_values = true, value_name = "SECRET")]
    pub(super) webhook_secret: Option<String>,
    /// Let clients have the server fetch files from addresses that they name
    #[arg(long, env = "WAVEMEND_ALLOW_IMPORTS", value_parser = BoolishValueParser::new())]
    pub(super) allow_imports: bool,
    /// Private addresses or networks that webhooks and imports may call, such as 10.1.0.0/16
    #[arg(long, env = "WAVEMEND_WEBHOOK_ALLOW", value_delimiter = ',', value_name = "NETWORKS")]
    pub(super) webhook_allow: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Keeping data")]
pub(super) struct KeepingArgs {
    /// How long files and ended jobs are kept, or `forever`
    #[arg(long, env = "WAVEMEND_RETENTION", default_value = "7days", value_name = "TIME", value_parser = retention)]
    pub(super) retention: Retention,
    /// How often what has expired is removed
    #[arg(long, env = "WAVEMEND_SWEEP_INTERVAL", default_value = "1min", value_name = "TIME", value_parser = duration)]
    pub(super) sweep_interval: Duration,
    /// A blob without a row is removed at this age; keep it above the longest transfer to storage
    #[arg(long, env = "WAVEMEND_ORPHAN_AGE", default_value = "6h", value_name = "TIME", value_parser = duration)]
    pub(super) orphan_age: Duration,
    /// The data folder's disk counts as full below this
    #[arg(long, env = "WAVEMEND_MIN_FREE_SPACE", default_value = "64MiB", value_name = "SIZE")]
    pub(super) min_free_space: ByteSize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Role {
    /// Answer requests
    Api,
    /// Run jobs, and answer only for health and metrics
    Worker,
    /// Both
    All,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

/// `None` is for ever.
#[derive(Clone, Copy)]
pub(super) struct Retention(pub(super) Option<Duration>);

pub(super) fn retention(text: &str) -> Result<Retention, String> {
    Ok(Retention(if text == "forever" { None } else { Some(duration(text)?) }))
}

fn duration(text: &str) -> Result<Duration, String> {
    const CENTURY: Duration = Duration::from_hours(100 * 365 * 24);
    match humantime::parse_duration(text) {
        Ok(duration) if (Duration::from_secs(1)..=CENTURY).contains(&duration) => Ok(duration),
        Ok(_) => Err("must be between a second and a century".to_owned()),
        Err(error) => Err(format!("{error}; write it like 90s, 12h or 7days")),
    }
}
