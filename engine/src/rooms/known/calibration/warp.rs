//! Delaying and stretching responses by fractions of a sample.

use std::sync::LazyLock;

use ndarray::{Array3, ArrayView3, Axis, Zip};

use super::relation::Match;
use crate::compute::dot;
use crate::signal::windowed_sinc;

/// Taps on each side of the interpolating filter.
const REACH: usize = 32;
/// The places between two samples for which it is tabulated.
const PHASES: usize = 1024;

static KERNELS: LazyLock<Vec<[f32; 2 * REACH]>> = LazyLock::new(|| {
    let kernel = |phase: usize| {
        std::array::from_fn(|tap| {
            windowed_sinc((tap + 1) as f64 - REACH as f64 - phase as f64 / PHASES as f64, REACH) as f32
        })
    };
    (0..PHASES).map(kernel).collect()
});

/// The taps that must come before a response, so that none of it is lost by these corrections.
pub(super) fn lead(matches: &[Match], stretch: f64) -> usize {
    let earliest = matches.iter().map(|found| found.delay).fold(0.0, f64::min);
    if stretch == 0.0 && matches.iter().all(|found| found.delay == 0.0) {
        0
    } else {
        REACH + (-earliest).ceil() as usize
    }
}

/// `filters` (sources × channels × taps), longer by the share `stretch`, with each channel's match, after `lead` taps.
pub(super) fn warp(
    filters: ArrayView3<'_, f32>,
    matches: &[Match],
    stretch: f64,
    lead: usize,
) -> Array3<f32> {
    let (sources, channels, taps) = filters.dim();
    let latest = matches.iter().map(|found| found.delay).fold(0.0, f64::max);
    let length = lead + (taps as f64 * (1.0 + stretch) + latest).ceil() as usize + lead.min(REACH);
    let mut warped = Array3::zeros((sources, channels, length));
    Zip::indexed(warped.lanes_mut(Axis(2))).and(filters.lanes(Axis(2))).par_for_each(
        |(_, channel), warped, filter| {
            let (Match { gain, delay }, silence) = (matches[channel], [0.0; 2 * REACH]);
            let padded: Vec<f32> = silence.iter().chain(filter).chain(&silence).copied().collect();
            for (tap, value) in warped.into_iter().enumerate() {
                let place = (tap as f64 - lead as f64 - delay) / (1.0 + stretch) + (REACH + 1) as f64;
                if let Ok(place) = usize::try_from((place * PHASES as f64).round() as i64) {
                    *value = gain as f32
                        * dot(padded.get(place / PHASES..).unwrap_or_default(), &KERNELS[place % PHASES]);
                }
            }
        },
    );
    warped
}
