//! A span in which the sound survives, quieter and duller: how much it has lost, and bringing that back.
//!
//! A tape that lifts from the head loses decibels in proportion to the distance and to the frequency. So the loss is
//! modelled as a depth for each frame times a shape over the bands, which is drawn towards a straight line. The
//! treble shows the depth clearly, and the bass, whose own changes would hide its loss, then needs only one number.

use std::ops::{Range, RangeInclusive};

use ndarray::{Array1, Array2, Axis, aview1, s};

use crate::compute::quantile;
use crate::restore::classifier::{Features, log_ratio};
use crate::signal::{energy, samples_in};
use crate::transform::Stft;

/// The lengths of a span that can be told to survive.
const LENGTH_SECONDS: RangeInclusive<f64> = 0.02..=2.0;
/// What is read on each side of it, and the part of that which shows the level to restore.
pub(super) const CONTEXT_SECONDS: f64 = 0.4;
const SIDE_SECONDS: f64 = 0.06;
const FRAME_SECONDS: f64 = 0.0115;
/// Long enough not to fall between two crests of a low note.
const MOMENT_SECONDS: f64 = 0.006;
/// One band ends at the first of these, and the others rise evenly in pitch to the second.
const BAND_HZ: Range<f64> = 250.0..14_000.0;
const BANDS: usize = 13;
/// The straight line levels off here, where the noise of the playback is all that is left.
const STRAIGHT_KHZ: f32 = 8.0;
/// The share of a band's own estimate in its shape. The rest is the line's.
const OWN_SHARE: f32 = 0.3;
/// The frames over which the depth is smoothed.
const SMOOTHING_FRAMES: f32 = 4.0;
/// Raising too far does more harm than too little, so this share of the loss is made up, and no more than this.
const CAUTION: f32 = 0.85;
const MOST_GAIN_DB: f32 = 30.0;

/// What a span has lost.
pub(super) struct Loss {
    stft: Stft,
    /// The samples that were read, and the span among them.
    window: Range<usize>,
    span: Range<usize>,
    /// The frames whose middles lie in the span.
    frames: Range<usize>,
    /// The middle of each band, as a bin and in kHz.
    bins: Vec<f32>,
    kilohertz: Array1<f32>,
    /// Frames × bands, in dB.
    levels: Array2<f32>,
    /// How far the span's frames lie under a straight line from side to side.
    deficits: Array2<f32>,
    /// The variance of each band's level on the sides.
    variances: Array1<f32>,
    depths: Array1<f32>,
    shape: Array1<f32>,
}

impl Loss {
    /// Whether a span of this `length` can be told to survive.
    pub(super) fn can_span(length: usize, rate: u32) -> bool {
        LENGTH_SECONDS.contains(&(length as f64 / f64::from(rate)))
    }

    /// `None` if `span` of `signal` is too short or too long, or too near an end.
    pub(super) fn of(signal: &[f32], span: Range<usize>, rate: u32) -> Option<Self> {
        let size = 1 << (FRAME_SECONDS * f64::from(rate)).log2().round().max(5.0) as u32;
        let stft = Stft::hann(size);
        let hop = stft.framing().hop();
        let side = (samples_in(SIDE_SECONDS, rate) / hop).max(2);
        let needed = (side + 4) * hop;
        let fits = span.start >= needed && span.end + needed <= signal.len() && span.len() >= 4 * hop;
        if !fits || !Self::can_span(span.len(), rate) {
            return None;
        }
        let context = samples_in(CONTEXT_SECONDS, rate).max(needed);
        let window = span.start.saturating_sub(context)..signal.len().min(span.end + context);
        let span = span.start - window.start..span.end - window.start;
        // The first frame ends one hop into the window, so the middle of frame 1 is at its start.
        let frames = span.start / hop + 1..span.end / hop + 2;

        let bands = bands(size, rate);
        let levels = band_levels(&stft, &signal[window.clone()], &bands)?;
        let before = levels.slice(s![frames.start - side..frames.start, ..]);
        let after = levels.slice(s![frames.end..frames.end + side, ..]);
        let first = before.mean_axis(Axis(0))?;
        let last = after.mean_axis(Axis(0))?;
        let variances =
            before.var_axis(Axis(0), 0.0) + after.var_axis(Axis(0), 0.0) + (&last - &first).pow2() / 4.0;
        let deficits = Array2::from_shape_fn((frames.len(), bands.len()), |(frame, band)| {
            let along = frame as f32 / (frames.len() - 1) as f32;
            first[band] + along * (last[band] - first[band]) - levels[[frames.start + frame, band]]
        });
        let bins: Vec<f32> = bands.iter().map(|band| (band.start + band.end) as f32 / 2.0).collect();
        let kilohertz = Array1::from_iter(bins.iter().map(|bin| bin * rate as f32 / size as f32 / 1e3));
        let loudest = first.fold(f32::NEG_INFINITY, |top, &level| top.max(level));
        // An error in a loud band is heard most.
        let importance = first.mapv(|level| 1.0 + 5.0 * 10f32.powf((level - loudest) / 20.0));
        let (depths, shape) = factorise(&deficits, &kilohertz, &variances, &importance);
        Some(Self { stft, window, span, frames, bins, kilohertz, levels, deficits, variances, depths, shape })
    }

