//! Reading a channel in blocks, and putting together what they show.

use std::ops::Range;

use super::level::{self, Level};
use super::plateaus::{self, Plateau};
use super::saturation::Loudest;
use super::shoulder::{self, Evidence, Shoulder};
use super::{Clipping, wrapping};
use crate::spans;

/// Levels that differ by less than this share are one.
const SAME_LEVEL: f32 = 0.06;
/// A limiter holds peaks at its ceiling too, but the declipper lifts them by less than this share of it.
const LEAST_LIFT: f32 = 0.004;

/// Reads a channel from start to end, and finds its clipping.
#[derive(Debug)]
pub struct Detector {
    rate: u32,
    /// Each block's samples, and its peak on each side.
    blocks: Vec<(Range<usize>, [f32; 2])>,
    loudest: Loudest,
    /// Each with its block.
    shoulders: Vec<(Range<usize>, Shoulder)>,
    found: Clipping,
}

impl Detector {
    /// For a channel of `rate` samples a second.
    pub fn new(rate: u32) -> Self {
        Self {
            rate,
            blocks: Vec::new(),
            loudest: Loudest::default(),
            shoulders: Vec::new(),
            found: Clipping::default(),
        }
    }

    /// Reads the next block, of finite samples. Blocks of 5 to 30 seconds work best.
    pub fn push(&mut self, samples: &[f32]) {
        let start = self.blocks.last().map_or(0, |(block, _)| block.end);
        self.append(Self::of_block(samples, start, self.rate));
    }

    /// Takes over what another has read of the samples that come next.
    pub(super) fn append(&mut self, later: Self) {
        self.blocks.extend(later.blocks);
        self.loudest.append(later.loudest);
        self.shoulders.extend(later.shoulders);
        self.found.period = self.found.period.into_iter().chain(later.found.period).reduce(f32::max);
        self.found.plateaus.iter_mut().zip(later.found.plateaus).for_each(|(own, later)| own.extend(later));
    }

    /// One that has read only the block from `start` on.
    pub(super) fn of_block(samples: &[f32], start: usize, rate: u32) -> Self {
        let flipped: Vec<f32> = samples.iter().map(|sample| -sample).collect();
        let find = |side: &[f32]| {
            let peaks = level::peaks(side);
            (plateaus::find(side, &peaks, start, rate), level::highest(&peaks))
        };
        let ((mut positive, high), (mut negative, low)) = rayon::join(|| find(samples), || find(&flipped));
        if negative.is_empty() {
            negative = plateaus::mirror(&positive, samples, start);
        } else if positive.is_empty() {
            positive = plateaus::mirror(&negative, &flipped, start);
        }
        let peaks = [high, low];
        let block = start..start + samples.len();
        let is_flat = positive.iter().chain(&negative).any(|plateau| plateau.level.spread == 0.0);
        let is_whole = |side: &[Plateau]| side.iter().any(|plateau| plateau.samples == block);
        let is_explained = is_flat
            || (is_whole(&positive) && is_whole(&negative))
            || changes_level(positive.iter().chain(&negative));
        let (is_square, shoulder) = rayon::join(
            || !is_flat && shoulder::is_square_wave(samples, peaks[0].max(peaks[1])),
            || (!is_explained).then(|| Shoulder::find(samples, rate)).flatten(),
        );
        let is_intact = is_square || (is_flat && is_limited(samples, [&positive, &negative], rate));
        let plateaus = if is_intact { Default::default() } else { [positive, negative] };
        // Wrapping leaves no pile at the ends of the range.
        let is_cut = plateaus.iter().flatten().any(|plateau| plateau.level.value > 0.7 * peaks[0]);
        let period = (!is_cut).then(|| wrapping::find_period(samples, -peaks[1], peaks[0])).flatten();
        Self {
            rate,
            loudest: if is_square { Loudest::default() } else { Loudest::of(samples, start) },
            shoulders: Vec::from_iter(shoulder.filter(|_| !is_intact).map(|found| (block.clone(), found))),
            blocks: vec![(block, peaks)],
            found: Clipping { plateaus, period, ..Clipping::default() },
        }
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
        if changes_level(self.found.plateaus.iter().flatten()) {
            self.adopt_shoulders();
            return self.found;
        }
        self.found.curve = self.loudest.find_curve(|start, samples| {
            let (mut lower, mut upper) = (samples.to_vec(), samples.to_vec());
            self.found.loosen(start, &mut lower, &mut upper);
            lower.iter().zip(upper).map(|(&lower, upper)| lower != upper).collect()
        });
        if self.found.curve.is_none() {
            self.adopt_shoulders();
        }
        self.found
    }

    /// A shoulder stands for its whole block if it is proven, or lies at a level that is proven elsewhere.
    fn adopt_shoulders(&mut self) {
        let piles =
            self.found.plateaus.iter().flatten().filter(|plateau| plateau.samples.len() > self.rate as usize);
        let proofs = self.shoulders.iter().filter(|(_, shoulder)| shoulder.evidence == Evidence::Proof);
        let proven: Vec<f32> = piles
            .map(|pile| pile.level.value)
            .chain(proofs.map(|(_, shoulder)| shoulder.level.value))
            .collect();
        for (block, Shoulder { level, sides, evidence }) in std::mem::take(&mut self.shoulders) {
            if proven.iter().any(|value| (value - level.value).abs() <= SAME_LEVEL * value) {
                for (plateaus, _) in self.found.plateaus.iter_mut().zip(sides).filter(|&(_, is_on)| is_on) {
                    let first = plateaus.partition_point(|plateau| plateau.samples.start < block.start);
                    let replaced = first..first + plateaus::within(plateaus, block.clone()).len();
                    if plateaus[replaced.clone()].iter().all(|plateau| plateau.samples != block) {
                        plateaus.splice(replaced, [Plateau { samples: block.clone(), level }]);
                    }
                }
            } else if evidence == Evidence::Suggestive {
                self.found.suspected.push((block, level.threshold()));
            }
        }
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

/// Whether the plateaus of both sides are only the ceiling of a limiter.
fn is_limited(samples: &[f32], sides: [&[Plateau]; 2], rate: u32) -> bool {
    let mut levels = sides.iter().flat_map(|side| side.iter().map(|plateau| plateau.level));
    let Some(level) = levels
        .next()
        .filter(|first| levels.all(|other| (other.value - first.value).abs() < 1e-3 * first.value))
    else {
        return false;
    };
    // Mostly there is a run with corners, which needs no trial: a parabola through it would rise this much.
    let runs = spans::runs(samples.iter().map(|sample| sample.abs() >= level.threshold()));
    let rise = |run: &Range<usize>| {
        let beside =
            [run.start.saturating_sub(1), run.end.min(samples.len() - 1)].map(|place| samples[place].abs());
        (run.len() - 1) as f32 / 4.0 * (level.value - beside[0].max(beside[1]))
    };
    !runs.iter().any(|run| rise(run) > 5.0 * LEAST_LIFT * level.value)
        && shoulder::trial_lift(samples, level.threshold(), sides.map(|side| !side.is_empty()), rate)
            < LEAST_LIFT * level.value
}

fn changes_level<'a>(plateaus: impl Iterator<Item = &'a Plateau> + Clone) -> bool {
    let levels = plateaus.map(|plateau| plateau.level.value);
    levels.clone().fold(f32::INFINITY, f32::min) < 0.8 * levels.fold(0.0, f32::max)
}
