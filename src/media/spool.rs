//! Samples on disk, so that a recording of any length costs no memory.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use ndarray::{Array2, ArrayView2, s};
use wavemend_engine::internal::blocks::Store;
use wavemend_engine::{Error, Progress};

/// Samples of one channel that lie together in the file. Planar pages make every read a plain copy.
const PAGE: usize = 1 << 16;

/// `range` in pieces of `size` samples, of which the last may be shorter.
pub(crate) fn batches(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

/// Audio in a nameless scratch file, which the system removes even if the process is killed.
pub(crate) struct Spool {
    file: File,
    channels: usize,
    length: usize,
}

/// Tells whether two spools hold the same samples. It has a checksum for each page, which catches any repair.
#[derive(PartialEq, Eq)]
pub(crate) struct Fingerprint {
    channels: usize,
    length: usize,
    checksums: Vec<u32>,
}

impl Spool {
    /// An empty spool in the folder `scratch`.
    pub(crate) fn new(scratch: &Path, channels: usize) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(scratch)?, channels, length: 0 })
    }

    pub(crate) fn channels(&self) -> usize {
        self.channels
    }

    /// Samples in each channel.
    pub(crate) fn length(&self) -> usize {
        self.length
    }

    /// The samples in `range`, channels × samples.
    pub(crate) fn read(&self, range: Range<usize>) -> io::Result<Array2<f32>> {
        assert!(range.end <= self.length, "reads stay inside the spool");
        let mut samples = Array2::zeros((self.channels, range.len()));
        for (channel, piece, position) in self.pieces(range) {
            let target = samples.slice_mut(s![channel, piece]).into_slice().expect("rows are contiguous");
            self.file.read_exact_at(bytemuck::cast_slice_mut(target), position)?;
        }
        Ok(samples)
    }

    /// Every sample, for audio that is known to be short.
    pub(crate) fn read_all(&self) -> io::Result<Array2<f32>> {
        self.read(0..self.length)
    }

    /// Overwrites the samples from `start` on, and grows the spool if they pass its end.
    pub(crate) fn write(&mut self, start: usize, samples: ArrayView2<'_, f32>) -> io::Result<()> {
        assert!(start <= self.length && samples.nrows() == self.channels, "writes leave no hole");
        let end = start + samples.ncols();
        for (channel, piece, position) in self.pieces(start..end) {
            let source = samples.slice(s![channel, piece]);
            let source = source.as_standard_layout();
            let source = source.as_slice().expect("it is in standard layout");
            self.file.write_all_at(bytemuck::cast_slice(source), position)?;
        }
        self.length = self.length.max(end);
        Ok(())
    }

    pub(crate) fn append(&mut self, samples: ArrayView2<'_, f32>) -> io::Result<()> {
        self.write(self.length, samples)
    }

    /// A new spool in the folder `scratch`, whose channels are mixed from these by `weights`, new × old.
    pub(crate) fn weighted(
        &self,
        weights: &Array2<f32>,
        scratch: &Path,
        progress: Progress<'_>,
    ) -> wavemend_engine::Result<Self> {
        let mut mixed = Self::new(scratch, weights.nrows()).map_err(Error::of_storage)?;
        for batch in batches(0..self.length, (2 * PAGE).div_ceil(self.channels)) {
            progress.check()?;
            mixed.append(weights.dot(&Store::read(self, batch)?).view()).map_err(Error::of_storage)?;
        }
        Ok(mixed)
    }

    pub(crate) fn fingerprint(&self, progress: Progress<'_>) -> wavemend_engine::Result<Fingerprint> {
        let mut page = vec![0; PAGE * size_of::<f32>()];
        let mut checksums = Vec::new();
        for (_, piece, position) in self.pieces(0..self.length) {
            progress.check()?;
            let bytes = &mut page[..piece.len() * size_of::<f32>()];
            self.file.read_exact_at(bytes, position).map_err(Error::of_storage)?;
            checksums.push(crc32fast::hash(bytes));
        }
        Ok(Fingerprint { channels: self.channels, length: self.length, checksums })
    }

    /// The contiguous pieces of `range`: (channel, place within the range, position in the file).
    fn pieces(&self, range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>, u64)> + use<> {
        let channels = self.channels;
        let Range { start, end } = range;
        (start / PAGE..end.div_ceil(PAGE)).flat_map(move |page| {
            let first = start.max(page * PAGE);
            let last = end.min((page + 1) * PAGE);
            (0..channels).map(move |channel| {
                let index = (page * channels + channel) as u64 * PAGE as u64 + (first % PAGE) as u64;
                (channel, first - start..last - start, index * size_of::<f32>() as u64)
            })
        })
    }
}

impl Store for Spool {
    fn channels(&self) -> usize {
        self.channels
    }

    fn length(&self) -> usize {
        self.length
    }

    fn read(&self, range: Range<usize>) -> wavemend_engine::Result<Array2<f32>> {
        self.read(range).map_err(Error::of_storage)
    }

    fn write(&mut self, start: usize, samples: ArrayView2<'_, f32>) -> wavemend_engine::Result<()> {
        self.write(start, samples).map_err(Error::of_storage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_back_what_was_written_across_pages() {
        let mut expected = Array2::from_shape_fn((3, 2 * PAGE + 50), |(channel, n)| (3 * n + channel) as f32);
        let mut spool = Spool::new(&std::env::temp_dir(), 3).unwrap();
        spool.append(expected.slice(s![.., ..777])).unwrap();
        spool.append(expected.slice(s![.., 777..])).unwrap();
        spool.write(PAGE - 5, Array2::from_elem((3, 10), -1.0).view()).unwrap();
        expected.slice_mut(s![.., PAGE - 5..PAGE + 5]).fill(-1.0);
        assert_eq!(spool.read_all().unwrap(), expected);
        assert_eq!(
            spool.read(PAGE - 9..2 * PAGE + 1).unwrap(),
            expected.slice(s![.., PAGE - 9..2 * PAGE + 1])
        );
    }
}
