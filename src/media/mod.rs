//! Reading and writing audio files, and drawing pictures of them.

mod error;
mod header;
mod loudness;
mod metadata;
mod pcm;
pub(crate) mod picture;
mod read;
mod spool;
mod write;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) use error::MediaError;
pub(crate) use loudness::loudness_meter;
pub(crate) use metadata::Metadata;
pub(crate) use read::{decode, probe};
pub(crate) use spool::Spool;
pub(crate) use write::{Format, peak, write};

/// The most that one file may decode to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DecodeLimits {
    pub(crate) seconds: u64,
    pub(crate) channels: usize,
}

/// The shape of a file's audio, exactly as it decodes.
pub(crate) type AudioInfo = wavemend_engine::Shape;

/// A decoded file.
pub(crate) struct Recording {
    pub(crate) info: AudioInfo,
    /// Always finite.
    pub(crate) samples: Spool,
    /// For each channel, the merged runs that were NaN, infinite or absurdly large, and are zero in `samples`.
    pub(crate) invalid: wavemend_engine::spans::ChannelSpans,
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
