//! Telling hum from notes, drones and the ring of drums, which may lie on the same frequencies.
//!
//! Hum has several harmonics of a fundamental near the nominal one, and keeps its pitch and level whatever else goes
//! on. A note lies on only some of them, starts and stops with the music, and swells or decays.
//! Other tones have a classifier of their own, as their frequency says less.

use std::sync::LazyLock;

use rustfft::num_complex::Complex64;

use super::candidates::PHONE_HZ;
use super::combs::Comb;
use super::model::{Harmonic, Model};
use super::search::Track;
use crate::compute::{median, quantile};
use crate::restore::classifier::{Classifier, Features, probability};
use crate::spans;

static MAINS: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/hum.txt")));
static TONES: LazyLock<Classifier> =
    LazyLock::new(|| Classifier::parse(include_str!("../parameters/tones.txt")));

/// The share of the blocks that had hum when the classifier was fitted.
const USUAL_RATE: f32 = 0.3;
/// The rounds in which a recording's own rate and the confidences are found from each other.
const ROUNDS: usize = 4;
/// The parts of its time over which a harmonic's amplitude is compared.
const PARTS: usize = 5;

/// The log odds that a model near a nominal frequency is hum, by itself.
pub(super) fn of_mains(features: &Features) -> f32 {
    MAINS.log_odds(features)
}

/// The same for the model of a comb that was found.
pub(super) fn of_tone(features: &Features) -> f32 {
    TONES.log_odds(features)
}

/// How far a `frequency` in Hz lies from the nearest note of the equal-tempered scale on 440 Hz.
pub(super) fn cents_off_scale(frequency: f64) -> f64 {
    let semitones = 12.0 * (frequency / 440.0).log2();
    100.0 * (semitones - semitones.round()).abs()
}

/// What is also known of a `comb`, whose model has this `frequency` in Hz, in a stretch with that many `lines`.
pub(super) fn comb_features(comb: &Comb, frequency: f64, lines: usize) -> Features {
    let features = [
        ("pitch", frequency.ln()),
        ("top", (frequency * comb.highest as f64).ln()),
        // Only a synthesiser holds a note as steadily as a machine, and it is nearly always in tune.
        ("off_scale", cents_off_scale(frequency).min(15.0)),
        ("phone", f64::from((frequency / PHONE_HZ - 1.0).abs() < 1e-4)),
        ("lines", (comb.lines as f64).ln()),
        ("other_lines", (lines.saturating_sub(comb.lines) as f64).ln_1p()),
        ("height", f64::from(comb.strongest.height_db)),
        ("lasting", f64::from(comb.strongest.is_lasting)),
    ];
    features.map(|(name, value)| (name, value as f32)).to_vec()
}

/// What is added to the log odds of a channel's `candidates`, given all of them: hum in many blocks vouches for
/// the rest, and one among many is more likely a note. Each has its log odds and its length, and the channel has
/// `length`, both in blocks. The usual rate counts as one block more.
pub(super) fn prior(candidates: &[(f32, f32)], length: f32) -> f32 {
    let logit = |rate: f32| (rate / (1.0 - rate)).ln();
    (0..ROUNDS).fold(0.0, |prior, _| {
        let humming: f32 =
            candidates.iter().map(|(log_odds, length)| length * probability(log_odds + prior)).sum();
        logit((humming + USUAL_RATE) / (length + 1.0)) - logit(USUAL_RATE)
    })
}

