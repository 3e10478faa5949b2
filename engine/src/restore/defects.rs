//! The clipped and the missing samples of a recording, in the terms of the solvers.

use std::ops::Range;

use ndarray::Array2;

use super::Gaps;
use super::clipping::Detection;
use super::declip::Bounds;
use crate::Result;
use crate::blocks::Block;
use crate::compute::for_each_row;
use crate::ntf::Sample;

/// The samples of a recording that are not known.
#[derive(Clone, Copy)]
pub struct Defects<'a> {
    /// Those that have bounds.
    pub clipping: Option<&'a Detection>,
    /// Those of which nothing is known.
    pub missing: &'a Gaps,
}

impl Defects<'_> {
    /// Whether any sample of `window` is clipped.
    pub fn is_clipped(&self, window: Range<usize>) -> bool {
        self.clipping.is_some_and(|clipping| clipping.touches(window))
    }

    /// Whether any sample of `window` is clipped or missing.
    pub fn touch(&self, window: Range<usize>) -> Result<bool> {
        Ok(self.is_clipped(window.clone()) || self.missing.touch(window)?)
    }

    /// Lets `restore` work on `block` as it was when it was clipped, and passes its changes through any filter since.
    pub(crate) fn at_source<T>(
        &self,
        block: &mut Block<'_>,
        restore: impl FnOnce(&mut Block<'_>) -> Result<T>,
    ) -> Result<T> {
        let Some((clipping, low_cut)) =
            self.clipping.and_then(|clipping| Some((clipping, clipping.low_cut?)))
        else {
            return restore(block);
        };
        let heard = block.samples.clone();
        clipping.undo_low_cut(block);
        let undone = block.samples.clone();
        let outcome = restore(block)?;
        block.samples -= &undone;
        let gaps = self.missing.within(block.extent.clone())?;
        for_each_row(&mut block.samples, |channel, change| {
            // Gaps came after the filter.
            let fills: Vec<f32> = gaps[channel]
                .iter()
                .cloned()
                .flatten()
                .map(|place| std::mem::take(&mut change[place]))
                .collect();
            low_cut.apply(change);
            gaps[channel].iter().cloned().flatten().zip(fills).for_each(|(place, fill)| change[place] = fill);
        });
        block.samples += &heard;
        Ok(outcome)
    }

    pub(crate) fn bounds(&self, block: &Block<'_>) -> Result<Bounds> {
        let mut bounds = match self.clipping {
            Some(clipping) => clipping.bounds(block),
            None => Bounds::exact(block.samples.view()),
        };
        for (channel, gaps) in self.missing.within(block.extent.clone())?.into_iter().enumerate() {
            gaps.into_iter().for_each(|gap| bounds.release(channel, gap));
        }
        Ok(bounds)
    }

    /// What [`crate::ntf`] knows of each sample of `block`. It finds a clipped sample's bound in the block.
    pub(crate) fn states(&self, block: &mut Block<'_>) -> Result<Array2<Sample>> {
        let bounds = self.bounds(block)?;
        block.samples = bounds.observed();
        Ok(bounds.states())
    }
}
