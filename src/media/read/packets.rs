//! Compressed audio, packet by packet.
//!
//! Measuring and decoding go through the same [`Step`]s, so they agree on the length. A packet that
//! cannot be decoded becomes silence of the length that it should have had, and what follows stays in place.

use std::ops::Range;
use std::path::Path;

use symphonia::core::codecs::audio::well_known as codec;
use symphonia::core::formats::well_known as format;
use symphonia::core::packet::Packet;

use super::collector::Collector;
use super::decoder::{Decoder, Shape};
use super::track::{Access, AudioTrack, Event};
use super::trim::Trim;
use super::{Opened, Source, check_shape, cut_short, refusals, tags};
use crate::media::header::opus;
use crate::media::{MediaError, Metadata};

/// If none of so many first packets decodes, the file is not what it looks like.
const TRIAL_PACKETS: usize = 32;

pub(super) struct Packets {
    track: AudioTrack,
    decoder: Decoder,
    shape: Shape,
    counting: Counting,
    trim: Trim,
    /// Samples of delay that are still to be dropped.
    skip: u64,
    /// The time at which the next packet is due, in containers whose clocks count samples without fail.
    due: Option<i64>,
    /// Whether a later link of a chain has another rate or other channels.
    changed: bool,
    planes: Vec<Vec<f32>>,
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
struct Step {
    /// Samples that the container has lost before this packet.
    missing: u64,
    /// The part of the packet's samples that is kept.
    kept: Range<u64>,
    /// All of the packet's samples.
    frames: u64,
    damaged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Measure,
    Decode,
}

impl Packets {
    /// Opens the container in `bytes` of the file at `path`, and adds its tags to `metadata`.
    pub(super) fn open(path: &Path, bytes: Range<u64>, metadata: Metadata) -> Result<Opened, MediaError> {
        let open = |access| Self::of_track(AudioTrack::open(path, bytes.clone(), access)?, metadata.clone());
        match bytes.start {
            // With the file's size in hand, Symphonia refuses MP4 and Matroska files that are cut short.
            0 => open(Access::Random).or_else(|error| open(Access::Sequential).map_err(|_| error)),
            _ => open(Access::Sequential),
        }
    }

    fn of_track(mut track: AudioTrack, mut metadata: Metadata) -> Result<Opened, MediaError> {
        let Trial { shape, frames: first_frames, delay } = try_first_packets(&mut track)?;
        check_shape(shape.rate, shape.channels)?;

        let all_tags = track.take_tags();
        metadata.channel_mask = shape.channel_mask;
        all_tags.iter().for_each(|tag| tags::add(tag, &mut metadata));

        let trim = Trim::of(&track, &all_tags, shape.rate);

        let counts_samples =
            track.track.time_base.is_some_and(|base| (base.numer.get(), base.denom.get()) == (1, shape.rate));
        let counting = match track.parameters.codec {
            codec::CODEC_ID_OPUS => Counting::ByOpusHeader,
            codec::CODEC_ID_AAC | codec::CODEC_ID_MP1 | codec::CODEC_ID_MP2 | codec::CODEC_ID_MP3 => {
                Counting::Constant(first_frames)
            }
            // CAF gives a short last packet the duration of a whole one.
            _ if counts_samples
                && !matches!(track.container(), format::FORMAT_ID_MKV | format::FORMAT_ID_CAF) =>
            {
                Counting::ByDuration
            }
            _ => Counting::ByDecoding,
        };
        let (decoder, claimed) =
            (Decoder::new(&track.parameters)?, trim.claimed().or(track.stated_length(shape.rate)));
        let skip = if trim.delay > 0 { trim.delay } else { delay };
        let source = Self {
            track,
            decoder,
            shape,
            counting,
            trim,
            skip,
            due: None,
            changed: false,
            planes: Vec::new(),
        };
        Ok(Opened { rate: shape.rate, channels: shape.channels, claimed, metadata, source: Box::new(source) })
    }

    /// Moves on by a packet. When decoding, its samples are then in `self.planes`.
    fn step(&mut self, purpose: Purpose) -> Result<Option<Step>, MediaError> {
        let Some(mut packet) = self.next_packet()? else { return Ok(None) };
        let known = match self.counting {
            Counting::Constant(frames) => {
                // Symphonia would trim MP3 to a length that may be only a guess.
                (packet.trim_start, packet.trim_end) = (0u64.into(), 0u64.into());
                Some(frames)
            }
            Counting::ByOpusHeader => {
                Some((opus::frames_in(&packet.data) as u64).saturating_sub(packet.trim_end.get()))
            }
            Counting::ByDuration => Some(packet.dur.get()),
            Counting::ByDecoding => None,
        };
        let mut damaged = false;
        if purpose == Purpose::Decode || known.is_none() {
            damaged = self
                .decoder
                .decode(&packet, known, &mut self.planes)
                .is_none_or(|shape| !shape.matches(self.shape));
            if damaged {
                self.planes.clear();
            }
        }
        let frames = known.unwrap_or_else(|| self.planes.first().map_or(0, |plane| plane.len() as u64));
        let skipped = self.skip.min(frames);
        self.skip -= skipped;
        Ok(Some(Step { missing: self.missing_before(&packet), kept: skipped..frames, frames, damaged }))
    }

