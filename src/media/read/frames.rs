//! The frames of MP3, MP2 and ADTS files, with a stand-in for each one whose header is destroyed.
//!
//! Such files have no timestamps. Symphonia passes over what it cannot parse without a word, so all that follows
//! would come early. Only the bytes between two good frames tell how many were lost.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use memchr::memmem;

use super::parts::adts_frame;

const WINDOW_BYTES: u64 = 1 << 18;
/// Room for the frames that confirm a header, at their longest.
const LOOKAHEAD_BYTES: u64 = 1 << 16;
/// So many frames in a row show that the first is not chance.
const CONVINCING: usize = 3;
/// The starts of tags, which lie between files that were joined.
const TAGS: [&[u8]; 4] = [b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN"];
/// The weight of the newest frame in the mean of their sizes.
const RECENCY: f64 = 0.05;

/// Bit rates in kbit/s by their index, for layers I, II and III of MPEG-1, and then I and the others of MPEG-2.
#[rustfmt::skip]
const KBPS: [[u16; 14]; 5] = [
    [32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448],
    [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
    [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
    [32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
    [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    Mpeg,
    Adts,
}

pub(super) struct Frames {
    framing: Framing,
    file: File,
    /// The bytes that are still to be read.
    left: Range<u64>,
    window: Vec<u8>,
    window_start: u64,
    /// Of the last frame: the bits that give its shape, and its first four bytes.
    last: Option<([u8; 2], [u8; 4])>,
    mean_bytes: f64,
    /// Stand-ins that are still to be given.
    lost: u64,
    /// Whether an ADTS file has turned out to end inside a frame. MP3 files often do, and are none the worse.
    pub(super) ends_in_a_frame: bool,
}

impl Frames {
    /// For the frames in `bytes` of `file`, from the one whose packet is `first`. `None` if that is not there.
    pub(super) fn open(
        framing: Framing,
        file: File,
        bytes: Range<u64>,
        first: &[u8],
    ) -> io::Result<Option<Self>> {
        let mut frames = Self {
            framing,
            file,
            left: bytes,
            window: Vec::new(),
            window_start: 0,
            last: None,
            mean_bytes: 0.0,
            lost: 0,
            ends_in_a_frame: false,
        };
        // Tags come before it, and may hold anything.
        while frames.seek_frame()? {
            let is_first =
                frames.frame()?.is_some_and(|(_, size)| framing.packet(&frames.ahead()[..size]) == first);
            if is_first {
                return Ok(Some(frames));
            }
            frames.left.start += 1;
        }
        Ok(None)
    }

    /// The next packet. One that stands for a lost frame cannot be decoded.
    pub(super) fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            if let Some((_, header)) = self.last.filter(|_| self.lost > 0) {
                self.lost -= 1;
                return Ok(Some(if self.framing == Framing::Mpeg { header.to_vec() } else { Vec::new() }));
            }
            let expected = self.last.map(|(shape, _)| shape);
            let Some((shape, size)) =
                self.frame()?.filter(|&(shape, _)| expected.is_none_or(|own| own == shape))
            else {
                if !self.resynchronise()? {
                    return Ok(None);
                }
                continue;
            };
            let frame = self.ahead()[..size].to_vec();
            self.left.start += size as u64;
            self.last = Some((shape, *frame.first_chunk().expect("a frame has a header")));
            if !self.framing.is_index(&frame) {
                let weight = if self.mean_bytes == 0.0 { 1.0 } else { RECENCY };
                self.mean_bytes += weight * (size as f64 - self.mean_bytes);
                return Ok(Some(self.framing.packet(&frame).to_vec()));
            }
        }
    }

    /// Goes on to the next good frame, and counts those that were lost before it. False if there is none.
    fn resynchronise(&mut self) -> io::Result<bool> {
        let start = self.left.start;
        let is_tag = TAGS.iter().any(|tag| self.ahead().starts_with(tag));
        let has_header = self.framing == Framing::Adts && adts_frame(self.ahead(), 0).is_some();
        if !self.seek_frame()? {
            self.ends_in_a_frame |= has_header;
            return Ok(false);
        }
        let (shape, size) = self.frame()?.expect("one has just been found");
        let is_joint = is_tag || self.framing.is_index(&self.ahead()[..size]);
        match &mut self.last {
            Some((own, _)) if *own != shape => *own = shape,
            _ if is_joint || self.mean_bytes == 0.0 => {}
            _ => self.lost = ((self.left.start - start) as f64 / self.mean_bytes).round() as u64,
        }
        Ok(true)
    }

    /// Moves on to the next frame that others follow, or the end of the file. False if there is none.
    fn seek_frame(&mut self) -> io::Result<bool> {
        while !self.left.is_empty() {
            if let Some((shape, _)) = self.frame()? {
                let bytes = self.ahead();
                let follow = |&end: &usize| match self.framing.frame(bytes, end) {
                    _ if end == bytes.len() => Some(end),
                    next => next.filter(|next| next.0 == shape).map(|next| next.1),
                };
                if std::iter::successors(Some(0), follow).nth(CONVINCING).is_some() {
                    return Ok(true);
                }
            }
            let rest = &self.ahead()[1..];
            self.left.start += 1 + memchr::memchr(0xFF, rest).unwrap_or(rest.len()) as u64;
        }
        Ok(false)
    }

    /// The shape and the size of the frame that comes next, if one does and is whole.
    fn frame(&mut self) -> io::Result<Option<([u8; 2], usize)>> {
        if self.window_start + (self.window.len() as u64)
            < self.left.end.min(self.left.start + LOOKAHEAD_BYTES)
        {
            self.window.resize((self.left.end - self.left.start).min(WINDOW_BYTES) as usize, 0);
            self.file.read_exact_at(&mut self.window, self.left.start)?;
            self.window_start = self.left.start;
        }
        Ok(self.framing.frame(self.ahead(), 0))
    }

    fn ahead(&self) -> &[u8] {
        self.window.get((self.left.start - self.window_start) as usize..).unwrap_or_default()
    }
}

impl Framing {
    /// The bits that give the shape of the frame at `at`, and its end, if it lies whole in `bytes`.
    fn frame(self, bytes: &[u8], at: usize) -> Option<([u8; 2], usize)> {
        let frame = if self == Self::Mpeg { mpeg_frame(bytes, at) } else { adts_frame(bytes, at) };
        frame.filter(|&(_, end)| end <= bytes.len())
    }

    /// What a decoder is given of a `frame`. The header of ADTS is longer if it has a checksum.
    fn packet(self, frame: &[u8]) -> &[u8] {
        match self {
            Self::Mpeg => frame,
            Self::Adts => frame.get(if frame[1] & 1 == 1 { 7 } else { 9 }..).unwrap_or_default(),
        }
    }

    /// Whether it is the frame without sound that begins an MP3 file, and tells its length.
    fn is_index(self, frame: &[u8]) -> bool {
        let start = &frame[..frame.len().min(42)];
        let is_after_zeros = |at: usize| start[at.min(6)..at].iter().all(|&byte| byte == 0);
        self == Self::Mpeg
            && [b"Xing", b"Info", b"VBRI"]
                .iter()
                .any(|name| memmem::find(start, *name).is_some_and(is_after_zeros))
    }
}

/// The bits that give the version, layer and rate of the MPEG audio frame at `at`, and the end of that frame. See
/// ISO/IEC 11172-3 and 13818-3.
fn mpeg_frame(bytes: &[u8], at: usize) -> Option<([u8; 2], usize)> {
    let &[0xFF, kind @ 0xE0..=0xFF, sizes, _] = bytes.get(at..)?.first_chunk()? else { return None };
    let layer = usize::from(4 - (kind >> 1 & 3));
    let halvings = [Some(2), None, Some(1), Some(0)][usize::from(kind >> 3 & 3)].filter(|_| layer <= 3)?;
    let rate = [44_100, 48_000, 32_000].get(usize::from(sizes >> 2 & 3))? >> halvings;
    let table = if halvings == 0 { layer - 1 } else { 2 + layer.min(2) };
    let bit_rate = 1000 * usize::from(*KBPS[table].get(usize::from(sizes >> 4).checked_sub(1)?)?);
    let padding = usize::from(sizes >> 1 & 1);
    let size = match layer {
        1 => 4 * (12 * bit_rate / rate + padding),
        3 if halvings > 0 => 72 * bit_rate / rate + padding,
        _ => 144 * bit_rate / rate + padding,
    };
    Some(([kind & 0x1E, sizes & 0x0C], at + size))
}
