//! Finding syllables, and cutting them into passages of one level.
//!
//! Only what is voiced starts a phrase, so noise, breaths and bumps never ask for a gain. The cuts are those that
//! minimise the syllables' Itakura-Saito divergence from their passage's power, plus a price for each cut that falls with the
//! length of the pause there. So a new talker gets a new gain at once, and a stressed or weak word does not.

use std::f64::consts::LOG10_E;
use std::ops::Range;

use super::frames::{FRAME_RATE, Frame, decibels, frames_in, mean_power};
use super::{MOST_GAIN_DB, Passage};
use crate::spans;

/// The noise is the quietest tenth of a second within so many seconds on either side.
const FLOOR_FRAMES: usize = frames_in(0.1);
const FLOOR_REACH_SECONDS: usize = 3;
/// A syllable has this many times the noise's power, this much voicing, and at least this length.
const OVER_FLOOR: f32 = 3.0;
const LEAST_VOICING: f32 = 0.6;
const SHORTEST_SYLLABLE: usize = frames_in(0.06);
/// Longer runs of voiced sound are divided, as a second talker may come in without a break.
const LONGEST_SYLLABLE: usize = frames_in(0.5);
/// Voices that lie this many dB under the speech as a whole are its background.
const BACKGROUND_DB: f32 = 32.0;
/// The price of a cut in dB² · s: amid a word, and in a long pause. Their difference halves with each such pause.
const CUT_AMID_SPEECH: f32 = 70.0;
const CUT_IN_PAUSE: f32 = 8.0;
const HALVING_SECONDS: f32 = 0.25;
/// It bounds the search. A longer passage is cut at a pause, and both parts get about the same gain.
const MOST_SYLLABLES: usize = 200;
/// Unvoiced consonants and the voice's decay reach this far beyond a syllable.
const ONSET: usize = frames_in(0.12);
const DECAY: usize = frames_in(0.16);
/// The gain is held through a pause of up to this length beyond those, as noise that came and went so fast would pump.
const SHORT_PAUSE: usize = frames_in(0.5);
/// A passage with less voiced sound than this may be a murmur or a creak, and is raised only in proportion.
const SURE_SECONDS: f32 = 0.4;

pub(super) struct Syllable {
    pub(super) frames: Range<usize>,
    power: f32,
    level_db: f32,
}

/// The passages in the `regions` of speech, as yet without gain.
pub(super) fn passages(frames: &[Frame], regions: &[Range<usize>]) -> Vec<Passage> {
    let mut passages = Vec::new();
    let mut found: Vec<Vec<Syllable>> =
        regions.iter().map(|region| syllables(frames, region.clone())).collect();
    let voiced: Vec<Frame> =
        found.iter().flatten().flat_map(|syllable| &frames[syllable.frames.clone()]).copied().collect();
    let background_db = decibels(mean_power(&voiced) as f32) - BACKGROUND_DB;
    for (region, syllables) in regions.iter().zip(&mut found) {
        syllables.retain(|syllable| syllable.level_db > background_db);
        for own in partition(syllables) {
            // Where two passages meet, each has its half of the gap.
            let between = |next: usize| syllables[next - 1].frames.end.midpoint(syllables[next].frames.start);
            let first = if own.start > 0 { between(own.start) } else { region.start };
            let end = if own.end < syllables.len() { between(own.end) } else { region.end };
            passages.push(passage(frames, &syllables[own], first..end));
        }
    }
    passages
}

fn passage(frames: &[Frame], syllables: &[Syllable], bounds: Range<usize>) -> Passage {
    let widened = |syllable: &Syllable| {
        let Range { start, end } = syllable.frames;
        start.saturating_sub(ONSET).max(bounds.start)..bounds.end.min(end + DECAY)
    };
    let held = spans::merge(syllables.iter().map(widened), SHORT_PAUSE);
    let own: Vec<Frame> = held.iter().flat_map(|phrase| &frames[phrase.clone()]).copied().collect();
    let loudness_db = decibels(mean_power(&own) as f32);
    let voiced = syllables.iter().map(|syllable| syllable.frames.len()).sum::<usize>() as f32 / FRAME_RATE;
    let most_gain_db = MOST_GAIN_DB * (voiced / SURE_SECONDS).min(1.0).powi(2);
    Passage { held, loudness_db, most_gain_db, gain_db: 0.0 }
}

