//! Minimising the energy of the innovations `taps ∗ samples`, over some samples or over the taps.
//!
//! Convolution is symmetric in its two arguments, so one conjugate-gradient solver does both.

use std::ops::Range;

use super::emphasis::Emphasis;
use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::solve::{Cholesky, ToeplitzInverse};
use crate::transform::Filter;

/// Gaps longer than this are preconditioned alone, as Toeplitz matrices.
const LONG_GAP: usize = 96;
/// The most samples of shorter gaps that are preconditioned together, as one dense matrix.
const DENSE_BLOCK: usize = 192;
/// Iterating ends when a step lowers the energy by less than this share.
const TOLERANCE: f64 = 1e-6;
/// A lone gap needs one step; gaps that are coupled through the filter need more.
const EXACT_STEPS: usize = 80;

/// The inverse of one diagonal block of the normal matrix.
enum Block {
    Toeplitz(Box<ToeplitzInverse>),
    Dense(Cholesky),
}

/// The entries of a sequence that may change, and an approximate inverse of their normal matrix.
pub(super) struct Unknowns {
    places: Vec<usize>,
    blocks: Vec<(usize, Block)>,
}

impl Unknowns {
    /// The samples in `gaps`, which are sorted and start no earlier than the order of `predictor`.
    pub(super) fn samples(gaps: &[Range<usize>], predictor: &Predictor) -> Self {
        let lags = predictor.lags();
        let places: Vec<usize> = gaps.iter().cloned().flatten().collect();
        let dense = |places: &[usize]| {
            let entry =
                |row: usize, column: usize| lags.get(places[row] - places[column]).map_or(0.0, |lag| *lag);
            (places.len(), Block::Dense(Cholesky::of(places.len(), entry)))
        };
        let mut blocks = Vec::new();
        let mut pending = 0..0;
        for gap in gaps {
            if gap.len() > LONG_GAP || pending.len() + gap.len() > DENSE_BLOCK {
                blocks.push(dense(&places[pending.clone()]));
                pending.start = pending.end;
            }
            pending.end += gap.len();
            if gap.len() > LONG_GAP {
                blocks
                    .push((gap.len(), Block::Toeplitz(Box::new(ToeplitzInverse::of_lags(&lags, gap.len())))));
                pending.start = pending.end;
            }
        }
        blocks.push(dense(&places[pending]));
        Self { places, blocks }
    }

    /// The taps of `predictor` but the first.
    fn taps(predictor: &Predictor) -> Self {
        let block = Block::Toeplitz(Box::new(predictor.inverse_covariance()));
        Self { places: (1..=predictor.order()).collect(), blocks: vec![(predictor.order(), block)] }
    }

    fn precondition(&mut self, mut vector: &mut [f64]) {
        for (size, block) in &mut self.blocks {
            let part = vector.split_off_mut(..*size).expect("the blocks tile the unknowns");
            match block {
                Block::Toeplitz(inverse) => inverse.solve(part),
                Block::Dense(factor) => factor.solve(part),
            }
        }
    }
}

/// Sets the `unknowns` of `samples` to their expected values under `predictor`.
///
/// With an `emphasis`, takes at most that many steps from their present values towards the weighted solution.
pub(super) fn interpolate(
    samples: &mut [f64],
    unknowns: &mut Unknowns,
    predictor: &Predictor,
    emphasis: Option<(&mut Emphasis, usize)>,
) {
    let (Some(&first), Some(&last)) = (unknowns.places.first(), unknowns.places.last()) else { return };
    let reach = predictor.order() + emphasis.as_ref().map_or(0, |(emphasis, _)| emphasis.frame());
    let window = first.saturating_sub(reach)..samples.len().min(last + 1 + reach);
    let mut problem = Problem {
        filter: Filter::new(&predictor.taps, window.len()),
        offset: window.start,
        rows: predictor.order()..window.len(),
        steps: emphasis.as_ref().map_or(EXACT_STEPS, |&(_, steps)| steps),
        emphasis: emphasis.map(|(emphasis, _)| emphasis),
    };
    problem.minimise(&mut samples[window], unknowns);
}

