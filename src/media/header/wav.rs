//! WAV: RIFF, big-endian RIFX, RF64 and BW64 (EBU Tech 3306), and Wave64.

use std::io::{self, Read, Seek};

use super::chunks::{self, Chunk, Fields, Framing, MAX_BODY_BYTES, Reader, Walk};
use super::{Adpcm, Coding, Data, Header, Stream, is_placeholder, missing, odd_width};
use crate::media::metadata::Broadcast;
use crate::media::pcm::{ByteOrder, Encoding};
use crate::media::{MediaError, Metadata};

const EXTENSIBLE: u64 = 0xFFFE;
/// More than this after the audio is not just a tag or two.
const MAX_TRAILER_BYTES: u64 = 1 << 20;

pub(super) fn read(file: &mut Reader<impl Read + Seek>, framing: Framing) -> Result<Header, MediaError> {
    let mut stream = None;
    let mut data = None;
    let mut long_size = None;
    let mut frames = None;
    let mut metadata = Metadata::default();
    let mut id3 = Vec::new();
    let mut walk = Walk::new(framing);
    while let Some(chunk) = walk.next(file)? {
        match &chunk.id {
            b"ds64" => {
                long_size = Fields::new(&file.bytes(chunk.start + 8, 8)?, framing.order).number(8).ok()
            }
            b"fmt " if stream.is_none() => {
                stream = Some(format(&file.body(chunk)?, framing.order, &mut metadata)?)
            }
            b"fact" => frames = Fields::new(&file.bytes(chunk.start, 4)?, framing.order).number(4).ok(),
            b"data" if data.is_none() => {
                let found =
                    Data::new(chunk.start, data_size(file, chunk, long_size, framing)?, file.length());
                walk.resume_at(found.bytes.end);
                data = Some(Data { stray_bytes: stray_bytes(file, found.bytes.end, framing)?, ..found });
            }
            b"id3 " | b"ID3 " if id3.is_empty() => id3 = file.body(chunk)?,
            _ if framing == chunks::WAVE64 && !matches!(&chunk.id, b"LIST" | b"bext") => {}
            // What does not fit in the file is rubbish after its end.
            _ if chunk.size > file.length() - chunk.start => {}
            _ if chunk.size > MAX_BODY_BYTES => metadata.add_chunk(chunk.id, None),
            _ => describe(chunk.id, file.body(chunk)?, framing.order, &mut metadata),
        }
    }
    let stream = stream.ok_or_else(|| missing("fmt"))?;
    let data = data.ok_or_else(|| missing("data"))?;
    Ok(Header { stream, data: Data { frames, ..data }, metadata, id3, layout: None })
}

/// The size of the audio, unless the writer did not know it.
fn data_size(
    file: &mut Reader<impl Read + Seek>,
    chunk: Chunk,
    long_size: Option<u64>,
    framing: Framing,
) -> io::Result<Option<u64>> {
    let size = long_size.unwrap_or(chunk.size);
    let available = file.length() - chunk.start;
    if size == 0 {
        // Either the size was never filled in, or there truly is no audio and other chunks follow.
        let next = file.chunk_at(chunk.start, framing)?;
        return Ok(next.filter(|next| next.id[0].is_ascii_alphabetic() && next.size < available).map(|_| 0));
    }
    if long_size.is_some() || framing == chunks::WAVE64 {
        return Ok((size < 1 << 62).then_some(size));
    }
    if is_placeholder(size) && available.checked_sub(size).is_none_or(|rest| rest > MAX_TRAILER_BYTES) {
        return Ok(None);
    }
    // A writer that passes 4 GiB without turning to RF64 keeps only the low bits of the size.
    Ok(Some(size + (available.saturating_sub(size) >> 32 << 32)))
}

/// The bytes from `end` on, unless they are few, or are chunks or a tag.
fn stray_bytes(file: &mut Reader<impl Read + Seek>, end: u64, framing: Framing) -> io::Result<u64> {
    let rest = file.length() - end;
    let mut walk = Walk::new(framing);
    walk.resume_at(end);
    let explained = rest < 4096
        || file.bytes(end, 3)? == b"ID3"
        || walk.next(file)?.is_some_and(|chunk| chunk.size < rest);
    Ok(if explained { 0 } else { rest })
}

