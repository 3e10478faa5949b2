//! Sharing the bits: reverse water-filling for random samples of sources with a known sum.
//!
//! Many random samples act like one noisy look at every coefficient (D. Tse and S. Hanly, "Linear
//! multiuser receivers", 1999). Let a track's look have the precision `h = strength[segment] · tilt[band]`,
//! where the tilt is its squared emphasis. For the sources of one coefficient, with variances `v`:
//!
//! ```text
//! u = 1 / (1/v + h)      covariance = diag(u) − u uᵀ / Σu      error = its diagonal
//! ```
//!
//! A segment then takes `(1 + NOISE) · Σ h · error` samples, each with a quantisation noise of `NOISE` times
//! the error that is left. A fixed-point iteration finds the strengths and tilts that give the best mean of
//! the sources' errors in dB for the bits.

use std::array;
use std::f64::consts::LN_2;

use ndarray::{Array2, Array3, Axis, Zip, s};

use super::format::grid::Grid;
use super::format::levels::LEAST_EMPHASIS;
use super::format::stream::MAX_SOURCES;
use super::lanes::{LANES, Lanes};
use super::survey::Survey;
use crate::compute::flat;
use crate::simd::vectorized;
use crate::{Progress, Result, parallel};

/// The quantisation noise of a sample, as a share of its error after decoding. More buys more, coarser samples.
const NOISE: f64 = 0.3;
/// The largest ratio of neighbouring tilts. A smooth emphasis acts on a frame nearly as on the whole signal.
const STEEPEST: f64 = 3.0;
/// What uniform quantising with entropy coding spends beyond the rate-distortion bound, in bits a sample.
const QUANTISER_LOSS: f64 = 0.254;
/// No source's error counts as less than this share of the mean, so that near silence gets no bits.
const LEAST_ERROR: f64 = 1e-3;
/// Segments that one thread takes at a time. Fixed, so that sums do not depend on the thread count.
const CHUNK: usize = 16;

/// What one track gets in one segment.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    pub(super) samples: f64,
    pub(super) step: f64,
    pub(super) bits: f64,
    strength: f64,
    slope: Slope,
}

/// What raising some precisions by a factor of e gains in weighted error, and costs in bits.
#[derive(Clone, Copy, Default)]
struct Slope {
    gain: f64,
    cost: f64,
}

impl Slope {
    #[inline(always)]
    fn total<'a>(slopes: impl IntoIterator<Item = &'a Self>) -> Self {
        slopes.into_iter().fold(Self::default(), |sum, slope| Self {
            gain: sum.gain + slope.gain,
            cost: sum.cost + slope.cost,
        })
    }

    /// The factor that brings the gain for a bit nearer to `price`.
    fn factor(self, price: f64) -> f64 {
        if self.cost > 0.0 { (self.gain / self.cost / price).clamp(0.25, 4.0) } else { 0.25 }
    }
}

/// Sums over some segments.
struct Totals {
    /// Gains and costs, by track and run of bands.
    slopes: Array2<[Lanes; 2]>,
    /// By source.
    errors: Vec<Lanes>,
}

/// One source's coefficients in a run of bands, and their variance given more and more.
#[derive(Clone, Copy, Default)]
struct Look {
    precision: Lanes,
    /// Given the mixture.
    residual: Lanes,
    /// Given the samples.
    alone: Lanes,
    /// Given both.
    error: Lanes,
    /// `alone` as a share of its sum over the sources.
    share: Lanes,
}

/// The search for a good allocation. Bands are worked on in runs of [`LANES`].
pub(super) struct Allocator {
    grid: Grid,
    /// The mean variance: the unit of variance here.
    level: f64,
    /// Segments × tracks × runs.
    variances: Array3<Lanes>,
    /// The bins of each band, by run; zero past the last band.
    widths: Vec<Lanes>,
    /// Tracks × bands, padded to whole runs.
    tilts: Array2<f64>,
    /// By source: one over its error.
    weights: Vec<f64>,
    /// The weighted error that a bit is worth.
    price: f64,
    /// Segments × tracks.
    pub(super) shares: Array2<Share>,
}

impl Allocator {
    pub(super) fn new(survey: &Survey, grid: Grid, sources: usize) -> Self {
        let ((segments, tracks, _), bands) = (survey.energies.dim(), grid.bands());
        let level = (survey.energies.sum() / (tracks * grid.length) as f64).max(1e-100);
        let runs = bands.len().div_ceil(LANES);
        let run = |run: usize, value: &dyn Fn(usize) -> f64| {
            Lanes(
                array::from_fn(|lane| run * LANES + lane)
                    .map(|band| if band < bands.len() { value(band) } else { 0.0 }),
            )
        };
        let variances = Array3::from_shape_fn((segments, tracks, runs), |(segment, track, index)| {
            run(index, &|band| {
                survey.energies[(segment, track, band)] / (survey.coefficients(segment, band) * level)
            })
        });
        Self {
            grid,
            level,
            variances,
            widths: (0..runs).map(|index| run(index, &|band| bands[band].len() as f64)).collect(),
            tilts: Array2::ones((tracks, runs * LANES)),
            weights: vec![1.0; sources],
            price: 1.0,
            shares: Array2::from_elem((segments, tracks), Share { strength: 0.3, ..Share::default() }),
        }
    }

