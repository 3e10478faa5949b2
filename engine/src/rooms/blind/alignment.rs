//! Putting the sources of all bands in one order.
//!
//! A source tends to dominate nearby bands in the same frames (Sawada, Araki and Makino, 2011). Two bands'
//! agreement is the correlation of their sources' shares of the power, weighted by a sum of exponentials in
//! their distance. Changing one band at a time would leave whole runs of bands swapped, so runs are first
//! joined pairwise, and then moved as wholes. The exponentials make each pass linear in the number of bands.

use ndarray::{Array3, ArrayViewMut2, Axis};
use rayon::prelude::*;

use crate::compute::dot;
use crate::simd::vectorized;
use crate::{Progress, Result, parallel};

/// The lengths of the runs that are moved, pass by pass.
const RUNS: [usize; 7] = [1, 256, 64, 16, 4, 2, 1];
/// The most places above which sources are swapped in all bands, and the bands between such places.
const CUTS: usize = 6;
const CUT_SPACING: usize = 4;
/// The exponentials: the distance in bands over which each fades, and its weight.
const REACHES: [(f32, f32); 3] = [(2.0, 1.0), (16.0, 1.0), (200.0, 3.0)];

/// Reorders the sources in each band's `models`, given their `powers` (bands × sources × frames).
/// A model is one equal piece for each source.
pub(super) fn align<T: Send>(
    mut powers: Array3<f32>,
    models: &mut [Vec<T>],
    progress: Progress<'_>,
) -> Result<()> {
    let (bands, sources, frames) = powers.dim();
    if powers.is_empty() {
        return Ok(());
    }
    parallel::for_each(powers.outer_iter_mut(), turn_into_shares);
    let mut all = Bands { shares: powers.as_slice_mut().expect("contiguous"), models, sources, frames };

    let joins = bands.next_power_of_two().ilog2() as usize;
    let steps = progress.steps(joins + RUNS.len());
    for join in 0..joins {
        all.join_runs(1 << join);
        steps.advance(1)?;
    }
    for length in RUNS {
        if length == CUT_SPACING {
            all.mend_cuts(length, progress)?;
        }
        all.move_runs(length);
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

/// Consecutive bands. An *agreement* of theirs is a matrix with a row for each place and a column for each source.
struct Bands<'a, T> {
    /// Bands × sources × frames.
    shares: &'a mut [f32],
    models: &'a mut [Vec<T>],
    sources: usize,
    frames: usize,
}

impl<T: Send> Bands<'_, T> {
    /// The shares in one band.
    fn size(&self) -> usize {
        self.sources * self.frames
    }

    fn context(&self) -> Context {
        Context { sums: vec![0.0; REACHES.len() * self.size()], frames: self.frames }
    }

    /// Up to `length` bands from `first` on.
    fn run(&mut self, first: usize, length: usize) -> Bands<'_, T> {
        let (end, size) = (self.models.len().min(first + length), self.size());
        Bands {
            shares: &mut self.shares[first * size..end * size],
            models: &mut self.models[first..end],
            ..*self
        }
    }

    /// Turns every second run of `length` bands to agree with the run below it.
    fn join_runs(&mut self, length: usize) {
        let (sources, frames, size, empty) = (self.sources, self.frames, self.size(), self.context());
        let pairs = self.shares.par_chunks_mut(2 * length * size).zip(self.models.par_chunks_mut(2 * length));
        pairs.filter(|(_, models)| models.len() > length).for_each_init(
            || (empty.clone(), empty.clone(), vec![0.0; sources * sources]),
            |(below, above, agreement), (shares, models)| {
                let (lower, upper) = shares.split_at_mut(length * size);
                agreement.fill(0.0);
                below.cleared().rise(lower).add_agreement(above.cleared().fall(upper), agreement);
                Bands { shares: upper, models: &mut models[length..], sources, frames }.reorder(agreement);
            },
        );
    }

    /// Turns each run of `length` bands, from the lowest up, to agree with all the others.
    fn move_runs(&mut self, length: usize) {
        let (mut others, mut own, entries) = (self.context(), self.context(), self.sources * self.sources);
        let mut agreements = vec![0.0; self.models.len().div_ceil(length) * entries];
        for (run, agreement) in
            self.shares.chunks(length * self.size()).zip(agreements.chunks_mut(entries)).rev()
        {
            others.add_agreement(own.cleared().rise(run), agreement);
            others.fall(run);
        }
        others.cleared();
        for (index, agreement) in agreements.chunks_mut(entries).enumerate() {
            let mut run = self.run(index * length, length);
            others.add_agreement(own.cleared().fall(run.shares), agreement);
            run.reorder(agreement);
            others.rise(run.shares);
        }
    }

    /// Swaps sources in all bands above the end of a run, at the few ends at which that gains most.
    fn mend_cuts(&mut self, length: usize, progress: Progress<'_>) -> Result<()> {
        let (bands, sources, empty) = (self.models.len(), self.sources, self.context());
        let end = |_| End { first_side: empty.clone(), agreement: vec![0.0; sources * sources] };
        let mut ends = parallel::map(0..bands.div_ceil(length), end);
        for _ in 0..CUTS {
            progress.check()?;
            measure_ends(self.shares, length * self.size(), &mut ends, &empty);
            let gains = ends.iter_mut().enumerate().rev().filter_map(|(index, End { agreement, .. })| {
                best_swap(agreement, sources).map(|(gain, _)| (gain, (index + 1) * length, agreement))
            });
            let Some((_, cut, agreement)) = gains.max_by(|x, y| x.0.total_cmp(&y.0)) else { break };
            self.run(cut, bands).reorder(agreement);
        }
        Ok(())
    }

    /// Swaps sources in all these bands for as long as that raises their `agreement`.
    fn reorder(&mut self, agreement: &mut [f32]) {
        let (sources, size) = (self.sources, self.size());
        for _ in 0..sources * sources {
            let Some((_, pair)) = best_swap(agreement, sources) else { break };
            agreement.chunks_mut(sources).for_each(|row| swap_pieces(row, sources, pair));
            self.shares.chunks_mut(size).for_each(|band| swap_pieces(band, sources, pair));
            self.models.iter_mut().for_each(|model| swap_pieces(model, sources, pair));
        }
    }
}

