//! Turning a task's results into files.

mod estimate;
mod folding;
mod mastering;
mod part;
#[cfg(test)]
mod tests;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;
use tempfile::{NamedTempFile, TempPath};
use utoipa::ToSchema;
use wavemend_engine::Progress;

pub(crate) use self::estimate::Estimate;
pub(super) use self::part::Part;
use self::part::Written;
use super::{Input, Inputs, Product, Result, TaskError, Warning};
use crate::media::{
    self, AudioInfo, FileFormat, Fingerprint, Format, OutputConfig, Probe, Recording, Refusal, Remark, Sound,
    Spool,
};

/// The share of the writing that goes to changing the rate and finding the peak.
const PREPARING_SHARE: f64 = 0.15;

/// A finished output, in a scratch file that is removed when this is dropped.
pub(crate) struct Output {
    pub(crate) name: String,
    pub(crate) extension: &'static str,
    pub(crate) media_type: &'static str,
    pub(crate) audio: Option<Probe>,
    pub(crate) path: TempPath,
}

/// What the report of every job with audio outputs says about their level.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct LevelReport {
    /// The highest sample of the audio outputs, before any gain. Null for silence.
    peak_dbfs: Option<f64>,
    /// The one gain given to all audio outputs, to reach `loudness_lufs` or to fit their format; otherwise 0.
    output_gain_db: f64,
    /// Measured after coding; of stems, on their sum. Like the next two, null unless a loudness or a true peak was asked for.
    output_loudness_lufs: Option<f64>,
    /// The highest of all audio outputs, measured after coding.
    output_true_peak_dbtp: Option<f64>,
    /// The most that the limiter took off. 0 if it never acted.
    limiter_reduction_db: Option<f64>,
    /// Whether the output is a copy of the input's file, because its format is `source` and nothing had to change.
    output_copied: bool,
}

/// The outputs of a running task.
#[derive(Default)]
pub(super) struct Delivery {
    config: OutputConfig,
    /// The sound of the file that the format `source` follows, if that file may be copied.
    source: Option<Fingerprint>,
    audio: Vec<Part>,
    files: Vec<Output>,
}

/// Fills in the defaults of `output`, and refuses a format that cannot hold the results: audio of that `shape`, or
/// else like the `inputs`.
pub(crate) fn plan(output: &mut OutputConfig, inputs: &Inputs, shape: Option<AudioInfo>) -> Result<()> {
    let mut format = format_of(*output, inputs)?;
    let shapes = match shape.or(inputs.get("audio").map(Input::audio).transpose()?) {
        Some(audio) => vec![audio],
        None => inputs.known_audio().collect(),
    };
    for &audio in &shapes {
        let audio = AudioInfo { channels: output.channels.count().unwrap_or(audio.channels), ..audio };
        let fitted = format.fitted(audio.channels, audio.rate)?;
        fitted.rehearse(audio, inputs.scratch()).map_err(of_output)?;
        format = if shapes.len() == 1 { fitted } else { format };
    }
    let rates_differ = shapes.iter().any(|audio| audio.rate != shapes[0].rate);
    if rates_differ && format.config.rate.is_none() && format.config.true_peak_dbtp.is_some() {
        let detail = "outputs of different rates cannot share a gain and a limiter; set one `rate`";
        return Err(TaskError::invalid("/config/output/rate", detail));
    }
    *output = match output.format {
        // What follows the input stays open, as a value would ask for the sound to be coded again.
        FileFormat::Source => OutputConfig {
            dither: format.config.dither,
            true_peak_dbtp: format.config.true_peak_dbtp,
            ..*output
        },
        _ => format.config,
    };
    Ok(())
}

fn format_of(output: OutputConfig, inputs: &Inputs) -> Result<Format> {
    let source =
        inputs.source().filter(|_| output.format == FileFormat::Source).map(Input::probe).transpose()?;
    Ok(Format::new(output, source.map(|probe| &probe.origin))?)
}

