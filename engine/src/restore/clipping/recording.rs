//! The clipping of a whole recording.

use rayon::prelude::*;

use super::{Clipping, Detector};
use crate::blocks::{Block, Blocks, MOST_SAMPLES, Pass, Store};
use crate::cost::threads;
use crate::restore::declip::Bounds;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape};

/// Long enough to learn a level and a model from.
const BLOCK_SECONDS: usize = 12;
/// Clipped runs closer than this are one place.
const PLACE_GAP_SECONDS: f64 = 0.02;

/// The blocks in which clipping is found and repaired.
pub(crate) fn blocks(shape: Shape, margin: usize) -> Blocks {
    let body = (BLOCK_SECONDS * shape.rate as usize).min(MOST_SAMPLES / shape.channels).max(1 << 16);
    Blocks::new(shape.length, body, margin)
}

/// How and where each channel is clipped.
pub struct Detection {
    shape: Shape,
    channels: Vec<Clipping>,
    counts: Vec<usize>,
    places: ChannelSpans,
}

impl Detection {
    /// The share of clipped samples to reckon with before a recording has been read.
    pub const USUAL_SHARE: f64 = 0.1;

    /// What [`Detection::find`] takes.
    pub fn cost(shape: Shape) -> Cost {
        let at_once = threads().min(blocks(shape, 0).count() as f64);
        Cost::new(
            4e-8 * shape.samples() as f64,
            1e6 + (2.0 + 4.0 * at_once) * blocks(shape, 0).bytes(shape.channels),
        )
    }

    /// No clipping.
    pub fn none(shape: Shape) -> Self {
        let count = shape.channels;
        Self {
            shape,
            channels: vec![Clipping::default(); count],
            counts: vec![0; count],
            places: vec![Vec::new(); count],
        }
    }

    /// Finds the levels, and the samples that are clipped at them.
    pub fn find(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        let detectors: Vec<_> = (0..store.channels()).map(|_| Detector::new(rate)).collect();
        let pass = Pass::new(blocks(store.shape_at(rate), 0), progress.part(0.0, 0.7));
        let detectors = pass.scan(store, detectors, |detectors, block| {
            let steps = block.progress.steps(detectors.len());
            detectors.par_iter_mut().enumerate().try_for_each(|(channel, detector)| {
                detector.push(block.channel(channel));
                steps.advance(1)
            })
        })?;
        Self::locate(
            detectors.into_iter().map(Detector::finish).collect(),
            store,
            rate,
            progress.part(0.7, 1.0),
        )
    }

    /// Finds the samples that `channels` mark as damaged.
    pub fn locate(
        channels: Vec<Clipping>,
        store: &dyn Store,
        rate: u32,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let mut detection = Self { channels, ..Self::none(store.shape_at(rate)) };
        if detection.channels.iter().all(|channel| channel.kind().is_none()) {
            return Ok(detection);
        }
        let gap = (PLACE_GAP_SECONDS * f64::from(rate)) as usize;
        let examine = |block: Block<'_>| {
            Ok((block.extent.start, detection.bounds(&block).damage(block.samples.view(), gap)))
        };
        for (start, damage) in Pass::new(blocks(detection.shape, 0), progress).map(store, examine)? {
            for (channel, (count, stretches)) in damage.into_iter().enumerate() {
                detection.counts[channel] += count;
                detection.places[channel].extend(stretches.into_iter().map(|run| spans::shifted(run, start)));
            }
        }
        detection.places = detection.places.into_iter().map(|places| spans::merge(places, gap)).collect();
        Ok(detection)
    }

    /// Whether any sample is clipped.
    pub fn found(&self) -> bool {
        self.counts.iter().any(|&count| count > 0)
    }

    /// The share of all samples that are clipped.
    pub fn share(&self) -> f64 {
        self.counts.iter().sum::<usize>() as f64 / self.shape.samples().max(1) as f64
    }

    /// How each channel is clipped, and the share of its samples that are.
    pub fn channels(&self) -> impl Iterator<Item = (&Clipping, f64)> {
        self.channels.iter().zip(self.counts.iter().map(|&count| count as f64 / self.shape.length as f64))
    }

    /// The clipped stretches.
    pub fn places(&self) -> &ChannelSpans {
        &self.places
    }

    pub(crate) fn bounds(&self, block: &Block<'_>) -> Bounds {
        Bounds::clipped(block.samples.view(), block.extent.start, &self.channels)
    }
}
