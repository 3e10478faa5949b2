//! The hum of a whole recording.

use std::ops::Range;

use ndarray::Array2;

use super::candidates::{self, Origin};
use super::sources::{self, Finding, Tone};
use crate::blocks::{Block, Blocks, Pass, Step, Store};
use crate::compute::for_each_row;
use crate::restore::Places;
use crate::restore::event::Thresholds;
use crate::restore::fitting::Measured;
use crate::restore::silence::sounding;
use crate::signal::{dot, samples_in};
use crate::{Cost, Progress, Result, Shape, parallel, spans};

const MARGIN_SECONDS: f64 = 2.0;
/// The threshold of hearing holds in silence. In a real room, a tone must lie this far over it to be heard.
const AUDIBLE_DB: f64 = 6.0;
/// From this level against the whole recording's, a tone is its main sound.
const MAIN_SOUND_DB: f64 = -6.0;

/// The hum of a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Hum {
    /// Its sources: the mains if they hum, and then the others, the most audible first.
    pub tones: Vec<Tone>,
    /// Where it sounds.
    pub places: Places,
    /// Where there may be some, or a note.
    pub suspected: Places,
    /// The frequencies of that, in Hz.
    pub suspected_frequencies: Vec<f64>,
    /// What is to be subtracted, in the order of the blocks.
    findings: Vec<Finding>,
}

/// What one channel of one block holds.
#[derive(Default)]
struct Survey {
    findings: Vec<Finding>,
    /// Of the body's samples that are not silent.
    energy: f64,
    samples: usize,
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, samples_in(MARGIN_SECONDS, shape.rate));
    blocks.taking(7.0 * blocks.bytes(shape.channels) + 2e6)
}

impl Hum {
    /// What [`Hum::find`] takes.
    pub fn finding_cost(shape: Shape) -> Cost {
        let core_seconds = 3e-4 * shape.seconds() * shape.channels as f64 + 7e-9 * shape.samples() as f64;
        Cost::new(core_seconds, blocks(shape).working_memory() + kept_bytes(shape))
    }

    /// What [`Hum::step`] takes.
    pub fn step_cost(shape: Shape) -> Cost {
        let blocks = blocks(shape);
        let held = blocks.working_memory() + blocks.waiting_memory(shape.channels);
        Cost::new(4e-8 * shape.samples() as f64, held + 6.0 * blocks.bytes(1) + kept_bytes(shape))
    }

    /// No hum.
    pub fn none(shape: Shape) -> Self {
        Self {
            tones: Vec::new(),
            places: Places::unbounded(shape),
            suspected: Places::unbounded(shape),
            suspected_frequencies: Vec::new(),
            findings: Vec::new(),
        }
    }

    /// Looks for hum within about 1 % of a given `frequency` in Hz, or else for all that there is.
    pub fn find(
        store: &dyn Store,
        rate: u32,
        frequency: Option<f64>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let shape = store.shape_at(rate);
        let survey = survey(store, rate, frequency, progress)?;
        let sound_power = survey.energy / survey.samples as f64;
        // Unless it is asked for, a tone is left if nobody can hear it, or if it is the sound itself, as a test tone is.
        let tone_of = |findings: &[Finding]| {
            let tone = Tone::of(findings, sound_power)?;
            let is_loud = tone.level_dbfs > 10.0 * sound_power.log10() + MAIN_SOUND_DB;
            let is_left = tone.audibility_db <= AUDIBLE_DB || (is_loud && !findings[0].has_known_cause());
            (frequency.is_some() || !is_left).then_some(tone)
        };
        let mut hum = Self::none(shape);
        let mut suspected = Vec::new();
        let mut mains = 0;
        for source in sources::judge(survey.findings, shape, frequency.is_some()) {
            let (sure, mut doubtful): (Vec<_>, Vec<_>) =
                source.into_iter().partition(|one| Thresholds::DEFAULT.acts_on(one.confidence));
            doubtful.retain(|one| Thresholds::DEFAULT.suspects(one.confidence));
            if let Some(tone) = tone_of(&sure) {
                mains += usize::from(matches!(sure[0].candidate.origin, Origin::Nominal(_)));
                hum.tones.push(tone);
                hum.findings.extend(sure);
            }
            if let Some(tone) = tone_of(&doubtful) {
                hum.suspected_frequencies.push(tone.frequency);
                suspected.extend(doubtful);
            }
        }
        hum.tones[mains..].sort_by(|a, b| b.audibility_db.total_cmp(&a.audibility_db));
        hum.findings.sort_by_key(|one| (one.body.start, one.channel));
        Ok(Self { places: places(&hum.findings, shape), suspected: places(&suspected, shape), ..hum })
    }

