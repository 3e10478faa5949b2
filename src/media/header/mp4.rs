//! The audio tracks of MP4 and QuickTime files (ISO/IEC 14496-12): above all their edit lists, which say
//! what part of the decoded audio is meant.

use std::collections::HashMap;
use std::io::{Read, Seek};
use std::ops::Range;

use super::layout::Layout;
use super::{Fields, Reader};
use crate::media::MediaError;
use crate::media::metadata::text;
use crate::media::pcm::ByteOrder;

/// The most boxes that a search for a few looks at.
const MAX_BOXES: usize = 256;
/// Ten a second, for twelve hours.
const MAX_FRAGMENTS: usize = 432_000;
/// Enough for the fields that are read, and for an edit list of a few entries.
const FIELD_BYTES: u64 = 1024;

/// The part of a track that is played.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::media) struct Edit {
    /// In the track's own ticks.
    pub(in crate::media) start: u64,
    /// In seconds, unless the edit runs to the end or others follow it.
    pub(in crate::media) duration: Option<f64>,
    /// The tick of the movie's clock, to which the duration is rounded, in seconds.
    pub(in crate::media) precision: f64,
    /// The seconds of empty edits before it.
    lead: f64,
    pub(in crate::media) is_followed: bool,
}

/// What Symphonia leaves out of a file.
#[derive(Clone, Debug, Default)]
pub(in crate::media) struct Movie {
    pub(in crate::media) sounds: Vec<Sound>,
    pub(in crate::media) has_picture: bool,
}

/// An audio track.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::media) struct Sound {
    pub(in crate::media) track_id: u32,
    /// The four letters that name its codec.
    pub(in crate::media) codec: [u8; 4],
    /// Of the PCM codecs whose names do not tell it.
    pub(in crate::media) order: ByteOrder,
    pub(in crate::media) layout: Option<Layout>,
    /// The first edit that is not an empty one.
    pub(in crate::media) edit: Option<Edit>,
    /// The seconds from the start of the earliest track to its own.
    pub(in crate::media) lead: f64,
    pub(in crate::media) fragments: Vec<Fragment>,
}

/// Where a fragment of a track begins.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::media) struct Fragment {
    /// The number of its first packet.
    pub(in crate::media) packet: u64,
    /// The time of that packet, in the track's ticks.
    pub(in crate::media) time: u64,
}

pub(in crate::media) fn movie(file: &mut Reader<impl Read + Seek>) -> Result<Movie, MediaError> {
    let Some(header) = boxes(file, 0..file.length(), b"moov", 1)?.pop() else { return Ok(Movie::default()) };
    let ticks_per_second = field_after_dates(&body(file, header.clone(), &[b"mvhd"])?)?.max(1) as f64;
    let mut movie = Movie::default();
    let mut earliest = f64::INFINITY;
    let mut fragments = fragments(file)?;
    for track in boxes(file, header, b"trak", MAX_BOXES)? {
        let mut body = |path: &[&[u8; 4]]| body(file, track.clone(), path);
        let is_sound = match body(&[b"mdia", b"hdlr"])?.get(8..12) {
            Some(b"soun") => true,
            Some(b"vide") => false,
            _ => continue,
        };
        let track_id = field_after_dates(&body(&[b"tkhd"])?)? as u32;
        let edit = first_edit(&body(&[b"edts", b"elst"])?, ticks_per_second).ok();
        let is_all_in_fragments = body(&[b"mdia", b"minf", b"stbl", b"stts"])?.get(4..8) == Some(&[0; 4]);
        let fragments = fragments.remove(&track_id).filter(|_| is_all_in_fragments).unwrap_or_default().list;
        let own_ticks = field_after_dates(&body(&[b"mdia", b"mdhd"])?)?.max(1) as f64;
        let lead = edit.map_or(0.0, |edit| edit.lead)
            + fragments.first().map_or(0.0, |first| first.time as f64 / own_ticks);
        earliest = earliest.min(lead);
        let entries = body(&[b"mdia", b"minf", b"stbl", b"stsd"])?;
        let codec = Fields::new(entries.get(12..).unwrap_or_default(), ByteOrder::Big).id();
        if !is_sound {
            // Audio books keep their chapters' pictures in a track of stills.
            movie.has_picture |= !matches!(codec, Ok(ref id) if id == b"png " || id == b"jpeg");
            continue;
        }
        let after = |mark: &[u8]| {
            entries.windows(mark.len()).position(|bytes| bytes == mark).map(|at| &entries[at + mark.len()..])
        };
        movie.sounds.push(Sound {
            track_id,
            codec: codec?,
            order: if after(b"enda\0\x01").is_some() { ByteOrder::Little } else { ByteOrder::Big },
            layout: after(b"chan\0\0\0\0").map(Layout::of_core_audio),
            edit,
            lead,
            fragments,
        });
    }
    movie.sounds.iter_mut().for_each(|sound| sound.lead -= earliest);
    Ok(movie)
}

