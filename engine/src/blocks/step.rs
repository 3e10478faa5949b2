//! One algorithm's work on the blocks of a recording.

use std::any::Any;
use std::ops::{ControlFlow, Range};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Block, Blocks, Store};
use crate::{Progress, Result};

/// What the work on one block has to tell.
pub(super) type Outcome = Box<dyn Any + Send>;
pub(super) type Work<'a> = Box<dyn Fn(&mut Block<'_>) -> Result<Outcome> + Send + Sync + 'a>;
pub(super) type Take<'a> = Box<dyn FnMut(Outcome) -> ControlFlow<()> + Send + 'a>;

/// What is to be done to each block. Any number of blocks may be worked on at once, so no block sees what the same
/// step has done to another, and results are cross-faded where blocks overlap.
pub struct Step<'a> {
    pub(super) blocks: Blocks,
    pub(super) wanted: Vec<bool>,
    /// A guess for all wanted blocks together, which weighs the step's progress until some have been timed.
    pub(super) core_seconds: f64,
    pub(super) work: Work<'a>,
    pub(super) take: Take<'a>,
}

impl<'a> Step<'a> {
    /// `work` changes the samples of a block, and is checkpointed under `name`. `take` gets what it returns, in the
    /// order of the blocks. It runs under a lock, so it must be quick and must not use rayon.
    pub fn new<T: Serialize + DeserializeOwned + Send + 'static>(
        name: &'static str,
        blocks: Blocks,
        work: impl Fn(&mut Block<'_>) -> Result<T> + Send + Sync + 'a,
        mut take: impl FnMut(T) + Send + 'a,
    ) -> Self {
        let go_on = move |outcome| {
            take(outcome);
            ControlFlow::Continue(())
        };
        Self::unremembered(blocks, move |block| block.remembered(name, &work), go_on)
    }

    /// Likewise for work that is quicker to do again than to checkpoint. `take` may end the step early.
    pub(crate) fn unremembered<T: Send + 'static>(
        blocks: Blocks,
        work: impl Fn(&mut Block<'_>) -> Result<T> + Send + Sync + 'a,
        mut take: impl FnMut(T) -> ControlFlow<()> + Send + 'a,
    ) -> Self {
        Self {
            blocks,
            wanted: vec![true; blocks.count()],
            core_seconds: 1.0,
            work: Box::new(move |block| Ok(Box::new(work(block)?))),
            take: Box::new(move |outcome| take(*outcome.downcast().expect("`work` made it"))),
        }
    }

    /// Works only on the blocks for which `is_wanted(body, extent)`. The others cost nothing.
    pub fn only(self, is_wanted: impl Fn(Range<usize>, Range<usize>) -> Result<bool>) -> Result<Self> {
        Ok(Self { wanted: self.blocks.choose(is_wanted)?, ..self })
    }

    /// Says how long it is expected to take, beside the other steps of a pipeline.
    pub fn costing(self, core_seconds: f64) -> Self {
        Self { core_seconds, ..self }
    }

    /// Whether any block is wanted.
    pub fn has_work(&self) -> bool {
        self.wanted.contains(&true)
    }

    /// Runs it alone. Returns whether any sample changed.
    pub fn run(self, store: &mut dyn Store, progress: Progress<'_>) -> Result<bool> {
        Ok(super::run_steps(vec![self], store, &mut |_| Ok(()), progress)?[0])
    }
}
