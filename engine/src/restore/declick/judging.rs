//! Deciding which candidates are clicks, joins and thumps.

use super::{Click, Settings};
use crate::restore::classifier::{Classifier, Features};
use crate::restore::event::{Event, Kind};
use crate::restore::fitting::Measured;
use crate::restore::judge::{Judge, judge};
use crate::{Shape, spans};

static CLICKS: Judge = judge!("clicks");
static JOINS: Judge = judge!("joins");
static THUMPS: Judge = judge!("thumps");

/// A recording crackles if it has this many sure clicks a second in a channel, over at least this long.
const CRACKLE_PER_SECOND: f64 = 12.0;
const CRACKLE_SECONDS: f64 = 2.0;

/// A candidate, with what was made of it.
pub(super) struct Judged {
    /// Its confidence includes the recording's prior.
    pub(super) event: Event,
    pub(super) features: Features,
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
    for (kind, judge) in [(Kind::Click, &CLICKS), (Kind::Join, &JOINS), (Kind::Thump, &THUMPS)] {
        let mut measured = Vec::new();
        let mut peaks = Vec::new();
        for (channel, clicks) in candidates.iter_mut().enumerate() {
            for click in clicks.iter_mut().filter(|click| click.kind == kind) {
                measured.push(Measured {
                    channel,
                    span: click.span(),
                    features: std::mem::take(&mut click.features),
                });
                peaks.push(click.peak());
            }
        }
        for ((event, own), peak) in judge.events(&measured, kind, shape).into_iter().zip(measured).zip(peaks)
        {
            let event = event.weighed(settings.prior);
            let is_removed = settings.thresholds().acts_on(event.confidence);
            judged.push(Judged { event, features: own.features, peak, is_removed });
        }
    }
    // This is the order of the candidates, among which a click comes before a join that starts with it.
    judged.sort_by_key(|own| (own.event.channel, own.event.span.start));
    // Among crackle there is no good sound left to spare, and a doubtful tick is better gone.
    if is_crackle(&judged, shape) {
        for click in judged.iter_mut().filter(|own| own.event.kind == Kind::Click) {
            click.is_removed = click.event.confidence >= settings.thresholds().suspect;
        }
    }
    judged.chunk_by_mut(|a, b| a.event.channel == b.event.channel).for_each(dismiss_clicks_at_joins);
    let mut verdicts = judged.iter().map(|own| own.is_removed);
    candidates.iter_mut().for_each(|clicks| clicks.retain(|_| verdicts.next() == Some(true)));
    judged
}

/// The search for bursts sees a join too, but a join's own repair suits it better.
fn dismiss_clicks_at_joins(channel: &mut [Judged]) {
    let joins = channel.iter().filter(|own| own.event.kind == Kind::Join && own.is_removed);
    let seams = spans::merge(joins.map(|join| join.event.span.clone()), 0);
    for click in channel.iter_mut().filter(|own| own.event.kind == Kind::Click) {
        if spans::within(&seams, click.event.span.clone()).next().is_some() {
            click.event.confidence = 0.0;
            click.is_removed = false;
        }
    }
}
