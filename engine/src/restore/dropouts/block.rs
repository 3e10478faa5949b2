//! The dropouts and dips of one block: proposing them, measuring them and judging them.

use std::ops::Range;
use std::sync::LazyLock;

use ndarray::Array2;
use rayon::prelude::*;

use super::loss::{self, CONTEXT_SECONDS, Loss};
use super::valleys::Envelope;
use super::{Dropout, Kind, LONGEST_SECONDS, dips, edges, features, runs, valleys};
use crate::blocks::Store;
use crate::compute::row;
use crate::restore::classifier::{Classifier, probability};
use crate::restore::event::{self, Thresholds};
use crate::restore::fitting::Measured;
use crate::restore::judge::Judge;
use crate::restore::transmission::Band;
use crate::signal::samples_in;
use crate::{Result, spans};

static DROPOUTS: LazyLock<Judge> = LazyLock::new(|| {
    let alone = include_str!("../parameters/dropouts.txt");
    Judge::parse(alone, include_str!("../parameters/dropouts-in-context.txt"))
});
static DIPS: LazyLock<Judge> = LazyLock::new(|| {
    Judge::parse(include_str!("../parameters/dips.txt"), include_str!("../parameters/dips-in-context.txt"))
});
static SURVIVAL: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/survival.txt")));

/// A candidate, with what was made of it.
pub(super) struct Judged {
    pub(super) channel: usize,
    pub(super) span: Range<usize>,
    pub(super) kind: event::Kind,
    pub(super) log_odds: f32,
}

/// The candidates of `audio`, in order of channel and then of time. Of those that overlap, the likeliest stays.
pub(super) fn examine(audio: &Array2<f32>, bands: &[Option<Band>], rate: u32) -> Vec<Judged> {
    let (mut judged, dips) = rayon::join(|| judge_gaps(audio, bands, rate), || judge_dips(audio, rate));
    judged.extend(dips);
    judged.sort_by_key(|own| (own.channel, own.span.start));
    // A gap takes the treble too, so one that is sure explains any dip around it.
    let rank = |own: &Judged| {
        let is_sure_gap =
            own.kind != event::Kind::Dip && Thresholds::DEFAULT.acts_on(probability(own.log_odds));
        (is_sure_gap, own.log_odds)
    };
    judged.dedup_by(|next, kept| {
        let overlaps = next.channel == kept.channel && next.span.start < kept.span.end;
        if overlaps && rank(next) > rank(kept) {
            std::mem::swap(next, kept);
        }
        overlaps
    });
    judged
}

fn judge_gaps(audio: &Array2<f32>, bands: &[Option<Band>], rate: u32) -> Vec<Judged> {
    let candidates = gap_candidates(audio, rate);
    // A recording has either kind of dropout, and valleys of its own, so each kind is its own context.
    let kinds = candidates.chunk_by(|a, b| (a.0 == Kind::Blurred) == (b.0 == Kind::Blurred));
    let judge =
        |kind: &[(Kind, Measured)]| DROPOUTS.log_odds(kind.iter().map(|(_, own)| own), audio.shape_at(rate));
    let log_odds: Vec<f32> = kinds.flat_map(judge).collect();
    let judged = |((kind, Measured { channel, mut span, .. }), log_odds): ((Kind, Measured), f32)| {
        if kind == Kind::Blurred && probability(log_odds) >= Thresholds::DEFAULT.suspect {
            let ringing =
                bands[channel].map_or(2, |band| 3 * band.ringing().min(2 * valleys::cell(rate)) / 2);
            let sharp = edges::sharpen(row(audio, channel), span, rate);
            span = sharp.start - ringing..sharp.end + ringing;
        }
        Judged { channel, span, kind: event::Kind::Dropout(kind), log_odds }
    };
    candidates.into_iter().zip(log_odds).map(judged).collect()
}

/// The runs and then the valleys, each in order of channel and then of time.
fn gap_candidates(audio: &Array2<f32>, rate: u32) -> Vec<(Kind, Measured)> {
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
        found.extend(blurred.into_iter().map(|span| Dropout { span, kind: Kind::Blurred }));
        found.sort_by_key(|dropout| dropout.span.start);
        let measure = |dropout: Dropout| {
            let features = features::of(signal, &envelope, &dropout, rate);
            (dropout.kind, Measured { channel, span: dropout.span, features })
        };
        found.into_par_iter().map(measure).collect::<Vec<_>>()
    };
    let mut candidates: Vec<_> = (0..audio.nrows()).into_par_iter().flat_map_iter(of_channel).collect();
    candidates.sort_by_key(|(kind, _)| *kind == Kind::Blurred);
    candidates
}

fn judge_dips(audio: &Array2<f32>, rate: u32) -> Vec<Judged> {
    let candidates = dip_candidates(audio, rate);
    let log_odds = DIPS.log_odds(&candidates, audio.shape_at(rate));
    let judged = |(Measured { channel, span, .. }, log_odds)| Judged {
        channel,
        span,
        kind: event::Kind::Dip,
        log_odds,
    };
    candidates.into_iter().zip(log_odds).map(judged).collect()
}

fn dip_candidates(audio: &Array2<f32>, rate: u32) -> Vec<Measured> {
    let of_channel = |channel: usize| {
        let found = dips::find(row(audio, channel), rate);
        found.into_iter().filter_map(move |span| measure_loss(audio, channel, span, rate))
    };
    (0..audio.nrows()).into_par_iter().flat_map_iter(of_channel).collect()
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
    Ok(gap_candidates(audio, rate).into_iter().map(|(_, measured)| measured).collect())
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
