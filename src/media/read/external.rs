//! Audio that FFmpeg decodes.

use std::fs::File;
use std::io::Cursor;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use wavemend_engine::Progress;

use super::collector::Collector;
use super::{Opened, Remark, Source, check_shape, choose_track, short_of_bytes};
use crate::media::ffmpeg::{Call, Contents, Ffmpeg, Log, Stream};
use crate::media::header::{self, Header, Reader, mp4};
use crate::media::metadata::{Chapter, Picture};
use crate::media::pcm::{ByteOrder, Encoding};
use crate::media::write::is_lossless;
use crate::media::{Container, MediaError, Metadata, Origin};

/// The demuxers whose timestamps can be trusted to show a pause.
const TIMED: [&str; 5] = ["mov", "matroska", "mpegts", "mpeg", "flv"];
/// Fills a pause, or cuts an overlap, of over 30 ms.
const FOLLOW_TIMESTAMPS: &str = "aresample=async=1:min_hard_comp=0.03";
/// The slowest decoders take a core-second for so many bytes. No file is allowed more than an hour.
const BYTES_PER_SECOND: u64 = 100_000;
const MOST_SECONDS: u64 = 3600;
/// A frame of the lossy codecs of MP4, at its longest.
const MAX_PADDING: u64 = 2048;
/// FFmpeg's names for tags, where they differ from those of Vorbis comments.
const NAMES: [(&str, &str); 4] = [
    ("ALBUM_ARTIST", "ALBUMARTIST"),
    ("TRACK", "TRACKNUMBER"),
    ("DISC", "DISCNUMBER"),
    ("ENCODED_BY", "ENCODEDBY"),
];

pub(super) struct External {
    ffmpeg: &'static Ffmpeg,
    container: &'static Container,
    path: PathBuf,
    stream: usize,
    rate: u32,
    channels: usize,
    /// Samples of silence before the first packet.
    lead: u64,
    /// The length that an MP4 file states, without the lead. FFmpeg also gives its last frame's padding.
    stated: Option<u64>,
}

impl External {
    pub(super) fn open(
        ffmpeg: &'static Ffmpeg,
        container: &'static Container,
        path: &Path,
        wanted: Option<usize>,
        progress: Progress<'_>,
    ) -> Result<Opened, MediaError> {
        let contents = ffmpeg.contents(container, path, progress)?;
        let tracks = contents.audio();
        let index = choose_track(
            wanted,
            tracks.iter().position(|track| track.is("default")).unwrap_or(0),
            tracks.len(),
        )?;
        let track = tracks[index];
        let mut source = Self {
            ffmpeg,
            container,
            path: path.to_owned(),
            stream: track.index,
            rate: 0,
            channels: 0,
            lead: 0,
            stated: None,
        };

        // Only the decoder knows the shape for sure.
        let (header, _) = source.decode(progress, |_| Ok(ControlFlow::Break(())))?;
        let Some(Header { stream: Some(shape), mut metadata, .. }) = header else {
            return Err(MediaError::malformed("the file has a header, but no audio that can be decoded"));
        };
        check_shape(shape.rate, shape.channels)?;
        let samples = |seconds: f64| (seconds * f64::from(shape.rate)).round() as u64;
        let lead =
            track.timed.start().zip(contents.format.start()).map_or(0.0, |(own, first)| own - first.max(0.0));
        let has_picture = contents.streams.iter().any(Stream::is_moving_picture);
        source.rate = shape.rate;
        source.channels = shape.channels;
        source.lead = if tracks.len() > 1 || has_picture { samples(lead) } else { 0 };
        source.stated = track
            .timed
            .duration()
            .filter(|_| container.demuxer == "mov" && !is_lossless(&track.codec_name))
            .map(samples);
        source.describe(&contents, track, &mut metadata, progress)?;

        let origin = Origin {
            track: index + 1,
            tracks: tracks.len(),
            has_picture,
            needs_ffmpeg: true,
            ..Origin::plain(track.codec_name.clone(), track.bits())
        };
        // FFmpeg names the loudspeakers of PCM in QuickTime, but leaves them in the file's order.
        let is_pcm_movie = container.demuxer == "mov" && track.codec_name.starts_with("pcm_");
        let mut file = Reader::new(File::open(path)?)?;
        let sounds = if is_pcm_movie { mp4::movie(&mut file)?.sounds } else { Vec::new() };
        // FFmpeg reads such a file to its end without a word.
        let damage = header::unmet_riff_size(&mut file)?.map(|size| short_of_bytes(file.length(), size));
        // A stream without an index has only a guess at its length.
        let claimed =
            track.timed.duration().filter(|_| matches!(container.demuxer, "mov" | "wv" | "ape" | "tta"));
        Ok(Opened {
            claimed: claimed.map(samples),
            damage: Vec::from_iter(damage),
            layout: sounds.into_iter().nth(index).and_then(|sound| sound.layout),
            ..Opened::new(shape.rate, shape.channels, origin, metadata, Box::new(source))
        })
    }

