//! The voice and the accompaniment of a song, with no guidance.
//!
//! Four things tell them apart. The accompaniment repeats, its notes hold still, and it is spread between the channels;
//! the voice is the harmonics of one moving pitch. [`repeats`] and [`cues`] measure the first three in every band of
//! every frame. A small [`network`], which also looks for that pitch, weighs them into masks.
//!
//! The recording is read three times: for how its channels relate, for its repeats, and to split it.

mod channels;
mod cues;
mod network;
mod repeats;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};

use self::channels::Channels;
use self::cues::{BANDS, Grid};
use self::network::Network;
use self::repeats::Repeats;
use super::spectrogram::Spectrogram;
use crate::blocks::{Blocks, Pass, Sinks, Store};
use crate::cost::threads;
use crate::{Cost, Progress, Result, Shape};

/// Frames of context on each side of a block: twice as far as the cues and the network see together.
const MARGIN_FRAMES: usize = 50;

/// What has been learnt from the whole of a song.
pub struct Song {
    grid: Grid,
    blocks: Blocks,
    channels: Channels,
    /// `None` if the song is silent.
    repeats: Option<Repeats>,
    network: Network,
}

impl Song {
    /// About the share of the time that [`Song::learn`] takes.
    pub const LEARNING_SHARE: f64 = 0.1;

    /// What learning and splitting take.
    pub fn cost(shape: Shape) -> Cost {
        let hop = Grid::hop_at(shape.rate);
        let blocks = blocks(shape);
        let kept = (shape.length / hop / 2).min(repeats::MOST_FRAMES) as f64;
        let frames = (blocks.longest() / hop + 4) as f64;
        // For each cell of a block, its cues and the network's two states. For each kept frame, its power, level and
        // shape, and each thread's likenesses.
        let floats = frames * (BANDS * 70) as f64 + kept * (3 * BANDS) as f64 + threads() * kept * 40.0;
        // Each frame passes through the network, and is compared with every kept one.
        let seconds_per_frame = 3e-4 + 1.5e-8 * kept;
        let samples = (shape.length * shape.channels) as f64;
        Cost::new(
            (shape.length / hop) as f64 * seconds_per_frame + 6e-8 * samples,
            4.0 * floats + 8.0 * blocks.bytes(shape.channels) + 6.0 * blocks.bytes(2),
        )
    }

    /// Listens to all of a recording.
    pub fn learn(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        let grid = Grid::new(rate);
        let blocks = blocks(store.shape_at(rate));
        let channels = Channels::measure(store, &Pass::new(blocks, progress.part(0.0, 0.1)))?;
        let repeats = Repeats::gather(store, &grid, &channels, &Pass::new(blocks, progress.part(0.1, 1.0)))?;
        Ok(Self { grid, blocks, channels, repeats, network: Network::fitted() })
    }

    /// Writes the voice and the accompaniment of that recording to two `sinks`. They add up to it.
    pub fn split(&self, store: &dyn Store, sinks: Sinks<'_, '_>, progress: Progress<'_>) -> Result<()> {
        Pass::new(self.blocks, progress).split(store, sinks, (), |(), block| {
            let voice = self.voice(block.samples.view(), block.extent.start, block.progress)?;
            let accompaniment = &block.samples - &voice;
            Ok((ndarray::stack![Axis(0), voice, accompaniment], None))
        })
    }

    /// The voice in `audio`, which begins at sample `start`.
    fn voice(&self, audio: ArrayView2<'_, f32>, start: usize, progress: Progress<'_>) -> Result<Array2<f32>> {
        let Some(repeats) = &self.repeats else { return Ok(Array2::zeros(audio.dim())) };
        let masks = self.masks(repeats, audio, start, progress)?;
        let mut parts = self.channels.to_mid_and_side(audio);
        for (index, mut part) in parts.outer_iter_mut().enumerate() {
            let masks = masks.slice(s![.., .., usize::from(self.channels.has_side && index == 1)]);
            let mut masked = vec![0.0; part.len()];
            self.grid.stft.filter(&part.to_vec(), &mut masked, |frame, spectrum| {
                self.grid.scale(spectrum, masks.row(frame));
            });
            part.assign(&ndarray::aview1(&masked));
        }
        Ok(self.channels.to_channels(parts))
    }

    /// Frames × bands × 2: the voice's share of the mid and of the side signal.
    fn masks(
        &self,
        repeats: &Repeats,
        audio: ArrayView2<'_, f32>,
        start: usize,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let heard = self.channels.heard(audio) / repeats.amplitude;
        let spectrogram = Spectrogram::new(&self.grid.stft, heard.view());
        let cues = cues::measure(&self.grid, &spectrogram, repeats, start, progress.part(0.0, 0.4))?;
        drop(spectrogram);
        self.network.masks(&cues, progress.part(0.4, 1.0))
    }
}

fn blocks(shape: Shape) -> Blocks {
    Blocks::usual(shape, MARGIN_FRAMES * Grid::hop_at(shape.rate))
}
