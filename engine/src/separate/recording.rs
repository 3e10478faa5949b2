//! Learning from a whole recording, and splitting it.

use super::{Excerpt, Guidance, Method, Separator, Settings, Source};
use crate::blocks::{Block, Pass, Sinks, Store};
use crate::restore::Defects;
use crate::{Fitted, Progress, Result, Shape};

#[doc(hidden)]
impl Settings {
    /// About the share of a separation's time that goes to learning.
    pub fn learning_share(&self, shape: Shape) -> f64 {
        match self.method {
            Method::Remix(_) => 0.9 * (150.0 / shape.seconds()).min(1.0),
            _ => 0.25 * (60.0 / shape.seconds()).min(1.0),
        }
    }
}

#[doc(hidden)]
impl Excerpt {
    /// As [`Excerpt::of_example`], from a store.
    pub fn of_stored(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        Self::of_example(store.shape_at(rate), &mut |range| progress.check().and_then(|()| store.read(range)))
    }
}

#[doc(hidden)]
impl Separator {
    /// As [`Separator::fit`], to an excerpt of a recording.
    pub fn learn(
        store: &dyn Store,
        rate: u32,
        sources: &[Source],
        guidance: Guidance,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = store.shape_at(rate);
        let excerpt = Excerpt::of_recording(shape, sources, &mut |range| {
            progress.check().and_then(|()| store.read(range))
        })?;
        Self::fit(shape, &excerpt, sources, guidance, settings, progress)
    }

    /// As [`Separator::separate`], into `sinks`. [`Method::Ntf`] also repairs any `defects`. A published method adds
    /// each block's model to any `models`.
    pub fn split(
        &self,
        store: &dyn Store,
        defects: Option<Defects<'_>>,
        sinks: Sinks<'_, '_>,
        models: Option<&mut Vec<Fitted>>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let step = |block: &mut Block<'_>, fitted: Option<&mut Fitted>| {
            let states = defects.map(|defects| defects.states(block)).transpose()?;
            let states = states.as_ref().map(|states| states.view());
            let (start, audio) = (block.extent.start, block.samples.view());
            Ok((self.separate_and_describe(audio, start, states, fitted, block.progress)?, None))
        };
        let pass = Pass::new(self.blocks(), progress);
        match models {
            // Only a pass without a state keeps checkpoints.
            None => pass.split(store, sinks, (), |(), block| step(block, None)),
            Some(_) => pass
                .split(store, sinks, models, |models, block| {
                    step(block, Fitted::next_of(models, block.extent.start))
                })
                .map(drop),
        }
    }
}
