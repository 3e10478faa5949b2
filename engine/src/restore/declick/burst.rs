//! The likelihood of a burst of noise added to an autoregressive signal.
//!
//! With innovations `e = A y` of unit variance, `B = Aᵀ A`, `g = Aᵀ e`, and noise of diagonal covariance `Λ` on some
//! samples, the noise has the posterior mean `(B + Λ⁻¹)⁻¹ g`, and its presence raises the log-likelihood by
//! `½ gᵀ (B + Λ⁻¹)⁻¹ g − ½ log det (I + Λ B)`: the evidence. Both terms are sums over the rows of a Cholesky
//! factor, so one factorisation scores every length of a burst.

use std::ops::Range;

use super::search::ORDER;
use crate::compute::dot;
use crate::simd::vectorized;
use crate::solve::{BandedCholesky, Cholesky};

/// Of `B + Λ⁻¹`, on entries whose places rise or fall.
type Factor = BandedCholesky<ORDER>;

/// A click may begin this many samples before the first that stands out.
pub(super) const LEAD: usize = 12;
/// How far a burst's variance may fall from its first sample to its last, in nepers.
const DECAYS: [f64; 7] = [0.0, 1.5, 3.0, 4.5, 6.0, 8.0, 10.0];
/// The evidence that a clean stretch within a burst needs to make two of it.
const SPLIT_EVIDENCE: f64 = 6.0;

/// Noise on some samples. Places count from the start of [`Likelihood::gradient`], and sizes are in innovations.
pub(super) struct Burst {
    pub(super) places: Vec<usize>,
    pub(super) variances: Vec<f64>,
    pub(super) noise: Vec<f64>,
    pub(super) evidence: f64,
}

/// What the model says about the samples near a candidate.
pub(super) struct Likelihood<'a> {
    /// A row of `B`, from its diagonal on.
    pub(super) lags: &'a [f64],
    /// `g`, from [`LEAD`] samples before the candidate to the furthest that a click could reach.
    pub(super) gradient: &'a [f64],
}

/// A variance that falls exponentially.
#[derive(Clone, Copy)]
struct Profile {
    start: usize,
    first: f64,
    rate: f64,
}

impl Profile {
    /// The likeliest profile for samples of these `powers`.
    fn fit(start: usize, powers: &[f64]) -> Self {
        let length = powers.len() as f64;
        let scored = DECAYS.map(|decay| {
            let rate = decay / length;
            let growth = rate.exp();
            let first = powers.iter().rev().fold(0.0, |sum, power| sum * growth + power) / length;
            (first.ln() - 0.5 * rate * (length - 1.0), Self { start, first, rate })
        });
        scored.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("there are decays").1
    }

    fn at(&self, place: usize) -> f64 {
        (self.first * (-self.rate * (place as f64 - self.start as f64)).exp()).max(1e-9)
    }
}

