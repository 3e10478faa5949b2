//! Multiplicative updates.

use std::sync::Mutex;

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::divergence::{Divergence, power};
use super::kernel::{Aligned, ROWS};
use super::packed::Packed;
use super::passes::{FLOOR, Gradient, Pass, Scratch};
use super::{Factors, mean};
use crate::simd::vectorized;
use crate::{Progress, Result};

/// The least that a positive entry of a factor falls to, in the packed units. Products of two stay normal.
pub(crate) const FACTOR_FLOOR: f32 = 1e-14;
/// The least level that data counts as having, so that silence needs no case of its own.
const LEAST_LEVEL: f32 = 1e-24;
/// The most that one update changes an entry by. A shorter step than the full one descends too.
const MAX_GAIN: f32 = 1e12;

/// The settings and the workspace of a factorisation. It minimises
///
/// ```text
/// D(data + floor | model + floor) + sparsity · bins · Σ_k rms(spectrum k) · Σ_t activation[t, k]
/// ```
///
/// with the data scaled to a mean of one. The penalty is the ℓ1 norm of the activations of unit spectra,
/// so it cannot be escaped by moving scale between the factors. No update raises this cost.
///
/// Shapes are taken from each call, and the data may change between calls.
#[derive(Debug)]
pub(crate) struct Nmf {
    divergence: Divergence,
    exponent: f32,
    sparsity: f32,
    fixed: Vec<usize>,
    free: Vec<usize>,
    packed: Packed,
    of_activations: Gradient,
    of_spectra: Gradient<Aligned>,
    scratch: Mutex<Vec<Scratch>>,
}

impl Nmf {
    pub(crate) fn new(beta: f32) -> Self {
        let divergence = Divergence::new(beta);
        Self {
            divergence,
            exponent: divergence.exponent(),
            sparsity: 0.0,
            fixed: Vec::new(),
            free: Vec::new(),
            packed: Packed::default(),
            of_activations: Gradient::default(),
            of_spectra: Gradient::default(),
            scratch: Mutex::default(),
        }
    }

    pub(crate) fn with_sparsity(self, sparsity: f32) -> Self {
        Self { sparsity, ..self }
    }

    /// Leaves the spectra of these components as they are.
    pub(crate) fn with_fixed(self, components: impl IntoIterator<Item = usize>) -> Self {
        let mut fixed: Vec<_> = components.into_iter().collect();
        fixed.sort_unstable();
        Self { fixed, ..self }
    }

    /// Takes the shorter steps that minimise the majorising function: at beta 0, the ratio's square root.
    pub(crate) fn majorizing(self) -> Self {
        Self { exponent: self.divergence.majorizing_exponent(), ..self }
    }

    /// Updates the activations and then the free spectra, `iterations` times.
    pub(crate) fn fit(
        &mut self,
        data: ArrayView2<'_, f32>,
        factors: &mut Factors,
        iterations: usize,
        progress: Progress<'_>,
    ) -> Result<()> {
        let data = data.as_standard_layout();
        let level = self.prepare(data.view(), factors);
        for iteration in 1..=iterations {
            self.improve_activations(data.view(), level, factors);
            if self.improve_spectra(data.view(), level, factors) && iteration < iterations {
                self.packed.set_spectra(factors.spectra.view());
            }
            progress.report(iteration as f64 / iterations as f64)?;
        }
        Ok(())
    }

    /// One iteration of [`Nmf::fit`].
    pub(crate) fn step(&mut self, data: ArrayView2<'_, f32>, factors: &mut Factors) {
        self.fit(data, factors, 1, Progress::ignored()).expect("nothing can stop it");
    }

    /// The cost, in the data's own units.
    pub(crate) fn cost(&mut self, data: ArrayView2<'_, f32>, factors: &Factors) -> f64 {
        let data = data.as_standard_layout();
        let level = self.prepare(data.view(), factors);
        self.packed.set_activations(factors.activations.view(), level);
        let mut cost = self.pass(data.view(), level).cost();
        if self.sparsity > 0.0 {
            for (component, activation) in self.packed.activations.columns().into_iter().enumerate() {
                let weight = self.sparsity * data.ncols() as f32 * self.rms(factors, component);
                cost += f64::from(weight) * activation.iter().map(|&value| f64::from(value)).sum::<f64>();
            }
        }
        cost * f64::from(level).powf(self.divergence.beta().into())
    }

