//! How a stream divides time and frequency.
//!
//! Frame `n` covers the samples from `(n − 1)·hop` to `(n + 1)·hop`. A *segment* is some frames, and as
//! many hops of samples from where the first one starts, so that its samples depend on no later frame.

use std::ops::Range;

/// The segments in a group, which has one unit of sampling density.
pub(crate) const GROUP: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    pub(crate) length: usize,
    pub(crate) hop: usize,
    pub(crate) segment_frames: usize,
    /// A band that starts at bin `b` is `2 + b / band_divisor` bins wide.
    pub(crate) band_divisor: usize,
}

impl Grid {
    pub(crate) fn frames(&self) -> usize {
        self.length.div_ceil(self.hop) + 1
    }

    pub(crate) fn segments(&self) -> usize {
        self.frames().div_ceil(self.segment_frames)
    }

    pub(crate) fn groups(&self) -> usize {
        self.segments().div_ceil(GROUP)
    }

    pub(crate) fn segments_of(&self, group: usize) -> Range<usize> {
        group * GROUP..((group + 1) * GROUP).min(self.segments())
    }

    pub(crate) fn frames_of(&self, segments: Range<usize>) -> Range<usize> {
        segments.start * self.segment_frames..(segments.end * self.segment_frames).min(self.frames())
    }

    pub(crate) fn samples_of(&self, segments: Range<usize>) -> Range<usize> {
        let start =
            |segment: usize| ((segment * self.segment_frames).saturating_sub(1) * self.hop).min(self.length);
        start(segments.start)..start(segments.end)
    }

    /// The samples that `frames` cover. The range starts on a hop, so it has the recording's frames.
    pub(crate) fn reach(&self, frames: Range<usize>) -> Range<usize> {
        (frames.start.saturating_sub(1) * self.hop).min(self.length)..(frames.end * self.hop).min(self.length)
    }

    /// The bins of each band.
    pub(crate) fn bands(&self) -> Vec<Range<usize>> {
        let (mut bands, bins) = (Vec::new(), self.hop + 1);
        let mut start = 0;
        while start < bins {
            let end = (start + 2 + start / self.band_divisor).min(bins);
            bands.push(start..end);
            start = end;
        }
        bands
    }

    /// Values at the bands' middles, joined by straight lines and read at the bins of a `window`.
    pub(crate) fn interpolate(&self, by_band: &[f32], window: usize) -> Vec<f32> {
        let middles: Vec<f32> =
            self.bands().iter().map(|band| (band.start + band.end - 1) as f32 / 2.0).collect();
        let at = |bin: usize| {
            let place = (2 * bin * self.hop) as f32 / window as f32;
            let above = middles.partition_point(|&middle| middle <= place);
            if above == 0 || above == middles.len() {
                return by_band[above.saturating_sub(1)];
            }
            let share = (place - middles[above - 1]) / (middles[above] - middles[above - 1]);
            by_band[above - 1] + share * (by_band[above] - by_band[above - 1])
        };
        (0..=window / 2).map(at).collect()
    }
}
