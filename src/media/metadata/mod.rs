//! What an output inherits from its input, besides the sound.

mod broadcast;
pub(super) mod ixml;
mod loss;
mod riff;
mod vorbis;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) use self::broadcast::Broadcast;

/// What is kept of each kind, so that a small input cannot make every output large.
const MAX_TAGS: usize = 1000;
const MAX_CHAPTERS: usize = 999;
const MAX_BYTES: usize = 48 << 20;
/// A FLAC block holds just under 16 MiB.
const MAX_ITEM_BYTES: usize = 15 << 20;
const MAX_NAME_BYTES: usize = 200;

/// The Vorbis comment in which FLAC keeps a channel layout.
const CHANNEL_MASK: &str = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK";
pub(super) const ID3_HEADER_BYTES: usize = 10;
/// The tag that lists what has been done to the sound.
pub(super) const PROCESSING: &str = "PROCESSING";
/// The beginnings of names that describe how a file was coded, and would be false of another.
const TECHNICAL: [&str; 12] = [
    "ITUNSMPB",
    "MAJOR_BRAND",
    "MINOR_VERSION",
    "COMPATIBLE_BRANDS",
    "HANDLER_NAME",
    "VENDOR_ID",
    "DURATION",
    "TLEN",
    "BPS",
    "NUMBER_OF_",
    "_STATISTICS_",
    "ENCODING PARAMS",
];
/// Likewise of those that hold only at the level at which it was.
const LEVELS: [&str; 6] = ["REPLAYGAIN_", "R128_", "ITUNNORM", "MP3GAIN_", "RVA", "RGAD"];

/// Their whole names, for a copy by FFmpeg, which is never given a name from a file.
pub(super) const LEVEL_TAGS: [&str; 13] = [
    "REPLAYGAIN_TRACK_GAIN",
    "REPLAYGAIN_TRACK_PEAK",
    "REPLAYGAIN_TRACK_RANGE",
    "REPLAYGAIN_ALBUM_GAIN",
    "REPLAYGAIN_ALBUM_PEAK",
    "REPLAYGAIN_ALBUM_RANGE",
    "REPLAYGAIN_REFERENCE_LOUDNESS",
    "REPLAYGAIN_ALGORITHM",
    "REPLAYGAIN_GAIN",
    "REPLAYGAIN_PEAK",
    "R128_TRACK_GAIN",
    "R128_ALBUM_GAIN",
    "ITUNNORM",
];

