//! Finding the frequency of hum, second by second.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use rustfft::num_complex::Complex64;

use super::HIGHEST_SHARE;
use super::frames::{Frames, local_mean};
use crate::parallel;
use crate::simd::vectorized;

/// The harmonics that are listened to.
pub(super) const HARMONICS: usize = 16;
/// How far the frequency may lie from the nominal one, and the steps in which it is tried, as shares of it.
pub(super) const RANGE: f64 = 0.012;
const STEP: f64 = 0.0004;
/// A line's frequency is known already, so there a step moves the highest harmonic by at most this many Hz.
const NARROW_STEP_HZ: f64 = 0.3;
/// Frames are summed in cells of this many, and each two cells are scored together.
pub(super) const CELL: usize = 20;
/// So many neighbouring candidates lie in the same bins.
const NEIGHBOURS: usize = 8;
/// What noise scores in each harmonic, and what the square of a change by one step costs.
const CHANCE: f64 = 0.33;
const CHANGE_COST: f64 = 0.25;

/// Where a track is looked for.
pub(super) struct Search {
    /// The middle of the frequencies, in cycles a sample, and the step between them as a share of that.
    nominal: f64,
    step: f64,
    /// The harmonics that are listened to.
    pub(super) numbers: RangeInclusive<usize>,
    pub(super) is_narrow: bool,
}

impl Search {
    /// Within `RANGE` of a frequency.
    pub(super) fn wide(hertz: f64, rate: u32) -> Self {
        Self { nominal: hertz / f64::from(rate), step: STEP, numbers: 1..=HARMONICS, is_narrow: false }
    }

    /// Within a few Hz of the lines of these `numbers`.
    pub(super) fn narrow(hertz: f64, numbers: RangeInclusive<usize>, rate: u32) -> Self {
        let step = STEP.min(NARROW_STEP_HZ / (hertz * *numbers.end() as f64));
        Self { nominal: hertz / f64::from(rate), step, numbers, is_narrow: true }
    }
}

/// The frequency, in cycles a sample, and the score of each two neighbouring cells.
pub(super) struct Track {
    pub(super) frequencies: Vec<f64>,
    pub(super) scores: Vec<f64>,
}

/// The best track of the `search`. `None` for less than a cell.
pub(super) fn track(frames: &Frames, search: &Search) -> Option<Track> {
    let Search { nominal, step, .. } = *search;
    let cells = frames.count().div_ceil(CELL);
    let reach = (RANGE / STEP) as usize;
    let candidates: Vec<f64> =
        (0..=2 * reach).map(|index| nominal * (1.0 + step * (index as f64 - reach as f64))).collect();
    if frames.count() < CELL / 2 {
        return None;
    }
    let harmonics =
        search.numbers.clone().map(|number| number as f64).filter(|number| number * nominal < HIGHEST_SHARE);
    let each = parallel::map(harmonics, |number| score(frames, number, step * nominal, &candidates));
    let mut scores = vec![vec![0.0; candidates.len()]; cells.saturating_sub(1).max(1)];
    for (index, own) in each.iter().flat_map(|by_candidate| by_candidate.iter().enumerate()) {
        scores.iter_mut().zip(own).for_each(|(scores, own)| scores[index] += own);
    }
    let path = best_path(&scores, |from, to| CHANGE_COST * (from.abs_diff(to) as f64).powi(2));
    Some(Track {
        frequencies: path.iter().map(|&index| candidates[index]).collect(),
        scores: path.iter().zip(&scores).map(|(&index, scores)| scores[index]).collect(),
    })
}

/// For each of the `candidates` and each two cells, how steadily the harmonic of that `number` turns at its pace.
fn score(frames: &Frames, number: f64, step: f64, candidates: &[f64]) -> Vec<Vec<f64>> {
    let mut scores = Vec::new();
    for neighbours in candidates.chunks(NEIGHBOURS) {
        let middle = number * (neighbours[0] + (NEIGHBOURS / 2) as f64 * step);
        let amplitudes: Vec<_> = (0..frames.count()).map(|frame| frames.at(frame, middle)).collect();
        let powers = local_mean(&amplitudes.iter().map(Complex64::norm_sqr).collect::<Vec<_>>(), 2);
        let weighted: Vec<_> =
            amplitudes.iter().zip(powers).map(|(amplitude, power)| amplitude / power).collect();
        let squares =
            |cell: &[Complex64]| cell.iter().map(Complex64::norm_sqr).sum::<f64>() + f64::MIN_POSITIVE;
        let squares: Vec<_> = weighted.chunks(CELL).map(squares).chain([0.0]).collect();
        let turn = |lane: usize| {
            neighbours.get(lane).map_or(0.0, |frequency| -TAU * number * frequency * frames.hop as f64)
        };
        let (cell_sums, cell_turns) =
            turning_sums(&weighted, std::array::from_fn(|lane| Complex64::cis(turn(lane))));
        for (lane, turn) in cell_turns.iter().enumerate().take(neighbours.len()) {
            let sums: Vec<_> = cell_sums.iter().map(|sums| sums[lane]).chain([Complex64::ZERO]).collect();
            let of_pair = |(&[early, late], &[first, second]): (&[Complex64; 2], &[f64; 2])| {
                (1.0 + (early + late * turn).norm_sqr() / (first + second) / 3.0).ln() - CHANCE
            };
            scores.push(sums.array_windows().zip(squares.array_windows()).map(of_pair).collect());
        }
    }
    scores
}

