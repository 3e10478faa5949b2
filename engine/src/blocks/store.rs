//! Where a recording's samples are kept.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};

use crate::{Result, Shape};

/// Audio that can be read and written in parts: an array, or the caller's file.
pub trait Store: Send + Sync {
    /// At least one.
    fn channels(&self) -> usize;

    /// Samples in each channel.
    fn length(&self) -> usize;

    /// The samples in `range`, channels × samples, in standard layout.
    fn read(&self, range: Range<usize>) -> Result<Array2<f32>>;

    /// Overwrites the samples from `start` on. [`Sinks`](super::Sinks) are written in order: a file may begin
    /// empty and grow, but an array must have its whole length.
    fn write(&mut self, start: usize, samples: ArrayView2<'_, f32>) -> Result<()>;

    /// Its shape, if it has that many samples a second.
    fn shape_at(&self, rate: u32) -> Shape {
        Shape { rate, channels: self.channels(), length: self.length() }
    }
}

impl Store for Array2<f32> {
    fn channels(&self) -> usize {
        self.nrows()
    }

    fn length(&self) -> usize {
        self.ncols()
    }

    fn read(&self, range: Range<usize>) -> Result<Array2<f32>> {
        Ok(self.slice(s![.., range]).as_standard_layout().into_owned())
    }

    fn write(&mut self, start: usize, samples: ArrayView2<'_, f32>) -> Result<()> {
        self.slice_mut(s![.., start..start + samples.ncols()]).assign(&samples);
        Ok(())
    }
}
