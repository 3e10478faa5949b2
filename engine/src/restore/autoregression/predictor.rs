//! Autoregressive models, estimated by Burg's method.

use std::ops::Range;
use std::sync::LazyLock;

use pulp::{Simd, WithSimd};

use super::lattice::Lattice;
use super::recursion::{autocorrelation, burg, yule_walker};
use crate::Random;
use crate::benchmark::Tally;
use crate::compute::vector::LANES;
use crate::compute::{correlate, dot, squares};
use crate::simd::{arch, vectorized};
use crate::solve::ToeplitzInverse;

/// Noise added before estimating, relative to the signal. It keeps the model of a pure tone well conditioned.
/// It repeats, but only after longer than any model reaches.
static DITHER: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let mut random = Random::new(0);
    (0..1 << 15).map(|_| 1e-5 * (random.uniform() as f32 - 0.5)).collect()
});

/// A prediction-error filter: the sum of `taps[k] · x[t − k]` is the innovation at `t`, and `taps[0]` is 1.
#[derive(Clone, Debug)]
pub(crate) struct Predictor {
    pub(crate) taps: Vec<f64>,
}

impl Predictor {
    /// Each sample is expected to equal the one before, so gaps are bridged by straight lines.
    pub(crate) fn random_walk() -> Self {
        Self { taps: vec![1.0, -1.0] }
    }

    /// Burg's estimate from `samples`. The filter is stable.
    pub(crate) fn fit(samples: &[f64], order: usize) -> Self {
        let mut taps = vec![0.0; order + 1];
        taps[0] = 1.0;
        if samples.is_empty() || burg(samples, &mut taps[..samples.len().min(order + 1)]) {
            return Self { taps };
        }
        // The lattice is slower, but its errors do not add up.
        Self::fit_stretches(samples, std::slice::from_ref(&(0..samples.len())), order, None)
    }

    /// Likewise, and quicker at high orders, for more `samples` than the order that fade out at both ends.
    pub(crate) fn fit_faded(samples: &[f64], order: usize) -> Self {
        let mut taps = vec![0.0; order + 1];
        if yule_walker(samples, &mut taps) { Self { taps } } else { Self::fit(samples, order) }
    }

    /// Likewise from some `stretches`. Prediction errors may count by the `weight` of the place halfway along the
    /// samples that they involve. Costs `order` passes over the samples.
    pub(crate) fn fit_stretches(
        samples: &[f64],
        stretches: &[Range<usize>],
        order: usize,
        weight: Option<&dyn Fn(usize) -> f32>,
    ) -> Self {
        let mut taps = vec![0.0; order + 1];
        taps[0] = 1.0;
        let known = stretches.iter().map(|stretch| &samples[stretch.clone()]);
        let (energy, count) =
            known.fold((0.0, 0), |(energy, count), part| (energy + squares(part), count + part.len()));
        let level = (energy / count.max(1) as f64).sqrt();
        if level == 0.0 {
            return Self { taps };
        }
        let terms = |length: usize| order.min(length) * (2 * length - order.min(length)) / 2;
        Tally::add_products::<f32>(4 * stretches.iter().map(|stretch| terms(stretch.len())).sum::<usize>());
        let weights: Vec<f32> =
            weight.map_or_else(Vec::new, |weight| (0..samples.len()).step_by(LANES).map(weight).collect());
        arch().dispatch(Burg {
            samples,
            scale: level.recip(),
            stretches,
            weights: &weights,
            taps: &mut taps,
        });
        Self { taps }
    }

    pub(crate) fn order(&self) -> usize {
        self.taps.len() - 1
    }

    /// Predicts `span` of `samples` from what comes before it, which must be at least the order.
    pub(crate) fn extrapolate(&self, samples: &mut [f64], span: Range<usize>) {
        let reversed: Vec<f64> = self.taps[1..].iter().rev().map(|tap| -tap).collect();
        vectorized(
            #[inline(always)]
            || {
                for place in span {
                    let value = dot(&reversed, &samples[place - reversed.len()..place]);
                    samples[place] = if value.abs() < 1e-100 { 0.0 } else { value };
                }
            },
        );
    }

