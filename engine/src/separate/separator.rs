//! One model for a whole recording, and its use on each block.

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, Axis};

use super::activity::Activity;
use super::excerpt::Reader;
use super::model::Timbre;
use super::published::Published;
use super::remix::{Ensemble, Study};
use super::settings::check_window;
use super::spectrogram::{in_units_of, level};
use super::{Excerpt, Method, Settings, Shape, SourceModel, cost, median};
use crate::blocks::Blocks;
use crate::{Error, Fitted, Progress, Random, Result, ntf, parallel, signal};

/// What is known of one source. One of which nothing is known is learnt from what the others leave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Source {
    /// The source by itself, at any rate.
    pub example: Option<Excerpt>,
    /// What was learnt of it earlier.
    pub model: Option<SourceModel>,
    /// The samples in which it may sound; `None` for all.
    pub active: Option<Vec<Range<usize>>>,
    /// Its own window under [`Method::Tsf`].
    pub window: Option<usize>,
}

/// What tells the sources apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guidance {
    /// Their examples, models and marks.
    Given,
    /// There are two: the first is harmonic and the second percussive.
    HarmonicPercussive,
    /// Nothing: components are grouped by likeness, and the groups ordered from low to high.
    Blind,
}

enum Model {
    Median,
    Remix(Ensemble),
    Published(Box<Published>),
}

/// A model of the sources of one recording.
pub struct Separator {
    model: Model,
    settings: Settings,
    activity: Activity,
    blocks: Blocks,
    rate: u32,
    level: f32,
}

impl Excerpt {
    /// Up to a minute of a recording, which `read` gives in parts, with something of each of `sources` in it.
    pub fn of_recording<E>(
        shape: Shape,
        sources: &[Source],
        read: Reader<'_, E>,
    ) -> std::result::Result<Self, E> {
        Self::gather(shape, shape.of_excerpt().length, &activity_of(sources, shape), read)
    }
}

impl Separator {
    /// Learns `sources` from what is given of them, and from an `excerpt` of a recording of this `shape`.
    pub fn fit(
        shape: Shape,
        excerpt: &Excerpt,
        sources: &[Source],
        guidance: Guidance,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        settings.check()?;
        sources.iter().filter_map(|source| source.window).try_for_each(check_window)?;
        if sources.is_empty() || (guidance == Guidance::HarmonicPercussive && sources.len() != 2) {
            return Err(Error::Invalid(format!("{} sources do not fit this guidance", sources.len())));
        }
        let (rate, activity, level) =
            (shape.rate, activity_of(sources, shape), level(excerpt.samples.view()));
        let (audio, marks) =
            (in_units_of(level, excerpt.samples.view()), activity.of_pieces(&excerpt.pieces));
        let mut model = match (settings.method, guidance) {
            (Method::MedianFilter, Guidance::HarmonicPercussive) => Model::Median,
            (Method::Remix(quality), Guidance::Given) => {
                let timbres = parallel::map(sources.iter(), timbres);
                let study = Study { excerpt: audio.view(), rate, level, activity: &marks, timbres: &timbres };
                Model::Remix(Ensemble::fit(study, quality, &mut Random::new(settings.seed), progress)?)
            }
            (Method::MedianFilter | Method::Remix(_), _) => {
                return Err(Error::Invalid("this method cannot work with this guidance".into()));
            }
            (_, Guidance::Given) => Model::Published(
                Published::guided((audio.view(), rate), sources, &marks, settings, progress)?.into(),
            ),
            (_, Guidance::HarmonicPercussive) => {
                let sources = taught_by_medians(audio.view(), rate, sources, progress.part(0.0, 0.1))?;
                Model::Published(
                    Published::guided(
                        (audio.view(), rate),
                        &sources,
                        &marks,
                        settings,
                        progress.part(0.1, 1.0),
                    )?
                    .into(),
                )
            }
            (_, Guidance::Blind) => {
                let windows: Vec<_> = sources.iter().map(|source| source.window).collect();
                Model::Published(Published::blind((audio.view(), rate), &windows, settings, progress)?.into())
            }
        };
        let blocks = cost::blocks(shape, sources, settings);
        if let (Model::Published(published), 2..) = (&mut model, blocks.count()) {
            published.freeze();
        }
        Ok(Self { model, settings: settings.clone(), activity, blocks, rate, level })
    }