impl Likelihood<'_> {
    /// The likeliest burst around the candidate, starting from a guess of its `variance`. `None` if there is less than
    /// `least_evidence` for any, or if the disturbance does not end within reach.
    pub(super) fn explain(&self, variance: f64, least_evidence: f64) -> Option<Burst> {
        let mut factor = Factor::with_capacity(self.gradient.len());
        let flat = |place: usize| (place, variance);
        let scores = self.score(&mut factor, &Vec::from_iter((LEAD - 2..self.gradient.len()).map(flat)), 0);
        let end = LEAD - 1 + best(&scores);
        if scores[best(&scores)] < 0.25 * least_evidence || end + 4 > self.gradient.len() {
            return None;
        }
        let scores =
            self.score(&mut factor, &Vec::from_iter((0..end).rev().map(flat)), end.saturating_sub(LEAD));
        let mut pieces = Vec::from_iter(Some(end - 1 - best(&scores)..end));

        let mut entries: Vec<_> = pieces[0].clone().map(flat).collect();
        let mut profiles = Vec::new();
        for round in 0..2 {
            let noise = self.noise(&mut factor, &entries);
            let covariance = factor.inverse();
            let size = noise.len();
            let first = entries[0].0;
            let mut powers = vec![0.0; end - first];
            for (index, &(place, _)) in entries.iter().enumerate() {
                powers[place - first] = noise[index].powi(2) + covariance[index * (size + 1)];
            }
            if let Some(hole) =
                (round == 0).then(|| cleanest_stretch(&noise, &covariance, variance)).flatten()
            {
                pieces = vec![first..first + hole.start, first + hole.end..end];
            }
            let fit = |piece: &Range<usize>| {
                Profile::fit(piece.start, &powers[piece.start - first..piece.end - first])
            };
            profiles = pieces.iter().map(fit).collect();
            let shaped = pieces.iter().zip(&profiles);
            entries = shaped
                .flat_map(|(piece, profile)| piece.clone().map(|place| (place, profile.at(place))))
                .collect();
        }

        // Where a faint tail ends is uncertain, so each sample's variance is weighted by the odds that it belongs.
        let last = pieces.last()?;
        let profile = profiles.last()?;
        let certain = entries.len() - last.len();
        entries.extend((end..self.gradient.len()).map(|place| (place, profile.at(place))));
        let scores = self.score(&mut factor, &entries, certain + last.len());
        let evidence = scores[certain + best(&scores[certain..])];
        let odds: Vec<f64> = scores[certain..].iter().map(|score| (score - evidence).exp()).collect();
        let mut remaining = odds.iter().sum::<f64>();
        let total = odds.iter().sum::<f64>();
        entries.truncate(scores.len());
        for ((_, variance), odds) in entries[certain..].iter_mut().zip(odds) {
            *variance *= if remaining > 0.05 * total { remaining / total } else { 0.0 };
            remaining -= odds;
        }
        entries.retain(|&(_, variance)| variance > 0.0);
        (evidence >= least_evidence).then(|| {
            let noise = self.noise(&mut factor, &entries);
            let (places, variances) = entries.into_iter().unzip();
            Burst { places, variances, noise, evidence }
        })
    }

    /// The evidence for each prefix of `entries` (place, variance). After the first `certain`, gives up once a
    /// filter's length of further entries has brought no gain.
    fn score(&self, factor: &mut Factor, entries: &[(usize, f64)], certain: usize) -> Vec<f64> {
        let gradient = entries.iter().map(|&(place, _)| self.gradient[place]);
        let mut rest: Vec<f64> = gradient.chain([0.0; ORDER]).collect();
        let mut scores = Vec::with_capacity(entries.len());
        let mut total = 0.0;
        let mut highest = f64::NEG_INFINITY;
        let mut leader = 0;
        let even = self.even_couplings(entries);
        factor.clear();
        vectorized(
            #[inline(always)]
            || {
                for (index, &(_, variance)) in entries.iter().enumerate() {
                    let diagonal = self.extend(factor, &entries[index..], even.as_ref());
                    let value = factor.substitute(index, &mut rest);
                    total += 0.5 * (value * value - (variance * diagonal * diagonal).ln());
                    scores.push(total);
                    if total > highest {
                        (highest, leader) = (total, index);
                    }
                    if index >= certain && index > leader + self.lags.len() {
                        break;
                    }
                }
            },
        );
        scores
    }

    /// The posterior mean of the noise on `entries`, whose factor is left in `factor`.
    fn noise(&self, factor: &mut Factor, entries: &[(usize, f64)]) -> Vec<f64> {
        let even = self.even_couplings(entries);
        factor.clear();
        vectorized(
            #[inline(always)]
            || {
                for index in 0..entries.len() {
                    self.extend(factor, &entries[index..], even.as_ref());
                }
            },
        );
        let mut noise: Vec<f64> = entries.iter().map(|&(place, _)| self.gradient[place]).collect();
        factor.solve(&mut noise);
        noise
    }

    /// What lies under the diagonal in every column, if `entries` are neighbours of one variance.
    fn even_couplings(&self, entries: &[(usize, f64)]) -> Option<[f64; ORDER]> {
        let is_even = entries.array_windows().all(|[a, b]| a.0.abs_diff(b.0) == 1 && a.1 == b.1);
        is_even.then(|| std::array::from_fn(|index| self.lags.get(index + 1).copied().unwrap_or(0.0)))
    }

    /// Adds the column of the first of `entries`, and returns the factor's diagonal entry.
    #[inline(always)]
    fn extend(&self, factor: &mut Factor, entries: &[(usize, f64)], even: Option<&[f64; ORDER]>) -> f64 {
        let ((place, variance), mut below) = (entries[0], [0.0; ORDER]);
        if let Some(below) = even {
            return factor.push_toeplitz(self.lags[0] + variance.recip(), below);
        }
        for (coupling, (other, _)) in below.iter_mut().zip(&entries[1..]) {
            *coupling = self.lags.get(place.abs_diff(*other)).copied().unwrap_or(0.0);
        }
        factor.push(self.lags[0] + variance.recip(), below)
    }
}

fn best(scores: &[f64]) -> usize {
    (0..scores.len()).rev().max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0)
}

/// The inner stretch of a burst of even `variance` that is likeliest to be free of noise, if one clearly is.
/// By Savage and Dickey, the evidence for that is the posterior density of zero there over the prior density.
fn cleanest_stretch(noise: &[f64], covariance: &[f64], variance: f64) -> Option<Range<usize>> {
    let size = noise.len();
    let mut factor = Cholesky::default();
    let mut whitened = Vec::new();
    let mut highest = SPLIT_EVIDENCE;
    let mut found = None;
    for start in 1..size {
        factor.clear();
        whitened.clear();
        let mut total = 0.0;
        for index in start..size - 1 {
            let (row, diagonal) = factor.push(covariance[index * size..][start..=index].iter().copied());
            let value = (noise[index] - dot(row, &whitened)) / diagonal;
            whitened.push(value);
            total += 0.5 * ((variance / (diagonal * diagonal)).ln() - value * value);
            if total > highest && index >= start + 3 {
                (highest, found) = (total, Some(start..index + 1));
            }
            if total < -10.0 {
                break;
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_evidence_is_the_ratio_of_two_gaussian_densities() {
        let lags = [2.0, -0.7];
        let gradient = [1.5, -4.0];
        let scores = Likelihood { lags: &lags, gradient: &gradient }.score(
            &mut Factor::with_capacity(2),
            &[(0, 3.0), (1, 0.5)],
            2,
        );
        let a = 2.0 + 1.0 / 3.0;
        let b = -0.7;
        let d = 2.0 + 1.0 / 0.5;
        let determinant: f64 = a * d - b * b;
        let quadratic = (d * gradient[0] * gradient[0] - 2.0 * b * gradient[0] * gradient[1]
            + a * gradient[1] * gradient[1])
            / determinant;
        assert!((scores[1] - 0.5 * (quadratic - (determinant * 3.0 * 0.5).ln())).abs() < 1e-12);
    }
}
