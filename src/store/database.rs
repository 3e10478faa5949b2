//! Connecting to SQLite or PostgreSQL, and the few places where their SQL differs.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{Any, AnyConnection, AnyPool, Connection, Row, SqlStr, Transaction};
use tokio::sync::broadcast;
use url::Url;

use super::{Result, Signal, StoreError, Timestamp, address, new_id};

/// In order. The position, counted from 1, is the schema's version.
const MIGRATIONS: &[(&str, &str)] = &[
    ("initial", include_str!("schema/0001_initial.sql")),
    ("file origin", include_str!("schema/0002_file_origin.sql")),
    ("sharing and chains", include_str!("schema/0003_sharing_and_chains.sql")),
    ("binding", include_str!("schema/0004_binding.sql")),
];

/// Values in one `IN (…)`.
pub(super) const MOST_PARAMETERS: usize = 200;
pub(super) const SQLITE_FILE: &str = "wavemend.db";

/// How long a request waits for a connection before it is told that the database is away.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

const SQLITE_SETUP: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON";
/// A frozen node must not keep its row locks.
const POSTGRES_SETUP: &str = "SET idle_in_transaction_session_timeout = '15s'; SET statement_timeout = '60s'";

#[derive(Clone)]
pub(crate) struct Database {
    pub(super) readers: AnyPool,
    /// SQLite has one writer at a time. Queueing for a single connection is fairer than its busy-waiting.
    pub(super) writer: AnyPool,
    /// PostgreSQL's, if that is where the data is.
    pub(super) url: Option<Arc<str>>,
    pub(super) signals: broadcast::Sender<Signal>,
    /// How long files and ended jobs are kept; `None` is for ever.
    retention: Option<Duration>,
}

impl Database {
    /// Opens PostgreSQL at `url`, or else SQLite in the folder `data_dir`, and brings the schema up to date.
    pub(crate) async fn open(url: Option<&str>, data_dir: &Path) -> anyhow::Result<Self> {
        let database = Self::connect(url, data_dir, 4).await?;
        database.migrate().await?;
        Ok(database)
    }

    /// Leaves the schema as it is. `connections` is the most that are opened to PostgreSQL.
    pub(crate) async fn connect(
        url: Option<&str>,
        data_dir: &Path,
        connections: u32,
    ) -> anyhow::Result<Self> {
        sqlx::any::install_default_drivers();
        let url = url.map(|url| address::for_driver(url, |name| std::env::var(name).ok())).transpose()?;
        let (readers, writer) = if let Some(url) = &url {
            let pool = connect(url, connections, POSTGRES_SETUP).await.map_err(|error| {
                if is_outage(&error) {
                    return StoreError::DatabaseAway(format!("cannot connect to PostgreSQL: {error}")).into();
                }
                let advice = "; give PgBouncer `ignore_startup_parameters = extra_float_digits`";
                let advice = if error.to_string().contains("extra_float_digits") { advice } else { "" };
                anyhow!("cannot connect to PostgreSQL: {error}{advice}")
            })?;
            (pool.clone(), pool)
        } else {
            let path = std::path::absolute(data_dir.join(SQLITE_FILE))?;
            let file = Url::from_file_path(&path).map_err(|()| anyhow!("cannot use the path {path:?}"))?;
            let url = format!("sqlite://{}?mode=rwc", file.path());
            let writer =
                connect(&url, 1, SQLITE_SETUP).await.with_context(|| format!("cannot open {path:?}"))?;
            (connect(&url, 4, SQLITE_SETUP).await?, writer)
        };
        Ok(Self {
            readers,
            writer,
            url: url.map(Arc::from),
            signals: broadcast::channel(4096).0,
            retention: None,
        })
    }

    /// Waits for the connections to close. SQLite's log is then part of its one file.
    pub(crate) async fn close(&self) {
        if !self.is_shared() {
            self.readers.close().await;
            if let Err(error) = sqlx::raw_sql("PRAGMA wal_checkpoint(TRUNCATE)").execute(&self.writer).await {
                tracing::warn!(%error, "cannot empty the database's log");
            }
        }
        self.writer.close().await;
    }

