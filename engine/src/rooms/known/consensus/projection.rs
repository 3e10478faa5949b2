//! The least change of the sources that makes them explain the recording.
//!
//! With A the room and r the residual, it is Aᴴ G⁻¹ r, where G = A Aᴴ + noise / level is one small matrix in each bin.
//! That needs the residual on the whole circle of the convolution, but nothing was recorded in the gap between the
//! recording's end and its start. Zeros there would claim that the sound stopped dead, and undoing the room would
//! spread that error over seconds. So the gap gets the values that make rᴴ G⁻¹ r least, which is the same as leaving it
//! out of the fit. Conjugate gradients find them, with G as the preconditioner and FFTs of only twice the gap.

use ndarray::{Array3, Axis, Zip, s};
use rustfft::num_complex::{Complex32, Complex64};

use super::resolution::OVERLAP;
use crate::rooms::known::mixing::Mixing;
use crate::signal::dot;
use crate::solve::matrix;
use crate::transform::convolution::Convolver;
use crate::transform::{RealFft, fast_size};
use crate::{Progress, Result, parallel};

/// The search for the gap ends when what is left to gain is under this share of rᴴ G⁻¹ r. A rougher one lets the
/// sources run away, as its error grows from one iteration to the next.
const TOLERANCE: f64 = 1e-3;
const MOST_STEPS: usize = 40;

pub(super) struct Projection {
    /// Aᴴ G⁻¹: channels × sources × bins.
    filters: Array3<Complex32>,
    /// G⁻¹: channels × channels × bins.
    precision: Array3<Complex32>,
    gap: Gap,
    residual: Vec<f32>,
    weighted: Vec<f32>,
    correction: Vec<f32>,
}

/// The residual where nothing was recorded. Each vector holds, for each channel, the gap and then zeros.
struct Gap {
    length: usize,
    convolver: Convolver,
    /// G⁻¹ and G, at the lags that lie within the gap.
    precision: Array3<Complex32>,
    covariance: Array3<Complex32>,
    /// Kept from one projection to the next, as the residual changes slowly.
    values: Vec<f32>,
    gradient: Vec<f32>,
    direction: Vec<f32>,
    product: Vec<f32>,
}

impl Projection {
    /// For white `noise`, and sources whose bands have these `levels`.
    pub(super) fn new(mixing: &Mixing, levels: &[f32], noise: f32, progress: Progress<'_>) -> Result<Self> {
        const BINS_PER_TASK: usize = 4096;
        let (sources, channels, bins) = mixing.responses.dim();
        let mut filters = Array3::zeros((channels, sources, bins));
        let mut precision = Array3::zeros((channels, channels, bins));
        let mut covariance = Array3::zeros((channels, channels, bins));
        let [of_filters, of_precision, of_covariance] = [&mut filters, &mut precision, &mut covariance]
            .map(|array| array.axis_chunks_iter_mut(Axis(2), BINS_PER_TASK));
        let tasks = of_filters.zip(of_precision).zip(of_covariance).enumerate();
        parallel::try_for_each(tasks, |(task, ((mut filters, mut precision), mut covariance))| {
            let identity = matrix::identity(channels);
            let mut gram = identity.clone();
            let mut inverse = identity.clone();
            for own in 0..filters.dim().2 {
                let bin = task * BINS_PER_TASK + own;
                let room = |channel: usize, source: usize| widened(mixing.responses[[source, channel, bin]]);
                let loading = f64::from(noise / level_at(levels, bin, bins));
                for (index, entry) in gram.iter_mut().enumerate() {
                    let row = index / channels;
                    let column = index % channels;
                    let shared = (0..sources).map(|source| room(row, source) * room(column, source).conj());
                    *entry = shared.sum::<Complex64>() + identity[index] * loading;
                    covariance[[column, row, own]] = narrowed(*entry);
                }
                inverse.copy_from_slice(&identity);
                if matrix::solve(&mut gram, channels, &mut inverse).is_none() {
                    continue;
                }
                for input in 0..channels {
                    let weight = |channel: usize| inverse[channel * channels + input];
                    for channel in 0..channels {
                        precision[[input, channel, own]] = narrowed(weight(channel));
                    }
                    for source in 0..sources {
                        let terms =
                            (0..channels).map(|channel| room(channel, source).conj() * weight(channel));
                        filters[[input, source, own]] = narrowed(terms.sum());
                    }
                }
            }
            progress.check()
        })?;
        let size = mixing.size();
        Ok(Self {
            gap: Gap::new(mixing, &precision, &covariance),
            filters,
            precision,
            residual: vec![0.0; channels * size],
            weighted: vec![0.0; channels * size],
            correction: vec![0.0; sources * size],
        })
    }

    /// Corrects the sources' `signals`.
    pub(super) fn apply(&mut self, mixing: &mut Mixing, signals: &mut [f32]) {
        mixing.residual(signals, &mut self.residual);
        self.gap.write(mixing, &mut self.residual);
        mixing.convolver.apply(self.precision.view(), &self.residual, &mut self.weighted);
        self.gap.descend(mixing, &self.weighted, dot(&self.residual, &self.weighted));
        self.gap.write(mixing, &mut self.residual);
        mixing.convolver.apply(self.filters.view(), &self.residual, &mut self.correction);
        Zip::from(signals).and(&self.correction).par_for_each(|sample, step| *sample += step);
    }
}

