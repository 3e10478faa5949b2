//! The quietest frames of a block, and what is heard in them. Between the words of speech, that is the noise.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;

use super::spectrogram::Spectrogram;
use crate::compute::images::quantiles;
use crate::compute::{log2, quantile, row, row_of, smooth, smooth_row, sum_pairs};
use crate::parallel;
use crate::simd::vectorized;

/// Where a voice shows.
pub(super) const VOICE_HZ: Range<f32> = 200.0..4000.0;
/// The share of the frames that is sure to be pauses.
const SURE_PAUSES: f64 = 0.06;
/// How much more activity the other pauses may have.
const PAUSE_ACTIVITY: f32 = 1.1;
/// Rumble under the voice's band comes and goes, so more frames count towards it.
const RUMBLE_ACTIVITY: f32 = 1.2;
/// A bin of up to about this many times the noise's power counts towards it.
const NOISE_RANGE: f32 = 2.5;

/// The pauses of a block, and the spectrum in them, tones and all.
pub(in crate::restore) struct Pauses {
    pub(in crate::restore) frames: Vec<usize>,
    pub(in crate::restore) noise: Array1<f32>,
}

impl Pauses {
    pub(in crate::restore) fn find(spectrogram: &Spectrogram) -> Self {
        let bins = spectrogram.bins(VOICE_HZ);
        let voice = spectrogram.band(VOICE_HZ);
        let quietest = |activity: &Array1<f32>, leeway: f32| {
            let most = leeway * quantile(&mut activity.to_vec(), SURE_PAUSES);
            Vec::from_iter((0..activity.len()).filter(|&frame| activity[frame] <= most))
        };
        // The lower quartile of a noise's power is 0.29 of its mean.
        let rough = activity(voice, &(quantiles(voice, 0.25) / 0.29));
        let usual = spectrogram.mean_of(&quietest(&rough, 1.0));
        let activity = activity(voice, &usual.slice(s![bins.clone()]).to_owned());
        let frames = quietest(&activity, PAUSE_ACTIVITY);
        let mut noise = spectrogram.mean_of(&frames);
        let rumble = spectrogram.mean_of(&quietest(&activity, RUMBLE_ACTIVITY));
        noise.slice_mut(s![..bins.start]).assign(&rumble.slice(s![..bins.start]));
        Self { frames, noise: raised(noise, &spectrogram.power) }
    }
}

/// The quietest frames understate the `noise`, so every bin that is near it has a say too.
fn raised(noise: Array1<f32>, power: &Array2<f32>) -> Array1<f32> {
    let bins = noise.len();
    let usual = smooth(noise.view().insert_axis(Axis(0)), [0.0, 1.0]) * NOISE_RANGE;
    let weigh = |frames: &[usize]| {
        let [mut local, mut sums, mut weights] = [(); 3].map(|()| vec![0.0f32; bins]);
        for &frame in frames {
            smooth_row(power.view(), frame, [1.0, 1.0], &mut local);
            let totals = sums.iter_mut().zip(&mut weights);
            let given = local.iter().zip(row(&usual, 0));
            vectorized(
                #[inline(always)]
                || {
                    for (((sum, total), (local, usual)), power) in totals.zip(given).zip(row(power, frame)) {
                        let weight = (1.0 + (local / usual).min(1e6).powi(4)).recip();
                        *sum += weight * power;
                        *total += weight;
                    }
                },
            );
        }
        (Array1::from(sums), Array1::from(weights))
    };
    let parts = parallel::map(Vec::from_iter(0..power.nrows()).chunks(64), weigh);
    let (sums, weights) = parts.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)).expect("there are frames");
    Zip::from(&noise).and(&sums).and(&weights).map_collect(|noise, sum, weight| noise.max(sum / weight))
}

/// How far each frame stands over `noise`, on a scale that a single loud bin cannot rule.
fn activity(power: ArrayView2<'_, f32>, noise: &Array1<f32>) -> Array1<f32> {
    let noise = noise.as_slice().expect("it is contiguous");
    let of_frame = |frame: usize| {
        vectorized(
            #[inline(always)]
            || {
                sum_pairs(
                    row_of(power, frame),
                    noise,
                    #[inline(always)]
                    |power, noise| log2(1.0 + power / noise),
                )
            },
        )
    };
    let sums: Vec<f32> = (0..power.nrows()).into_par_iter().with_min_len(64).map(of_frame).collect();
    smooth(Array1::from(sums).insert_axis(Axis(0)).view(), [0.0, 1.0]).remove_axis(Axis(0))
}
