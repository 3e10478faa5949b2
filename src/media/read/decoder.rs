//! One interface to the decoders of every codec.

use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder, AudioDecoderOptions, well_known};
use symphonia::core::packet::Packet;

use super::opus::Opus;
use super::refusals;
use crate::media::MediaError;

/// What a packet turned out to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) rate: u32,
    pub(super) channels: usize,
    pub(super) channel_mask: u32,
}

impl Shape {
    /// Whether samples of both can follow each other.
    pub(super) fn matches(self, other: Self) -> bool {
        (self.rate, self.channels) == (other.rate, other.channels)
    }
}

pub(super) enum Decoder {
    Symphonia(Box<dyn AudioDecoder>),
    Opus(Opus),
}

impl Decoder {
    pub(super) fn new(parameters: &AudioCodecParameters) -> Result<Self, MediaError> {
        if parameters.codec == well_known::CODEC_ID_OPUS {
            return Opus::new(parameters.extra_data.as_deref().unwrap_or_default()).map(Self::Opus);
        }
        symphonia::default::get_codecs()
            .make_audio_decoder(parameters, &AudioDecoderOptions::default())
            .map(Self::Symphonia)
            .map_err(|error| refusals::of_codec(parameters, error))
    }

    /// The samples at the start that the codec's own header says are not part of the recording.
    pub(super) fn delay(&self) -> u64 {
        match self {
            Self::Symphonia(_) => 0,
            Self::Opus(opus) => opus.pre_skip,
        }
    }

    /// Replaces `planes` with the samples of `packet`, in the channel order of WAV.
    /// A damaged packet leaves them empty, and gives `None`.
    pub(super) fn decode(&mut self, packet: &Packet, planes: &mut Vec<Vec<f32>>) -> Option<Shape> {
        planes.iter_mut().for_each(Vec::clear);
        match self {
            Self::Opus(opus) => opus.decode(&packet.data, planes),
            Self::Symphonia(decoder) => {
                let audio = decoder.decode(packet).ok()?;
                audio.copy_to_vecs_planar(planes);
                let channel_mask = match audio.spec().channels() {
                    Channels::Positioned(positions) => u32::try_from(positions.bits()).unwrap_or(0),
                    _ => 0,
                };
                Some(Shape { rate: audio.spec().rate(), channels: planes.len(), channel_mask })
            }
        }
    }
}
