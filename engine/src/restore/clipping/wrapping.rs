//! Samples that overflowed an integer and came back from the other side.
//!
//! Each is off by a whole number of turns of one period, the width of the integer's range. The turns are
//! chosen by a Viterbi search for the most predictable signal, in which each path predicts from its own past.

use std::ops::Range;

use super::prediction::{ORDER, Prediction};
use crate::signal::mean;
use crate::spans;

/// The most turns in either direction.
const TURNS: usize = 3;
const STATES: usize = 2 * TURNS + 1;
/// Samples that share a predictor.
const FRAME: usize = 256;
/// A step of this share of the period may be a wrap, and the search covers this many samples around it.
const SUSPECT_STEP: f32 = 0.4;
const CONTEXT: usize = 2048;
/// What a turn costs for each sample, as a share of the period. Without it, all paths could be off by one.
const TURN_COST: f32 = 0.002;
/// A frame is noise that has wrapped beyond telling if this share of the period is still unpredictable.
const HOPELESS: f64 = 0.17;
/// The most wraps on which unwrapping is tried out.
const TRIALS: usize = 8;

/// The period at which `samples`, which lie from `lowest` to `highest`, have wrapped, if they have.
pub(super) fn find_period(samples: &[f32], lowest: f32, highest: f32) -> Option<f32> {
    let range = highest - lowest;
    if !range.is_normal() || (highest + lowest).abs() > 0.05 * range {
        return None;
    }
    let period = if (1.9..=2.0).contains(&range) { 2.0 } else { range };
    // At a wrap, the signal runs into one end of the range, and on from the other at the same slope.
    let is_wrap = |around: &[f32]| {
        let outward = (around[1] - around[2]).signum();
        let [before, jump, after] = [0, 1, 2].map(|index| outward * (around[index + 1] - around[index]));
        let slope = before.midpoint(after);
        before > 0.0 && after > 0.0 && (jump + period - slope).abs() < 0.5 * slope
    };
    let jumps = spans::runs_where(samples, &samples[1..], |early, late| (early - late).abs() > 0.75 * period);
    let around = |index: usize| samples.get(index.checked_sub(1)?..index + 3);
    let wraps: Vec<usize> =
        jumps.into_iter().flatten().filter(|&index| around(index).is_some_and(is_wrap)).collect();
    // A sawtooth jumps one way only, and a square wave has nothing between its jumps.
    let downward = wraps.iter().filter(|&&index| samples[index] > 0.0).count();
    let middling = || samples.iter().filter(|sample| sample.abs() < 0.25 * period).count();
    if 4 * downward.min(wraps.len() - downward) <= wraps.len() || 5 * middling() < samples.len() {
        return None;
    }
    // Loud high notes jump like that too, but unwrapping does not make them more predictable.
    let helps = |&index: &usize| {
        let around = &samples[index.saturating_sub(FRAME)..samples.len().min(index + FRAME)];
        let mut unwrapped = around.to_vec();
        unwrap(&mut unwrapped, period);
        predict(&unwrapped).error() < 0.5 * predict(around).error()
    };
    let trials: Vec<bool> = wraps.iter().step_by(wraps.len().div_ceil(TRIALS)).map(helps).collect();
    (3 * trials.iter().filter(|&&helped| helped).count() > trials.len()).then_some(period)
}

/// Puts the wrapped ones of `samples` back. Returns the stretches that could not be followed, and were left.
pub(super) fn unwrap(samples: &mut [f32], period: f32) -> Vec<Range<usize>> {
    let steps = spans::runs(samples.windows(2).map(|pair| (pair[1] - pair[0]).abs() > SUSPECT_STEP * period));
    let around = steps
        .into_iter()
        .map(|run| run.start.saturating_sub(CONTEXT)..(run.end + CONTEXT).min(samples.len()));
    let mut left = Vec::new();
    for stretch in spans::merge(around, 0) {
        let samples = &mut samples[stretch.clone()];
        let scaled: Vec<f32> = samples.iter().map(|sample| sample / period).collect();
        let mut turns = find_turns(&scaled);
        for lost in unfollowed(&scaled, &turns) {
            turns[lost.clone()].fill(0.0);
            left.push(spans::shifted(lost, stretch.start));
        }
        for (sample, turn) in samples.iter_mut().zip(turns).filter(|(_, turn)| *turn != 0.0) {
            *sample = (*sample + turn * period).clamp(f32::MIN, f32::MAX);
        }
    }
    left
}

