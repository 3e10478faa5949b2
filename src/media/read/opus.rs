//! Opus (RFC 6716), which Symphonia takes out of its containers but does not decode. Peaks above full scale are kept.

use opus_pure::OpusDecoder;

use super::decoder::Shape;
use crate::media::MediaError;
use crate::media::header::opus::{Identification, MAX_FRAMES, frames_in, take_stream};

/// Opus always decodes at this rate. The one in its header only records what the encoder was given.
const RATE: u32 = 48_000;

pub(super) struct Opus {
    streams: Vec<OpusDecoder>,
    /// For each channel, its stream and its place in that. Silent channels have none.
    sources: Vec<Option<(usize, usize)>>,
    stereo_streams: usize,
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
        let stereo_streams = usize::from(coupled_count);
        let stream = |index| OpusDecoder::new(RATE as i32, 1 + usize::from(index < coupled_count));
        let streams: Result<_, _> = (0..stream_count).map(stream).collect();
        let source = |&decoded: &u8| match usize::from(decoded) {
            255 => None,
            index if index < 2 * stereo_streams => Some((index / 2, index % 2)),
            index => Some((index - stereo_streams, 0)),
        };
        Ok(Self {
            streams: streams.map_err(|error| MediaError::malformed(error.to_string()))?,
            sources: mapping.iter().map(source).collect(),
            stereo_streams,
            shape: Shape { rate: RATE, channels, channel_mask },
            pre_skip,
            gain: 10f32.powf(gain_db / 20.0),
            interleaved: vec![0.0; MAX_FRAMES * 2],
        })
    }

    /// Appends the samples of `packet` to the empty `planes`.
    pub(super) fn decode(&mut self, mut packet: &[u8], planes: &mut Vec<Vec<f32>>) -> Option<Shape> {
        let frames = Some(frames_in(packet)).filter(|&frames| frames > 0)?;
        let last = self.streams.len() - 1;
        planes.resize(self.sources.len(), Vec::new());
        for (index, stream) in self.streams.iter_mut().enumerate() {
            let own = if index == last { packet.to_vec() } else { take_stream(&mut packet)? };
            let width = 1 + usize::from(index < self.stereo_streams);
            let samples = &mut self.interleaved[..frames * width];
            stream.decode(&own, frames, samples).ok().filter(|&decoded| decoded == frames)?;
            for (plane, source) in planes.iter_mut().zip(&self.sources) {
                if let Some((_, place)) = source.filter(|source| source.0 == index) {
                    plane.extend(samples.chunks_exact(width).map(|frame| frame[place] * self.gain));
                }
            }
        }
        planes.iter_mut().for_each(|plane| plane.resize(frames, 0.0));
        Some(self.shape)
    }
}
