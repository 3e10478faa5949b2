//! Files that FFmpeg writes. It gets the sound as WAV through a pipe, and tags in a file, never as arguments.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::os::unix::fs::FileExt;
use std::path::Path;

use ndarray::Array2;
use tempfile::NamedTempFile;
use wavemend_engine::Progress;

use super::format::Route;
use super::{Audio, Format, Sound, delay, movie, tags, wav};
use crate::media::ffmpeg::{Call, Stream};
use crate::media::header::opus::SURROUND;
use crate::media::header::{Reader, mp4};
use crate::media::metadata::{Chapter, LEVEL_TAGS, PROCESSING};
use crate::media::{AudioInfo, Container, Ffmpeg, MediaError, Metadata, Spool};

/// Ten times what the slowest encoder needs here.
const SAMPLES_PER_CORE_SECOND: u64 = 200_000;
const COPIED_BYTES_PER_CORE_SECOND: u64 = 10_000_000;
/// Room for tags and indices.
const SPARE_BYTES: u64 = 256 << 20;
/// The layouts that FFmpeg's AAC encoder takes as they are, by their number of channels.
const AAC_LAYOUTS: [u32; 8] = [0x4, 0x3, 0x7, 0x107, 0x37, 0x3F, 0x70F, 0x63F];

/// Whether the tags of such a file are made here. Any other gets them by being copied.
pub(super) fn is_tagged_here(container: &Container) -> bool {
    matches!(container.muxer, Some("mp3" | "mp2" | "adts" | "ogg" | "ipod" | "mp4"))
}

/// Returns the names of the input's streams that were left out.
pub(super) fn write(
    path: &Path,
    format: &Format,
    audio: &Audio<'_>,
    progress: Progress<'_>,
) -> Result<Vec<String>, MediaError> {
    let scratch = path.parent().unwrap_or(path);
    let seconds = audio.info().seconds();
    let metadata = audio.metadata;
    let chapters = metadata.chapters_at(audio.rate);
    let with_tags = |tags: &[(String, String)], chapters: &[Chapter], target: &Path| {
        let list = tag_file(tags, chapters, seconds, scratch)?;
        let call = start()?.input("ffmetadata", list.path())?.arguments([
            "-map",
            "0",
            "-map_metadata",
            "1",
            "-map_chapters",
            "1",
        ]);
        let call = call.arguments(delay::compensation(format, audio, 0, scratch, progress.part(0.0, 0.0))?);
        finish(call, 0, 0, target, format, audio, progress)
    };
    match (format.route, audio.original, format.muxer) {
        (Route::Remuxed(track), Some(original), _) => {
            return remux(path, original, track, format, audio, progress);
        }
        (.., "ogg") => {
            let cover = metadata
                .pictures
                .first()
                .map(|cover| ("METADATA_BLOCK_PICTURE".to_owned(), tags::picture_comment(cover)));
            with_tags(
                &Metadata::joined(metadata.comments(audio.rate).into_iter().chain(cover).collect()),
                &[],
                path,
            )?;
        }
        // FFmpeg writes few kinds of item, and others would move all the audio to add them. So it leaves room instead.
        (.., "ipod" | "mp4") => {
            let items = tags::item_list(metadata);
            with_tags(&[("comment".into(), "x".repeat(items.len() + 8))], &chapters, path)?;
            replace_items(path, &items)?;
        }
        _ => {
            let bare = NamedTempFile::new_in(scratch)?;
            with_tags(&[], &[], bare.path())?;
            let mut file = super::open_empty(path)?;
            file.write_all(&tags::id3(metadata, &metadata.texts(), &chapters, seconds))?;
            io::copy(&mut bare.reopen()?, &mut file)?;
        }
    }
    Ok(Vec::new())
}

pub(super) fn rehearse(format: &Format, audio: AudioInfo, scratch: &Path) -> Result<(), MediaError> {
    // MXF takes no sound without the picture, so only the encoder is tried.
    let muxer = if format.muxer == "mxf" { "null" } else { format.muxer };
    let silence = Array2::zeros((audio.channels, 4096));
    let rate = format.config.rate.unwrap_or(audio.rate);
    let file = NamedTempFile::new_in(scratch)?;
    write_bare(file.path(), &Format { muxer, ..format.clone() }, &silence, rate, Progress::ignored())
}

/// Writes a few `samples`, and nothing besides.
pub(super) fn write_bare(
    path: &Path,
    format: &Format,
    samples: &Array2<f32>,
    rate: u32,
    progress: Progress<'_>,
) -> Result<(), MediaError> {
    let mut spool = Spool::new(path.parent().unwrap_or(path), samples.nrows())?;
    spool.append(samples.view())?;
    let audio =
        Audio { sound: Sound::plain(&spool), rate, metadata: &Metadata::default(), original: None, seed: 0 };
    finish(start()?, 0, 0, path, format, &audio, progress)
}

