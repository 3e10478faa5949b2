//! A bounded part of a recording that stands for all of it.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use super::activity::Activity;
use crate::signal::energy;
use crate::transform::resample::resample;
use crate::{Progress, Result, Shape};

const EXAMPLE_SECONDS: usize = 30;
const RECORDING_SECONDS: usize = 60;
/// At higher rates than this, excerpts are as many samples long as they are at this rate.
const HIGHEST_FULL_RATE: usize = 48_000;
/// An excerpt of long audio is made of this many pieces.
const PIECES: usize = 30;
/// A piece with less than this share of the average energy is a pause, and is only taken if nothing else is left.
const PAUSE: f64 = 1e-4;
pub(super) const FADE_SECONDS: f32 = 0.005;

impl Shape {
    /// The most that an excerpt of this as an example holds.
    pub(super) fn of_example(self) -> Self {
        self.limited_to(EXAMPLE_SECONDS)
    }

    /// The most that an excerpt of this as the recording holds.
    pub(super) fn of_excerpt(self) -> Self {
        self.limited_to(RECORDING_SECONDS)
    }

    fn limited_to(self, seconds: usize) -> Self {
        let length = self.length.min(seconds * HIGHEST_FULL_RATE.min(self.rate as usize));
        Self { channels: self.channels.min(2), length, ..self }
    }
}

/// The samples in each piece of a long recording's excerpt. A piece begins at a multiple of that.
pub(super) fn piece_length(rate: u32) -> usize {
    RECORDING_SECONDS * HIGHEST_FULL_RATE.min(rate as usize) / PIECES
}

/// Reads the given samples of some audio, channels × samples.
pub(super) type Reader<'a, E> = &'a mut dyn FnMut(Range<usize>) -> std::result::Result<Array2<f32>, E>;

/// All of some short audio, or pieces from all over some long audio, in at most two channels.
#[derive(Clone, Debug)]
pub struct Excerpt {
    pub(super) samples: Array2<f32>,
    pub(super) rate: u32,
    pub(super) pieces: Vec<Range<usize>>,
}

impl Excerpt {
    /// Up to 30 s of an example, which `read` gives in parts.
    pub fn of_example<E>(shape: Shape, read: Reader<'_, E>) -> std::result::Result<Self, E> {
        Self::gather(shape, shape.of_example().length, &Activity::new([None], shape.length), read)
    }

    /// One excerpt that draws on all of `examples`, at the highest of their rates.
    ///
    /// # Panics
    /// If there are none.
    pub fn merge(mut examples: Vec<Self>, progress: Progress<'_>) -> Result<Self> {
        if examples.len() == 1 {
            return Ok(examples.remove(0));
        }
        let rate = examples.iter().map(|example| example.rate).max().expect("there is an example");
        let channels = examples.iter().map(|example| example.samples.nrows()).max().unwrap_or(1);
        let mut parts = Vec::new();
        for (index, example) in examples.iter().enumerate() {
            let samples =
                example.samples.broadcast((channels, example.samples.ncols())).expect("mono or stereo");
            parts.push(resample(samples, example.rate, rate, progress.nth(index, examples.len()))?);
        }
        let all = Self::join(parts, rate, Vec::new()).samples;
        let shape = Shape { rate, channels, length: all.ncols() };
        Self::of_example(shape, &mut |range| Ok(all.slice(s![.., range]).to_owned()))
    }

    /// Whether there is nothing to hear in it.
    pub fn is_silent(&self) -> bool {
        let is_constant =
            |channel: ndarray::ArrayView1<'_, f32>| channel.iter().all(|&sample| sample == channel[0]);
        self.samples.rows().into_iter().all(is_constant)
            || self.samples.iter().all(|sample| sample.abs() < 1e-25)
    }

    /// How long it is.
    pub fn seconds(&self) -> f64 {
        self.samples.ncols() as f64 / f64::from(self.rate)
    }

    pub(super) fn gather<E>(
        shape: Shape,
        limit: usize,
        activity: &Activity,
        read: Reader<'_, E>,
    ) -> std::result::Result<Self, E> {
        let size = (limit / PIECES).max(1);
        let all: Vec<_> =
            (0..shape.length).step_by(size).map(|start| start..shape.length.min(start + size)).collect();
        let mut chosen = all.clone();
        if shape.length > limit {
            let energies: std::result::Result<Vec<_>, E> =
                all.iter().map(|piece| Ok(energy(read(piece.clone())?.view()))).collect();
            chosen = choose(&all, &energies?, activity);
        }
        let parts: std::result::Result<Vec<_>, E> =
            chosen.iter().map(|piece| Ok(fold(read(piece.clone())?))).collect();
        Ok(Self::join(parts?, shape.rate, chosen))
    }

