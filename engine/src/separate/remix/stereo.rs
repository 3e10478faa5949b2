//! Where a source sits between two channels, as a cue.
//!
//! The model is that of Duong, Vincent and Gribonval (2010): in each band a source has a spatial covariance
//! that does not change with time. Covariances and shares are refined in turn, and the result is the
//! multichannel Wiener filter. If all sources sit in one place, it is the plain mask that it started from.

use std::ops::{Add, Mul};

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rustfft::num_complex::Complex32;

use crate::compute::row;
use crate::parallel;
use crate::separate::bands::Bands;
use crate::separate::spectrogram::{Spectrogram, TINY};

const ROUNDS: usize = 5;
/// The bands on each side from which a band borrows, and how much all bands count beside them.
const NEIGHBOURS: usize = 2;
const OVERALL_WEIGHT: f32 = 0.1;
/// The part of each source that counts as coming from everywhere. It bounds how sharply a filter can cancel.
const DIFFUSE: f32 = 0.004;

/// A complex 2 × 2 matrix, by rows.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Matrix(pub(super) [[Complex32; 2]; 2]);

/// The filters that take each source out of the channels `first` and `first + 1`: bands × frames × sources.
/// `shares` are frames × (sources · bands).
pub(super) fn filters(
    spectrogram: &Spectrogram,
    first: usize,
    bands: &Bands,
    shares: &Array2<f32>,
) -> Array3<Matrix> {
    let (frames, sources) = (spectrogram.frames(), shares.ncols() / bands.count());
    let shares = shares.to_shape((frames, sources, bands.count())).expect("there is a share for each");
    let mut cells = parallel::map(bands.iter().enumerate(), |(band, bins)| {
        Band::new(spectrogram, first, bins, shares.slice(s![.., .., band]))
    });
    let mut borrowed = Array2::default((cells.len(), sources));
    for _ in 0..ROUNDS {
        parallel::for_each(cells.iter_mut(), Band::gather_evidence);
        // A band in which a source is faint borrows its place: from its neighbours, as a room's response changes
        // slowly with frequency, and a little from all bands, as panning does not change at all.
        let place_in = |bands: &[Band], source: usize| {
            bands.iter().fold(Matrix::default(), |sum, band| sum + band.evidence[source]).unit()
        };
        for (source, mut borrowed) in borrowed.columns_mut().into_iter().enumerate() {
            let overall = place_in(&cells, source) * OVERALL_WEIGHT;
            for (band, place) in borrowed.iter_mut().enumerate() {
                let near = band.saturating_sub(NEIGHBOURS)..cells.len().min(band + NEIGHBOURS + 1);
                *place = overall + place_in(&cells[near], source);
            }
        }
        parallel::for_each(cells.iter_mut().enumerate(), |(index, band)| band.update(row(&borrowed, index)));
    }
    let mut filters = Array3::default((bands.count(), frames, sources));
    parallel::for_each(filters.axis_iter_mut(Axis(0)).zip(&cells), |(mut filters, band)| {
        for (frame, mut filters) in filters.rows_mut().into_iter().enumerate() {
            let inverse = band.inverse(frame);
            for (source, filter) in filters.iter_mut().enumerate() {
                *filter = band.places[source] * inverse * band.shares[[frame, source]];
            }
        }
    });
    filters
}

struct Band {
    /// For each frame, the channels' covariance with a trace of one, and their magnitude.
    observed: Vec<(Matrix, f32)>,
    /// Frames × sources: the shares from spectra alone.
    prior: Array2<f32>,
    shares: Array2<f32>,
    /// Each source's spatial covariance.
    places: Vec<Matrix>,
    /// For each source, the weighted covariance of its estimates.
    evidence: Vec<Matrix>,
}

