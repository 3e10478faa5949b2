//! One member of the ensemble: an NMF and a network at one resolution.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, Axis, s};
use rustfft::num_complex::Complex32;

use super::balance::Folds;
use super::gestures::Gestures;
use super::recipe::Recipe;
use super::training::{Lesson, Stock, Student};
use super::{Study, stereo};
use crate::compute::row;
use crate::separate::activity::{Activity, frames_of, sounding};
use crate::separate::bands::Bands;
use crate::separate::model::{BAND_SPECTROGRAM_SECONDS, BandSpectrogram, Timbre};
use crate::separate::settings::window_lasting;
use crate::separate::spectrogram::Spectrogram;
use crate::transform::Stft;
use crate::{Progress, Random, Result, parallel};

/// For each band spectrogram: the quality of the bands, and the frames that are seen together.
const RESOLUTIONS: [(usize, &[isize]); 2] = [(24, &[0, -1, 1]), (16, &[0, -1, 1, -3, 3])];

pub(super) struct Member {
    /// Which of a source's band spectrograms it works from.
    pub(super) band_spectrogram: usize,
    stft: Stft,
    bands: Bands,
    gestures: Gestures,
    pub(super) folds: Folds,
    /// The network for each fold, once it has been trained.
    students: Vec<Student>,
    nmf_weight: f32,
    random: Random,
    /// While it is trained: what it heard in the excerpt, and for each source the stocks of its examples.
    studied: Option<(Hearing, Vec<Vec<Stock>>)>,
}

/// What a member makes of some audio without its network.
struct Hearing {
    powers: Array2<f32>,
    gates: Array2<bool>,
    /// The NMF's: frames × (sources · bands).
    shares: Array2<f32>,
}

/// All that it takes to render a member's estimates.
pub(super) struct Split<'a> {
    bands: &'a Bands,
    spectrogram: Spectrogram,
    shares: Array2<f32>,
    /// For each pair of channels. An odd one is masked by the shares.
    filters: Vec<Array3<stereo::Matrix>>,
}

impl Member {
    /// A member with an NMF, and no network yet.
    pub(super) fn new(
        band_spectrogram: usize,
        study: Study<'_>,
        mut random: Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (window, (quality, context)) = (
            window_lasting(BAND_SPECTROGRAM_SECONDS[band_spectrogram], study.rate),
            RESOLUTIONS[band_spectrogram],
        );
        let (stft, bands) = (Stft::hann(window), Bands::tapered(study.rate, window, quality));
        let (powers, gates) =
            (pooled(&Spectrogram::new(&stft, study.excerpt), &bands), study.activity.gates(stft.framing()));
        let example = |timbre: &Timbre| {
            let own = &timbre.band_spectrograms[band_spectrogram];
            (own.bands.convert(&own.powers, &bands, 1.0), (timbre.level / study.level).min(1e6).powi(2))
        };
        let examples: Vec<Vec<_>> =
            study.timbres.iter().map(|all| all.iter().map(example).collect()).collect();
        let gestures =
            Gestures::learn(&powers, &gates, &examples, context, &mut random, progress.part(0.0, 0.5))?;
        let hearing =
            Hearing { shares: gestures.shares(&powers, &gates, progress.part(0.5, 1.0))?, powers, gates };
        let stock = |timbre: &Timbre| {
            let own = &timbre.band_spectrograms[band_spectrogram];
            Stock::new(own, &bands, [(0..own.powers.nrows()).collect(), Vec::new()])
        };
        let stocks = parallel::map(study.timbres.iter(), |all| all.iter().map(stock).collect());
        Ok(Self {
            band_spectrogram,
            stft,
            bands,
            gestures,
            folds: Folds::new(1, study.rate),
            students: Vec::new(),
            nmf_weight: Recipe::new(study.timbres).nmf_weight,
            random,
            studied: Some((hearing, stocks)),
        })
    }

    pub(super) fn stft(&self) -> &Stft {
        &self.stft
    }