/// The upper end of a run of bands.
struct End {
    /// What lies on the side from which it is reached first.
    first_side: Context,
    /// Of all bands above it with all below.
    agreement: Vec<f32>,
}

/// Finds the agreement at the end of each `run` of `shares`. One thread rises through the bands while another falls,
/// and they change halves in the middle.
fn measure_ends(shares: &[f32], run: usize, ends: &mut [End], empty: &Context) {
    let (lower_ends, upper_ends) = ends.split_at_mut(ends.len() / 2);
    let (lower, upper) = shares.split_at(lower_ends.len() * run);
    let (mut below, mut above) = (empty.clone(), empty.clone());
    parallel::join(
        || {
            for (run, end) in lower.chunks(run).zip(&mut *lower_ends) {
                end.first_side.sums.copy_from_slice(&below.rise(run).sums);
                end.agreement.fill(0.0);
            }
        },
        || {
            for (run, end) in upper.chunks(run).zip(&mut *upper_ends).rev() {
                end.first_side.sums.copy_from_slice(&above.sums);
                end.agreement.fill(0.0);
                above.fall(run);
            }
        },
    );
    parallel::join(
        || {
            for (run, end) in upper.chunks(run).zip(upper_ends) {
                below.rise(run).add_agreement(&end.first_side, &mut end.agreement);
            }
        },
        || {
            for (run, end) in lower.chunks(run).zip(lower_ends).rev() {
                end.first_side.add_agreement(&above, &mut end.agreement);
                above.fall(run);
            }
        },
    );
}

/// Swaps two of the equal `pieces` that make up `all`.
fn swap_pieces<T>(all: &mut [T], pieces: usize, (earlier, later): (usize, usize)) {
    let piece = all.len() / pieces;
    let (front, back) = all.split_at_mut(later * piece);
    front[earlier * piece..][..piece].swap_with_slice(&mut back[..piece]);
}

