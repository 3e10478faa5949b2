//! One stretch of packets that a single decoder reads.
//!
//! Measuring and decoding go through the same [`Step`]s, so they agree on the length. A packet that
//! cannot be decoded becomes silence of the length that it should have had, and what follows stays in place.

use std::ops::Range;

use symphonia::core::codecs::audio::well_known as codec;
use symphonia::core::formats::well_known as format;
use symphonia::core::packet::Packet;

use super::decoder::{Decoder, Shape};
use super::timeline::{NEIGHBOURS, Timeline};
use super::track::AudioTrack;
use super::{aac, check_shape, refusals};
use crate::media::MediaError;
use crate::media::header::opus;

/// If none of so many first packets decodes, the file is not what it looks like.
const TRIAL_PACKETS: usize = 32;
/// So many MPEG frames with another header show a new recording, and not a damaged frame.
const CONVINCING: usize = 3;
const LEAST_PAUSE_SECONDS: f64 = 0.01;
/// Likewise where only decoding tells a packet's length, so that those after it cannot confirm a pause.
const LEAST_UNCONFIRMED_PAUSE_SECONDS: f64 = 0.12;

pub(super) struct Link {
    decoder: Decoder,
    /// What the first packet that decodes shows. Containers are often wrong about it.
    pub(super) shape: Shape,
    counting: Counting,
    /// Samples of delay that are still to be dropped.
    pub(super) skip: u64,
    pub(super) is_high_efficiency: bool,
    /// When its first packet is due.
    pub(super) start: f64,
    /// The bits of an MPEG frame's header that give its shape.
    header: Option<[u8; 3]>,
    /// The time at which the next packet is due, in containers whose clocks count samples without fail.
    due: Option<i64>,
    pub(super) timeline: Timeline,
    pub(super) planes: Vec<Vec<f32>>,
}

/// How the samples in a packet are counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Counting {
    Constant(u64),
    ByOpusHeader,
    ByDuration,
    ByDecoding,
}

/// The next stretch of the recording.
pub(super) struct Step {
    /// Samples before this packet that the container has lost, and for which it never had packets.
    pub(super) missing: u64,
    pub(super) pause: u64,
    /// The part of the packet's samples that is kept.
    pub(super) kept: Range<u64>,
    pub(super) damaged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Measure,
    Decode,
}

impl Link {
    /// For the packets that `track` gives next.
    pub(super) fn new(track: &mut AudioTrack) -> Result<Self, MediaError> {
        let parameters = track.parameters.clone();
        let container = track.container();
        let first: Vec<Packet> = track.peek(TRIAL_PACKETS)?.into_iter().cloned().collect();
        let mut decoder = Decoder::new(&parameters)?;
        let mut planes = Vec::new();
        let attempt = |packet: &Packet| {
            let untrimmed = Packet::new(packet.track_id, packet.pts, packet.block_dur(), packet.data.clone());
            decoder.decode(&untrimmed, None, &mut planes).map(|shape| (shape, untrimmed))
        };
        let Some((shape, packet)) = first.iter().find_map(attempt) else {
            return Err(match container {
                // These have no signature, and chance makes other data look like them.
                format::FORMAT_ID_MP1
                | format::FORMAT_ID_MP2
                | format::FORMAT_ID_MP3
                | format::FORMAT_ID_ADTS => refusals::not_audio(),
                _ => MediaError::malformed("the file has a header, but no audio that can be decoded"),
            });
        };
        check_shape(shape.rate, shape.channels)?;
        let frames = planes.first().map_or(0, Vec::len) as u64;
        let is_aac = parameters.codec == codec::CODEC_ID_AAC;
        let is_mpeg =
            matches!(parameters.codec, codec::CODEC_ID_MP1 | codec::CODEC_ID_MP2 | codec::CODEC_ID_MP3);
        let counts_samples =
            track.track.time_base.is_some_and(|base| (base.numer.get(), base.denom.get()) == (1, shape.rate));
        let counting = match parameters.codec {
            codec::CODEC_ID_OPUS => Counting::ByOpusHeader,
            _ if is_aac || is_mpeg => Counting::Constant(frames),
            // CAF gives a short last packet the duration of a whole one.
            _ if counts_samples && !matches!(container, format::FORMAT_ID_MKV | format::FORMAT_ID_CAF) => {
                Counting::ByDuration
            }
            _ => Counting::ByDecoding,
        };
        // FAAC, whose delay is one frame, signs that frame.
        let signed = is_aac && packet.data.windows(7).any(|bytes| bytes == b"libfaac");
        let is_replicated = || {
            2 * first.iter().filter(|packet| aac::ends_in_replication(&packet.data)).count()
                > first.len().max(4)
        };
        let is_declared = aac::declares_replication(parameters.extra_data.as_deref().unwrap_or_default());
        Ok(Self {
            skip: if signed { frames } else { decoder.delay() },
            decoder: Decoder::new(&parameters)?,
            shape,
            counting,
            is_high_efficiency: is_aac && (is_declared || is_replicated()),
            start: track.seconds(&first[0]),
            header: mpeg_shape(&packet).filter(|_| is_mpeg),
            due: None,
            timeline: Timeline::new(
                shape.rate,
                if counting == Counting::ByDecoding {
                    LEAST_UNCONFIRMED_PAUSE_SECONDS
                } else {
                    LEAST_PAUSE_SECONDS
                },
            ),
            planes: Vec::new(),
        })
    }

