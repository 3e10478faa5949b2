//! Candidates for dips of analogue tape: where it lifts from the head, the treble goes, hiss and all.

use std::ops::Range;

use rustfft::num_complex::Complex32;

use crate::compute::{quantile, sum_pairs};
use crate::restore::classifier::{Features, log_ratio};
use crate::signal::samples_in;
use crate::spans;
use crate::transform::Stft;

/// What a dip is compared with, on each side.
pub(super) const SIDE_SECONDS: f64 = 0.8;
/// The habits of the treble are read from this many times as far, or from as much as the block has.
const WIDE_SIDES: usize = 3;
const FRAME_SECONDS: f64 = 0.011;
const TREBLE_HZ: Range<f64> = 5000.0..12_000.0;
/// The treble falls to this share of the power in the quietest tenth of each side, for at least this many frames.
const DEPTH: f32 = 0.2;
const LEAST_FRAMES: usize = 2;
/// The whole sound keeps this share of its usual power, and so is no pause.
const KEPT: f32 = 0.02;
/// A dip reaches as far as the treble keeps rising, by at most this many frames.
const SLOPE_FRAMES: usize = 6;

/// The places of one channel at which the treble is far lower than anywhere near, in order and apart, with how each
/// compares with the seconds around it.
pub(super) fn find(signal: &[f32], rate: u32) -> Vec<(Range<usize>, Features)> {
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
        core.start - earlier - 1..core.end + later + 1
    };
    let cores = spans::merge(spans::runs((0..treble.len()).map(is_dip)), 4);
    let dips = spans::merge(cores.into_iter().filter(|core| core.len() >= LEAST_FRAMES).map(with_slopes), 0);
    let powers =
        Powers { treble: &treble, whole: &whole, side, frame_seconds: size as f64 / f64::from(rate) };
    dips.into_iter().map(|dip| (dip.start * size..dip.end * size, powers.features(dip))).collect()
}

/// The power in each frame.
struct Powers<'a> {
    treble: &'a [f32],
    whole: &'a [f32],
    /// The frames in [`SIDE_SECONDS`].
    side: usize,
    frame_seconds: f64,
}

impl Powers<'_> {
    /// The treble of a voice or a beat falls all the time. At a dip it falls to where it never goes otherwise.
    fn features(&self, dip: Range<usize>) -> Features {
        let around = |reach: usize| {
            let after = dip.end..self.treble.len().min(dip.end + reach);
            Vec::from_iter((dip.start.saturating_sub(reach)..dip.start).chain(after))
        };
        let own = Vec::from_iter(dip.clone());
        let near = around(self.side);
        let wide = around(WIDE_SIDES * self.side);
        let treble = |frame: usize| f64::from(self.treble[frame]);
        let whole = |frame: usize| f64::from(self.whole[frame]);
        let brightness = |frame: usize| treble(frame) / (whole(frame) + f64::MIN_POSITIVE);
        let order = |value: &dyn Fn(usize) -> f64, frames: &[usize], share: f64| {
            quantile(&mut Vec::from_iter(frames.iter().copied().map(value)), share)
        };
        let count_under = |frames: &[usize], level: f64| {
            frames.iter().filter(|&&frame| treble(frame) < level).count() as f64
        };
        let bottom = order(&treble, &own, 0.25);
        let floor = order(&treble, &near, 0.1);
        let frames_under = count_under(&own, f64::from(DEPTH) * floor);
        vec![
            ("sinking", log_ratio(floor, bottom)),
            ("sinking_under_all", log_ratio(order(&treble, &wide, 0.02), bottom)),
            ("swing", log_ratio(order(&treble, &wide, 0.5), order(&treble, &wide, 0.1))),
            ("dullness", log_ratio(order(&brightness, &near, 0.1), order(&brightness, &own, 0.25))),
            ("darkness", log_ratio(order(&brightness, &near, 0.5), 1.0)),
            ("kept", log_ratio(order(&whole, &own, 0.25), order(&whole, &near, 0.5))),
            ("time_under", log_ratio((frames_under + 1.0) * self.frame_seconds, 1.0)),
            ("company", log_ratio(count_under(&wide, 4.0 * bottom) / wide.len() as f64 + 0.003, 1.0)),
        ]
    }
}
