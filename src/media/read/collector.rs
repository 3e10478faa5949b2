//! Gathers decoded samples into a spool of exactly the probed length, with nothing in it but usable numbers.

use std::ops::Range;
use std::path::Path;

use ndarray::{Array2, s};
use wavemend_engine::Progress;
use wavemend_engine::internal::signal;

use super::conform::Conformer;
use crate::media::{AudioInfo, MediaError, Spool};

/// Samples of each channel in one write to the spool.
const BATCH: usize = 1 << 15;
/// Floats that were scaled like 32-bit integers are still audio. Much beyond that, the powers of a
/// spectrum overflow `f32`.
const MAX_MAGNITUDE: f32 = (1u64 << 32) as f32;
/// Bounds the memory of the list of invalid runs.
const MAX_INVALID_RUNS: usize = 1 << 20;

type Runs = Vec<Range<usize>>;

pub(super) struct Collector<'a> {
    spool: Spool,
    info: AudioInfo,
    /// For each channel, the plane that it comes from. Empty if they are in order.
    sources: Vec<usize>,
    conformer: Option<Conformer>,
    batch: Array2<f32>,
    filled: usize,
    invalid: Vec<Runs>,
    pub(super) progress: Progress<'a>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(
        info: AudioInfo,
        sources: Vec<usize>,
        scratch: &Path,
        progress: Progress<'a>,
    ) -> Result<Self, MediaError> {
        Ok(Self {
            spool: Spool::new(scratch, info.channels)?,
            info,
            sources,
            conformer: None,
            batch: Array2::zeros((info.channels, BATCH.min(info.length))),
            filled: 0,
            invalid: vec![Vec::new(); info.channels],
            progress,
        })
    }

    /// Takes `range` of each plane, with silence where a plane is too short. What passes the length is dropped.
    pub(super) fn push(&mut self, planes: &[Vec<f32>], range: Range<usize>) -> Result<(), MediaError> {
        let Some(mut conformer) = self.conformer.take() else { return self.keep(planes, range) };
        for start in range.clone().step_by(BATCH) {
            let rest: Vec<_> = planes.iter().map(|plane| plane.get(start..).unwrap_or_default()).collect();
            let ready = conformer.push(&rest, BATCH.min(range.end - start));
            self.keep(&ready, 0..ready[0].len())?;
        }
        self.conformer = Some(conformer);
        Ok(())
    }

    /// What follows has this shape.
    pub(super) fn begin_part(&mut self, rate: u32, channels: usize) -> Result<(), MediaError> {
        if let Some(rest) = self.conformer.take().map(Conformer::finish) {
            self.keep(&rest, 0..rest[0].len())?;
        }
        if (rate, channels) != (self.info.rate, self.info.channels) {
            self.conformer = Some(Conformer::new(rate, self.info)?);
        }
        Ok(())
    }

    pub(super) fn is_full(&self) -> bool {
        self.spool.length() + self.filled == self.info.length
    }

    fn keep(&mut self, planes: &[Vec<f32>], mut range: Range<usize>) -> Result<(), MediaError> {
        range.end =
            range.end.min(range.start.saturating_add(self.info.length - self.spool.length() - self.filled));
        if range.is_empty() && !planes.is_empty() {
            // A long stretch that is trimmed away must not hold up cancelling.
            self.report()?;
        }
        while !range.is_empty() {
            let count = range.len().min(self.batch.ncols() - self.filled);
            for (channel, row) in self.batch.rows_mut().into_iter().enumerate() {
                let target = &mut row.into_slice().expect("rows are contiguous")[self.filled..][..count];
                let source = planes
                    .get(*self.sources.get(channel).unwrap_or(&channel))
                    .and_then(|plane| plane.get(range.start..))
                    .unwrap_or_default();
                let (copied, silent) = target.split_at_mut(count.min(source.len()));
                copied.copy_from_slice(&source[..copied.len()]);
                silent.fill(0.0);
            }
            range.start += count;
            self.filled += count;
            if self.filled == self.batch.ncols() {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// The samples, and each channel's invalid runs.
    pub(super) fn finish(mut self) -> Result<(Spool, Vec<Runs>), MediaError> {
        self.begin_part(self.info.rate, self.info.channels)?;
        self.keep(&[], 0..self.info.length)?;
        self.flush()?;
        Ok((self.spool, self.invalid))
    }

    fn flush(&mut self) -> Result<(), MediaError> {
        for (row, runs) in self.batch.rows_mut().into_iter().zip(&mut self.invalid) {
            let samples = &mut row.into_slice().expect("rows are contiguous")[..self.filled];
            if !is_valid(signal::peak(samples)) {
                silence_invalid(samples, self.spool.length(), runs);
            }
        }
        if self.invalid.iter().map(Vec::len).sum::<usize>() > MAX_INVALID_RUNS {
            return Err(MediaError::malformed(format!(
                "the samples are NaN, infinite or absurdly large in over {MAX_INVALID_RUNS} places: this is not float audio"
            )));
        }
        self.spool.append(self.batch.slice(s![.., ..self.filled]))?;
        self.filled = 0;
        self.report()
    }

    fn report(&self) -> Result<(), MediaError> {
        Ok(self.progress.report(self.spool.length() as f64 / self.info.length as f64)?)
    }
}

fn is_valid(sample: f32) -> bool {
    sample.abs() <= MAX_MAGNITUDE
}

fn silence_invalid(samples: &mut [f32], start: usize, runs: &mut Runs) {
    for (index, sample) in (start..).zip(samples).filter(|(_, sample)| !is_valid(**sample)) {
        *sample = 0.0;
        match runs.last_mut() {
            Some(run) if run.end == index => run.end += 1,
            _ => runs.push(index..index + 1),
        }
    }
}
