//! Where a computing job and its heartbeat meet.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use wavemend_engine::Observer;

use crate::store::Progress;
use crate::work::{Forecast, Monitor};

/// The share of a stage after which its measured pace has taken over from the forecast.
const FORECAST_LASTS: f64 = 0.1;

/// A forecast, and the point in the job at which it was made.
#[derive(Clone, Copy)]
struct Estimate {
    fraction: f64,
    elapsed: f64,
    forecast: Forecast,
}

pub(super) struct Tracker {
    /// The bits of a nonnegative float, which sort as the float does.
    fraction: AtomicU64,
    stage: Mutex<&'static str>,
    stopped: AtomicBool,
    started: Instant,
    last_beat: Mutex<Instant>,
    estimate: Mutex<Estimate>,
}

impl Tracker {
    pub(super) fn new(expected_seconds: f64) -> Self {
        Self {
            fraction: AtomicU64::new(0),
            stage: Mutex::new("starting"),
            stopped: AtomicBool::new(false),
            started: Instant::now(),
            last_beat: Mutex::new(Instant::now()),
            estimate: Mutex::new(Estimate::of_the_rest(0.0, 0.0, expected_seconds)),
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
        let mut estimate = self.estimate.lock().unwrap_or_else(PoisonError::into_inner);
        let fraction = self.fraction();
        let elapsed = self.elapsed().as_secs_f64();
        let Forecast { until, later_seconds, .. } = estimate.forecast;
        if fraction > until {
            *estimate =
                Estimate::of_the_rest(fraction, elapsed, later_seconds * (1.0 - fraction) / (1.0 - until));
        }
        let eta = estimate.seconds_left(fraction, elapsed);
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

    fn expect(&self, forecast: Forecast) {
        *self.estimate.lock().unwrap_or_else(PoisonError::into_inner) =
            Estimate { fraction: self.fraction(), elapsed: self.elapsed().as_secs_f64(), forecast };
    }
}

impl Estimate {
    /// With all that is left of the job as one stage.
    fn of_the_rest(fraction: f64, elapsed: f64, seconds: f64) -> Self {
        let forecast = Forecast { until: 1.0, seconds, later_seconds: 0.0, is_measured: false };
        Self { fraction, elapsed, forecast }
    }

    /// The start of a stage says little about its pace, so the estimate leans on the forecast at first.
    fn seconds_left(self, fraction: f64, elapsed: f64) -> f64 {
        let Forecast { until, seconds, later_seconds, is_measured } = self.forecast;
        let done = ((fraction - self.fraction) / (until - self.fraction).max(1e-9)).clamp(0.0, 1.0);
        let trusted = (FORECAST_LASTS - done).max(0.0);
        let whole = (elapsed - self.elapsed + trusted * seconds) / (done + trusted);
        // Until the machine's pace is known, what this stage shows of it holds for the later ones too.
        let slowness = if is_measured { 1.0 } else { whole / seconds.max(1e-9) };
        (1.0 - done) * whole + slowness * later_seconds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_moves_from_the_expected_time_to_the_measured_pace() {
        let estimate = Estimate::of_the_rest(0.0, 0.0, 40.0);
        assert!((estimate.seconds_left(0.0, 0.0) - 40.0).abs() < 1e-9);
        assert!((estimate.seconds_left(0.5, 5.0) - 5.0).abs() < 1e-9);
        assert_eq!(estimate.seconds_left(1.0, 10.0), 0.0);
    }

    #[test]
    fn a_slow_stage_slows_the_later_ones_only_if_no_pace_was_known() {
        for (is_measured, expected) in [(true, 10.0 + 30.0), (false, 10.0 + 60.0)] {
            let forecast = Forecast { until: 0.4, seconds: 10.0, later_seconds: 30.0, is_measured };
            let estimate = Estimate { fraction: 0.2, elapsed: 7.0, forecast };
            assert!((estimate.seconds_left(0.3, 17.0) - expected).abs() < 1e-9);
        }
    }

    #[test]
    fn what_was_forecast_for_later_counts_down_once_the_stage_is_over() {
        let tracker = Tracker::new(1.0);
        tracker.expect(Forecast { until: 0.5, seconds: 1.0, later_seconds: 4e6, is_measured: true });
        assert!(tracker.observe(0.75).is_continue());
        assert!((tracker.progress().eta_seconds.unwrap() / 2e6 - 1.0).abs() < 1e-3);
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
