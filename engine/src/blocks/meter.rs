//! The progress of a pipeline: the blocks that are done, each weighted by what its step's finished blocks took.

use std::ops::ControlFlow;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use super::{Journal, Step};
use crate::{Observer, Progress, Result};

/// A step's guess at its own time counts as much as this many timed blocks.
const GUESS_BLOCKS: f64 = 0.5;

pub(super) struct Meter<'a> {
    progress: Progress<'a>,
    state: Mutex<State>,
}

struct State {
    steps: Vec<Pace>,
    /// The highest fraction so far. A block that takes longer than expected must not move progress back.
    fraction: f64,
}

/// How far one step is, and how quick.
struct Pace {
    blocks: f64,
    guessed_seconds: f64,
    /// The finished blocks, and the finished parts of the others.
    done: f64,
    /// What each finished block took.
    seconds: Vec<f64>,
    total_seconds: f64,
}

/// The observer of one block that is being worked on.
pub(super) struct Stopwatch<'a> {
    meter: &'a Meter<'a>,
    step: usize,
    began: Instant,
    reached: Mutex<f64>,
}

impl Pace {
    fn seconds_a_block(&self) -> f64 {
        let guess = self.guessed_seconds / self.blocks.max(1.0);
        (self.total_seconds + GUESS_BLOCKS * guess) / (self.seconds.len() as f64 + GUESS_BLOCKS)
    }
}

impl<'a> Meter<'a> {
    pub(super) fn new(steps: &[Step<'_>], progress: Progress<'a>) -> Self {
        let pace = |step: &Step<'_>| Pace {
            blocks: step.wanted.iter().filter(|&&is_wanted| is_wanted).count() as f64,
            guessed_seconds: step.core_seconds.max(1e-9),
            done: 0.0,
            seconds: Vec::new(),
            total_seconds: 0.0,
        };
        Self { progress, state: Mutex::new(State { steps: steps.iter().map(pace).collect(), fraction: 0.0 }) }
    }

    pub(super) fn start(&self, step: usize) -> Stopwatch<'_> {
        Stopwatch { meter: self, step, began: Instant::now(), reached: Mutex::new(0.0) }
    }

    /// Tells the observer what each block took.
    pub(super) fn finish(&self) -> Result<()> {
        self.lock().steps.iter().for_each(|pace| self.progress.note_timings(&pace.seconds));
        self.progress.report(1.0)
    }

    fn advance(&self, step: usize, blocks: f64) -> Result<()> {
        let mut state = self.lock();
        state.steps[step].done += blocks;
        let done: f64 = state.steps.iter().map(|pace| pace.done * pace.seconds_a_block()).sum();
        let all: f64 = state.steps.iter().map(|pace| pace.blocks * pace.seconds_a_block()).sum();
        state.fraction = state.fraction.max(done / all);
        self.progress.report(state.fraction)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics with the lock")
    }
}

impl Stopwatch<'_> {
    /// Counts the block as finished.
    pub(super) fn stop(self) -> Result<()> {
        let seconds = self.began.elapsed().as_secs_f64();
        {
            let pace = &mut self.meter.lock().steps[self.step];
            pace.seconds.push(seconds);
            pace.total_seconds += seconds;
        }
        Progress::new(&self).report(1.0)
    }
}

impl Observer for Stopwatch<'_> {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        let mut reached = self.reached.lock().expect("nothing panics with the lock");
        let gain = (fraction - *reached).max(0.0);
        *reached += gain;
        match self.meter.advance(self.step, gain) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    }

    fn journal(&self) -> Option<&dyn Journal> {
        self.meter.progress.journal()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timed_blocks_soon_outweigh_the_guess() {
        let mut pace = Pace {
            blocks: 100.0,
            guessed_seconds: 100.0,
            done: 0.0,
            seconds: Vec::new(),
            total_seconds: 0.0,
        };
        assert_eq!(pace.seconds_a_block(), 1.0);
        pace.seconds = vec![3.0; 10];
        pace.total_seconds = 30.0;
        assert!((pace.seconds_a_block() - 3.0).abs() < 0.1);
    }
}
