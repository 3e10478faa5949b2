//! The rows of arrays in standard layout, as slices.

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use crate::simd::vectorized;

/// The fewest values that are worth a task of their own.
const LEAST_TASK: usize = 1 << 14;

#[inline(always)]
pub(crate) fn row<T>(array: &Array2<T>, index: usize) -> &[T] {
    row_of(array.view(), index)
}

#[inline(always)]
pub(crate) fn row_of<T>(view: ArrayView2<'_, T>, index: usize) -> &[T] {
    view.index_axis_move(Axis(0), index).to_slice().expect("rows are contiguous")
}

#[inline(always)]
pub(crate) fn row_mut<T>(array: &mut Array2<T>, index: usize) -> &mut [T] {
    array.row_mut(index).into_slice().expect("rows are contiguous")
}

/// All rows, one after another.
#[inline(always)]
pub(crate) fn flat<T>(array: &Array2<T>) -> &[T] {
    array.as_slice().expect("the array is contiguous")
}

/// Zeros for a large array that is read before it is written. Reading an untouched page first would cost a second
/// fault, which stalls the other threads.
pub(crate) fn written_zeros(rows: usize, columns: usize) -> Array2<f32> {
    let mut zeros = Array2::zeros((rows, columns));
    for_each_row(&mut zeros, |_, row| row.fill(0.0));
    zeros
}

/// Calls `work(index, row)` for each row, in parallel.
pub(crate) fn for_each_row(array: &mut Array2<f32>, work: impl Fn(usize, &mut [f32]) + Sync) {
    // One instance of rayon's machinery serves all callers.
    fn run(array: &mut Array2<f32>, work: &(dyn Fn(usize, &mut [f32]) + Sync)) {
        let width = array.ncols().max(1);
        let rows = array.as_slice_mut().expect("standard layout").par_chunks_mut(width);
        rows.enumerate().with_min_len(LEAST_TASK / width + 1).for_each(|(index, row)| work(index, row));
    }
    run(array, &work);
}

/// Each value's weighted mean with its neighbours, which count `weights` times as much along the two axes.
/// At an edge, a value stands in for its missing neighbour.
pub(crate) fn smooth(values: ArrayView2<'_, f32>, weights: [f32; 2]) -> Array2<f32> {
    let mut smoothed = Array2::zeros(values.dim());
    for_each_row(&mut smoothed, |index, row| smooth_row(values, index, weights, row));
    smoothed
}

/// Writes one row of [`smooth`].
pub(crate) fn smooth_row(values: ArrayView2<'_, f32>, index: usize, weights: [f32; 2], smoothed: &mut [f32]) {
    let [across, along] = weights;
    let last = smoothed.len() - 1;
    let [before, own, after] = [index.saturating_sub(1), index, (index + 1).min(values.nrows() - 1)]
        .map(|index| &row_of(values, index)[..=last]);
    let scale = ((1.0 + 2.0 * across) * (1.0 + 2.0 * along)).recip();
    vectorized(
        #[inline(always)]
        || {
            let column = |place: usize| own[place] + across * (before[place] + after[place]);
            let sides = before.array_windows::<3>().zip(after.array_windows::<3>());
            for ((smoothed, own), (before, after)) in
                smoothed[1..].iter_mut().zip(own.array_windows::<3>()).zip(sides)
            {
                let column = |place: usize| own[place] + across * (before[place] + after[place]);
                *smoothed = scale * (column(1) + along * (column(0) + column(2)));
            }
            for place in [0, last] {
                let sides = column(place.saturating_sub(1)) + column(last.min(place + 1));
                smoothed[place] = scale * (column(place) + along * sides);
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn smoothing_spreads_a_value_and_keeps_a_constant() {
        let spike = array![[0.0, 0.0, 0.0], [0.0, 8.0, 0.0], [0.0, 0.0, 0.0]];
        let spread = array![[0.5, 1.0, 0.5], [1.0, 2.0, 1.0], [0.5, 1.0, 0.5]];
        assert_eq!(smooth(spike.view(), [0.5, 0.5]), spread);
        assert_eq!(smooth(spike.view(), [0.0, 0.5]).row(1), array![2.0, 4.0, 2.0]);
        for shape in [(1, 1), (1, 4), (3, 1)] {
            assert_eq!(smooth(Array2::ones(shape).view(), [0.5, 1.5]), Array2::ones(shape));
        }
    }
}
