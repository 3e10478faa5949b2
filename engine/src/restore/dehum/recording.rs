//! The hum of a whole recording.

use std::ops::Range;

use ndarray::{Array2, aview1};
use rayon::prelude::*;

use super::evidence;
use super::frames::Frames;
use super::model::{Model, ROUNDS};
use super::search::{self, HARMONICS};
use crate::blocks::{Block, Blocks, Pass, Step, Store};
use crate::compute::for_each_row;
use crate::cost::threads;
use crate::restore::Places;
use crate::restore::classifier::{Features, probability};
use crate::restore::event::{Event, Kind, Thresholds};
use crate::restore::fitting::Measured;
use crate::restore::silence::sounding;
use crate::signal::{level, samples_in};
use crate::{Cost, Progress, Result, Shape, spans};

const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// A window holds whole periods of both, which keeps their harmonics apart. At another frequency it holds this many.
const HOP_SECONDS: f64 = 0.05;
const PERIODS: f64 = 5.0;
const MARGIN_SECONDS: f64 = 2.0;
const AUDIBLE_HZ: f64 = 20_000.0;
/// The score of the comb search from which a model is worth fitting.
const LEAST_SCORE: f64 = 1.5;
/// Hum this far under the block's sound, in dB, is not worth speaking of.
const FAINTEST_DB: f64 = -50.0;
/// Whoever gives a frequency has heard the hum, which adds this to the log odds.
const GIVEN_LOG_ODDS: f32 = 3.0;
/// The length of the blocks to which the classifier was fitted.
const FITTED_SECONDS: f32 = 10.0;

/// The hum of a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hum {
    /// The mean of its fundamental, in Hz. `None` if there is no hum.
    pub frequency: Option<f64>,
    /// Its root mean square where it sounds, where full scale is 0.
    pub level_dbfs: Option<f64>,
    /// Where it sounds.
    pub places: Places,
    /// Where there may be some, or a note.
    pub suspected: Places,
    nominal: f64,
}

/// What one channel of one block holds near one nominal frequency, between two silences.
struct Candidate {
    channel: usize,
    nominal: f64,
    features: Features,
    frequency: f64,
    power: f64,
    spans: Vec<Range<usize>>,
}

impl Candidate {
    fn samples(&self) -> usize {
        self.spans.iter().map(|span| span.len()).sum()
    }
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, samples_in(MARGIN_SECONDS, shape.rate));
    blocks.taking(4.0 * blocks.bytes(shape.channels) + 2e6)
}

fn hop(nominal: f64, rate: u32) -> usize {
    let periods = PERIODS * (nominal / 50.0).floor().max(1.0);
    let seconds = if MAINS_HZ.contains(&nominal) { HOP_SECONDS } else { 0.5 * periods / nominal };
    samples_in(seconds, rate).max(4)
}

impl Hum {
    /// What [`Hum::find`] takes.
    pub fn finding_cost(shape: Shape) -> Cost {
        let core_seconds = 8e-4 * shape.seconds() * shape.channels as f64 + 1e-8 * shape.samples() as f64;
        Cost::new(core_seconds, blocks(shape).working_memory())
    }

    /// What [`Hum::step`] takes.
    pub fn step_cost(shape: Shape) -> Cost {
        let blocks = blocks(shape);
        let held = blocks.working_memory() + blocks.waiting_memory(shape.channels);
        Cost::new(8e-8 * shape.samples() as f64, held + 10.0 * threads() * blocks.bytes(1))
    }

    /// No hum.
    pub fn none(shape: Shape) -> Self {
        let places = Places::unbounded(shape);
        Self { frequency: None, level_dbfs: None, suspected: places.clone(), places, nominal: MAINS_HZ[0] }
    }

    /// Looks for hum within about 1 % of a given `frequency` in Hz, or else of 50 and of 60.
    pub fn find(
        store: &dyn Store,
        rate: u32,
        frequency: Option<f64>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = store.shape_at(rate);
        let given = if frequency.is_some() { GIVEN_LOG_ODDS } else { 0.0 };
        let mut judged: Vec<(Candidate, f32)> = Vec::new();
        for candidate in candidates(store, rate, frequency, progress)? {
            let log_odds = evidence::log_odds(&candidate.features) + given;
            judged.push((candidate, log_odds));
        }
        let Some((best, _)) = judged.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Ok(Self::none(shape));
        };
        let nominal = best.nominal;
        judged.retain(|(candidate, _)| candidate.nominal == nominal);

