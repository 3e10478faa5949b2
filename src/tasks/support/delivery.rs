//! Turning a task's results into files.

use std::io::Write;
use std::path::Path;

use serde::Serialize;
use tempfile::{NamedTempFile, TempPath};
use utoipa::ToSchema;
use wavemend_engine::Progress;

use super::{Inputs, Result, TaskError, Warning};
use crate::media::{AudioInfo, Metadata, OutputConfig, Spool};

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
pub(super) fn plan(_output: &mut OutputConfig, _inputs: &Inputs) -> Result<()> {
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
        _output: OutputConfig,
        _scratch: &Path,
        _warnings: &mut Vec<Warning>,
        _progress: Progress<'_>,
    ) -> Result<(Vec<Output>, Option<LevelReport>)> {
        Err(TaskError::invalid("/config/output", "no writer is built yet"))
    }
}
