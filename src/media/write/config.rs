//! What users may ask of an audio output.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::media::{Ffmpeg, Origin};

/// How audio outputs are written.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OutputConfig {
    /// The kind of file. `source` is the input's own, with its picture and other tracks, and a copy of it if nothing changes. Lossy kinds and video need FFmpeg.
    pub(crate) format: FileFormat,
    /// For lossless formats. Defaults to `f32` in WAV, `s24` in FLAC, and the input's depth with `source`.
    pub(crate) sample_format: Option<SampleFormat>,
    /// For lossy formats, over all channels. Stereo defaults to 192 in MP3 and M4A and 128 in Opus, and mono to half.
    #[schema(minimum = 6, maximum = 1536)]
    pub(crate) bitrate_kbps: Option<u32>,
    /// In hertz. Defaults to the input's, or to the nearest that the format has.
    #[schema(minimum = 1000, maximum = 768_000)]
    pub(crate) rate: Option<u32>,
    /// `mono` and `stereo` leave out dead channels and turn inverted ones. `source` keeps every channel as it is.
    pub(crate) channels: OutputChannels,
    /// Whether integers get triangular dither. By default 16 bits do if `rate` or `loudness_lufs` is set.
    pub(crate) dither: Option<bool>,
    /// The integrated loudness to reach, such as -16 for a podcast or -23 for broadcast. Stems share one gain.
    #[schema(minimum = -70, maximum = -5)]
    pub(crate) loudness_lufs: Option<f64>,
    /// The highest true peak, held by a limiter, also after lossy coding. Defaults to -1 with `loudness_lufs`.
    #[schema(minimum = -20, maximum = 0)]
    pub(crate) true_peak_dbtp: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Container)]
pub(crate) enum FileFormat {
    #[default]
    Wav,
    Flac,
    Mp3,
    M4a,
    Opus,
    Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SampleFormat {
    F32,
    S24,
    S16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OutputChannels {
    #[default]
    Source,
    Mono,
    Stereo,
}

impl OutputConfig {
    /// Whether it asks for the input's own kind of file, and for nothing that needs the sound to be coded again.
    /// A `rate` and `channels` are not among that, as the sound may have them already.
    pub(crate) fn allows_copy(&self) -> bool {
        self.format == FileFormat::Source
            && self.sample_format.is_none()
            && self.bitrate_kbps.is_none()
            && self.dither != Some(true)
            && self.loudness_lufs.is_none()
            && self.true_peak_dbtp.is_none()
    }
}

impl OutputChannels {
    /// `None` for as many as there are.
    pub(crate) fn count(self) -> Option<usize> {
        match self {
            Self::Source => None,
            Self::Mono => Some(1),
            Self::Stereo => Some(2),
        }
    }
}

impl FileFormat {
    /// The named format that holds just what a file of this `origin` does, if there is one.
    pub(crate) fn of(origin: &Origin) -> Option<Self> {
        let is_alike = |format: &Self| {
            let suits = |(extension, codec)| {
                origin.codec == codec
                    && origin.container().is_some_and(|kind| kind.extensions.contains(&extension))
            };
            format.parts().is_some_and(suits) && !origin.has_picture && origin.tracks == 1
        };
        [Self::Wav, Self::Flac, Self::Mp3, Self::M4a, Self::Opus].into_iter().find(is_alike)
    }

    /// The extension and the codec of each but `source`.
    pub(super) fn parts(self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Wav => Some(("wav", "pcm_f32le")),
            Self::Flac => Some(("flac", "flac")),
            Self::Mp3 => Some(("mp3", "mp3")),
            Self::M4a => Some(("m4a", "aac")),
            Self::Opus => Some(("opus", "opus")),
            Self::Source => None,
        }
    }

    /// Those that this process can write. `source` always can, for some inputs.
    pub(crate) fn available() -> Vec<Self> {
        let lossy = [Self::Mp3, Self::M4a, Self::Opus].into_iter().filter(|format| {
            let encoder = format.parts().map(|(_, codec)| super::codec::Codec::named(codec).encoder);
            Ffmpeg::found().zip(encoder).is_some_and(|(ffmpeg, encoder)| ffmpeg.encodes(&encoder))
        });
        [Self::Wav, Self::Flac].into_iter().chain(lossy).chain([Self::Source]).collect()
    }
}

impl SampleFormat {
    pub(super) fn bits(self) -> u32 {
        match self {
            Self::F32 => 32,
            Self::S24 => 24,
            Self::S16 => 16,
        }
    }
}
