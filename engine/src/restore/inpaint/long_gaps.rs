//! Gaps that are too long to predict. Each gets a texture in its middle, and is then predicted at both ends.

use std::ops::Range;

use ndarray::{Array2, aview1, s};

use super::Texture;
use crate::blocks::{Block, Blocks, Store};
use crate::restore::Gaps;
use crate::spans::{self, ChannelSpans};
use crate::{Result, Shape};

/// The known samples before and after a gap, from which its texture is made.
struct Sides {
    before: Vec<f32>,
    after: Vec<f32>,
}

pub(super) struct LongGap {
    channel: usize,
    span: Range<usize>,
    /// Read beforehand if some block holds a part of the gap, but not both of its sides.
    sides: Option<Sides>,
}

impl LongGap {
    /// The gap `span` of the recording in `store`, which will be filled in these `blocks`.
    pub(super) fn new(
        channel: usize,
        span: Range<usize>,
        gaps: &Gaps,
        blocks: Blocks,
        store: &dyn Store,
        rate: u32,
    ) -> Result<Self> {
        let mut gap = Self { channel, span, sides: None };
        let window = gap.with_sides(store.shape_at(rate));
        let first = blocks.index_of(window.start).saturating_sub(1);
        let last = (blocks.index_of(window.end) + 1).min(blocks.count() - 1);
        let mut edges = (first..=last).map(|index| blocks.extent(index)).flat_map(|own| [own.start, own.end]);
        if edges.any(|edge| window.start < edge && edge < window.end) {
            gap.sides = Some(gap.read_sides(gaps, store.shape_at(rate), |span| store.read(span))?);
        }
        Ok(gap)
    }

    /// Writes what `block` holds of the texture, and takes that out of the block's `unfilled` gaps.
    pub(super) fn invent(
        &self,
        block: &mut Block<'_>,
        unfilled: &mut ChannelSpans,
        gaps: &Gaps,
        shape: Shape,
        seed: u64,
    ) -> Result<()> {
        let bridge = Texture::bridge(shape.rate);
        let start = if self.span.start == 0 { 0 } else { self.span.start + bridge };
        let end = if self.span.end == shape.length { shape.length } else { self.span.end - bridge };
        let middle = start..end;
        let Some(own) = spans::within(std::slice::from_ref(&middle), block.extent.clone()).next() else {
            return Ok(());
        };
        block.progress.check()?;
        let origin = block.extent.start;
        let sides = match &self.sides {
            Some(sides) => sides,
            None => &self
                .read_sides(gaps, shape, |span| block.samples.read(span.start - origin..span.end - origin))?,
        };
        let seed = seed ^ self.span.start as u64;
        let texture = Texture::new(&sides.before, &sides.after, middle.len(), shape.rate, seed);
        let part = texture.render(origin + own.start - start..origin + own.end - start);
        block.samples.slice_mut(s![self.channel, own.clone()]).assign(&aview1(&part));
        let left = unfilled[self.channel]
            .iter()
            .flat_map(|gap| spans::without(gap.clone(), std::slice::from_ref(&own)));
        unfilled[self.channel] = left.collect();
        Ok(())
    }

    fn with_sides(&self, shape: Shape) -> Range<usize> {
        let context = Texture::context(shape.rate);
        self.span.start.saturating_sub(context)..shape.length.min(self.span.end + context)
    }

    fn read_sides(
        &self,
        gaps: &Gaps,
        shape: Shape,
        read: impl Fn(Range<usize>) -> Result<Array2<f32>>,
    ) -> Result<Sides> {
        // The longest known stretch has the sound's spectrum. Scattered samples have only its level.
        let known_in = |side: Range<usize>| -> Result<Vec<f32>> {
            let mut known = spans::without(0..side.len(), &gaps.within(side.clone())?[self.channel]);
            let longest = known.iter().max_by_key(|run| run.len());
            if let Some(longest) = longest.filter(|run| run.len() >= Texture::context(shape.rate) / 16) {
                known = vec![longest.clone()];
            }
            let samples = read(side)?;
            Ok(known.into_iter().flatten().map(|place| samples[[self.channel, place]]).collect())
        };
        let window = self.with_sides(shape);
        Ok(Sides {
            before: known_in(window.start..self.span.start)?,
            after: known_in(self.span.end..window.end)?,
        })
    }
}
