//! The peaks of a block's spectra. A note's stay in their places, a voice's glide together, and noise has none.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, Zip, s};

use super::floor::decibels;
use super::pauses::Pauses;
use super::spectrogram::Spectrogram;
use crate::compute::images::{blur, lasting};
use crate::compute::{dot, for_each_row, log2, quantile, row, sum};
use crate::restore::classifier::Features;

const BAND_HZ: Range<f32> = 80.0..3000.0;
/// Up here, a voice's harmonics cross a bin in a moment.
const HIGH_HZ: Range<f32> = 600.0..BAND_HZ.end;
const LOW_HZ: Range<f32> = BAND_HZ.start..HIGH_HZ.start;
/// A peak of noise seldom keeps this height for long.
const LEAST_HEIGHT: f32 = 0.7;
/// The bins from one harmonic of a voice to the next: from 80 to 330 Hz.
const PITCHES: Range<usize> = 5..22;
/// The ratios by which a voice's pitch moves in two frames.
const GLIDES: [f32; 6] = [0.92, 0.95, 0.975, 1.025, 1.05, 1.08];
/// The share of the frames in which whatever lies under a voice is heard best.
const QUIET_SHARE: f64 = 0.35;

/// How far each bin stands over its neighbours, frames × bins. Each frame has no mean, and unit length.
struct Peaks(Array2<f32>);

pub(super) fn measure(spectrogram: &Spectrogram, pauses: &Pauses) -> Features {
    let bins = spectrogram.bins(BAND_HZ);
    let power = spectrogram.band(BAND_HZ).as_standard_layout().into_owned();
    let noise = pauses.noise.slice(s![bins.clone()]).to_owned();
    let over_noise = &power / &noise;
    let loudness = (&power - &(2.0 * &noise)).mapv(|excess| excess.max(1e-9)).sum_axis(Axis(1)).sqrt();
    let levels = power.sum_axis(Axis(1));
    let limit = quantile(&mut levels.to_vec(), QUIET_SHARE);
    let quiet = levels.mapv(|level| f32::from(level <= limit));
    let limit = quantile(&mut levels.to_vec(), QUIET_SHARE / 2.0);
    let quietest = levels.mapv(|level| f32::from(level <= limit));
    let all_heights = heights(&power, 1e-4 * levels.sum() / power.len() as f32);
    // A fan's or a motor's tones are in the pauses too, and so vanish from these.
    let changing_heights = heights(&over_noise, 2.0);
    let [short, long, very_long] = [3, 6, 16].map(|reach| lasting(&all_heights, reach));
    let passing = &short - &very_long;
    let held = |heights: &Array2<f32>, hertz: Range<f32>| {
        let own = spectrogram.bins(hertz);
        let part = heights.slice(s![.., own.start.max(bins.start) - bins.start..own.end - bins.start]);
        (part.fold(0.0, |sum, height| sum + (height - LEAST_HEIGHT).max(0.0)) / part.len() as f32 + 1e-4).ln()
    };
    let held_power = |heights: &Array2<f32>, power: &Array2<f32>| {
        let sum = Zip::from(heights)
            .and(power)
            .fold(0.0, |sum, &height, power| sum + f32::from(height > LEAST_HEIGHT) * power);
        decibels(sum / levels.sum() + 1e-5)
    };
    let lasting_power = lasting(&power, 5);
    let changing_short = lasting(&changing_heights, 3);
    let all = Peaks::of(all_heights);
    let changing = Peaks::of(changing_heights);
    vec![
        ("low_notes", held(&short, LOW_HZ)),
        ("high_notes", held(&short, HIGH_HZ)),
        ("long_low_notes", held(&long, LOW_HZ)),
        ("long_high_notes", held(&long, HIGH_HZ)),
        ("tones", held(&very_long, BAND_HZ)),
        ("passing_notes", held(&passing, BAND_HZ)),
        ("changing_notes", held(&changing_short, HIGH_HZ)),
        ("power_of_notes", held_power(&long, &lasting_power)),
        ("power_of_tones", held_power(&very_long, &lasting_power)),
        ("persistence_2", changing.persistence(2, &loudness)),
        ("persistence_4", changing.persistence(4, &loudness)),
        ("persistence_8", changing.persistence(8, &loudness)),
        ("persistence_of_all_4", all.persistence(4, &loudness)),
        ("persistence_of_all_11", all.persistence(11, &loudness)),
        ("quietest_persistence_2", changing.persistence(2, &quietest)),
        ("quietest_persistence_of_all_2", all.persistence(2, &quietest)),
        ("quiet_persistence_2", changing.persistence(2, &quiet)),
        ("quiet_persistence_5", changing.persistence(5, &quiet)),
        ("quiet_persistence_of_all_2", all.persistence(2, &quiet)),
        ("quiet_persistence_of_all_8", all.persistence(8, &quiet)),
        ("quiet_persistence_of_all_40", all.persistence(40, &quiet)),
        ("harmonicity", changing.harmonicity(&loudness)),
        ("glide", changing.glide(bins.start, &loudness)),
    ]
}

