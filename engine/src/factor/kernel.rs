//! The two inner loops of NMF. Each keeps twelve vectors of sums in registers, which fits every
//! instruction set and hides the latency of a multiply-add.

use pulp::Simd;

/// Frames, or components, that a kernel takes at once.
pub(super) const ROWS: usize = 6;

/// Two vectors of neighbouring bins.
pub(super) type Panel<S> = [<S as Simd>::f32s; 2];

/// A panel for each of [`ROWS`] frames or components.
pub(super) type Patch<S> = [Panel<S>; ROWS];

/// `sums[row] += Σ weights[i][row] · panels[i]`
#[inline(always)]
pub(super) fn add_weighted<S: Simd>(
    simd: S,
    mut sums: Patch<S>,
    weights: &[[f32; ROWS]],
    panels: &[Panel<S>],
) -> Patch<S> {
    for (weights, &[low, high]) in weights.iter().zip(panels) {
        for (sum, &weight) in sums.iter_mut().zip(weights) {
            let weight = simd.splat_f32s(weight);
            *sum = [simd.mul_add_e_f32s(weight, low, sum[0]), simd.mul_add_e_f32s(weight, high, sum[1])];
        }
    }
    sums
}

/// `sums[row][j] += Σ patches[i][row] · panels[i * pitch + j]` for j = 0 and 1, lane by lane.
#[inline(always)]
pub(super) fn add_dots<S: Simd>(
    simd: S,
    mut sums: Patch<S>,
    patches: &[Patch<S>],
    panels: &[Panel<S>],
    pitch: usize,
) -> Patch<S> {
    for (index, patch) in patches.iter().enumerate() {
        let pair = &panels[index * pitch..][..2];
        for half in 0..2 {
            let (first, second) = (pair[0][half], pair[1][half]);
            for (sum, row) in sums.iter_mut().zip(patch) {
                *sum = [
                    simd.mul_add_e_f32s(row[half], first, sum[0]),
                    simd.mul_add_e_f32s(row[half], second, sum[1]),
                ];
            }
        }
    }
    sums
}

/// Floats that start on a cache line, so that no vector lies across two.
#[derive(Debug, Default)]
pub(super) struct Aligned {
    storage: Vec<f32>,
    length: usize,
}

impl Aligned {
    const LINE: usize = 64;

    /// Sets the length. The content is whatever was there, or zeros.
    pub(super) fn resize(&mut self, length: usize) -> &mut [f32] {
        self.length = length;
        if self.storage.len() < length + Self::LINE {
            self.storage = vec![0.0; length + Self::LINE];
        }
        let start = self.start();
        &mut self.storage[start..start + length]
    }

    pub(super) fn zeroed(&mut self, length: usize) -> &mut [f32] {
        let values = self.resize(length);
        values.fill(0.0);
        values
    }

    #[inline(always)]
    pub(super) fn values(&self) -> &[f32] {
        &self.storage[self.start()..][..self.length]
    }

    #[inline(always)]
    fn start(&self) -> usize {
        self.storage.as_ptr().addr().wrapping_neg() % Self::LINE / size_of::<f32>()
    }
}
