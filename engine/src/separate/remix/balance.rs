//! How loud each source really is, and whose sound is better taken from the recording than from an example.
//!
//! NMF gives a faint source whatever resembles it, often ten times its true power, and a network that is trained on
//! that estimate only confirms it. So when one source *carries* the recording, training starts from the other side: the
//! recording itself stands in for the carrier, and the others get only what a network can tell from it. That network
//! must not have heard the passage that it judges, or it would give all to the carrier. Hence two [`Folds`].

use std::ops::Range;

use ndarray::{Array3, ArrayView2, Axis};

use super::Study;
use crate::compute::images::quantiles;
use crate::separate::activity::frames_of;
use crate::separate::model::{BandSpectrogram, Timbre};
use crate::separate::spectrogram::TINY;
use crate::signal::energy;
use crate::transform::{Framing, Stft};

/// An example keeps its own level if the estimate is this near to it, and takes the estimate's from twice as far.
const TRUSTED_DB: f32 = 5.0;
/// The share of the energy from which a known source carries the recording.
const CARRYING_SHARE: f32 = 0.8;
/// Over this range below the recording, the doubt of an estimate grows to the most.
const FAINT_DB: Range<f32> = 8.0..12.0;
const MOST_DOUBT: f32 = 8.0;
/// A sound's median power as a share of its mean: a singer's is below this range, and that of noise above.
const STEADY: Range<f32> = 0.3..0.55;
/// An estimate whose product with the rest of the recording is under this share of its energy has its bins to itself.
const LEAST_CONTEST: f64 = 0.04;

/// Alternate seconds of a recording. An excerpt's pieces are two of them long, so they lie alike in both.
#[derive(Clone, Copy)]
pub(super) struct Folds {
    pub(super) count: usize,
    length: usize,
}

impl Folds {
    pub(super) fn new(count: usize, rate: u32) -> Self {
        Self { count, length: crate::separate::excerpt::piece_length(rate) / 2 }
    }

    /// The fold of the middle of `frame`, in audio that begins at sample `start`.
    pub(super) fn of(&self, framing: &Framing, start: usize, frame: usize) -> usize {
        let middle = start.saturating_add_signed(framing.start(frame) + framing.size() as isize / 2);
        middle / self.length.max(1) % self.count
    }
}

/// A source that the recording itself must teach: one that was never heard alone, or one that drowns the others.
pub(super) struct Carrier {
    pub(super) source: usize,
    /// For each source, from 0 to 1. A steady sound cannot hide its level, so NMF's estimate of it holds.
    steadiness: Vec<f32>,
}

impl Carrier {
    /// From the first `estimates`. `None` if the sources are balanced and known, or if the lesser ones are all
    /// steady or uncontested.
    pub(super) fn find(study: Study<'_>, estimates: &Array3<f32>, stft: &Stft) -> Option<Self> {
        let (gates, shares) = (study.activity.gates(stft.framing()), shares(estimates));
        let sources = || 0..shares.len();
        let is_unknown =
            |&source: &usize| study.timbres[source].is_empty() && frames_of(source, &gates)[0].is_empty();
        let source = match sources().filter(is_unknown).collect::<Vec<_>>()[..] {
            [] => sources().find(|&source| shares[source] > CARRYING_SHARE)?,
            [only] => only,
            _ => return None,
        };
        // A source that is heard alone in the recording shows its level there.
        let steadiness = |index: usize| match study.timbres[index].first() {
            Some(timbre)
                if index != source && is_contested(study.excerpt, estimates.index_axis(Axis(0), index)) =>
            {
                steadiness(&timbre.band_spectrograms[1])
            }
            _ => 1.0,
        };
        let steadiness: Vec<_> = sources().map(steadiness).collect();
        steadiness.iter().any(|&steadiness| steadiness < 1.0).then_some(Self { source, steadiness })
    }

    /// Adds to the carrier's first estimate what the others may have taken from it.
    pub(super) fn reclaim(&self, estimates: &mut Array3<f32>) {
        for (source, steadiness) in self.steadiness.iter().enumerate() {
            let taken = &estimates.index_axis(Axis(0), source) * (1.0 - steadiness);
            estimates.index_axis_mut(Axis(0), self.source).scaled_add(1.0, &taken);
        }
    }

    /// For each source, how far below its estimate it may really lie, as a natural logarithm of power. A faint
    /// estimate may be nothing but likenesses in the carrier.
    pub(super) fn doubts(&self, estimates: &Array3<f32>) -> Vec<f32> {
        let doubt = |(share, steadiness): (f32, &f32)| {
            let faintness =
                (-10.0 * (share + TINY).log10() - FAINT_DB.start) / (FAINT_DB.end - FAINT_DB.start);
            MOST_DOUBT * faintness.clamp(0.0, 1.0) * (1.0 - steadiness)
        };
        shares(estimates).into_iter().zip(&self.steadiness).map(doubt).collect()
    }
}

/// Whether the masks that made `estimate` from `recording` were in doubt, and gave the same bins partly to others.
fn is_contested(recording: ArrayView2<'_, f32>, estimate: ArrayView2<'_, f32>) -> bool {
    let products =
        recording.iter().zip(estimate).map(|(&whole, &own)| f64::from(own) * f64::from(whole - own));
    products.sum::<f64>() > LEAST_CONTEST * energy(estimate)
}

/// Each estimate's energy, as a share of their sum's.
fn shares(estimates: &Array3<f32>) -> Vec<f32> {
    let total = energy(estimates.sum_axis(Axis(0)).view()) + 1e-30;
    estimates.outer_iter().map(|estimate: ArrayView2<'_, f32>| (energy(estimate) / total) as f32).collect()
}

/// From 0 for a sound of notes and pauses to 1 for a steady one: by how much of its power each band has half the time.
fn steadiness(example: &BandSpectrogram) -> f32 {
    let usual: f32 = quantiles(example.powers.view(), 0.5).iter().sum();
    let share = usual * example.powers.nrows() as f32 / (example.powers.sum() + TINY);
    ((share - STEADY.start) / (STEADY.end - STEADY.start)).clamp(0.0, 1.0)
}

/// What the powers of an example are multiplied by to match its source in the recording, whose unit is `level`.
///
/// An example is often cut from the same recording, and its own level is then more exact than any estimate.
/// So it keeps that level as long as the estimate roughly agrees.
pub(super) fn scale(example: &Timbre, estimate: &BandSpectrogram, level: f32) -> f32 {
    let estimated_db = 10.0 * (loudness(estimate) / loudness(&example.band_spectrograms[0])).log10();
    let own_db = 20.0 * (example.level.log10() - level.log10());
    let doubt = ((estimated_db - own_db).abs() / TRUSTED_DB - 1.0).clamp(0.0, 1.0);
    10f32.powf((own_db + doubt * (estimated_db - own_db)) / 10.0)
}

/// The power of a typical loud frame. Pauses do not lower it.
fn loudness(band_spectrogram: &BandSpectrogram) -> f32 {
    let powers = band_spectrogram.powers.sum_axis(Axis(1)).mapv(|power| f64::from(power + TINY));
    (powers.powf(1.5).sum() / powers.sqrt().sum()) as f32
}
