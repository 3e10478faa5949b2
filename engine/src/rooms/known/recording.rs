//! Splitting a whole recording.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, s};

use super::{Calibration, Method, Scene, Settings, separate_with};
use crate::blocks::{Blocks, Pass, Sinks, Store};
use crate::transform::resample::resample;
use crate::{Cost, Fitted, Progress, Result, Shape, spans};

/// Each block has an NMF of its own. The filters keep the sources apart from block to block.
const BLOCK_SECONDS: usize = 15;

#[doc(hidden)]
impl Settings {
    /// A block's first and last filter lengths are known only in part, and must lie outside the cross-fade.
    fn blocks(&self, shape: Shape, taps: usize) -> Blocks {
        Blocks::new(shape.length, BLOCK_SECONDS * shape.rate as usize, 2 * (taps + self.window))
    }

    /// What [`Settings::split`] takes, for that many `sources` with filters of `taps` samples.
    pub fn cost(&self, shape: Shape, sources: usize, taps: usize) -> Cost {
        let blocks = self.blocks(shape, taps);
        let sources = sources as f64;
        let channels = shape.channels as f64;
        let samples = (blocks.longest() + taps + 2 * self.window) as f64 * 1.15;
        // Numbers for each sample, transforms in an iteration, and arrays of that many numbers for each source.
        let (redundancy, passes, arrays) = match self.method {
            Method::VariationalMdct => (1.0, 11.0, 8.0),
            Method::VariationalOddStft { hop } => (self.window as f64 / hop as f64, 11.0, 7.0),
            _ => (4.0, 1.0, 3.0),
        };
        let nanoseconds = passes * (sources * (7.0 + 4.0 * redundancy) + channels * (6.0 + sources))
            + 0.1 * sources * redundancy * self.components as f64;
        // A matrix for each bin, and two more for each bin of the unrecorded gap, which is at least a filter long.
        let gap = (taps as f64 / samples + 0.1).min(1.0);
        let projection =
            f64::from(self.method == Method::Consensus) * channels * channels * (2.0 + 8.0 * gap);
        let numbers = sources * (redundancy * arrays + 7.0 + 4.0 * channels)
            + 5.0 * sources.max(channels)
            + 6.0 * channels
            + projection;
        let factors = 4.0 * sources * self.components as f64 * 4.0 * samples / self.window as f64;
        let rounds = (blocks.count() * self.iterations * self.runs) as f64;
        Cost::new(1e-9 * nanoseconds * samples * rounds, 4.0 * (numbers * samples + factors))
    }

    /// What keeping the models of all blocks takes, and writing them to a file.
    pub fn cost_of_models(&self, shape: Shape, sources: usize, taps: usize) -> Cost {
        let blocks = self.blocks(shape, taps);
        let each = self.window / 2 + 5 * (blocks.longest() + taps + self.window) / self.window;
        Cost::new(0.0, 16.0 * (blocks.count() * sources * self.components) as f64 * each as f64)
    }

    /// As [`super::separate`], into `sinks`. Adds each block's model to any `models`. Returns the variance of the microphones' noise.
    pub fn split(
        &self,
        store: &dyn Store,
        rate: u32,
        Calibration { filters, lead, .. }: &Calibration,
        activity: &[Vec<Range<usize>>],
        (sinks, models): (Sinks<'_, '_>, Option<&mut Vec<Fitted>>),
        progress: Progress<'_>,
    ) -> Result<f64> {
        let blocks = self.blocks(store.shape_at(rate), filters.dim().2);
        let pass = Pass::new(blocks, progress);
        let (noise_variance, _) =
            pass.split(store, sinks, (0.0, models), |(noise_variance, models), block| {
                let activity: Vec<_> = activity
                    .iter()
                    .map(|marks| spans::within(marks, block.extent.clone()).collect())
                    .collect();
                let scene =
                    Scene { mixture: block.samples.view(), filters: filters.view(), activity: &activity };
                let fitted = Fitted::next_of(models, block.extent.start);
                let found = separate_with(scene, *lead, self, fitted, block.progress)?;
                *noise_variance += found.noise_variance / blocks.count() as f64;
                Ok((found.images, Some(found.dry)))
            })?;
        Ok(noise_variance)
    }
}

/// A room's `response` at another rate, with the gain that it had.
pub fn response_at(
    response: ArrayView2<'_, f32>,
    from: u32,
    to: u32,
    progress: Progress<'_>,
) -> Result<Array2<f32>> {
    Ok(resample(response, from, to, progress)? * (from as f32 / to as f32))
}

/// `responses` (each channels × taps) as [`Scene::filters`]. There must be at least one.
pub fn stack(responses: &[Array2<f32>]) -> Array3<f32> {
    let taps = responses.iter().map(Array2::ncols).max().unwrap_or(1);
    let mut all = Array3::zeros((responses.len(), responses[0].nrows(), taps));
    for (index, response) in responses.iter().enumerate() {
        all.slice_mut(s![index, .., ..response.ncols()]).assign(response);
    }
    all
}
