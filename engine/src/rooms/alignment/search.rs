//! Looking for excerpts of one track in the whole of another. Time grows with the other's length, and memory does not.

use std::ops::Range;

use super::excerpt::{Excerpt, vertex};
use super::flux::{BINS, FRAME_RATE, Flux, HOP};
use super::{Placement, Track};
use crate::signal::dot;
use crate::transform::RealFft;
use crate::{Progress, Result, parallel};

/// The excerpts that are looked for, and the frames of each: three seconds.
const MOST_PROBES: usize = 64;
const PROBE: usize = 188;
/// The frames of the other track that are searched at a time.
const SEGMENT: usize = 1024;
pub(super) const SEGMENT_SECONDS: f64 = SEGMENT as f64 / FRAME_RATE;
/// The lags on each side that belong to a peak, and those that count as its surroundings.
const PEAK_WIDTH: usize = 8;
const SURROUNDINGS: usize = 64;
/// Unrelated speech seldom reaches this height. What a match has beyond it is its evidence.
const CHANCE_HEIGHT: f64 = 5.0;
/// No single match may outweigh several that agree.
const MOST_EVIDENCE: f64 = 16.0;
/// So many probes with so much evidence together do not agree by chance.
const SURE_PROBES: usize = 3;
const SURE_EVIDENCE: f64 = 6.0;
/// A jingle or a loop is found in several places, so each probe keeps its best few.
const MATCHES_KEPT: usize = 3;
/// How far a match may lie from the placement, by the sound's travel and the room's ringing.
pub(super) const TOLERANCE_SECONDS: f64 = 0.05;
/// More than the crystals of any two recorders differ by.
pub(super) const MOST_DRIFT: f64 = 5e-4;

pub(super) struct Rough {
    /// It is right to within some tens of milliseconds, unless it is chance.
    pub(super) best: Agreement,
    /// Another placement, which surely holds where that does not.
    pub(super) stray: Option<Agreement>,
}

/// A placement, and the matches that agree on it.
pub(super) struct Agreement {
    pub(super) placement: Placement,
    pub(super) matches: Vec<Match>,
}

/// One sound in both tracks.
#[derive(Clone, Copy)]
pub(super) struct Match {
    probe: usize,
    pub(super) track_seconds: f64,
    pub(super) anchor_seconds: f64,
    evidence: f64,
}

struct Probe {
    /// In frames.
    start: usize,
    pattern: Flux,
}

impl Agreement {
    pub(super) fn is_sure(&self) -> bool {
        let evidence: f64 = self.matches.iter().map(|found| found.evidence).sum();
        self.matches.len() >= SURE_PROBES && evidence >= SURE_EVIDENCE
    }

    /// From the first to the last match, in the track's time.
    pub(super) fn seconds(&self) -> Range<f64> {
        let times = || self.matches.iter().map(|found| found.track_seconds);
        times().fold(f64::INFINITY, f64::min)..times().fold(0.0, f64::max)
    }
}

/// The memory that the probes of a track of so many `seconds` take.
pub(super) fn probe_bytes(seconds: f64) -> f64 {
    (probe_count((seconds * FRAME_RATE) as usize) * BINS * SEGMENT * size_of::<f32>()) as f64
}

fn probe_count(frames: usize) -> usize {
    (frames / PROBE).clamp(1, MOST_PROBES)
}

fn frames(track: Track<'_>) -> usize {
    (track.seconds() * FRAME_RATE) as usize
}

/// Where `track` roughly lies on the clock of `anchor`. `None` if nothing in them is alike.
pub(super) fn search(track: Track<'_>, anchor: Track<'_>, progress: Progress<'_>) -> Result<Option<Rough>> {
    // The probes come from the shorter track, because more of them then lie in the overlap.
    let mut matches = if track.seconds() <= anchor.seconds() {
        matches(track, anchor, progress)?
    } else {
        let swapped = |found: Match| Match {
            track_seconds: found.anchor_seconds,
            anchor_seconds: found.track_seconds,
            ..found
        };
        matches(anchor, track, progress)?.into_iter().map(swapped).collect()
    };
    let Some(best) = agreement(&matches) else { return Ok(None) };
    // A match that is off by less than the bleed filters reach does not count as a slip.
    let is_near = |found: &&Match| {
        (best.placement.apply(found.track_seconds) - found.anchor_seconds).abs() < 2.0 * TOLERANCE_SECONDS
    };
    let explained: Vec<usize> = matches.iter().filter(is_near).map(|found| found.probe).collect();
    matches.retain(|found| !explained.contains(&found.probe));
    Ok(Some(Rough { stray: agreement(&matches).filter(Agreement::is_sure), best }))
}

