//! API keys. Only a hash of each is kept; with 256 random bits in a key, a plain hash is enough.

use sha2::{Digest, Sha256};
use sqlx::Row;
use sqlx::any::AnyRow;

use super::database::{Columns, bigint};
use super::{Database, Result, Timestamp, ids};

/// What one key may use. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Quota {
    pub(crate) requests_per_second: Option<u64>,
    pub(crate) queued_jobs: Option<u64>,
    pub(crate) stored_bytes: Option<u64>,
}

/// Whose files and jobs a request is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Owner {
    pub(crate) id: String,
    pub(crate) quota: Quota,
}

impl Owner {
    /// The one user of a server without keys.
    pub(crate) fn anonymous() -> Self {
        Self { id: "anonymous".to_owned(), quota: Quota::default() }
    }
}

#[derive(Debug, serde::Serialize)]
pub(crate) struct KeyRecord {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) limits: Quota,
    pub(crate) created_at: Timestamp,
    pub(crate) revoked_at: Option<Timestamp>,
}

impl KeyRecord {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            limits: Quota {
                requests_per_second: row.count("requests_per_second")?,
                queued_jobs: row.count("max_queued_jobs")?,
                stored_bytes: row.count("max_stored_bytes")?,
            },
            created_at: Timestamp(row.try_get("created_at")?),
            revoked_at: row.time("revoked_at")?,
        })
    }
}

impl Database {
    /// Returns the new key's id and its secret, which cannot be had again.
    pub(crate) async fn create_key(&self, name: &str, quota: Quota) -> Result<(String, String)> {
        let (id, secret) = (ids::new_id("key"), format!("wm_{}", ids::random_hex::<32>()));
        sqlx::query(
            "INSERT INTO api_keys (id, name, secret_sha256, requests_per_second, max_queued_jobs, max_stored_bytes, created_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7)",
        )
        .bind(&id)
        .bind(name)
        .bind(hash(&secret))
        .bind(quota.requests_per_second.map(bigint))
        .bind(quota.queued_jobs.map(bigint))
        .bind(quota.stored_bytes.map(bigint))
        .bind(Timestamp::now().0)
        .execute(&self.writer)
        .await?;
        Ok((id, secret))
    }

    pub(crate) async fn keys(&self) -> Result<Vec<KeyRecord>> {
        let rows = sqlx::query("SELECT * FROM api_keys ORDER BY id").fetch_all(&self.readers).await?;
        rows.iter().map(KeyRecord::from_row).collect()
    }

    /// Returns whether there is such a key.
    pub(crate) async fn revoke_key(&self, id: &str) -> Result<bool> {
        let revoke = sqlx::query("UPDATE api_keys SET revoked_at = COALESCE(revoked_at, $1) WHERE id = $2");
        Ok(revoke.bind(Timestamp::now().0).bind(id).execute(&self.writer).await?.rows_affected() > 0)
    }

    /// Revoked keys count, so that revoking the last one does not open the server to everyone.
    pub(crate) async fn has_keys(&self) -> Result<bool> {
        Ok(sqlx::query("SELECT id FROM api_keys LIMIT 1").fetch_optional(&self.readers).await?.is_some())
    }

    pub(crate) async fn authenticate(&self, secret: &str) -> Result<Option<Owner>> {
        let find = sqlx::query("SELECT * FROM api_keys WHERE secret_sha256 = $1 AND revoked_at IS NULL");
        let key = find.bind(hash(secret)).fetch_optional(&self.readers).await?;
        Ok(key
            .as_ref()
            .map(KeyRecord::from_row)
            .transpose()?
            .map(|key| Owner { id: key.id, quota: key.limits }))
    }
}

fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}
