//! Convolution, done on the filter bank's coefficients (Proposition 1).
//!
//! Filtering a signal is the same as filtering each band along time and adding in its neighbours, each through a
//! filter of its own. Equation (2) gives those filters: synthesise one coefficient, convolve, and analyse again.

use ndarray::{Array2, ArrayView2, Axis, s};

use super::band::Dimensions;
use crate::transform::convolution::Convolver;
use crate::transform::fast_size;
use crate::transform::filter_bank::HOPS_PER_FILTER;
use crate::transform::odd_stft::Lapped;
use crate::{Progress, Result};

/// The frames by which a coefficient's effect precedes it. States are that much early, to make the filters causal.
pub(super) const ADVANCE: usize = HOPS_PER_FILTER - 1;

/// The order at which the bands' filters hold all of a response of `taps` samples.
pub fn exact_order(taps: usize, bands: usize) -> usize {
    2 * ADVANCE + (taps - 1).div_ceil(bands)
}

/// For each band of the real `bank`, the taps (paths × lags) that do the work of `filter` (channels × taps).
pub(super) fn band_filters(
    filter: ArrayView2<'_, f32>,
    bank: &Lapped,
    shape: Dimensions,
    progress: Progress<'_>,
) -> Result<Array2<f64>> {
    let (size, lags) = (fast_size(bank.framing().size() + filter.ncols()), shape.ma_order + 1);
    let mut convolver = Convolver::new(size, shape.channels);
    let responses = convolver.responses(filter.insert_axis(Axis(0)));
    let (mut filtered, mut taps) =
        (vec![0.0; shape.channels * size], Array2::zeros((shape.bands, shape.paths() * lags)));
    for (band, mut taps) in taps.rows_mut().into_iter().enumerate() {
        // At the start of a signal, this is the atom of frame number ADVANCE.
        let mut atom = bank.atom(band);
        atom.resize(size, 0.0);
        convolver.apply(responses.view(), &atom, &mut filtered);
        for (channel, filtered) in filtered.chunks(size).enumerate() {
            let coefficients = bank.analyze(filtered);
            for reached in band.saturating_sub(shape.neighbors)..shape.bands.min(band + shape.neighbors + 1) {
                let path = (reached + shape.neighbors - band) * shape.channels + channel;
                let mut taps = taps.slice_mut(s![path * lags..(path + 1) * lags]);
                taps.iter_mut()
                    .zip(coefficients.column(reached))
                    .for_each(|(tap, &value)| *tap = value.into());
            }
        }
        progress.report(band as f64 / shape.bands as f64)?;
    }
    Ok(taps)
}
