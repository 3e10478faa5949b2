//! What may be hum in one block, and subtracting it.

use std::ops::{Range, RangeInclusive};

use ndarray::aview1;

use super::combs::{self, Comb};
use super::frames::Frames;
use super::lines::Levels;
use super::model::{Course, Model};
use super::search::{self, HARMONICS, Search};
use super::{bursts, evidence};
use crate::parallel;
use crate::restore::classifier::Features;
use crate::signal::{level, samples_in};

const MAINS_HZ: [f64; 2] = [50.0, 60.0];
/// The rate of a GSM phone's pulses.
pub(super) const PHONE_HZ: f64 = 1300.0 / 6.0;
/// Up to here, a frequency that is given is followed as the mains are. A higher one is looked for among the lines.
const HIGHEST_HUM_HZ: f64 = 500.0;
/// A window holds whole periods of both mains, which keeps their harmonics apart. At another frequency that is given,
/// it holds this many.
const HOP_SECONDS: f64 = 0.05;
const PERIODS: f64 = 5.0;
const AUDIBLE_HZ: f64 = 20_000.0;
/// The score of the comb search from which a model is worth fitting.
const LEAST_SCORE: f64 = 1.5;
/// Hum this far under the block's sound, in dB, is not worth speaking of.
const FAINTEST_DB: f64 = -50.0;
/// The harmonics that the phase is fitted to in each round. Low ones cannot slip a turn, and high ones are exact.
/// The search does the first rounds, and the subtraction goes on from there.
const FIRST_ROUNDS: [usize; 3] = [4, 8, 16];
const LAST_ROUNDS: [usize; 2] = [48, 48];
/// A comb of at least so many lines may be a train of pulses.
const PULSE_LINES: usize = 8;

/// Why a model was fitted.
#[derive(Clone, Copy, Debug)]
pub(super) enum Origin {
    /// The frequency, in Hz, is that of the mains or was given.
    Nominal(f64),
    Found(Comb),
}

/// A model of one stretch between two silences.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub(super) origin: Origin,
    course: Course,
    /// In Hz: the mean of its fundamental, and all that this passes through.
    pub(super) frequency: f64,
    wander: RangeInclusive<f64>,
    /// The frequency and the mean square of each harmonic that stands out.
    pub(super) harmonics: Vec<(f64, f64)>,
    /// Where it sounds, from the start of the stretch.
    pub(super) spans: Vec<Range<usize>>,
    pub(super) features: Features,
    pub(super) log_odds: f32,
}

impl Origin {
    fn hertz(self) -> f64 {
        match self {
            Self::Nominal(hertz) | Self::Found(Comb { hertz, .. }) => hertz,
        }
    }

    /// The harmonics by which it is found.
    fn numbers(self) -> RangeInclusive<usize> {
        match self {
            Self::Nominal(_) => 1..=HARMONICS,
            Self::Found(comb) => comb.lowest..=comb.highest.min(comb.lowest + HARMONICS - 1),
        }
    }

    fn hop(self, rate: u32) -> usize {
        let seconds = match self {
            Self::Nominal(hertz) if !MAINS_HZ.contains(&hertz) => {
                0.5 * PERIODS * (hertz / 50.0).floor().max(1.0) / hertz
            }
            _ => HOP_SECONDS,
        };
        samples_in(seconds, rate).max(4)
    }

    pub(super) fn is_phone(self) -> bool {
        matches!(self, Self::Found(comb) if comb.hertz == PHONE_HZ)
    }

    /// The track that the comb search finds, and the model that is fitted along it.
    fn fit(self, frames: &Frames, rate: u32) -> Option<(search::Track, Model)> {
        let search = match self {
            Self::Nominal(hertz) => Search::wide(hertz, rate),
            Self::Found(comb) => Search::narrow(comb.hertz, self.numbers(), rate),
        };
        let mut track = search::track(frames, &search)?;
        let mut model = if track.scores.iter().any(|&score| score > LEAST_SCORE) {
            Model::along(frames, &track, &search)
        } else if self.is_phone() {
            // The search misses bursts that are shorter than its cells, but a phone's frequency is known.
            track.frequencies.fill(PHONE_HZ / f64::from(rate));
            let mut model = Model::along(frames, &track, &search);
            model.course.is_on = bursts::frames_with(frames, PHONE_HZ / f64::from(rate));
            model
        } else {
            return None;
        };
        model.refine(frames, &FIRST_ROUNDS.map(|count| count.min(self.numbers().count())));
        model.listen(frames, self.numbers());
        Some((track, model))
    }
}

/// One stretch between two silences, which is not silent itself.
struct Stretch<'a> {
    signal: &'a [f32],
    level: f32,
    rate: u32,
}