type Lanes<T> = [T; NEIGHBOURS];

/// The sum of each cell of `values` while they turn by each of `turns` from frame to frame, and a whole cell's turns.
fn turning_sums(values: &[Complex64], turns: Lanes<Complex64>) -> (Vec<Lanes<Complex64>>, Lanes<Complex64>) {
    // Real and imaginary parts lie apart, so that the lanes make whole vectors.
    let (mut phases, mut parts) = ([Complex64::ONE; NEIGHBOURS], [[[0.0; NEIGHBOURS]; 2]; CELL]);
    for parts in &mut parts {
        *parts = [phases.map(|phase| phase.re), phases.map(|phase| phase.im)];
        phases.iter_mut().zip(turns).for_each(|(phase, turn)| *phase *= turn);
    }
    let mut sums = Vec::with_capacity(values.len().div_ceil(CELL));
    vectorized(
        #[inline(always)]
        || {
            for cell in values.chunks(CELL) {
                let (mut real, mut imaginary) = ([0.0; NEIGHBOURS], [0.0; NEIGHBOURS]);
                for (value, [cosines, sines]) in cell.iter().zip(&parts) {
                    for lane in 0..NEIGHBOURS {
                        real[lane] += value.re * cosines[lane] - value.im * sines[lane];
                        imaginary[lane] += value.re * sines[lane] + value.im * cosines[lane];
                    }
                }
                // If it saw them paired, the compiler would give the loop above vectors of only two lanes.
                let (real, imaginary) = std::hint::black_box((real, imaginary));
                sums.push(std::array::from_fn(|lane| Complex64::new(real[lane], imaginary[lane])));
            }
        },
    );
    (sums, phases)
}

/// Viterbi's search for the states with the highest sum of `scores`, less what changing them costs.
pub(super) fn best_path(scores: &[impl AsRef<[f64]>], cost: impl Fn(usize, usize) -> f64) -> Vec<usize> {
    let states = scores[0].as_ref().len();
    let best = |total: &dyn Fn(usize) -> f64| {
        (0..states)
            .map(|state| (total(state), state))
            .fold((f64::NEG_INFINITY, 0), |a, b| if b.0 > a.0 { b } else { a })
    };
    let (mut totals, mut parents) = (vec![0.0; states], Vec::new());
    for scores in scores {
        let offers: Vec<_> = (0..states).map(|to| best(&|from| totals[from] - cost(from, to))).collect();
        totals = offers.iter().zip(scores.as_ref()).map(|(offer, score)| offer.0 + score).collect();
        parents.push(offers);
    }
    let mut state = best(&|state| totals[state]).1;
    let mut path: Vec<_> = parents
        .iter()
        .rev()
        .map(|offers| {
            let parent = offers[state].1;
            std::mem::replace(&mut state, parent)
        })
        .collect();
    path.reverse();
    path
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn turning_sums_match_their_definition() {
        let values: Vec<_> =
            noise(90, 1).chunks(2).map(|parts| Complex64::new(parts[0].into(), parts[1].into())).collect();
        let phase = |lane: usize, frame: usize| Complex64::cis(0.3 * (lane * frame) as f64);
        let (sums, whole) = turning_sums(&values, std::array::from_fn(|lane| phase(lane, 1)));
        assert_eq!(sums.len(), 3);
        for lane in 0..NEIGHBOURS {
            assert!((whole[lane] - phase(lane, CELL)).norm() < 1e-12);
            for (sums, cell) in sums.iter().zip(values.chunks(CELL)) {
                let expected: Complex64 =
                    cell.iter().enumerate().map(|(frame, value)| value * phase(lane, frame)).sum();
                assert!((sums[lane] - expected).norm() < 1e-12);
            }
        }
    }
}
