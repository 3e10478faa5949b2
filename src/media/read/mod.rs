//! Reading audio files, told apart by their content.
//!
//! [`probe`] measures a file without decoding it wherever the format allows, and [`decode`] then gives
//! exactly that many samples.

mod aac;
mod clusters;
mod collector;
mod conform;
mod decoder;
mod external;
mod frames;
mod link;
mod opus;
mod packets;
mod parts;
mod raw;
mod refusals;
mod remark;
mod tags;
mod timeline;
mod track;
mod trim;
mod vorbis;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use wavemend_engine::Progress;

use super::container::SIGNATURE_BYTES;
use super::header::layout::Layout;
use super::header::{self, Header, Reader};
use super::{AudioInfo, Container, DecodeLimits, Ffmpeg, MediaError, Metadata, Origin, Probe, Recording};
use collector::Collector;
use external::External;
use packets::Packets;
use raw::Raw;
pub(crate) use remark::Remark;

/// Rates outside this range come from damaged headers, and would make windows of absurd sizes.
pub(super) const RATES: std::ops::RangeInclusive<u32> = 1_000..=768_000;

const ASK_FOR_FFMPEG: &str =
    "FFmpeg may read it, but is not installed here: install it, or convert the file to WAV or FLAC";

/// What is known of a file once it is open.
struct Opened {
    rate: u32,
    channels: usize,
    /// The length that its header promises.
    claimed: Option<u64>,
    origin: Origin,
    metadata: Metadata,
    /// If it is not that of the metadata, or the channels come in another order.
    layout: Option<Layout>,
    /// Why FFmpeg would read it better.
    shortcoming: Option<&'static str>,
    /// What its header shows to be wrong with it.
    damage: Vec<String>,
    source: Box<dyn Source>,
}

impl Opened {
    fn new(rate: u32, channels: usize, origin: Origin, metadata: Metadata, source: Box<dyn Source>) -> Self {
        Self {
            rate,
            channels,
            claimed: None,
            origin,
            metadata,
            layout: None,
            shortcoming: None,
            damage: Vec::new(),
            source,
        }
    }
}

