//! The packets of a file's audio track, taken out of their container by Symphonia.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use symphonia::core::codecs::audio::{AudioCodecId, AudioCodecParameters, well_known as codec};
use symphonia::core::errors::Error;
use symphonia::core::formats::{FormatId, FormatReader, Track, TrackType, well_known as format};
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadOnlySource};
use symphonia::core::meta::Tag;
use symphonia::core::packet::Packet;
use symphonia::core::units::TimeBase;

use super::clusters::Clusters;
use super::decoder::Decoder;
use super::frames::{Frames, Framing};
use super::{choose_track, refusals, tags};
use crate::media::header::{Reader, matroska, mp4};
use crate::media::pcm::ByteOrder;
use crate::media::{MediaError, Metadata};

/// A container that fails this often in a row has nothing more to give.
const MAX_ERRORS_IN_A_ROW: usize = 64;

pub(super) enum Event {
    Packet(Packet),
    /// Another stream follows in a chained Ogg file, and needs a new decoder.
    NewLink,
    End,
}

/// How a container may read its file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// Anywhere, in the whole file.
    Random,
    /// Only forwards, and without knowing the file's size.
    Sequential,
}

pub(super) struct AudioTrack {
    format: Box<dyn FormatReader>,
    pub(super) track: Track,
    pub(super) parameters: AudioCodecParameters,
    pub(super) extras: Extras,
    /// Gives the packets in Symphonia's place, if the file is bare frames.
    frames: Option<Frames>,
    /// Of a Matroska file.
    clusters: Option<Clusters>,
    /// Events that were looked at and put back.
    ahead: VecDeque<Event>,
    /// Bytes of packets still to be taken. An index that points at the same bytes again and again runs out.
    allowance: u64,
    /// Whether the container was found damaged or cut short.
    pub(super) broken: bool,
    /// The time of the first packet of any other track, in seconds, if one has come.
    pub(super) others_start: Option<f64>,
    /// The packets so far, and the ticks that fragments have added to their times.
    count: u64,
    shift: i64,
}

/// What some containers say that Symphonia does not pass on.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) sound: Option<mp4::Sound>,
    pub(super) matroska: matroska::Summary,
    /// Which of how many audio tracks this is, from 1.
    pub(super) number: usize,
    pub(super) tracks: usize,
    pub(super) has_picture: bool,
    /// Whether the file's own choice of track cannot be decoded.
    pub(super) is_substitute: bool,
}

