//! The odd-frequency STFT, and the lapped transforms that are built on it.
//!
//! With F bands, coefficient f of a frame is
//!
//! ```text
//! rotation[f] · Σ_n window[n] · signal[start + n] · exp(−iπ (f + ½) n / F)
//! ```
//!
//! The half-bin shift (Vernet, 1971) leaves no band at 0 or at half the rate, so all bands are alike.
//! Keeping only the real part, after the right rotation, gives the MDCT; a window longer than 2F gives a
//! filter bank. Either direction costs one complex FFT of F points a frame.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;
use rustfft::num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use super::Framing;
use crate::benchmark::Tally;
use crate::compute::{Lent, Spares};
use crate::simd::vectorized;

/// Which numbers a transform's coefficients are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// As many numbers as samples.
    Real,
    /// Twice as many, or more.
    Complex,
}

/// A Parseval-tight lapped transform: synthesis is both the adjoint and the inverse of analysis.
///
/// Coefficients are frames × [`Lapped::width`]: a frame's real parts, then its imaginary parts if it has any.
pub(crate) struct Lapped {
    framing: Framing,
    field: Field,
    twiddles: Vec<Complex32>,
    rotations: Vec<Complex32>,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    spares: Spares<Scratch>,
    spare_rows: Spares<Vec<f32>>,
}

struct Scratch {
    folded: Vec<f32>,
    spectrum: Vec<Complex32>,
    fft: Vec<Complex32>,
}

impl Lapped {
    /// The odd-frequency STFT of `framing`'s frames, whose size is a multiple of 4.
    pub(crate) fn odd_stft(framing: &Framing) -> Self {
        Self::new(framing, framing.size() / 2, Field::Complex, 0.0)
    }

    /// Phases count from `origin` samples before a frame's start.
    pub(super) fn new(framing: &Framing, bands: usize, field: Field, origin: f64) -> Self {
        let mut window = framing.window().to_vec();
        assert!(bands.is_multiple_of(2) && window.len().is_multiple_of(2 * bands), "bands come in pairs");
        // Every band changes sign after 2F samples. With that in the window, folding is a plain sum.
        window.chunks_mut(2 * bands).skip(1).step_by(2).flatten().for_each(|weight| *weight = -*weight);
        let scale = (if field == Field::Real { 2.0 } else { 1.0 } / bands as f64).sqrt();
        let turn = |radius: f64, half_turns: f64| {
            let value = Complex64::from_polar(radius, -PI * half_turns / bands as f64);
            Complex32::new(value.re as f32, value.im as f32)
        };
        let mut planner = FftPlanner::new();
        Self {
            framing: Framing::with_window(window, framing.hop()),
            spares: Spares::default(),
            spare_rows: Spares::default(),
            field,
            twiddles: (0..bands).map(|n| turn(1.0, n as f64 / 2.0)).collect(),
            rotations: (0..bands).map(|band| turn(scale, origin * (band as f64 + 0.5))).collect(),
            forward: planner.plan_fft_forward(bands),
            inverse: planner.plan_fft_inverse(bands),
        }
    }

    pub(crate) fn bands(&self) -> usize {
        self.rotations.len()
    }

    pub(crate) fn field(&self) -> Field {
        self.field
    }

    /// Real numbers in a frame.
    pub(crate) fn width(&self) -> usize {
        if self.field == Field::Real { self.bands() } else { 2 * self.bands() }
    }

    /// Where the frames lie.
    pub(crate) fn framing(&self) -> &Framing {
        &self.framing
    }

    /// For each frame over `length` samples, the share of its window's energy that lies in `spans`.
    pub(crate) fn shares(&self, spans: impl IntoIterator<Item = Range<usize>>, length: usize) -> Vec<f32> {
        let energy = |weights: &[f32]| weights.iter().map(|weight| weight * weight).sum::<f32>();
        let window = self.framing.window();
        let (mut shares, whole) = (vec![0.0; self.framing.count(length)], energy(window));
        for span in spans {
            for frame in self.framing.touching(span.clone()) {
                shares[frame] += energy(&window[self.framing.overlap(frame, span.clone()).0]) / whole;
            }
        }
        shares
    }

    pub(crate) fn analyze(&self, signal: &[f32]) -> Array2<f32> {
        let mut coefficients = Array2::zeros((self.framing.count(signal.len()), self.width()));
        self.analyze_into(signal, coefficients.as_slice_mut().expect("a new array is contiguous"));
        coefficients
    }

