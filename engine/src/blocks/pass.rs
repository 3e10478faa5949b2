//! The drivers, which take an algorithm through a recording: they read, write, count progress and stop.
//!
//! A step is `Fn`, so whatever one block leaves for the next is in the state that the driver holds. A costly step
//! does its work through [`Block::remembered`].

use std::ops::{ControlFlow, Range};

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;

use super::journal::Stored;
use super::{Blocks, Store};
use crate::progress::Contribution;
use crate::{Progress, Result};

/// One trip through the blocks of a recording.
pub struct Pass<'a> {
    blocks: Blocks,
    origin: usize,
    wanted: Vec<bool>,
    /// How many blocks [`Pass::rewrite`] and [`Pass::each`] take side by side.
    at_once: usize,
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
    pub(crate) fn inner(&self) -> Range<usize> {
        self.body.start - self.extent.start..self.body.end - self.extent.start
    }
}

impl<'a> Pass<'a> {
    /// Through all of `blocks`.
    pub fn new(blocks: Blocks, progress: Progress<'a>) -> Self {
        Self { blocks, origin: 0, wanted: vec![true; blocks.count()], at_once: 1, progress }
    }

    /// Through `span` alone, `body` samples at a time.
    pub(crate) fn over(span: Range<usize>, body: usize, progress: Progress<'a>) -> Self {
        Self { origin: span.start, ..Self::new(Blocks::new(span.len(), body, 0), progress) }
    }

    /// Gives steps and progress only to the blocks for which `is_wanted(body, extent)`.
    pub(crate) fn only(
        mut self,
        is_wanted: impl Fn(Range<usize>, Range<usize>) -> Result<bool>,
    ) -> Result<Self> {
        let ask =
            |index| self.progress.check().and_then(|()| is_wanted(self.body(index), self.extent(index)));
        self.wanted = (0..self.blocks.count()).map(ask).collect::<Result<_>>()?;
        Ok(self)
    }