/// The frames in which the search has lost its way, with every excursion from the range that reaches into them.
fn unfollowed(samples: &[f32], turns: &[f32]) -> Vec<Range<usize>> {
    let is_lost = |frame: &Range<usize>| {
        let plain = &samples[frame.clone()];
        let guess: Vec<f32> = frame.clone().map(|place| samples[place] + turns[place]).collect();
        let error = predict(&guess).error();
        // Only a search that has lost its way stays far from the range with nothing gained.
        let is_adrift = mean(&guess).abs() > 1.0 && error > 0.7 * predict(plain).error();
        is_adrift || error > HOPELESS * (guess.len() as f64).sqrt()
    };
    let frames = (0..samples.len()).step_by(FRAME).map(|start| start..samples.len().min(start + FRAME));
    let lost = spans::merge(frames.filter(is_lost), 0);
    let excursions = spans::runs(turns.iter().map(|&turn| turn != 0.0));
    let spoilt = excursions.into_iter().filter(|run| spans::within(&lost, run.clone()).next().is_some());
    spans::merge(spoilt.chain(lost.iter().cloned()), 0)
}

/// Searches with a predictor that suits any low-pitched sound, and then with ones fitted to the result.
fn find_turns(samples: &[f32]) -> Vec<f32> {
    let turned =
        |turns: &[f32]| samples.iter().zip(turns).map(|(sample, turn)| sample + turn).collect::<Vec<_>>();
    let mut smooth = [0.0; ORDER];
    smooth[ORDER - 2..].copy_from_slice(&[-0.5, 1.49]);
    let mut turns = search(samples, |_| smooth);
    for _ in 0..2 {
        let guess = turned(&turns);
        turns = search(samples, |frame| {
            let around =
                (frame * FRAME).saturating_sub(FRAME / 2)..guess.len().min(frame * FRAME + 3 * FRAME / 2);
            let plain = predict(&samples[around.clone()]);
            let unwrapped = predict(&guess[around]);
            if plain.error() < unwrapped.error() { plain.weights() } else { unwrapped.weights() }
        });
    }
    turns
}

fn predict(samples: &[f32]) -> Prediction {
    Prediction::fit([&samples.iter().map(|&sample| f64::from(sample)).collect::<Vec<_>>()[..]], 1e-4)
}

/// The turns to add to `samples`, whose period is 1. `weights` gives each frame's predictor.
fn search(samples: &[f32], weights: impl Fn(usize) -> [f32; ORDER]) -> Vec<f32> {
    let turn = |state: usize| state as f32 - TURNS as f32;
    let cheapest = |costs: [f32; STATES]| {
        (1..STATES).fold(0, |best, state| if costs[state] < costs[best] { state } else { best })
    };
    let mut pasts: [[f32; ORDER]; STATES] = std::array::from_fn(|state| [samples[0] + turn(state); ORDER]);
    let mut costs = [0.0; STATES];
    let mut parents = Vec::with_capacity(samples.len());
    for (frame, samples) in samples.chunks(FRAME).enumerate() {
        let weights = weights(frame);
        let least = costs[cheapest(costs)];
        costs = costs.map(|cost| cost - least);
        for &sample in samples {
            let predicted =
                pasts.map(|past| past.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f32>());
            let (before, earlier, mut chosen) = (costs, pasts, [0; STATES]);
            for state in 0..STATES {
                let value = sample + turn(state);
                let offers = std::array::from_fn(|parent| before[parent] + (value - predicted[parent]).abs());
                let parent = cheapest(offers);
                (costs[state], chosen[state]) =
                    (offers[parent] + TURN_COST * turn(state) * turn(state), parent as u8);
                pasts[state][..ORDER - 1].copy_from_slice(&earlier[parent][1..]);
                pasts[state][ORDER - 1] = value;
            }
            parents.push(chosen);
        }
    }
    let (mut state, mut turns) = (cheapest(costs), vec![0.0; samples.len()]);
    for (slot, parents) in turns.iter_mut().zip(parents).rev() {
        (*slot, state) = (turn(state), usize::from(parents[state]));
    }
    turns
}