    /// Moves towards the best use of `bits`, which are more than none.
    pub(super) fn improve(&mut self, bits: f64, rounds: usize, progress: Progress<'_>) -> Result<()> {
        for round in 0..rounds {
            progress.report(round as f64 / rounds as f64)?;
            let Totals { slopes, errors } = self.evaluate();
            let slopes = Array2::from_shape_fn(self.tilts.dim(), |(track, band)| {
                let [gain, cost] = slopes[(track, band / LANES)].map(|lanes| lanes.0[band % LANES]);
                Slope { gain, cost }
            });
            let (total, spent) =
                (Slope::total(&slopes), self.shares.iter().map(|share| share.bits).sum::<f64>());
            if total.cost > 0.0 && total.gain > 0.0 {
                // The price at which the precisions grow, on average, as much as the bits should.
                let price = total.gain
                    / total.cost
                    / ((bits / spent).ln() * spent / total.cost).clamp(-1.5, 1.5).exp();
                self.shares.iter_mut().for_each(|share| {
                    share.strength = (share.strength * share.slope.factor(price)).clamp(1e-9, 1e12)
                });
                self.move_tilts(&slopes);
                self.price = price;
            }
            let errors: Vec<_> = errors.iter().map(|errors| errors.sum()).collect();
            let least = LEAST_ERROR * errors.iter().sum::<f64>() / errors.len() as f64 + 1e-9;
            self.weights = errors.iter().map(|error| (error + least).recip()).collect();
        }
        self.evaluate();
        Ok(())
    }

    /// Tracks × bands.
    pub(super) fn emphasis(&self) -> Array2<u8> {
        self.tilts.slice(s![.., ..self.grid.bands().len()]).mapv(|tilt| (-tilt.log2()).round() as u8)
    }

    /// For each source, the squared error that a bit is worth.
    pub(super) fn prices(&self) -> impl Iterator<Item = f64> {
        self.weights.iter().map(|weight| self.level * self.price / weight)
    }

    /// Moves each band against its track's mean, and keeps the highest tilt at 1.
    fn move_tilts(&mut self, slopes: &Array2<Slope>) {
        let least = 0.5f64.powi(LEAST_EMPHASIS.into());
        let tracks = Zip::from(self.tilts.rows_mut()).and(slopes.rows()).and(self.shares.columns_mut());
        tracks.for_each(|mut tilts, slopes, mut shares| {
            let total = Slope::total(slopes);
            if total.cost > 0.0 && total.gain > 0.0 {
                tilts.zip_mut_with(&slopes, |tilt, slope| *tilt *= slope.factor(total.gain / total.cost));
                let upwards = (1..tilts.len()).map(|band| (band, band - 1));
                for (band, neighbour) in
                    upwards.clone().chain(upwards.rev().map(|(upper, lower)| (lower, upper)))
                {
                    tilts[band] = tilts[band].max(tilts[neighbour] / STEEPEST);
                }
                let highest = tilts.fold(0.0, |highest, &tilt| tilt.max(highest));
                tilts.mapv_inplace(|tilt| (tilt / highest).max(least));
                shares.iter_mut().for_each(|share| share.strength *= highest);
            }
        });
    }

    /// Brings the shares up to date with the strengths and tilts.
    fn evaluate(&mut self) -> Totals {
        let mut shares = std::mem::take(&mut self.shares);
        let (sources, (_, tracks, runs)) = (self.weights.len(), self.variances.dim());
        let empty =
            || Totals { slopes: Array2::default((tracks, runs)), errors: vec![Lanes::default(); sources] };
        let chunks = shares.axis_chunks_iter_mut(Axis(0), CHUNK).enumerate();
        let of_chunk = |(index, mut chunk): (usize, ndarray::ArrayViewMut2<'_, Share>)| {
            let (mut totals, mut looks) = (empty(), vec![Look::default(); runs * sources]);
            for (place, shares) in
                chunk.as_slice_mut().expect("the array is contiguous").chunks_mut(sources).enumerate()
            {
                let (segment, first) = (index * CHUNK + place * sources / tracks, place * sources % tracks);
                vectorized(
                    #[inline(always)]
                    || {
                        self.look(segment, first, shares, &mut looks);
                        self.evaluate_channel(segment, first, shares, &looks, &mut totals);
                    },
                );
            }
            totals
        };
        let parts = parallel::map(chunks, of_chunk);
        self.shares = shares;
        parts.iter().fold(empty(), |mut totals, part| {
            totals.slopes.zip_mut_with(&part.slopes, |total, slope| {
                *total = [total[0] + slope[0], total[1] + slope[1]]
            });
            totals.errors.iter_mut().zip(&part.errors).for_each(|(total, &error)| *total += error);
            totals
        })
    }