    /// Works on two blocks at a time, so that one's serial stretches leave no thread idle. More would cost memory.
    pub(crate) fn in_pairs(self) -> Self {
        Self { at_once: blocks_at_once(), ..self }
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

    /// A scan whose steps need no state, and so run side by side. Returns their results in order.
    pub(crate) fn map<T: Send>(
        &self,
        store: &dyn Store,
        step: impl Fn(Block<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let indices = self.indices();
        let steps = self.progress.steps(indices.len());
        let take = |index| {
            let result = step(self.read(store, index, self.progress.part(0.0, 0.0))?)?;
            steps.advance(1).map(|()| result)
        };
        indices.into_par_iter().map(take).collect()
    }

    /// A scan whose steps need no state, and whose results are too many to keep: `take` gets them in order.
    pub(crate) fn each<T: Send>(
        &self,
        store: &dyn Store,
        step: impl Fn(&mut Block<'_>) -> Result<T> + Sync,
        mut take: impl FnMut(T),
    ) -> Result<()> {
        self.each_until(store, step, |outcome| {
            take(outcome);
            ControlFlow::Continue(())
        })
    }

    /// Likewise, and ends early if `take` has seen enough.
    pub(crate) fn each_until<T: Send>(
        &self,
        store: &dyn Store,
        step: impl Fn(&mut Block<'_>) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> ControlFlow<()>,
    ) -> Result<()> {
        self.rounds(|indices, progress| {
            if !self.wanted[indices.clone()].contains(&true) {
                return Ok(ControlFlow::Continue(()));
            }
            let blocks = self.side_by_side(store, indices, &step, progress)?;
            Ok(blocks.into_iter().filter_map(|(_, outcome)| outcome).try_for_each(&mut take))
        })
    }

    /// Likewise, and replaces the recording with what `step` makes of each block, cross-faded where blocks overlap.
    /// No block sees what was done to another.
    pub(crate) fn rewrite<T: Send>(
        &self,
        store: &mut dyn Store,
        step: impl Fn(&mut Block<'_>) -> Result<T> + Sync,
        mut take: impl FnMut(T),
    ) -> Result<()> {
        if !self.wanted.contains(&true) {
            return Ok(());
        }
        let mut joiner = self.blocks.joiner();
        // A result overlaps the next block, so it is written only once that has been read.
        let mut pending = (self.origin, Array2::zeros((store.channels(), 0)));
        self.rounds(|indices, progress| {
            for (samples, outcome) in self.side_by_side(store, indices, &step, progress)? {
                store.write(pending.0, pending.1.view())?;
                pending = (pending.0 + pending.1.ncols(), joiner.push(samples.view()));
                outcome.into_iter().for_each(&mut take);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        store.write(pending.0, pending.1.view())
    }

    /// Shows `visit` the blocks that are taken together, with the share of the progress of those that are wanted.
    fn rounds(
        &self,
        mut visit: impl FnMut(Range<usize>, Progress<'a>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let count = |blocks: &[bool]| blocks.iter().filter(|&&is_wanted| is_wanted).count() as f64;
        let (total, mut done) = (count(&self.wanted).max(1.0), 0.0);
        for (round, blocks) in self.wanted.chunks(self.at_once).enumerate() {
            let progress = self.progress.part(done / total, (done + count(blocks)) / total);
            progress.check()?;
            let flow = visit(crate::spans::shifted(0..blocks.len(), round * self.at_once), progress)?;
            progress.report(1.0)?;
            if flow.is_break() {
                break;
            }
            done += count(blocks);
        }
        Ok(())
    }

    /// The samples of each block, and what `step` returned if it is wanted.
    fn side_by_side<T: Send>(
        &self,
        store: &dyn Store,
        indices: Range<usize>,
        step: &(impl Fn(&mut Block<'_>) -> Result<T> + Sync),
        progress: Progress<'a>,
    ) -> Result<Vec<(Array2<f32>, Option<T>)>> {
        let steps =
            progress.steps(Contribution::STEPS * indices.clone().filter(|&index| self.wanted[index]).count());
        let work = |index: usize| {
            let own = Contribution::new(&steps);
            let mut block = self.read(store, index, Progress::new(&own))?;
            let outcome = self.wanted[index].then(|| step(&mut block)).transpose()?;
            Ok((block.samples, outcome))
        };
        indices.into_par_iter().map(work).collect()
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
            let (images, dry) = if is_stateless && progress.journal().is_some() {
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
            parts.into_par_iter().zip(&mut streams).try_for_each(|(part, (sink, joiner, written))| {
                let finished = joiner.push(part);
                *written += finished.ncols();
                sink.write(*written - finished.ncols(), finished.view())
            })
        })?;
        Ok(state)
    }

    /// Shows `visit` each body, and reads nothing.
    pub(crate) fn bodies(&self, mut visit: impl FnMut(Range<usize>) -> Result<()>) -> Result<()> {
        self.walk(|index, _| visit(self.body(index)))
    }

    /// The wanted blocks, one by one.
    fn walk(&self, mut visit: impl FnMut(usize, Progress<'a>) -> Result<()>) -> Result<()> {
        let indices = self.indices();
        for (done, &index) in indices.iter().enumerate() {
            let progress = self.progress.nth(done, indices.len());
            progress.check()?;
            visit(index, progress)?;
            progress.report(1.0)?;
        }
        Ok(())
    }

    fn indices(&self) -> Vec<usize> {
        (0..self.blocks.count()).filter(|&index| self.wanted[index]).collect()
    }

    fn read<'b>(&self, store: &dyn Store, index: usize, progress: Progress<'b>) -> Result<Block<'b>> {
        let extent = self.extent(index);
        Ok(Block { samples: store.read(extent.clone())?, body: self.body(index), extent, progress })
    }

    fn body(&self, index: usize) -> Range<usize> {
        crate::spans::shifted(self.blocks.body(index), self.origin)
    }

    fn extent(&self, index: usize) -> Range<usize> {
        crate::spans::shifted(self.blocks.extent(index), self.origin)
    }
}

/// The blocks of a pair that the present pool can work on at once.
pub(super) fn blocks_at_once() -> usize {
    rayon::current_num_threads().min(2)
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;
    use crate::Error;

    fn ramp() -> Array2<f32> {
        Array2::from_shape_fn((2, 1000), |(channel, n)| (1000 * channel + n) as f32)
    }

    fn pass() -> Pass<'static> {
        Pass::new(Blocks::new(1000, 250, 40), Progress::ignored())
    }

    #[test]
    fn no_block_sees_the_rewriting_of_another() {
        let double = |block: &mut Block<'_>| {
            assert_eq!(block.samples, ramp().slice(s![.., block.extent.clone()]));
            block.samples *= 2.0;
            Ok(block.body.start)
        };
        for at_once in 1..=3 {
            let (mut samples, mut starts) = (ramp(), Vec::new());
            Pass { at_once, ..pass() }.rewrite(&mut samples, double, |start| starts.push(start)).unwrap();
            assert_eq!((samples, starts), (ramp() * 2.0, vec![0, 250, 500, 750]));
        }

        let (mut samples, second) = (ramp(), pass().only(|body, _| Ok(body.start == 250)).unwrap());
        second.in_pairs().rewrite(&mut samples, double, |start| assert_eq!(start, 250)).unwrap();
        for (span, gain) in [(0..230, 1.0), (270..480, 2.0), (520..1000, 1.0)] {
            assert_eq!(samples.slice(s![.., span.clone()]), &ramp().slice(s![.., span]) * gain);
        }
    }

    #[test]
    fn the_parts_of_a_split_and_its_residual_make_up_the_recording() {
        let [mut quarter, mut rest] = [ramp(), ramp()];
        let step =
            |(): &mut (), block: &mut Block<'_>| Ok(((&block.samples * 0.25).insert_axis(Axis(0)), None));
        pass().split(&ramp(), &mut [&mut quarter, &mut rest], (), step).unwrap();
        assert_eq!((quarter, rest), (ramp() * 0.25, ramp() * 0.75));
    }

    #[test]
    fn a_pass_stops_between_blocks_even_if_its_step_never_asks() {
        let observer =
            |done: f64| if done < 0.5 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        let pass = Pass::new(Blocks::new(1000, 250, 0), Progress::new(&observer));
        let step = |(): &mut (), block: Block<'_>| {
            assert!(block.body.end <= 500);
            Ok(())
        };
        assert_eq!(pass.scan(&ramp(), (), step), Err(Error::Stopped));
    }
}
