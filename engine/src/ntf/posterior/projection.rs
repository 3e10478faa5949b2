//! Making a frame's posterior keep its bounds (section III-E).

use super::{Form, PIN, Posterior, Row};
use crate::compute::{row, row_mut};
use crate::ntf::observations::Sample;
use crate::ntf::system::{Definite, Singular};

impl Posterior {
    /// One round of covariance projection: observes, at their bounds, the samples whose mean breaks them.
    /// Returns whether there were any.
    pub(in crate::ntf) fn observe_broken_bounds(&mut self) -> Result<bool, Singular> {
        let (mixture, before) = (self.mixture(), self.rows.len());
        let is_bound = |state: &Sample| matches!(state, Sample::AtLeast | Sample::AtMost);
        let source_bounds = self.frame.source_samples.iter().any(|sample| is_bound(&sample.state));
        let mixture_bounds = self.form == Form::FewKnown && self.frame.states.iter().any(is_bound);
        if source_bounds || mixture_bounds {
            self.find_weights();
        }
        if self.form == Form::FewMissing {
            self.pin_broken_bounds()?;
        } else if mixture_bounds {
            self.predict(mixture);
            for place in 0..self.frame.states.len() {
                if self.frame.states[place].is_broken_by(self.fft.samples[place] - self.frame.mixture[place])
                {
                    self.frame.states[place] = Sample::Known;
                    self.push_mixture_row(place);
                }
            }
        }
        for source in (0..mixture).filter(|_| source_bounds) {
            self.predict(source);
            for index in 0..self.frame.source_samples.len() {
                let sample = self.frame.source_samples[index];
                if sample.source == source
                    && sample.state.is_broken_by(self.fft.samples[sample.place] - sample.value)
                {
                    self.frame.source_samples[index].state = Sample::Known;
                    self.push_source_row(sample);
                }
            }
        }
        if self.rows.len() == before {
            return Ok(false);
        }
        self.append_rows(Definite::Positive)?;
        self.system.solve(&self.right_side, &mut self.solution);
        Ok(true)
    }

    /// With few missing, the unknowns are the samples' distances from their bounds.
    fn pin_broken_bounds(&mut self) -> Result<(), Singular> {
        let mixture = self.mixture();
        self.broken.clear();
        for (index, row) in self.rows.iter().enumerate().take_while(|(_, row)| row.signal == mixture) {
            if self.frame.states[row.place].is_broken_by(self.solution[index]) {
                self.frame.states[row.place] = Sample::Known;
                self.broken.push(index);
            }
        }
        self.rows.extend(self.broken.iter().map(|_| Row { signal: PIN, place: 0, noise: 0.0 }));
        self.right_side.resize(self.rows.len(), 0.0);
        self.system.pin(&self.broken)
    }

    /// Signal projection (equation 30). What the mixture lacks is shared by the sources as their variance is.
    pub(in crate::ntf) fn project_means(&mut self) {
        let mixture = self.mixture();
        for source in 0..mixture {
            self.fft.spectrum.copy_from_slice(row(&self.means, source));
            self.fft.inverse_unitary();
            for sample in self.frame.source_samples.iter().filter(|sample| sample.source == source) {
                if sample.state.is_broken_by(self.fft.samples[sample.place] - sample.value) {
                    self.fft.samples[sample.place] = sample.value;
                }
            }
            self.fft.forward_unitary();
            row_mut(&mut self.means, source).copy_from_slice(&self.fft.spectrum);
        }
        self.fft.spectrum.iter_mut().zip(self.means.columns()).for_each(|(sum, means)| *sum = means.sum());
        self.fft.inverse_unitary();
        for ((sample, bound), state) in
            self.fft.samples.iter_mut().zip(&self.frame.mixture).zip(&self.frame.states)
        {
            *sample = if state.is_broken_by(*sample - bound) { bound - *sample } else { 0.0 };
        }
        self.fft.forward_unitary();
        for ((mut means, prior), lack) in
            self.means.columns_mut().into_iter().zip(self.prior.columns()).zip(&self.fft.spectrum)
        {
            let share = lack / prior.sum();
            means.zip_mut_with(&prior, |mean, variance| *mean += share * variance);
        }
    }

    /// Leaves the mean of `signal` in the FFT's samples.
    fn predict(&mut self, signal: usize) {
        self.apply_links(signal);
        self.fft.inverse_unitary();
    }
}
