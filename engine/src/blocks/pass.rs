//! The drivers that search a recording, or go through it block after block: they read, count progress and stop.
//!
//! Whatever one block leaves for the next is in the state that the driver holds. To change a recording with many blocks
//! in flight, see [`Step`].

use std::ops::{ControlFlow, Range};

use ndarray::{Array2, Array3, Axis};

use super::journal::Stored;
use super::{Blocks, Step, Store, pipeline};
use crate::{Progress, Result, parallel};

/// One trip through the blocks of a recording.
pub struct Pass<'a> {
    blocks: Blocks,
    wanted: Vec<bool>,
    progress: Progress<'a>,
}

/// What a step works on. Spans count from the start of the recording.
#[non_exhaustive]
pub struct Block<'a> {
    /// The samples of the extent, channels × samples.
    pub samples: Array2<f32>,
    /// The part that this block answers for.
    pub body: Range<usize>,
    /// The body and its margins.
    pub extent: Range<usize>,
    /// This block's share.
    pub progress: Progress<'a>,
}

/// Where the parts of a separation go: each source's image, then any dry sources, then any residual.
pub type Sinks<'a, 'b> = &'a mut [&'b mut dyn Store];

impl Block<'_> {
    /// The samples of one channel.
    pub fn channel(&self, index: usize) -> &[f32] {
        crate::compute::row(&self.samples, index)
    }

    /// The body, counted from the start of the samples.
    pub fn inner(&self) -> Range<usize> {
        self.body.start - self.extent.start..self.body.end - self.extent.start
    }
}

impl<'a> Pass<'a> {
    /// Through all of `blocks`.
    pub fn new(blocks: Blocks, progress: Progress<'a>) -> Self {
        Self { blocks, wanted: vec![true; blocks.count()], progress }
    }

    /// Through `span` alone, `body` samples at a time.
    pub(crate) fn over(span: Range<usize>, body: usize, progress: Progress<'a>) -> Self {
        Self::new(Blocks { origin: span.start, ..Blocks::new(span.len(), body, 0) }, progress)
    }

    /// Gives steps and progress only to the blocks for which `is_wanted(body, extent)`.
    pub(crate) fn only(
        mut self,
        is_wanted: impl Fn(Range<usize>, Range<usize>) -> Result<bool>,
    ) -> Result<Self> {
        self.wanted =
            self.blocks.choose(|body, extent| self.progress.check().and(is_wanted(body, extent)))?;
        Ok(self)
    }

    /// Shows `step` each block in order, and returns the state that it leaves.
    pub fn scan<S>(
        &self,
        store: &dyn Store,
        mut state: S,
        step: impl Fn(&mut S, Block<'_>) -> Result<()>,
    ) -> Result<S> {
        self.walk(|index, progress| step(&mut state, self.read(store, index, progress)?))?;
        Ok(state)
    }

    /// Runs `step` on many blocks in parallel, and returns its results in order.
    pub fn map<T: Send + 'static>(
        &self,
        store: &dyn Store,
        step: impl Fn(Block<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let own = |block: &mut Block<'_>| {
            step(Block {
                samples: std::mem::take(&mut block.samples),
                body: block.body.clone(),
                extent: block.extent.clone(),
                progress: block.progress,
            })
        };
        let mut results = Vec::new();
        self.each(store, own, |result| results.push(result))?;
        Ok(results)
    }

    /// Likewise for results that are too many to keep. `take` gets them in order, and must not use rayon.
    pub fn each<T: Send + 'static>(
        &self,
        store: &dyn Store,
        step: impl Fn(&mut Block<'_>) -> Result<T> + Sync,
        mut take: impl FnMut(T) + Send,
    ) -> Result<()> {
        self.each_until(store, step, |outcome| {
            take(outcome);
            ControlFlow::Continue(())
        })
    }

