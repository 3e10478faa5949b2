//! How the solver's settings change over a run.

use crate::Quality;

/// The settings of one iteration.
pub(super) struct Step {
    /// Which of the three windows to use, from the shortest.
    pub(super) window: usize,
    /// Where its frames lie, as a fraction of a hop.
    pub(super) shift: f32,
    /// τ: bins of less variance are taken out whole.
    pub(super) threshold: f32,
    /// p: how quickly stronger bins are spared.
    pub(super) exponent: f32,
    pub(super) momentum: f32,
}

pub(super) struct Schedule {
    pub(super) iterations: usize,
    first_db: f32,
    last_db: f32,
}

impl Schedule {
    pub(super) fn new(quality: Quality, unknown_share: f32) -> Self {
        let severity = -(1.0 - unknown_share.min(0.995)).log10();
        let iterations = match quality {
            Quality::Fast => 48,
            Quality::Balanced => 201,
            Quality::Best => 801,
        };
        Self { iterations, first_db: 8.0 + 24.0 * severity, last_db: -43.0 + 30.0 * severity }
    }

    pub(super) fn step(&self, iteration: usize) -> Step {
        let done = iteration as f32 / (self.iterations - 1) as f32;
        let between = |first: f32, last: f32| first + (last - first) * done;
        Step {
            window: iteration % 3,
            shift: ((iteration / 3) as f32 * 0.382).fract(),
            threshold: 10f32.powf(between(self.first_db, self.last_db) / 10.0),
            exponent: between(2.2, 1.0),
            momentum: between(0.3, 0.39),
        }
    }
}