    /// Packs the spectra, and returns the data's level.
    fn prepare(&mut self, data: ArrayView2<'_, f32>, factors: &Factors) -> f32 {
        assert_eq!(
            data.dim(),
            (factors.activations.nrows(), factors.spectra.ncols()),
            "the model fits the data"
        );
        assert_eq!(factors.activations.ncols(), factors.components(), "the factors fit each other");
        self.free.clear();
        self.free.extend((0..factors.components()).filter(|index| self.fixed.binary_search(index).is_err()));
        self.packed.set_spectra(factors.spectra.view());
        mean(data).max(LEAST_LEVEL)
    }

    fn pass<'a>(&'a self, data: ArrayView2<'a, f32>, level: f32) -> Pass<'a> {
        let Self { divergence, ref packed, ref scratch, .. } = *self;
        Pass { data, level, divergence, packed, scratch }
    }

    /// The root mean square of a packed spectrum.
    fn rms(&self, factors: &Factors, component: usize) -> f32 {
        let (spectrum, scale) = (factors.spectra.row(component), self.packed.means[component].recip());
        let mut lanes = [0.0f32; 16];
        spectrum.iter().enumerate().for_each(|(bin, value)| lanes[bin % 16] += (value * scale).powi(2));
        (lanes.iter().sum::<f32>() / spectrum.len() as f32).sqrt().max(FACTOR_FLOOR)
    }

    fn unit_spectra(&self, factors: &Factors) -> Array2<f32> {
        &factors.spectra / &ndarray::aview1(&self.packed.means).insert_axis(Axis(1))
    }

    fn differentiate_activations(&mut self, data: ArrayView2<'_, f32>, level: f32, factors: &Factors) {
        self.packed.set_activations(factors.activations.view(), level);
        let (mut gradient, shape) = (std::mem::take(&mut self.of_activations), factors.activations.dim());
        if gradient.negative.dim() != shape {
            gradient = Gradient { negative: Array2::zeros(shape), positive: Array2::zeros(shape) };
        }
        self.pass(data.view(), level).over_activations(&mut gradient);
        let bins = data.ncols() as f32;
        match self.divergence {
            Divergence::KullbackLeibler => gradient.positive.fill(bins),
            Divergence::Euclidean => {
                let spectra = self.unit_spectra(factors);
                let overlaps = spectra.dot(&spectra.t());
                super::multiply(
                    self.packed.activations.view(),
                    overlaps.view(),
                    gradient.positive.view_mut(),
                );
                gradient.positive += FLOOR * bins;
            }
            _ => {}
        }
        if self.sparsity > 0.0 {
            gradient.positive +=
                &Array1::from_shape_fn(shape.1, |index| self.sparsity * bins * self.rms(factors, index));
        }
        self.of_activations = gradient;
    }

    fn improve_activations(&mut self, data: ArrayView2<'_, f32>, level: f32, factors: &mut Factors) {
        self.differentiate_activations(data, level, factors);
        let Gradient { negative, positive } = &mut self.of_activations;
        let gains = negative.as_slice_mut().expect("contiguous");
        turn_into_gains(gains, positive.as_slice().expect("contiguous"), self.exponent);
        let floors: Vec<f32> = self.packed.means.iter().map(|mean| FACTOR_FLOOR * (level / mean)).collect();
        for (mut activations, gains) in factors.activations.rows_mut().into_iter().zip(negative.rows()) {
            for ((value, &gain), &floor) in activations.iter_mut().zip(gains).zip(&floors) {
                *value = scaled(*value, gain, floor);
            }
        }
    }

