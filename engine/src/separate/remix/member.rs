//! One member of the ensemble: an NMF and a network at one resolution.

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::gestures::Gestures;
use super::training::{Lesson, Stock, Student};
use super::{Study, stereo};
use crate::compute::row;
use crate::separate::activity::{Activity, frames_of, sounding};
use crate::separate::bands::Bands;
use crate::separate::model::{Likeness, PORTRAIT_SECONDS, Portrait};
use crate::separate::settings::window_lasting;
use crate::separate::spectrogram::Spectrogram;
use crate::transform::Stft;
use crate::{Progress, Random, Result};

/// For each portrait: the quality of the bands, and the frames that are seen together.
const RESOLUTIONS: [(usize, &[isize]); 2] = [(24, &[0, -1, 1]), (16, &[0, -1, 1, -3, 3])];
/// How much the NMF still counts once there is a network.
const NMF_WEIGHT: f32 = 0.15;

pub(super) struct Member {
    /// Which of a source's portraits it works from.
    pub(super) portrait: usize,
    stft: Stft,
    bands: Bands,
    gestures: Gestures,
    student: Option<Student>,
    random: Random,
}

impl Member {
    /// A member with an NMF, and no network yet.
    pub(super) fn new(
        portrait: usize,
        study: Study<'_>,
        mut random: Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (window, (quality, context)) =
            (window_lasting(PORTRAIT_SECONDS[portrait], study.rate), RESOLUTIONS[portrait]);
        let (stft, bands) = (Stft::hann(window), Bands::tapered(study.rate, window, quality));
        let (powers, gates) =
            (pooled(&Spectrogram::new(&stft, study.excerpt), &bands), study.activity.gates(stft.framing()));
        let example = |likeness: &Likeness| {
            let own = &likeness.portraits[portrait];
            (own.bands.convert(&own.powers, &bands, 1.0), (likeness.level / study.level).min(1e6).powi(2))
        };
        let examples: Vec<Vec<_>> =
            study.likenesses.iter().map(|all| all.iter().map(example).collect()).collect();
        let gestures = Gestures::learn(&powers, &gates, &examples, context, &mut random, progress)?;
        Ok(Self { portrait, stft, bands, gestures, student: None, random })
    }

    /// Trains the network further. Each source has the portrait of its `estimates` in the excerpt, and
    /// `examples`: portraits with the scale that brings them to the recording's level.
    pub(super) fn train(
        &mut self,
        examples: &[Vec<(&Likeness, f32)>],
        estimates: &[Portrait],
        activity: &Activity,
        lesson: Lesson,
        progress: Progress<'_>,
    ) -> Result<()> {
        let gates = activity.gates(self.stft.framing());
        let contested: Vec<_> = (0..gates.nrows()).filter(|&frame| sounding(&gates, frame) > 1).collect();
        if contested.is_empty() {
            return Ok(());
        }
        let stock_up = |source: usize| {
            let mut stocks =
                vec![Stock::new(&estimates[source], 1.0, &self.bands, frames_of(source, &gates))];
            for (likeness, scale) in &examples[source] {
                let portrait = &likeness.portraits[self.portrait];
                stocks.push(Stock::new(
                    portrait,
                    *scale,
                    &self.bands,
                    [(0..portrait.powers.nrows()).collect(), Vec::new()],
                ));
            }
            stocks
        };
        let stocks: Vec<Vec<Stock>> = (0..estimates.len()).into_par_iter().map(stock_up).collect();
        let (context, random) = (RESOLUTIONS[self.portrait].1, &mut self.random);
        let student =
            self.student.get_or_insert_with(|| Student::new(&stocks, self.bands.count(), context, random));
        student.train(&stocks, &gates.select(Axis(0), &contested), lesson, random, progress)
    }

    /// Adds this member's estimates of the sources in `audio` to `sources`.
    pub(super) fn add_estimates(
        &self,
        audio: ArrayView2<'_, f32>,
        activity: &Activity,
        sources: &mut Array3<f32>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let spectrogram = Spectrogram::new(&self.stft, audio);
        let (powers, gates) = (pooled(&spectrogram, &self.bands), activity.gates(self.stft.framing()));
        let mut shares = self.gestures.shares(&powers, &gates, progress.part(0.1, 0.4))?;
        if let Some(student) = &self.student {
            shares = shares * NMF_WEIGHT + student.shares(&powers, &gates) * (1.0 - NMF_WEIGHT);
        }
        // Channels are taken in pairs, and an odd one by itself.
        let pairs = audio.nrows() / 2;
        let mut filters = Vec::new();
        for pair in 0..pairs {
            filters.push(stereo::filters(&spectrogram, 2 * pair, &self.bands, &shares));
            progress.part(0.4, 0.6).nth(pair, pairs).report(1.0)?;
        }
        for (source, mut estimate) in sources.outer_iter_mut().enumerate() {
            estimate += &spectrogram.render(&|channel, frame, spectrum| match filters.get(channel / 2) {
                Some(filters) => {
                    let [left, right] =
                        [channel & !1, channel | 1].map(|channel| spectrogram.row(channel, frame));
                    for (bins, filter) in self.bands.iter().zip(filters.slice(s![.., frame, source])) {
                        let [from_left, from_right] = filter.0[channel % 2];
                        bins.for_each(|bin| spectrum[bin] = from_left * left[bin] + from_right * right[bin]);
                    }
                }
                None => {
                    let mixture = spectrogram.row(channel, frame);
                    for (bins, share) in
                        self.bands.iter().zip(&row(&shares, frame)[source * self.bands.count()..])
                    {
                        spectrum[bins.clone()]
                            .iter_mut()
                            .zip(&mixture[bins])
                            .for_each(|(target, bin)| *target = bin * share);
                    }
                }
            });
            progress.part(0.6, 1.0).nth(source, activity.sources()).report(1.0)?;
        }
        Ok(())
    }
}

/// Band powers in the units of a [`Portrait`].
fn pooled(spectrogram: &Spectrogram, bands: &Bands) -> Array2<f32> {
    bands.pool(&spectrogram.magnitudes(2.0), (spectrogram.stft.framing().hop() as f32).recip())
}
