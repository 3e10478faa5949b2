//! Complex matrices with a row for each microphone or source, stored by rows in slices.
//!
//! There is one such matrix for every bin, or every bin of every frame, and most are 2 × 2: a call into a
//! general library would cost more than the arithmetic.

use rustfft::num_complex::Complex64;

pub(crate) fn identity(size: usize) -> Vec<Complex64> {
    (0..size * size).map(|index| f64::from(index % (size + 1) == 0).into()).collect()
}

pub(crate) fn trace(matrix: &[Complex64], size: usize) -> f64 {
    matrix.iter().step_by(size + 1).map(|entry| entry.re).sum()
}

pub(crate) fn add_to_diagonal(matrix: &mut [Complex64], size: usize, amount: f64) {
    matrix.iter_mut().step_by(size + 1).for_each(|entry| entry.re += amount);
}

/// Overwrites `product` with `left · right`, where `right` has `inner` rows.
#[inline(always)]
pub(crate) fn multiply(left: &[Complex64], right: &[Complex64], inner: usize, product: &mut [Complex64]) {
    let columns = right.len() / inner;
    for (left, product) in left.chunks_exact(inner).zip(product.chunks_exact_mut(columns)) {
        for (column, entry) in product.iter_mut().enumerate() {
            *entry =
                left.iter().enumerate().map(|(row, factor)| factor * right[row * columns + column]).sum();
        }
    }
}

/// Replaces `right` by `matrix⁻¹ · right`, and spoils `matrix`. Returns its determinant's magnitude, unless it is singular.
#[inline(always)]
pub(crate) fn solve(matrix: &mut [Complex64], size: usize, right: &mut [Complex64]) -> Option<f64> {
    let columns = right.len() / size;
    let mut volume = 1.0;
    for step in 0..size {
        let weight = |row: usize| matrix[row * size + step].norm_sqr();
        let pivot = (step..size).fold(step, |best, row| if weight(row) > weight(best) { row } else { best });
        if !weight(pivot).is_normal() {
            return None;
        }
        volume *= weight(pivot);
        let scale = matrix[pivot * size + step].conj() * weight(pivot).recip();
        for (values, width) in [(&mut *matrix, size), (&mut *right, columns)] {
            for column in 0..width {
                values.swap(step * width + column, pivot * width + column);
                values[step * width + column] *= scale;
            }
        }
        for row in (0..size).filter(|&row| row != step) {
            let factor = matrix[row * size + step];
            for (values, width) in [(&mut *matrix, size), (&mut *right, columns)] {
                for column in 0..width {
                    values[row * width + column] -= factor * values[step * width + column];
                }
            }
        }
    }
    Some(volume.sqrt())
}

pub(crate) fn inverse(matrix: &[Complex64], size: usize) -> Option<Vec<Complex64>> {
    let mut inverse = identity(size);
    solve(&mut matrix.to_vec(), size, &mut inverse).map(|_| inverse)
}

/// The eigenvalues of a Hermitian matrix, largest first, each with its unit eigenvector. By Jacobi rotations.
pub(crate) fn eigen(mut matrix: Vec<Complex64>, size: usize) -> Vec<(f64, Vec<Complex64>)> {
    let mut vectors = identity(size);
    let negligible = 1e-13 * trace(&matrix, size).abs();
    for _sweep in 0..20 {
        let mut rotated = false;
        for (p, q) in (1..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let entry = matrix[p * size + q];
            let magnitude = matrix[p * size + q].norm();
            if magnitude <= negligible {
                continue;
            }
            rotated = true;
            let difference = matrix[p * size + p].re - matrix[q * size + q].re;
            let (sin, cos) = (0.5 * (2.0 * magnitude / difference).atan()).sin_cos();
            let sin = entry * (sin / magnitude);
            let rotate = |values: &mut [Complex64], first: usize, second: usize, sin: Complex64| {
                let a = values[first];
                let b = values[second];
                (values[first], values[second]) = (a * cos + b * sin.conj(), b * cos - a * sin);
            };
            for row in 0..size {
                rotate(&mut matrix, row * size + p, row * size + q, sin);
                rotate(&mut vectors, row * size + p, row * size + q, sin);
            }
            (0..size)
                .for_each(|column| rotate(&mut matrix, p * size + column, q * size + column, sin.conj()));
        }
        if !rotated {
            break;
        }
    }
    let pair = |index: usize| {
        (matrix[index * (size + 1)].re, vectors[index..].iter().step_by(size).copied().collect())
    };
    let mut pairs: Vec<(f64, Vec<Complex64>)> = (0..size).map(pair).collect();
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    fn random_matrix(size: usize) -> Vec<Complex64> {
        let mut random = Random::new(size as u64);
        (0..size * size).map(|_| Complex64::new(random.normal(), random.normal())).collect()
    }

    #[test]
    fn inverts_what_is_not_singular() {
        for size in 1..7 {
            let matrix = random_matrix(size);
            let mut product = random_matrix(size);
            multiply(&matrix, &inverse(&matrix, size).unwrap(), size, &mut product);
            assert!(
                product.iter().zip(identity(size)).all(|(entry, expected)| (entry - expected).norm() < 1e-10)
            );
        }
        assert_eq!(inverse(&[Complex64::ONE; 4], 2), None);
    }

    #[test]
    fn eigenvectors_rebuild_the_matrix() {
        for size in 1..9 {
            let raw = random_matrix(size);
            let places = || (0..size * size).map(|index| (index / size, index % size));
            let matrix: Vec<_> =
                places().map(|(i, j)| raw[i * size + j] + raw[j * size + i].conj()).collect();
            let pairs = eigen(matrix.clone(), size);
            assert!(pairs.is_sorted_by(|a, b| a.0 >= b.0));
            for ((i, j), entry) in places().zip(&matrix) {
                let rebuilt: Complex64 =
                    pairs.iter().map(|(value, vector)| value * vector[i] * vector[j].conj()).sum();
                assert!((rebuilt - entry).norm() < 1e-10);
            }
        }
    }
}