/// The level of the speech as a whole, by its mean power. `None` without speech.
pub(super) fn target_db(passages: &[Passage]) -> Option<f32> {
    let power =
        |passage: &Passage| passage.frames() as f64 * 10f64.powf(f64::from(passage.loudness_db) / 10.0);
    let frames: usize = passages.iter().map(Passage::frames).sum();
    (frames > 0).then(|| decibels((passages.iter().map(power).sum::<f64>() / frames as f64) as f32))
}

/// The runs of voiced sound in `region` that stand above the noise.
pub(super) fn syllables(frames: &[Frame], region: Range<usize>) -> Vec<Syllable> {
    let own = &frames[region.clone()];
    let floors = floors(own);
    let is_voiced = |(index, frame): (usize, &Frame)| {
        frame.voicing >= LEAST_VOICING && frame.power > OVER_FLOOR * floors[index / frames_in(1.0)]
    };
    let runs = spans::runs(own.iter().enumerate().map(is_voiced));
    let mut syllables = Vec::new();
    for run in runs.into_iter().filter(|run| run.len() >= SHORTEST_SYLLABLE) {
        let parts = run.len().div_ceil(LONGEST_SYLLABLE);
        let edge = |part: usize| region.start + run.start + run.len() * part / parts;
        syllables.extend((0..parts).map(|part| edge(part)..edge(part + 1)).map(|span| {
            let power = mean_power(&frames[span.clone()]) as f32;
            Syllable { frames: span, power, level_db: decibels(power) }
        }));
    }
    syllables
}

/// The power of the noise in each second. Digital silence says nothing of it.
pub(super) fn floors(frames: &[Frame]) -> Vec<f32> {
    let quietest = |second: &[Frame]| {
        let sounding = second.windows(FLOOR_FRAMES).filter(|run| run.iter().all(|frame| frame.power > 0.0));
        sounding.map(|run| mean_power(run) as f32).fold(f32::INFINITY, f32::min)
    };
    let lows: Vec<f32> = frames.chunks(frames_in(1.0)).map(quietest).collect();
    let near = |second: usize| {
        &lows[second.saturating_sub(FLOOR_REACH_SECONDS)..lows.len().min(second + FLOOR_REACH_SECONDS + 1)]
    };
    (0..lows.len()).map(|second| near(second).iter().copied().fold(f32::INFINITY, f32::min)).collect()
}

/// The best division of `syllables`, by dynamic programming over where the last passage starts.
fn partition(syllables: &[Syllable]) -> Vec<Range<usize>> {
    let price_of_cut = |next: usize| {
        let Some(last) = next.checked_sub(1) else { return 0.0 };
        let pause = (syllables[next].frames.start - syllables[last].frames.end) as f32 / FRAME_RATE;
        f64::from(CUT_IN_PAUSE + (CUT_AMID_SPEECH - CUT_IN_PAUSE) * (-pause / HALVING_SECONDS).exp2())
    };
    let prices: Vec<f64> = (0..syllables.len()).map(price_of_cut).collect();
    // For each number of syllables, the least cost of dividing them, and where their last passage then starts.
    let mut costs = vec![f64::INFINITY; syllables.len() + 1];
    let mut starts = vec![0; syllables.len() + 1];
    costs[0] = 0.0;
    for end in 1..=syllables.len() {
        let mut seconds = 0.0;
        let mut energy = 0.0;
        let mut levels = 0.0;
        for start in (end.saturating_sub(MOST_SYLLABLES)..end).rev() {
            let length = syllables[start].frames.len() as f64 / f64::from(FRAME_RATE);
            seconds += length;
            energy += length * f64::from(syllables[start].power);
            levels += length * f64::from(syllables[start].level_db);
            // With this factor, it is the sum of the squared distances in dB while those are small.
            let divergence = 20.0 * LOG10_E * (10.0 * seconds * (energy / seconds).log10() - levels);
            let cost = costs[start] + prices[start] + divergence;
            if cost < costs[end] {
                costs[end] = cost;
                starts[end] = start;
            }
        }
    }
    let mut passages = Vec::new();
    let mut end = syllables.len();
    while end > 0 {
        passages.push(starts[end]..end);
        end = starts[end];
    }
    passages.reverse();
    passages
}
