//! What is measured of a gap, to tell a dropout from a rest, a pause or a consonant's closure.
//!
//! The sound decays or is gated into a rest, and starts with an attack after it. A dropout cuts into sound that goes
//! on as it was, and that prediction from either side would have continued.

use std::ops::Range;

use rustfft::num_complex::{Complex32, Complex64};

use super::valleys::Envelope;
use super::{Dropout, Kind};
use crate::compute::{dot, quantile};
use crate::restore::autoregression::Predictor;
use crate::restore::classifier::{Features, log_ratio};
use crate::signal::{power, samples_in};
use crate::transform::RealFft;

/// What is looked at on each side of a gap, and what its model learns from.
const SIDE_SECONDS: f64 = 0.1;
const MODEL_SECONDS: f64 = 0.025;
/// The model predicts this far into the gap.
const PREDICTED_SECONDS: f64 = 0.003;
/// A gap is compared with the quiet moments this far to either side.
const WIDE_SECONDS: f64 = 1.0;

pub(super) fn of(signal: &[f32], envelope: &Envelope, dropout: &Dropout, rate: u32) -> Features {
    let span = dropout.span.clone();
    let reach = samples_in(SIDE_SECONDS, rate).max(64);
    let widen = |samples: &[f32]| Vec::from_iter(samples.iter().map(|&sample| f64::from(sample)));
    let reversed = |samples: &[f64]| Vec::from_iter(samples.iter().rev().copied());
    let mut inside = widen(&signal[span.clone()]);
    // A held sample, or the offset that a high-pass filter leaves, is no sound.
    let offset = inside.iter().sum::<f64>() / inside.len() as f64;
    inside.iter_mut().for_each(|sample| *sample -= offset);
    let before = Side::new(widen(&signal[span.start.saturating_sub(reach)..span.start]), rate);
    let after = Side::new(reversed(&widen(&signal[span.end..signal.len().min(span.end + reach)])), rate);
    let entry = before.edge(&inside, offset);
    let exit = after.edge(&reversed(&inside), offset);

    let level = before.level().min(after.level());
    let third = |index: usize| power(&inside[index * inside.len() / 3..(index + 1) * inside.len() / 3]);
    let depth = |floor: f64, level: f64| log_ratio(floor + 1e-6 * level, level);
    let side_treble = treble(before.near()).min(treble(after.near()));
    let mut features = vec![
        ("length", log_ratio(span.len() as f64, f64::from(rate))),
        ("is_silence", f32::from(dropout.kind == Kind::Silence)),
        ("is_held", f32::from(dropout.kind == Kind::Held)),
        ("first_depth", depth(third(0), before.level())),
        ("middle_depth", depth(third(1), level)),
        ("last_depth", depth(third(2), after.level())),
        ("treble_depth", depth(treble(&inside[inside.len() / 4..3 * inside.len() / 4]), side_treble)),
        ("growth", log_ratio(after.level(), before.level()).asinh()),
        ("treble_growth", log_ratio(treble(after.near()), treble(before.near())).asinh()),
        ("change_after", after.strangeness(&before)),
        ("change_before", before.strangeness(&after)),
        ("likeness", likeness(&before, &after)),
        ("step_before", entry.step),
        ("step_after", exit.step),
        ("edge_before", entry.edge),
        ("edge_after", exit.edge),
        ("near_before", entry.near),
        ("near_after", exit.near),
        ("slope_before", entry.slope),
        ("slope_after", exit.slope),
        ("trend_before", entry.trend),
        ("trend_after", exit.trend),
        ("attack_before", entry.attack),
        ("attack_after", exit.attack),
        ("unrest_before", entry.unrest),
        ("unrest_after", exit.unrest),
        ("break_before", entry.abruptness),
        ("break_after", exit.abruptness),
        ("surprise_before", entry.surprise),
        ("surprise_after", exit.surprise),
        ("predictability_before", entry.predictability),
        ("predictability_after", exit.predictability),
    ];
    features.extend(among_quiet_moments(envelope, span, third(1), level, rate));
    features
}

/// How a gap's `floor`, and the `level` beside it, compare with the sound further off.
fn among_quiet_moments(
    envelope: &Envelope,
    span: Range<usize>,
    floor: f64,
    level: f64,
    rate: u32,
) -> Features {
    let around = |seconds: f64| {
        let reach = samples_in(seconds, rate);
        let before = envelope.powers(span.start.saturating_sub(reach)..span.start);
        Vec::from_iter(before.chain(envelope.powers(span.end..span.end + reach)))
    };
    let floor = floor + 1e-6 * level;
    let mut wide = around(WIDE_SECONDS);
    let mean = wide.iter().sum::<f64>() / wide.len() as f64;
    let as_quiet = wide.iter().filter(|&&power| power < 4.0 * floor).count();
    vec![
        ("level", log_ratio(level, mean)),
        ("isolation", log_ratio(quantile(&mut around(0.02), 0.0), floor)),
        ("side_evenness", log_ratio(quantile(&mut around(0.02), 0.0) + 1e-6 * level, level)),
        ("share_as_quiet", (as_quiet as f32 / wide.len() as f32).sqrt()),
        ("under_quiet_moments", log_ratio(quantile(&mut wide, 0.1) + 1e-6 * level, floor)),
        ("usual_level", log_ratio(quantile(&mut wide, 0.3) + 1e-6 * level, level)),
    ]
}

/// The sound on one side of a gap, in the order that leads up to the gap.
struct Side {
    samples: Vec<f64>,
    rate: u32,
    predictor: Predictor,
}

