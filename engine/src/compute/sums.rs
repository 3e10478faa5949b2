//! Sums in a fixed order: one that vector instructions and threads can share, whatever their number.

use std::ops::{Add, Mul, Range};

use ndarray::{ArrayView2, s};

use crate::parallel;
use crate::simd::vectorized;

/// `Σ term(leftᵢ, rightᵢ)` over the shorter slice. Quickest within [`vectorized`].
#[inline(always)]
pub(crate) fn sum_pairs<A: Copy, B: Copy, N>(left: &[A], right: &[B], term: impl Fn(A, B) -> N) -> N
where
    N: Copy + Default + Add<Output = N>,
{
    // Two of the widest registers, which hides the latency of an addition.
    match size_of::<N>() {
        ..=4 => in_lanes::<32, _, _, _>(left, right, term),
        5..=8 => in_lanes::<16, _, _, _>(left, right, term),
        _ => in_lanes::<8, _, _, _>(left, right, term),
    }
}

#[inline(always)]
fn in_lanes<const LANES: usize, A: Copy, B: Copy, N>(left: &[A], right: &[B], term: impl Fn(A, B) -> N) -> N
where
    N: Copy + Default + Add<Output = N>,
{
    let length = left.len().min(right.len());
    let (left, left_rest) = left[..length].as_chunks::<LANES>();
    let (right, right_rest) = right[..length].as_chunks::<LANES>();
    let mut total = N::default();
    for (&left, &right) in left_rest.iter().zip(right_rest) {
        total = total + term(left, right);
    }
    if !left.is_empty() {
        let mut lanes = [N::default(); LANES];
        for (left, right) in left.iter().zip(right) {
            for lane in 0..LANES {
                lanes[lane] = lanes[lane] + term(left[lane], right[lane]);
            }
        }
        // If it saw the sum below, the compiler would give the loop above vectors of only two lanes.
        let mut lanes = std::hint::black_box(lanes);
        // By halves, as a chain of additions would take longer than a short product does.
        let mut width = LANES;
        while width > 1 {
            width /= 2;
            for lane in 0..width {
                lanes[lane] = lanes[lane] + lanes[lane + width];
            }
        }
        total = total + lanes[0];
    }
    total
}

/// The inner product, over the shorter slice. Quickest within [`vectorized`].
#[inline(always)]
pub(crate) fn dot<N: Copy + Default + Add<Output = N> + Mul<Output = N>>(left: &[N], right: &[N]) -> N {
    sum_pairs(left, right, N::mul)
}

pub(crate) fn sum(values: &[f32]) -> f32 {
    vectorized(
        #[inline(always)]
        || sum_pairs(values, values, |value, _| value),
    )
}

pub(crate) fn squares(values: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        || dot(values, values),
    )
}

/// `Σ term(index)`, with each term a task for the pool.
pub(crate) fn parallel_sum(indices: Range<usize>, term: &(dyn Fn(usize) -> f64 + Sync)) -> f64 {
    match indices.len() {
        0 => 0.0,
        1 => term(indices.start),
        count => {
            let middle = indices.start + count / 2;
            let (first, second) = parallel::join(
                || parallel_sum(indices.start..middle, term),
                || parallel_sum(middle..indices.end, term),
            );
            first + second
        }
    }
}

/// The mean of `data`, or zero if it is empty.
pub(crate) fn mean(data: ArrayView2<'_, f32>) -> f32 {
    let rows = (1 << 16) / data.ncols().max(1) + 1;
    let of_part = |part: usize| {
        let part = data.slice(s![part * rows..data.nrows().min((part + 1) * rows), ..]);
        part.rows().into_iter().map(|row| f64::from(row.as_slice().map_or_else(|| row.sum(), sum))).sum()
    };
    (parallel_sum(0..data.nrows().div_ceil(rows), &of_part) / data.len().max(1) as f64) as f32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn sums_of_any_length_match_a_plain_loop() {
        for length in [0, 1, 15, 16, 33, 1000] {
            let left = noise(length, 1);
            let right = noise(length + 3, 2);
            let product = |index: usize| f64::from(left[index]) * f64::from(right[index]);
            let expected: f64 = (0..length).map(product).sum();
            let wide = sum_pairs(&left, &right, |a, b| f64::from(a) * f64::from(b));
            assert!((f64::from(dot(&left, &right)) - expected).abs() < 1e-4);
            assert!((wide - expected).abs() < 1e-12);
            assert!((parallel_sum(0..length, &product) - expected).abs() < 1e-12);
        }
    }
}
