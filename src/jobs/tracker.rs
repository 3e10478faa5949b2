//! Where a computing job and its heartbeat meet.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use wavemend_engine::Observer;

use crate::store::Progress;
use crate::work::Monitor;

/// The progress after which the measured pace has taken over: from the estimate at submission, and from a rehearsal.
const GUESS_LASTS: f64 = 0.2;
const REHEARSAL_LASTS: f64 = 0.6;

/// How long the whole job was expected to take, as of some point in it.
#[derive(Clone, Copy)]
struct Forecast {
    fraction: f64,
    elapsed: f64,
    seconds: f64,
    lasts: f64,
}

pub(super) struct Tracker {
    /// The bits of a nonnegative float, which sort as the float does.
    fraction: AtomicU64,
    stage: Mutex<&'static str>,
    stopped: AtomicBool,
    started: Instant,
    last_beat: Mutex<Instant>,
    forecast: Mutex<Forecast>,
}

impl Tracker {
    pub(super) fn new(expected_seconds: f64) -> Self {
        Self {
            fraction: AtomicU64::new(0),
            stage: Mutex::new("starting"),
            stopped: AtomicBool::new(false),
            started: Instant::now(),
            last_beat: Mutex::new(Instant::now()),
            forecast: Mutex::new(Forecast {
                fraction: 0.0,
                elapsed: 0.0,
                seconds: expected_seconds,
                lasts: GUESS_LASTS,
            }),
        }
    }

    /// Makes the computation stop at its next report.
    pub(super) fn stop(&self) {
        self.stopped.store(true, Ordering::Relaxed);
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn beat(&self) {
        *self.last_beat.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    /// The time until a heartbeat is due.
    pub(super) fn next_beat(&self, interval: Duration) -> Duration {
        interval.saturating_sub(self.last_beat.lock().unwrap_or_else(PoisonError::into_inner).elapsed())
    }

    fn fraction(&self) -> f64 {
        f64::from_bits(self.fraction.load(Ordering::Relaxed))
    }

    pub(super) fn progress(&self) -> Progress {
        let forecast = *self.forecast.lock().unwrap_or_else(PoisonError::into_inner);
        let fraction = self.fraction();
        let eta = forecast.seconds_left(fraction, self.elapsed().as_secs_f64());
        Progress {
            fraction: (fraction * 1e4).floor() / 1e4,
            stage: (*self.stage.lock().unwrap_or_else(PoisonError::into_inner)).to_owned(),
            eta_seconds: Some((eta * 10.0).ceil() / 10.0),
        }
    }
}

impl Observer for Tracker {
    fn observe(&self, fraction: f64) -> ControlFlow<()> {
        if fraction > 0.0 {
            self.fraction.fetch_max(fraction.min(1.0).to_bits(), Ordering::Relaxed);
        }
        if self.stopped.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Monitor for Tracker {
    fn enter(&self, stage: &'static str) {
        *self.stage.lock().unwrap_or_else(PoisonError::into_inner) = stage;
    }

    fn expect(&self, seconds: f64) {
        *self.forecast.lock().unwrap_or_else(PoisonError::into_inner) = Forecast {
            fraction: self.fraction(),
            elapsed: self.elapsed().as_secs_f64(),
            seconds,
            lasts: REHEARSAL_LASTS,
        };
    }
}

impl Forecast {
    /// One stage says little about the pace of the rest, so the estimate leans on the forecast at first.
    fn seconds_left(self, fraction: f64, elapsed: f64) -> f64 {
        let measured = fraction - self.fraction;
        let unmeasured = (self.lasts - measured).max(0.0);
        (1.0 - fraction) * (elapsed - self.elapsed + unmeasured * self.seconds) / (measured + unmeasured)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_moves_from_the_expected_time_to_the_measured_pace() {
        let forecast = Forecast { fraction: 0.0, elapsed: 0.0, seconds: 40.0, lasts: GUESS_LASTS };
        assert!((forecast.seconds_left(0.0, 0.0) - 40.0).abs() < 1e-9);
        assert!((forecast.seconds_left(0.5, 5.0) - 5.0).abs() < 1e-9);
        assert_eq!(forecast.seconds_left(1.0, 10.0), 0.0);
    }

    #[test]
    fn a_rehearsal_replaces_what_was_measured_before_it() {
        let tracker = Tracker::new(1.0);
        assert!(tracker.observe(0.25).is_continue());
        tracker.expect(4e6);
        assert!((tracker.progress().eta_seconds.unwrap() / 3e6 - 1.0).abs() < 1e-3);
    }

    #[test]
    fn progress_never_goes_back() {
        let tracker = Tracker::new(1.0);
        for fraction in [0.5, 0.25, f64::NAN] {
            assert!(tracker.observe(fraction).is_continue());
        }
        assert_eq!(tracker.progress().fraction, 0.5);
        tracker.stop();
        assert!(tracker.observe(0.6).is_break());
    }
}
