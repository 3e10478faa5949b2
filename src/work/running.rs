//! What a running task has at hand: progress, scratch space, warnings and a place for outputs.

use std::path::Path;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::restore::{Gaps, Places, inpaint};
use wavemend_engine::{Observer, Progress, Quality};

use super::delivery::{Delivery, LevelReport, Part};
use super::{Audit, Channels, Input, Inputs, Output, Product, Result};
use crate::media::{Metadata, OutputConfig, Recording, Spool};

/// The shares of a job's progress that are kept for reading its recording and, at least, for writing its outputs.
const READING_SHARE: f64 = 0.03;
const WRITING_SHARE: f64 = 0.03;

/// Whoever watches a job: the engine's observer, which is also told what the job is doing.
pub(crate) trait Monitor: Observer {
    fn enter(&self, stage: &'static str);

    /// A rehearsal has shown that from here on the job will go at a pace of this many `seconds` for the whole of it.
    fn expect(&self, _seconds: f64) {}
}

/// What this server allows a task.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Environment {
    /// The most memory that one job may need, in bytes.
    pub(crate) memory_limit: u64,
}

/// Something that a user should know about a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Warning {
    /// Stable, for programs.
    #[schema(example = "peak-above-full-scale")]
    pub(crate) code: String,
    pub(crate) detail: String,
}

pub(crate) struct Work<'a> {
    monitor: &'a dyn Monitor,
    scratch: &'a Path,
    /// The share of the task that its stages so far stand for.
    done: f64,
    writing_share: f64,
    warnings: Vec<Warning>,
    delivery: Delivery,
    pub(crate) audit: Audit,
    /// The repairs that were made, for the outputs' history.
    pub(crate) steps: Vec<&'static str>,
}

impl<'a> Work<'a> {
    pub(crate) fn new(monitor: &'a dyn Monitor, scratch: &'a Path, writing_share: f64) -> Self {
        let writing_share = writing_share.max(WRITING_SHARE);
        Self {
            monitor,
            scratch,
            done: 0.0,
            writing_share,
            warnings: Vec::new(),
            delivery: Delivery::default(),
            audit: Audit::default(),
            steps: Vec::new(),
        }
    }

    /// Has the audio outputs written as `output` asks.
    pub(crate) fn delivering(self, output: OutputConfig) -> Self {
        Self { delivery: Delivery::new(output), ..self }
    }

    /// Begins the stage `name`, which stands for a `share` of what is left of the task.
    pub(crate) fn stage(&mut self, name: &'static str, share: f64) -> Progress<'a> {
        self.monitor.enter(name);
        let from = self.done;
        self.done += (1.0 - from) * share;
        Progress::new(self.monitor).part(0.0, 1.0 - self.writing_share).part(from, self.done)
    }

    /// Tells the monitor how many `seconds` the stages that are left will take.
    pub(crate) fn expect(&self, seconds: f64) {
        self.monitor.expect(seconds / ((1.0 - self.done) * (1.0 - self.writing_share)));
    }

    /// For side work that must stop with the job, but does not count towards its progress.
    pub(crate) fn uncounted(&self) -> Progress<'a> {
        Progress::new(self.monitor).part(0.0, 0.0)
    }

    /// Writes the audio outputs. Returns all outputs, their level, and the warnings.
    pub(crate) fn finish(
        mut self,
        task: &str,
        inputs: &Inputs,
    ) -> Result<(Vec<Output>, Option<LevelReport>, Vec<Warning>)> {
        self.monitor.enter("writing");
        let progress = Progress::new(self.monitor).part(1.0 - self.writing_share, 1.0);
        if let Some(markers) = self.audit.markers.take() {
            self.delivery.add_file(markers.product(), self.scratch, |file| markers.write(file))?;
        }
        let steps = if self.steps.iter().all(|&step| step == task) {
            String::new()
        } else {
            format!(" ({})", self.steps.join(" + "))
        };
        self.delivery.record(&format!("Wavemend {} {task}{steps}", crate::VERSION));
        let (outputs, level) = self.delivery.finish(inputs, &mut self.warnings, progress)?;
        Ok((outputs, level, self.warnings))
    }

    /// The first stage of most tasks: [`Work::decode`] of the input `audio`.
    pub(crate) fn read(&mut self, inputs: &Inputs) -> Result<Recording> {
        let progress = self.stage("reading", READING_SHARE);
        let recording = self.decode(inputs.require("audio")?, progress)?;
        self.audit.mark("dropouts", &Places::of(&recording.invalid, 1.0, recording.info))?;
        self.note_source(&recording)?;
        Ok(recording)
    }

    /// Likewise with [`Work::decode_unmended`].
    pub(crate) fn read_unmended(&mut self, inputs: &Inputs) -> Result<Recording> {
        let progress = self.stage("reading", READING_SHARE);
        let recording = self.decode_unmended(inputs.require("audio")?, progress)?;
        self.note_source(&recording)?;
        Ok(recording)
    }

