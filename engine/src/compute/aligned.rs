//! Floats that start on a cache line, so that no vector lies across two.

use ndarray::{Array1, Array2, s};

/// The floats in a cache line.
const LINE: usize = 64 / size_of::<f32>();

/// A buffer that starts on a line.
#[derive(Debug, Default)]
pub(crate) struct Aligned {
    storage: Vec<f32>,
    length: usize,
}

impl Aligned {
    /// Sets the length. The content is whatever was there, or zeros.
    pub(crate) fn resize(&mut self, length: usize) -> &mut [f32] {
        self.length = length;
        if self.storage.len() < length + LINE {
            self.storage = vec![0.0; length + LINE];
        }
        let start = first_on_a_line(&self.storage);
        &mut self.storage[start..start + length]
    }

    pub(crate) fn zeroed(&mut self, length: usize) -> &mut [f32] {
        let values = self.resize(length);
        values.fill(0.0);
        values
    }

    #[inline(always)]
    pub(crate) fn values(&self) -> &[f32] {
        &self.storage[first_on_a_line(&self.storage)..][..self.length]
    }
}

/// Zeros whose rows each start on a line. They are not [`flat`](super::flat).
pub(crate) fn aligned_zeros(rows: usize, columns: usize) -> Array2<f32> {
    let stride = columns.next_multiple_of(LINE);
    let storage = vec![0.0; rows * stride + LINE];
    let start = first_on_a_line(&storage);
    let lines = Array1::from(storage).slice_move(s![start..start + rows * stride]);
    lines.into_shape_with_order((rows, stride)).expect("the size is the same").slice_move(s![.., ..columns])
}

#[inline(always)]
fn first_on_a_line(storage: &[f32]) -> usize {
    storage.as_ptr().addr().wrapping_neg() / size_of::<f32>() % LINE
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compute::row;

    #[test]
    fn rows_and_buffers_start_on_cache_lines() {
        let mut buffer = Aligned::default();
        let is_aligned = |values: &[f32]| values.as_ptr().addr().is_multiple_of(64);
        for (rows, columns) in [(1, 1), (3, 16), (4, 1026)] {
            let zeros = aligned_zeros(rows, columns);
            assert_eq!(zeros, Array2::<f32>::zeros((rows, columns)));
            assert!((0..rows).all(|index| is_aligned(row(&zeros, index))));
            assert!(is_aligned(buffer.resize(columns)));
        }
    }
}