    /// Whether `packet`, which `track` has just given, begins a recording of another shape.
    pub(super) fn ends_before(&self, packet: &Packet, track: &mut AudioTrack) -> Result<bool, MediaError> {
        if self.header.is_none() || mpeg_shape(packet) == self.header {
            return Ok(false);
        }
        Ok(track.peek(CONVINCING)?.iter().filter(|next| mpeg_shape(next) == mpeg_shape(packet)).count()
            == CONVINCING)
    }

    /// Takes the `packet` that `track` has just given. When decoding, its samples are then in `self.planes`.
    pub(super) fn step(
        &mut self,
        mut packet: Packet,
        track: &mut AudioTrack,
        purpose: Purpose,
    ) -> Result<Step, MediaError> {
        if let Counting::Constant(_) = self.counting {
            // Symphonia would trim MP3 to a length that may be only a guess.
            (packet.trim_start, packet.trim_end) = (0u64.into(), 0u64.into());
        }
        let known = self.frames_in(&packet);
        let mut damaged = false;
        if purpose == Purpose::Decode || known.is_none() {
            damaged = self
                .decoder
                .decode(&packet, known, &mut self.planes)
                .is_none_or(|shape| !shape.matches(self.shape));
            // The decoder of AAC takes the empty stand-in for a lost frame without complaint.
            damaged |= packet.data.is_empty() && track.container() == format::FORMAT_ID_ADTS;
            if damaged {
                self.planes.clear();
            }
        }
        let frames = known.unwrap_or_else(|| self.planes.first().map_or(0, |plane| plane.len() as u64));
        let (missing, pause) = match track.container() {
            format::FORMAT_ID_FLAC | format::FORMAT_ID_OGG => (self.missing_before(&packet), 0),
            format::FORMAT_ID_MKV | format::FORMAT_ID_ISOMP4 => {
                (0, self.pause_before(&packet, frames, track)?)
            }
            _ => (0, 0),
        };
        let [skipped_pause, skipped] = [pause, frames].map(|count| {
            let skipped = self.skip.min(count);
            self.skip -= skipped;
            skipped
        });
        Ok(Step { missing, pause: pause - skipped_pause, kept: skipped..frames, damaged })
    }

    fn frames_in(&self, packet: &Packet) -> Option<u64> {
        match self.counting {
            Counting::Constant(frames) => Some(frames),
            Counting::ByOpusHeader => {
                Some((opus::frames_in(&packet.data) as u64).saturating_sub(packet.trim_end.get()))
            }
            Counting::ByDuration => Some(packet.dur.get()),
            Counting::ByDecoding => None,
        }
    }

    /// FLAC and Ogg drop a frame or page whose checksum is wrong, which shows as a jump in time.
    fn missing_before(&mut self, packet: &Packet) -> u64 {
        let next = packet.pts.get().saturating_add_unsigned(packet.block_dur().get());
        let jump = self.due.replace(next).map_or(0, |due| packet.pts.get().saturating_sub(due).max(0) as u64);
        // Recorders that stamp Opus by the wall clock jitter by less than the longest packet.
        if self.counting == Counting::ByOpusHeader && jump <= opus::MAX_FRAMES as u64 { 0 } else { jump }
    }

    fn pause_before(
        &mut self,
        packet: &Packet,
        frames: u64,
        track: &mut AudioTrack,
    ) -> Result<u64, MediaError> {
        let time = track.seconds(packet);
        let mut following = Vec::new();
        if self.timeline.is_late(time) {
            let next: Vec<Packet> = track.peek(NEIGHBOURS)?.into_iter().cloned().collect();
            following
                .extend(next.iter().map_while(|next| Some((track.seconds(next), self.frames_in(next)?))));
        }
        Ok(self.timeline.pause_before((time, frames), &following))
    }
}

/// The version and layer, the rate, and whether it is mono.
fn mpeg_shape(packet: &Packet) -> Option<[u8; 3]> {
    let &[_, version, rate, mode] = packet.data.first_chunk()?;
    Some([version & 0x1E, rate & 0x0C, u8::from(mode >> 6 == 3)])
}