impl From<Refusal> for TaskError {
    fn from(Refusal(field, detail): Refusal) -> Self {
        Self::invalid(format!("/config/output/{field}"), detail)
    }
}

impl Delivery {
    pub(super) fn new(config: OutputConfig) -> Self {
        Self { config, ..Self::default() }
    }

    pub(super) fn note_source(&mut self, recording: &Recording, progress: Progress<'_>) -> Result<()> {
        // A copy of a broken file would still be broken.
        let is_whole =
            recording.invalid.iter().all(Vec::is_empty) && !recording.remarks.iter().any(Remark::is_damage);
        if self.config.allows_copy() && is_whole {
            self.source = Some(recording.samples.fingerprint(progress)?);
        }
        Ok(())
    }

    pub(super) fn add_audio(&mut self, part: Part) {
        self.audio.push(part);
    }

    pub(super) fn add_file(
        &mut self,
        product: Product,
        scratch: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let name = product.name.to_owned();
        let Product { extension, media_type, .. } = product;
        let file = NamedTempFile::new_in(scratch)?;
        let mut buffer = BufWriter::new(file.as_file());
        write(&mut buffer)?;
        buffer.into_inner().map_err(io::Error::from)?;
        self.files.push(Output { name, extension, media_type, audio: None, path: file.into_temp_path() });
        Ok(())
    }

    /// Has every audio output say that it was made by this `processing`.
    pub(super) fn record(&mut self, processing: &str) {
        self.audio.iter_mut().for_each(|part| part.metadata.add_processing(processing));
    }

    /// Writes the audio outputs. The report is `None` if there are none.
    pub(super) fn finish(
        mut self,
        inputs: &Inputs,
        warnings: &mut Vec<Warning>,
        progress: Progress<'_>,
    ) -> Result<(Vec<Output>, Option<LevelReport>)> {
        if self.audio.is_empty() {
            return Ok((self.files, None));
        }
        let format = format_of(self.config, inputs)?;
        let count = self.audio.len();
        let scratch = inputs.scratch();
        let quietly = progress.part(0.0, 0.0);
        match self.config.channels.count() {
            Some(channels) => folding::fold(&mut self.audio, channels, scratch, quietly)?,
            None => warnings.extend(folding::faults(&self.audio, quietly)?),
        }
        if let Some((copy, level)) = self.copy_of_source(&format, inputs, quietly)? {
            return Ok(([copy].into_iter().chain(self.files).collect(), Some(level)));
        }
        let prepare = |(index, part): (usize, &mut Part)| {
            part.prepare(&format, scratch, progress.part(0.0, PREPARING_SHARE).nth(index, count))
        };
        let peaks: Vec<_> = self.audio.par_iter_mut().enumerate().map(prepare).collect();
        let peak = peaks.into_iter().try_fold(0.0, |highest, peak| peak.map(|peak| peak.max(highest)))?;
        let gain = format.gain_for(peak);
        if gain != 1.0 || format.config.true_peak_dbtp.is_some() {
            self.audio.iter_mut().for_each(|part| part.metadata.forget_levels());
        } else if format.is_opus() && format.replaced_track().is_none() {
            self.audio.iter_mut().for_each(|part| part.metadata.forget_replay_gain());
        }

        let original =
            inputs.source().filter(|_| format.replaced_track().is_some()).map(Input::path).transpose()?;
        let writer = Writer { parts: &self.audio, format: &format, original, scratch };
        let progress = progress.part(PREPARING_SHARE, 1.0);
        let peak_dbfs = media::decibels(peak);
        let (written, level) = match format.config.true_peak_dbtp {
            Some(limit) => mastering::master(&writer, limit, warnings, progress)?,
            None => {
                let level =
                    LevelReport { peak_dbfs, output_gain_db: 20.0 * gain.log10(), ..LevelReport::default() };
                warnings.extend(level.warning());
                (writer.write(gain as f32, None, progress)?, level)
            }
        };
        warnings.extend(loss_warning(&written, &format));
        let outputs = written.into_iter().map(|written| written.output).chain(self.files).collect();
        Ok((outputs, Some(LevelReport { peak_dbfs, ..level })))
    }