    /// Writes the innovations of `samples` from `start` on, which must be at least the order.
    pub(crate) fn innovations(&self, samples: &[f64], start: usize, innovations: &mut [f64]) {
        let reversed = Vec::from_iter(self.taps.iter().rev().copied());
        correlate(&reversed, &samples[start - self.order()..], innovations);
    }

    /// The autocorrelation of the taps: a row of the signal's precision matrix, for unit innovations.
    pub(crate) fn lags(&self) -> Vec<f64> {
        let mut lags = autocorrelation(&self.taps, self.taps.len());
        lags[0] *= 1.0 + 1e-13;
        lags
    }

    /// The inverse of the covariance of `order` consecutive samples, up to a factor.
    pub(crate) fn inverse_covariance(&self) -> ToeplitzInverse {
        let order = self.order();
        let reflection = self.taps[self.order()];
        let lower =
            |k: usize| (self.taps[k] - reflection * self.taps[order - k]) / (1.0 - reflection.powi(2));
        ToeplitzInverse::of_filter(&(0..order).map(lower).collect::<Vec<_>>(), 1.0)
    }
}

struct Burg<'a> {
    samples: &'a [f64],
    /// Gives the samples a power of one.
    scale: f64,
    stretches: &'a [Range<usize>],
    weights: &'a [f32],
    taps: &'a mut [f64],
}

