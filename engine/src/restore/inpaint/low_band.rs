//! The low band of a gap's surroundings, at a lower rate.
//!
//! Long models pay for resolving partials, and nearly all partials that matter are low. At a quarter of the rate,
//! a model of the same duration costs a sixteenth. The gaps must hold a fair estimate already: the filter spreads
//! its error over their edges, where that is least.

use std::ops::Range;

use ndarray::aview1;

use crate::signal::energy;
use crate::spans;
use crate::transform::Decimator;

/// Where the filter has fallen by half, as a share of the lower rate.
const CUTOFF: f64 = 0.44;

pub(super) struct LowBand {
    pub(super) samples: Vec<f32>,
    pub(super) gaps: Vec<Range<usize>>,
    /// Where the first sample lies in the signal.
    origin: usize,
    factor: usize,
    decimator: Decimator,
}

impl LowBand {
    /// Of `window` of a `signal` with merged `gaps`, at its rate over `factor`.
    pub(super) fn new(
        signal: &[f32],
        gaps: &[Range<usize>],
        window: Range<usize>,
        factor: usize,
    ) -> Option<Self> {
        // Near its ends, the filter has run out of samples.
        let decimator = Decimator::new(factor, CUTOFF);
        let origin = window.start + Decimator::REACH * factor;
        let lowered = decimator.lower(&signal[window]);
        let samples = lowered.get(Decimator::REACH..lowered.len().checked_sub(Decimator::REACH)?)?.to_vec();
        let own = spans::within(gaps, origin..origin + factor * samples.len());
        let gaps = spans::merge(
            own.map(|gap| gap.start.div_ceil(factor)..gap.end.div_ceil(factor)).filter(|gap| !gap.is_empty()),
            0,
        );
        Some(Self { samples, gaps, origin, factor, decimator })
    }

    /// From the first to the last missing sample that lies in `span` of the signal, if that is clear of the ends.
    pub(super) fn narrow(&self, span: &Range<usize>) -> Option<Range<usize>> {
        let [start, end] =
            [span.start, span.end].map(|place| Some(place.checked_sub(self.origin)?.div_ceil(self.factor)));
        let start = start?;
        let end = end.filter(|&end| end < self.samples.len())?;
        // A short gap may lie between two samples.
        let mut gaps = spans::within(&self.gaps, start..end);
        let first = gaps.next()?;
        Some(start + first.start..start + gaps.last().unwrap_or(first).end)
    }

    /// The share of the power of `signal` around `span` that lies above the band.
    pub(super) fn share_left_out(&self, signal: &[f32], span: &Range<usize>) -> f32 {
        let near =
            span.start.saturating_sub(2 * span.len())..self.samples.len().min(span.end + 2 * span.len());
        let wide = &signal[self.origin + self.factor * near.start..self.origin + self.factor * near.end];
        let low = &self.samples[near];
        1.0 - (self.factor as f64 * energy(aview1(low)) / energy(aview1(wide))) as f32
    }

    /// Adds to `samples`, which begin at `start` of the signal, what it takes for `span` of the band to become `better`.
    pub(super) fn correct(&self, span: Range<usize>, better: &[f32], samples: &mut [f32], start: usize) {
        for (place, better) in span.zip(better) {
            self.decimator.add_raised(better - self.samples[place], place, samples, start - self.origin);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_correction_to_the_low_band_leaves_the_high_band() {
        let tone = |cycles: f32, n: usize| (std::f32::consts::TAU * cycles * n as f32).sin();
        let swell =
            |n: usize| (std::f32::consts::PI * (n.clamp(400, 600) - 400) as f32 / 200.0).sin().powi(2);
        let truth: Vec<f32> = (0..1000).map(|n| tone(0.02, n) + tone(0.3, n)).collect();
        let mut rough: Vec<f32> = (0..1000).map(|n| truth[n] + swell(n) * tone(0.03, n)).collect();
        let [right, wrong] = [&truth, &rough]
            .map(|signal| LowBand::new(signal, std::slice::from_ref(&(400..600)), 13..990, 4).unwrap());
        let span = wrong.narrow(&(400..600)).unwrap();
        assert!((right.share_left_out(&truth, &span) - 0.5).abs() < 0.02);
        wrong.correct(span.clone(), &right.samples[span], &mut rough[400..600], 400);
        assert!(rough.iter().zip(&truth).all(|(rough, truth)| (rough - truth).abs() < 0.01));
    }
}