/// The two sources whose swap raises the `agreement` most, and by how much. `None` if none does.
fn best_swap(agreement: &[f32], sources: usize) -> Option<(f32, (usize, usize))> {
    let at = |place: usize, source: usize| agreement[place * sources + source];
    let swaps = (1..sources)
        .flat_map(|b| (0..b).map(move |a| ((at(a, b) + at(b, a)) - (at(a, a) + at(b, b)), (a, b))));
    swaps.max_by(|x, y| x.0.total_cmp(&y.0)).filter(|&(gain, _)| gain > 0.0)
}

/// The shares of the bands on one side of a boundary, fading with their distance from it.
#[derive(Clone)]
struct Context {
    /// Reaches × sources × frames.
    sums: Vec<f32>,
    frames: usize,
}

impl Context {
    /// The shares in one band.
    fn size(&self) -> usize {
        self.sums.len() / REACHES.len()
    }

    fn cleared(&mut self) -> &mut Self {
        self.sums.fill(0.0);
        self
    }

    /// Moves the boundary up past the bands of `shares`.
    fn rise(&mut self, shares: &[f32]) -> &Self {
        self.pass(shares.chunks(self.size()))
    }

    /// Moves the boundary down past the bands of `shares`.
    fn fall(&mut self, shares: &[f32]) -> &Self {
        self.pass(shares.chunks(self.size()).rev())
    }

    fn pass<'a>(&mut self, bands: impl Iterator<Item = &'a [f32]>) -> &Self {
        let (size, kept) = (self.size(), REACHES.map(|(reach, _)| (-reach.recip()).exp()));
        vectorized(
            #[inline(always)]
            || {
                for shares in bands {
                    for (sums, kept) in self.sums.chunks_mut(size).zip(kept) {
                        // The offset keeps a sum over silent bands from fading into denormals.
                        sums.iter_mut()
                            .zip(shares)
                            .for_each(|(sum, share)| *sum = kept * *sum + (share + 1e-15));
                    }
                }
            },
        );
        self
    }

    /// Adds how well each of this side's sources, as a place, agrees with each source of the other side.
    fn add_agreement(&self, other: &Self, agreement: &mut [f32]) {
        let (size, frames) = (self.size(), self.frames);
        vectorized(
            #[inline(always)]
            || {
                for ((mine, theirs), (reach, weight)) in
                    self.sums.chunks(size).zip(other.sums.chunks(size)).zip(REACHES)
                {
                    for (mine, row) in mine.chunks(frames).zip(agreement.chunks_mut(size / frames)) {
                        for (theirs, entry) in theirs.chunks(frames).zip(row) {
                            *entry += weight / reach * dot(mine, theirs);
                        }
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_agreement_at_each_end_is_that_of_its_definition() {
        let (sources, frames, length) = (3, 5, 4);
        for bands in [1usize, 4, 9, 22] {
            let shares = Array3::from_shape_vec((bands, sources, frames), noise(bands * 15, 1)).unwrap();
            let empty = Context { sums: vec![0.0; REACHES.len() * sources * frames], frames };
            let mut ends: Vec<_> = (0..bands.div_ceil(length))
                .map(|_| End { first_side: empty.clone(), agreement: vec![1.0; sources * sources] })
                .collect();
            measure_ends(shares.as_slice().unwrap(), length * sources * frames, &mut ends, &empty);

            for (index, end) in ends.iter().enumerate() {
                let (cut, mut expected) = ((index + 1) * length, vec![0.0; sources * sources]);
                for ((low, place, frame), &share) in shares.indexed_iter().filter(|(at, _)| at.0 < cut) {
                    for (high, source) in (cut..bands).flat_map(|high| (0..sources).map(move |s| (high, s))) {
                        let weights = REACHES.map(|(reach, weight)| {
                            f64::from(weight / reach) * (-((high - low - 1) as f64) / f64::from(reach)).exp()
                        });
                        expected[place * sources + source] +=
                            weights.iter().sum::<f64>() * f64::from(share * shares[[high, source, frame]]);
                    }
                }
                for (&found, expected) in end.agreement.iter().zip(expected) {
                    assert!((f64::from(found) - expected).abs() < 1e-4, "{bands} bands, end {index}");
                }
            }
        }
    }
}