impl WithSimd for Burg<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { samples, scale, stretches, weights, taps } = self;
        let lattice = |stretch: &Range<usize>| {
            let mut dithered = vec![0.0; stretch.len().next_multiple_of(LANES)];
            for (part, samples) in
                dithered.chunks_mut(DITHER.len()).zip(samples[stretch.clone()].chunks(DITHER.len()))
            {
                for ((dithered, sample), dither) in part.iter_mut().zip(samples).zip(&*DITHER) {
                    *dithered = (sample * scale) as f32 + dither;
                }
            }
            Lattice::new(simd, &dithered, stretch.clone(), taps.len())
        };
        let mut lattices = Vec::from_iter(stretches.iter().map(lattice));
        let mut reflection = 0.0;
        for stage in 1..taps.len() {
            lattices.retain(|lattice| lattice.length() > 1);
            let mut cross = 0.0;
            let mut energy = f64::MIN_POSITIVE;
            for lattice in &mut lattices {
                let sums = lattice.advance(reflection as f32, stage, weights);
                (cross, energy) = (cross + sums.0, energy + sums.1);
            }
            reflection = (-2.0 * cross / energy).clamp(-0.999_999_9, 0.999_999_9);
            let (low, high) = taps[..=stage].split_at_mut(stage.div_ceil(2));
            for (low, high) in low.iter_mut().zip(high.iter_mut().rev()) {
                (*low, *high) = (*low + reflection * *high, *high + reflection * *low);
            }
            if stage.is_multiple_of(2) {
                high[0] *= 1.0 + reflection;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    fn naive_burg(samples: &[f64], order: usize) -> Vec<f64> {
        let mut forward = samples.to_vec();
        let mut backward = samples.to_vec();
        let mut taps = vec![1.0];
        for _ in 0..order {
            forward.remove(0);
            backward.pop();
            let reflection =
                -2.0 * dot(&forward, &backward) / (dot(&forward, &forward) + dot(&backward, &backward));
            for (f, b) in forward.iter_mut().zip(&mut backward) {
                (*f, *b) = (*f + reflection * *b, *b + reflection * *f);
            }
            taps.push(0.0);
            taps = taps.iter().zip(taps.iter().rev()).map(|(a, b)| a + reflection * b).collect();
        }
        taps
    }

    fn by_both_methods(samples: &[f64], order: usize) -> [Predictor; 2] {
        let whole = 0..samples.len();
        [Predictor::fit(samples, order), Predictor::fit_stretches(samples, &[whole], order, None)]
    }

    #[test]
    fn equals_the_textbook_recursion_at_any_level() {
        let white = noise(700, 1);
        let samples: Vec<f64> = white.windows(3).map(|w| f64::from(w[0] + 0.8 * w[1] - 0.3 * w[2])).collect();
        let expected = naive_burg(&samples, 21);
        for gain in [1e-30, 1.0, 1e30] {
            let scaled: Vec<f64> = samples.iter().map(|sample| sample * gain).collect();
            for fitted in by_both_methods(&scaled, 21) {
                assert!(fitted.taps.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-4), "gain {gain}");
            }
        }
    }

    #[test]
    fn stretches_of_any_length_match_the_textbook() {
        for length in [2, 15, 16, 17, 33, 2100, 4111] {
            let samples = noise(length, 2).into_iter().map(f64::from).collect::<Vec<_>>();
            let order = (length / 2).min(300);
            let expected = naive_burg(&samples, order);
            for fitted in by_both_methods(&samples, order) {
                assert!(fitted.taps.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-3), "{length}");
            }
        }
    }

    #[test]
    fn a_long_model_of_a_tapered_tone_predicts_it() {
        for (step, order) in [(0.05, 529), (0.2, 265), (0.2, 1058), (0.01, 1058)] {
            let tone =
                Vec::from_iter((0..8 * order).map(|n| f64::from(0.3 * (step * n as f64).sin() as f32)));
            let taper = |n: usize| 1.0 - (n as f64 / (4 * order) as f64 - 1.0).powi(2);
            let tapered = Vec::from_iter(tone.iter().enumerate().map(|(n, sample)| sample * taper(n)));
            let mut innovations = vec![0.0; 200];
            Predictor::fit(&tapered, order).innovations(&tone, 4 * order, &mut innovations);
            assert!(innovations.iter().all(|innovation| innovation.abs() < 1e-4), "{step} {order}");
        }
    }

    #[test]
    fn a_model_of_faded_samples_solves_their_normal_equations() {
        let white = noise(3000, 4);
        let taper = |place: usize| 1.0 - (place as f64 / 1500.0 - 1.0).powi(2);
        let coloured = white.windows(2).map(|pair| f64::from(pair[0] + 0.8 * pair[1]));
        let faded = Vec::from_iter(coloured.enumerate().map(|(place, sample)| sample * taper(place)));
        let lag = |lag: usize| faded.iter().zip(&faded[lag..]).map(|(a, b)| a * b).sum::<f64>();
        for order in [20, 320] {
            let lags = Vec::from_iter((0..=order).map(lag));
            let taps = Predictor::fit_faded(&faded, order).taps;
            for row in 1..=order {
                let product: f64 = (0..=order).map(|column| taps[column] * lags[row.abs_diff(column)]).sum();
                assert!(product.abs() < 1e-8 * lags[0], "row {row} of {order}");
            }
        }
    }

    #[test]
    fn what_is_perfectly_predictable_is_continued_without_growing() {
        let waves: [fn(f64) -> f64; 4] =
            [|_| 0.0, |_| 0.3, |time| (0.003 * time).sin(), |time| (0.2 * time).sin()];
        for wave in waves {
            for order in [32, 300] {
                let expected: Vec<f64> = (0..2100).map(|place| wave(f64::from(place))).collect();
                let mut samples = expected.clone();
                Predictor::fit(&samples[..2000], order).extrapolate(&mut samples, 2000..2100);
                assert!(samples.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 0.02), "{order}");
            }
        }
    }

    #[test]
    fn innovations_are_the_filtered_samples() {
        let samples = noise(100, 3).into_iter().map(f64::from).collect::<Vec<_>>();
        let predictor = Predictor { taps: vec![1.0, -0.5, 0.25] };
        let mut innovations = [9.0; 100];
        predictor.innovations(&samples, 2, &mut innovations);
        for (place, innovation) in (2..).zip(innovations) {
            let at = |delay: usize| samples.get(place - delay).copied().unwrap_or(0.0);
            assert!((innovation - (at(0) - 0.5 * at(1) + 0.25 * at(2))).abs() < 1e-12);
        }
    }

    #[test]
    fn learns_a_tone_from_stretches_and_continues_it() {
        let tone: Vec<f64> = (0..1200).map(|place| (place as f64 * 0.21).sin()).collect();
        let mut damaged = tone.clone();
        damaged[400..600].fill(9.0);
        Predictor::fit_stretches(&damaged, &[0..400, 600..1200], 32, Some(&|_| 0.5))
            .extrapolate(&mut damaged, 400..600);
        assert!(damaged.iter().zip(&tone).all(|(a, b)| (a - b).abs() < 0.02));
    }
}
