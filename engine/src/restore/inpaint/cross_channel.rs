//! Help from a channel that is intact where another has a gap.
//!
//! Much of one channel is a filtered copy of its neighbour. That part is known within the gap too, so only the
//! remainder has to be predicted.

use std::ops::Range;

use ndarray::{Array1, Array2};
use rustfft::num_complex::Complex32;

use crate::spans;
use crate::transform::Stft;

/// Frames needed to tell a real coherence from chance.
const LEAST_FRAMES: usize = 12;

/// The part of `target` that a filter makes of the most alike of `others`, if any explains much of it.
///
/// All are excerpts of one length. The filter is learnt, in frames of `frame` samples, away from `gaps`.
pub(super) fn shared_part<'a>(
    target: &[f32],
    gaps: &[Range<usize>],
    others: impl Iterator<Item = &'a [f32]>,
    frame: usize,
) -> Option<Vec<f32>> {
    let stft = Stft::hann(frame);
    let intact = |&index: &usize| {
        let covered = stft.framing().overlap(index, 0..target.len()).1;
        covered.len() == frame && spans::within(gaps, covered).next().is_none()
    };
    let frames: Vec<usize> = (0..stft.framing().count(target.len())).filter(intact).collect();
    if frames.len() < LEAST_FRAMES {
        return None;
    }
    let wanted = stft.analyze(target);
    let (explained, gains, mut spectrogram) = others
        .map(|other| {
            let spectrogram = stft.analyze(other);
            let (explained, gains) = regress(&wanted, &spectrogram, &frames);
            (explained, gains, spectrogram)
        })
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (explained > 0.3).then(|| {
        spectrogram *= &gains;
        stft.synthesize(&spectrogram, target.len())
    })
}

/// Each bin's least-squares gain from `other` to `wanted` over `frames`, and the share of the energy that they explain.
fn regress(
    wanted: &Array2<Complex32>,
    other: &Array2<Complex32>,
    frames: &[usize],
) -> (f64, Array1<Complex32>) {
    let wide = |bin: Complex32| rustfft::num_complex::Complex64::new(bin.re.into(), bin.im.into());
    let mut explained = 0.0;
    let mut total = f64::MIN_POSITIVE;
    let gains = Array1::from_shape_fn(wanted.ncols(), |bin| {
        let mut cross = wide(Complex32::ZERO);
        let mut own = 0.0;
        let mut theirs = f64::MIN_POSITIVE;
        for &frame in frames {
            let wanted = wide(wanted[[frame, bin]]);
            let other = wide(other[[frame, bin]]);
            (cross, own, theirs) =
                (cross + wanted * other.conj(), own + wanted.norm_sqr(), theirs + other.norm_sqr());
        }
        // A band in which the other channel is nearly silent must not be amplified without bound.
        let gain = cross / (theirs + 1e-3 * (own - theirs).max(0.0));
        (explained, total) = (explained + (gain * cross.conj()).re, total + own);
        Complex32::new(gain.re as f32, gain.im as f32)
    });
    (explained / total, gains)
}
