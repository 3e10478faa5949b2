//! Writing audio files: WAV and FLAC here, and all others through FFmpeg.

mod codec;
mod coded;
mod config;
mod delay;
mod flac;
mod format;
mod movie;
mod tags;
mod wav;

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use ndarray::Array2;
use wavemend_engine::internal::blocks::{Block, Blocks, Pass};
use wavemend_engine::internal::signal;
use wavemend_engine::{Progress, Random};

pub(super) use self::codec::is_lossless;
use self::config::SampleFormat;
pub(crate) use self::config::{FileFormat, OutputChannels, OutputConfig};
use self::format::Route;
pub(crate) use self::format::{Format, Refusal};
use super::{AudioInfo, DecodeLimits, Loudness, MediaError, Metadata, Probe, Spool, batches, decibels, pcm};

/// Samples of each channel that are read and written at a time.
const BATCH: usize = 1 << 15;

/// Samples, at a gain.
#[derive(Clone, Copy)]
pub(crate) struct Sound<'a> {
    pub(crate) samples: &'a Spool,
    pub(crate) gain: f32,
    /// A further gain for each sample, in one channel that is at least as long.
    pub(crate) curve: Option<&'a Spool>,
}

/// Everything that goes into one file.
#[derive(Clone, Copy)]
pub(crate) struct Audio<'a> {
    pub(crate) sound: Sound<'a>,
    pub(crate) rate: u32,
    pub(crate) metadata: &'a Metadata,
    /// The input, for a format that copies it.
    pub(crate) original: Option<&'a Path>,
    /// Outputs with other seeds have independent dither.
    pub(crate) seed: u64,
}

impl<'a> Sound<'a> {
    pub(crate) fn plain(samples: &'a Spool) -> Self {
        Self { samples, gain: 1.0, curve: None }
    }

    pub(crate) fn read(&self, range: Range<usize>) -> std::io::Result<Array2<f32>> {
        let mut samples = self.samples.read(range.clone())?;
        match self.curve {
            Some(curve) => samples *= &(curve.read(range)? * self.gain),
            None if self.gain != 1.0 => samples *= self.gain,
            None => {}
        }
        Ok(samples)
    }

    pub(super) fn for_each_batch(
        &self,
        batch: usize,
        progress: Progress<'_>,
        mut take: impl FnMut(&[&[f32]]) -> Result<(), MediaError>,
    ) -> Result<(), MediaError> {
        let length = self.samples.length();
        for Range { start, end } in batches(0..length, batch) {
            let samples = self.read(start..end)?;
            take(&samples.as_slice().expect("rows are contiguous").chunks(end - start).collect::<Vec<_>>())?;
            progress.report(end as f64 / length as f64)?;
        }
        Ok(())
    }
}

impl Audio<'_> {
    fn info(&self) -> AudioInfo {
        AudioInfo {
            rate: self.rate,
            channels: self.sound.samples.channels(),
            length: self.sound.samples.length(),
        }
    }

    /// Hands `take` the samples as interleaved integers of `bits` bits.
    fn for_each_quantised(
        &self,
        bits: u32,
        is_dithered: bool,
        progress: Progress<'_>,
        mut take: impl FnMut(&[i32]) -> Result<(), MediaError>,
    ) -> Result<(), MediaError> {
        let mut codes = Vec::new();
        let mut random = Random::new(self.seed);
        let quantise = pcm::quantiser(bits);
        self.sound.for_each_batch(BATCH, progress, |planes| {
            match is_dithered {
                true => pcm::interleave(planes, &mut codes, |sample| {
                    quantise(sample, random.uniform() - random.uniform())
                }),
                false => pcm::interleave(planes, &mut codes, |sample| quantise(sample, 0.0)),
            }
            take(&codes)
        })
    }
}

/// The largest magnitude in `samples`; not finite if any sample is not.
pub(crate) fn peak(samples: &Spool, progress: Progress<'_>) -> wavemend_engine::Result<f32> {
    let of_block =
        |block: &mut Block<'_>| Ok(signal::peak(block.samples.as_slice().expect("it was just read")));
    let mut highest = 0.0;
    let pass = Pass::new(Blocks::new(samples.length(), BATCH, 0), progress);
    pass.each(samples, of_block, |peak| highest = signal::peak(&[highest, peak]))?;
    Ok(highest)
}

/// Writes `samples` as a float WAV file and nothing more.
pub(crate) fn write_wav(target: &mut impl Write, samples: &Spool, rate: u32) -> Result<(), MediaError> {
    let audio =
        Audio { sound: Sound::plain(samples), rate, metadata: &Metadata::default(), original: None, seed: 0 };
    wav::write(target, &audio, SampleFormat::F32, false, Progress::ignored())
}

/// Opens a file that is new or still empty. If it were truncated, ext4 would force it to disk on closing, though it
/// is only scratch.
fn open_empty(path: &Path) -> std::io::Result<File> {
    File::options().write(true).create(true).truncate(false).open(path)
}

/// Writes the empty file at `path`, in a `format` that is fitted to the `audio`, and reads it back.
/// Returns what it holds, and the names of all that the input had and it has not.
pub(crate) fn write(
    path: &Path,
    format: &Format,
    audio: &Audio<'_>,
    progress: Progress<'_>,
) -> Result<(Probe, Vec<String>), MediaError> {
    let is_dithered = format.config.dither == Some(true);
    let inherited = audio.metadata;
    let audio = &Audio { metadata: &inherited.with_history(&format.coding(audio.info())), ..*audio };
    let mut missing = match format.route {
        Route::Wav => {
            let metadata = &with_loudness(audio, format, progress.part(0.0, 0.0))?;
            wav::write(
                &mut open_empty(path)?,
                &Audio { metadata, ..*audio },
                format.samples,
                is_dithered,
                progress,
            )?;
            Vec::new()
        }
        Route::Flac => flac::write(open_empty(path)?, audio, format.samples, is_dithered, progress)
            .map(|()| Vec::new())?,
        Route::Coded | Route::Remuxed(_) => coded::write(path, format, audio, progress)?,
    };
    let probe = super::probe(path, format.replaced_track(), DecodeLimits::GENEROUS, progress)?;
    missing.extend(inherited.missing_from(
        &super::metadata(path, &probe.origin, progress)?,
        probe.info.channels,
        audio.rate,
    ));
    Ok((probe, missing))
}

/// The metadata, with what Broadcast WAV says of loudness brought up to date.
fn with_loudness(audio: &Audio<'_>, format: &Format, progress: Progress<'_>) -> Result<Metadata, MediaError> {
    let mut metadata = audio.metadata.clone();
    let was_set = format.config.true_peak_dbtp.is_some();
    if let Some(broadcast) =
        metadata.broadcast.as_mut().filter(|broadcast| was_set || broadcast.states_loudness())
    {
        let Loudness { integrated, range, highest } =
            Loudness::of(audio.sound, audio.rate, audio.metadata, progress)?;
        let peak = decibels(audio.sound.true_peak(progress)?);
        broadcast.set_loudness([integrated, range, peak, highest[0], highest[1]]);
    }
    Ok(metadata)
}
