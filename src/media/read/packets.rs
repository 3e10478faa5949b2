//! Compressed audio, packet by packet, through all the recordings that a file has been joined from.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use symphonia::core::formats::well_known as format;
use wavemend_engine::Progress;
use wavemend_engine::transform::resample::resampled_length;

use super::collector::Collector;
use super::decoder::{self, Shape};
use super::link::{Link, Purpose, Step};
use super::track::{Access, AudioTrack, Event};
use super::trim::Trim;
use super::{Opened, Remark, Source, cut_short, parts, tags};
use crate::media::header::{Reader, mp4};
use crate::media::{MediaError, Metadata, Origin};

/// A start that is late by less than this is the rounding of its timestamp.
const LEAST_LEAD_SECONDS: f64 = 0.002;
/// Sound that is this far from its picture is noticed.
const LEAST_DRIFT_SECONDS: f64 = 0.1;

pub(super) struct Packets {
    path: PathBuf,
    track: AudioTrack,
    link: Link,
    /// The bytes of the recordings that follow in containers of their own.
    parts: VecDeque<Range<u64>>,
    /// That of the first link, and of the result.
    shape: Shape,
    trim: Trim,
    /// Samples of silence before the first packet.
    lead: u64,
    changes: usize,
    /// Whether the file goes on with something that cannot be read.
    is_unfinished: bool,
}

enum Next {
    Step(Step),
    /// The link is now one of another shape.
    Change,
}

/// A count of samples.
#[derive(Clone, Copy, Default)]
struct Length {
    kept: u64,
    /// With what was trimmed away.
    all: u64,
}

impl Length {
    fn plus(self, kept: u64, all: u64) -> Self {
        Self { kept: self.kept.saturating_add(kept), all: self.all.saturating_add(all) }
    }
}

/// What a trip through the packets has met.
#[derive(Default)]
struct Totals {
    /// At the rate of the result.
    length: Length,
    lost_seconds: f64,
    paused_seconds: f64,
    changes_shape: bool,
}

impl Packets {
    /// Opens the container in `bytes` of the file at `path`, and adds its tags to `metadata`.
    pub(super) fn open(
        path: &Path,
        bytes: Range<u64>,
        metadata: Metadata,
        wanted: Option<usize>,
    ) -> Result<Opened, MediaError> {
        let open = |bytes: Range<u64>, access| {
            let mut track = AudioTrack::open(path, bytes, access, wanted)?;
            Link::new(&mut track).map(|link| (track, link))
        };
        let (mut track, mut link) = match bytes.start {
            // With the file's size in hand, Symphonia refuses MP4 and Matroska files that are cut short.
            0 => open(bytes.clone(), Access::Random)
                .or_else(|error| open(bytes.clone(), Access::Sequential).map_err(|_| error)),
            _ => open(bytes.clone(), Access::Sequential),
        }?;
        let mut parts = VecDeque::from(match track.container() {
            format::FORMAT_ID_ADTS => parts::of_adts(&mut File::open(path)?, bytes)?,
            format::FORMAT_ID_MKV => {
                parts::of_matroska(&mut File::open(path)?, bytes, track.extras.matroska.end.unwrap_or(1))?
            }
            _ => Vec::new(),
        });
        if let Some(first) = parts.pop_front().filter(|_| !parts.is_empty()) {
            (track, link) = open(first, Access::Sequential)?;
        }
        Self::describe(path, track, link, parts, metadata)
    }

    fn describe(
        path: &Path,
        mut track: AudioTrack,
        mut link: Link,
        parts: VecDeque<Range<u64>>,
        mut metadata: Metadata,
    ) -> Result<Opened, MediaError> {
        let shape = link.shape;
        let sound = track.extras.sound.clone();
        metadata.channel_mask = shape.channel_mask;
        let all_tags = track.describe(&mut metadata);
        let mut trim = Trim::of(&track, &all_tags, shape.rate);
        tags::add_leading_frames(&mut Reader::new(File::open(path)?)?, &mut metadata)?;
        if sound.is_some() {
            mp4::user_texts(&mut Reader::new(File::open(path)?)?)?
                .iter()
                .for_each(|(name, text)| metadata.add(name, text));
            tags::add_mp4_chapters(File::open(path)?, &mut metadata);
        }
        if track.container() == format::FORMAT_ID_FLAC && metadata.chapters.is_empty() {
            tags::add_flac_chapters(File::open(path)?, &mut metadata);
        }
        if !parts.is_empty() {
            trim.forget_end();
        }
        link.skip = if trim.delay > 0 { trim.delay } else { link.skip };
        let lead = match &sound {
            Some(sound) => sound.lead,
            None if track.container() == format::FORMAT_ID_MKV => {
                let start = link.start + track.extras.matroska.delay as f64 * 1e-9;
                start - track.others_start.unwrap_or(start)
            }
            None => 0.0,
        };
        let lead = if lead < LEAST_LEAD_SECONDS { 0 } else { (lead * f64::from(shape.rate)).round() as u64 };
        let shortcoming = [
            (link.is_high_efficiency, "it is HE-AAC, of which only the lower half is read, at half the rate"),
            (
                sound.and_then(|sound| sound.edit).is_some_and(|edit| edit.is_followed),
                "it has several edits, and all from the start of the first is read",
            ),
            (
                track.extras.is_substitute,
                "the codec of its default track is not known, and another track is read",
            ),
        ];
        let extension = match track.container() {
            format::FORMAT_ID_MP1 | format::FORMAT_ID_MP2 => "mp2",
            format::FORMAT_ID_ADTS => "aac",
            format::FORMAT_ID_FLAC => "flac",
            format::FORMAT_ID_MP3 => "mp3",
            _ => "",
        };
        let origin = Origin {
            container: extension.to_owned(),
            track: track.extras.number,
            tracks: track.extras.tracks,
            has_picture: track.extras.has_picture,
            ..Origin::plain(decoder::name_of(&track.parameters), decoder::bits_of(&track.parameters))
        };
        let claimed = trim.claimed().or(track.stated_length(shape.rate));
        let source = Self {
            path: path.to_owned(),
            track,
            link,
            parts,
            shape,
            trim,
            lead,
            changes: 0,
            is_unfinished: false,
        };
        Ok(Opened {
            claimed,
            shortcoming: shortcoming.into_iter().find(|&(holds, _)| holds).map(|(_, cause)| cause),
            ..Opened::new(shape.rate, shape.channels, origin, metadata, Box::new(source))
        })
    }

