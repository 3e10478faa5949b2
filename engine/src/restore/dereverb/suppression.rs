//! A gain for each time and frequency, which takes down the reverberation that no filter could predict.
//!
//! The usual gain compares the power with that of an exponential tail of earlier frames (Lebart, Boucher and Denbigh,
//! 2001). Here a small fitted network, the same for every cell, makes that comparison. It also sees the cell's
//! neighbours in time and frequency, and so keeps onsets and harmonics that the tail alone would take down.

use std::sync::LazyLock;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::Room;
use super::prediction::{DELAY, Spectra, powers};
use crate::compute::{for_each_row, log2, power, row, row_mut};
use crate::restore::classifier::Classifier;
use crate::simd::vectorized;

/// It gives `OUTPUT_SCALE` times the root of the gain.
static NETWORK: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/reverberation.txt")));
const OUTPUT_SCALE: f32 = 4.0;
/// The fit gives the mean root. A power a little over two leaves less reverberation where it is unsure.
const EXPONENT: f32 = 2.3;
/// No power is less than this share of its bin's mean.
const LEAST_POWER: f32 = 1e-6;
/// The bins on each side that make a cell's near and wide surroundings.
const NEAR: usize = 1;
const WIDE: usize = 12;
/// The bins, up to about 4 kHz, that make the level of a whole frame.
const SPEECH_BINS: usize = 256;

/// A spectrogram of levels, each against the mean of its bin.
#[derive(Clone, Copy, Debug)]
enum Plane {
    /// What the filter has left: alone, with its neighbours, and in the whole frame.
    Own,
    Near,
    Wide,
    Whole,
    /// What the filter was given, and what it took away.
    Heard,
    Predicted,
    /// The tail of earlier frames.
    Tail,
    WideTail,
}

/// An input of the network: a `plane`, so many bins and frames from the cell, less the plane `against` at the cell.
struct Contrast {
    name: &'static str,
    plane: Plane,
    bins: isize,
    frames: isize,
    against: Plane,
}

static CONTRASTS: LazyLock<Vec<Contrast>> = LazyLock::new(|| {
    use Plane::*;
    let contrast = |plane: Plane, bins: isize, frames: isize, against: Plane| {
        let name = format!("{plane:?}{bins:+}{frames:+}/{against:?}").to_lowercase().leak();
        Contrast { name, plane, bins, frames, against }
    };
    let in_place = [
        (Own, Tail),
        (Near, Tail),
        (Heard, Own),
        (Predicted, Own),
        (WideTail, Wide),
        (Wide, Near),
        (Whole, Wide),
    ];
    let mut all = Vec::from_iter(in_place.map(|(plane, against)| contrast(plane, 0, 0, against)));
    all.extend([-2, -1, 1, 2].map(|bins| contrast(Own, bins, 0, Own)));
    all.extend([-1, 1].map(|frames| contrast(Own, 0, frames, Own)));
    all.extend([-9, -6, -4, -3, -2, -1, 1, 2, 3, 5].map(|frames| contrast(Near, 0, frames, Near)));
    all.extend([-7, -4, -2, -1, 1, 2, 4].map(|frames| contrast(Wide, 0, frames, Wide)));
    all.extend([-5, -2, 2].map(|frames| contrast(Whole, 0, frames, Whole)));
    all
});

/// The inputs that follow the contrasts. All but the first are the same in every frame.
const OTHER_INPUTS: [&str; 5] = ["tail", "frequency", "filtered", "decay", "clarity"];

/// All that the network is told of a block.
pub(super) struct Cells {
    /// Bins × frames, in the order of [`Plane`], as binary logarithms.
    planes: [Array2<f32>; 8],
    /// For each bin: the mean power that the filter has left, and the share of what was heard that this is.
    pub(super) usual: Array1<f32>,
    filtered: Array1<f32>,
    room: Room,
}

impl Cells {
    /// Of what was `heard` in `room`, and the `residual` of the filter.
    pub(super) fn of(heard: &Spectra, residual: &Spectra, room: Room, hop_seconds: f32) -> Self {
        let usual_of = |powers: &Array2<f32>| {
            let means = powers.sum_axis(Axis(1)).insert_axis(Axis(1)) / powers.ncols() as f32;
            across_bins(means.view(), 4).remove_axis(Axis(1)) + 1e-12
        };
        let predicted = powers(&(heard - residual));
        let heard = powers(heard);
        let own = powers(residual);
        let usual = usual_of(&own);
        let filtered = &usual / usual_of(&heard);
        let [own, heard, predicted] = [own, heard, predicted].map(|mut powers| {
            for_each_row(&mut powers, |bin, powers| powers.iter_mut().for_each(|power| *power /= usual[bin]));
            powers
        });
        let near = across_bins(own.view(), NEAR);
        let wide = across_bins(own.view(), WIDE);
        let speech = own.slice(s![..own.nrows().min(SPEECH_BINS), ..]);
        let whole = speech.sum_axis(Axis(0)).insert_axis(Axis(0)) / speech.nrows() as f32;
        let tail = tail(across_bins(heard.view(), NEAR), room, hop_seconds);
        let wide_tail = across_bins(tail.view(), WIDE);
        let planes = [own, near, wide, whole, heard, predicted, tail, wide_tail].map(|mut powers| {
            for_each_row(&mut powers, |_, powers| {
                vectorized(
                    #[inline(always)]
                    || powers.iter_mut().for_each(|power| *power = log2(*power + LEAST_POWER)),
                );
            });
            powers
        });
        Self { planes, usual, filtered, room }
    }

