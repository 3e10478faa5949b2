//! Between the spectrum of `N` real samples and that of the same samples in pairs, as `N/2` complex ones.
//!
//! With `a` bin `k` of the second, `b` the conjugate of bin `N/2 − k`, and `w = (1 − i·exp(−2πik/N)) / 2`, the first
//! has `b + w(a − b)` and the conjugate of `a − w(a − b)` in those places. The `realfft` crate does this without
//! vectors, and so takes about a third longer for the whole transform.

use std::f64::consts::TAU;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};
use rustfft::FftNum;
use rustfft::num_complex::Complex;

use crate::compute::vector::{LANES, Vector};
use crate::simd::{arch, vectorized};

/// `w`, from bin 1 to a quarter of the rate: each real part twice, and each imaginary part negated and as it is.
pub(crate) struct Weights<T> {
    real: Vec<[T; 2]>,
    imaginary: Vec<[T; 2]>,
}

impl<T: Untangled> Weights<T> {
    pub(super) fn new(size: usize) -> Self {
        let weight = |bin: usize| {
            let (sine, cosine) = (TAU * bin as f64 / size as f64).sin_cos();
            let [real, imaginary] =
                [0.5 - 0.5 * sine, -0.5 * cosine].map(|part| T::from_f64(part).expect("it is a float"));
            ([real, real], [-imaginary, imaginary])
        };
        let (real, imaginary) = (1..=size / 4).map(weight).unzip();
        Self { real, imaginary }
    }
}

/// A number whose spectra can be untangled.
pub(crate) trait Untangled: FftNum + Pod {
    /// Treats the first of the `low` bins and the last of the `high` ones with vectors. Returns how many of each.
    fn untangle_runs<const BACK: bool>(
        _low: &mut [Complex<Self>],
        _high: &mut [Complex<Self>],
        _: &Weights<Self>,
    ) -> usize {
        0
    }
}

impl Untangled for f64 {}

impl Untangled for f32 {
    fn untangle_runs<const BACK: bool>(
        low: &mut [Complex<f32>],
        high: &mut [Complex<f32>],
        weights: &Weights<f32>,
    ) -> usize {
        let count = low.len() - low.len() % (LANES / 2);
        arch().dispatch(Runs::<BACK> { low: cast_slice_mut(low), high: cast_slice_mut(high), weights });
        count
    }
}

/// In place, in the bins from 0 to half the rate. Going `BACK` doubles them, as the inverse FFT is half as long.
pub(super) fn untangle<T: Untangled, const BACK: bool>(spectrum: &mut [Complex<T>], weights: &Weights<T>) {
    let last = spectrum.len() - 1;
    let scale = if BACK { T::one() + T::one() } else { T::one() };
    let first = spectrum[0].re;
    let other = if BACK { spectrum[last].re } else { spectrum[0].im };
    (spectrum[0], spectrum[last]) = match BACK {
        false => ((first + other).into(), (first - other).into()),
        true => (Complex::new(first + other, first - other), spectrum[last]),
    };
    let (low, high) = spectrum[1..last].split_at_mut((last - 1) / 2);
    let (middle, high) = high.split_at_mut(high.len() - low.len());
    middle.iter_mut().for_each(|bin| *bin = bin.conj() * scale);
    let done = T::untangle_runs::<BACK>(low, high, weights);
    let left = low.len() - done;
    let real = &weights.real[done..];
    let imaginary = &weights.imaginary[done..];
    let low = &mut low[done..];
    let high = &mut high[..left];
    let real = &real[..left];
    let imaginary = &imaginary[..left];
    vectorized(
        #[inline(always)]
        || {
            for bin in 0..left {
                let own = low[bin];
                let mirrored = high[left - 1 - bin].conj();
                let change =
                    (own - mirrored) * Complex::new(real[bin][0], imaginary[bin][usize::from(!BACK)]);
                (low[bin], high[left - 1 - bin]) =
                    ((mirrored + change) * scale, (own - change).conj() * scale);
            }
        },
    );
}

struct Runs<'a, const BACK: bool> {
    low: &'a mut [f32],
    high: &'a mut [f32],
    weights: &'a Weights<f32>,
}

impl<const BACK: bool> WithSimd for Runs<'_, BACK> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const REVERSED: usize = LANES - 2;
        let conjugating = Vector::from_fn(simd, |lane| [1.0, -1.0][lane % 2]);
        let [real, imaginary] = [&self.weights.real, &self.weights.imaginary]
            .map(|parts| cast_slice::<_, f32>(parts).as_chunks::<LANES>().0);
        let runs = self.low.as_chunks_mut().0.iter_mut().zip(self.high.as_rchunks_mut().1.iter_mut().rev());
        for ((low, high), (&real, &imaginary)) in runs.zip(real.iter().zip(imaginary)) {
            let own = Vector::new(simd, *low);
            let mirrored = (Vector::new(simd, *high) * conjugating).shuffled::<REVERSED>();
            let difference = own - mirrored;
            let along = difference * Vector::new(simd, real);
            let across = difference.shuffled::<1>() * Vector::new(simd, imaginary);
            let change = if BACK { along - across } else { along + across };
            let first = mirrored + change;
            let second = ((own - change) * conjugating).shuffled::<REVERSED>();
            (*low, *high) =
                if BACK { ((first * 2.0).lanes, (second * 2.0).lanes) } else { (first.lanes, second.lanes) };
        }
    }
}
