//! Matrix products. They go through faer, which keeps its packing buffers; ndarray's allocate at every call.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use crate::benchmark::Tally;
use crate::parallel;

/// Rows that one thread takes at a time. Fixed, so that results do not depend on the thread count.
const ROWS_PER_TASK: usize = 32;

/// Overwrites `product` with `left · right`.
pub(crate) fn multiply(
    left: ArrayView2<'_, f32>,
    right: ArrayView2<'_, f32>,
    product: ArrayViewMut2<'_, f32>,
) {
    accumulate(left, right, product, Accum::Replace);
}

/// Adds `left · right` to `sum`.
pub(crate) fn add_product(
    left: ArrayView2<'_, f32>,
    right: ArrayView2<'_, f32>,
    sum: ArrayViewMut2<'_, f32>,
) {
    accumulate(left, right, sum, Accum::Add);
}

/// [`multiply`], with the rows shared out among threads.
pub(crate) fn multiply_in_parallel(
    left: ArrayView2<'_, f32>,
    right: ArrayView2<'_, f32>,
    mut product: ArrayViewMut2<'_, f32>,
) {
    let parts = product.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK);
    parallel::for_each(parts.zip(left.axis_chunks_iter(Axis(0), ROWS_PER_TASK)), |(part, left)| {
        multiply(left, right, part)
    });
}

#[expect(unsafe_code, reason = "faer has no safe view of strided memory")]
fn accumulate(
    left: ArrayView2<'_, f32>,
    right: ArrayView2<'_, f32>,
    mut out: ArrayViewMut2<'_, f32>,
    how: Accum,
) {
    Tally::add_products::<f32>(out.len() * left.ncols());
    // Everything is transposed, because faer is quickest on contiguous columns.
    let transposed = |view: &ArrayView2<'_, f32>| {
        // SAFETY: pointer, shape and strides are those of a view that is borrowed until the product is done.
        unsafe {
            MatRef::from_raw_parts(
                view.as_ptr(),
                view.ncols(),
                view.nrows(),
                view.strides()[1],
                view.strides()[0],
            )
        }
    };
    let (rows, columns) = out.dim();
    let strides = [out.strides()[0], out.strides()[1]];
    // SAFETY: likewise, and a mutable view overlaps neither itself nor any other.
    let target =
        unsafe { MatMut::from_raw_parts_mut(out.as_mut_ptr(), columns, rows, strides[1], strides[0]) };
    matmul(target, how, transposed(&right), transposed(&left), 1.0, Par::Seq);
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, s};

    use super::*;
    use crate::testing::noise;

    #[test]
    fn products_of_any_layout_match_the_definition() {
        for (rows, inner, columns) in [(1, 1, 1), (3, 0, 2), (0, 3, 2), (5, 1, 40), (70, 33, 130)] {
            let random =
                |shape: (usize, usize), seed| Array2::from_shape_vec(shape, noise(shape.0 * shape.1, seed));
            let left = random((inner, rows), 1).unwrap();
            let right = random((inner, columns + 2), 2).unwrap();
            let left = left.t();
            let right = right.slice(s![.., 2..]);
            let expected = left.mapv(f64::from).dot(&right.mapv(f64::from));
            let mut padded = Array2::ones((rows, columns + 1));
            multiply_in_parallel(left, right, padded.slice_mut(s![.., 1..]));
            add_product(left, right, padded.slice_mut(s![.., 1..]));
            let errors = padded.slice(s![.., 1..]).mapv(f64::from) - 2.0 * expected;
            assert!(errors.iter().all(|error| error.abs() < 1e-4));
            assert!(padded.column(0).iter().all(|&value| value == 1.0));
        }
    }
}
