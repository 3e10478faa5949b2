//! The factors, and the M-step: multiplicative updates for the Itakura-Saito divergence (equations 26 to 28).

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, Zip, s};
use rayon::prelude::*;

use crate::simd::vectorized;
use crate::{Progress, Random, Result};

/// Added to every variance, at a signal power of 1. It bounds the condition of the frames' systems.
pub(crate) const LEAST_VARIANCE: f32 = 1e-9;
/// A product of three such entries is still no denormal.
const LEAST_ENTRY: f32 = 1e-10;
/// Frames that are worked on together. Fixed, so that sums do not depend on the thread count.
const TILE: usize = 32;

/// Where a factor starts, and whether it moves. Given values have one row a component; zeros stay zeros.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Factor {
    /// Drawn at random, then fitted.
    #[default]
    Free,
    /// Fitted from these values on.
    Seeded(Array2<f32>),
    /// Kept as it is.
    Fixed(Array2<f32>),
}

/// Components whose factors are treated alike.
#[derive(Clone, Debug, Default)]
pub(crate) struct Components {
    pub(crate) count: usize,
    pub(crate) activations: Factor,
    pub(crate) gains: Factor,
    pub(crate) spectra: Factor,
}

/// What the M-step fits, frames × tracks × bins: it lowers Σ power / variance + weight · ln variance.
#[derive(Default)]
pub(crate) struct Statistics {
    pub(crate) powers: Array3<f32>,
    pub(crate) weights: Array3<f32>,
}

/// One factor: components × the length of its axis.
struct Matrix {
    values: Array2<f32>,
    fixed: Vec<bool>,
}

pub(crate) struct Model {
    activations: Matrix,
    gains: Matrix,
    spectra: Matrix,
    /// For each track, the components outside of which its gains are zero.
    used: Vec<Range<usize>>,
    tiles: Vec<Tile>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Activations,
    Gains,
    Spectra,
}

/// The buffers for some frames. Each pair holds the negative and the positive part of a gradient.
struct Tile {
    frames: Range<usize>,
    /// Components × frames: the activations times one track's gains.
    levels: Array2<f32>,
    /// Frames × bins, with respect to one track's variances.
    by_bin: [Array2<f32>; 2],
    /// Components × frames, with respect to `levels`.
    by_level: Array2<f32>,
    /// Room for the gradient with respect to any one factor.
    gradient: [Array2<f32>; 2],
}

impl Model {
    /// `shape` is (frames, tracks, bins).
    pub(crate) fn new(groups: &[Components], shape: (usize, usize, usize), seed: u64) -> Self {
        let (frames, tracks, bins) = shape;
        let mut random = Random::new(seed);
        let mut stack = |length: usize, pick: fn(&Components) -> &Factor| {
            let mut matrix = Matrix { values: Array2::zeros((0, length)), fixed: Vec::new() };
            for group in groups {
                let values = match pick(group) {
                    Factor::Free => {
                        &Array2::from_shape_simple_fn((group.count, length), || draw(&mut random))
                    }
                    Factor::Seeded(values) | Factor::Fixed(values) => values,
                };
                assert_eq!(values.dim(), (group.count, length), "a given factor fits the model");
                let floored = values.mapv(|value| if value > 0.0 { value.max(LEAST_ENTRY) } else { 0.0 });
                matrix.values.append(Axis(0), floored.view()).expect("the lengths agree");
                matrix.fixed.resize(matrix.values.nrows(), matches!(pick(group), Factor::Fixed(_)));
            }
            matrix
        };
        let activations = stack(frames, |group| &group.activations);
        let gains = stack(tracks, |group| &group.gains);
        let spectra = stack(bins, |group| &group.spectra);
        let used = gains.values.columns().into_iter().map(|gains| {
            let first = gains.iter().position(|&gain| gain > 0.0).unwrap_or(0);
            first..gains.iter().rposition(|&gain| gain > 0.0).map_or(0, |last| last + 1)
        });
        let count = spectra.fixed.len();
        let tiles = (0..frames).step_by(TILE).map(|start| {
            let length = TILE.min(frames - start);
            Tile {
                frames: start..start + length,
                levels: Array2::zeros((count, length)),
                by_bin: [(); 2].map(|()| Array2::zeros((length, bins))),
                by_level: Array2::zeros((count, length)),
                gradient: [(); 2].map(|()| Array2::zeros((count, bins.max(tracks).max(length)))),
            }
        });
        Self { used: used.collect(), tiles: tiles.collect(), activations, gains, spectra }
    }

    /// (frames, tracks, bins).
    pub(super) fn shape(&self) -> (usize, usize, usize) {
        (self.activations.values.ncols(), self.gains.values.ncols(), self.spectra.values.ncols())
    }

    /// Writes the model's variances (equation 8) to `variances`.
    pub(super) fn write_variances(&mut self, variances: &mut Array3<f32>) {
        let mut tiles = std::mem::take(&mut self.tiles);
        let parts = variances.axis_chunks_iter_mut(Axis(0), TILE).into_par_iter();
        parts.zip(&mut tiles).for_each(|(mut part, tile)| {
            for (track, mut variances) in part.axis_iter_mut(Axis(1)).enumerate() {
                self.write_track(tile, track);
                variances.zip_mut_with(&tile.by_bin[0], |out, variance| *out = variance + LEAST_VARIANCE);
            }
        });
        self.tiles = tiles;
    }

    /// Updates every factor that may move, `updates` times.
    pub(super) fn update(
        &mut self,
        statistics: &Statistics,
        updates: usize,
        progress: Progress<'_>,
    ) -> Result<()> {
        for update in 0..updates {
            for mode in [Mode::Activations, Mode::Spectra, Mode::Gains] {
                // With one track, the activations can do all that the gains can.
                let idle =
                    mode == Mode::Gains && self.used.len() == 1 && !self.activations.fixed.contains(&true);
                if !idle && self.factor(mode).fixed.contains(&false) {
                    self.update_factor(mode, statistics);
                    progress.report(update as f64 / updates as f64)?;
                }
            }
        }
        Ok(())
    }

