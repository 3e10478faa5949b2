//! Sun and NeXT AU, and DEC's little-endian form of it.

use std::io::{Read, Seek};

use super::chunks::{Fields, Reader};
use super::{Coding, Data, Header, Stream, is_placeholder};
use crate::media::metadata::text;
use crate::media::pcm::{ByteOrder, Encoding};
use crate::media::{MediaError, Metadata};

const FIXED_BYTES: u64 = 24;
const MAX_ANNOTATION_BYTES: u64 = 1 << 16;

pub(super) fn read(file: &mut Reader<impl Read + Seek>) -> Result<Header, MediaError> {
    let fixed = file.bytes(0, FIXED_BYTES)?;
    let order = if fixed.starts_with(b".snd") { ByteOrder::Big } else { ByteOrder::Little };
    let mut fields = Fields::new(&fixed, order);
    fields.skip(4)?;
    let start = fields.number(4)?.max(FIXED_BYTES);
    let size = fields.number(4)?;
    let code = fields.number(4)?;
    let rate = fields.number(4)? as u32;
    let channels = fields.number(4)? as usize;
    let encoding = match code {
        1 => Encoding::MuLaw,
        2 => Encoding::S8,
        3 => Encoding::S16(order),
        4 => Encoding::S24(order),
        5 => Encoding::S32(order),
        6 => Encoding::F32(order),
        7 => Encoding::F64(order),
        27 => Encoding::ALaw,
        23..=26 => return Err(MediaError::unsupported("G.72x ADPCM in AU")),
        _ => return Err(MediaError::unsupported(format_args!("the AU encoding number {code}"))),
    };
    let mut metadata = Metadata::default();
    let annotation = text(&file.bytes(FIXED_BYTES, (start - FIXED_BYTES).min(MAX_ANNOTATION_BYTES))?);
    annotation
        .lines()
        .filter_map(|line| line.split_once('='))
        .for_each(|(name, value)| metadata.add(&name.to_uppercase(), value));
    Ok(Header {
        stream: Some(Stream { rate, channels, coding: Coding::Pcm(encoding) }),
        data: Data::new(start, (!is_placeholder(size)).then_some(size), file.length()),
        metadata,
        id3: Vec::new(),
        layout: None,
    })
}
