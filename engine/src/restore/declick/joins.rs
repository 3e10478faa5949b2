//! Joins: places where samples were lost or repeated, so that the sound breaks off and goes on at another phase.
//!
//! A join rings through the sound's own resonances, as the pulse of a voice does. But it is a step between two
//! samples, which nothing that has passed a microphone is. A repeat also shows as an exact copy.

use super::classification::Confidence;
use super::{Click, Settings, deviation};
use crate::compute::{self, dot};
use crate::signal::samples_in;
use crate::simd::vectorized;
use crate::spans;

/// The sixth difference, which leaves only the top of the band, and what it makes of a step and of a kink.
const DIFFERENCE: [f32; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];
const STEP: [f64; 6] = [1.0, -5.0, 10.0, -10.0, 5.0, -1.0];
const KINK: [f64; 6] = [0.5, -1.5, 1.0, 1.0, -1.5, 0.5];
/// What a join is compared with on each side, and what is replaced there.
const SIDE_SECONDS: f64 = 0.02;
const SEAM_SECONDS: f64 = 0.0012;
/// How far it stands over all else there, and the share of it that is no step: for a sure join and a likely one.
const LEAST_CONTRAST: [f32; 2] = [3.0, 1.9];
const MOST_MISFIT: [f64; 2] = [0.012, 0.08];
/// The step, as a share of the sound's level; that, as a share of the programme's and of the other side's.
const LEAST_STEP: f64 = 0.25;
const LEAST_LEVEL: [f64; 2] = [0.08, 0.4];
/// So many sure joins in a block show that the likely ones are real.
const CONVINCING: usize = 2;
/// The lengths of a repeat. Sound that goes on repeating is a loop.
const REPEAT_SAMPLES: std::ops::RangeInclusive<usize> = 32..=8192;
const MOST_REPEATS: usize = 4;
/// Crests are remembered in a table of this many bits. One that is pushed out leaves others of its repeat.
const TABLE_BITS: u32 = 14;

/// The places that may be joins.
pub(super) struct Breaks {
    steps: Vec<(usize, bool)>,
    repeats: Vec<usize>,
}

impl Breaks {
    pub(super) fn of(signal: &[f32], settings: &Settings) -> Self {
        Self { steps: steps(signal, settings), repeats: repeats(signal) }
    }

    /// Adds the joins of `signal` to its sorted `clicks`, in place of what the search has made of them.
    pub(super) fn add_joins(self, clicks: &mut Vec<Click>, signal: &[f32], settings: &Settings) {
        let sure =
            clicks.iter().filter(|click| matches!(click.confidence, Confidence::Plain | Confidence::Sharp));
        let sure: Vec<_> = sure.map(Click::span).collect();
        // Among crackle, a step is the front of a click.
        let crackles = sure.len() * settings.rate as usize > 2 * signal.len();
        let mut joins = find(signal, if crackles { Vec::new() } else { self.steps }, self.repeats, settings);
        joins.retain(|join| spans::within(&sure, join.span()).next().is_none());
        let seams: Vec<_> = joins.iter().map(Click::span).collect();
        clicks.retain(|click| spans::within(&seams, click.span()).next().is_none());
        clicks.extend(joins);
        clicks.sort_by_key(|click| click.places[0]);
    }
}

fn side(settings: &Settings) -> usize {
    samples_in(SIDE_SECONDS, settings.rate).max(32)
}

/// The `repeats` of `signal`, and those of the steps that were `found` which are joins, in order.
fn find(
    signal: &[f32],
    mut found: Vec<(usize, bool)>,
    repeats: Vec<usize>,
    settings: &Settings,
) -> Vec<Click> {
    let (side, programme) = (side(settings), deviation(signal));
    let is_within_sound = |place: usize| {
        let [before, after] =
            [place - side / 2..place, place..place + side / 2].map(|part| deviation(&signal[part]));
        before.min(after) > (LEAST_LEVEL[0] * programme).max(LEAST_LEVEL[1] * before.max(after))
    };
    found.retain(|&(place, _)| is_within_sound(place));
    found.extend(
        repeats
            .into_iter()
            .filter(|&place| place >= side && place + side < signal.len())
            .map(|place| (place, true)),
    );
    found.sort_by_key(|&(place, is_sure)| (place, !is_sure));
    found.dedup_by(|next, kept| next.0 < kept.0 + side / 4);
    let is_common = found.iter().filter(|&&(_, is_sure)| is_sure).count() >= CONVINCING;
    let seam = samples_in(SEAM_SECONDS, settings.rate).clamp(4, side / 4);
    let click = |(place, _): (usize, bool)| {
        let (places, level) = (place - seam..place + seam, deviation(&signal[place - side..place + side]));
        let jump = f64::from(signal[place]) - f64::from(signal[place - 1]);
        // A first estimate, which spreads the step over the seam.
        let noise = |at: usize| {
            jump * (f64::from(at >= place) - ((at - places.start) as f64 + 0.5) / places.len() as f64)
                + 1e-9 * level
        };
        Click {
            noise: places.clone().map(noise).collect(),
            variances: vec![level * level + 1e-60; places.len()],
            places: places.collect(),
            confidence: Confidence::Join,
        }
    };
    found.into_iter().filter(|&(_, is_sure)| is_sure || is_common).map(click).collect()
}