fn format(body: &[u8], order: ByteOrder, metadata: &mut Metadata) -> Result<Option<Stream>, MediaError> {
    let mut fields = Fields::new(body, order);
    let mut tag = fields.number(2)?;
    let channels = fields.number(2)? as usize;
    let rate = fields.number(4)? as u32;
    fields.skip(4)?;
    let block_bytes = fields.number(2)? as usize;
    let bits = fields.number(2)? as usize;
    if tag == EXTENSIBLE {
        fields.skip(4)?;
        metadata.channel_mask = fields.number(4)? as u32;
        // The GUID begins with the plain tag. In RIFX, writers disagree on which half of the field holds it.
        tag = fields.number(2)? | fields.number(2)?;
    }
    // Samples may sit in wider slots than their bits need, and some writers get the block size wrong.
    let slot = block_bytes.checked_div(channels).filter(|slot| slot * channels == block_bytes);
    let bytes = slot.filter(|slot| (bits..=64).contains(&(slot * 8))).unwrap_or(bits.div_ceil(8));
    let coding = match tag {
        0x01 if bytes == 1 => Coding::Pcm(Encoding::U8),
        0x01 => Coding::Pcm(Encoding::signed(bytes, order).ok_or_else(|| odd_width(bits))?),
        0x02 => Coding::Adpcm(Adpcm::Microsoft, block_bytes),
        0x03 => Coding::Pcm(Encoding::float(bytes, order).ok_or_else(|| odd_width(bits))?),
        0x06 => Coding::Pcm(Encoding::ALaw),
        0x07 => Coding::Pcm(Encoding::MuLaw),
        0x11 if bits == 4 => Coding::Adpcm(Adpcm::Ima, block_bytes),
        0x50 | 0x55 => return Ok(None),
        _ => return Err(MediaError::unsupported(format_args!("{} in WAV", codec_name(tag)))),
    };
    Ok(Some(Stream { rate, channels, coding }))
}

fn codec_name(tag: u64) -> String {
    let name = match tag {
        0x10 | 0x17 => "OKI ADPCM",
        0x11 => "IMA ADPCM of other than 4 bits",
        0x14 | 0x40 | 0x45 | 0x64 => "G.726 ADPCM",
        0x20 => "Yamaha ADPCM",
        0x22 => "TrueSpeech",
        0x31 | 0x32 => "GSM 6.10",
        0x42 => "G.723.1",
        0x57 | 0x58 => "AMR",
        0x65 | 0x28F => "G.722",
        0x92 | 0x2000 => "AC-3",
        0xFF | 0x1600 | 0x1610 => "AAC",
        0x160..=0x163 => "Windows Media Audio",
        0x270 => "ATRAC3",
        0x2001 => "DTS",
        0x674F..=0x6751 | 0x676F..=0x6771 => "Vorbis",
        0xA109 => "Speex",
        0xF1AC => "FLAC",
        _ => return format!("the codec with the tag {tag:#06x}"),
    };
    name.to_owned()
}

/// Keeps what a chunk of metadata says.
fn describe(id: [u8; 4], body: Vec<u8>, order: ByteOrder, metadata: &mut Metadata) {
    if let (b"LIST", Some(entries)) = (&id, body.strip_prefix(b"INFO")) {
        let mut fields = Fields::new(entries, order);
        while let (Ok(id), Ok(size)) = (fields.id(), fields.number(4)) {
            let Ok(value) = fields.take(size as usize) else { break };
            metadata.add_info(&id, value);
            if fields.skip(size as usize % 2).is_err() {
                break;
            }
        }
    } else if &id == b"bext" && order == ByteOrder::Little {
        metadata.broadcast = Some(Broadcast::new(body));
    } else {
        metadata.add_chunk(id, (order == ByteOrder::Little).then_some(body));
    }
}
