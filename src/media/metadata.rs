//! What an output inherits from its input, besides the sound.

use std::collections::BTreeMap;
use std::ops::Range;

/// Longer values are cut, so that a small input cannot make every output large.
const MAX_TAG_BYTES: usize = 1 << 16;

/// Each tag that is carried over: its name as a Vorbis comment, and its id in a RIFF `INFO` list.
const TAGS: [(&str, &[u8; 4]); 14] = [
    ("TITLE", b"INAM"),
    ("ARTIST", b"IART"),
    ("ALBUM", b"IPRD"),
    ("TRACKNUMBER", b"ITRK"),
    ("DATE", b"ICRD"),
    ("GENRE", b"IGNR"),
    ("COMMENT", b"ICMT"),
    ("COPYRIGHT", b"ICOP"),
    ("COMPOSER", b"IMUS"),
    ("LYRICIST", b"IWRI"),
    ("ENGINEER", b"IENG"),
    ("KEYWORDS", b"IKEY"),
    ("SUBJECT", b"ISBJ"),
    ("LANGUAGE", b"ILNG"),
];

/// The text fields of a `bext` chunk (EBU Tech 3285), with the names they take as Vorbis comments.
const BROADCAST_TEXTS: [(&str, Range<usize>); 5] = [
    ("BWF_DESCRIPTION", 0..256),
    ("ORIGINATOR", 256..288),
    ("ORIGINATOR_REFERENCE", 288..320),
    ("ORIGINATION_DATE", 320..330),
    ("ORIGINATION_TIME", 330..338),
];
/// Samples since midnight at the first sample: what places a take on an editor's timeline.
const TIME_REFERENCE: (&str, Range<usize>) = ("TIME_REFERENCE", 338..346);
const BROADCAST_BYTES: usize = 602;

/// The Vorbis comment in which FLAC keeps a channel layout.
const CHANNEL_MASK: &str = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK";

/// Tags, markers and the channel layout of a recording.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Metadata {
    /// By their names in [`TAGS`].
    tags: BTreeMap<&'static str, String>,
    /// The body of a `bext` chunk; empty, or at least [`BROADCAST_BYTES`] long.
    broadcast: Vec<u8>,
    /// RIFF chunks that go from WAV to WAV unread: markers, loops and production notes.
    pub(super) chunks: Vec<([u8; 4], Vec<u8>)>,
    /// One bit for each loudspeaker, as in `WAVEFORMATEXTENSIBLE`; 0 if unknown.
    pub(super) channel_mask: u32,
}

impl Metadata {
    /// Takes a value under its name as a Vorbis comment, if it is one that is carried over. The first stays.
    pub(super) fn add(&mut self, name: &str, value: &str) {
        let value = value[..value.floor_char_boundary(MAX_TAG_BYTES)].replace('\0', " ");
        let (value, named) = (value.trim(), |known: &str| known.eq_ignore_ascii_case(name));
        if value.is_empty() {
            return;
        }
        if let Some((name, _)) = TAGS.iter().find(|(name, _)| named(name)) {
            self.tags.entry(name).or_insert_with(|| value.to_owned());
        } else if let Some((_, field)) = BROADCAST_TEXTS.iter().find(|(name, _)| named(name)) {
            self.set_broadcast_field(
                field.start,
                &value.as_bytes()[..value.floor_char_boundary(field.len())],
            );
        } else if let (true, Ok(samples)) = (named(TIME_REFERENCE.0), value.parse::<u64>()) {
            self.set_broadcast_field(TIME_REFERENCE.1.start, &samples.to_le_bytes());
        } else if let (true, Some(digits)) = (named(CHANNEL_MASK), value.get(2..)) {
            self.channel_mask = u32::from_str_radix(digits, 16).unwrap_or(self.channel_mask);
        }
    }

    /// Takes an entry of a RIFF `INFO` list.
    pub(super) fn add_info(&mut self, id: &[u8; 4], value: &[u8]) {
        // FFmpeg keeps the track number under `IPRT`.
        let id = if id == b"IPRT" { b"ITRK" } else { id };
        if let Some((name, _)) = TAGS.iter().find(|(_, known)| *known == id) {
            self.add(name, &text(value));
        }
    }

    pub(super) fn set_broadcast(&mut self, chunk: Vec<u8>) {
        self.broadcast = chunk;
        self.broadcast.resize(self.broadcast.len().max(BROADCAST_BYTES), 0);
    }

    fn set_broadcast_field(&mut self, start: usize, value: &[u8]) {
        self.broadcast.resize(self.broadcast.len().max(BROADCAST_BYTES), 0);
        self.broadcast[start..][..value.len()].copy_from_slice(value);
    }

    pub(super) fn broadcast(&self) -> Option<&[u8]> {
        (!self.broadcast.is_empty()).then_some(&self.broadcast)
    }

    /// The layout, if it describes `channels` channels. An output may have fewer than its input.
    pub(super) fn layout(&self, channels: usize) -> Option<u32> {
        (self.channel_mask.count_ones() as usize == channels).then_some(self.channel_mask)
    }

    /// The tags as entries of a RIFF `INFO` list.
    pub(super) fn info(&self) -> impl Iterator<Item = (&'static [u8; 4], &str)> {
        TAGS.iter().filter_map(|(name, id)| Some((*id, self.tags.get(name)?.as_str())))
    }

    /// Everything that Vorbis comments can hold, for audio of `channels` channels.
    pub(super) fn comments(&self, channels: usize) -> Vec<(&'static str, String)> {
        let mut comments: Vec<_> = self.tags.clone().into_iter().collect();
        if let Some(chunk) = self.broadcast() {
            comments.extend(BROADCAST_TEXTS.map(|(name, field)| (name, text(&chunk[field]))));
            let samples = u64::from_le_bytes(chunk[TIME_REFERENCE.1].try_into().expect("eight bytes"));
            comments.push((TIME_REFERENCE.0, samples.to_string()));
        }
        comments.extend(self.unusual_layout(channels).map(|mask| (CHANNEL_MASK, format!("0x{mask:04X}"))));
        comments.retain(|(_, value)| !value.is_empty());
        comments
    }

    /// The layout, unless it is the plain mono or stereo that every reader assumes.
    pub(super) fn unusual_layout(&self, channels: usize) -> Option<u32> {
        const PLAIN: [u32; 3] = [0b001, 0b100, 0b011];
        self.layout(channels).filter(|mask| !PLAIN.contains(mask))
    }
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
        metadata.add("time_reference", "8294400000");
        metadata.add("originator", "Field recorder");
        metadata.add("replaygain_track_peak", "1.0");

        let mut copy = Metadata::default();
        metadata.comments(6).iter().for_each(|(name, value)| copy.add(name, value));
        assert_eq!(copy, metadata);
        assert_eq!(copy.info().collect::<Vec<_>>(), [(b"INAM", "Café")]);
        assert_eq!(metadata.comments(1).len(), 3, "a mono output has no 5.1 layout");
    }
}
