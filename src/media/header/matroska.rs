//! What a Matroska or WebM file says of its title, its tracks and its encoder's delay and padding (RFC 9559),
//! which Symphonia rounds to milliseconds or leaves out.

use std::io::{self, Read, Seek};

use super::Reader;
use crate::media::metadata::text;

const SEGMENT: u64 = 0x1853_8067;
const INFO: u64 = 0x1549_A966;
const TITLE: u64 = 0x7BA9;
const TRACKS: u64 = 0x1654_AE6B;
const TRACK_ENTRY: u64 = 0xAE;
const TRACK_NUMBER: u64 = 0xD7;
const TRACK_TYPE: u64 = 0x83;
const CODEC_DELAY: u64 = 0x56AA;
const CLUSTER: u64 = 0x1F43_B675;
const CHECKSUM: u64 = 0xBF;
const TIMESTAMP: u64 = 0xE7;
const BLOCK_GROUP: u64 = 0xA0;
const BLOCK: u64 = 0xA1;
const DISCARD_PADDING: u64 = 0x75A2;

/// The bytes with which a cluster begins.
pub(in crate::media) const CLUSTER_ID: [u8; 4] = (CLUSTER as u32).to_be_bytes();

const PICTURE: u64 = 1;
const SOUND: u64 = 2;

/// The most elements that one walk looks at: clusters of a quarter of a second for twelve hours.
const MAX_ELEMENTS: usize = 200_000;

const MAX_TITLE_BYTES: u64 = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::media) struct Summary {
    pub(in crate::media) title: String,
    /// The numbers of the audio tracks.
    pub(in crate::media) sounds: Vec<u64>,
    pub(in crate::media) has_picture: bool,
    /// Where the segment says that it ends.
    pub(in crate::media) end: Option<u64>,
    /// In nanoseconds, as is the padding.
    pub(in crate::media) delay: u64,
    pub(in crate::media) padding: u64,
    /// Whether the file ends before its segment does.
    pub(in crate::media) cut_short: bool,
}

struct Element {
    id: u64,
    start: u64,
    /// `None` if a live recorder did not know it.
    end: Option<u64>,
}

/// Of the recording that begins at `start`.
pub(in crate::media) fn summary(
    file: &mut Reader<impl Read + Seek>,
    start: u64,
    track: u32,
) -> io::Result<Summary> {
    let length = file.length();
    let mut summary = Summary::default();
    let mut last_cluster = None;
    let mut cluster_before_last = None;
    let mut entry_number = None;
    let mut entry_delay = None;
    let mut entry_type = None;
    let mut is_first = true;
    walk(file, start, &[SEGMENT, INFO, TRACKS, TRACK_ENTRY], |file, element| {
        match element.id {
            SEGMENT if summary.sounds.is_empty() => {
                summary.end = element.end;
                summary.cut_short = element.end.is_some_and(|end| end > length);
            }
            SEGMENT => is_first = false,
            _ if !is_first => {}
            TITLE => summary.title = text(&body(file, element, MAX_TITLE_BYTES)?),
            TRACK_ENTRY => (entry_number, entry_delay, entry_type) = (None, None, None),
            TRACK_TYPE => entry_type = Some(unsigned(file, element)?),
            TRACK_NUMBER => entry_number = Some(unsigned(file, element)?),
            CODEC_DELAY => entry_delay = Some(unsigned(file, element)?),
            CLUSTER if element.end.is_some() => cluster_before_last = last_cluster.replace(element.start),
            _ => {}
        }
        summary.has_picture |= entry_type == Some(PICTURE);
        summary.sounds.extend(entry_number.filter(|_| entry_type.take_if(|kind| *kind == SOUND).is_some()));
        if let Some(delay) = entry_delay
            && entry_number == Some(track.into())
        {
            summary.delay = delay;
        }
        Ok(())
    })?;
    // In a video, the last block of audio may come a cluster before the last picture.
    let Some(start) = cluster_before_last.or(last_cluster) else { return Ok(summary) };
    let mut block_track = None;
    walk(file, start, &[CLUSTER, BLOCK_GROUP], |file, element| {
        match element.id {
            BLOCK => {
                block_track = variable_integer(&file.bytes(element.start, 8)?)
                    .map(|(number, width)| number ^ marker(width))
            }
            DISCARD_PADDING if block_track == Some(track.into()) => {
                // A negative value would mean padding at the start of the block, which no encoder writes last.
                let positive = file.bytes(element.start, 1)?.first().is_some_and(|&byte| byte < 0x80);
                summary.padding = if positive { unsigned(file, element)? } else { 0 };
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(summary)
}

/// Visits the elements from `position` on, and the children of those whose ids are in `entered`.
fn walk<R: Read + Seek>(
    file: &mut Reader<R>,
    mut position: u64,
    entered: &[u64],
    mut visit: impl FnMut(&mut Reader<R>, &Element) -> io::Result<()>,
) -> io::Result<()> {
    for _ in 0..MAX_ELEMENTS {
        let Some(element) = element_at(file, position)? else { break };
        visit(file, &element)?;
        let Some(next) = (if entered.contains(&element.id) { Some(element.start) } else { element.end })
        else {
            break;
        };
        position = next;
    }
    Ok(())
}

/// The time of the cluster at `position`, in the file's ticks. `None` if its id is there by chance.
pub(in crate::media) fn cluster_time(
    file: &mut Reader<impl Read + Seek>,
    position: u64,
) -> io::Result<Option<u64>> {
    let Some(cluster) = element_at(file, position)? else { return Ok(None) };
    let mut child = element_at(file, cluster.start)?;
    if let Some(Element { id: CHECKSUM, end: Some(end), .. }) = child {
        child = element_at(file, end)?;
    }
    let is_time =
        |child: &Element| child.id == TIMESTAMP && child.end.is_some_and(|end| end - child.start <= 8);
    child.filter(is_time).map(|time| unsigned(file, &time)).transpose()
}

fn element_at(file: &mut Reader<impl Read + Seek>, position: u64) -> io::Result<Option<Element>> {
    let header = file.bytes(position, 16)?;
    let Some((id, id_width)) = variable_integer(&header) else { return Ok(None) };
    let Some((size, size_width)) = variable_integer(&header[id_width..]) else { return Ok(None) };
    let start = position + (id_width + size_width) as u64;
    let size = size ^ marker(size_width);
    Ok(Some(Element { id, start, end: (size != marker(size_width) - 1).then_some(start + size) }))
}

/// An integer whose leading zeros tell its width, with the marker bit still in it; and that width.
fn variable_integer(bytes: &[u8]) -> Option<(u64, usize)> {
    let width = bytes.first().filter(|&&first| first != 0)?.leading_zeros() as usize + 1;
    Some((big_endian(bytes.get(..width)?), width))
}

fn marker(width: usize) -> u64 {
    1 << (7 * width)
}

fn unsigned(file: &mut Reader<impl Read + Seek>, element: &Element) -> io::Result<u64> {
    Ok(big_endian(&body(file, element, 8)?))
}

fn body(file: &mut Reader<impl Read + Seek>, element: &Element, most: u64) -> io::Result<Vec<u8>> {
    file.bytes(element.start, element.end.map_or(0, |end| end - element.start).min(most))
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
