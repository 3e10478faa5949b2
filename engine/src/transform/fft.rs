//! The FFT of real signals, and the sizes at which it is quick.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::LocalKey;

use bytemuck::cast_slice_mut;
use rustfft::num_complex::Complex;
use rustfft::num_traits::Zero;
use rustfft::{Fft, FftPlanner};

use super::untangling::{Untangled, Weights, untangle};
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

/// An even number of samples is transformed as half as many complex ones, whose spectrum is then [`untangle`]d.
pub(crate) struct Plan<T> {
    forward: Arc<dyn Fft<T>>,
    inverse: Arc<dyn Fft<T>>,
    weights: Weights<T>,
}

type PlansBySize<T> = RefCell<BTreeMap<usize, Arc<Plan<T>>>>;

/// A number for which each thread keeps its plans, because repairs need the same few sizes again and again.
pub(crate) trait Real: Untangled {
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

impl<T: Real> Plan<T> {
    fn new(size: usize) -> Self {
        // A planner builds on whatever it has planned before, which changes the rounding. So each size gets a new one.
        let mut planner = FftPlanner::new();
        let points = if size.is_multiple_of(2) { size / 2 } else { size };
        Self {
            forward: planner.plan_fft_forward(points),
            inverse: planner.plan_fft_inverse(points),
            weights: Weights::new(size),
        }
    }
}

/// A transform with its buffers. Neither direction scales, and either spoils its input.
#[derive(Clone)]
pub(crate) struct RealFft<T> {
    pub(crate) samples: Vec<T>,
    /// The bins from 0 to half the rate.
    pub(crate) spectrum: Vec<Complex<T>>,
    scratch: Vec<Complex<T>>,
    plan: Arc<Plan<T>>,
}

impl<T: Real> RealFft<T> {
    pub(crate) fn new(size: usize) -> Self {
        let plan = T::PLANS
            .with_borrow_mut(|plans| plans.entry(size).or_insert_with(|| Arc::new(Plan::new(size))).clone());
        let needs = |fft: &Arc<dyn Fft<T>>| match size % 2 {
            0 => fft.get_outofplace_scratch_len(),
            _ => size + fft.get_inplace_scratch_len(),
        };
        let scratch = needs(&plan.forward).max(needs(&plan.inverse));
        Self {
            samples: vec![T::zero(); size],
            spectrum: vec![Complex::zero(); size / 2 + 1],
            scratch: vec![Complex::zero(); scratch],
            plan,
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
        let Self { samples, spectrum, scratch, plan } = self;
        let half = samples.len() / 2;
        Tally::add_transform::<T>(samples.len());
        if samples.len() % 2 == 1 {
            let (points, scratch) = scratch.split_at_mut(samples.len());
            points.iter_mut().zip(samples).for_each(|(point, sample)| *point = (*sample).into());
            plan.forward.process_with_scratch(points, scratch);
            spectrum.copy_from_slice(&points[..=half]);
            return spectrum;
        }
        plan.forward.process_outofplace_with_scratch(cast_slice_mut(samples), &mut spectrum[..half], scratch);
        untangle::<T, false>(spectrum, &plan.weights);
        spectrum
    }

    /// From the spectrum to the samples. What is imaginary at 0 and at half the rate is ignored.
    pub(crate) fn inverse(&mut self) -> &mut [T] {
        let Self { samples, spectrum, scratch, plan } = self;
        let half = samples.len() / 2;
        Tally::add_transform::<T>(samples.len());
        if samples.len() % 2 == 1 {
            let mirrored = spectrum[1..].iter().rev().map(Complex::conj);
            let (points, scratch) = scratch.split_at_mut(samples.len());
            points
                .iter_mut()
                .zip(spectrum.iter().copied().chain(mirrored))
                .for_each(|(point, bin)| *point = bin);
            plan.inverse.process_with_scratch(points, scratch);
            samples.iter_mut().zip(points).for_each(|(sample, point)| *sample = point.re);
            return samples;
        }
        untangle::<T, true>(spectrum, &plan.weights);
        plan.inverse.process_outofplace_with_scratch(&mut spectrum[..half], cast_slice_mut(samples), scratch);
        samples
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

    fn assert_matches_the_definition<T: Real + From<f32> + Into<f64>>(size: usize, tolerance: f64) {
        let samples = noise(size, 1);
        let mut fft = RealFft::<T>::new(size);
        let spectrum = fft.load(&Vec::from_iter(samples.iter().map(|&sample| T::from(sample)))).forward();
        for (bin, value) in spectrum.iter().enumerate() {
            let turn = -std::f64::consts::TAU * bin as f64 / size as f64;
            let terms = (0..size).map(|n| Complex::from_polar(f64::from(samples[n]), turn * n as f64));
            let error = terms.sum::<Complex<f64>>() - Complex::new(value.re.into(), value.im.into());
            assert!(error.norm() < tolerance, "bin {bin} of {size}");
        }
        fft.spectrum[0].im = T::one();
        for (&again, sample) in fft.inverse().iter().zip(samples) {
            assert!((again.into() / size as f64 - f64::from(sample)).abs() < tolerance, "{size}");
        }
    }

    #[test]
    fn any_size_matches_the_definition_and_comes_back() {
        for size in (1..100).chain([250, 256, 1001]) {
            assert_matches_the_definition::<f32>(size, 1e-4);
            assert_matches_the_definition::<f64>(size, 1e-9);
        }
    }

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
