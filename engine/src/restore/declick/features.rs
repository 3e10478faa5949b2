//! What is measured of a burst, to tell a click from a transient that belongs to the sound.
//!
//! A drum, a pluck or a pulse of the voice rings through the sound's own resonances, raises the level after it, or
//! comes in a train. A click does none of that, and subtracting it leaves the innovations as they are around it.

use std::ops::Range;

use super::Settings;
use super::burst::Burst;
use super::search::{ORDER, peak};
use crate::compute::dot;
use crate::restore::autoregression::Predictor;
use crate::restore::classifier::{Features, log_ratio};
use crate::signal::{power, samples_in};

/// The longest pitch period, in which a pulse of the voice would have an echo.
const PERIOD_SECONDS: f64 = 0.0232;

/// A burst, and the sound around it.
pub(super) struct Surroundings<'a> {
    pub(super) burst: &'a Burst,
    /// Where the burst's places and the `innovations` count from.
    pub(super) origin: usize,
    /// In units of `level`.
    pub(super) innovations: &'a [f64],
    /// The usual size of the innovations here.
    pub(super) level: f64,
    pub(super) predictor: &'a Predictor,
    /// The samples as they came. Pulses of a voice would vouch for each other once they were removed.
    pub(super) original: &'a [f64],
    /// The level of the recording.
    pub(super) programme: f64,
    pub(super) settings: &'a Settings,
}

impl Surroundings<'_> {
    pub(super) fn features(&self) -> Features {
        [self.of_explanation(), self.of_shape(), self.of_innovations(), self.of_levels()].concat()
    }

    /// The burst, counted from the origin.
    fn span(&self) -> Range<usize> {
        self.burst.places[0]..self.burst.places[self.burst.places.len() - 1] + 1
    }

    /// The innovations that the burst bears on.
    fn touched(&self) -> Range<usize> {
        self.span().start..self.span().end + ORDER
    }

    fn samples(&self, seconds: f64) -> usize {
        samples_in(seconds, self.settings.rate).max(8)
    }

    /// How well added noise explains the innovations, beside a blow to the sound itself.
    fn of_explanation(&self) -> Features {
        let Burst { places, noise, evidence, .. } = self.burst;
        let mut remainder = self.innovations.to_vec();
        for (&place, noise) in places.iter().zip(noise) {
            let affected = remainder[place..].iter_mut().zip(&self.predictor.taps);
            affected.for_each(|(value, tap)| *value -= tap * noise);
        }
        let lead = evidence - excitation_evidence(&self.innovations[self.touched()]);
        let wake = self.span().end + ORDER / 2..remainder.len().min(self.span().end + 2 * ORDER);
        vec![
            ("evidence", log_ratio(*evidence, 1.0)),
            ("lead", (lead / 5.0).asinh() as f32),
            ("relative_lead", (20.0 * lead / evidence).asinh() as f32),
            ("remainder", log_ratio(power(&remainder[self.touched()]), 1.0)),
            ("wake", log_ratio(power(&remainder[wake]), 1.0)),
        ]
    }

    fn of_shape(&self) -> Features {
        let noise = &self.burst.noise;
        let energy = dot(noise, noise);
        let top = peak(noise);
        let rise = noise.iter().position(|value| value.abs() > 0.5 * top).unwrap_or(0);
        vec![
            ("length", log_ratio(self.span().len() as f64, 1.0)),
            ("effective_length", log_ratio(energy, top * top)),
            ("rise", log_ratio(rise as f64 + 1.0, 1.0)),
            ("smoothness", (dot(noise, &noise[1..]) / energy) as f32),
            ("colour", log_ratio(dot(&self.predictor.taps, &self.predictor.taps), 1.0)),
            ("rate", log_ratio(f64::from(self.settings.rate), 44_100.0)),
            ("narrowed", f32::from(self.settings.is_narrowed)),
        ]
    }

    /// Whether the burst stands alone, or is a pulse of a train, or the start of something longer.
    fn of_innovations(&self) -> Features {
        let period = self.samples(PERIOD_SECONDS);
        let innovations = |span: Range<usize>| {
            let span = span.start.max(ORDER)..span.end.min(self.original.len());
            let mut innovations = vec![0.0; span.len()];
            self.predictor.innovations(self.original, span.start, &mut innovations);
            innovations
        };
        let first = self.origin + self.touched().start;
        let last = self.origin + self.touched().end;
        let before = innovations(first.saturating_sub(period)..first.saturating_sub(4));
        let after = innovations(last..last + period);
        let height = peak(&self.innovations[self.touched()]);
        let usual = self.level * self.level;
        let near = self.samples(0.003);
        vec![
            ("height", log_ratio(height, 1.0)),
            ("echo_before", log_ratio(peak(&before), height * self.level)),
            ("echo_after", log_ratio(peak(&after), height * self.level)),
            ("unrest_just_before", log_ratio(power(&before[before.len().saturating_sub(near)..]), usual)),
            ("unrest_just_after", log_ratio(power(&after[..near.min(after.len())]), usual)),
            ("unrest_before", log_ratio(power(&before), usual)),
            ("unrest_after", log_ratio(power(&after), usual)),
        ]
    }

    /// How loud the burst is, and whether the sound starts or stops with it.
    fn of_levels(&self) -> Features {
        let start = self.origin + self.span().start;
        let end = self.origin + self.span().end;
        let before = |seconds| power(&self.original[start.saturating_sub(self.samples(seconds))..start]);
        let after =
            |seconds| power(&self.original[end..self.original.len().min(end + self.samples(seconds))]);
        let around = before(0.01).midpoint(after(0.01));
        let top = peak(&self.burst.noise) * self.level;
        let own = self.burst.places.iter().zip(&self.burst.noise);
        let left =
            own.map(|(place, noise)| (self.original[self.origin + place] - noise * self.level).powi(2));
        let left = left.sum::<f64>() / self.burst.noise.len() as f64;
        vec![
            ("prominence", log_ratio(top, self.programme)),
            ("local_prominence", log_ratio(top * top, around)),
            ("predictability", log_ratio(around, self.level * self.level)),
            ("left_under_it", log_ratio(left, around)),
            ("growth_1_ms", log_ratio(after(0.001), before(0.001)).asinh()),
            ("growth_10_ms", log_ratio(after(0.01), before(0.01)).asinh()),
            ("growth_40_ms", log_ratio(after(0.04), before(0.04)).asinh()),
            ("decay_after", log_ratio(after(0.04), after(0.004))),
        ]
    }
}

/// The gain in log-likelihood from taking the sound itself to be struck, so that its `innovations` were larger.
fn excitation_evidence(innovations: &[f64]) -> f64 {
    let gain = |(index, value): (usize, &f64)| {
        let around = &innovations[index.saturating_sub(3)..innovations.len().min(index + 4)];
        let variance = (dot(around, around) / around.len() as f64).max(1.0);
        0.5 * (value * value * (1.0 - variance.recip()) - variance.ln())
    };
    innovations.iter().enumerate().map(gain).sum()
}