/// Tags, pictures, chapters and the channel layout of a recording.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Metadata {
    /// By their names as Vorbis comments, or by their own where they have none. A name may come again.
    pub(super) tags: Vec<(String, String)>,
    pub(super) pictures: Vec<Picture>,
    pub(super) chapters: Vec<Chapter>,
    pub(super) broadcast: Option<Broadcast>,
    /// RIFF chunks that go from WAV to WAV: markers, loops, production notes and more.
    pub(super) chunks: Vec<([u8; 4], Arc<[u8]>)>,
    /// Whole ID3v2.4 frames that are not text, such as a DJ's cues, with their ids. They go from ID3 to ID3.
    pub(super) frames: Vec<(String, Arc<[u8]>)>,
    /// One bit for each loudspeaker, as in `WAVEFORMATEXTENSIBLE`; 0 if unknown.
    pub(super) channel_mask: u32,
    /// What has just been done to the sound, which is yet to be added to its history.
    pub(crate) processing: Option<String>,
    /// Whether what the file said of its level no longer holds.
    pub(super) has_new_level: bool,
    /// The names of what the file had, and is not kept here.
    left_behind: BTreeSet<String>,
    bytes: usize,
    /// Of what was read, and had no room.
    refused_bytes: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Picture {
    /// As ID3 and FLAC number it.
    pub(super) role: u8,
    pub(super) media_type: String,
    pub(super) description: String,
    pub(super) data: Arc<[u8]>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Chapter {
    /// In seconds. Without an end it lasts until the next.
    pub(super) start: f64,
    pub(super) end: Option<f64>,
    pub(super) title: String,
    pub(super) link: Option<String>,
    pub(super) picture: Option<Picture>,
}

impl Picture {
    pub(super) const FRONT_COVER: u8 = 3;
}

impl Metadata {
    /// Nothing but a channel mask.
    pub(crate) fn of_layout(mask: Option<u32>) -> Self {
        Self { channel_mask: mask.unwrap_or(0), ..Self::default() }
    }

    /// Takes a tag, unless there is one of that name.
    pub(super) fn add(&mut self, name: &str, value: &str) {
        if self.get(name).is_none() {
            self.push(name, value);
        }
    }

    /// Takes a set of tags, in place of any of the same names.
    pub(super) fn prefer(&mut self, tags: &[(String, String)]) {
        self.tags.retain(|(name, _)| !tags.iter().any(|(new, _)| new.eq_ignore_ascii_case(name)));
        tags.iter().for_each(|(name, value)| self.push(name, value));
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.tags.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    fn push(&mut self, name: &str, value: &str) {
        let name = tidy_name(name);
        let value = value.replace('\0', " ").trim().to_owned();
        if value.is_empty()
            || name.is_empty()
            || is_among(&name, &TECHNICAL)
            || Broadcast::take(&mut self.broadcast, &name, &value)
        {
            return;
        }
        if name.eq_ignore_ascii_case(CHANNEL_MASK) {
            self.channel_mask =
                value.get(2..).and_then(|hex| u32::from_str_radix(hex, 16).ok()).unwrap_or(self.channel_mask);
        } else if self.tags.len() == MAX_TAGS || !self.makes_room(value.len()) {
            self.leave_behind(&name);
        } else if !self.tags.iter().any(|tag| (&tag.0, &tag.1) == (&name, &value)) {
            self.tags.push((name, value));
        }
    }

    pub(super) fn add_picture(&mut self, picture: Picture) {
        if self.pictures.len() == MAX_TAGS || !self.makes_room(picture.data.len()) {
            self.leave_behind("a picture");
        } else if !self.pictures.contains(&picture) {
            self.pictures.push(picture);
        }
    }

    pub(super) fn add_chapter(&mut self, chapter: Chapter) {
        let bytes = chapter.title.len() + chapter.picture.as_ref().map_or(0, |picture| picture.data.len());
        if self.chapters.len() == MAX_CHAPTERS || !self.makes_room(bytes) {
            return self.leave_behind("chapters");
        }
        let place = self.chapters.partition_point(|earlier| earlier.start <= chapter.start);
        self.chapters.insert(place, Chapter { title: chapter.title.replace('\0', " "), ..chapter });
    }

    pub(super) fn add_frame(&mut self, id: &str, frame: &[u8]) {
        self.left_behind.remove(id);
        if self.frames.len() < MAX_TAGS && self.makes_room(frame.len()) {
            self.frames.push((id.to_owned(), frame.into()));
        } else {
            self.leave_behind(id);
        }
    }

    pub(super) fn leave_behind(&mut self, what: &str) {
        if self.left_behind.len() < MAX_TAGS {
            self.left_behind.insert(tidy_name(what));
        }
    }

    fn makes_room(&mut self, bytes: usize) -> bool {
        let fits = bytes <= MAX_ITEM_BYTES && self.bytes + bytes <= MAX_BYTES;
        *(if fits { &mut self.bytes } else { &mut self.refused_bytes }) += bytes;
        fits
    }

    /// The most that it takes in a file, and no less than what was read for it. WAV may hold each text twice.
    pub(super) fn size(&self) -> usize {
        let texts: usize = self.tags.iter().map(|(name, value)| 2 * name.len() + value.len()).sum();
        self.bytes
            + self.refused_bytes
            + texts
            + self.broadcast.as_ref().map_or(0, |chunk| chunk.body().len())
    }

    /// Notes what Wavemend has done to `later`, a result that was made from this file.
    pub(crate) fn catch_up_with(&mut self, later: &Self) {
        let known = self.history();
        let all = later.history();
        let shared = known.iter().zip(&all).take_while(|(earlier, step)| earlier == step).count();
        all[shared..].iter().for_each(|step| self.add_processing(step));
    }

    pub(crate) fn add_processing(&mut self, step: &str) {
        let earlier = self.processing.take().map(|earlier| earlier + "; ").unwrap_or_default();
        self.processing = Some(earlier + step);
    }

    /// Wavemend's steps in it, the oldest first.
    fn history(&self) -> Vec<String> {
        let coding = self.broadcast.as_ref().map(Broadcast::history).unwrap_or_default();
        let texts = coding.lines().filter_map(|line| Some(line.split_once(",T=")?.1));
        let steps = self.get(PROCESSING).into_iter().chain(texts).flat_map(|text| text.split("; "));
        steps.filter(|step| step.starts_with("Wavemend ")).map(str::to_owned).collect()
    }

    /// With the processing in its history: a line by EBU R 98 after `coding` in Broadcast WAV, and otherwise a tag.
    pub(super) fn with_history(&self, coding: &str) -> Self {
        let mut metadata = self.clone();
        match (&self.processing, &mut metadata.broadcast) {
            (None, _) => {}
            (Some(processing), Some(broadcast)) => broadcast.add_history(&format!("{coding},T={processing}")),
            (Some(processing), None) => {
                let all = self
                    .get(PROCESSING)
                    .into_iter()
                    .chain([processing.as_str()])
                    .collect::<Vec<_>>()
                    .join("; ");
                metadata.prefer(&[(PROCESSING.to_owned(), all)]);
            }
        }
        metadata
    }

    /// Drops the tags that tell players how loud it is, for audio whose level has been changed.
    pub(crate) fn forget_levels(&mut self) {
        self.has_new_level = true;
        self.forget(&LEVELS);
    }

    /// Drops ReplayGain alone. Opus has tags of its own for that, and RFC 7845 asks it to carry no others.
    pub(crate) fn forget_replay_gain(&mut self) {
        self.forget(&["REPLAYGAIN_"]);
    }

    fn forget(&mut self, beginnings: &[&str]) {
        let stale: Vec<_> = self.tags.extract_if(.., |(name, _)| is_among(name, beginnings)).collect();
        let frames: Vec<_> =
            self.frames.extract_if(.., |(id, _)| is_among(id, beginnings)).map(|(id, _)| id).collect();
        stale.into_iter().map(|(name, _)| name).chain(frames).for_each(|name| self.leave_behind(&name));
    }

    /// Drops the channels' roles, for audio whose channels have been mixed.
    pub(crate) fn forget_layout(&mut self) {
        self.channel_mask = 0;
    }

    /// Moves all that is counted in samples to the rate `to`.
    pub(crate) fn change_rate(&mut self, from: u32, to: u32) {
        let scale = |samples: u64| (samples as f64 * f64::from(to) / f64::from(from)).round() as u64;
        self.broadcast.iter_mut().for_each(|broadcast| broadcast.scale_time(scale));
        self.chunks.iter_mut().for_each(|(id, body)| *body = riff::rescaled(id, body, scale, to).into());
    }

    /// The layout, if it describes `channels` channels. An output may have fewer than its input.
    pub(crate) fn layout(&self, channels: usize) -> Option<u32> {
        (self.channel_mask.count_ones() as usize == channels).then_some(self.channel_mask)
    }

    /// What must be stated of the layout: nothing for plain mono and stereo, and 0 for more channels without roles.
    pub(super) fn unusual_layout(&self, channels: usize) -> Option<u32> {
        const PLAIN: [u32; 3] = [0b001, 0b100, 0b011];
        self.layout(channels).filter(|mask| !PLAIN.contains(mask)).or((channels > 2).then_some(0))
    }

    /// Likewise, where a pair at the sides and a pair at the back stand for each other if there is only one.
    pub(super) fn roles(&self, channels: usize) -> Option<u32> {
        self.unusual_layout(channels).map(|mask| if mask & 0x730 == 0x600 { mask ^ 0x630 } else { mask })
    }

    /// The tags, and the broadcast fields as further ones.
    pub(super) fn texts(&self) -> Vec<(String, String)> {
        self.tags.iter().cloned().chain(self.broadcast.iter().flat_map(Broadcast::tags)).collect()
    }

    /// Each name once, with its values joined.
    pub(super) fn joined(tags: Vec<(String, String)>) -> Vec<(String, String)> {
        tags.into_iter().fold(Vec::new(), |mut joined: Vec<(String, String)>, (name, value)| {
            match joined.iter_mut().find(|(known, _)| known.eq_ignore_ascii_case(&name)) {
                Some((_, values)) => *values += &format!("; {value}"),
                None => joined.push((name, value)),
            }
            joined
        })
    }

    /// The chapters, or else a WAV file's markers as such.
    pub(super) fn chapters_at(&self, rate: u32) -> Vec<Chapter> {
        if self.chapters.is_empty() {
            riff::markers(&self.chunks, rate, MAX_CHAPTERS)
        } else {
            self.chapters.clone()
        }
    }
}

fn tidy_name(name: &str) -> String {
    name[..name.floor_char_boundary(MAX_NAME_BYTES)].trim().replace(char::is_control, " ")
}

fn is_among(name: &str, beginnings: &[&str]) -> bool {
    beginnings
        .iter()
        .any(|known| name.get(..known.len()).is_some_and(|start| start.eq_ignore_ascii_case(known)))
}

/// Text up to the first zero byte: UTF-8 if it is valid as that, and otherwise Windows-1252.
pub(super) fn text(bytes: &[u8]) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_hold_tags_broadcast_fields_and_layout() {
        let mut metadata = Metadata { channel_mask: 0x60F, ..Metadata::default() };
        metadata.add_info(b"INAM", b"Caf\xE9\0");
        metadata.add_info(b"IARL", b"Shelf 4\0");
        metadata.add("time_reference", "8294400000");
        metadata.add("originator", "Field recorder");
        metadata.add("iTunSMPB", "0 840 0");

        let mut copy = Metadata::default();
        copy.prefer(&Vec::from_iter(metadata.comments(48_000).into_iter().chain(metadata.layout_comment(6))));
        assert_eq!(copy, metadata);
        assert_eq!(copy.info().0, [(*b"INAM", "Café".to_owned()), (*b"IARL", "Shelf 4".to_owned())]);
        assert_eq!(metadata.layout_comment(1), None, "a mono output has no 5.1 layout");
        assert_eq!(
            metadata.missing_from(&Metadata::default(), 6, 48_000),
            ["TITLE", "IARL", "ORIGINATOR", "TIME_REFERENCE", "the channels' roles"]
        );
    }
}
