//! The outputs of a separation, while they are filled.

use wavemend_engine::internal::blocks::Store;

use super::{Product, Result, Work};
use crate::media::{Recording, Spool};

/// Named spools, in the order in which the engine fills them: images, dry sources, residual.
#[derive(Default)]
pub(crate) struct SourceSinks(Vec<(String, Spool)>);

impl SourceSinks {
    /// Adds a member of `family` for each of `names`.
    pub(crate) fn with(
        mut self,
        family: Product,
        names: &[String],
        channels: usize,
        work: &Work<'_>,
    ) -> Result<Self> {
        for name in names {
            self.0.push((family.of(name), work.spool(channels)?));
        }
        Ok(self)
    }

    pub(crate) fn with_residual(self, channels: usize, work: &Work<'_>) -> Result<Self> {
        self.with(Product::RESIDUAL, &[String::new()], channels, work)
    }

    /// Has `split` fill them, and delivers them with the rate and tags of `recording`.
    pub(crate) fn fill<T>(
        mut self,
        recording: &Recording,
        work: &mut Work<'_>,
        split: impl FnOnce(&mut [&mut dyn Store]) -> wavemend_engine::Result<T>,
    ) -> Result<T> {
        let found =
            split(&mut self.0.iter_mut().map(|(_, spool)| spool as &mut dyn Store).collect::<Vec<_>>())?;
        for (name, spool) in self.0 {
            work.deliver_stem(name, spool, recording.info.rate, &recording.metadata);
        }
        Ok(found)
    }
}
