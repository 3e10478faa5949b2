//! Short linear predictors, as a measure of how much a stretch of samples sounds like audio.

use crate::compute::dot;
use crate::solve::factor_in_place;

pub(super) const ORDER: usize = 12;

/// The least-squares prediction of each sample from the [`ORDER`] before it.
pub(super) struct Prediction {
    /// The Cholesky factor of the covariance of those samples, oldest first, and the predicted one.
    factor: [[f64; ORDER + 1]; ORDER + 1],
}

impl Prediction {
    /// Fits the samples of `runs` that have enough before them in their run. No error is taken to be under
    /// `floor` of the signal's power.
    pub(super) fn fit<'a>(runs: impl IntoIterator<Item = &'a [f64]>, floor: f64) -> Self {
        let mut factor = [[0.0; ORDER + 1]; ORDER + 1];
        for run in runs.into_iter().filter(|run| run.len() > ORDER) {
            let rows = run.len() - ORDER;
            for lag in 0..=ORDER {
                let mut sum = dot(&run[..rows], &run[lag..]);
                factor[lag][0] += sum;
                for first in 0..ORDER - lag {
                    sum += run[first + rows] * run[first + rows + lag] - run[first] * run[first + lag];
                    factor[first + 1 + lag][first + 1] += sum;
                }
            }
        }
        let noise = floor * factor[0][0] + f64::MIN_POSITIVE;
        factor_in_place(&mut factor, noise);
        Self { factor }
    }

    /// The root of the summed squares of the errors.
    pub(super) fn error(&self) -> f64 {
        self.factor[ORDER][ORDER]
    }

    /// The weight of each earlier sample, oldest first.
    pub(super) fn weights(&self) -> [f32; ORDER] {
        let mut weights = [0.0; ORDER];
        for index in (0..ORDER).rev() {
            let later: f64 = (index + 1..ORDER).map(|row| self.factor[row][index] * weights[row]).sum();
            weights[index] = (self.factor[ORDER][index] - later) / self.factor[index][index];
        }
        weights.map(|weight| weight as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn recovers_an_autoregressive_process() {
        let mut samples: Vec<f64> = noise(20_000, 1).into_iter().map(f64::from).collect();
        for index in 2..samples.len() {
            samples[index] += 1.6 * samples[index - 1] - 0.8 * samples[index - 2];
        }
        let prediction = Prediction::fit(samples.chunks(5000), 0.0);
        let mut expected = [0.0; ORDER];
        expected[ORDER - 2..].copy_from_slice(&[-0.8, 1.6]);
        assert!(
            prediction
                .weights()
                .iter()
                .zip(expected)
                .all(|(weight, expected)| (weight - expected).abs() < 0.04)
        );
        assert!((prediction.error().powi(2) / 20_000.0 - 1.0).abs() < 0.03);
    }
}
