//! What is heard between the words, second by second. Noise has a smooth spectrum there, a machine has the same
//! peaks each time, and music has other peaks each time.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::floor::decibels;
use super::spectrogram::Spectrogram;
use crate::compute::images::blur;
use crate::compute::{log2, quantile};
use crate::restore::classifier::Features;

const BAND_HZ: Range<f32> = 80.0..3400.0;
/// The bins of that band in which a voice is strong: up to 800 Hz.
const LOW_BINS: usize = 46;
/// The frames of a part, which is long enough to hold a gap between words: 0.8 s.
const PART: usize = 25;
/// The frames that are taken from each part.
const QUIETEST: usize = 3;

/// The variance of the parts' spectra around their smooth outlines, in dB squared.
struct Ripple {
    /// What neighbouring parts share.
    shared: f32,
    /// The rest, in the smoother parts and in the usual one.
    least: f32,
    usual: f32,
}

pub(super) fn measure(spectrogram: &Spectrogram) -> Features {
    let power = spectrogram.band(BAND_HZ);
    let parts = (power.nrows() / PART).max(2);
    let mut gaps = Array2::zeros((parts, power.ncols()));
    let mut minima = gaps.clone();
    for part in 0..parts {
        let own = power.slice(s![part * power.nrows() / parts..(part + 1) * power.nrows() / parts, ..]);
        gaps.row_mut(part).assign(&in_gaps(own).mapv(decibels));
        minima.row_mut(part).assign(&least(own).mapv(decibels));
    }
    let split = LOW_BINS.min(power.ncols() / 2);
    let low_gaps = Ripple::of(gaps.slice(s![.., ..=split]));
    let high_gaps = Ripple::of(gaps.slice(s![.., split..]));
    let low_minima = Ripple::of(minima.slice(s![.., ..=split]));
    let high_minima = Ripple::of(minima.slice(s![.., split..]));
    let outlines = blur(&minima, [0.0, 6.0]);
    vec![
        ("low_gaps_shared", low_gaps.shared.asinh()),
        ("low_gaps_ripple", low_gaps.usual.ln_1p()),
        ("high_gaps_shared", high_gaps.shared.asinh()),
        ("high_gaps_least_ripple", high_gaps.least.ln_1p()),
        ("high_gaps_ripple", high_gaps.usual.ln_1p()),
        ("low_minima_ripple", low_minima.usual.ln_1p()),
        ("high_minima_ripple", high_minima.usual.ln_1p()),
        ("outline_change", (outlines.std_axis(Axis(0), 0.0).sum() / power.ncols() as f32).ln_1p()),
    ]
}

/// The mean spectrum of the quietest frames.
fn in_gaps(power: ArrayView2<'_, f32>) -> Array1<f32> {
    let levels = power.map_axis(Axis(1), |frame| frame.fold(0.0, |sum, &power| sum + log2(power)));
    let mut frames = Vec::from_iter(0..power.nrows());
    frames.sort_by(|&a, &b| levels[a].total_cmp(&levels[b]));
    power.select(Axis(0), &frames[..QUIETEST]).sum_axis(Axis(0))
}

/// The least that each bin holds in four frames together.
fn least(power: ArrayView2<'_, f32>) -> Array1<f32> {
    let sums = power.axis_windows(Axis(0), 4).into_iter().map(|frames| frames.sum_axis(Axis(0)));
    sums.fold(Array1::from_elem(power.ncols(), f32::MAX), |mut least, sum| {
        least.zip_mut_with(&sum, |least, &sum| *least = least.min(sum));
        least
    })
}

impl Ripple {
    /// Of `spectra` in dB, parts × bins.
    fn of(spectra: ArrayView2<'_, f32>) -> Self {
        let spectra = spectra.as_standard_layout().into_owned();
        let ripples = &spectra - blur(&spectra, [0.0, 3.0]);
        let earlier = ripples.slice(s![..-1, ..]);
        let later = ripples.slice(s![1.., ..]);
        let mut changes =
            ((&later - &earlier).pow2().sum_axis(Axis(1)) / (2 * ripples.ncols()) as f32).to_vec();
        Self {
            shared: (&earlier * &later).sum() / earlier.len() as f32,
            least: quantile(&mut changes, 0.2),
            usual: quantile(&mut changes, 0.6),
        }
    }
}
