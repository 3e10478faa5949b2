//! The rows of uploads and outputs.

use std::collections::HashSet;

use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Row};

use super::chains::IS_AWAITED;
use super::database::{Columns, MOST_PARAMETERS, bigint, placeholders};
use super::error::on_foreign_key;
use super::keys::check_not_revoked;
use super::{Database, Owner, Result, StoreError, Timestamp, ids};
use crate::media::{AudioInfo, Origin};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FileRecord {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) media_type: String,
    pub(crate) bytes: u64,
    pub(crate) sha256: String,
    pub(crate) blob_key: String,
    /// The shape of its audio, or why it is not audio.
    pub(crate) audio: std::result::Result<AudioInfo, String>,
    /// `None` for what is not audio, and for audio that was stored before this was recorded.
    pub(crate) origin: Option<Origin>,
    /// Its name among the outputs of the job that made it.
    pub(crate) output_name: Option<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Option<Timestamp>,
}

/// A file's columns, and a job that needs it if there is one.
const WITH_HOLDER: &str = "*, (SELECT job_id FROM holds WHERE file_id = files.id LIMIT 1) AS held_by";

impl FileRecord {
    /// Only what is needed to find and verify its bytes.
    pub(crate) fn of_blob(id: String, blob_key: String, bytes: u64, sha256: String) -> Self {
        Self {
            id,
            blob_key,
            bytes,
            sha256,
            name: String::new(),
            media_type: String::new(),
            audio: Err(String::new()),
            origin: None,
            output_name: None,
            created_at: Timestamp(0),
            expires_at: None,
        }
    }

    /// From the columns [`WITH_HOLDER`]. A file does not expire while it is held.
    fn unless_held(row: &AnyRow) -> Result<Self> {
        let file = Self::from_row(row)?;
        let held_by: Option<String> = row.try_get("held_by")?;
        Ok(Self { expires_at: file.expires_at.filter(|_| held_by.is_none()), ..file })
    }

    pub(super) fn from_row(row: &AnyRow) -> Result<Self> {
        let audio = match (row.count("sample_rate")?, row.count("channels")?, row.count("samples")?) {
            (Some(rate), Some(channels), Some(length)) => {
                Ok(AudioInfo { rate: rate as u32, channels: channels as usize, length: length as usize })
            }
            _ => Err(row.try_get("not_audio")?),
        };
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            media_type: row.try_get("media_type")?,
            bytes: row.count("bytes")?.unwrap_or(0),
            sha256: row.try_get("sha256")?,
            blob_key: row.try_get("blob_key")?,
            audio,
            origin: row
                .try_get::<Option<String>, _>("origin")?
                .and_then(|text| serde_json::from_str(&text).ok()),
            output_name: row.try_get("output_name")?,
            created_at: Timestamp(row.try_get("created_at")?),
            expires_at: row.time("expires_at")?,
        })
    }

    /// `job_id` is the job that made it.
    pub(super) async fn insert(
        &self,
        connection: &mut AnyConnection,
        owner: &str,
        job_id: Option<&str>,
    ) -> Result<()> {
        let audio = self.audio.as_ref().ok();
        sqlx::query(
            "INSERT INTO files (id, owner, name, media_type, bytes, sha256, blob_key, sample_rate, channels, samples,
                                not_audio, job_id, output_name, created_at, expires_at, origin)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)",
        )
        .bind(&self.id)
        .bind(owner)
        .bind(&self.name)
        .bind(&self.media_type)
        .bind(bigint(self.bytes))
        .bind(&self.sha256)
        .bind(&self.blob_key)
        .bind(audio.map(|audio| i64::from(audio.rate)))
        .bind(audio.map(|audio| audio.channels as i64))
        .bind(audio.map(|audio| audio.length as i64))
        .bind(self.audio.clone().err())
        .bind(job_id)
        .bind(self.output_name.clone())
        .bind(self.created_at.0)
        .bind(self.expires_at.map(|time| time.0))
        .bind(self.origin.as_ref().map(|origin| serde_json::json!(origin).to_string()))
        .execute(connection)
        .await?;
        Ok(())
    }
}

