//! Demixing matrices, for recordings with a channel for each source.
//!
//! Both methods update a matrix one row at a time by iterative projection (Ono, 2011), given a variance for
//! each source in each frame. They differ in where those variances come from. An update costs about 2N³
//! multiply-adds for each band and frame, with N sources.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut1, Axis};
use rayon::prelude::*;
use rustfft::num_complex::Complex64;

use super::band::{Products, Subspace};
use super::{Settings, alignment};
use crate::factor::{Factors, Nmf};
use crate::simd::vectorized;
use crate::solve::matrix;
use crate::{Fitted, Progress, Random, Result, parallel};

/// One band's matrix, with a row for each source, and the room to update it.
struct Demixer {
    matrix: Vec<Complex64>,
    covariance: Vec<Complex64>,
    system: Vec<Complex64>,
    filter: Vec<Complex64>,
}

impl Demixer {
    fn new(matrix: Vec<Complex64>, size: usize) -> Self {
        Self {
            covariance: matrix.clone(),
            system: matrix.clone(),
            filter: vec![Complex64::ZERO; size],
            matrix,
        }
    }

    /// Overwrites `power` with that of `source` in each frame.
    fn power(&self, products: &Products, source: usize, power: ArrayViewMut1<'_, f32>) {
        let row = &self.matrix[source * products.size..];
        products.quadratic(|i, j| row[i].conj() * row[j], power);
    }

    /// What each microphone hears of `source`.
    fn heard(&self, source: usize, subspace: &Subspace) -> Vec<Complex64> {
        let (size, mut heard) = (self.filter.len(), vec![Complex64::ZERO; subspace.channels]);
        let mixing = matrix::inverse(&self.matrix, size).unwrap_or_else(|| matrix::identity(size));
        let column: Vec<_> = mixing[source..].iter().step_by(size).copied().collect();
        matrix::multiply(&column, &subspace.coloring, size, &mut heard);
        heard
    }

    /// Makes the row of `source` the likeliest, given the `precisions` of its frames. An empty band keeps its row.
    fn project(&mut self, products: &Products, source: usize, precisions: ndarray::ArrayView1<'_, f32>) {
        let Self { matrix: demixing, covariance, system, filter } = self;
        let size = products.size;
        products.covariance(precisions, covariance);
        let loading = 1e-6 * matrix::trace(covariance, size);
        matrix::add_to_diagonal(covariance, size, loading);
        matrix::multiply(demixing, covariance, size, system);
        filter.fill(Complex64::ZERO);
        filter[source] = Complex64::ONE;
        if loading < 1e-20 || matrix::solve(system, size, filter).is_none() {
            return;
        }
        matrix::multiply(covariance, filter, size, &mut system[..size]);
        let norm =
            filter.iter().zip(&*system).map(|(left, right)| (left.conj() * right).re).sum::<f64>().sqrt();
        if norm.is_normal() {
            demixing[source * size..]
                .iter_mut()
                .zip(&*filter)
                .for_each(|(to, weight)| *to = weight.conj() / norm);
        }
    }
}

