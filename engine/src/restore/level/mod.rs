//! Evening out talkers, with a gain that moves mostly in pauses.
//!
//! Each block is measured in short frames. From all of them comes a [`Plan`]: speech is cut into passages of one
//! level (`speech`), each piece of music is one passage (`music`), and every passage gets the gain that brings it to
//! the level of the speech as a whole. `curve` joins those gains up. Applying the plan is one multiplication.

mod balance;
mod curve;
mod frames;
mod music;
mod speech;
#[cfg(test)]
mod tests;
mod weighting;

use std::ops::{ControlFlow, Range};

use ndarray::ArrayViewMut2;

pub use self::balance::{Talker, balance};
pub use self::frames::measuring_cost;
use self::frames::{Frame, decibels, hop, loudness};
use super::Places;
use super::profile::{Content, Profile};
use crate::blocks::{Block, Blocks, Step, Store};
use crate::{Cost, Progress, Result, Shape};

/// The most that speech is raised, in dB. Noise under it rises as much.
pub const MOST_GAIN_DB: f32 = 24.0;
/// A recording that needs less than this everywhere, in dB, is even already.
const LEAST_GAIN_DB: f32 = 1.5;
/// Speech that lies this many dB from the rest is reported as a place.
const UNEVEN_DB: f32 = 6.0;
/// Music is brought to between the level of the speech and this many dB under it.
const MUSIC_LEEWAY_DB: f32 = 3.0;
/// The most that music is raised, in dB. Fainter music is a background.
const MOST_MUSIC_GAIN_DB: f32 = 12.0;

/// A stretch that gets one gain.
struct Passage {
    /// The frames that hold that gain: the phrases of speech, or a whole piece of music.
    held: Vec<Range<usize>>,
    loudness_db: f32,
    most_gain_db: f32,
    gain_db: f32,
}

impl Passage {
    fn frames(&self) -> usize {
        self.held.iter().map(Range::len).sum()
    }

    /// From its first frame to its last.
    fn span(&self) -> Range<usize> {
        self.held[0].start..self.held[self.held.len() - 1].end
    }

    /// Gives it the gain that brings it to `target_db`, as far as it may be raised.
    fn aim_at(&mut self, target_db: f32) {
        self.gain_db = (target_db - self.loudness_db).min(self.most_gain_db);
    }
}

/// The gain for every moment of a recording.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The factor in the middle of each frame. Empty if nothing is to change.
    gains: Vec<f32>,
    hop: usize,
    /// The frames of each passage of speech that lies far from the rest.
    uneven: Vec<Range<usize>>,
    summary: Summary,
}

/// What a [`Plan`] found and does.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    /// The time in phrases of speech.
    pub speech_seconds: f64,
    /// The time in music, also under a voice.
    pub music_seconds: f64,
    /// How far the loudest speech lies over the quietest, leaving out a twentieth of its time at each end.
    pub spread_before_db: f32,
    /// Likewise with the gain.
    pub spread_after_db: f32,
    /// The lowest gain at any moment.
    pub lowest_gain_db: f32,
    /// The highest gain at any moment.
    pub highest_gain_db: f32,
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, 0);
    blocks.taking(blocks.bytes(2 * shape.channels + 1))
}

impl Plan {
    /// Reads the recording once. Without a `given` content, its `profile` says where music is.
    pub fn of(
        store: &dyn Store,
        profile: &Profile,
        given: Option<Content>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        if !music::has_speech(profile, given) {
            return Ok(Self::default());
        }
        Ok(Self::new(&frames::of_recording(store, profile.shape().rate, progress)?, profile, given))
    }

