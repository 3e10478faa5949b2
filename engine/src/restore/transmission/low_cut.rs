//! A high-pass filter after the clipping, which has tilted the plateaus and moved them about.
//!
//! With `I` for integration, the inverse of any such filter of first or second order is `1 + a·I + b·I²`.
//! The filter is the one whose inverse makes the loud samples flattest. Integrals drift, so they lose their local mean,
//! and what drift is left is read off the plateaus.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::compute::median;
use crate::signal::samples_in;
use crate::{parallel, spans};

/// The range of `a`, as a frequency, and the steps in which it is searched.
const CORNERS_HZ: [f64; 2] = [1.5, 400.0];
const CORNER_STEPS: usize = 22;
/// `b / a²` in a first-order filter, in two of those, and in a Butterworth filter.
const SHAPES: [f64; 3] = [0.0, 0.25, 0.5];
/// The time over which an integral's mean is taken.
const MEAN_SECONDS: f64 = 0.1;
/// The most samples on which a filter is judged.
const PROBES: usize = 3000;
/// A plateau's slope is under this share of the peak, and the slopes on both sides of it are this much steeper.
const FLAT: f64 = 2.5e-4;
const CORNER: f64 = 5.0;
/// The plateaus that prove a filter.
const LEAST_PLATEAUS: usize = 8;
/// A lower corner moves the plateaus less than a codec's noise does.
const LEAST_NOISY_CORNER_HZ: f64 = 8.0;

/// A high-pass filter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LowCut {
    a: f64,
    b: f64,
    rate: u32,
    /// If the plateaus come out exactly flat: their height on each side, and the slope that counts as none.
    anchor: Option<([f64; 2], f64)>,
}

impl LowCut {
    /// The filter that `signal`, a second or two of loud sound, passed after it was clipped: one that leaves exact
    /// plateaus, or else the likeliest, if `is_clipped` holds of the signal without it.
    pub(crate) fn find(
        signal: &[f32],
        rate: u32,
        is_clipped: impl Fn(&[f32]) -> bool + Sync,
    ) -> Option<Self> {
        let terms = terms(signal, rate);
        let is_proven =
            |filter: &Self| filter.corner_hz() > LEAST_NOISY_CORNER_HZ && is_clipped(&filter.undo_by(&terms));
        let (exact, noisy) = parallel::join(
            || Self::from_plateaus(&terms, rate),
            || Some(Self::from_crest(&terms, rate)).filter(is_proven),
        );
        exact.or(noisy)
    }

    /// Whether undoing it leaves exact plateaus.
    pub(crate) fn is_exact(&self) -> bool {
        self.anchor.is_some()
    }

    /// The filter that leaves exact plateaus, if one does.
    fn from_plateaus(terms: &[[f64; 3]], rate: u32) -> Option<Self> {
        let top = terms.iter().fold(0.0, |top, [sample, ..]| sample.abs().max(top));
        let loud: Vec<_> = (1..terms.len()).filter(|&place| terms[place][0].abs() > 0.4 * top).collect();
        let slope =
            |&place: &usize| [0, 1, 2].map(|term| (terms[place][term] - terms[place - 1][term]) / top);
        let slopes: Vec<_> = loud.iter().step_by(loud.len().div_ceil(PROBES).max(1)).map(slope).collect();
        let tilt = |filter: &Self| {
            let product = |slopes: &[[f64; 3]]| {
                slopes.iter().map(|slope| filter.combine(slope).powi(2) + FLAT * FLAT / 9.0).product::<f64>()
            };
            slopes.chunks(8).map(|slopes| product(slopes).ln()).sum::<f64>()
        };
        let filter = Self::search(rate, tilt);
        let undone: Vec<f64> = terms.iter().map(|terms| filter.combine(terms)).collect();
        let mut found = plateaus(&undone, FLAT * top);
        found.retain(|(.., height)| height.abs() > 0.3 * top);
        // A filter that changes nothing has not been proven.
        let plain: Vec<f64> = terms.iter().map(|terms| terms[0]).collect();
        let covered = |plateaus: &[Plateau]| plateaus.iter().map(|(run, ..)| run.len()).sum::<usize>();
        if found.len() < LEAST_PLATEAUS || covered(&found) < 2 * covered(&plateaus(&plain, FLAT * top)) {
            return None;
        }
        let middle = |values: Vec<f64>| (!values.is_empty()).then(|| median(values));
        let of_side = |side: usize| {
            middle(found.iter().filter(|plateau| plateau.1 == side).map(|plateau| plateau.2).collect())
        };
        // Neighbours have drifted alike, so their distance is the true one.
        let widths =
            found.windows(2).filter(|pair| pair[0].1 != pair[1].1).map(|pair| (pair[0].2 - pair[1].2).abs());
        let high = of_side(0).or(of_side(1).map(f64::abs))?;
        let low = middle(widths.collect()).map_or(-high, |width| high - width);
        Some(Self { anchor: Some(([high, low], FLAT * top)), ..filter })
    }

