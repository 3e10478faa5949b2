//! One gain for each talker's own track, so that they are equally loud before they are added up.
//!
//! A track is not levelled by itself: what is left of the others in it would pass for a quiet talker, and be raised.

use super::frames::{Frame, decibels, frames_in, of_recording, window_powers};
use super::speech::syllables;
use crate::blocks::Store;
use crate::{Progress, Result};

/// A talker's own speech lies within this factor of their usual power, and what is left of the others lies under it.
const OWN_SHARE: f64 = 0.1;
/// A track has a talker of its own if this share of its speech falls where no louder track has any.
const LEAST_ALONE: f64 = 0.1;
/// And if it holds this many windows of speech, which make a second.
const LEAST_WINDOWS: usize = 50;
/// For this many windows after a talker's speech, what another track hears may be its reverberation.
const RINGING: usize = frames_in(0.5);

/// The speech in one track.
pub struct Talker {
    /// For each gating window, whether it holds the track's own speech.
    speaks: Vec<bool>,
    loudness_db: f32,
}

impl Talker {
    /// Reads a track once. `None` if nobody speaks in it.
    pub fn of(track: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Option<Self>> {
        Ok(Self::of_frames(&of_recording(track, rate, progress)?))
    }

    fn of_frames(frames: &[Frame]) -> Option<Self> {
        let mut voiced = vec![Frame::default(); frames.len()];
        for syllable in syllables(frames, 0..frames.len()) {
            voiced[syllable.frames.clone()].copy_from_slice(&frames[syllable.frames]);
        }
        let powers = window_powers(&voiced);
        let usual = median_by_energy(powers.clone())?;
        let speaks: Vec<bool> = powers.iter().map(|&power| power > OWN_SHARE * usual).collect();
        let heard = window_powers(frames).into_iter().zip(&speaks).filter(|&(_, &speaks)| speaks);
        let own: Vec<f64> = heard.map(|(power, _)| power).collect();
        let loudness_db = decibels((own.iter().sum::<f64>() / own.len() as f64) as f32);
        (own.len() >= LEAST_WINDOWS).then_some(Self { speaks, loudness_db })
    }

    /// Whether their speech may be heard in other tracks at that `window`.
    fn rings_in(&self, window: usize) -> bool {
        (window.saturating_sub(RINGING)..=window).any(|earlier| self.speaks.get(earlier) == Some(&true))
    }
}

/// The power under which half of all the energy lies. Long stretches of faint sound hardly move it.
fn median_by_energy(mut powers: Vec<f64>) -> Option<f64> {
    powers.sort_by(f64::total_cmp);
    let mut left = 0.5 * powers.iter().sum::<f64>();
    powers.into_iter().find(|power| {
        left -= power;
        left < 0.0
    })
}

/// The gain in dB that brings each of `talkers`, whose tracks are in step, to the loudest one's level.
/// `None` for a track without a talker of its own.
pub fn balance(talkers: &[Option<Talker>]) -> Vec<Option<f32>> {
    let mut by_loudness: Vec<(usize, &Talker)> =
        talkers.iter().enumerate().filter_map(|(index, talker)| Some((index, talker.as_ref()?))).collect();
    by_loudness.sort_by(|(_, a), (_, b)| b.loudness_db.total_cmp(&a.loudness_db));
    let mut gains = vec![None; talkers.len()];
    let mut louder: Vec<&Talker> = Vec::new();
    for (index, talker) in by_loudness {
        let windows = || (0..talker.speaks.len()).filter(|&window| talker.speaks[window]);
        let is_alone = |&window: &usize| louder.iter().all(|other| !other.rings_in(window));
        if windows().filter(is_alone).count() as f64 >= LEAST_ALONE * windows().count() as f64 {
            louder.push(talker);
            gains[index] = Some(louder[0].loudness_db - talker.loudness_db);
        }
    }
    gains
}
