//! Where a recording is noisy, by its profile.

use crate::restore::Places;
use crate::restore::profile::{Content, Entry, Profile};
use crate::{Shape, spans};

/// Noise is worth speaking of from this share of the sound's power up: 38 dB under it.
const FAINTEST: f64 = 1.6e-4;
/// A noisy stretch goes on while its noise is at least this share of that, and at least so likely. It is judged as a
/// whole, so that a steady noise is not taken off in some blocks and left in the next.
const LEEWAY: f64 = 0.25;
const LEAST_CONFIDENCE: f32 = 0.2;
/// A channel's sound counts as at least this share of the recording's, so that an unused input is not called noisy.
const QUIETEST_CHANNEL: f64 = 0.01;

/// How noisy a recording is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Noise {
    /// The root mean square of the noise, where full scale is 0. `None` for silence, and for too little audio.
    pub level_dbfs: Option<f64>,
    /// The power of all else over that of the noise.
    pub snr_db: Option<f64>,
    /// Where there is enough to speak of. Nothing else is treated: a background that may be meant stays.
    pub places: Places,
}

impl Noise {
    /// None, and none measured.
    pub fn none(shape: Shape) -> Self {
        Self { level_dbfs: None, snr_db: None, places: Places::unbounded(shape) }
    }

    /// The `content` may be given. If it is speech, all that is heard in its pauses is noise.
    pub fn of(profile: &Profile, content: Option<Content>) -> Self {
        let shape = profile.shape();
        let noise_of = |entry: &Entry| entry.noise_power(content);
        let confidence_of = |entry: &Entry| if content == Some(Content::SPEECH) { 1.0 } else { entry.noisy };
        let whole = Entry::mean(profile.all(0..shape.channels), |entry| entry.sound.power);
        let noise = Entry::mean(profile.all(0..shape.channels), noise_of);
        let mut found = Self::none(shape);
        if noise > 0.0 {
            found.level_dbfs = Some(10.0 * noise.log10());
            found.snr_db = Some(10.0 * (whole / noise - 1.0).max(0.01).log10());
        }
        for channel in 0..shape.channels {
            let (bodies, own): (Vec<_>, Vec<_>) = profile.entries(channel, 0..shape.length).unzip();
            let sound =
                Entry::mean(own.iter().copied(), |entry| entry.sound.power).max(QUIETEST_CHANNEL * whole);
            let goes_on = |entry: &&Entry| {
                noise_of(entry) > LEEWAY * FAINTEST * sound && confidence_of(entry) > LEAST_CONFIDENCE
            };
            for run in spans::runs(own.iter().map(goes_on)) {
                let stretch = || own[run.clone()].iter().copied();
                if Entry::mean(stretch(), noise_of) < FAINTEST * sound {
                    continue;
                }
                let span = bodies[run.start].start..bodies[run.end - 1].end;
                let confidence = Entry::mean(stretch(), |entry| confidence_of(entry).into()) as f32;
                if confidence > 0.5 {
                    found.places.push(channel, span, confidence);
                }
            }
        }
        found
    }
}