    /// Trains the networks further. Each source has the band spectrogram of its `estimates` in the excerpt, and the `scales`
    /// that bring its examples to the recording's level.
    pub(super) fn train(
        &mut self,
        scales: &[Vec<f32>],
        estimates: &[BandSpectrogram],
        lesson: Lesson<'_>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let (Hearing { gates, .. }, stocks) = self.studied.as_mut().expect("training has not ended");
        let contested: Vec<_> = (0..gates.nrows()).filter(|&frame| sounding(gates, frame) > 1).collect();
        if contested.is_empty() {
            return Ok(());
        }
        parallel::for_each(stocks.iter_mut().zip(scales).enumerate(), |(source, (stocks, scales))| {
            stocks.truncate(scales.len());
            stocks.iter_mut().zip(scales).for_each(|(stock, &scale)| stock.scale = scale);
            stocks.push(Stock::new(&estimates[source], &self.bands, frames_of(source, gates)));
        });
        let (context, random) = (RESOLUTIONS[self.band_spectrogram].1, &mut self.random);
        self.students
            .resize_with(self.folds.count, || Student::new(stocks, self.bands.count(), context, random));
        let (overlaps, folds, framing) = (gates.select(Axis(0), &contested), self.folds, self.stft.framing());
        for (fold, student) in self.students.iter_mut().enumerate() {
            let may_hear = |frame: usize| folds.count == 1 || folds.of(framing, 0, frame) != fold;
            student.train(stocks, &may_hear, &overlaps, lesson, random, progress.nth(fold, folds.count))?;
        }
        Ok(())
    }

    pub(super) fn end_training(&mut self) {
        self.studied = None;
    }

    /// How to split `audio`, which begins at sample `start`, and is the excerpt until training has ended.
    pub(super) fn split(
        &self,
        audio: ArrayView2<'_, f32>,
        start: usize,
        activity: &Activity,
        progress: Progress<'_>,
    ) -> Result<Split<'_>> {
        let spectrogram = Spectrogram::new(&self.stft, audio);
        let Hearing { powers, gates, shares } = match &self.studied {
            Some((hearing, _)) => hearing,
            None => {
                let (powers, gates) =
                    (pooled(&spectrogram, &self.bands), activity.gates(self.stft.framing()));
                &Hearing {
                    shares: self.gestures.shares(&powers, &gates, progress.part(0.1, 0.6))?,
                    powers,
                    gates,
                }
            }
        };
        // Beside a carrier, the NMF's errors are what the networks are there to undo.
        let (mut shares, kept) = (shares.clone(), if self.folds.count == 1 { self.nmf_weight } else { 0.0 });
        for (fold, student) in self.students.iter().enumerate() {
            let learnt = student.shares(powers, gates);
            for frame in
                (0..powers.nrows()).filter(|&frame| self.folds.of(self.stft.framing(), start, frame) == fold)
            {
                shares
                    .row_mut(frame)
                    .zip_mut_with(&learnt.row(frame), |share, new| *share = new + kept * (*share - new));
            }
        }
        let (pairs, mut filters) = (audio.nrows() / 2, Vec::new());
        for pair in 0..pairs {
            filters.push(stereo::filters(&spectrogram, 2 * pair, &self.bands, &shares));
            progress.part(0.6, 1.0).nth(pair, pairs).report(1.0)?;
        }
        Ok(Split { bands: &self.bands, spectrogram, shares, filters })
    }
}

impl Split<'_> {
    /// Adds `weight` times the estimate of `source` to `sum`.
    pub(super) fn add_estimate(&self, source: usize, weight: f32, mut sum: ArrayViewMut2<'_, f32>) {
        let estimate =
            self.spectrogram.render(&|channel, frame, spectrum| self.fill(source, channel, frame, spectrum));
        sum.scaled_add(weight, &estimate);
    }

    fn fill(&self, source: usize, channel: usize, frame: usize, spectrum: &mut [Complex32]) {
        if let Some(filters) = self.filters.get(channel / 2) {
            let [left, right] =
                [channel & !1, channel | 1].map(|channel| self.spectrogram.row(channel, frame));
            for (bins, filter) in self.bands.iter().zip(filters.slice(s![.., frame, source])) {
                let [from_left, from_right] = filter.0[channel % 2];
                bins.for_each(|bin| spectrum[bin] = from_left * left[bin] + from_right * right[bin]);
            }
            return;
        }
        let mixture = self.spectrogram.row(channel, frame);
        for (bins, share) in self.bands.iter().zip(&row(&self.shares, frame)[source * self.bands.count()..]) {
            spectrum[bins.clone()]
                .iter_mut()
                .zip(&mixture[bins])
                .for_each(|(target, bin)| *target = bin * share);
        }
    }
}

/// Band powers in the units of a [`BandSpectrogram`].
fn pooled(spectrogram: &Spectrogram, bands: &Bands) -> Array2<f32> {
    bands.pool(&spectrogram.magnitudes(2.0), (spectrogram.stft.framing().hop() as f32).recip())
}
