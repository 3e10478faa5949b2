//! The hum of a whole recording.

use ndarray::aview1;
use rayon::prelude::*;

use super::frames::Frames;
use super::model::{Model, ROUNDS};
use super::search::{self, HARMONICS};
use crate::blocks::{Block, Blocks, Pass, Store};
use crate::compute::for_each_row;
use crate::cost::threads;
use crate::signal::{level, samples_in};
use crate::spans::{self, ChannelSpans};
use crate::{Cost, Progress, Result, Shape};

const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// A window holds whole periods of both, which keeps their harmonics apart. At another frequency it holds this many.
const HOP_SECONDS: f64 = 0.05;
const PERIODS: f64 = 5.0;
const MARGIN_SECONDS: f64 = 2.0;
const AUDIBLE_HZ: f64 = 20_000.0;
/// The score of the comb search from which a model is worth fitting.
const LEAST_SCORE: f64 = 1.5;
/// The evidence that proves hum, and that which is enough in a block once it is proven in another.
const EVIDENCE: [f64; 2] = [9.0, 4.0];
const LEAST_BESIDE_A_NOTE: f64 = 1.5;
/// One low harmonic is nearly enough if it lasts so long and stands out so far.
const PLAIN_SECONDS: f64 = 3.5;
const PLAIN_SIGNIFICANCE: f64 = 60.0;
/// Hum this far under the block's sound, in dB, is not worth speaking of.
const FAINTEST_DB: f64 = -50.0;

/// The hum of a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hum {
    /// The mean of its fundamental, in Hz. `None` if there is no hum.
    pub frequency: Option<f64>,
    /// Its root mean square where it sounds, where full scale is 0.
    pub level_dbfs: Option<f64>,
    /// Where it sounds.
    pub spans: ChannelSpans,
    nominal: f64,
}

/// What one channel of one block holds near one nominal frequency.
struct Sighting {
    channel: usize,
    nominal: f64,
    evidence: f64,
    frequency: f64,
    power: f64,
    spans: Vec<std::ops::Range<usize>>,
}

fn blocks(shape: Shape) -> Blocks {
    Blocks::usual(shape, samples_in(MARGIN_SECONDS, shape.rate))
}

fn hop(nominal: f64, rate: u32) -> usize {
    samples_in(
        if MAINS_HZ.contains(&nominal) {
            HOP_SECONDS
        } else {
            0.5 * (PERIODS * (nominal / 50.0).floor().max(1.0)) / nominal
        },
        rate,
    )
    .max(4)
}

impl Hum {
    /// What [`Hum::find`] takes, and that with [`Hum::subtract`].
    pub fn costs(shape: Shape) -> [Cost; 2] {
        let (block, at_once) =
            (blocks(shape).bytes(shape.channels), threads().min(blocks(shape).count() as f64));
        let finding = Cost::new(
            8e-4 * shape.seconds() * shape.channels as f64 + 1e-8 * shape.samples() as f64,
            at_once * (2.0 * block + 2e6),
        );
        [
            finding,
            finding.followed_by(Cost::new(
                8e-8 * shape.samples() as f64,
                4.0 * blocks(shape).in_flight() * block + 10.0 * threads() * blocks(shape).bytes(1),
            )),
        ]
    }

    /// None in that many `channels`.
    pub fn none(channels: usize) -> Self {
        Self { frequency: None, level_dbfs: None, spans: vec![Vec::new(); channels], nominal: MAINS_HZ[0] }
    }

