//! Thumps: a deep scratch makes a click, and then the arm rings low for some tens of milliseconds.
//!
//! A kick drum is much alike. The features show what a thump lacks: it swells from zero, brings noise or other notes with
//! it, or comes back at another pace than a disc turns.

mod onsets;
mod tail;

use std::ops::Range;

use self::onsets::{LEAST_STEP, Onsets};
use self::tail::{CLICK_SECONDS, Thump};
use super::search::peak;
use super::{Click, deviation};
use crate::compute::dot;
use crate::parallel;
use crate::restore::classifier::{Features, log_ratio};
use crate::restore::event::Kind;
use crate::signal::samples_in;

/// Each onset is first fitted at about this rate, which takes a twentieth of the time.
const SCREENING_RATE: u32 = 8000;
/// The seconds in which a disc turns at 78, 45 and 33⅓ rpm.
const TURNS: [f64; 3] = [60.0 / 78.0, 60.0 / 45.0, 1.8];

/// The whole factor by which the screening lowers this `rate`.
pub(super) fn screening_factor(rate: u32) -> usize {
    (rate / SCREENING_RATE).max(1) as usize
}

/// The onsets of one channel at which a rough fit shows a thump.
pub(super) struct Screening<'a> {
    signal: &'a [f32],
    rate: u32,
    programme: f64,
    onsets: Onsets,
    rough: Vec<Thump>,
}

impl<'a> Screening<'a> {
    /// Of all onsets in `signal` that are clear of `avoided`.
    pub(super) fn of(signal: &'a [f32], avoided: &[Range<usize>], rate: u32) -> Self {
        let programme = deviation(signal);
        let mut onsets = Onsets::of(signal, programme, avoided, rate);
        let factor = screening_factor(rate);
        let fit =
            |&onset: &usize| Some((onset, tail::fit_roughly(signal, onset, &onsets.all, rate, factor)?));
        let fits = parallel::filter_map(&onsets.steps, fit).into_iter();
        let (steps, rough) = fits.filter(|(_, thump)| factor == 1 || thump.height > LEAST_STEP).unzip();
        onsets.steps = steps;
        Self { signal, rate, programme, onsets, rough }
    }

    /// The rough fits, in order. They count in samples of the lower rate.
    pub(super) fn rough_candidates(&self) -> Vec<Click> {
        candidates(&self.rough, self.programme, self.rate / screening_factor(self.rate) as u32)
    }

    /// All that may be thumps, in order.
    pub(super) fn candidates(&self) -> Vec<Click> {
        if screening_factor(self.rate) == 1 {
            return self.rough_candidates();
        }
        let fit = |&onset: &usize| tail::fit(self.signal, onset, &self.onsets.all, self.rate);
        let thumps = parallel::filter_map(self.onsets.steps.iter(), fit);
        candidates(&thumps, self.programme, self.rate)
    }
}

fn candidates(thumps: &[Thump], programme: f64, rate: u32) -> Vec<Click> {
    let candidate = |thump: &Thump| {
        let mut features = thump.features.clone();
        features.push(("prominence", log_ratio(peak(&thump.tail), programme)));
        features.extend(recurrence(thump, thumps, rate));
        Click {
            kind: Kind::Thump,
            features,
            places: (thump.start..thump.start + thump.tail.len()).collect(),
            variances: Vec::new(),
            noise: thump.tail.clone(),
        }
    };
    thumps.iter().map(candidate).collect()
}

/// How like `thump` the others are, and whether the nearest that is much alike lies one turn of a disc away.
fn recurrence(thump: &Thump, all: &[Thump], rate: u32) -> Features {
    let click = samples_in(2.0 * CLICK_SECONDS, rate);
    let unlikeness = |other: &Thump| {
        let own = &thump.tail[click..];
        let other = &other.tail[click..];
        1.0 - dot(own, other) / (dot(own, own) * dot(other, other)).sqrt()
    };
    let others = all.iter().filter(|other| other.start != thump.start);
    let least = others.clone().map(unlikeness).fold(1.0, f64::min);
    let twins = others.filter(|other| unlikeness(other) < 2.0 * least + 0.01);
    let nearest = twins.map(|twin| twin.start.abs_diff(thump.start)).min().unwrap_or(0);
    let misfits = TURNS.map(|turn| (nearest as f64 / f64::from(rate) / turn - 1.0).abs());
    vec![
        ("unlikeness", log_ratio(least + 1e-4, 1.0)),
        ("off_the_turn", log_ratio(misfits.into_iter().fold(0.1, f64::min) + 0.003, 1.0)),
    ]
}