    /// Returns whether any spectrum is free.
    fn improve_spectra(&mut self, data: ArrayView2<'_, f32>, level: f32, factors: &mut Factors) -> bool {
        if self.free.is_empty() || data.is_empty() {
            return false;
        }
        self.packed.set_activations(factors.activations.view(), level);
        self.packed.set_free(&self.free);
        let (mut gradient, groups) = (std::mem::take(&mut self.of_spectra), self.free.len().div_ceil(ROWS));
        self.pass(data.view(), level).over_spectra(groups, &mut gradient);

        let totals = self.packed.activations.sum_axis(Axis(0));
        let euclidean = (self.divergence == Divergence::Euclidean).then(|| {
            self.packed.activations.t().dot(&self.packed.activations).dot(&self.unit_spectra(factors))
        });
        // The penalty is majorised by a square, which needs a shorter step than a linear term does.
        let exponent = if self.sparsity > 0.0 {
            self.exponent.min((3.0 - self.divergence.beta().min(2.0)).recip())
        } else {
            self.exponent
        };
        let (width, bins) = (self.packed.width, data.ncols());
        let (mut gains, mut positive) = (vec![0.0; bins], vec![0.0; bins]);
        for (place, &component) in self.free.iter().enumerate() {
            let unpack = |packed: &Aligned, row: &mut [f32]| {
                for (piece, panel) in row.chunks_mut(width).zip(packed.values().chunks(groups * ROWS * width))
                {
                    piece.copy_from_slice(&panel[place * width..][..piece.len()]);
                }
            };
            unpack(&gradient.negative, &mut gains);
            let (total, mean) = (totals[component], self.packed.means[component]);
            match &euclidean {
                Some(sums) => positive
                    .iter_mut()
                    .zip(sums.row(component))
                    .for_each(|(to, sum)| *to = sum + FLOOR * total),
                None if self.divergence == Divergence::KullbackLeibler => positive.fill(total),
                None => unpack(&gradient.positive, &mut positive),
            }
            if self.sparsity > 0.0 {
                let weight = self.sparsity * total / self.rms(factors, component);
                positive
                    .iter_mut()
                    .zip(factors.spectra.row(component))
                    .for_each(|(to, value)| *to += weight * (value / mean));
            }
            turn_into_gains(&mut gains, &positive, exponent);
            let floor = FACTOR_FLOOR * mean;
            let mut spectrum = factors.spectra.row_mut(component);
            spectrum
                .zip_mut_with(&ndarray::aview1(&gains), |value, &gain| *value = scaled(*value, gain, floor));
        }
        self.of_spectra = gradient;
        true
    }
}

/// Replaces `negative` by the gains of a multiplicative update. An entry that has no bearing on the cost stays.
fn turn_into_gains(negative: &mut [f32], positive: &[f32], exponent: f32) {
    vectorized(
        #[inline(always)]
        || {
            for (gain, positive) in negative.iter_mut().zip(positive) {
                let ratio = *gain / positive;
                *gain = if ratio.is_nan() { 1.0 } else { ratio.clamp(MAX_GAIN.recip(), MAX_GAIN) };
            }
            if exponent != 1.0 {
                for gain in negative {
                    *gain = power(*gain, exponent);
                }
            }
        },
    );
}

