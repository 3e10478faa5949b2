//! Decoding one block: the stream's samples as observations for the NTF model, and the fit.

use std::ops::Range;

use ndarray::{Array2, Array3, Axis, Zip, s};
use rustfft::num_complex::Complex32;

use super::format::digest::Likeness;
use super::format::levels::shares;
use super::format::payload::Payload;
use super::format::stream::Stream;
use super::prediction::{responses, stft_of};
use super::prior::{NEIGHBOURS, Outline, sharpen, spread_noise};
use crate::compute::{Spares, row, smooth};
use crate::ntf::{
    Components, Constraints, Emphasis, Factor, Fit, Model, Observations, Sample, Settings, SourceSample,
};
use crate::signal::level;
use crate::transform::{Framing, Stft};
use crate::{Progress, Result, parallel};

/// The least noise of a sample, at a mixture power of 1. It keeps samples from contradicting the mixture.
const LEAST_NOISE: f32 = 1e-8;
/// See [`Fit::inertia`]. Samples are few, so plain EM would crawl.
const INERTIA: f32 = 0.05;

/// A stretch of the mixture with what the stream says of it, in the stream's channels and scaled to a power of 1.
pub(super) struct Block<'a> {
    stream: &'a Stream,
    payload: &'a Payload<'a>,
    mixture: Array2<f32>,
    /// Where the mixture starts: on a hop of the stream's grid.
    start: usize,
    /// What the mixture was divided by.
    level: f32,
    noise: f32,
    /// The shares of the levels: segments, from that of the first frame, × tracks × bands.
    shares: Array3<f32>,
    /// By track: samples of the source, under its emphasis if the stream is predicted.
    samples: Vec<Vec<SourceSample>>,
    /// The transform in which the emphasis is defined, and its responses there: tracks × bins.
    stft: Stft,
    responses: Array2<f32>,
    /// Each source's share of the mixture, if the stream is predicted: sources × channels × samples.
    prediction: Option<Array3<f32>>,
    buffers: Spares<Vec<f32>>,
}

/// The block in the frames of one model.
struct View {
    framing: Framing,
    /// The mixture's smoothed power, and the variance of its noise: frames × channels × bins.
    powers: Array3<f32>,
    noise: Option<Array3<f32>>,
    /// The emphasis: tracks × bins.
    responses: Array2<f32>,
    states: Array2<Sample>,
}

impl<'a> Block<'a> {
    /// Only the samples in `trusted` are used: nearer to its ends, the mixture does not give their prediction.
    pub(super) fn new(
        stream: &'a Stream,
        payload: &'a Payload<'a>,
        likeness: Likeness,
        mut mixture: Array2<f32>,
        start: usize,
        trusted: Range<usize>,
    ) -> Self {
        let held = || {
            payload
                .samples
                .iter()
                .map(|track| track.iter().filter(|sample| trusted.contains(&sample.position)))
        };
        // Sources may cancel, and be far louder than their sum.
        let loudest = held().flatten().fold(0.0, |loudest, sample| sample.value.abs().max(loudest));
        let level =
            level(mixture.view()).unwrap_or(0.0).max(1e-3 * loudest * likeness.gain.abs() as f32).max(1e-30);
        mixture /= level;
        let scale = (likeness.gain / f64::from(level)) as f32;
        let samples = held().map(|track| {
            track.map(|sample| SourceSample {
                position: sample.position - start,
                value: scale * sample.value,
                state: Sample::Known,
                noise: ((scale * sample.step).powi(2) / 12.0).clamp(LEAST_NOISE, LEAST_NOISE.recip()),
            })
        });
        let (grid, sources) = (stream.grid, stream.layout.sources());
        let first = start / grid.hop / grid.segment_frames;
        let segments = (start + mixture.ncols()).div_ceil(grid.hop) / grid.segment_frames + 1 - first;
        let mut table = Array3::zeros((segments, payload.emphasis.nrows(), payload.emphasis.ncols()));
        for (segment, mut table) in (first..).zip(table.outer_iter_mut()) {
            let levels = payload.levels(segment);
            for (mut table, levels) in
                table.axis_chunks_iter_mut(Axis(0), sources).zip(levels.axis_chunks_iter(Axis(0), sources))
            {
                Zip::from(table.columns_mut()).and(levels.columns()).for_each(|mut table, levels| {
                    table
                        .iter_mut()
                        .zip(shares(levels.iter().copied()))
                        .for_each(|(out, share)| *out = share as f32);
                });
            }
        }
        let mut block = Self {
            stft: stft_of(&grid),
            responses: responses(&grid, payload.emphasis.view(), 2 * grid.hop),
            prediction: None,
            buffers: Spares::default(),
            samples: samples.map(Iterator::collect).collect(),
            noise: likeness.noise as f32,
            shares: table,
            stream,
            payload,
            mixture,
            start,
            level,
        };
        if stream.predicted {
            block.predict();
        }
        block
    }

