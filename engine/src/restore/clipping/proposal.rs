//! The levels at which one block of a channel may be clipped, and how likely that is.

use std::ops::Range;
use std::sync::LazyLock;

use super::plateaus::{self, Plateau};
use super::shoulder::Shoulder;
use super::{features, level};
use crate::parallel;
use crate::restore::classifier::{Classifier, Features};

static CLIPPING: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/clipping.txt")));

/// How a level was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Piles,
    Shoulder,
    /// A shoulder that shows once a high-pass filter is undone, which was chosen for the flat tops that it gives.
    ShoulderBehindFilter,
}

/// One way in which a block may be clipped.
#[derive(Debug)]
pub(super) struct Proposal {
    pub(super) block: Range<usize>,
    /// For each of [`SIGNS`](super::SIGNS). At least one side has some.
    pub(super) plateaus: [Vec<Plateau>; 2],
    pub(super) sign: Sign,
    pub(super) features: Features,
    pub(super) log_odds: f32,
}

impl Proposal {
    /// Those for `samples`, the channel from `start` on, and their peak on each side.
    pub(super) fn all(samples: &[f32], start: usize, rate: u32) -> (Vec<Self>, [f32; 2]) {
        let flipped: Vec<f32> = samples.iter().map(|sample| -sample).collect();
        let find = |side: &[f32]| {
            let peaks = level::peaks(side);
            (plateaus::find(side, &peaks, start, rate), level::highest(&peaks))
        };
        let ((mut positive, high), (mut negative, low)) = parallel::join(|| find(samples), || find(&flipped));
        if negative.is_empty() {
            negative = plateaus::mirror(&positive, samples, start);
        } else if positive.is_empty() {
            positive = plateaus::mirror(&negative, &flipped, start);
        }
        let piles = [positive, negative];
        let is_whole =
            |side: &Vec<Plateau>| side.iter().any(|plateau| plateau.samples.len() == samples.len());
        let is_flat = piles.iter().flatten().any(|plateau| plateau.level.spread == 0.0);
        let explain_all = is_flat || piles.iter().all(is_whole) || changes_level(piles.iter().flatten());
        let has_piles = piles.iter().any(|side| !side.is_empty());
        let (piles, shoulder) = parallel::join(
            || has_piles.then(|| Self::new(samples, start, piles, Sign::Piles, rate)),
            || (!explain_all).then(|| Self::of_shoulder(samples, start, Sign::Shoulder, rate)).flatten(),
        );
        (piles.into_iter().chain(shoulder).collect(), [high, low])
    }

    pub(super) fn of_shoulder(samples: &[f32], start: usize, sign: Sign, rate: u32) -> Option<Self> {
        let Shoulder { level, sides } = Shoulder::find(samples, rate)?;
        let plateau = || Plateau { samples: start..start + samples.len(), level };
        Some(Self::new(samples, start, sides.map(|is_on| Vec::from_iter(is_on.then(plateau))), sign, rate))
    }

    fn new(samples: &[f32], start: usize, plateaus: [Vec<Plateau>; 2], sign: Sign, rate: u32) -> Self {
        let mut features = features::of(samples, start, &plateaus, rate);
        features.push(("is_shoulder", f32::from(sign != Sign::Piles)));
        features.push(("is_behind_filter", f32::from(sign == Sign::ShoulderBehindFilter)));
        let log_odds = CLIPPING.log_odds(&features);
        Self { block: start..start + samples.len(), plateaus, sign, features, log_odds }
    }

    pub(super) fn plateaus(&self) -> impl Iterator<Item = &Plateau> + Clone {
        self.plateaus.iter().flatten()
    }
}

pub(super) fn changes_level<'a>(plateaus: impl Iterator<Item = &'a Plateau> + Clone) -> bool {
    let levels = plateaus.map(|plateau| plateau.level.value);
    levels.clone().fold(f32::INFINITY, f32::min) < 0.8 * levels.fold(0.0, f32::max)
}
