//! Teaching a network on mixtures that are made up from the sources' spectrograms.
//!
//! Each source gives a random frame, transposed, equalised and at a random level. Powers are taken to add.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::network::{Batch, Network};
use super::recipe::Recipe;
use crate::compute::{self, log2, row, row_mut};
use crate::separate::bands::Bands;
use crate::separate::model::BandSpectrogram;
use crate::separate::spectrogram::TINY;
use crate::simd::vectorized;
use crate::{Progress, Random, Result};

const BATCH: usize = 64;
/// The transpositions, in semitones. The first is drawn most often.
const SEMITONES: [f64; 9] = [0.0, -5.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 5.0];

/// The equalisers that a source may be drawn through.
const COLOURS: usize = 64;
/// The standard deviation of the logarithm of a source's power from one remix to the next.
const LEVEL_SPREAD: f64 = 0.3;
/// How often a source pauses. Any may, though its example never does.
const PAUSE_SHARE: f64 = 0.02;
/// Adam's step in the first half of a lesson; in the second it falls to zero.
const PACE: f32 = 3e-3;

/// One round of training.
#[derive(Clone, Copy)]
pub(super) struct Lesson<'a> {
    pub(super) steps: usize,
    pub(super) recipe: Recipe,
    /// How often a source is drawn from its estimate though it is known exactly elsewhere.
    pub(super) estimated_share: f64,
    /// The source, if any, that is drawn from its estimate half the time, in every round.
    pub(super) carrier: Option<usize>,
    /// For each source, the most by which the logarithm of its power is lowered at random; or empty.
    pub(super) doubts: &'a [f32],
}

/// Frames of one source to draw from.
pub(super) struct Stock {
    /// For each of [`SEMITONES`], frames × bands.
    transposed: Vec<Array2<f32>>,
    /// What brings the powers to the recording's level.
    pub(super) scale: f32,
    /// The frames in which the source is known exactly.
    certain: Vec<usize>,
    /// Those in which it was estimated from a mixture.
    estimated: Vec<usize>,
}

impl Stock {
    pub(super) fn new(
        band_spectrogram: &BandSpectrogram,
        bands: &Bands,
        [certain, estimated]: [Vec<usize>; 2],
    ) -> Self {
        let transpose = |semitones: &f64| {
            band_spectrogram.bands.convert(&band_spectrogram.powers, bands, (semitones / 12.0).exp2())
        };
        Self { transposed: SEMITONES.iter().map(transpose).collect(), scale: 1.0, certain, estimated }
    }
}

