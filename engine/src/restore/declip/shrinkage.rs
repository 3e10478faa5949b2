//! The denoiser: what a model of sparse, persistent spectra would take out of a signal.
//!
//! A bin's variance `v` is its power, smoothed over neighbouring frames and drawn towards the [`LowRank`]'s.
//! The share `min(1, (τ/v)^p)` of the bin is taken out. Two channels have a 2 × 2 covariance instead, and the
//! same rule applies along each of its eigenvectors. Frames pass through small rings, so that a sweep over
//! the signal stays in cache and stores no spectrogram.

use std::array::from_fn;
use std::ops::Range;

use pulp::Simd;

use super::low_rank::LowRank;
use super::problem::Problem;
use super::schedule::Step;
use super::transform::{Cell, OVERLAP, Transform};
use crate::compute::complex::Complex;
use crate::compute::vector::{Floats, LANES, Vector};

/// Frames on each side whose power counts towards a frame's variance.
pub(super) const REACH: usize = 1;
const SPAN: usize = 2 * REACH + 1;
/// The weights of a frame's own power, and of each neighbour's.
const SMOOTHING: [f32; REACH + 1] = [0.6, 0.2];
/// Keeps logarithms finite, and powers clear of denormals.
const LEAST_VARIANCE: f32 = 1e-15;
/// The prior's share in the logarithm of the variance.
const PRIOR_WEIGHT: f32 = 0.4;
/// How many octaves under and over a bin's own power the prior is followed. It lags, and must not wipe out
/// a partial that has only just emerged.
const MOST_DOUBT: f32 = 5.0;
const MOST_HOPE: f32 = 20.0;
/// Three frames make a noisy covariance: only these shares of the channels' difference in power, and of their
/// correlation, are believed.
const IMBALANCE: f32 = 0.3;
const CORRELATION: f32 = 0.85;

/// What a sweep reads.
pub(super) struct Sweep<'a, S, const C: usize> {
    pub(super) problem: &'a Problem<S, C>,
    pub(super) transform: &'a Transform<S>,
    pub(super) prior: Option<&'a LowRank<S>>,
    pub(super) step: &'a Step,
    pub(super) signal: &'a [Cell<S, C>],
}

/// One thread's buffers, for frames of up to a given size.
pub(super) struct Shrinkage<S, const C: usize> {
    spectra: [[Vec<Complex<S>>; C]; REACH + 1],
    /// The power of all channels.
    powers: [Vec<Vector<S>>; SPAN],
    /// For two channels: their difference in power, and as the imaginary part twice their real covariance.
    contrasts: [Vec<Complex<S>>; SPAN],
    /// The overlapping frames of what is taken out.
    ring: Vec<Cell<S, C>>,
}

impl<S: Simd, const C: usize> Shrinkage<S, C> {
    pub(super) fn new(largest: &Transform<S>) -> Self {
        let zero = Complex::zero(largest.simd());
        let bins = largest.bins();
        Self {
            spectra: from_fn(|_| from_fn(|_| vec![zero; bins])),
            powers: from_fn(|_| vec![zero.re; bins]),
            contrasts: from_fn(|_| vec![zero; if C == 2 { bins } else { 0 }]),
            ring: vec![[zero.re; C]; largest.size()],
        }
    }

    /// Hands `receive` what is taken out of `cells` of the signal, a stretch at a time and in order, with the
    /// stretch's first cell. Frames that touch no damage are left as they are. The result does not depend
    /// on how a signal is split between calls.
    #[inline(always)]
    pub(super) fn sweep(
        &mut self,
        sweep: &Sweep<'_, S, C>,
        cells: Range<usize>,
        mut receive: impl FnMut(usize, &[Cell<S, C>]),
    ) {
        // Frames are numbered from about this many hops before the signal, where none touches damage.
        const LEAD: usize = OVERLAP + 2 * REACH + 1;
        let hop = sweep.transform.hop();
        let zero = [Vector::splat(sweep.transform.simd(), 0.0); C];
        let lead = LEAD * hop - (sweep.step.shift * hop as f32) as usize;
        let start = |frame: usize| (frame * hop).saturating_sub(lead);
        let frames = (cells.start + lead) / hop + 1 - OVERLAP..(cells.end + lead).div_ceil(hop);
        self.ring[..sweep.transform.size()].fill(zero);

        for frame in frames.start - 2 * REACH..frames.end {
            let ahead = frame + REACH;
            if sweep.problem.touches_damage(start(frame)..start(ahead + REACH + OVERLAP)) {
                self.analyze(sweep.transform, &sweep.signal[start(ahead)..], ahead);
            }
            if frame < frames.start {
                continue;
            }
            if sweep.problem.touches_damage(start(frame)..start(frame + OVERLAP)) {
                let nearest = (start(frame) + hop / 2) / hop;
                self.shrink(sweep, sweep.prior.map(|prior| prior.frame(nearest)), frame);
            }
            let finished = &mut self.ring[frame % OVERLAP * hop..][..hop];
            let first = start(frame).max(cells.start);
            let end = start(frame + 1).min(cells.end);
            if first < end {
                receive(first, &finished[first - start(frame)..end - start(frame)]);
            }
            finished.fill(zero);
        }
    }

