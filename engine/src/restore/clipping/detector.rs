//! Reading a channel in blocks, and putting together what they show.

use std::collections::BTreeMap;
use std::ops::Range;

use super::level::Level;
use super::plateaus::{self, Plateau};
use super::proposal::{Proposal, Sign, changes_level};
use super::saturation::{Loudest, Saturation};
use super::{Clipping, Stretch, wrapping};
use crate::Shape;
use crate::restore::classifier::probability;
use crate::restore::event::Thresholds;
use crate::restore::judge::Prevalence;

/// Levels that are no more than this many of [`step_of`]'s steps apart are one.
const SAME_LEVEL: u32 = 6;

/// The level of `plateau`, in steps of one per cent.
fn step_of(plateau: &Plateau) -> i32 {
    (100.0 * plateau.level.value.ln()).round() as i32
}

/// Reads a channel from start to end, and finds its clipping.
#[derive(Debug)]
pub struct Detector {
    rate: u32,
    /// Each block's samples, and its peak on each side.
    blocks: Vec<(Range<usize>, [f32; 2])>,
    loudest: Loudest,
    proposals: Vec<Proposal>,
    /// The width of the range in which samples have wrapped.
    period: Option<f32>,
}

impl Detector {
    /// For a channel of `rate` samples a second.
    pub fn new(rate: u32) -> Self {
        Self { rate, blocks: Vec::new(), loudest: Loudest::default(), proposals: Vec::new(), period: None }
    }

    /// Reads the next block, of finite samples. Blocks of 5 to 30 seconds work best.
    pub fn push(&mut self, samples: &[f32]) {
        self.append(Self::of_block(samples, self.length(), self.rate));
    }

    fn length(&self) -> usize {
        self.blocks.last().map_or(0, |(block, _)| block.end)
    }

    /// Takes over what another has read of the samples that come next.
    pub(super) fn append(&mut self, later: Self) {
        self.blocks.extend(later.blocks);
        self.loudest.append(later.loudest);
        let judged = |proposal| Proposal { features: Vec::new(), ..proposal };
        self.proposals.extend(later.proposals.into_iter().map(judged));
        self.period = self.period.into_iter().chain(later.period).reduce(f32::max);
    }

    /// One that has read only the block from `start` on.
    pub(super) fn of_block(samples: &[f32], start: usize, rate: u32) -> Self {
        let (proposals, [high, low]) = Proposal::all(samples, start, rate);
        // Wrapping leaves no pile of clipped samples at the ends of the range.
        let is_sure = |proposal: &&Proposal| Thresholds::DEFAULT.acts_on(probability(proposal.log_odds));
        let piles = proposals.iter().filter(|proposal| proposal.sign == Sign::Piles).filter(is_sure);
        let is_cut = piles.flat_map(Proposal::plateaus).any(|plateau| plateau.level.value > 0.7 * high);
        Self {
            rate,
            blocks: vec![(start..start + samples.len(), [high, low])],
            loudest: Loudest::of(samples, start),
            proposals,
            period: (!is_cut).then(|| wrapping::find_period(samples, -low, high)).flatten(),
        }
    }

    /// What was found.
    pub fn finish(self) -> Clipping {
        // Nothing that has wrapped can be wider than its period.
        let widest = self.blocks.iter().map(|(_, [high, low])| high + low).fold(0.0, f32::max);
        if let Some(period) = self.period.filter(|period| widest <= 1.01 * period) {
            return Clipping { period: Some(period.max(widest)), ..Clipping::default() };
        }
        let confidences = self.confidences();
        let mut found = Clipping::default();
        let adopt = |found: &mut Clipping, sign: Sign| {
            let judged = self.proposals.iter().zip(&confidences);
            for (proposal, &confidence) in judged.filter(|(proposal, _)| proposal.sign == sign) {
                found.adopt(proposal, confidence);
            }
        };
        adopt(&mut found, Sign::Piles);
        self.extend_flat_levels(&mut found);
        // One curve cannot stand for levels that change.
        let saturation =
            (!changes_level(found.plateaus.iter().flatten())).then(|| self.saturation()).flatten();
        match saturation.map(|saturation| (probability(saturation.log_odds), saturation.curve)) {
            Some((confidence, curve)) if Thresholds::DEFAULT.acts_on(confidence) => {
                found.stretches =
                    vec![Stretch { samples: 0..self.length(), threshold: curve.top, confidence }];
                found.curve = Some(curve);
            }
            _ => adopt(&mut found, Sign::Shoulder),
        }
        found
    }

