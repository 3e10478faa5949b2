//! Cleaning whole tracks, which may differ in rate, channels, length, start and clock.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::balance::{Balance, STRETCH_SECONDS};
use super::block::{Path, Studio, window};
use super::canceller::TAPS;
use super::{Bleed, Settings};
use crate::blocks::{Blocks, Pass, Store};
use crate::rooms::alignment::{Placed, Placement, Track};
use crate::signal::{energy, samples_in};
use crate::{Cost, Error, Progress, Result, Shape};

/// People move, so each block refits its filters.
const BLOCK_SECONDS: f64 = 15.0;
/// Twice a filter's length, which keeps its start out of the cross-fade.
const MARGIN_SECONDS: f64 = 1.3;
/// Nothing above half this rate is touched.
const HIGHEST_RATE: u32 = 48_000;

/// All tracks as the channels of one recording.
struct Stack<'a> {
    tracks: Vec<Placed<'a>>,
    shape: Shape,
}

impl Store for Stack<'_> {
    fn channels(&self) -> usize {
        self.shape.channels
    }

    fn length(&self) -> usize {
        self.shape.length
    }

    fn read(&self, range: Range<usize>) -> Result<Array2<f32>> {
        let mut samples = Array2::zeros((0, range.len()));
        for track in &self.tracks {
            samples.append(Axis(0), track.read(range.clone())?.view()).expect("all have the range's length");
        }
        Ok(samples)
    }

    fn write(&mut self, _: usize, _: ArrayView2<'_, f32>) -> Result<()> {
        Err(Error::Invalid("stacked tracks can only be read".into()))
    }
}

fn stacked(tracks: &[Shape], placements: &[Placement]) -> Shape {
    let rate = tracks.iter().map(|track| track.rate).max().unwrap_or(1).min(HIGHEST_RATE);
    let ends = tracks.iter().zip(placements).map(|(&track, placement)| placement.end(track, rate));
    let channels = tracks.iter().map(|track| track.channels).sum();
    Shape { rate, channels, length: ends.max().unwrap_or(0) }
}

fn blocks(shape: Shape) -> Blocks {
    Blocks::new(shape.length, samples_in(BLOCK_SECONDS, shape.rate), samples_in(MARGIN_SECONDS, shape.rate))
}

impl Settings {
    /// What [`Settings::remove`] takes.
    pub fn cost(&self, tracks: &[Shape]) -> Cost {
        let shape = stacked(tracks, &vec![Placement::default(); tracks.len()]);
        let blocks = blocks(shape);
        let window = window(shape.rate);
        let channels = shape.channels as f64;
        let others = tracks.len() as f64 - 1.0;
        let block = (blocks.longest() + 4 * window) as f64;
        let per_sample = channels * (100.0 + 150.0 * others * self.rounds as f64);
        // Each is there twice, and once more on its way into a checkpoint.
        let filters = channels * others * (12 * TAPS * window) as f64;
        let powers = 16.0 * channels * shape.seconds() / STRETCH_SECONDS;
        let native = |track: &Shape| track.channels as f64 * f64::from(track.rate) / f64::from(shape.rate);
        let conversion = 16.0 * tracks.iter().map(native).fold(0.0, f64::max);
        Cost::new(
            1e-9 * per_sample * block * blocks.count() as f64,
            block * (56.0 * channels + 24.0 * others + 40.0 + conversion) + filters + powers,
        )
    }