    /// The row of `shares` for a frame of the stream's grid, counted from the block's start.
    fn segment_of(&self, frame: usize) -> usize {
        let grid = self.stream.grid;
        ((frame + self.start / grid.hop % grid.segment_frames) / grid.segment_frames)
            .min(self.shares.dim().0 - 1)
    }

    /// Finds the prediction, and gives the samples back what the encoder took from them.
    fn predict(&mut self) {
        let (sources, bands) = (self.stream.layout.sources(), self.stream.grid.bands());
        let (channels, length) = self.mixture.dim();
        let (mut prediction, mut samples) =
            (Array3::zeros((sources, channels, length)), std::mem::take(&mut self.samples));
        let signals = prediction.as_slice_mut().expect("the array is contiguous").chunks_mut(length);
        for (index, signal) in signals.enumerate() {
            let (channel, track) = (index % channels, index % channels * sources + index / channels);
            let share_of = |frame: usize, spectrum: &mut [Complex32]| {
                for (bins, share) in
                    bands.iter().zip(self.shares.slice(s![self.segment_of(frame), track, ..]))
                {
                    spectrum[bins.clone()].iter_mut().for_each(|bin| *bin *= share);
                }
            };
            self.stft.filter(row(&self.mixture, channel), signal, share_of);
            self.add_emphasised(row(&self.mixture, channel), track, share_of, 1.0, &mut samples[track]);
        }
        (self.prediction, self.samples) = (Some(prediction), samples);
    }

    /// Adds to `samples` `sign` times `signal`, after a `change` of its spectra and under the emphasis of `track`.
    fn add_emphasised(
        &self,
        signal: &[f32],
        track: usize,
        change: impl Fn(usize, &mut [Complex32]) + Sync,
        sign: f32,
        samples: &mut [SourceSample],
    ) {
        if samples.is_empty() {
            return;
        }
        let mut filtered = self.buffers.take();
        filtered.resize(signal.len(), 0.0);
        self.stft.filter(signal, &mut filtered, |frame, spectrum| {
            change(frame, spectrum);
            spectrum.iter_mut().zip(row(&self.responses, track)).for_each(|(bin, response)| *bin *= response);
        });
        samples.iter_mut().for_each(|sample| sample.value += sign * filtered[sample.position]);
    }

    /// Overwrites `samples` with those of the sources less `references`.
    ///
    /// The model filters each frame on its own, which is only close to what the encoder did. Against a
    /// good reference, that difference touches nothing but the small error that is left.
    fn subtract(&self, references: Option<&Array3<f32>>, samples: &mut [Vec<SourceSample>]) {
        let (Some(references), sources) = (references, self.stream.layout.sources()) else { return };
        parallel::for_each(samples.iter_mut().enumerate(), |(track, samples)| {
            let reference = references.slice(s![track % sources, track / sources, ..]);
            samples.clone_from(&self.samples[track]);
            self.add_emphasised(
                reference.to_slice().expect("rows are contiguous"),
                track,
                |_, _| (),
                -1.0,
                samples,
            );
        });
    }

    /// The number of samples, of all sources together, in each frame of each channel.
    pub(super) fn rows(&self, framing: &Framing) -> Vec<usize> {
        let frames = framing.count(self.mixture.ncols());
        let mut counts = vec![0; frames * self.mixture.nrows()];
        for (track, samples) in self.samples.iter().enumerate() {
            let before = |position: usize| samples.partition_point(|sample| sample.position < position);
            for (frame, count) in
                counts[track / self.stream.layout.sources() * frames..][..frames].iter_mut().enumerate()
            {
                let covered = framing.overlap(frame, 0..self.mixture.ncols()).1;
                *count += before(covered.end) - before(covered.start);
            }
        }
        counts
    }

    /// The paper's decoder: a free model from a random start. Returns sources × channels × samples.
    pub(super) fn fit_plainly(&self, settings: &Settings, progress: Progress<'_>) -> Result<Array3<f32>> {
        let view = self.view(settings)?;
        let mut samples = self.samples.clone();
        self.subtract(self.prediction.as_ref(), &mut samples);
        let observations = self.observations(&view, &samples, self.prediction.as_ref());
        let groups = [Components { count: settings.components, ..Components::default() }];
        Ok(self.start_fit(&view, &groups, settings.seed).run(&observations, settings, progress)? * self.level)
    }