/// What the classifier is told of a `model`, which was fitted along `track` to a signal with a level of one.
/// `detuning` is how far its frequency lies from the nominal one, as a share of that.
pub(super) fn features(model: &Model, track: &Track, detuning: f64) -> Features {
    let on = Vec::from_iter((0..model.course.is_on.len()).filter(|&frame| model.course.is_on[frame]));
    let runs = spans::runs(model.course.is_on.iter().copied());
    let strength = |harmonic: &Harmonic| (harmonic.significance / 6.0).max(1.0).ln();
    let strength_of = |counts: &dyn Fn(usize) -> bool| {
        let counted = model.harmonics.iter().filter(|harmonic| counts(harmonic.number));
        counted.map(strength).sum::<f64>().ln_1p()
    };
    let mean = |value: &dyn Fn(&Harmonic) -> f64| {
        let weight = |harmonic: &Harmonic| strength(harmonic) + 1e-6;
        model.harmonics.iter().map(|harmonic| weight(harmonic) * value(harmonic)).sum::<f64>()
            / model.harmonics.iter().map(weight).sum::<f64>()
    };
    // A note may lie on every third harmonic, or every fourth, and so on.
    let beside_a_note =
        (3..=8).map(|step| strength_of(&|number| number % step != 0)).fold(f64::MAX, f64::min);
    let frequency = model.frequency();
    let mut wander =
        Vec::from_iter(on.iter().map(|&frame| (model.frequency_at(frame) / frequency - 1.0).abs()));
    let features = [
        ("first", strength_of(&|number| number == 1)),
        ("second", strength_of(&|number| number == 2)),
        ("third", strength_of(&|number| number == 3)),
        ("odd", strength_of(&|number| number % 2 == 1)),
        ("even", strength_of(&|number| number % 2 == 0)),
        ("high", strength_of(&|number| number > 6)),
        ("beside_a_note", beside_a_note),
        (
            "harmonics",
            (model.harmonics.iter().filter(|harmonic| strength(harmonic) > 0.5).count() as f64).ln_1p(),
        ),
        ("level", 10.0 * model.power().log10()),
        ("detuning", (1000.0 * detuning.abs()).ln_1p()),
        // The first tells the grid from a tape that ran off speed, and this tells the tape from what is out of range.
        ("large_detuning", (100.0 * detuning).powi(4)),
        ("wander", (1e4 * quantile(&mut wander, 0.8)).ln_1p()),
        ("longest_run", (runs.iter().map(|run| run.len()).max().unwrap_or(0) as f64).ln()),
        ("share_on", on.len() as f64 / model.course.is_on.len() as f64),
        ("runs", (runs.len() as f64).ln()),
        ("usual_score", median(track.scores.iter().copied()).asinh()),
        ("lowest_score", quantile(&mut track.scores.clone(), 0.1).asinh()),
        ("unsteadiness", mean(&|harmonic| unsteadiness(harmonic, &on).ln())),
        (
            "excess_unsteadiness",
            mean(&|harmonic| (unsteadiness(harmonic, &on) * harmonic.significance).ln_1p()),
        ),
        ("least_residual", mean(&|harmonic| residual(harmonic, &on, 0.1))),
        ("usual_residual", mean(&|harmonic| residual(harmonic, &on, 0.5))),
        ("most_residual", mean(&|harmonic| residual(harmonic, &on, 0.9))),
        ("lapses", mean(&|harmonic| lapses(harmonic, &on)).sqrt()),
        ("decay", mean(&|harmonic| (100.0 * decay(harmonic, &on)).asinh())),
    ];
    features.map(|(name, value)| (name, value as f32)).to_vec()
}

/// The variance of the amplitude from one part of these `frames` to another, as a share of its power.
fn unsteadiness(harmonic: &Harmonic, frames: &[usize]) -> f64 {
    let mut variance = 0.0;
    let mut total = f64::MIN_POSITIVE;
    for part in frames.chunks(frames.len().div_ceil(PARTS)) {
        let weight: f64 = part.iter().map(|&frame| harmonic.weights[frame]).sum();
        let sum: Complex64 = part.iter().map(|&frame| harmonic.heard[frame] * harmonic.weights[frame]).sum();
        variance += weight * (sum / weight - harmonic.mean).norm_sqr();
        total += weight * harmonic.mean.norm_sqr();
    }
    (variance / total).clamp(1e-6, 1e3)
}

/// The logarithm of what the model leaves, against its own power, in this `share` of the `frames`.
fn residual(harmonic: &Harmonic, frames: &[usize], share: f64) -> f64 {
    let mut powers =
        Vec::from_iter(frames.iter().map(|&frame| (harmonic.heard[frame] - harmonic.mean).norm_sqr()));
    (quantile(&mut powers, share) / (harmonic.mean.norm_sqr() + 1e-30) + 1e-6).ln()
}

/// The share of the `frames` that hold far less than the model, with the next one too. Other sound seldom cancels hum.
fn lapses(harmonic: &Harmonic, frames: &[usize]) -> f64 {
    let is_low = |&frame: &usize| harmonic.heard[frame].norm_sqr() < 0.3 * harmonic.mean.norm_sqr();
    frames.windows(2).filter(|pair| pair.iter().all(is_low)).count() as f64 / frames.len() as f64
}

/// By how much the logarithm of the power usually falls over four of these `frames`.
fn decay(harmonic: &Harmonic, frames: &[usize]) -> f64 {
    let power = |frame: usize| harmonic.heard[frame].norm_sqr() + 1e-30;
    median(frames.array_windows().map(|&[early, _, _, _, late]| (power(early) / power(late)).ln()))
}