/// A track's [`Sound::fragments`], and its packets so far.
#[derive(Default)]
struct Fragments {
    list: Vec<Fragment>,
    packets: u64,
}

/// By track id. They end where the file stops making sense.
fn fragments(file: &mut Reader<impl Read + Seek>) -> Result<HashMap<u32, Fragments>, MediaError> {
    let mut tracks = HashMap::<u32, Fragments>::new();
    let mut gather = || {
        for fragment in boxes(file, 0..file.length(), b"moof", MAX_FRAGMENTS)? {
            for part in boxes(file, fragment, b"traf", MAX_BOXES)? {
                let number_at =
                    |body: &[u8]| Fields::new(body.get(4..).unwrap_or_default(), ByteOrder::Big).number(4);
                let track =
                    tracks.entry(number_at(&body(file, part.clone(), &[b"tfhd"])?)? as u32).or_default();
                let time = body(file, part.clone(), &[b"tfdt"])?;
                let mut fields = Fields::new(&time, ByteOrder::Big);
                let time = time_width(&mut fields).and_then(|width| fields.number(width));
                track.list.extend(time.ok().map(|time| Fragment { packet: track.packets, time }));
                for run in boxes(file, part, b"trun", MAX_BOXES)? {
                    track.packets += number_at(&file.bytes(run.start, 8)?)?;
                }
            }
        }
        Ok(())
    };
    match gather() {
        Err(error @ MediaError::Io(_)) => Err(error),
        _ => Ok(tracks),
    }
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

/// The whole of the box that holds iTunes tags; empty if there is none.
pub(in crate::media) fn item_list(file: &mut Reader<impl Read + Seek>) -> Result<Range<u64>, MediaError> {
    let mut within = 0..file.length();
    for name in [b"moov", b"udta", b"meta", b"ilst"] {
        let Some(found) = boxes(file, within, name, 1)?.pop() else { return Ok(0..0) };
        // `meta` begins with a version and flags.
        within = found.end.min(found.start + if name == b"meta" { 4 } else { 0 })..found.end;
    }
    Ok(within.start - 8..within.end)
}

fn first_edit(list: &[u8], ticks_per_second: f64) -> Result<Edit, MediaError> {
    let mut fields = Fields::new(list, ByteOrder::Big);
    let width = time_width(&mut fields)?;
    let mut left = fields.number(4)?;
    let empty = u64::MAX >> (64 - 8 * width);
    let mut lead = 0.0;
    loop {
        let duration = fields.number(width)?;
        let start = fields.number(width)?;
        let _speed = fields.number(4)?;
        left = left.saturating_sub(1);
        if start != empty {
            let duration = (left == 0 && duration > 0).then_some(duration as f64 / ticks_per_second);
            return Ok(Edit {
                start,
                duration,
                precision: 1.0 / ticks_per_second,
                lead,
                is_followed: left > 0,
            });
        }
        lead += duration as f64 / ticks_per_second;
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
    within: Range<u64>,
    path: &[&[u8; 4]],
) -> Result<Vec<u8>, MediaError> {
    let place = descend(file, within, path)?;
    Ok(file.bytes(place.start, (place.end - place.start).min(FIELD_BYTES))?)
}

/// Where the body of the box at `path` is; empty if there is none.
pub(in crate::media) fn find(
    file: &mut Reader<impl Read + Seek>,
    path: &[&[u8; 4]],
) -> Result<Range<u64>, MediaError> {
    descend(file, 0..file.length(), path)
}

fn descend(
    file: &mut Reader<impl Read + Seek>,
    within: Range<u64>,
    path: &[&[u8; 4]],
) -> Result<Range<u64>, MediaError> {
    path.iter().try_fold(within, |within, name| Ok(boxes(file, within, name, 1)?.pop().unwrap_or_default()))
}

/// The bodies of up to `most` boxes called `name` that lie directly in `within`.
fn boxes(
    file: &mut Reader<impl Read + Seek>,
    mut within: Range<u64>,
    name: &[u8; 4],
    most: usize,
) -> Result<Vec<Range<u64>>, MediaError> {
    let mut found = Vec::new();
    for _ in 0..MAX_BOXES.max(4 * most) {
        let room = within.end - within.start;
        if room < 8 || found.len() == most {
            break;
        }
        let header = file.bytes(within.start, 16)?;
        let mut fields = Fields::new(&header, ByteOrder::Big);
        let size = fields.number(4)?;
        let id = fields.id()?;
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
