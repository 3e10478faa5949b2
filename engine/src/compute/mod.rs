//! What every algorithm computes with: numbers, vectors, sums, matrix products, rows of arrays and reusable buffers.

mod aligned;
pub(crate) mod complex;
mod correlation;
mod elementary;
pub(crate) mod images;
pub(crate) mod number;
mod order;
mod product;
mod rows;
mod spares;
mod sums;
pub(crate) mod vector;

pub(crate) use aligned::{Aligned, aligned_zeros};
pub(crate) use correlation::{RUN, add_filtered, correlate};
pub(crate) use elementary::{exp2, log2, power};
pub(crate) use order::{median, peak, quantile};
pub(crate) use product::{add_product, multiply, multiply_in_parallel};
pub(crate) use rows::{flat, for_each_row, row, row_mut, row_of, smooth, smooth_row, written_zeros};
pub(crate) use spares::{Lent, Spares};
pub(crate) use sums::{dot, mean, parallel_sum, squares, sum, sum_pairs};
