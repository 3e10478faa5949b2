//! Banded systems, and the stability of the recursions that they stand for.

use crate::compute::number::Number;

/// Replaces `right` by H⁻¹ · `right` for a positive definite banded H, and spoils `diagonals`. Those are as long
/// as `right` each, and diagonal d holds H[i, i + d] at i. Costs half the squared bandwidth for each unknown.
#[inline(always)]
pub(crate) fn solve_banded<N: Number>(diagonals: &mut [N], right: &mut [N]) -> Option<()> {
    let size = right.len();
    let reach = diagonals.len() / size - 1;
    for row in 0..size {
        let pivot = diagonals[row].parts()[0];
        if pivot.is_nan() || pivot <= 0.0 {
            return None;
        }
        let scale = pivot.recip();
        let reach = reach.min(size - 1 - row);
        diagonals[row] = scale.into();
        for below in 1..=reach {
            let factor = diagonals[below * size + row].conjugate() * scale;
            for column in below..=reach {
                let change = factor * diagonals[column * size + row];
                diagonals[(column - below) * size + row + below] -= change;
            }
            let change = factor * right[row];
            right[row + below] -= change;
        }
    }
    for row in (0..size).rev() {
        let known: N = (1..=reach.min(size - 1 - row))
            .map(|step| diagonals[step * size + row] * right[row + step])
            .sum();
        right[row] = (right[row] - known) * diagonals[row].parts()[0];
    }
    Some(())
}

/// The Schur-Cohn test: whether every root of `polynomial`, whose first coefficient is one, is inside the unit circle.
/// Spoils it.
pub(crate) fn is_stable<N: Number>(polynomial: &mut [N]) -> bool {
    (1..polynomial.len()).rev().all(|order| {
        let reflection = polynomial[order];
        let scale = (1.0 - reflection.power()).recip();
        for lag in 1..=order / 2 {
            let low = polynomial[lag];
            let high = polynomial[order - lag];
            polynomial[lag] = (low - reflection * high.conjugate()) * scale;
            polynomial[order - lag] = (high - reflection * low.conjugate()) * scale;
        }
        reflection.power() < 1.0
    })
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex64;

    use super::*;

    #[test]
    fn stability_follows_the_largest_root() {
        for (radius, stable) in [(0.99, true), (1.01, false)] {
            let first = Complex64::from_polar(radius, 1.0);
            let second = Complex64::from_polar(0.5, -2.0);
            assert_eq!(is_stable(&mut [Complex64::ONE, -first - second, first * second]), stable);
            assert_eq!(is_stable(&mut [1.0, -2.0 * first.re, radius * radius]), stable);
        }
    }
}
