//! A network with one hidden layer that maps a frame of a mixture to each source's share of every band.
//!
//! ```text
//! shares[·, band] = softmax(relu(inputs · first) · second + direct · inputs[band])
//! ```
//!
//! The last input and the last hidden unit are always one, which gives both layers their biases. It is trained by
//! Adam (Kingma and Ba, 2015) on a weighted cross-entropy, on one thread, so that it is the same on any number.

use std::f32::consts::LOG2_E;

use ndarray::{Array2, Zip};

use crate::Random;
use crate::compute::{exp2, multiply};
use crate::compute::{row, row_mut};
use crate::separate::spectrogram::TINY;
use crate::simd::vectorized;

const HIDDEN: usize = 128;
/// The direct path has one weight for each output, where the hidden layer has many, so it takes larger steps.
const DIRECT_PACE: f32 = 10.0;

/// Frames that go through the network together.
pub(super) struct Batch {
    /// Frames × inputs. The first are the frame's own bands; the last is one.
    pub(super) inputs: Array2<f32>,
    /// Frames × sources: whether the source may sound.
    pub(super) gates: Array2<bool>,
    /// Frames × (sources · bands).
    pub(super) shares: Array2<f32>,
    hidden: Array2<f32>,
    hidden_errors: Array2<f32>,
    /// For each band of one frame, the sum over the sources.
    totals: Vec<f32>,
}

impl Batch {
    pub(super) fn new(inputs: Array2<f32>, gates: Array2<bool>, bands: usize) -> Self {
        let (frames, sources) = gates.dim();
        let hidden = Array2::zeros((frames, HIDDEN));
        Self {
            inputs,
            gates,
            shares: Array2::zeros((frames, sources * bands)),
            hidden_errors: hidden.clone(),
            hidden,
            totals: vec![0.0; bands],
        }
    }
}

#[derive(Clone)]
pub(super) struct Network {
    first: Weights,
    second: Weights,
    direct: Weights,
    bands: usize,
    steps: i32,
}

impl Network {
    /// A network that at first answers with the `usual` shares, sources × bands, whatever its `inputs` inputs say.
    pub(super) fn new(inputs: usize, usual: &Array2<f32>, random: &mut Random) -> Self {
        let mut draw = |shape: (usize, usize), size: f64| {
            let limit = size * (6.0 / shape.0 as f64).sqrt();
            Array2::from_shape_simple_fn(shape, || (limit * (2.0 * random.uniform() - 1.0)) as f32)
        };
        let (first, mut second) = (draw((inputs, HIDDEN), 1.0), draw((HIDDEN, usual.len()), 0.1));
        second
            .row_mut(HIDDEN - 1)
            .iter_mut()
            .zip(usual)
            .for_each(|(bias, share)| *bias = 0.7 * (share + 1e-4).ln());
        let direct = Weights::new(Array2::zeros((1, usual.len())));
        Self {
            first: Weights::new(first),
            second: Weights::new(second),
            direct,
            bands: usual.ncols(),
            steps: 0,
        }
    }

    /// Fills in the batch's shares.
    pub(super) fn predict(&self, batch: &mut Batch) {
        multiply(batch.inputs.view(), self.first.values.view(), batch.hidden.view_mut());
        batch.hidden.mapv_inplace(|value| value.max(0.0));
        batch.hidden.column_mut(HIDDEN - 1).fill(1.0);
        multiply(batch.hidden.view(), self.second.values.view(), batch.shares.view_mut());
        let totals = &mut batch.totals;
        vectorized(
            #[inline(always)]
            || {
                for frame in 0..batch.inputs.nrows() {
                    let (inputs, shares) = (row(&batch.inputs, frame), row_mut(&mut batch.shares, frame));
                    let direct = row(&self.direct.values, 0).chunks(self.bands);
                    totals.fill(f32::MIN_POSITIVE);
                    for ((shares, direct), &open) in
                        shares.chunks_mut(self.bands).zip(direct).zip(row(&batch.gates, frame))
                    {
                        let gate = f32::from(open);
                        for (((share, direct), input), total) in
                            shares.iter_mut().zip(direct).zip(inputs).zip(&mut *totals)
                        {
                            *share = gate * exp2((LOG2_E * (*share + direct * input)).clamp(-30.0, 30.0));
                            *total += *share;
                        }
                    }
                    for shares in shares.chunks_mut(self.bands) {
                        for (share, total) in shares.iter_mut().zip(&*totals) {
                            *share /= total;
                        }
                    }
                }
            },
        );
    }

