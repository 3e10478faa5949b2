//! Filling the gaps of a whole recording.

use std::ops::Range;

use ndarray::{Array2, aview1};

use super::{Damage, Method, Texture, fill, fill_by_janssen};
use crate::blocks::{Block, Pass, Store};
use crate::restore::{Defects, Gaps, Places, dropouts};
use crate::{Progress, Result, Shape, high_resolution, spans};

/// The most samples of an invented sound that are written at a time, over all channels.
const TEXTURE_SAMPLES: usize = 1 << 20;

/// What filling did.
#[non_exhaustive]
pub struct Filled {
    /// All that was filled.
    pub gaps: Places,
    /// The gaps that were too long to predict.
    pub invented: Places,
    /// The spans in which the sound survived, and was raised.
    pub raised: Places,
    /// The samples that were too scattered for autoregression.
    pub scattered: usize,
}

impl Filled {
    /// Nothing yet.
    pub fn none(shape: Shape) -> Self {
        Self {
            gaps: Places::bounded(shape),
            invented: Places::bounded(shape),
            raised: Places::bounded(shape),
            scattered: 0,
        }
    }
}

impl Method {
    /// Fills the `gaps` of a recording and raises its dips, and changes no other sample. A channel that is all gap stays as it is.
    /// `seed` draws the sound for gaps that are too long to predict.
    pub fn repair(
        &self,
        store: &mut dyn Store,
        mut gaps: Gaps,
        rate: u32,
        seed: u64,
        progress: Progress<'_>,
    ) -> Result<Filled> {
        let (shape, longest) = (store.shape_at(rate), self.longest_gap(rate));
        let (mut filled, mut too_long) = (Filled::none(shape), Vec::new());
        dropouts::raise(store, &gaps.dips, rate, progress)?;
        filled.raised = Places::of(&gaps.dips, 1.0, shape);
        gaps.for_each(shape.length, progress.part(0.0, 0.02), |channel, gap| {
            filled.gaps.push(channel, gap.clone(), 1.0);
            if gap.len() > longest && gap.len() < shape.length {
                too_long.push((channel, gap));
            }
        })?;
        if filled.gaps.count() == 0 {
            return Ok(filled);
        }
        for (index, (channel, gap)) in too_long.iter().cloned().enumerate() {
            let progress = progress.part(0.02, 0.05).nth(index, too_long.len());
            let middle = invent(store, &gaps, channel, gap.clone(), rate, seed, progress)?;
            gaps.set_filled(channel, middle);
            filled.invented.push(channel, gap, 1.0);
        }

        let progress = progress.part(0.05, 1.0);
        filled.scattered = match self {
            Self::Auto(settings) => self.patch(store, &gaps, rate, progress, |audio, damage, progress| {
                fill(audio, damage, *settings, progress)
            })?,
            Self::Janssen(janssen) => {
                self.patch(store, &gaps, rate, progress, |audio, damage, progress| {
                    fill_by_janssen(audio, damage, *janssen, progress).map(|()| 0)
                })?
            }
            Self::HighResolution { settings, components } => {
                self.patch(store, &gaps, rate, progress, |audio, damage, progress| {
                    high_resolution::inpaint(audio, damage, *components, settings, progress).map(|()| 0)
                })?
            }
            Self::Ntf(settings) => {
                settings.repair(store, Defects { clipping: None, missing: &gaps }, progress).map(|()| 0)?
            }
        };
        Ok(filled)
    }

    /// Gives `fill` each block in whose body a gap starts, and adds up what it returns.
    /// Earlier gaps are filled by then, and count as known.
    fn patch(
        &self,
        store: &mut dyn Store,
        gaps: &Gaps,
        rate: u32,
        progress: Progress<'_>,
        fill: impl Fn(&mut Array2<f32>, &Damage<'_>, Progress<'_>) -> Result<usize>,
    ) -> Result<usize> {
        let unfilled = |body: &Range<usize>, extent: &Range<usize>| -> Result<_> {
            let mut gaps = gaps.within(extent.clone())?;
            for gaps in &mut gaps {
                gaps.retain(|gap| extent.start + gap.start >= body.start && gap.len() < extent.len());
            }
            Ok(gaps)
        };
        let pass = Pass::new(self.blocks(store.shape_at(rate)), progress).only(|body, extent| {
            Ok(unfilled(&body, &extent)?.iter().flatten().any(|gap| extent.start + gap.start < body.end))
        })?;
        pass.patch(store, 0, |total, block: &mut Block<'_>| {
            let damage = Damage { gaps: &unfilled(&block.body, &block.extent)?, wanted: block.inner(), rate };
            *total +=
                block.remembered("inpaint", |block| fill(&mut block.samples, &damage, block.progress))?;
            Ok(())
        })
    }
}

/// Writes a texture into the middle of a gap that is too long to predict, and returns that middle.
fn invent(
    store: &mut dyn Store,
    gaps: &Gaps,
    channel: usize,
    gap: Range<usize>,
    rate: u32,
    seed: u64,
    progress: Progress<'_>,
) -> Result<Range<usize>> {
    let (length, context, bridge) = (store.length(), Texture::context(rate), Texture::bridge(rate));
    // The longest known stretch has the sound's spectrum. Scattered samples have only its level.
    let model = |window: Range<usize>| -> Result<Vec<f32>> {
        let missing = spans::mask(&gaps.within(window.clone())?[channel], 0..window.len());
        let mut known = spans::runs(missing.into_iter().map(|missing| !missing));
        if let Some(longest) =
            known.iter().max_by_key(|run| run.len()).filter(|run| run.len() >= context / 16)
        {
            known = vec![longest.clone()];
        }
        let block = store.read(window)?;
        Ok(known.into_iter().flatten().map(|place| block[[channel, place]]).collect())
    };
    let before = model(gap.start.saturating_sub(context)..gap.start)?;
    let after = model(gap.end..length.min(gap.end + context))?;
    let start = if gap.start == 0 { 0 } else { gap.start + bridge };
    let middle = start..if gap.end == length { length } else { gap.end - bridge };

    let texture = Texture::new(&before, &after, middle.len(), rate, seed ^ gap.start as u64);
    Pass::over(middle.clone(), TEXTURE_SAMPLES / store.channels(), progress).patch(
        store,
        (),
        |(), block| {
            let part = texture.render(block.body.start - start..block.body.end - start);
            block.samples.row_mut(channel).assign(&aview1(&part));
            Ok(())
        },
    )?;
    Ok(middle)
}
