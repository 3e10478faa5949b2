//! The E-step: one frame's exact posterior (equations 15 and 16).
//!
//! Within a frame, the covariance of any two *signals* (the sources, and after them the mixture) is
//! circulant: a *link* spectrum, whose inverse FFT gives the covariance at each lag. With `t` the sum of
//! the sources' variances `v` and the noise:
//!
//! | Form | Rows of the system | source j, source k | source j, mixture | mixture, mixture |
//! |---|---|---|---|---|
//! | few known | known mixture samples; source samples | δ·v_j | v_j | t |
//! | few missing | missing mixture samples; source samples | δ·v_j − v_j·v_k/t | v_j/t | −1/t |
//!
//! The second form conditions on a whole mixture bin by bin, and then frees its missing samples again.
//! In both, the mean is the links applied to the system's solution, and the variance of every bin
//! follows from summing the system's inverse along equal lags and taking an FFT.
//!
//! Under an emphasis the signals are the filtered sources, and the filters are undone at the end.

mod approximation;
mod projection;
mod rows;
mod sampling;

use ndarray::Array2;
use rustfft::num_complex::Complex64;

pub(super) use self::approximation::Approximation;
use super::observations::{Frame, Sample};
use super::system::{Definite, Singular, System};
use crate::compute::{dot, flat, row, row_mut};
use crate::transform::RealFft;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    FewKnown,
    FewMissing,
}

impl Form {
    pub(super) fn cheaper_for(frame: &Frame) -> Self {
        let known = frame.states.iter().filter(|&&state| state == Sample::Known).count();
        if 2 * known < frame.states.len() { Self::FewKnown } else { Self::FewMissing }
    }
}

/// A row of the system: a sample of a signal.
#[derive(Clone, Copy)]
struct Row {
    signal: usize,
    place: usize,
    noise: f64,
}

/// The signal of a row that only holds a missing sample at its bound.
const PIN: usize = usize::MAX;

/// One thread's means of solving frames. Spectra are those of the unitary DFT.
pub(super) struct Posterior {
    pub(super) frame: Frame,
    /// The prior variances, sources × bins.
    pub(super) prior: Array2<f64>,
    /// Sources × bins, after [`Posterior::find_means`].
    pub(super) means: Array2<Complex64>,
    /// Sources × bins, after [`Posterior::find_variances`].
    pub(super) variances: Array2<f64>,
    form: Form,
    rows: Vec<Row>,
    right_side: Vec<f64>,
    solution: Vec<f64>,
    system: System,
    /// By pair of signals and bin.
    links: Array2<f64>,
    /// By pair of signals, two periods of lags: covariances at first, then sums of the inverse.
    lags: Array2<f64>,
    has_covariances: Vec<bool>,
    /// By signal and bin: what the links are applied to.
    weights: Array2<Complex64>,
    broken: Vec<usize>,
    fft: RealFft<f64>,
}

impl Posterior {
    pub(super) fn new(size: usize, sources: usize) -> Self {
        let (bins, pairs) = (size / 2 + 1, pair(sources, sources) + 1);
        Self {
            frame: Frame::default(),
            prior: Array2::zeros((sources, bins)),
            means: Array2::zeros((sources, bins)),
            variances: Array2::zeros((sources, bins)),
            form: Form::FewMissing,
            rows: Vec::new(),
            right_side: Vec::new(),
            solution: Vec::new(),
            system: System::new(),
            links: Array2::zeros((pairs, bins)),
            lags: Array2::zeros((pairs, 2 * size)),
            has_covariances: vec![false; pairs],
            weights: Array2::zeros((sources + 1, bins)),
            broken: Vec::new(),
            fft: RealFft::new(size),
        }
    }

    /// The mixture's number among the signals.
    fn mixture(&self) -> usize {
        self.prior.nrows()
    }

    /// Turns samples of filtered differences from references into samples of the filtered sources.
    pub(super) fn add_references(&mut self) {
        let Frame { source_samples, responses, references, .. } = &mut self.frame;
        let (size, bins) = (self.fft.samples.len(), self.fft.spectrum.len());
        for samples in
            source_samples.chunk_by_mut(|a, b| a.source == b.source).filter(|_| !references.is_empty())
        {
            let source = samples[0].source;
            self.fft
                .samples
                .iter_mut()
                .zip(&references[source * size..])
                .for_each(|(out, &sample)| *out = sample.into());
            self.fft.forward_unitary();
            self.fft
                .spectrum
                .iter_mut()
                .zip(&responses[source * bins..])
                .for_each(|(bin, &response)| *bin *= f64::from(response));
            self.fft.inverse_unitary();
            samples.iter_mut().for_each(|sample| sample.value += self.fft.samples[sample.place]);
        }
    }

