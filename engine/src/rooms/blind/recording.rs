//! Learning from a whole recording, and splitting it.

use ndarray::{Array2, Axis};

use super::{Method, Model, Settings};
use crate::blocks::{Blocks, Pass, Sinks, Store};
use crate::signal::level;
use crate::{Cost, Fitted, Progress, Result, Shape};

/// A long recording is learnt from this many pieces, each the loudest of its stretch.
const PIECES: usize = 8;
const PIECE_SECONDS: usize = 5;
const BLOCK_SECONDS: usize = 20;

#[doc(hidden)]
impl Settings {
    fn blocks(&self, shape: Shape) -> Blocks {
        Blocks::new(shape.length, BLOCK_SECONDS * shape.rate as usize, 2 * self.window)
    }

    /// What [`Model::learn`] and [`Model::split`] take.
    pub fn costs(&self, shape: Shape) -> [Cost; 2] {
        let (blocks, sources, channels) = (self.blocks(shape), self.sources as f64, shape.channels as f64);
        let [learnt, block] =
            [shape.length.min(PIECES * PIECE_SECONDS * shape.rate as usize), blocks.longest()]
                .map(|samples| (samples + self.window) as f64);
        let (size, bands) = (sources.min(channels), self.window as f64 / 2.0);
        // Each source's NMF has spectra, activations and their packed copies and gradients.
        let components = if self.method == Method::Ilrma { self.components as f64 } else { 0.0 };
        let factors = sources * components * (24.0 * bands + 64.0 * learnt / bands);
        let updates = self.iterations as f64
            * sources
            * (learnt * (2.0 + size * size + 0.1 * components) + bands * 20.0 * size.powi(3));
        let whitening = learnt * (100.0 + 5.0 * channels * channels) + bands * 100.0 * channels.powi(3);
        let separating = blocks.count() as f64 * block * (50.0 * sources * channels + 15.0 * size.powi(3));
        let model = bands * (400.0 + 64.0 * sources * channels);
        [
            Cost::new(
                1e-9 * (updates + whitening),
                model + factors + learnt * (24.0 * channels + 8.0 * size * size + 40.0 * sources),
            ),
            Cost::new(1e-9 * separating, model + block * channels * (32.0 + 22.0 * sources)),
        ]
    }
}

#[doc(hidden)]
impl Model {
    /// As [`Model::fit`], to a bounded part of a recording. ILRMA adds its model to any `models`.
    pub fn learn(
        store: &dyn Store,
        rate: u32,
        settings: &Settings,
        mut models: Option<&mut Vec<Fitted>>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let excerpt = excerpt(store, rate, progress.part(0.0, 0.0))?;
        Self::fit_and_describe(excerpt.view(), settings, Fitted::next_of(&mut models, 0), progress)
    }

    /// As [`Model::separate`], into `sinks`.
    pub fn split(
        &self,
        store: &dyn Store,
        rate: u32,
        sinks: Sinks<'_, '_>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let pass = Pass::new(self.settings.blocks(store.shape_at(rate)), progress);
        pass.split(store, sinks, (), |(), block| {
            Ok((self.separate(block.samples.view(), block.progress)?, None))
        })
    }
}

fn excerpt(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Array2<f32>> {
    let (stretch, piece) = (store.length() / PIECES, PIECE_SECONDS * rate as usize);
    if store.length() <= PIECES * piece {
        return store.read(0..store.length());
    }
    let mut excerpt = Array2::zeros((store.channels(), 0));
    for start in (0..PIECES).map(|index| index * stretch) {
        let pass = Pass::over(start..start + stretch / piece * piece, piece, progress);
        let (_, loudest) = pass.scan(store, (-1.0, Array2::zeros((0, 0))), |loudest, block| {
            let level = level(block.samples.view()).unwrap_or(0.0);
            if level > loudest.0 {
                *loudest = (level, block.samples);
            }
            Ok(())
        })?;
        excerpt.append(Axis(1), loudest.view()).expect("pieces have the recording's channels");
    }
    Ok(excerpt)
}
