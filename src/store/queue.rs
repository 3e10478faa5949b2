//! Who waits for a worker, and claiming their jobs.
//!
//! Claiming a job raises its `attempt`. That number is the fencing token: every later write of the worker
//! names it, so a worker that has lost its lease can change nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::Query;
use sqlx::{Any, AssertSqlSafe, Row};

use super::database::{Columns, bigint};
use super::{Database, JobStatus, Result, StoreError, Timestamp};

/// Bytes that a job takes up while it runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Need {
    pub(crate) memory: u64,
    pub(crate) scratch: u64,
}

impl Need {
    pub(crate) fn fits(self, room: Self) -> bool {
        self.memory <= room.memory && self.scratch <= room.scratch
    }

    /// Applies `combine` to the memory of both, and to their scratch space.
    pub(crate) fn with(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self { memory: combine(self.memory, other.memory), scratch: combine(self.scratch, other.scratch) }
    }

    fn from_row(row: &AnyRow) -> Result<Self> {
        let bytes = |column| Ok::<_, StoreError>(row.count(column)?.unwrap_or(0));
        Ok(Self { memory: bytes("memory_bytes")?, scratch: bytes("scratch_bytes")? })
    }
}

/// The jobs that a worker considers. It passes over all others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    pub(crate) quick_only: bool,
    /// What it has when nothing runs.
    pub(crate) capacity: Need,
    /// The most attempts that a job may have lost.
    pub(crate) lost_attempts: u64,
}

impl Room {
    /// A condition on `jobs`, whose parameters [`Self::query`] binds.
    fn condition(self) -> String {
        let lane = if self.quick_only { "AND quick = 1" } else { "" };
        format!(
            "status = 'queued' {lane} AND planned = 1 AND not_before <= $1 AND memory_bytes <= $2
             AND scratch_bytes <= $3 AND lost_attempts <= $4"
        )
    }

    /// `sql`, with the time as `$1` and this room's limits as `$2` to `$4`.
    fn query(self, sql: String) -> Query<'static, Any, AnyArguments> {
        sqlx::query(AssertSqlSafe(sql))
            .bind(Timestamp::now().0)
            .bind(bigint(self.capacity.memory))
            .bind(bigint(self.capacity.scratch))
            .bind(bigint(self.lost_attempts))
    }
}

/// An owner with a job to run.
#[derive(Clone, Debug)]
pub(crate) struct Contender {
    pub(crate) owner: String,
    /// Its jobs that run now, on any worker.
    pub(crate) running: u64,
    /// Of its next job.
    pub(crate) need: Need,
    /// The age of its next job.
    pub(crate) waited: Duration,
}

/// One attempt at a job.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    pub(crate) job_id: String,
    pub(crate) attempt: u64,
    pub(crate) lost_attempts: u64,
    pub(crate) postponements: u64,
    pub(crate) owner: String,
    pub(crate) task: String,
    pub(crate) inputs: BTreeMap<String, String>,
    pub(crate) config: Value,
    pub(crate) core_seconds: f64,
    pub(crate) need: Need,
    pub(crate) deadline: Duration,
}

/// The unfinished jobs in one state.
pub(crate) struct Backlog {
    pub(crate) count: u64,
    pub(crate) oldest: Option<Timestamp>,
}

impl Claim {
    pub(super) const COLUMNS: &str = "id, attempt, lost_attempts, postponements, owner, task, inputs, config, \
                                      core_seconds, memory_bytes, scratch_bytes, deadline_seconds";

    pub(super) fn from_row(row: &AnyRow) -> Result<Self> {
        let count = |column| Ok::<_, StoreError>(row.count(column)?.unwrap_or(0));
        Ok(Self {
            job_id: row.try_get("id")?,
            attempt: count("attempt")?,
            lost_attempts: count("lost_attempts")?,
            postponements: count("postponements")?,
            owner: row.try_get("owner")?,
            task: row.try_get("task")?,
            inputs: row.json("inputs")?,
            config: row.json("config")?,
            core_seconds: row.try_get("core_seconds")?,
            need: Need::from_row(row)?,
            deadline: Duration::from_secs(count("deadline_seconds")?),
        })
    }
}

