//! How quickly a sound dies away after its peaks.
//!
//! Dry speech falls by tens of dB within a few frames, whenever a word ends or a harmonic moves on. A room fills
//! those valleys: the first fall stops at the level of the reverberation, and the rest goes at the room's own pace.
//! Only the telephone band is looked at, so the rate and the codec matter little.

use std::ops::Range;
use std::sync::LazyLock;

use ndarray::{Array2, Axis, aview1, s};

use crate::compute::{log2, quantile};
use crate::restore::classifier::Features;
use crate::restore::silence::sounding;
use crate::signal::level;
use crate::transform::{Decimator, Stft, window_near};

const LOWERED_RATE: u32 = 8000;
/// Frames overlap by half, so they are 16 ms apart.
const WINDOW_SECONDS: f64 = 0.032;
const BAND_HZ: Range<f64> = 280.0..3300.0;
/// Fewer frames, about 1.5 s of them, hold too few syllables.
const FEWEST_FRAMES: usize = 90;
/// Narrow bands follow single harmonics, and wide ones syllables. Each has so many bins.
const WIDTHS: [(&str, usize); 2] = [("narrow", 3), ("wide", 16)];
/// A band is loud within this many dB of its top.
const LOUD_DB: f32 = 15.0;
/// The frames from a loud one at which the level is compared with it.
const LAGS: [isize; 7] = [-5, -2, 2, 3, 5, 8, 13];
/// The shares of those changes, from the steepest fall upwards, at which they are read.
const SHARES: [f64; 3] = [0.03, 0.15, 0.5];
/// A tail begins this many frames after a loud one, if it has fallen by `TAIL_DB` and is as far over the floor.
const TAIL_START: usize = 4;
const TAIL_DB: f32 = 8.0;
const TAIL_LENGTHS: [usize; 2] = [3, 7];

/// In the order in which [`describe`] gives their values.
static NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let changes = LAGS.map(|lag| format!("change{lag:+}"));
    let tails = TAIL_LENGTHS.map(|length| format!("tail{length}"));
    let measures = [&["depth".to_owned()][..], &changes, &tails].concat();
    let mut names = Vec::new();
    for (width, _) in WIDTHS {
        for measure in &measures {
            names.extend(SHARES.map(|share| &*format!("{width}_{measure}_{share}").leak()));
        }
    }
    names
});

/// What the estimators of the room are told of `signal`. `None` for too little sound.
pub(super) fn features(signal: &[f32], rate: u32) -> Option<Features> {
    let powers = powers(signal, rate)?;
    let values = WIDTHS.iter().flat_map(|&(_, bins)| describe(&levels(&powers, bins)));
    Some(NAMES.iter().copied().zip(values).collect())
}

/// Frames × the bins of the band, without digital silence.
fn powers(signal: &[f32], rate: u32) -> Option<Array2<f32>> {
    let factor = rate / LOWERED_RATE;
    let lowered_rate = rate.checked_div(factor)?;
    let mut lowered = Decimator::new(factor as usize, 0.5).lower(signal);
    let scale = level(aview1(&lowered))?.recip();
    lowered.iter_mut().for_each(|sample| *sample *= scale);

    let size = window_near(WINDOW_SECONDS, lowered_rate, 4, 1024);
    let stft = Stft::hann(size);
    let bin = |hertz: f64| (hertz * size as f64 / f64::from(lowered_rate)) as usize;
    let bins = bin(BAND_HZ.start)..bin(BAND_HZ.end);
    let fft = &mut *stft.fft();
    let mut powers = Vec::new();
    for stretch in sounding(&lowered, lowered_rate) {
        for frame in stft.framing().inside(stretch).step_by(2) {
            let spectrum = &stft.analyze_frame(&lowered, frame, fft)[bins.clone()];
            powers.extend(spectrum.iter().map(|bin| bin.norm_sqr()));
        }
    }
    let powers = Array2::from_shape_vec((powers.len() / bins.len(), bins.len()), powers).ok()?;
    (powers.nrows() >= FEWEST_FRAMES).then_some(powers)
}

/// For each band of that many `bins`, its level in dB in each frame.
fn levels(powers: &Array2<f32>, bins: usize) -> Vec<Vec<f32>> {
    let of_band = |band: usize| {
        let sums = powers.slice(s![.., band * bins..(band + 1) * bins]).sum_axis(Axis(1));
        sums.iter().map(|power| 3.0103 * log2(power + 1e-9)).collect()
    };
    (0..powers.ncols() / bins).map(of_band).collect()
}

/// How deep the valleys of these `bands` are, how they change around loud frames, and how their tails fall.
fn describe(bands: &[Vec<f32>]) -> Vec<f32> {
    let mut depths = [0.0; SHARES.len()];
    let mut changes = LAGS.map(|_| Vec::new());
    let mut tails = TAIL_LENGTHS.map(|_| Vec::new());
    for levels in bands {
        let mut sorted = levels.clone();
        let top = quantile(&mut sorted, 0.98);
        let floor = quantile(&mut sorted, 0.02);
        for (depth, share) in depths.iter_mut().zip(SHARES) {
            *depth += (quantile(&mut sorted, share) - top) / bands.len() as f32;
        }
        for (frame, level) in levels.iter().enumerate().filter(|(_, level)| **level > top - LOUD_DB) {
            for (changes, lag) in changes.iter_mut().zip(LAGS) {
                changes.extend(levels.get(frame.wrapping_add_signed(lag)).map(|other| other - level));
            }
            let is_tail = |start: &&f32| (floor + TAIL_DB..level - TAIL_DB).contains(*start);
            let Some(start) = levels.get(frame + TAIL_START).filter(is_tail) else { continue };
            for (tails, length) in tails.iter_mut().zip(TAIL_LENGTHS) {
                tails.extend(levels.get(frame + TAIL_START + length).map(|end| end - start));
            }
        }
    }
    let read = |mut values: Vec<f32>| SHARES.map(|share| quantile(&mut values, share));
    depths.into_iter().chain(changes.into_iter().chain(tails).flat_map(read)).collect()
}