/// Moves `predictor`, which must be stable, at most `steps` steps towards the weighted least-squares fit of
/// `samples`. Stopping early keeps the result near the start, which acts as a prior.
pub(super) fn refit(predictor: &mut Predictor, samples: &[f64], emphasis: &mut Emphasis, steps: usize) {
    let mut unknowns = Unknowns::taps(predictor);
    let filter = Filter::new(samples, samples.len());
    let rows = predictor.order()..samples.len();
    Problem { filter, offset: 0, rows, emphasis: Some(emphasis), steps }
        .minimise(&mut predictor.taps, &mut unknowns);
}

struct Problem<'a> {
    filter: Filter,
    /// Where the sequence that is solved for starts, in the places of the unknowns and of the emphasis.
    offset: usize,
    /// The innovations that count: those with a whole filter's worth of samples behind them.
    rows: Range<usize>,
    emphasis: Option<&'a mut Emphasis>,
    steps: usize,
}

impl Problem<'_> {
    fn minimise(&mut self, sequence: &mut [f64], unknowns: &mut Unknowns) {
        let count = unknowns.places.len();
        let (mut gradient, mut scaled) = (vec![0.0; count], vec![0.0; count]);
        let (mut direction, mut curvature) = (vec![0.0; count], vec![0.0; count]);
        self.filter.load(sequence);
        let mut energy = dot(self.apply_normal_matrix(&unknowns.places, &mut gradient), sequence);
        let mut earlier = f64::INFINITY;
        for _ in 0..self.steps {
            scaled.copy_from_slice(&gradient);
            unknowns.precondition(&mut scaled);
            let slope = dot(&gradient, &scaled);
            self.filter.samples().fill(0.0);
            for ((entry, scaled), place) in direction.iter_mut().zip(&scaled).zip(&unknowns.places) {
                *entry = slope / earlier * *entry - scaled;
                self.filter.samples()[place - self.offset] = *entry;
            }
            self.apply_normal_matrix(&unknowns.places, &mut curvature);
            let length = slope / dot(&direction, &curvature);
            if !(length.is_finite() && length > 0.0) {
                break;
            }
            for (index, place) in unknowns.places.iter().enumerate() {
                sequence[place - self.offset] += length * direction[index];
                gradient[index] += length * curvature[index];
            }
            (energy, earlier) = (energy - length * slope, slope);
            if length * slope < TOLERANCE * energy.abs() {
                break;
            }
        }
    }

    /// Multiplies the filter's samples by `Aᵀ W A`. Returns the product, and copies its `places` to `picked`.
    fn apply_normal_matrix(&mut self, places: &[usize], picked: &mut [f64]) -> &[f64] {
        let innovations = self.filter.convolve();
        innovations[..self.rows.start].fill(0.0);
        innovations[self.rows.end..].fill(0.0);
        if let Some(emphasis) = &mut self.emphasis {
            emphasis.weigh(&mut innovations[self.rows.clone()], self.offset + self.rows.start);
        }
        let product = self.filter.correlate();
        picked.iter_mut().zip(places).for_each(|(entry, place)| *entry = product[place - self.offset]);
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn coupled_gaps_equal_a_dense_solve() {
        let predictor = Predictor { taps: vec![1.0, -1.6, 0.9, -0.1, 0.05] };
        let original: Vec<f64> = noise(500, 2).into_iter().map(f64::from).collect();
        let gaps = [10..13, 15..16, 18..150, 152..240, 241..330, 332..380];
        let mut solved = original.clone();
        interpolate(&mut solved, &mut Unknowns::samples(&gaps, &predictor), &predictor, None);

        let places: Vec<usize> = gaps.into_iter().flatten().collect();
        let precision =
            |a: usize, b: usize| dot(&predictor.taps, predictor.taps.get(a.abs_diff(b)..).unwrap_or(&[]));
        let known: Vec<usize> = (0..500).filter(|place| !places.contains(place)).collect();
        let mut expected: Vec<f64> =
            places.iter().map(|&a| known.iter().map(|&b| -precision(a, b) * original[b]).sum()).collect();
        Cholesky::of(places.len(), |row, column| precision(places[row], places[column])).solve(&mut expected);
        assert!(places.iter().zip(expected).all(|(&place, value)| (solved[place] - value).abs() < 1e-2));
        assert!(known.iter().all(|&place| solved[place] == original[place]));
    }
}
