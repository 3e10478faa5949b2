//! One member of the ensemble: an NMF and a network at one resolution.

use ndarray::{Array2, Array3, ArrayView2, Axis, concatenate, s};
use rayon::prelude::*;

use super::training::{Stock, Student};
use super::{stereo, tune};
use crate::factor::Nmf;
use crate::separate::activity::Activity;
use crate::separate::bands::Bands;
use crate::separate::dictionary::{Dictionary, Spectra, by_usage, factorize, scattered};
use crate::separate::model::{Likeness, PORTRAIT_SECONDS, Portrait};
use crate::separate::settings::window_lasting;
use crate::separate::spectrogram::{Spectrogram, TINY, raised, row};
use crate::transform::Stft;
use crate::{Progress, Random, Result};

/// For each portrait: the quality of the bands, and the frames that are seen together.
const RESOLUTIONS: [(usize, &[isize]); 2] = [(24, &[0, -1, 1]), (16, &[0, -1, 1, -3, 3])];
/// The NMF is of band powers to this power, which is also how its masks are formed.
const COMPRESSION: f32 = 0.75;
const COMPONENTS: usize = 24;
const ITERATIONS: usize = 30;
/// A source that is alone in fewer frames than this is not learnt from them.
const LEAST_SOLO_FRAMES: usize = 8;

pub(super) struct Member {
    /// Which of a source's portraits it works from.
    pub(super) portrait: usize,
    stft: Stft,
    bands: Bands,
    /// What each band is multiplied by for the NMF, so that weak bands count for more.
    emphasis: Array2<f32>,
    dictionary: Dictionary,
    student: Option<Student>,
    random: Random,
}

impl Member {
    /// Learns the spectra of each source: from its likenesses if it has any, and otherwise from `excerpt`.
    pub(super) fn new(
        portrait: usize,
        (excerpt, rate): (ArrayView2<'_, f32>, u32),
        likenesses: &[Vec<Likeness>],
        activity: &Activity,
        mut random: Random,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let window = window_lasting(PORTRAIT_SECONDS[portrait], rate);
        let (stft, bands) = (Stft::hann(window), Bands::new(rate, window, RESOLUTIONS[portrait].0));
        let powers = pooled(&Spectrogram::new(&stft, excerpt), &bands);
        let usual = raised(powers.clone(), COMPRESSION).mean_axis(Axis(0)).expect("there is a frame");
        let emphasis = (&usual / usual.mean().unwrap_or(1.0) + 1e-3).powf(-0.3).insert_axis(Axis(0));
        let (data, gates) = (stacked(powers, &emphasis, portrait), activity.gates(stft.framing()));

        let mut sources = Vec::new();
        for (source, likenesses) in likenesses.iter().enumerate() {
            let mut learn = |data: ArrayView2<'_, f32>| -> Result<_> {
                let progress = progress.part(0.0, 0.7).nth(source, activity.sources());
                Ok(by_usage(&factorize(data, COMPONENTS, nmf(), &mut random, progress)?))
            };
            let [solo, _] = frames_of(source, &gates);
            sources.push(if !likenesses.is_empty() {
                let portraits = likenesses.iter().map(|likeness| &likeness.portraits[portrait]);
                let examples: Vec<_> = portraits
                    .map(|own| stacked(own.bands.convert(&own.powers, &bands, 1.0), &emphasis, portrait))
                    .collect();
                let views: Vec<_> = examples.iter().map(|array| array.view()).collect();
                Spectra::Known(learn(concatenate(Axis(0), &views).expect("the bands are the same").view())?)
            } else if solo.len() >= LEAST_SOLO_FRAMES {
                let spectra = learn(data.select(Axis(0), &solo).view())?;
                if tune("SOLOFIX", 1.0) > 0.0 { Spectra::Known(spectra) } else { Spectra::Seeded(spectra) }
            } else {
                Spectra::Seeded(scattered(data.view(), tune("FREE", 16.0) as usize, &mut random))
            });
        }
        let mut dictionary = Dictionary::new(&sources);
        if !dictionary.is_known() {
            let mut factors = dictionary.start(data.view(), &gates);
            let mut nmf = nmf().0.with_fixed(dictionary.known.iter().copied());
            nmf.fit(data.view(), &mut factors, tune("FREEIT", 30.0) as usize, progress.part(0.7, 1.0))?;
            dictionary.adopt(&factors);
        }
        Ok(Self { portrait, stft, bands, emphasis, dictionary, student: None, random })
    }