impl Gap {
    fn new(mixing: &Mixing, precision: &Array3<Complex32>, covariance: &Array3<Complex32>) -> Self {
        let length = mixing.unheard().count();
        let channels = mixing.channels();
        let convolver = Convolver::new(fast_size(2 * length.max(1)), channels);
        let size = convolver.size();
        let mut fft = RealFft::<f32>::new(mixing.size());
        let mut shortened = |responses: &Array3<Complex32>| {
            let mut taps = Array3::zeros((channels, channels, size));
            for (mut taps, response) in taps.rows_mut().into_iter().zip(responses.rows()) {
                ndarray::aview_mut1(&mut fft.spectrum).assign(&response);
                let all = ndarray::aview1(fft.inverse());
                let negative = length.saturating_sub(1);
                taps.slice_mut(s![..length]).assign(&all.slice(s![..length]));
                taps.slice_mut(s![size - negative..]).assign(&all.slice(s![all.len() - negative..]));
            }
            convolver.responses((taps / mixing.size() as f32).view())
        };
        let zeros = vec![0.0; channels * size];
        Self {
            length,
            precision: shortened(precision),
            covariance: shortened(covariance),
            convolver,
            values: zeros.clone(),
            gradient: zeros.clone(),
            direction: zeros.clone(),
            product: zeros,
        }
    }

    fn write(&self, mixing: &Mixing, residual: &mut [f32]) {
        let channels = residual.chunks_mut(mixing.size()).zip(self.values.chunks(self.convolver.size()));
        for (residual, values) in channels {
            mixing.unheard().zip(values).for_each(|(place, value)| residual[place] = *value);
        }
    }

    /// Improves the values. `weighted` is G⁻¹ times the residual that has them in its gap, and `cost` is rᴴ G⁻¹ r.
    fn descend(&mut self, mixing: &Mixing, weighted: &[f32], mut cost: f64) {
        let size = self.convolver.size();
        for (gradient, weighted) in self.gradient.chunks_mut(size).zip(weighted.chunks(mixing.size())) {
            gradient.iter_mut().zip(mixing.unheard()).for_each(|(slope, place)| *slope = weighted[place]);
        }
        let mut filter = |responses: &Array3<Complex32>, input: &[f32], output: &mut [f32]| {
            self.convolver.apply(responses.view(), input, output);
            output.chunks_mut(size).for_each(|channel| channel[self.length..].fill(0.0));
        };
        let mut last_slope = f64::INFINITY;
        for _ in 0..MOST_STEPS {
            filter(&self.covariance, &self.gradient, &mut self.product);
            let slope = dot(&self.gradient, &self.product);
            if slope <= TOLERANCE * cost {
                return;
            }
            let kept = (slope / last_slope) as f32;
            Zip::from(&mut self.direction).and(&self.product).for_each(|own, new| *own = kept * *own - new);
            filter(&self.precision, &self.direction, &mut self.product);
            let distance = (slope / dot(&self.direction, &self.product)) as f32;
            if !(distance.is_normal() && distance > 0.0) {
                return;
            }
            Zip::from(&mut self.values).and(&self.direction).for_each(|own, step| *own += distance * step);
            Zip::from(&mut self.gradient).and(&self.product).for_each(|own, step| *own += distance * step);
            cost -= f64::from(distance) * slope;
            last_slope = slope;
        }
    }
}

/// The sources' variance in one of `bins`. Steps between the bands' levels would make the filters ring for long.
fn level_at(levels: &[f32], bin: usize, bins: usize) -> f32 {
    let place = ((bin as f32 + 0.5) * levels.len() as f32 / bins as f32 - 0.5).max(0.0);
    let [below, above] = [0, 1].map(|step| levels[(place as usize + step).min(levels.len() - 1)]);
    (below + (above - below) * place.fract()) * OVERLAP as f32 / 2.0
}

fn widened(value: Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

fn narrowed(value: Complex64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::Solve;
    use ndarray::Array2;

    use super::*;
    use crate::rooms::known::Scene;
    use crate::rooms::testing::{always, images, room};
    use crate::testing::{noise, snr};

    #[test]
    fn the_change_is_the_least_that_explains_what_was_heard() {
        const LENGTH: usize = 40;
        const TAPS: usize = 12;
        const LOADING: f32 = 0.01;
        for (sources, channels) in [(3, 2), (2, 2), (1, 3)] {
            let dry = Array2::from_shape_vec((sources, LENGTH), noise(sources * LENGTH, 1)).unwrap();
            let filters = room(sources, channels, TAPS);
            let mixture = images(dry.view(), filters.view()).sum_axis(Axis(0));
            let activity = always(sources, LENGTH);
            let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &activity };
            let mut mixing = Mixing::new(scene).unwrap().unwrap();
            let size = mixing.size();
            let mut found = vec![0.0; sources * size];
            let levels = [2.0 / OVERLAP as f32];
            let mut projection = Projection::new(&mixing, &levels, LOADING, Progress::ignored()).unwrap();
            projection.apply(&mut mixing, &mut found);

            let heard = faer::Mat::from_fn(channels * LENGTH, found.len(), |row, column| {
                let lag = (row % LENGTH + TAPS - 1).wrapping_sub(column % size);
                mixing.filters.get([column / size, row / LENGTH, lag]).map_or(0.0, |&tap| f64::from(tap))
            });
            let mut gram = &heard * heard.transpose();
            (0..gram.nrows()).for_each(|row| gram[(row, row)] += f64::from(LOADING));
            let observed = |row: usize, _| f64::from(mixing.mixture[[row / LENGTH, row % LENGTH]]);
            let observed = faer::Mat::from_fn(gram.nrows(), 1, observed);
            let expected = heard.transpose() * gram.llt(faer::Side::Lower).unwrap().solve(&observed);
            let expected: Vec<_> = (0..found.len()).map(|index| expected[(index, 0)] as f32).collect();
            let agreement = snr(&expected, &found);
            assert!(agreement > 25.0, "{sources} in {channels}: {agreement} dB");
        }
    }
}
