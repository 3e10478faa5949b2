//! The passes over the data: one for each factor's gradient, and one for the cost.
//!
//! Each copies a tile of the data into the cache, forms the model of six frames and two vectors of bins
//! in registers, and uses it up at once. Threads share out frames or bins but never a sum, so the
//! result does not depend on how they do.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::divergence::Divergence;
use super::kernel::{Panel, Patch, ROWS, add_dots, add_weighted};
use super::packed::{Packed, TILE_FRAMES};
use crate::benchmark::Tally;
use crate::compute::{Aligned, Spares, parallel_sum, sum};
use crate::simd::arch;

/// Added to both data and model, as a share of the data's mean. What lies well below it is not fitted.
pub(crate) const FLOOR: f32 = 1e-10;
/// Panels in a tile. The gradients of one group of frames then fit the first-level cache.
const TILE_PANELS: usize = 16;
const TILE_GROUPS: usize = TILE_FRAMES / ROWS;

/// A gradient as the difference of two nonnegative parts. A multiplicative update is their ratio.
#[derive(Debug, Default)]
pub(crate) struct Gradient<T = Array2<f32>> {
    pub(crate) negative: T,
    pub(crate) positive: T,
}

/// One thread's buffers.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    /// The data, and its weights.
    tiles: [Aligned; 2],
    cells: Gradient<Aligned>,
    sums: Gradient<Aligned>,
}

/// What a model is fitted to.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    /// Frames × bins, with contiguous rows.
    pub(crate) data: ArrayView2<'a, f32>,
    /// At beta 0, these make the cost `Σ data / model + weight · ln model`, with a floor on the model alone.
    pub(crate) weights: Option<ArrayView2<'a, f32>>,
    /// The unit of [`FLOOR`]: about the data's mean.
    pub(crate) level: f32,
}

impl<'a> Target<'a> {
    /// Views are invariant in their lifetime, so a shorter one must be asked for.
    pub(super) fn reborrow<'b>(self) -> Target<'b>
    where
        'a: 'b,
    {
        Target {
            data: self.data.reborrow(),
            weights: self.weights.map(ArrayView2::reborrow),
            level: self.level,
        }
    }
}

/// What every pass reads.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub(super) target: Target<'a>,
    pub(super) divergence: Divergence,
    pub(super) packed: &'a Packed,
    pub(super) scratch: &'a Spares<Scratch>,
}

