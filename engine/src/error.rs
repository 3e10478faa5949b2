/// Why an algorithm gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The observer asked for it to stop.
    #[error("stopped on request")]
    Stopped,
    /// The input or the parameters cannot be worked with. The text names the cause for a user.
    #[error("{0}")]
    Invalid(String),
    /// The caller's store of samples failed.
    #[error("{1}")]
    Storage(std::io::ErrorKind, String),
}

impl Error {
    #[doc(hidden)]
    pub fn of_storage(error: std::io::Error) -> Self {
        Self::Storage(error.kind(), error.to_string())
    }
}

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;