/// The first sample after each lone step, and whether it is sure.
fn steps(signal: &[f32], settings: &Settings) -> Vec<(usize, bool)> {
    let side = side(settings);
    let mut top = vec![0.0; signal.len().saturating_sub(6)];
    vectorized(
        #[inline(always)]
        || {
            for (top, near) in top.iter_mut().zip(signal.array_windows::<7>()) {
                *top = near.iter().zip(DIFFERENCE).fold(0.0, |sum, (sample, weight)| sum + weight * sample);
            }
        },
    );
    let strictness = settings.strictness();
    let examine = |start: usize| {
        let height = compute::peak(&top[start..start + side]);
        let peak = start + top[start..].iter().position(|value| value.abs() == height)?;
        let contrast = height
            / compute::peak(&top[peak - side..peak - 6]).max(compute::peak(&top[peak + 6..peak + side]));
        if contrast.is_nan() || contrast < LEAST_CONTRAST[1] {
            return None;
        }
        let near: Vec<f64> = top[peak - 8..peak + 9].iter().map(|&value| value.into()).collect();
        let explained = |at: usize| {
            [STEP, KINK]
                .map(|shape| dot(&shape, &near[at..]).powi(2) / dot(&shape, &shape))
                .iter()
                .sum::<f64>()
        };
        let at = (4..8).max_by(|&a, &b| explained(a).total_cmp(&explained(b)))?;
        let (misfit, place) = (1.0 - explained(at) / dot(&near, &near), peak - 8 + at + 6);
        let is_large =
            f64::from(height) / 10.0 > LEAST_STEP * deviation(&signal[place - side / 2..place + side / 2]);
        let reaches =
            |grade: usize| contrast >= LEAST_CONTRAST[grade] && misfit * strictness < MOST_MISFIT[grade];
        (is_large && reaches(1)).then_some((place, reaches(0)))
    };
    (side..top.len().saturating_sub(2 * side + 9)).step_by(side).filter_map(examine).collect()
}

/// The first sample of each exact copy of the samples just before it.
fn repeats(signal: &[f32]) -> Vec<usize> {
    let (mut seen, mut found, mut next) = (vec![0; 1 << TABLE_BITS], Vec::new(), 0);
    // A copy has its crests in the same places, so only those are looked up.
    for place in crests(signal) {
        if place < next {
            continue;
        }
        let window = &signal[place..place + 8];
        let key =
            (window[2].to_bits() ^ window[3].to_bits().rotate_left(11) ^ window[5].to_bits().rotate_left(22))
                .wrapping_mul(0x9E37_79B1);
        let first = std::mem::replace(&mut seen[(key >> (32 - TABLE_BITS)) as usize], place);
        let lag = place - first;
        if !(1..=2 * REPEAT_SAMPLES.end()).contains(&lag) || signal[first..first + 8] != *window {
            continue;
        }
        let is_copy = |at: &usize| signal[*at] == signal[at - lag];
        let start = (lag..=place).rev().take_while(is_copy).last().unwrap_or(place);
        next = (place..signal.len()).take_while(is_copy).last().unwrap_or(place) + 1;
        let copies = (next - start) / lag;
        let is_lively =
            || 2 * signal[start..next].windows(2).filter(|pair| pair[0] == pair[1]).count() < next - start;
        if REPEAT_SAMPLES.contains(&lag)
            && (1..=MOST_REPEATS).contains(&copies)
            && (next - start) % lag < 8
            && is_lively()
        {
            found.extend((0..copies).map(|copy| start + copy * lag));
        }
    }
    found
}

/// The starts of the windows of eight samples whose fourth is the highest.
fn crests(signal: &[f32]) -> impl Iterator<Item = usize> {
    const RUN: usize = u64::BITS as usize;
    let masks = signal.array_windows::<{ RUN + 7 }>().step_by(RUN).map(|near| {
        vectorized(
            #[inline(always)]
            || {
                let mut mask = 0;
                for at in 0..RUN {
                    let is_over = |other: usize| near[at + 3] > near[at + other];
                    mask |= u64::from(
                        is_over(0)
                            & is_over(1)
                            & is_over(2)
                            & is_over(4)
                            & is_over(5)
                            & is_over(6)
                            & is_over(7),
                    ) << at;
                }
                mask
            },
        )
    });
    masks.enumerate().flat_map(|(run, mask)| {
        let remaining = std::iter::successors(Some(mask), |mask| Some(mask & mask.wrapping_sub(1)));
        remaining.take_while(|&mask| mask != 0).map(move |mask| run * RUN + mask.trailing_zeros() as usize)
    })
}
