//! Putting the sources of all bands in one order.
//!
//! A source tends to dominate nearby bands in the same frames (Sawada, Araki and Makino, 2011). Two bands'
//! agreement is the correlation of their sources' shares of the power, weighted by a sum of exponentials in
//! their distance. Changing one band at a time would leave whole runs of bands swapped, so runs are first
//! joined pairwise, and then moved as wholes. The exponentials make each pass linear in the number of bands.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView3, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use crate::compute::{dot, row_of};
use crate::simd::vectorized;
use crate::{Progress, Result};

/// The lengths of the runs that are moved, pass by pass.
const RUNS: [usize; 7] = [1, 256, 64, 16, 4, 2, 1];
/// The most places above which sources are swapped in all bands, and the bands between such places.
const CUTS: usize = 6;
const CUT_SPACING: usize = 4;
/// The exponentials: the distance in bands over which each fades, and its weight.
const REACHES: [(f32, f32); 3] = [(2.0, 1.0), (16.0, 1.0), (200.0, 3.0)];

/// Reorders the sources in each band's `models`, given their `powers` (bands × sources × frames).
/// A model is one equal piece for each source.
pub(super) fn align<T: Clone>(
    mut powers: Array3<f32>,
    models: &mut [Vec<T>],
    progress: Progress<'_>,
) -> Result<()> {
    let (bands, sources, frames) = powers.dim();
    powers.outer_iter_mut().into_par_iter().for_each(turn_into_shares);
    let mut all = Bands { shares: powers, models };
    let empty = Context(Array3::zeros((REACHES.len(), sources, frames)));

    let joins = bands.next_power_of_two().ilog2() as usize;
    let steps = progress.steps(joins + RUNS.len());
    for length in (0..joins).map(|join| 1 << join) {
        for middle in (length..bands).step_by(2 * length) {
            let run = middle..bands.min(middle + length);
            let below = empty.clone().rising(all.of(middle - length..middle));
            all.reorder(run.clone(), below.agreement(&empty.clone().falling(all.of(run))));
        }
        steps.advance(1)?;
    }
    for length in RUNS {
        if length == CUT_SPACING {
            for _ in 0..CUTS {
                progress.check()?;
                let Some((cut, agreement)) = all.worst_cut(length, &empty) else { break };
                all.reorder(cut..bands, agreement);
            }
        }
        let mut below = empty.clone();
        for (run, above) in all.runs(length, &empty) {
            let (start, end) =
                (empty.clone().falling(all.of(run.clone())), empty.clone().rising(all.of(run.clone())));
            all.reorder(run.clone(), below.agreement(&start) + above.agreement(&end));
            below = below.rising(all.of(run));
        }
        steps.advance(1)?;
    }
    Ok(())
}

/// Replaces a band's powers by how each source's share departs from its mean, scaled to a norm of one.
/// Frames in which the band is quiet count for less.
fn turn_into_shares(mut powers: ArrayViewMut2<'_, f32>) {
    let total = powers.sum_axis(Axis(0)) + 1e-30;
    let loud = 0.02 * total.mean().unwrap_or(1.0);
    let weights = total.mapv(|total| (total / loud).min(1.0));
    for mut shares in powers.rows_mut() {
        shares /= &total;
        shares -= shares.dot(&weights) / weights.sum();
        shares *= &weights;
    }
    let norm = powers.fold(1e-10, |sum, share| sum + share * share).sqrt();
    powers.mapv_inplace(|share| if share.abs() < 1e-10 { 0.0 } else { share / norm });
}

struct Bands<'a, T> {
    shares: Array3<f32>,
    models: &'a mut [Vec<T>],
}