    /// Notes the sound of the file that the format `source` follows, so that the file is copied if it is delivered.
    pub(crate) fn note_source(&mut self, recording: &Recording) -> Result<()> {
        self.delivery.note_source(recording, self.uncounted())
    }

    pub(crate) fn channels_of(&self, recording: &Recording) -> Result<Channels> {
        let layout = recording.metadata.layout(recording.info.channels);
        Channels::measure(&[&recording.samples], layout, self.uncounted())
    }

    /// Decodes an input, and fills the samples that were NaN or infinite. A channel that has no others stays silent.
    pub(crate) fn decode(&mut self, input: &Input, progress: Progress<'_>) -> Result<Recording> {
        Ok(self.decode_all(&[input], progress)?.remove(0))
    }

    /// Likewise for several inputs, side by side.
    pub(crate) fn decode_all(&mut self, inputs: &[&Input], progress: Progress<'_>) -> Result<Vec<Recording>> {
        let mut recordings = self.decode_all_unmended(inputs, progress.part(0.0, 0.9))?;
        for (index, Recording { samples, invalid, info, .. }) in recordings.iter_mut().enumerate() {
            let (gaps, progress) =
                (Gaps::new(invalid.clone()), progress.part(0.9, 1.0).nth(index, inputs.len()));
            inpaint::Method::auto(Quality::Fast, 0).repair(samples, gaps, info.rate, 0, progress)?;
        }
        Ok(recordings)
    }

    /// Decodes an input, warns of what was wrong with it, and leaves its invalid samples at zero.
    pub(crate) fn decode_unmended(&mut self, input: &Input, progress: Progress<'_>) -> Result<Recording> {
        Ok(self.decode_all_unmended(&[input], progress)?.remove(0))
    }

    fn decode_all_unmended(&mut self, inputs: &[&Input], progress: Progress<'_>) -> Result<Vec<Recording>> {
        let decode =
            |(index, input): (usize, &&Input)| input.decode(self.scratch, progress.nth(index, inputs.len()));
        // Collected whole first, so that of several faults the same one is always reported.
        let decoded: Vec<Result<Recording>> = inputs.par_iter().enumerate().map(decode).collect();
        let recordings = decoded.into_iter().collect::<Result<Vec<_>>>()?;
        inputs.iter().zip(&recordings).for_each(|(input, recording)| self.warn_of_faults(input, recording));
        Ok(recordings)
    }

    fn warn_of_faults(&mut self, input: &Input, recording: &Recording) {
        for remark in &recording.remarks {
            self.warn(remark.code(), format!("input `{}`: {remark}", input.name()));
        }
        let invalid: usize = recording.invalid.iter().flatten().map(|run| run.len()).sum();
        if invalid > 0 {
            let detail = format!(
                "input `{}`: {invalid} samples are NaN, infinite or absurdly large, and count as missing",
                input.name()
            );
            self.warn("invalid-samples", detail);
        }
    }

    pub(crate) fn monitor(&self) -> &'a dyn Monitor {
        self.monitor
    }

    pub(crate) fn scratch(&self) -> &'a Path {
        self.scratch
    }

    /// An empty spool, to collect a result in.
    pub(crate) fn spool(&self, channels: usize) -> Result<Spool> {
        Ok(Spool::new(self.scratch, channels)?)
    }

    /// `code` is stable and in kebab case. A warning that was already given is not repeated.
    pub(crate) fn warn(&mut self, code: &str, detail: impl Into<String>) {
        let warning = Warning { code: code.to_owned(), detail: detail.into() };
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub(crate) fn has_warned(&self, code: &str) -> bool {
        self.warnings.iter().any(|warning| warning.code == code)
    }

    /// Makes `samples`, which are one part of a recording, the output `name`. It is written when the task ends.
    pub(crate) fn deliver_stem(
        &mut self,
        name: impl Into<String>,
        samples: Spool,
        rate: u32,
        metadata: &Metadata,
    ) {
        self.delivery.add_audio(Part {
            name: name.into(),
            samples,
            rate,
            metadata: metadata.clone(),
            is_stem: true,
        });
    }

    /// Likewise for a whole `recording`, as it now is.
    pub(crate) fn deliver_recording(&mut self, name: impl Into<String>, recording: Recording) {
        let Recording { samples, info, metadata, .. } = recording;
        self.delivery.add_audio(Part {
            name: name.into(),
            samples,
            rate: info.rate,
            metadata,
            is_stem: false,
        });
    }

    /// Makes `recording` the output `restored`.
    pub(crate) fn deliver_restored(&mut self, recording: Recording) {
        self.deliver_recording(Product::RESTORED.name, recording);
    }

    pub(crate) fn deliver_file(&mut self, product: Product, content: &[u8]) -> Result<()> {
        self.delivery.add_file(product, self.scratch, |file| file.write_all(content))
    }
}
