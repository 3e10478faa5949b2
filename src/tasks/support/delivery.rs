//! Turning a task's results into files.

use std::io::Write;
use std::path::Path;

use serde::Serialize;
use tempfile::{NamedTempFile, TempPath};
use utoipa::ToSchema;
use wavemend_engine::Progress;

use super::{Inputs, Result, TaskError, Warning};
use crate::media::{self, AudioInfo, Format, Metadata, OutputConfig, Spool};

/// The share of the writing that goes to finding the peak.
const MEASURING_SHARE: f64 = 0.3;

/// A finished output, in a scratch file that is removed when this is dropped.
pub(crate) struct Output {
    pub(crate) name: String,
    pub(crate) extension: &'static str,
    pub(crate) media_type: &'static str,
    pub(crate) audio: Option<AudioInfo>,
    pub(crate) path: TempPath,
}

/// What the report of every job with audio outputs says about their level.
#[derive(Serialize, ToSchema)]
pub(super) struct LevelReport {
    /// The highest sample of the audio outputs, before any gain. Null for silence.
    peak_dbfs: Option<f64>,
    /// The one gain given to all audio outputs so that they fit an integer format; otherwise 0.
    output_gain_db: f64,
}

/// The outputs of a running task.
#[derive(Default)]
pub(super) struct Delivery {
    audio: Vec<(String, Spool, u32, Metadata)>,
    files: Vec<Output>,
}

/// Fills in the defaults of `output`, and refuses a format that cannot hold the results of `inputs`.
pub(super) fn plan(output: &mut OutputConfig, inputs: &Inputs) -> Result<()> {
    let format = format_of(*output)?;
    output.sample_format = Some(format.samples());
    match inputs.get("audio") {
        Some(recording) => check_channels(format, recording.audio()?.channels),
        None => Ok(()),
    }
}

fn format_of(output: OutputConfig) -> Result<Format> {
    Format::new(output).ok_or_else(|| {
        TaskError::invalid(
            "/config/output/sample_format",
            "FLAC cannot hold `f32`: use `s24` or `s16`, or the format `wav`",
        )
    })
}

fn check_channels(format: Format, channels: usize) -> Result<()> {
    let (name, most) = (format.extension(), format.max_channels());
    if channels > most {
        let detail = format!(
            "`{name}` holds at most {most} channels, and the audio has {channels}: use another format"
        );
        return Err(TaskError::invalid("/config/output/format", detail));
    }
    Ok(())
}

impl Delivery {
    pub(super) fn add_audio(&mut self, name: String, samples: Spool, rate: u32, metadata: Metadata) {
        self.audio.push((name, samples, rate, metadata));
    }

    pub(super) fn add_file(
        &mut self,
        name: String,
        extension: &'static str,
        media_type: &'static str,
        content: &[u8],
        scratch: &Path,
    ) -> Result<()> {
        let mut file = NamedTempFile::new_in(scratch)?;
        file.write_all(content)?;
        self.files.push(Output { name, extension, media_type, audio: None, path: file.into_temp_path() });
        Ok(())
    }

    /// Writes the audio outputs. The report is `None` if there are none.
    pub(super) fn finish(
        self,
        output: OutputConfig,
        scratch: &Path,
        warnings: &mut Vec<Warning>,
        progress: Progress<'_>,
    ) -> Result<(Vec<Output>, Option<LevelReport>)> {
        if self.audio.is_empty() {
            return Ok((self.files, None));
        }
        let (format, count) = (format_of(output)?, self.audio.len());
        let peak = self.peak(progress.part(0.0, MEASURING_SHARE))?;
        let gain = format.gain_for(peak);
        let level = LevelReport {
            peak_dbfs: (peak > 0.0).then(|| 20.0 * f64::from(peak).log10()),
            output_gain_db: 20.0 * gain.log10(),
        };
        warnings.extend(level.warning());

        let mut outputs = Vec::new();
        for (index, (name, samples, rate, metadata)) in self.audio.into_iter().enumerate() {
            check_channels(format, samples.channels())?;
            let (mut file, path) = NamedTempFile::new_in(scratch)?.into_parts();
            let progress = progress.part(MEASURING_SHARE, 1.0).nth(index, count);
            let info = media::write(&mut file, format, (&samples, rate, &metadata), gain, progress)
                .map_err(of_output)?;
            let (extension, media_type) = (format.extension(), format.media_type());
            outputs.push(Output { name, extension, media_type, audio: Some(info), path });
        }
        outputs.extend(self.files);
        Ok((outputs, Some(level)))
    }

    /// The highest sample of all audio outputs, which must be finite.
    fn peak(&self, progress: Progress<'_>) -> Result<f32> {
        let mut highest = 0.0;
        for (index, (name, samples, ..)) in self.audio.iter().enumerate() {
            let peak = media::peak(samples, progress.nth(index, self.audio.len())).map_err(of_output)?;
            if !peak.is_finite() {
                let detail = format!(
                    "the method diverged on this input and left NaN or infinity in the output `{name}`; try another method or other params"
                );
                return Err(TaskError::invalid("/config", detail));
            }
            highest = peak.max(highest);
        }
        Ok(highest)
    }
}

impl LevelReport {
    fn warning(&self) -> Option<Warning> {
        let peak = self.peak_dbfs.filter(|&peak| peak > 0.0)?;
        let consequence = if self.output_gain_db == 0.0 {
            "float WAV keeps it, but it will clip when played or saved as integers: turn it down first, or ask for `s24` or `s16`".into()
        } else {
            format!("every output is turned down by {:.2} dB to fit the integer format", -self.output_gain_db)
        };
        let detail = format!("the peak is {peak:.2} dB above full scale; {consequence}");
        Some(Warning { code: "peak-above-full-scale".into(), detail })
    }
}

fn of_output(error: media::MediaError) -> TaskError {
    TaskError::of_media("/config/output", error)
}