    /// The filter whose inverse leaves the lowest peaks for their power. Noise does not hide that one,
    /// but every signal has one, so it proves nothing.
    fn from_crest(terms: &[[f64; 3]], rate: u32) -> Self {
        let probes: Vec<_> = terms.iter().copied().step_by(terms.len().div_ceil(3 * PROBES).max(1)).collect();
        Self::search(rate, |filter| {
            let powers = probes.iter().map(|terms| filter.combine(terms).powi(2));
            let (second, sixth) =
                powers.fold((0.0, 0.0), |(second, sixth), power| (second + power, sixth + power.powi(3)));
            sixth / (second * second * second)
        })
    }

    fn search(rate: u32, cost: impl Fn(&Self) -> f64) -> Self {
        let [lowest, highest] = CORNERS_HZ.map(|hertz| (TAU * hertz / f64::from(rate)).ln());
        let filter = |[log, shape]: [f64; 2]| {
            let a = log.clamp(lowest, highest).exp();
            Self { a, b: shape.clamp(0.0, 1.0) * a * a, rate, anchor: None }
        };
        let scored = |point: [f64; 2]| (cost(&filter(point)), point);
        let better = |a: (f64, [f64; 2]), b: (f64, [f64; 2])| if b.0 < a.0 { b } else { a };
        let mut stride = (highest - lowest) / CORNER_STEPS as f64;
        let grid =
            (0..=CORNER_STEPS).flat_map(|step| SHAPES.map(|shape| [lowest + step as f64 * stride, shape]));
        let mut best = grid.map(scored).reduce(better).expect("there is a grid");
        for _ in 0..18 {
            stride *= 0.7;
            // A wrong shape may have made up for a wrong corner, and lie further off than the steps still reach.
            best = SHAPES.map(|shape| scored([best.1[0], shape])).into_iter().fold(best, better);
            for [along, across] in [[1.0, 0.0], [0.0, 0.7]] {
                let moved = [stride, -stride]
                    .map(|step| [best.1[0] + along * step, (best.1[1] + across * step).max(0.0)]);
                best = moved.map(scored).into_iter().fold(best, better);
            }
        }
        filter(best.1)
    }

    fn combine(&self, terms: &[f64; 3]) -> f64 {
        terms[0] + self.a * terms[1] + self.b * terms[2]
    }

    /// The frequency at which the filter halves the power.
    pub(crate) fn corner_hz(&self) -> f64 {
        let excess = self.a * self.a - 2.0 * self.b;
        (0.5 * (excess + excess.hypot(2.0 * self.b))).sqrt() * f64::from(self.rate) / TAU
    }

    /// What `signal` was before the filter, but for the very lowest frequencies.
    pub(crate) fn undo(&self, signal: &[f32]) -> Vec<f32> {
        self.undo_by(&terms(signal, self.rate))
    }

