//! Making measured responses fit a recording.
//!
//! Between the measurement and the recording, a preamplifier is turned, a cable is swapped, a converter adds latency
//! and the air warms up. Each of those is found by the cross-relation between two microphones (`relation`), which needs
//! no separation, and is corrected only if the recording then plainly fits better. A level tail is taken for noise
//! unless the recording fits worse without it.

mod denoise;
mod relation;
mod warp;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use self::relation::{Listening, Match};
use super::response_at;
use crate::blocks::{Pass, Store};
use crate::signal::{energy, level, samples_in};
use crate::transform::resample::resample;
use crate::{Cost, Progress, Result, Shape, parallel};

/// Filters that agree less than this with a recording will not separate it.
pub const LEAST_AGREEMENT: f64 = 0.08;
/// A source whose own filters agree less than this was not heard through them.
pub const LEAST_SOURCE_AGREEMENT: f64 = 0.004;
/// The most excerpts of a recording in which such a source is listened for.
const MOST_EXCERPTS: usize = 12;
/// The evidence is the loudest excerpt of this length, at no more than this rate, through filters cut to this length.
const EXCERPT_SECONDS: f64 = 8.0;
const HIGHEST_RATE: u32 = 16_000;
const LONGEST_SECONDS: f64 = 2.0;
/// A correction must raise the agreement by this factor, and an exchange of channels by that one.
const CLEARLY: f64 = 1.02;
const BEYOND_DOUBT: f64 = 1.25;
/// With more microphones than this, exchanges are not tried.
const MOST_EXCHANGED: usize = 4;
/// The search for a stretch starts with this step and halves it. It reaches twice as far: about 9 °C either way.
const FIRST_STRETCH: f64 = 8e-3;
const STRETCH_STEPS: i32 = 9;

/// What is done to the filters of one microphone.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Microphone {
    /// The channel of the given filters that belongs to it.
    pub channel: usize,
    /// Negative if the polarity is inverted.
    pub gain: f64,
    /// How much later the recording has it than the filters did, against the first microphone that sounds.
    pub delay_seconds: f64,
}

/// Filters as they are to be used.
#[derive(Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// Sources × channels × taps.
    pub filters: Array3<f32>,
    /// One for each channel of the recording.
    pub microphones: Vec<Microphone>,
    /// By what share the responses were lengthened, because sound was slower than when they were measured.
    pub stretch: f64,
    /// The share of the filters' energy that was noise, if they were denoised.
    pub noise_share: Option<f64>,
    /// From 0, for filters that fit the recording no better than chance, to 1 if they explain every bin as one source.
    /// `None` if there is nothing to tell it from: one microphone, or too little sound.
    pub agreement: Option<f64>,
    /// The same for each source alone, where it is highest. Empty without an `agreement`.
    pub source_agreements: Vec<f64>,
    /// The taps that were put before each filter, so that the sources that it gives are early by as many samples.
    pub lead: usize,
}

impl Calibration {
    /// `filters` as they are, and how well they fit the recording.
    pub fn check(store: &dyn Store, rate: u32, filters: Array3<f32>, progress: Progress<'_>) -> Result<Self> {
        let evidence = Evidence::new(store, rate, progress)?;
        let mut unchanged = Self::unchanged(filters);
        unchanged.agreement = evidence.agreement(unchanged.filters.view())?;
        unchanged.with_each_source(&evidence, store)
    }

    /// `filters` with whatever corrections make them fit the recording better.
    pub fn fit(store: &dyn Store, rate: u32, filters: Array3<f32>, progress: Progress<'_>) -> Result<Self> {
        let evidence = Evidence::new(store, rate, progress)?;
        let mut found = Self::unchanged(filters);
        found.agreement = evidence.agreement(found.filters.view())?;
        if let Some(before) = found.agreement {
            let corrected = evidence.corrected(found.filters.view())?;
            if corrected.agreement.is_some_and(|after| after > (CLEARLY * before).max(LEAST_AGREEMENT / 2.0))
            {
                found = corrected;
            }
        }
        if let Some(denoised) = denoise::denoise(found.filters.view(), rate, progress.part(1.0, 1.0))? {
            let agreement = evidence.agreement(denoised.filters.view())?;
            if agreement.zip(found.agreement).is_none_or(|(after, before)| after > before) {
                found.filters = denoised.filters;
                found.agreement = agreement;
                found.noise_share = Some(denoised.noise_share);
            }
        }
        found.with_each_source(&evidence, store)
    }

