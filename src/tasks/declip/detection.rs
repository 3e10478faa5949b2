//! Finding the clipping of a whole recording, and reporting it.

use std::ops::{Range, RangeInclusive};

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::ntf::Sample;
use wavemend_engine::restore::clipping::{Clipping, Detector, Kind};
use wavemend_engine::restore::declip::Bounds;
use wavemend_engine::{Progress, spans};

use super::block_length;
use crate::media::Spool;
use crate::tasks::support::{ChannelSpans, Result, Span, TimeUnit};

/// Clipped runs closer than this are one place.
const PLACE_GAP_SECONDS: f64 = 0.02;
/// The most places that a report lists.
const MAX_PLACES: usize = 200;

/// The clipping of a recording.
pub(in crate::tasks) struct Detection {
    rate: u32,
    length: usize,
    channels: Vec<Clipping>,
    /// Damaged samples in each channel.
    counts: Vec<usize>,
    places: ChannelSpans,
}

/// Where and how a recording is clipped.
#[derive(Serialize, ToSchema)]
pub(in crate::tasks) struct ClippingReport {
    /// Whether any sample is clipped.
    found: bool,
    /// The share of all samples that are clipped, from 0 to 1.
    share: f64,
    /// Each channel that is clipped.
    channels: Vec<ChannelClipping>,
    /// The number of clipped stretches. Runs less than 20 ms apart are one stretch.
    count: usize,
    /// The clipped stretches in order of time. Of more than 200, the longest 200.
    places: Vec<Span>,
}

/// How one channel is clipped.
#[derive(Serialize, ToSchema)]
struct ChannelClipping {
    /// Counted from 0.
    channel: usize,
    kind: ClippingKind,
    /// The share of its samples that are clipped, from 0 to 1.
    share: f64,
    /// The level of the positive side, where full scale is 1. Null if that side is not clipped.
    positive: Option<LevelRange>,
    /// Likewise for the negative side.
    negative: Option<LevelRange>,
}

/// What has happened to the peaks: cut off (`flat`); cut off and then dithered, resampled or coded
/// (`smeared`); squashed by a curve (`soft`); or overflowed to the other side (`wrapped`).
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ClippingKind {
    Flat,
    Smeared,
    Soft,
    Wrapped,
}

/// The extremes of a clipping level over the recording. They are equal if it does not change.
#[derive(Serialize, ToSchema)]
struct LevelRange {
    min: f32,
    max: f32,
}

/// Finds the clipping in `samples`.
pub(in crate::tasks) fn detect(samples: &Spool, rate: u32, progress: Progress<'_>) -> Result<Detection> {
    let blocks = Blocks::new(samples.length(), block_length(rate, samples.channels()), 0);
    let mut detectors: Vec<_> = (0..samples.channels()).map(|_| Detector::new(rate)).collect();
    let steps = progress.part(0.0, 0.7).steps(blocks.count() * detectors.len());
    for index in 0..blocks.count() {
        let block = samples.read(blocks.body(index))?;
        detectors.par_iter_mut().zip(block.axis_iter(Axis(0))).try_for_each(|(detector, channel)| {
            detector.push(channel.as_slice().expect("rows are contiguous"));
            steps.advance(1)
        })?;
    }
    let channels = detectors.into_iter().map(Detector::finish).collect();
    Detection::locate(channels, samples, rate, progress.part(0.7, 1.0))
}

impl Detection {
    /// Finds the samples that `channels` mark as damaged.
    pub(super) fn locate(
        channels: Vec<Clipping>,
        samples: &Spool,
        rate: u32,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (counts, places) = (vec![0; channels.len()], vec![Vec::new(); channels.len()]);
        let mut detection = Self { rate, length: samples.length(), channels, counts, places };
        if detection.channels.iter().all(|channel| channel.kind().is_none()) {
            return Ok(detection);
        }
        let blocks = Blocks::new(samples.length(), block_length(rate, samples.channels()), 0);
        let gap = (PLACE_GAP_SECONDS * f64::from(rate)) as usize;
        let steps = progress.steps(blocks.count());
        let examine = |index: usize| {
            let (start, block) = (blocks.body(index).start, samples.read(blocks.body(index))?);
            steps.advance(1)?;
            Ok((start, detection.bounds(block.view(), start).damage(block.view(), gap)))
        };
        for (start, damage) in (0..blocks.count()).into_par_iter().map(examine).collect::<Result<Vec<_>>>()? {
            for (channel, (count, stretches)) in damage.into_iter().enumerate() {
                detection.counts[channel] += count;
                detection.places[channel]
                    .extend(stretches.into_iter().map(|run| start + run.start..start + run.end));
            }
        }
        detection.places = detection.places.into_iter().map(|places| spans::merge(places, gap)).collect();
        Ok(detection)
    }

    pub(in crate::tasks) fn found(&self) -> bool {
        self.counts.iter().any(|&count| count > 0)
    }

    pub(super) fn rate(&self) -> u32 {
        self.rate
    }

    /// The share of all samples that are damaged.
    pub(super) fn share(&self) -> f64 {
        self.counts.iter().sum::<usize>() as f64 / (self.length * self.counts.len()).max(1) as f64
    }

    /// The damaged stretches of each channel.
    pub(in crate::tasks) fn places(&self) -> &ChannelSpans {
        &self.places
    }

    /// What is known of `block`, the recording from sample `start` on.
    pub(in crate::tasks) fn bounds(&self, block: ArrayView2<'_, f32>, start: usize) -> Bounds {
        Bounds::clipped(block, start, &self.channels)
    }

    /// The same in the terms of `method: ntf`, which finds the bound of a clipped sample in `block`.
    pub(in crate::tasks) fn states(&self, block: &mut Array2<f32>, start: usize) -> Array2<Sample> {
        let bounds = self.bounds(block.view(), start);
        *block = bounds.observed();
        bounds.states()
    }

    pub(in crate::tasks) fn report(&self, unit: TimeUnit) -> ClippingReport {
        let mut places: Vec<_> = (self.places.iter().enumerate())
            .flat_map(|(channel, places)| places.iter().map(move |place| (place, channel)))
            .collect();
        let count = places.len();
        places.sort_by_key(|(place, _)| std::cmp::Reverse(place.len()));
        places.truncate(MAX_PLACES);
        places.sort_by_key(|&(place, channel)| (place.start, channel));
        let span =
            |(place, channel): (&Range<usize>, _)| Span::of(place.clone(), Some(channel), unit, self.rate);
        ClippingReport {
            found: self.found(),
            share: self.share(),
            channels: (0..self.channels.len()).filter_map(|channel| self.report_channel(channel)).collect(),
            count,
            places: places.into_iter().map(span).collect(),
        }
    }

    fn report_channel(&self, channel: usize) -> Option<ChannelClipping> {
        let (clipping, count) = (&self.channels[channel], self.counts[channel]);
        let kind = match clipping.kind().filter(|_| count > 0)? {
            Kind::Flat => ClippingKind::Flat,
            Kind::Soft => ClippingKind::Soft,
            Kind::Wrapped => ClippingKind::Wrapped,
            _ => ClippingKind::Smeared,
        };
        let range = |levels: RangeInclusive<f32>| LevelRange { min: *levels.start(), max: *levels.end() };
        Some(ChannelClipping {
            channel,
            kind,
            share: count as f64 / self.length as f64,
            positive: clipping.positive_levels().map(range),
            negative: clipping.negative_levels().map(range),
        })
    }
}