    /// A model of `settings.components` for each source, started from the levels and held near them.
    ///
    /// With a prediction to start from, each posterior is approximated in at most `steps`, and the last in twice as many.
    pub(super) fn fit(
        &self,
        settings: &Settings,
        steps: usize,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let (view, sources, count) =
            (self.view(settings)?, self.stream.layout.sources(), settings.components);
        let of_source = |source: usize| {
            let own = |(_, track): (usize, usize)| f32::from(track % sources == source);
            let gains = Array2::from_shape_fn((count, self.samples.len()), own);
            let gains = if self.mixture.nrows() > 1 { Factor::Seeded(gains) } else { Factor::Fixed(gains) };
            Components { count, gains, ..Components::default() }
        };
        let mut fit = self.start_fit(&view, &(0..sources).map(of_source).collect::<Vec<_>>(), settings.seed);
        let (mut outline, scale) = (self.outline(&view.framing), fit.scale().powi(2) as f32);
        fit.inertia = INERTIA;
        fit.steps = self.prediction.as_ref().map(|_| steps);
        let ((), (mut references, mut samples)) = parallel::join(
            || outline.share_out(&view.powers, scale, &mut fit.variances),
            || (self.prediction.clone(), self.samples.clone()),
        );
        for iteration in 0..settings.iterations {
            let progress = progress.nth(iteration, settings.iterations + 1);
            self.subtract(references.as_ref(), &mut samples);
            let observations = self.observations(&view, &samples, references.as_ref());
            fit.expect(&observations, progress.part(0.0, 0.8))?;
            fit.maximize(settings.updates, progress.part(0.8, 1.0))?;
            sharpen(&mut fit.variances, &fit.statistics, &self.buffers);
            if let Some(references) = &mut references {
                outline.impose(&mut fit.variances, sources);
                fit.write_latest_estimate(references);
            }
        }
        self.subtract(references.as_ref(), &mut samples);
        fit.steps = fit.steps.map(|steps| 2 * steps);
        let observations = self.observations(&view, &samples, references.as_ref());
        Ok(fit.estimate(&observations, progress.nth(settings.iterations, settings.iterations + 1))?
            * self.level)
    }

    fn view(&self, settings: &Settings) -> Result<View> {
        let stft = Stft::new(settings.framing()?);
        let mut powers =
            Array3::zeros((stft.framing().count(self.mixture.ncols()), self.mixture.nrows(), stft.bins()));
        for (channel, mut powers) in powers.axis_iter_mut(Axis(1)).enumerate() {
            let raw = stft.analyze(row(&self.mixture, channel)).mapv(|bin| bin.norm_sqr());
            powers.assign(&smooth(raw.view(), NEIGHBOURS));
        }
        Ok(View {
            framing: stft.framing().clone(),
            noise: (self.noise > 0.0).then(|| spread_noise(self.noise, &powers)),
            responses: responses(&self.stream.grid, self.payload.emphasis.view(), settings.window),
            states: Array2::from_elem(self.mixture.dim(), Sample::Known),
            powers,
        })
    }

    fn observations<'b>(
        &'b self,
        view: &'b View,
        samples: &'b [Vec<SourceSample>],
        references: Option<&'b Array3<f32>>,
    ) -> Observations<'b> {
        Observations {
            mixture_noise: view.noise.as_ref().map(|noise| noise.view()),
            source_samples: samples,
            emphasis: references.map(|references| Emphasis {
                responses: view.responses.view(),
                references: references.view(),
            }),
            ..Observations::of_mixture(self.mixture.view(), view.states.view(), self.stream.layout.sources())
        }
    }

    fn start_fit(&self, view: &View, groups: &[Components], seed: u64) -> Fit {
        let (frames, _, bins) = view.powers.dim();
        let model = Model::new(groups, (frames, self.samples.len(), bins), seed);
        Fit::new(
            &self.observations(view, &self.samples, None),
            view.framing.clone(),
            Constraints::Unconstrained,
            model,
        )
    }

    fn outline(&self, framing: &Framing) -> Outline {
        let (grid, window) = (self.stream.grid, framing.size());
        let bin = |edge: usize| (edge * window).div_ceil(2 * grid.hop).min(window / 2 + 1);
        let mut bands: Vec<_> = grid.bands().iter().map(|band| bin(band.start)..bin(band.end)).collect();
        bands.last_mut().expect("there is a band").end = window / 2 + 1;
        // Frame n of the grid has its middle at n hops.
        let nearest = |frame: usize| {
            (framing.start(frame) + (window / 2 + grid.hop / 2) as isize).max(0) as usize / grid.hop
        };
        let segments =
            (0..framing.count(self.mixture.ncols())).map(|frame| self.segment_of(nearest(frame))).collect();
        Outline::new(segments, bands, self.shares.clone())
    }
}