    /// One good filter is enough for an agreement, so each is also judged alone. A source may be silent in the `loudest`
    /// excerpt, so others are tried until all have been heard.
    fn with_each_source(mut self, loudest: &Evidence<'_>, store: &dyn Store) -> Result<Self> {
        if self.agreement.is_none() {
            return Ok(self);
        }
        let filters = loudest.convert(self.filters.view())?;
        let mut highest = vec![0.0; filters.dim().0];
        loudest.raise_to_source_agreements(filters.view(), &mut highest)?;
        let length = samples_in(EXCERPT_SECONDS, loudest.rate);
        let count =
            if store.length() > length { store.length().div_ceil(length).min(MOST_EXCERPTS) } else { 0 };
        for index in 0..count {
            if highest.iter().all(|&agreement| agreement >= LEAST_SOURCE_AGREEMENT) {
                break;
            }
            let start = index * (store.length() - length) / (count - 1);
            let other = Evidence::of(store.read(start..start + length)?, loudest.rate, loudest.progress)?;
            other.raise_to_source_agreements(filters.view(), &mut highest)?;
        }
        self.source_agreements = highest;
        Ok(self)
    }

    /// What [`Calibration::check`] or [`Calibration::fit`] takes, for that many `sources` with filters of `taps` samples.
    pub fn cost(shape: Shape, sources: usize, taps: usize) -> Cost {
        let sources = sources as f64;
        let channels = shape.channels as f64;
        let excerpt = shape.seconds().min(EXCERPT_SECONDS) * f64::from(shape.rate);
        let heard = (shape.seconds().min(EXCERPT_SECONDS) + LONGEST_SECONDS)
            * f64::from(shape.rate.min(HIGHEST_RATE));
        Cost::new(
            1e-6 * heard * sources * (channels - 1.0),
            12.0 * excerpt * channels
                + heard * (32.0 * sources + 48.0)
                + taps as f64 * (20.0 * sources * channels + 60.0),
        )
    }

    pub(super) fn unchanged(filters: Array3<f32>) -> Self {
        let microphones = (0..filters.dim().1).map(Microphone::unchanged).collect();
        Self {
            filters,
            microphones,
            stretch: 0.0,
            noise_share: None,
            agreement: None,
            source_agreements: Vec::new(),
            lead: 0,
        }
    }
}

impl Microphone {
    fn unchanged(channel: usize) -> Self {
        Self { channel, gain: 1.0, delay_seconds: 0.0 }
    }
}

/// The part of a recording that filters are held against.
struct Evidence<'a> {
    excerpt: Array2<f32>,
    /// The recording's.
    rate: u32,
    /// The excerpt's.
    low_rate: u32,
    progress: Progress<'a>,
}

impl<'a> Evidence<'a> {
    fn new(store: &dyn Store, rate: u32, progress: Progress<'a>) -> Result<Self> {
        let pass = Pass::over(0..store.length(), samples_in(EXCERPT_SECONDS, rate), progress.part(0.0, 0.2));
        let (_, loudest) = pass.scan(store, (-1.0, Array2::zeros((0, 0))), |loudest, block| {
            let energy = energy(block.samples.view());
            if energy > loudest.0 {
                *loudest = (energy, block.samples);
            }
            Ok(())
        })?;
        Self::of(loudest, rate, progress.part(0.2, 0.2))
    }

    fn of(audio: Array2<f32>, rate: u32, progress: Progress<'a>) -> Result<Self> {
        let low_rate = rate.min(HIGHEST_RATE);
        let scaled = &audio / level(audio.view()).unwrap_or(1.0);
        Ok(Self { excerpt: resample(scaled.view(), rate, low_rate, progress)?, rate, low_rate, progress })
    }

