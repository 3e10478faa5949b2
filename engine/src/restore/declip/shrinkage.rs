//! The denoiser: what a model of sparse, persistent spectra would take out of a signal.
//!
//! A bin's variance `v` is its power, smoothed over neighbouring frames and averaged over the channels. The
//! share `min(1, (τ/v)^p)` of the bin is taken out. Frames pass through small rings, so that a sweep over the
//! signal stays in cache and stores no spectrogram.

use std::ops::Range;

use pulp::Simd;

use super::problem::Problem;
use super::schedule::Step;
use super::transform::{Cell, OVERLAP, Transform};
use super::vector::{Complex, Vector};

/// Frames on each side whose power counts towards a frame's variance.
pub(super) const REACH: usize = 2;
/// The weights of a frame's own power, and of that one and two frames away.
const SMOOTHING: [f32; REACH + 1] = [0.375, 0.203, 0.109];
/// Keeps logarithms finite, and powers clear of denormals.
const LEAST_VARIANCE: f32 = 1e-15;

/// One thread's buffers, for frames of up to a given size.
pub(super) struct Shrinkage<S, const C: usize> {
    spectra: [[Vec<Complex<S>>; C]; REACH + 1],
    powers: [Vec<Vector<S>>; 2 * REACH + 1],
    /// The overlapping frames of what is taken out.
    ring: Vec<Cell<S, C>>,
}

impl<S: Simd, const C: usize> Shrinkage<S, C> {
    pub(super) fn new(simd: S, largest: &Transform<S>) -> Self {
        let (zero, bins) = (Complex::zero(simd), largest.bins());
        Self {
            spectra: std::array::from_fn(|_| std::array::from_fn(|_| vec![zero; bins])),
            powers: std::array::from_fn(|_| vec![zero.re; bins]),
            ring: vec![[zero.re; C]; largest.size()],
        }
    }

    /// Hands `receive` what is taken out of `cells` of `signal`, a stretch at a time and in order, with the
    /// stretch's first cell. Frames that touch no damage are left as they are. The result does not depend
    /// on how a signal is split between calls.
    #[inline(always)]
    pub(super) fn sweep(
        &mut self,
        problem: &Problem<S, C>,
        transform: &Transform<S>,
        step: &Step,
        signal: &[Cell<S, C>],
        cells: Range<usize>,
        mut receive: impl FnMut(usize, &[Cell<S, C>]),
    ) {
        let (hop, size, zero) = (transform.hop(), transform.size(), [self.ring[0][0].filled(0.0); C]);
        // Frames are numbered from well before the signal, where none touches damage.
        let lead = (OVERLAP + 2 * REACH) * hop + (step.shift * hop as f32) as usize;
        let span =
            |frame: usize| (frame * hop).saturating_sub(lead)..(frame * hop + size).saturating_sub(lead);
        let frames = (cells.start + lead) / hop + 1 - OVERLAP..(cells.end + lead).div_ceil(hop);
        self.ring[..size].fill(zero);

        for frame in frames.start - 2 * REACH..frames.end {
            let ahead = frame + REACH;
            if problem.touches_damage(span(frame).start..span(ahead + REACH).end) {
                self.analyze(transform, &signal[span(ahead)], ahead);
            }
            if frame < frames.start {
                continue;
            }
            if problem.touches_damage(span(frame)) {
                self.shrink(transform, step, frame);
            }
            let finished = &mut self.ring[frame % OVERLAP * hop..][..hop];
            let (first, end) =
                ((frame * hop).max(cells.start + lead), ((frame + 1) * hop).min(cells.end + lead));
            if first < end {
                receive(first - lead, &finished[first - frame * hop..end - frame * hop]);
            }
            finished.fill(zero);
        }
    }

    #[inline(always)]
    fn analyze(&mut self, transform: &Transform<S>, samples: &[Cell<S, C>], frame: usize) {
        let (bins, spectra) = (transform.bins(), &mut self.spectra[frame % (REACH + 1)]);
        let powers = &mut self.powers[frame % (2 * REACH + 1)][..bins];
        for (channel, spectrum) in spectra.iter_mut().enumerate() {
            transform.analyze(samples, channel, &mut spectrum[..bins]);
            for (power, bin) in powers.iter_mut().zip(spectrum) {
                *power = bin.power() + if channel == 0 { power.filled(LEAST_VARIANCE) } else { *power };
            }
        }
    }

    #[inline(always)]
    fn shrink(&mut self, transform: &Transform<S>, step: &Step, frame: usize) {
        let (bins, spectra) = (transform.bins(), &mut self.spectra[frame % (REACH + 1)]);
        let [before2, before, own, after, after2] =
            [0, 1, 2, 3, 4].map(|index| &self.powers[(frame + index - REACH) % (2 * REACH + 1)][..bins]);
        let threshold = (step.threshold * C as f32).log2();
        for bin in 0..bins {
            let variance = own[bin] * SMOOTHING[0]
                + (before[bin] + after[bin]) * SMOOTHING[1]
                + (before2[bin] + after2[bin]) * SMOOTHING[2];
            let excess = (variance.rough_log2() - threshold).max(variance.filled(0.0));
            let taken = (excess * -step.exponent).max(variance.filled(-40.0)).rough_exp2();
            for spectrum in &mut *spectra {
                spectrum[bin] = spectrum[bin] * taken;
            }
        }
        for (channel, spectrum) in spectra.iter_mut().enumerate() {
            transform.synthesize(&mut spectrum[..bins], channel, &mut self.ring, frame);
        }
    }
}
