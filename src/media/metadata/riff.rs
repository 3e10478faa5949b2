//! The tags and markers of WAV files.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Chapter, Metadata, text};

const MAX_CHUNKS: usize = 64;

/// The entries of an `INFO` list that have a name as a tag. Any other goes by its id.
const INFO: [(&str, &[u8; 4]); 17] = [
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
    ("ENCODEDBY", b"ITCH"),
    ("ENCODER", b"ISFT"),
    (super::PROCESSING, b"IEDT"),
];
/// In `INFO` this id is the source of the material, and elsewhere it names a recording code.
const SOURCE: (&str, &[u8; 4]) = ("SOURCE", b"ISRC");

/// Padding, and chunks that were worked out from the samples and would be false of others.
const PASSING: [&[u8; 4]; 16] = [
    b"JUNK", b"junk", b"PAD ", b"FLLR", b"filr", b"PEAK", b"levl", b"MD5 ", b"mext", b"ovwf", b"DGDA",
    b"elm1", b"minf", b"fmt ", b"data", b"LGWV",
];

impl Metadata {
    /// Takes an entry of an `INFO` list.
    pub(in crate::media) fn add_info(&mut self, id: &[u8; 4], value: &[u8]) {
        // FFmpeg keeps the track number under `IPRT`.
        let id = if id == b"IPRT" { b"ITRK" } else { id };
        let name = INFO.iter().chain([&SOURCE]).find(|(_, known)| *known == id).map(|(name, _)| *name);
        self.add(name.unwrap_or(&text(id)), &text(value));
    }

    /// Takes a chunk that is not read. `None` is the body of one that is too large.
    pub(in crate::media) fn add_chunk(&mut self, id: [u8; 4], body: Option<Vec<u8>>) {
        match body {
            _ if PASSING.contains(&&id) => {}
            Some(body) if self.chunks.len() < MAX_CHUNKS && self.makes_room(body.len()) => {
                self.chunks.push((id, body.into()))
            }
            _ => self.leave_behind(&format!("the `{}` chunk", id.escape_ascii())),
        }
    }

    /// The tags as entries of an `INFO` list, and whether that is all of them.
    pub(in crate::media) fn info(&self) -> (Vec<([u8; 4], String)>, bool) {
        let id_of = |name: &str| {
            // What FFmpeg calls a comment in FLAC and Ogg.
            let name = if name == "DESCRIPTION" && self.get("COMMENT").is_none() { "COMMENT" } else { name };
            let known = INFO.iter().chain([&SOURCE]).find(|(known, _)| known.eq_ignore_ascii_case(name));
            let own = <[u8; 4]>::try_from(name.as_bytes()).ok();
            let is_id =
                |id: &[u8; 4]| id[0] == b'I' && id != SOURCE.1 && !id.iter().any(u8::is_ascii_lowercase);
            known.map(|(_, id)| **id).or(own.filter(is_id))
        };
        let tags = Self::joined(self.tags.clone());
        let entries: Vec<_> =
            tags.into_iter().filter_map(|(name, value)| Some((id_of(&name)?, value))).collect();
        let is_all = entries.len() == self.tags.len();
        (entries, is_all)
    }
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The id, the start and the size of each entry of a `LIST` chunk.
fn entries(list: &[u8]) -> impl Iterator<Item = (&[u8], usize, usize)> {
    let entry = |at: usize| Some((list.get(at..at + 4)?, at + 8, word(list, at + 4)? as usize));
    std::iter::successors(entry(4), move |&(_, start, size)| entry(start + size.next_multiple_of(2)))
}

/// Up to `most` cue points, with their labels.
pub(super) fn markers(chunks: &[([u8; 4], Arc<[u8]>)], rate: u32, most: usize) -> Vec<Chapter> {
    let bodies =
        |id: &'static [u8; 4]| chunks.iter().filter(move |chunk| &chunk.0 == id).map(|chunk| &*chunk.1);
    let mut labels = HashMap::new();
    for list in bodies(b"LIST") {
        let named = entries(list).filter(|(id, ..)| id == b"labl");
        labels.extend(
            named.filter_map(|(_, start, size)| {
                Some((word(list, start)?, list.get(start + 4..start + size)?))
            }),
        );
    }
    let points = bodies(b"cue ").flat_map(|body| body.get(4..).unwrap_or_default().chunks_exact(24));
    let marker = |point: &[u8]| {
        let title = labels
            .get(&word(point, 0)?)
            .map(|label| text(&label[..label.len().min(1024)]))
            .unwrap_or_default();
        Some(Chapter { start: f64::from(word(point, 20)?) / f64::from(rate), title, ..Chapter::default() })
    };
    let mut markers: Vec<_> = points.filter_map(marker).take(most).collect();
    markers.sort_by(|a, b| a.start.total_cmp(&b.start));
    markers
}

/// The `body` of a chunk, with each count of samples in it scaled for the new `rate`.
pub(super) fn rescaled(id: &[u8; 4], body: &[u8], scale: impl Fn(u64) -> u64, rate: u32) -> Vec<u8> {
    if id == b"iXML" {
        return super::ixml::rescaled(body, scale, rate);
    }
    let rows = |first: usize, step: usize, count: u32| (first..body.len()).step_by(step).take(count as usize);
    let places: Vec<usize> = match id {
        b"cue " => rows(4, 24, u32::MAX).flat_map(|at| [at + 4, at + 20]).collect(),
        b"smpl" => rows(36, 24, word(body, 28).unwrap_or(0)).flat_map(|at| [at + 8, at + 12]).collect(),
        b"cart" => rows(688, 8, 8).collect(),
        b"LIST" => entries(body).filter(|(id, ..)| id == b"ltxt").map(|(_, start, _)| start + 4).collect(),
        _ => Vec::new(),
    };
    let scaled = |at: usize| Some((at, u32::try_from(scale(word(body, at)?.into())).unwrap_or(u32::MAX)));
    let nanoseconds = (id == b"smpl" && body.len() >= 12).then_some((8, 1_000_000_000 / rate));
    let mut copy = body.to_vec();
    for (at, value) in places.into_iter().filter_map(scaled).chain(nanoseconds) {
        copy[at..at + 4].copy_from_slice(&value.to_le_bytes());
    }
    copy
}
