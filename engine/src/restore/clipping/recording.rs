//! The clipping of a whole recording.

use std::ops::Range;
use std::sync::Mutex;

use ndarray::{Array2, aview1, s};

use super::proposal::{Proposal, Sign};
use super::{Clipping, Detector, Kind, wrapping};
use crate::blocks::{Block, Blocks, MOST_SAMPLES, Pass, Store};
use crate::compute::{for_each_row, row};
use crate::restore::Places;
use crate::restore::classifier::probability;
use crate::restore::declip::Bounds;
use crate::restore::event::Thresholds;
use crate::restore::fitting::Measured;
use crate::restore::transmission::LowCut;
use crate::signal::energy;
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape, parallel};

/// Long enough to learn a level and a model from.
const BLOCK_SECONDS: usize = 12;
/// Clipped runs closer than this are one place.
const PLACE_GAP_SECONDS: f64 = 0.02;
/// What a repair typically reads around a clipped stretch, on both sides together.
const CONTEXT_SECONDS: f64 = 0.5;
/// A high-pass filter is looked for in the loudest stretch of this length.
const LOUDEST_SECONDS: usize = 2;

/// The blocks in which clipping is found and repaired.
pub(crate) fn blocks(shape: Shape, margin: usize) -> Blocks {
    let body = (BLOCK_SECONDS * shape.rate as usize).min(MOST_SAMPLES / shape.channels).max(1 << 16);
    Blocks::new(shape.length, body, margin)
}

fn search_blocks(shape: Shape, margin: usize) -> Blocks {
    let blocks = blocks(shape, margin);
    blocks.taking(4.0 * blocks.bytes(shape.channels))
}

/// How and where each channel is clipped.
pub struct Detection {
    shape: Shape,
    channels: Vec<Clipping>,
    counts: Vec<usize>,
    places: ChannelSpans,
    /// Wrapping that cannot be followed.
    unfollowed: ChannelSpans,
    pub(in crate::restore) low_cut: Option<LowCut>,
}

impl Detection {
    /// The share of clipped samples to reckon with before a recording has been read.
    pub const USUAL_SHARE: f64 = 0.1;

    /// What [`Detection::find`] takes.
    pub fn cost(shape: Shape) -> Cost {
        let memory = search_blocks(shape, 0).working_memory() + 2.0 * blocks(shape, 0).bytes(shape.channels);
        Cost::new(2.4e-8 * shape.samples() as f64, 1e6 + memory)
    }

    /// No clipping.
    pub fn none(shape: Shape) -> Self {
        let count = shape.channels;
        Self {
            shape,
            channels: vec![Clipping::default(); count],
            counts: vec![0; count],
            places: vec![Vec::new(); count],
            unfollowed: vec![Vec::new(); count],
            low_cut: None,
        }
    }