fn ffmpeg() -> Result<&'static Ffmpeg, MediaError> {
    Ffmpeg::found().ok_or_else(|| MediaError::unsupported("writing this format without FFmpeg"))
}

/// A call whose first input is the sound.
fn start() -> Result<Call, MediaError> {
    Ok(ffmpeg()?.call().arguments(["-protocol_whitelist", "pipe", "-f", "wav", "-i", "pipe:0"]))
}

/// Copies `original`, with the sound in place of its audio track number `track`.
fn remux(
    path: &Path,
    original: &Path,
    track: usize,
    format: &Format,
    audio: &Audio<'_>,
    progress: Progress<'_>,
) -> Result<Vec<String>, MediaError> {
    let contents = ffmpeg()?.contents(format.container, original, progress)?;
    let replaced = *contents
        .audio()
        .get(track - 1)
        .ok_or_else(|| MediaError::malformed("FFmpeg does not find the track"))?;
    let is_copied = |stream: &&Stream| match stream.codec_type.as_str() {
        "video" => {
            stream.is_moving_picture() || !matches!(format.container.demuxer, "wv" | "tta" | "asf" | "ogg")
        }
        kind => matches!(kind, "audio" | "subtitle" | "attachment") && !stream.codec_name.is_empty(),
    };
    let (copied, left): (Vec<_>, Vec<_>) = contents.streams.iter().partition(is_copied);
    // FFmpeg moves a file's start to zero, but a start before zero is only a decoder's delay.
    let offset = contents.format.start().unwrap_or(0.0).min(0.0).to_string();
    let mut call = start()?
        .arguments(["-itsoffset", &offset, "-fflags", "+genpts"])
        .input(format.container.demuxer, original)?;
    // FFmpeg starts an MPEG stream with the earliest track that is in use. The old sound must count too, so it is copied
    // to a null output.
    if matches!(format.container.demuxer, "mpegts" | "mpeg") {
        call = call.arguments(["-map", &format!("1:{}", replaced.index), "-c", "copy", "-f", "null", "-"]);
    }
    for (place, stream) in copied.iter().enumerate() {
        let own = format!("1:{}", stream.index);
        let marks: Vec<_> =
            stream.disposition.keys().filter(|mark| stream.is(mark)).map(String::as_str).collect();
        call =
            call.arguments(["-map", if stream.index == replaced.index { "0:0" } else { &own }]).arguments([
                format!("-map_metadata:s:{place}"),
                format!("1:s:{}", stream.index),
                format!("-disposition:{place}"),
                if marks.is_empty() { "0".to_owned() } else { marks.join("+") },
            ]);
    }
    let call = call.arguments([
        "-map_metadata:g",
        "1:g",
        "-map_chapters",
        "1",
        "-c",
        "copy",
        "-max_interleave_delta",
        "60000000",
    ]);
    let place = copied.iter().filter(|stream| stream.index < replaced.index).count();
    let call = call.arguments(tag_changes(audio.metadata, format.container, place));
    let scratch = path.parent().unwrap_or(path);
    let call = call.arguments(delay::compensation(format, audio, place, scratch, progress.part(0.0, 0.0))?);
    finish(call, place, original.metadata()?.len(), path, format, audio, progress)?;
    if format.container.demuxer == "mov" {
        let software = audio.metadata.processing.as_deref().filter(|_| format.muxer == "mov");
        movie::complete(path, original, software, progress.part(1.0, 1.0))?;
    }
    // A time code and the titles of chapters are made anew.
    let lost = left.into_iter().filter(|stream| {
        !matches!(stream.codec_tag_string.as_str(), "tmcd" | "text") && !stream.is("attached_pic")
    });
    Ok(lost.map(|stream| format!("stream {} (`{}` data)", stream.index, stream.codec_tag_string)).collect())
}

/// The arguments with which a copy notes the processing, and drops levels that no longer hold for the stream number
/// `place`.
fn tag_changes(metadata: &Metadata, container: &Container, place: usize) -> Vec<String> {
    let mut arguments = Vec::new();
    // This is Wavemend's own text, so it may be an argument. QuickTime and MP4 keep only tags that they know.
    if let Some(processing) = &metadata.processing {
        let name = if container.demuxer == "mov" { "encoding_tool" } else { PROCESSING };
        arguments.extend(["-metadata".to_owned(), format!("{name}={processing}")]);
    }
    // A tag that is set to nothing is not copied.
    for name in LEVEL_TAGS.iter().filter(|_| metadata.has_new_level) {
        for scope in ["-metadata".to_owned(), format!("-metadata:s:{place}")] {
            arguments.extend([scope, format!("{name}=")]);
        }
    }
    arguments
}

