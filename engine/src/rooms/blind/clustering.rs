//! Full-rank spatial covariances, for recordings with fewer channels than sources.
//!
//! In each band, the frames are clustered by direction with a mixture of complex angular central Gaussians
//! (Ito, Araki and Nakatani, 2016): a frame x belongs to a source of covariance B with a likelihood of
//! 1 / (det B · (xᴴ B⁻¹ x)^M), for M channels. An iteration costs 2NM² multiply-adds for each band and frame.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis};
use rustfft::num_complex::Complex64;

use super::band::Products;
use super::{Settings, alignment};
use crate::solve::matrix;
use crate::{Progress, Random, Result, parallel};

/// Each source's covariance in each band, in one order for all bands.
pub(super) fn aligned(
    bands: &[Products],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Vec<Vec<Complex64>>> {
    let steps = progress.part(0.0, 0.8).steps(bands.len());
    let mut powers = Array3::zeros((bands.len(), settings.sources, bands[0].frames()));
    let cluster = |(band, (products, mut powers)): (usize, (&Products, ndarray::ArrayViewMut2<'_, f32>))| {
        let mut clusters = Clusters::new(products, settings.sources);
        let mut random = Random::new(Random::new(settings.seed).bits().wrapping_add(band as u64));
        clusters.shares.mapv_inplace(|_| random.uniform() as f32);
        let mut shapes = matrix::identity(products.size).repeat(settings.sources);
        for _ in 0..settings.iterations {
            clusters.estimate(&mut shapes);
            clusters.assign(&shapes);
        }
        powers.assign(&(clusters.shares * clusters.power));
        steps.advance(1).map(|()| shapes)
    };
    let mut shapes = parallel::try_map(bands.iter().zip(powers.outer_iter_mut()).enumerate(), cluster)?;
    alignment::align(powers, &mut shapes, progress.part(0.8, 1.0))?;
    Ok(shapes)
}

/// Shares frames × components out among the sources of covariances `shapes`: sources × frames × components.
pub(super) fn images(frames: ArrayView2<'_, Complex64>, shapes: &[Complex64]) -> Array3<Complex64> {
    let (products, sources) = (Products::new(frames), shapes.len() / frames.ncols().pow(2));
    let mut clusters = Clusters::new(&products, sources);
    clusters.assign(shapes);
    Array3::from_shape_fn((sources, frames.nrows(), frames.ncols()), |(source, frame, component)| {
        frames[[frame, component]] * f64::from(clusters.shares[[source, frame]])
    })
}

struct Clusters<'a> {
    products: &'a Products,
    /// Of each frame.
    power: Array1<f32>,
    /// How far each frame is to be trusted: a nearly silent one has no direction.
    trust: Array1<f32>,
    /// Sources × frames: the posterior probabilities, and xᴴ B⁻¹ x.
    shares: Array2<f32>,
    distances: Array2<f32>,
    weights: Array1<f32>,
    /// Room to invert a covariance.
    matrices: [Vec<Complex64>; 2],
}

impl<'a> Clusters<'a> {
    fn new(products: &'a Products, sources: usize) -> Self {
        let mut power = Array1::zeros(products.frames());
        products.quadratic(|i, j| f64::from(i == j).into(), power.view_mut());
        power += 1e-10;
        let typical = 1e-3 * power.mean().unwrap_or(1.0);
        Self {
            products,
            trust: power.mapv(|power| power / (power + typical)),
            shares: Array2::zeros((sources, power.len())),
            distances: Array2::from_shape_fn((sources, power.len()), |(_, frame)| power[frame]),
            weights: power.clone(),
            matrices: [(); 2].map(|()| matrix::identity(products.size)),
            power,
        }
    }

    /// The M-step. Each covariance gets a trace of one.
    fn estimate(&mut self, shapes: &mut [Complex64]) {
        let size = self.products.size;
        for (source, shape) in shapes.chunks_mut(size * size).enumerate() {
            ndarray::Zip::from(&mut self.weights)
                .and(self.shares.row(source))
                .and(self.distances.row(source))
                .and(&self.trust)
                .for_each(|weight, share, distance, trust| *weight = share * trust / distance);
            self.products.covariance(self.weights.view(), shape);
            matrix::add_to_diagonal(shape, size, 1e-3 * matrix::trace(shape, size) + 1e-30);
            let scale = matrix::trace(shape, size).recip();
            shape.iter_mut().for_each(|entry| *entry *= scale);
        }
    }

    /// The E-step, with every source as likely as the others.
    fn assign(&mut self, shapes: &[Complex64]) {
        let size = self.products.size;
        let rows = self.shares.axis_iter_mut(Axis(0)).zip(self.distances.axis_iter_mut(Axis(0)));
        self.weights.fill(0.0);
        for ((mut shares, mut distances), shape) in rows.zip(shapes.chunks(size * size)) {
            let [spoilt, inverse] = &mut self.matrices;
            spoilt.copy_from_slice(shape);
            inverse.fill(Complex64::ZERO);
            matrix::add_to_diagonal(inverse, size, 1.0);
            let volume =
                matrix::solve(spoilt, size, inverse).unwrap_or(1.0).powf((size as f64).recip()) as f32;
            self.products.quadratic(|i, j| inverse[i * size + j], distances.view_mut());
            ndarray::Zip::from(&mut shares).and(&mut distances).and(&self.power).for_each(
                |share, distance, &power| {
                    *distance = distance.max(power);
                    *share = (power / (*distance * volume)).powi(size as i32);
                },
            );
            self.weights += &shares;
        }
        self.shares /= &self.weights;
    }
}