    fn describe(
        &self,
        contents: &Contents,
        track: &Stream,
        metadata: &mut Metadata,
        progress: Progress<'_>,
    ) -> Result<(), MediaError> {
        // Ogg keeps its tags with the stream.
        let own = track.timed.tags.iter().filter(|_| self.container.demuxer == "ogg");
        for (name, value) in contents.format.tags.iter().chain(own) {
            let name = name.to_uppercase();
            metadata.add(NAMES.iter().find(|known| known.0 == name).map_or(&name, |known| known.1), value);
        }
        for chapter in &contents.chapters {
            let start = chapter.start().unwrap_or(0.0);
            let title = chapter.tags.get("title").cloned().unwrap_or_default();
            metadata.add_chapter(Chapter { start, title, ..Chapter::default() });
        }
        let mut covers = contents.streams.iter().filter(|stream| stream.is("attached_pic"));
        if let Some(cover) = covers.next() {
            let copy = [
                "-map",
                &format!("0:{}", cover.index),
                "-c",
                "copy",
                "-frames",
                "1",
                "-f",
                "image2pipe",
                "pipe:1",
            ];
            let media_type = format!("image/{}", cover.codec_name.replace("mjpeg", "jpeg"));
            match self.call()?.arguments(copy).text(progress) {
                Ok(data) => metadata.add_picture(Picture {
                    role: Picture::FRONT_COVER,
                    media_type,
                    description: String::new(),
                    data: data.into(),
                }),
                Err(error @ (MediaError::Io(_) | MediaError::Engine(_))) => return Err(error),
                Err(_) => metadata.leave_behind("the cover"),
            }
        }
        if covers.next().is_some() {
            metadata.leave_behind("further pictures");
        }
        Ok(())
    }

    fn call(&self) -> Result<Call, MediaError> {
        let seconds = (self.path.metadata()?.len() / BYTES_PER_SECOND).min(MOST_SECONDS);
        Ok(self.ffmpeg.call().lasting(seconds).input(self.container.demuxer, &self.path)?)
    }

    /// Hands `take` whole frames of interleaved floats. Returns the header of the WAV stream that they came in.
    fn decode(
        &self,
        progress: Progress<'_>,
        mut take: impl FnMut(&mut [u8]) -> Result<ControlFlow<()>, MediaError>,
    ) -> Result<(Option<Header>, Log), MediaError> {
        let filter = if TIMED.contains(&self.container.demuxer) { FOLLOW_TIMESTAMPS } else { "anull" };
        let call = self.call()?.arguments([
            "-map",
            &format!("0:{}", self.stream),
            "-af",
            filter,
            "-c:a",
            "pcm_f32le",
        ]);
        let call = call.arguments([
            "-map_metadata",
            "-1",
            "-map_chapters",
            "-1",
            "-fflags",
            "+bitexact",
            "-f",
            "wav",
            "pipe:1",
        ]);
        let mut header = None::<Header>;
        let mut pending = Vec::new();
        let log = call.run(
            |_| Ok(()),
            progress,
            |bytes| {
                pending.extend_from_slice(bytes);
                if header.is_none() {
                    header = header::read(&mut Reader::new(Cursor::new(&pending))?).unwrap_or_default();
                    pending.drain(..header.as_ref().map_or(0, |header| header.data.bytes.start as usize));
                }
                let Some(stream) = header.as_ref().and_then(|header| header.stream) else {
                    return Ok(ControlFlow::Continue(()));
                };
                let whole = pending.len() - pending.len() % (stream.channels.max(1) * size_of::<f32>());
                let flow = take(&mut pending[..whole]);
                pending.drain(..whole);
                flow
            },
        )?;
        Ok((header, log))
    }
}

impl Source for External {
    fn measure(&mut self, most: u64, progress: Progress<'_>) -> Result<u64, MediaError> {
        let mut length = self.lead;
        self.decode(progress, |bytes| {
            length = length.saturating_add((bytes.len() / (self.channels * size_of::<f32>())) as u64);
            Ok(if length > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let stated = self.stated.map(|stated| self.lead.saturating_add(stated));
        Ok(stated.filter(|&stated| stated < length && length - stated <= MAX_PADDING).unwrap_or(length))
    }

    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<Remark>, MediaError> {
        let mut planes = vec![Vec::new(); self.channels];
        let progress = collector.progress;
        collector.push(&[], 0..self.lead as usize)?;
        let mut surplus = 0;
        let (_, log) = self.decode(progress, |bytes| {
            surplus += if collector.is_full() { bytes.len() / (self.channels * size_of::<f32>()) } else { 0 };
            if surplus as u64 > MAX_PADDING {
                return Err(super::has_changed());
            }
            Encoding::F32(ByteOrder::Little).unpack(bytes, &mut planes);
            collector.push(&planes, 0..planes[0].len()).map(ControlFlow::Continue)
        })?;
        let [lead, added, dropped] =
            [self.lead, log.added, log.dropped].map(|samples| samples as f64 / f64::from(self.rate));
        let remarks = [
            log.first_error
                .map(|error| Remark::Damage(format!("a part of it could not be decoded ({error})"))),
            Remark::of_silence(lead, added),
            (dropped > 0.0).then_some(Remark::Overlap(dropped)),
            log.changes_shape.then_some(Remark::ChangeOfShape),
        ];
        Ok(remarks.into_iter().flatten().collect())
    }
}