    fn undo_by(&self, terms: &[[f64; 3]]) -> Vec<f32> {
        let mut undone: Vec<f64> = terms.iter().map(|terms| self.combine(terms)).collect();
        if let Some((heights, flat)) = self.anchor {
            let drifts = plateaus(&undone, flat)
                .into_iter()
                .map(|(run, side, height)| (run.start.midpoint(run.end), height - heights[side]));
            let drifts: Vec<_> =
                drifts.filter(|(_, drift)| drift.abs() < 0.25 * (heights[0] - heights[1])).collect();
            let first = drifts.first().map(|knot| (0, knot.1));
            let last = drifts.last().map(|knot| (undone.len(), knot.1));
            let knots: Vec<_> = first.into_iter().chain(drifts).chain(last).collect();
            for &[(start, from), (end, to)] in knots.array_windows() {
                let step = (to - from) / (end - start) as f64;
                undone[start..end]
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(sample, age)| *sample -= from + step * f64::from(age));
            }
        }
        undone.into_iter().map(|sample| (sample as f32).clamp(f32::MIN, f32::MAX)).collect()
    }

    /// Passes `signal` through the filter.
    pub(crate) fn apply(&self, signal: &mut [f32]) {
        let mut first = 0.0;
        let mut second = 0.0;
        for sample in signal {
            let output = (f64::from(*sample) - self.a * first - self.b * (second + 0.5 * first))
                / (1.0 + 0.5 * self.a + 0.25 * self.b);
            second += first + 0.5 * output;
            first += output;
            // A tail that nothing could hold ends here, so that distant samples stay as they are.
            if (self.a * first).abs().max((self.b * second).abs()) < 1e-9 {
                (first, second) = (0.0, 0.0);
            }
            *sample = output as f32;
        }
    }
}

/// Each sample with its first and second integral.
fn terms(signal: &[f32], rate: u32) -> Vec<[f64; 3]> {
    let reach = samples_in(MEAN_SECONDS, rate).max(1);
    let samples: Vec<f64> = signal.iter().map(|&sample| f64::from(sample)).collect();
    let first = integral(&samples, reach);
    let second = integral(&first, reach);
    (0..samples.len()).map(|place| [samples[place], first[place], second[place]]).collect()
}

/// By the trapezoid rule, less its mean over about `reach` samples on each side.
fn integral(values: &[f64], reach: usize) -> Vec<f64> {
    let add = |sum: &mut f64, value: &f64| {
        *sum += value;
        Some(*sum - 0.5 * value)
    };
    let mut sums: Vec<f64> = values.iter().scan(0.0, add).collect();
    let mut means = sums.clone();
    let pace = (reach as f64).recip();
    for _ in 0..2 {
        let head = &means[..reach.min(means.len())];
        let mut mean = head.iter().sum::<f64>() / head.len() as f64;
        for value in &mut means {
            mean = mean * (1.0 - pace) + *value * pace;
            *value = mean;
        }
        means.reverse();
    }
    sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum -= mean);
    sums
}

/// Its samples, its side (0 for positive) and its height.
type Plateau = (Range<usize>, usize, f64);

/// The flat runs of `signal` that it enters and leaves at a corner.
fn plateaus(signal: &[f64], flat: f64) -> Vec<Plateau> {
    let runs = spans::runs(signal.windows(2).map(|pair| (pair[1] - pair[0]).abs() < flat));
    let plateau = |run: Range<usize>| {
        let height = signal[run.start.midpoint(run.end)];
        let drops = [signal.get(run.start.checked_sub(2)?)?, signal.get(run.end + 2)?]
            .map(|side| (height - side) * height.signum());
        (run.len() >= 2 && drops.iter().all(|&drop| drop > 2.0 * CORNER * flat)).then_some((
            run,
            usize::from(height < 0.0),
            height,
        ))
    };
    runs.into_iter().filter_map(plateau).collect()
}
