//! Joins: places where samples were lost or repeated, so that the sound breaks off and goes on at another phase.
//!
//! A join rings through the sound's own resonances, as the pulse of a voice does. But it is a step between two
//! samples, which nothing that has passed a microphone is. A repeat also shows as an exact copy.

use super::{Click, deviation};
use crate::compute::{self, dot};
use crate::restore::classifier::log_ratio;
use crate::restore::event::Kind;
use crate::signal::samples_in;
use crate::simd::vectorized;

/// The sixth difference, which leaves only the top of the band, and what it makes of a step and of a kink.
const DIFFERENCE: [f32; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];
const STEP: [f64; 6] = [1.0, -5.0, 10.0, -10.0, 5.0, -1.0];
const KINK: [f64; 6] = [0.5, -1.5, 1.0, 1.0, -1.5, 0.5];
/// What a join is compared with on each side, and what is replaced there.
const SIDE_SECONDS: f64 = 0.02;
const SEAM_SECONDS: f64 = 0.0012;
/// A step is a candidate if it stands this far over all else there, and no more than this share of it is no step.
const LEAST_CONTRAST: f32 = 1.6;
const MOST_MISFIT: f64 = 0.15;
/// The lengths of a repeat. Sound that goes on repeating is a loop.
const REPEAT_SAMPLES: std::ops::RangeInclusive<usize> = 32..=8192;
const MOST_REPEATS: usize = 4;
/// Crests are remembered in a table of this many bits. One that is pushed out leaves others of its repeat.
const TABLE_BITS: u32 = 14;

/// The signs of a join at one place.
#[derive(Default)]
struct Break {
    /// The first sample after it.
    place: usize,
    /// How far a step there stands over the top of the band around it, or 0.
    contrast: f32,
    /// The share of that which is no step.
    misfit: f64,
    height: f64,
    /// The length of the samples that are repeated from there on, or 0.
    repeated: usize,
    copies: usize,
}

/// All that may be joins in `signal`, in order.
pub(super) fn candidates(signal: &[f32], rate: u32) -> Vec<Click> {
    let side = samples_in(SIDE_SECONDS, rate).max(32);
    let seam = samples_in(SEAM_SECONDS, rate).clamp(4, side / 4);
    let mut breaks = steps(signal, side);
    breaks.extend(
        repeats(signal).into_iter().filter(|own| own.place >= side && own.place + side < signal.len()),
    );
    breaks.sort_by_key(|own| own.place);
    breaks.dedup_by(|next, kept| {
        let is_same = next.place < kept.place + 2 * seam;
        if is_same && next.repeated > 0 {
            *kept = Break { place: next.place, repeated: next.repeated, copies: next.copies, ..*kept };
        } else if is_same {
            *kept = Break { contrast: next.contrast, misfit: next.misfit, height: next.height, ..*kept };
        }
        is_same
    });
    let programme = deviation(signal);
    breaks.iter().map(|own| own.candidate(signal, side, seam, programme)).collect()
}

impl Break {
    fn candidate(&self, signal: &[f32], side: usize, seam: usize, programme: f64) -> Click {
        let place = self.place;
        let places = place - seam..place + seam;
        let level = deviation(&signal[place - side..place + side]);
        let jump = f64::from(signal[place]) - f64::from(signal[place - 1]);
        // A first estimate, which spreads the step over the seam.
        let noise = |at: usize| {
            let ramp = ((at - places.start) as f64 + 0.5) / places.len() as f64;
            jump * (f64::from(at >= place) - ramp) + 1e-9 * level
        };
        let slopes = |part: &[f32]| deviation(&Vec::from_iter(part.windows(2).map(|pair| pair[1] - pair[0])));
        let before = |length: usize| &signal[place - length..place];
        let after = |length: usize| &signal[place..place + length];
        Click {
            kind: Kind::Join,
            features: vec![
                ("contrast", log_ratio(f64::from(self.contrast) + 1.0, 1.0)),
                ("misfit", log_ratio(self.misfit + 1e-4, 1.0)),
                ("height", (self.height / level).asinh() as f32),
                ("jump", log_ratio(jump.abs(), level)),
                ("repeated", log_ratio(self.repeated as f64 + 1.0, 1.0)),
                ("copies", self.copies as f32),
                ("level", log_ratio(level, programme)),
                ("growth", log_ratio(deviation(after(side)), deviation(before(side))).asinh()),
                ("quick_growth", log_ratio(deviation(after(side / 4)), deviation(before(side / 4))).asinh()),
                ("treble_growth", log_ratio(slopes(after(side)), slopes(before(side))).asinh()),
                ("quick_treble_growth", log_ratio(slopes(after(seam)), slopes(before(seam))).asinh()),
                ("brightness", log_ratio(slopes(before(side)), deviation(before(side)))),
            ],
            noise: places.clone().map(noise).collect(),
            variances: vec![level * level + 1e-60; places.len()],
            places: places.collect(),
        }
    }
}

/// The lone steps, at most one in each `side`.
fn steps(signal: &[f32], side: usize) -> Vec<Break> {
    let mut top = vec![0.0; signal.len().saturating_sub(6)];
    vectorized(
        #[inline(always)]
        || {
            for (top, near) in top.iter_mut().zip(signal.array_windows::<7>()) {
                *top = near.iter().zip(DIFFERENCE).fold(0.0, |sum, (sample, weight)| sum + weight * sample);
            }
        },
    );
    let examine = |start: usize| {
        let height = compute::peak(&top[start..start + side]);
        let peak = start + top[start..].iter().position(|value| value.abs() == height)?;
        let others =
            compute::peak(&top[peak - side..peak - 6]).max(compute::peak(&top[peak + 6..peak + side]));
        let contrast = height / others;
        if contrast.is_nan() || contrast < LEAST_CONTRAST {
            return None;
        }
        let near: Vec<f64> = top[peak - 8..peak + 9].iter().map(|&value| value.into()).collect();
        let explained = |at: usize| {
            let by = |shape: [f64; 6]| dot(&shape, &near[at..]).powi(2) / dot(&shape, &shape);
            by(STEP) + by(KINK)
        };
        let at = (4..8).max_by(|&a, &b| explained(a).total_cmp(&explained(b)))?;
        let misfit = 1.0 - explained(at) / dot(&near, &near);
        let place = peak - 8 + at + 6;
        let found = Break { place, contrast, misfit, height: f64::from(height), ..Break::default() };
        (misfit < MOST_MISFIT).then_some(found)
    };
    (side..top.len().saturating_sub(2 * side + 9)).step_by(side).filter_map(examine).collect()
}

/// The start of each exact copy of the samples just before it.
fn repeats(signal: &[f32]) -> Vec<Break> {
    let mut seen = vec![0; 1 << TABLE_BITS];
    let mut found = Vec::new();
    let mut next = 0;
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
            let at = |copy| Break { place: start + copy * lag, repeated: lag, copies, ..Break::default() };
            found.extend((0..copies).map(at));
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
