//! Reading a channel in blocks, and putting together what they show.

use std::ops::Range;

use super::level::{self, Level};
use super::plateaus::{self, Plateau};
use super::saturation::Loudest;
use super::{Clipping, wrapping};

/// Reads a channel from start to end, and finds its clipping.
#[derive(Debug)]
pub struct Detector {
    rate: u32,
    /// Each block's samples, and its peak on each side.
    blocks: Vec<(Range<usize>, [f32; 2])>,
    loudest: Loudest,
    found: Clipping,
}

impl Detector {
    /// For a channel of `rate` samples a second.
    pub fn new(rate: u32) -> Self {
        Self { rate, blocks: Vec::new(), loudest: Loudest::default(), found: Clipping::default() }
    }

    /// Reads the next block, of finite samples. Blocks of 5 to 30 seconds work best.
    pub fn push(&mut self, samples: &[f32]) {
        let start = self.blocks.last().map_or(0, |(block, _)| block.end);
        let flipped: Vec<f32> = samples.iter().map(|sample| -sample).collect();
        let find = |side: &[f32]| plateaus::find(side, start, self.rate);
        let (mut positive, mut negative) = rayon::join(|| find(samples), || find(&flipped));
        if negative.is_empty() {
            negative = plateaus::mirror(&positive, samples, start);
        } else if positive.is_empty() {
            positive = plateaus::mirror(&negative, &flipped, start);
        }
        let peaks = [level::highest(samples), level::highest(&flipped)];
        // Wrapping leaves no pile at the ends of the range.
        let is_cut = positive.iter().chain(&negative).any(|plateau| plateau.level.value > 0.7 * peaks[0]);
        if !is_cut && let Some(period) = wrapping::find_period(samples, -peaks[1], peaks[0]) {
            self.found.period = Some(self.found.period.map_or(period, |earlier| earlier.max(period)));
        }
        self.found.plateaus[0].extend(positive);
        self.found.plateaus[1].extend(negative);
        self.loudest.push(samples, start);
        self.blocks.push((start..start + samples.len(), peaks));
    }

    /// What was found.
    pub fn finish(mut self) -> Clipping {
        // Nothing that has wrapped can be wider than its period.
        let widest = self.blocks.iter().map(|(_, peaks)| peaks[0] + peaks[1]).fold(0.0, f32::max);
        if let Some(period) = self.found.period.filter(|period| widest <= 1.01 * period) {
            return Clipping { period: Some(period.max(widest)), ..Clipping::default() };
        }
        self.found.period = None;
        self.extend_flat_levels();
        // One curve cannot stand for levels that change.
        let levels = self.found.plateaus.iter().flatten().map(|plateau| plateau.level.value);
        if levels.clone().fold(f32::INFINITY, f32::min) < 0.8 * levels.fold(0.0, f32::max) {
            return self.found;
        }
        self.found.curve = self.loudest.find_curve(|start, samples| {
            let (mut lower, mut upper) = (samples.to_vec(), samples.to_vec());
            self.found.loosen(start, &mut lower, &mut upper);
            lower.iter().zip(upper).map(|(&lower, upper)| lower != upper).collect()
        });
        self.found
    }

    /// A block with too few clipped samples to prove a level takes one that is proven elsewhere, or on the
    /// other side, if it peaks exactly there.
    fn extend_flat_levels(&mut self) {
        let flat = self.found.plateaus.iter().flatten().filter(|plateau| plateau.level.spread == 0.0);
        let mut proven: Vec<u32> = flat.map(|plateau| plateau.level.value.to_bits()).collect();
        proven.sort_unstable();
        for (side, plateaus) in self.found.plateaus.iter_mut().enumerate() {
            let is_new = |(block, peaks): &&(Range<usize>, [f32; 2])| {
                proven.binary_search(&peaks[side].to_bits()).is_ok()
                    && plateaus::within(plateaus, block.clone()).is_empty()
            };
            let plateau = |(block, peaks): &(Range<usize>, [f32; 2])| Plateau {
                samples: block.clone(),
                level: Level { value: peaks[side], spread: 0.0 },
            };
            let added: Vec<_> = self.blocks.iter().filter(is_new).map(plateau).collect();
            plateaus.extend(added);
            plateaus.sort_by_key(|plateau| plateau.samples.start);
        }
    }
}