    fn factor(&mut self, mode: Mode) -> &mut Matrix {
        match mode {
            Mode::Activations => &mut self.activations,
            Mode::Gains => &mut self.gains,
            Mode::Spectra => &mut self.spectra,
        }
    }

    fn update_factor(&mut self, mode: Mode, statistics: &Statistics) {
        let mut tiles = std::mem::take(&mut self.tiles);
        tiles.par_iter_mut().for_each(|tile| self.find_gradient(tile, mode, statistics));
        let Matrix { values, fixed } = self.factor(mode);
        if mode == Mode::Activations {
            tiles
                .iter()
                .for_each(|tile| step(values.slice_mut(s![.., tile.frames.clone()]), fixed, &tile.gradient));
        } else if let Some((total, others)) = tiles.split_first_mut() {
            let length = values.ncols();
            for (part, total) in total.gradient.iter_mut().enumerate() {
                let mut total = total.slice_mut(s![.., ..length]);
                others.iter().for_each(|tile| total += &tile.gradient[part].slice(s![.., ..length]));
            }
            step(values.view_mut(), fixed, &total.gradient);
        }
        self.tiles = tiles;
    }

    /// Sets the tile's levels for `track`, and leaves its variances, without their floor, in `by_bin[0]`.
    fn write_track(&self, tile: &mut Tile, track: usize) {
        let used = s![self.used[track].clone(), ..];
        let mut levels = tile.levels.slice_mut(used);
        levels.assign(&self.activations.values.slice(s![self.used[track].clone(), tile.frames.clone()]));
        levels *= &self.gains.values.slice(s![self.used[track].clone(), track..=track]);
        general_mat_mul(1.0, &levels.t(), &self.spectra.values.slice(used), 0.0, &mut tile.by_bin[0]);
    }

    fn find_gradient(&self, tile: &mut Tile, mode: Mode, statistics: &Statistics) {
        let (_, tracks, bins) = self.shape();
        let length = match mode {
            Mode::Activations => tile.frames.len(),
            Mode::Gains => tracks,
            Mode::Spectra => bins,
        };
        tile.gradient.iter_mut().for_each(|part| part.slice_mut(s![.., ..length]).fill(0.0));
        for (track, used) in self.used.iter().enumerate() {
            self.write_track(tile, track);
            let observed = s![tile.frames.clone(), track, ..];
            differentiate(
                &mut tile.by_bin,
                statistics.powers.slice(observed),
                statistics.weights.slice(observed),
            );
            let rows = s![used.clone(), ..];
            for (by_bin, gradient) in tile.by_bin.iter().zip(&mut tile.gradient) {
                let mut gradient = gradient.slice_mut(s![used.clone(), ..length]);
                if mode == Mode::Spectra {
                    general_mat_mul(1.0, &tile.levels.slice(rows), by_bin, 1.0, &mut gradient);
                    continue;
                }
                let mut by_level = tile.by_level.slice_mut(rows);
                general_mat_mul(1.0, &self.spectra.values.slice(rows), &by_bin.t(), 0.0, &mut by_level);
                if mode == Mode::Activations {
                    by_level *= &self.gains.values.slice(s![used.clone(), track..=track]);
                    gradient += &by_level;
                } else {
                    by_level *= &self.activations.values.slice(s![used.clone(), tile.frames.clone()]);
                    Zip::from(gradient.column_mut(track))
                        .and(by_level.rows())
                        .for_each(|sum, row| *sum = row.sum());
                }
            }
        }
    }
}

/// A first value for an entry of a factor.
pub(super) fn draw(random: &mut Random) -> f32 {
    0.1 + random.uniform() as f32
}

/// Replaces the variances in `parts[0]` with power / variance², and writes weight / variance to `parts[1]`.
fn differentiate(parts: &mut [Array2<f32>; 2], powers: ArrayView2<'_, f32>, weights: ArrayView2<'_, f32>) {
    let bins = powers.ncols();
    let [negative, positive] =
        parts.each_mut().map(|part| part.as_slice_mut().expect("the array is contiguous").chunks_mut(bins));
    for ((negative, positive), (powers, weights)) in
        negative.zip(positive).zip(powers.rows().into_iter().zip(weights.rows()))
    {
        let [powers, weights] =
            [powers.to_slice(), weights.to_slice()].map(|row| row.expect("rows are contiguous"));
        vectorized(
            #[inline(always)]
            || {
                for ((negative, positive), (power, weight)) in
                    negative.iter_mut().zip(positive).zip(powers.iter().zip(weights))
                {
                    let inverse = (*negative + LEAST_VARIANCE).recip();
                    (*negative, *positive) = (power * inverse * inverse, weight * inverse);
                }
            },
        );
    }
}

/// Multiplies the rows of `values` that are not `fixed` by the ratio of the gradient's parts.
fn step(mut values: ArrayViewMut2<'_, f32>, fixed: &[bool], [negative, positive]: &[Array2<f32>; 2]) {
    for (component, values) in
        values.rows_mut().into_iter().enumerate().filter(|&(component, _)| !fixed[component])
    {
        let row = s![component, ..values.len()];
        Zip::from(values).and(negative.slice(row)).and(positive.slice(row)).for_each(
            |value, negative, &positive| {
                let moved = (*value * (negative / positive)).clamp(LEAST_ENTRY, LEAST_ENTRY.recip());
                *value = if *value > 0.0 && positive > 0.0 { moved } else { *value };
            },
        );
    }
}
