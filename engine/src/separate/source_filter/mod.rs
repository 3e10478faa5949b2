//! NMF whose activations are ARMA filters, so that one component can follow a moving resonance.
//!
//! R. Hennequin, R. Badeau and B. David, "NMF with time-frequency activations to model non stationary
//! audio events", ICASSP 2010. The power spectrogram is modelled as
//!
//! ```text
//! Σ_r spectra[r, bin] · gains[frame, r] · |zeros[frame, r](bin)|² / |poles[frame, r](bin)|²
//!           W                 σ²                    b                        a
//! ```
//!
//! An iteration costs some 10 (orders + 2) operations for each frame, bin and component.

mod frame;
mod polynomial;

use std::ops::Range;

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;

use self::frame::{Frame, POLES, Shared, Workspace, ZEROS};
use self::polynomial::Harmonics;
pub(super) use self::polynomial::MAX_ORDER;
use super::Settings;
use super::spectrogram::TINY;
use crate::compute::Spares;
use crate::compute::mean;
use crate::compute::{row, row_mut};
use crate::factor::{Divergence, FACTOR_FLOOR, Factors, descend};
use crate::simd::vectorized;
use crate::{Progress, Result, parallel};

/// The frames are shared out in this many runs, whatever the thread count, and their sums added in order.
pub(super) const RUNS: usize = 16;

pub(super) struct SourceFilter {
    /// Components × bins, each with a mean of one.
    spectra: Array2<f32>,
    frames: Vec<Frame>,
    harmonics: Harmonics,
    divergence: Divergence,
    /// The unit of the gains.
    level: f32,
}

