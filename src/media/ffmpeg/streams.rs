//! What `ffprobe` finds in a file.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use wavemend_engine::Progress;

use super::Ffmpeg;
use crate::media::{Container, MediaError};

type Tags = BTreeMap<String, String>;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::media) struct Contents {
    pub(in crate::media) streams: Vec<Stream>,
    pub(in crate::media) chapters: Vec<Timed>,
    pub(in crate::media) format: Timed,
}

/// The file, a stream or a chapter. Times are seconds, as text.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::media) struct Timed {
    start_time: String,
    duration: String,
    pub(in crate::media) tags: Tags,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(in crate::media) struct Stream {
    pub(in crate::media) index: usize,
    pub(in crate::media) codec_type: String,
    pub(in crate::media) codec_name: String,
    pub(in crate::media) codec_tag_string: String,
    sample_fmt: String,
    pub(in crate::media) disposition: BTreeMap<String, u8>,
    #[serde(flatten)]
    pub(in crate::media) timed: Timed,
}

impl Ffmpeg {
    pub(in crate::media) fn contents(
        &self,
        container: &Container,
        path: &Path,
        progress: Progress<'_>,
    ) -> Result<Contents, MediaError> {
        let call = self.call_of(&self.prober).arguments([
            "-of",
            "json",
            "-show_format",
            "-show_streams",
            "-show_chapters",
        ]);
        let text = call.input(container.demuxer, path)?.text(progress)?;
        serde_json::from_str(&String::from_utf8_lossy(&text)).map_err(|error| {
            MediaError::malformed(format!("FFmpeg's account of the file makes no sense ({error})"))
        })
    }
}

impl Contents {
    pub(in crate::media) fn audio(&self) -> Vec<&Stream> {
        self.streams.iter().filter(|stream| stream.codec_type == "audio").collect()
    }
}

impl Timed {
    pub(in crate::media) fn start(&self) -> Option<f64> {
        self.start_time.parse().ok()
    }

    pub(in crate::media) fn duration(&self) -> Option<f64> {
        self.duration.parse().ok()
    }
}

impl Stream {
    /// Whether it has a mark such as `default` or `attached_pic`.
    pub(in crate::media) fn is(&self, mark: &str) -> bool {
        self.disposition.get(mark) == Some(&1)
    }

    pub(in crate::media) fn is_moving_picture(&self) -> bool {
        self.codec_type == "video" && !self.is("attached_pic")
    }

    /// The depth of its samples, where 32 stands for floats.
    pub(in crate::media) fn bits(&self) -> u32 {
        match self.sample_fmt.trim_end_matches('p') {
            "u8" | "s16" => 16,
            "s32" => 24,
            _ => 32,
        }
    }
}
