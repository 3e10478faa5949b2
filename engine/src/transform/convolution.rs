//! Convolution of several signals with a matrix of filters, through one FFT of each whole signal.

use ndarray::{Array3, ArrayView3, Axis, s};
use rustfft::num_complex::Complex32;

use super::RealFft;
use crate::compute::{Spares, row_of};
use crate::parallel;
use crate::simd::vectorized;

/// Circular convolution of signals of one size. Signals lie one after another in a slice.
///
/// Filters are given as frequency responses, inputs × outputs × bins. A call costs one real FFT for each
/// input and each output.
pub(crate) struct Convolver {
    size: usize,
    /// The spectrum of each input.
    inputs: Vec<Vec<Complex32>>,
    ffts: Spares<RealFft<f32>>,
}

impl Convolver {
    /// For signals of an even `size`, at most `signals` at a time.
    pub(crate) fn new(size: usize, signals: usize) -> Self {
        Self { size, inputs: vec![vec![Complex32::ZERO; size / 2 + 1]; signals], ffts: Spares::default() }
    }

    /// Samples in a signal.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// The DFT of `samples`, padded with zeros.
    pub(crate) fn spectrum(&self, samples: impl IntoIterator<Item = f32>) -> Vec<Complex32> {
        let mut fft = self.ffts.take_or(|| RealFft::new(self.size));
        let mut samples = samples.into_iter().fuse();
        fft.samples.fill_with(|| samples.next().unwrap_or(0.0));
        fft.forward().to_vec()
    }

    /// The frequency responses of `filters`, which are inputs × outputs × taps.
    pub(crate) fn responses(&self, filters: ArrayView3<'_, f32>) -> Array3<Complex32> {
        let mut responses = Array3::zeros((filters.dim().0, filters.dim().1, self.size() / 2 + 1));
        ndarray::Zip::from(responses.lanes_mut(Axis(2))).and(filters.lanes(Axis(2))).par_for_each(
            |mut response, filter| {
                response.assign(&ndarray::aview1(&self.spectrum(filter.iter().copied())));
            },
        );
        responses
    }

    /// Overwrites each output with the sum of the filtered inputs.
    pub(crate) fn apply(
        &mut self,
        responses: ArrayView3<'_, Complex32>,
        inputs: &[f32],
        outputs: &mut [f32],
    ) {
        self.filter(responses, 1.0, inputs, outputs);
    }

    /// The adjoint of [`Convolver::apply`], which correlates and so leads from its outputs to its inputs.
    pub(crate) fn adjoint(
        &mut self,
        responses: ArrayView3<'_, Complex32>,
        outputs: &[f32],
        inputs: &mut [f32],
    ) {
        self.filter(responses.permuted_axes([1, 0, 2]), -1.0, outputs, inputs);
    }

    /// A `direction` of −1 reverses the filters in time.
    fn filter(
        &mut self,
        responses: ArrayView3<'_, Complex32>,
        direction: f32,
        inputs: &[f32],
        outputs: &mut [f32],
    ) {
        let size = self.size;
        let new = || RealFft::new(self.size);
        parallel::for_each(self.inputs.iter_mut().zip(inputs.chunks(size)), |(spectrum, input)| {
            let mut fft = self.ffts.take_or(new);
            fft.load(input).forward();
            std::mem::swap(spectrum, &mut fft.spectrum);
        });
        let scale = (size as f32).recip();
        parallel::for_each(outputs.chunks_mut(size).enumerate(), |(index, output)| {
            let mut fft = self.ffts.take_or(new);
            let responses = responses.slice(s![.., index, ..]);
            fft.spectrum.fill(Complex32::ZERO);
            for (input, spectrum) in self.inputs[..responses.nrows()].iter().enumerate() {
                vectorized(
                    #[inline(always)]
                    || {
                        for ((sum, bin), gain) in
                            fft.spectrum.iter_mut().zip(spectrum).zip(row_of(responses, input))
                        {
                            *sum += bin * Complex32::new(gain.re * scale, gain.im * (scale * direction));
                        }
                    },
                );
            }
            output.copy_from_slice(fft.inverse());
        });
    }
}

#[cfg(test)]
mod tests {
    use super::super::odd_stft::tests::dot;
    use super::*;
    use crate::testing::noise;
    use crate::transform::fast_size;

    #[test]
    fn matches_the_definition_and_its_adjoint() {
        let size = fast_size(35);
        let filters = Array3::from_shape_vec((3, 2, 7), noise(42, 1)).unwrap();
        let mut convolver = Convolver::new(size, 3);
        let responses = convolver.responses(filters.view());
        let inputs = noise(3 * size, 2);
        let (mut outputs, mut expected) = (vec![1.0; 2 * size], vec![0.0; 2 * size]);
        convolver.apply(responses.view(), &inputs, &mut outputs);
        for ((input, output, lag), &tap) in filters.indexed_iter() {
            for n in 0..size {
                expected[output * size + (n + lag) % size] +=
                    f64::from(tap) * f64::from(inputs[input * size + n]);
            }
        }
        assert!(
            outputs.iter().zip(expected).all(|(&value, expected)| (f64::from(value) - expected).abs() < 1e-4)
        );

        let (probe, mut back) = (noise(2 * size, 3), vec![1.0; 3 * size]);
        convolver.adjoint(responses.view(), &probe, &mut back);
        assert!((dot(&outputs, &probe) - dot(&inputs, &back)).abs() < 1e-3);
    }
}