    /// How to cut the recording.
    pub fn blocks(&self) -> Blocks {
        self.blocks
    }

    /// Splits `audio`, which begins at sample `start` of the recording, into sources × channels × samples that add
    /// up to it. [`Method::Ntf`] also repairs the samples that `states` calls damaged; no other method looks at them.
    pub fn separate(
        &self,
        audio: ArrayView2<'_, f32>,
        start: usize,
        states: Option<ArrayView2<'_, ntf::Sample>>,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        self.separate_and_describe(audio, start, states, None, progress)
    }

    /// A published method describes its model in `fitted`.
    pub(super) fn separate_and_describe(
        &self,
        audio: ArrayView2<'_, f32>,
        start: usize,
        states: Option<ArrayView2<'_, ntf::Sample>>,
        fitted: Option<&mut Fitted>,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let activity = self.activity.of_pieces(std::slice::from_ref(&(start..start + audio.ncols())));
        // A block far louder than the excerpt would otherwise leave the range in which the methods are safe.
        let level = self.level.max(1e-3 * signal::level(audio).unwrap_or(0.0));
        let (scaled, mut repaired) = (in_units_of(level, audio), None);
        let description = fitted.map(|fitted| (fitted, level));
        let mut sources = match &self.model {
            Model::Median => median::split(scaled.view(), self.settings.window, progress)?,
            Model::Remix(ensemble) => ensemble.separate(scaled.view(), start, &activity, progress)?,
            Model::Published(published) if self.settings.method == Method::Ntf => {
                let states = states.map_or_else(
                    || Array2::from_elem(audio.dim(), ntf::Sample::Known),
                    |states| states.to_owned(),
                );
                let sources = published.separate_by_ntf(
                    scaled.view(),
                    states.view(),
                    &activity,
                    description,
                    progress,
                )?;
                let mut mixture = sources.sum_axis(Axis(0)) * level;
                ndarray::Zip::from(&mut mixture).and(audio).and(&states).for_each(
                    |sample, &given, &state| {
                        if state == ntf::Sample::Known {
                            *sample = given;
                        }
                    },
                );
                repaired = Some(mixture);
                sources
            }
            Model::Published(published) => {
                published.separate(scaled.view(), &activity, description, progress)?
            }
        };
        sources *= level;
        self.activity.enforce(
            &mut sources,
            repaired.as_ref().map_or(audio.view(), |mixture| mixture.view()),
            start,
            self.rate,
        );
        Ok(sources)
    }
}

fn activity_of(sources: &[Source], shape: Shape) -> Activity {
    Activity::new(sources.iter().map(|source| source.active.as_deref()), shape.length)
}

fn timbres(source: &Source) -> Vec<Timbre> {
    source
        .example
        .iter()
        .map(Timbre::of)
        .chain(source.model.iter().map(|model| model.timbre.clone()))
        .collect()
}

/// Gives the two sources the harmonic and the percussive part of `audio` as examples.
fn taught_by_medians(
    audio: ArrayView2<'_, f32>,
    rate: u32,
    sources: &[Source],
    progress: Progress<'_>,
) -> Result<Vec<Source>> {
    let parts = median::split(audio, Settings::for_separation(Method::MedianFilter, rate).window, progress)?;
    let teach = |(source, part): (&Source, ArrayView2<'_, f32>)| Source {
        example: Some(Excerpt { samples: part.to_owned(), rate, pieces: Vec::new() }),
        ..source.clone()
    };
    Ok(sources.iter().zip(parts.outer_iter()).map(teach).collect())
}
