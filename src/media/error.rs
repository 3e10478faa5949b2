/// Why a file could not be read or written. Each text names the cause for a user.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MediaError {
    /// Not audio, or damaged beyond reading.
    #[error("{0}")]
    Malformed(String),
    /// Audio in a codec or layout that is not supported.
    #[error("{0}")]
    Unsupported(String),
    #[error("{0}")]
    OverLimit(String),
    #[error(transparent)]
    Engine(#[from] wavemend_engine::Error),
    /// The machine's fault, never the file's.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl MediaError {
    pub(super) fn malformed(cause: impl Into<String>) -> Self {
        Self::Malformed(cause.into())
    }

    /// Refuses a codec or container by its name.
    pub(super) fn unsupported(name: impl std::fmt::Display) -> Self {
        Self::Unsupported(format!("{name} is not supported; convert the file to WAV or FLAC first"))
    }
}
