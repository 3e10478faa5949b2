//! Models from the autocorrelation: by Yule and Walker, and by Burg (Vos, "A Fast Implementation of Burg's Method", 2013).
//!
//! Burg's sums of the prediction errors are quadratic forms in the taps, so no stage has to pass over the samples.
//! It costs one autocorrelation and about three times the squared order, but cannot weigh the errors.

use crate::benchmark::Tally;
use crate::compute::{correlate, dot};
use crate::simd::vectorized;
use crate::solve::Levinson;
use crate::transform::Filter;

/// White noise that the signal is taken to hold, as a share of its power. It keeps most models of pure tones stable.
const RIDGE: f64 = 1e-11;
/// For more lags than these, FFTs are quicker.
const MOST_DIRECT_LAGS: usize = 300;

/// The sums of `samples[t] · samples[t + lag]` for the first `count` lags, which are no more than the samples.
pub(super) fn autocorrelation(samples: &[f64], count: usize) -> Vec<f64> {
    if count > MOST_DIRECT_LAGS {
        return Filter::new(samples, samples.len() + count).load(samples).correlate()[..count].to_vec();
    }
    let mut lags = vec![0.0; count];
    correlate(samples, samples, &mut lags);
    lags
}

/// Fills in `taps`, which are a one and then zeros, and are no more than the `samples`.
///
/// Returns whether they can be trusted. Rounding errors add up from stage to stage, and for a nearly pure tone they
/// can outgrow what is left to predict. That shows as a reflection coefficient of 1 or more.
pub(super) fn burg(samples: &[f64], taps: &mut [f64]) -> bool {
    let order = taps.len() - 1;
    let lags = autocorrelation(samples, order + 1);
    Tally::add_products::<f64>(5 * order * order);
    // The samples at the two ends drop out of the sums, one more at each stage.
    let head = &samples[..=order];
    let tail = &samples[samples.len() - 1 - order..];
    let head_reversed = Vec::from_iter(head.iter().rev().copied());
    let tail_reversed = Vec::from_iter(tail.iter().rev().copied());
    // The covariance matrix's last column, which grows towards the front, and the matrix times the taps.
    let mut column = Vec::from_iter(lags[1..].iter().rev().map(|lag| 2.0 * lag));
    let mut product = vec![0.0; order + 1];
    product[0] = 2.0 * (1.0 + RIDGE) * lags[0] - head[0].powi(2) - tail[order].powi(2);
    let mut mirrored = vec![0.0; order + 1];
    mirrored[order] = 1.0;
    let mut product_mirrored = product.clone();
    vectorized(
        #[inline(always)]
        || {
            for stage in 1..=order {
                let rest = order - stage;
                let taps = &mut taps[..=stage];
                let product = &mut product[..=stage];
                product[stage] = dot(&column[rest..], taps);
                let energy = dot(taps, product).max(f64::MIN_POSITIVE);
                let reflection = -dot(&mirrored[rest..], product) / energy;
                if reflection.is_nan() || reflection.abs() >= 1.0 {
                    return false;
                }
                for (tap, mirror) in taps.iter_mut().zip(&mut mirrored[rest..]) {
                    (*tap, *mirror) = (*tap + reflection * *mirror, *mirror + reflection * *tap);
                }
                for (entry, (early, late)) in column[rest..].iter_mut().zip(head.iter().zip(&tail_reversed)) {
                    *entry -= early * head[stage] + late * tail[rest];
                }
                product_mirrored
                    .iter_mut()
                    .zip(product.iter().rev())
                    .for_each(|(copy, entry)| *copy = *entry);
                let forward = dot(&head_reversed[rest..], taps);
                let backward = dot(&tail[rest..], taps);
                let ends = head_reversed[rest..].iter().zip(&tail[rest..]);
                for ((entry, mirror), (early, late)) in product.iter_mut().zip(&product_mirrored).zip(ends) {
                    *entry += reflection * mirror - forward * early - backward * late;
                }
            }
            true
        },
    )
}

/// Fills in `taps`, which are zeros, from the autocorrelation of `samples` alone. That takes a quarter of the time of
/// [`burg`], and is as good if the samples fade out at both ends. Returns whether all stages could be taken.
pub(super) fn yule_walker(samples: &[f64], taps: &mut [f64]) -> bool {
    let order = taps.len() - 1;
    let mut lags = autocorrelation(samples, order + 1);
    lags.reverse();
    let mut mirrored = vec![0.0; order + 1];
    let mut recursion = Levinson::new(taps, &mut mirrored, (1.0 + RIDGE) * lags[order]);
    Tally::add_products::<f64>(3 * order * order / 2);
    recursion.raise_all(&lags)
}