impl AudioTrack {
    /// Opens the container in `bytes` of the file at `path`, at the audio track `wanted` or else at the default.
    pub(super) fn open(
        path: &Path,
        bytes: Range<u64>,
        access: Access,
        wanted: Option<usize>,
    ) -> Result<Self, MediaError> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(bytes.start))?;
        let source: Box<dyn MediaSource> = match access {
            Access::Random => Box::new(file),
            Access::Sequential => Box::new(ReadOnlySource::new(file.take(bytes.end - bytes.start))),
        };
        let format = demuxer(source)?;
        let container = format.format_info().format;
        let mut file = Reader::new(File::open(path)?)?;
        let movie =
            if container == format::FORMAT_ID_ISOMP4 { mp4::movie(&mut file)? } else { Default::default() };
        let mut summary = |id| match container {
            format::FORMAT_ID_MKV => matroska::summary(&mut file, bytes.start, id),
            _ => Ok(matroska::Summary::default()),
        };
        // Symphonia does not know a track for audio if it does not know its codec.
        let ids: Vec<u32> = match container {
            format::FORMAT_ID_ISOMP4 => movie.sounds.iter().map(|sound| sound.track_id).collect(),
            format::FORMAT_ID_MKV => summary(0)?.sounds.iter().map(|&number| number as u32).collect(),
            _ => audio_ids(format.as_ref()),
        };
        let default = format
            .default_track(TrackType::Audio)
            .and_then(|track| ids.iter().position(|&id| id == track.id));
        let first = choose_track(wanted, default.unwrap_or(0), ids.len())?;
        let open = |index: usize| {
            let named = |error| movie.sounds.get(index).and_then(refusals::of_mp4).unwrap_or(error);
            decodable(format.as_ref(), ids[index]).map(|found| (index, found)).map_err(named)
        };
        let (index, (track, mut parameters)) = open(first).or_else(|error| {
            (0..ids.len()).filter(|_| wanted.is_none()).find_map(|index| open(index).ok()).ok_or(error)
        })?;
        let sound = movie.sounds.get(index).cloned();
        let matroska = summary(track.id)?;
        parameters.codec = sound.as_ref().and_then(big_endian_codec).unwrap_or(parameters.codec);
        let has_picture = match container {
            format::FORMAT_ID_OGG => format.tracks().len() > ids.len(),
            _ => movie.has_picture || matroska.has_picture,
        };
        let clusters = track.time_base.filter(|_| container == format::FORMAT_ID_MKV).map(|base| {
            let tick_nanoseconds = 1e9 * f64::from(base.numer.get()) / f64::from(base.denom.get());
            Clusters::new(path, bytes.clone(), (matroska.delay as f64 / tick_nanoseconds).ceil() as i64)
        });
        let extras = Extras {
            sound,
            matroska,
            number: index + 1,
            tracks: ids.len(),
            has_picture,
            is_substitute: index != first,
        };
        let mut opened = Self {
            format,
            frames: None,
            clusters,
            track,
            parameters,
            extras,
            ahead: VecDeque::new(),
            allowance: 2 * (bytes.end - bytes.start),
            broken: false,
            others_start: None,
            count: 0,
            shift: 0,
        };
        opened.take_over_framing(path, bytes)?;
        Ok(opened)
    }

    /// From its first packet on, reads a file of bare frames with [`Frames`].
    fn take_over_framing(&mut self, path: &Path, bytes: Range<u64>) -> Result<(), MediaError> {
        let framing = match self.container() {
            format::FORMAT_ID_MP1 | format::FORMAT_ID_MP2 | format::FORMAT_ID_MP3 => Framing::Mpeg,
            format::FORMAT_ID_ADTS => Framing::Adts,
            _ => return Ok(()),
        };
        if let Some(first) = self.peek(1)?.first() {
            self.frames = Frames::open(framing, File::open(path)?, bytes, &first.data)?;
        }
        if self.frames.is_some() {
            self.ahead.clear();
        }
        Ok(())
    }

    pub(super) fn container(&self) -> FormatId {
        self.format.format_info().format
    }

    /// The length that a Matroska file states for all its tracks together.
    pub(super) fn stated_length(&self, rate: u32) -> Option<u64> {
        let ticks = self.format.media_info().duration?;
        let base = self.format.media_info().time_base?;
        let seconds = in_seconds(ticks.get() as f64, base);
        (self.container() == format::FORMAT_ID_MKV).then_some((seconds * f64::from(rate)) as u64)
    }

    /// Adds the tags, pictures and chapters to `metadata`, which can be done once. Returns the tags as they were read.
    pub(super) fn describe(&mut self, metadata: &mut Metadata) -> Vec<Tag> {
        let mut log = self.format.metadata();
        let mut revisions: Vec<_> = std::iter::from_fn(|| log.pop()).collect();
        revisions.extend(log.current().cloned());
        // The last counts most, and ID3v1 cuts every text at 30 bytes.
        revisions.sort_by_key(|revision| revision.info.short_name != "id3v1");
        revisions.iter().for_each(|revision| tags::add(revision, self.track.id.into(), metadata));
        metadata.add("TITLE", &self.extras.matroska.title);
        self.format.attachments().iter().for_each(|attachment| tags::add_attachment(attachment, metadata));
        self.format.chapters().into_iter().for_each(|chapters| tags::add_chapters(chapters, metadata));
        revisions.into_iter().flat_map(|revision| revision.media.tags).collect()
    }

    /// When `packet` is due.
    pub(super) fn seconds(&self, packet: &Packet) -> f64 {
        seconds(&self.track, packet)
    }

    /// Up to `count` of the packets that come next, which stay to be taken.
    pub(super) fn peek(&mut self, count: usize) -> Result<Vec<&Packet>, MediaError> {
        while self.ahead.len() < count
            && self.ahead.back().is_none_or(|last| matches!(last, Event::Packet(_)))
        {
            let event = self.read()?;
            self.ahead.push_back(event);
        }
        Ok(self
            .ahead
            .iter()
            .take(count)
            .map_while(|event| if let Event::Packet(packet) = event { Some(packet) } else { None })
            .collect())
    }

    pub(super) fn next(&mut self) -> Result<Event, MediaError> {
        self.ahead.pop_front().map_or_else(|| self.read(), Ok)
    }

    fn read(&mut self) -> Result<Event, MediaError> {
        if let Some(frames) = &mut self.frames {
            // Their codecs count their samples, so these packets need no times.
            let packet = |data: Vec<u8>| Packet::new(self.track.id, 0i64.into(), 0u64.into(), data);
            let event = frames.next()?.map(packet).map_or(Event::End, Event::Packet);
            self.broken |= matches!(event, Event::End) && frames.ends_in_a_frame;
            return Ok(event);
        }
        let mut has_resumed = false;
        loop {
            let event = self.demux()?;
            self.broken |= has_resumed && matches!(event, Event::Packet(_));
            let Some(clusters) = self.clusters.as_mut().filter(|_| matches!(event, Event::End)) else {
                return Ok(event);
            };
            let Some(rest) = clusters.rest()? else { return Ok(event) };
            has_resumed = true;
            match demuxer(Box::new(ReadOnlySource::new(rest))) {
                Ok(format) => self.format = format,
                Err(error) if error.is_unreadable() => return Ok(event),
                Err(error) => return Err(error),
            }
        }
    }

    /// The next event that Symphonia gives for this track.
    fn demux(&mut self) -> Result<Event, MediaError> {
        let mut errors = 0;
        while errors < MAX_ERRORS_IN_A_ROW {
            match self.format.next_packet() {
                Ok(Some(packet)) => {
                    self.clusters.iter_mut().for_each(|clusters| clusters.note(&packet));
                    self.allowance = self.allowance.saturating_sub(packet.data.len().max(1) as u64);
                    if self.allowance == 0 {
                        self.broken = true;
                        self.clusters = None;
                        break;
                    }
                    if packet.track_id == self.track.id {
                        return Ok(Event::Packet(self.timed(packet)));
                    }
                    if self.others_start.is_none() {
                        let own = self.format.tracks().iter().find(|track| track.id == packet.track_id);
                        self.others_start = own.map(|track| seconds(track, &packet).max(0.0));
                    }
                }
                Ok(None) => break,
                Err(Error::ResetRequired) => match audio_ids(self.format.as_ref())
                    .into_iter()
                    .find_map(|id| decodable(self.format.as_ref(), id).ok())
                {
                    Some(link) => {
                        (self.track, self.parameters) = link;
                        return Ok(Event::NewLink);
                    }
                    None => {
                        self.broken = true;
                        break;
                    }
                },
                Err(Error::IoError(error)) if refusals::is_the_machines_fault(&error) => {
                    return Err(error.into());
                }
                Err(Error::IoError(_)) => {
                    // A live recording in Matroska has no sizes, so running out of bytes is how it ends.
                    self.broken |= self.container() != format::FORMAT_ID_MKV;
                    break;
                }
                Err(_) => {
                    self.broken = true;
                    errors += 1;
                }
            }
        }
        Ok(Event::End)
    }

    /// Moves `packet` to the time that its fragment of an MP4 file gives, which Symphonia ignores.
    fn timed(&mut self, mut packet: Packet) -> Packet {
        let fragments = self.extras.sound.as_ref().map_or(&[][..], |sound| &sound.fragments);
        if let Ok(index) = fragments.binary_search_by_key(&self.count, |fragment| fragment.packet) {
            self.shift = (fragments[index].time as i64).saturating_sub(packet.pts.get());
        }
        self.count += 1;
        packet.pts = packet.pts.get().saturating_add(self.shift).into();
        packet
    }

    /// Makes [`Self::next`] give `packet` again.
    pub(super) fn put_back(&mut self, packet: Packet) {
        self.ahead.push_front(Event::Packet(packet));
    }
}

