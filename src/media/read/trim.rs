//! Which of a lossy decoder's samples are the recording, and which are the encoder's delay and padding.

use symphonia::core::formats::{Track, well_known as format};
use symphonia::core::meta::Tag;

use super::track::AudioTrack;
use crate::media::header::mp4;

/// No encoder pads by more. A longer surplus is real audio, as in files that were joined end to end.
const MAX_PADDING: u64 = 8192;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Trim {
    /// Samples before the recording begins.
    pub(super) delay: u64,
    end: End,
    /// Whether the container shows that its end is missing.
    pub(super) cut_short: bool,
}

#[derive(Clone, Copy, Debug, Default)]
enum End {
    #[default]
    Unknown,
    /// So many samples follow the recording.
    Padding(u64),
    /// The encoder wrote so many samples.
    Length(u64),
    /// An editor kept so many samples, whatever else is in the file.
    Cut(u64),
}

impl Trim {
    pub(super) fn of(audio: &AudioTrack, tags: &[Tag], rate: u32) -> Self {
        let track = &audio.track;
        let stated = Self {
            delay: track.delay.unwrap_or(0).into(),
            end: track.num_frames.filter(|&frames| frames > 0).map_or(End::Unknown, End::Length),
            cut_short: false,
        };
        match audio.container() {
            format::FORMAT_ID_FLAC | format::FORMAT_ID_CAF => stated,
            // Without a LAME tag, the length may be a guess from the bit rate.
            format::FORMAT_ID_MP3 if track.delay.is_some() => stated,
            format::FORMAT_ID_ISOMP4 => {
                Self::of_mp4(audio.extras.sound.as_ref().and_then(|sound| sound.edit), track, tags, rate)
            }
            format::FORMAT_ID_MKV => {
                let summary = &audio.extras.matroska;
                let samples = |nanoseconds: u64| (nanoseconds as f64 * 1e-9 * f64::from(rate)).round() as u64;
                let end = End::Padding(samples(summary.padding).min(MAX_PADDING));
                Self { delay: samples(summary.delay), end, cut_short: summary.cut_short }
            }
            // Ogg's packets carry their own trimming. The length comes from a page that says it is the last.
            format::FORMAT_ID_OGG => Self { cut_short: track.num_frames.is_none(), ..Self::default() },
            _ => Self::default(),
        }
    }

    fn of_mp4(edit: Option<mp4::Edit>, track: &Track, tags: &[Tag], rate: u32) -> Self {
        let rate = f64::from(rate);
        let samples_per_tick = track
            .time_base
            .map_or(1.0, |base| rate * f64::from(base.numer.get()) / f64::from(base.denom.get()));
        let samples = |ticks: u64| (ticks as f64 * samples_per_tick).round() as u64;
        let delay = edit.map_or(0, |edit| samples(edit.start));
        if let (0, Some(trim)) = (delay, tags.iter().find_map(Self::of_itunes_tag)) {
            return trim;
        }
        // A fragmented file has no duration, or all ones.
        let known = track
            .duration
            .map(|ticks| ticks.get())
            .filter(|&ticks| ticks != u64::from(u32::MAX) && ticks != u64::MAX);
        let rest = known.and_then(|ticks| samples(ticks).checked_sub(delay)).filter(|&rest| rest > 0);
        // The track's clock is finer than the movie's, so it is believed unless the edit ends clearly earlier.
        let cut = edit.and_then(|edit| {
            let duration = edit.duration?;
            ((duration + edit.precision) * rate < rest? as f64).then_some((duration * rate).round() as u64)
        });
        Self { delay, end: cut.map(End::Cut).or(rest.map(End::Length)).unwrap_or_default(), cut_short: false }
    }

    /// Apple's encoders write delay, padding and length as the second to fourth hexadecimal words of a tag.
    fn of_itunes_tag(tag: &Tag) -> Option<Self> {
        let text = tag.raw.key.ends_with("iTunSMPB").then(|| tag.raw.value.to_string())?;
        let word = |index: usize| u64::from_str_radix(text.split_whitespace().nth(index)?, 16).ok();
        let delay = word(1).filter(|&delay| delay <= MAX_PADDING)?;
        let length = word(3).filter(|&length| length > 0)?;
        Some(Self { delay, end: End::Length(length), cut_short: false })
    }

    /// For a file that goes on with other recordings, of which the first knows nothing.
    pub(super) fn forget_end(&mut self) {
        self.end = End::Unknown;
    }

    /// The length that the file promises.
    pub(super) fn claimed(&self) -> Option<u64> {
        match self.end {
            End::Length(length) | End::Cut(length) => Some(length),
            End::Unknown | End::Padding(_) => None,
        }
    }

    /// The length of the recording, given how many samples follow the delay.
    pub(super) fn length(&self, decoded: u64) -> u64 {
        match self.end {
            End::Padding(padding) => decoded.saturating_sub(padding),
            End::Length(length) if decoded.saturating_sub(length) <= MAX_PADDING => decoded.min(length),
            End::Cut(length) => decoded.min(length),
            End::Length(_) | End::Unknown => decoded,
        }
    }
}
