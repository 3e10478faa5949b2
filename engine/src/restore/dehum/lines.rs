//! A quick look at the whole band for steady spectral lines. Only where there are some is a model fitted.
//!
//! It costs one FFT of the signal, in frames that do not overlap.

use std::f32::consts::PI;
use std::ops::{Range, RangeInclusive};

use ndarray::{Array2, Axis, s};

use super::HIGHEST_SHARE;
use crate::compute::{log2, quantile, row, row_mut};
use crate::simd::vectorized;
use crate::transform::{RealFft, window_near};

const WINDOW_SECONDS: f64 = 0.25;
/// Lines are looked for in the whole signal, and in each part of about this many frames.
const PART_FRAMES: usize = 8;
/// The distances, in bins, at which a peak's surroundings are measured.
const SURROUNDINGS: RangeInclusive<usize> = 3..=6;
/// In the mean of `n` frames, a line stands out by `LEAST_DB + CHANCE_DB / √n`, which noise hardly ever does.
const LEAST_DB: f32 = 3.0;
const CHANCE_DB: f32 = 20.0;
/// Other sound adds to a tone, but seldom takes from it. So the lower of its levels lie close together: those between
/// these shares of the frames, within so many dB. Notes swell, decay and stop. In a part, chance asks for more.
const WHOLE: Steadiness = Steadiness { shares: 0.1..0.4, most_db: 3.5 };
const PART: Steadiness = Steadiness { shares: 0.0..0.65, most_db: 1.5 };
/// Peaks this close, in bins, are one line.
const SAME_BINS: f64 = 0.5;
/// A line this far under the signal's level, in dB, is not worth a model.
const FAINTEST_DB: f32 = -65.0;
/// A frame holds a known comb if these harmonics stand out by so many dB on average.
const COMB_HARMONICS: RangeInclusive<usize> = 2..=16;
const COMB_DB: f32 = 8.0;

struct Steadiness {
    shares: Range<f64>,
    most_db: f32,
}

/// A steady peak of the spectrum.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    pub(super) hertz: f64,
    /// Over its surroundings.
    pub(super) height_db: f32,
    /// For how long it was seen to be steady.
    pub(super) seconds: f32,
    /// Whether it is steady from end to end.
    pub(super) is_lasting: bool,
}

/// Frames × bins, in dB against the signal's level.
pub(super) struct Levels {
    decibels: Array2<f32>,
    bin_hz: f64,
}

impl Levels {
    /// Of a `signal` that has this `level`.
    pub(super) fn of(signal: &[f32], level: f32, rate: u32) -> Self {
        let size = window_near(WINDOW_SECONDS, rate, 4, 1 << 18);
        let scale = 8f32.sqrt() / (size as f32 * level);
        let window: Vec<f32> =
            (0..size).map(|index| scale * (PI * index as f32 / size as f32).sin().powi(2)).collect();
        let mut fft = RealFft::<f32>::new(size);
        let mut decibels = Array2::zeros((signal.len() / size, size / 2 + 1));
        for (frame, samples) in signal.chunks_exact(size).enumerate() {
            fft.samples.iter_mut().zip(samples).zip(&window).for_each(|((out, x), weight)| *out = x * weight);
            let bins = row_mut(&mut decibels, frame).iter_mut().zip(fft.forward());
            vectorized(
                #[inline(always)]
                || bins.for_each(|(level, bin)| *level = 3.0103 * log2(bin.norm_sqr() + 1e-14)),
            );
        }
        Self { decibels, bin_hz: f64::from(rate) / size as f64 }
    }

    /// The lines that last throughout, and those that are steady for a part of the time.
    pub(super) fn lines(&self) -> Vec<Line> {
        let frames = self.decibels.nrows();
        let parts = frames / PART_FRAMES;
        if parts == 0 {
            return Vec::new();
        }
        let mut all = self.steady_peaks(0..frames, &WHOLE);
        all.iter_mut().for_each(|line| line.is_lasting = true);
        for part in 0..parts {
            all.extend(self.steady_peaks(part * frames / parts..(part + 1) * frames / parts, &PART));
        }
        all.sort_by(|a, b| a.hertz.total_cmp(&b.hertz));
        let merged = |same: &[Line]| {
            let highest = same.iter().max_by(|a, b| a.height_db.total_cmp(&b.height_db)).unwrap_or(&same[0]);
            let in_parts = || Line { seconds: same.iter().map(|line| line.seconds).sum(), ..*highest };
            same.iter().find(|line| line.is_lasting).copied().unwrap_or_else(in_parts)
        };
        all.chunk_by(|a, b| b.hertz - a.hertz < SAME_BINS * self.bin_hz).map(merged).collect()
    }