/// All that is known of one source: (stock, frame) pairs.
struct Pool<'a> {
    certain: Vec<(&'a Stock, usize)>,
    estimated: Vec<(&'a Stock, usize)>,
}

impl<'a> Pool<'a> {
    /// Of the estimated frames, it takes those that it `may_hear`, unless that leaves nothing.
    fn new(stocks: &'a [Stock], may_hear: &dyn Fn(usize) -> bool) -> Self {
        let list = |frames: fn(&Stock) -> &Vec<usize>| {
            stocks.iter().flat_map(|stock| frames(stock).iter().map(move |&frame| (stock, frame))).collect()
        };
        let mut pool =
            Self { certain: list(|stock| &stock.certain), estimated: list(|stock| &stock.estimated) };
        if pool.estimated.iter().any(|&(_, frame)| may_hear(frame)) {
            pool.estimated.retain(|&(_, frame)| may_hear(frame));
        }
        pool
    }

    /// Powers, a frame of them, and their scale.
    fn draw(
        &self,
        estimated_share: f64,
        own_pitch: usize,
        random: &mut Random,
    ) -> Option<(&'a Array2<f32>, usize, f32)> {
        let guess =
            self.certain.is_empty() || (!self.estimated.is_empty() && random.uniform() < estimated_share);
        let list = if guess { &self.estimated } else { &self.certain };
        let &(stock, frame) = list.get(random.below(list.len()))?;
        let transposition = random.below(SEMITONES.len() + own_pitch).saturating_sub(own_pitch);
        Some((&stock.transposed[transposition], frame, stock.scale))
    }

    fn mean_power(&self, bands: usize) -> Array1<f32> {
        let mut total = Array1::zeros(bands);
        let frames = self.certain.iter().chain(&self.estimated);
        frames.for_each(|&(stock, frame)| total.scaled_add(stock.scale, &stock.transposed[0].row(frame)));
        total / (self.certain.len() + self.estimated.len()).max(1) as f32
    }
}

/// A network, and how band powers become its inputs.
#[derive(Clone)]
pub(super) struct Student {
    network: Network,
    /// The frames that it sees, counted from the one that it is asked about, which is the first.
    context: &'static [isize],
    /// The usual power of each band of the mixture.
    usual: Vec<f32>,
}

impl Student {
    /// `stocks` has a list for each source.
    pub(super) fn new(
        stocks: &[Vec<Stock>],
        bands: usize,
        context: &'static [isize],
        random: &mut Random,
    ) -> Self {
        let mut powers = Array2::zeros((stocks.len(), bands));
        for (mut power, stocks) in powers.rows_mut().into_iter().zip(stocks) {
            power.assign(&Pool::new(stocks, &|_| true).mean_power(bands));
        }
        let usual = powers.sum_axis(Axis(0)) + (1e-10 * powers.sum() + TINY);
        Self {
            network: Network::new(context.len() * bands + 1, &(powers / &usual), random),
            context,
            usual: usual.to_vec(),
        }
    }

    /// Of the estimates, it learns from the frames that it `may_hear`. `overlaps`, frames × sources, shows which
    /// sources sound together.
    pub(super) fn train(
        &mut self,
        stocks: &[Vec<Stock>],
        may_hear: &dyn Fn(usize) -> bool,
        overlaps: &Array2<bool>,
        Lesson { steps, recipe, estimated_share, carrier, doubts }: Lesson<'_>,
        random: &mut Random,
        progress: Progress<'_>,
    ) -> Result<()> {
        let (pools, bands) =
            (stocks.iter().map(|stocks| Pool::new(stocks, may_hear)).collect::<Vec<_>>(), self.usual.len());
        let inputs = Array2::ones((BATCH, self.context.len() * bands + 1));
        let mut batch = Batch::new(inputs, Array2::from_elem((BATCH, pools.len()), true), bands);
        let (mut parts, mut totals) = (batch.shares.clone(), Array2::zeros((BATCH, bands)));
        let (colours, mut gains) = (colours(bands, recipe.colouring, random), vec![0.0; bands]);
        for step in 0..steps {
            parts.fill(0.0);
            for index in 0..BATCH {
                let gates = row(overlaps, random.below(overlaps.nrows()));
                row_mut(&mut batch.gates, index).copy_from_slice(gates);
                let mixture = &mut row_mut(&mut batch.inputs, index)[..self.context.len() * bands];
                mixture.fill(0.0);
                for (source, part) in row_mut(&mut parts, index)
                    .chunks_mut(bands)
                    .enumerate()
                    .filter(|&(source, _)| gates[source])
                {
                    let share = if carrier == Some(source) { 0.5 } else { estimated_share };
                    let Some((powers, frame, scale)) = pools[source].draw(share, recipe.own_pitch, random)
                    else {
                        continue;
                    };
                    let lowering =
                        doubts.get(source).map_or(0.0, |&doubt| f64::from(doubt) * random.uniform());
                    let gain = scale
                        * if random.uniform() < PAUSE_SHARE {
                            1e-3
                        } else {
                            (LEVEL_SPREAD * random.normal() - lowering).exp() as f32
                        };
                    let colour = row(&colours, random.below(COLOURS));
                    gains.iter_mut().zip(colour).for_each(|(of_band, colour)| *of_band = gain * colour);
                    self.add_context(powers.view(), frame, &gains, mixture);
                    for ((part, power), gain) in part.iter_mut().zip(row(powers, frame)).zip(&gains) {
                        *part = gain * power;
                    }
                }
                row_mut(&mut totals, index).copy_from_slice(&mixture[..bands]);
                self.compress(mixture);
            }
            self.network.predict(&mut batch);
            weigh_errors(&mut batch.shares, &parts, &totals, recipe.emphasis);
            self.network.learn(&mut batch, PACE * (2.0 - 2.0 * step as f32 / steps as f32).min(1.0));
            if step % 16 == 0 {
                progress.report(step as f64 / steps as f64)?;
            }
        }
        Ok(())
    }

    /// Each source's share of `powers`, which are frames × bands: frames × (sources · bands).
    pub(super) fn shares(&self, powers: &Array2<f32>, gates: &Array2<bool>) -> Array2<f32> {
        let width = self.context.len() * powers.ncols();
        let mut inputs = Array2::zeros((powers.nrows(), width + 1));
        inputs.column_mut(width).fill(1.0);
        let flat = vec![1.0; powers.ncols()];
        for frame in 0..powers.nrows() {
            let mixture = &mut row_mut(&mut inputs, frame)[..width];
            self.add_context(powers.view(), frame, &flat, mixture);
            self.compress(mixture);
        }
        let mut batch = Batch::new(inputs, gates.clone(), powers.ncols());
        self.network.predict(&mut batch);
        batch.shares
    }

    fn add_context(&self, powers: ArrayView2<'_, f32>, frame: usize, gains: &[f32], mixture: &mut [f32]) {
        let (last, bands, powers) =
            (powers.nrows() - 1, powers.ncols(), powers.to_slice().expect("contiguous"));
        vectorized(
            #[inline(always)]
            || {
                for (sums, &offset) in mixture.chunks_mut(bands).zip(self.context) {
                    for ((sum, gain), power) in sums
                        .iter_mut()
                        .zip(gains)
                        .zip(&powers[frame.saturating_add_signed(offset).min(last) * bands..])
                    {
                        *sum += gain * power;
                    }
                }
            },
        );
    }

    /// Turns powers into inputs of about zero mean and unit size.
    fn compress(&self, mixture: &mut [f32]) {
        vectorized(
            #[inline(always)]
            || {
                for powers in mixture.chunks_mut(self.usual.len()) {
                    for (power, usual) in powers.iter_mut().zip(&self.usual) {
                        *power = 0.35 * log2((*power / usual + 0.04).min(1e4)) + 0.35;
                    }
                }
            },
        );
    }
}

/// Smooth random equalisers: [`COLOURS`] × bands.
fn colours(bands: usize, spread: f32, random: &mut Random) -> Array2<f32> {
    let mut colours = Array2::zeros((COLOURS, bands));
    for mut colour in colours.rows_mut() {
        for ripples in 1..=4 {
            let depth = spread * random.normal() as f32;
            let step = std::f32::consts::PI * ripples as f32 / bands as f32;
            colour.indexed_iter_mut().for_each(|(band, log)| *log += depth * (step * band as f32).cos());
        }
    }
    colours.exp()
}

/// Replaces predicted shares by the gradient of their cross-entropy, weighted by the mixture's magnitude to the
/// power `emphasis`.
fn weigh_errors(shares: &mut Array2<f32>, parts: &Array2<f32>, totals: &Array2<f32>, emphasis: f32) {
    vectorized(
        #[inline(always)]
        || {
            for frame in 0..totals.nrows() {
                let sources = row_mut(shares, frame)
                    .chunks_mut(totals.ncols())
                    .zip(row(parts, frame).chunks(totals.ncols()));
                for (shares, parts) in sources {
                    for ((share, part), total) in shares.iter_mut().zip(parts).zip(row(totals, frame)) {
                        *share = (*share * total - part) * compute::power(total + TINY, emphasis / 2.0 - 1.0);
                    }
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_iterations_allocate_nothing, noise};

    #[test]
    fn steps_allocate_nothing() {
        let audio = Array2::from_shape_vec((1, 4000), noise(4000, 1)).unwrap();
        let (band_spectrogram, bands) =
            (BandSpectrogram::new(audio.view(), 8000, 1), Bands::new(8000, 768, 8));
        let stocks = [(); 2].map(|()| vec![Stock::new(&band_spectrogram, &bands, [vec![3, 4], vec![5]])]);
        assert_iterations_allocate_nothing(3, |steps| {
            let (random, together) = (&mut Random::new(0), Array2::from_elem((1, 2), true));
            let mut student = Student::new(&stocks, bands.count(), &[0, 1], random);
            student.train(
                &stocks,
                &|_| true,
                &together,
                Lesson { steps, recipe: Recipe::new(&[]), estimated_share: 0.5, carrier: None, doubts: &[] },
                random,
                Progress::ignored(),
            )
        });
    }
}
