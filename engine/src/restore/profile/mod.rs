//! What a recording is like, block by block: measured once, for every stage.
//!
//! Each channel of each block of about six seconds has an entry: how likely speech and music are, the band that the
//! sound occupies, its noise, and whether it belongs with the channel before it. Nothing in it but the powers and a
//! band's cover depends on the recording's level, and digital silence is left out.

mod background;
mod content;
mod features;
pub(super) mod floor;
mod partials;
pub(super) mod pauses;
mod smoothing;
pub(super) mod spectrogram;
pub(super) mod survey;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::content::{Content, Shares};
use self::floor::Floor;
use self::spectrogram::Sound;
use super::transmission::Band;
use crate::blocks::{Blocks, MOST_SAMPLES, Pass, Store};
use crate::cost::threads;
use crate::{Cost, Progress, Result, Shape};

/// Long enough to hold a pause between phrases, and a bar twice.
const BLOCK_SECONDS: usize = 6;

/// The profile of one recording.
#[derive(Clone, Debug)]
pub struct Profile {
    shape: Shape,
    blocks: Blocks,
    /// Blocks × channels.
    entries: Vec<Vec<Entry>>,
}

/// One channel of one block. With too little sound to measure, its `sound` is empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub(super) sound: Sound,
    band: Option<Band>,
    pub(super) content: Content,
    /// From 0, where there is only steady noise, to 1.
    foreground: f32,
    /// The noise under the partials, against the sound's power.
    floor: Floor,
    /// The power of that noise, and of all that is heard in the pauses, as shares of the sound's.
    floor_share: f32,
    pause_share: f32,
    /// The probability that there is noise to be heard.
    pub(super) noisy: f32,
    /// Over a half if it belongs with the channel before it.
    together: f32,
}

fn blocks(shape: Shape) -> Blocks {
    let body = (BLOCK_SECONDS * shape.rate as usize).min(4 * MOST_SAMPLES / shape.channels);
    let blocks = Blocks::new(shape.length, body, 0);
    blocks.taking(blocks.bytes(shape.channels))
}

impl Entry {
    /// The mean of `value` over the samples of `entries` that are not silent, or zero if all are.
    pub(super) fn mean<'a>(entries: impl IntoIterator<Item = &'a Self>, value: impl Fn(&Self) -> f64) -> f64 {
        let mut sum = 0.0;
        let mut samples = 0;
        for entry in entries {
            sum += value(entry) * entry.sound.samples as f64;
            samples += entry.sound.samples;
        }
        sum / samples.max(1) as f64
    }

    /// From 0 to 1: how far it may be treated as speech alone, if that is not `given`.
    pub(super) fn certainty_of_speech(&self, given: Option<Content>) -> f32 {
        given.unwrap_or(self.content).certainty_of_speech()
    }

    /// The mean square of the noise. All that lies in the pauses of speech is noise, but in those of music it is not.
    pub(super) fn noise_power(&self, given: Option<Content>) -> f64 {
        // Measuring harms nothing, so the pauses count a little before they may be treated.
        let weight =
            self.certainty_of_speech(given).max(given.unwrap_or(self.content).speech_alone().powi(2));
        self.sound.power * f64::from(weight * self.pause_share + (1.0 - weight) * self.floor_share)
    }
}

impl Profile {
    /// What [`Profile::of`] takes.
    pub fn cost(shape: Shape) -> Cost {
        let blocks = blocks(shape);
        let read = blocks.working_memory();
        let measured =
            threads().min((blocks.count() * shape.channels) as f64) * (2.0 * blocks.bytes(1) + 3e6);
        let kept = (blocks.count() * shape.channels * size_of::<Entry>()) as f64;
        Cost::new(2.2e-8 * shape.samples() as f64, read + measured + kept)
    }

    /// That of a recording at which nobody has looked.
    pub fn none(shape: Shape) -> Self {
        let entries = vec![vec![Entry::default(); shape.channels]];
        Self { shape, blocks: Blocks::new(shape.length, shape.length, 0), entries }
    }

    /// Reads the recording once.
    pub fn of(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        let shape = store.shape_at(rate);
        let blocks = blocks(shape);
        let mut entries =
            Pass::new(blocks, progress).map(store, |block| Ok(survey::entries(&block, rate)))?;
        smoothing::smooth(&mut entries, blocks.longest());
        Ok(Self { shape, blocks, entries })
    }

    /// What `channel` holds in `span`, on average.
    pub fn content(&self, channel: usize, span: Range<usize>) -> Content {
        Content {
            speech: self.mean(channel, span.clone(), |entry| entry.content.speech),
            music: self.mean(channel, span, |entry| entry.content.music),
        }
    }