    /// Finds the levels, and the samples that are clipped at them, also behind a high-pass filter.
    pub fn find(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Self> {
        let (plain, loudest) = Self::none(store.shape_at(rate)).detect(store, progress.part(0.0, 0.7))?;
        if plain.channels.iter().any(|channel| matches!(channel.kind(), Some(Kind::Flat | Kind::Wrapped))) {
            return Ok(plain);
        }
        let is_clipped = |undone: &[f32]| {
            let proposal = Proposal::of_shoulder(undone, 0, Sign::ShoulderBehindFilter, rate);
            proposal.is_some_and(|proposal| Thresholds::DEFAULT.acts_on(probability(proposal.log_odds)))
        };
        let Some(low_cut) = LowCut::find(&loudest, rate, is_clipped) else { return Ok(plain) };
        let (undone, _) = Self { low_cut: Some(low_cut), ..Self::none(plain.shape) }
            .detect(store, progress.part(0.7, 1.0))?;
        let is_better =
            if low_cut.is_exact() { undone.found() } else { undone.share() > 1.5 * plain.share() };
        Ok(if is_better { undone } else { plain })
    }

    /// Finds the samples that `channels` mark as damaged.
    pub fn locate(
        channels: Vec<Clipping>,
        store: &dyn Store,
        rate: u32,
        progress: Progress<'_>,
    ) -> Result<Self> {
        Self { channels, ..Self::none(store.shape_at(rate)) }.tally(store, progress)
    }

    /// Also returns the loudest stretch of any channel.
    fn detect(mut self, store: &dyn Store, progress: Progress<'_>) -> Result<(Self, Vec<f32>)> {
        let rate = self.shape.rate;
        let read = |block: &mut Block<'_>| {
            self.undo_low_cut(block);
            let steps = block.progress.steps(store.channels());
            let of_channel = |channel: usize| {
                let samples = &block.channel(channel)[block.inner()];
                let heard =
                    (Detector::of_block(samples, block.body.start, rate), loudest_stretch(samples, rate));
                steps.advance(1).map(|()| heard)
            };
            parallel::try_map(0..store.channels(), of_channel)
        };
        let mut detectors: Vec<_> =
            (0..store.channels()).map(|_| (Detector::new(rate), (0.0, Vec::new()))).collect();
        self.pass(progress.part(0.0, 0.7)).each(store, read, |heard| {
            for ((detector, loudest), (later, stretch)) in detectors.iter_mut().zip(heard) {
                detector.append(later);
                if stretch.0 > loudest.0 {
                    *loudest = stretch;
                }
            }
        })?;
        let (detectors, stretches): (Vec<_>, Vec<_>) = detectors.into_iter().unzip();
        self.channels = detectors.into_iter().map(Detector::finish).collect();
        let loudest = stretches.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
        Ok((self.tally(store, progress.part(0.7, 1.0))?, loudest))
    }

    fn tally(mut self, store: &dyn Store, progress: Progress<'_>) -> Result<Self> {
        if self.channels.iter().all(|channel| channel.kind().is_none()) {
            return Ok(self);
        }
        let gap = (PLACE_GAP_SECONDS * f64::from(self.shape.rate)) as usize;
        let examine = |mut block: Block<'_>| {
            self.undo_low_cut(&mut block);
            let body = block.samples.slice(s![.., block.inner()]);
            let damage = Bounds::clipped(body, block.body.start, &self.channels).damage(body, gap);
            let unfollowed = |(channel, clipping): (usize, &Clipping)| {
                clipping
                    .period
                    .map_or(Vec::new(), |period| wrapping::unwrap(&mut body.row(channel).to_vec(), period))
            };
            let unfollowed: ChannelSpans = self.channels.iter().enumerate().map(unfollowed).collect();
            Ok((block.body.start, damage, unfollowed))
        };
        for (start, damage, unfollowed) in self.pass(progress).map(store, examine)? {
            let shift = |run| spans::shifted(run, start);
            for (channel, ((count, stretches), unfollowed)) in damage.into_iter().zip(unfollowed).enumerate()
            {
                self.counts[channel] += count + unfollowed.iter().map(|run| run.len()).sum::<usize>();
                self.places[channel].extend(stretches.into_iter().chain(unfollowed.clone()).map(shift));
                self.unfollowed[channel].extend(unfollowed.into_iter().map(shift));
            }
        }
        self.places = self.places.into_iter().map(|places| spans::merge(places, gap)).collect();
        Ok(self)
    }

    fn pass<'a>(&self, progress: Progress<'a>) -> Pass<'a> {
        // Undoing a filter needs context.
        Pass::new(
            search_blocks(self.shape, self.low_cut.map_or(0, |_| self.shape.rate as usize / 2)),
            progress,
        )
    }

    /// Makes `block` what it was when it was clipped.
    pub(crate) fn undo_low_cut(&self, block: &mut Block<'_>) {
        if let Some(low_cut) = &self.low_cut {
            for_each_row(&mut block.samples, |_, row| row.copy_from_slice(&low_cut.undo(row)));
        }
    }

    /// The corner of the high-pass filter that the recording passed after it was clipped, if it did.
    pub fn low_cut_hz(&self) -> Option<f64> {
        self.low_cut.map(|low_cut| low_cut.corner_hz())
    }

    /// The stretches that may be clipped, though too little shows it, and the level at which to try a repair.
    pub fn suspected(&self) -> Option<(Places, f32)> {
        let mut places = Places::unbounded(self.shape);
        let mut level = None;
        for (channel, clipping) in self.channels.iter().enumerate() {
            for stretch in
                clipping.stretches.iter().filter(|own| Thresholds::DEFAULT.suspects(own.confidence))
            {
                places.push(channel, stretch.samples.clone(), stretch.confidence);
                level = Some(stretch.threshold.max(level.unwrap_or(0.0)));
            }
        }
        Some((places, level?))
    }

    /// The stretches that have wrapped too often to be followed. A repair leaves them as they are.
    pub fn unfollowed(&self) -> Places {
        Places::of(&self.unfollowed, 1.0, self.shape)
    }

    /// Whether any sample is clipped.
    pub fn found(&self) -> bool {
        self.counts.iter().any(|&count| count > 0)
    }

    /// The share of all samples that are clipped.
    pub fn share(&self) -> f64 {
        self.counts.iter().sum::<usize>() as f64 / self.shape.samples().max(1) as f64
    }

    /// The share of the time that is near enough to a clipped sample for a repair to work on it.
    pub fn reach(&self) -> f64 {
        let context = (CONTEXT_SECONDS * f64::from(self.shape.rate)) as usize;
        let stretches =
            spans::merge(self.places.iter().flatten().map(|place| place.start..place.end + context), 0);
        (stretches.iter().map(|stretch| stretch.len()).sum::<usize>() as f64 / self.shape.length as f64)
            .min(1.0)
    }

    /// How each channel is clipped, and the share of its samples that are.
    pub fn channels(&self) -> impl Iterator<Item = (&Clipping, f64)> {
        self.channels.iter().zip(self.counts.iter().map(|&count| count as f64 / self.shape.length as f64))
    }

    /// The clipped stretches.
    pub fn places(&self) -> Places {
        let mut places = Places::unbounded(self.shape);
        for (channel, (spans, clipping)) in self.places.iter().zip(&self.channels).enumerate() {
            spans.iter().for_each(|span| places.push(channel, span.clone(), clipping.confidence(span.start)));
        }
        places
    }

    /// Whether any clipped stretch meets `window`.
    pub(crate) fn touches(&self, window: Range<usize>) -> bool {
        spans::touch(&self.places, window)
    }

    pub(crate) fn bounds(&self, block: &Block<'_>) -> Bounds {
        Bounds::clipped(block.samples.view(), block.extent.start, &self.channels)
    }
}