        let in_blocks = |samples: usize| samples as f32 / rate as f32 / FITTED_SECONDS;
        let prior = |channel: usize| {
            let own = judged.iter().filter(|(candidate, _)| candidate.channel == channel);
            let own: Vec<_> =
                own.map(|(candidate, log_odds)| (*log_odds, in_blocks(candidate.samples()))).collect();
            evidence::prior(&own, in_blocks(shape.length))
        };
        let priors: Vec<f32> = (0..shape.channels).map(prior).collect();
        let with_confidence = |passes: fn(Thresholds, f32) -> bool| -> Vec<_> {
            let all = judged.iter().map(|(one, log_odds)| (one, probability(log_odds + priors[one.channel])));
            all.filter(|&(_, confidence)| passes(Thresholds::DEFAULT, confidence)).collect()
        };
        let sure = with_confidence(Thresholds::acts_on);
        let samples: usize = sure.iter().map(|(one, _)| one.samples()).sum();
        let mean = |value: fn(&Candidate) -> f64| {
            let sum: f64 = sure.iter().map(|(one, _)| one.samples() as f64 * value(one)).sum();
            (samples > 0).then(|| sum / samples as f64)
        };
        Ok(Self {
            frequency: mean(|one| one.frequency),
            level_dbfs: mean(|one| one.power).map(|power| 10.0 * power.log10()),
            places: places(&sure, shape),
            suspected: places(&with_confidence(Thresholds::suspects), shape),
            nominal,
        })
    }

    /// Subtracts it from the recording in which it was found, up to its highest harmonic.
    pub fn step(&self, shape: Shape) -> Result<Step<'_>> {
        let hums = |channel: usize, span: Range<usize>| self.places.confidence(channel, span).is_some();
        let work = move |block: &mut Block<'_>| {
            for_each_row(&mut block.samples, |channel, signal| {
                for stretch in sounding(signal, shape.rate) {
                    let span = spans::shifted(stretch.clone(), block.extent.start);
                    if hums(channel, block.body.clone()) && hums(channel, span) {
                        self.subtract_from(&mut signal[stretch], shape.rate);
                    }
                }
            });
            Ok(())
        };
        Step::new("dehum", blocks(shape), work, drop)
            .only(|body, _| Ok(spans::touch(self.places.spans(), body)))
    }

    fn subtract_from(&self, signal: &mut [f32], rate: u32) {
        let Some(level) = level(aview1(signal)) else { return };
        let highest = (AUDIBLE_HZ / f64::from(rate)).min(0.5);
        let frames = Frames::new(signal, level.recip(), hop(self.nominal, rate), highest);
        let Some(track) = search::track(&frames, self.nominal / f64::from(rate)) else { return };
        let mut model = Model::fit(&frames, &track, &ROUNDS);
        model.listen(&frames, (AUDIBLE_HZ / self.nominal) as usize);
        model.subtract(signal, level);
    }
}

/// Hum that goes on from block to block is one place, with the highest of their confidences.
fn places(candidates: &[(&Candidate, f32)], shape: Shape) -> Places {
    let mut events = Vec::new();
    for &(Candidate { channel, spans, .. }, confidence) in candidates {
        events.extend(spans.iter().cloned().map(|span| Event {
            channel: *channel,
            span,
            kind: Kind::Hum,
            confidence,
        }));
    }
    events.sort_by_key(|event| (event.channel, event.span.start));
    events.dedup_by(|next, kept| {
        let goes_on = next.channel == kept.channel && next.span.start == kept.span.end;
        if goes_on {
            kept.span.end = next.span.end;
            kept.confidence = kept.confidence.max(next.confidence);
        }
        goes_on
    });
    Places::of_events(&events, shape)
}

/// Silence would outweigh all else in a model, and an edit there may break the hum's phase. So each stretch between
/// silences has a model of its own.
fn candidates(
    store: &dyn Store,
    rate: u32,
    given: Option<f64>,
    progress: Progress<'_>,
) -> Result<Vec<Candidate>> {
    let of_blocks = Pass::new(blocks(store.shape_at(rate)), progress).map(store, |block| {
        let of_channel = |channel: usize| {
            let stretches = sounding(block.channel(channel), rate).into_iter();
            stretches.flat_map(|stretch| listen(&block, channel, stretch, rate, given)).collect::<Vec<_>>()
        };
        Ok((0..store.channels()).into_par_iter().flat_map_iter(of_channel).collect::<Vec<_>>())
    })?;
    Ok(of_blocks.into_iter().flatten().collect())
}

/// The candidates in one `stretch` of the block's samples.
fn listen(
    block: &Block<'_>,
    channel: usize,
    stretch: Range<usize>,
    rate: u32,
    given: Option<f64>,
) -> Vec<Candidate> {
    let signal = &block.channel(channel)[stretch.clone()];
    let Some(level) = level(aview1(signal)) else { return Vec::new() };
    let nominals = given.map_or(MAINS_HZ.to_vec(), |given| vec![given]);
    let highest = 1.02 * HARMONICS as f64 * nominals[nominals.len() - 1] / f64::from(rate);
    let frames = Frames::new(signal, level.recip(), hop(nominals[0], rate), highest);
    let near = |&nominal: &f64| {
        let track = search::track(&frames, nominal / f64::from(rate))
            .filter(|track| track.scores.iter().any(|&score| score > LEAST_SCORE))?;
        let model = Model::fit(&frames, &track, &ROUNDS[..3]);
        let on = model.spans(signal.len()).into_iter().map(|span| spans::shifted(span, stretch.start));
        let spans: Vec<_> = spans::within(&Vec::from_iter(on), block.inner())
            .map(|span| spans::shifted(span, block.body.start))
            .collect();
        let frequency = model.frequency() * f64::from(rate);
        // A frequency that is given is only a guess.
        let detuning = if given.is_some() { 0.0 } else { frequency / nominal - 1.0 };
        (10.0 * model.power().log10() > FAINTEST_DB && !spans.is_empty()).then(|| Candidate {
            channel,
            nominal,
            features: evidence::features(&model, &track, detuning),
            frequency,
            power: model.power() * f64::from(level).powi(2),
            spans,
        })
    };
    nominals.par_iter().filter_map(near).collect()
}

/// What the classifier is asked about, with the frequency and power by which a fit tells what it has added.
pub(in crate::restore) fn measure(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let measured = |Candidate { channel, spans, mut features, frequency, power, .. }| {
        features.extend([("frequency", frequency as f32), ("power", power as f32)]);
        Measured { channel, span: spans[0].start..spans[spans.len() - 1].end, features }
    };
    Ok(candidates(audio, rate, None, Progress::ignored())?.into_iter().map(measured).collect())
}
