//! Several steps over one recording at once, with as many blocks in flight as there are threads and memory for.
//!
//! ```text
//! recording   ####################################################
//! step 0      =============================|wwww|wwww|
//! step 1      =================|wwww|
//! step 2      ======|wwww|                 = written back, w being worked on
//! ```
//!
//! The steps follow each other through the same store. A block starts once the step before has written back all of its
//! extent. Results are written back in order, each once the next block has been read. So the samples are those that
//! running the steps one after another would give, whatever the number of threads.
//!
//! No thread ever waits for a block. Whichever finishes one writes back what has become ready, and starts what can start.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, RwLock};

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use super::meter::Meter;
use super::step::{Outcome, Take, Work};
use super::{Block, Blocks, Joiner, Step, Store};
use crate::{Error, Progress, Result};

/// A step may always hold this many blocks, as it cannot write one back before it has read the next.
pub(super) const LEAST_HELD: usize = 2;
/// The samples of a channel that are compared and written back at a time. They fit a cache, and most pieces around a
/// local repair are unchanged.
pub(super) const PIECE: usize = 1 << 15;

/// A stretch that a step has changed, just before it is written back. A step's changes come in order.
pub struct Change<'a> {
    /// The step's place in the list.
    pub step: usize,
    /// The first sample's place in the recording.
    pub start: usize,
    /// What the step was given, channels × samples.
    pub before: ArrayView2<'a, f32>,
    /// What will be written, which may still be altered.
    pub after: ArrayViewMut2<'a, f32>,
}

/// Sees each change. It runs under a lock, so it must not use rayon.
pub type Review<'a> = &'a mut (dyn FnMut(Change<'_>) -> Result<()> + Send + 'a);

/// Takes the recording through `steps`, in their order. Returns for each whether it changed any sample.
pub fn run_steps(
    steps: Vec<Step<'_>>,
    store: &mut dyn Store,
    review: Review<'_>,
    progress: Progress<'_>,
) -> Result<Vec<bool>> {
    run(steps, Access::Writing(RwLock::new(store)), &mut |change| review(change), progress)
}

/// Shows the recording to one step, whose changes to the blocks are dropped.
pub(super) fn read_through(step: Step<'_>, store: &dyn Store, progress: Progress<'_>) -> Result<()> {
    run(vec![step], Access::Reading(store), &mut |_| Ok(()), progress).map(drop)
}

enum Access<'a> {
    Reading(&'a dyn Store),
    Writing(RwLock<&'a mut dyn Store>),
}

struct Pipeline<'a, 'store> {
    works: Vec<Work<'a>>,
    store: &'a Access<'store>,
    meter: &'a Meter<'a>,
    /// The most blocks that are worked on at once.
    at_once: usize,
    state: Mutex<State<'a>>,
}

struct State<'a> {
    steps: Vec<Cursor<'a>>,
    review: Review<'a>,
    running: usize,
    /// Set when a step has seen enough, or to the first error. No block starts after that.
    ending: Option<Result<()>>,
}

/// Where one step is in the recording.
struct Cursor<'a> {
    blocks: Blocks,
    wanted: Vec<bool>,
    take: Take<'a>,
    /// The first block that has not been started, and the first that has not been written back.
    next: usize,
    written: usize,
    /// How many blocks were started and are not yet written back.
    held: usize,
    finished: BTreeMap<usize, Finished>,
    joiner: Joiner,
    has_changed: bool,
}

struct Finished {
    /// `None` if the store is only read.
    samples: Option<Array2<f32>>,
    outcome: Outcome,
}

struct Task {
    step: usize,
    index: usize,
    blocks: Blocks,
}

fn run(
    steps: Vec<Step<'_>>,
    store: Access<'_>,
    review: Review<'_>,
    progress: Progress<'_>,
) -> Result<Vec<bool>> {
    progress.check()?;
    let meter = Meter::new(&steps, progress);
    let at_once = steps.iter().map(|step| step.blocks.at_once()).min().unwrap_or(1);
    let (works, steps) = steps.into_iter().map(Cursor::of).unzip();
    let review = &mut |change: Change<'_>| review(change);
    let state = Mutex::new(State { steps, review, running: 0, ending: None });
    let pipeline = Pipeline { works, store: &store, meter: &meter, at_once, state };
    rayon::scope(|scope| pipeline.advance(&mut pipeline.state.lock().expect("it is new"), scope));
    let State { steps, ending, .. } = pipeline.state.into_inner().expect("a panic has ended the scope");
    let changed = steps.into_iter().map(|cursor| cursor.has_changed).collect();
    ending.unwrap_or(Ok(()))?;
    meter.finish().map(|()| changed)
}