    /// Subtracts it from the recording in which it was found, up to its highest harmonic.
    pub fn step(&self, shape: Shape) -> Result<Step<'_>> {
        let work = move |block: &mut Block<'_>| {
            let findings = self.findings_in(&block.body);
            for_each_row(&mut block.samples, |channel, signal| {
                for stretch in sounding(signal, shape.rate) {
                    let span = spans::shifted(stretch.clone(), block.extent.start);
                    let meets = |one: &&Finding| one.stretch.start < span.end && span.start < one.stretch.end;
                    let mut own: Vec<_> =
                        findings.iter().filter(|one| one.channel == channel).filter(meets).collect();
                    // Where a silence has been filled, one source has a finding on each side of it.
                    own.dedup_by(|next, kept| next.stretch != kept.stretch && next.is_like(kept));
                    for one in own {
                        one.candidate.subtract(&mut signal[stretch.clone()], shape.rate, one.stretch == span);
                    }
                }
            });
            Ok(())
        };
        Step::new("dehum", blocks(shape), work, drop).only(|body, _| Ok(!self.findings_in(&body).is_empty()))
    }

    fn findings_in(&self, body: &Range<usize>) -> &[Finding] {
        let first = self.findings.partition_point(|one| one.body.start < body.start);
        &self.findings[first..self.findings.partition_point(|one| one.body.start <= body.start)]
    }
}

/// The fitted phases of a few candidates, and what is known of them.
fn kept_bytes(shape: Shape) -> f64 {
    1e3 * shape.seconds() * shape.channels as f64
}

/// Hum that goes on from block to block, or from source to source, is one place with the highest confidence.
fn places(findings: &[Finding], shape: Shape) -> Places {
    let mut all = Vec::new();
    for one in findings {
        all.extend(one.spans.iter().map(|span| (one.channel, span.clone(), one.confidence)));
    }
    all.sort_by_key(|(channel, span, _)| (*channel, span.start));
    all.dedup_by(|(channel, span, confidence), (kept_channel, kept, highest)| {
        let goes_on = channel == kept_channel && span.start <= kept.end;
        if goes_on {
            kept.end = kept.end.max(span.end);
            *highest = highest.max(*confidence);
        }
        goes_on
    });
    let mut places = Places::unbounded(shape);
    all.into_iter().for_each(|(channel, span, confidence)| places.push(channel, span, confidence));
    places
}

fn survey(store: &dyn Store, rate: u32, given: Option<f64>, progress: Progress<'_>) -> Result<Survey> {
    let of_blocks = Pass::new(blocks(store.shape_at(rate)), progress).map(store, |block| {
        Ok(parallel::map(0..store.channels(), |channel| survey_channel(&block, channel, rate, given)))
    })?;
    let mut whole = Survey::default();
    for part in of_blocks.into_iter().flatten() {
        whole.findings.extend(part.findings);
        whole.energy += part.energy;
        whole.samples += part.samples;
    }
    Ok(whole)
}

/// Silence would outweigh all else in a model, and an edit there may break the hum's phase. So each stretch between
/// silences has models of its own.
fn survey_channel(block: &Block<'_>, channel: usize, rate: u32, given: Option<f64>) -> Survey {
    let signal = block.channel(channel);
    let stretches = sounding(signal, rate);
    let body = &signal[block.inner()];
    let mut findings = Vec::new();
    for stretch in &stretches {
        for candidate in candidates::find(&signal[stretch.clone()], rate, given) {
            let on: Vec<_> =
                candidate.spans.iter().map(|span| spans::shifted(span.clone(), stretch.start)).collect();
            let in_body =
                spans::within(&on, block.inner()).map(|span| spans::shifted(span, block.body.start));
            findings.push(Finding {
                spans: in_body.collect(),
                candidate,
                channel,
                body: block.body.clone(),
                stretch: spans::shifted(stretch.clone(), block.extent.start),
                confidence: 0.0,
            });
        }
    }
    findings.retain(|one| !one.spans.is_empty());
    let samples = spans::within(&stretches, block.inner()).map(|span| span.len()).sum();
    Survey { findings, energy: dot(body, body), samples }
}

/// What the classifier of the mains is asked about.
pub(in crate::restore) fn measure_mains(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    measure(audio, rate, |origin| matches!(origin, Origin::Nominal(_)))
}

/// What the classifier of other tones is asked about.
pub(in crate::restore) fn measure_tones(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    measure(audio, rate, |origin| matches!(origin, Origin::Found(_)))
}

/// A fit tells what it has added by the frequency and the power.
fn measure(audio: &Array2<f32>, rate: u32, is_wanted: fn(Origin) -> bool) -> Result<Vec<Measured>> {
    let measured = |Finding { candidate, channel, spans, .. }| {
        let added = [("frequency", candidate.frequency as f32), ("power", candidate.power() as f32)];
        let features = [&candidate.features[..], &added].concat();
        Measured { channel, span: spans[0].start..spans[spans.len() - 1].end, features }
    };
    let findings = survey(audio, rate, None, Progress::ignored())?.findings.into_iter();
    Ok(findings.filter(|one| is_wanted(one.candidate.origin)).map(measured).collect())
}
