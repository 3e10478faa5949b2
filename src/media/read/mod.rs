//! Reading audio files, told apart by their content.
//!
//! [`probe`] measures a file without decoding it wherever the format allows, and [`decode`] then gives
//! exactly that many samples.

mod collector;
mod decoder;
mod opus;
mod packets;
mod raw;
mod refusals;
mod tags;
mod track;
mod trim;
mod vorbis;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use wavemend_engine::Progress;

use super::header::{self, Header, Reader};
use super::{AudioInfo, DecodeLimits, MediaError, Metadata, Recording};
use collector::Collector;
use packets::Packets;
use raw::Raw;

/// Rates outside this range come from damaged headers, and would make windows of absurd sizes.
const RATES: std::ops::RangeInclusive<u32> = 1_000..=768_000;

/// What is known of a file once it is open.
struct Opened {
    rate: u32,
    channels: usize,
    /// The length that its header promises.
    claimed: Option<u64>,
    metadata: Metadata,
    source: Box<dyn Source>,
}

/// The audio of an open file. Only one of the methods is called.
trait Source {
    /// Counts the samples in each channel, and may stop once they pass `most`.
    fn measure(&mut self, most: u64) -> Result<u64, MediaError>;

    /// Decodes every sample into `collector`, and says what was wrong on the way.
    fn read(&mut self, collector: &mut Collector<'_>) -> Result<Vec<String>, MediaError>;
}

/// Tells what a file holds by its content, without keeping its samples.
pub(crate) fn probe(path: &Path, limits: DecodeLimits) -> Result<AudioInfo, MediaError> {
    without_panics(|| {
        let Opened { rate, channels, claimed, mut source, .. } = open(path)?;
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
        match source.measure(most)? {
            0 => Err(MediaError::malformed("the file has a header but no samples")),
            length if length > most => Err(too_long("the audio is longer than".into())),
            length => Ok(AudioInfo { rate, channels, length: length as usize }),
        }
    })
}

/// Decodes a file that [`probe`] described as `info`, into a spool in the folder `scratch`.
pub(crate) fn decode(
    path: &Path,
    info: AudioInfo,
    scratch: &Path,
    progress: Progress<'_>,
) -> Result<Recording, MediaError> {
    without_panics(|| {
        let Opened { rate, channels, metadata, mut source, .. } = open(path)?;
        if (rate, channels) != (info.rate, info.channels) {
            return Err(MediaError::malformed(
                "the file no longer reads as it did when it was stored; upload it again",
            ));
        }
        let mut collector = Collector::new(info, scratch, progress)?;
        let notes = source.read(&mut collector)?;
        let damage = (!notes.is_empty()).then(|| notes.join("; "));
        let (samples, invalid) = collector.finish()?;
        Ok(Recording { info, samples, invalid, metadata, damage })
    })
}

fn open(path: &Path) -> Result<Opened, MediaError> {
    let mut reader = Reader::new(File::open(path)?)?;
    refusals::check_signature(&reader.bytes(0, refusals::SIGNATURE_BYTES)?)?;
    let Some(Header { stream, data, mut metadata, id3 }) = header::read(&mut reader)? else {
        return Packets::open(path, 0..reader.length(), Metadata::default());
    };
    tags::add_id3(id3, &mut metadata);
    match stream {
        None => Packets::open(path, data.bytes, metadata),
        Some(stream) => Raw::open(File::open(path)?, stream, data, metadata),
    }
}

fn cut_short(length: u64, claimed: u64, rate: u32) -> String {
    let [held, promised] = [length, claimed].map(|samples| samples as f64 / f64::from(rate));
    format!("the file is cut short: it holds {held:.3} of the {promised:.3} seconds that its header promises")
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
