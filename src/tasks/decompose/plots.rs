//! Pictures of a decomposition.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2, s};

use super::Decomposed;
use crate::media::AudioInfo;
use crate::media::picture::{Axis, Curve, MAP_WIDTH, Map, Plot, maps, plots};
use crate::methods::evidence::{COST_PLOT, cost_plot};
use crate::work::Product;

pub(super) const SPECTRA: Product = Product::picture("plot.spectra");
pub(super) const ACTIVATIONS: Product = Product::picture("plot.activations");
pub(super) const FIT: Product = Product::picture("plot.fit");
pub(super) const FILTERS: Product = Product::picture("plot.filters");

/// The components whose filters are drawn, and at how many frequencies.
const MOST_FILTERS: usize = 8;
const FILTER_BINS: usize = 513;

/// Spectra are drawn down to this far below their peak.
const RANGE_DB: f32 = 80.0;

/// Each picture, as a PNG file.
pub(super) fn draw(decomposed: &Decomposed, audio: AudioInfo) -> Vec<(Product, Vec<u8>)> {
    let exponent = decomposed.exponent;
    let curves = |values: ArrayView2<'_, f32>, scale: &dyn Fn(f32) -> f32| {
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
        curves: curves(decomposed.activations.slice(s![inner_frames(decomposed, audio), ..]).t(), &|share| {
            share.powf(exponent.recip())
        }),
    };
    let frames = inner_frames(decomposed, audio);
    let map = |title: &str, values: &Array2<f32>| Map {
        title: title.into(),
        values: coarse(values.slice(s![frames.clone(), ..])),
    };
    let fit = [map("observed", &decomposed.observed), map("fitted", &decomposed.fitted)];
    let mut pictures = vec![
        (SPECTRA, plots(&[spectra])),
        (ACTIVATIONS, plots(&[activations])),
        (COST_PLOT, cost_plot(&decomposed.cost)),
        (FIT, maps(&fit, exponent, audio)),
    ];
    if let Some(filters) = &decomposed.filters {
        let of_component = |index: usize| Map {
            title: format!("time-frequency activation of component {}", index + 1),
            values: filter_responses(
                decomposed.activations.column(index),
                filters.each_ref().map(|all| all.slice(s![index, .., ..])),
                frames.clone(),
            ),
        };
        let each: Vec<_> = (0..filters[0].dim().0.min(MOST_FILTERS)).map(of_component).collect();
        pictures.push((FILTERS, maps(&each, exponent, audio)));
    }
    pictures
}

/// The frames that do not overhang the recording's ends.
fn inner_frames(decomposed: &Decomposed, audio: AudioInfo) -> Range<usize> {
    let frames = decomposed.activations.nrows();
    let overhang = frames.saturating_sub(audio.length / decomposed.hop + 1) / 2;
    overhang..frames - overhang
}

/// The mean of neighbouring frames, so that there are no more than a map can show.
fn coarse(values: ArrayView2<'_, f32>) -> Array2<f32> {
    let columns = values.nrows().min(MAP_WIDTH);
    let frames = values.nrows();
    let mut coarse = Array2::zeros((columns, values.ncols()));
    for (column, mut mean) in coarse.outer_iter_mut().enumerate() {
        let own = values.slice(s![column * frames / columns..(column + 1) * frames / columns, ..]);
        own.outer_iter().for_each(|frame| mean.scaled_add((own.nrows() as f32).recip(), &frame));
    }
    coarse
}

/// The paper's h(f) = σ² |b(f)|² / |a(f)|² of one component, in some of `frames`: frames × frequencies.
fn filter_responses(
    gains: ArrayView1<'_, f32>,
    [zeros, poles]: [ArrayView2<'_, f32>; 2],
    frames: Range<usize>,
) -> Array2<f32> {
    let columns = frames.len().min(MAP_WIDTH);
    Array2::from_shape_fn((columns, FILTER_BINS), |(column, bin)| {
        let frame = frames.start + column * frames.len() / columns;
        let (sin, cos) = (std::f32::consts::PI * bin as f32 / (FILTER_BINS - 1) as f32).sin_cos();
        let power = |coefficients: ArrayView1<'_, f32>| {
            let [real, imaginary] = coefficients.iter().fold([0.0, 0.0], |[real, imaginary], coefficient| {
                [real * cos - imaginary * sin + coefficient, real * sin + imaginary * cos]
            });
            real * real + imaginary * imaginary
        };
        gains[frame] * power(zeros.row(frame)) / (power(poles.row(frame)) + 1e-12)
    })
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_filter_is_drawn_by_its_response() {
        let zeros = array![[1.0, 1.0]];
        let poles = array![[1.0, -0.5]];
        let response = filter_responses(array![3.0].view(), [zeros.view(), poles.view()], 0..1);
        for (bin, expected) in [(0, 48.0), (FILTER_BINS / 2, 4.8), (FILTER_BINS - 1, 0.0)] {
            assert!((response[[0, bin]] - expected).abs() < 1e-4, "{response}");
        }
    }
}
