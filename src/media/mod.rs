//! Reading and writing audio files, and drawing pictures of them.

mod spool;

use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Progress;

pub(crate) use spool::Spool;

/// Why a file could not be read or written. Each text names the cause for a user.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MediaError {
    /// Not audio, or damaged beyond reading.
    #[error("{0}")]
    Malformed(String),
    /// Audio in a codec or layout that is not supported.
    #[error("{0}")]
    Unsupported(String),
    #[error("{0}")]
    OverLimit(String),
    #[error(transparent)]
    Engine(#[from] wavemend_engine::Error),
    /// The machine's fault, never the file's.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The most that one file may decode to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DecodeLimits {
    pub(crate) seconds: u64,
    pub(crate) channels: usize,
}

/// The shape of a file's audio, exactly as it decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AudioInfo {
    pub(crate) rate: u32,
    pub(crate) channels: usize,
    /// Samples in each channel; at least one.
    pub(crate) length: usize,
}

impl AudioInfo {
    pub(crate) fn seconds(&self) -> f64 {
        self.length as f64 / f64::from(self.rate)
    }
}

/// What an output inherits from its input, besides the sound.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {}

/// A decoded file.
pub(crate) struct Recording {
    pub(crate) info: AudioInfo,
    /// Always finite.
    pub(crate) samples: Spool,
    /// For each channel, the merged runs that were NaN or infinite in the file and are zero in `samples`.
    pub(crate) invalid: Vec<Vec<Range<usize>>>,
    pub(crate) metadata: Metadata,
    /// What was wrong with the file, if only a part of it could be read.
    pub(crate) damage: Option<String>,
}

/// How audio outputs are written.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OutputConfig {
    /// The container.
    pub(crate) format: Container,
    /// Defaults to `f32` in WAV and `s24` in FLAC, which cannot hold floats.
    pub(crate) sample_format: Option<SampleFormat>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Container {
    #[default]
    Wav,
    Flac,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SampleFormat {
    F32,
    S24,
    S16,
}

/// Tells what a file holds by its content, without keeping its samples.
pub(crate) fn probe(_path: &Path, _limits: DecodeLimits) -> Result<AudioInfo, MediaError> {
    Err(MediaError::Unsupported("no reader is built yet".into()))
}

/// Decodes a file that [`probe`] described as `info`, into a spool in the folder `scratch`.
pub(crate) fn decode(
    _path: &Path,
    _info: AudioInfo,
    _scratch: &Path,
    _progress: Progress<'_>,
) -> Result<Recording, MediaError> {
    Err(MediaError::Unsupported("no reader is built yet".into()))
}
