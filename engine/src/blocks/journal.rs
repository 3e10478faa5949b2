//! Remembering what was done to each block, so that a job which is run again does not compute it again.
//!
//! Every algorithm gives the same result for the same samples. So a job goes on by starting over, and taking from
//! the journal whatever is there. Nothing else of the first run is needed, and a lost entry only costs its time.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array, Dimension};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Block;
use crate::compute::flat;
use crate::{Result, spans};

/// Where one job keeps its entries. It may forget any.
pub trait Journal: Sync {
    /// Exactly what was recorded under `key`, or nothing.
    fn recall(&self, key: &str) -> Option<Vec<u8>>;
    /// `key` is letters, digits and hyphens.
    fn record(&self, key: &str, entry: &[u8]);
    /// Whether it is there for a later attempt. If not, only a search that the same attempt may repeat is worth an entry.
    fn outlives_the_attempt(&self) -> bool {
        true
    }
}

/// An array, as an entry holds it.
#[derive(Serialize, Deserialize)]
pub(super) struct Stored(Vec<usize>, Vec<f32>);

impl Stored {
    pub(super) fn of<D: Dimension>(array: Array<f32, D>) -> Self {
        let shape = array.shape().to_vec();
        let array = if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() };
        Self(shape, array.into_iter().collect())
    }

    pub(super) fn array<D: Dimension>(self) -> Array<f32, D> {
        Array::from_shape_vec(self.0, self.1)
            .and_then(Array::into_dimensionality)
            .expect("it is stored as it is read")
    }
}

impl Block<'_> {
    /// Does `work` on the samples, or repeats its outcome and its changes from a checkpoint.
    ///
    /// An entry holds the outcome, the runs of changed samples, counted through all channels, and then their bytes.
    pub(crate) fn remembered<T: Serialize + DeserializeOwned>(
        &mut self,
        kind: &str,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(journal) = self.progress.journal().filter(|journal| journal.outlives_the_attempt()) else {
            return work(self);
        };
        let key = self.key(kind);
        if let Some(outcome) = journal.recall(&key).and_then(|entry| self.replay(&entry)) {
            return Ok(outcome);
        }
        let before = flat(&self.samples).to_vec();
        let outcome = work(self)?;
        let after = self.samples.as_standard_layout();
        let after = after.as_slice().expect("it is in standard layout");
        let changed = spans::runs_where(&before, after, |old, new| old.to_bits() != new.to_bits());
        drop(before);
        if let Ok(mut entry) = postcard::to_allocvec(&(&outcome, &changed)) {
            entry.reserve_exact(bytes_in(&changed));
            changed.into_iter().for_each(|run| entry.extend_from_slice(cast_slice(&after[run])));
            journal.record(&key, &entry);
        }
        Ok(outcome)
    }

    /// Makes the changes in a checkpoint's `entry`, and returns its outcome. `None` if it is no such entry.
    fn replay<T: DeserializeOwned>(&mut self, entry: &[u8]) -> Option<T> {
        let ((outcome, changed), mut bytes): ((T, Vec<Range<usize>>), _) =
            postcard::take_from_bytes(entry).ok()?;
        if bytes.len() != bytes_in(&changed) {
            return None;
        }
        let samples = self.samples.as_slice_mut().expect("a block is read in standard layout");
        for run in changed {
            let target: &mut [u8] = cast_slice_mut(&mut samples[run]);
            target.copy_from_slice(bytes.split_off(..target.len())?);
        }
        Some(outcome)
    }

    /// Does a `search` that the same attempt may repeat, or takes its outcome from the journal. What it does to the
    /// samples is not repeated.
    pub(crate) fn memoized<T: Serialize + DeserializeOwned>(
        &mut self,
        kind: &str,
        search: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(journal) = self.progress.journal() else { return search(self) };
        let key = self.key(kind);
        if let Some(outcome) = journal.recall(&key).and_then(|entry| postcard::from_bytes(&entry).ok()) {
            return Ok(outcome);
        }
        let outcome = search(self)?;
        if let Ok(entry) = postcard::to_allocvec(&outcome) {
            journal.record(&key, &entry);
        }
        Ok(outcome)
    }

    /// Within one job, the same `kind` of work on the same samples at the same place must have the same outcome.
    fn key(&self, kind: &str) -> String {
        let checksum = crc32fast::hash(cast_slice(flat(&self.samples)));
        format!("{kind}-{}-{}-{checksum:08x}", self.extent.start, self.samples.len())
    }
}

fn bytes_in(runs: &[Range<usize>]) -> usize {
    runs.iter().map(|run| run.len() * size_of::<f32>()).sum()
}
