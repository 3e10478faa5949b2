//! One audio output, on its way to a file.

use std::path::Path;

use ndarray::{Array2, Axis};
use rayon::prelude::*;
use tempfile::NamedTempFile;
use wavemend_engine::Progress;
use wavemend_engine::transform::resample::Resampler;

use super::{Output, of_output};
use crate::media::{self, Audio, Format, Metadata, Spool};
use crate::work::{Result, TaskError};

const BATCH: usize = 1 << 15;

pub(in crate::work) struct Part {
    pub(in crate::work) name: String,
    pub(in crate::work) samples: Spool,
    pub(in crate::work) rate: u32,
    pub(in crate::work) metadata: Metadata,
    /// Whether it adds up to a recording with others, rather than being one.
    pub(in crate::work) is_stem: bool,
}

pub(super) struct Written {
    pub(super) output: Output,
    /// The names of what its input had, and it has not.
    pub(super) missing: Vec<String>,
}

impl Part {
    /// Brings it to the rate of `format`. Returns its highest sample, which must be finite.
    pub(super) fn prepare(&mut self, format: &Format, scratch: &Path, progress: Progress<'_>) -> Result<f32> {
        let rate = format.fitted(self.samples.channels(), self.rate)?.config.rate.unwrap_or(self.rate);
        if rate != self.rate {
            self.samples = self.resampled(rate, scratch, progress.part(0.0, 0.8))?;
            self.metadata.change_rate(std::mem::replace(&mut self.rate, rate), rate);
        }
        let peak = media::peak(&self.samples, progress.part(0.8, 1.0))?;
        if !peak.is_finite() {
            let detail = format!(
                "the method diverged on this input and left NaN or infinity in the output `{}`; try another method or other params",
                self.name
            );
            return Err(TaskError::invalid("/config", detail));
        }
        Ok(peak)
    }

    fn resampled(&self, rate: u32, scratch: &Path, progress: Progress<'_>) -> Result<Spool> {
        let channels = self.samples.channels();
        let length = self.samples.length();
        let mut resamplers: Vec<_> =
            (0..channels).map(|_| Resampler::new(self.rate, rate)).collect::<wavemend_engine::Result<_>>()?;
        let mut target = Spool::new(scratch, channels)?;
        let mut keep = |rows: Vec<Vec<f32>>| {
            target.append(
                Array2::from_shape_vec((channels, rows[0].len()), rows.concat())
                    .expect("rows are alike")
                    .view(),
            )
        };
        // A batch grows with the ratio of the rates.
        let size = (BATCH * self.rate.min(rate) as usize / rate as usize).max(1);
        for batch in media::batches(0..length, size) {
            progress.report(batch.start as f64 / length as f64)?;
            let samples = self.samples.read(batch)?;
            let rows = resamplers.par_iter_mut().zip(samples.axis_iter(Axis(0))).map(|(resampler, row)| {
                let mut ready = Vec::new();
                resampler.push(row.iter().copied(), &mut ready);
                ready
            });
            keep(rows.collect())?;
        }
        let mut rest = vec![Vec::new(); channels];
        resamplers.into_iter().zip(&mut rest).for_each(|(resampler, row)| resampler.finish(row));
        keep(rest)?;
        Ok(target)
    }

    pub(super) fn write(
        &self,
        format: &Format,
        audio: &Audio<'_>,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<Written> {
        let format = format.fitted(self.samples.channels(), self.rate)?;
        let path = NamedTempFile::new_in(scratch)?.into_temp_path();
        let (probe, missing) = media::write(&path, &format, audio, progress).map_err(of_output)?;
        let extension = format.container.extension();
        let media_type = format.container.media_type;
        Ok(Written {
            output: Output { name: self.name.clone(), extension, media_type, audio: Some(probe), path },
            missing,
        })
    }
}