    /// Looks for hum within about 1 % of a given `frequency` in Hz, or else of 50 and of 60.
    pub fn find(
        store: &dyn Store,
        rate: u32,
        frequency: Option<f64>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let nominals = frequency.map_or(MAINS_HZ.to_vec(), |given| vec![given]);
        let highest = 1.02 * HARMONICS as f64 * nominals[nominals.len() - 1] / f64::from(rate);
        let sightings = Pass::new(blocks(store.shape_at(rate)), progress).map(store, |block| {
            let listen = |channel: usize| {
                let signal = block.channel(channel);
                let Some(level) = level(aview1(signal)) else { return Vec::new() };
                let frames = Frames::new(signal, level.recip(), hop(nominals[0], rate), highest);
                let sight = |&nominal: &f64| {
                    let track = search::track(&frames, nominal / f64::from(rate))
                        .filter(|track| track.scores.iter().any(|&score| score > LEAST_SCORE))?;
                    let model = Model::fit(&frames, &track, &ROUNDS[..3]);
                    let seconds = model.spans(signal.len()).iter().map(|span| span.len()).max().unwrap_or(0)
                        as f64
                        / f64::from(rate);
                    let own: Vec<_> = spans::within(&model.spans(signal.len()), block.inner())
                        .map(|span| spans::shifted(span, block.body.start))
                        .collect();
                    (10.0 * model.power().log10() > FAINTEST_DB && !own.is_empty()).then(|| Sighting {
                        channel,
                        nominal,
                        evidence: evidence(&model, seconds),
                        frequency: model.frequency() * f64::from(rate),
                        power: model.power() * f64::from(level).powi(2),
                        spans: own,
                    })
                };
                nominals.par_iter().filter_map(sight).collect()
            };
            Ok((0..store.channels()).into_par_iter().flat_map_iter(listen).collect::<Vec<Sighting>>())
        })?;
        let (mut sightings, mut hum): (Vec<_>, _) =
            (sightings.into_iter().flatten().collect(), Self::none(store.channels()));
        // Whoever gives a frequency has heard the hum.
        let proof = EVIDENCE[usize::from(frequency.is_some())];
        let Some(best) = sightings
            .iter()
            .max_by(|a, b| a.evidence.total_cmp(&b.evidence))
            .filter(|best| best.evidence >= proof)
        else {
            return Ok(hum);
        };
        hum.nominal = best.nominal;
        sightings.retain(|sighting| sighting.nominal == hum.nominal && sighting.evidence >= EVIDENCE[1]);
        let length = |sighting: &Sighting| sighting.spans.iter().map(|span| span.len()).sum::<usize>() as f64;
        let mean = |value: fn(&Sighting) -> f64| {
            sightings.iter().map(|one| length(one) * value(one)).sum::<f64>()
                / sightings.iter().map(length).sum::<f64>()
        };
        (hum.frequency, hum.level_dbfs) =
            (Some(mean(|one| one.frequency)), Some(10.0 * mean(|one| one.power).log10()));
        sightings.into_iter().for_each(|sighting| hum.spans[sighting.channel].extend(sighting.spans));
        hum.spans = hum.spans.into_iter().map(|spans| spans::merge(spans, 0)).collect();
        Ok(hum)
    }

    /// Subtracts it from the recording in which it was found, up to its highest harmonic.
    pub fn subtract(&self, store: &mut dyn Store, rate: u32, progress: Progress<'_>) -> Result<()> {
        let hums = |channel: usize, body: std::ops::Range<usize>| {
            spans::within(&self.spans[channel], body).next().is_some()
        };
        let pass = Pass::new(blocks(store.shape_at(rate)), progress)
            .only(|body, _| Ok((0..self.spans.len()).any(|channel| hums(channel, body.clone()))))?;
        let step = |block: &mut Block<'_>| {
            block.remembered("dehum", |block| {
                for_each_row(&mut block.samples, |channel, signal| {
                    let Some(level) = level(aview1(signal)).filter(|_| hums(channel, block.body.clone()))
                    else {
                        return;
                    };
                    let frames = Frames::new(
                        signal,
                        level.recip(),
                        hop(self.nominal, rate),
                        (AUDIBLE_HZ / f64::from(rate)).min(0.5),
                    );
                    if let Some(track) = search::track(&frames, self.nominal / f64::from(rate)) {
                        let mut model = Model::fit(&frames, &track, &ROUNDS);
                        model.listen(&frames, (AUDIBLE_HZ / self.nominal) as usize);
                        model.subtract(signal, level);
                    }
                });
                Ok(())
            })
        };
        pass.in_pairs().rewrite(store, step, drop)
    }
}

/// How sure it is that a model is hum, if it sounds for that many `seconds`.
fn evidence(model: &Model, seconds: f64) -> f64 {
    let of_harmonics = |counts: &dyn Fn(usize) -> bool| -> f64 {
        let counted = model.significances().zip(1..).filter(|&(_, number)| counts(number));
        counted.map(|(significance, _)| (significance / 8.0).max(1.0).ln()).sum()
    };
    // A note may lie on every third harmonic, or every fourth, and so on.
    if (3..=8).any(|step| of_harmonics(&|number| number % step != 0) < LEAST_BESIDE_A_NOTE) {
        return 0.0;
    }
    // No note in tune lies on the first two, and a rectifier or a transformer may give no others.
    let is_plain = seconds > PLAIN_SECONDS
        && model.significances().take(2).any(|significance| significance > PLAIN_SIGNIFICANCE);
    of_harmonics(&|_| true) + if is_plain { EVIDENCE[0] - EVIDENCE[1] + 2.0 } else { 0.0 }
}
