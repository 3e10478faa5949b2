//! The audio tracks of MP4 and QuickTime files (ISO/IEC 14496-12): above all their edit lists, which say
//! what part of the decoded audio is meant.

use std::io::{Read, Seek};
use std::ops::Range;

use super::{Fields, Reader};
use crate::media::MediaError;
use crate::media::metadata::text;
use crate::media::pcm::ByteOrder;

/// The most boxes that one search looks at.
const MAX_BOXES: usize = 256;
/// Enough for the fields that are read, and for an edit list of a few entries.
const FIELD_BYTES: u64 = 256;

/// The part of a track that is played.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::media) struct Edit {
    /// In the track's own ticks.
    pub(in crate::media) start: u64,
    /// In seconds, unless the edit runs to the end or others follow it.
    pub(in crate::media) duration: Option<f64>,
    /// The tick of the movie's clock, to which the duration is rounded, in seconds.
    pub(in crate::media) precision: f64,
}

/// What Symphonia leaves out of an audio track.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::media) struct Sound {
    pub(in crate::media) track_id: u32,
    /// The four letters that name its codec.
    pub(in crate::media) codec: [u8; 4],
    /// Of the PCM codecs whose names do not tell it.
    pub(in crate::media) order: ByteOrder,
    /// The first edit that is not an empty one.
    pub(in crate::media) edit: Option<Edit>,
}

/// The audio tracks of a file.
pub(in crate::media) fn sounds(file: &mut Reader<impl Read + Seek>) -> Result<Vec<Sound>, MediaError> {
    let Some(movie) = boxes(file, 0..file.length(), b"moov", 1)?.pop() else { return Ok(Vec::new()) };
    let ticks_per_second = field_after_dates(&body(file, movie.clone(), &[b"mvhd"])?)?.max(1) as f64;
    let mut sounds = Vec::new();
    for track in boxes(file, movie, b"trak", MAX_BOXES)? {
        let mut body = |path: &[&[u8; 4]]| body(file, track.clone(), path);
        if body(&[b"mdia", b"hdlr"])?.get(8..12) != Some(b"soun") {
            continue;
        }
        let entries = body(&[b"mdia", b"minf", b"stbl", b"stsd"])?;
        let little_endian = entries.windows(6).any(|bytes| bytes == b"enda\0\x01");
        sounds.push(Sound {
            track_id: field_after_dates(&body(&[b"tkhd"])?)? as u32,
            codec: Fields::new(entries.get(12..).unwrap_or_default(), ByteOrder::Big).id()?,
            order: if little_endian { ByteOrder::Little } else { ByteOrder::Big },
            edit: first_edit(&body(&[b"edts", b"elst"])?, ticks_per_second).ok(),
        });
    }
    Ok(sounds)
}

/// The tags that QuickTime keeps as user data, under their names as Vorbis comments.
pub(in crate::media) fn user_texts(
    file: &mut Reader<impl Read + Seek>,
) -> Result<Vec<(&'static str, String)>, MediaError> {
    let mut texts = Vec::new();
    for (id, name) in
        [(b"\xA9nam", "TITLE"), (b"\xA9ART", "ARTIST"), (b"\xA9alb", "ALBUM"), (b"\xA9cmt", "COMMENT")]
    {
        // The text follows its length and its language.
        if let [high, low, _, _, rest @ ..] =
            body(file, 0..file.length(), &[b"moov", b"udta", id])?.as_slice()
        {
            texts.push((name, text(rest.get(..u16::from_be_bytes([*high, *low]).into()).unwrap_or(rest))));
        }
    }
    Ok(texts)
}

fn first_edit(list: &[u8], ticks_per_second: f64) -> Result<Edit, MediaError> {
    let mut fields = Fields::new(list, ByteOrder::Big);
    let width = time_width(&mut fields)?;
    let (mut left, empty) = (fields.number(4)?, u64::MAX >> (64 - 8 * width));
    loop {
        let (duration, start, _speed) = (fields.number(width)?, fields.number(width)?, fields.number(4)?);
        left = left.saturating_sub(1);
        if start != empty {
            let duration = (left == 0 && duration > 0).then_some(duration as f64 / ticks_per_second);
            return Ok(Edit { start, duration, precision: 1.0 / ticks_per_second });
        }
    }
}

/// The time scale of a movie header, or the id of a track header.
fn field_after_dates(body: &[u8]) -> Result<u64, MediaError> {
    let mut fields = Fields::new(body, ByteOrder::Big);
    let width = time_width(&mut fields)?;
    fields.skip(2 * width)?;
    fields.number(4)
}

/// Reads a box's version and flags. Version 1 has times of 64 bits.
fn time_width(fields: &mut Fields<'_>) -> Result<usize, MediaError> {
    Ok(if fields.take(4)?[0] == 1 { 8 } else { 4 })
}

/// The first bytes of the box at `path` inside `within`; nothing if there is none.
fn body(
    file: &mut Reader<impl Read + Seek>,
    mut within: Range<u64>,
    path: &[&[u8; 4]],
) -> Result<Vec<u8>, MediaError> {
    for name in path {
        within = boxes(file, within, name, 1)?.pop().unwrap_or_default();
    }
    Ok(file.bytes(within.start, (within.end - within.start).min(FIELD_BYTES))?)
}

/// The bodies of up to `most` boxes called `name` that lie directly in `within`.
fn boxes(
    file: &mut Reader<impl Read + Seek>,
    mut within: Range<u64>,
    name: &[u8; 4],
    most: usize,
) -> Result<Vec<Range<u64>>, MediaError> {
    let mut found = Vec::new();
    for _ in 0..MAX_BOXES {
        let room = within.end - within.start;
        if room < 8 || found.len() == most {
            break;
        }
        let header = file.bytes(within.start, 16)?;
        let mut fields = Fields::new(&header, ByteOrder::Big);
        let (size, id) = (fields.number(4)?, fields.id()?);
        let (header_bytes, size) = match size {
            0 => (8, room),
            1 => (16, fields.number(8)?.min(room)),
            _ => (8, size.min(room)),
        };
        if size < header_bytes {
            break;
        }
        if &id == name {
            found.push(within.start + header_bytes..within.start + size);
        }
        within.start += size;
    }
    Ok(found)
}
