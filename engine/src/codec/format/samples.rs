//! The samples: where they are taken, and their syntax.

use std::ops::Range;

use ndarray::{Array2, ArrayView2};

use super::entropy::{Coder, Context, Number};
use super::stream::{Stream, malformed};
use crate::{Random, Result};

/// One sample a segment, in the units of a group's density.
pub(crate) const ONE_SAMPLE: f64 = 65536.0;
pub(crate) const MOST_DENSITY: i32 = 255;
pub(crate) const MOST_STEP: i32 = 240;
const MOST_VALUE: f32 = (1 << 24) as f32;

/// How one track is sampled in one segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sampling {
    /// The number of samples is the square of this, times the group's unit.
    pub(crate) density: i32,
    /// The quantiser's step is √2 to this power.
    pub(crate) step: i32,
}

impl Sampling {
    /// The nearest index to a step of `size`.
    pub(crate) fn step_index(size: f64) -> i32 {
        ((2.0 * size.log2()).round() as i32).clamp(-MOST_STEP, MOST_STEP)
    }

    fn step_size(self) -> f32 {
        (f64::from(self.step) / 2.0).exp2() as f32
    }
}

/// A sample as the stream has it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Quantised {
    pub(crate) position: usize,
    pub(crate) value: f32,
    pub(crate) step: f32,
}

/// What an encoder wants a group to say.
pub(crate) struct Group<'a> {
    pub(crate) unit: u32,
    /// Segments × tracks.
    pub(crate) sampling: ArrayView2<'a, Sampling>,
    /// Tracks × the group's samples: what is sampled.
    pub(crate) signals: &'a Array2<f32>,
}

#[derive(Clone, Copy, Default)]
struct Track {
    sampling: Sampling,
    /// The fraction of a sample that earlier segments left over, out of 2¹⁶.
    carry: u64,
    /// A running mean of the values' magnitudes, times 256.
    mean: u64,
    last: i64,
    sign_flips: [Context; 2],
}

/// Codes the samples of one group after another.
#[derive(Clone)]
pub(crate) struct SampleCoder {
    tracks: Vec<Track>,
    densities: [Number; 2],
    steps: Number,
    exceeds: [[Context; 12]; 7],
}

impl SampleCoder {
    pub(crate) fn new(tracks: usize) -> Self {
        let track = Track { mean: 256, ..Track::default() };
        Self {
            tracks: vec![track; tracks],
            densities: Default::default(),
            steps: Number::default(),
            exceeds: Default::default(),
        }
    }

    /// Codes group number `group`, and passes each sample to `take`, with its track. A reader wants nothing.
    pub(crate) fn code_group(
        &mut self,
        coder: &mut impl Coder,
        stream: &Stream,
        group: usize,
        wanted: Option<&Group<'_>>,
        mut take: impl FnMut(usize, Quantised),
    ) -> Result<()> {
        let unit = wanted.map_or(0, |wanted| wanted.unit);
        if coder.plain(1, u32::from(unit > 0)) == 0 {
            return Ok(());
        }
        let (unit, grid) = (u64::from(coder.plain(32, unit)), stream.grid);
        let start = grid.samples_of(grid.segments_of(group)).start;
        for (row, segment) in grid.segments_of(group).enumerate() {
            let span = grid.samples_of(segment..segment + 1);
            for track in 0..self.tracks.len() {
                let sampling = wanted.map_or_else(Sampling::default, |wanted| wanted.sampling[(row, track)]);
                let sampling = self.code_sampling(coder, track, sampling)?;
                // A segment that the recording's ends cut short has its share of samples.
                let owed = unit * sampling.density.pow(2) as u64 * span.len() as u64;
                let owed = owed / (grid.segment_frames * grid.hop) as u64 + self.tracks[track].carry;
                self.tracks[track].carry = owed & 0xFFFF;
                let count = (owed >> 16).min(span.len() as u64) as usize;
                let (step, key) = (sampling.step_size(), (segment as u64) << 16 | track as u64);
                for position in positions(span.clone(), count, stream.seed.wrapping_add(key)) {
                    let sample = wanted.map_or(0.0, |wanted| wanted.signals[(track, position - start)]);
                    // `round` is a library call on baseline x86-64.
                    let nearest = (sample / step + 0.5f32.copysign(sample)).clamp(-MOST_VALUE, MOST_VALUE);
                    let value = self.code_value(coder, track, nearest as i64)?;
                    take(track, Quantised { position, value: value as f32 * step, step });
                }
            }
        }
        Ok(())
    }

    fn code_sampling(&mut self, coder: &mut impl Coder, track: usize, wanted: Sampling) -> Result<Sampling> {
        let last = &mut self.tracks[track].sampling;
        last.density +=
            coder.number(&mut self.densities[usize::from(last.density > 0)], wanted.density - last.density);
        if last.density > 0 {
            last.step += coder.number(&mut self.steps, wanted.step - last.step);
        }
        if !(0..=MOST_DENSITY).contains(&last.density) || last.step.abs() > MOST_STEP {
            return Err(malformed("density or step"));
        }
        Ok(*last)
    }

    fn code_value(&mut self, coder: &mut impl Coder, track: usize, wanted: i64) -> Result<i64> {
        let Track { mean, last, sign_flips, .. } = &mut self.tracks[track];
        // Low bits are nearly uniform, and are sent plainly.
        let shift = (*mean >> 9).checked_ilog2().unwrap_or(0);
        let class = [64, 128, 208, 320, 512, 724].partition_point(|&bound| bound <= *mean >> shift);
        let magnitude = wanted.unsigned_abs() as u32;
        let high = u64::from(coder.magnitude(&mut self.exceeds[class], magnitude >> shift));
        let magnitude = high << shift | u64::from(coder.plain(shift, magnitude));
        if magnitude > MOST_VALUE as u64 {
            return Err(malformed("sample"));
        }
        // Close samples of a dull signal tend to share their sign, the more so the larger they are.
        let context = &mut sign_flips[usize::from(magnitude.min(last.unsigned_abs()) << 8 > *mean)];
        let negative = magnitude > 0 && coder.bit(context, (wanted < 0) != (*last < 0)) != (*last < 0);
        *mean = (15 * *mean + (magnitude << 8)) / 16;
        *last = if negative { -(magnitude as i64) } else { magnitude as i64 };
        Ok(*last)
    }
}

/// One position at random in each of `count` equal parts of `span`: no two fall together, and no hole is long.
fn positions(span: Range<usize>, count: usize, seed: u64) -> impl Iterator<Item = usize> {
    let mut random = Random::new(seed);
    (0..count).map(move |index| {
        let (start, end) = (index * span.len() / count, (index + 1) * span.len() / count);
        span.start + start + random.below(end - start)
    })
}