impl Database {
    /// The owners with a job for `room`: those with the fewest running jobs first, and among equals by turn.
    pub(crate) async fn contenders(&self, room: Room) -> Result<Vec<Contender>> {
        // The recursion hops through the index from owner to owner, so a backlog's length does not matter. With
        // `MIN(owner)`, planners choose an index that has the ended jobs too, and with a join they read every row.
        let sql = format!(
            "WITH RECURSIVE queued (name) AS (
                 SELECT (SELECT owner FROM jobs WHERE status = 'queued' ORDER BY owner, turn, id LIMIT 1)
                 UNION ALL
                 SELECT (SELECT owner FROM jobs WHERE status = 'queued' AND owner > name ORDER BY owner, turn, id LIMIT 1)
                 FROM queued WHERE name IS NOT NULL),
             heads AS MATERIALIZED (
                 SELECT name, (SELECT id FROM jobs WHERE owner = name AND {} ORDER BY turn, id LIMIT 1) AS head
                 FROM queued WHERE name IS NOT NULL)
             SELECT name AS owner,
                    (SELECT memory_bytes FROM jobs WHERE id = head) AS memory_bytes,
                    (SELECT scratch_bytes FROM jobs WHERE id = head) AS scratch_bytes,
                    (SELECT created_at FROM jobs WHERE id = head) AS created_at,
                    (SELECT COUNT(*) FROM jobs WHERE owner = name AND status = 'running') AS running
             FROM heads WHERE head IS NOT NULL
             ORDER BY running, (SELECT turn FROM jobs WHERE id = head), head",
            room.condition()
        );
        let contender = |row: &AnyRow| {
            Ok(Contender {
                owner: row.try_get("owner")?,
                running: row.count("running")?.unwrap_or(0),
                need: Need::from_row(row)?,
                waited: Timestamp::now().since(Timestamp(row.try_get("created_at")?)),
            })
        };
        room.query(sql).fetch_all(&self.readers).await?.iter().map(contender).collect()
    }

    /// Gives `worker` the next job of `owner`, if it fits the `allowance`.
    pub(crate) async fn claim(
        &self,
        worker: &str,
        owner: &str,
        room: Room,
        allowance: Need,
        lease: Duration,
    ) -> Result<Option<Claim>> {
        let sql = format!(
            "UPDATE jobs SET status = 'running', stage = 'starting', attempt = attempt + 1, worker = $5,
                             started_at = $1, lease_until = $6, version = $7
             WHERE id = (SELECT id FROM jobs WHERE owner = $8 AND {} ORDER BY turn, id LIMIT 1 {})
               AND memory_bytes <= $9 AND scratch_bytes <= $10
             RETURNING {}",
            room.condition(),
            self.skip_locked(),
            Claim::COLUMNS
        );
        // Every row is fetched, because SQLite commits only when the statement has run to its end.
        let rows = room
            .query(sql)
            .bind(worker)
            .bind(Timestamp::now().after(lease).0)
            .bind(env!("CARGO_PKG_VERSION"))
            .bind(owner)
            .bind(bigint(allowance.memory))
            .bind(bigint(allowance.scratch))
            .fetch_all(&self.writer)
            .await?;
        rows.first().map(Claim::from_row).transpose()
    }

    /// Has the queued jobs that need more than `scratch` bytes say that they wait for it.
    pub(crate) async fn note_lack_of_space(&self, scratch: u64) -> Result<()> {
        let note = sqlx::query(
            "UPDATE jobs SET stage = $2 WHERE status = 'queued' AND stage = 'queued' AND scratch_bytes > $1",
        );
        note.bind(bigint(scratch)).bind(StoreError::DiskFull.waiting_stage()).execute(&self.writer).await?;
        Ok(())
    }

    pub(crate) async fn backlog(&self, status: JobStatus) -> Result<Backlog> {
        // A literal status lets the planner use the partial indexes.
        let sql = format!(
            "SELECT COUNT(*) AS jobs, MIN(created_at) AS oldest FROM jobs WHERE status = '{}'",
            status.as_str()
        );
        let row = sqlx::query(AssertSqlSafe(sql)).fetch_one(&self.readers).await?;
        Ok(Backlog { count: row.count("jobs")?.unwrap_or(0), oldest: row.time("oldest")? })
    }
}
