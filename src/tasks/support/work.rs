//! What a running task has at hand: progress, scratch space, warnings and a place for outputs.

use std::path::Path;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::{Observer, Progress};

use super::delivery::Delivery;
use super::{Input, Result, TaskError};
use crate::media::{self, Metadata, Recording, Spool};

/// The share of a job's progress that is kept for writing its outputs.
pub(super) const WRITING_SHARE: f64 = 0.02;

/// Whoever watches a job: the engine's observer, which is also told what the job is doing.
pub(crate) trait Monitor: Observer {
    fn enter(&self, stage: &'static str);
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
    pub(super) monitor: &'a dyn Monitor,
    pub(super) scratch: &'a Path,
    pub(super) warnings: Vec<Warning>,
    pub(super) delivery: Delivery,
}

impl<'a> Work<'a> {
    /// Begins the stage `name`, which takes the task from `from` to `to` on a scale of 0 to 1.
    pub(crate) fn stage(&self, name: &'static str, from: f64, to: f64) -> Progress<'a> {
        self.monitor.enter(name);
        Progress::new(self.monitor).part(0.0, 1.0 - WRITING_SHARE).part(from, to)
    }

    /// Decodes an input, warns of what was wrong with it, and leaves its invalid samples at zero.
    pub(crate) fn decode_unmended(&mut self, input: &Input, progress: Progress<'_>) -> Result<Recording> {
        Ok(self.decode_all_unmended(&[input], progress)?.remove(0))
    }

    /// Likewise for several inputs, side by side.
    pub(crate) fn decode_all_unmended(
        &mut self,
        inputs: &[&Input],
        progress: Progress<'_>,
    ) -> Result<Vec<Recording>> {
        let decode = |(index, input): (usize, &&Input)| {
            media::decode(input.path()?, input.audio()?, self.scratch, progress.nth(index, inputs.len()))
                .map_err(|error| TaskError::of_media(input.pointer(), error))
        };
        // Collected whole first, so that of several faults the same one is always reported.
        let decoded: Vec<Result<Recording>> = inputs.par_iter().enumerate().map(decode).collect();
        let recordings = decoded.into_iter().collect::<Result<Vec<_>>>()?;
        inputs.iter().zip(&recordings).for_each(|(input, recording)| self.warn_of_faults(input, recording));
        Ok(recordings)
    }

    fn warn_of_faults(&mut self, input: &Input, recording: &Recording) {
        if let Some(damage) = &recording.damage {
            self.warn("damaged-file", format!("input `{}`: {damage}", input.name()));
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

    /// An empty spool, to collect a result in.
    pub(crate) fn spool(&self, channels: usize) -> Result<Spool> {
        Ok(Spool::new(self.scratch, channels)?)
    }

    /// `code` is stable and in kebab case. A warning that was already given is not repeated.
    pub(crate) fn warn(&mut self, code: &'static str, detail: impl Into<String>) {
        let warning = Warning { code: code.to_owned(), detail: detail.into() };
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Makes `samples` the output `name`. It is written when the task ends, as the config's `output` asks.
    pub(crate) fn deliver_audio(
        &mut self,
        name: impl Into<String>,
        samples: Spool,
        rate: u32,
        metadata: &Metadata,
    ) {
        self.delivery.add_audio(name.into(), samples, rate, metadata.clone());
    }

    /// Makes `content` the output `name`. `extension` has no dot.
    pub(crate) fn deliver_file(
        &mut self,
        name: impl Into<String>,
        extension: &'static str,
        media_type: &'static str,
        content: &[u8],
    ) -> Result<()> {
        self.delivery.add_file(name.into(), extension, media_type, content, self.scratch)
    }
}
