//! The stages of a job: the share of the progress that each gets, and what is expected of the time left.

use std::time::Instant;

use wavemend_engine::{Observer, Progress};

/// The least share of a job's progress that is kept for writing its outputs, and for all that comes before.
const LEAST_SHARE: f64 = 0.03;

/// Whoever watches a job: the engine's observer, which is also told what the job is doing.
pub(crate) trait Monitor: Observer {
    fn enter(&self, stage: &'static str);

    /// The job knows better than at its submission how long it will take.
    fn expect(&self, _forecast: Forecast) {}
}

/// How long a job is expected to take from now on.
#[derive(Clone, Copy)]
pub(crate) struct Forecast {
    /// The progress at which the stage that now begins will end.
    pub(crate) until: f64,
    /// What that stage will take, and all that follows it.
    pub(crate) seconds: f64,
    pub(crate) later_seconds: f64,
    /// Whether they rest on a pace that this job has measured.
    pub(crate) is_measured: bool,
}

/// What a stage and the rest of its task are reckoned to take, in core seconds.
#[derive(Clone, Copy)]
pub(crate) struct Outlook {
    pub(crate) core_seconds: f64,
    /// What is sure to follow.
    pub(crate) later: f64,
    /// What follows only if more damage is found. Progress is kept for it, but no time.
    pub(crate) possible: f64,
}

/// What writing the outputs takes.
#[derive(Clone, Copy)]
pub(crate) struct Writing {
    core_seconds: f64,
    /// Of the whole job.
    share: f64,
}

impl Writing {
    /// It takes `core_seconds` of the `job_core_seconds`.
    pub(crate) fn new(core_seconds: f64, job_core_seconds: f64) -> Self {
        let share = core_seconds / (job_core_seconds + f64::MIN_POSITIVE);
        Self { core_seconds, share: share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE) }
    }
}

pub(super) struct Schedule<'a> {
    monitor: &'a dyn Monitor,
    writing: Writing,
    /// The share of the task that its stages so far stand for.
    done: f64,
    pace: Pace,
}

/// The seconds that a reckoned core second takes here. The first stage with an [`Outlook`] shows it: that is a survey,
/// whose work hardly depends on the sound.
#[derive(Clone, Copy)]
enum Pace {
    Unknown,
    Timing { began: Instant, core_seconds: f64 },
    Known(f64),
}

impl<'a> Schedule<'a> {
    pub(super) fn new(monitor: &'a dyn Monitor, writing: Writing) -> Self {
        Self { monitor, writing, done: 0.0, pace: Pace::Unknown }
    }

    pub(super) fn stage(&mut self, name: &'static str, share: f64) -> Progress<'a> {
        if let Pace::Timing { began, core_seconds } = self.pace {
            self.pace = Pace::Known(began.elapsed().as_secs_f64() / core_seconds);
        }
        self.monitor.enter(name);
        let from = self.done;
        self.done += (1.0 - from) * share;
        let progress = Progress::new(self.monitor).part(0.0, 1.0 - self.writing.share).part(from, self.done);
        // The stage before may have ended early. A stop is noticed by whoever gets this progress.
        let _ = progress.check();
        progress
    }

    pub(super) fn stage_with(&mut self, name: &'static str, outlook: Outlook) -> Progress<'a> {
        let Outlook { core_seconds, later, possible } = outlook;
        let progress = self.stage(name, core_seconds / (core_seconds + later + possible + f64::MIN_POSITIVE));
        if core_seconds == 0.0 {
            return progress;
        }
        let threads = rayon::current_num_threads() as f64;
        let measured = if let Pace::Known(pace) = self.pace { Some(pace) } else { None };
        let pace = measured.unwrap_or(threads.recip());
        self.monitor.expect(Forecast {
            until: self.done * (1.0 - self.writing.share),
            seconds: pace * core_seconds,
            // A file is written by one thread.
            later_seconds: pace * (later + threads * self.writing.core_seconds),
            is_measured: measured.is_some(),
        });
        if measured.is_none() {
            self.pace = Pace::Timing { began: Instant::now(), core_seconds };
        }
        progress
    }

    pub(super) fn writing(&self) -> Progress<'a> {
        self.monitor.enter("writing");
        Progress::new(self.monitor).part(1.0 - self.writing.share, 1.0)
    }

    pub(super) fn uncounted(&self) -> Progress<'a> {
        Progress::new(self.monitor).part(0.0, 0.0)
    }
}
