//! One frame's gains and filters, which are independent of all other frames' once the spectra are given.

use ndarray::Array2;

use super::polynomial::{Harmonics, MAX_ORDER, multiply_by_ratio, normalize};
use crate::compute::{dot, sum};
use crate::compute::{row, row_mut};
use crate::factor::{Divergence, FACTOR_FLOOR, FLOOR};
use crate::simd::vectorized;

/// The shares of a filter's update that are tried in turn, until one lowers the cost.
const DAMPING: [f64; 3] = [1.0, 0.4, 0.1];

/// The two halves of a filter, as indices.
pub(super) const ZEROS: usize = 0;
pub(super) const POLES: usize = 1;

/// What all frames share.
#[derive(Clone, Copy)]
pub(super) struct Shared<'a> {
    pub(super) spectra: &'a Array2<f32>,
    pub(super) harmonics: &'a Harmonics,
    pub(super) divergence: Divergence,
    pub(super) exponent: f32,
}

/// The parameters of one frame.
#[derive(Clone, Debug, Default)]
pub(super) struct Frame {
    pub(super) gains: Vec<f32>,
    /// For zeros and poles: components × coefficients.
    pub(super) filters: [Array2<f64>; 2],
}

impl Frame {
    fn copy_from(&mut self, other: &Self) {
        self.gains.clone_from(&other.gains);
        self.filters.iter_mut().zip(&other.filters).for_each(|(filters, other)| filters.clone_from(other));
    }
}

/// One thread's view of the frame that it is working on.
pub(super) struct Workspace {
    data: Vec<f32>,
    /// For zeros and poles, components × bins: the polynomials' squared magnitudes.
    responses: [Array2<f32>; 2],
    /// Each component's part of the model.
    pub(super) parts: Array2<f32>,
    model: Vec<f32>,
    pub(super) negative: Vec<f32>,
    pub(super) positive: Vec<f32>,
    spare: Vec<f32>,
    weights: [Vec<f64>; 2],
    before: Frame,
    /// For zeros and poles, the filters after a full step.
    proposed: [Array2<f64>; 2],
}

impl Workspace {
    pub(super) fn new(shared: Shared<'_>) -> Self {
        let (matrix, vector) = (Array2::ones(shared.spectra.dim()), vec![0.0; shared.spectra.ncols()]);
        Self {
            data: vector.clone(),
            responses: [matrix.clone(), matrix.clone()],
            parts: matrix,
            model: vector.clone(),
            negative: vector.clone(),
            positive: vector.clone(),
            weights: [vec![0.0; vector.len()], vec![0.0; vector.len()]],
            spare: vector,
            before: Frame::default(),
            proposed: Default::default(),
        }
    }

    /// Forms the model of `frame`.
    pub(super) fn load(&mut self, shared: Shared<'_>, frame: &Frame) {
        self.respond(shared, frame, ZEROS);
        self.respond(shared, frame, POLES);
        self.assemble(shared, frame);
    }

    /// Updates the gains, the zeros and the poles in turn, and returns the frame's cost. `scale` normalises `data`.
    /// Leaves the parts and the gradient of the updated model.
    pub(super) fn improve(&mut self, shared: Shared<'_>, frame: &mut Frame, data: &[f32], scale: f32) -> f32 {
        self.data.iter_mut().zip(data).for_each(|(target, value)| *target = value * scale + FLOOR);
        self.load(shared, frame);
        self.differentiate(shared);
        for (component, gain) in frame.gains.iter_mut().enumerate().filter(|(_, gain)| **gain > 0.0) {
            let part = row(&self.parts, component);
            let ratio = vectorized(
                #[inline(always)]
                || dot(part, &self.negative) / dot(part, &self.positive),
            );
            if ratio.is_normal() {
                *gain = (*gain * ratio.powf(shared.exponent)).max(FACTOR_FLOOR);
            }
        }
        self.assemble(shared, frame);
        let mut cost = self.cost(shared);
        for half in [ZEROS, POLES] {
            if frame.filters[half].ncols() > 1 {
                cost = self.improve_filters(shared, frame, half, cost);
            }
        }
        self.differentiate(shared);
        cost
    }

