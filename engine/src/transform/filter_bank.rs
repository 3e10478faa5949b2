//! A perfect-reconstruction cosine-modulated filter bank, with filters eight hops long.
//!
//! This is an extended lapped transform (Malvar, 1992). It reconstructs exactly if each of the window's
//! polyphase components is orthonormal to its even shifts, which a lattice of rotations gives for any
//! angles. So the angles are free to make the bands selective.

use super::odd_stft::{Field, Lapped};

/// The length of the filters, in hops.
pub const HOPS_PER_FILTER: usize = 8;

/// Each lattice angle, as a quadratic in the polyphase component's place (from −1 to 1). They minimise the
/// energy more than 1.1 band widths from a band's centre, and leave 45 dB of rejection from 1.2 widths on.
const ANGLES: [[f64; 3]; HOPS_PER_FILTER / 2] = [
    [-1.30558, 0.23951, 0.08057],
    [1.76148, -0.02032, 0.04367],
    [1.86978, -0.01841, -0.06968],
    [1.5527, -0.15158, -0.0339],
];

impl Lapped {
    /// The bank with an even number of `bands`. The real one is critically sampled and orthonormal; the
    /// complex one adds its sine-modulated twin as the imaginary part.
    pub(crate) fn filter_bank(bands: usize, field: Field) -> Self {
        Self::cosine_modulated(prototype(bands), bands, field)
    }
}

fn prototype(bands: usize) -> Vec<f32> {
    let mut window = vec![0.0; HOPS_PER_FILTER * bands];
    for phase in 0..bands / 2 {
        let place = (phase as f64 + 0.5) / bands as f64 * 4.0 - 1.0;
        let (mut even, mut odd) = ([-1.0, 0.0, 0.0, 0.0], [0.0; 4]);
        for [constant, slope, curve] in ANGLES {
            let (sin, cos) = (constant + place * (slope + place * curve)).sin_cos();
            odd.rotate_right(1);
            for (even, odd) in even.iter_mut().zip(&mut odd) {
                (*even, *odd) = (cos * *even - sin * *odd, sin * *even + cos * *odd);
            }
        }
        for (hop, weight) in even.into_iter().zip(odd).flat_map(<[f64; 2]>::from).enumerate() {
            let index = hop * bands + phase;
            window[index] = weight as f32;
            window[HOPS_PER_FILTER * bands - 1 - index] = weight as f32;
        }
    }
    window
}

#[cfg(test)]
mod tests {
    use super::super::odd_stft::tests::{assert_reconstructs_and_matches_its_adjoint, dot};
    use super::*;

    #[test]
    fn reconstructs_with_any_even_number_of_bands() {
        for bands in [2, 6, 50] {
            assert_reconstructs_and_matches_its_adjoint(&Lapped::filter_bank(bands, Field::Real));
            assert_reconstructs_and_matches_its_adjoint(&Lapped::filter_bank(bands, Field::Complex));
        }
    }

    #[test]
    fn a_band_rejects_tones_beyond_its_neighbours() {
        let atom = Lapped::filter_bank(64, Field::Real).atom(20);
        let gain = |band: f32| {
            let phases = (0..atom.len()).map(|n| std::f32::consts::PI * band / 64.0 * n as f32);
            let (sine, cosine): (Vec<_>, Vec<_>) = phases.map(f32::sin_cos).unzip();
            dot(&atom, &sine).hypot(dot(&atom, &cosine))
        };
        for step in 0..400 {
            assert!(gain(22.0 + step as f32 * 0.1) < 0.01 * gain(20.5));
        }
    }
}