/// The best places in `anchor` for each probe of `track`, in the order of the probes.
fn matches(track: Track<'_>, anchor: Track<'_>, progress: Progress<'_>) -> Result<Vec<Match>> {
    let count = probe_count(frames(track));
    let probe = |index: usize| {
        progress.check()?;
        let start = index * frames(track) / count;
        let excerpt = Excerpt::of(track, (start * HOP) as i64, PROBE * HOP)?;
        Ok(excerpt.map(|excerpt| Probe { start, pattern: Flux::of(&excerpt, PROBE, SEGMENT) }))
    };
    let probes = parallel::try_map(0..count, probe)?;
    let probes: Vec<Probe> = probes.into_iter().flatten().collect();

    // A probe may begin up to half of its length before the anchor does.
    let lead = PROBE / 2;
    let lags = SEGMENT - PROBE;
    let segments = (frames(anchor) + lead).div_ceil(lags);
    let steps = progress.steps(segments);
    let search_segment = |segment: usize| {
        steps.advance(1)?;
        let first = (segment * lags) as i64 - lead as i64;
        let Some(excerpt) = Excerpt::of(anchor, first * HOP as i64, SEGMENT * HOP)? else {
            return Ok(Vec::new());
        };
        let flux = Flux::of(&excerpt, SEGMENT, SEGMENT);
        let mut fft = RealFft::new(SEGMENT);
        let look_for = |(index, probe): (usize, &Probe)| {
            let correlation = flux.correlate(&probe.pattern, &mut fft);
            let lag = (0..lags).max_by(|&a, &b| correlation[a].total_cmp(&correlation[b]))?;
            let evidence = (height(correlation, lag) - CHANCE_HEIGHT).min(MOST_EVIDENCE);
            (evidence > 0.0).then(|| Match {
                probe: index,
                track_seconds: (probe.start + lead) as f64 / FRAME_RATE,
                anchor_seconds: (first as f64 + vertex(correlation, lag) + lead as f64) / FRAME_RATE,
                evidence,
            })
        };
        Ok(probes.iter().enumerate().filter_map(look_for).collect())
    };
    let mut all = parallel::try_map(0..segments, search_segment)?.concat();
    all.sort_by(|a, b| a.probe.cmp(&b.probe).then(b.evidence.total_cmp(&a.evidence)));
    let by_probe = all.chunk_by(|a, b| a.probe == b.probe);
    Ok(by_probe.flat_map(|own| own.iter().take(MATCHES_KEPT)).copied().collect())
}

/// Of the peak at `lag`, over the root mean square of all else, or of its surroundings if that is more. In a gated
/// track, and in the last segment of any, most of the circular `correlation` is zero.
fn height(correlation: &[f32], lag: usize) -> f64 {
    let mut rotated = correlation.to_vec();
    rotated.rotate_left(lag);
    let power_within = |reach: usize| {
        let after = &rotated[PEAK_WIDTH..reach];
        let before = &rotated[SEGMENT - reach..SEGMENT - PEAK_WIDTH];
        (dot(before, before) + dot(after, after)) / (before.len() + after.len()) as f64
    };
    f64::from(correlation[lag]) / (power_within(SEGMENT / 2).max(power_within(SURROUNDINGS)) + 1.0).sqrt()
}

/// Tries the placement through each match and each pair of them, and keeps the one that the most evidence is near.
fn agreement(matches: &[Match]) -> Option<Agreement> {
    let nearness = |placement: Placement, found: &Match| {
        let miss = (placement.apply(found.track_seconds) - found.anchor_seconds) / TOLERANCE_SECONDS;
        (1.0 - miss * miss).max(0.0)
    };
    // The square root makes many matches count for more than a few strong ones.
    let support = |placement: Placement| -> f64 {
        matches.iter().map(|found| nearness(placement, found) * found.evidence.sqrt()).sum()
    };
    let through = |first: &Match, second: &Match| {
        let lag = |found: &Match| found.anchor_seconds - found.track_seconds;
        let apart = second.track_seconds - first.track_seconds;
        let slope = if first.probe == second.probe { 0.0 } else { (lag(second) - lag(first)) / apart };
        (slope.abs() <= MOST_DRIFT)
            .then(|| Placement::of_line(lag(first) - slope * first.track_seconds, slope))
    };
    let candidates = matches
        .iter()
        .enumerate()
        .flat_map(|(index, first)| matches[index..].iter().filter_map(move |second| through(first, second)));
    let scored = candidates.map(|placement| (support(placement), placement));
    let (_, placement) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let near = matches.iter().filter(|found| nearness(placement, found) > 0.0);
    Some(Agreement { placement, matches: near.copied().collect() })
}
