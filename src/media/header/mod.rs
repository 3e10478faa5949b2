//! The headers of files whose audio is one run of bytes: WAV in all its forms, AIFF, AU and CAF.
//!
//! These are read here, not by Symphonia, because the length of their audio follows from the size of
//! the file, whatever a recorder that crashed or wrote to a pipe left in the header.

mod aiff;
mod au;
mod caf;
mod chunks;
pub(super) mod layout;
pub(super) mod matroska;
pub(super) mod mp4;
pub(super) mod opus;
mod wav;

use std::io::{self, Read, Seek};
use std::ops::Range;

use super::pcm::Encoding;
use super::{MediaError, Metadata};
use chunks::Fields;
pub(super) use chunks::Reader;

/// What a header says.
#[derive(Debug)]
pub(super) struct Header {
    /// `None` if the data is in packets, and is left to Symphonia.
    pub(super) stream: Option<Stream>,
    pub(super) data: Data,
    pub(super) metadata: Metadata,
    /// An embedded ID3v2 tag, or nothing.
    pub(super) id3: Vec<u8>,
    pub(super) layout: Option<layout::Layout>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stream {
    pub(super) rate: u32,
    pub(super) channels: usize,
    pub(super) coding: Coding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    Pcm(Encoding),
    /// In blocks of so many bytes, for all channels together.
    Adpcm(Adpcm, usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Adpcm {
    Microsoft,
    Ima,
    QuickTime,
}

/// Where the audio is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Data {
    /// The bytes that are there.
    pub(super) bytes: Range<u64>,
    /// How many there should be, if the writer knew.
    pub(super) claimed_bytes: Option<u64>,
    /// The length without the padding of the last block, where a header gives it.
    pub(super) frames: Option<u64>,
    /// Bytes after the audio that the header does not account for, and that may be more audio.
    pub(super) stray_bytes: u64,
}

impl Data {
    fn new(start: u64, claimed_bytes: Option<u64>, file_bytes: u64) -> Self {
        let end = claimed_bytes.map_or(file_bytes, |bytes| start.saturating_add(bytes).min(file_bytes));
        Self { bytes: start.min(end)..end, claimed_bytes, frames: None, stray_bytes: 0 }
    }
}

impl Coding {
    /// The codings that AIFC and CAF call by the same names.
    fn of_apple_id(id: &[u8; 4], channels: usize) -> Option<Self> {
        match id {
            b"alaw" | b"ALAW" => Some(Self::Pcm(Encoding::ALaw)),
            b"ulaw" | b"ULAW" => Some(Self::Pcm(Encoding::MuLaw)),
            b"ima4" => Some(Self::Adpcm(Adpcm::QuickTime, channels.saturating_mul(34))),
            _ => None,
        }
    }
}

/// Reads the header of `file`, or gives `None` if it is of another kind.
pub(super) fn read(file: &mut Reader<impl Read + Seek>) -> Result<Option<Header>, MediaError> {
    let start = file.bytes(0, 28)?;
    let id = |at: usize| start.get(at..at + 4).unwrap_or_default();
    match (id(0), id(8)) {
        (b"RIFF" | b"RF64" | b"BW64", b"WAVE") => wav::read(file, chunks::RIFF).map(Some),
        (b"RIFX", b"WAVE") => wav::read(file, chunks::IFF).map(Some),
        (b"riff", _) if id(24) == b"wave" => wav::read(file, chunks::WAVE64).map(Some),
        (b"FORM", b"AIFF" | b"AIFC") => aiff::read(file).map(Some),
        (b".snd" | b"dns.", _) => au::read(file).map(Some),
        (b"caff", _) => caf::read(file).map(Some),
        _ => Ok(None),
    }
}

/// The size that a RIFF file, such as WAV or AVI, gives itself, if it has clearly fewer bytes.
pub(super) fn unmet_riff_size(file: &mut Reader<impl Read + Seek>) -> io::Result<Option<u64>> {
    /// The placeholders of writers that cannot go back begin here.
    const UNKNOWN: u64 = 0x7E00_0000;
    /// Writers disagree on whether the size counts the header and the padding.
    const SLACK_BYTES: u64 = 64;
    let start = file.bytes(0, 8)?;
    let size = start.strip_prefix(b"RIFF").and_then(|rest| rest.first_chunk());
    let claimed = size.map(|&size| 8 + u64::from(u32::from_le_bytes(size)));
    Ok(claimed.filter(|claimed| (file.length() + SLACK_BYTES..UNKNOWN).contains(claimed)))
}

/// Whether a 32-bit size is one that writers leave when they cannot go back to fill it in.
/// SoX and arecord use values just below 2^31, and most others the two ends of the range.
fn is_placeholder(size: u64) -> bool {
    matches!(size, 0 | 0x7EFF_FF00..=0x7F00_0100 | 0x7FFF_0000..=0x8000_0000 | 0xFFFF_FF00..=0xFFFF_FFFF)
}

fn missing(chunk: &str) -> MediaError {
    MediaError::malformed(format!("the file has no `{chunk}` chunk: it is cut short or damaged"))
}

fn odd_width(bits: impl std::fmt::Display) -> MediaError {
    MediaError::unsupported(format_args!("PCM of {bits} bits a sample"))
}
