//! The modified discrete cosine transform (Princen and Bradley, 1986), which is orthonormal.

use super::odd_stft::{Field, Lapped};
use super::{Framing, Window};

impl Lapped {
    /// The MDCT with a sine window of `size` samples, a multiple of 4.
    pub(crate) fn mdct(size: usize) -> Self {
        let framing = Framing::new(Window::Sine, size, size / 2);
        Self::cosine_modulated(framing.window().to_vec(), size / 2, Field::Real)
    }

    /// One frame every `bands` samples, with the phases under which the aliasing of neighbouring frames cancels.
    pub(super) fn cosine_modulated(window: Vec<f32>, bands: usize, field: Field) -> Self {
        Self::new(&Framing::with_window(window, bands), bands, field, (bands + 1) as f64 / 2.0)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::super::odd_stft::tests::assert_reconstructs_and_matches_its_adjoint;
    use super::*;

    #[test]
    fn atoms_match_the_definition() {
        for band in 0..10 {
            for (n, &value) in Lapped::mdct(20).atom(band).iter().enumerate() {
                let window = (PI * (n as f64 + 0.5) / 20.0).sin();
                let wave = (PI / 10.0 * (n as f64 + 0.5 + 5.0) * (band as f64 + 0.5)).cos();
                assert!((f64::from(value) - 0.2f64.sqrt() * window * wave).abs() < 1e-6);
            }
        }
    }

    #[test]
    fn is_orthonormal() {
        assert_reconstructs_and_matches_its_adjoint(&Lapped::mdct(28));
    }
}