/// Codes the sound as the stream number `place` of the file at `path`, beside up to `copied_bytes` of others.
fn finish(
    call: Call,
    place: usize,
    copied_bytes: u64,
    path: &Path,
    format: &Format,
    audio: &Audio<'_>,
    progress: Progress<'_>,
) -> Result<(), MediaError> {
    let info = audio.info();
    let encoder = &*format.codec.encoder;
    let muxer = format.muxer;
    let (layout, is_named) = layout_for(encoder, audio.metadata, info.channels);
    let mut options =
        vec![("c", encoder.to_owned()), ("ar", info.rate.to_string()), ("flags", "+bitexact".into())];
    options.extend(format.config.bitrate_kbps.map(|kbps| ("b", format!("{kbps}k"))));
    options.extend(match encoder {
        "libopus" if !is_named && info.channels > 2 => Some(("mapping_family", "255".into())),
        "libopus" if info.channels > 2 => Some(("mapping_family", "1".into())),
        "libvorbis" => Some(("q", "6".into())),
        _ => None,
    });
    let call =
        call.arguments(options.into_iter().flat_map(|(name, value)| [format!("-{name}:{place}"), value]));
    let mut call = call.arguments(match muxer {
        "mp3" => ["-id3v2_version", "0"].as_slice(),
        "aiff" => &["-write_id3v2", "1"],
        "ipod" | "mp4" | "mov" | "3gp" => &["-strict", "experimental"],
        _ => &[],
    });
    if format.route == Route::Coded && format.container.demuxer == "mov" {
        call = call.arguments(["-movflags", "+faststart"]);
        // With the audio's own clock, an edit list gives its length to the sample.
        if ffmpeg()?.has_movie_timescale()? {
            call = call.arguments(["-movie_timescale", &info.rate.to_string()]);
        }
    }
    let samples = info.samples() as u64;
    let call = call.lasting(samples / SAMPLES_PER_CORE_SECOND + copied_bytes / COPIED_BYTES_PER_CORE_SECOND);
    let sound = Audio { metadata: &layout, ..*audio };
    let feed =
        |pipe: &mut _| wav::write(pipe, &sound, format.samples, format.config.dither == Some(true), progress);
    let call = call.output(muxer, path, 2 * (copied_bytes + 4 * samples) + SPARE_BYTES)?;
    call.run(feed, progress.part(0.0, 0.0), |_| Ok(ControlFlow::Continue(()))).map(drop)
}

/// The layout to declare, and whether it is the audio's own. FFmpeg would mix any other down to one that the encoder knows.
fn layout_for(encoder: &str, metadata: &Metadata, channels: usize) -> (Metadata, bool) {
    let known = match encoder {
        "libopus" | "libvorbis" => SURROUND.get(channels - 1).map(|layout| layout.0),
        "aac" | "alac" => AAC_LAYOUTS.get(channels - 1).copied(),
        _ => metadata.layout(channels),
    };
    let declared = Metadata::of_layout(known);
    let is_own = declared.roles(channels) == metadata.roles(channels) && known.is_some();
    (declared, is_own)
}

/// FFmpeg's own format for tags and chapters.
fn tag_file(
    tags: &[(String, String)],
    chapters: &[Chapter],
    seconds: f64,
    scratch: &Path,
) -> io::Result<NamedTempFile> {
    let escaped = |text: &str| {
        let escape = |letter: char| "=;#\\\n\r[".contains(letter).then_some('\\').into_iter().chain([letter]);
        // FFmpeg 5 takes a backslash at the end of a line for an escape, even one that is itself escaped.
        text.chars().flat_map(escape).chain(text.ends_with('\\').then_some(' ')).collect::<String>()
    };
    let mut text = ";FFMETADATA1\n".to_owned();
    for (name, value) in tags {
        let _cannot_fail = writeln!(text, "{}={}", escaped(name), escaped(value));
    }
    for (chapter, end) in chapters.iter().zip(tags::ends(chapters, seconds)) {
        let [start, end] = [chapter.start, end].map(|time| (1e3 * time).round() as u32);
        let _cannot_fail = writeln!(
            text,
            "[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={end}\ntitle={}",
            escaped(&chapter.title)
        );
    }
    let mut file = NamedTempFile::new_in(scratch)?;
    file.write_all(text.as_bytes()).map(|()| file)
}

/// Puts the box `items` where the file's larger one is, and marks the rest as free.
fn replace_items(path: &Path, items: &[u8]) -> Result<(), MediaError> {
    let file = File::options().read(true).write(true).open(path)?;
    let room = mp4::item_list(&mut Reader::new(&file)?)?;
    let spare = (room.end - room.start).checked_sub(items.len() as u64 + 8);
    let spare = spare.ok_or_else(|| MediaError::unsupported("an FFmpeg that writes no tags into MP4"))?;
    let free = [(spare as u32 + 8).to_be_bytes().as_slice(), b"free", &vec![0; spare as usize]].concat();
    Ok(file.write_all_at(&[items, &free].concat(), room.start)?)
}
