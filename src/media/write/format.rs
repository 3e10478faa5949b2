//! From what was asked for to a container, a codec and their settings, or to a refusal.

use std::path::Path;

use super::codec::Codec;
use super::coded;
use super::config::{OutputConfig, SampleFormat};
use crate::media::read::RATES;
use crate::media::{AudioInfo, Container, Ffmpeg, MediaError, Origin, pcm};

/// FLAC could name higher rates in its header, but not in its frames, and many readers refuse them.
const MAX_FLAC_RATE: u32 = 655_350;
const DEFAULT_TRUE_PEAK_DBTP: f64 = -1.0;

/// A way of writing that is known to be possible.
#[derive(Clone, Debug)]
pub(crate) struct Format {
    pub(crate) container: &'static Container,
    /// FFmpeg's name for what writes it.
    pub(super) muxer: &'static str,
    pub(super) codec: Codec,
    /// What the encoder is given.
    pub(super) samples: SampleFormat,
    pub(super) route: Route,
    /// With those defaults filled in that do not depend on the audio.
    pub(crate) config: OutputConfig,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    Wav,
    Flac,
    /// Through FFmpeg, into a new file.
    Coded,
    /// Through FFmpeg, in place of this audio track in a copy of the input.
    Remuxed(usize),
}

/// The field of `output` that cannot be had, and why.
pub(crate) struct Refusal(pub(crate) &'static str, pub(crate) String);

fn refuse<T>(field: &'static str, detail: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal(field, detail.into()))
}

impl Format {
    /// `origin` is that of the input, if the task has a main one.
    pub(crate) fn new(mut config: OutputConfig, origin: Option<&Origin>) -> Result<Self, Refusal> {
        let (container, name, origin) = match (config.format.parts(), origin) {
            (Some((extension, codec)), _) => (Container::named(extension), codec, None),
            (None, Some(origin)) => (origin.container(), origin.codec.as_str(), Some(origin)),
            (None, None) => {
                return refuse("format", "this task has no one input for `source` to follow; name a format");
            }
        };
        let Some((container, muxer)) = container.and_then(|container| Some((container, container.muxer?)))
        else {
            return refuse("format", "files of the input's kind cannot be written; name another format");
        };
        let muxer = match muxer {
            "ac3" if name == "eac3" => "eac3",
            // The usual kind of MXF must have a picture.
            "mxf" if origin.is_some_and(|origin| !origin.has_picture) => "mxf_opatom",
            usual => usual,
        };
        let is_plain_pcm = matches!(name.get(..5), Some("pcm_s" | "pcm_f" | "pcm_u"));
        let mut codec = Codec::named(name);
        let samples = Self::samples(&mut config, &codec, origin)?;
        if is_plain_pcm {
            let order = if name.ends_with("be") { "be" } else { "le" };
            let kind = if samples == SampleFormat::F32 { 'f' } else { 's' };
            codec.encoder = format!("pcm_{kind}{}{order}", samples.bits()).into();
        }
        let has_company = origin.is_some_and(|origin| origin.has_picture || origin.tracks > 1);
        let route = match (container.extension(), origin) {
            ("wav", _) if is_plain_pcm => Route::Wav,
            ("flac", _) => Route::Flac,
            (_, Some(origin)) if has_company || !coded::is_tagged_here(container) => {
                Route::Remuxed(origin.track)
            }
            _ => Route::Coded,
        };
        match Ffmpeg::found() {
            _ if matches!(route, Route::Wav | Route::Flac) => {}
            None => {
                return refuse(
                    "format",
                    format!(
                        "writing {} needs FFmpeg, which is not installed here; install it, or use `wav` or `flac`",
                        container.name
                    ),
                );
            }
            Some(ffmpeg) if !ffmpeg.encodes(&codec.encoder) => {
                return refuse(
                    "format",
                    format!("the FFmpeg here has no encoder for `{name}`; name another format"),
                );
            }
            Some(_) => {}
        }
        let is_integer = codec.is_lossless && samples != SampleFormat::F32;
        if config.dither == Some(true) && !is_integer {
            return refuse(
                "dither",
                "only integers are dithered: set `sample_format` to `s16` or `s24`, in a lossless format",
            );
        }
        let changes_all = config.rate.is_some() || config.loudness_lufs.is_some();
        config.dither.get_or_insert(is_integer && samples == SampleFormat::S16 && changes_all);
        config.true_peak_dbtp =
            config.true_peak_dbtp.or(config.loudness_lufs.map(|_| DEFAULT_TRUE_PEAK_DBTP));
        for (field, value, low, high) in [
            ("loudness_lufs", config.loudness_lufs, -70.0, -5.0),
            ("true_peak_dbtp", config.true_peak_dbtp, -20.0, 0.0),
            ("rate", config.rate.map(f64::from), (*RATES.start()).into(), (*RATES.end()).into()),
        ] {
            if let Some(value) = value.filter(|value| !(low..=high).contains(value)) {
                return refuse(field, format!("`{field}` must be between {low} and {high}, not {value}"));
            }
        }
        Ok(Self { container, muxer, codec, samples, route, config })
    }

    fn samples(
        config: &mut OutputConfig,
        codec: &Codec,
        origin: Option<&Origin>,
    ) -> Result<SampleFormat, Refusal> {
        if !codec.is_lossless {
            return match config.sample_format {
                Some(_) => {
                    refuse("sample_format", "a lossy codec has no sample format; set `bitrate_kbps` instead")
                }
                None => Ok(SampleFormat::F32),
            };
        }
        let holds_floats = codec.encoder.starts_with("pcm_") || codec.encoder == "wavpack";
        let usual = match origin {
            Some(Origin { bits: 1..=16, .. }) => SampleFormat::S16,
            Some(Origin { bits: 17..=24, .. }) => SampleFormat::S24,
            Some(Origin { codec, container, .. }) if codec.starts_with("pcm_s") && container != "wav" => {
                SampleFormat::S24
            }
            _ if holds_floats => SampleFormat::F32,
            _ => SampleFormat::S24,
        };
        match *config.sample_format.get_or_insert(usual) {
            SampleFormat::F32 if !holds_floats => {
                let name = codec.encoder.to_uppercase();
                refuse(
                    "sample_format",
                    format!("{name} cannot hold `f32`: use `s24` or `s16`, or the format `wav`"),
                )
            }
            samples => Ok(samples),
        }
    }

    /// The same for audio of this shape, with its rate, if that changes, and its bit rate filled in.
    pub(crate) fn fitted(&self, channels: usize, rate: u32) -> Result<Self, Refusal> {
        let mut config = self.config;
        let codec = &self.codec;
        let name = self.container.extension();
        let next_higher = codec.rates.iter().find(|&&known| known >= rate).or(codec.rates.last());
        config.rate = config.rate.or(next_higher.copied().filter(|&known| known != rate));
        let rate = config.rate.unwrap_or(rate);
        let max_rate = if self.route == Route::Flac { MAX_FLAC_RATE } else { u32::MAX };
        for (most, found, unit) in
            [(codec.max_channels, channels, "channels"), (max_rate as usize, rate as usize, "Hz")]
        {
            if found > most {
                return refuse(
                    "format",
                    format!(
                        "`{name}` holds at most {most} {unit}, and the audio has {found}: use another format"
                    ),
                );
            }
        }
        if !codec.rates.is_empty() && !codec.rates.contains(&rate) {
            return refuse("rate", format!("`{name}` has no rate of {rate} Hz; use {}", listed(codec.rates)));
        }
        match (config.bitrate_kbps, codec.bit_rates(channels, rate)) {
            (None, _) => config.bitrate_kbps = codec.usual_bit_rate(channels, rate),
            (Some(_), known) if known.is_empty() => {
                return refuse("bitrate_kbps", format!("`{name}` has no bit rate to choose here"));
            }
            (Some(kbps), known) if !known.contains(&kbps) => {
                return refuse(
                    "bitrate_kbps",
                    format!("`{name}` has no bit rate of {kbps} for this audio; use {}", listed(&known)),
                );
            }
            _ => {}
        }
        Ok(Self { config, ..self.clone() })
    }

    /// Has FFmpeg write a moment of silence, which shows what else it would refuse.
    pub(crate) fn rehearse(&self, audio: AudioInfo, scratch: &Path) -> Result<(), MediaError> {
        if self.uses_ffmpeg() { coded::rehearse(self, audio, scratch) } else { Ok(()) }
    }

    /// The coding of `audio`, as a line of Broadcast WAV's history gives it. Its bit rate is that of each channel.
    pub(super) fn coding(&self, audio: AudioInfo) -> String {
        let mode = ["mono", "stereo"].get(audio.channels - 1).unwrap_or(&"multitrack");
        match (self.is_lossless(), self.config.bitrate_kbps) {
            (true, _) => format!("A=PCM,F={},W={},M={mode}", audio.rate, self.samples.bits()),
            (false, kbps) => {
                let algorithm = self.container.extension().to_uppercase().replace("MP3", "MPEG1L3");
                format!(
                    "A={algorithm},F={}{},M={mode}",
                    audio.rate,
                    kbps.map_or(String::new(), |kbps| format!(",B={}", kbps / audio.channels as u32))
                )
            }
        }
    }

    pub(crate) fn uses_ffmpeg(&self) -> bool {
        !matches!(self.route, Route::Wav | Route::Flac)
    }

    /// What a sample takes before any lossless coding.
    pub(crate) fn sample_bytes(&self) -> f64 {
        f64::from(self.samples.bits() / 8)
    }

    pub(crate) fn is_opus(&self) -> bool {
        self.codec.encoder == "libopus"
    }

    pub(crate) fn is_lossless(&self) -> bool {
        self.codec.is_lossless
    }

    /// The audio track of the input that it replaces, if it copies the input.
    pub(crate) fn replaced_track(&self) -> Option<usize> {
        if let Route::Remuxed(track) = self.route { Some(track) } else { None }
    }

    /// The core-seconds that writing a sample takes.
    pub(crate) fn seconds_per_sample(&self) -> f64 {
        match self.route {
            Route::Wav => 1e-8,
            _ if self.is_lossless() => 8e-8,
            _ => 2.5e-7,
        }
    }

    /// The gain with which samples up to `peak` fit: 1 unless they pass the full scale of anything but floats.
    pub(crate) fn gain_for(&self, peak: f32) -> f64 {
        if (self.samples == SampleFormat::F32 && self.is_lossless()) || peak <= 1.0 {
            return 1.0;
        }
        (1.0 - 1.0 / f64::from(pcm::full_scale(self.samples.bits()))) / f64::from(peak)
    }
}

fn listed(values: &[u32]) -> String {
    match values {
        [first, .., last] if values.len() > 20 => format!("{first} to {last}"),
        _ => values.iter().map(u32::to_string).collect::<Vec<_>>().join(", "),
    }
}