impl Pass<'_> {
    /// Fills `gradient`, frames × components. At beta 1 and 2 the positive part needs no pass, and is left out.
    pub(super) fn over_activations(self, gradient: &mut Gradient) {
        self.tally(self.packed.components());
        let negative = gradient.negative.axis_chunks_iter_mut(Axis(0), TILE_FRAMES).into_par_iter();
        let positive = gradient.positive.axis_chunks_iter_mut(Axis(0), TILE_FRAMES);
        negative.zip(positive).enumerate().for_each(|(tile, (negative, positive))| {
            self.run(Job::Activations { tile, gradient: Gradient { negative, positive } });
        });
    }

    /// Likewise for the spectra of `groups` groups of free components: panels × groups × patch.
    pub(super) fn over_spectra(self, groups: usize, gradient: &mut Gradient<Aligned>) {
        self.tally(self.packed.components().min(groups * ROWS));
        let panels = self.panels();
        let per_panel = groups * ROWS * self.packed.width;
        let strips = panels.div_ceil(TILE_PANELS).next_multiple_of(rayon::current_num_threads());
        let strip = panels.div_ceil(strips);
        let negative = gradient.negative.resize(panels * per_panel).par_chunks_mut(strip * per_panel);
        let positive = gradient.positive.resize(panels * per_panel).par_chunks_mut(strip * per_panel);
        negative.zip(positive).enumerate().for_each(|(index, (negative, positive))| {
            let panels = index * strip..panels.min((index + 1) * strip);
            self.run(Job::Spectra { panels, groups, gradient: Gradient { negative, positive } });
        });
    }

    /// The divergence, in the packed units.
    pub(super) fn cost(self) -> f64 {
        self.tally(0);
        parallel_sum(0..self.target.data.nrows().div_ceil(TILE_FRAMES), &|tile| {
            let mut cost = 0.0;
            self.run(Job::Cost { tile, cost: &mut cost });
            cost
        })
    }

    fn run(self, job: Job<'_>) {
        arch().dispatch(Dispatch { pass: self, job, scratch: &mut self.scratch.take() });
    }

    /// Counts the model, and the gradient for `components` components.
    fn tally(&self, components: usize) {
        let parts = 1 + usize::from(self.needs_positive());
        Tally::add_products::<f32>(self.target.data.len() * (self.packed.components() + parts * components));
    }

    fn panels(&self) -> usize {
        self.target.data.ncols().div_ceil(self.packed.width)
    }

    fn needs_positive(&self) -> bool {
        !matches!(self.divergence, Divergence::KullbackLeibler | Divergence::Euclidean)
    }

    /// Copies a tile of the data and of any weights, each as panels × groups of frames.
    #[inline(always)]
    fn load<'t, S: Simd>(
        &self,
        simd: S,
        tile: usize,
        panels: Range<usize>,
        [data, weights]: &'t mut [Aligned; 2],
    ) -> [&'t [Patch<S>]; 2] {
        let scale = self.target.level.recip();
        match self.target.weights {
            None => [self.copy(simd, self.target.data, [scale, FLOOR], tile, panels, data), &[]],
            Some(source) => [
                self.copy(simd, self.target.data, [scale, 0.0], tile, panels.clone(), data),
                self.copy(simd, source, [1.0, 0.0], tile, panels, weights),
            ],
        }
    }

    /// A tile of `source · scale + floor`. Beyond the edges, the source counts as zero, as the factors do.
    #[inline(always)]
    fn copy<'t, S: Simd>(
        &self,
        simd: S,
        source: ArrayView2<'_, f32>,
        [scale, floor]: [f32; 2],
        tile: usize,
        panels: Range<usize>,
        buffer: &'t mut Aligned,
    ) -> &'t [Patch<S>] {
        let width = 2 * S::F32_LANES;
        let frames = tile * TILE_FRAMES..self.target.data.nrows().min((tile + 1) * TILE_FRAMES);
        let bins = panels.start * width..self.target.data.ncols().min(panels.end * width);
        let target = buffer.resize(panels.len() * TILE_FRAMES * width);
        if frames.len() < TILE_FRAMES {
            target.fill(floor);
        }
        let target: &mut [Panel<S>] = cast_slice_mut(target);
        let scale = simd.splat_f32s(scale);
        let floor = simd.splat_f32s(floor);
        for (frame, row) in source.slice(s![frames, bins]).rows().into_iter().enumerate() {
            let row = row.to_slice().expect("the data is in standard layout");
            let (whole, tail) = row.split_at(row.len() / width * width);
            let mut padded = [simd.splat_f32s(0.0); 2];
            cast_slice_mut(&mut padded)[..tail.len()].copy_from_slice(tail);
            for (panel, target) in target.chunks_exact_mut(TILE_FRAMES).enumerate() {
                let [low, high] = match whole.get(panel * width..(panel + 1) * width) {
                    Some(piece) => pod_read_unaligned(cast_slice(piece)),
                    None => padded,
                };
                target[frame] =
                    [simd.mul_add_e_f32s(low, scale, floor), simd.mul_add_e_f32s(high, scale, floor)];
            }
        }
        cast_slice(target)
    }

    #[inline(always)]
    fn model<S: Simd>(&self, simd: S, group: usize, panel: usize) -> Patch<S> {
        let components = self.packed.components();
        let spectra: &[Panel<S>] = cast_slice(self.packed.spectra.values());
        add_weighted(
            simd,
            [[simd.splat_f32s(FLOOR); 2]; ROWS],
            &self.packed.by_frame[group * components..][..components],
            &spectra[panel * self.packed.pitch..][..components],
        )
    }

    /// The gradient with respect to one patch of the model.
    #[inline(always)]
    fn differentiate<S: Simd>(
        &self,
        simd: S,
        (group, panel): (usize, usize),
        (data, weights): (&Patch<S>, Option<&Patch<S>>),
        Gradient { negative, positive }: Gradient<&mut Patch<S>>,
    ) {
        if self.divergence == Divergence::Euclidean {
            *negative = *data;
            return;
        }
        let model = self.model(simd, group, panel);
        if self.divergence == Divergence::KullbackLeibler {
            for ((ratio, data), model) in negative.iter_mut().zip(data).zip(model) {
                *ratio = [simd.div_f32s(data[0], model[0]), simd.div_f32s(data[1], model[1])];
            }
        } else {
            let data = cast_slice(data);
            let model = cast_slice(&model);
            self.divergence.gradient(data, model, cast_slice_mut(negative), cast_slice_mut(positive));
            if let Some(weights) = weights {
                for (positive, &weight) in positive.as_flattened_mut().iter_mut().zip(weights.as_flattened())
                {
                    *positive = simd.mul_f32s(*positive, weight);
                }
            }
        }
    }

    #[inline(always)]
    fn activations<S: Simd>(
        &self,
        simd: S,
        tile: usize,
        mut gradient: Gradient<ArrayViewMut2<'_, f32>>,
        scratch: &mut Scratch,
    ) {
        let patch = ROWS * 2 * S::F32_LANES;
        let pitch = self.packed.pitch;
        let pairs = self.packed.components().div_ceil(2);
        let groups = gradient.negative.nrows().div_ceil(ROWS);
        let spectra: &[Panel<S>] = cast_slice(self.packed.spectra.values());
        let parts = 1 + usize::from(self.needs_positive());
        let cells: [&mut [Patch<S>]; 2] = [&mut scratch.cells.negative, &mut scratch.cells.positive]
            .map(|cells| cast_slice_mut(cells.resize(TILE_PANELS * patch)));
        let mut sums: [&mut [Patch<S>]; 2] = [
            cast_slice_mut(scratch.sums.negative.zeroed(groups * pairs * patch)),
            cast_slice_mut(scratch.sums.positive.zeroed(groups * pairs * patch * (parts - 1))),
        ];
        let [negative, positive] = cells;
        for first in (0..self.panels()).step_by(TILE_PANELS) {
            let count = TILE_PANELS.min(self.panels() - first);
            let [data, weights] = self.load(simd, tile, first..first + count, &mut scratch.tiles);
            for group in 0..groups {
                for panel in 0..count {
                    let cells = Gradient { negative: &mut negative[panel], positive: &mut positive[panel] };
                    let place = (tile * TILE_GROUPS + group, first + panel);
                    let at = panel * TILE_GROUPS + group;
                    self.differentiate(simd, place, (&data[at], weights.get(at)), cells);
                }
                for pair in 0..pairs {
                    let spectra = &spectra[first * pitch + 2 * pair..];
                    for (sums, cells) in sums.iter_mut().zip([&*negative, &*positive]).take(parts) {
                        let sums = &mut sums[group * pairs + pair];
                        *sums = add_dots(simd, *sums, &cells[..count], spectra, pitch);
                    }
                }
            }
        }
        for (part, sums) in [&mut gradient.negative, &mut gradient.positive].into_iter().zip(sums).take(parts)
        {
            for (frame, mut row) in part.rows_mut().into_iter().enumerate() {
                let sums = &sums[frame / ROWS * pairs..];
                for (component, total) in row.iter_mut().enumerate() {
                    *total = simd.reduce_sum_f32s(sums[component / 2][frame % ROWS][component % 2]);
                }
            }
        }
    }

    #[inline(always)]
    fn spectra<S: Simd>(
        &self,
        simd: S,
        panels: Range<usize>,
        groups: usize,
        gradient: Gradient<&mut [f32]>,
        scratch: &mut Scratch,
    ) {
        let parts = 1 + usize::from(self.needs_positive());
        let mut sums = [gradient.negative, gradient.positive].map(cast_slice_mut::<f32, Patch<S>>);
        sums.iter_mut().take(parts).for_each(|sums| cast_slice_mut::<_, f32>(sums).fill(0.0));
        let [negative, positive]: [&mut [Patch<S>]; 2] =
            [&mut scratch.cells.negative, &mut scratch.cells.positive]
                .map(|cells| cast_slice_mut(cells.resize(TILE_FRAMES * 2 * S::F32_LANES)));
        for (tile, activations) in self.packed.by_component.chunks(groups * TILE_FRAMES).enumerate() {
            let [data, weights] = self.load(simd, tile, panels.clone(), &mut scratch.tiles);
            for (index, panel) in panels.clone().enumerate() {
                for group in 0..TILE_GROUPS {
                    let cells = Gradient { negative: &mut negative[group], positive: &mut positive[group] };
                    let place = (tile * TILE_GROUPS + group, panel);
                    let at = index * TILE_GROUPS + group;
                    self.differentiate(simd, place, (&data[at], weights.get(at)), cells);
                }
                for (sums, cells) in sums.iter_mut().zip([&*negative, &*positive]).take(parts) {
                    for (sums, weights) in
                        sums[index * groups..].iter_mut().zip(activations.chunks(TILE_FRAMES))
                    {
                        *sums = add_weighted(simd, *sums, weights, cells.as_flattened());
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn tile_cost<S: Simd>(&self, simd: S, tile: usize, scratch: &mut Scratch) -> f64 {
        let mut cost = 0.0;
        for first in (0..self.panels()).step_by(TILE_PANELS) {
            let panels = first..self.panels().min(first + TILE_PANELS);
            let [data, _] = self.load(simd, tile, panels, &mut scratch.tiles);
            let cells = scratch.cells.negative.resize(data.len() * ROWS * 2 * S::F32_LANES);
            for (index, patch) in cast_slice_mut::<f32, Patch<S>>(cells).iter_mut().enumerate() {
                *patch =
                    self.model(simd, tile * TILE_GROUPS + index % TILE_GROUPS, first + index / TILE_GROUPS);
            }
            self.divergence.measure(cast_slice(data), cells);
            cost += f64::from(sum(cells));
        }
        cost
    }
}

enum Job<'a> {
    Activations { tile: usize, gradient: Gradient<ArrayViewMut2<'a, f32>> },
    Spectra { panels: Range<usize>, groups: usize, gradient: Gradient<&'a mut [f32]> },
    Cost { tile: usize, cost: &'a mut f64 },
}

struct Dispatch<'a, 'b, 'c> {
    pass: Pass<'a>,
    job: Job<'b>,
    scratch: &'c mut Scratch,
}

impl WithSimd for Dispatch<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { pass, job, scratch } = self;
        match job {
            Job::Activations { tile, gradient } => pass.activations(simd, tile, gradient, scratch),
            Job::Spectra { panels, groups, gradient } => {
                pass.spectra(simd, panels, groups, gradient, scratch)
            }
            Job::Cost { tile, cost } => *cost = pass.tile_cost(simd, tile, scratch),
        }
    }
}
