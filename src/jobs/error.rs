use crate::store::{Failure, StoreError};
use crate::work::TaskError;

/// Why a file or a job was not accepted, or an attempt did not finish.
#[derive(Debug, thiserror::Error)]
pub(crate) enum JobError {
    #[error(transparent)]
    Task(TaskError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the idempotency key was used for another request")]
    KeyReused,
    /// The job that was to make the input at `pointer` will not.
    #[error("{detail}")]
    InputNotMade { pointer: String, detail: String },
    /// A bug. The panic's own message is in the log.
    #[error("a computation panicked")]
    Panicked,
}

impl From<TaskError> for JobError {
    fn from(error: TaskError) -> Self {
        match error {
            TaskError::Io(error) => error.into(),
            error => Self::Task(error),
        }
    }
}

impl From<std::io::Error> for JobError {
    fn from(error: std::io::Error) -> Self {
        Self::Store(error.into())
    }
}

/// What a job that ends with `error` says.
pub(super) fn failure_of(error: &JobError) -> Failure {
    let (slug, pointer) = match error {
        JobError::Task(error) => (error.slug(), error.pointer()),
        JobError::InputNotMade { pointer, .. } => ("input-failed", Some(pointer.as_str())),
        JobError::Store(StoreError::Lost(_) | StoreError::InputRemoved) => ("data-lost", None),
        JobError::Store(StoreError::StorageQuota(_)) => ("storage-quota", None),
        JobError::Store(StoreError::Refused(_) | StoreError::Interrupted(_)) => ("internal", None),
        JobError::Store(_) | JobError::Panicked | JobError::KeyReused => {
            return Failure::new(
                "internal",
                "the job met a fault in Wavemend; the server's log has the details",
            );
        }
    };
    Failure { pointer: pointer.map(str::to_owned), ..Failure::new(slug, error.to_string()) }
}

/// Runs `work` where it may block, and turns a panic in it into an error.
pub(super) async fn off_runtime<T, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, JobError>
where
    T: Send + 'static,
    E: Into<JobError> + Send + 'static,
{
    tokio::task::spawn_blocking(work).await.map_err(|_| JobError::Panicked)?.map_err(Into::into)
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;

    #[tokio::test]
    async fn a_panic_on_the_pool_fails_only_its_own_work() {
        let divide = |by: u32| move || Ok::<u32, JobError>((0..100u32).into_par_iter().map(|n| n / by).sum());
        assert!(matches!(off_runtime(divide(0)).await, Err(JobError::Panicked)));
        assert_eq!(off_runtime(divide(1)).await.unwrap(), 4950);
    }
}
