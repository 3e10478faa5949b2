//! The runs of the solver that each quality takes, and how the settings change over a run.
//!
//! Thresholds are in dB, for a signal whose clipping level is 1. Much follows the severity of the damage,
//! `−log10(share of samples that are known)`: about 0.1 at an SDR of 10 dB, and over 1 at 1 dB.

use crate::Quality;

/// The windows that a run takes in turn, each twice as long as the one before.
pub(super) const WINDOWS: usize = 3;

/// One run of the solver. The constants are for the lightest damage.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    /// Its middle window is this many octaves longer than the one that suits the audio.
    pub(super) octave: i32,
    /// The rank of its priors; 0 for none.
    pub(super) components: usize,
    /// A window's prior is fitted again after this many iterations with that window.
    refit_interval: usize,
    pub(super) iterations: usize,
    /// How many more it takes at a severity of 1.
    more_iterations: f32,
    first_db: f32,
    last_db: f32,
    /// How much further the threshold falls if the damage is light, when faint detail can still be recovered.
    finer_db: f32,
    first_exponent: f32,
}

const BALANCED: Schedule = Schedule {
    octave: 0,
    components: 16,
    refit_interval: 8,
    iterations: 93,
    more_iterations: 440.0,
    first_db: 10.0,
    last_db: -47.0,
    finer_db: 0.0,
    first_exponent: 2.0,
};
const FAST: Schedule = Schedule {
    components: 0,
    iterations: 45,
    more_iterations: 150.0,
    first_db: 6.0,
    last_db: -42.0,
    first_exponent: 1.8,
    ..BALANCED
};
const THOROUGH: Schedule = Schedule {
    refit_interval: 6,
    iterations: 255,
    more_iterations: 510.0,
    last_db: -42.0,
    finer_db: 11.0,
    ..BALANCED
};
/// A high first threshold removes strong distortion, and a low one keeps true harmonics that look like it.
const BEST: [Schedule; 4] = [
    Schedule { first_db: 14.0, ..THOROUGH },
    Schedule { octave: 1, ..THOROUGH },
    Schedule { components: 32, first_db: 6.0, ..THOROUGH },
    Schedule { octave: -1, components: 32, first_db: 12.0, ..THOROUGH },
];

/// The settings of one iteration.
pub(super) struct Step {
    /// Which of the run's windows to use, from the shortest.
    pub(super) window: usize,
    /// Whether that window's prior is to be fitted again first.
    pub(super) refit: bool,
    /// The share of a hop by which the frames are moved. Frames that overlap by only half leave a pattern of
    /// their own in the estimate, unless they lie elsewhere each time.
    pub(super) shift: f32,
    /// τ: bins of less variance are taken out whole.
    pub(super) threshold: f32,
    /// p: how quickly stronger bins are spared.
    pub(super) exponent: f32,
    pub(super) momentum: f32,
}

pub(super) fn severity(unknown_share: f32) -> f32 {
    -(1.0 - unknown_share.min(0.97)).log10()
}

impl Schedule {
    pub(super) fn of(quality: Quality) -> &'static [Self] {
        match quality {
            Quality::Fast => &[FAST],
            Quality::Balanced => &[BALANCED],
            Quality::Best => &BEST,
        }
    }

    /// This run for worse damage: it takes longer, the errors that its thresholds stand for are larger, and it
    /// shrinks strong bins less, as little is left to hold their level up.
    pub(super) fn adapted(self, unknown_share: f32) -> Self {
        let severity = severity(unknown_share);
        Self {
            iterations: self.iterations + (self.more_iterations * severity) as usize,
            first_db: self.first_db + 24.0 * severity,
            last_db: self.last_db + 40.0 * severity - self.finer_db * (1.0 - severity).max(0.0),
            first_exponent: self.first_exponent + 0.6 * severity * severity,
            ..self
        }
    }

    pub(super) fn step(&self, iteration: usize) -> Step {
        let done = iteration as f32 / (self.iterations - 1) as f32;
        let between = |first: f32, last: f32| first + (last - first) * done;
        let round = iteration / WINDOWS;
        Step {
            window: iteration % WINDOWS,
            refit: round > 0 && round.is_multiple_of(self.refit_interval),
            // Multiples of the golden ratio fill the hop evenly.
            shift: (round as f32 * 0.618).fract(),
            threshold: 10f32.powf(between(self.first_db, self.last_db) / 10.0),
            exponent: between(self.first_exponent, 1.0),
            momentum: between(0.3, 0.39),
        }
    }
}
