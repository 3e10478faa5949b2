//! Apple's Core Audio Format.

use std::io::{Read, Seek};

use super::chunks::{self, Fields, Reader, Walk};
use super::layout::Layout;
use super::{Coding, Data, Header, Stream, missing, odd_width};
use crate::media::metadata::text;
use crate::media::pcm::{ByteOrder, Encoding};
use crate::media::{MediaError, Metadata};

const IS_FLOAT: u64 = 1;
const IS_LITTLE_ENDIAN: u64 = 2;

pub(super) fn read(file: &mut Reader<impl Read + Seek>) -> Result<Header, MediaError> {
    let mut stream = None;
    let mut data = None;
    let mut layout = None;
    let mut metadata = Metadata::default();
    let mut walk = Walk::new(chunks::CAF);
    while let Some(chunk) = walk.next(file)? {
        match &chunk.id {
            b"desc" => stream = Some(description(&file.bytes(chunk.start, 32)?)?),
            // The audio follows a count of edits. A size of -1 means "to the end of the file".
            b"data" => {
                let size = (chunk.size != u64::MAX).then(|| chunk.size.saturating_sub(4));
                data = Some(Data::new(chunk.start + 4, size, file.length()));
            }
            b"chan" => layout = Some(Layout::of_core_audio(&file.body(chunk)?)),
            b"info" => {
                let body = file.body(chunk)?;
                let mut texts = body.get(4..).unwrap_or_default().split(|&byte| byte == 0).map(text);
                while let (Some(key), Some(value)) = (texts.next(), texts.next()) {
                    metadata.add(&tag_name(&key), &value);
                }
            }
            _ => {}
        }
    }
    let stream = stream.ok_or_else(|| missing("desc"))?;
    let data = data.ok_or_else(|| missing("data"))?;
    // Packets make no sense without their table, so Symphonia is given the whole file.
    let data = if stream.is_some() { data } else { Data::new(0, None, file.length()) };
    Ok(Header { stream, data, metadata, id3: Vec::new(), layout: layout.filter(|_| stream.is_some()) })
}

/// Gives `None` for the codecs that come with a table of packets.
fn description(body: &[u8]) -> Result<Option<Stream>, MediaError> {
    let mut fields = Fields::new(body, ByteOrder::Big);
    let rate = f64::from_bits(fields.number(8)?).round() as u32;
    let id = fields.id()?;
    let flags = fields.number(4)?;
    let frame_bytes = fields.number(4)? as usize;
    fields.skip(4)?;
    let channels = fields.number(4)? as usize;
    let bits = fields.number(4)?;
    let coding = match &id {
        b"lpcm" => {
            let order = if flags & IS_LITTLE_ENDIAN == 0 { ByteOrder::Big } else { ByteOrder::Little };
            let of_width = if flags & IS_FLOAT == 0 { Encoding::signed } else { Encoding::float };
            Coding::Pcm(of_width(frame_bytes / channels.max(1), order).ok_or_else(|| odd_width(bits))?)
        }
        b"aac " | b"alac" | b"flac" | b"opus" | b".mp1" | b".mp2" | b".mp3" => return Ok(None),
        _ => Coding::of_apple_id(&id, channels)
            .ok_or_else(|| MediaError::unsupported(format_args!("the CAF codec `{}`", id.escape_ascii())))?,
    };
    Ok(Some(Stream { rate, channels, coding }))
}

fn tag_name(key: &str) -> String {
    let name = match key {
        "comments" => "COMMENT",
        "track number" | "track" => "TRACKNUMBER",
        "year" | "recorded date" => "DATE",
        _ => key,
    };
    name.to_uppercase()
}
