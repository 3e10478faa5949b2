//! The packets of a file's audio track, taken out of their container by Symphonia.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use symphonia::core::codecs::audio::{AudioCodecParameters, well_known as codec};
use symphonia::core::errors::Error;
use symphonia::core::formats::{FormatId, FormatReader, Track, TrackType, well_known as format};
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadOnlySource};
use symphonia::core::meta::Tag;
use symphonia::core::packet::Packet;

use super::decoder::Decoder;
use super::refusals;
use crate::media::MediaError;
use crate::media::header::{Reader, matroska, mp4};
use crate::media::pcm::ByteOrder;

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
    /// Events that were looked at and put back.
    ahead: VecDeque<Event>,
    /// Bytes of packets still to be taken. An index that points at the same bytes again and again runs out.
    allowance: u64,
    /// Whether the container was found damaged or cut short.
    pub(super) broken: bool,
}

/// What some containers say that Symphonia does not pass on.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) edit: Option<mp4::Edit>,
    pub(super) matroska: matroska::Summary,
    texts: Vec<(&'static str, String)>,
}

impl AudioTrack {
    /// Opens the container in `bytes` of the file at `path`.
    pub(super) fn open(path: &Path, bytes: Range<u64>, access: Access) -> Result<Self, MediaError> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(bytes.start))?;
        let source: Box<dyn MediaSource> = match access {
            Access::Random => Box::new(file),
            Access::Sequential => Box::new(ReadOnlySource::new(file.take(bytes.end - bytes.start))),
        };
        let stream = MediaSourceStream::new(source, Default::default());
        let format = symphonia::default::get_probe()
            .probe(&Default::default(), stream, Default::default(), Default::default())
            .map_err(refusals::of_container)?;
        let (container, mut file) = (format.format_info().format, Reader::new(File::open(path)?)?);
        let sounds = if container == format::FORMAT_ID_ISOMP4 { mp4::sounds(&mut file)? } else { Vec::new() };
        let (track, mut parameters) =
            choose(format.as_ref()).map_err(|error| refusals::of_mp4(&sounds).unwrap_or(error))?;
        let sound = sounds.iter().find(|sound| sound.track_id == track.id);
        // Symphonia takes these codecs of QuickTime for little-endian, whatever the file says.
        parameters.codec = match sound.filter(|sound| sound.order == ByteOrder::Big).map(|sound| &sound.codec)
        {
            Some(b"in24") => codec::CODEC_ID_PCM_S24BE,
            Some(b"in32") => codec::CODEC_ID_PCM_S32BE,
            Some(b"fl32") => codec::CODEC_ID_PCM_F32BE,
            Some(b"fl64") => codec::CODEC_ID_PCM_F64BE,
            _ => parameters.codec,
        };
        let extras = match sound {
            Some(sound) => {
                Extras { edit: sound.edit, texts: mp4::user_texts(&mut file)?, ..Extras::default() }
            }
            None if container == format::FORMAT_ID_MKV => {
                let matroska = matroska::summary(&mut file, track.id)?;
                Extras { texts: vec![("TITLE", matroska.title.clone())], matroska, edit: None }
            }
            None => Extras::default(),
        };
        Ok(Self {
            format,
            track,
            parameters,
            extras,
            ahead: VecDeque::new(),
            allowance: 2 * (bytes.end - bytes.start),
            broken: false,
        })
    }

    pub(super) fn container(&self) -> FormatId {
        self.format.format_info().format
    }

    /// The length that a Matroska file states for all its tracks together.
    pub(super) fn stated_length(&self, rate: u32) -> Option<u64> {
        let (ticks, base) = (self.format.media_info().duration?, self.format.media_info().time_base?);
        let seconds = ticks.get() as f64 * f64::from(base.numer.get()) / f64::from(base.denom.get());
        (self.container() == format::FORMAT_ID_MKV).then_some((seconds * f64::from(rate)) as u64)
    }

    /// The tags of the file and of this track, the most trustworthy first. They can be taken once.
    pub(super) fn take_tags(&mut self) -> Vec<Tag> {
        let mut log = self.format.metadata();
        let mut revisions: Vec<_> = std::iter::from_fn(|| log.pop()).collect();
        revisions.extend(log.current().cloned());
        // ID3v1 cuts every text at 30 bytes.
        revisions.sort_by_key(|revision| revision.info.short_name == "id3v1");
        let mut tags = Vec::new();
        for revision in revisions {
            tags.extend(revision.media.tags);
            let own =
                revision.per_track.into_iter().filter(|track| track.track_id == u64::from(self.track.id));
            tags.extend(own.flat_map(|track| track.metadata.tags));
        }
        tags.extend(self.extras.texts.drain(..).map(|(name, text)| Tag::new_from_parts(name, text, None)));
        tags
    }

    pub(super) fn next(&mut self) -> Result<Event, MediaError> {
        if let Some(event) = self.ahead.pop_front() {
            return Ok(event);
        }
        let mut errors = 0;
        while errors < MAX_ERRORS_IN_A_ROW {
            match self.format.next_packet() {
                Ok(Some(packet)) => {
                    self.allowance = self.allowance.saturating_sub(packet.data.len().max(1) as u64);
                    if self.allowance == 0 {
                        self.broken = true;
                        break;
                    }
                    if packet.track_id == self.track.id {
                        return Ok(Event::Packet(packet));
                    }
                }
                Ok(None) => break,
                Err(Error::ResetRequired) => match choose(self.format.as_ref()) {
                    Ok(link) => {
                        (self.track, self.parameters) = link;
                        return Ok(Event::NewLink);
                    }
                    Err(_) => (self.broken, errors) = (true, MAX_ERRORS_IN_A_ROW),
                },
                Err(Error::IoError(error)) if refusals::is_the_machines_fault(&error) => {
                    return Err(error.into());
                }
                Err(Error::IoError(_)) => {
                    // A live recording in Matroska has no sizes, so running out of bytes is how it ends.
                    self.broken |= self.container() != format::FORMAT_ID_MKV;
                    break;
                }
                Err(_) => (self.broken, errors) = (true, errors + 1),
            }
        }
        Ok(Event::End)
    }

    /// Makes [`Self::next`] give `events` again.
    pub(super) fn put_back(&mut self, events: Vec<Event>) {
        self.ahead = events.into();
    }
}

/// The default audio track, or failing that the first one that can be decoded.
fn choose(format: &dyn FormatReader) -> Result<(Track, AudioCodecParameters), MediaError> {
    let mut refusal = None;
    for track in format.default_track(TrackType::Audio).into_iter().chain(format.tracks()) {
        let Some(parameters) = track.codec_params.as_ref().and_then(|any| any.audio()) else { continue };
        match Decoder::new(parameters) {
            Ok(_) => return Ok((track.clone(), parameters.clone())),
            Err(error) => refusal = refusal.or(Some(error)),
        }
    }
    Err(refusal
        .unwrap_or_else(|| MediaError::Unsupported("the file has no audio track in a known codec".into())))
}
