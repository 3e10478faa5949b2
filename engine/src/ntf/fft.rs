//! The unitary DFT of one frame, in the double precision that the posterior needs.

use std::sync::Arc;

use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// Either direction overwrites both buffers.
pub(super) struct Fft {
    pub(super) samples: Vec<f64>,
    pub(super) spectrum: Vec<Complex64>,
    scratch: Vec<Complex64>,
    scale: f64,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

impl Fft {
    /// `size` is even.
    pub(super) fn new(size: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        Self {
            samples: forward.make_input_vec(),
            spectrum: forward.make_output_vec(),
            scratch: vec![Complex64::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())],
            scale: (size as f64).sqrt().recip(),
            forward,
            inverse,
        }
    }

    pub(super) fn forward(&mut self) {
        self.samples.iter_mut().for_each(|sample| *sample *= self.scale);
        self.forward
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers fit the plan");
    }

    pub(super) fn inverse(&mut self) {
        self.spectrum[0].im = 0.0;
        self.spectrum[self.samples.len() / 2].im = 0.0;
        self.inverse
            .process_with_scratch(&mut self.spectrum, &mut self.samples, &mut self.scratch)
            .expect("the buffers fit the plan");
        self.samples.iter_mut().for_each(|sample| *sample *= self.scale);
    }
}
