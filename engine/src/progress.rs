//! Progress and cancelling, through one observer.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::blocks::Journal;
use crate::{Error, Result, parallel};

/// Receives progress from any thread, and answers whether to go on.
pub trait Observer: Sync {
    /// `fraction` runs from 0 to 1. Reports from parallel work may arrive out of order.
    fn observe(&self, fraction: f64) -> ControlFlow<()>;

    /// Where finished blocks are remembered, for work that may have to be run again.
    #[doc(hidden)]
    fn journal(&self) -> Option<&dyn Journal> {
        None
    }

    /// Is told the seconds that each block of one step took, for benchmarks.
    #[doc(hidden)]
    fn note_timings(&self, _seconds: &[f64]) {}
}

impl<F: Fn(f64) -> ControlFlow<()> + Sync> Observer for F {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        self(fraction)
    }
}

/// A share of an observer's range. Each algorithm counts from 0 to 1 within the share it is given.
#[derive(Clone, Copy)]
pub struct Progress<'a> {
    observer: &'a dyn Observer,
    start: f64,
    width: f64,
}

impl<'a> Progress<'a> {
    /// The whole range of `observer`.
    pub fn new(observer: &'a dyn Observer) -> Self {
        Self { observer, start: 0.0, width: 1.0 }
    }

    /// Reports to nobody and never stops.
    pub fn ignored() -> Progress<'static> {
        Progress::new(&|_: f64| ControlFlow::Continue(()))
    }

    /// The share between two fractions of this one.
    pub fn part(self, from: f64, to: f64) -> Self {
        Self { start: self.start + from * self.width, width: (to - from) * self.width, ..self }
    }

    /// The `index`th of `count` equal shares.
    pub fn nth(self, index: usize, count: usize) -> Self {
        let count = count.max(1) as f64;
        self.part(index as f64 / count, (index + 1) as f64 / count)
    }

    /// A counter for `total` equal steps that threads may take in any order.
    pub fn steps(self, total: usize) -> Steps<'a> {
        Steps { progress: self, taken: AtomicUsize::new(0), total: total.max(1) }
    }

    /// Reports that `fraction` of this share is done. Fails if the work is to stop.
    pub fn report(self, fraction: f64) -> Result<()> {
        match self.observer.observe(self.start + fraction.clamp(0.0, 1.0) * self.width) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Stopped),
        }
    }

    /// Does `work` on all `items` in parallel. Each has the share of the progress that its `weight` stands for.
    #[doc(hidden)]
    pub fn in_parallel<T: Send, E: From<Error> + Send>(
        self,
        items: Vec<T>,
        weight: impl Fn(&T) -> f64,
        work: impl Fn(T, Progress<'_>) -> std::result::Result<(), E> + Sync,
    ) -> std::result::Result<(), E> {
        let total = items.iter().map(&weight).sum::<f64>() + f64::MIN_POSITIVE;
        let count_of = |item: &T| (weight(item) / total * Contribution::STEPS as f64) as usize;
        let counts: Vec<usize> = items.iter().map(count_of).collect();
        let steps = self.steps(counts.iter().sum());
        parallel::try_for_each(items.into_iter().zip(counts), |(item, count)| {
            let own = Contribution { count, ..Contribution::new(&steps) };
            work(item, Progress::new(&own))?;
            Ok(Progress::new(&own).report(1.0)?)
        })
    }

    pub(crate) fn note_timings(self, seconds: &[f64]) {
        self.observer.note_timings(seconds);
    }

    pub(crate) fn keeps_checkpoints(self) -> bool {
        self.journal().is_some_and(Journal::outlives_the_attempt)
    }

    pub(crate) fn journal(self) -> Option<&'a dyn Journal> {
        self.observer.journal()
    }

    /// Fails if the work is to stop, without claiming any progress.
    pub fn check(self) -> Result<()> {
        self.report(0.0)
    }
}

/// Progress as a count of steps, shared between threads.
pub struct Steps<'a> {
    progress: Progress<'a>,
    taken: AtomicUsize,
    total: usize,
}

impl Steps<'_> {
    /// Counts `count` more steps as done. Fails if the work is to stop.
    pub fn advance(&self, count: usize) -> Result<()> {
        let taken = self.taken.fetch_add(count, Ordering::Relaxed) + count;
        self.progress.report(taken as f64 / self.total as f64)
    }
}

/// An observer for one of several pieces of work that run side by side, and stands for [`Self::STEPS`] of their steps.
pub(crate) struct Contribution<'a> {
    steps: &'a Steps<'a>,
    count: usize,
    taken: AtomicUsize,
}

impl<'a> Contribution<'a> {
    pub(crate) const STEPS: usize = 1024;

    pub(crate) fn new(steps: &'a Steps<'a>) -> Self {
        Self { steps, count: Self::STEPS, taken: AtomicUsize::new(0) }
    }
}

impl Observer for Contribution<'_> {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        let reached = (fraction * self.count as f64) as usize;
        match self.steps.advance(reached.saturating_sub(self.taken.fetch_max(reached, Ordering::Relaxed))) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    }

    fn journal(&self) -> Option<&dyn Journal> {
        self.steps.progress.journal()
    }

    fn note_timings(&self, seconds: &[f64]) {
        self.steps.progress.note_timings(seconds);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn nested_shares_map_onto_the_observer_until_it_stops_them() {
        let seen = Mutex::new(Vec::new());
        let observer = |fraction: f64| {
            seen.lock().unwrap().push(fraction);
            if fraction < 1.0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let steps = Progress::new(&observer).part(0.5, 1.0).nth(1, 2).steps(2);
        assert_eq!(steps.advance(1), Ok(()));
        assert_eq!(steps.advance(1), Err(Error::Stopped));
        assert_eq!(*seen.lock().unwrap(), [0.875, 1.0]);
    }

    #[test]
    fn the_quicker_of_two_contributions_fills_only_its_half() {
        let seen = Mutex::new(Vec::new());
        let observer = |fraction: f64| {
            seen.lock().unwrap().push(fraction);
            ControlFlow::Continue(())
        };
        let steps = Progress::new(&observer).steps(2 * Contribution::STEPS);
        let [quick, slow] = [(); 2].map(|()| Contribution::new(&steps));
        for (piece, fraction) in [(&quick, 1.0), (&quick, 0.0), (&slow, 0.5)] {
            Progress::new(piece).report(fraction).unwrap();
        }
        assert_eq!(*seen.lock().unwrap(), [0.5, 0.5, 0.75]);
    }
}