impl Database {
    /// Records an upload whose blob is already stored.
    pub(crate) async fn add_file(&self, owner: &Owner, file: &FileRecord) -> Result<()> {
        let mut transaction = self.begin_for(&owner.id).await?;
        check_not_revoked(&mut transaction, owner).await?;
        file.insert(&mut transaction, &owner.id, None).await?;
        check_storage_quota(&mut transaction, owner).await?;
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn file(&self, owner: &str, id: &str) -> Result<Option<FileRecord>> {
        if !ids::is_plausible(id) {
            return Ok(None);
        }
        let find = sqlx::query(AssertSqlSafe(format!(
            "SELECT {WITH_HOLDER} FROM files WHERE id = $1 AND owner = $2"
        )));
        find.bind(id)
            .bind(owner)
            .fetch_optional(&self.readers)
            .await?
            .as_ref()
            .map(FileRecord::unless_held)
            .transpose()
    }

    /// Newest first, from the one `before` that id.
    pub(crate) async fn files(
        &self,
        owner: &str,
        before: Option<&str>,
        limit: u64,
    ) -> Result<Vec<FileRecord>> {
        if !before.is_none_or(ids::is_plausible) {
            return Ok(Vec::new());
        }
        let sql =
            format!("SELECT {WITH_HOLDER} FROM files WHERE owner = $1 AND id < $2 ORDER BY id DESC LIMIT $3");
        let list =
            sqlx::query(AssertSqlSafe(sql)).bind(owner).bind(before.unwrap_or("z")).bind(bigint(limit));
        list.fetch_all(&self.readers).await?.iter().map(FileRecord::unless_held).collect()
    }

    /// Whether `file` has been removed since it was read.
    pub(crate) async fn has_forgotten(&self, file: &FileRecord) -> Result<bool> {
        Ok(!self.orphans_among(vec![file.blob_key.clone()]).await?.is_empty())
    }

    /// Removes a file's row, and returns the key of its blob.
    pub(crate) async fn remove_file(&self, owner: &str, id: &str) -> Result<Option<String>> {
        if !ids::is_plausible(id) {
            return Ok(None);
        }
        let awaited = format!("SELECT id FROM files WHERE id = $1 AND owner = $2 AND {IS_AWAITED}");
        if sqlx::query(AssertSqlSafe(awaited))
            .bind(id)
            .bind(owner)
            .fetch_optional(&self.readers)
            .await?
            .is_some()
        {
            return Err(StoreError::Held);
        }
        let remove = sqlx::query_scalar("DELETE FROM files WHERE id = $1 AND owner = $2 RETURNING blob_key");
        Ok(remove
            .bind(id)
            .bind(owner)
            .fetch_all(&self.writer)
            .await
            .map_err(on_foreign_key(StoreError::Held))?
            .pop())
    }

    /// Removes the rows of up to `limit` expired files that no job needs, and returns the keys of their blobs.
    pub(crate) async fn expire_files(&self, now: Timestamp, limit: u64) -> Result<Vec<String>> {
        let sql = format!(
            "DELETE FROM files WHERE id IN (
                 SELECT id FROM files WHERE expires_at <= $1 AND NOT {IS_AWAITED}
                 AND NOT EXISTS (SELECT 1 FROM holds WHERE file_id = files.id) LIMIT $2 {})
             RETURNING blob_key",
            self.skip_locked()
        );
        Ok(sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(now.0)
            .bind(bigint(limit))
            .fetch_all(&self.writer)
            .await?)
    }

    /// Those of `keys` that no row names.
    pub(crate) async fn orphans_among(&self, mut keys: Vec<String>) -> Result<Vec<String>> {
        let mut named = HashSet::<String>::new();
        for keys in keys.chunks(MOST_PARAMETERS) {
            let sql =
                format!("SELECT blob_key FROM files WHERE blob_key IN ({})", placeholders(1, keys.len()));
            let query = keys
                .iter()
                .fold(sqlx::query_scalar::<_, String>(AssertSqlSafe(sql)), |query, key| query.bind(key));
            named.extend(query.fetch_all(&self.readers).await?);
        }
        keys.retain(|key| !named.contains(key));
        Ok(keys)
    }

    pub(crate) async fn stored_bytes(&self, owner: &str) -> Result<u64> {
        stored_bytes(&mut *self.readers.acquire().await?, owner).await
    }
}

pub(super) async fn check_storage_quota(connection: &mut AnyConnection, owner: &Owner) -> Result<()> {
    match owner.quota.stored_bytes {
        Some(limit) if stored_bytes(connection, &owner.id).await? > limit => {
            Err(StoreError::StorageQuota(limit))
        }
        _ => Ok(()),
    }
}

/// With the outputs that the owner's unfinished jobs are expected to have.
async fn stored_bytes(connection: &mut AnyConnection, owner: &str) -> Result<u64> {
    let sum = sqlx::query(
        "SELECT CAST((SELECT COALESCE(SUM(bytes), 0) FROM files WHERE owner = $1)
                   + (SELECT COALESCE(SUM(output_bytes), 0) FROM jobs WHERE owner = $1 AND status IN ('queued', 'running'))
                AS BIGINT) AS total");
    Ok(sum.bind(owner).fetch_one(connection).await?.count("total")?.unwrap_or(0))
}
