//! AIFF and AIFC.

use std::io::{Read, Seek};

use super::chunks::{self, Fields, Reader, Walk};
use super::layout::Layout;
use super::{Coding, Data, Header, Stream, is_placeholder, missing, odd_width};
use crate::media::metadata::text;
use crate::media::pcm::{ByteOrder, Encoding};
use crate::media::{MediaError, Metadata};

const TEXT_CHUNKS: [(&[u8; 4], &str); 4] =
    [(b"NAME", "TITLE"), (b"AUTH", "ARTIST"), (b"(c) ", "COPYRIGHT"), (b"ANNO", "COMMENT")];

pub(super) fn read(file: &mut Reader<impl Read + Seek>) -> Result<Header, MediaError> {
    let mut common = None;
    let mut data = None;
    let mut metadata = Metadata::default();
    let mut id3 = Vec::new();
    let mut layout = None;
    let compressed = file.bytes(8, 4)? == b"AIFC";
    let mut walk = Walk::new(chunks::IFF);
    while let Some(chunk) = walk.next(file)? {
        match &chunk.id {
            b"COMM" => common = Some(file.bytes(chunk.start, if compressed { 22 } else { 18 })?),
            b"SSND" if data.is_none() => {
                let skipped = 8 + Fields::new(&file.bytes(chunk.start, 4)?, ByteOrder::Big).number(4)?;
                let known = !is_placeholder(chunk.size)
                    || chunk.size > 0 && chunk.start + chunk.size <= file.length();
                let found = Data::new(
                    chunk.start + skipped,
                    known.then(|| chunk.size.saturating_sub(skipped)),
                    file.length(),
                );
                walk.resume_at(found.bytes.end);
                data = Some(found);
            }
            b"CHAN" => layout = Some(Layout::of_core_audio(&file.body(chunk)?)),
            b"ID3 " | b"id3 " if id3.is_empty() => id3 = file.body(chunk)?,
            id => {
                if let Some((_, name)) = TEXT_CHUNKS.iter().find(|(known, _)| *known == id) {
                    metadata.add(name, &text(&file.body(chunk)?));
                }
            }
        }
    }
    let common = common.ok_or_else(|| missing("COMM"))?;
    let data = data.ok_or_else(|| missing("SSND"))?;
    let mut fields = Fields::new(&common, ByteOrder::Big);
    let channels = fields.number(2)? as usize;
    let _frames = fields.number(4)?;
    let bits = fields.number(2)? as usize;
    // The rate is an 80-bit float: a biased exponent, then a mantissa with 63 bits after the point.
    let exponent = fields.number(2)? as i32 - 16383;
    let mantissa = fields.number(8)? as f64;
    let rate = (mantissa * 2f64.powi(exponent - 63)).round() as u32;
    let coding = coding(&fields.id().unwrap_or(*b"NONE"), bits, channels)?;
    Ok(Header { stream: Some(Stream { rate, channels, coding }), data, metadata, id3, layout })
}

fn coding(id: &[u8; 4], bits: usize, channels: usize) -> Result<Coding, MediaError> {
    let encoding = match id {
        b"NONE" | b"twos" => Encoding::signed(bits.div_ceil(8), ByteOrder::Big),
        b"sowt" => Encoding::signed(bits.div_ceil(8), ByteOrder::Little),
        b"raw " => Some(Encoding::U8),
        b"in24" => Some(Encoding::S24(ByteOrder::Big)),
        b"in32" => Some(Encoding::S32(ByteOrder::Big)),
        b"42ni" | b"42n1" => Some(Encoding::S24(ByteOrder::Little)),
        b"23ni" => Some(Encoding::S32(ByteOrder::Little)),
        b"fl32" | b"FL32" => Some(Encoding::F32(ByteOrder::Big)),
        b"fl64" | b"FL64" => Some(Encoding::F64(ByteOrder::Big)),
        _ => {
            let refusal = || MediaError::unsupported(format_args!("the AIFC codec `{}`", id.escape_ascii()));
            return Coding::of_apple_id(id, channels).ok_or_else(refusal);
        }
    };
    encoding.map(Coding::Pcm).ok_or_else(|| odd_width(bits))
}