    /// The source's file, if it holds exactly the one audio output.
    fn copy_of_source(
        &self,
        format: &Format,
        inputs: &Inputs,
        progress: Progress<'_>,
    ) -> Result<Option<(Output, LevelReport)>> {
        let (Some(fingerprint), Some(source), [part]) =
            (&self.source, inputs.source(), self.audio.as_slice())
        else {
            return Ok(None);
        };
        let changes_rate = self.config.rate.is_some_and(|rate| rate != part.rate);
        if changes_rate || part.samples.fingerprint(progress)? != *fingerprint {
            return Ok(None);
        }
        let mut copy = NamedTempFile::new_in(inputs.scratch())?;
        io::copy(&mut std::fs::File::open(source.path()?)?, copy.as_file_mut())?;
        let output = Output {
            name: part.name.clone(),
            extension: format.container.extension(),
            media_type: format.container.media_type,
            audio: Some(source.probe()?.clone()),
            path: copy.into_temp_path(),
        };
        let peak_dbfs = media::decibels(media::peak(&part.samples, progress)?);
        Ok(Some((output, LevelReport { peak_dbfs, output_copied: true, ..LevelReport::default() })))
    }
}

/// Writes all audio outputs at one gain.
struct Writer<'a> {
    parts: &'a [Part],
    format: &'a Format,
    original: Option<&'a Path>,
    scratch: &'a Path,
}

impl Writer<'_> {
    fn write(&self, gain: f32, curve: Option<&Spool>, progress: Progress<'_>) -> Result<Vec<Written>> {
        let write = |(index, part): (usize, &Part)| {
            let sound = Sound { samples: &part.samples, gain, curve };
            let audio = media::Audio {
                sound,
                rate: part.rate,
                metadata: &part.metadata,
                original: self.original,
                seed: index as u64,
            };
            part.write(self.format, &audio, self.scratch, progress.nth(index, self.parts.len()))
        };
        self.parts.par_iter().enumerate().map(write).collect()
    }
}

impl LevelReport {
    fn warning(&self) -> Option<Warning> {
        let peak = self.peak_dbfs.filter(|&peak| peak > 0.0)?;
        let consequence = if self.output_gain_db == 0.0 {
            "float WAV keeps it, but it will clip when played or saved as integers: turn it down first, or ask for `s24` or `s16`".into()
        } else {
            format!("every output is turned down by {:.2} dB to fit its format", -self.output_gain_db)
        };
        let detail = format!("the peak is {peak:.2} dB above full scale; {consequence}");
        Some(Warning::new("peak-above-full-scale", detail))
    }
}

fn loss_warning(written: &[Written], format: &Format) -> Option<Warning> {
    const MOST_NAMED: usize = 20;
    let names = std::collections::BTreeSet::from_iter(written.iter().flat_map(|written| &written.missing));
    let named: Vec<_> = names.iter().take(MOST_NAMED).map(|name| name.as_str()).collect();
    let more = if names.len() > MOST_NAMED {
        format!(" and {} more", names.len() - MOST_NAMED)
    } else {
        String::new()
    };
    let detail = format!("not carried over into {}: {}{more}", format.container.name, named.join(", "));
    (!names.is_empty()).then(|| Warning::new("metadata-dropped", detail))
}

fn of_output(error: media::MediaError) -> TaskError {
    match error {
        media::MediaError::Unsupported(cause) | media::MediaError::Malformed(cause) => {
            TaskError::invalid("/config/output", format!("this audio cannot be written so: {cause}"))
        }
        other => TaskError::of_media("/config/output", other),
    }
}
