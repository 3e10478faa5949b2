//! Plain NMF.

use ndarray::ArrayView2;

use super::Options;
use crate::compute::mean;
use crate::factor::Nmf;
use crate::{Error, Factors, Random, Result};

/// Factorises `data` (frames × bins) under the beta-divergence, by multiplicative updates from a random start.
///
/// `beta` is from -1 to 3: 0 is Itakura-Saito, 1 Kullback-Leibler and 2 Euclidean. Each spectrum has a mean of one.
///
/// ```
/// use wavemend_engine::ndarray::array;
/// use wavemend_engine::{Options, nmf};
///
/// let data = array![[1.0, 0.0], [0.0, 2.0], [3.0, 1.0]].dot(&array![[1.0, 2.0, 0.5], [0.5, 0.1, 3.0]]);
/// let factors = nmf(data.view(), 2, 1.0, 500, Options::default())?;
/// assert_eq!((factors.activations.dim(), factors.spectra.dim()), ((3, 2), (2, 3)));
/// assert!((factors.model() - &data).iter().all(|error| error.abs() < 0.02));
/// # Ok::<(), wavemend_engine::Error>(())
/// ```
pub fn nmf(
    data: ArrayView2<'_, f32>,
    components: usize,
    beta: f32,
    iterations: usize,
    options: Options<'_>,
) -> Result<Factors> {
    if data.is_empty() || !(1..=data.len()).contains(&components) || !(-1.0..=3.0).contains(&beta) {
        return Err(Error::Invalid(
            "there must be data, no more components than it has entries, and a beta from -1 to 3".into(),
        ));
    }
    if !data.iter().all(|value| value.is_finite() && *value >= 0.0) {
        return Err(Error::Invalid("the data must be finite, and not negative".into()));
    }
    let data = data.as_standard_layout();
    let mut factors = Factors::random(
        data.nrows(),
        data.ncols(),
        components,
        mean(data.view()),
        &mut Random::new(options.seed),
    );
    Nmf::new(beta).fit(data.view(), &mut factors, iterations, options.progress)?;
    factors.normalize();
    Ok(factors)
}