    /// The highest peak among these frequencies, steady or not.
    pub(super) fn highest_peak(&self, hertz: RangeInclusive<f64>) -> Option<Line> {
        let peaks = self.peaks(0..self.decibels.nrows(), 0.0).into_iter();
        peaks.filter(|peak| hertz.contains(&peak.hertz)).max_by(|a, b| a.height_db.total_cmp(&b.height_db))
    }

    /// The comb of exactly this fundamental, if any two frames hold it.
    pub(super) fn comb(&self, hertz: f64) -> Option<Line> {
        let bins = COMB_HARMONICS.map(|number| (number as f64 * hertz / self.bin_hz).round() as usize);
        let bins: Vec<usize> = bins.filter(|bin| self.inner_bins().contains(bin)).collect();
        let height_in = |frame: usize| {
            let levels = row(&self.decibels, frame);
            bins.iter().map(|&bin| height(levels, bin)).sum::<f32>() / COMB_HARMONICS.count() as f32
        };
        let heights: Vec<f32> =
            (0..self.decibels.nrows()).map(height_in).filter(|&db| db > COMB_DB).collect();
        (heights.len() >= 2).then(|| Line {
            hertz,
            height_db: crate::signal::mean(&heights),
            seconds: heights.len() as f32 / self.bin_hz as f32,
            is_lasting: false,
        })
    }

    fn steady_peaks(&self, frames: Range<usize>, steadiness: &Steadiness) -> Vec<Line> {
        let mut peaks = self.peaks(frames.clone(), LEAST_DB + CHANCE_DB / (frames.len() as f32).sqrt());
        peaks.retain(|peak| {
            let bin = (peak.hertz / self.bin_hz).round() as usize;
            let mut levels = self.decibels.slice(s![frames.clone(), bin]).to_vec();
            let low = quantile(&mut levels, steadiness.shares.start);
            low > FAINTEST_DB && quantile(&mut levels, steadiness.shares.end) - low < steadiness.most_db
        });
        peaks
    }

    /// The peaks of the mean level of these `frames`. Unlike the mean power, it is not ruled by the loudest of them.
    fn peaks(&self, frames: Range<usize>, least_db: f32) -> Vec<Line> {
        let sums = self.decibels.slice(s![frames.clone(), ..]).sum_axis(Axis(0));
        let means: Vec<f32> = sums.iter().map(|sum| sum / frames.len() as f32).collect();
        let mut peaks = Vec::new();
        for bin in self.inner_bins() {
            let [below, own, above] = [means[bin - 1], means[bin], means[bin + 1]];
            // The first test spares most bins the others.
            if own - means[bin - SURROUNDINGS.start()] > 0.5 * least_db && own > below && own >= above {
                let height_db = height(&means, bin);
                if height_db > least_db {
                    let offset = 0.5 * (below - above) / (below - 2.0 * own + above);
                    let hertz = (bin as f64 + f64::from(offset)) * self.bin_hz;
                    let seconds = frames.len() as f32 / self.bin_hz as f32;
                    peaks.push(Line { hertz, height_db, seconds, is_lasting: false });
                }
            }
        }
        peaks
    }

    /// The bins that have surroundings on both sides.
    fn inner_bins(&self) -> Range<usize> {
        let last = self.decibels.ncols() - 1;
        let highest = (2.0 * HIGHEST_SHARE * last as f64) as usize;
        *SURROUNDINGS.end()..highest.min(last - SURROUNDINGS.end())
    }
}

/// How far `bin` stands over the higher of its two sides, so that the edge of a band is no peak.
fn height(levels: &[f32], bin: usize) -> f32 {
    let below: f32 = SURROUNDINGS.map(|distance| levels[bin - distance]).sum();
    let above: f32 = SURROUNDINGS.map(|distance| levels[bin + distance]).sum();
    levels[bin] - below.max(above) / SURROUNDINGS.count() as f32
}
