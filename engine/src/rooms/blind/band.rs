//! A recording one band at a time, and the second-order statistics that every spatial model is fitted to.

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, ArrayView3, ArrayViewMut1, Axis, s};
use rustfft::num_complex::{Complex32, Complex64};

use crate::benchmark::Tally;
use crate::compute::{dot, row};
use crate::signal::level;
use crate::simd::vectorized;
use crate::solve::matrix;
use crate::transform::odd_stft::Lapped;
use crate::{Progress, Result, parallel};

/// The coefficients of every channel of a recording that is scaled to a power of one.
pub(super) struct Spectrogram {
    channels: Vec<Array2<f32>>,
    level: f32,
}

impl Spectrogram {
    pub(super) fn new(
        audio: ArrayView2<'_, f32>,
        transform: &Lapped,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (level, steps) = (level(audio).unwrap_or(1.0), progress.steps(audio.nrows()));
        let analyze = |channel: ArrayView1<'_, f32>| {
            steps.advance(1)?;
            Ok(transform.analyze(&channel.iter().map(|sample| sample / level).collect::<Vec<_>>()))
        };
        Ok(Self { channels: parallel::try_map(audio.outer_iter(), analyze)?, level })
    }

    /// Frames × channels.
    pub(super) fn band(&self, band: usize) -> Array2<Complex64> {
        let (frames, width) = self.channels[0].dim();
        let mut values = Array2::zeros((frames, self.channels.len()));
        for (column, channel) in values.columns_mut().into_iter().zip(&self.channels) {
            ndarray::Zip::from(column)
                .and(channel.column(band))
                .and(channel.column(width / 2 + band))
                .for_each(|value, &real, &imaginary| *value = Complex64::new(real.into(), imaginary.into()));
        }
        values
    }

    /// Over all channels: frames × bands.
    pub(super) fn magnitudes(&self) -> Array2<f32> {
        let (frames, width) = self.channels[0].dim();
        let mut power = Array2::<f32>::zeros((frames, width / 2));
        for part in self.channels.iter().flat_map(|channel| channel.axis_chunks_iter(Axis(1), width / 2)) {
            power.zip_mut_with(&part, |power, value| *power += value * value);
        }
        power.mapv_into(f32::sqrt)
    }

    /// Turns bands × frames back into a signal at the recording's level.
    pub(super) fn synthesize(
        &self,
        values: ArrayView2<'_, Complex32>,
        transform: &Lapped,
        signal: &mut [f32],
    ) {
        let mut coefficients = Array2::zeros((values.ncols(), transform.width()));
        let (real, imaginary) =
            coefficients.multi_slice_mut((s![.., ..transform.bands()], s![.., transform.bands()..]));
        ndarray::Zip::from(real).and(imaginary).and(values.t()).for_each(|real, imaginary, value| {
            (*real, *imaginary) = (value.re, value.im);
        });
        transform.synthesize_into(coefficients.as_slice().expect("contiguous"), signal);
        signal.iter_mut().for_each(|sample| *sample *= self.level);
    }
}

/// A band's strongest principal components, scaled to equal power.
pub(super) struct Subspace {
    /// Channels × components.
    whitening: Vec<Complex64>,
    /// Components × channels: each component as the microphones hear it.
    pub(super) coloring: Vec<Complex64>,
    pub(super) channels: usize,
}

impl Subspace {
    /// Of `size` components, from frames × channels.
    pub(super) fn new(frames: ArrayView2<'_, Complex64>, size: usize) -> Self {
        let channels = frames.ncols();
        let entry = |index: usize| {
            let pairs = frames.column(index / channels).into_iter().zip(frames.column(index % channels));
            pairs.map(|(left, right)| left * right.conj()).sum::<Complex64>() / frames.nrows() as f64
        };
        let pairs = matrix::eigen((0..channels * channels).map(entry).collect(), channels);
        // Rounding noise in an empty direction must not be blown up into a source.
        let spread = |component: usize| pairs[component].0.max(1e-9 * pairs[0].0).max(1e-16).sqrt();
        let whitening = |index: usize| pairs[index % size].1[index / size].conj() / spread(index % size);
        let coloring = |index: usize| pairs[index / channels].1[index % channels] * spread(index / channels);
        let indices = 0..size * channels;
        Self {
            whitening: indices.clone().map(whitening).collect(),
            coloring: indices.map(coloring).collect(),
            channels,
        }
    }

