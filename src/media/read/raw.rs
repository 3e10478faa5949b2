//! Audio in blocks of one size, PCM and ADPCM, whose length follows from a count of bytes.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::{AudioCodecParameters, well_known};
use symphonia::core::packet::Packet;

use wavemend_engine::Progress;

use super::collector::Collector;
use super::decoder::Decoder;
use super::{Opened, Remark, Source, check_shape, cut_short};
use crate::media::header::{Adpcm, Coding, Data, Stream};
use crate::media::{MediaError, Metadata, Origin};

/// The size of one read: large enough to hide the call, small enough to stay in the cache.
const READ_BYTES: usize = 1 << 18;

pub(super) struct Raw {
    file: File,
    stream: Stream,
    block: Block,
    bytes: u64,
    length: u64,
}

/// The smallest part of the audio that decodes by itself.
#[derive(Clone, Copy)]
struct Block {
    bytes: usize,
    frames: usize,
}

impl Raw {
    pub(super) fn open(
        mut file: File,
        stream: Stream,
        data: &Data,
        metadata: Metadata,
    ) -> Result<Opened, MediaError> {
        check_shape(stream.rate, stream.channels)?;
        let block = Block::of(stream)?;
        let length_of = |bytes: u64| {
            let whole = (bytes / block.bytes as u64).saturating_mul(block.frames as u64);
            let length =
                whole.saturating_add(frames_in(stream, (bytes % block.bytes as u64) as usize) as u64);
            // A count of frames is often stale or zero, so it may only trim the last block's padding.
            data.frames
                .filter(|&frames| frames > 0 && length.wrapping_sub(frames) < block.frames as u64)
                .unwrap_or(length)
        };
        let bytes = data.bytes.end - data.bytes.start;
        let claimed = data.claimed_bytes.map(length_of);
        let length = length_of(bytes);
        let unmet = claimed.filter(|&claimed| claimed > length);
        let damage = Vec::from_iter(unmet.map(|claimed| cut_short(length, claimed, stream.rate)));
        file.seek(SeekFrom::Start(data.bytes.start))?;
        let source = Box::new(Self { file, stream, block, bytes, length });
        let (codec, bits) = match stream.coding {
            Coding::Pcm(encoding) => (encoding.name(), encoding.bits()),
            Coding::Adpcm(Adpcm::Microsoft, _) => ("adpcm_ms".to_owned(), 16),
            Coding::Adpcm(Adpcm::Ima, _) => ("adpcm_ima_wav".to_owned(), 16),
            Coding::Adpcm(Adpcm::QuickTime, _) => ("adpcm_ima_qt".to_owned(), 16),
        };
        let origin = Origin::plain(codec, bits);
        Ok(Opened { claimed, damage, ..Opened::new(stream.rate, stream.channels, origin, metadata, source) })
    }

    /// Hands the audio to `take` in pieces of `piece_bytes`, and then what is left.
    fn for_each_piece(
        &mut self,
        piece_bytes: usize,
        mut take: impl FnMut(&mut [u8]) -> Result<(), MediaError>,
    ) -> Result<(), MediaError> {
        let mut buffer = vec![0; (READ_BYTES / piece_bytes).max(1) * piece_bytes];
        while self.bytes > 0 {
            buffer.truncate(self.bytes.min(buffer.len() as u64) as usize);
            self.file.read_exact(&mut buffer)?;
            self.bytes -= buffer.len() as u64;
            buffer.chunks_mut(piece_bytes).try_for_each(&mut take)?;
        }
        Ok(())
    }
}

impl Source for Raw {
    fn measure(&mut self, _most: u64, _: Progress<'_>) -> Result<u64, MediaError> {
        Ok(self.length)
    }

    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<Remark>, MediaError> {
        let stream = self.stream;
        let block = self.block;
        let mut planes = vec![Vec::new(); stream.channels];
        let mut lost = 0;
        match stream.coding {
            Coding::Pcm(encoding) => {
                self.for_each_piece(READ_BYTES.div_ceil(block.bytes) * block.bytes, |bytes| {
                    encoding.unpack(bytes, &mut planes);
                    collector.push(&planes, 0..planes[0].len())
                })?;
            }
            Coding::Adpcm(kind, _) => {
                let mut decoder = Decoder::new(&adpcm_parameters(kind, stream, block))?;
                self.for_each_piece(block.bytes, |bytes| {
                    let mut whole = bytes.to_vec();
                    whole.resize(block.bytes, 0);
                    let packet = Packet::new(0, 0.into(), (block.frames as u64).into(), whole);
                    lost += usize::from(decoder.decode(&packet, None, &mut planes).is_none());
                    collector.push(&planes, 0..block.frames)
                })?;
            }
        }
        let damage = (lost > 0).then(|| format!("{lost} blocks could not be decoded, and are silent"));
        Ok(Vec::from_iter(damage.map(Remark::Damage)))
    }
}

impl Block {
    fn of(stream: Stream) -> Result<Self, MediaError> {
        let bytes = match stream.coding {
            Coding::Pcm(encoding) => encoding.bytes() * stream.channels,
            Coding::Adpcm(..) if stream.channels > 2 => {
                return Err(MediaError::unsupported("ADPCM with more than two channels"));
            }
            Coding::Adpcm(_, bytes) => bytes,
        };
        match frames_in(stream, bytes) {
            0 => Err(MediaError::malformed(format!("the header gives ADPCM blocks of only {bytes} bytes"))),
            frames => Ok(Self { bytes, frames }),
        }
    }
}

/// The frames in the first `bytes` bytes of a block.
fn frames_in(stream: Stream, bytes: usize) -> usize {
    let channels = stream.channels;
    match stream.coding {
        Coding::Pcm(encoding) => bytes / (encoding.bytes() * channels),
        // Each channel's preamble holds its first samples whole. The rest take half a byte each.
        Coding::Adpcm(Adpcm::Microsoft, _) => {
            bytes.checked_sub(7 * channels).map_or(0, |rest| 2 + 2 * rest / channels)
        }
        Coding::Adpcm(Adpcm::Ima, _) => {
            (bytes / (4 * channels)).checked_sub(1).map_or(0, |words| 1 + 8 * words)
        }
        Coding::Adpcm(Adpcm::QuickTime, block_bytes) => bytes / block_bytes * 64,
    }
}

fn adpcm_parameters(kind: Adpcm, stream: Stream, block: Block) -> AudioCodecParameters {
    let mut parameters = AudioCodecParameters::new();
    parameters
        .for_codec(match kind {
            Adpcm::Microsoft => well_known::CODEC_ID_ADPCM_MS,
            Adpcm::Ima => well_known::CODEC_ID_ADPCM_IMA_WAV,
            Adpcm::QuickTime => well_known::CODEC_ID_ADPCM_IMA_QT,
        })
        .with_sample_rate(stream.rate)
        .with_channels(Channels::Discrete(stream.channels as u16))
        .with_frames_per_block(block.frames as u64)
        .with_max_frames_per_packet(block.frames as u64);
    parameters
}
