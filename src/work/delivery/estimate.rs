//! What writing a job's audio outputs will take. It goes by the outputs, which may be far larger than the input.

use wavemend_engine::Cost;

use super::{format_of, mastering};
use crate::media::{self, AudioInfo, FileFormat, Format, OutputConfig};
use crate::work::{Input, Inputs, Result};

/// The core-seconds for a sample of changing its rate a little, and of measuring and limiting it.
const RESAMPLING_SECONDS: f64 = 3e-8;
const MASTERING_SECONDS: f64 = 1e-7;
/// The resampler's transforms span this many samples of the lower rate, and take so many bytes for each at the higher.
const RESAMPLER_SPAN: f64 = 2048.0;
const RESAMPLER_BYTES: f64 = 80.0;
/// How many times tags are in memory at once: while a file is read, or while one is written and read back.
const TAG_COPIES: f64 = 10.0;
/// What is assumed of a codec that chooses its own bit rate, for each channel.
const MOST_KBPS: f64 = 160.0;
const SAMPLE_BYTES: f64 = 4.0;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Estimate {
    pub(crate) cost: Cost,
    /// The memory in which every output keeps its tags, from the time that it is made.
    pub(crate) held_bytes: f64,
    /// Of the outputs as samples, and as files. FLAC counts as if it did not compress.
    pub(crate) spool_bytes: f64,
    pub(crate) file_bytes: f64,
    /// What setting the loudness keeps on disk: the peaks, the limiter's gains, and the sum of any stems.
    pub(crate) mastering_bytes: f64,
}

impl Estimate {
    /// For `count` outputs, each of that `shape`, or like the input `audio`, or else like the largest.
    pub(crate) fn of(
        output: OutputConfig,
        inputs: &Inputs,
        shape: Option<AudioInfo>,
        count: usize,
    ) -> Result<Self> {
        let main = shape.or(inputs.get("audio").map(Input::audio).transpose()?);
        let Some(audio) = main.or_else(|| inputs.known_audio().max_by_key(AudioInfo::samples)) else {
            return Ok(Self::default());
        };
        let channels = output.channels.count().unwrap_or(audio.channels);
        let format = format_of(output, inputs)?.fitted(channels, audio.rate)?;
        let rate = f64::from(format.config.rate.unwrap_or(audio.rate));
        let samples = audio.seconds() * rate * channels as f64;
        let tags = inputs.most_tag_bytes() as f64;
        let is_mastered = format.config.true_peak_dbtp.is_some();

        let codings = if is_mastered && !format.is_lossless() { 2.5 } else { 1.0 };
        let resampling = resampling_cost(audio, channels, rate);
        let seconds = resampling.core_seconds
            + samples * (format.seconds_per_sample() * codings + f64::from(is_mastered) * MASTERING_SECONDS);
        let at_once = count.min(rayon::current_num_threads()) as f64;
        let memory = at_once * (resampling.memory_bytes + TAG_COPIES * tags)
            + f64::from(format.uses_ffmpeg()) * media::ffmpeg::USUAL_BYTES
            + f64::from(is_mastered) * mastering::BYTES;
        let mastered_channels = 2 + if count > 1 { channels } else { 0 };
        let count = count as f64;
        let changed_copies = f64::from(output.channels.count().is_some() || resampling.core_seconds > 0.0);
        Ok(Self {
            cost: Cost::new(count * seconds, memory),
            held_bytes: count * tags,
            spool_bytes: count * SAMPLE_BYTES * (audio.samples() as f64 + changed_copies * samples),
            file_bytes: count * file_bytes(&format, inputs, samples, audio.seconds(), channels)?,
            mastering_bytes: f64::from(is_mastered)
                * SAMPLE_BYTES
                * audio.seconds()
                * rate
                * mastered_channels as f64,
        })
    }

    /// The memory that reading the tags of `inputs` takes.
    pub(crate) fn reading_bytes(inputs: &Inputs) -> f64 {
        TAG_COPIES * inputs.most_tag_bytes() as f64
    }
}

/// Of bringing so many `channels` of `audio` to `rate`.
fn resampling_cost(audio: AudioInfo, channels: usize, rate: f64) -> Cost {
    let own = f64::from(audio.rate);
    if rate == own {
        return Cost::default();
    }
    let higher = own.max(rate);
    let ratio = higher / own.min(rate);
    // The transforms grow with the ratio, and fall out of the caches.
    let seconds = RESAMPLING_SECONDS * (1.0 + ratio.log2() / 4.0) * audio.seconds() * higher;
    Cost::new(channels as f64 * seconds, channels as f64 * RESAMPLER_BYTES * RESAMPLER_SPAN * ratio)
}

/// Of one output with so many `samples`.
fn file_bytes(format: &Format, inputs: &Inputs, samples: f64, seconds: f64, channels: usize) -> Result<f64> {
    let sound = match format.config.bitrate_kbps {
        _ if format.is_lossless() => samples * format.sample_bytes(),
        kbps => 125.0 * seconds * kbps.map_or(MOST_KBPS * channels as f64, f64::from),
    };
    // Ogg writes pictures as text, in four bytes for three.
    let tags = inputs.most_tag_bytes() as f64
        * if format.container.extensions.contains(&"ogg") { 4.0 / 3.0 } else { 1.0 };
    let Some(source) = inputs.source().filter(|_| format.config.format == FileFormat::Source) else {
        return Ok(sound + tags);
    };
    let origin = &source.probe()?.origin;
    let whole = source.bytes() as f64;
    Ok(if origin.has_picture || origin.tracks > 1 { whole + sound } else { whole.max(sound + tags) })
}
