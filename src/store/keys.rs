//! API keys. Only a hash of each is kept; with 256 random bits in a key, a plain hash is enough.

use sha2::{Digest, Sha256};
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Row};

use super::database::{Columns, bigint};
use super::{Database, Result, StoreError, Timestamp, ids};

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
    pub(crate) const ANONYMOUS: &str = "anonymous";

    /// The one user of a server without keys.
    pub(crate) fn anonymous() -> Self {
        Self { id: Self::ANONYMOUS.to_owned(), quota: Quota::default() }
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

/// All that a database holds of a key.
pub(super) struct StoredKey {
    record: KeyRecord,
    secret_sha256: String,
    webhook_secret: Option<String>,
}

impl StoredKey {
    pub(super) fn id(&self) -> &str {
        &self.record.id
    }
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
        let id = ids::new_id("key");
        let secret = format!("wm_{}", ids::random_hex::<32>());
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

    /// At any version of the schema.
    pub(super) async fn stored_keys(&self) -> Result<Vec<StoredKey>> {
        let key = |row: &AnyRow| {
            Ok(StoredKey {
                record: KeyRecord::from_row(row)?,
                secret_sha256: row.try_get("secret_sha256")?,
                webhook_secret: row.try_get("webhook_secret").unwrap_or_default(),
            })
        };
        sqlx::query("SELECT * FROM api_keys").fetch_all(&self.readers).await?.iter().map(key).collect()
    }

    /// Adds the `keys` of another database. A key that either has revoked stays so.
    pub(super) async fn merge_keys(&self, keys: &[StoredKey]) -> Result<()> {
        for StoredKey { record, secret_sha256, webhook_secret } in keys {
            sqlx::query(
                "INSERT INTO api_keys (id, name, secret_sha256, requests_per_second, max_queued_jobs, max_stored_bytes,
                                       created_at, revoked_at, webhook_secret)
                 VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
                 ON CONFLICT (id) DO UPDATE SET revoked_at = COALESCE(excluded.revoked_at, api_keys.revoked_at),
                     webhook_secret = COALESCE(excluded.webhook_secret, api_keys.webhook_secret)",
            )
            .bind(&record.id)
            .bind(&record.name)
            .bind(secret_sha256)
            .bind(record.limits.requests_per_second.map(bigint))
            .bind(record.limits.queued_jobs.map(bigint))
            .bind(record.limits.stored_bytes.map(bigint))
            .bind(record.created_at.0)
            .bind(record.revoked_at.map(|time| time.0))
            .bind(webhook_secret.clone())
            .execute(&self.writer)
            .await?;
            if record.revoked_at.is_some() {
                self.revoke_key(&record.id).await?;
            }
        }
        Ok(())
    }

    /// A sentence about what was stored without a key, if there is any and keys keep everyone from it.
    pub(crate) async fn stranded_note(&self) -> Result<Option<String>> {
        let count = sqlx::query(
            "SELECT (SELECT COUNT(*) FROM files WHERE owner = $1) AS files, (SELECT COUNT(*) FROM jobs WHERE owner = $1) AS jobs",
        );
        let row = count.bind(Owner::ANONYMOUS).fetch_one(&self.readers).await?;
        let files = row.count("files")?.unwrap_or(0);
        let jobs = row.count("jobs")?.unwrap_or(0);
        Ok((files + jobs > 0 && self.has_keys().await?).then(|| {
            format!(
                "{files} files and {jobs} jobs were stored without a key, and no key can reach them. \
                 `wavemend keys adopt ID` hands them to one."
            )
        }))
    }

    /// Gives all that the owner `from` has to the key `to`. Returns how many files and jobs that is.
    pub(crate) async fn hand_over(&self, from: &str, to: &str) -> Result<(u64, u64)> {
        let mut transaction = self.begin_for(to).await?;
        // A worker ends a job under the owner that it had at its start, so running jobs start again.
        let requeue = format!(
            "UPDATE jobs SET {}, stage = 'queued' WHERE owner = $1 AND status = 'running'",
            super::leases::REQUEUE
        );
        sqlx::query(sqlx::AssertSqlSafe(requeue)).bind(from).execute(&mut *transaction).await?;
        let mut run = async |sql| {
            Result::Ok(sqlx::query(sql).bind(from).bind(to).execute(&mut *transaction).await?.rows_affected())
        };
        run("UPDATE jobs SET idempotency_key = NULL
             WHERE owner = $1 AND idempotency_key IN (SELECT idempotency_key FROM jobs WHERE owner = $2)")
        .await?;
        let jobs = run("UPDATE jobs SET owner = $2 WHERE owner = $1").await?;
        let files = run("UPDATE files SET owner = $2 WHERE owner = $1").await?;
        transaction.commit().await?;
        Ok((files, jobs))
    }

    /// Revokes a key, cancels its jobs and drops its webhooks. Returns how many jobs, or `None` if there is no
    /// such key.
    pub(crate) async fn revoke_key(&self, id: &str) -> Result<Option<usize>> {
        // No job can be added after this transaction.
        let mut transaction = self.begin_for(id).await?;
        let revoke = sqlx::query("UPDATE api_keys SET revoked_at = COALESCE(revoked_at, $1) WHERE id = $2");
        if revoke.bind(Timestamp::now().0).bind(id).execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(None);
        }
        let silence = sqlx::query(
            "UPDATE jobs SET webhook_url = NULL, webhook_due_at = NULL
             WHERE owner = $1 AND webhook_url IS NOT NULL AND (ended_at IS NULL OR webhook_due_at IS NOT NULL)",
        );
        silence.bind(id).execute(&mut *transaction).await?;
        let list =
            sqlx::query_scalar("SELECT id FROM jobs WHERE owner = $1 AND status IN ('queued', 'running')");
        let unfinished: Vec<String> = list.bind(id).fetch_all(&mut *transaction).await?;
        transaction.commit().await?;
        for job in &unfinished {
            self.cancel(id, job).await?;
        }
        Ok(Some(unfinished.len()))
    }

    pub(crate) async fn revoked_keys(&self) -> Result<Vec<String>> {
        let list = sqlx::query_scalar("SELECT id FROM api_keys WHERE revoked_at IS NOT NULL");
        Ok(list.fetch_all(&self.readers).await?)
    }

    /// The owner with this id, and its limits.
    pub(crate) async fn owner(&self, id: &str) -> Result<Owner> {
        let key = sqlx::query("SELECT * FROM api_keys WHERE id = $1")
            .bind(id)
            .fetch_optional(&self.readers)
            .await?;
        let quota = key.as_ref().map(KeyRecord::from_row).transpose()?.map(|key| key.limits);
        Ok(Owner { id: id.to_owned(), quota: quota.unwrap_or_default() })
    }

    /// Signing needs the secret itself, so it is not hashed. Returns whether there is such a key.
    pub(crate) async fn set_webhook_secret(&self, id: &str, secret: &str) -> Result<bool> {
        let set = sqlx::query("UPDATE api_keys SET webhook_secret = $2 WHERE id = $1").bind(id).bind(secret);
        Ok(set.execute(&self.writer).await?.rows_affected() > 0)
    }

    pub(crate) async fn webhook_secret(&self, id: &str) -> Result<Option<String>> {
        let find = sqlx::query_scalar("SELECT webhook_secret FROM api_keys WHERE id = $1").bind(id);
        Ok(find.fetch_optional(&self.readers).await?.flatten())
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

pub(super) async fn check_not_revoked(connection: &mut AnyConnection, owner: &Owner) -> Result<()> {
    let find =
        sqlx::query("SELECT id FROM api_keys WHERE id = $1 AND revoked_at IS NOT NULL").bind(&owner.id);
    find.fetch_optional(connection).await?.map_or(Ok(()), |_| Err(StoreError::Revoked))
}

fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}
