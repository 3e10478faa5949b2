//! Where a computing job and its heartbeat meet.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use wavemend_engine::Observer;

use crate::store::Progress;
use crate::work::Monitor;

/// The fraction by which the measured pace has taken over from the estimate made at submission.
const PACE_KNOWN_AT: f64 = 0.2;

pub(super) struct Tracker {
    /// The bits of a nonnegative float, which sort as the float does.
    fraction: AtomicU64,
    stage: Mutex<&'static str>,
    stopped: AtomicBool,
    started: Instant,
    last_beat: Mutex<Instant>,
    expected_seconds: f64,
}

impl Tracker {
    pub(super) fn new(expected_seconds: f64) -> Self {
        Self {
            fraction: AtomicU64::new(0),
            stage: Mutex::new("starting"),
            stopped: AtomicBool::new(false),
            started: Instant::now(),
            last_beat: Mutex::new(Instant::now()),
            expected_seconds,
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

    pub(super) fn progress(&self) -> Progress {
        let fraction = f64::from_bits(self.fraction.load(Ordering::Relaxed));
        let eta = seconds_left(fraction, self.elapsed().as_secs_f64(), self.expected_seconds);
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
}

/// Early stages say little about the pace of the rest, so the estimate leans on `expected` at first.
fn seconds_left(fraction: f64, elapsed: f64, expected: f64) -> f64 {
    let unmeasured = (PACE_KNOWN_AT - fraction).max(0.0);
    (1.0 - fraction) * (elapsed + unmeasured * expected) / (fraction + unmeasured)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_moves_from_the_expected_time_to_the_measured_pace() {
        assert!((seconds_left(0.0, 0.0, 40.0) - 40.0).abs() < 1e-9);
        assert!((seconds_left(0.5, 5.0, 40.0) - 5.0).abs() < 1e-9);
        assert_eq!(seconds_left(1.0, 10.0, 40.0), 0.0);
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
