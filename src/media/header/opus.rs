//! The identification header of Opus (RFC 7845), which containers carry, and the length of its packets.

use super::Fields;
use crate::media::MediaError;
use crate::media::pcm::ByteOrder;

/// The longest packet: 120 ms.
pub(in crate::media) const MAX_FRAMES: usize = 5760;

/// For one to eight channels in the order of Vorbis: the WAV channel mask, and where each WAV channel is found.
pub(in crate::media) const SURROUND: [(u32, &[usize]); 8] = [
    (0x004, &[0]),
    (0x003, &[0, 1]),
    (0x007, &[0, 2, 1]),
    (0x033, &[0, 1, 2, 3]),
    (0x037, &[0, 2, 1, 3, 4]),
    (0x03F, &[0, 2, 1, 5, 3, 4]),
    (0x70F, &[0, 2, 1, 6, 5, 3, 4]),
    (0x63F, &[0, 2, 1, 7, 5, 6, 3, 4]),
];

#[derive(Debug, PartialEq)]
pub(in crate::media) struct Identification {
    /// Samples of encoder delay.
    pub(in crate::media) pre_skip: u64,
    pub(in crate::media) gain_db: f32,
    pub(in crate::media) stream_count: u8,
    /// How many of the streams are stereo.
    pub(in crate::media) coupled_count: u8,
    /// For each channel in the order of WAV, the decoded channel that it takes; 255 for silence.
    pub(in crate::media) mapping: Vec<u8>,
    pub(in crate::media) channel_mask: u32,
}

impl Identification {
    /// One mono or stereo stream, with no delay or gain.
    pub(in crate::media) fn plain(channels: usize) -> Result<Self, MediaError> {
        let (channel_mask, coupled_count, mapping) = match channels {
            1 => (SURROUND[0].0, 0, vec![0]),
            2 => (SURROUND[1].0, 1, vec![0, 1]),
            _ => return Err(damaged()),
        };
        Ok(Self { pre_skip: 0, gain_db: 0.0, stream_count: 1, coupled_count, mapping, channel_mask })
    }

    pub(in crate::media) fn parse(header: &[u8]) -> Result<Self, MediaError> {
        // MP4 keeps the same fields, big-endian, under version 0.
        let order = if header.get(8) == Some(&0) { ByteOrder::Big } else { ByteOrder::Little };
        let mut fields = Fields::new(header, order);
        fields.skip(b"OpusHead".len() + 1)?;
        let channels = fields.number(1)? as usize;
        let pre_skip = fields.number(2)?;
        let _input_rate = fields.number(4)?;
        let gain_db = f32::from(fields.number(2)? as i16) / 256.0;
        let family = fields.number(1)?;
        let (stream_count, coupled_count, mut mapping) = match (family, channels) {
            (0, _) => return Ok(Self { pre_skip, gain_db, ..Self::plain(channels)? }),
            (_, 0) => return Err(damaged()),
            (1 | 2 | 255, _) => {
                (fields.number(1)? as u8, fields.number(1)? as u8, fields.take(channels)?.to_vec())
            }
            _ => {
                return Err(MediaError::unsupported(format_args!(
                    "Opus with the channel mapping family {family}"
                )));
            }
        };
        let decoded_channels = usize::from(stream_count) + usize::from(coupled_count);
        if stream_count == 0
            || coupled_count > stream_count
            || usize::from(stream_count) > channels
            || mapping.iter().any(|&source| source != u8::MAX && usize::from(source) >= decoded_channels)
        {
            return Err(damaged());
        }
        let mut channel_mask = 0;
        if let (1, Some((mask, sources))) = (family, SURROUND.get(channels - 1)) {
            channel_mask = *mask;
            mapping = sources.iter().map(|&source| mapping[source]).collect();
        }
        Ok(Self { pre_skip, gain_db, stream_count, coupled_count, mapping, channel_mask })
    }
}

fn damaged() -> MediaError {
    MediaError::malformed("the file's Opus header is damaged")
}

/// The samples in a packet, from its first bytes (RFC 6716, section 3.1); 0 if they are invalid.
pub(in crate::media) fn frames_in(packet: &[u8]) -> usize {
    let Some(&contents) = packet.first() else { return 0 };
    let configuration = usize::from(contents >> 3);
    let frame = match configuration {
        0..12 => [480, 960, 1920, 2880][configuration % 4],
        12..16 => [480, 960][configuration % 2],
        _ => [120, 240, 480, 960][configuration % 4],
    };
    let count = match contents & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => packet.get(1).map_or(0, |count| usize::from(count & 63)),
    };
    Some(frame * count).filter(|&frames| frames <= MAX_FRAMES).unwrap_or(0)
}

/// Splits off the first stream of a packet that has several (RFC 6716, appendix B), as an ordinary packet.
/// It differs from one by an extra length, which is that of its last frame, or of each if they are equal.
pub(in crate::media) fn take_stream(packet: &mut &[u8]) -> Option<Vec<u8>> {
    let whole = *packet;
    let mut place = 1;
    let mut bytes = 0;
    let length = |place: &mut usize| {
        let first = usize::from(*whole.get(*place)?);
        *place += 1 + usize::from(first >= 252);
        Some(if first < 252 { first } else { first + 4 * usize::from(*whole.get(*place - 1)?) })
    };
    let (frames, is_varying) = match whole.first()? & 3 {
        0 => (1, false),
        code @ (1 | 2) => (2, code == 2),
        _ => {
            let flags = *whole.get(1)?;
            let mut is_padded = flags & 0x40 != 0;
            place += 1;
            while is_padded {
                let padding = *whole.get(place)?;
                is_padded = padding == 255;
                bytes += usize::from(padding.min(254));
                place += 1;
            }
            (usize::from(flags & 63), flags & 0x80 != 0)
        }
    };
    for _ in (1..frames).filter(|_| is_varying) {
        bytes += length(&mut place)?;
    }
    let head = place;
    bytes += length(&mut place)? * if is_varying { 1 } else { frames };
    *packet = whole.get(place + bytes..)?;
    Some([&whole[..head], &whole[place..place + bytes]].concat())
}