/// How one side meets the gap. All are logarithms of ratios of powers.
struct Edge {
    /// The last three samples over the last 3 ms.
    step: f32,
    /// The last half millisecond, the last 3, those up to 30 and the rest, each over [`Side::level`].
    edge: f32,
    near: f32,
    slope: f32,
    trend: f32,
    /// The innovations of the last 3 ms, and of the last 10, over the earlier ones.
    attack: f32,
    unrest: f32,
    /// The largest innovation at the edge, over the usual one.
    abruptness: f32,
    /// What prediction puts in the gap, over the level.
    surprise: f32,
    predictability: f32,
}

impl Side {
    fn new(samples: Vec<f64>, rate: u32) -> Self {
        let learnt = samples_in(MODEL_SECONDS, rate).clamp(32, samples.len().max(32)).min(samples.len());
        let order = samples_in(0.001, rate).clamp(12, 64).min(learnt / 4);
        // A blurred edge would teach the model to expect the gap.
        let stretch = samples.len() - learnt..samples.len() - learnt / 16;
        Self { predictor: Predictor::fit(&samples[stretch], order), samples, rate }
    }

    /// The samples between these times before the gap. Where the recording ends sooner, the furthest that there are.
    fn between(&self, nearest: f64, furthest: f64) -> Range<usize> {
        let back = |seconds: f64| self.samples.len().saturating_sub(samples_in(seconds, self.rate));
        let end = back(nearest).max(8);
        back(furthest).min(end - 4)..end
    }

    fn near(&self) -> &[f64] {
        &self.samples[self.between(0.0, 0.012)]
    }

    fn level(&self) -> f64 {
        power(self.near())
    }

    /// The innovations of `samples` in `span`, by this side's model.
    fn innovations(&self, samples: &[f64], span: Range<usize>) -> Vec<f64> {
        let start = span.start.max(self.predictor.order());
        let mut innovations = vec![0.0; span.end.saturating_sub(start)];
        self.predictor.innovations(samples, start, &mut innovations);
        innovations
    }

    /// How much worse the `other` side's model predicts this side than its own does.
    fn strangeness(&self, other: &Self) -> f32 {
        let span = self.between(0.002, MODEL_SECONDS);
        let [foreign, own] = [other, self].map(|side| power(&side.innovations(&self.samples, span.clone())));
        (3.0 * log_ratio(foreign, own)).asinh()
    }

    /// `inside` is the gap from this side on, less its `offset`.
    fn edge(&self, inside: &[f64], offset: f64) -> Edge {
        let level = self.level();
        let relative =
            |nearest, furthest| log_ratio(power(&self.samples[self.between(nearest, furthest)]), level);
        let unrest =
            |nearest, furthest| power(&self.innovations(&self.samples, self.between(nearest, furthest)));
        let usual = unrest(0.01, 0.03);

        let known = self.samples.len();
        let ahead = samples_in(PREDICTED_SECONDS, self.rate).max(4);
        let mut heard = self.samples.clone();
        heard.extend(inside.iter().take(ahead).map(|sample| sample + offset));
        let across = self.innovations(&heard, self.between(0.0, 0.001).start..heard.len());
        let largest = across.iter().fold(0.0, |top: f64, value| top.max(value * value));

        let trusted = self.between(0.0, 0.0005).start;
        let mut predicted = self.samples[..trusted].to_vec();
        predicted.resize(known + ahead, 0.0);
        self.predictor.extrapolate(&mut predicted, trusted..known + ahead);
        Edge {
            step: log_ratio(
                power(&self.samples[known - 3..]),
                power(&self.samples[self.between(0.0, 0.003)]),
            )
            .asinh(),
            edge: relative(0.0, 0.0005).asinh(),
            near: relative(0.0, 0.003).asinh(),
            slope: relative(0.012, 0.03).asinh(),
            trend: relative(0.03, SIDE_SECONDS).asinh(),
            attack: log_ratio(unrest(0.0, 0.003), usual).asinh(),
            unrest: log_ratio(unrest(0.003, 0.01), usual).asinh(),
            abruptness: log_ratio(largest, usual),
            surprise: log_ratio(power(&predicted[known..]), level).asinh(),
            predictability: log_ratio(level, usual),
        }
    }
}

/// The power of the first differences.
fn treble(samples: &[f64]) -> f64 {
    power(&Vec::from_iter(samples.windows(2).map(|pair| pair[1] - pair[0])))
}

/// The cosine between the two sides' spectra, which is high if the same notes sound on both.
fn likeness(before: &Side, after: &Side) -> f32 {
    let size = samples_in(0.03, before.rate).next_power_of_two().max(32);
    let mut fft = RealFft::new(size);
    let [early, late] = [before, after].map(|side| {
        let samples = &side.samples[side.samples.len().saturating_sub(size)..];
        let scale = power(samples).sqrt().recip();
        // A turning phasor gives the sine window far quicker than a sine for each sample would.
        let turn = Complex64::cis(std::f64::consts::PI / samples.len() as f64);
        let window = std::iter::successors(Some(Complex64::ONE), |phasor| Some(phasor * turn));
        let windowed: Vec<f32> =
            samples.iter().zip(window).map(|(sample, phasor)| (sample * scale * phasor.im) as f32).collect();
        Vec::from_iter(fft.load(&windowed).forward().iter().map(|bin: &Complex32| bin.norm_sqr().sqrt()))
    });
    let cosine = dot(&early, &late) / (dot(&early, &early) * dot(&late, &late)).sqrt();
    -(1.01 - cosine).ln()
}
