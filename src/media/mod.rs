//! Reading and writing audio files, and drawing pictures of them.

mod container;
mod error;
pub(crate) mod ffmpeg;
mod header;
mod loudness;
mod metadata;
mod pcm;
pub(crate) mod picture;
mod read;
mod spool;
mod write;

use serde::{Deserialize, Serialize};

pub(crate) use container::Container;
pub(crate) use error::MediaError;
pub(crate) use ffmpeg::Ffmpeg;
pub(crate) use loudness::{Loudness, decibels, loudness_meter, true_peaks};
pub(crate) use metadata::Metadata;
pub(crate) use read::{Remark, decode, metadata, origin_of, probe};
pub(crate) use spool::{Fingerprint, Spool, batches};
pub(crate) use write::{
    Audio, FileFormat, Format, OutputChannels, OutputConfig, Refusal, Sound, peak, write, write_wav,
};

/// The most that one file may decode to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DecodeLimits {
    pub(crate) seconds: u64,
    pub(crate) channels: usize,
}

/// The shape of a file's audio, exactly as it decodes.
pub(crate) type AudioInfo = wavemend_engine::Shape;

impl DecodeLimits {
    /// For files that are trusted. These only stop a damaged header from filling the disk.
    pub(crate) const GENEROUS: Self = Self { seconds: 7 * 24 * 3600, channels: 256 };
}

/// One audio track of a file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probe {
    pub(crate) info: AudioInfo,
    pub(crate) origin: Origin,
}

/// How and where a file keeps a track. The database holds this as JSON, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The usual extension of its [`Container`].
    pub(crate) container: String,
    /// As FFmpeg calls it.
    pub(crate) codec: String,
    /// The depth of its samples, or 0.
    bits: u32,
    /// Which of how many audio tracks it is, from 1.
    pub(crate) track: usize,
    pub(crate) tracks: usize,
    pub(crate) has_picture: bool,
    pub(crate) needs_ffmpeg: bool,
    /// What its tags, pictures and other notes take in an output. `None` if it was stored before this was measured.
    #[serde(default)]
    pub(crate) tag_bytes: Option<u64>,
}

impl Origin {
    /// The only track of a file.
    fn plain(codec: String, bits: u32) -> Self {
        Self {
            container: String::new(),
            codec,
            bits,
            track: 1,
            tracks: 1,
            has_picture: false,
            needs_ffmpeg: false,
            tag_bytes: None,
        }
    }

    /// The bits of a sample, if its codec loses nothing.
    pub(crate) fn depth(&self) -> Option<u32> {
        let stated = self
            .codec
            .strip_prefix("pcm_")
            .and_then(|name| name.trim_matches(char::is_alphabetic).parse().ok());
        stated.or(Some(self.bits).filter(|&bits| bits > 0 && write::is_lossless(&self.codec)))
    }

    pub(crate) fn container(&self) -> Option<&'static Container> {
        Container::named(&self.container)
    }
}

/// A decoded file.
pub(crate) struct Recording {
    pub(crate) info: AudioInfo,
    /// Always finite.
    pub(crate) samples: Spool,
    /// For each channel, the merged runs that were NaN, infinite or absurdly large, and are zero in `samples`.
    pub(crate) invalid: wavemend_engine::internal::spans::ChannelSpans,
    pub(crate) metadata: Metadata,
    pub(crate) remarks: Vec<Remark>,
}
