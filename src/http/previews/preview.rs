//! Decoded audio that is ready to be drawn and played in parts.

use std::ops::Range;
use std::path::Path;

use wavemend_engine::Progress;

use crate::media::picture::{self, Spectrogram};
use crate::media::{self, MediaError, Spool, batches};

/// The samples behind one point of the outline.
const BLOCK: usize = 512;
/// Samples of each channel in one read: a whole number of blocks.
const BATCH: usize = 128 * BLOCK;
const NO_SAMPLES: [f32; 2] = [f32::INFINITY, f32::NEG_INFINITY];

pub(super) struct Preview {
    samples: Spool,
    rate: u32,
    /// For each channel and block, the lowest and highest sample: a wide view reads nothing else.
    outline: Vec<Vec<[f32; 2]>>,
    layout: Option<u32>,
    pub(super) integrated_lufs: Option<f64>,
    pub(super) peak_dbfs: Option<f64>,
}

impl Preview {
    /// Reads `samples` once, for their outline and their levels.
    pub(super) fn new(
        samples: Spool,
        rate: u32,
        layout: Option<u32>,
        progress: Progress<'_>,
    ) -> Result<Self, MediaError> {
        let mut outline = vec![Vec::new(); samples.channels()];
        let mut meter = media::loudness_meter(samples.channels(), rate, layout);
        for range in batches(0..samples.length(), BATCH) {
            progress.check()?;
            let batch = samples.read(range.clone())?;
            let planes: Vec<_> = batch.as_slice().expect("rows are contiguous").chunks(range.len()).collect();
            for (outline, plane) in outline.iter_mut().zip(&planes) {
                outline.extend(plane.chunks(BLOCK).map(extremes));
            }
            if let Some(meter) = &mut meter {
                meter.add_frames_planar_f32(&planes).expect("the meter has the spool's channels");
            }
        }
        let peak = outline.iter().flatten().flatten().fold(0.0, |peak: f32, sample| peak.max(sample.abs()));
        let integrated_lufs = meter.and_then(|meter| meter.loudness_global().ok());
        Ok(Self {
            samples,
            rate,
            layout,
            outline,
            integrated_lufs: integrated_lufs.filter(|loudness| loudness.is_finite()),
            peak_dbfs: media::decibels(peak),
        })
    }

    /// These samples less `gain` times those of `other`, which has the same shape.
    pub(super) fn minus(
        &self,
        other: &Self,
        gain: f32,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> Result<Self, MediaError> {
        let mut difference = Spool::new(scratch, self.samples.channels())?;
        for range in batches(0..self.samples.length(), BATCH) {
            progress.check()?;
            let mut batch = self.samples.read(range.clone())?;
            batch.scaled_add(-gain, &other.samples.read(range)?);
            difference.append(batch.view())?;
        }
        Self::new(difference, self.rate, self.layout, progress)
    }

    /// For each channel, the lowest and highest sample in each of `columns` parts of `range`.
    pub(super) fn peaks(
        &self,
        range: Range<usize>,
        columns: usize,
    ) -> Result<Vec<Vec<[f32; 2]>>, MediaError> {
        if range.len() <= 2 * BLOCK * columns {
            return picture::peaks(&self.samples, range, columns, Progress::ignored());
        }
        let edge = |column: usize| match column {
            _ if column == columns => range.end.div_ceil(BLOCK),
            _ => (range.start + (range.len() as u64 * column as u64 / columns as u64) as usize) / BLOCK,
        };
        let of_channel = |outline: &Vec<[f32; 2]>| {
            (0..columns)
                .map(|column| extremes(outline[edge(column)..edge(column + 1)].as_flattened()))
                .collect()
        };
        Ok(self.outline.iter().map(of_channel).collect())
    }

    /// A PNG file.
    pub(super) fn spectrogram(
        &self,
        range: Range<usize>,
        width: usize,
        height: usize,
    ) -> Result<Vec<u8>, MediaError> {
        Spectrogram { range, width, height, ..Spectrogram::new(&self.samples, self.rate) }
            .tile(Progress::ignored())
    }

    /// A float WAV file.
    pub(super) fn wav(&self, range: Range<usize>, scratch: &Path) -> Result<Vec<u8>, MediaError> {
        let mut excerpt = Spool::new(scratch, self.samples.channels())?;
        excerpt.append(self.samples.read(range)?.view())?;
        let mut bytes = Vec::new();
        media::write_wav(&mut bytes, &excerpt, self.rate)?;
        Ok(bytes)
    }
}

fn extremes(samples: &[f32]) -> [f32; 2] {
    samples.iter().fold(NO_SAMPLES, |[low, high], &sample| [low.min(sample), high.max(sample)])
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    #[test]
    fn a_wide_view_shows_each_lone_sample_once() {
        let length = BATCH + 5 * BLOCK + 7;
        let mut samples = Array2::zeros((2, length));
        (samples[[0, 0]], samples[[0, length - 1]], samples[[1, length / 2]]) = (0.25, -0.5, 0.75);
        let mut spool = Spool::new(&std::env::temp_dir(), 2).unwrap();
        spool.append(samples.view()).unwrap();
        let preview = Preview::new(spool, 8000, None, Progress::ignored()).unwrap();
        let expected = [[[0.0, 0.25], [0.0, 0.0], [-0.5, 0.0]], [[0.0, 0.0], [0.0, 0.75], [0.0, 0.0]]];
        assert_eq!(preview.peaks(0..length, 3).unwrap(), expected);
    }
}
