//! The energies of a transform's atoms after they have passed through the room.
//!
//! The filtered atoms g are never formed. An inner product of two of them depends only on the filter's
//! autocorrelation at lags shorter than a window, and not on the frame: one FFT of twice the window for each atom.

use ndarray::{Array2, Array3, ArrayView3, Axis};
use rustfft::num_complex::Complex32;

use crate::transform::convolution::Convolver;
use crate::transform::fast_size;
use crate::transform::odd_stft::{Field, Lapped};
use crate::{Progress, Result, parallel};

/// The inner products of a band's two filtered atoms, which its real and its imaginary part stand for.
/// A real transform has only the first.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Energy {
    pub(super) real: f32,
    pub(super) imaginary: f32,
    pub(super) cross: f32,
}

/// Sources × channels × bands.
pub(super) fn energies(
    filters: ArrayView3<'_, f32>,
    transform: &Lapped,
    progress: Progress<'_>,
) -> Result<Array3<Energy>> {
    let fft = Convolver::new(fast_size(2 * transform.framing().size()), 0);
    let gains = power_gains(filters, transform.framing().size(), &fft);
    let (sources, channels, _) = filters.dim();
    let mut energies = Array3::default((sources, channels, transform.bands()));
    let steps = progress.steps(transform.bands());
    parallel::try_for_each(energies.axis_iter_mut(Axis(2)).enumerate(), |(band, mut energies)| {
        let real = fft.spectrum(transform.atom(band));
        let imaginary = match transform.field() {
            Field::Real => vec![Complex32::ZERO; real.len()],
            Field::Complex => fft.spectrum(transform.atom(transform.bands() + band)),
        };
        let weighted = |left: &[Complex32], right: &[Complex32]| {
            gains.dot(
                &left
                    .iter()
                    .zip(right)
                    .map(|(left, right)| (left * right.conj()).re)
                    .collect::<ndarray::Array1<_>>(),
            )
        };
        let [real, imaginary, cross] =
            [weighted(&real, &real), weighted(&imaginary, &imaginary), weighted(&real, &imaginary)];
        for (index, energy) in energies.iter_mut().enumerate() {
            // Rounding must not make a band that the filter blocks look better than impossible.
            let (real, imaginary) = (real[index].max(0.0), imaginary[index].max(0.0));
            let most = 0.9999 * (real * imaginary).sqrt();
            *energy = Energy { real, imaginary, cross: cross[index].clamp(-most, most) };
        }
        steps.advance(1)
    })?;
    Ok(energies)
}

/// For each filter, the spectrum of its autocorrelation at lags below `lags`, scaled for Parseval's sum over `fft`'s bins.
fn power_gains(filters: ArrayView3<'_, f32>, lags: usize, fft: &Convolver) -> Array2<f32> {
    let (sources, channels, taps) = filters.dim();
    let mut long = Convolver::new(fast_size(taps + lags), 1);
    let (mut padded, mut correlation) = (vec![0.0; long.size()], vec![0.0; long.size()]);
    let mut gains = Array2::zeros((sources * channels, fft.size() / 2 + 1));
    for (filter, mut gains) in filters.rows().into_iter().zip(gains.rows_mut()) {
        padded.iter_mut().zip(filter).for_each(|(to, tap)| *to = *tap);
        let response = long.responses(filter.insert_axis(Axis(0)).insert_axis(Axis(0)));
        long.adjoint(response.view(), &padded, &mut correlation);
        let distances = (0..fft.size()).map(|index| index.min(fft.size() - index));
        let spectrum = fft.spectrum(distances.map(|lag| if lag < lags { correlation[lag] } else { 0.0 }));
        for (bin, (gain, value)) in gains.iter_mut().zip(spectrum).enumerate() {
            let mirrored = if bin == 0 || bin == fft.size() / 2 { 1.0 } else { 2.0 };
            *gain = mirrored * value.re / fft.size() as f32;
        }
    }
    gains
}
