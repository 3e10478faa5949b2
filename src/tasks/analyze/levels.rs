//! The kind, levels and band of a recording.

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::internal::blocks::{Blocks, Pass};
use wavemend_engine::internal::restore::occupied_band;
use wavemend_engine::internal::signal::dot;

use crate::media::{AudioInfo, Origin, Recording, Sound, decibels, loudness_meter};
use crate::work::{Channel, Channels, Result, TaskError};

/// What kind of file a recording is, and how loud.
#[derive(Serialize, ToSchema)]
pub(super) struct Levels {
    file: FileReport,
    /// The highest that the wave gets between its samples, by ITU-R BS.1770. Null for silence.
    true_peak_dbtp: Option<f64>,
    /// Where its sound ends: half the rate, unless a codec, a resampler or a line has cut it off lower. Null for silence.
    bandwidth_hz: Option<f64>,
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

/// The container and the track that was read.
#[derive(Serialize, ToSchema)]
struct FileReport {
    /// The usual extension of its container.
    format: String,
    /// As FFmpeg calls it.
    codec: String,
    /// Null for a lossy codec.
    bit_depth: Option<u32>,
    sample_rate: u32,
    channels: usize,
    duration_seconds: f64,
}

#[derive(Serialize, ToSchema)]
struct ChannelLevels {
    /// Whether it is silent, or 50 dB under the loudest channel.
    dead: bool,
    /// Whether it is mostly the first live channel upside down, so that the two cancel in mono.
    inverted: bool,
    /// The highest sample. Null for silence.
    peak_dbfs: Option<f64>,
    /// The root mean square, where a square wave at full scale has 0. Null for silence.
    rms_dbfs: Option<f64>,
    /// The mean, where full scale is 1.
    dc_offset: f64,
}

/// The most blocks whose band is measured.
const BAND_BLOCKS: usize = 8;

pub(super) fn blocks(audio: AudioInfo) -> Blocks {
    Blocks::usual(audio, 0)
}

impl Levels {
    pub(super) fn measure(
        recording: &Recording,
        origin: &Origin,
        states: &Channels,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let samples = &recording.samples;
        let audio = recording.info;
        let meter = loudness_meter(audio.channels, audio.rate, recording.metadata.layout(audio.channels));
        // Peaks are kept as their bits, which sort as they do.
        let start = (vec![0u32; audio.channels], meter, None::<f64>, 0);
        let (peaks, meter, bandwidth_hz, _) = Pass::new(blocks(audio), progress).scan(
            samples,
            start,
            |(peaks, meter, band, index), block| {
                let rows: Vec<_> = (0..audio.channels).map(|channel| block.channel(channel)).collect();
                let mut loudest = (0.0, rows[0]);
                for (peak, row) in peaks.iter_mut().zip(&rows) {
                    let squares = dot(row, row);
                    *peak = row.iter().fold(*peak, |peak, sample| peak.max(sample.abs().to_bits()));
                    loudest = if squares > loudest.0 { (squares, row) } else { loudest };
                }
                meter.take_if(|meter| meter.add_frames_planar_f32(&rows).is_err());
                if loudest.0 > 0.0
                    && (band.is_none() || *index % blocks(audio).count().div_ceil(BAND_BLOCKS) == 0)
                {
                    *band = Some(occupied_band(loudest.1, audio.rate).round().max(band.unwrap_or(0.0)));
                }
                *index += 1;
                Ok(())
            },
        )?;
        let true_peak = Sound::plain(samples)
            .true_peak(progress)
            .map_err(|error| TaskError::of_media("/inputs/audio", error))?;

        let channel = |(state, peak): (&Channel, u32)| ChannelLevels {
            dead: state.is_dead,
            inverted: state.is_inverted,
            peak_dbfs: decibels(f32::from_bits(peak)),
            rms_dbfs: decibels(state.mean_square.sqrt()),
            dc_offset: state.mean,
        };
        let channels: Vec<_> = states.each().iter().zip(peaks).map(channel).collect();
        let offsets = channels.iter().map(|channel| channel.dc_offset);
        let loudness_lufs = meter
            .as_ref()
            .and_then(|meter| meter.loudness_global().ok())
            .filter(|loudness| loudness.is_finite());
        Ok(Self {
            file: FileReport {
                format: origin.container.clone(),
                codec: origin.codec.clone(),
                bit_depth: origin.depth(),
                sample_rate: audio.rate,
                channels: audio.channels,
                duration_seconds: audio.seconds(),
            },
            true_peak_dbtp: decibels(true_peak),
            bandwidth_hz,
            peak_dbfs: channels.iter().filter_map(|channel| channel.peak_dbfs).reduce(f64::max),
            dc_offset: offsets.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0),
            loudness_lufs,
            loudness_range_lu: loudness_lufs.and(meter).and_then(|meter| meter.loudness_range().ok()),
            channels,
        })
    }
}
