//! What a song plays at other times when it sounds as it does now.
//!
//! After Rafii and Pardo's REPET-SIM: the accompaniment of a frame is like that of the frames that resemble it, and their
//! voices differ, so a median of them leaves the voice out. A search costs one product with every kept frame.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};

use super::channels::Channels;
use super::cues::{BANDS, Grid, level_of};
use crate::blocks::{Pass, Store};
use crate::compute::{dot, multiply, row, row_mut};
use crate::separate::spectrogram::Spectrogram;
use crate::{Progress, Result, parallel};

/// Every other frame of eleven minutes. Of a longer recording, fewer are kept.
pub(super) const MOST_FRAMES: usize = 1 << 14;
/// Frames that lie nearer than this hold the same sung note, and only count if there are no others.
const APART_FRAMES: usize = 25;
/// A frame is compared with this share of the kept frames, within these bounds.
const KEPT_PER_NEIGHBOUR: usize = 12;
const FEWEST_NEIGHBOURS: usize = 8;
const MOST_NEIGHBOURS: usize = 48;
const FRAMES_PER_TASK: usize = 32;

/// Frames from all over a song, but for digital silence.
pub(super) struct Repeats {
    /// What [`Channels::heard`] is divided by, for their bands to have a mean power of one.
    pub(super) amplitude: f32,
    /// Each band's mean level.
    pub(super) usual: Array1<f32>,
    /// Frames × bands.
    levels: Array2<f32>,
    /// See [`shapes`].
    shapes: Array2<f32>,
    /// The sample at which each frame starts.
    starts: Vec<isize>,
}

impl Repeats {
    /// `None` if there is only silence.
    pub(super) fn gather(
        store: &dyn Store,
        grid: &Grid,
        channels: &Channels,
        pass: &Pass<'_>,
    ) -> Result<Option<Self>> {
        let framing = grid.stft.framing();
        let stride = 2 * framing.count(store.length()).div_ceil(2 * MOST_FRAMES);
        let empty = (Array2::zeros((0, BANDS)), Vec::new());
        let (powers, starts) = pass.scan(store, empty, |(kept, starts), block| {
            let heard = channels.heard(block.samples.view());
            let spectrogram = Spectrogram::new(&grid.stft, heard.slice(s![..1, ..]));
            let powers = grid.powers(&spectrogram.channels[0]);
            for (frame, powers) in powers.outer_iter().enumerate().step_by(stride) {
                let start = block.extent.start as isize + framing.start(frame);
                let place = (start.max(0) as usize).min(store.length().saturating_sub(1));
                if block.body.contains(&place) && powers.iter().any(|&power| power > 0.0) {
                    kept.push_row(powers).expect("there is a power for each band");
                    starts.push(start);
                }
            }
            Ok(())
        })?;
        let Some(unit) = powers.mean().filter(|unit| unit.is_normal()) else { return Ok(None) };
        let levels = powers.mapv_into(|power| level_of(power / unit));
        let usual = levels.mean_axis(Axis(0)).expect("there is a frame");
        Ok(Some(Self {
            amplitude: unit.sqrt(),
            shapes: shapes(levels.view(), &usual),
            usual,
            levels,
            starts,
        }))
    }

    /// For each of `levels`, frames × bands, the median and the lowest eighth of its likes: frames × bands × 2.
    /// The first frame starts at sample `start`, and the others follow by `hop`.
    pub(super) fn levels_like(
        &self,
        levels: &Array2<f32>,
        start: isize,
        hop: usize,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let kept = self.starts.len();
        let count = (kept / KEPT_PER_NEIGHBOUR).clamp(FEWEST_NEIGHBOURS, MOST_NEIGHBOURS).min(kept);
        let mut found = Array3::zeros((levels.nrows(), BANDS, 2));
        let steps = progress.steps(levels.nrows());
        let tasks = found.axis_chunks_iter_mut(Axis(0), FRAMES_PER_TASK);
        let tasks = tasks.zip(levels.axis_chunks_iter(Axis(0), FRAMES_PER_TASK));
        parallel::try_for_each(tasks.enumerate(), |(task, (mut found, levels))| {
            let mut likeness = Array2::zeros((levels.nrows(), kept));
            multiply(shapes(levels, &self.usual).view(), self.shapes.t(), likeness.view_mut());
            let mut order = Vec::from_iter(0..kept);
            let mut values = Vec::with_capacity(count);
            for (frame, mut found) in found.outer_iter_mut().enumerate() {
                let own = start + ((task * FRAMES_PER_TASK + frame) * hop) as isize;
                let likeness = row_mut(&mut likeness, frame);
                for (likeness, other) in likeness.iter_mut().zip(&self.starts) {
                    // A likeness lies between −1 and 1, so this puts a frame behind all others.
                    *likeness -= if other.abs_diff(own) < APART_FRAMES * hop { 4.0 } else { 0.0 };
                }
                order.select_nth_unstable_by(count - 1, |&one, &other| {
                    likeness[other].total_cmp(&likeness[one])
                });
                for band in 0..BANDS {
                    values.clear();
                    values.extend(order[..count].iter().map(|&like| row(&self.levels, like)[band]));
                    values.sort_unstable_by(f32::total_cmp);
                    found[[band, 0]] = values[count / 2];
                    found[[band, 1]] = values[count / 8];
                }
            }
            steps.advance(levels.nrows())
        })?;
        Ok(found)
    }
}

/// How each frame departs from the `usual` levels, as a unit vector of the square roots of magnitudes.
fn shapes(levels: ArrayView2<'_, f32>, usual: &Array1<f32>) -> Array2<f32> {
    let root = |level: f32| (level / 4.0).exp();
    let mut shapes = levels.mapv(root) - usual.mapv(root);
    for frame in 0..shapes.nrows() {
        let shape = row_mut(&mut shapes, frame);
        let length = (dot(shape, shape) + 1e-12).sqrt();
        shape.iter_mut().for_each(|value| *value /= length);
    }
    shapes
}
