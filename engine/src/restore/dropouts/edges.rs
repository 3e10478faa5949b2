//! Placing the edges of a blurred dropout to the sample.

use std::ops::Range;

use ndarray::aview1;

use super::valleys::{SURROUNDINGS, cell};
use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::signal::{energy, power};

/// An edge may lie this many cells from where the level shows it.
const DOUBTFUL: usize = 8;
/// Prediction places an edge if it leaves less than this share of its own energy unexplained.
const PREDICTABLE: f64 = 0.3;

/// Moves each end of `span` out to the sample at which the sound most likely stops or starts.
pub(super) fn sharpen(signal: &[f32], span: Range<usize>, rate: u32) -> Range<usize> {
    let cell = cell(rate);
    let known = (SURROUNDINGS - DOUBTFUL) * cell;
    let doubtful = DOUBTFUL * cell;
    let inside = &signal[span.start + cell..span.end - cell];
    let floor = energy(aview1(inside)) / inside.len() as f64 + 1e-200;
    // How many of the doubtful samples, which lead from the sound up to the gap, belong to the gap.
    let lost = |samples: Vec<f64>| {
        let mut predicted = samples.clone();
        Predictor::fit(&samples[..known], 8 * cell).extrapolate(&mut predicted, known..known + doubtful);
        let heard = &samples[known..];
        let predicted = &predicted[known..];
        let noise = 4.0 * floor + 1e-4 * power(&samples[..known]);
        // If the sound went on until a sample, its errors up to there tell how well it is predicted.
        let cost = |kept: usize| {
            let errors: f64 = heard[..kept]
                .iter()
                .zip(predicted)
                .map(|(heard, predicted)| (heard - predicted).powi(2))
                .sum();
            let spread =
                |squares: f64, count: usize| count as f64 * (squares / count.max(1) as f64 + noise).ln();
            spread(errors, kept) + spread(dot(&heard[kept..], &heard[kept..]), doubtful - kept)
        };
        let mismatch = |kept: usize| {
            let wrong = heard
                .iter()
                .zip(predicted)
                .enumerate()
                .map(|(place, (heard, predicted))| heard - f64::from(place < kept) * predicted);
            wrong.map(|error| error * error).sum::<f64>() + noise * (doubtful - kept) as f64
        };
        let best = |cost: &dyn Fn(usize) -> f64| {
            (0..=doubtful)
                .map(|kept| (cost(kept), kept))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .expect("there are samples")
        };
        let by_prediction = best(&mismatch);
        let by_level = best(&cost);
        let is_predictable = by_prediction.0 < PREDICTABLE * dot(predicted, predicted);
        doubtful - if is_predictable { by_prediction.1 } else { by_level.1 }
    };
    let entry = lost(
        signal[span.start + cell - known - doubtful..span.start + cell]
            .iter()
            .map(|&sample| sample.into())
            .collect(),
    );
    let exit = lost(
        signal[span.end - cell..][..known + doubtful].iter().rev().map(|&sample| sample.into()).collect(),
    );
    span.start + cell - entry.max(cell)..span.end - cell + exit.max(cell)
}
