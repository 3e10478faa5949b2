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
            let first = pair[0][half];
            let second = pair[1][half];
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
