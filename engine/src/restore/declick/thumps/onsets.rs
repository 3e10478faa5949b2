//! The places at which a thump may start.

use std::ops::Range;

use super::tail::{CLICK_SECONDS, KNOT_SECONDS, TAIL_SECONDS, treble};
use crate::compute::median;
use crate::restore::autoregression::Predictor;
use crate::restore::declick::deviation;
use crate::signal::{power, samples_in};
use crate::{parallel, spans};

/// The order of the models that are asked for a step, in turn, and what they learn from, in seconds.
const SHORT_MODELS: [[f64; 2]; 2] = [[0.003, 0.04], [0.015, 0.1]];
/// The step that they must see, over the level of the sound.
pub(super) const LEAST_STEP: f64 = 0.65;
/// An onset is this many times sharper than anything near it.
const SHARPNESS: f32 = 2.0;
/// Where the treble grows by more than this, the fit is spared.
const MOST_TREBLE_GROWTH: f64 = 8.0;

/// The sudden breaks of one channel, in order.
pub(super) struct Onsets {
    pub(super) all: Vec<usize>,
    /// Those that begin with a step, and bring little treble.
    pub(super) steps: Vec<usize>,
}

impl Onsets {
    /// Those that are clear of `avoided`. `programme` is the level of `signal`.
    pub(super) fn of(signal: &[f32], programme: f64, avoided: &[Range<usize>], rate: u32) -> Self {
        let clearance = samples_in(TAIL_SECONDS, rate) / 32;
        let mut all = breaks(signal, programme, rate);
        all.retain(|&start| {
            spans::within(avoided, start.saturating_sub(clearance)..start + clearance).next().is_none()
        });
        let steps = parallel::filter_map(&all, |&start| {
            let is_step_by = |&model| is_step(signal, start, model, rate);
            (!brings_treble(signal, start, rate) && SHORT_MODELS.iter().all(is_step_by)).then_some(start)
        });
        Self { all, steps }
    }
}

/// The places at which the signal breaks, and stays well off its course for a millisecond.
fn breaks(signal: &[f32], level: f64, rate: u32) -> Vec<usize> {
    let cell = samples_in(CLICK_SECONDS, rate).max(8);
    let bend = |three: &[f32]| (three[0] - 2.0 * three[1] + three[2]).abs();
    let sharpest = |index: usize| {
        let part = &signal[(index * cell).saturating_sub(2)..(index + 1) * cell];
        let bends =
            part.iter().zip(&part[1..]).zip(&part[2..]).map(|((a, b), c)| bend(&[*a, *b, *c]).to_bits());
        f32::from_bits(bends.fold(0, u32::max))
    };
    let bends: Vec<f32> = (0..signal.len() / cell).map(sharpest).collect();
    let mean = |start: usize| {
        signal[start..start + cell].iter().map(|&sample| f64::from(sample)).sum::<f64>() / cell as f64
    };
    let mut found: Vec<usize> = Vec::new();
    for index in 24..bends.len().saturating_sub(24) {
        let height = bends[index];
        let around = bends[index - 24..index - 2].iter().chain(&bends[index + 3..index + 24]);
        // The pulses of a voice or of a sawtooth come in a row.
        if around.copied().any(|other| SHARPNESS * other >= height)
            || bends[index - 2..index + 3].iter().any(|&other| other > height)
        {
            continue;
        }
        let near = (index - 1) * cell - 2..(index + 1) * cell;
        let start = near.start
            + 2
            + signal[near].windows(3).position(|three| bend(three) > 0.25 * height).unwrap_or(0);
        let is_apart = found.last().is_none_or(|&last| start > last + 20 * cell);
        if is_apart && (mean(start) - mean(start - cell)).abs() > 0.4 * level {
            found.push(start);
        }
    }
    found
}

/// Whether so much more treble follows `onset` that no smooth tail could explain it, as with a consonant or a cymbal.
fn brings_treble(signal: &[f32], onset: usize, rate: u32) -> bool {
    let [click, span] = [3.0 * CLICK_SECONDS, 0.02].map(|seconds| samples_in(seconds, rate).max(8));
    let part = |start: usize| {
        Some(Vec::from_iter(signal.get(start..start + span)?.iter().map(|&sample| f64::from(sample))))
    };
    let (Some(before), Some(after)) = (onset.checked_sub(span + 8).and_then(part), part(onset + click))
    else {
        return false;
    };
    // A spline's second difference is at most this share of its height.
    let bend = 4.0 / (KNOT_SECONDS * f64::from(rate)).powi(2);
    treble(&after) > MOST_TREBLE_GROWTH * treble(&before) + 2.0 * bend * bend * power(&after)
}

/// Whether the signal leaves the course that a short model foresees. Most clicks do not, and are spared the costly fit.
fn is_step(signal: &[f32], onset: usize, model: [f64; 2], rate: u32) -> bool {
    let [order, learnt, lead] = [model[0], model[1], 0.0002].map(|seconds| samples_in(seconds, rate).max(2));
    let first = onset.saturating_sub(lead + learnt);
    let end = onset + samples_in(CLICK_SECONDS, rate).max(8);
    let mut course: Vec<f64> = signal[first..end].iter().map(|&sample| sample.into()).collect();
    let known = onset - lead - first;
    Predictor::fit(&course[..known], order).extrapolate(&mut course, known..end - first);
    let offset = median((onset..end).map(|place| f64::from(signal[place]) - course[place - first]));
    let level = deviation(&signal[first + known / 2..first + known]);
    offset.abs() > LEAST_STEP * level
}