    /// `filters` at the excerpt's rate, each source's with an energy of about one.
    fn convert(&self, filters: ArrayView3<'_, f32>) -> Result<Array3<f32>> {
        let taps = filters.dim().2.min(samples_in(LONGEST_SECONDS, self.rate));
        let convert = |filter: ArrayView2<'_, f32>| {
            // A lead keeps what resampling spreads before an early tap.
            let mut padded = Array2::zeros((filter.nrows(), taps + 256));
            let gain = level(filter).unwrap_or(1.0) * (filter.ncols() as f32).sqrt();
            padded.slice_mut(s![.., 256..]).assign(&(&filter.slice(s![.., ..taps]) / gain));
            response_at(padded.view(), self.rate, self.low_rate, self.progress)
        };
        Ok(super::stack(&filters.outer_iter().map(convert).collect::<Result<Vec<_>>>()?))
    }

    /// Pairs the first live microphone with each of the others. One is live if it or its filters are not silent.
    fn pairs(&self, filters: ArrayView3<'_, f32>) -> Vec<[usize; 2]> {
        let is_live = |&channel: &usize| {
            level(self.excerpt.row(channel)).is_some()
                || level(filters.index_axis(Axis(1), channel)).is_some()
        };
        let live: Vec<_> = (0..self.excerpt.nrows()).filter(is_live).collect();
        live.iter().skip(1).map(|&other| [live[0], other]).collect()
    }

    fn listen(&self, filters: ArrayView3<'_, f32>, pair: [usize; 2]) -> Result<Option<Listening>> {
        self.progress.check()?;
        let filters = filters.select(Axis(1), &pair);
        Ok(Listening::new(self.excerpt.select(Axis(0), &pair).view(), filters.view(), self.low_rate))
    }

    /// That of the microphone which fits worst.
    fn agreement(&self, filters: ArrayView3<'_, f32>) -> Result<Option<f64>> {
        let filters = self.convert(filters)?;
        let mut all = Vec::new();
        for pair in self.pairs(filters.view()) {
            all.extend(self.listen(filters.view(), pair)?.map(|heard| heard.agreement(Match::EXACT)));
        }
        Ok(all.into_iter().reduce(f64::min))
    }

    /// Raises each source's entry in `highest` to its agreement here, which is that of the microphone that fits worst.
    /// The `filters` have been converted.
    fn raise_to_source_agreements(&self, filters: ArrayView3<'_, f32>, highest: &mut [f64]) -> Result<()> {
        let mut least = vec![f64::NAN; highest.len()];
        for pair in self.pairs(filters) {
            let Some(heard) = self.listen(filters, pair)? else { continue };
            least
                .iter_mut()
                .enumerate()
                .for_each(|(source, least)| *least = least.min(heard.agreement_of(source)));
        }
        highest.iter_mut().zip(least).for_each(|(highest, least)| *highest = highest.max(least));
        Ok(())
    }

    /// The best correction of each microphone, and the sum of the agreements that they reach.
    fn matches(&self, filters: ArrayView3<'_, f32>) -> Result<(Vec<Match>, f64)> {
        let mut matches = vec![Match::EXACT; self.excerpt.nrows()];
        let mut total = 0.0;
        for pair in self.pairs(filters) {
            let Some(heard) = self.listen(filters, pair)? else { continue };
            let best = heard.best_match();
            let [before, after] = [Match::EXACT, best].map(|candidate| heard.agreement(candidate));
            matches[pair[1]] = if after > CLEARLY * before { best } else { Match::EXACT };
            total += before.max(after);
        }
        Ok((matches, total))
    }

    /// For each microphone, its channel of `filters`.
    fn order(&self, filters: ArrayView3<'_, f32>) -> Result<Vec<usize>> {
        let mut order: Vec<_> = (0..self.excerpt.nrows()).collect();
        if order.len() > MOST_EXCHANGED {
            return Ok(order);
        }
        let (_, mut best) = self.matches(filters)?;
        for (a, b) in (1..order.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            order.swap(a, b);
            match self.matches(filters.select(Axis(1), &order).view())?.1 {
                total if total > (BEYOND_DOUBT * best).max(LEAST_AGREEMENT / 2.0) => best = total,
                _ => order.swap(a, b),
            }
        }
        Ok(order)
    }

    /// By a pattern search: the further a stretch is from the true one, the less of each response stays in phase.
    fn stretch(&self, filters: ArrayView3<'_, f32>) -> Result<f64> {
        let Some(&pair) = self.pairs(filters).first() else { return Ok(0.0) };
        let filters = filters.select(Axis(1), &pair);
        let both = self.excerpt.select(Axis(0), &pair);
        let height = |stretch: f64| {
            let stretched = warp::warp(filters.view(), &[Match::EXACT; 2], stretch, 0);
            Listening::new(both.view(), stretched.view(), self.low_rate).map_or(0.0, |heard| heard.peak().0)
        };
        let mut best = 0.0;
        let mut highest = height(0.0);
        for step in (0..STRETCH_STEPS).map(|halvings| FIRST_STRETCH / 2f64.powi(halvings)) {
            self.progress.check()?;
            let candidates = [best - step, best + step];
            let heights = parallel::join(|| height(candidates[0]), || height(candidates[1]));
            for (candidate, height) in candidates.into_iter().zip([heights.0, heights.1]) {
                if height > highest {
                    best = candidate;
                    highest = height;
                }
            }
        }
        Ok(best)
    }

    fn corrected(&self, filters: ArrayView3<'_, f32>) -> Result<Calibration> {
        let converted = self.convert(filters)?;
        let order = self.order(converted.view())?;
        let ordered = converted.select(Axis(1), &order);
        let mut stretch = self.stretch(ordered.view())?;
        let (mut matches, unstretched) = self.matches(ordered.view())?;
        let stretched = warp::warp(ordered.view(), &vec![Match::EXACT; order.len()], stretch, 0);
        match self.matches(stretched.view())? {
            (better, total) if total > CLEARLY * unstretched => matches = better,
            _ => stretch = 0.0,
        }

        let [rate, low_rate] = [self.rate, self.low_rate].map(f64::from);
        matches.iter_mut().for_each(|found| found.delay *= rate / low_rate);
        let lead = warp::lead(&matches, stretch);
        let mut found = Calibration::unchanged(warp::warp(
            filters.select(Axis(1), &order).view(),
            &matches,
            stretch,
            lead,
        ));
        let microphone = |(&channel, found): (&usize, &Match)| Microphone {
            channel,
            gain: found.gain,
            delay_seconds: found.delay / rate,
        };
        found.microphones = order.iter().zip(&matches).map(microphone).collect();
        found.stretch = stretch;
        found.lead = lead;
        found.agreement = self.agreement(found.filters.view())?;
        Ok(found)
    }
}

#[cfg(test)]
mod tests;
