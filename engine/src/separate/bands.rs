//! Frequency bands that widen with frequency, and moving power from one set of bands to another.

use std::ops::Range;

use ndarray::Array2;

use crate::compute::{for_each_row, row};

/// At this frequency, tapered bands are twice as wide as others.
const TAPER_HERTZ: usize = 5000;

/// Groups of neighbouring bins of a transform.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bands {
    edges: Vec<usize>,
    /// Hertz from one bin to the next.
    spacing: f64,
}

impl Bands {
    /// Bands that are a `quality`th of their frequency wide, rounded down, but at least one bin.
    pub(super) fn new(rate: u32, window: usize, quality: usize) -> Self {
        Self::with_widths(rate, window, |edge| edge / quality)
    }

    /// Likewise, but ever coarser towards the top, where there is little energy and no pitch to resolve.
    pub(super) fn tapered(rate: u32, window: usize, quality: usize) -> Self {
        let doubling = (TAPER_HERTZ * window / rate as usize).max(1);
        Self::with_widths(rate, window, |edge| (edge + edge * edge / doubling) / quality)
    }

    fn with_widths(rate: u32, window: usize, width: impl Fn(usize) -> usize) -> Self {
        let bins = window / 2 + 1;
        let next = |&edge: &usize| (edge < bins).then(|| bins.min(edge + width(edge).max(1)));
        Self {
            edges: std::iter::successors(Some(0), next).collect(),
            spacing: f64::from(rate) / window as f64,
        }
    }

    /// One band for each bin.
    pub(super) fn of_bins(rate: u32, window: usize) -> Self {
        Self::new(rate, window, usize::MAX)
    }

    pub(super) fn count(&self) -> usize {
        self.edges.len() - 1
    }

    /// The bins of each band.
    pub(super) fn iter(&self) -> impl Iterator<Item = Range<usize>> {
        self.edges.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// Adds up `powers`, frames × bins, within each band, and multiplies by `scale`.
    pub(super) fn pool(&self, powers: &Array2<f32>, scale: f32) -> Array2<f32> {
        let mut pooled = Array2::zeros((powers.nrows(), self.count()));
        for_each_row(&mut pooled, |frame, target| {
            let powers = row(powers, frame);
            target
                .iter_mut()
                .zip(self.iter())
                .for_each(|(sum, bins)| *sum = scale * powers[bins].iter().sum::<f32>());
        });
        pooled
    }

    /// Moves `powers`, frames × these bands, into the `target` bands, with every frequency multiplied by `pitch`.
    /// Power counts as spread evenly within a band; what falls outside the target's range is lost.
    pub(super) fn convert(&self, powers: &Array2<f32>, target: &Self, pitch: f64) -> Array2<f32> {
        let mut overlaps = Vec::new();
        let (mut from, mut to) = (0, 0);
        while from < self.count() && to < target.count() {
            let (low, high) = (self.hertz(from) * pitch, self.hertz(from + 1) * pitch);
            let shared = high.min(target.hertz(to + 1)) - low.max(target.hertz(to));
            if shared > 0.0 {
                overlaps.push((from, to, (shared / (high - low)) as f32));
            }
            *if high < target.hertz(to + 1) { &mut from } else { &mut to } += 1;
        }
        let mut converted = Array2::zeros((powers.nrows(), target.count()));
        for_each_row(&mut converted, |frame, target| {
            let powers = row(powers, frame);
            overlaps.iter().for_each(|&(from, to, share)| target[to] += share * powers[from]);
        });
        converted
    }

    fn hertz(&self, edge: usize) -> f64 {
        (self.edges[edge] as f64 - 0.5) * self.spacing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_keeps_its_power_and_moves_with_the_pitch() {
        let (bins, bands) = (Bands::of_bins(16_000, 1600), Bands::new(44_100, 4410, 24));
        let tone = Array2::from_shape_fn((1, bins.count()), |(_, bin)| f32::from(bin == 100));
        for (pitch, bin) in [(1.0, 100), (1.5, 150)] {
            let moved = bins.convert(&tone, &bands, pitch);
            let band = bands.iter().position(|band| band.contains(&bin)).unwrap();
            assert!((moved.sum() - 1.0).abs() < 1e-6 && moved[[0, band]] > 0.5);
        }
    }
}
