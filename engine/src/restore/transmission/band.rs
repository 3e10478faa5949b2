//! The band that a codec or a resampler has left occupied.
//!
//! An empty band is perfectly predictable, so a model that looks at it finds the cut more striking than any damage.
//! [`Narrowed`] hides it: it lowers the rate as far as a whole factor allows, and fills the rest with noise.

use std::ops::Range;

use rustfft::num_complex::Complex32;

use crate::compute::quantile;
use crate::signal::{mean, samples_in};
use crate::transform::{Decimator, RealFft, Stft};
use crate::{Random, spans};

const FRAME: usize = 1024;
/// The most frames that are looked at, and the share of them that may hold damage from after the cut.
const FRAMES: usize = 400;
const OUTLIERS: f64 = 0.06;
/// Beyond an edge, all is this much weaker than just under it.
const CLIFF: f32 = 0.02;
/// The cliff may take this ratio of frequencies to fall.
const TRANSITION: f64 = 1.12;
/// No channel that carries speech ends lower.
const LOWEST_HZ: f64 = 2800.0;
/// What a resampler leaves between here and twice that is only its slope.
const AUDIBLE_HZ: f64 = 21_000.0;
/// The noise falls by this many dB over this share of the band under the edge.
const FILL_SLOPE: [f32; 2] = [50.0, 0.2];
/// Its level over the mean and over the loudest frame there, whichever is higher.
const COVER: [f32; 2] = [100.0, 2.0];
/// Its samples repeat after this many, which is more than any model or search reaches.
const FILL_PERIOD: usize = 1 << 15;
const EMPHASIS: f32 = 0.6;
/// Half the narrowed rate is at least this many times the edge.
const HEADROOM: f64 = 1.08;

/// The upper end of the sound.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    /// In cycles a sample.
    pub(crate) edge: f64,
    /// The variance of white noise that covers what a short event has just under the edge.
    cover: f32,
}

impl Band {
    /// `None` if the spectrum of `signal` has no cliff.
    pub(crate) fn of(signal: &[f32], rate: u32) -> Option<Self> {
        let stft = Stft::hann(FRAME);
        let bins = FRAME / 2;
        let whole = 3..stft.framing().count(signal.len()).checked_sub(4).filter(|&end| end > 8)?;
        let mut fft = stft.fft();
        let mut power = |frame| {
            stft.analyze_frame(signal, frame, &mut fft).iter().map(|bin| 4.0 * bin.norm_sqr()).collect()
        };
        let mut frames: Vec<Vec<f32>> =
            whole.clone().step_by(whole.len().div_ceil(FRAMES)).map(&mut power).collect();
        let top = |frame: &[f32]| mean(&frame[bins - 8..]);
        frames.sort_by(|a, b| top(a).total_cmp(&top(b)));
        let kept = &frames[..frames.len() - (OUTLIERS * frames.len() as f64) as usize];
        let mut spectrum = vec![0.0; bins + 1];
        for frame in kept {
            spectrum.iter_mut().zip(frame).for_each(|(mean, power)| *mean += power / kept.len() as f32);
        }

        let bin_of = |hertz: f64| (hertz / f64::from(rate) * FRAME as f64) as usize;
        let under = |edge: usize| edge * 4 / 5..edge * 19 / 20;
        // The quietest part counts, so that a lone partial is not taken for the end of a band.
        let level = |edge: usize| spectrum[under(edge)].chunks(6).map(mean).fold(f32::INFINITY, f32::min);
        let is_cliff = |&edge: &usize| {
            let beyond = ((edge as f64 * TRANSITION) as usize).min(bins - 4);
            spectrum[beyond..].chunks(4).all(|part| mean(part) < CLIFF * level(edge))
        };
        let first = (bin_of(LOWEST_HZ).max(10)..bins - 6).find(is_cliff)?;
        let holds = |&bin: &usize| mean(&spectrum[bin - 1..=bin + 1]) > 0.25 * level(first);
        let mut edge = (first * 19 / 20..bins - 4).rev().find(holds).unwrap_or(first);
        if edge < bin_of(2.0 * AUDIBLE_HZ) {
            edge = edge.min(bin_of(AUDIBLE_HZ));
        }
        let loudest = frames.iter().map(|frame| mean(&frame[under(edge)])).fold(0.0, f32::max);
        let cover = (COVER[0] * mean(&spectrum[under(edge)])).max(COVER[1] * loudest);
        cover.is_normal().then_some(Self { edge: edge as f64 / FRAME as f64, cover })
    }

    /// What covers both.
    pub(crate) fn widest(self, other: Self) -> Self {
        Self { edge: self.edge.max(other.edge), cover: self.cover.max(other.cover) }
    }

    /// About how many samples a sudden change rings for.
    pub(crate) fn ringing(&self) -> usize {
        (10.0 / self.edge) as usize
    }

    /// The whole factor by which the rate can be lowered.
    pub(crate) fn factor(&self) -> usize {
        ((0.5 / (HEADROOM * self.edge)) as usize).max(1)
    }

