//! The hum of one channel in one block.

use std::f64::consts::TAU;
use std::ops::{Range, RangeInclusive};

use rustfft::num_complex::{Complex32, Complex64};

use super::HIGHEST_SHARE;
use super::frames::{Frames, local_mean};
use super::search::{CELL, Search, Track, best_path};
use crate::compute::median;
use crate::compute::number::Number;
use crate::solve::solve_banded;
use crate::transform::RealFft;
use crate::{parallel, spans};

/// From frame to frame: how much the phase's step may change, in radians, and the variance of an amplitude's
/// change, as a share of its power.
const PHASE_BEND: f64 = 2e-3;
const AMPLITUDE_DRIFT: f64 = 1e-4;
/// A harmonic is left alone unless its power is this many times its uncertainty.
const LEAST_SIGNIFICANCE: f64 = 6.0;
/// What it costs to switch on or off, in nepers.
const SWITCH_COST: f64 = 15.0;
/// How far from the edge of a burst its pulses are looked for, in frames.
const EDGE_FRAMES: usize = 6;
/// The hops from which one thread subtracts at a time.
const HOPS_PER_TASK: usize = 16;

/// One harmonic, with the common phase taken out.
pub(super) struct Harmonic {
    pub(super) number: usize,
    pub(super) heard: Vec<Complex64>,
    pub(super) weights: Vec<f64>,
    pub(super) mean: Complex64,
    /// The mean's power over its uncertainty.
    pub(super) significance: f64,
}

/// The part of a model that all harmonics share, which is small enough to keep.
#[derive(Clone, Debug)]
pub(super) struct Course {
    hop: usize,
    /// The number of the lowest harmonic that the phase is fitted to.
    lowest: usize,
    /// How much the phase's step may change from frame to frame, in radians.
    bend: f64,
    /// At each frame: the fundamental's phase in radians, and whether it sounds.
    phases: Vec<f64>,
    pub(super) is_on: Vec<bool>,
}

pub(super) struct Model {
    pub(super) course: Course,
    pub(super) harmonics: Vec<Harmonic>,
}

impl Model {
    /// One that follows the `track` of `search`, and has no harmonics yet.
    pub(super) fn along(frames: &Frames, track: &Track, search: &Search) -> Self {
        let at = |values: &[f64], frame: usize| {
            let place = (frame as f64 / CELL as f64 - 1.0).clamp(0.0, (values.len() - 1) as f64);
            values[place as usize] + place.fract() * (values[place.ceil() as usize] - values[place as usize])
        };
        let advance = |phase: &mut f64, frame| {
            *phase += TAU * frames.hop as f64 * at(&track.frequencies, frame);
            Some(*phase)
        };
        let best = track.scores.iter().copied().fold(f64::MIN, f64::max);
        // A fan or a motor wanders by more Hz than the mains do, and its track shows by how much.
        let steps = track.frequencies.array_windows().map(|[early, late]| (late - early).abs());
        let wander = TAU * frames.hop as f64 * median(steps) / CELL as f64;
        Self::resumed(Course {
            hop: frames.hop,
            lowest: *search.numbers.start(),
            bend: PHASE_BEND + if search.is_narrow { 2.0 * wander } else { 0.0 },
            phases: (0..frames.count()).scan(0.0, advance).collect(),
            is_on: (0..frames.count())
                .map(|frame| at(&track.scores, frame) >= (0.4 * best).min(best))
                .collect(),
        })
    }

    pub(super) fn resumed(course: Course) -> Self {
        Self { course, harmonics: Vec::new() }
    }

    /// Fits the phase to that many harmonics in each of the `rounds`.
    pub(super) fn refine(&mut self, frames: &Frames, rounds: &[usize]) {
        let lowest = self.course.lowest;
        for &count in rounds {
            self.listen(frames, lowest..=lowest + count - 1);
            self.switch();
            self.follow_phase();
        }
    }

    /// The frequency in cycles a sample.
    pub(super) fn frequency_at(&self, frame: usize) -> f64 {
        let first = frame.saturating_sub(1);
        let last = (frame + 1).min(self.course.phases.len() - 1);
        (self.course.phases[last] - self.course.phases[first])
            / (TAU * ((last - first) * self.course.hop) as f64)
    }

