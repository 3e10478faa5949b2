//! Where one recording ends and the next begins, in files that were joined end to end.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use memchr::memmem;

pub(super) const MAX_PARTS: usize = 1000;
const WINDOW_BYTES: usize = 1 << 20;
/// What a search may look at beyond a place: some of the longest ADTS frames.
const LOOKAHEAD_BYTES: usize = 1 << 16;
/// So many frames in a row show that the first is not chance.
const CONVINCING: usize = 4;

/// The recordings in `bytes` of a Matroska file, whose first goes on at least until `from`.
pub(super) fn of_matroska(file: &mut File, bytes: Range<u64>, from: u64) -> io::Result<Vec<Range<u64>>> {
    split(file, bytes, from, |window, limit, starts| {
        let names_its_kind = |&at: &usize| {
            let header = &window[at..window.len().min(at + 64)];
            [b"\x42\x82\x84webm".as_slice(), b"\x42\x82\x88matroska"]
                .iter()
                .any(|kind| memmem::find(header, kind).is_some())
        };
        starts.extend(
            memmem::find_iter(window, b"\x1A\x45\xDF\xA3").filter(|&at| at < limit).filter(names_its_kind),
        );
        limit
    })
}

/// The runs of frames with one rate and one number of channels in `bytes` of an ADTS file.
pub(super) fn of_adts(file: &mut File, bytes: Range<u64>) -> io::Result<Vec<Range<u64>>> {
    let mut current = None;
    split(file, bytes.clone(), bytes.start, |window, limit, starts| {
        let mut at = 0;
        while at < limit {
            let frames = std::iter::successors(adts_frame(window, at), |&(_, end)| adts_frame(window, end));
            at = match frames.clone().next() {
                Some((shape, end)) if current == Some(shape) => end,
                Some((shape, end))
                    if frames.take(CONVINCING).filter(|frame| frame.0 == shape).count() == CONVINCING =>
                {
                    starts.extend(current.replace(shape).map(|_| at));
                    end
                }
                _ => at + 1,
            };
        }
        at
    })
}

/// The bits of the header at `at` that give the profile, the rate and the channels; and the end of its frame.
pub(super) fn adts_frame(bytes: &[u8], at: usize) -> Option<([u8; 2], usize)> {
    let &[0xFF, sync, first, second, middle, low] = bytes.get(at..)?.first_chunk()? else { return None };
    let length = usize::from(second & 3) << 11 | usize::from(middle) << 3 | usize::from(low >> 5);
    (sync & 0xF6 == 0xF0 && length >= 7).then_some(([first & 0xFD, second & 0xC0], at + length))
}

/// Shows `search` the file from `position` on. It adds the starts that lie before a limit, and says how far it got.
fn split(
    file: &mut File,
    bytes: Range<u64>,
    mut position: u64,
    mut search: impl FnMut(&[u8], usize, &mut Vec<usize>) -> usize,
) -> io::Result<Vec<Range<u64>>> {
    let mut edges = vec![bytes.start];
    let mut window = Vec::new();
    let mut starts = Vec::new();
    while position < bytes.end && edges.len() <= MAX_PARTS {
        window.clear();
        file.seek(SeekFrom::Start(position))?;
        file.take((bytes.end - position).min((WINDOW_BYTES + LOOKAHEAD_BYTES) as u64))
            .read_to_end(&mut window)?;
        let searched = search(&window, window.len().min(WINDOW_BYTES), &mut starts);
        edges.extend(starts.drain(..).map(|start| position + start as u64));
        position += searched.max(1) as u64;
    }
    edges.push(bytes.end);
    Ok(edges.windows(2).map(|pair| pair[0]..pair[1]).collect())
}
