//! The direct solvers. Iterative ones stay with the problems that shape their preconditioners.

mod banded;
mod cholesky;
pub(crate) mod matrix;
mod toeplitz;

pub(crate) use banded::{is_stable, solve_banded};
pub(crate) use cholesky::{Cholesky, factor_in_place};
pub(crate) use toeplitz::{Levinson, ToeplitzInverse};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::compute::dot;

    #[test]
    fn both_inverses_undo_a_dense_product() {
        let mut random = Random::new(1);
        for size in [1, 2, 17, 70] {
            let lags = [3.0, -1.2, 0.4, 0.1];
            let entry = |row: usize, column: usize| lags.get(row.abs_diff(column)).copied().unwrap_or(0.0);
            let expected: Vec<f64> = (0..size).map(|_| random.normal()).collect();
            let product: Vec<f64> = (0..size)
                .map(|row| (0..size).map(|column| entry(row, column) * expected[column]).sum())
                .collect();
            let by_inverse =
                Cholesky::of(size, entry).inverse().chunks(size).map(|row| dot(row, &product)).collect();
            let (mut by_levinson, mut by_cholesky) = (product.clone(), product);
            ToeplitzInverse::of_lags(&lags, size).solve(&mut by_levinson);
            Cholesky::of(size, entry).solve(&mut by_cholesky);
            for solution in [by_levinson, by_cholesky, by_inverse] {
                assert!(solution.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10), "size {size}");
            }
        }
    }
}
