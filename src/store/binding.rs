//! A database and its storage know each other.
//!
//! The database decides what is swept and what counts as lost. So the storage holds a mark that names its one
//! database, and the database remembers that it has a storage.
//!
//! Both count generations, one for each sweep interval, so that an old copy of the database is refused. A copy that
//! starts less than two generations behind keeps pace with its original, and nothing here tells the two apart.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sqlx::Row;

use super::blobs::IfAbsent;
use super::database::{Columns, bigint};
use super::{Blobs, Database, Result, StoreError, Timestamp, new_id};

/// How many of the newest files are looked for in a storage that has no mark yet.
const SAMPLED_FILES: i64 = 20;
const REMEDY: &str =
    "if this database is meant to have this storage from now on, run `wavemend take-storage`";

/// What a storage says of its database.
#[derive(Serialize, Deserialize)]
pub(super) struct Mark {
    version: u32,
    pub(super) database: String,
    /// A generation that the database has reached.
    pub(super) generation: u64,
}

/// What a database says of itself, at any version of the schema.
pub(super) struct Identity {
    /// Shared with its backups, and with all that is recovered from them. The blobs lie under it.
    pub(super) installation: String,
    pub(super) database: Option<String>,
    /// 0 until a storage names it.
    pub(super) generation: u64,
    /// 0 if no backup has noted it.
    pub(super) backed_up_at: Timestamp,
}

impl Mark {
    pub(super) fn new(database: &str, generation: u64) -> Self {
        Self { version: 1, database: database.to_owned(), generation }
    }

    /// Fails unless `mark` names `database`.
    pub(super) fn naming(mark: Option<Self>, database: Option<&str>) -> Result<Self> {
        match mark {
            None => Err(absent()),
            Some(mark) if Some(mark.database.as_str()) == database => Ok(mark),
            Some(_) => Err(StoreError::WrongStorage(format!(
                "it belongs to another database, of which this one may be a copy; give each its own --storage-url, or {REMEDY}"
            ))),
        }
    }
}

/// For a storage that lacks what this database has put in its own.
pub(super) fn absent() -> StoreError {
    StoreError::WrongStorage(format!(
        "it is not the one that this database has used: --storage-url may be mistyped, or its folder not mounted; {REMEDY}"
    ))
}

impl Database {
    /// Opens this database's storage. If it has none yet, this one becomes its own.
    pub(crate) async fn attach(&self, storage_url: Option<&str>, data_dir: &Path) -> anyhow::Result<Blobs> {
        let installation = self.installation().await?;
        if self.identity().await?.database.is_none() {
            let name = sqlx::query("UPDATE installation SET database_id = $1 WHERE database_id IS NULL");
            name.bind(new_id("database")).execute(&self.writer).await.map_err(StoreError::from)?;
        }
        let identity = self.identity().await?;
        let is_new = identity.generation == 0 && self.newest_blobs().await?.is_empty();
        let if_absent = if is_new { IfAbsent::Create } else { IfAbsent::Refuse };
        let blobs = Blobs::open(storage_url, data_dir, &installation, if_absent)?;
        self.check_storage(&blobs).await?;
        let database = identity.database.expect("it has just been named");
        if identity.generation == 0 {
            blobs.write_mark(&Mark::new(&database, 0)).await?;
            self.next_generation().await?;
        }
        Ok(blobs.belonging_to(&database))
    }

    /// Fails unless `blobs` is this database's storage, and its mark is not newer than this database.
    pub(crate) async fn check_storage(&self, blobs: &Blobs) -> Result<()> {
        // Other nodes may bind the storage or renew the mark meanwhile. So whether a mark is due is read before the mark,
        // and the generation after it.
        let was_bound = self.identity().await?.generation > 0;
        let mark = blobs.read_mark().await?;
        if mark.is_none() && !was_bound {
            return self.check_holds_files(blobs).await;
        }
        let identity = self.identity().await?;
        if Mark::naming(mark, identity.database.as_deref())?.generation > identity.generation {
            return Err(StoreError::WrongStorage(format!(
                "it is newer than this database, which may be an old copy, and would sweep the files stored since; {REMEDY}"
            )));
        }
        Ok(())
    }

    /// A storage from before there were marks is recognised by holding one of the newest files.
    async fn check_holds_files(&self, blobs: &Blobs) -> Result<()> {
        let keys = self.newest_blobs().await?;
        for key in &keys {
            if blobs.size(key).await?.is_some() {
                return Ok(());
            }
        }
        if keys.is_empty() { Ok(()) } else { Err(absent()) }
    }

    /// Advances the database and the mark by a generation, so that older copies of the database are refused.
    pub(crate) async fn renew_mark(&self, blobs: &Blobs) -> Result<()> {
        self.check_storage(blobs).await?;
        let database = self.identity().await?.database.ok_or_else(absent)?;
        // The mark stays one behind, so that a replica which lacks the last moments can still take over.
        blobs.write_mark(&Mark::new(&database, self.next_generation().await? - 1)).await
    }

    /// Makes the storage this database's, whichever had it. Returns how many of the files are missing in it.
    pub(crate) async fn take_storage(
        &self,
        storage_url: Option<&str>,
        data_dir: &Path,
    ) -> anyhow::Result<u64> {
        let blobs = Blobs::open(storage_url, data_dir, &self.installation().await?, IfAbsent::Create)?;
        let missing = self.count_missing(&blobs).await?;
        // With a new name, it no longer matches the storage that it had before.
        let database = new_id("database");
        blobs.write_mark(&Mark::new(&database, 0)).await?;
        self.rename(&database, 1).await?;
        Ok(missing)
    }

    async fn count_missing(&self, blobs: &Blobs) -> Result<u64> {
        let mut missing = 0;
        let mut after = String::new();
        loop {
            let files = self.blobs_after(&after).await?;
            let Some(last) = files.last() else { return Ok(missing) };
            after.clone_from(&last.id);
            for file in &files {
                missing += u64::from(blobs.size(&file.blob_key).await?.is_none());
            }
        }
    }

    pub(super) async fn rename(&self, database: &str, generation: u64) -> Result<()> {
        let rename = sqlx::query("UPDATE installation SET database_id = $1, generation = $2");
        rename.bind(database).bind(bigint(generation)).execute(&self.writer).await?;
        Ok(())
    }

    /// Fails if no server has ever used it.
    pub(super) async fn identity(&self) -> Result<Identity> {
        let row = sqlx::query("SELECT * FROM installation").fetch_one(&self.readers).await?;
        // The first three versions of the schema have only the id.
        Ok(Identity {
            installation: row.try_get("id")?,
            database: row.try_get("database_id").unwrap_or_default(),
            generation: row.count("generation").unwrap_or_default().unwrap_or(0),
            backed_up_at: row.time("backed_up_at").unwrap_or_default().unwrap_or(Timestamp(0)),
        })
    }

    async fn next_generation(&self) -> Result<u64> {
        let next = sqlx::query("UPDATE installation SET generation = generation + 1 RETURNING generation");
        let rows = next.fetch_all(&self.writer).await?;
        Ok(rows.first().ok_or(sqlx::Error::RowNotFound)?.count("generation")?.unwrap_or(1))
    }

    async fn newest_blobs(&self) -> Result<Vec<String>> {
        let newest = sqlx::query_scalar("SELECT blob_key FROM files ORDER BY id DESC LIMIT $1");
        Ok(newest.bind(SAMPLED_FILES).fetch_all(&self.readers).await?)
    }
}