    /// One period of the noise that fills the empty band, at a rate that is lower by `factor`.
    fn filling(&self, factor: usize) -> Vec<f32> {
        let mut fft = RealFft::new(FILL_PERIOD);
        let mut random = Random::new(0);
        let size = (factor * FILL_PERIOD) as f32;
        let edge = self.edge as f32 * size;
        let width = (6.0 * self.cover / size).sqrt();
        for (bin, value) in fft.spectrum.iter_mut().enumerate() {
            let depth = (1.0 - bin as f32 / edge).max(0.0) / FILL_SLOPE[1];
            if depth < 2.0 {
                let gain = width * 10f32.powf(-0.05 * FILL_SLOPE[0] * depth);
                *value = Complex32::new(random.uniform() as f32 - 0.5, random.uniform() as f32 - 0.5) * gain;
            }
        }
        fft.inverse();
        fft.samples
    }

    /// Where `signal` has sudden sound beyond the edge, which must have been added after the cut.
    pub(crate) fn intrusions(&self, signal: &[f32], rate: u32, least: f32) -> Vec<Range<usize>> {
        let stft = Stft::hann(FRAME / 4);
        let first = ((1.3 * self.edge).min(0.5 * (self.edge + 0.5) + 0.005) * (FRAME / 4) as f64) as usize;
        let mut fft = stft.fft();
        let frames = (3..stft.framing().count(signal.len()).saturating_sub(4)).step_by(2);
        let power = |frame| {
            let beyond = &stft.analyze_frame(signal, frame, &mut fft)[first..];
            (frame, beyond.iter().map(Complex32::norm_sqr).sum::<f32>() / beyond.len() as f32)
        };
        let powers: Vec<_> = frames.map(power).collect();
        let usual = quantile(&mut Vec::from_iter(powers.iter().map(|&(_, power)| power)), 0.75);
        let threshold = (10.0 * usual).max(least * least / FRAME as f32);
        let loud = powers.into_iter().filter(|&(_, power)| power > threshold);
        spans::merge(
            loud.map(|(frame, _)| stft.framing().overlap(frame, 0..signal.len()).1),
            samples_in(0.002, rate),
        )
    }
}

/// The response of a first difference that leaves a share `EMPHASIS` of the low frequencies out, at a `frequency` in
/// cycles a sample. Whatever has come through a narrow channel is dull, and this makes it nearer to white.
fn emphasis(frequency: f32) -> Complex32 {
    1.0 - Complex32::from_polar(EMPHASIS, -std::f32::consts::TAU * frequency)
}

/// A signal with no empty band, which stands for one that has.
pub(crate) struct Narrowed {
    pub(crate) samples: Vec<f32>,
    band: Band,
    factor: usize,
}

impl Narrowed {
    /// At the rate of `signal` over `factor`, which is at most [`Band::factor`].
    pub(crate) fn new(signal: &[f32], band: Band, factor: usize) -> Self {
        let mut samples = Decimator::new(factor, 0.5).lower(signal);
        let noise = band.filling(factor);
        for part in samples.chunks_mut(noise.len()) {
            part.iter_mut().zip(&noise).for_each(|(sample, noise)| *sample += noise);
        }
        let mut last = 0.0;
        samples.iter_mut().for_each(|sample| *sample -= EMPHASIS * std::mem::replace(&mut last, *sample));
        Self { samples, band, factor }
    }

    /// Where a `span` of the narrowed samples has left its trace in a signal of `length` samples.
    pub(crate) fn widen(&self, span: Range<usize>, length: usize) -> Range<usize> {
        let ringing = self.band.ringing();
        (span.start * self.factor).saturating_sub(ringing)..length.min(span.end * self.factor + ringing)
    }

    /// Makes the `change` to the narrowed samples in `signal` too, within the merged spans `allowed`.
    pub(crate) fn apply(&self, change: &[f32], signal: &mut [f32], allowed: &[Range<usize>]) {
        let [wide, narrow] = [self.factor * FRAME, FRAME].map(Stft::hann);
        let edge = self.band.edge as f32 * (self.factor * FRAME) as f32;
        let gain = |bin: usize| {
            ((1.0 - bin as f32 / edge) / 0.06).clamp(0.0, 1.0) * (self.factor as f32).sqrt()
                / emphasis(bin as f32 / FRAME as f32)
        };
        let (gains, mut raised): (Vec<_>, _) =
            ((0..narrow.bins()).map(gain).collect(), vec![0.0; signal.len()]);
        wide.render(&mut raised, &|frame, fft| {
            fft.spectrum.fill(Complex32::ZERO);
            let changed = narrow.analyze_frame(change, frame, &mut narrow.fft()).to_vec();
            fft.spectrum
                .iter_mut()
                .zip(changed)
                .zip(&gains)
                .for_each(|((bin, changed), gain)| *bin = changed * gain);
        });
        let change = raised;
        let fade = self.band.ringing() as f32 / 2.0;
        for span in allowed {
            for place in span.clone().filter(|&place| change[place].is_finite()) {
                let inside = (place - span.start).min(span.end - 1 - place) as f32 + 0.5;
                signal[place] += change[place] * (inside / fade).min(1.0);
            }
        }
    }
}
