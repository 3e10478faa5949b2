use crate::media::MediaError;

pub(crate) type Result<T> = std::result::Result<T, TaskError>;

/// Why a task was refused, or did not finish. Each `detail` names the cause and what to do.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TaskError {
    /// The part of the request at the JSON `pointer` is wrong.
    #[error("{detail}")]
    Invalid { pointer: String, detail: String },
    /// The input at `pointer` is not audio, or is in a format that is not supported.
    #[error("{detail}")]
    Unreadable { pointer: String, detail: String },
    /// The part at `pointer` asks for more than this server allows.
    #[error("{detail}")]
    OverLimit { pointer: String, detail: String },
    #[error("stopped on request")]
    Stopped,
    /// The machine's fault, not the request's.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl TaskError {
    /// `pointer` is rooted at the request: `/config/params/window`, `/inputs/mask`.
    pub(crate) fn invalid(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::Invalid { pointer: pointer.into(), detail: detail.into() }
    }

    pub(crate) fn over_limit(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::OverLimit { pointer: pointer.into(), detail: detail.into() }
    }

    /// The stable name of this kind of error, the last part of a problem's `type`.
    pub(crate) fn slug(&self) -> &'static str {
        match self {
            Self::Invalid { .. } => "invalid-request",
            Self::Unreadable { .. } => "unreadable-audio",
            Self::OverLimit { .. } => "over-limit",
            Self::Stopped | Self::Io(_) => "internal",
        }
    }

    /// The part of the request that is at fault.
    pub(crate) fn pointer(&self) -> Option<&str> {
        match self {
            Self::Invalid { pointer, .. }
            | Self::Unreadable { pointer, .. }
            | Self::OverLimit { pointer, .. } => Some(pointer),
            Self::Stopped | Self::Io(_) => None,
        }
    }

    /// Blames a media error on the part of the request at `pointer`.
    pub(crate) fn of_media(pointer: impl Into<String>, error: MediaError) -> Self {
        match error {
            MediaError::Malformed(detail) | MediaError::Unsupported(detail) => {
                Self::Unreadable { pointer: pointer.into(), detail }
            }
            MediaError::OverLimit(detail) => Self::over_limit(pointer, detail),
            error @ MediaError::NoSuchTrack { .. } => Self::invalid("/config/track", error.to_string()),
            MediaError::Engine(error) => error.into(),
            MediaError::Io(error) => error.into(),
        }
    }
}

impl From<wavemend_engine::Error> for TaskError {
    fn from(error: wavemend_engine::Error) -> Self {
        match error {
            wavemend_engine::Error::Stopped => Self::Stopped,
            wavemend_engine::Error::Storage(kind, cause) => Self::Io(std::io::Error::new(kind, cause)),
            other => Self::invalid("/inputs", other.to_string()),
        }
    }
}

/// Appends `key` to a JSON pointer, escaped as RFC 6901 asks.
pub(crate) fn child_pointer(parent: &str, key: &str) -> String {
    format!("{parent}/{}", key.replace('~', "~0").replace('/', "~1"))
}

/// Where a request names the input `name`.
pub(crate) fn input_pointer(name: &str) -> String {
    child_pointer("/inputs", name)
}
