//! The factors in the order in which the kernels read them, and in units in which neither the
//! recording's level nor the balance between the factors matters: the data and each spectrum have a mean of one.

use ndarray::{Array2, ArrayView2};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::kernel::ROWS;
use crate::compute::{Aligned, row, sum};
use crate::simd::{arch, vectorized};

/// Frames in a tile.
pub(super) const TILE_FRAMES: usize = 4 * ROWS;
/// The fewest tiles of activations that are worth a task of their own.
pub(super) const TILES_PER_TASK: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Packed {
    /// Bins in a panel, on this processor.
    pub(super) width: usize,
    /// The distance between panels in `spectra`. Odd, to spread them over the cache, and with room for a last pair.
    pub(super) pitch: usize,
    /// Panels × `pitch` × `width`, padded with zeros.
    pub(super) spectra: Aligned,
    /// The mean of each spectrum, which was divided out.
    pub(super) means: Vec<f32>,
    /// Frames × components.
    pub(super) activations: Array2<f32>,
    /// The activations as groups of frames × components × [`ROWS`] frames.
    pub(super) by_frame: Vec<[f32; ROWS]>,
    /// Those of free components as tiles × groups of components × [`TILE_FRAMES`] × [`ROWS`] components.
    pub(super) by_component: Vec<[f32; ROWS]>,
}

impl Packed {
    pub(super) fn components(&self) -> usize {
        self.means.len()
    }

    pub(super) fn set_spectra(&mut self, spectra: ArrayView2<'_, f32>) {
        let (components, bins) = spectra.dim();
        let width = arch().dispatch(PanelWidth);
        let pitch = components.next_multiple_of(2) + 1;
        (self.width, self.pitch) = (width, pitch);
        let packed = self.spectra.zeroed(bins.div_ceil(width) * pitch * width);
        self.means.clear();
        for (component, spectrum) in spectra.rows().into_iter().enumerate() {
            let spectrum = spectrum.as_standard_layout();
            let spectrum = spectrum.as_slice().expect("standard layout is contiguous");
            let mean = sum(spectrum) / bins as f32;
            let mean = if mean.is_normal() { mean } else { 1.0 };
            self.means.push(mean);
            let scale = mean.recip();
            vectorized(
                #[inline(always)]
                || {
                    for (panel, values) in spectrum.chunks(width).enumerate() {
                        let target = &mut packed[(panel * pitch + component) * width..];
                        target.iter_mut().zip(values).for_each(|(target, value)| *target = value * scale);
                    }
                },
            );
        }
    }

    /// Follows [`Packed::set_spectra`]. `level` is the data's mean.
    pub(super) fn set_activations(&mut self, activations: ArrayView2<'_, f32>, level: f32) {
        let (frames, components) = activations.dim();
        if self.activations.dim() != activations.dim() {
            self.activations = Array2::zeros(activations.dim());
        }
        let per_tile = TILE_FRAMES / ROWS * components;
        self.by_frame.resize(frames.div_ceil(TILE_FRAMES) * per_tile, [0.0; ROWS]);
        let inverse = level.recip();
        let scaled = self.activations.as_slice_mut().expect("contiguous");
        let tiles =
            scaled.par_chunks_mut(TILE_FRAMES * components).zip(self.by_frame.par_chunks_mut(per_tile));
        tiles.enumerate().with_min_len(TILES_PER_TASK).for_each(|(tile, (scaled, packed))| {
            packed.fill([0.0; ROWS]);
            for (frame, scaled) in scaled.chunks_mut(components).enumerate() {
                let given = activations.row(tile * TILE_FRAMES + frame);
                let given = given.to_slice().expect("rows are contiguous").iter().zip(&self.means);
                for ((scaled, (given, mean)), packed) in
                    scaled.iter_mut().zip(given).zip(&mut packed[frame / ROWS * components..])
                {
                    *scaled = given * mean * inverse;
                    packed[frame % ROWS] = *scaled;
                }
            }
        });
    }

    /// Follows [`Packed::set_activations`].
    pub(super) fn set_free(&mut self, free: &[usize]) {
        let frames = self.activations.nrows();
        let per_tile = free.len().div_ceil(ROWS) * TILE_FRAMES;
        self.by_component.resize(frames.div_ceil(TILE_FRAMES) * per_tile, [0.0; ROWS]);
        let tiles = self.by_component.par_chunks_mut(per_tile).enumerate();
        tiles.with_min_len(TILES_PER_TASK).for_each(|(tile, packed)| {
            packed.fill([0.0; ROWS]);
            for (place, frame) in (tile * TILE_FRAMES..frames).take(TILE_FRAMES).enumerate() {
                let activations = row(&self.activations, frame);
                for (packed, members) in
                    packed[place..].iter_mut().step_by(TILE_FRAMES).zip(free.chunks(ROWS))
                {
                    packed
                        .iter_mut()
                        .zip(members)
                        .for_each(|(packed, &component)| *packed = activations[component]);
                }
            }
        });
    }
}

struct PanelWidth;

impl WithSimd for PanelWidth {
    type Output = usize;

    fn with_simd<S: Simd>(self, _: S) -> usize {
        2 * S::F32_LANES
    }
}
