//! The codecs that are written, and what each can hold.

use std::borrow::Cow;

#[derive(Clone, Debug)]
pub(super) struct Codec {
    /// As FFmpeg calls its encoder.
    pub(super) encoder: Cow<'static, str>,
    pub(super) is_lossless: bool,
    /// The default for each of a pair of channels; 0 if the bit rate cannot be chosen.
    kbps: u32,
    /// Ascending. Empty if it takes any.
    pub(super) rates: &'static [u32],
    pub(super) max_channels: usize,
}

const MPEG_RATES: &[u32] = &[8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000];
const AAC_RATES: &[u32] =
    &[8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 64_000, 88_200, 96_000];
const BROADCAST_RATES: &[u32] = &[32_000, 44_100, 48_000];
const MP3_KBPS: &[u32] = &[8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 192, 224, 256, 320];

pub(in crate::media) fn is_lossless(name: &str) -> bool {
    matches!(name, "flac" | "alac" | "wavpack" | "tta" | "ape" | "truehd") || name.starts_with("pcm_")
}

impl Codec {
    /// By the name that FFmpeg gives it when reading.
    pub(super) fn named(name: &str) -> Self {
        let (encoder, kbps, rates, max_channels): (&str, _, &[u32], _) = match name {
            "mp3" => ("libmp3lame", 96, MPEG_RATES, 2),
            "aac" => ("aac", 96, AAC_RATES, 8),
            "opus" => ("libopus", 64, &[48_000], 255),
            "vorbis" => ("libvorbis", 0, &[], 8),
            "mp1" | "mp2" => ("mp2", 128, BROADCAST_RATES, 2),
            "ac3" => ("ac3", 112, BROADCAST_RATES, 6),
            "eac3" => ("eac3", 112, BROADCAST_RATES, 6),
            "wmav1" | "wmav2" | "wmapro" => ("wmav2", 96, MPEG_RATES, 2),
            "gsm" => ("libgsm", 0, &[8000], 1),
            "gsm_ms" => ("libgsm_ms", 0, &[8000], 1),
            "amr_nb" => ("libopencore_amrnb", 0, &[8000], 1),
            "amr_wb" => ("libvo_amrwbenc", 0, &[16_000], 1),
            "adpcm_g722" => ("g722", 0, &[16_000], 1),
            "speex" => ("libspeex", 0, &[8000, 16_000, 32_000], 2),
            "flac" | "alac" => (name, 0, &[], 8),
            _ => (name, 0, &[], usize::from(u16::MAX) / size_of::<f32>()),
        };
        Self { encoder: encoder.to_owned().into(), is_lossless: is_lossless(name), kbps, rates, max_channels }
    }

    /// The bit rates that it has for audio of this shape, ascending. Empty if there is no choice.
    pub(super) fn bit_rates(&self, channels: usize, rate: u32) -> Vec<u32> {
        let channels = channels as u32;
        let among = |low: u32, high: u32| {
            MP3_KBPS.iter().copied().filter(|kbps| (low..=high).contains(kbps)).collect::<Vec<_>>()
        };
        match &*self.encoder {
            _ if self.kbps == 0 => Vec::new(),
            "libmp3lame" if rate < 16_000 => among(8, 64),
            "libmp3lame" if rate < 32_000 => among(8, 160),
            "libmp3lame" | "mp2" => among(32, 320).into_iter().filter(|&kbps| kbps != 144).collect(),
            "ac3" => among(32, 320)
                .into_iter()
                .filter(|&kbps| kbps != 144)
                .chain([384, 448, 512, 576, 640])
                .collect(),
            "libopus" => (6 * channels..=256 * channels).collect(),
            // A frame of AAC holds six bits a sample.
            _ => (8 * channels..=6 * channels * rate / 1000).collect(),
        }
    }

    pub(super) fn usual_bit_rate(&self, channels: usize, rate: u32) -> Option<u32> {
        // Surround channels share much, and a low rate has less to code.
        let wanted =
            (self.kbps * (channels + channels.min(2)) as u32 / 2).min(4 * channels as u32 * rate / 1000);
        self.bit_rates(channels, rate).into_iter().min_by_key(|kbps| kbps.abs_diff(wanted))
    }
}