    #[inline(always)]
    fn analyze(&mut self, transform: &Transform<S>, samples: &[Cell<S, C>], frame: usize) {
        let bins = transform.bins();
        let spectra = &mut self.spectra[frame % (REACH + 1)];
        for (channel, spectrum) in spectra.iter_mut().enumerate() {
            transform.analyze(samples, channel, &mut spectrum[..bins]);
        }
        let powers = &mut self.powers[frame % SPAN][..bins];
        let contrasts = &mut self.contrasts[frame % SPAN];
        if let [left, right] = &spectra[..] {
            for (((power, contrast), left), right) in powers.iter_mut().zip(contrasts).zip(left).zip(right) {
                *power = left.power() + right.power();
                *contrast =
                    Complex { re: left.power() - right.power(), im: left.times_conjugate(*right).re * 2.0 };
            }
        } else {
            for (power, bin) in powers.iter_mut().zip(&spectra[0]) {
                *power = bin.power();
            }
        }
    }

    #[inline(always)]
    fn shrink(&mut self, sweep: &Sweep<'_, S, C>, modelled: Option<&[[f32; LANES]]>, frame: usize) {
        let simd = sweep.transform.simd();
        let bins = sweep.transform.bins();
        let mut spectra = self.spectra[frame % (REACH + 1)].each_mut().map(|spectrum| &mut spectrum[..bins]);
        // Cutting them here, in plain code, spares the loop its checks of bounds.
        let (mut powers, mut contrasts): ([&[_]; SPAN], [&[_]; SPAN]) = ([&[]; SPAN], [&[]; SPAN]);
        for index in 0..SPAN {
            let slot = (frame + index - REACH) % SPAN;
            powers[index] = &self.powers[slot][..bins];
            contrasts[index] = &self.contrasts[slot][..if C == 2 { bins } else { 0 }];
        }
        let Step { threshold, exponent, .. } = *sweep.step;
        // A steady tone stands higher in a longer frame.
        let threshold = (threshold * C as f32).log2() + 0.3 * (bins as f32 / 256.0).log2();

        let mask = sweep.prior.map_or(&[][..], LowRank::mask);
        for bin in 0..bins {
            let power = smooth(from_fn(|frame| powers[frame][bin])) + LEAST_VARIANCE;
            let mut log_variance = power.rough_log2();
            if let Some(modelled) = modelled {
                let ratio = Vector::new(simd, modelled[bin]).rough_log2() - log_variance;
                let weight = Vector::new(simd, mask[bin]) * PRIOR_WEIGHT;
                log_variance = log_variance.plus(ratio.clamp(-MOST_DOUBT, MOST_HOPE), weight);
            }
            let excess = log_variance - threshold;
            if let [left, right] = &mut spectra[..] {
                let inverse = power.filled(1.0) / power;
                let imbalance = smooth(from_fn(|frame| contrasts[frame][bin].re)) * inverse * IMBALANCE;
                let correlation = smooth(from_fn(|frame| contrasts[frame][bin].im)) * inverse * CORRELATION;
                // The eigenvalues are the mean variance times 1 ± spread.
                let spread =
                    power.filled(1e-12).plus(imbalance, imbalance).plus(correlation, correlation).sqrt();
                let major = taken(excess + (spread + 1.0).rough_log2(), exponent);
                let minor = taken(excess + (spread.filled(1.0) - spread).rough_log2(), exponent);
                let mean = (major + minor) * 0.5;
                let slope = (major - minor) * 0.5 / spread;
                let own = slope * imbalance;
                let other = slope * correlation;
                (left[bin], right[bin]) = (
                    (left[bin] * (mean + own)).plus(right[bin], other),
                    (right[bin] * (mean - own)).plus(left[bin], other),
                );
            } else {
                spectra[0][bin] = spectra[0][bin] * taken(excess, exponent);
            }
        }
        for (channel, spectrum) in spectra.iter_mut().enumerate() {
            sweep.transform.synthesize(spectrum, channel, &mut self.ring, frame);
        }
    }
}

#[inline(always)]
fn smooth<S: Simd>([before, own, after]: [Vector<S>; SPAN]) -> Vector<S> {
    (own * SMOOTHING[0]).plus_scaled(before + after, SMOOTHING[1])
}

/// The share that is taken out of a bin whose variance is `excess` octaves over the threshold.
#[inline(always)]
fn taken<S: Simd>(excess: Vector<S>, exponent: f32) -> Vector<S> {
    (excess * -exponent).clamp(-40.0, 0.0).rough_exp2()
}