impl Stretch<'_> {
    /// A candidate for each of `origins` that has one. `lines` is how many lines the stretch has.
    fn candidates(&self, origins: &[Origin], lines: usize, is_given: bool) -> Vec<Candidate> {
        let Some(first) = origins.first() else { return Vec::new() };
        let rate = f64::from(self.rate);
        let top = |origin: &Origin| origin.hertz() * *origin.numbers().end() as f64;
        let highest = 1.02 * origins.iter().map(top).fold(0.0, f64::max) / rate;
        let frames = Frames::new(self.signal, self.level.recip(), first.hop(self.rate), highest);
        let candidate = |&origin: &Origin| {
            let (track, model) = origin.fit(&frames, self.rate)?;
            let spans = model.spans(self.signal.len());
            if 10.0 * model.power().log10() <= FAINTEST_DB || spans.is_empty() {
                return None;
            }
            let frequency = model.frequency() * rate;
            // A frequency that is given is only a guess.
            let detuning = if is_given { 0.0 } else { frequency / origin.hertz() - 1.0 };
            let mut features = evidence::features(&model, &track, detuning);
            let log_odds = match origin {
                Origin::Nominal(_) => evidence::of_mains(&features),
                Origin::Found(comb) => {
                    features.extend(evidence::comb_features(&comb, frequency, lines));
                    evidence::of_tone(&features)
                }
            };
            let (lowest, highest) = model.wander().into_inner();
            let harmonics = model.powers().filter(|&(_, power)| power > 0.0);
            let scale = f64::from(self.level).powi(2);
            Some(Candidate {
                origin,
                frequency,
                wander: lowest * rate..=highest * rate,
                harmonics: harmonics
                    .map(|(number, power)| (number as f64 * frequency, scale * power))
                    .collect(),
                course: model.course,
                spans,
                features,
                log_odds,
            })
        };
        parallel::filter_map(origins.iter(), candidate)
    }
}

/// The candidates in a `signal` without silences: near a `given` frequency, or else the mains and any steady lines.
pub(super) fn find(signal: &[f32], rate: u32, given: Option<f64>) -> Vec<Candidate> {
    let Some(level) = level(aview1(signal)) else { return Vec::new() };
    let stretch = Stretch { signal, level, rate };
    match given {
        Some(hertz) if hertz <= HIGHEST_HUM_HZ => stretch.candidates(&[Origin::Nominal(hertz)], 0, true),
        Some(hertz) => {
            let near = (1.0 - search::RANGE) * hertz..=(1.0 + search::RANGE) * hertz;
            let peak = Levels::of(signal, level, rate).highest_peak(near);
            stretch.candidates(peak.map(|line| Origin::Found(Comb::lone(line))).as_slice(), 1, true)
        }
        None => {
            let mut candidates = stretch.candidates(&MAINS_HZ.map(Origin::Nominal), 0, false);
            let levels = Levels::of(signal, level, rate);
            let mut lines = levels.lines();
            if let Some(strongest) = levels.comb(PHONE_HZ) {
                let comb =
                    Comb { hertz: PHONE_HZ, lowest: 1, highest: HARMONICS, lines: HARMONICS, strongest };
                candidates.extend(stretch.candidates(&[Origin::Found(comb)], HARMONICS, false));
            }
            let is_new =
                |hertz: f64| !candidates.iter().any(|known| known.log_odds > 0.0 && known.explains(hertz));
            lines.retain(|line| is_new(line.hertz));
            let count = lines.len();
            let origins: Vec<Origin> = combs::group(lines).into_iter().map(Origin::Found).collect();
            let mut found = stretch.candidates(&origins, count, false);
            // A model knows its frequency better than its line did.
            found.retain(|candidate| is_new(candidate.frequency));
            candidates.extend(found);
            candidates
        }
    }
}

impl Candidate {
    /// The mean square of its harmonics.
    pub(super) fn power(&self) -> f64 {
        self.harmonics.iter().map(|(_, power)| power).sum()
    }

    /// Whether a line at this frequency is one of its harmonics, or one of the side bands that a phone's gaps make.
    fn explains(&self, hertz: f64) -> bool {
        const ERROR_HZ: f64 = 0.7;
        let division = if self.origin.is_phone() { 26.0 } else { 1.0 };
        let number = (hertz * division / self.frequency).round() / division;
        (number * self.wander.start() - ERROR_HZ..number * self.wander.end() + ERROR_HZ).contains(&hertz)
    }

    /// Subtracts it from `signal`, up to its highest harmonic. If that `is_same_stretch` as it was found in, the fit
    /// goes on from where it was. Otherwise, as when a silence has since been filled, it begins again.
    pub(super) fn subtract(&self, signal: &mut [f32], rate: u32, is_same_stretch: bool) {
        let Some(level) = level(aview1(signal)) else { return };
        let (highest_line, is_pulsed) = match self.origin {
            Origin::Nominal(_) => (1, false),
            Origin::Found(comb) => (comb.highest, comb.lines >= PULSE_LINES && comb.hertz < HIGHEST_HUM_HZ),
        };
        let count = ((AUDIBLE_HZ / self.origin.hertz()) as usize).max(highest_line);
        let highest = (1.02 * count as f64 * self.origin.hertz() / f64::from(rate)).min(0.5);
        let frames = Frames::new(signal, level.recip(), self.origin.hop(rate), highest);
        let mut model = if is_same_stretch {
            Model::resumed(self.course.clone())
        } else {
            let Some((_, model)) = self.origin.fit(&frames, rate) else { return };
            model
        };
        model.refine(&frames, &LAST_ROUNDS);
        model.listen(&frames, 1..=count);
        drop(frames);
        if self.origin.is_phone() || (is_pulsed && model.course.is_on.contains(&false)) {
            let mut buzz = vec![0.0; signal.len()];
            model.subtract(&mut buzz, -level, &model.widened());
            bursts::subtract(signal, &buzz, |at| model.turns_at(at), |at| model.is_on_at(at));
        } else {
            model.subtract(signal, level, &model.course.is_on);
        }
    }
}