impl Pipeline<'_, '_> {
    /// Writes back what is ready, and starts what can start.
    fn advance<'scope>(&'scope self, state: &mut State<'_>, scope: &rayon::Scope<'scope>) {
        if let Err(error) = (0..state.steps.len()).try_for_each(|step| state.write_back(step, self.store)) {
            state.fail(error);
        }
        while let Some(task) = state.start_next(self.at_once) {
            scope.spawn(move |scope| {
                let result = self.work_on(&task);
                // If another block has panicked, the scope passes that on.
                let Ok(mut state) = self.state.lock() else { return };
                state.running -= 1;
                match result {
                    Ok(finished) => drop(state.steps[task.step].finished.insert(task.index, finished)),
                    Err(error) => state.fail(error),
                }
                self.advance(&mut state, scope);
            });
        }
    }

    fn work_on(&self, task: &Task) -> Result<Finished> {
        let stopwatch = self.meter.start(task.step);
        let extent = task.blocks.extent(task.index);
        let mut block = Block {
            samples: self.store.read(extent.clone())?,
            body: task.blocks.body(task.index),
            extent,
            progress: Progress::new(&stopwatch),
        };
        let outcome = self.works[task.step](&mut block)?;
        let samples = matches!(self.store, Access::Writing(_)).then_some(block.samples);
        stopwatch.stop().map(|()| Finished { samples, outcome })
    }
}

impl State<'_> {
    fn fail(&mut self, error: Error) {
        self.ending.get_or_insert(Err(error));
    }

    /// Whether the steps before `step` are done with all samples of its block `index`.
    fn has_input(&self, step: usize, index: usize) -> bool {
        let end = self.steps[step].blocks.extent(index).end;
        step == 0 || end <= self.steps[step - 1].settled_end()
    }

    /// Later steps go first. That frees memory, and times every step early in the job.
    fn start_next(&mut self, at_once: usize) -> Option<Task> {
        if self.ending.is_some() || self.running >= at_once {
            return None;
        }
        let has_room = self.steps.iter().map(|cursor| cursor.held).sum::<usize>() < 2 * at_once;
        let (step, index) = (0..self.steps.len()).rev().find_map(|step| {
            let cursor = &self.steps[step];
            let index = (cursor.next..cursor.blocks.count()).find(|&index| cursor.wanted[index])?;
            ((has_room || cursor.held < LEAST_HELD) && self.has_input(step, index)).then_some((step, index))
        })?;
        self.running += 1;
        let cursor = &mut self.steps[step];
        cursor.next = index + 1;
        cursor.held += 1;
        Some(Task { step, index, blocks: cursor.blocks })
    }

    fn write_back(&mut self, step: usize, store: &Access<'_>) -> Result<()> {
        while self.ending.is_none() && self.can_write_back(step, store) {
            let cursor = &mut self.steps[step];
            let index = cursor.written;
            cursor.written += 1;
            let mut samples = None;
            if let Some(finished) = cursor.finished.remove(&index) {
                cursor.held -= 1;
                samples = finished.samples;
                if (cursor.take)(finished.outcome).is_break() {
                    self.ending = Some(Ok(()));
                }
            }
            let Access::Writing(lock) = store else { continue };
            let Some(mut settled) = cursor.join(index, samples, store)? else { continue };
            let starts = cursor.blocks.settled(index).step_by(PIECE);
            for (start, mut after) in starts.zip(settled.axis_chunks_iter_mut(Axis(1), PIECE)) {
                let before = store.read(start..start + after.ncols())?;
                if before.rows().into_iter().ne(after.rows()) {
                    cursor.has_changed = true;
                    (self.review)(Change { step, start, before: before.view(), after: after.view_mut() })?;
                    lock.write().expect("a panic ends the pipeline").write(start, after.view())?;
                }
            }
        }
        Ok(())
    }

    fn can_write_back(&self, step: usize, store: &Access<'_>) -> bool {
        let cursor = &self.steps[step];
        let index = cursor.written;
        let is_done = |index| !cursor.is_wanted(index) || cursor.finished.contains_key(&index);
        // A result overlaps the next block, which must get the samples as they were.
        let is_needed = matches!(store, Access::Writing(_)) && !is_done(index + 1);
        index < cursor.blocks.count() && is_done(index) && !is_needed && self.has_input(step, index)
    }
}

impl<'a> Cursor<'a> {
    fn of(step: Step<'a>) -> (Work<'a>, Self) {
        let Step { blocks, wanted, work, take, .. } = step;
        let cursor = Self {
            blocks,
            wanted,
            take,
            next: 0,
            written: 0,
            held: 0,
            finished: BTreeMap::new(),
            joiner: blocks.joiner(),
            has_changed: false,
        };
        (work, cursor)
    }

    fn is_wanted(&self, index: usize) -> bool {
        self.wanted.get(index) == Some(&true)
    }

    /// The step is done with all samples before this one.
    fn settled_end(&self) -> usize {
        self.written.checked_sub(1).map_or(0, |last| self.blocks.settled(last).end)
    }

    /// The samples that block `index` settles, or `None` if neither it nor a neighbour was worked on.
    fn join(
        &mut self,
        index: usize,
        result: Option<Array2<f32>>,
        store: &Access<'_>,
    ) -> Result<Option<Array2<f32>>> {
        if !(index.saturating_sub(1)..=index + 1).any(|near| self.is_wanted(near)) {
            self.joiner.skip();
            return Ok(None);
        }
        let samples = result.map_or_else(|| store.read(self.blocks.extent(index)), Ok)?;
        Ok(Some(self.joiner.push(samples)))
    }
}

impl Access<'_> {
    fn read(&self, span: Range<usize>) -> Result<Array2<f32>> {
        match self {
            Self::Reading(store) => store.read(span),
            Self::Writing(store) => store.read().expect("a panic ends the pipeline").read(span),
        }
    }
}
