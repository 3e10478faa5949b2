//! How a spectrum changes from moment to moment, which is what the search compares.
//!
//! Unlike the waveform, this survives a talker who moves and a room that drowns the direct sound. Hum and a
//! microphone's colour do not change, so they leave no trace in it.

use ndarray::{Array2, ArrayView1, Axis};
use rustfft::num_complex::Complex32;

use super::excerpt::{Excerpt, LOWEST_BIN, RATE, SILENCE, WINDOW};
use crate::signal::mean;
use crate::transform::RealFft;

/// The samples between two frames, and the frames in a second.
pub(super) const HOP: usize = WINDOW / 4;
pub(super) const FRAME_RATE: f64 = RATE as f64 / HOP as f64;
pub(super) const BINS: usize = WINDOW / 2 + 1 - LOWEST_BIN;
/// The frames over which a change is taken.
const SPAN: usize = 2;
/// What a bin shares with so many on each side is taken out. Any two onsets are alike in that, and partials are not.
const NEIGHBOURS: usize = 4;
/// The most that one change counts, in the natural logarithm of power: 13 dB.
const MOST_CHANGE: f32 = 3.0;

/// For each bin, the Fourier transform of its changes over time.
pub(super) struct Flux(Array2<Complex32>);

impl Flux {
    /// Of the first so many `frames` of an `excerpt`, in transforms of that `size`.
    pub(super) fn of(excerpt: &Excerpt, frames: usize, size: usize) -> Self {
        let levels = excerpt.spectrogram.mapv(|value| (value.norm_sqr() + SILENCE * SILENCE).ln());
        let mut changes = Array2::zeros((BINS, size));
        // The first frames reach back beyond the excerpt, and show its start as an onset.
        for frame in WINDOW / HOP..frames.min(levels.nrows().saturating_sub(SPAN + WINDOW / HOP)) {
            let change =
                |bin: usize| levels[[frame + SPAN, LOWEST_BIN + bin]] - levels[[frame, LOWEST_BIN + bin]];
            let own: [f32; BINS] = std::array::from_fn(change);
            for bin in 0..BINS {
                let shared = mean(&own[bin.saturating_sub(NEIGHBOURS)..BINS.min(bin + NEIGHBOURS + 1)]);
                changes[[bin, frame]] = (own[bin] - shared).clamp(-MOST_CHANGE, MOST_CHANGE);
            }
        }
        let mut fft = RealFft::new(size);
        let mut spectra = Array2::zeros((BINS, size / 2 + 1));
        for (changes, mut spectrum) in changes.axis_iter(Axis(0)).zip(spectra.outer_iter_mut()) {
            let transformed = fft.load(changes.as_slice().expect("rows are contiguous")).forward();
            spectrum.assign(&ArrayView1::from(&*transformed));
        }
        Self(spectra)
    }

    /// For each of its frames, how like `pattern` it is from there on. `fft` has their size.
    pub(super) fn correlate<'a>(&self, pattern: &Self, fft: &'a mut RealFft<f32>) -> &'a [f32] {
        fft.spectrum.fill(Complex32::ZERO);
        for bin in 0..BINS {
            let pairs = crate::compute::row(&self.0, bin).iter().zip(crate::compute::row(&pattern.0, bin));
            fft.spectrum.iter_mut().zip(pairs).for_each(|(sum, (own, other))| *sum += own * other.conj());
        }
        fft.inverse()
    }
}
