//! Opus (RFC 6716), which Symphonia takes out of its containers but does not decode.

use opus_rs::multistream::{ChannelMappingTable, MultistreamDecoder};

use super::decoder::Shape;
use crate::media::MediaError;
use crate::media::header::opus::{Identification, MAX_FRAMES, frames_in};

/// Opus always decodes at this rate. The one in its header only records what the encoder was given.
const RATE: u32 = 48_000;

pub(super) struct Opus {
    streams: MultistreamDecoder,
    shape: Shape,
    pub(super) pre_skip: u64,
    gain: f32,
    interleaved: Vec<f32>,
}

impl Opus {
    /// `channels` is the container's count, which only matters in CAF: it alone has no Opus header.
    pub(super) fn new(header: &[u8], channels: usize) -> Result<Self, MediaError> {
        let Identification { pre_skip, gain_db, stream_count, coupled_count, mapping, channel_mask } =
            if header.starts_with(b"OpusHead") {
                Identification::parse(header)?
            } else {
                Identification::plain(channels)?
            };
        let channels = mapping.len();
        let table = ChannelMappingTable { channels: channels as u8, stream_count, coupled_count, mapping };
        Ok(Self {
            streams: MultistreamDecoder::new(RATE as i32, table).map_err(MediaError::malformed)?,
            shape: Shape { rate: RATE, channels, channel_mask },
            pre_skip,
            gain: 10f32.powf(gain_db / 20.0),
            interleaved: vec![0.0; MAX_FRAMES * channels],
        })
    }

    /// Appends the samples of `packet` to the empty `planes`.
    pub(super) fn decode(&mut self, packet: &[u8], planes: &mut Vec<Vec<f32>>) -> Option<Shape> {
        let (channels, frames) = (self.shape.channels, Some(frames_in(packet)).filter(|&frames| frames > 0)?);
        let samples = &mut self.interleaved[..frames * channels];
        self.streams.decode(packet, frames, samples).ok()?;
        planes.resize(channels, Vec::new());
        for (channel, plane) in planes.iter_mut().enumerate() {
            plane.extend(samples.chunks_exact(channels).map(|frame| frame[channel] * self.gain));
        }
        Some(self.shape)
    }
}