    /// Raises the span of `signal`, which is the one that was measured. No other sample changes.
    pub(super) fn undo(&self, signal: &mut [f32]) {
        let samples = &mut signal[self.window.clone()];
        let shape_at = |bin: usize| {
            let above = self.bins.partition_point(|&middle| middle < bin as f32).min(self.bins.len() - 1);
            let below = above.saturating_sub(1);
            let along = (bin as f32 - self.bins[below]) / (self.bins[above] - self.bins[below]).max(1e-3);
            self.shape[below] + along.clamp(0.0, 1.0) * (self.shape[above] - self.shape[below])
        };
        let shape: Vec<f32> = (0..self.stft.bins()).map(shape_at).collect();
        let mut spectrogram = self.stft.analyze(samples);
        for (frame, depth) in self.frames.clone().zip(&self.depths) {
            for (bin, shape) in spectrogram.row_mut(frame).iter_mut().zip(&shape) {
                *bin *= 10f32.powf((CAUTION * depth * shape).min(MOST_GAIN_DB) / 20.0);
            }
        }
        let raised = self.stft.synthesize(&spectrogram, samples.len());
        let fade = self.stft.framing().hop() as f32;
        for place in self.span.clone().filter(|&place| raised[place].is_finite()) {
            let inside = (place - self.span.start).min(self.span.end - 1 - place) as f32 + 0.5;
            samples[place] += (raised[place] - samples[place]) * (inside / fade).min(1.0);
        }
    }

    /// What tells a dip from a quiet moment of the sound, and from a gap in which nothing is left. Most are in dB.
    pub(super) fn features(&self, rate: u32) -> Features {
        let count = self.frames.len();
        let of_bands = |kilohertz: Range<f32>, values: &dyn Fn(usize) -> f32| {
            let bands = (0..self.bins.len()).filter(|&band| kilohertz.contains(&self.kilohertz[band]));
            bands.clone().map(values).sum::<f32>() / bands.count().max(1) as f32
        };
        let bass = || 0.0..0.7;
        let middle = || 0.7..3.0;
        let treble = || 3.0..12.0;
        let mean =
            |frames: Range<usize>, band: usize| self.deficits.slice(s![frames, band]).mean().unwrap_or(0.0);
        let core = |band| mean(count / 4..count - count / 4, band);
        let order = |band: usize, share| quantile(&mut self.deficits.column(band).to_vec(), share);
        // How far the span's quietest part lies under the quietest of all that was read on one side.
        let under = |frames: Range<usize>, band: usize| {
            let quiet = |frames: Range<usize>, share| {
                quantile(&mut self.levels.slice(s![frames, band]).to_vec(), share)
            };
            quiet(frames, 0.1) - quiet(self.frames.clone(), 0.25)
        };
        let before = || 3..self.frames.start;
        let after = || self.frames.end..self.levels.nrows() - 3;
        let model = self.depths.view().insert_axis(Axis(1)).dot(&self.shape.view().insert_axis(Axis(0)));
        let misfit = (&self.deficits - &model).pow2().mean().unwrap_or(0.0);
        let soft = |decibels: f32| (decibels / 5.0).asinh();
        vec![
            ("length", log_ratio(self.span.len() as f64, f64::from(rate))),
            ("bass_loss", soft(of_bands(bass(), &core))),
            ("middle_loss", soft(of_bands(middle(), &core))),
            ("treble_loss", soft(of_bands(treble(), &core))),
            ("deepest_bass_loss", soft(of_bands(bass(), &|band| order(band, 1.0)))),
            ("least_treble_loss", soft(of_bands(treble(), &|band| order(band, 0.1)))),
            ("early_loss", soft(of_bands(treble(), &|band| mean(0..count / 4, band)))),
            ("late_loss", soft(of_bands(treble(), &|band| mean(count - count / 4..count, band)))),
            ("treble_under_before", soft(of_bands(treble(), &|band| under(before(), band)))),
            ("treble_under_after", soft(of_bands(treble(), &|band| under(after(), band)))),
            ("bass_under_before", soft(of_bands(bass(), &|band| under(before(), band)))),
            ("bass_under_after", soft(of_bands(bass(), &|band| under(after(), band)))),
            ("bass_unrest", of_bands(bass(), &|band| self.variances[band].ln_1p())),
            ("treble_unrest", of_bands(treble(), &|band| self.variances[band].ln_1p())),
            ("misfit", misfit.ln_1p()),
        ]
    }
}