/// The audio of an open file. Only one of the methods is called.
trait Source {
    /// Counts the samples in each channel, and may stop once they pass `most`.
    fn measure(&mut self, most: u64, progress: Progress<'_>) -> Result<u64, MediaError>;

    /// Decodes every sample into `collector`, and says what was wrong on the way.
    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<Remark>, MediaError>;
}

/// Tells what a file holds by its content, without keeping its samples. `track` counts its audio tracks from 1.
pub(crate) fn probe(
    path: &Path,
    track: Option<usize>,
    limits: DecodeLimits,
    progress: Progress<'_>,
) -> Result<Probe, MediaError> {
    without_panics(|| {
        let Opened { rate, channels, claimed, origin, mut source, .. } = open(path, track, progress)?;
        if channels > limits.channels {
            let limit = limits.channels;
            return Err(MediaError::OverLimit(format!(
                "the audio has {channels} channels, and the limit is {limit}"
            )));
        }
        let most = limits.seconds.saturating_mul(rate.into());
        let too_long = |what: String| {
            MediaError::OverLimit(format!("{what} the limit of {} seconds; send it in parts", limits.seconds))
        };
        if let Some(claimed) = claimed.filter(|&claimed| claimed > most) {
            return Err(too_long(format!(
                "by its header the audio lasts {} seconds, over",
                claimed / u64::from(rate)
            )));
        }
        match source.measure(most, progress)? {
            0 => Err(MediaError::malformed("the file has a header but no samples")),
            length if length > most => Err(too_long("the audio is longer than".into())),
            length => Ok(Probe { info: AudioInfo { rate, channels, length: length as usize }, origin }),
        }
    })
}

/// Decodes what [`probe`] found in a file, into a spool in the folder `scratch`.
pub(crate) fn decode(
    path: &Path,
    probe: &Probe,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Recording, MediaError> {
    without_panics(|| {
        let info = probe.info;
        let Opened { rate, channels, mut metadata, layout, shortcoming, damage, mut source, .. } =
            reopen(path, &probe.origin, progress.part(0.0, 0.0))?;
        if (rate, channels) != (info.rate, info.channels) {
            return Err(has_changed());
        }
        let layout =
            layout.filter(|layout| layout.mask == 0 || layout.mask.count_ones() as usize == channels);
        let Layout { mask, sources } =
            layout.unwrap_or(Layout { mask: metadata.channel_mask, sources: Vec::new() });
        metadata.channel_mask = mask;
        let mut collector = Collector::new(info, sources, scratch, progress)?;
        let mut remarks: Vec<_> = damage.into_iter().map(Remark::Damage).collect();
        remarks.extend(source.read(&mut collector)?);
        remarks.extend(shortcoming.map(Remark::Shortcoming));
        let (samples, invalid) = collector.finish()?;
        Ok(Recording { info, samples, invalid, metadata, remarks })
    })
}

/// The tags and the like of a file that [`probe`] has described.
pub(crate) fn metadata(path: &Path, origin: &Origin, progress: Progress<'_>) -> Result<Metadata, MediaError> {
    let Opened { mut metadata, layout, .. } = without_panics(|| reopen(path, origin, progress))?;
    metadata.channel_mask = layout.map_or(metadata.channel_mask, |layout| layout.mask);
    Ok(metadata)
}

/// How a file keeps its default track, found without measuring it.
pub(crate) fn origin_of(path: &Path) -> Result<Origin, MediaError> {
    Ok(without_panics(|| open(path, None, Progress::ignored()))?.origin)
}

/// With the built-in decoders if they can read it rightly, and otherwise with FFmpeg.
fn open(path: &Path, track: Option<usize>, progress: Progress<'_>) -> Result<Opened, MediaError> {
    let signed = Container::of(&Reader::new(File::open(path)?)?.bytes(0, SIGNATURE_BYTES)?);
    let built_in = match signed {
        Some(container) if !container.is_built_in => Err(MediaError::unsupported(container.name)),
        _ => without_panics(|| open_built_in(path, track)),
    };
    let container = signed.or_else(|| Container::named(&built_in.as_ref().ok()?.origin.container));
    let wants_ffmpeg = match &built_in {
        Ok(opened) => opened.shortcoming.is_some(),
        Err(MediaError::Unsupported(_)) => true,
        // Symphonia calls much that it does not know in these damaged.
        Err(MediaError::Malformed(_)) => {
            container.is_some_and(|container| matches!(container.demuxer, "mov" | "matroska" | "ogg"))
        }
        Err(_) => false,
    };
    // Only AAC is refused by its codec in a file without a signature.
    let container = container.or(Container::named("aac")).expect("AAC is a container");
    let mut opened = match (Ffmpeg::found().filter(|_| wants_ffmpeg), built_in) {
        (None, Err(error)) if wants_ffmpeg => Err(error.noting(ASK_FOR_FFMPEG)),
        (None, built_in) => built_in,
        (Some(ffmpeg), built_in) => match External::open(ffmpeg, container, path, track, progress) {
            Err(own) if own.is_unreadable() => built_in.map_err(|error| match error {
                MediaError::Unsupported(_) => MediaError::malformed(format!(
                    "the file, which seems to be {}, cannot be read. {own}",
                    container.name
                )),
                damage => damage,
            }),
            external => external,
        },
    }?;
    opened.origin.tag_bytes = Some(opened.metadata.size() as u64);
    opened.origin.container = container.extension().to_owned();
    Ok(opened)
}

/// With the decoder that [`probe`] chose.
fn reopen(path: &Path, origin: &Origin, progress: Progress<'_>) -> Result<Opened, MediaError> {
    let track = Some(origin.track);
    match (origin.needs_ffmpeg, Ffmpeg::found().zip(origin.container())) {
        (false, _) => open_built_in(path, track),
        (true, Some((ffmpeg, container))) => External::open(ffmpeg, container, path, track, progress),
        (true, None) => Err(MediaError::unsupported(&origin.codec).noting(ASK_FOR_FFMPEG)),
    }
}

fn open_built_in(path: &Path, track: Option<usize>) -> Result<Opened, MediaError> {
    let mut reader = Reader::new(File::open(path)?)?;
    if reader.length() == 0 {
        return Err(MediaError::malformed("the file is empty"));
    }
    let Some(Header { stream, data, mut metadata, id3, layout }) = header::read(&mut reader)? else {
        return Packets::open(path, 0..reader.length(), Metadata::default(), track);
    };
    choose_track(track, 0, 1)?;
    tags::add_id3(id3, &mut metadata);
    let mut opened = match stream {
        None => {
            let held = data.bytes.end - data.bytes.start;
            // The size may count a byte of padding that was never written.
            let claimed = data.claimed_bytes.filter(|&claimed| claimed > held + 1);
            let damage = Vec::from_iter(claimed.map(|claimed| short_of_bytes(held, claimed)));
            Opened { damage, ..Packets::open(path, data.bytes.clone(), metadata, None)? }
        }
        Some(stream) => Opened { layout, ..Raw::open(File::open(path)?, stream, &data, metadata)? },
    };
    if data.stray_bytes > 0 {
        opened.damage.push(format!(
            "{} bytes follow the audio that the header declares, and are not read: its recorder may have stopped \
             without closing the file",
            data.stray_bytes
        ));
    }
    Ok(opened)
}

/// The index of the track that is `wanted`, counted from 1, among `count`.
fn choose_track(wanted: Option<usize>, default: usize, count: usize) -> Result<usize, MediaError> {
    match wanted {
        _ if count == 0 => Err(MediaError::unsupported("a file with no audio track in a known codec")),
        None => Ok(default),
        Some(number) if (1..=count).contains(&number) => Ok(number - 1),
        Some(number) => Err(MediaError::NoSuchTrack { number, count }),
    }
}

fn has_changed() -> MediaError {
    MediaError::malformed("the file no longer reads as it did when it was stored; upload it again")
}

fn cut_short(length: u64, claimed: u64, rate: u32) -> String {
    let [held, promised] = [length, claimed].map(|samples| samples as f64 / f64::from(rate));
    format!("the file is cut short: it holds {held:.3} of the {promised:.3} seconds that its header promises")
}

/// Likewise where the bytes do not tell the length.
fn short_of_bytes(held: u64, claimed: u64) -> String {
    format!("the file is cut short: it holds {held} of the {claimed} bytes that its header promises")
}

fn check_shape(rate: u32, channels: usize) -> Result<(), MediaError> {
    if channels == 0 {
        return Err(MediaError::malformed("the file's header says that it has no channels"));
    }
    if !RATES.contains(&rate) {
        let (lowest, highest) = RATES.into_inner();
        return Err(MediaError::Unsupported(format!(
            "the sample rate is {rate} Hz, and only {lowest} to {highest} Hz are supported"
        )));
    }
    Ok(())
}

/// Decoders meet files that their authors never saw. One that panics has found a malformed file.
fn without_panics<T>(read: impl FnOnce() -> Result<T, MediaError>) -> Result<T, MediaError> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| {
        Err(MediaError::malformed("the file is damaged in a way that stopped its decoder"))
    })
}

#[cfg(test)]
mod tests;