    /// Measures the harmonics of these `numbers` at the present phase.
    pub(super) fn listen(&mut self, frames: &Frames, numbers: RangeInclusive<usize>) {
        let frequencies: Vec<_> = (0..frames.count()).map(|frame| self.frequency_at(frame)).collect();
        let turns: Vec<_> = self.course.phases.iter().map(|phase| Complex64::cis(-phase)).collect();
        let measure = |number: usize| {
            let heard = (frequencies.iter().zip(&turns).enumerate()).map(|(frame, (frequency, turn))| {
                frames.at(frame, number as f64 * frequency) * turn.powu(number as u32)
            });
            Harmonic::new(number, heard.collect(), &self.course.is_on)
        };
        let numbers = *numbers.start()..(*numbers.end()).min((HIGHEST_SHARE / frequencies[0]) as usize) + 1;
        self.harmonics = parallel::map(numbers, measure);
    }

    /// Decides in which frames the hum sounds: those in which subtracting it leaves less.
    fn switch(&mut self) {
        let mut scores = vec![[0.0; 2]; self.course.phases.len()];
        for harmonic in
            self.harmonics.iter().filter(|harmonic| harmonic.significance > 3.0 * LEAST_SIGNIFICANCE)
        {
            let [without, with] =
                [Complex64::ZERO, harmonic.mean].map(|mean| local_mean(&harmonic.residuals(|_| mean), 1));
            scores
                .iter_mut()
                .zip(without.iter().zip(with))
                .for_each(|(score, (without, with))| score[1] += (without / with).ln());
        }
        // Hum that is drowned is still there.
        scores.iter_mut().for_each(|score| score[1] += 0.1);
        self.course.is_on = best_path(&scores, |from, to| SWITCH_COST * f64::from(from != to))
            .into_iter()
            .map(|state| state == 1)
            .collect();
    }

    fn follow_phase(&mut self) {
        let (mut information, mut pulls) =
            (vec![0.0; self.course.phases.len()], vec![0.0; self.course.phases.len()]);
        for harmonic in &self.harmonics {
            let number = harmonic.number as f64;
            for frame in (0..pulls.len()).filter(|&frame| self.course.is_on[frame]) {
                let weight = harmonic.weights[frame] * harmonic.trust() * harmonic.mean.norm_sqr();
                information[frame] += weight * number * number;
                pulls[frame] += weight * number * (harmonic.heard[frame] * harmonic.mean.conj()).im
                    / (harmonic.mean.norm_sqr() + 1e-30);
            }
        }
        // The straight line through the phase is kept apart, so that the sums stay small.
        let first = self.course.phases[0];
        let slope = (self.course.phases[pulls.len() - 1] - self.course.phases[0]) / (pulls.len() - 1) as f64;
        let line = |frame: usize| first + slope * frame as f64;
        information.iter_mut().for_each(|weight| *weight += 1e-2);
        let target = |frame: usize| {
            self.course.phases[frame] - line(frame) + (pulls[frame] / information[frame]).clamp(-1.0, 1.0)
        };
        let targets: Vec<f64> = (0..pulls.len()).map(target).collect();
        let smooth = penalised(&targets, &information, &[1.0, -2.0, 1.0], self.course.bend.powi(-2));
        self.course.phases =
            smooth.into_iter().enumerate().map(|(frame, phase)| phase + line(frame)).collect();
    }

    /// The mean frequency while it sounds, in cycles a sample.
    pub(super) fn frequency(&self) -> f64 {
        let sounding = (0..self.course.phases.len()).filter(|&frame| self.course.is_on[frame]);
        sounding.clone().map(|frame| self.frequency_at(frame)).sum::<f64>() / sounding.count().max(1) as f64
    }

    /// The frequencies that it passes through while it sounds, in cycles a sample.
    pub(super) fn wander(&self) -> RangeInclusive<f64> {
        let sounding = (0..self.course.phases.len()).filter(|&frame| self.course.is_on[frame]);
        let frequencies = sounding.map(|frame| self.frequency_at(frame));
        frequencies.clone().fold(f64::MAX, f64::min)..=frequencies.fold(0.0, f64::max)
    }

    /// The frame whose centre is nearest to a `sample`.
    fn frame_at(&self, sample: usize) -> usize {
        let Course { hop, phases, .. } = &self.course;
        (sample.saturating_sub(hop / 2) / hop).min(phases.len() - 1)
    }

    /// The fundamental's phase at a `sample`, in turns.
    pub(super) fn turns_at(&self, sample: usize) -> f64 {
        let frame = self.frame_at(sample);
        let age = sample as f64 - ((frame + 1) * self.course.hop) as f64;
        self.course.phases[frame] / TAU + age * self.frequency_at(frame)
    }