/// The energy and the samples of the first of the loudest stretches.
fn loudest_stretch(samples: &[f32], rate: u32) -> (f64, Vec<f32>) {
    let length = samples.len().min(LOUDEST_SECONDS * rate as usize);
    let stretches = samples.windows(length.max(1)).step_by(length.div_ceil(4).max(1));
    let loudest =
        stretches.map(|stretch| (energy(aview1(stretch)), stretch)).min_by(|a, b| b.0.total_cmp(&a.0));
    loudest.map(|(energy, stretch)| (energy, stretch.to_vec())).unwrap_or_default()
}

/// The proposals for the first channel as one block, and the one behind the likeliest high-pass filter.
pub(in crate::restore) fn measure_clipping(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let samples = row(audio, 0);
    let proposals = Mutex::new(Proposal::all(samples, 0, rate).0);
    LowCut::find(&loudest_stretch(samples, rate).1, rate, |undone| {
        let proposal = Proposal::of_shoulder(undone, 0, Sign::ShoulderBehindFilter, rate);
        proposals.lock().expect("nothing panics with the lock").extend(proposal);
        false
    });
    let measured = |own: Proposal| Measured { channel: 0, span: own.block, features: own.features };
    Ok(proposals.into_inner().expect("nothing panics with the lock").into_iter().map(measured).collect())
}

/// The likeliest curve for the first channel.
pub(in crate::restore) fn measure_saturation(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let saturation = Detector::of_block(row(audio, 0), 0, rate).saturation();
    Ok(Vec::from_iter(saturation.map(|own| Measured {
        channel: 0,
        span: 0..audio.ncols(),
        features: own.features,
    })))
}