/// The mean of `value(frame)`, where a frame counts as much as the lesser of itself and the one `lag` later.
fn mean_of_pairs(weights: &Array1<f32>, lag: usize, value: impl Fn(usize) -> f32) -> f32 {
    let mut sum = 0.0;
    let mut total = f32::MIN_POSITIVE;
    for frame in 0..weights.len().saturating_sub(lag) {
        let weight = weights[frame].min(weights[frame + lag]);
        sum += weight * value(frame);
        total += weight;
    }
    sum / total
}

/// By how many octaves each bin's `power` stands over its neighbours'. What lies under `least` does not.
fn heights(power: &Array2<f32>, least: f32) -> Array2<f32> {
    let logs = power.mapv(|power| log2(power + least));
    (&logs - blur(&logs, [0.0, 4.0])).mapv_into(|height| height.max(0.0))
}

impl Peaks {
    fn of(mut peaks: Array2<f32>) -> Self {
        for_each_row(&mut peaks, |_, peaks| {
            let middle = sum(peaks) / peaks.len() as f32;
            peaks.iter_mut().for_each(|peak| *peak -= middle);
            let scale = (dot(peaks, peaks).sqrt() + 1e-3).recip();
            peaks.iter_mut().for_each(|peak| *peak *= scale);
        });
        Self(peaks)
    }

    /// The correlation between frames that lie `lag` apart.
    fn persistence(&self, lag: usize, weights: &Array1<f32>) -> f32 {
        mean_of_pairs(weights, lag, |frame| dot(row(&self.0, frame), row(&self.0, frame + lag)))
    }

    /// How evenly they are spaced, at a voice's pitch.
    fn harmonicity(&self, weights: &Array1<f32>) -> f32 {
        mean_of_pairs(weights, 0, |frame| {
            let peaks = row(&self.0, frame);
            PITCHES.map(|pitch| dot(peaks, peaks.get(pitch..).unwrap_or_default())).fold(0.0, f32::max)
        })
    }

    /// How much better a frame matches the next but one if it is transposed. Its bins count from `first_bin`.
    fn glide(&self, first_bin: usize, weights: &Array1<f32>) -> f32 {
        let count = self.0.ncols();
        let sources = GLIDES.map(|ratio| {
            let source =
                |bin: usize| (((first_bin + bin) as f32 * ratio).round() as usize).saturating_sub(first_bin);
            Vec::from_iter((0..count).map(source).take_while(|&bin| bin < count))
        });
        mean_of_pairs(weights, 2, |frame| {
            let early = row(&self.0, frame);
            let late = row(&self.0, frame + 2);
            let matching =
                |sources: &Vec<usize>| sources.iter().zip(late).map(|(&bin, late)| early[bin] * late).sum();
            (sources.iter().map(matching).fold(0.0, f32::max) - dot(early, late)).max(0.0)
        })
    }
}