    /// Trains the network further. Each source has the portrait of its `estimates` in the excerpt, and
    /// `examples`: portraits with the scale that brings them to the recording's level.
    pub(super) fn train(
        &mut self,
        examples: &[Vec<(&Likeness, f32)>],
        estimates: &[Portrait],
        activity: &Activity,
        lesson: (usize, f64),
        progress: Progress<'_>,
    ) -> Result<()> {
        let gates = activity.gates(self.stft.framing());
        let contested: Vec<_> = (0..gates.nrows()).filter(|&frame| sounding(&gates, frame) > 1).collect();
        if contested.is_empty() {
            return Ok(());
        }
        let stock_up = |(source, (examples, estimate)): (usize, (&Vec<(&Likeness, f32)>, &Portrait))| {
            let [mut solo, mut shared] = frames_of(source, &gates);
            if solo.len() < LEAST_SOLO_FRAMES {
                shared.append(&mut solo);
            }
            let mut stocks = vec![Stock::new(estimate, 1.0, &self.bands, [solo, shared])];
            for (likeness, scale) in examples {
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
        let stocks: Vec<Vec<Stock>> = examples.par_iter().zip(estimates).enumerate().map(stock_up).collect();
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
        let mut shares = self.shares_by_nmf(powers.clone(), &gates, progress.part(0.1, 0.4))?;
        if let Some(student) = &self.student {
            let weight = tune("NMFW", 0.15) as f32;
            shares = shares * weight + student.shares(&powers, &gates) * (1.0 - weight);
        }
        // Channels are taken in pairs, and an odd one by itself.
        let pairs = if tune("SROUNDS", 4.0) > 0.0 { audio.nrows() / 2 } else { 0 };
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

    /// Frames × (sources · bands).
    fn shares_by_nmf(
        &self,
        powers: Array2<f32>,
        gates: &Array2<bool>,
        progress: Progress<'_>,
    ) -> Result<Array2<f32>> {
        let (frames, bands) = powers.dim();
        let data = stacked(powers, &self.emphasis, self.portrait);
        let factors = self.dictionary.explain(data.view(), gates, nmf(), progress)?;
        let mut shares = Array3::zeros((frames, gates.ncols(), bands));
        for (source, group) in self.dictionary.groups.iter().enumerate() {
            // A frame is modelled once for each place that it has in a context.
            let model = factors.model_of(group.clone());
            for frame in (0..frames).filter(|&frame| gates[[frame, source]]) {
                let mut share = shares.slice_mut(s![frame, source, ..]);
                share.fill(TINY);
                for (place, offset) in RESOLUTIONS[self.portrait].1.iter().enumerate() {
                    if let Some(centre) = frame.checked_add_signed(-offset).filter(|&centre| centre < frames)
                    {
                        share += &model.slice(s![centre, place * bands..(place + 1) * bands]);
                    }
                }
            }
        }
        shares /= &(shares.sum_axis(Axis(1)) + f32::MIN_POSITIVE).insert_axis(Axis(1));
        Ok(shares.into_shape_with_order((frames, gates.ncols() * bands)).expect("contiguous"))
    }
}

fn nmf() -> (Nmf, usize) {
    (Nmf::new(0.5), ITERATIONS)
}

/// Band powers in the units of a [`Portrait`].
fn pooled(spectrogram: &Spectrogram, bands: &Bands) -> Array2<f32> {
    bands.pool(&spectrogram.magnitudes(2.0), (spectrogram.stft.framing().hop() as f32).recip())
}

/// What the NMF is of: each row holds a frame's whole context, so that a component is a short gesture.
fn stacked(powers: Array2<f32>, emphasis: &Array2<f32>, portrait: usize) -> Array2<f32> {
    let (data, context) = (raised(powers, COMPRESSION) * emphasis, RESOLUTIONS[portrait].1);
    let neighbour =
        |frame: usize, offset: isize| row(&data, frame.saturating_add_signed(offset).min(data.nrows() - 1));
    let rows: Vec<_> = (0..data.nrows())
        .flat_map(|frame| context.iter().map(move |&offset| neighbour(frame, offset)))
        .collect();
    Array2::from_shape_vec((data.nrows(), context.len() * data.ncols()), rows.concat())
        .expect("each frame has a context")
}

fn sounding(gates: &Array2<bool>, frame: usize) -> usize {
    gates.row(frame).iter().filter(|&&open| open).count()
}

/// The frames in which `source` is alone, and those that it shares.
fn frames_of(source: usize, gates: &Array2<bool>) -> [Vec<usize>; 2] {
    (0..gates.nrows())
        .filter(|&frame| gates[[frame, source]])
        .partition(|&frame| sounding(gates, frame) == 1)
        .into()
}