    /// Likewise, and ends early if `take` has seen enough.
    pub(crate) fn each_until<T: Send + 'static>(
        &self,
        store: &dyn Store,
        step: impl Fn(&mut Block<'_>) -> Result<T> + Sync,
        take: impl FnMut(T) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let step = Step { wanted: self.wanted.clone(), ..Step::unremembered(self.blocks, &step, take) };
        pipeline::read_through(step, store, self.progress)
    }

    /// Writes each block back as `step` leaves it, so that later blocks see what was done to earlier ones.
    pub(crate) fn patch<S>(
        &self,
        store: &mut dyn Store,
        mut state: S,
        step: impl Fn(&mut S, &mut Block<'_>) -> Result<()>,
    ) -> Result<S> {
        self.walk(|index, progress| {
            let mut block = self.read(store, index, progress)?;
            step(&mut state, &mut block)?;
            store.write(block.extent.start, block.samples.view())
        })?;
        Ok(state)
    }

    /// Fills `sinks` with what `step` splits each block into: images (sources × channels × samples), and perhaps
    /// dry sources (sources × samples). A sink beyond those gets what the images leave of the block.
    pub(crate) fn split<S>(
        &self,
        store: &dyn Store,
        sinks: Sinks<'_, '_>,
        mut state: S,
        step: impl Fn(&mut S, &mut Block<'_>) -> Result<(Array3<f32>, Option<Array2<f32>>)>,
    ) -> Result<S> {
        let mut streams: Vec<_> = sinks.iter_mut().map(|sink| (sink, self.blocks.joiner(), 0)).collect();
        self.walk(|index, progress| {
            let mut block = self.read(store, index, progress)?;
            // A step that is skipped would leave a state behind, so only a pass without one is remembered whole.
            let is_stateless = size_of::<S>() == 0;
            let (images, dry) = if is_stateless && progress.keeps_checkpoints() {
                let work = |block: &mut Block<'_>| {
                    step(&mut state, block).map(|(images, dry)| (Stored::of(images), dry.map(Stored::of)))
                };
                block
                    .remembered("split", work)
                    .map(|(images, dry)| (images.array(), dry.map(Stored::array)))?
            } else {
                step(&mut state, &mut block)?
            };
            let mut parts: Vec<_> = images.outer_iter().collect();
            parts.extend(dry.iter().flat_map(|dry| dry.axis_chunks_iter(Axis(0), 1)));
            let residual = (streams.len() > parts.len())
                .then(|| crate::rooms::residual(block.samples.view(), images.view()));
            parts.extend(residual.iter().map(|residual| residual.view()));
            parallel::try_for_each(parts.into_iter().zip(&mut streams), |(part, (sink, joiner, written))| {
                let finished = joiner.push(part.to_owned());
                *written += finished.ncols();
                sink.write(*written - finished.ncols(), finished.view())
            })
        })?;
        Ok(state)
    }

    /// Shows `visit` each body, and reads nothing.
    pub(crate) fn bodies(&self, mut visit: impl FnMut(Range<usize>) -> Result<()>) -> Result<()> {
        self.walk(|index, _| visit(self.blocks.body(index)))
    }

    /// The wanted blocks, one by one.
    fn walk(&self, mut visit: impl FnMut(usize, Progress<'a>) -> Result<()>) -> Result<()> {
        let indices: Vec<_> = (0..self.blocks.count()).filter(|&index| self.wanted[index]).collect();
        for (done, &index) in indices.iter().enumerate() {
            let progress = self.progress.nth(done, indices.len());
            progress.check()?;
            visit(index, progress)?;
            progress.report(1.0)?;
        }
        Ok(())
    }

    fn read<'b>(&self, store: &dyn Store, index: usize, progress: Progress<'b>) -> Result<Block<'b>> {
        let extent = self.blocks.extent(index);
        Ok(Block { samples: store.read(extent.clone())?, body: self.blocks.body(index), extent, progress })
    }
}