    pub(super) fn is_on_at(&self, sample: usize) -> bool {
        self.course.is_on[self.frame_at(sample)]
    }

    /// The frames in which it sounds, and those next to them in which it may begin or end.
    pub(super) fn widened(&self) -> Vec<bool> {
        let is_on = &self.course.is_on;
        let near = |frame: usize| frame.saturating_sub(EDGE_FRAMES)..is_on.len().min(frame + EDGE_FRAMES + 1);
        (0..is_on.len()).map(|frame| is_on[near(frame)].contains(&true)).collect()
    }

    /// The number of each harmonic, and its mean square while it sounds.
    pub(super) fn powers(&self) -> impl Iterator<Item = (usize, f64)> {
        self.harmonics
            .iter()
            .map(|harmonic| (harmonic.number, 0.5 * (harmonic.mean * harmonic.trust()).norm_sqr()))
    }

    /// The mean square while it sounds.
    pub(super) fn power(&self) -> f64 {
        self.powers().map(|(_, power)| power).sum()
    }

    /// The samples in which it sounds, of `length`.
    pub(super) fn spans(&self, length: usize) -> Vec<Range<usize>> {
        let edge = |frame: usize| {
            if frame == 0 {
                0
            } else if frame == self.course.is_on.len() {
                length
            } else {
                frame * self.course.hop + self.course.hop / 2
            }
        };
        spans::runs(self.course.is_on.iter().copied())
            .into_iter()
            .map(|run| edge(run.start)..edge(run.end))
            .collect()
    }

    /// Subtracts `gain` times the hum from the frames of `signal` that `is_wanted`. The harmonics must begin with
    /// the first.
    pub(super) fn subtract(&self, signal: &mut [f32], gain: f32, is_wanted: &[bool]) {
        let amplitudes =
            parallel::map(self.harmonics.iter(), |harmonic| harmonic.amplitudes(&self.course.is_on));
        let highest =
            amplitudes.iter().rposition(|amplitudes| !amplitudes.is_empty()).map_or(0, |last| last + 1);
        let size = (32 * highest).next_power_of_two().max(64);
        let last = self.course.phases.len() - 1;
        parallel::for_each(signal.chunks_mut(HOPS_PER_TASK * self.course.hop).enumerate(), |(task, part)| {
            let mut cycle = RealFft::<f32>::new(size);
            let first = task * HOPS_PER_TASK;
            for frame in (first.saturating_sub(1).min(last)..=last.min(first + HOPS_PER_TASK - 1))
                .filter(|&frame| is_wanted[frame])
            {
                cycle.spectrum.fill(Complex32::ZERO);
                for (bin, amplitude) in cycle.spectrum[1..].iter_mut().zip(&amplitudes) {
                    *bin = amplitude.get(frame).map_or(Complex32::ZERO, |value| {
                        Complex32::new(value.re as f32, value.im as f32) * 0.5 * gain
                    });
                }
                self.subtract_frame(frame, cycle.inverse(), part, first * self.course.hop);
            }
        });
    }

    /// Plays one `cycle` round and round, and takes it from `part`: the signal from `start` on. Neighbouring frames
    /// fade into each other, and the outer ones reach to the ends.
    fn subtract_frame(&self, frame: usize, cycle: &[f32], part: &mut [f32], start: usize) {
        let centre = (frame + 1) * self.course.hop;
        let frequency = self.frequency_at(frame);
        let size = cycle.len();
        let is_last = frame + 1 == self.course.phases.len();
        let first = (centre - self.course.hop).max(start);
        let end = if is_last { usize::MAX } else { centre + self.course.hop };
        let hop = self.course.hop as f32;
        let first_age = first as f64 - centre as f64;
        let earliest = if frame == 0 { 0.0 } else { -hop };
        let latest = if is_last { 0.0 } else { hop };
        // A turn is the range of an integer, whose top bits are the place in the cycle.
        let fixed = |turns: f64| (turns.rem_euclid(1.0) * 2f64.powi(64)) as u64;
        let mut phase = fixed(self.course.phases[frame] / TAU + frequency * first_age);
        let step = fixed(frequency);
        let bits = size.ilog2();
        let pace = hop.recip();
        let mut age = first_age as f32;
        for sample in part.iter_mut().take(end - start).skip(first - start) {
            let index = (phase >> (64 - bits)) as usize;
            let along = (phase << bits >> 40) as f32 / (1 << 24) as f32;
            let here = cycle[index];
            let next = cycle[(index + 1) & (size - 1)];
            *sample -= (1.0 - age.clamp(earliest, latest).abs() * pace) * (here + along * (next - here));
            (phase, age) = (phase.wrapping_add(step), age + 1.0);
        }
    }
}