    /// Takes one step of size `pace`. The batch's shares must have been predicted, and then replaced by their weighted errors.
    pub(super) fn learn(&mut self, batch: &mut Batch, pace: f32) {
        multiply(batch.hidden.t(), batch.shares.view(), self.second.gradient.view_mut());
        multiply(batch.shares.view(), self.second.values.t(), batch.hidden_errors.view_mut());
        Zip::from(&mut batch.hidden_errors)
            .and(&batch.hidden)
            .for_each(|error, &value| *error *= f32::from(value > 0.0));
        multiply(batch.inputs.t(), batch.hidden_errors.view(), self.first.gradient.view_mut());
        let direct = row_mut(&mut self.direct.gradient, 0);
        vectorized(
            #[inline(always)]
            || {
                direct.fill(0.0);
                for frame in 0..batch.inputs.nrows() {
                    for (sums, errors) in
                        direct.chunks_mut(self.bands).zip(row(&batch.shares, frame).chunks(self.bands))
                    {
                        for ((sum, error), input) in
                            sums.iter_mut().zip(errors).zip(row(&batch.inputs, frame))
                        {
                            *sum += error * input;
                        }
                    }
                }
            },
        );
        self.steps += 1;
        let pace = pace * (1.0 - SQUARE_DECAY.powi(self.steps)).sqrt() / (1.0 - MEAN_DECAY.powi(self.steps));
        self.first.descend(pace);
        self.second.descend(pace);
        self.direct.descend(DIRECT_PACE * pace);
    }
}

const MEAN_DECAY: f32 = 0.9;
const SQUARE_DECAY: f32 = 0.99;

/// A matrix with its gradient, and Adam's running means of the gradient and of its square.
#[derive(Clone)]
struct Weights {
    values: Array2<f32>,
    gradient: Array2<f32>,
    means: Vec<f32>,
    squares: Vec<f32>,
}

impl Weights {
    fn new(values: Array2<f32>) -> Self {
        let zeros = vec![0.0; values.len()];
        Self { gradient: Array2::zeros(values.dim()), values, means: zeros.clone(), squares: zeros }
    }

    fn descend(&mut self, pace: f32) {
        let values = self.values.as_slice_mut().expect("contiguous").iter_mut();
        let weights = values.zip(self.gradient.as_slice().expect("contiguous"));
        vectorized(
            #[inline(always)]
            || {
                for ((value, gradient), (mean, square)) in
                    weights.zip(self.means.iter_mut().zip(&mut self.squares))
                {
                    // The small terms keep the means of a unit that is never active out of the denormals.
                    *mean = MEAN_DECAY * *mean + (1.0 - MEAN_DECAY) * (gradient + TINY);
                    *square = SQUARE_DECAY * *square + (1.0 - SQUARE_DECAY) * (gradient * gradient + 1e-22);
                    *value -= pace * *mean / square.sqrt();
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gradient_is_that_of_the_cross_entropy() {
        let mut random = Random::new(3);
        let inputs = Array2::from_shape_simple_fn((4, 7), || random.normal() as f32);
        let mut batch = Batch::new(inputs, Array2::from_elem((4, 2), true), 3);
        let network = Network::new(7, &Array2::from_elem((2, 3), 0.5), &mut random);
        // The first source is all there is.
        let mut loss = |network: &Network| {
            network.predict(&mut batch);
            -batch.shares.slice(ndarray::s![.., ..3]).ln().sum()
        };
        let layers: [fn(&mut Network) -> &mut Weights; 3] =
            [|n| &mut n.first, |n| &mut n.second, |n| &mut n.direct];
        let slopes = layers.map(|layer| {
            [0, 1, 4].map(|column| {
                let [below, above] = [-0.01, 0.01].map(|change| {
                    let mut moved = network.clone();
                    layer(&mut moved).values[[0, column]] += change;
                    loss(&moved)
                });
                (above - below) / 0.02
            })
        });
        let mut learner = network.clone();
        learner.predict(&mut batch);
        batch.shares.slice_mut(ndarray::s![.., ..3]).mapv_inplace(|share| share - 1.0);
        learner.learn(&mut batch, 0.0);
        for (layer, slopes) in layers.iter().zip(slopes) {
            for (column, slope) in [0, 1, 4].into_iter().zip(slopes) {
                assert!((layer(&mut learner).gradient[[0, column]] - slope).abs() < 2e-3);
            }
        }
    }
}
