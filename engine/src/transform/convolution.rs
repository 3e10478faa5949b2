//! Convolution of several signals with a matrix of filters, through one FFT of each whole signal.

use std::sync::Arc;

use ndarray::{Array3, ArrayView3, Axis, s};
use rayon::prelude::*;
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::simd::vectorized;

/// The least size of at least `length` whose FFT is quick.
pub(crate) fn fast_size(length: usize) -> usize {
    let odd_parts = [1, 3, 5, 9, 15, 27, 45, 81, 135];
    odd_parts
        .into_iter()
        .map(|odd| odd * length.div_ceil(odd).next_power_of_two().max(4))
        .min()
        .unwrap_or(length)
}

/// Circular convolution of signals of one size. Signals lie one after another in a slice.
///
/// Filters are given as frequency responses, inputs × outputs × bins. A call costs one real FFT for each
/// input and each output.
pub(crate) struct Convolver {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    inputs: Vec<Lane>,
    outputs: Vec<Lane>,
}

/// The buffers of one signal.
struct Lane {
    samples: Vec<f32>,
    spectrum: Vec<Complex32>,
    fft: Vec<Complex32>,
}

impl Convolver {
    /// For signals of an even `size`, at most `signals` at a time.
    pub(crate) fn new(size: usize, signals: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let lane = |samples: usize| Lane {
            samples: vec![0.0; samples],
            spectrum: forward.make_output_vec(),
            fft: vec![Complex32::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())],
        };
        let (inputs, outputs) = (0..signals).map(|_| (lane(size), lane(0))).unzip();
        Self { forward, inverse, inputs, outputs }
    }

    /// Samples in a signal.
    pub(crate) fn size(&self) -> usize {
        self.forward.len()
    }

    /// The DFT of `samples`, padded with zeros.
    pub(crate) fn spectrum(&self, samples: impl IntoIterator<Item = f32>) -> Vec<Complex32> {
        let (mut padded, mut spectrum) = (self.forward.make_input_vec(), self.forward.make_output_vec());
        padded.iter_mut().zip(samples).for_each(|(to, sample)| *to = sample);
        self.forward.process(&mut padded, &mut spectrum).expect("the buffers fit the plan");
        spectrum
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
        let size = self.size();
        self.inputs.par_iter_mut().zip(inputs.par_chunks(size)).for_each(|(lane, input)| {
            lane.samples.copy_from_slice(input);
            self.forward
                .process_with_scratch(&mut lane.samples, &mut lane.spectrum, &mut lane.fft)
                .expect("the buffers fit the plan");
        });
        let scale = (size as f32).recip();
        self.outputs.par_iter_mut().zip(outputs.par_chunks_mut(size)).enumerate().for_each(
            |(index, (lane, output))| {
                lane.spectrum.fill(Complex32::ZERO);
                for (input, response) in self.inputs.iter().zip(responses.slice(s![.., index, ..]).rows()) {
                    let response = response.to_slice().expect("bins are contiguous");
                    vectorized(
                        #[inline(always)]
                        || {
                            for ((sum, bin), gain) in
                                lane.spectrum.iter_mut().zip(&input.spectrum).zip(response)
                            {
                                *sum += bin * Complex32::new(gain.re * scale, gain.im * (scale * direction));
                            }
                        },
                    );
                }
                (lane.spectrum[0].im, lane.spectrum[size / 2].im) = (0.0, 0.0);
                self.inverse
                    .process_with_scratch(&mut lane.spectrum, output, &mut lane.fft)
                    .expect("the buffers fit the plan");
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::super::odd_stft::tests::dot;
    use super::*;
    use crate::testing::noise;

    #[test]
    fn matches_the_definition_and_its_adjoint() {
        let size = fast_size(35);
        let filters = Array3::from_shape_vec((3, 2, 7), noise(42, 1)).unwrap();
        let mut convolver = Convolver::new(size, 3);
        let (responses, inputs) = (convolver.responses(filters.view()), noise(3 * size, 2));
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

    #[test]
    fn fast_sizes_are_even_and_waste_little() {
        for length in (1000..200_000).step_by(997) {
            let size = fast_size(length);
            assert!(size.is_multiple_of(4) && (length..length + length / 7).contains(&size));
        }
    }
}