#[inline(always)]
fn scaled(value: f32, gain: f32, floor: f32) -> f32 {
    if value > 0.0 { (value * gain).max(floor.max(f32::MIN_POSITIVE)) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use super::*;
    use crate::Random;
    use crate::testing::{on_threads, snr};

    const BETAS: [f32; 9] = [-0.5, 0.0, 0.3, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0];

    fn problem(frames: usize, bins: usize, components: usize) -> (Array2<f32>, Factors) {
        let mut random = Random::new(7);
        let mut data = Factors::random(frames, bins, 3, 5.0, &mut random).model();
        data.mapv_inplace(|value| value * (0.05 + random.normal().powi(2) as f32));
        (data, Factors::random(frames, bins, components, 5.0, &mut random))
    }

    /// The textbook update of `right` in `data ≈ left · right`.
    fn textbook(data: &Array2<f64>, left: &Array2<f64>, right: &Array2<f64>, beta: f64) -> Array2<f64> {
        let model = left.dot(right);
        let negative = left.t().dot(&(data * model.powf(beta - 2.0)));
        let positive = left.t().dot(&model.powf(beta - 1.0));
        right * (negative / positive).powf(Divergence::new(beta as f32).majorizing_exponent().into())
    }

    #[test]
    fn a_step_and_the_cost_match_the_textbook() {
        for (frames, bins, components) in [(1, 1, 1), (5, 33, 2), (50, 600, 7)] {
            for beta in BETAS {
                let (data, mut factors) = problem(frames, bins, components);
                let (wide, b) = (data.mapv(f64::from), f64::from(beta));
                let (activations, spectra) =
                    (factors.activations.mapv(f64::from), factors.spectra.mapv(f64::from));
                let divergence = |(v, m): (&f64, f64)| match b {
                    0.0 => v / m - (v / m).ln() - 1.0,
                    1.0 => v * (v / m).ln() - v + m,
                    _ => (v.powf(b) + (b - 1.0) * m.powf(b) - b * v * m.powf(b - 1.0)) / (b * (b - 1.0)),
                };
                let cost: f64 = wide.iter().zip(activations.dot(&spectra)).map(divergence).sum();
                let mut nmf = Nmf::new(beta).majorizing();
                assert!((nmf.cost(data.view(), &factors) - cost).abs() < 1e-4 * (1.0 + cost), "beta {beta}");

                let activations =
                    textbook(&wide.t().to_owned(), &spectra.t().to_owned(), &activations.t().to_owned(), b)
                        .reversed_axes();
                let spectra = textbook(&wide, &activations, &spectra, b);
                nmf.step(data.view(), &mut factors);
                assert!(
                    snr(&activations.mapv(|value| value as f32), &factors.activations) > 90.0,
                    "beta {beta}"
                );
                assert!(snr(&spectra.mapv(|value| value as f32), &factors.spectra) > 90.0, "beta {beta}");
            }
        }
    }

    #[test]
    fn no_step_raises_the_cost() {
        for beta in BETAS {
            for sparsity in [0.0, 0.5] {
                let (data, mut factors) = problem(40, 70, 5);
                let mut nmf = Nmf::new(beta).with_sparsity(sparsity);
                let mut costs = vec![nmf.cost(data.view(), &factors)];
                for _ in 0..40 {
                    nmf.step(data.view(), &mut factors);
                    costs.push(nmf.cost(data.view(), &factors));
                }
                assert!(
                    costs.windows(2).all(|pair| pair[1] <= pair[0] * 1.000_001),
                    "{beta} {sparsity} {costs:?}"
                );
                assert!(costs[40] < 0.95 * costs[0]);
            }
        }
    }

    #[test]
    fn fixed_spectra_and_zero_activations_stay() {
        let (data, mut factors) = problem(30, 40, 4);
        factors.activations.slice_mut(s![..10, 0]).fill(0.0);
        factors.activations.column_mut(3).fill(0.0);
        let start = factors.clone();
        Nmf::new(1.0).with_fixed([1]).fit(data.view(), &mut factors, 10, Progress::ignored()).unwrap();
        assert_eq!(factors.spectra.row(1), start.spectra.row(1));
        assert_ne!(factors.spectra.row(2), start.spectra.row(2));
        assert_eq!(
            factors.activations.mapv(|value| value == 0.0),
            start.activations.mapv(|value| value == 0.0)
        );
    }

    #[test]
    fn any_level_and_silence_leave_normal_numbers() {
        for beta in BETAS {
            for level in [0.0, 1e-18, 1e18] {
                let (mut data, _) = problem(30, 40, 4);
                data *= level;
                data.slice_mut(s![..10, ..]).fill(0.0);
                data.slice_mut(s![.., 30..]).fill(0.0);
                let mut factors = Factors::random(30, 40, 4, mean(data.view()), &mut Random::new(1));
                Nmf::new(beta).fit(data.view(), &mut factors, 100, Progress::ignored()).unwrap();
                assert!(
                    factors.spectra.iter().chain(&factors.activations).all(|value| value.is_normal()),
                    "{beta} {level}"
                );
                let ratio = mean(factors.model().view()) / mean(data.view());
                assert!(level == 0.0 || (0.5..2.0).contains(&ratio), "{beta} {level} {ratio}");
            }
        }
    }

    #[test]
    fn gives_the_same_bits_on_any_number_of_threads() {
        let fitted = || {
            let (data, mut factors) = problem(100, 700, 8);
            let mut nmf = Nmf::new(0.5);
            nmf.fit(data.view(), &mut factors, 3, Progress::ignored()).unwrap();
            (nmf.cost(data.view(), &factors), factors)
        };
        assert_eq!(on_threads(1, fitted), on_threads(5, fitted));
    }
}