    pub(crate) fn with_retention(self, retention: Option<Duration>) -> Self {
        Self { retention, ..self }
    }

    /// Whether this is PostgreSQL, which other nodes may use too.
    pub(crate) fn is_shared(&self) -> bool {
        self.url.is_some()
    }

    pub(crate) async fn migrate(&self) -> anyhow::Result<()> {
        self.migrate_to(self.schema_version().await.unwrap_or(0).max(MIGRATIONS.len())).await
    }

    /// The migrator takes a lock on PostgreSQL, so nodes may start together.
    pub(super) async fn migrate_to(&self, version: usize) -> anyhow::Result<()> {
        let known = MIGRATIONS.len();
        ensure!(
            version <= known,
            "the database has schema version {version}, newer than the {known} that this Wavemend knows; upgrade Wavemend"
        );
        let migrations = (1..).zip(&MIGRATIONS[..version]).map(|(version, &(name, sql))| {
            Migration::new(version, name.into(), MigrationType::Simple, SqlStr::from_static(sql), false)
        });
        let migrator = Migrator::with_migrations(migrations.collect());
        migrator.run(&self.writer).await.context("cannot bring the database's schema up to date")
    }

    /// Whether Wavemend has ever set this database up.
    pub(crate) async fn has_schema(&self) -> Result<bool> {
        let find = match self.is_shared() {
            true => "SELECT 1 WHERE to_regclass('_sqlx_migrations') IS NOT NULL",
            false => "SELECT 1 FROM sqlite_master WHERE name = '_sqlx_migrations'",
        };
        Ok(!sqlx::query(find).fetch_all(&self.readers).await?.is_empty())
    }

    /// Whether the folder `data_dir` has SQLite's file.
    pub(crate) fn is_in(data_dir: &Path) -> bool {
        data_dir.join(SQLITE_FILE).exists()
    }

    /// Fails if there is no schema.
    pub(super) async fn schema_version(&self) -> Result<usize> {
        let latest = sqlx::query("SELECT MAX(version) AS version FROM _sqlx_migrations");
        Ok(latest.fetch_one(&self.writer).await?.count("version")?.unwrap_or(0) as usize)
    }

    /// What tells this database, with its backups, from any other. It is made on first use.
    pub(crate) async fn installation(&self) -> Result<String> {
        let find = || sqlx::query_scalar("SELECT id FROM installation");
        if let Some(id) = find().fetch_optional(&self.readers).await? {
            return Ok(id);
        }
        sqlx::query("INSERT INTO installation (singleton, id) VALUES (1, $1) ON CONFLICT DO NOTHING")
            .bind(new_id("store"))
            .execute(&self.writer)
            .await?;
        Ok(find().fetch_one(&self.readers).await?)
    }

    /// Fails unless the database takes writes. It writes nothing.
    pub(crate) async fn ping(&self) -> Result<()> {
        let mut connection = self.writer.acquire().await?;
        let pinged = sqlx::query("UPDATE installation SET id = id WHERE singleton = 0")
            .execute(&mut *connection)
            .await;
        if pinged.is_err() && self.is_shared() {
            // After a failover, a new connection may reach the new primary.
            connection.close_on_drop();
        }
        Ok(pinged.map(drop)?)
    }

    /// When something that is created or ends now will expire.
    pub(crate) fn expiry(&self) -> Option<Timestamp> {
        self.retention.map(|retention| Timestamp::now().after(retention))
    }