/// Independent component analysis of each band alone, and then one order of the sources for all bands.
pub(super) fn aligned(
    bands: &[Products],
    subspaces: &[Subspace],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Vec<Complex64>>> {
    let (size, steps) = (settings.sources, progress.part(0.0, 0.8).steps(bands.len()));
    let mut powers = Array3::zeros((bands.len(), size, bands[0].frames()));

    let analyze =
        |((products, subspace), mut powers): ((&Products, &Subspace), ndarray::ArrayViewMut2<'_, f32>)| {
            let mut demixer = Demixer::new(matrix::identity(size), size);
            let mut precisions = ndarray::Array1::zeros(products.frames());
            for source in (0..settings.iterations).flat_map(|_| 0..size) {
                demixer.power(products, source, powers.row_mut(source));
                let power = powers.row(source);
                weigh(power.to_slice().expect("contiguous"), precisions.as_slice_mut().expect("contiguous"));
                demixer.project(products, source, precisions.view());
            }
            for (source, mut power) in powers.rows_mut().into_iter().enumerate() {
                demixer.power(products, source, power.view_mut());
                power *= demixer.heard(source, subspace).iter().map(Complex64::norm_sqr).sum::<f64>() as f32;
            }
            steps.advance(1).map(|()| demixer.matrix)
        };
    let mut matrices = parallel::try_map(bands.iter().zip(subspaces).zip(powers.outer_iter_mut()), analyze)?;
    alignment::align(powers, &mut matrices, progress.part(0.8, 1.0))?;
    Ok(matrices)
}

/// The precisions of a heavy-tailed source whose power changes slowly.
fn weigh(power: &[f32], precisions: &mut [f32]) {
    /// The weight of each neighbouring frame.
    const SIDE: f32 = 0.2;
    let floor = 0.03 * ndarray::aview1(power).mean().unwrap_or(0.0) + 1e-10;
    precisions.iter_mut().zip(power).for_each(|(variance, power)| *variance = power + floor);
    precisions.iter_mut().zip(&power[1..]).for_each(|(variance, later)| *variance += SIDE * later);
    precisions[1..].iter_mut().zip(power).for_each(|(variance, earlier)| *variance += SIDE * earlier);
    vectorized(
        #[inline(always)]
        || precisions.iter_mut().for_each(|value| *value = value.sqrt().sqrt() / *value),
    );
}

/// Kitamura, Ono, Sawada, Kameoka and Saruwatari, "Determined blind source separation unifying independent vector
/// analysis and nonnegative matrix factorization", 2016: the variances are an Itakura-Saito NMF of each source.
pub(super) fn ilrma(
    bands: &[Products],
    subspaces: &[Subspace],
    settings: &Settings,
    mut fitted: Option<&mut Fitted>,
    progress: Progress<'_>,
) -> Result<Vec<Vec<Complex64>>> {
    let (size, frames, mut random) = (settings.sources, bands[0].frames(), Random::new(settings.seed));
    // The start is the identity: on the microphones, or on their principal components if there are more of them.
    let start = |subspace: &Subspace| {
        let spread = |row: usize| {
            subspace.coloring[row * subspace.channels..][..subspace.channels]
                .iter()
                .map(Complex64::norm_sqr)
                .sum::<f64>()
                .sqrt()
        };
        let entry = |index: usize| match (index / size, index % size) {
            (row, column) if subspace.channels == size => subspace.coloring[column * size + row],
            (row, column) => (f64::from(row == column) * spread(row)).into(),
        };
        Demixer::new((0..size * size).map(entry).collect(), size)
    };
    let mut demixers: Vec<_> = subspaces.iter().map(start).collect();
    // Bands take the place of frames here, as the NMF is symmetric and the demixers want a band in a row.
    let mut models: Vec<_> = (0..size)
        .map(|_| Factors::random(bands.len(), frames, settings.components, 1.0, &mut random))
        .collect();
    let (mut nmf, mut values) = (Nmf::new(0.0).majorizing(), Array2::zeros((bands.len(), frames)));

    let steps = progress.steps(settings.iterations * size);
    for source in (0..settings.iterations).flat_map(|_| 0..size) {
        let rows = demixers.par_iter().zip(bands).zip(values.outer_iter_mut());
        rows.for_each(|((demixer, products), power)| demixer.power(products, source, power));
        nmf.step(values.view(), &mut models[source]);
        models[source].model_into(values.view_mut());
        demixers.par_iter_mut().zip(bands).zip(values.outer_iter_mut()).for_each(
            |((demixer, products), mut variances)| {
                let floor = variance_floor(variances.view());
                variances.mapv_inplace(|variance| (variance + floor).recip());
                demixer.project(products, source, variances.view());
            },
        );
        if let Some(fitted) = fitted.as_mut().filter(|_| source + 1 == size) {
            fitted.cost.push(ilrma_cost(bands, &demixers, &models));
        }
        steps.advance(1)?;
    }
    if let Some(fitted) = fitted {
        let describe = |(source, Factors { activations, spectra }): (usize, Factors)| {
            let heard: Vec<_> = demixers
                .iter()
                .zip(subspaces)
                .map(|(demixer, subspace)| demixer.heard(source, subspace))
                .collect();
            let mixing =
                Array3::from_shape_fn((bands.len(), subspaces[0].channels, 2), |(band, channel, part)| {
                    [heard[band][channel].re, heard[band][channel].im][part] as f32
                });
            let factors =
                Factors { activations: spectra.reversed_axes(), spectra: activations.reversed_axes() };
            let mut arrays = Fitted::of_factors(&factors, 0..settings.components, 1.0);
            arrays.push(("mixing", mixing.into_dyn()));
            arrays
        };
        (fitted.sources, fitted.hop) =
            (models.into_iter().enumerate().map(describe).collect(), settings.window / 4);
    }
    Ok(demixers.into_iter().map(|demixer| demixer.matrix).collect())
}

/// The negative log-likelihood of each whitened bin, up to a constant.
fn ilrma_cost(bands: &[Products], demixers: &[Demixer], models: &[Factors]) -> f64 {
    let of_band = |band: usize| {
        let (products, demixer) = (&bands[band], &demixers[band]);
        let volume =
            matrix::solve(&mut demixer.matrix.clone(), products.size, &mut matrix::identity(products.size));
        let (mut cost, mut power) =
            (-2.0 * volume.unwrap_or(1.0).ln(), ndarray::Array1::zeros(products.frames()));
        for (source, model) in models.iter().enumerate() {
            demixer.power(products, source, power.view_mut());
            let variances = model.activations.row(band).dot(&model.spectra);
            let variances = &variances + variance_floor(variances.view());
            cost += (power.iter().zip(&variances))
                .map(|(power, variance)| f64::from(power / variance + variance.ln()))
                .sum::<f64>()
                / power.len() as f64;
        }
        cost
    };
    crate::compute::parallel_sum(0..bands.len(), &of_band) / (bands.len() * models.len()) as f64
}

fn variance_floor(variances: ndarray::ArrayView1<'_, f32>) -> f32 {
    1e-6 * variances.mean().unwrap_or(0.0) + 1e-20
}

/// Demixes frames × components, and projects each source back: sources × frames × components.
pub(super) fn images(frames: ArrayView2<'_, Complex64>, demixing: &[Complex64]) -> Array3<Complex64> {
    let (size, identity) = (frames.ncols(), matrix::identity(frames.ncols()));
    let mixing = matrix::inverse(demixing, size);
    let (demixing, mixing) = mixing.as_ref().map_or((&identity[..], &identity), |mixing| (demixing, mixing));
    let mut images = Array3::zeros((size, frames.nrows(), size));
    for (source, mut image) in images.axis_iter_mut(Axis(0)).enumerate() {
        let projector: Vec<_> = (0..size * size)
            .map(|index| demixing[source * size + index / size] * mixing[index % size * size + source])
            .collect();
        matrix::multiply(
            frames.to_slice().expect("contiguous"),
            &projector,
            size,
            image.as_slice_mut().expect("contiguous"),
        );
    }
    images
}
