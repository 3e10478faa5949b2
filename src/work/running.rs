//! What a running task has at hand: progress, scratch space, warnings and a place for outputs.

use std::path::Path;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::restore::{Gaps, Places, inpaint};
use wavemend_engine::{Progress, Quality};

use super::delivery::{Delivery, LevelReport, Part};
use super::schedule::Schedule;
use super::{Audit, Channels, Input, Inputs, Monitor, Outlook, Output, Product, Result, Writing};
use crate::media::{Metadata, OutputConfig, Recording, Spool};

/// The share of a job's progress that is kept for reading its recording.
const READING_SHARE: f64 = 0.03;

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

impl Warning {
    /// `code` is stable and in kebab case.
    pub(crate) fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.to_owned(), detail: detail.into() }
    }
}

pub(crate) struct Work<'a> {
    schedule: Schedule<'a>,
    scratch: &'a Path,
    warnings: Vec<Warning>,
    delivery: Delivery,
    pub(crate) audit: Audit,
    /// The repairs that were made, for the outputs' history.
    pub(crate) steps: Vec<&'static str>,
    /// Whether DeepFilterNet3 had a part in them.
    pub(crate) has_used_network: bool,
}

impl<'a> Work<'a> {
    /// The audio outputs will be written as `output` asks.
    pub(crate) fn new(
        monitor: &'a dyn Monitor,
        scratch: &'a Path,
        output: OutputConfig,
        writing: Writing,
    ) -> Self {
        Self {
            schedule: Schedule::new(monitor, writing),
            scratch,
            warnings: Vec::new(),
            delivery: Delivery::new(output),
            audit: Audit::default(),
            steps: Vec::new(),
            has_used_network: false,
        }
    }

    /// Begins the stage `name`, which stands for a `share` of what is left of the task.
    pub(crate) fn stage(&mut self, name: &'static str, share: f64) -> Progress<'a> {
        self.schedule.stage(name, share)
    }

    /// Likewise for a stage whose share, and the time left, follow from an `outlook`.
    pub(crate) fn stage_with(&mut self, name: &'static str, outlook: Outlook) -> Progress<'a> {
        self.schedule.stage_with(name, outlook)
    }

    /// For side work that must stop with the job, but does not count towards its progress.
    pub(crate) fn uncounted(&self) -> Progress<'a> {
        self.schedule.uncounted()
    }

    /// Writes the audio outputs. Returns all outputs, their level, and the warnings.
    pub(crate) fn finish(
        mut self,
        task: &str,
        inputs: &Inputs,
    ) -> Result<(Vec<Output>, Option<LevelReport>, Vec<Warning>)> {
        let progress = self.schedule.writing();
        if let Some(markers) = self.audit.markers.take() {
            self.delivery.add_file(markers.product(), self.scratch, |file| markers.write(file))?;
        }
        let steps = if self.steps.iter().all(|&step| step == task) {
            String::new()
        } else {
            format!(" ({})", self.steps.join(" + "))
        };
        let network = if self.has_used_network { " with DeepFilterNet3" } else { "" };
        self.delivery.record(&format!("Wavemend {} {task}{steps}{network}", crate::VERSION));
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
            let progress = progress.part(0.9, 1.0).nth(index, inputs.len());
            let mut filling = inpaint::Filling::new(inpaint::Method::auto(Quality::Fast, 0), *info, 0);
            filling.run(samples, &Gaps::new(invalid.clone()), progress)?;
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

    pub(crate) fn scratch(&self) -> &'a Path {
        self.scratch
    }

    /// An empty spool, to collect a result in.
    pub(crate) fn spool(&self, channels: usize) -> Result<Spool> {
        Ok(Spool::new(self.scratch, channels)?)
    }

    /// A warning that was already given is not repeated.
    pub(crate) fn warn(&mut self, code: &str, detail: impl Into<String>) {
        let warning = Warning::new(code, detail);
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Does `work` on one of several recordings. Its warnings begin with that `subject`.
    pub(crate) fn about<T>(&mut self, subject: &str, work: impl FnOnce(&mut Self) -> T) -> T {
        let earlier = std::mem::take(&mut self.warnings);
        let result = work(self);
        for Warning { code, detail } in std::mem::replace(&mut self.warnings, earlier) {
            self.warn(&code, format!("{subject}: {detail}"));
        }
        result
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