    /// The band of `channel` in `span`: the widest of its blocks. `None` if most of its sound has no edge.
    fn band(&self, channel: usize, span: Range<usize>) -> Option<Band> {
        let entries = || self.entries(channel, span.clone()).map(|(_, entry)| entry);
        let power = |has_edge: bool| -> f64 {
            entries().filter(|entry| entry.band.is_some() == has_edge).map(|entry| entry.sound.power).sum()
        };
        entries().filter_map(|entry| entry.band).reduce(Band::widest).filter(|_| power(true) >= power(false))
    }

    /// The highest frequency of any channel's sound, in Hz.
    pub fn bandwidth_hz(&self) -> f64 {
        let edges =
            self.bands(0..self.shape.length).into_iter().map(|band| band.map_or(0.5, |band| band.edge));
        edges.fold(0.0, f64::max) * f64::from(self.shape.rate)
    }

    /// The [`Profile::band`] of each channel.
    pub(super) fn bands(&self, span: Range<usize>) -> Vec<Option<Band>> {
        (0..self.shape.channels).map(|channel| self.band(channel, span.clone())).collect()
    }

    /// The runs of neighbouring channels that belong together in `span`. Each channel is in one.
    pub fn groups(&self, span: Range<usize>) -> Vec<Range<usize>> {
        let is_first = |&channel: &usize| self.mean(channel, span.clone(), |entry| entry.together) <= 0.5;
        let edges: Vec<usize> =
            (0..self.shape.channels).filter(is_first).chain([self.shape.channels]).collect();
        edges.array_windows().map(|&[first, end]| first..end).collect()
    }

    /// How much of the time holds speech and music, in any channel.
    pub fn shares(&self) -> Shares {
        let mut shares = Shares::default();
        for (block, entries) in self.entries.iter().enumerate() {
            let heard = || entries.iter().filter(|entry| entry.foreground > 0.5);
            let content = Content {
                speech: heard().map(|entry| entry.content.speech).fold(0.0, f32::max),
                music: heard().map(|entry| entry.content.music).fold(0.0, f32::max),
            };
            let sounding = heard().map(|entry| entry.sound.samples).max().unwrap_or(0);
            let silent = self.blocks.body(block).len() - sounding;
            shares.add(content, sounding as f64 / self.shape.length as f64);
            shares.add(Content::default(), silent as f64 / self.shape.length as f64);
        }
        shares
    }

    /// That of the recording.
    pub(super) fn shape(&self) -> Shape {
        self.shape
    }

    /// The entries of `channel` that meet `span`, each with its samples. There is at least one.
    pub(super) fn entries(
        &self,
        channel: usize,
        span: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, &Entry)> {
        let first = self.blocks.index_of(span.start);
        let last = self.blocks.index_of(span.end.saturating_sub(1)).max(first);
        (first..=last).map(move |block| (self.blocks.body(block), &self.entries[block][channel]))
    }

    /// The mean noise of `channels` in `span`, once they are divided by `level`. Over time it is the geometric mean,
    /// in which a block with little noise counts for more than one with much. `None` for too little sound.
    pub(super) fn floor(&self, channels: Range<usize>, span: Range<usize>, level: f32) -> Option<Floor> {
        let mut floor = None;
        for channel in channels.clone() {
            let entries = self.entries(channel, span.clone()).map(|(_, entry)| entry);
            let heard: Vec<&Entry> = entries.filter(|entry| entry.sound.samples > 0).collect();
            if heard.is_empty() {
                continue;
            }
            for (band, sum) in floor.get_or_insert_with(Floor::default).0.iter_mut().enumerate() {
                let log = Entry::mean(heard.iter().copied(), |entry| {
                    (f64::from(entry.floor.0[band]) * entry.sound.power).ln()
                });
                *sum +=
                    (log.exp() / f64::from(level).powi(2)).clamp(1e-14, 1e14) as f32 / channels.len() as f32;
            }
        }
        floor
    }

    /// All entries of these `channels`.
    pub(super) fn all(&self, channels: Range<usize>) -> impl Iterator<Item = &Entry> {
        self.entries.iter().flat_map(move |block| &block[channels.clone()])
    }

    fn mean(&self, channel: usize, span: Range<usize>, value: fn(&Entry) -> f32) -> f32 {
        let values: Vec<f32> = self.entries(channel, span).map(|(_, entry)| value(entry)).collect();
        crate::signal::mean(&values)
    }
}
