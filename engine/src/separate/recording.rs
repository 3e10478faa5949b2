//! Learning from a whole recording, and splitting it.

use std::ops::Range;

use ndarray::{Array2, Axis};

use super::excerpt::FADE_SECONDS;
use super::{Excerpt, Guidance, Method, Separator, Settings, Source};
use crate::blocks::{Block, Pass, Sinks, Store};
use crate::restore::Defects;
use crate::{Fitted, Progress, Result, Shape, spans};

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

    /// Likewise, from some sorted `spans` of a store, put end to end.
    pub fn of_spans(
        store: &dyn Store,
        rate: u32,
        spans: &[Range<usize>],
        progress: Progress<'_>,
    ) -> Result<Self> {
        let mut length = 0;
        let mut places = Vec::new();
        for span in spans {
            places.push(spans::shifted(0..span.len(), length));
            length += span.len();
        }
        let fade = FADE_SECONDS * rate as f32;
        Self::of_example(Shape { length, ..store.shape_at(rate) }, &mut |wanted| {
            progress.check()?;
            let mut joined = Array2::zeros((store.channels(), wanted.len()));
            let first = places.partition_point(|place| place.end <= wanted.start);
            let touched =
                places.iter().zip(spans).skip(first).take_while(|(place, _)| place.start < wanted.end);
            for (place, span) in touched {
                let inner =
                    wanted.start.max(place.start) - place.start..wanted.end.min(place.end) - place.start;
                let samples = store.read(spans::shifted(inner.clone(), span.start))?;
                for (index, samples) in inner.zip(samples.axis_iter(Axis(1))) {
                    // A span begins and ends in mid-sound, and a click there would be learnt as the source's.
                    let gain = ((index.min(span.len() - 1 - index) as f32 + 0.5) / fade).min(1.0);
                    joined.column_mut(place.start + index - wanted.start).scaled_add(gain, &samples);
                }
            }
            Ok(joined)
        })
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
            let start = block.extent.start;
            let audio = block.samples.view();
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