    /// The curve that would explain the loudest frames best, apart from the samples in their piles.
    pub(super) fn saturation(&self) -> Option<Saturation> {
        let mut piles = Clipping::default();
        self.proposals.iter().filter(|own| own.sign == Sign::Piles).for_each(|own| piles.adopt(own, 1.0));
        self.loudest.find_curve(|start, samples| {
            let mut lower = samples.to_vec();
            let mut upper = samples.to_vec();
            piles.loosen(start, &mut lower, &mut upper);
            lower.iter().zip(upper).map(|(&lower, upper)| lower != upper).collect()
        })
    }

    /// The confidence of each proposal. Rare clipping needs more evidence, and a level that is sure elsewhere none.
    fn confidences(&self) -> Vec<f32> {
        let mut prevalence = Prevalence::new(Shape { rate: self.rate, channels: 1, length: self.length() });
        self.proposals.iter().for_each(|proposal| prevalence.count(probability(proposal.log_odds)));
        let prior = prevalence.prior();
        let own = |proposal: &Proposal| probability(proposal.log_odds + prior);
        // The surest of the levels in each step, so that the search below does not grow with the recording.
        let mut sure = BTreeMap::new();
        for proposal in self.proposals.iter().filter(|proposal| Thresholds::DEFAULT.acts_on(own(proposal))) {
            for plateau in proposal.plateaus().filter(|plateau| plateau.samples.len() > self.rate as usize) {
                let surest = sure.entry(step_of(plateau)).or_insert(0.0);
                *surest = own(proposal).max(*surest);
            }
        }
        let shared = |proposal: &Proposal| {
            let is_at =
                |step: &i32| proposal.plateaus().all(|own| step_of(own).abs_diff(*step) <= SAME_LEVEL);
            let vouching = sure.iter().filter(|(step, _)| is_at(step));
            vouching.map(|(_, &confidence)| confidence).fold(own(proposal), f32::max)
        };
        self.proposals.iter().map(shared).collect()
    }

    /// A block with too few clipped samples to show a level takes one that is sure elsewhere, or on the
    /// other side, if it peaks exactly there.
    fn extend_flat_levels(&self, found: &mut Clipping) {
        let flat = found.plateaus.iter().flatten().filter(|plateau| plateau.level.spread == 0.0);
        let mut sure: Vec<u32> = flat.map(|plateau| plateau.level.value.to_bits()).collect();
        sure.sort_unstable();
        for (side, plateaus) in found.plateaus.iter_mut().enumerate() {
            let is_new = |(block, peaks): &&(Range<usize>, [f32; 2])| {
                sure.binary_search(&peaks[side].to_bits()).is_ok()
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

impl Clipping {
    /// Notes a `proposal`. If it is sure, it replaces what its block had, unless that covers the whole block.
    fn adopt(&mut self, proposal: &Proposal, confidence: f32) {
        if confidence < Thresholds::DEFAULT.suspect {
            return;
        }
        let block = &proposal.block;
        let threshold = proposal.plateaus().map(|plateau| plateau.level.threshold()).fold(0.0, f32::max);
        match self.stretches.binary_search_by_key(&block.start, |stretch| stretch.samples.start) {
            Ok(index) => self.stretches[index].confidence = self.stretches[index].confidence.max(confidence),
            Err(index) => {
                self.stretches.insert(index, Stretch { samples: block.clone(), threshold, confidence })
            }
        }
        if !Thresholds::DEFAULT.acts_on(confidence) {
            return;
        }
        for (plateaus, proposed) in self.plateaus.iter_mut().zip(&proposal.plateaus) {
            let first = plateaus.partition_point(|plateau| plateau.samples.start < block.start);
            let replaced = first..first + plateaus::within(plateaus, block.clone()).len();
            if !proposed.is_empty() && plateaus[replaced.clone()].iter().all(|own| own.samples != *block) {
                plateaus.splice(replaced, proposed.iter().cloned());
            }
        }
    }
}
