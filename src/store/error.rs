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
    #[error("the key is revoked")]
    Revoked,
    /// A blob is missing or damaged, though the storage answers. Users are shown this.
    #[error("{0}")]
    Lost(String),
    #[error("the disk is full")]
    DiskFull,
    /// Like the next three, for the operator's log. It may name hosts and paths, so users are not shown it.
    #[error("database: {0}")]
    DatabaseAway(String),
    #[error("storage: {0}")]
    StorageAway(String),
    #[error("disk: {0}")]
    DiskFailed(String),
    /// It answers, but it and the database do not belong together.
    #[error("the storage cannot be used: {0}")]
    WrongStorage(String),
    /// A program that a job ran was ended from outside, by a shutdown or for want of memory.
    #[error("{0}")]
    Interrupted(String),
    /// The system refuses this very work, and will again. Users are shown its kind.
    #[error("the system refused: {0}")]
    Refused(ErrorKind),
}

impl StoreError {
    /// The stage of a job that waits for this to pass. `None` if waiting will not help.
    pub(crate) fn waiting_stage(&self) -> Option<&'static str> {
        match self {
            Self::DiskFull => Some("waiting for disk space"),
            Self::DatabaseAway(_) => Some("waiting for the database"),
            Self::StorageAway(_) | Self::WrongStorage(_) => Some("waiting for the storage"),
            Self::DiskFailed(_) => Some("waiting for the disk"),
            Self::Interrupted(_) => Some("waiting to be tried again"),
            _ => None,
        }
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        // SQLITE_FULL, SQLITE_IOERR_SHMSIZE, and PostgreSQL's disk_full.
        match error.as_database_error().and_then(|error| error.code()).as_deref() {
            Some("13" | "4874" | "53100") => Self::DiskFull,
            _ => Self::DatabaseAway(error.to_string()),
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(wrapped) => wrapped,
            Err(error) if is_disk_full(&error) => Self::DiskFull,
            Err(error) => match error.kind() {
                ErrorKind::Interrupted => Self::Interrupted(error.to_string()),
                kind @ (ErrorKind::FileTooLarge
                | ErrorKind::InvalidFilename
                | ErrorKind::ArgumentListTooLong
                | ErrorKind::InvalidInput
                | ErrorKind::InvalidData) => {
                    tracing::error!(%error, "the system refused");
                    Self::Refused(kind)
                }
                _ => Self::DiskFailed(error.to_string()),
            },
        }
    }
}

impl From<object_store::Error> for StoreError {
    fn from(error: object_store::Error) -> Self {
        if is_disk_full(&error) { Self::DiskFull } else { Self::StorageAway(error.to_string()) }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_may_pass_is_waited_for() {
        let waits = |number| StoreError::from(io::Error::from_raw_os_error(number)).waiting_stage().is_some();
        assert_eq!([libc::ENOSPC, libc::EIO, libc::EMFILE].map(waits), [true; 3]);
        assert_eq!([libc::EFBIG, libc::ENAMETOOLONG, libc::E2BIG].map(waits), [false; 3]);
    }
}
