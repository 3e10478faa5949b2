//! The direct solvers. Iterative ones stay with the problems that shape their preconditioners.

mod banded;
mod banded_cholesky;
mod cholesky;
pub(crate) mod matrix;
mod toeplitz;

pub(crate) use banded::{is_stable, solve_banded};
pub(crate) use banded_cholesky::BandedCholesky;
pub(crate) use cholesky::{Cholesky, factor_in_place};
pub(crate) use toeplitz::{Levinson, ToeplitzInverse};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::compute::dot;

    #[test]
    fn every_inverse_undoes_a_dense_product() {
        let mut random = Random::new(1);
        for size in [1, 2, 17, 70] {
            let lags = [3.0, -1.2, 0.4, 0.1];
            let entry = |row: usize, column: usize| lags.get(row.abs_diff(column)).copied().unwrap_or(0.0);
            let expected: Vec<f64> = (0..size).map(|_| random.normal()).collect();
            let product: Vec<f64> = (0..size)
                .map(|row| (0..size).map(|column| entry(row, column) * expected[column]).sum())
                .collect();
            let mut banded = BandedCholesky::<4>::with_capacity(0);
            for column in 0..size {
                banded.push(lags[0], std::array::from_fn(|below| entry(column + 1 + below, column)));
            }
            let by_inverse = banded.inverse().chunks(size).map(|row| dot(row, &product)).collect();
            let mut by_bands = product.clone();
            banded.solve(&mut by_bands);
            let mut by_levinson = product.clone();
            let mut by_cholesky = product;
            ToeplitzInverse::of_lags(&lags, size).solve(&mut by_levinson);
            Cholesky::of(size, entry).solve(&mut by_cholesky);
            for solution in [by_levinson, by_cholesky, by_bands, by_inverse] {
                assert!(solution.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10), "size {size}");
            }
        }
    }
}