    /// Equation (8) or (9). Neither is sure to descend, so the step is shortened until it does, or else not taken.
    fn improve_filters(&mut self, shared: Shared<'_>, frame: &mut Frame, half: usize, cost: f32) -> f32 {
        self.differentiate(shared);
        self.before.copy_from(frame);
        self.proposed[half].clone_from(&frame.filters[half]);
        for component in (0..frame.gains.len()).filter(|&component| frame.gains[component] > 0.0) {
            let mut lags = [[0.0; MAX_ORDER + 1]; 2];
            let (part, response) = (row(&self.parts, component), row(&self.responses[half], component));
            let [above, below] = &mut self.weights;
            vectorized(
                #[inline(always)]
                || {
                    let (cells, gradient) =
                        (part.iter().zip(response), self.negative.iter().zip(&self.positive));
                    for (((part, response), (negative, positive)), (above, below)) in
                        cells.zip(gradient).zip(above.iter_mut().zip(below.iter_mut()))
                    {
                        let slope = f64::from(part / response);
                        (*above, *below) = (slope * f64::from(*negative), slope * f64::from(*positive));
                    }
                },
            );
            for (weights, lags) in self.weights.iter().zip(&mut lags) {
                shared.harmonics.lags(weights, &mut lags[..frame.filters[half].ncols()]);
            }
            // A larger denominator makes a smaller model, so for the poles the two parts change places.
            multiply_by_ratio(&lags[half], &lags[1 - half], row_mut(&mut self.proposed[half], component));
        }
        for share in DAMPING {
            for (component, gain) in frame.gains.iter_mut().enumerate().filter(|(_, gain)| **gain > 0.0) {
                let (old, new) =
                    (row(&self.before.filters[half], component), row(&self.proposed[half], component));
                let coefficients = row_mut(&mut frame.filters[half], component);
                for ((target, old), new) in coefficients.iter_mut().zip(old).zip(new) {
                    *target = old + share * (new - old);
                }
                let factor = normalize(coefficients);
                let factor = if half == ZEROS { factor } else { factor.recip() };
                *gain = ((f64::from(self.before.gains[component]) * factor) as f32).max(FACTOR_FLOOR);
            }
            self.respond(shared, frame, half);
            self.assemble(shared, frame);
            let new_cost = self.cost(shared);
            if new_cost <= cost {
                return new_cost;
            }
        }
        frame.copy_from(&self.before);
        self.respond(shared, frame, half);
        self.assemble(shared, frame);
        cost
    }

    fn respond(&mut self, shared: Shared<'_>, frame: &Frame, half: usize) {
        if frame.filters[half].ncols() > 1 {
            for component in 0..frame.gains.len() {
                let response = row_mut(&mut self.responses[half], component);
                shared.harmonics.response(row(&frame.filters[half], component), response, &mut self.spare);
            }
        }
    }

    fn assemble(&mut self, shared: Shared<'_>, frame: &Frame) {
        vectorized(
            #[inline(always)]
            || {
                self.model.fill(FLOOR);
                for (component, gain) in frame.gains.iter().enumerate() {
                    let filter = row(&self.responses[ZEROS], component)
                        .iter()
                        .zip(row(&self.responses[POLES], component));
                    let targets = row_mut(&mut self.parts, component).iter_mut().zip(&mut self.model);
                    for (((part, model), shape), (zeros, poles)) in
                        targets.zip(row(shared.spectra, component)).zip(filter)
                    {
                        *part = gain * shape * (zeros / poles);
                        *model += *part;
                    }
                }
            },
        );
    }

    fn differentiate(&mut self, shared: Shared<'_>) {
        vectorized(
            #[inline(always)]
            || shared.divergence.gradient(&self.data, &self.model, &mut self.negative, &mut self.positive),
        );
    }

    fn cost(&mut self, shared: Shared<'_>) -> f32 {
        self.spare.copy_from_slice(&self.model);
        vectorized(
            #[inline(always)]
            || shared.divergence.measure(&self.data, &mut self.spare),
        );
        sum(&self.spare)
    }
}