/// Whether every moment of `span` holds enough to be raised. Frames are too long to show a short hole.
pub(super) fn can_be_raised(signal: &[f32], span: &Range<usize>, rate: u32) -> bool {
    let power = |samples: &[f32]| energy(aview1(samples)) / samples.len().max(1) as f64;
    let side = samples_in(SIDE_SECONDS, rate);
    let before = power(&signal[span.start.saturating_sub(side)..span.start]);
    let after = power(&signal[span.end..signal.len().min(span.end + side)]);
    let least = before.min(after) * 10f64.powf(-0.1 * f64::from(MOST_GAIN_DB));
    let moment = samples_in(MOMENT_SECONDS, rate).max(2);
    let is_alive =
        |samples: &[f32]| power(samples) > least && samples.iter().any(|&sample| sample != samples[0]);
    signal[span.clone()].windows(moment).step_by(moment / 2).all(is_alive)
}

/// The bins of each band, in frames of `size` samples.
fn bands(size: usize, rate: u32) -> Vec<Range<usize>> {
    let edge = |index: usize| {
        let hertz = BAND_HZ.start * (BAND_HZ.end / BAND_HZ.start).powf(index as f64 / (BANDS - 1) as f64);
        ((hertz * size as f64 / f64::from(rate)).round() as usize).min(size * 15 / 32)
    };
    let mut edges = Vec::from_iter(std::iter::once(0).chain((0..BANDS).map(edge)));
    edges.dedup();
    edges.array_windows().map(|&[start, end]| start..end).collect()
}

/// Frames × bands in dB under the mean, each frame mixed with its neighbours. `None` for silence.
fn band_levels(stft: &Stft, signal: &[f32], bands: &[Range<usize>]) -> Option<Array2<f32>> {
    let spectrogram = stft.analyze(signal);
    let powers = Array2::from_shape_fn((spectrogram.nrows(), bands.len()), |(frame, band)| {
        let bins = spectrogram.slice(s![frame, bands[band].clone()]);
        bins.iter().map(|bin| f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2)).sum::<f64>()
    });
    let mean = powers.mean().filter(|mean| mean.is_normal())?;
    Some(Array2::from_shape_fn(powers.dim(), |(frame, band)| {
        let near = [frame.saturating_sub(1), frame, (frame + 1).min(powers.nrows() - 1)];
        let power = near.map(|frame| powers[[frame, band]]).iter().sum::<f64>() / 3.0;
        10.0 * (power / mean + 1e-9).log10() as f32
    }))
}

/// The depth of each frame and the shape over the bands, whose product is near the `deficits`.
fn factorise(
    deficits: &Array2<f32>,
    kilohertz: &Array1<f32>,
    variances: &Array1<f32>,
    importance: &Array1<f32>,
) -> (Array1<f32>, Array1<f32>) {
    let precisions = variances.mapv(|variance| (variance + 4.0).recip());
    let line = kilohertz.mapv(|kilohertz| kilohertz.min(STRAIGHT_KHZ));
    let weights = &precisions * importance;
    let average = |values: &Array1<f32>| weights.dot(values) / weights.sum();
    let centred = &line - average(&line);
    let mut shape = kilohertz.sqrt();
    let mut depths = Array1::zeros(deficits.nrows());
    for _ in 0..2 {
        let probe = &shape * &precisions;
        depths = smoothed(&(deficits.dot(&probe) / probe.dot(&shape))).mapv(|depth| depth.max(0.0));
        let own = depths.dot(deficits) / (depths.dot(&depths) + 1e-9);
        let slope = average(&(&centred * &own)) / (average(&centred.pow2()) + 1e-9);
        let straight = &centred * slope + average(&own);
        shape = (own * OWN_SHARE + straight * (1.0 - OWN_SHARE)).mapv(|loss| loss.max(1e-6));
    }
    (depths, shape)
}

/// Under a Gaussian window, with zeros beyond both ends, where nothing is lost.
fn smoothed(values: &Array1<f32>) -> Array1<f32> {
    let reach = (3.0 * SMOOTHING_FRAMES) as usize;
    let area = SMOOTHING_FRAMES * std::f32::consts::TAU.sqrt();
    Array1::from_shape_fn(values.len(), |frame| {
        let weight = |other: usize| (-0.5 * (frame.abs_diff(other) as f32 / SMOOTHING_FRAMES).powi(2)).exp();
        let near = frame.saturating_sub(reach)..values.len().min(frame + reach + 1);
        near.map(|other| weight(other) * values[other]).sum::<f32>() / area
    })
}
