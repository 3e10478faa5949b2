//! The room as a linear operator, in units where the mixture's power and each filter's energy are one.
//!
//! ```text
//! |-- lead-in --|------------- heard -------------|- padding -|
//! ```
//!
//! Signals start one filter length before the recording, as what sounded then still rings in it. Only the
//! heard part of the microphones' signals is ever compared, so circular convolution does no harm.

use std::ops::Range;

use ndarray::{Array2, Array3, Axis, aview1, s};
use rustfft::num_complex::Complex32;

use super::{Scene, Sources};
use crate::signal::level;
use crate::transform::convolution::Convolver;
use crate::transform::fast_size;
use crate::transform::odd_stft::Lapped;
use crate::{Error, Result};

pub(super) struct Mixing {
    /// The taps that were put before the true start of each filter.
    pub(super) lead: usize,
    /// Channels × heard samples.
    pub(super) mixture: Array2<f32>,
    /// Sources × channels × taps.
    pub(super) filters: Array3<f32>,
    /// Sources × channels × bins.
    pub(super) responses: Array3<Complex32>,
    pub(super) convolver: Convolver,
    heard: Range<usize>,
    activity: Vec<Vec<Range<usize>>>,
    level: f32,
    gains: Vec<f32>,
}

impl Mixing {
    /// `None` if the mixture is silent.
    pub(super) fn new(scene: Scene<'_>) -> Result<Option<Self>> {
        let (sources, channels, taps) = scene.filters.dim();
        let mut filters = scene.filters.to_owned();
        let mut gains = Vec::new();
        for mut filter in filters.outer_iter_mut() {
            let rms = level(filter.view()).ok_or_else(|| Error::Invalid("a filter is silent".into()))?;
            let gain = rms * (taps as f32).sqrt();
            filter /= gain;
            gains.push(gain);
        }
        let Some(level) = level(scene.mixture) else { return Ok(None) };
        let heard = taps - 1..taps - 1 + scene.mixture.ncols();
        let convolver = Convolver::new(fast_size(heard.end), sources.max(channels));
        // A source that may sound at the start may have sounded before it.
        let shift = |span: &Range<usize>| {
            (if span.start == 0 { 0 } else { span.start + heard.start })..span.end + heard.start
        };
        Ok(Some(Self {
            lead: 0,
            mixture: &scene.mixture / level,
            responses: convolver.responses(filters.view()),
            activity: scene.activity.iter().map(|spans| spans.iter().map(shift).collect()).collect(),
            filters,
            convolver,
            heard,
            level,
            gains,
        }))
    }

    pub(super) fn sources(&self) -> usize {
        self.gains.len()
    }

    pub(super) fn channels(&self) -> usize {
        self.mixture.nrows()
    }

    pub(super) fn has_channel_for_each_source(&self) -> bool {
        self.channels() >= self.sources()
    }

    /// The places in a signal of the recording's first samples, at most `length` of them.
    pub(super) fn opening(&self, length: usize) -> Range<usize> {
        self.heard.start..self.heard.end.min(self.heard.start + length)
    }

    /// Samples in each signal.
    pub(super) fn size(&self) -> usize {
        self.convolver.size()
    }

    /// For each frame of `transform`, whether `source` may sound in it.
    pub(super) fn active_frames(&self, source: usize, transform: &Lapped) -> Vec<bool> {
        let mut active = vec![false; transform.framing().count(self.size())];
        self.activity[source]
            .iter()
            .for_each(|span| active[transform.framing().touching(span.clone())].fill(true));
        active
    }

    /// Overwrites `channels` with what the microphones record of `sources`, and zeros where they record nothing.
    pub(super) fn record(&mut self, sources: &[f32], channels: &mut [f32]) {
        self.convolver.apply(self.responses.view(), sources, channels);
        for channel in channels.chunks_mut(self.size()) {
            channel[..self.heard.start].fill(0.0);
            channel[self.heard.end..].fill(0.0);
        }
    }

    /// Overwrites `channels` with the part of the mixture that `sources` leave unexplained.
    pub(super) fn residual(&mut self, sources: &[f32], channels: &mut [f32]) {
        self.record(sources, channels);
        for (channel, observed) in channels.chunks_mut(self.size()).zip(self.mixture.rows()) {
            ndarray::Zip::from(&mut channel[self.heard.clone()])
                .and(observed)
                .par_for_each(|value, observed| *value = observed - *value);
        }
    }

    /// The places in a channel at which nothing is recorded, from the recording's end round to its start.
    pub(super) fn unheard(&self) -> impl Iterator<Item = usize> + use<> {
        (self.heard.end..self.size()).chain(0..self.heard.start)
    }

    /// What the signal of `source` is multiplied by to be in the scene's units.
    pub(super) fn unit(&self, source: usize) -> f32 {
        self.level / self.gains[source]
    }

    /// Puts a solution back into the scene's units.
    pub(super) fn finish(mut self, signals: &[f32], noise_variance: f64) -> Sources {
        let size = self.size();
        let (channels, length) = self.mixture.dim();
        let mut dry = Array2::zeros((self.sources(), length));
        let mut images = Array3::zeros((self.sources(), channels, length));
        let mut image = vec![0.0; channels * size];
        for (source, signal) in signals.chunks(size).enumerate() {
            let in_time = &signal[self.heard.start - self.lead..][..length];
            dry.row_mut(source).scaled_add(self.unit(source), &aview1(in_time));
            self.convolver.apply(self.responses.slice(s![source..=source, .., ..]), signal, &mut image);
            for (mut row, channel) in
                images.index_axis_mut(Axis(0), source).rows_mut().into_iter().zip(image.chunks(size))
            {
                row.scaled_add(self.level, &aview1(&channel[self.heard.clone()]));
            }
        }
        Sources { dry, images, noise_variance: noise_variance * f64::from(self.level).powi(2) }
    }
}
