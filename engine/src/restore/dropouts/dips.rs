//! Dips of analogue tape: where it lifts from the head, the treble goes, hiss and all, and the bass stays.
//!
//! Sound may do that by itself, and most of it is still there, so these are only ever suspected.

use std::ops::Range;

use crate::compute::{quantile, sum_pairs};
use crate::signal::samples_in;
use crate::spans;
use crate::transform::Stft;

/// What a dip is compared with, on each side.
pub(super) const SIDE_SECONDS: f64 = 0.8;
const FRAME_SECONDS: f64 = 0.011;
const TREBLE_HZ: [f64; 2] = [6000.0, 12_000.0];
/// The treble falls to this share of the power in the quietest tenth of each side, for at least this many frames.
const DEPTH: f32 = 0.06;
const LEAST_FRAMES: usize = 2;
/// The whole sound keeps this share of its usual power, and so is no pause.
const KEPT: f32 = 0.05;

pub(super) fn find(signal: &[f32], rate: u32) -> Vec<Range<usize>> {
    let size = samples_in(FRAME_SECONDS, rate).next_power_of_two().max(16);
    let [low, high] = TREBLE_HZ.map(|hertz| (hertz * size as f64 / f64::from(rate)) as usize);
    if 3 * low > size {
        return Vec::new();
    }
    let stft = Stft::hann(size);
    let mut fft = stft.fft();
    let levels: Vec<[f32; 2]> = (0..signal.len() / size)
        .map(|frame| {
            let spectrum = stft.analyze_frame(signal, 4 * frame + 3, &mut fft);
            [&spectrum[low..high.min(size / 2)], spectrum]
                .map(|bins| sum_pairs(bins, bins, |bin, _| bin.norm_sqr()))
        })
        .collect();
    let side = samples_in(SIDE_SECONDS, rate) / size;
    let usual = |frames: Range<usize>, band: usize, share: f64| {
        quantile(&mut Vec::from_iter(levels[frames].iter().map(|levels| levels[band])), share)
    };
    let is_dip = |frame: usize| {
        // A dip may fill the nearest part of either side.
        let sides = [
            frame.saturating_sub(side)..frame.saturating_sub(side / 4),
            frame + side / 4..levels.len().min(frame + side),
        ];
        sides.into_iter().all(|frames| {
            frames.len() > side / 2
                && levels[frame][0] < DEPTH * usual(frames.clone(), 0, 0.1)
                && levels[frame][1] > KEPT * usual(frames, 1, 0.5)
        })
    };
    let dips = spans::merge(spans::runs((0..levels.len()).map(is_dip)), 2);
    dips.into_iter()
        .filter(|dip| dip.len() >= LEAST_FRAMES)
        .map(|dip| dip.start * size..dip.end * size)
        .collect()
}
