//! Vorbis of more than two channels, which Symphonia 0.6 garbles: it undoes channel coupling in the
//! wrong order, and lets the residue classes of one channel spill into the next.

use lewton::audio::{PreviousWindowRight, read_audio_packet_generic};
use lewton::header::{IdentHeader, SetupHeader, read_header_ident, read_header_setup};
use symphonia::core::codecs::audio::AudioCodecParameters;

use super::decoder::{Shape, symphonia_decoder};
use crate::media::MediaError;
use crate::media::header::opus::SURROUND;

const IDENTIFICATION_BYTES: usize = 30;

pub(super) struct Vorbis {
    identification: IdentHeader,
    setup: SetupHeader,
    overlap: PreviousWindowRight,
    waiting: Vec<Vec<f32>>,
    shape: Shape,
    /// For each channel in the order of WAV, its place in the order of Vorbis.
    sources: &'static [usize],
}

impl Vorbis {
    pub(super) fn new(parameters: &AudioCodecParameters) -> Result<Self, MediaError> {
        let damaged = || MediaError::malformed("the file's Vorbis headers are damaged");
        let (identification, setup) =
            split_headers(parameters.extra_data.as_deref().unwrap_or_default()).ok_or_else(damaged)?;
        // lewton allocates whatever a codebook asks for. Symphonia has limits, so it checks the same bytes first.
        symphonia_decoder(parameters.clone().with_extra_data([identification, setup].concat().into()))?;

        let identification = read_header_ident(identification).map_err(|_| damaged())?;
        let channels = identification.audio_channels;
        let rate = identification.audio_sample_rate;
        let block_sizes = (identification.blocksize_0, identification.blocksize_1);
        let setup = read_header_setup(setup, channels, block_sizes).map_err(|_| damaged())?;
        let &(channel_mask, sources) = SURROUND
            .iter()
            .find(|(_, sources)| sources.len() == usize::from(channels))
            .ok_or_else(damaged)?;
        let shape = Shape { rate, channels: sources.len(), channel_mask };
        Ok(Self {
            identification,
            setup,
            overlap: PreviousWindowRight::new(),
            waiting: vec![Vec::new(); sources.len()],
            shape,
            sources,
        })
    }

    /// lewton gives some samples a packet earlier than the specification counts them. Those past `frames` wait.
    pub(super) fn decode(
        &mut self,
        packet: &[u8],
        frames: Option<u64>,
        planes: &mut Vec<Vec<f32>>,
    ) -> Option<Shape> {
        let decoded: Vec<Vec<f32>> =
            read_audio_packet_generic(&self.identification, &self.setup, packet, &mut self.overlap).ok()?;
        planes.resize(self.sources.len(), Vec::new());
        for ((plane, waiting), &source) in planes.iter_mut().zip(&mut self.waiting).zip(self.sources) {
            waiting.extend(&decoded[source]);
            let due = frames.map_or(waiting.len(), |frames| waiting.len().min(frames as usize));
            plane.extend(waiting.drain(..due));
            // More than a block is not early, but trimmed away by the container.
            waiting.truncate(1 << self.identification.blocksize_1);
        }
        Some(self.shape)
    }
}

/// The identification and setup headers. From Ogg they come end to end. Matroska puts a count and
/// two laced sizes first, and the comments between them.
fn split_headers(headers: &[u8]) -> Option<(&[u8], &[u8])> {
    let [2, 30, laced @ ..] = headers else { return headers.split_at_checked(IDENTIFICATION_BYTES) };
    let (size, packets) = laced.split_at(laced.iter().position(|&byte| byte != u8::MAX)? + 1);
    let (identification, rest) = packets.split_at_checked(IDENTIFICATION_BYTES)?;
    Some((identification, rest.get(size.iter().map(|&byte| usize::from(byte)).sum::<usize>()..)?))
}
