//! What a Matroska or WebM file says of its encoder's delay and padding (RFC 9559), which Symphonia
//! rounds to milliseconds or leaves out.

use std::io::{self, Read, Seek};

use super::Reader;

const SEGMENT: u64 = 0x1853_8067;
const TRACKS: u64 = 0x1654_AE6B;
const TRACK_ENTRY: u64 = 0xAE;
const TRACK_NUMBER: u64 = 0xD7;
const CODEC_DELAY: u64 = 0x56AA;
const CLUSTER: u64 = 0x1F43_B675;
const BLOCK_GROUP: u64 = 0xA0;
const BLOCK: u64 = 0xA1;
const DISCARD_PADDING: u64 = 0x75A2;

/// The most elements that one walk looks at: clusters of a quarter of a second for twelve hours.
const MAX_ELEMENTS: usize = 200_000;

/// In nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::media) struct Margins {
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

pub(in crate::media) fn margins(file: &mut Reader<impl Read + Seek>, track: u32) -> io::Result<Margins> {
    let (mut margins, mut last_clusters, length) = (Margins::default(), [None; 2], file.length());
    let (mut entry_number, mut entry_delay) = (None, None);
    walk(file, 0, &[SEGMENT, TRACKS, TRACK_ENTRY], |file, element| {
        match element.id {
            SEGMENT => margins.cut_short = element.end.is_some_and(|end| end > length),
            TRACK_ENTRY => (entry_number, entry_delay) = (None, None),
            TRACK_NUMBER => entry_number = Some(unsigned(file, element)?),
            CODEC_DELAY => entry_delay = Some(unsigned(file, element)?),
            CLUSTER if element.end.is_some() => last_clusters = [last_clusters[1], Some(element.start)],
            _ => {}
        }
        if let (Some(delay), true) = (entry_delay, entry_number == Some(track.into())) {
            margins.delay = delay;
        }
        Ok(())
    })?;
    // In a video, the last block of audio may come a cluster before the last picture.
    let Some(start) = last_clusters[0].or(last_clusters[1]) else { return Ok(margins) };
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
                margins.padding = if positive { unsigned(file, element)? } else { 0 };
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(margins)
}

/// Visits the elements from `position` on, and the children of those whose ids are in `entered`.
fn walk<R: Read + Seek>(
    file: &mut Reader<R>,
    mut position: u64,
    entered: &[u64],
    mut visit: impl FnMut(&mut Reader<R>, &Element) -> io::Result<()>,
) -> io::Result<()> {
    for _ in 0..MAX_ELEMENTS {
        let header = file.bytes(position, 16)?;
        let Some((id, id_width)) = variable_integer(&header) else { break };
        let Some((size, size_width)) = variable_integer(&header[id_width..]) else { break };
        let (start, size) = (position + (id_width + size_width) as u64, size ^ marker(size_width));
        let element = Element { id, start, end: (size != marker(size_width) - 1).then_some(start + size) };
        visit(file, &element)?;
        let Some(next) = (if entered.contains(&id) { Some(start) } else { element.end }) else { break };
        position = next;
    }
    Ok(())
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
    let width = element.end.map_or(0, |end| end - element.start).min(8);
    Ok(big_endian(&file.bytes(element.start, width)?))
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
