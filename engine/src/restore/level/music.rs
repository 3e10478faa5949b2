//! Where a recording holds speech alone, and where music, whose dynamics must stay.

use std::ops::Range;

use super::frames::{Frame, decibels, frames_in, hop, loudness, mean_power};
use super::speech::floors;
use crate::restore::profile::{Content, Profile};
use crate::spans;

/// The profile is asked once a second, which is how often the floor is known.
const CELL: usize = frames_in(1.0);
/// Levelling music costs more than leaving speech, so a run of likely speech must somewhere be this certain.
const CERTAIN_SPEECH: f32 = 0.8;
/// A floor with this share of the recording's power, 28 dB less, is too faint to be music.
const FAINT_FLOOR: f32 = 1.6e-3;
/// The profile's blocks are some seconds long. So a piece's edge is sought from this far inside to this far outside.
const INSIDE: usize = frames_in(4.0);
const OUTSIDE: usize = frames_in(6.0);
/// A piece ends at the first stretch of this length that lies so many dB under it.
const BREAK: usize = frames_in(0.2);
const BREAK_DB: f32 = 25.0;

/// Spans of frames, in order and apart.
pub(super) struct Layout {
    pub(super) speech: Vec<Range<usize>>,
    /// Also under a voice.
    pub(super) music: Vec<Range<usize>>,
}

/// Whether somebody is sure to speak anywhere. If not, there is nothing to level.
pub(super) fn has_speech(profile: &Profile, given: Option<Content>) -> bool {
    let mut entries = profile.all(0..profile.shape().channels);
    entries.any(|entry| given.unwrap_or(entry.content).speech >= CERTAIN_SPEECH)
}

impl Layout {
    pub(super) fn of(frames: &[Frame], profile: &Profile, given: Option<Content>) -> Self {
        let shape = profile.shape();
        let cell = CELL * hop(shape.rate);
        let heard = |index: usize| {
            let channels =
                (0..shape.channels).map(|channel| profile.content(channel, index * cell..(index + 1) * cell));
            channels.fold(Content::default(), |most, own| Content {
                speech: most.speech.max(own.speech),
                music: most.music.max(own.music),
            })
        };
        let contents: Vec<Content> =
            (0..frames.len().div_ceil(CELL)).map(|index| given.unwrap_or_else(|| heard(index))).collect();
        let in_frames = |cells: Range<usize>| cells.start * CELL..frames.len().min(cells.end * CELL);

        let floors = floors(frames);
        let faint = FAINT_FLOOR * mean_power(frames) as f32;
        // Where the pauses are all but silent, no music lies under the voice, whatever else suggests it.
        let is_talk = |(content, &floor): (&Content, &f32)| {
            content.speech > 0.5 && (content.music <= 0.5 || floor < faint)
        };
        let mut talk = spans::runs(contents.iter().zip(&floors).map(is_talk));
        talk.retain(|run| contents[run.clone()].iter().any(|content| content.speech >= CERTAIN_SPEECH));
        let others = spans::without(0..contents.len(), &talk);
        // All that lies between two runs of speech is one piece, if any of it is music.
        let pieces =
            others.into_iter().filter(|run| contents[run.clone()].iter().any(|content| content.music > 0.5));
        let music = spans::merge(pieces.map(|piece| with_true_edges(frames, in_frames(piece))), 0);

        // The rest is searched for syllables, unless nobody is sure to speak at all.
        let speech = if talk.is_empty() { Vec::new() } else { spans::without(0..frames.len(), &music) };
        Self { speech, music }
    }
}

/// Speech has breaks and music has few, so each edge moves to the break that is nearest to the middle of the `piece`.
/// Without one it moves to the quietest moment.
fn with_true_edges(frames: &[Frame], piece: Range<usize>) -> Range<usize> {
    let Some(loudness_db) = loudness(&frames[piece.clone()]) else { return piece };
    let level_db = |frame: usize| {
        decibels(
            mean_power(&frames[frame.saturating_sub(BREAK / 2)..frames.len().min(frame + BREAK / 2)]) as f32
        )
    };
    let edge = |outwards: Vec<usize>| {
        let first_break = outwards.iter().find(|&&frame| level_db(frame) < loudness_db - BREAK_DB);
        first_break
            .or_else(|| outwards.iter().min_by(|&&a, &&b| level_db(a).total_cmp(&level_db(b))))
            .copied()
    };
    let inside = INSIDE.min(piece.len() / 2);
    let start = (piece.start > 0)
        .then(|| edge((piece.start.saturating_sub(OUTSIDE)..piece.start + inside).rev().collect()));
    let end = (piece.end < frames.len())
        .then(|| edge((piece.end - inside..frames.len().min(piece.end + OUTSIDE)).collect()));
    start.flatten().unwrap_or(piece.start)..end.flatten().unwrap_or(piece.end)
}