    fn next_packet(&mut self) -> Result<Option<Packet>, MediaError> {
        loop {
            match self.track.next()? {
                Event::Packet(packet) => return Ok(Some(packet)),
                Event::End => return Ok(None),
                Event::NewLink => {
                    let same_counting = (self.track.parameters.codec == codec::CODEC_ID_OPUS)
                        == (self.counting == Counting::ByOpusHeader);
                    let trial = try_first_packets(&mut self.track).ok();
                    let Some(trial) = trial.filter(|trial| same_counting && trial.shape.matches(self.shape))
                    else {
                        self.changed = true;
                        return Ok(None);
                    };
                    self.decoder = Decoder::new(&self.track.parameters)?;
                    (self.skip, self.due) = (trial.delay, None);
                }
            }
        }
    }

    /// FLAC and Ogg drop a frame or page whose checksum is wrong, which shows as a jump in time.
    fn missing_before(&mut self, packet: &Packet) -> u64 {
        if !matches!(self.track.container(), format::FORMAT_ID_FLAC | format::FORMAT_ID_OGG) {
            return 0;
        }
        let next = packet.pts.get().saturating_add_unsigned(packet.block_dur().get());
        let jump = self.due.replace(next).map_or(0, |due| packet.pts.get().saturating_sub(due).max(0) as u64);
        // Recorders that stamp Opus by the wall clock jitter by less than the longest packet.
        if self.counting == Counting::ByOpusHeader && jump <= opus::MAX_FRAMES as u64 { 0 } else { jump }
    }

    fn damage(&self, length: u64, lost: u64) -> Vec<String> {
        let (rate, mut notes) = (self.shape.rate, Vec::new());
        // Writers of MP4 and CAF may round a length up, and there a file that is truly short fails to read.
        let exact = !matches!(self.track.container(), format::FORMAT_ID_ISOMP4 | format::FORMAT_ID_CAF);
        let short = self.trim.claimed().filter(|&claimed| claimed > length);
        match short.filter(|_| exact || self.track.broken) {
            Some(claimed) => notes.push(cut_short(length, claimed, rate)),
            None if self.track.broken || self.trim.cut_short => {
                let seconds = length as f64 / f64::from(rate);
                notes.push(format!("the file is cut short or damaged: {seconds:.3} seconds could be read"));
            }
            None => {}
        }
        if lost > 0 {
            notes.push(format!(
                "{:.3} seconds could not be decoded, and are silent",
                lost as f64 / f64::from(rate)
            ));
        }
        if self.changed {
            notes.push(
                "the file goes on with another rate, codec or number of channels, and that part is left out"
                    .into(),
            );
        }
        notes
    }
}

impl Source for Packets {
    fn measure(&mut self, most: u64) -> Result<u64, MediaError> {
        let (mut all, mut kept) = (0u64, 0);
        while let Some(step) = self.step(Purpose::Measure)? {
            all = all.saturating_add(step.missing).saturating_add(step.frames);
            // What is trimmed away must be decoded too, so only a second of it is free.
            if all > most.saturating_add(self.shape.rate.into()) {
                return Ok(all);
            }
            kept += step.missing + (step.kept.end - step.kept.start);
        }
        Ok(self.trim.length(kept))
    }

    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<String>, MediaError> {
        let (mut kept, mut lost) = (0, 0);
        while let Some(step) = self.step(Purpose::Decode)? {
            collector.push(&[], 0..step.missing as usize)?;
            collector.push(&self.planes, step.kept.start as usize..step.kept.end as usize)?;
            let count = step.kept.end - step.kept.start;
            kept += step.missing + count;
            lost += step.missing + if step.damaged { count } else { 0 };
        }
        Ok(self.damage(self.trim.length(kept), lost))
    }
}

/// What the first packet that decodes shows. Containers are often wrong about it.
struct Trial {
    shape: Shape,
    frames: u64,
    /// The encoder's delay, for when the container does not give it.
    delay: u64,
}

fn try_first_packets(track: &mut AudioTrack) -> Result<Trial, MediaError> {
    let (mut decoder, mut planes, mut seen) = (Decoder::new(&track.parameters)?, Vec::new(), Vec::new());
    while seen.len() < TRIAL_PACKETS {
        let Event::Packet(packet) = track.next()? else { break };
        let untrimmed = Packet::new(packet.track_id, packet.pts, packet.block_dur(), packet.data.clone());
        seen.push(Event::Packet(packet));
        if let Some(shape) = decoder.decode(&untrimmed, None, &mut planes) {
            track.put_back(seen);
            let frames = planes.first().map_or(0, Vec::len) as u64;
            // FAAC, whose delay is one frame, signs that frame.
            let signed = track.parameters.codec == codec::CODEC_ID_AAC
                && untrimmed.data.windows(7).any(|bytes| bytes == b"libfaac");
            return Ok(Trial { shape, frames, delay: if signed { frames } else { decoder.delay() } });
        }
    }
    Err(match track.container() {
        // These have no signature, and chance makes other data look like them.
        format::FORMAT_ID_MP1 | format::FORMAT_ID_MP2 | format::FORMAT_ID_MP3 | format::FORMAT_ID_ADTS => {
            refusals::not_audio()
        }
        _ => MediaError::malformed("the file has a header, but no audio that can be decoded"),
    })
}