impl<T: Clone> Bands<'_, T> {
    fn of(&self, run: Range<usize>) -> ArrayView3<'_, f32> {
        self.shares.slice(s![run, .., ..])
    }

    /// The runs of `length` bands, from the lowest up, each with the context above it.
    fn runs(&self, length: usize, empty: &Context) -> Vec<(Range<usize>, Context)> {
        let (bands, mut above, mut runs) = (self.models.len(), empty.clone(), Vec::new());
        for run in (0..bands).step_by(length).rev().map(|start| start..bands.min(start + length)) {
            runs.push((run.clone(), above.clone()));
            above = above.falling(self.of(run));
        }
        runs.reverse();
        runs
    }

    /// The end of a run above which a swap would gain most, if any would gain, with the agreement across it.
    fn worst_cut(&self, length: usize, empty: &Context) -> Option<(usize, Array2<f32>)> {
        let (mut below, mut most, mut worst) = (empty.clone(), 0.0, None);
        let order: Vec<usize> = (0..self.shares.dim().1).collect();
        for (run, above) in self.runs(length, empty) {
            below = below.rising(self.of(run.clone()));
            let agreement = below.agreement(&above);
            if let Some((gain, _)) = best_swap(&agreement, &order).filter(|&(gain, _)| gain > most) {
                (most, worst) = (gain, Some((run.end, agreement)));
            }
        }
        worst
    }

    /// Swaps sources in `run` for as long as that raises the `agreement` of place (row) and source (column).
    fn reorder(&mut self, run: Range<usize>, agreement: Array2<f32>) {
        let sources = agreement.nrows();
        let mut order: Vec<usize> = (0..sources).collect();
        for _ in 0..sources * sources {
            let Some((_, (a, b))) = best_swap(&agreement, &order) else { break };
            order.swap(a, b);
            for band in run.clone() {
                let (first, second) = self.shares.multi_slice_mut((s![band, a, ..], s![band, b, ..]));
                ndarray::Zip::from(first).and(second).for_each(std::mem::swap);
                let piece = self.models[band].len() / sources;
                (0..piece).for_each(|index| self.models[band].swap(a * piece + index, b * piece + index));
            }
        }
    }
}

/// The two places of `order` whose swap raises the `agreement` most, and by how much. `None` if none does.
fn best_swap(agreement: &Array2<f32>, order: &[usize]) -> Option<(f32, (usize, usize))> {
    let pair = |a: usize, b: usize, swapped: [usize; 2]| {
        agreement[[a, order[swapped[0]]]] + agreement[[b, order[swapped[1]]]]
    };
    let swaps =
        (1..order.len()).flat_map(|b| (0..b).map(move |a| (pair(a, b, [b, a]) - pair(a, b, [a, b]), (a, b))));
    swaps.max_by(|x, y| x.0.total_cmp(&y.0)).filter(|&(gain, _)| gain > 0.0)
}

/// The shares of the bands on one side of a boundary, fading with their distance from it: reaches × sources × frames.
#[derive(Clone)]
struct Context(Array3<f32>);

impl Context {
    /// Moves the boundary up past `bands`.
    fn rising(mut self, bands: ArrayView3<'_, f32>) -> Self {
        for (mut sum, (reach, _)) in self.0.outer_iter_mut().zip(REACHES) {
            let (sum, kept) = (sum.as_slice_mut().expect("contiguous"), (-reach.recip()).exp());
            for shares in bands.outer_iter() {
                // The offset keeps a sum over silent bands from fading into denormals.
                let shares = shares.to_slice().expect("contiguous");
                vectorized(
                    #[inline(always)]
                    || {
                        sum.iter_mut()
                            .zip(shares)
                            .for_each(|(sum, share)| *sum = kept * *sum + (share + 1e-15))
                    },
                );
            }
        }
        self
    }

    /// Moves the boundary down past `bands`.
    fn falling(self, bands: ArrayView3<'_, f32>) -> Self {
        self.rising(bands.slice(s![..;-1, .., ..]))
    }

    /// With the other side of the boundary: this side's sources × the other's.
    fn agreement(&self, other: &Self) -> Array2<f32> {
        let sources = self.0.dim().1;
        Array2::from_shape_fn((sources, sources), |(mine, theirs)| {
            let (mine, theirs) = (self.0.index_axis(Axis(1), mine), other.0.index_axis(Axis(1), theirs));
            let at_reach = |(index, (reach, weight)): (usize, (f32, f32))| {
                weight / reach
                    * vectorized(
                        #[inline(always)]
                        || dot(row_of(mine, index), row_of(theirs, index)),
                    )
            };
            REACHES.into_iter().enumerate().map(at_reach).sum()
        })
    }
}
