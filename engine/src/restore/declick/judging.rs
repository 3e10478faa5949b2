//! Deciding which candidates are clicks, joins and thumps.

use std::sync::LazyLock;

use super::{Click, Settings};
use crate::restore::classifier::probability;
use crate::restore::event::Kind;
use crate::restore::fitting::Measured;
use crate::restore::judge::Judge;
use crate::{Shape, spans};

static CLICKS: LazyLock<Judge> = LazyLock::new(|| {
    Judge::parse(
        include_str!("../parameters/clicks.txt"),
        include_str!("../parameters/clicks-in-context.txt"),
    )
});
static JOINS: LazyLock<Judge> = LazyLock::new(|| {
    Judge::parse(include_str!("../parameters/joins.txt"), include_str!("../parameters/joins-in-context.txt"))
});
static THUMPS: LazyLock<Judge> = LazyLock::new(|| {
    Judge::parse(
        include_str!("../parameters/thumps.txt"),
        include_str!("../parameters/thumps-in-context.txt"),
    )
});

/// A recording crackles if it has this many sure clicks a second in a channel, over at least this long.
const CRACKLE_PER_SECOND: f64 = 12.0;
const CRACKLE_SECONDS: f64 = 2.0;

/// A candidate, with what was made of it.
pub(super) struct Judged {
    pub(super) measured: Measured,
    pub(super) kind: Kind,
    /// With the recording's prior.
    pub(super) log_odds: f32,
    /// The largest amount by which its removal moves a sample.
    pub(super) peak: f64,
    pub(super) is_removed: bool,
}

/// Whether so many of `judged` are removed that the recording, of this `shape`, plainly crackles.
pub(super) fn is_crackle(judged: &[Judged], shape: Shape) -> bool {
    let removed = judged.iter().filter(|own| own.is_removed).count();
    let least = CRACKLE_PER_SECOND * shape.seconds().max(CRACKLE_SECONDS) * shape.channels as f64;
    removed as f64 > least
}

/// Judges each channel's sorted `candidates`, of `length` samples, and keeps those that are to be removed.
pub(super) fn sift(candidates: &mut [Vec<Click>], length: usize, settings: &Settings) -> Vec<Judged> {
    let shape = Shape { rate: settings.rate, channels: candidates.len(), length };
    let mut judged = Vec::new();
    for (channel, clicks) in candidates.iter_mut().enumerate() {
        judged.extend(clicks.iter_mut().map(|click| Judged {
            measured: Measured { channel, span: click.span(), features: std::mem::take(&mut click.features) },
            kind: click.kind,
            log_odds: 0.0,
            peak: click.peak(),
            is_removed: false,
        }));
    }
    for (kind, judge) in [(Kind::Click, &CLICKS), (Kind::Join, &JOINS), (Kind::Thump, &THUMPS)] {
        let of_kind = judged.iter().filter(|own| own.kind == kind);
        let log_odds = judge.log_odds(of_kind.map(|own| &own.measured), shape);
        for (own, log_odds) in judged.iter_mut().filter(|own| own.kind == kind).zip(log_odds) {
            own.log_odds = log_odds + settings.prior;
            own.is_removed = settings.thresholds().acts_on(probability(own.log_odds));
        }
    }
    // Among crackle there is no good sound left to spare, and a doubtful tick is better gone.
    if is_crackle(&judged, shape) {
        for click in judged.iter_mut().filter(|own| own.kind == Kind::Click) {
            click.is_removed = probability(click.log_odds) >= settings.thresholds().suspect;
        }
    }
    judged.chunk_by_mut(|a, b| a.measured.channel == b.measured.channel).for_each(dismiss_clicks_at_joins);
    let mut verdicts = judged.iter().map(|own| own.is_removed);
    candidates.iter_mut().for_each(|clicks| clicks.retain(|_| verdicts.next() == Some(true)));
    judged
}

/// The search for bursts sees a join too, but a join's own repair suits it better.
fn dismiss_clicks_at_joins(channel: &mut [Judged]) {
    let joins = channel.iter().filter(|own| own.kind == Kind::Join && own.is_removed);
    let seams = spans::merge(joins.map(|join| join.measured.span.clone()), 0);
    for click in channel.iter_mut().filter(|own| own.kind == Kind::Click) {
        if spans::within(&seams, click.measured.span.clone()).next().is_some() {
            click.log_odds = f32::NEG_INFINITY;
            click.is_removed = false;
        }
    }
}
