//! Connecting to SQLite or PostgreSQL, and the few places where their SQL differs.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{Any, AnyPool, Row, SqlStr, Transaction};
use tokio::sync::broadcast;
use url::Url;

use super::{Result, Signal, StoreError, Timestamp, new_id};

/// In order. The position, counted from 1, is the schema's version.
const MIGRATIONS: &[(&str, &str)] = &[
    ("initial", include_str!("schema/0001_initial.sql")),
    ("file origin", include_str!("schema/0002_file_origin.sql")),
];

/// How long a request waits for a connection before it is told that the database is away.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);

const SQLITE_SETUP: &str = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON";
/// A frozen node must not keep its row locks.
const POSTGRES_SETUP: &str = "SET idle_in_transaction_session_timeout = '15s'; SET statement_timeout = '60s'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    Sqlite,
    Postgres,
}

#[derive(Clone)]
pub(crate) struct Database {
    pub(super) readers: AnyPool,
    /// SQLite has one writer at a time. Queueing for a single connection is fairer than its busy-waiting.
    pub(super) writer: AnyPool,
    pub(super) dialect: Dialect,
    pub(super) signals: broadcast::Sender<Signal>,
    /// How long files and ended jobs are kept; `None` is for ever.
    retention: Option<Duration>,
}

impl Database {
    /// Opens PostgreSQL at `url`, or else SQLite in the folder `data_dir`, and brings the schema up to date.
    pub(crate) async fn open(url: Option<&str>, data_dir: &Path) -> anyhow::Result<Self> {
        sqlx::any::install_default_drivers();
        let signals = broadcast::channel(4096).0;
        let database = match url {
            Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
                let pool = connect(url, 8, POSTGRES_SETUP).await.context("cannot connect to PostgreSQL")?;
                Self {
                    readers: pool.clone(),
                    writer: pool,
                    dialect: Dialect::Postgres,
                    signals,
                    retention: None,
                }
            }
            Some(_) => bail!("--database-url must start with postgres://; leave it out to use SQLite"),
            None => {
                let path = std::path::absolute(data_dir.join("wavemend.db"))?;
                let file =
                    Url::from_file_path(&path).map_err(|()| anyhow!("cannot use the path {path:?}"))?;
                let url = format!("sqlite://{}?mode=rwc", file.path());
                let writer =
                    connect(&url, 1, SQLITE_SETUP).await.with_context(|| format!("cannot open {path:?}"))?;
                let readers = connect(&url, 4, SQLITE_SETUP).await?;
                Self { readers, writer, dialect: Dialect::Sqlite, signals, retention: None }
            }
        };
        database.migrate().await?;
        Ok(database)
    }

    pub(crate) fn with_retention(self, retention: Option<Duration>) -> Self {
        Self { retention, ..self }
    }

    /// The migrator takes a lock on PostgreSQL, so nodes may start together.
    async fn migrate(&self) -> anyhow::Result<()> {
        let migrations = (1..).zip(MIGRATIONS).map(|(version, &(name, sql))| {
            Migration::new(version, name.into(), MigrationType::Simple, SqlStr::from_static(sql), false)
        });
        match Migrator::with_migrations(migrations.collect()).run(&self.writer).await {
            Err(MigrateError::VersionMissing(version)) => bail!(
                "the database has schema version {version}, newer than the {} that this Wavemend knows; upgrade Wavemend",
                MIGRATIONS.len()
            ),
            outcome => outcome.context("cannot bring the database's schema up to date"),
        }
    }

    /// What tells this database from any other. It is made on first use.
    pub(crate) async fn installation(&self) -> Result<String> {
        sqlx::query("INSERT INTO installation (singleton, id) VALUES (1, $1) ON CONFLICT DO NOTHING")
            .bind(new_id("store"))
            .execute(&self.writer)
            .await?;
        Ok(sqlx::query_scalar("SELECT id FROM installation").fetch_one(&self.readers).await?)
    }

    pub(crate) async fn ping(&self) -> Result<()> {
        sqlx::query("SELECT id FROM installation").fetch_all(&self.readers).await?;
        Ok(())
    }

    /// When something that is created or ends now will expire.
    pub(crate) fn expiry(&self) -> Option<Timestamp> {
        self.retention.map(|retention| Timestamp::now().after(retention))
    }

    pub(super) async fn begin(&self) -> Result<Transaction<'static, Any>> {
        // A SQLite transaction that starts by reading cannot wait for the write lock later.
        let begin = if self.dialect == Dialect::Sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" };
        Ok(self.writer.begin_with(begin).await?)
    }

    /// A transaction that no other for the same owner overlaps, so that quotas are exact.
    pub(super) async fn begin_for(&self, owner: &str) -> Result<Transaction<'static, Any>> {
        let mut transaction = self.begin().await?;
        if self.dialect == Dialect::Postgres {
            sqlx::query("SELECT 1 FROM pg_advisory_xact_lock(hashtext($1))")
                .bind(owner)
                .execute(&mut *transaction)
                .await?;
        }
        Ok(transaction)
    }

    /// Ends a subquery that picks rows to change, so that nodes pass each other by instead of waiting.
    pub(super) fn skip_locked(&self) -> &'static str {
        if self.dialect == Dialect::Postgres { "FOR UPDATE SKIP LOCKED" } else { "" }
    }
}

async fn connect(url: &str, connections: u32, setup: &'static str) -> sqlx::Result<AnyPool> {
    AnyPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .after_connect(move |connection, _| {
            Box::pin(async move { sqlx::Executor::execute(connection, sqlx::raw_sql(setup)).await.map(drop) })
        })
        .connect(url)
        .await
}

/// `$1, $2, …` for `count` values.
pub(super) fn placeholders(count: usize) -> String {
    (1..=count).map(|index| format!("${index}")).collect::<Vec<_>>().join(", ")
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
            .map_err(|error| StoreError::Unavailable(format!("database: column {column}: {error}")))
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
        let released = ["268ce6271c05bda3ebbefcb6d750450b4a401dc98a4eac80aff40e60cf9036b1"];
        for ((name, sql), checksum) in super::MIGRATIONS.iter().zip(released) {
            assert_eq!(
                hex::encode(Sha256::digest(sql)),
                checksum,
                "add a migration instead of editing {name}"
            );
        }
    }
}
