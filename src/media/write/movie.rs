//! Finishing an MP4 or QuickTime file that FFmpeg has copied from another.
//!
//! FFmpeg leaves out the boxes in which phones and cameras note the date, the make and the place. They are added here
//! as they are, while the file's index moves to the front, so that it can be played as it arrives.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use wavemend_engine::Progress;

use crate::media::MediaError;
use crate::media::header::{Reader, mp4};

const HEADER_BYTES: usize = 8;
/// The most that is taken of each of the original's two boxes of notes.
const MAX_NOTES_BYTES: u64 = 16 << 20;
const MOVE_BYTES: u64 = 1 << 20;
/// The boxes on the way from the movie to its tables of chunk offsets.
const PARENTS: [&[u8; 4]; 4] = [b"trak", b"mdia", b"minf", b"stbl"];

/// Completes the file at `path`, whose last box is the movie. `software` becomes QuickTime's note of what made it.
pub(super) fn complete(
    path: &Path,
    original: &Path,
    software: Option<&str>,
    progress: Progress<'_>,
) -> Result<(), MediaError> {
    let file = File::options().read(true).write(true).open(path)?;
    let mut reader = Reader::new(&file)?;
    let place = mp4::find(&mut reader, &[b"moov"])?;
    if place.is_empty() || place.end != reader.length() {
        return Err(MediaError::unsupported("an FFmpeg that does not end MP4 with its index"));
    }
    let written = reader.bytes(place.start, place.end - place.start)?;
    let mut body = with_notes(&written, original, software)?;
    let old_start = place.start - HEADER_BYTES as u64;
    let front = mp4::find(&mut reader, &[b"ftyp"])?.end;
    let size = (body.len() + HEADER_BYTES) as u64;
    // Offsets of 32 bits may have no room to grow. The index then stays at the end.
    let mut shifted = body.clone();
    let start = match shift_offsets(&mut shifted, size) {
        Some(()) => {
            move_on(&file, front..old_start, size, progress)?;
            body = shifted;
            front
        }
        None => old_start,
    };
    file.write_all_at(&boxed(b"moov", &body), start)?;
    Ok(file.set_len(old_start + size)?)
}

/// The `movie` that was written, with the original's metadata box and all of its user data that FFmpeg left out.
fn with_notes(movie: &[u8], original: &Path, software: Option<&str>) -> Result<Vec<u8>, MediaError> {
    let mut original = Reader::new(File::open(original)?)?;
    let mut read = |name: &[u8; 4]| {
        let place = mp4::find(&mut original, &[b"moov", name])?;
        let size = Some(place.end - place.start).filter(|&size| size <= MAX_NOTES_BYTES);
        Ok::<_, MediaError>(original.bytes(place.start, size.unwrap_or(0))?)
    };
    let metadata = read(b"meta")?;
    let old_notes = read(b"udta")?;
    let mut body = Vec::new();
    let mut notes = software.map(|text| boxed(b"\xA9swr", &quicktime_text(text))).unwrap_or_default();
    let mut add_notes = |more: &[u8]| {
        let present: Vec<_> = children(&notes).map(|(name, _)| name).collect();
        let new = children(more).filter(|(name, _)| !present.contains(name));
        notes.extend(new.flat_map(|(name, place)| boxed(&name, &more[place])));
    };
    for (name, place) in children(movie) {
        match &name {
            b"udta" => add_notes(&movie[place]),
            _ => body.extend(boxed(&name, &movie[place])),
        }
    }
    add_notes(&old_notes);
    for (name, content) in [(b"udta", notes), (b"meta", metadata)] {
        if !content.is_empty() {
            body.extend(boxed(name, &content));
        }
    }
    Ok(body)
}

/// Its length, the code for no language in particular, and the text.
fn quicktime_text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), b"\x55\xC4".as_slice(), text.as_bytes()].concat()
}

fn boxed(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [&((body.len() + HEADER_BYTES) as u32).to_be_bytes(), name.as_slice(), body].concat()
}

/// The name and the body of each box in `bytes`, as far as they make sense.
fn children(bytes: &[u8]) -> impl Iterator<Item = ([u8; 4], Range<usize>)> {
    let at = |start: usize| {
        let (size, name) = bytes.get(start..)?.split_first_chunk()?;
        let end = start + u32::from_be_bytes(*size) as usize;
        let body = start + HEADER_BYTES..end;
        (body.start <= end && end <= bytes.len()).then_some((*name.first_chunk()?, body))
    };
    std::iter::successors(at(0), move |(_, body)| at(body.end))
}

/// Adds `distance` to every chunk offset below the boxes in `bytes`. `None` if one overflows.
fn shift_offsets(bytes: &mut [u8], distance: u64) -> Option<()> {
    for (name, place) in Vec::from_iter(children(bytes)) {
        let body = &mut bytes[place];
        // The entries follow a version, flags and their count.
        match &name {
            b"stco" => {
                for entry in body.get_mut(8..)?.as_chunks_mut().0 {
                    *entry = u32::from_be_bytes(*entry).checked_add(distance.try_into().ok()?)?.to_be_bytes();
                }
            }
            b"co64" => {
                for entry in body.get_mut(8..)?.as_chunks_mut().0 {
                    *entry = u64::from_be_bytes(*entry).checked_add(distance)?.to_be_bytes();
                }
            }
            name if PARENTS.contains(&name) => shift_offsets(body, distance)?,
            _ => {}
        }
    }
    Some(())
}

/// Moves the `bytes` of a file on by `distance`, from their end so that none is overwritten before it is read.
fn move_on(file: &File, bytes: Range<u64>, distance: u64, progress: Progress<'_>) -> Result<(), MediaError> {
    let mut buffer = vec![0; MOVE_BYTES as usize];
    let mut end = bytes.end;
    while end > bytes.start {
        progress.check()?;
        let start = end.saturating_sub(MOVE_BYTES).max(bytes.start);
        let piece = &mut buffer[..(end - start) as usize];
        file.read_exact_at(piece, start)?;
        file.write_all_at(piece, start + distance)?;
        end = start;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_move_unless_one_would_overflow() {
        let track = |name, offset: &[u8]| {
            PARENTS
                .iter()
                .rev()
                .fold(boxed(name, &[&[0; 8], offset].concat()), |inner, name| boxed(name, &inner))
        };
        let tracks = |offset: u32| {
            [track(b"stco", &offset.to_be_bytes()), track(b"co64", &u64::from(offset).to_be_bytes())].concat()
        };
        let mut movie = tracks(40);
        assert_eq!(shift_offsets(&mut movie, 2).map(|()| movie), Some(tracks(42)));
        assert_eq!(shift_offsets(&mut tracks(u32::MAX - 1), 2), None);
    }
}
