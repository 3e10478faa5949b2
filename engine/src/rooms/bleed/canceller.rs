//! The filter from one talker into one channel of another's track. Spectrograms here are bands × frames.

use std::f64::consts::TAU;

use ndarray::{Array2, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;
use rustfft::num_complex::{Complex32, Complex64};
use serde::{Deserialize, Serialize};

use super::track::{Channel, frame_powers, power};
use super::{checkpoint, quantile};
use crate::compute::{for_each_row, multiply, row, row_mut};
use crate::parallel;
use crate::simd::vectorized;
use crate::solve::matrix;

/// Taps before the present frame, for tracks that are out of step. With frames 32 ms apart, the rest span half a second.
const EARLY_TAPS: usize = 5;
pub(super) const TAPS: usize = 20;
/// The variance of a tap that nothing is known about, between tracks of even gain.
const FIRST_VARIANCE: f32 = 0.04;
/// Bands that share the variance of a tap, and the share of a voice that is left over.
const GROUP: usize = 32;
/// A voice counts as evidence where it is this far above the noise.
const AUDIBLE: f32 = 30.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Canceller {
    /// Bands × taps.
    #[serde(with = "checkpoint")]
    taps: Array2<Complex32>,
    /// What earlier blocks found, towards which the taps are drawn. Each block sets it anew.
    #[serde(skip)]
    earlier: Array2<Complex32>,
    /// How far they may stray from it: groups × taps.
    #[serde(with = "checkpoint")]
    variances: Array2<f32>,
    /// The variance at which a tap stays free to grow.
    least_variance: f32,
    /// For each group, the share of the voice's ringing power that the filter leaves.
    leaks: Vec<f32>,
    pub(super) is_fitted: bool,
}

impl Canceller {
    /// `even` is the power in the channel that equals a power of one in the talker's own track.
    pub(super) fn new(bands: usize, even: f32) -> Self {
        let groups = bands.div_ceil(GROUP);
        Self {
            taps: Array2::zeros((bands, TAPS)),
            earlier: Array2::zeros((bands, TAPS)),
            variances: Array2::from_elem((groups, TAPS), FIRST_VARIANCE * even),
            least_variance: 1e-5 * FIRST_VARIANCE * even,
            leaks: vec![0.0; groups],
            is_fitted: false,
        }
    }

    /// Begins a block, in the middle of which the path is longer than in the last by that share of a `window`.
    pub(super) fn carry_over(&mut self, window: f64) {
        for (band, mut taps) in self.taps.outer_iter_mut().enumerate() {
            taps *= turn(band, window);
        }
        self.earlier = self.taps.clone();
        self.variances += 100.0 * self.least_variance;
    }

    /// Takes the filtered `voice` out of `rest`.
    pub(super) fn subtract(&self, voice: &Array2<Complex32>, rest: &mut Array2<Complex32>) {
        Zip::indexed(rest.rows_mut()).par_for_each(|band, rest| {
            add_filtered(row(&self.taps, band), -1.0, row(voice, band), rest.into_slice().expect("a row"));
        });
    }

    /// Fits the filter anew. `rest` is what the channel holds after all filters, this one included, and stays so.
    pub(super) fn fit(
        &mut self,
        voice: &Array2<Complex32>,
        weights: &Array2<f32>,
        rest: &mut Array2<Complex32>,
    ) {
        let bands = self.taps.outer_iter_mut().into_par_iter().zip(rest.outer_iter_mut()).enumerate();
        bands.with_min_len(GROUP).for_each_init(
            || Regression::new(voice.ncols()),
            |regression, (band, (taps, rest))| {
                let [taps, rest] = [taps.into_slice(), rest.into_slice()].map(|row| row.expect("a row"));
                let prior = (row(&self.earlier, band), row(&self.variances, band / GROUP));
                add_filtered(taps, 1.0, row(voice, band), rest);
                regression.solve(row(voice, band), rest, row(weights, band), prior, taps);
                add_filtered(taps, -1.0, row(voice, band), rest);
            },
        );
        for (mut variances, taps) in
            self.variances.outer_iter_mut().zip(self.taps.axis_chunks_iter(Axis(0), GROUP))
        {
            for (variance, power) in variances.iter_mut().zip(frame_powers(taps)) {
                *variance = 2.0 * power / taps.nrows() as f32 + self.least_variance;
            }
        }
        self.is_fitted = true;
    }

    /// Measures what is left in `channel` of a voice with that `ringing` power and `noise`, over the frames it `leads`.
    pub(super) fn measure_leaks(
        &mut self,
        channel: &Channel,
        ringing: &Array2<f32>,
        noise: &[f32],
        leads: &[usize],
    ) {
        let left = power(channel.cleaned.view());
        parallel::for_each(self.leaks.iter_mut().enumerate(), |(group, leak)| {
            let bands = group * GROUP..noise.len().min((group + 1) * GROUP);
            let mut shares: Vec<f32> = bands
                .flat_map(|band| leads.iter().map(move |&frame| [band, frame]))
                .filter(|&place| ringing[place] > AUDIBLE * noise[place[0]])
                .map(|place| (left[place] - 2.0 * channel.noise[place[0]]).max(0.0) / ringing[place])
                .collect();
            *leak = quantile(&mut shares, 0.5).unwrap_or(0.0);
        });
    }

    /// Adds the power that the filter leaves of a voice to `leftover`.
    pub(super) fn add_leftover(&self, ringing: &Array2<f32>, leftover: &mut Array2<f32>) {
        for_each_row(leftover, |band, leftover| {
            let leak = self.leaks[band / GROUP];
            leftover.iter_mut().zip(row(ringing, band)).for_each(|(sum, power)| *sum += leak * power);
        });
    }
}

/// `voice` as heard by a recorder whose delay grows by `drift`, and is nothing in the middle frame.
pub(super) fn drifted(voice: ArrayView2<'_, Complex32>, drift: f64) -> Array2<Complex32> {
    let mut drifted = voice.to_owned();
    if drift != 0.0 {
        // Frames are a quarter of a window apart.
        let middle = voice.ncols() as f64 / 2.0;
        Zip::indexed(&mut drifted)
            .par_for_each(|(band, frame), value| *value *= turn(band, drift * (frame as f64 - middle) / 4.0));
    }
    drifted
}

/// What a delay by that share of a `window` does to a `band`.
fn turn(band: usize, window: f64) -> Complex32 {
    Complex32::cis((-TAU * band as f64 * window) as f32)
}

/// The frames that `tap` reaches, and the frames of the voice that it takes to them.
fn reach(tap: usize, frames: usize) -> [std::ops::Range<usize>; 2] {
    let late = tap.saturating_sub(EARLY_TAPS).min(frames);
    let early = EARLY_TAPS.saturating_sub(tap).min(frames);
    [late..frames - early, early..frames - late]
}

fn add_filtered(taps: &[Complex32], sign: f32, voice: &[Complex32], sum: &mut [Complex32]) {
    vectorized(
        #[inline(always)]
        || {
            for (tap, weight) in taps.iter().enumerate() {
                let [target, source] = reach(tap, voice.len());
                let weight = weight * sign;
                for (sum, value) in sum[target].iter_mut().zip(&voice[source]) {
                    *sum += weight * value;
                }
            }
        },
    );
}

/// Weighted least squares with a Gaussian prior, for one band at a time.
struct Regression {
    /// The real and imaginary parts of the voice at each tap, and then of the target; all weighted.
    rows: Array2<f32>,
    products: Array2<f32>,
    /// The square roots of the weights, and the voice's two parts.
    parts: Array2<f32>,
}

impl Regression {
    fn new(frames: usize) -> Self {
        Self {
            rows: Array2::zeros((2 * TAPS + 2, frames)),
            products: Array2::zeros((2 * TAPS + 2, 2 * TAPS)),
            parts: Array2::zeros((3, frames)),
        }
    }

    fn solve(
        &mut self,
        voice: &[Complex32],
        target: &[Complex32],
        weights: &[f32],
        (means, variances): (&[Complex32], &[f32]),
        taps: &mut [Complex32],
    ) {
        for (frame, ((voice, target), weight)) in voice.iter().zip(target).zip(weights).enumerate() {
            let root = weight.sqrt();
            [self.parts[[0, frame]], self.parts[[1, frame]], self.parts[[2, frame]]] =
                [root, voice.re, voice.im];
            [self.rows[[2 * TAPS, frame]], self.rows[[2 * TAPS + 1, frame]]] =
                [root * target.re, root * target.im];
        }
        for index in 0..2 * TAPS {
            let [to, from] = reach(index / 2, voice.len());
            let factors = row(&self.parts, 0)[to.clone()].iter().zip(&row(&self.parts, 1 + index % 2)[from]);
            for (entry, (root, part)) in row_mut(&mut self.rows, index)[to].iter_mut().zip(factors) {
                *entry = root * part;
            }
        }
        multiply(self.rows.view(), self.rows.slice(s![..2 * TAPS, ..]).t(), self.products.view_mut());
        // The sum of conj(a) · b.
        let inner = |a: usize, b: usize| {
            let part = |of_a: usize, of_b: usize| f64::from(self.products[[2 * b + of_b, 2 * a + of_a]]);
            Complex64::new(part(0, 0) + part(1, 1), part(0, 1) - part(1, 0))
        };
        let mut normal: [Complex64; TAPS * TAPS] = std::array::from_fn(|at| inner(at / TAPS, at % TAPS));
        let mut right: [Complex64; TAPS] = std::array::from_fn(|tap| inner(tap, TAPS));
        for tap in 0..TAPS {
            // The second term outweighs the rounding of the products.
            let precision = f64::from(variances[tap]).recip() + 1e-6 * normal[tap * (TAPS + 1)].re;
            normal[tap * (TAPS + 1)] += precision;
            right[tap] += Complex64::new(means[tap].re.into(), means[tap].im.into()) * precision;
        }
        if matrix::solve(&mut normal, TAPS, &mut right).is_some() {
            for (tap, solved) in taps.iter_mut().zip(right) {
                *tap = Complex32::new(solved.re as f32, solved.im as f32);
            }
        }
    }
}

/// In dB, how much quieter `channel` has become in each of `frames` that was well above its noise.
pub(super) fn reductions(channel: &Channel, frames: &[usize]) -> Vec<f32> {
    let after = frame_powers(channel.cleaned.view());
    let noise = channel.noise.sum();
    let audible = frames.iter().filter(|&&frame| channel.frame_powers[frame] > AUDIBLE * noise);
    audible.map(|&frame| 10.0 * (channel.frame_powers[frame] / after[frame].max(noise)).log10()).collect()
}