    /// Conditions `prior` on the known samples of `frame`.
    pub(super) fn condition(&mut self, form: Form) -> Result<(), Singular> {
        self.form = form;
        self.find_links();
        self.rows.clear();
        self.right_side.clear();
        self.system.clear();
        self.has_covariances.fill(false);
        for place in 0..self.frame.states.len() {
            if (self.frame.states[place] == Sample::Known) == (form == Form::FewKnown) {
                self.push_mixture_row(place);
            }
        }
        if form == Form::FewMissing {
            self.append_rows(Definite::Negative)?;
        }
        for index in 0..self.frame.source_samples.len() {
            if self.frame.source_samples[index].state == Sample::Known {
                self.push_source_row(self.frame.source_samples[index]);
            }
        }
        self.append_rows(Definite::Positive)?;
        self.system.solve(&self.right_side, &mut self.solution);
        Ok(())
    }

    /// Of the known samples, without its constant. Only straight after [`Posterior::condition`].
    pub(super) fn log_likelihood(&mut self) -> f64 {
        let mut deviance = self.system.log_determinant() + dot(&self.right_side, &self.solution);
        if self.form == Form::FewMissing {
            // The system only holds what freeing the missing samples changes in a whole mixture's.
            self.fft.samples.copy_from_slice(&self.frame.mixture);
            self.fft.forward_unitary();
            let links = row(&self.links, pair(self.mixture(), self.mixture()));
            for (bin, (link, value)) in links.iter().zip(&self.fft.spectrum).enumerate() {
                let mirrors = if bin == 0 || 2 * bin == self.fft.samples.len() { 1.0 } else { 2.0 };
                deviance -= mirrors * ((-link).ln() + link * value.norm_sqr());
            }
        }
        -0.5 * deviance
    }

    pub(super) fn find_means(&mut self) {
        self.find_weights();
        for source in 0..self.mixture() {
            self.apply_links(source);
            row_mut(&mut self.means, source).copy_from_slice(&self.fft.spectrum);
        }
        self.means
            .iter_mut()
            .zip(&self.frame.responses)
            .for_each(|(mean, &response)| *mean /= f64::from(response));
    }

    /// The means and the variances, by source and bin.
    pub(super) fn moments(&self) -> (&[Complex64], &[f64]) {
        (flat(&self.means), flat(&self.variances))
    }

    /// The mean of `source`, in time.
    pub(super) fn mean_samples(&mut self, source: usize) -> &[f64] {
        self.fft.spectrum.copy_from_slice(row(&self.means, source));
        self.fft.inverse_unitary();
        &self.fft.samples
    }

    /// Ends the work on this frame: no more bounds can be observed afterwards.
    pub(super) fn find_variances(&mut self) {
        let (mixture, size) = (self.mixture(), self.fft.samples.len());
        let rows =
            &self.rows[..self.rows.iter().rposition(|row| row.signal != PIN).map_or(0, |last| last + 1)];
        for pair in (0..self.lags.nrows()).filter(|&pair| self.has_covariances[pair]) {
            row_mut(&mut self.lags, pair).fill(0.0);
        }
        self.system.visit_inverse(rows.len(), |index, column| {
            let (own, mut column) = (rows[index], column);
            if own.signal == PIN {
                return;
            }
            // Entries below the diagonal count twice, for their mirror images; the diagonal must not.
            self.lags[(pair(own.signal, own.signal), size)] -= 0.5 * column[0];
            for run in rows[index..].chunk_by(|a, b| a.signal == b.signal) {
                let entries = column.split_off(..run.len()).expect("a column has an entry for each row");
                if run[0].signal != PIN {
                    let sums =
                        &mut row_mut(&mut self.lags, pair(own.signal, run[0].signal))[size - own.place..];
                    run.iter().zip(entries).for_each(|(other, entry)| sums[other.place] += entry);
                }
            }
        });
        for source in 0..mixture {
            row_mut(&mut self.variances, source).copy_from_slice(row(&self.links, pair(source, source)));
        }
        let scale = 2.0 / (size as f64).sqrt();
        for (a, b) in pairs(mixture).filter(|&(a, b)| self.has_covariances[pair(a, b)]) {
            let (negative, positive) = row(&self.lags, pair(a, b)).split_at(size);
            for ((sample, negative), positive) in self.fft.samples.iter_mut().zip(negative).zip(positive) {
                *sample = scale * (negative + positive);
            }
            self.fft.forward_unitary();
            for source in 0..mixture {
                let links = row(&self.links, pair(source, a)).iter().zip(row(&self.links, pair(source, b)));
                let variances = row_mut(&mut self.variances, source);
                for ((variance, (to_a, to_b)), sum) in variances.iter_mut().zip(links).zip(&self.fft.spectrum)
                {
                    *variance -= to_a * to_b * sum.re;
                }
            }
        }
        self.variances
            .iter_mut()
            .zip(&self.frame.responses)
            .for_each(|(variance, &response)| *variance /= f64::from(response).powi(2));
    }

