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
}

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;
