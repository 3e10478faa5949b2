//! The jobs that this node has attempts at.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// How many at each: one that has lost its claim may still be stopping when the next begins.
#[derive(Default)]
pub(super) struct UnderWay(Mutex<HashMap<String, usize>>);

/// One attempt, until this is dropped.
pub(super) struct Entered<'a>(&'a UnderWay, String);

impl UnderWay {
    pub(super) fn enter(&self, job_id: &str) -> Entered<'_> {
        *self.jobs().entry(job_id.to_owned()).or_default() += 1;
        Entered(self, job_id.to_owned())
    }

    pub(super) fn contains(&self, job_id: &str) -> bool {
        self.jobs().contains_key(job_id)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.jobs().is_empty()
    }

    fn jobs(&self) -> MutexGuard<'_, HashMap<String, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        self.0.jobs().retain(|id, attempts| {
            *attempts -= usize::from(*id == self.1);
            *attempts > 0
        });
    }
}