impl SourceFilter {
    /// Starts from an NMF, with flat filters.
    pub(super) fn new(mut factors: Factors, settings: &Settings) -> Self {
        factors.normalize();
        let level = (mean(factors.activations.view()) * factors.components() as f32).max(TINY);
        let flat = |order: usize| {
            Array2::from_shape_fn((factors.components(), order + 1), |(_, lag)| f64::from(lag == 0))
        };
        let filters = [flat(settings.ma_order), flat(settings.ar_order)];
        let frame = |gains: ndarray::ArrayView1<'_, f32>| Frame {
            gains: (&gains / level).to_vec(),
            filters: filters.clone(),
        };
        Self {
            frames: factors.activations.rows().into_iter().map(frame).collect(),
            harmonics: Harmonics::new(settings.ar_order.max(settings.ma_order), factors.spectra.ncols()),
            spectra: factors.spectra,
            divergence: Divergence::new(settings.beta),
            level,
        }
    }

    /// Fits the model to `data`, and returns the cost after each iteration. Spectra listed in `fixed` stay.
    pub(super) fn fit(
        &mut self,
        data: &Array2<f32>,
        fixed: &[usize],
        iterations: usize,
        progress: Progress<'_>,
    ) -> Result<Vec<f64>> {
        let free: Vec<_> = (0..self.spectra.nrows()).filter(|component| !fixed.contains(component)).collect();
        let (run, steps) = (self.frames.len().div_ceil(RUNS), progress.steps(iterations * self.frames.len()));
        let (scale, exponent) = (self.level.recip(), self.divergence.exponent());
        let zeros = Array2::zeros((free.len(), data.ncols()));
        let mut sums = vec![[zeros.clone(), zeros]; RUNS];
        let (mut costs, mut run_costs, workspaces) =
            (Vec::with_capacity(iterations), [0.0; RUNS], Spares::default());
        for iteration in 0..iterations {
            if iteration > 0 {
                self.update_spectra(&free, &mut sums, exponent);
            }
            let shared = Shared {
                spectra: &self.spectra,
                harmonics: &self.harmonics,
                divergence: self.divergence,
                exponent,
            };
            let runs = self.frames.chunks_mut(run).zip(&mut sums).zip(&mut run_costs).enumerate();
            parallel::try_for_each(runs, |(index, ((frames, sums), cost))| {
                let workspace = &mut *workspaces.take_or(|| Workspace::new(shared));
                *cost = 0.0;
                frames.iter_mut().enumerate().try_for_each(|(offset, frame)| {
                    *cost +=
                        f64::from(workspace.improve(shared, frame, row(data, index * run + offset), scale));
                    accumulate(workspace, &free, sums);
                    steps.advance(1)
                })
            })?;
            costs.push(
                run_costs.iter().sum::<f64>() * f64::from(self.level).powf(self.divergence.beta().into()),
            );
        }
        Ok(costs)
    }

    /// Equation (6), from the sums of all runs, which it clears.
    fn update_spectra(&mut self, free: &[usize], sums: &mut [[Array2<f32>; 2]], exponent: f32) {
        let (total, others) = sums.split_first_mut().expect("there are runs");
        for run in others {
            for (total, part) in total.iter_mut().zip(run) {
                *total += &*part;
                part.fill(0.0);
            }
        }
        for (place, &component) in free.iter().enumerate() {
            let parts = total.each_mut().map(|part| row_mut(part, place));
            descend(row_mut(&mut self.spectra, component), parts, exponent, FACTOR_FLOOR..=f32::MAX);
            let mut spectrum = self.spectra.row_mut(component);
            let mean = spectrum.sum() / spectrum.len() as f32;
            spectrum /= mean;
            self.frames.iter_mut().for_each(|frame| frame.gains[component] *= mean);
        }
        total.iter_mut().for_each(|part| part.fill(0.0));
    }

    /// The part of the model that `components` account for, frames × bins.
    pub(super) fn model_of(&self, components: Range<usize>) -> Array2<f32> {
        let spectra = self.spectra.slice(ndarray::s![components.clone(), ..]).to_owned();
        let shared = Shared {
            spectra: &spectra,
            harmonics: &self.harmonics,
            divergence: self.divergence,
            exponent: 1.0,
        };
        let mut model = Array2::zeros((self.frames.len(), spectra.ncols()));
        let rows = model.outer_iter_mut().into_par_iter().zip(&self.frames).with_min_len(16);
        rows.for_each_init(
            || Workspace::new(shared),
            |workspace, (mut target, frame)| {
                let filters = frame
                    .filters
                    .each_ref()
                    .map(|all| all.slice(ndarray::s![components.clone(), ..]).to_owned());
                workspace.load(shared, &Frame { gains: frame.gains[components.clone()].to_vec(), filters });
                workspace.parts.rows().into_iter().for_each(|part| target.scaled_add(self.level, &part));
            },
        );
        model
    }

    /// The spectra and the gains, without the filters.
    pub(super) fn factors(&self) -> Factors {
        let shape = (self.frames.len(), self.spectra.nrows());
        let activations = Array2::from_shape_fn(shape, |(frame, component)| {
            self.level * self.frames[frame].gains[component]
        });
        Factors { activations, spectra: self.spectra.clone() }
    }

    /// The coefficients of the zeros and of the poles, each components × frames × (order + 1).
    pub(super) fn filters(&self) -> [Array3<f32>; 2] {
        [ZEROS, POLES].map(|half| {
            let frames: Vec<_> = self.frames.iter().map(|frame| frame.filters[half].view()).collect();
            ndarray::stack(Axis(1), &frames)
                .expect("all frames have the same orders")
                .as_standard_layout()
                .mapv(|value| value as f32)
        })
    }
}

/// Adds the frame in `workspace` to the two parts of the free spectra's gradient. Both are multiplied by the spectrum.
fn accumulate(workspace: &Workspace, free: &[usize], sums: &mut [Array2<f32>; 2]) {
    vectorized(
        #[inline(always)]
        || {
            for (sums, gradient) in sums.iter_mut().zip([&workspace.negative, &workspace.positive]) {
                for (place, &component) in free.iter().enumerate() {
                    for ((sum, part), gradient) in
                        row_mut(sums, place).iter_mut().zip(row(&workspace.parts, component)).zip(gradient)
                    {
                        *sum += part * gradient;
                    }
                }
            }
        },
    );
}
