//! The default for guided separation: NMF, refined by networks that are trained on remixes.
//!
//! NMF learns what each source sounds like, but not what tells it from the others. So after NMF has made a
//! first estimate, a small network learns just that, from mixtures made up of the examples, the solo
//! passages and the estimates. Nothing is trained beforehand. Its estimates are better, and feed a second round.
//! Several members with different windows do so side by side, and their results are averaged.

mod balance;
mod gestures;
mod member;
mod network;
mod recipe;
mod stereo;
mod training;

use ndarray::{Array3, ArrayView2};

use self::balance::{Carrier, Folds, scale};
use self::member::Member;
use self::recipe::Recipe;
use self::training::Lesson;
use super::activity::Activity;
use super::model::{BAND_SPECTROGRAM_SECONDS, BandSpectrogram, Timbre};
use crate::{Progress, Quality, Random, Result, parallel};

/// The members whose spectrograms are in memory at once.
const SIDE_BY_SIDE: usize = 2;

/// What an ensemble is fitted to.
#[derive(Clone, Copy)]
pub(super) struct Study<'a> {
    /// In units of `level`.
    pub(super) excerpt: ArrayView2<'a, f32>,
    pub(super) rate: u32,
    pub(super) level: f32,
    /// Within the excerpt.
    pub(super) activity: &'a Activity,
    /// A list for each source.
    pub(super) timbres: &'a [Vec<Timbre>],
}

/// How much training a quality buys.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub(super) members: usize,
    pub(super) rounds: usize,
    /// Batches for each member in each round.
    pub(super) steps: usize,
}

impl Effort {
    /// More material needs more steps to be seen: `seconds` is the length of the excerpt.
    pub(super) fn new(quality: Quality, seconds: f64) -> Self {
        let (members, rounds, steps) = match quality {
            Quality::Fast => (2, 1, 180.0),
            Quality::Balanced => (2, 3, 200.0),
            Quality::Best => (4, 4, 500.0),
        };
        Self { members, rounds, steps: (steps * (seconds / 5.0).max(1.0).sqrt()) as usize }
    }

    /// With a carrier, the other sources grow from nothing, round by round, and there are two networks to train.
    pub(super) fn with_carrier(self) -> Self {
        Self { rounds: self.rounds.max(2) + 1, steps: self.steps * 3 / 5, ..self }
    }
}

pub(super) struct Ensemble {
    members: Vec<Member>,
}

impl Ensemble {
    pub(super) fn fit(
        study: Study<'_>,
        quality: Quality,
        random: &mut Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let Study { excerpt, rate, level, activity, timbres } = study;
        let mut effort = Effort::new(quality, excerpt.ncols() as f64 / f64::from(rate));
        let seeds: Vec<_> = (0..effort.members).map(|_| Random::new(random.bits())).collect();
        let enrol = |(index, random): (usize, Random)| {
            Member::new(index % BAND_SPECTROGRAM_SECONDS.len(), study, random, progress.part(0.0, 0.1))
        };
        let mut ensemble = Self { members: parallel::try_map(seeds.into_iter().enumerate(), enrol)? };

        let estimate = |ensemble: &Self, progress| -> Result<_> {
            let mut estimates = ensemble.separate(excerpt, 0, activity, progress)?;
            activity.enforce(&mut estimates, excerpt, 0, rate);
            Ok(estimates)
        };
        let first = estimate(&ensemble, progress.part(0.1, 0.15))?;
        let carrier = Carrier::find(study, &first, ensemble.members[0].stft());
        if carrier.is_some() {
            effort = effort.with_carrier();
            ensemble.members.iter_mut().for_each(|member| member.folds = Folds::new(2, rate));
        }

        let (mut first, recipe) = (Some(first), Recipe::new(timbres));
        for round in 0..effort.rounds {
            let progress = progress.part(0.15, 1.0).nth(round, effort.rounds);
            let mut estimates =
                first.take().map_or_else(|| estimate(&ensemble, progress.part(0.0, 0.25)), Ok)?;
            let doubts = carrier.as_ref().map(|carrier| carrier.doubts(&estimates)).unwrap_or_default();
            carrier.iter().filter(|_| round == 0).for_each(|carrier| carrier.reclaim(&mut estimates));
            let measure = |index: usize| -> Result<Vec<BandSpectrogram>> {
                parallel::try_map(estimates.outer_iter(), |source| {
                    progress.report(0.25).map(|()| BandSpectrogram::new(source, rate, index))
                })
            };
            let band_spectrograms = [measure(0)?, measure(1)?];
            drop(estimates);
            let scales: Vec<Vec<_>> = (timbres.iter().zip(&band_spectrograms[0]))
                .map(|(all, estimate)| all.iter().map(|timbre| scale(timbre, estimate, level)).collect())
                .collect();
            let lesson = Lesson {
                steps: effort.steps,
                estimated_share: if round == 0 { 0.0 } else { recipe.estimated_share },
                recipe,
                carrier: carrier.as_ref().map(|carrier| carrier.source),
                doubts: &doubts,
            };
            parallel::try_for_each(ensemble.members.iter_mut(), |member| {
                member.train(
                    &scales,
                    &band_spectrograms[member.band_spectrogram],
                    lesson,
                    progress.part(0.3, 1.0),
                )
            })?;
        }
        ensemble.members.iter_mut().for_each(Member::end_training);
        Ok(ensemble)
    }

    /// Sources × channels × samples, of `audio` that begins at sample `start` of the recording.
    pub(super) fn separate(
        &self,
        audio: ArrayView2<'_, f32>,
        start: usize,
        activity: &Activity,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let mut sources = Array3::zeros((activity.sources(), audio.nrows(), audio.ncols()));
        let (weight, pairs) = ((self.members.len() as f32).recip(), self.members.chunks(SIDE_BY_SIDE));
        for (index, members) in pairs.clone().enumerate() {
            let progress = progress.nth(index, pairs.len());
            let splits = parallel::try_map(members, |member| {
                member.split(audio, start, activity, progress.part(0.0, 0.5))
            })?;
            let steps = progress.part(0.5, 1.0).steps(activity.sources());
            parallel::try_for_each(sources.outer_iter_mut().enumerate(), |(source, mut sum)| {
                splits.iter().for_each(|split| split.add_estimate(source, weight, sum.view_mut()));
                steps.advance(1)
            })?;
        }
        Ok(sources)
    }
}
