//! WAV, and RF64 (EBU Tech 3306) when the file would pass 4 GiB.

use std::io::Write;

use wavemend_engine::Progress;

use super::{Audio, BATCH, SampleFormat, tags};
use crate::media::metadata::ixml;
use crate::media::{AudioInfo, MediaError, Metadata, pcm};

/// What follows the format tag in the GUID of an extensible format.
const GUID_TAIL: &[u8; 14] = b"\0\0\0\0\x10\0\x80\0\0\xAA\0\x38\x9B\x71";

pub(super) fn write(
    file: &mut impl Write,
    audio: &Audio<'_>,
    format: SampleFormat,
    is_dithered: bool,
    progress: Progress<'_>,
) -> Result<(), MediaError> {
    file.write_all(&header(audio.info(), format, audio.metadata))?;
    let mut floats = Vec::new();
    let mut bytes = Vec::new();
    match format {
        SampleFormat::F32 => audio.sound.for_each_batch(BATCH, progress, |planes| {
            pcm::interleave(planes, &mut floats, f32::to_le_bytes);
            Ok(file.write_all(floats.as_flattened())?)
        }),
        _ => audio.for_each_quantised(format.bits(), is_dithered, progress, |codes| {
            if format == SampleFormat::S16 {
                pack::<2>(codes, &mut bytes)
            } else {
                pack::<3>(codes, &mut bytes)
            }
            Ok(file.write_all(&bytes)?)
        }),
    }?;
    Ok(file.write_all(&[0][..(data_bytes(audio.info(), format) % 2) as usize])?)
}

fn pack<const BYTES: usize>(codes: &[i32], bytes: &mut Vec<u8>) {
    bytes.resize(BYTES * codes.len(), 0);
    for (target, code) in bytes.as_chunks_mut::<BYTES>().0.iter_mut().zip(codes) {
        target.copy_from_slice(&code.to_le_bytes()[..BYTES]);
    }
}

fn data_bytes(info: AudioInfo, format: SampleFormat) -> u64 {
    info.length as u64 * info.channels as u64 * u64::from(format.bits() / 8)
}

/// Everything before the first sample.
fn header(info: AudioInfo, format: SampleFormat, metadata: &Metadata) -> Vec<u8> {
    let mut chunks = chunk(b"fmt ", &format_body(info, format, metadata));
    if format == SampleFormat::F32 {
        chunks.extend(chunk(b"fact", &u32::try_from(info.length).unwrap_or(u32::MAX).to_le_bytes()));
    }
    chunks.extend(metadata.broadcast.iter().flat_map(|broadcast| chunk(b"bext", broadcast.body())));
    let (entries, is_all) = metadata.info();
    let entries: Vec<u8> =
        entries.iter().flat_map(|(id, text)| chunk(id, &[text.as_bytes(), &[0]].concat())).collect();
    if !entries.is_empty() {
        chunks.extend(chunk(b"LIST", &[b"INFO".as_slice(), &entries].concat()));
    }
    // `chna` lists the tracks, so it is false of an output that has others.
    let holds = |(id, body): &&([u8; 4], std::sync::Arc<[u8]>)| {
        id != b"chna" || body.starts_with(&(info.channels as u16).to_le_bytes())
    };
    chunks.extend(metadata.chunks.iter().filter(holds).flat_map(|(id, body)| match id {
        b"iXML" => chunk(id, &ixml::with_depth(body, format.bits())),
        _ => chunk(id, body),
    }));
    if !is_all
        || !metadata.pictures.is_empty()
        || !metadata.chapters.is_empty()
        || !metadata.frames.is_empty()
    {
        let mut tag = tags::id3(metadata, &metadata.tags, &metadata.chapters, info.seconds());
        // Some readers lose their way at a chunk of odd size.
        tag.resize(tag.len().next_multiple_of(2), 0);
        chunks.extend(chunk(b"id3 ", &tag));
    }

    let data_bytes = data_bytes(info, format);
    let riff_bytes = (b"WAVE".len() + chunks.len() + 8) as u64 + data_bytes.next_multiple_of(2);
    if let Ok(size) = u32::try_from(riff_bytes) {
        let data_size = (data_bytes as u32).to_le_bytes();
        return [b"RIFF".as_slice(), &size.to_le_bytes(), b"WAVE", &chunks, b"data", &data_size].concat();
    }
    const DS64_BYTES: u64 = 36;
    let sizes = [riff_bytes + DS64_BYTES, data_bytes, info.length as u64].map(u64::to_le_bytes);
    let (ds64, in_ds64) = (chunk(b"ds64", &[sizes.as_flattened(), &[0; 4]].concat()), u32::MAX.to_le_bytes());
    [b"RF64".as_slice(), &in_ds64, b"WAVE", &ds64, &chunks, b"data", &in_ds64].concat()
}

fn format_body(info: AudioInfo, format: SampleFormat, metadata: &Metadata) -> Vec<u8> {
    let tag: u16 = if format == SampleFormat::F32 { 3 } else { 1 };
    let channels = info.channels as u16;
    let bits = format.bits() as u16;
    let frame_bytes = channels * (bits / 8);
    // The plain form wherever it says enough, because more programs read it.
    let mask = metadata.unusual_layout(info.channels);
    let mut body = Vec::new();
    body.extend(mask.map_or(tag, |_| 0xFFFE).to_le_bytes());
    body.extend(channels.to_le_bytes());
    body.extend(info.rate.to_le_bytes());
    body.extend(info.rate.saturating_mul(frame_bytes.into()).to_le_bytes());
    body.extend(frame_bytes.to_le_bytes());
    body.extend(bits.to_le_bytes());
    if let Some(mask) = mask {
        body.extend(22u16.to_le_bytes());
        body.extend(bits.to_le_bytes());
        body.extend(mask.to_le_bytes());
        body.extend(tag.to_le_bytes());
        body.extend(GUID_TAIL);
    } else if format == SampleFormat::F32 {
        body.extend(0u16.to_le_bytes());
    }
    body
}

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [id.as_slice(), &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{DecodeLimits, probe};

    /// Probes the header in front of a hole of the right size, which takes no room on disk.
    fn container_of(length: usize) -> Vec<u8> {
        let info = AudioInfo { rate: 48_000, channels: 2, length };
        let format = SampleFormat::F32;
        let header = header(info, format, &Metadata::default());
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&header).unwrap();
        // The hole goes on past the audio, so that the length must come from the header.
        file.as_file().set_len(header.len() as u64 + data_bytes(info, format) + 64).unwrap();
        assert_eq!(probe(file.path(), None, DecodeLimits::GENEROUS, Progress::ignored()).unwrap().info, info);
        header[..4].to_vec()
    }

    #[test]
    fn a_file_past_4_gib_is_rf64() {
        assert_eq!(container_of((1 << 29) - 100), b"RIFF");
        assert_eq!(container_of((1 << 29) - 1), b"RF64");
        assert_eq!(container_of(3 << 29), b"RF64");
    }
}
