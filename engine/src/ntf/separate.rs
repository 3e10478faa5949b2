//! Joint repair and separation (section IV-B).

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis};

use super::model::draw;
use super::{Components, Factor, Fit, Model, Observations, Sample, Settings};
use crate::transform::Framing;
use crate::{Error, Progress, Random, Result};

/// No activation starts below this, from where it can still grow in a few rounds.
const LEAST_START: f32 = 1e-6;

/// What is known of a source beforehand.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// The number of components that belong to it alone.
    pub(crate) components: usize,
    /// Its power spectra, components × bins, at any scale.
    pub(crate) spectra: Factor,
    /// Where its activations start: components × frames, for `spectra` as given and a mixture of power one.
    pub(crate) start: Option<Array2<f32>>,
    /// The samples in which it may sound; `None` for all.
    pub(crate) active: Option<Vec<Range<usize>>>,
}

impl Source {
    /// A source of which nothing is known.
    pub(crate) fn new(components: usize) -> Self {
        Self { components, spectra: Factor::Free, start: None, active: None }
    }

    fn activations(&self, framing: &Framing, frames: usize, random: &mut Random) -> Factor {
        let Some(active) = &self.active else { return Factor::Free };
        let mut sounds = vec![false; frames];
        for span in active.iter().filter(|span| !span.is_empty()) {
            let touched = framing.touching(span.clone());
            sounds[touched.start.min(frames)..touched.end.min(frames)].fill(true);
        }
        let peaks = self.peaks();
        let entry = |(component, frame): (usize, usize)| match &self.start {
            _ if !sounds[frame] => 0.0,
            Some(start) => (start[[component, frame]] * peaks[component]).max(LEAST_START),
            None => draw(random),
        };
        Factor::Seeded(Array2::from_shape_fn((self.components, frames), entry))
    }

    /// What each spectrum is divided by.
    fn peaks(&self) -> Vec<f32> {
        match &self.spectra {
            Factor::Seeded(values) | Factor::Fixed(values) => values
                .rows()
                .into_iter()
                .map(|row| row.fold(f32::MIN_POSITIVE, |peak, &value| peak.max(value)))
                .collect(),
            Factor::Free => vec![1.0; self.components],
        }
    }

    fn scaled_spectra(&self, bins: usize) -> Result<Factor> {
        let mut spectra = self.spectra.clone();
        if let Factor::Seeded(values) | Factor::Fixed(values) = &mut spectra {
            if values.dim() != (self.components, bins) || !values.iter().all(|v| v.is_finite() && *v >= 0.0) {
                return Err(Error::Invalid(
                    "a source's spectra must be nonnegative and fit the window".into(),
                ));
            }
            *values /= &Array1::from(self.peaks()).insert_axis(Axis(1));
        }
        Ok(spectra)
    }
}

/// Splits a damaged mixture into `sources` that add up to the repaired one: sources × channels × samples. Also returns
/// the fit, which has its cost if that `is_traced`.
///
/// # Panics
/// Unless `states` is shaped like `mixture`.
pub(crate) fn separate(
    mixture: ArrayView2<'_, f32>,
    states: ArrayView2<'_, Sample>,
    sources: &[Source],
    settings: &Settings,
    is_traced: bool,
    progress: Progress<'_>,
) -> Result<(Array3<f32>, Fit)> {
    if sources.is_empty() {
        return Err(Error::Invalid("there must be at least one source".into()));
    }
    let framing = settings.framing()?;
    let (frames, tracks, bins) =
        (framing.count(mixture.ncols()), mixture.nrows() * sources.len(), settings.window / 2 + 1);
    let mut random = Random::new(!settings.seed);
    let mut groups = Vec::new();
    for (index, source) in sources.iter().enumerate() {
        let own = |(_, track): (usize, usize)| f32::from(track % sources.len() == index);
        let gains = Array2::from_shape_fn((source.components, tracks), own);
        groups.push(Components {
            count: source.components,
            activations: source.activations(&framing, frames, &mut random),
            gains: if mixture.nrows() > 1 { Factor::Seeded(gains) } else { Factor::Fixed(gains) },
            spectra: source.scaled_spectra(bins)?,
        });
    }
    let model = Model::new(&groups, (frames, tracks, bins), settings.seed);
    let observations = Observations::of_mixture(mixture.view(), states.view(), sources.len());
    let mut fit = Fit::new(&observations, framing, settings.constraints, model);
    fit.cost = is_traced.then(Vec::new);
    Ok((fit.run(&observations, settings, progress)?, fit))
}
