//! The spectra of all sources, side by side.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, concatenate, s};

use super::spectrogram::TINY;
use crate::compute::mean;
use crate::factor::{Factors, Nmf};
use crate::{Progress, Random, Result};

/// A source's spectra, components × bins. Their sizes say how much each is usually used.
pub(super) enum Spectra {
    /// Learnt from the source alone.
    Known(Array2<f32>),
    /// A start, from which the recording may move them.
    Seeded(Array2<f32>),
}

#[derive(Clone, Debug)]
pub(super) struct Dictionary {
    /// Components × bins. Each source's add up to a spectrum with a mean of one.
    pub(super) spectra: Array2<f32>,
    /// The components of each source.
    pub(super) groups: Vec<Range<usize>>,
    /// The components whose spectra are known.
    pub(super) known: Vec<usize>,
}

impl Dictionary {
    pub(super) fn new(sources: &[Spectra]) -> Self {
        let (mut groups, mut known, mut views) = (Vec::<Range<usize>>::new(), Vec::new(), Vec::new());
        for source in sources {
            let (Spectra::Known(spectra) | Spectra::Seeded(spectra)) = source;
            let start = groups.last().map_or(0, |group| group.end);
            groups.push(start..start + spectra.nrows());
            if matches!(source, Spectra::Known(_)) {
                known.extend(start..start + spectra.nrows());
            }
            views.push(spectra.view());
        }
        let spectra = concatenate(Axis(0), &views).expect("the spectra have the same bins");
        let mut dictionary = Self { spectra: spectra.as_standard_layout().into_owned(), groups, known };
        dictionary.balance();
        dictionary
    }

    pub(super) fn components(&self) -> usize {
        self.spectra.nrows()
    }

    /// Factors in which the sources are equally loud wherever `gates`, frames × sources, let them sound.
    fn start(&self, data: ArrayView2<'_, f32>, gates: &Array2<bool>) -> Factors {
        let share = mean(data).max(TINY) / self.groups.len() as f32;
        let mut activations = Array2::zeros((data.nrows(), self.components()));
        for ((frame, source), _) in gates.indexed_iter().filter(|(_, open)| **open) {
            activations.slice_mut(s![frame, self.groups[source].clone()]).fill(share);
        }
        Factors { activations, spectra: self.spectra.clone() }
    }

    /// Fits activations to `data`, and leaves every spectrum as it is.
    pub(super) fn explain(
        &self,
        data: ArrayView2<'_, f32>,
        gates: &Array2<bool>,
        (nmf, iterations): (Nmf, usize),
        progress: Progress<'_>,
    ) -> Result<Factors> {
        let mut factors = self.start(data, gates);
        nmf.with_fixed(0..self.components()).fit(data, &mut factors, iterations, progress)?;
        Ok(factors)
    }

    /// As [`Dictionary::explain`], with the cost after each iteration.
    pub(super) fn explain_traced(
        &self,
        data: ArrayView2<'_, f32>,
        gates: &Array2<bool>,
        (nmf, iterations): (Nmf, usize),
        progress: Progress<'_>,
    ) -> Result<(Factors, Vec<f64>)> {
        let mut factors = self.start(data, gates);
        let cost =
            nmf.with_fixed(0..self.components()).fit_traced(data, &mut factors, iterations, progress)?;
        Ok((factors, cost))
    }

    /// Learns the spectra that are not known from `data`.
    pub(super) fn complete(
        &mut self,
        data: ArrayView2<'_, f32>,
        gates: &Array2<bool>,
        (nmf, iterations): (Nmf, usize),
        progress: Progress<'_>,
    ) -> Result<()> {
        if self.known.len() == self.components() {
            return Ok(());
        }
        let mut factors = self.start(data, gates);
        nmf.with_fixed(self.known.iter().copied()).fit(data, &mut factors, iterations, progress)?;
        let spectra = by_usage(&factors);
        for component in (0..self.components()).filter(|component| !self.known.contains(component)) {
            self.spectra.row_mut(component).assign(&spectra.row(component));
        }
        self.balance();
        Ok(())
    }

    fn balance(&mut self) {
        for group in &self.groups {
            let mut spectra = self.spectra.slice_mut(s![group.clone(), ..]);
            let total = (mean(spectra.view()) * group.len() as f32).max(f32::MIN_POSITIVE);
            // A zero could never grow, and a bin that no source has would belong to none.
            spectra.mapv_inplace(|value| (value / total).max(1e-12));
        }
    }
}

/// Factorises `data` from a random start.
pub(super) fn factorize(
    data: ArrayView2<'_, f32>,
    components: usize,
    (mut nmf, iterations): (Nmf, usize),
    random: &mut Random,
    progress: Progress<'_>,
) -> Result<Factors> {
    let mut factors = Factors::random(data.nrows(), data.ncols(), components, mean(data), random);
    nmf.fit(data, &mut factors, iterations, progress)?;
    Ok(factors)
}

/// The spectra, each multiplied by its mean activation.
pub(super) fn by_usage(factors: &Factors) -> Array2<f32> {
    let usage = factors.activations.mean_axis(Axis(0)).expect("there is a frame");
    &factors.spectra * &usage.insert_axis(Axis(1))
}

/// Random spectra that scatter around the mean spectrum of `data`.
pub(super) fn scattered(data: ArrayView2<'_, f32>, components: usize, random: &mut Random) -> Array2<f32> {
    let typical = data.mean_axis(Axis(0)).expect("there is a frame") + TINY;
    Factors::random(0, data.ncols(), components, 1.0, random).spectra * &typical
}
