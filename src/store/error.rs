use std::io::{self, ErrorKind};

pub(crate) type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    /// A file cannot be removed, because an unfinished job needs it.
    #[error("a file is an input of an unfinished job")]
    Held,
    /// A file was removed while a job that names it was being submitted.
    #[error("an input file was removed")]
    InputRemoved,
    #[error("the idempotency key is in use")]
    KeyTaken,
    #[error("the limit of {0} queued jobs is reached")]
    QueueFull(u64),
    #[error("the limit of {0} stored bytes would be passed")]
    StorageQuota(u64),
    #[error("the disk is full")]
    DiskFull,
    /// For the operator's log. It may name hosts and paths, so users are not shown it.
    #[error("{0}")]
    Unavailable(String),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        // SQLITE_FULL, and PostgreSQL's disk_full.
        match error.as_database_error().and_then(|error| error.code()).as_deref() {
            Some("13" | "53100") => Self::DiskFull,
            _ => Self::Unavailable(format!("database: {error}")),
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        if is_disk_full(&error) { Self::DiskFull } else { Self::Unavailable(format!("disk: {error}")) }
    }
}

impl From<object_store::Error> for StoreError {
    fn from(error: object_store::Error) -> Self {
        if is_disk_full(&error) { Self::DiskFull } else { Self::Unavailable(format!("storage: {error}")) }
    }
}

fn is_disk_full(error: &(dyn std::error::Error + 'static)) -> bool {
    std::iter::successors(Some(error), |error| error.source())
        .filter_map(|error| error.downcast_ref::<io::Error>())
        .any(|error| matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded))
}

/// Gives a broken foreign key the meaning that it has at the place of the call.
pub(super) fn on_foreign_key(meaning: StoreError) -> impl FnOnce(sqlx::Error) -> StoreError {
    move |error| match error.as_database_error() {
        Some(cause) if cause.is_foreign_key_violation() => meaning,
        _ => error.into(),
    }
}