    /// Fills `looks`, by run and source, for one segment of the channel whose first track is `first`.
    #[inline(always)]
    fn look(&self, segment: usize, first: usize, shares: &[Share], looks: &mut [Look]) {
        let (one, tiny) = (Lanes::all(1.0), Lanes::all(1e-30));
        let (tilts, _) = flat(&self.tilts).as_chunks::<LANES>();
        for (run, looks) in looks.chunks_mut(shares.len()).enumerate() {
            let (mut prior_sum, mut sum) = (tiny, tiny);
            for ((look, share), track) in looks.iter_mut().zip(shares).zip(first..) {
                look.residual = self.variances[(segment, track, run)];
                look.precision = Lanes(tilts[track * self.widths.len() + run]) * Lanes::all(share.strength);
                look.alone = look.residual / (one + look.residual * look.precision);
                (prior_sum, sum) = (prior_sum + look.residual, sum + look.alone);
            }
            let (prior_scale, scale) = (one / prior_sum, one / sum);
            for look in looks {
                look.residual = look.residual * (one - look.residual * prior_scale).max(tiny);
                look.share = look.alone * scale;
                look.error = look.alone * (one - look.share).max(tiny);
            }
        }
    }

    #[inline(always)]
    fn evaluate_channel(
        &self,
        segment: usize,
        first: usize,
        shares: &mut [Share],
        looks: &[Look],
        totals: &mut Totals,
    ) {
        let (sources, zero) = (shares.len(), Lanes::default());
        let frames = self.grid.frames_of(segment..segment + 1).len() as f64;
        // The derivatives of each track's bits by its `left` and its `power`.
        let mut derivatives = [(0.0, 0.0); MAX_SOURCES];
        for (source, share) in shares.iter_mut().enumerate() {
            let (mut left, mut power) = (zero, zero);
            for (run, &widths) in self.widths.iter().enumerate() {
                let (look, count) = (&looks[run * sources + source], widths * Lanes::all(frames));
                left += count * look.precision * look.error;
                power += count * look.precision * look.residual;
                totals.errors[source] += count * look.error;
            }
            let (left, power) = (left.sum() + 1e-30, power.sum() + 1e-30);
            let bits_each = 0.5 * (1.0 + power / (NOISE * left)).log2() + QUANTISER_LOSS;
            share.samples = (1.0 + NOISE) * left;
            share.bits = share.samples * bits_each;
            share.step =
                (12.0 * self.level * NOISE * left / (share.strength * frames * self.grid.hop as f64)).sqrt();
            let by_power = share.samples / (2.0 * LN_2 * (NOISE * left + power));
            derivatives[source] = ((1.0 + NOISE) * bits_each - by_power * power / left, by_power);
            share.slope = Slope::default();
        }
        for (run, (looks, &widths)) in looks.chunks(sources).zip(&self.widths).enumerate() {
            // A look lowers every source's error: by Σ_k z_k · covariance[j, k]², for z the weights, and it
            // saves bits likewise, for z the bits that an error costs.
            let (mut all_weights, mut all_costs) = (zero, zero);
            for (source, look) in looks.iter().enumerate() {
                all_weights += Lanes::all(self.weights[source]) * look.alone * look.alone;
                all_costs += Lanes::all(derivatives[source].0) * look.precision * look.alone * look.alone;
            }
            for (source, look) in looks.iter().enumerate() {
                let (by_left, by_power) =
                    (Lanes::all(derivatives[source].0), Lanes::all(derivatives[source].1));
                let (count, direct) = (
                    widths * Lanes::all(frames) * look.precision,
                    by_left * look.error + by_power * look.residual,
                );
                let gain = count * look.spread(Lanes::all(self.weights[source]), all_weights);
                let cost = count
                    * (direct - look.spread(by_left * look.precision, all_costs))
                        .max(Lanes::all(0.05) * direct);
                shares[source].slope =
                    Slope::total([&shares[source].slope, &Slope { gain: gain.sum(), cost: cost.sum() }]);
                let total = &mut totals.slopes[(first + source, run)];
                *total = [total[0] + gain, total[1] + cost];
            }
        }
    }
}

impl Look {
    /// Σ_k z_k · covariance[this, k]², given this source's z and Σ_k z_k · alone_k².
    #[inline(always)]
    fn spread(&self, own: Lanes, all: Lanes) -> Lanes {
        own * self.error * self.error
            + self.share * self.share * (all - own * self.alone * self.alone).max(Lanes::default())
    }
}