    /// The names of the rows of [`Cells::inputs`].
    pub(super) fn names() -> Vec<&'static str> {
        CONTRASTS.iter().map(|contrast| contrast.name).chain(OTHER_INPUTS).collect()
    }

    /// Beyond the ends of a plane, its outer bins go on.
    fn levels(&self, plane: Plane, bin: usize) -> &[f32] {
        let plane = &self.planes[plane as usize];
        row(plane, bin.min(plane.nrows() - 1))
    }

    /// Inputs × frames.
    pub(super) fn inputs(&self, bin: usize) -> Array2<f32> {
        let tail = self.levels(Plane::Tail, bin);
        let frames = tail.len();
        let mut inputs = Array2::zeros((CONTRASTS.len() + OTHER_INPUTS.len(), frames));
        for (index, contrast) in CONTRASTS.iter().enumerate() {
            let levels = self.levels(contrast.plane, bin.saturating_add_signed(contrast.bins));
            let skipped = contrast.frames.unsigned_abs().min(frames);
            let (first, first_other) = if contrast.frames < 0 { (skipped, 0) } else { (0, skipped) };
            let pairs = levels[first_other..].iter().zip(&self.levels(contrast.against, bin)[first..]);
            for (input, (level, against)) in row_mut(&mut inputs, index)[first..].iter_mut().zip(pairs) {
                *input = level - against;
            }
        }
        row_mut(&mut inputs, CONTRASTS.len()).copy_from_slice(tail);
        let constants = [
            (bin as f32 + 3.0).ln(),
            self.filtered[bin].ln(),
            self.room.decay_seconds.ln(),
            self.room.clarity_db,
        ];
        for (index, constant) in constants.into_iter().enumerate() {
            row_mut(&mut inputs, CONTRASTS.len() + 1 + index).fill(constant);
        }
        inputs
    }

    /// Bins × frames, from `least` to one.
    pub(super) fn gains(&self, least: f32) -> Array2<f32> {
        let names = Self::names();
        let mut gains = Array2::zeros(self.planes[Plane::Own as usize].dim());
        for_each_row(&mut gains, |bin, gains| {
            let outputs = NETWORK.log_odds_of_columns(&names, self.inputs(bin));
            vectorized(
                #[inline(always)]
                || {
                    for (gain, output) in gains.iter_mut().zip(&outputs) {
                        *gain = power((output / OUTPUT_SCALE).clamp(1e-3, 1.0), EXPONENT).max(least);
                    }
                },
            );
        });
        gains
    }
}

/// The mean of `powers` (bins × frames) over `reach` bins on each side.
fn across_bins(powers: ArrayView2<'_, f32>, reach: usize) -> Array2<f32> {
    let mut means = Array2::zeros(powers.dim());
    for_each_row(&mut means, |bin, means| {
        let near = bin.saturating_sub(reach)..powers.nrows().min(bin + reach + 1);
        let share = (near.len() as f32).recip();
        for other in near {
            let powers = crate::compute::row_of(powers, other);
            means.iter_mut().zip(powers).for_each(|(mean, power)| *mean += share * power);
        }
    });
    means
}

/// The power of the late reverberation that these `powers` (bins × frames) would have in `room`.
fn tail(mut powers: Array2<f32>, room: Room, hop_seconds: f32) -> Array2<f32> {
    let kept = 10f32.powf(-6.0 * hop_seconds / room.decay_seconds);
    let share = (1.0 - kept) / (1.0 + 10f32.powf(room.clarity_db / 10.0));
    for_each_row(&mut powers, |_, powers| {
        let delay = DELAY.min(powers.len());
        powers.rotate_right(delay);
        powers[..delay].fill(0.0);
        let mut tail = 0.0;
        for power in powers {
            // The small constant keeps a long silence out of the slow subnormal numbers.
            tail = kept * tail + share * *power + 1e-12;
            *power = tail;
        }
    });
    powers
}