    pub(crate) fn analyze_into(&self, signal: &[f32], coefficients: &mut [f32]) {
        coefficients.par_chunks_mut(self.width()).enumerate().with_min_len(8).for_each_init(
            || self.scratch(),
            |scratch, (frame, row)| {
                vectorized(
                    #[inline(always)]
                    || self.analyze_frame(signal, frame, row, scratch),
                );
            },
        );
    }

    /// Overwrites `signal`.
    pub(crate) fn synthesize_into(&self, coefficients: &[f32], signal: &mut [f32]) {
        self.framing.add_up(signal, |frames, part, offset| {
            let scratch = &mut *self.scratch();
            for (frame, row) in frames.clone().zip(coefficients.chunks(self.width()).skip(frames.start)) {
                vectorized(
                    #[inline(always)]
                    || self.synthesize_frame(row, frame, part, offset, scratch),
                );
            }
        });
    }

    /// Hands each frame's coefficients to `take` while they are in cache, with that frame's item of `items`.
    pub(crate) fn analyze_each<T>(
        &self,
        signal: &[f32],
        items: impl IndexedParallelIterator<Item = T>,
        take: impl Fn(T, &[f32]) + Sync,
    ) {
        items.enumerate().with_min_len(8).for_each_init(
            || (self.scratch(), self.spare_row()),
            |(scratch, row), (frame, item)| {
                vectorized(
                    #[inline(always)]
                    || self.analyze_frame(signal, frame, row, scratch),
                );
                take(item, row);
            },
        );
    }

    /// Overwrites `signal` with the synthesis of what `fill(frame, coefficients)` writes. It may ask for a frame twice.
    pub(crate) fn render(&self, signal: &mut [f32], fill: impl Fn(usize, &mut [f32]) + Sync) {
        self.framing.add_up(signal, |frames, part, offset| {
            let scratch = &mut *self.scratch();
            let row = &mut *self.spare_row();
            for frame in frames {
                fill(frame, row);
                vectorized(
                    #[inline(always)]
                    || self.synthesize_frame(row, frame, part, offset, scratch),
                );
            }
        });
    }

    /// The frame of samples that entry `index` of a frame of coefficients stands for.
    pub(crate) fn atom(&self, index: usize) -> Vec<f32> {
        let (mut row, mut atom) = (vec![0.0; self.width()], vec![0.0; self.framing.size()]);
        row[index] = 1.0;
        let frame = self.framing.size() / self.framing.hop();
        self.synthesize_frame(
            &row,
            frame,
            &mut atom,
            self.framing.start(frame) as usize,
            &mut self.scratch(),
        );
        atom
    }

    /// Cuts [`Framing::overlap`] where folding wraps round: (places in the frame, place when folded, place in `samples`).
    fn folds(
        &self,
        frame: usize,
        samples: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, usize, usize)> {
        let (inside, outside) = self.framing.overlap(frame, samples);
        let period = 2 * self.bands();
        (inside.start / period..inside.end.div_ceil(period)).map(move |fold| {
            let from = inside.start.max(fold * period);
            (from..inside.end.min((fold + 1) * period), from % period, outside.start + from - inside.start)
        })
    }