    fn new(frames: &[Frame], profile: &Profile, given: Option<Content>) -> Self {
        let rate = profile.shape().rate;
        let layout = music::Layout::of(frames, profile, given);
        let mut passages = speech::passages(frames, &layout.speech);
        let seconds = |spans: &[Range<usize>]| {
            (spans.iter().map(Range::len).sum::<usize>() * hop(rate)) as f64 / f64::from(rate)
        };
        let phrases: Vec<Range<usize>> = passages.iter().flat_map(|passage| passage.held.clone()).collect();
        let mut summary = Summary {
            speech_seconds: seconds(&phrases),
            music_seconds: seconds(&layout.music),
            spread_before_db: spread(&passages),
            spread_after_db: spread(&passages),
            ..Summary::default()
        };
        let Some(target_db) = speech::target_db(&passages) else {
            return Self { summary, ..Self::default() };
        };

        passages.iter_mut().for_each(|passage| passage.aim_at(target_db));
        let spread_after_db = spread(&passages);
        let uneven =
            passages.iter().filter(|passage| passage.gain_db.abs() > UNEVEN_DB).map(Passage::span).collect();
        for piece in layout.music {
            let Some(loudness_db) = loudness(&frames[piece.clone()]) else { continue };
            let mut passage =
                Passage { held: vec![piece], loudness_db, most_gain_db: MOST_MUSIC_GAIN_DB, gain_db: 0.0 };
            passage.aim_at(loudness_db.clamp(target_db - MUSIC_LEEWAY_DB, target_db));
            passages.push(passage);
        }
        if passages.iter().all(|passage| passage.gain_db.abs() < LEAST_GAIN_DB) {
            return Self { summary, ..Self::default() };
        }

        let mut gains = curve::gains_db(&passages, frames.len());
        let excess = excess_db(frames, &gains);
        gains.iter_mut().for_each(|gain| *gain -= excess);
        summary.spread_after_db = spread_after_db;
        summary.lowest_gain_db = gains.iter().copied().fold(f32::INFINITY, f32::min);
        summary.highest_gain_db = gains.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        gains.iter_mut().for_each(|gain| *gain = 10f32.powf(*gain / 20.0));
        Self { gains, hop: hop(rate), uneven, summary }
    }

    /// Whether it changes the recording.
    pub fn acts(&self) -> bool {
        !self.gains.is_empty()
    }

    /// What it found and does.
    pub fn summary(&self) -> Summary {
        self.summary
    }

    /// Where speech lies far from the rest, in every channel of a recording of that `shape`.
    pub fn places(&self, shape: Shape) -> Places {
        let in_samples =
            |frames: &Range<usize>| frames.start * self.hop..shape.length.min(frames.end * self.hop);
        Places::of(&vec![self.uneven.iter().map(in_samples).collect(); shape.channels], 1.0, shape)
    }

    /// What [`Plan::step`] takes.
    pub fn step_cost(shape: Shape) -> Cost {
        let blocks = blocks(shape);
        Cost::new(
            5e-9 * shape.samples() as f64,
            blocks.working_memory() + blocks.waiting_memory(shape.channels),
        )
    }

    /// Levels a recording of that `shape`.
    pub fn step(&self, shape: Shape) -> Result<Step<'_>> {
        let work = |block: &mut Block<'_>| {
            self.apply(block.samples.view_mut(), block.extent.start);
            Ok(())
        };
        Step::unremembered(blocks(shape), work, ControlFlow::Continue).only(|_, _| Ok(self.acts()))
    }

    /// Levels `samples`, which are those of the recording from `start` on.
    fn apply(&self, mut samples: ArrayViewMut2<'_, f32>, start: usize) {
        let Some(last) = self.gains.len().checked_sub(1) else { return };
        let gain = |sample: usize| {
            let since_middle = sample.saturating_sub(self.hop / 2);
            let frame = since_middle / self.hop;
            let before = self.gains[frame.min(last)];
            let after = self.gains[(frame + 1).min(last)];
            before + (after - before) * (since_middle % self.hop) as f32 / self.hop as f32
        };
        samples *= &ndarray::Array1::from_iter((start..start + samples.ncols()).map(gain));
    }
}

/// See [`Summary::spread_before_db`]. Each of `passages` counts with its gain.
fn spread(passages: &[Passage]) -> f32 {
    let each_frame =
        |passage: &Passage| std::iter::repeat_n(passage.loudness_db + passage.gain_db, passage.frames());
    let mut levels: Vec<f32> = passages.iter().flat_map(each_frame).collect();
    crate::compute::quantile(&mut levels, 0.95) - crate::compute::quantile(&mut levels, 0.05)
}

/// How far the gains would take a peak over full scale, or over the recording's own peak if that is higher.
fn excess_db(frames: &[Frame], gains_db: &[f32]) -> f32 {
    /// Rounding must not take a sample over full scale either.
    const CEILING: f32 = 0.99;
    let ceiling = frames.iter().map(|frame| frame.peak).fold(CEILING, f32::max);
    let raised = frames.iter().enumerate().map(|(index, frame)| {
        let near = &gains_db[index.saturating_sub(1)..gains_db.len().min(index + 2)];
        2.0 * decibels(frame.peak / ceiling) + near.iter().copied().fold(f32::NEG_INFINITY, f32::max)
    });
    raised.fold(0.0, f32::max)
}
