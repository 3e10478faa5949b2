//! Pictures of a decomposition.

use ndarray::ArrayView1;

use super::Decomposed;
use crate::media::AudioInfo;
use crate::media::picture::{Axis, Curve, Plot, plots};

/// Spectra are drawn down to this far below their peak.
const RANGE_DB: f32 = 80.0;

/// The spectra, the activations and the cost, as PNG files.
pub(super) fn draw(decomposed: &Decomposed, audio: AudioInfo) -> [Vec<u8>; 3] {
    let exponent = decomposed.exponent;
    let curves = |values: ndarray::ArrayView2<'_, f32>, scale: &dyn Fn(f32) -> f32| {
        let curve = |(index, values): (usize, ArrayView1<'_, f32>)| {
            let peak = values.fold(f32::MIN_POSITIVE, |peak, &value| peak.max(value));
            Curve {
                label: (index + 1).to_string(),
                values: values.iter().map(|value| scale(value / peak)).collect(),
            }
        };
        values.outer_iter().enumerate().map(curve).collect()
    };
    let spectra = Plot {
        title: "spectra (dB below each one's peak)".into(),
        axis: Axis::frequency(audio.rate),
        curves: curves(decomposed.spectra.view(), &|share| (20.0 / exponent * share.log10()).max(-RANGE_DB)),
    };
    let activations = Plot {
        title: "activations (amplitude, as a share of each one's peak)".into(),
        axis: Axis::time(0.0, audio.seconds()),
        curves: curves(within(decomposed, audio), &|share| share.powf(exponent.recip())),
    };
    let cost = Plot {
        title: "cost".into(),
        axis: Axis::count("iteration", 1, decomposed.cost.len()),
        curves: vec![Curve {
            label: String::new(),
            values: decomposed.cost.iter().map(|&cost| cost as f32).collect(),
        }],
    };
    [spectra, activations, cost].map(|plot| plots(&[plot]))
}

/// The activations, components × frames, without the frames that overhang the recording's ends.
fn within(decomposed: &Decomposed, audio: AudioInfo) -> ndarray::ArrayView2<'_, f32> {
    let frames = decomposed.activations.nrows();
    let overhang = frames.saturating_sub(audio.length / decomposed.hop + 1) / 2;
    decomposed.activations.slice(ndarray::s![overhang..frames - overhang, ..]).reversed_axes()
}