    fn next(&mut self, purpose: Purpose) -> Result<Option<Next>, MediaError> {
        loop {
            let link = match self.track.next()? {
                Event::Packet(packet) if self.link.ends_before(&packet, &mut self.track)? => {
                    self.track.put_back(packet);
                    Link::new(&mut self.track)
                }
                Event::Packet(packet) => {
                    return Ok(Some(Next::Step(self.link.step(packet, &mut self.track, purpose)?)));
                }
                Event::NewLink => Link::new(&mut self.track),
                Event::End => {
                    let Some(bytes) = self.parts.pop_front() else { return Ok(None) };
                    AudioTrack::open(&self.path, bytes, Access::Sequential, Some(self.track.extras.number))
                        .and_then(|track| {
                            self.track = track;
                            Link::new(&mut self.track)
                        })
                }
            };
            let before = self.link.shape;
            match link {
                Err(error) if !error.is_unreadable() => return Err(error),
                Ok(link) if self.changes < parts::MAX_PARTS => self.link = link,
                _ => {
                    self.is_unfinished = true;
                    return Ok(None);
                }
            }
            // A link that gives no packet would be tried for ever.
            self.changes += 1;
            self.trim.forget_end();
            if !self.link.shape.matches(before) {
                return Ok(Some(Next::Change));
            }
        }
    }

    /// Goes through the packets, and stops once more than `most` samples have gone by.
    fn go_through(
        &mut self,
        most: u64,
        mut collector: Option<&mut Collector<'_>>,
    ) -> Result<Totals, MediaError> {
        let purpose = if collector.is_some() { Purpose::Decode } else { Purpose::Measure };
        // The present part is counted at its own rate, so that its length is rounded only once.
        let mut totals = Totals::default();
        let mut earlier = Length::default();
        let mut part = Length::default();
        while totals.length.all <= most
            && let Some(next) = self.next(purpose)?
        {
            let Shape { rate, channels, .. } = self.link.shape;
            let Next::Step(Step { missing, pause, kept, damaged }) = next else {
                collector.iter_mut().try_for_each(|collector| collector.begin_part(rate, channels))?;
                earlier = totals.length;
                part = Length::default();
                totals.changes_shape = true;
                continue;
            };
            let silence = missing.saturating_add(pause);
            let count = kept.end - kept.start;
            if let Some(collector) = &mut collector {
                collector.push(&[], 0..silence as usize)?;
                collector.push(&self.link.planes, kept.start as usize..kept.end as usize)?;
            }
            part = part.plus(count, kept.end).plus(silence, silence);
            let resampled = |length| resampled_length(length, rate, self.shape.rate);
            totals.length = earlier.plus(resampled(part.kept), resampled(part.all));
            totals.lost_seconds +=
                (missing as f64 + if damaged { count as f64 } else { 0.0 }) / f64::from(rate);
            totals.paused_seconds += pause as f64 / f64::from(rate);
        }
        Ok(totals)
    }

    fn damage(&self, length: u64, lost: f64) -> Vec<String> {
        let rate = self.shape.rate;
        let mut notes = Vec::new();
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
        notes.extend((lost > 0.0).then(|| format!("{lost:.3} seconds could not be decoded, and are silent")));
        notes.extend(
            self.is_unfinished
                .then(|| "the file goes on with a part that cannot be read, which is left out".into()),
        );
        notes
    }
}

impl Source for Packets {
    fn measure(&mut self, most: u64, _: Progress<'_>) -> Result<u64, MediaError> {
        // What is trimmed away must be decoded too, so only a second of it is free.
        let most = most.saturating_add(self.shape.rate.into());
        let Length { kept, all } = self.go_through(most, None)?.length;
        Ok(if all > most { all } else { self.lead.saturating_add(self.trim.length(kept)) })
    }

    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<Remark>, MediaError> {
        collector.push(&[], 0..self.lead as usize)?;
        let Totals { length, lost_seconds, paused_seconds, changes_shape } =
            self.go_through(u64::MAX, Some(collector))?;
        let mut remarks: Vec<_> = self
            .damage(self.trim.length(length.kept), lost_seconds)
            .into_iter()
            .map(Remark::Damage)
            .collect();
        remarks.extend(Remark::of_silence(self.lead as f64 / f64::from(self.shape.rate), paused_seconds));
        let drift = self.link.timeline.drift();
        remarks.extend((drift.abs() > LEAST_DRIFT_SECONDS).then_some(Remark::Drift(drift)));
        remarks.extend(changes_shape.then_some(Remark::ChangeOfShape));
        Ok(remarks)
    }
}
