//! One interface to the decoders of every codec.

use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoder, AudioDecoderOptions, well_known};
use symphonia::core::packet::Packet;

use super::opus::Opus;
use super::refusals;
use super::vorbis::Vorbis;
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
    Vorbis(Box<Vorbis>),
}

impl Decoder {
    pub(super) fn new(parameters: &AudioCodecParameters) -> Result<Self, MediaError> {
        let channels = parameters.channels.as_ref().map_or(0, Channels::count);
        let header = parameters.extra_data.as_deref().unwrap_or_default();
        Ok(match parameters.codec {
            well_known::CODEC_ID_OPUS => Self::Opus(Opus::new(header, channels)?),
            well_known::CODEC_ID_VORBIS if channels > 2 => Self::Vorbis(Box::new(Vorbis::new(parameters)?)),
            _ => Self::Symphonia(symphonia_decoder(parameters)?),
        })
    }

    /// The samples at the start that the codec's own header says are not part of the recording.
    pub(super) fn delay(&self) -> u64 {
        match self {
            Self::Symphonia(_) | Self::Vorbis(_) => 0,
            Self::Opus(opus) => opus.pre_skip,
        }
    }

    /// Replaces `planes` with the samples of `packet`, in the channel order of WAV.
    /// `frames` is how many are due, if that is known. A damaged packet leaves them empty, and gives `None`.
    pub(super) fn decode(
        &mut self,
        packet: &Packet,
        frames: Option<u64>,
        planes: &mut Vec<Vec<f32>>,
    ) -> Option<Shape> {
        planes.iter_mut().for_each(Vec::clear);
        match self {
            Self::Opus(opus) => opus.decode(&packet.data, planes),
            Self::Vorbis(vorbis) => vorbis.decode(&packet.data, frames, planes),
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

pub(super) fn symphonia_decoder(
    parameters: &AudioCodecParameters,
) -> Result<Box<dyn AudioDecoder>, MediaError> {
    symphonia::default::get_codecs()
        .make_audio_decoder(parameters, &AudioDecoderOptions::default())
        .map_err(|error| refusals::of_codec(parameters, error))
}

/// As FFmpeg calls the codec.
pub(super) fn name_of(parameters: &AudioCodecParameters) -> String {
    let known = symphonia::default::get_codecs().get_audio_decoder(parameters.codec);
    known.map_or("opus", |decoder| decoder.codec.info.short_name).to_owned()
}

/// The depth of the samples, or 0 if the codec has none.
pub(super) fn bits_of(parameters: &AudioCodecParameters) -> u32 {
    let header = parameters.extra_data.as_deref().unwrap_or_default();
    let name = name_of(parameters);
    match (name.as_str(), name.get(5..7).and_then(|digits| digits.parse().ok())) {
        // Its own header is the last 24 bytes of what the container gives, or the first.
        ("alac", _) => header
            .get(if header.starts_with(&[0, 0, 0]) { header.len().saturating_sub(19) } else { 5 })
            .map_or(24, |&bits| bits.into()),
        ("flac", _) => parameters.bits_per_sample.unwrap_or(24),
        (_, Some(bits)) => bits,
        _ => 0,
    }
}
