//! Filling the gaps of a whole recording.

use std::ops::Range;

use super::long_gaps::LongGap;
use super::{Damage, Method, fill, fill_by_janssen};
use crate::blocks::{Block, Blocks, Step, Store};
use crate::restore::declip::Bounds;
use crate::restore::{Gaps, Places, dropouts};
use crate::spans::{self, ChannelSpans};
use crate::{Progress, Result, Shape, high_resolution, ntf};

/// How the gaps of a recording are filled, and then what that did.
pub struct Filling {
    /// The way to fill them.
    pub method: Method,
    /// All that is filled.
    pub filled: Places,
    /// The gaps that are too long to predict.
    pub invented: Places,
    /// The spans in which the sound survives, and is raised.
    pub raised: Places,
    /// The samples that were too scattered for autoregression.
    pub scattered: usize,
    shape: Shape,
    seed: u64,
    long_gaps: Vec<LongGap>,
}

impl Filling {
    /// With nothing to fill yet. `seed` draws the sound for gaps that are too long to predict.
    pub fn new(method: Method, shape: Shape, seed: u64) -> Self {
        Self {
            method,
            filled: Places::bounded(shape),
            invented: Places::bounded(shape),
            raised: Places::bounded(shape),
            scattered: 0,
            shape,
            seed,
            long_gaps: Vec::new(),
        }
    }

    /// Plans and runs the step alone.
    pub fn run(&mut self, store: &mut dyn Store, gaps: &Gaps, progress: Progress<'_>) -> Result<()> {
        self.plan(store, gaps, progress.part(0.0, 0.0))?;
        self.step(gaps)?.run(store, progress).map(drop)
    }

    /// Counts the `gaps`, and notes what the long ones need from beyond their blocks.
    pub fn plan(&mut self, store: &dyn Store, gaps: &Gaps, progress: Progress<'_>) -> Result<()> {
        let Shape { rate, length, .. } = self.shape;
        let longest = self.method.longest_gap(rate);
        let mut too_long = Vec::new();
        gaps.for_each(length, progress, |channel, gap| {
            self.filled.push(channel, gap.clone(), 1.0);
            if gap.len() > longest && gap.len() < length {
                too_long.push((channel, gap));
            }
        })?;
        for (channel, gap) in too_long {
            self.invented.push(channel, gap.clone(), 1.0);
            self.long_gaps.push(LongGap::new(channel, gap, gaps, self.blocks(gaps), store, rate)?);
        }
        self.raised = Places::of(&gaps.dips, 1.0, self.shape);
        Ok(())
    }

    /// Fills the `gaps` that were planned and raises their dips, and changes no other sample. A channel that is all gap
    /// stays as it is.
    pub fn step<'a>(&'a mut self, gaps: &'a Gaps) -> Result<Step<'a>> {
        let blocks = self.blocks(gaps);
        let Self { method, scattered, shape, seed, long_gaps, .. } = self;
        let work = |block: &mut Block<'_>| {
            dropouts::raise(block, &gaps.dips, shape.rate)?;
            let mut unfilled = gaps.within(block.extent.clone())?;
            for gap in long_gaps.iter() {
                gap.invent(block, &mut unfilled, gaps, *shape, *seed)?;
            }
            for own in &mut unfilled {
                own.retain(|gap| gap.len() < block.extent.len());
            }
            fill_block(method, block, &unfilled, shape.rate)
        };
        Step::new("inpaint", blocks, work, |count| *scattered += count)
            .only(|_, extent| Ok(spans::touch(&gaps.dips, extent.clone()) || gaps.touch(extent)?))
    }

    fn blocks(&self, gaps: &Gaps) -> Blocks {
        self.method.blocks(self.shape).with_margin(dropouts::margin_for(&gaps.dips, self.shape.rate))
    }
}

/// Returns how many samples of the body were too scattered for autoregression.
fn fill_block(method: &Method, block: &mut Block<'_>, gaps: &ChannelSpans, rate: u32) -> Result<usize> {
    let body = block.inner();
    // The inner half of each margin is heard, in the cross-fade.
    let mut heard = body.start / 2..(body.end + block.extent.len()).div_ceil(2);
    // Some methods fill only the gaps that start in the span that is wanted.
    let reaching_in = gaps.iter().flatten().filter(|gap| gap.contains(&heard.start));
    heard.start = reaching_in.map(|gap| gap.start).min().unwrap_or(heard.start);
    let missing_in = |window: &Range<usize>| -> usize {
        gaps.iter().flat_map(|own| spans::within(own, window.clone())).map(|gap| gap.len()).sum()
    };
    if missing_in(&heard) == 0 {
        return Ok(0);
    }
    let damage = Damage { gaps, wanted: heard.clone(), rate };
    let audio = &mut block.samples;
    match method {
        Method::Auto(settings) => {
            let scattered = fill(audio, &damage, *settings, block.progress)?;
            return Ok(
                (scattered as f64 * missing_in(&body) as f64 / missing_in(&heard) as f64).round() as usize
            );
        }
        Method::Janssen(janssen) => fill_by_janssen(audio, &damage, *janssen, block.progress)?,
        Method::HighResolution { settings, components } => {
            high_resolution::inpaint(audio, &damage, *components, settings, block.progress)?;
        }
        Method::Ntf(settings) => {
            let mut bounds = Bounds::exact(audio.view());
            for (channel, own) in gaps.iter().enumerate() {
                own.iter().for_each(|gap| bounds.release(channel, gap.clone()));
            }
            *audio =
                ntf::restore(bounds.observed().view(), bounds.states().view(), settings, block.progress)?;
        }
    }
    Ok(0)
}