    /// Takes the other talkers out of each of `tracks`, given with their rates. Their `placements` put them on one
    /// clock for that, and each keeps its own. A track in which nobody else is found stays exactly as it is.
    /// `scratch` must be empty, and have the channels of all tracks together.
    pub fn remove(
        &self,
        tracks: &mut [(&mut dyn Store, u32)],
        placements: &[Placement],
        scratch: &mut dyn Store,
        progress: Progress<'_>,
    ) -> Result<Vec<Bleed>> {
        let shapes: Vec<_> = tracks.iter().map(|(store, rate)| store.shape_at(*rate)).collect();
        let shape = stacked(&shapes, placements);
        let placed = tracks.iter().zip(placements).map(|((store, rate), &placement)| {
            Placed::new(Track { store: &**store, rate: *rate }, placement, shape.rate)
        });
        let stack = Stack { tracks: placed.collect(), shape };
        let placements: Vec<Placement> = stack.tracks.iter().map(Placed::placement).collect();
        let Some(studio) = self.survey(&stack, &shapes, progress.part(0.0, 0.03))? else {
            return Ok(Vec::new());
        };
        let pass = Pass::new(blocks(stack.shape), progress.part(0.03, 0.97));
        let paths = pass.split(&stack, &mut [&mut *scratch], Vec::new(), |paths, block| {
            // The next block goes on from this one's filters, so they are part of its checkpoint.
            *paths = block.remembered("debleed", |block| {
                block.samples = studio.bleed(paths, block)?;
                Ok(std::mem::take(paths))
            })?;
            Ok((std::mem::take(&mut block.samples).insert_axis(Axis(0)), None))
        })?;
        let by_own_clocks = |bleed: Bleed| {
            let between = placements[bleed.from].then(placements[bleed.into].inverse());
            Bleed {
                delay_seconds: bleed.delay_seconds + between.offset_seconds,
                drift: bleed.drift + between.inverse().drift,
                ..bleed
            }
        };
        let found: Vec<_> = paths.into_iter().map(Path::summary).map(by_own_clocks).collect();
        for (index, (store, rate)) in tracks.iter_mut().enumerate() {
            let progress = progress.part(0.97, 1.0).nth(index, shapes.len());
            let pass = Pass::over(0..store.length(), samples_in(BLOCK_SECONDS, *rate).max(1), progress);
            let channels = Channels { store: scratch, range: studio.channels[index].clone() };
            let bleed = Track { store: &channels, rate: studio.rate };
            let bleed = Placed::exactly(bleed, placements[index].inverse(), *rate, store.length());
            pass.only(|_, _| Ok(found.iter().any(|bleed| bleed.into == index)))?.patch(
                *store,
                (),
                |(), block| {
                    block.samples -= &bleed.read(block.extent.clone())?;
                    Ok(())
                },
            )?;
        }
        Ok(found)
    }

    /// `None` if all tracks are silent.
    fn survey(&self, stack: &Stack<'_>, shapes: &[Shape], progress: Progress<'_>) -> Result<Option<Studio>> {
        let Shape { rate, channels, length } = stack.shape;
        let stretch = samples_in(STRETCH_SECONDS, rate).max(1);
        let pass = Pass::over(0..length, 60 * stretch, progress);
        let powers = pass.scan(stack, Array2::<f64>::zeros((0, channels)), |powers, block| {
            for part in block.samples.axis_chunks_iter(Axis(1), stretch) {
                let row = part.map_axis(Axis(1), |channel| energy(channel) / stretch as f64);
                powers.push_row(row.view()).expect("blocks have the stack's channels");
            }
            Ok(())
        })?;
        let means = powers.sum_axis(Axis(0)) / powers.nrows().max(1) as f64;
        let loudest = means.fold(0.0, |most: f64, &mean| most.max(mean));
        let mut channels = Vec::<Range<usize>>::new();
        let mut strongest = Vec::new();
        for shape in shapes {
            let start = channels.last().map_or(0, |last| last.end);
            channels.push(start..start + shape.channels);
            strongest.extend((start..start + shape.channels).max_by(|&a, &b| means[a].total_cmp(&means[b])));
        }
        Ok((loudest > 1e-40).then(|| {
            let powers = powers.select(Axis(1), &strongest).mapv(|power| (power / loudest) as f32);
            let balance = Balance::new(powers.t());
            Studio { settings: *self, rate, channels, strongest, balance, level: loudest.sqrt() as f32 }
        }))
    }
}

/// Some channels of a store.
struct Channels<'a> {
    store: &'a dyn Store,
    range: Range<usize>,
}

impl Store for Channels<'_> {
    fn channels(&self) -> usize {
        self.range.len()
    }

    fn length(&self) -> usize {
        self.store.length()
    }

    fn read(&self, range: Range<usize>) -> Result<Array2<f32>> {
        Ok(self.store.read(range)?.slice(s![self.range.clone(), ..]).to_owned())
    }

    fn write(&mut self, _: usize, _: ArrayView2<'_, f32>) -> Result<()> {
        Err(Error::Invalid("a choice of channels can only be read".into()))
    }
}
