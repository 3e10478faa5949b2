//! The peak, offset and loudness of a recording.

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::blocks::{Blocks, Pass};

use crate::media::{AudioInfo, Recording, loudness_meter};
use crate::work::Result;

/// How loud a recording is.
#[derive(Serialize, ToSchema)]
pub(super) struct Levels {
    /// The highest sample. Null for silence.
    peak_dbfs: Option<f64>,
    /// The mean of the channel in which it is furthest from zero, where full scale is 1.
    dc_offset: f64,
    /// Integrated loudness by EBU R 128. Null for less than 0.4 s, and for sound below -70 LUFS.
    loudness_lufs: Option<f64>,
    /// The spread of its short-term loudness by EBU Tech 3342. Null where `loudness_lufs` is.
    loudness_range_lu: Option<f64>,
    /// The levels of each channel.
    channels: Vec<ChannelLevels>,
}

#[derive(Serialize, ToSchema)]
struct ChannelLevels {
    /// The highest sample. Null for silence.
    peak_dbfs: Option<f64>,
    /// The root mean square, where a square wave at full scale has 0. Null for silence.
    rms_dbfs: Option<f64>,
    /// The mean, where full scale is 1.
    dc_offset: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    peak: f64,
    samples: f64,
    squares: f64,
}

pub(super) fn blocks(audio: AudioInfo) -> Blocks {
    Blocks::usual(audio, 0)
}

impl Levels {
    pub(super) fn measure(recording: &Recording, progress: Progress<'_>) -> Result<Self> {
        let (samples, audio) = (&recording.samples, recording.info);
        let start = (
            vec![Sums::default(); audio.channels],
            loudness_meter(audio.channels, audio.rate, recording.metadata.layout(audio.channels)),
        );
        let (sums, meter) =
            Pass::new(blocks(audio), progress).scan(samples, start, |(sums, meter), block| {
                let rows: Vec<_> = (0..audio.channels).map(|channel| block.channel(channel)).collect();
                for (sums, row) in sums.iter_mut().zip(&rows) {
                    for &sample in *row {
                        let sample = f64::from(sample);
                        sums.peak = sums.peak.max(sample.abs());
                        sums.samples += sample;
                        sums.squares += sample * sample;
                    }
                }
                meter.take_if(|meter| meter.add_frames_planar_f32(&rows).is_err());
                Ok(())
            })?;

        let length = audio.length as f64;
        let decibels = |amplitude: f64| (amplitude > 0.0).then(|| 20.0 * amplitude.log10());
        let channel = |sums: &Sums| ChannelLevels {
            peak_dbfs: decibels(sums.peak),
            rms_dbfs: decibels((sums.squares / length).sqrt()),
            dc_offset: sums.samples / length,
        };
        let channels: Vec<_> = sums.iter().map(channel).collect();
        let offsets = channels.iter().map(|channel| channel.dc_offset);
        let loudness_lufs = meter
            .as_ref()
            .and_then(|meter| meter.loudness_global().ok())
            .filter(|loudness| loudness.is_finite());
        Ok(Self {
            peak_dbfs: decibels(sums.iter().fold(0.0, |peak, sums| peak.max(sums.peak))),
            dc_offset: offsets.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0),
            loudness_lufs,
            loudness_range_lu: loudness_lufs.and(meter).and_then(|meter| meter.loudness_range().ok()),
            channels,
        })
    }
}