    pub(super) async fn begin(&self) -> Result<Transaction<'static, Any>> {
        // A SQLite transaction that starts by reading cannot wait for the write lock later.
        let begin = if self.is_shared() { "BEGIN" } else { "BEGIN IMMEDIATE" };
        Ok(self.writer.begin_with(begin).await?)
    }

    /// A transaction that no other for the same owner overlaps, so that quotas are exact.
    pub(super) async fn begin_for(&self, owner: &str) -> Result<Transaction<'static, Any>> {
        let mut transaction = self.begin().await?;
        if self.is_shared() {
            sqlx::query("SELECT 1 FROM pg_advisory_xact_lock(hashtext($1))")
                .bind(owner)
                .execute(&mut *transaction)
                .await?;
        }
        Ok(transaction)
    }

    /// Ends a subquery that picks rows to change, so that nodes pass each other by instead of waiting.
    pub(super) fn skip_locked(&self) -> &'static str {
        if self.is_shared() { "FOR UPDATE SKIP LOCKED" } else { "" }
    }
}

async fn connect(url: &str, connections: u32, setup: &'static str) -> sqlx::Result<AnyPool> {
    let pool = AnyPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .idle_timeout(IDLE_TIMEOUT)
        .after_connect(move |connection, _| {
            Box::pin(async move { sqlx::Executor::execute(connection, sqlx::raw_sql(setup)).await.map(drop) })
        })
        .connect(url)
        .await;
    // A pool tries until its time is up, and then says only that. One connection shows the cause.
    if let Err(sqlx::Error::PoolTimedOut) = pool {
        let try_once = async { sqlx::raw_sql(setup).execute(&mut AnyConnection::connect(url).await?).await };
        let silent = |_| std::io::Error::new(std::io::ErrorKind::TimedOut, "it does not answer");
        tokio::time::timeout(ACQUIRE_TIMEOUT, try_once).await.map_err(silent)??;
    }
    pool
}

/// Whether a failure to connect may pass, unlike a wrong password or certificate.
fn is_outage(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::PoolTimedOut => true,
        sqlx::Error::Io(error) => error.kind() != std::io::ErrorKind::InvalidData,
        // It is starting, stopping, or has no room for another connection.
        sqlx::Error::Database(error) => {
            error.code().is_some_and(|code| code.starts_with("57P") || code == "53300")
        }
        _ => false,
    }
}

/// `$1, $2, …` for `count` values, of which the first has the number `first`.
pub(super) fn placeholders(first: usize, count: usize) -> String {
    (first..first + count).map(|index| format!("${index}")).collect::<Vec<_>>().join(", ")
}

/// Reads the column types that the `Any` driver lacks.
pub(super) trait Columns {
    fn count(&self, column: &str) -> Result<Option<u64>>;
    fn time(&self, column: &str) -> Result<Option<Timestamp>>;
    fn json<T: serde::de::DeserializeOwned + Default>(&self, column: &str) -> Result<T>;
}

impl Columns for AnyRow {
    fn count(&self, column: &str) -> Result<Option<u64>> {
        Ok(self.try_get::<Option<i64>, _>(column)?.map(i64::unsigned_abs))
    }

    fn time(&self, column: &str) -> Result<Option<Timestamp>> {
        Ok(self.try_get::<Option<i64>, _>(column)?.map(Timestamp))
    }

    fn json<T: serde::de::DeserializeOwned + Default>(&self, column: &str) -> Result<T> {
        let Some(text) = self.try_get::<Option<String>, _>(column)? else { return Ok(T::default()) };
        serde_json::from_str(&text)
            .map_err(|error| StoreError::DatabaseAway(format!("column {column}: {error}")))
    }
}

/// A count as the database stores it.
pub(super) fn bigint(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    /// A database made with another text of a migration would be refused.
    #[test]
    fn released_migrations_are_unchanged() {
        let released = [
            "268ce6271c05bda3ebbefcb6d750450b4a401dc98a4eac80aff40e60cf9036b1",
            "f275bc069416ca9850f6ee9b57d253a4aa24f65cb3e05d0657f7049db44e4cc8",
            "30e8012d41abb2f64daa680e4c800c03b5cdbcf71fd6fb706d315cd9893acced",
        ];
        for ((name, sql), checksum) in super::MIGRATIONS.iter().zip(released) {
            assert_eq!(
                hex::encode(Sha256::digest(sql)),
                checksum,
                "add a migration instead of editing {name}"
            );
        }
    }
}