    pub(super) fn size(&self) -> usize {
        self.whitening.len() / self.channels
    }

    /// From frames × channels to frames × components.
    pub(super) fn whiten(&self, frames: ArrayView2<'_, Complex64>) -> Array2<Complex64> {
        let mut white = Array2::zeros((frames.nrows(), self.size()));
        let frames = frames.to_slice().expect("contiguous");
        matrix::multiply(frames, &self.whitening, self.channels, white.as_slice_mut().expect("contiguous"));
        white
    }

    /// From sources × frames × components to sources × frames × channels.
    pub(super) fn color(&self, images: ArrayView3<'_, Complex64>) -> Array3<Complex64> {
        let mut heard = Array3::zeros((images.dim().0, images.dim().1, self.channels));
        let images = images.to_slice().expect("contiguous");
        matrix::multiply(images, &self.coloring, self.size(), heard.as_slice_mut().expect("contiguous"));
        heard
    }
}

/// Every frame's outer product x xᴴ. Row (i, j) has the real part of xᵢ xⱼ* if i ≤ j, and its imaginary part otherwise.
pub(super) struct Products {
    rows: Array2<f32>,
    pub(super) size: usize,
}

impl Products {
    /// From frames × components.
    pub(super) fn new(frames: ArrayView2<'_, Complex64>) -> Self {
        let size = frames.ncols();
        let mut rows = Array2::zeros((size * size, frames.nrows()));
        for (index, row) in rows.rows_mut().into_iter().enumerate() {
            let (i, j) = (index / size, index % size);
            ndarray::Zip::from(row).and(frames.column(i)).and(frames.column(j)).for_each(
                |to, left, right| {
                    let product = left * right.conj();
                    let part = if i <= j { product.re } else { product.im };
                    *to = if part.abs() < 1e-20 { 0.0 } else { part as f32 };
                },
            );
        }
        Self { rows, size }
    }

    pub(super) fn frames(&self) -> usize {
        self.rows.ncols()
    }

    /// Overwrites `covariance` with the mean of the products, each times its frame's weight.
    pub(super) fn covariance(&self, weights: ArrayView1<'_, f32>, covariance: &mut [Complex64]) {
        Tally::add_products::<f32>(self.rows.len());
        let weights = weights.to_slice().expect("contiguous");
        let mean = |i: usize, j: usize| {
            let sum = vectorized(
                #[inline(always)]
                || dot(row(&self.rows, i * self.size + j), weights),
            );
            f64::from(sum) / self.frames() as f64
        };
        for i in 0..self.size {
            covariance[i * self.size + i] = mean(i, i).into();
            for j in 0..i {
                let entry = Complex64::new(mean(j, i), mean(i, j));
                (covariance[i * self.size + j], covariance[j * self.size + i]) = (entry, entry.conj());
            }
        }
    }

    /// Overwrites `values` with each frame's xᴴ A x, for the positive semidefinite A whose entries `form` gives.
    pub(super) fn quadratic(
        &self,
        form: impl Fn(usize, usize) -> Complex64,
        mut values: ArrayViewMut1<'_, f32>,
    ) {
        let values = values.as_slice_mut().expect("contiguous");
        values.fill(0.0);
        Tally::add_products::<f32>(self.rows.len());
        for (index, row) in self.rows.as_slice().expect("contiguous").chunks(values.len()).enumerate() {
            let (i, j) = (index / self.size, index % self.size);
            let entry = form(i, j) * if i == j { 1.0 } else { 2.0 };
            let factor = (if i <= j { entry.re } else { entry.im }) as f32;
            vectorized(
                #[inline(always)]
                || values.iter_mut().zip(row).for_each(|(value, product)| *value += factor * product),
            );
        }
        values.iter_mut().for_each(|value| *value = value.max(0.0));
    }
}
