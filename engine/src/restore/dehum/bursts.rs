//! Subtracting buzz whose pulses come and go.
//!
//! A phone leaves out one pulse in 26, and whole runs of them while nobody speaks. Its model, which knows only frames
//! of 50 ms, would put an inverted pulse into each such gap. So each period is decided by itself.

use std::ops::Range;

use super::frames::Frames;
use super::search::HARMONICS;

/// The parts of a period among which its quietest is looked for. The buzz is switched there.
const PARTS: usize = 16;
/// The differences of real sound are not white, so this share of them counts as independent.
const INDEPENDENT_SHARE: f64 = 0.2;
/// What the model's own word counts, in nepers.
const PRIOR: f64 = 3.0;
/// A model holds the mean of the pulses and the gaps, so the pulses may be up to this many times higher.
const MOST_GAIN: f64 = 3.0;
/// In a frame with buzz, its harmonics stand over the valleys between them by this many nepers of power.
const LEAST_CONTRAST: f64 = 2.0;

/// Sums over one period, of the first differences of the signal and of the buzz. They stress the pulses' edges.
struct Period {
    span: Range<usize>,
    signal: f64,
    buzz: f64,
    product: f64,
    is_expected: bool,
}

impl Period {
    /// The energy that is left by subtracting `gain` times the buzz.
    fn left(&self, gain: f64) -> f64 {
        (self.signal - 2.0 * gain * self.product + gain * gain * self.buzz).max(0.0)
            + 1e-4 * self.buzz
            + 1e-300
    }

    fn has_pulse(&self, gain: f64) -> bool {
        let evidence =
            0.5 * INDEPENDENT_SHARE * self.span.len() as f64 * (self.left(0.0) / self.left(gain)).ln();
        evidence + if self.is_expected { PRIOR } else { -PRIOR } > 0.0
    }
}

/// Which of the `frames` hold a comb of this `frequency`, in cycles a sample.
pub(super) fn frames_with(frames: &Frames, frequency: f64) -> Vec<bool> {
    let holds_it = |frame: usize| {
        let level = |number: f64| (frames.at(frame, number * frequency).norm_sqr() + 1e-20).ln();
        let contrasts = (1..=HARMONICS).map(|number| level(number as f64) - level(number as f64 - 0.5));
        contrasts.sum::<f64>() > LEAST_CONTRAST * HARMONICS as f64
    };
    (0..frames.count()).map(holds_it).collect()
}

/// Subtracts `buzz` from the periods of `signal` that hold it. `turns` gives its phase at a sample, and `is_on`
/// whether the model has it sounding there.
pub(super) fn subtract(
    signal: &mut [f32],
    buzz: &[f32],
    turns: impl Fn(usize) -> f64,
    is_on: impl Fn(usize) -> bool,
) {
    let mut energies = [0.0; PARTS];
    for (at, sample) in buzz.iter().enumerate().filter(|(_, sample)| **sample != 0.0) {
        energies[(turns(at).rem_euclid(1.0) * PARTS as f64) as usize % PARTS] += f64::from(*sample).powi(2);
    }
    let around = |edge: &usize| energies[(edge + PARTS - 1) % PARTS] + energies[*edge];
    let quietest = (0..PARTS).min_by(|a, b| around(a).total_cmp(&around(b))).unwrap_or(0);

    let mut periods: Vec<Period> = Vec::new();
    let mut last_number = None;
    for at in (0..signal.len()).filter(|&at| buzz[at] != 0.0) {
        let number = (turns(at) - quietest as f64 / PARTS as f64).floor();
        if last_number.replace(number) != Some(number) {
            periods.push(Period {
                span: at..at,
                signal: 0.0,
                buzz: 0.0,
                product: 0.0,
                is_expected: is_on(at),
            });
        }
        let [heard, own] = [&*signal, buzz].map(|x| f64::from(x[at]) - f64::from(x[at.saturating_sub(1)]));
        let period = periods.last_mut().expect("one was pushed");
        period.span.end = at + 1;
        period.signal += heard * heard;
        period.buzz += own * own;
        period.product += heard * own;
    }

    let mut gain = 1.0;
    for _ in 0..2 {
        let pulses = || periods.iter().filter(|period| period.has_pulse(gain));
        let product: f64 = pulses().map(|period| period.product / period.left(gain)).sum();
        let energy: f64 = pulses().map(|period| period.buzz / period.left(gain)).sum();
        gain = (product / (energy + 1e-300)).clamp(1.0, MOST_GAIN);
    }
    for Period { span, .. } in periods.iter().filter(|period| period.has_pulse(gain)) {
        signal[span.clone()].iter_mut().zip(&buzz[span.clone()]).for_each(|(x, own)| *x -= gain as f32 * own);
    }
}
