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
    #[error("there is no audio track {number}: the file has {count}, counted from 1")]
    NoSuchTrack { number: usize, count: usize },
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

    /// Whether the file is to blame, so that another reader may do better.
    pub(super) fn is_unreadable(&self) -> bool {
        matches!(self, Self::Malformed(_) | Self::Unsupported(_))
    }

    /// Adds `advice` to a refusal.
    pub(super) fn noting(self, advice: &str) -> Self {
        match self {
            Self::Malformed(cause) => Self::Malformed(format!("{cause}; {advice}")),
            Self::Unsupported(cause) => Self::Unsupported(format!("{cause}; {advice}")),
            other => other,
        }
    }

    /// Refuses a codec or container by its name.
    pub(super) fn unsupported(name: impl std::fmt::Display) -> Self {
        Self::Unsupported(format!("{name} is not supported"))
    }
}
