//! Remembering what was done to each block, so that a job which is run again does not compute it again.
//!
//! Every algorithm gives the same result for the same samples. So a job goes on by starting over, and taking from
//! the journal whatever is there. Nothing else of the first run is needed, and a lost entry only costs its time.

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

/// Where each run of changed samples starts, counted through all channels, and what it became.
type Changes = Vec<(usize, Vec<f32>)>;

impl Block<'_> {
    /// As [`Block::memoized`], for work that one attempt does only once: it is recorded only as a checkpoint.
    pub(crate) fn remembered<T: Serialize + DeserializeOwned>(
        &mut self,
        kind: &str,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.progress.keeps_checkpoints() { self.memoized(kind, work) } else { work(self) }
    }

    /// Does `work` on the samples, or repeats its outcome from the journal. Within one job, the same `kind` of work
    /// on the same samples at the same place must have the same outcome.
    pub(crate) fn memoized<T: Serialize + DeserializeOwned>(
        &mut self,
        kind: &str,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(journal) = self.progress.journal() else { return work(self) };
        let before = flat(&self.samples).to_vec();
        let key = format!(
            "{kind}-{}-{}-{:08x}",
            self.extent.start,
            before.len(),
            crc32fast::hash(bytemuck::cast_slice(&before))
        );
        if let Some((outcome, changes)) =
            journal.recall(&key).and_then(|entry| postcard::from_bytes::<(T, Changes)>(&entry).ok())
        {
            let samples = self.samples.as_slice_mut().expect("a block is read in standard layout");
            changes.iter().for_each(|(start, run)| samples[*start..][..run.len()].copy_from_slice(run));
            return Ok(outcome);
        }
        let outcome = work(self)?;
        let after = self.samples.as_standard_layout();
        let after = after.as_slice().expect("it is in standard layout");
        let changed = spans::rare_runs(&before, after, |old, new| old.to_bits() != new.to_bits());
        let changes: Vec<_> = changed.into_iter().map(|run| (run.start, &after[run])).collect();
        if let Ok(entry) = postcard::to_allocvec(&(&outcome, changes)) {
            journal.record(&key, &entry);
        }
        Ok(outcome)
    }
}