impl Band {
    fn new(
        spectrogram: &Spectrogram,
        first: usize,
        bins: std::ops::Range<usize>,
        shares: ArrayView2<'_, f32>,
    ) -> Self {
        let observe = |frame: usize| {
            let [left, right] =
                [first, first + 1].map(|channel| &spectrogram.row(channel, frame)[bins.clone()]);
            let outer = |(a, b): (&Complex32, &Complex32)| {
                Matrix([[a.norm_sqr().into(), a * b.conj()], [b * a.conj(), b.norm_sqr().into()]])
            };
            let covariance = left.iter().zip(right).map(outer).fold(Matrix::scalar(TINY), Matrix::add);
            (covariance.unit(), covariance.trace().sqrt())
        };
        let shares = shares.as_standard_layout().into_owned();
        Self {
            observed: (0..spectrogram.frames()).map(observe).collect(),
            places: vec![Matrix::scalar(0.5); shares.ncols()],
            evidence: vec![Matrix::default(); shares.ncols()],
            prior: shares.clone(),
            shares,
        }
    }

    /// The inverse of the modelled covariance of the mixture.
    fn inverse(&self, frame: usize) -> Matrix {
        let parts = self.places.iter().zip(self.shares.row(frame));
        parts.fold(Matrix::scalar(1e-9), |sum, (&place, &share)| sum + place * share).inverse()
    }

    fn gather_evidence(&mut self) {
        self.evidence.fill(Matrix::scalar(TINY));
        for (frame, &(observed, magnitude)) in self.observed.iter().enumerate() {
            let inverse = self.inverse(frame);
            let whitened = inverse * observed * inverse;
            for (evidence, &share) in self.evidence.iter_mut().zip(self.shares.row(frame)) {
                *evidence = *evidence + whitened * (magnitude * (share * share).powi(2));
            }
        }
        self.evidence
            .iter_mut()
            .zip(&self.places)
            .for_each(|(evidence, &place)| *evidence = place * *evidence * place);
    }

    fn update(&mut self, borrowed: &[Matrix]) {
        let total: f32 = self.evidence.iter().map(Matrix::trace).sum();
        for ((place, &evidence), &borrowed) in self.places.iter_mut().zip(&self.evidence).zip(borrowed) {
            *place =
                (evidence + borrowed * (total / self.evidence.len() as f32)).unit() + Matrix::scalar(DIFFUSE);
        }
        for (frame, &(observed, _)) in self.observed.iter().enumerate() {
            let inverse = self.inverse(frame);
            let whitened = inverse * observed * inverse;
            let mut shares = self.shares.row_mut(frame);
            for ((share, place), prior) in shares.iter_mut().zip(&self.places).zip(self.prior.row(frame)) {
                let fit = (place.trace_with(&whitened) / place.trace_with(&inverse)).max(1e-6);
                *share = (*share * fit * prior).sqrt();
            }
            shares /= shares.sum() + TINY;
            shares.mapv_inplace(|share| if share < 1e-6 { 0.0 } else { share });
        }
    }
}

impl Matrix {
    fn scalar(value: f32) -> Self {
        Self([[value.into(), Complex32::ZERO], [Complex32::ZERO, value.into()]])
    }

    fn trace(&self) -> f32 {
        self.0[0][0].re + self.0[1][1].re
    }

    /// The trace of the product of two Hermitian matrices.
    fn trace_with(&self, other: &Self) -> f32 {
        self.0.as_flattened().iter().zip(other.0.as_flattened()).map(|(a, b)| a.re * b.re + a.im * b.im).sum()
    }

    fn unit(self) -> Self {
        self * self.trace().recip()
    }

    /// Of a Hermitian matrix.
    fn inverse(self) -> Self {
        let [[a, b], [c, d]] = self.0;
        Self([[d, -b], [-c, a]]) * (a.re * d.re - b.norm_sqr()).recip()
    }
}

impl Add for Matrix {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let ([[a, b], [c, d]], [[e, f], [g, h]]) = (self.0, other.0);
        Self([[a + e, b + f], [c + g, d + h]])
    }
}

impl Mul for Matrix {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let ([[a, b], [c, d]], [[e, f], [g, h]]) = (self.0, other.0);
        Self([[a * e + b * g, a * f + b * h], [c * e + d * g, c * f + d * h]])
    }
}

impl Mul<f32> for Matrix {
    type Output = Self;

    fn mul(self, scale: f32) -> Self {
        let [[a, b], [c, d]] = self.0;
        Self([[a * scale, b * scale], [c * scale, d * scale]])
    }
}