    /// Puts `parts` end to end, with a short fade wherever they are not neighbours among `pieces`.
    fn join(mut parts: Vec<Array2<f32>>, rate: u32, pieces: Vec<Range<usize>>) -> Self {
        let fade = FADE_SECONDS * rate as f32;
        for index in 1..parts.len() {
            if pieces.get(index).is_none_or(|piece| piece.start != pieces[index - 1].end) {
                let gain = |distance: usize| (distance as f32 + 0.5) / fade;
                for (distance, mut samples) in
                    parts[index - 1].axis_iter_mut(Axis(1)).rev().enumerate().take(fade as usize)
                {
                    samples *= gain(distance);
                }
                for (distance, mut samples) in
                    parts[index].axis_iter_mut(Axis(1)).enumerate().take(fade as usize)
                {
                    samples *= gain(distance);
                }
            }
        }
        let mut samples = Array2::zeros((parts[0].nrows(), parts.iter().map(|part| part.ncols()).sum()));
        let mut start = 0;
        for part in parts {
            samples.slice_mut(s![.., start..start + part.ncols()]).assign(&part);
            start += part.ncols();
        }
        Self { samples, rate, pieces }
    }
}

/// Mixes more than two channels down to two: the even ones and the odd ones.
fn fold(audio: Array2<f32>) -> Array2<f32> {
    if audio.nrows() <= 2 {
        return audio;
    }
    let mut folded = Array2::zeros((2, audio.ncols()));
    for (index, channel) in audio.rows().into_iter().enumerate() {
        folded.row_mut(index % 2).scaled_add((2.0 / audio.nrows() as f32).sqrt(), &channel);
    }
    folded
}

/// Picks pieces in turn from where each source is alone, from where it sounds at all, and from anywhere.
fn choose(pieces: &[Range<usize>], energies: &[f64], activity: &Activity) -> Vec<Range<usize>> {
    let least = PAUSE * energies.iter().sum::<f64>() / energies.len() as f64;
    let audible = || (0..pieces.len()).filter(|&index| energies[index] >= least);
    let sounds = |source: usize, index: usize| activity.overlap(source, pieces[index].clone());
    let mut lists: Vec<Vec<usize>> = Vec::new();
    for source in 0..activity.sources() {
        let others = |index: usize| {
            (0..activity.sources()).map(|other| sounds(other, index)).sum::<usize>() - sounds(source, index)
        };
        let alone: Vec<_> = audible().filter(|&index| sounds(source, index) > 2 * others(index)).collect();
        lists.push(if alone.is_empty() {
            audible().filter(|&index| sounds(source, index) > 0).collect()
        } else {
            alone
        });
    }
    lists.extend(std::iter::repeat_n(audible().collect(), activity.sources().div_ceil(2)));

    let mut taken = vec![false; pieces.len()];
    let mut left = PIECES;
    for turn in 0..PIECES * lists.len() {
        // Steps of the golden ratio spread any number of picks evenly over a list.
        let list = &lists[turn % lists.len()];
        let position = ((turn / lists.len()) as f64 * 0.618_034
            + (turn % lists.len()) as f64 / lists.len() as f64)
            .fract();
        let (before, after) = list.split_at((position * list.len() as f64) as usize);
        if let Some(&index) = after.iter().chain(before).find(|&&index| !taken[index]).filter(|_| left > 0) {
            taken[index] = true;
            left -= 1;
        }
    }
    pieces.iter().zip(taken).filter(|(_, taken)| *taken).map(|(piece, _)| piece.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_are_put_end_to_end_and_faded() {
        let ramp = Array2::from_shape_fn((1, 9000), |(_, index)| index as f32);
        let excerpt = Excerpt::of_spans(&ramp, 1000, &[100..1600, 5000..6000], Progress::ignored()).unwrap();
        assert_eq!(excerpt.samples.dim(), (1, 2500));
        assert_eq!(excerpt.samples.slice(s![0, 5..1495]), ramp.slice(s![0, 105..1595]));
        assert_eq!(excerpt.samples.slice(s![0, 1505..2495]), ramp.slice(s![0, 5005..5995]));
        assert_eq!(excerpt.samples[[0, 1500]], 500.0);
    }

    #[test]
    fn a_long_recording_gives_a_bounded_excerpt_with_every_source_and_no_pause() {
        let shape = Shape { rate: 100, channels: 5, length: 360_000 };
        let brief = 200_000..200_150;
        let activity = Activity::new([None, Some(std::slice::from_ref(&brief))], shape.length);
        let mut read = |range: Range<usize>| -> Result<_> {
            Ok(Array2::from_elem((5, range.len()), f32::from(range.start >= 100_000)))
        };
        let excerpt = Excerpt::gather(shape, shape.of_excerpt().length, &activity, &mut read).unwrap();
        assert_eq!(excerpt.samples.dim(), (2, 6000));
        assert!(excerpt.pieces.contains(&(200_000..200_200)));
        assert!((100_000..130_000).contains(&excerpt.pieces[0].start) && excerpt.pieces[29].end > 330_000);
    }
}
