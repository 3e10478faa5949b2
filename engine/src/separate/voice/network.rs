//! The network that weighs the cues. `benches/run fit voice` writes its parameters.
//!
//! A cell is one band of one frame, and has a state of a few numbers. Each layer adds to that state a rectified sum of
//! the cell itself, of four neighbours in time and frequency, and of its frame's mean. Some layers also look for a pitch:
//! the cells vote for the pitches of which they could be a harmonic, and are then told whether they lie on the winner's.
//!
//! Cells lie in one run, frame after frame, so the lowest bands have the last frame's highest as neighbours.
//! A cell costs about 22,000 multiplications.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, s};

use super::cues::{BANDS, BIN_HERTZ, CUES, bands};
use crate::compute::{add_product, multiply};
use crate::{Progress, Result, parallel};

/// Little-endian floats: the matrices by rows, in the order in which they are read here, and then a result to test by.
pub(super) const PARAMETERS: &[u8] = include_bytes!("parameters.bin");
/// Numbers in a cell's state.
const WIDTH: usize = 24;
/// The votes on the pitch that a layer holds side by side.
const HEADS: usize = 4;
/// From the lowest up, in steps of 20 cents.
const PITCHES: usize = 224;
const LOWEST_HERTZ: f32 = 80.0;
const FRAMES_PER_TASK: usize = 8;

/// How far away a layer's neighbours are, and whether it looks for a pitch.
struct Design {
    frames: usize,
    bands: usize,
    is_pitched: bool,
}

const DESIGNS: [Design; 6] = [
    Design { frames: 1, bands: 1, is_pitched: false },
    Design { frames: 2, bands: 2, is_pitched: true },
    Design { frames: 4, bands: 1, is_pitched: false },
    Design { frames: 8, bands: 4, is_pitched: true },
    Design { frames: 2, bands: 8, is_pitched: true },
    Design { frames: 1, bands: 1, is_pitched: false },
];

/// Matrices are inputs × outputs.
pub(super) struct Network {
    input: Array2<f32>,
    /// Each band's state before any cue.
    bands: Array2<f32>,
    layers: Vec<Layer>,
    output: Array2<f32>,
    bias: Array2<f32>,
    /// Pitches × bands: where the harmonics lie.
    combs: Array2<f32>,
    /// The same, without their mean and scaled by their length, so that a low pitch does not win by having more.
    matches: Array2<f32>,
}

struct Layer {
    /// For the cell and each neighbour: how many cells on it lies, and its weights.
    taps: Vec<(isize, Array2<f32>)>,
    frame: Array2<f32>,
    bias: Array2<f32>,
    pitch: Option<PitchWeights>,
}

struct PitchWeights {
    votes: Array2<f32>,
    harmonics: Array2<f32>,
}

impl Network {
    pub(super) fn fitted() -> Self {
        let mut numbers = PARAMETERS.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
        let mut read = |rows: usize, columns: usize| {
            Array2::from_shape_simple_fn((rows, columns), || numbers.next().expect("the file is whole"))
        };
        let input = read(CUES, WIDTH);
        let bands = read(BANDS, WIDTH);
        let layer = |design: &Design| {
            let in_time = (design.frames * BANDS) as isize;
            let in_frequency = design.bands as isize;
            let shifts = [0, -in_time, in_time, -in_frequency, in_frequency];
            Layer {
                taps: shifts.into_iter().map(|shift| (shift, read(WIDTH, WIDTH))).collect(),
                frame: read(WIDTH, WIDTH),
                bias: read(1, WIDTH),
                pitch: (design.is_pitched)
                    .then(|| PitchWeights { votes: read(WIDTH, HEADS), harmonics: read(HEADS, WIDTH) }),
            }
        };
        let layers = DESIGNS.iter().map(layer).collect();
        let combs = combs();
        let mut matches = combs.clone();
        for mut comb in matches.rows_mut() {
            let length = comb.dot(&comb).sqrt();
            comb -= comb.sum() / BANDS as f32;
            comb /= length;
        }
        Self { input, bands, layers, output: read(WIDTH, 2), bias: read(1, 2), combs, matches }
    }

