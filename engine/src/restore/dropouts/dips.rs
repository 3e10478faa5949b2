//! Candidates for dips of analogue tape: where it lifts from the head, the treble goes, hiss and all.

use std::ops::Range;

use rustfft::num_complex::Complex32;

use crate::compute::{quantile, sum_pairs};
use crate::signal::samples_in;
use crate::spans;
use crate::transform::Stft;

/// What a dip is compared with, on each side.
pub(super) const SIDE_SECONDS: f64 = 0.8;
const FRAME_SECONDS: f64 = 0.011;
const TREBLE_HZ: Range<f64> = 5000.0..12_000.0;
/// The treble falls to this share of the power in the quietest tenth of each side, for at least this many frames.
const DEPTH: f32 = 0.2;
const LEAST_FRAMES: usize = 2;
/// The whole sound keeps this share of its usual power, and so is no pause.
const KEPT: f32 = 0.02;
/// A dip reaches as far as the treble keeps rising, by at most this many frames.
const SLOPE_FRAMES: usize = 6;

/// The places of one channel at which the treble is far lower than anywhere near, in order and apart.
pub(super) fn find(signal: &[f32], rate: u32) -> Vec<Range<usize>> {
    let size = samples_in(FRAME_SECONDS, rate).next_power_of_two().max(16);
    let bin = |hertz: f64| (hertz * size as f64 / f64::from(rate)) as usize;
    if 3 * bin(TREBLE_HZ.start) > size {
        return Vec::new();
    }
    let stft = Stft::hann(size);
    let mut fft = stft.fft();
    let powers = |frame: usize| {
        let spectrum = stft.analyze_frame(signal, 4 * frame + 3, &mut fft);
        let power = |bins: &[_]| sum_pairs(bins, bins, |bin: Complex32, _| bin.norm_sqr());
        (power(&spectrum[bin(TREBLE_HZ.start)..bin(TREBLE_HZ.end).min(size / 2)]), power(spectrum))
    };
    let (treble, whole): (Vec<f32>, Vec<f32>) = (0..signal.len() / size).map(powers).unzip();
    let side = samples_in(SIDE_SECONDS, rate) / size;
    let is_dip = |frame: usize| {
        // A dip may fill the nearest part of either side.
        let before = frame.saturating_sub(side)..frame.saturating_sub(side / 4);
        let after = frame + side / 4..treble.len().min(frame + side);
        [before, after].into_iter().all(|frames| {
            frames.len() > side / 4
                && 10 * treble[frames.clone()].iter().filter(|&other| DEPTH * other <= treble[frame]).count()
                    < frames.len()
                && whole[frame] > KEPT * quantile(&mut whole[frames].to_vec(), 0.5)
        })
    };
    let with_slopes = |core: Range<usize>| {
        let rises = |from: usize, to: usize| treble[to] > 1.5 * treble[from];
        let earlier =
            (1..SLOPE_FRAMES).take_while(|step| rises(core.start - step, core.start - step - 1)).count();
        let later =
            (0..SLOPE_FRAMES - 1).take_while(|step| rises(core.end + step, core.end + step + 1)).count();
        (core.start - earlier - 1) * size..(core.end + later + 1) * size
    };
    let cores = spans::merge(spans::runs((0..treble.len()).map(is_dip)), 4);
    spans::merge(cores.into_iter().filter(|core| core.len() >= LEAST_FRAMES).map(with_slopes), 0)
}
