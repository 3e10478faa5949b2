//! Reading parts of a file whose every size may be a lie.

use std::io::{self, Read, Seek, SeekFrom};

use crate::media::MediaError;
use crate::media::pcm::ByteOrder;

/// Real files have a few dozen chunks. The bound keeps a file of empty ones from taking long.
const MAX_CHUNKS: usize = 4096;
/// Larger metadata is passed over. Cover art makes some tags this large.
pub(super) const MAX_BODY_BYTES: u64 = 16 << 20;

/// How a family of containers frames its chunks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Framing {
    pub(super) order: ByteOrder,
    first_chunk: u64,
    id_bytes: u64,
    size_bytes: u64,
    /// The bytes of a chunk's own header that its size counts.
    counted_header: u64,
    alignment: u64,
}

pub(super) const RIFF: Framing = Framing {
    order: ByteOrder::Little,
    first_chunk: 12,
    id_bytes: 4,
    size_bytes: 4,
    counted_header: 0,
    alignment: 2,
};
pub(super) const IFF: Framing = Framing { order: ByteOrder::Big, ..RIFF };
/// Ids are GUIDs that begin with the RIFF id.
pub(super) const WAVE64: Framing =
    Framing { first_chunk: 40, id_bytes: 16, size_bytes: 8, counted_header: 24, alignment: 8, ..RIFF };
pub(super) const CAF: Framing = Framing { first_chunk: 8, size_bytes: 8, alignment: 1, ..IFF };

#[derive(Clone, Copy)]
pub(super) struct Chunk {
    pub(super) id: [u8; 4],
    /// Where its body begins.
    pub(super) start: u64,
    /// The size of its body, as claimed.
    pub(super) size: u64,
}

/// A file that is read by position.
pub(in crate::media) struct Reader<R> {
    file: R,
    length: u64,
}

impl<R: Read + Seek> Reader<R> {
    pub(in crate::media) fn new(mut file: R) -> io::Result<Self> {
        Ok(Self { length: file.seek(SeekFrom::End(0))?, file })
    }

    pub(in crate::media) fn length(&self) -> u64 {
        self.length
    }

    /// `count` bytes from `start` on, or as many as there are.
    pub(in crate::media) fn bytes(&mut self, start: u64, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count.min(self.length.saturating_sub(start)) as usize];
        self.file.seek(SeekFrom::Start(start.min(self.length)))?;
        self.file.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// The body of a chunk that is not audio; empty if it is unreasonably large.
    pub(super) fn body(&mut self, chunk: Chunk) -> io::Result<Vec<u8>> {
        self.bytes(chunk.start, if chunk.size > MAX_BODY_BYTES { 0 } else { chunk.size })
    }

    /// The chunk whose header is at `position`, if what is there looks like one.
    pub(super) fn chunk_at(&mut self, position: u64, framing: Framing) -> io::Result<Option<Chunk>> {
        let header_bytes = framing.id_bytes + framing.size_bytes;
        let header = self.bytes(position, header_bytes)?;
        let mut fields = Fields::new(&header, framing.order);
        let (Ok(id), Ok(()), Ok(size)) = (
            fields.id(),
            fields.skip(framing.id_bytes as usize - 4),
            fields.number(framing.size_bytes as usize),
        ) else {
            return Ok(None);
        };
        let plausible = framing == WAVE64 || id.iter().all(|byte| (b' '..=b'~').contains(byte));
        let size = size.saturating_sub(framing.counted_header);
        Ok(plausible.then(|| Chunk { id, start: position + header_bytes, size }))
    }
}

/// Steps through the chunks of a file.
pub(super) struct Walk {
    framing: Framing,
    position: u64,
    count: usize,
}

impl Walk {
    pub(super) fn new(framing: Framing) -> Self {
        Self { framing, position: framing.first_chunk, count: 0 }
    }

    pub(super) fn next(&mut self, file: &mut Reader<impl Read + Seek>) -> io::Result<Option<Chunk>> {
        self.count += 1;
        if self.count > MAX_CHUNKS || self.position >= file.length {
            return Ok(None);
        }
        let aligned = self.position.next_multiple_of(self.framing.alignment);
        // Some writers leave out the padding, and then a letter of the next id stands in its place.
        let unpadded = aligned != self.position && file.bytes(self.position, 1)?[0].is_ascii_alphabetic();
        let chunk = file.chunk_at(if unpadded { self.position } else { aligned }, self.framing)?;
        if let Some(chunk) = chunk {
            self.position = chunk.start.saturating_add(chunk.size);
        }
        Ok(chunk)
    }

    /// Goes on from `position`, after a chunk whose true size is not the one in its header.
    pub(super) fn resume_at(&mut self, position: u64) {
        self.position = position;
    }
}

/// The fields of a header, in order. Reading past the end is an error.
pub(super) struct Fields<'a> {
    rest: &'a [u8],
    order: ByteOrder,
}

impl<'a> Fields<'a> {
    pub(super) fn new(bytes: &'a [u8], order: ByteOrder) -> Self {
        Self { rest: bytes, order }
    }

    pub(super) fn take(&mut self, count: usize) -> Result<&'a [u8], MediaError> {
        self.rest.split_off(..count).ok_or_else(|| MediaError::malformed("the file's header is cut short"))
    }

    pub(super) fn skip(&mut self, count: usize) -> Result<(), MediaError> {
        self.take(count).map(drop)
    }

    pub(super) fn id(&mut self) -> Result<[u8; 4], MediaError> {
        Ok(self.take(4)?.try_into().expect("four bytes"))
    }

    /// An unsigned integer of up to eight bytes.
    pub(super) fn number(&mut self, bytes: usize) -> Result<u64, MediaError> {
        let (digits, append) =
            (self.take(bytes)?.iter(), |number: u64, &byte: &u8| number << 8 | u64::from(byte));
        Ok(match self.order {
            ByteOrder::Little => digits.rev().fold(0, append),
            ByteOrder::Big => digits.fold(0, append),
        })
    }
}
