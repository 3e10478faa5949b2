//! Zeros at regular intervals, as a digital tape leaves them when one of its heads fails.

use std::ops::Range;

use crate::spans;

const LONGEST_PERIOD: usize = 64;
/// The periods that prove a pattern.
const LEAST_PERIODS: usize = 24;
/// Between the zeros, at most this share of the samples are zero too, or equal to the one a period earlier.
const MOST_STILL: f64 = 0.1;

/// A stretch in which the same samples of every period are lost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Comb {
    pub(crate) span: Range<usize>,
    period: usize,
    /// A bit for each sample of a period, counted from the start of the span.
    lost: u64,
}

impl Comb {
    /// The lost samples inside `window`, counted from its start.
    pub(crate) fn within(&self, window: Range<usize>) -> Vec<Range<usize>> {
        let shared = self.span.start.max(window.start)..self.span.end.min(window.end);
        let runs = spans::runs(shared.clone().map(|place| self.is_lost(place)));
        runs.into_iter().map(|run| spans::shifted(run, shared.start - window.start)).collect()
    }

    /// The part inside `window`, with its samples counted from `origin` earlier.
    pub(super) fn cut(&self, window: Range<usize>, origin: usize) -> Option<Self> {
        let span = self.span.start.max(window.start)..self.span.end.min(window.end);
        let lost = (0..self.period).map(|phase| u64::from(self.is_lost(span.start + phase)) << phase).sum();
        (!span.is_empty()).then(|| Self { span: spans::shifted(span, origin), period: self.period, lost })
    }

    pub(super) fn lost_share(&self) -> f64 {
        f64::from(self.lost.count_ones()) / self.period as f64
    }

    fn is_lost(&self, place: usize) -> bool {
        self.lost >> ((place - self.span.start) % self.period) & 1 == 1
    }
}

pub(super) fn find(signal: &[f32]) -> Vec<Comb> {
    let zeros = spans::zeros(signal);
    let mut combs = Vec::new();
    let mut next = 0;
    for (index, run) in zeros.iter().enumerate() {
        let periods = zeros[index + 1..].iter().take(4).map(|later| later.start - run.start);
        let mut periods = periods.filter(|&period| period <= LONGEST_PERIOD && run.start >= next);
        if let Some(comb) = periods.find_map(|period| follow(signal, run.start, period)) {
            next = comb.span.end;
            combs.push(comb);
        }
    }
    combs
}

/// The comb of this `period` that starts with the zero at `start`, if there is one.
fn follow(signal: &[f32], start: usize, period: usize) -> Option<Comb> {
    let proof = signal.get(start..start + LEAST_PERIODS * period)?;
    let is_lost = |phase: usize| proof[phase..].iter().step_by(period).all(|&sample| sample == 0.0);
    if !is_lost(0) {
        return None;
    }
    let mut comb = Comb {
        span: start..signal.len(),
        period,
        lost: (0..period).map(|phase| u64::from(is_lost(phase)) << phase).sum(),
    };
    let known = || (start + period..start + proof.len()).filter(|&place| !comb.is_lost(place));
    // A tone whose zero crossings fall on samples may repeat itself, and always changes its sign across them.
    let still =
        known().filter(|&place| signal[place] == 0.0 || signal[place].abs() == signal[place - period].abs());
    let pairs = known().zip(known().skip(1));
    let interruptions =
        pairs.filter(|&(before, after)| after > before + 1 && signal[before] * signal[after] > 0.0);
    if still.count() as f64 >= MOST_STILL * known().count() as f64
        || interruptions.count() < LEAST_PERIODS / 4
    {
        return None;
    }
    let broken =
        comb.span.clone().find(|&place| comb.is_lost(place) && signal[place] != 0.0).unwrap_or(signal.len());
    comb.span.end =
        (start..broken).rfind(|&place| signal[place] != 0.0).map_or(broken, |last| broken.min(last + period));
    Some(comb)
}