impl Harmonic {
    fn new(number: usize, heard: Vec<Complex64>, is_on: &[bool]) -> Self {
        let mut harmonic =
            Self { number, heard, weights: Vec::new(), mean: Complex64::ZERO, significance: 0.0 };
        for _ in 0..3 {
            let residuals = harmonic.residuals(|frame| harmonic.mean * f64::from(is_on[frame]));
            // The model is not exact, so no frame counts without bound.
            let least = 1e-3 * harmonic.mean.norm_sqr();
            harmonic.weights =
                local_mean(&residuals, 3).into_iter().map(|power| (power + least).recip()).collect();
            let sounding =
                harmonic.heard.iter().zip(&harmonic.weights).zip(is_on).filter(|(_, is_on)| **is_on);
            let (sum, total) = sounding
                .fold((Complex64::ZERO, 1e-30), |(sum, total), ((heard, weight), _)| {
                    (sum + heard * weight, total + weight)
                });
            harmonic.mean = sum / total;
            // Weights that come from the same frames, and frames that overlap, overstate it about twofold.
            harmonic.significance = 0.5 * harmonic.mean.norm_sqr() * total;
        }
        harmonic
    }

    fn residuals(&self, model: impl Fn(usize) -> Complex64) -> Vec<f64> {
        self.heard.iter().enumerate().map(|(frame, heard)| (heard - model(frame)).norm_sqr()).collect()
    }

    /// The share of the mean that is believed.
    fn trust(&self) -> f64 {
        if self.significance > LEAST_SIGNIFICANCE { 1.0 - 2.0 / self.significance } else { 0.0 }
    }

    /// The amplitude at each frame, or none if it does not stand out.
    fn amplitudes(&self, is_on: &[bool]) -> Vec<Complex64> {
        if self.trust() == 0.0 {
            return Vec::new();
        }
        let scale = self.mean.norm_sqr();
        let weights: Vec<f64> = self
            .weights
            .iter()
            .zip(is_on)
            .map(|(weight, &is_on)| scale * weight * f64::from(is_on) + 1e-9)
            .collect();
        penalised(&self.heard, &weights, &[1.0, -1.0], AMPLITUDE_DRIFT.recip())
            .into_iter()
            .map(|amplitude| amplitude * self.trust())
            .collect()
    }
}

/// Whittaker's smoother: the sequence with the least `Σ weight · |error|² + stiffness · Σ |difference ∗ sequence|²`.
fn penalised<N: Number>(values: &[N], weights: &[f64], difference: &[f64], stiffness: f64) -> Vec<N> {
    let size = values.len();
    let mut diagonals: Vec<f64> =
        weights.iter().copied().chain(std::iter::repeat_n(0.0, size * (difference.len() - 1))).collect();
    for start in 0..(size + 1).saturating_sub(difference.len()) {
        for (row, column) in
            (0..difference.len()).flat_map(|column| (0..=column).map(move |row| (row, column)))
        {
            diagonals[(column - row) * size + start + row] +=
                stiffness * difference[row] * difference[column];
        }
    }
    let mut smooth: Vec<N> = values.iter().zip(weights).map(|(&value, &weight)| value * weight).collect();
    match solve_banded(&mut diagonals.into_iter().map(N::from).collect::<Vec<_>>(), &mut smooth) {
        Some(()) => smooth,
        None => values.to_vec(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::Cholesky;

    #[test]
    fn the_smoother_solves_its_normal_equations() {
        let values = [1.0, 4.0, -2.0, 0.5, 3.0];
        let weights = [1.0, 0.0, 2.0, 0.3, 1.5];
        let bend = |row: usize, column: usize| {
            [1.0, -2.0, 1.0].get(column.wrapping_sub(row)).copied().unwrap_or(0.0)
        };
        let entry = |a: usize, b: usize| {
            f64::from(a == b) * weights[a] + 3.0 * (0..3).map(|row| bend(row, a) * bend(row, b)).sum::<f64>()
        };
        let mut expected: Vec<f64> =
            values.iter().zip(weights).map(|(value, weight)| value * weight).collect();
        Cholesky::of(5, entry).solve(&mut expected);
        assert!(
            penalised(&values, &weights, &[1.0, -2.0, 1.0], 3.0)
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-12)
        );
    }
}
