//! Joint repair and separation (section IV-B).

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, Axis};

use super::model::draw;
use super::{Components, Factor, Fit, Model, Observations, Sample, Settings};
use crate::transform::Framing;
use crate::{Error, Progress, Random, Result};

/// What is known of a source beforehand.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Source {
    /// The number of components that belong to it alone.
    pub components: usize,
    /// Its power spectra, components × bins, at any scale.
    pub spectra: Factor,
    /// The samples in which it may sound; `None` for all.
    pub active: Option<Vec<Range<usize>>>,
}

impl Source {
    /// A source of which nothing is known.
    pub fn new(components: usize) -> Self {
        Self { components, spectra: Factor::Free, active: None }
    }

    fn activations(&self, framing: &Framing, frames: usize, random: &mut Random) -> Factor {
        let Some(active) = &self.active else { return Factor::Free };
        let mut sounds = vec![false; frames];
        for span in active.iter().filter(|span| !span.is_empty()) {
            let touched = framing.touching(span.clone());
            sounds[touched.start.min(frames)..touched.end.min(frames)].fill(true);
        }
        let entry = |(_, frame): (usize, usize)| if sounds[frame] { draw(random) } else { 0.0 };
        Factor::Seeded(Array2::from_shape_fn((self.components, frames), entry))
    }

    fn scaled_spectra(&self, bins: usize) -> Result<Factor> {
        let mut spectra = self.spectra.clone();
        if let Factor::Seeded(values) | Factor::Fixed(values) = &mut spectra {
            if values.dim() != (self.components, bins) || !values.iter().all(|v| v.is_finite() && *v >= 0.0) {
                return Err(Error::Invalid(
                    "a source's spectra must be nonnegative and fit the window".into(),
                ));
            }
            for mut spectrum in values.axis_iter_mut(Axis(0)) {
                let peak = spectrum.fold(f32::MIN_POSITIVE, |peak, &value| peak.max(value));
                spectrum /= peak;
            }
        }
        Ok(spectra)
    }
}

/// Splits a damaged mixture into `sources` that add up to the repaired one: sources × channels × samples.
///
/// # Panics
/// Unless `states` is shaped like `mixture`.
pub fn separate(
    mixture: ArrayView2<'_, f32>,
    states: ArrayView2<'_, Sample>,
    sources: &[Source],
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Array3<f32>> {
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
    Fit::new(&observations, framing, settings.constraints, model).run(&observations, settings, progress)
}
