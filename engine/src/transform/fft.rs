//! The FFT of real signals, and the sizes at which it is quick.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::LocalKey;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, FftNum, RealFftPlanner, RealToComplex};

use crate::benchmark::Tally;

/// The least size of at least `length` whose FFT is quick. It is a multiple of 4.
pub(crate) fn fast_size(length: usize) -> usize {
    let odd_parts = [1, 3, 5, 9, 15, 27, 45, 81, 135];
    let sizes = odd_parts.map(|odd| odd * length.div_ceil(odd).next_power_of_two().max(4));
    sizes.into_iter().fold(usize::MAX, usize::min)
}

/// Of `sizes`, the one whose ratio to `seconds` at `rate` is nearest to one.
pub(crate) fn nearest_size(sizes: impl Iterator<Item = usize>, seconds: f64, rate: u32) -> usize {
    let distance = |size: &usize| (*size as f64 / (seconds * f64::from(rate))).ln().abs();
    sizes.min_by(|a, b| distance(a).total_cmp(&distance(b))).expect("there are sizes")
}

/// The multiple of `step`, from 32 to `most`, that is nearest to `seconds` among those with a quick FFT.
pub(crate) fn window_near(seconds: f64, rate: u32, step: usize, most: usize) -> usize {
    let wanted = (seconds * f64::from(rate)).clamp(32.0, most as f64);
    let sizes =
        [1, 3, 5, 9, 15, 25].into_iter().flat_map(|odd| (0..16).map(move |power| (odd * step) << power));
    let distance = |size: &usize| (*size as f64 - wanted).abs();
    sizes
        .filter(|size| (32..=most).contains(size))
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(32)
}

type Plans<T> = (Arc<dyn RealToComplex<T>>, Arc<dyn ComplexToReal<T>>);
type PlansBySize<T> = RefCell<BTreeMap<usize, Plans<T>>>;

/// A number for which each thread keeps its plans, because repairs need the same few sizes again and again.
pub(crate) trait Real: FftNum {
    const PLANS: &'static LocalKey<PlansBySize<Self>>;
}

thread_local! {
    static SINGLE: PlansBySize<f32> = RefCell::default();
    static DOUBLE: PlansBySize<f64> = RefCell::default();
}

impl Real for f32 {
    const PLANS: &'static LocalKey<PlansBySize<Self>> = &SINGLE;
}

impl Real for f64 {
    const PLANS: &'static LocalKey<PlansBySize<Self>> = &DOUBLE;
}

/// A planner builds on whatever it has planned before, which changes the rounding. So each size gets a new one.
fn plan<T: Real>(size: usize) -> Plans<T> {
    let mut planner = RealFftPlanner::new();
    (planner.plan_fft_forward(size), planner.plan_fft_inverse(size))
}

/// A transform with its buffers. Neither direction scales, and either spoils its input.
#[derive(Clone)]
pub(crate) struct RealFft<T> {
    pub(crate) samples: Vec<T>,
    /// The bins from 0 to half the rate.
    pub(crate) spectrum: Vec<Complex<T>>,
    scratch: Vec<Complex<T>>,
    forward: Arc<dyn RealToComplex<T>>,
    inverse: Arc<dyn ComplexToReal<T>>,
}

impl<T: Real> RealFft<T> {
    pub(crate) fn new(size: usize) -> Self {
        let (forward, inverse) =
            T::PLANS.with_borrow_mut(|plans| plans.entry(size).or_insert_with(|| plan(size)).clone());
        Self {
            samples: forward.make_input_vec(),
            spectrum: forward.make_output_vec(),
            scratch: vec![T::zero().into(); forward.get_scratch_len().max(inverse.get_scratch_len())],
            forward,
            inverse,
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.samples.len()
    }

    /// Makes `input`, followed by zeros, the samples.
    pub(crate) fn load(&mut self, input: &[T]) -> &mut Self {
        self.samples[..input.len()].copy_from_slice(input);
        self.samples[input.len()..].fill(T::zero());
        self
    }

    /// From the samples to the spectrum.
    pub(crate) fn forward(&mut self) -> &mut [Complex<T>] {
        Tally::add_transform::<T>(self.size());
        self.forward
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers fit the plan");
        &mut self.spectrum
    }

    /// From the spectrum to the samples.
    pub(crate) fn inverse(&mut self) -> &mut [T] {
        let size = self.size();
        Tally::add_transform::<T>(size);
        // A real signal has no imaginary part at 0 or at half the rate, and realfft insists on it.
        self.spectrum[0].im = T::zero();
        if size.is_multiple_of(2) {
            self.spectrum[size / 2].im = T::zero();
        }
        self.inverse
            .process_with_scratch(&mut self.spectrum, &mut self.samples, &mut self.scratch)
            .expect("the buffers fit the plan");
        &mut self.samples
    }
}

impl RealFft<f64> {
    /// [`RealFft::forward`], scaled to keep the energy.
    pub(crate) fn forward_unitary(&mut self) {
        self.scale_samples();
        self.forward();
    }

    /// Its inverse.
    pub(crate) fn inverse_unitary(&mut self) {
        self.inverse();
        self.scale_samples();
    }

    fn scale_samples(&mut self) {
        let scale = (self.size() as f64).sqrt().recip();
        self.samples.iter_mut().for_each(|sample| *sample *= scale);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_threads};

    #[test]
    fn the_bits_do_not_depend_on_what_was_planned_before() {
        let spectrum = |size: usize| RealFft::new(size).load(&noise(size, 1)).forward().to_vec();
        let sizes: Vec<_> = (1..60).map(|step| fast_size(100 * step)).collect();
        let in_turn: Vec<_> = on_threads(1, || sizes.iter().map(|&size| spectrum(size)).collect());
        assert!(
            sizes.iter().zip(in_turn).all(|(&size, expected)| on_threads(1, || spectrum(size)) == expected)
        );
    }

    #[test]
    fn fast_sizes_are_even_and_waste_little() {
        for length in (1000..200_000).step_by(997) {
            let size = fast_size(length);
            assert!(size.is_multiple_of(4) && (length..length + length / 7).contains(&size));
        }
    }
}
