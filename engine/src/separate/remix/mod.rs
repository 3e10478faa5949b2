//! The default for guided separation: NMF, refined by networks that are trained on remixes.
//!
//! NMF learns what each source sounds like, but not what tells it from the others. So after NMF has made a
//! first estimate, a small network learns just that, from mixtures made up of the examples, the solo
//! passages and the estimates. Nothing is trained beforehand. Its estimates are better, and feed a second round.
//! Several members with different windows do so side by side, and their results are averaged.

mod gestures;
mod member;
mod network;
mod stereo;
mod training;

use ndarray::{Array3, ArrayView2, Axis};
use rayon::prelude::*;

use self::member::Member;
use self::training::Lesson;
use super::activity::Activity;
use super::model::{BAND_SPECTROGRAM_SECONDS, BandSpectrogram, Timbre};
use super::spectrogram::TINY;
use crate::{Progress, Quality, Random, Result};

/// How often a source that has been heard alone is played by its estimate instead, from the second round on.
/// The first estimates, which are NMF's, would do more harm than good.
const ESTIMATED_SHARE: f64 = 0.3;
/// An example keeps its own level if the estimate is this near to it, and takes the estimate's from twice as far.
const TRUSTED_DB: f32 = 5.0;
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
        let effort = Effort::new(quality, excerpt.ncols() as f64 / f64::from(rate));
        let seeds: Vec<_> = (0..effort.members).map(|_| Random::new(random.bits())).collect();
        let enrol = |(index, random): (usize, Random)| {
            Member::new(index % BAND_SPECTROGRAM_SECONDS.len(), study, random, progress.part(0.0, 0.1))
        };
        let mut ensemble =
            Self { members: seeds.into_par_iter().enumerate().map(enrol).collect::<Result<_>>()? };

        for round in 0..effort.rounds {
            let progress = progress.part(0.1, 1.0).nth(round, effort.rounds);
            let mut estimates = ensemble.separate(excerpt, activity, progress.part(0.0, 0.25))?;
            activity.enforce(&mut estimates, excerpt, 0, rate);
            let measure = |index: usize| -> Result<Vec<BandSpectrogram>> {
                let sources = estimates.outer_iter().into_par_iter();
                sources
                    .map(|source| progress.report(0.25).map(|()| BandSpectrogram::new(source, rate, index)))
                    .collect()
            };
            let band_spectrograms = [measure(0)?, measure(1)?];
            drop(estimates);
            let scales: Vec<Vec<_>> = (timbres.iter().zip(&band_spectrograms[0]))
                .map(|(all, estimate)| all.iter().map(|timbre| scale(timbre, estimate, level)).collect())
                .collect();
            let lesson = Lesson {
                steps: effort.steps,
                estimated_share: if round == 0 { 0.0 } else { ESTIMATED_SHARE },
            };
            ensemble.members.par_iter_mut().try_for_each(|member| {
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

    /// Sources × channels × samples.
    pub(super) fn separate(
        &self,
        audio: ArrayView2<'_, f32>,
        activity: &Activity,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let mut sources = Array3::zeros((activity.sources(), audio.nrows(), audio.ncols()));
        let (weight, pairs) = ((self.members.len() as f32).recip(), self.members.chunks(SIDE_BY_SIDE));
        for (index, members) in pairs.clone().enumerate() {
            let progress = progress.nth(index, pairs.len());
            let splits =
                members.par_iter().map(|member| member.split(audio, activity, progress.part(0.0, 0.5)));
            let (splits, steps) =
                (splits.collect::<Result<Vec<_>>>()?, progress.part(0.5, 1.0).steps(activity.sources()));
            sources.outer_iter_mut().into_par_iter().enumerate().try_for_each(|(source, mut sum)| {
                splits.iter().for_each(|split| split.add_estimate(source, weight, sum.view_mut()));
                steps.advance(1)
            })?;
        }
        Ok(sources)
    }
}

/// What the powers of an example are multiplied by to match its source in the recording, whose unit is `level`.
///
/// An example is often cut from the same recording, and its own level is then more exact than any estimate.
/// So it keeps that level as long as the estimate roughly agrees.
fn scale(example: &Timbre, estimate: &BandSpectrogram, level: f32) -> f32 {
    let estimated_db = 10.0 * (loudness(estimate) / loudness(&example.band_spectrograms[0])).log10();
    let own_db = 20.0 * (example.level.log10() - level.log10());
    let doubt = ((estimated_db - own_db).abs() / TRUSTED_DB - 1.0).clamp(0.0, 1.0);
    10f32.powf((own_db + doubt * (estimated_db - own_db)) / 10.0)
}

/// The power of a typical loud frame. Pauses do not lower it.
fn loudness(band_spectrogram: &BandSpectrogram) -> f32 {
    let powers = band_spectrogram.powers.sum_axis(Axis(1)).mapv(|power| f64::from(power + TINY));
    (powers.powf(1.5).sum() / powers.sqrt().sum()) as f32
}
