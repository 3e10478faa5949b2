//! Writing WAV and FLAC.

mod flac;
mod wav;

use std::fs::File;

use wavemend_engine::Progress;

use super::{AudioInfo, Container, MediaError, Metadata, OutputConfig, SampleFormat, Spool, pcm};

/// Samples of each channel that are read and written at a time.
const BATCH: usize = 1 << 15;

/// A container with samples that it can hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Format {
    container: Container,
    samples: SampleFormat,
}

impl Format {
    /// What `config` asks for, or `None` for floats in FLAC.
    pub(crate) fn new(config: OutputConfig) -> Option<Self> {
        let samples = match (config.format, config.sample_format) {
            (Container::Flac, Some(SampleFormat::F32)) => return None,
            (_, Some(samples)) => samples,
            (Container::Wav, None) => SampleFormat::F32,
            (Container::Flac, None) => SampleFormat::S24,
        };
        Some(Self { container: config.format, samples })
    }

    pub(crate) fn samples(self) -> SampleFormat {
        self.samples
    }

    pub(crate) fn extension(self) -> &'static str {
        match self.container {
            Container::Wav => "wav",
            Container::Flac => "flac",
        }
    }

    pub(crate) fn media_type(self) -> &'static str {
        match self.container {
            Container::Wav => "audio/wav",
            Container::Flac => "audio/flac",
        }
    }

    pub(crate) fn max_channels(self) -> usize {
        match self.container {
            Container::Wav => usize::from(u16::MAX) / size_of::<f32>(),
            Container::Flac => 8,
        }
    }

    /// FLAC could name higher rates in its header, but not in its frames, and many readers refuse them.
    pub(crate) fn max_rate(self) -> u32 {
        match self.container {
            Container::Wav => u32::MAX,
            Container::Flac => 655_350,
        }
    }

    /// The gain with which samples up to `peak` fit: 1 unless they pass the full scale of integers.
    pub(crate) fn gain_for(self, peak: f32) -> f64 {
        if self.samples == SampleFormat::F32 || peak <= 1.0 {
            return 1.0;
        }
        (1.0 - 1.0 / f64::from(pcm::full_scale(self.bits()))) / f64::from(peak)
    }

    fn bits(self) -> u32 {
        match self.samples {
            SampleFormat::F32 => 32,
            SampleFormat::S24 => 24,
            SampleFormat::S16 => 16,
        }
    }
}

/// The largest magnitude in `samples`; not finite if any sample is not.
pub(crate) fn peak(samples: &Spool, progress: Progress<'_>) -> Result<f32, MediaError> {
    let mut peaks = Vec::new();
    for_each_batch(samples, progress, |planes| {
        peaks.extend(planes.iter().map(|plane| pcm::peak(plane)));
        Ok(())
    })?;
    Ok(pcm::peak(&peaks))
}

/// Writes `samples` into the empty `file`. Integers get `gain`; floats are written as they are.
pub(crate) fn write(
    file: &mut File,
    format: Format,
    (samples, rate, metadata): (&Spool, u32, &Metadata),
    gain: f64,
    progress: Progress<'_>,
) -> Result<AudioInfo, MediaError> {
    let info = AudioInfo { rate, channels: samples.channels(), length: samples.length() };
    let audio = Audio { samples, info, metadata, format, gain };
    match format.container {
        Container::Wav => wav::write(file, &audio, progress)?,
        Container::Flac => flac::write(file, &audio, progress)?,
    }
    Ok(info)
}

/// Everything that goes into one file.
struct Audio<'a> {
    samples: &'a Spool,
    info: AudioInfo,
    metadata: &'a Metadata,
    format: Format,
    gain: f64,
}

fn for_each_batch(
    samples: &Spool,
    progress: Progress<'_>,
    mut take: impl FnMut(&[&[f32]]) -> Result<(), MediaError>,
) -> Result<(), MediaError> {
    for start in (0..samples.length()).step_by(BATCH) {
        let end = (start + BATCH).min(samples.length());
        let batch = samples.read(start..end)?;
        take(&batch.as_slice().expect("rows are contiguous").chunks(end - start).collect::<Vec<_>>())?;
        progress.report(end as f64 / samples.length() as f64)?;
    }
    Ok(())
}