    fn find_links(&mut self) {
        let mixture = self.mixture();
        let (of_sources, total) = self
            .links
            .as_slice_mut()
            .expect("rows are contiguous")
            .split_at_mut(pair(mixture, mixture) * self.prior.ncols());
        total.copy_from_slice(&self.frame.mixture_noise);
        for source in 0..mixture {
            total.iter_mut().zip(row(&self.prior, source)).for_each(|(total, variance)| *total += variance);
        }
        if self.form == Form::FewMissing {
            total.iter_mut().for_each(|total| *total = -1.0 / *total);
        }
        for (links, (a, b)) in of_sources.chunks_mut(total.len()).zip(pairs(mixture)) {
            let own = row(&self.prior, b);
            let bins = links.iter_mut().zip(own).zip(&*total);
            match self.form {
                Form::FewKnown if a == b || a == mixture => links.copy_from_slice(own),
                Form::FewKnown => links.fill(0.0),
                Form::FewMissing if a == mixture => {
                    bins.for_each(|((link, own), total)| *link = -own * total)
                }
                Form::FewMissing => {
                    let delta = f64::from(a == b);
                    bins.zip(row(&self.prior, a))
                        .for_each(|(((link, own), total), other)| *link = own * (delta + other * total));
                }
            }
            for signal in [a, b] {
                let responses = self.frame.responses.get(signal * links.len()..).unwrap_or_default();
                links.iter_mut().zip(responses).for_each(|(link, &response)| *link *= f64::from(response));
            }
        }
    }

    fn find_weights(&mut self) {
        for signal in 0..=self.mixture() {
            if !self.has_weights(signal) {
                continue;
            }
            if signal == self.mixture() && self.form == Form::FewMissing {
                self.fft.samples.copy_from_slice(&self.frame.mixture);
            } else {
                self.fft.samples.fill(0.0);
            }
            for (row, value) in self.rows.iter().zip(&self.solution).filter(|(row, _)| row.signal == signal) {
                self.fft.samples[row.place] += value;
            }
            self.fft.forward_unitary();
            row_mut(&mut self.weights, signal).copy_from_slice(&self.fft.spectrum);
        }
    }

    fn has_weights(&self, signal: usize) -> bool {
        signal == self.mixture() || self.has_covariances[pair(signal, signal)]
    }

    /// Leaves the mean of `signal` in the FFT's spectrum.
    fn apply_links(&mut self, signal: usize) {
        self.fft.spectrum.fill(Complex64::ZERO);
        for other in 0..=self.mixture() {
            if self.has_weights(other) {
                let terms = row(&self.weights, other).iter().zip(row(&self.links, pair(signal, other)));
                self.fft
                    .spectrum
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(bin, (weight, link))| *bin += weight * link);
            }
        }
    }
}

/// The number of an unordered pair of signals.
fn pair(a: usize, b: usize) -> usize {
    let (low, high) = (a.min(b), a.max(b));
    high * (high + 1) / 2 + low
}

/// The pairs (higher, lower) of the signals up to `last`, in the order of their numbers.
fn pairs(last: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..=last).flat_map(|high| (0..=high).map(move |low| (high, low)))
}
