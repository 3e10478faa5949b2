//! Who is talking, whatever the gain of each microphone.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::quantile;

/// The length of the stretches whose powers are compared.
pub(super) const STRETCH_SECONDS: f64 = 0.25;
/// Two tracks whose ratio of powers swings by less than this may well hold a single talker.
const LEAST_SWING: f32 = 30.0;
/// A talker leads when their track is this much stronger than an even one would be.
const LEAD: f32 = 2.0;

/// For each pair of tracks, the ratio of their powers at which neither talker is the louder.
pub(super) struct Balance(Array2<f32>);

impl Balance {
    /// From the `powers` of the whole recording, tracks × stretches. The ratio swings one way when one talks and the
    /// other way when the other does, so the middle is even. Without such a swing, the gains are taken as equal.
    pub(super) fn new(powers: ArrayView2<'_, f32>) -> Self {
        let greatest_ratio = |own: ArrayView1<'_, f32>, other: ArrayView1<'_, f32>| {
            let loud = 0.1 * quantile(&mut own.to_vec(), 0.995)?;
            let pairs = own.iter().zip(other).filter(|&(&own, &other)| own > loud && other > 0.0);
            quantile(&mut pairs.map(|(own, other)| own / other).collect::<Vec<_>>(), 0.9)
        };
        Self(Array2::from_shape_fn((powers.nrows(), powers.nrows()), |(a, b)| {
            match [(a, b), (b, a)].map(|(own, other)| greatest_ratio(powers.row(own), powers.row(other))) {
                [Some(up), Some(down)] if up * down > LEAST_SWING => (up / down).sqrt().clamp(1e-6, 1e6),
                _ => 1.0,
            }
        }))
    }

    /// The power of track `own` that is even with a power of one in `other`.
    pub(super) fn even(&self, own: usize, other: usize) -> f32 {
        self.0[[own, other]]
    }

    /// For each frame of `powers` (one list for each track), the talker who leads all others, if any does.
    pub(super) fn leaders(&self, powers: &[Vec<f32>]) -> Vec<Option<usize>> {
        let leads = |own: usize, frame: usize| {
            let beats =
                |other: usize| powers[own][frame] > LEAD * self.even(own, other) * powers[other][frame];
            (0..powers.len()).all(|other| other == own || beats(other))
        };
        (0..powers[0].len()).map(|frame| (0..powers.len()).find(|&own| leads(own, frame))).collect()
    }
}