    /// From frames × bands × cues to frames × bands × 2, the voice's share of the mid and of the side signal.
    pub(super) fn masks(&self, cues: &Array3<f32>, progress: Progress<'_>) -> Result<Array3<f32>> {
        let frames = cues.dim().0;
        let cues = cues.to_shape((frames * BANDS, CUES)).expect("there are cues for each cell");
        let mut state = product(cues.view(), self.input.view());
        state.axis_chunks_iter_mut(Axis(0), BANDS).for_each(|mut frame| frame += &self.bands);
        let mut next = Array2::zeros(state.dim());
        for (index, layer) in self.layers.iter().enumerate() {
            let tasks = next.axis_chunks_iter_mut(Axis(0), FRAMES_PER_TASK * BANDS);
            parallel::for_each(tasks.enumerate(), |(task, next)| {
                self.advance(layer, &state, task * FRAMES_PER_TASK * BANDS, next);
            });
            std::mem::swap(&mut state, &mut next);
            progress.nth(index, self.layers.len()).report(1.0)?;
        }
        let log_odds = product(state.view(), self.output.view()) + &self.bias;
        let masks = log_odds.mapv_into(|log_odds| (1.0 + (-log_odds.clamp(-20.0, 20.0)).exp()).recip());
        Ok(masks.into_shape_with_order((frames, BANDS, 2)).expect("there are masks for each cell"))
    }

    /// Writes the state that `layer` gives some whole frames, from cell `first` on, to `next`.
    fn advance(&self, layer: &Layer, state: &Array2<f32>, first: usize, mut next: ArrayViewMut2<'_, f32>) {
        let own = state.slice(s![first..first + next.nrows(), ..]);
        for (mut next, own) in
            next.axis_chunks_iter_mut(Axis(0), BANDS).zip(own.axis_chunks_iter(Axis(0), BANDS))
        {
            let mean = own.sum_axis(Axis(0)).insert_axis(Axis(0)) / BANDS as f32;
            next.assign(&(product(mean.view(), layer.frame.view()) + &layer.bias));
            if let Some(pitch) = &layer.pitch {
                add_product(self.harmonics(own, pitch).t(), pitch.harmonics.view(), next);
            }
        }
        for (shift, weights) in &layer.taps {
            let offset = first as isize + shift;
            let start = offset.max(0);
            let end = (offset + next.nrows() as isize).min(state.nrows() as isize);
            if start < end {
                let reading = next.slice_mut(s![start - offset..end - offset, ..]);
                add_product(state.slice(s![start..end, ..]), weights.view(), reading);
            }
        }
        next.zip_mut_with(&own, |next, own| *next = own + next.max(0.0));
    }

    /// Heads × bands: how surely each band of one `frame` lies on a harmonic of the pitch that its cells vote for.
    fn harmonics(&self, frame: ArrayView2<'_, f32>, pitch: &PitchWeights) -> Array2<f32> {
        let votes = product(pitch.votes.t(), frame.t());
        let mut chances = product(votes.view(), self.matches.t());
        for mut chances in chances.rows_mut() {
            let best = chances.fold(f32::MIN, |best, &score| best.max(score));
            chances.mapv_inplace(|score| (score - best).max(-30.0).exp());
            chances /= chances.sum();
        }
        product(chances.view(), self.combs.view())
    }
}

fn product(left: ArrayView2<'_, f32>, right: ArrayView2<'_, f32>) -> Array2<f32> {
    let mut product = Array2::zeros((left.nrows(), right.ncols()));
    multiply(left, right, product.view_mut());
    product
}

/// A harmonic is a bell that widens with its frequency, as the pitch moves within a frame.
fn combs() -> Array2<f32> {
    let bands = bands();
    Array2::from_shape_fn((PITCHES, BANDS), |(step, band)| {
        let pitch = LOWEST_HERTZ * (step as f32 / 60.0).exp2();
        let height = |bin: usize| {
            let hertz = BIN_HERTZ * bin as f32;
            let distance = hertz - pitch * (hertz / pitch).round().max(1.0);
            (-0.5 * (distance / (10.0 + 0.005 * hertz)).powi(2)).max(-30.0).exp()
        };
        bands[band].clone().map(height).sum::<f32>() / bands[band].len() as f32
    })
}