    fn spare_row(&self) -> Lent<'_, Vec<f32>> {
        self.spare_rows.take_or(|| vec![0.0; self.width()])
    }

    fn scratch(&self) -> Lent<'_, Scratch> {
        let fft = self.forward.get_inplace_scratch_len().max(self.inverse.get_inplace_scratch_len());
        self.spares.take_or(|| Scratch {
            folded: vec![0.0; 2 * self.bands()],
            spectrum: vec![Complex32::ZERO; self.bands()],
            fft: vec![Complex32::ZERO; fft],
        })
    }

    #[inline(always)]
    fn analyze_frame(&self, signal: &[f32], frame: usize, row: &mut [f32], scratch: &mut Scratch) {
        let Scratch { folded, spectrum, fft } = scratch;
        folded.fill(0.0);
        for (inside, place, first) in self.folds(frame, 0..signal.len()) {
            for ((sum, weight), sample) in
                folded[place..].iter_mut().zip(&self.framing.window()[inside]).zip(&signal[first..])
            {
                *sum += weight * sample;
            }
        }
        let (early, late) = folded.split_at_mut(self.bands());
        for (((packed, &early), &late), twiddle) in
            spectrum.iter_mut().zip(&*early).zip(&*late).zip(&self.twiddles)
        {
            *packed = Complex32::new(early, -late) * twiddle;
        }
        self.forward.process_with_scratch(spectrum, fft);
        Tally::add_transform::<f32>(2 * self.bands());

        // The FFT's first half holds the even bands; its second half the odd ones, conjugated and reversed.
        let (evens, odds) = spectrum.split_at(self.bands() / 2);
        let (real, imaginary) = row.split_at_mut(self.bands());
        let imaginary = if imaginary.is_empty() { early } else { imaginary };
        let pairs = real.as_chunks_mut::<2>().0.iter_mut().zip(imaginary.as_chunks_mut::<2>().0);
        let values = evens.iter().zip(odds.iter().rev()).zip(self.rotations.as_chunks::<2>().0);
        for ((real, imaginary), ((even, odd), rotation)) in pairs.zip(values) {
            let even = even * rotation[0];
            let odd = odd.conj() * rotation[1];
            (*real, *imaginary) = ([even.re, odd.re], [even.im, odd.im]);
        }
    }

    /// Adds what a frame contributes to `part`, the signal from `offset` on.
    #[inline(always)]
    fn synthesize_frame(
        &self,
        row: &[f32],
        frame: usize,
        part: &mut [f32],
        offset: usize,
        scratch: &mut Scratch,
    ) {
        let Scratch { folded, spectrum, fft } = scratch;
        let (real, mut imaginary) = row.split_at(self.bands());
        if imaginary.is_empty() {
            folded.fill(0.0);
            imaginary = folded;
        }
        let (evens, odds) = spectrum.split_at_mut(self.bands() / 2);
        let pairs = real.as_chunks::<2>().0.iter().zip(imaginary.as_chunks::<2>().0);
        let values = evens.iter_mut().zip(odds.iter_mut().rev()).zip(self.rotations.as_chunks::<2>().0);
        for ((real, imaginary), ((even, odd), rotation)) in pairs.zip(values) {
            *even = Complex32::new(real[0], imaginary[0]) * rotation[0].conj();
            *odd = Complex32::new(real[1], -imaginary[1]) * rotation[1];
        }
        self.inverse.process_with_scratch(spectrum, fft);
        Tally::add_transform::<f32>(2 * self.bands());

        let (early, late) = folded.split_at_mut(self.bands());
        for (((packed, early), late), twiddle) in spectrum.iter().zip(early).zip(late).zip(&self.twiddles) {
            let value = packed * twiddle.conj();
            (*early, *late) = (value.re, -value.im);
        }
        for (inside, place, first) in self.folds(frame, offset..offset + part.len()) {
            for ((sum, weight), sample) in
                part[first..].iter_mut().zip(&self.framing.window()[inside]).zip(&folded[place..])
            {
                *sum += weight * sample;
            }
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::testing::{noise, snr};
    use crate::transform::Window;

    pub(in crate::transform) fn dot(left: &[f32], right: &[f32]) -> f64 {
        left.iter().zip(right).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
    }

    pub(in crate::transform) fn assert_reconstructs_and_matches_its_adjoint(transform: &Lapped) {
        for length in [1, 37, 3000] {
            let (signal, mut back) = (noise(length, 1), vec![1.0; length]);
            let analysis = transform.analyze(&signal).into_raw_vec_and_offset().0;
            transform.synthesize_into(&analysis, &mut back);
            assert!(snr(&signal, &back) > 110.0, "{} dB at {length}", snr(&signal, &back));

            let coefficients = noise(analysis.len(), 2);
            transform.synthesize_into(&coefficients, &mut back);
            assert!((dot(&analysis, &coefficients) - dot(&signal, &back)).abs() < 1e-3);

            let (width, mut streamed, mut rendered) =
                (transform.width(), vec![1.0; analysis.len()], vec![1.0; length]);
            transform.analyze_each(&signal, streamed.par_chunks_mut(width), <[f32]>::copy_from_slice);
            transform.render(&mut rendered, |frame, row| {
                row.copy_from_slice(&coefficients[frame * width..][..width])
            });
            assert_eq!((streamed, rendered), (analysis, back));
        }
    }

    #[test]
    fn atoms_match_the_definition() {
        let framing = Framing::new(Window::Sine, 24, 6);
        let transform = Lapped::odd_stft(&framing);
        for band in 0..12 {
            let real = transform.atom(band);
            let imaginary = transform.atom(12 + band);
            for (n, &weight) in framing.window().iter().enumerate() {
                let phase = -PI * (band as f64 + 0.5) * n as f64 / 12.0;
                let expected = Complex64::from_polar(f64::from(weight) / 12f64.sqrt(), phase);
                assert!((expected - Complex64::new(real[n].into(), imaginary[n].into())).norm() < 1e-6);
            }
        }
    }

    #[test]
    fn is_a_tight_frame_at_every_overlap() {
        for hop in [24, 16, 8] {
            assert_reconstructs_and_matches_its_adjoint(&Lapped::odd_stft(&Framing::new(
                Window::Sine,
                32,
                hop,
            )));
        }
    }
}
