//! Turning observations into rows of a frame's system.

use super::{Form, PIN, Posterior, Row, pair};
use crate::compute::{row, row_mut};
use crate::ntf::observations::FrameSample;
use crate::ntf::system::{Definite, Singular};

impl Posterior {
    pub(super) fn push_mixture_row(&mut self, place: usize) {
        self.rows.push(Row { signal: self.mixture(), place, noise: 0.0 });
        self.right_side.push(if self.form == Form::FewKnown { self.frame.mixture[place] } else { 0.0 });
    }

    pub(super) fn push_source_row(&mut self, sample: FrameSample) {
        self.rows.push(Row { signal: sample.source, place: sample.place, noise: sample.noise });
        self.right_side.push(sample.value);
    }

    /// Adds the rows that were pushed to the system.
    pub(super) fn append_rows(&mut self, definite: Definite) -> Result<(), Singular> {
        let (first, size) = (self.system.size(), self.fft.samples.len());
        if first == self.rows.len() {
            return Ok(());
        }
        if self.form == Form::FewMissing {
            self.subtract_mixture(first);
        }
        let signals = || {
            self.rows
                .chunk_by(|a, b| a.signal == b.signal)
                .map(|run| run[0].signal)
                .filter(|&signal| signal != PIN)
        };
        for pair in signals().flat_map(|a| signals().map(move |b| pair(a, b))) {
            if !std::mem::replace(&mut self.has_covariances[pair], true) {
                let scale = (size as f64).sqrt().recip();
                self.fft
                    .spectrum
                    .iter_mut()
                    .zip(row(&self.links, pair))
                    .for_each(|(bin, link)| *bin = (scale * link).into());
                self.fft.inverse_unitary();
                row_mut(&mut self.lags, pair)
                    .chunks_mut(size)
                    .for_each(|period| period.copy_from_slice(&self.fft.samples));
            }
        }
        self.system.append(self.rows.len() - first, definite, |index, from, mut out| {
            let (own, others) = (self.rows[index], &self.rows[from..from + out.len()]);
            for run in others.chunk_by(|a, b| a.signal == b.signal) {
                let entries = out.split_off_mut(..run.len()).expect("there is an entry for each row");
                if run[0].signal == PIN {
                    entries.fill(0.0);
                    continue;
                }
                let covariances = &row(&self.lags, pair(own.signal, run[0].signal))[size - own.place..];
                entries.iter_mut().zip(run).for_each(|(entry, other)| *entry = covariances[other.place]);
                if from == index && std::ptr::eq(run.as_ptr(), others.as_ptr()) {
                    entries[0] += own.noise;
                }
            }
        })
    }

    /// Takes from the right side, from row `first` on, what the mixture as it stands predicts.
    fn subtract_mixture(&mut self, first: usize) {
        let mixture = self.mixture();
        self.fft.samples.copy_from_slice(&self.frame.mixture);
        self.fft.forward_unitary();
        row_mut(&mut self.weights, mixture).copy_from_slice(&self.fft.spectrum);
        let mut right_side = self.right_side[first..].iter_mut();
        for run in self.rows[first..].chunk_by(|a, b| a.signal == b.signal) {
            let terms =
                row(&self.weights, mixture).iter().zip(row(&self.links, pair(run[0].signal, mixture)));
            self.fft.spectrum.iter_mut().zip(terms).for_each(|(bin, (weight, link))| *bin = weight * link);
            self.fft.inverse_unitary();
            run.iter().zip(&mut right_side).for_each(|(row, value)| *value -= self.fft.samples[row.place]);
        }
    }
}
