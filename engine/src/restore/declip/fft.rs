//! A power-of-two FFT that leaves its bins in a scrambled order.
//!
//! The declipper treats all bins alike, so it need not pay for sorting them, nor for interleaving real and
//! imaginary parts. The forward transform decimates in frequency: radix-4 passes between whole vectors, then
//! four radix-2 passes within pairs of vectors. The inverse undoes them in reverse, without scaling.

use pulp::Simd;

use crate::benchmark::Tally;
use crate::compute::complex::{Complex, Parts};
use crate::compute::vector::{LANES, Register, vectorized};

pub(super) struct Fft<S> {
    simd: S,
    /// Twiddles of a first radix-2 pass; empty if the number of vectors is a power of four.
    halves: Vec<Complex<S>>,
    /// For each radix-4 pass, the first three powers of each twiddle.
    quarters: Vec<Vec<[Complex<S>; 3]>>,
    /// Twiddles of the passes within vectors. The last needs none.
    lanes: [Complex<S>; 3],
}

impl<S: Simd> Fft<S> {
    /// For `vectors` vectors of points: a power of two, and at least two.
    pub(super) fn new(simd: S, vectors: usize) -> Self {
        assert!(vectors.is_power_of_two() && vectors >= 2, "the last passes work on pairs of vectors");
        let twiddle = |index: usize, power: usize, span: usize| {
            Complex::rotation(simd, |lane| (power * (index * LANES + lane)) as f64 / (span * LANES) as f64)
        };
        let mut span = vectors;
        let mut halves = Vec::new();
        let mut quarters = Vec::new();
        if span.ilog2() % 2 == 1 {
            halves.extend((0..span / 2).map(|index| twiddle(index, 1, span)));
            span /= 2;
        }
        while span > 1 {
            quarters.push(
                (0..span / 4).map(|index| [1, 2, 3].map(|power| twiddle(index, power, span))).collect(),
            );
            span /= 4;
        }
        let lanes =
            [8, 4, 2].map(|bit| Complex::rotation(simd, |lane| (lane % bit) as f64 / (2 * bit) as f64));
        Self { simd, halves, quarters, lanes }
    }

    #[inline(never)]
    pub(super) fn forward(&self, points: &mut [Complex<S>]) {
        Tally::add_transform::<f32>(2 * LANES * points.len());
        vectorized(
            self.simd,
            #[inline(always)]
            || self.forward_passes(points),
        );
    }

    #[inline(never)]
    pub(super) fn inverse(&self, bins: &mut [Complex<S>]) {
        Tally::add_transform::<f32>(2 * LANES * bins.len());
        vectorized(
            self.simd,
            #[inline(always)]
            || self.inverse_passes(bins),
        );
    }

    #[inline(always)]
    fn forward_passes(&self, points: &mut [Complex<S>]) {
        let (first, second) = points.split_at_mut(self.halves.len());
        for ((a, b), &twiddle) in first.iter_mut().zip(second).zip(&self.halves) {
            (*a, *b) = (*a + *b, (*a - *b) * twiddle);
        }
        for twiddles in &self.quarters {
            radix_4_pass(
                points,
                twiddles,
                #[inline(always)]
                |[a, b, c, d], [once, twice, thrice]| {
                    let even = a + c;
                    let odd = b + d;
                    let (plus, minus) = (a - c).plus_minus_i(b - d);
                    [even + odd, (even - odd) * twice, minus * once, plus * thrice]
                },
            );
        }
        for pair in points.as_chunks_mut().0 {
            let [a, b] = *pair;
            let (a, b) = a.exchange::<8>(b);
            let (a, b) = (a + b).exchange::<4>((a - b) * self.lanes[0]);
            let (a, b) = (a + b).exchange::<2>((a - b) * self.lanes[1]);
            let (a, b) = (a + b).exchange::<1>((a - b) * self.lanes[2]);
            *pair = [a + b, a - b];
        }
    }

    #[inline(always)]
    fn inverse_passes(&self, bins: &mut [Complex<S>]) {
        for pair in bins.as_chunks_mut().0 {
            let [a, b] = *pair;
            let (a, b) = (a + b).exchange::<1>(a - b);
            let b = b.times_conjugate(self.lanes[2]);
            let (a, b) = (a + b).exchange::<2>(a - b);
            let b = b.times_conjugate(self.lanes[1]);
            let (a, b) = (a + b).exchange::<4>(a - b);
            let b = b.times_conjugate(self.lanes[0]);
            *pair = (a + b).exchange::<8>(a - b).into();
        }
        for twiddles in self.quarters.iter().rev() {
            radix_4_pass(
                bins,
                twiddles,
                #[inline(always)]
                |[a, b, c, d], [once, twice, thrice]| {
                    let second = b.times_conjugate(twice);
                    let minus = c.times_conjugate(once);
                    let plus = d.times_conjugate(thrice);
                    let (b, d) = (a - second).plus_minus_i(minus - plus);
                    [a + second + (minus + plus), b, a + second - (minus + plus), d]
                },
            );
        }
        let (first, second) = bins.split_at_mut(self.halves.len());
        for ((a, b), &twiddle) in first.iter_mut().zip(second).zip(&self.halves) {
            let turned = b.times_conjugate(twiddle);
            (*a, *b) = (*a + turned, *a - turned);
        }
    }
}

/// Gives `butterfly` a register at a time: four whole vectors would not fit those of AVX2.
#[inline(always)]
fn radix_4_pass<S: Simd>(
    points: &mut [Complex<S>],
    twiddles: &[[Complex<S>; 3]],
    butterfly: impl Fn([Parts<Register<S>>; 4], [Parts<Register<S>>; 3]) -> [Parts<Register<S>>; 4],
) {
    for group in points.chunks_exact_mut(4 * twiddles.len()) {
        for ([a, b, c, d], [once, twice, thrice]) in quarters(group).zip(twiddles) {
            for index in 0..LANES / S::F32_LANES {
                let results = butterfly(
                    [a.register(index), b.register(index), c.register(index), d.register(index)],
                    [once.register(index), twice.register(index), thrice.register(index)],
                );
                a.set_register(index, results[0]);
                b.set_register(index, results[1]);
                c.set_register(index, results[2]);
                d.set_register(index, results[3]);
            }
        }
    }
}

/// The items at the same place in each quarter of `group`.
#[inline(always)]
fn quarters<T>(group: &mut [T]) -> impl Iterator<Item = [&mut T; 4]> {
    let quarter = group.len() / 4;
    let (first, second) = group.split_at_mut(2 * quarter);
    let (a, b) = first.split_at_mut(quarter);
    let (c, d) = second.split_at_mut(quarter);
    a.iter_mut().zip(b).zip(c).zip(d).map(|(((a, b), c), d)| [a, b, c, d])
}
