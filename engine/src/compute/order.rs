//! Order statistics.

use rustfft::num_traits::float::TotalOrder;

/// The value under which this `share` of `values` lie, or zero if there are none. They are reordered.
pub(crate) fn quantile<T: TotalOrder + Copy + Default>(values: &mut [T], share: f64) -> T {
    let Some(last) = values.len().checked_sub(1) else { return T::default() };
    *values.select_nth_unstable_by(((share * values.len() as f64) as usize).min(last), T::total_cmp).1
}

/// The [`quantile`] of a half.
pub(crate) fn median<T: TotalOrder + Copy + Default>(values: impl IntoIterator<Item = T>) -> T {
    quantile(&mut Vec::from_iter(values), 0.5)
}

/// The largest magnitude, or zero.
#[inline(always)]
pub(crate) fn peak(values: &[f32]) -> f32 {
    // Floats that are not negative are in the order of their bits, and integers vectorise.
    f32::from_bits(values.iter().fold(0, |peak, value| peak.max(value.abs().to_bits())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peak_does_not_hide_nan() {
        assert_eq!(peak(&[0.5, -0.75, 0.0]), 0.75);
        assert!(peak(&[f32::INFINITY, -f32::NAN, 1.0]).is_nan());
    }

    #[test]
    fn a_quantile_has_its_share_of_the_values_under_it() {
        let found = [0.0, 0.19, 0.2, 0.5, 1.0].map(|share| quantile(&mut [3.0, 1.0, 5.0, 2.0, 4.0], share));
        assert_eq!(found, [1.0, 1.0, 2.0, 3.0, 5.0]);
        assert_eq!([median([]), median([f32::NAN, 1.0, 2.0])], [0.0, 2.0]);
    }
}
