//! The dropouts and dips of one block: proposing them, measuring them and judging them.

use std::ops::Range;
use std::sync::LazyLock;

use ndarray::Array2;

use super::loss::{self, CONTEXT_SECONDS, Loss};
use super::valleys::Envelope;
use super::{Dropout, Kind, LONGEST_SECONDS, dips, edges, features, runs, valleys};
use crate::blocks::Store;
use crate::compute::row;
use crate::restore::classifier::{Classifier, probability};
use crate::restore::event::{self, Event, Thresholds};
use crate::restore::fitting::Measured;
use crate::restore::judge::{Judge, judge};
use crate::restore::transmission::Band;
use crate::signal::samples_in;
use crate::{Result, parallel, spans};

static DROPOUTS: Judge = judge!("dropouts");
static DIPS: Judge = judge!("dips");
static SURVIVAL: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/survival.txt")));

/// The candidates of one channel or more, of the two kinds that are each their own context.
#[derive(Default)]
struct Candidates {
    runs: Vec<Measured>,
    valleys: Vec<Measured>,
}

/// The candidates of `audio`, in order of channel and then of time. Of those that overlap, the likeliest stays.
pub(super) fn examine(audio: &Array2<f32>, bands: &[Option<Band>], rate: u32) -> Vec<Event> {
    let judge_dips = || DIPS.events(&dip_candidates(audio, rate), event::Kind::Dip, audio.shape_at(rate));
    let (mut events, dips) = parallel::join(|| judge_gaps(audio, bands, rate), judge_dips);
    events.extend(dips);
    events.sort_by_key(|own| (own.channel, own.span.start));
    // A gap takes the treble too, so one that is sure explains any dip around it.
    let rank = |own: &Event| {
        (own.kind != event::Kind::Dip && Thresholds::DEFAULT.acts_on(own.confidence), own.confidence)
    };
    events.dedup_by(|next, kept| {
        let overlaps = next.channel == kept.channel && next.span.start < kept.span.end;
        if overlaps && rank(next) > rank(kept) {
            std::mem::swap(next, kept);
        }
        overlaps
    });
    events
}

fn judge_gaps(audio: &Array2<f32>, bands: &[Option<Band>], rate: u32) -> Vec<Event> {
    let candidates = gap_candidates(audio, rate);
    let judge = |candidates: &[Measured], kind| {
        DROPOUTS.events(candidates, event::Kind::Dropout(kind), audio.shape_at(rate))
    };
    let mut runs = judge(&candidates.runs, Kind::Silence);
    for run in runs.iter_mut().filter(|run| audio[[run.channel, run.span.start]] != 0.0) {
        run.kind = event::Kind::Dropout(Kind::Held);
    }
    let mut blurred = judge(&candidates.valleys, Kind::Blurred);
    for valley in blurred.iter_mut().filter(|valley| valley.confidence >= Thresholds::DEFAULT.suspect) {
        let ringing =
            bands[valley.channel].map_or(2, |band| 3 * band.ringing().min(2 * valleys::cell(rate)) / 2);
        let sharp = edges::sharpen(row(audio, valley.channel), valley.span.clone(), rate);
        valley.span = sharp.start - ringing..sharp.end + ringing;
    }
    [runs, blurred].concat()
}

fn gap_candidates(audio: &Array2<f32>, rate: u32) -> Candidates {
    let longest = samples_in(LONGEST_SECONDS, rate);
    let of_channel = |channel: usize| {
        let signal = row(audio, channel);
        let envelope = Envelope::of(signal, valleys::cell(rate));
        let mut found = runs::find(signal, rate, longest);
        let mut blurred = valleys::find(signal, &envelope, longest);
        // A codec may leave true zeros in the middle of a gap, between its echoes of both edges.
        let covered = spans::merge(blurred.iter().cloned(), 0);
        found.retain(|run| {
            !runs::is_faded(signal, &run.span, rate) || !valleys::is_mostly_one_of(&run.span, &covered)
        });
        let exact: Vec<_> = found.iter().map(|run| run.span.clone()).collect();
        blurred.retain(|valley| !valleys::is_mostly_one_of(valley, &exact));
        blurred.sort_by_key(|valley| valley.start);
        let measure = |dropout: Dropout| {
            let features = features::of(signal, &envelope, &dropout, rate);
            Measured { channel, span: dropout.span, features }
        };
        Candidates {
            runs: parallel::map(found, measure),
            valleys: parallel::map(blurred, |span| measure(Dropout { span, kind: Kind::Blurred })),
        }
    };
    let mut all = Candidates::default();
    for own in parallel::map(0..audio.nrows(), of_channel) {
        all.runs.extend(own.runs);
        all.valleys.extend(own.valleys);
    }
    all
}

fn dip_candidates(audio: &Array2<f32>, rate: u32) -> Vec<Measured> {
    let of_channel = |channel: usize| {
        let found = dips::find(row(audio, channel), rate);
        parallel::filter_map(found, |(span, surroundings)| {
            let mut measured = measure_loss(audio, channel, span, rate)?;
            measured.features.extend(surroundings);
            Some(measured)
        })
    };
    parallel::map(0..audio.nrows(), of_channel).into_iter().flatten().collect()
}

fn measure_loss(audio: &Array2<f32>, channel: usize, span: Range<usize>, rate: u32) -> Option<Measured> {
    let features = Loss::of(row(audio, channel), span.clone(), rate)?.features(rate);
    Some(Measured { channel, span, features })
}

/// Whether the sound survives in a `span` that is known to be damaged, so that it is better raised than replaced.
pub(super) fn survives(audio: &Array2<f32>, channel: usize, span: Range<usize>, rate: u32) -> bool {
    loss::can_be_raised(row(audio, channel), &span, rate)
        && measure_loss(audio, channel, span, rate)
            .is_some_and(|loss| Thresholds::DEFAULT.acts_on(probability(SURVIVAL.log_odds(&loss.features))))
}

pub(in crate::restore) fn measure_dropouts(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let candidates = gap_candidates(audio, rate);
    Ok(candidates.runs.into_iter().chain(candidates.valleys).collect())
}

pub(in crate::restore) fn measure_dips(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    Ok(dip_candidates(audio, rate))
}

/// Each channel is one marked span, with its context on both sides.
pub(in crate::restore) fn measure_survival(audio: &Array2<f32>, rate: u32) -> Result<Vec<Measured>> {
    let context = samples_in(CONTEXT_SECONDS, rate);
    let span = context..audio.ncols().saturating_sub(context);
    Ok((0..audio.nrows()).filter_map(|channel| measure_loss(audio, channel, span.clone(), rate)).collect())
}