fn seconds(track: &Track, packet: &Packet) -> f64 {
    track.time_base.map_or(0.0, |base| in_seconds(packet.pts.get() as f64, base))
}

fn in_seconds(ticks: f64, base: TimeBase) -> f64 {
    ticks * f64::from(base.numer.get()) / f64::from(base.denom.get())
}

/// Symphonia takes these codecs of QuickTime for little-endian, whatever the file says.
fn big_endian_codec(sound: &mp4::Sound) -> Option<AudioCodecId> {
    match &sound.codec {
        _ if sound.order != ByteOrder::Big => None,
        b"in24" => Some(codec::CODEC_ID_PCM_S24BE),
        b"in32" => Some(codec::CODEC_ID_PCM_S32BE),
        b"fl32" => Some(codec::CODEC_ID_PCM_F32BE),
        b"fl64" => Some(codec::CODEC_ID_PCM_F64BE),
        _ => None,
    }
}

fn audio_ids(format: &dyn FormatReader) -> Vec<u32> {
    let is_audio = |track: &&Track| track.codec_params.as_ref().is_some_and(|any| any.audio().is_some());
    format.tracks().iter().filter(is_audio).map(|track| track.id).collect()
}

/// The track `id`, if there is a decoder for it.
fn decodable(format: &dyn FormatReader, id: u32) -> Result<(Track, AudioCodecParameters), MediaError> {
    let track = format.tracks().iter().find(|track| track.id == id);
    let (track, parameters) = track
        .and_then(|track| Some((track, track.codec_params.as_ref()?.audio()?)))
        .ok_or_else(|| MediaError::unsupported("the codec of the audio track"))?;
    Decoder::new(parameters)?;
    Ok((track.clone(), parameters.clone()))
}

fn demuxer(source: Box<dyn MediaSource>) -> Result<Box<dyn FormatReader>, MediaError> {
    let stream = MediaSourceStream::new(source, Default::default());
    symphonia::default::get_probe()
        .probe(&Default::default(), stream, Default::default(), Default::default())
        .map_err(refusals::of_container)
}
