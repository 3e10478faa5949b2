//! What lies beyond the ends of a recording that was cut from the middle of a sound.
//!
//! The model takes its first states for silence, and the filter bank sees zeros past either end. With a room's filters
//! both would be fitted as if they had been heard. So the recording gets margins that are not observed.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::bank::Bank;
use super::model::Model;
use super::{Decomposition, HOPS_PER_FILTER, Settings};
use crate::compute::number::Number;
use crate::{Progress, Result};

/// A frame counts as heard if no more than this share of its window lies in the margins.
const UNHEARD_SHARE: f32 = 0.003;
/// How often the margins are filled in, for the frames that lie across the ends.
const ROUNDS: usize = 10;

pub(super) struct Edges {
    /// Where the recording lies between its margins. It starts at a whole frame.
    heard: Range<usize>,
    length: usize,
    hop: usize,
}

impl Edges {
    /// For a recording of `length` samples. The first margin is as long as the model's filters.
    pub(super) fn new(length: usize, settings: &Settings) -> Self {
        let hop = settings.bands;
        let start = settings.ma_order * hop;
        Self { heard: start..start + length, length: start + length + HOPS_PER_FILTER * hop, hop }
    }

    pub(super) fn padded(&self, audio: ArrayView2<'_, f32>) -> Array2<f32> {
        let mut padded = Array2::zeros((audio.nrows(), self.length));
        padded.slice_mut(s![.., self.heard.clone()]).assign(&audio);
        padded
    }

    /// A source that may sound at an end may also sound beyond it.
    pub(super) fn activity(&self, spans: &[Range<usize>]) -> Vec<Range<usize>> {
        let place = |sample: usize| match sample {
            0 => 0,
            _ if sample >= self.heard.len() => self.length,
            _ => self.heard.start + sample,
        };
        spans.iter().map(|span| place(span.start)..place(span.end)).collect()
    }

    /// Channels × frames: those that lie within the recording.
    pub(super) fn heard_frames(&self, bank: &Bank) -> Array2<bool> {
        self.frames_over(1.0 - UNHEARD_SHARE, bank)
    }

    fn frames_over(&self, share: f32, bank: &Bank) -> Array2<bool> {
        let shares = bank.transform.shares([self.heard.clone()], self.length);
        Array2::from_shape_fn((bank.shape.channels, shares.len()), |(_, frame)| shares[frame] > share)
    }

    /// Fits the frames across the ends as well, by taking the model's own prediction for their unheard part.
    pub(super) fn fit<N: Number>(
        &self,
        model: &mut Model<N>,
        bank: &Bank,
        padded: ArrayView2<'_, f32>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let touching = self.frames_over(UNHEARD_SHARE, bank);
        let heard = s![.., self.heard.clone()];
        (0..ROUNDS).try_for_each(|_| {
            let images = model.sources.iter().map(|source| source.image(model.shape));
            let predicted = images.reduce(|sum, image| sum + image).expect("a model has a source");
            let mut completed = bank.synthesize(predicted.view());
            completed.slice_mut(heard).assign(&padded.slice(heard));
            model.observe(bank.analyze::<N>(completed.view()).view(), touching.view());
            model.update_posterior(progress)
        })
    }

    /// Takes the margins off.
    pub(super) fn trimmed(&self, found: Decomposition) -> Decomposition {
        let first = self.heard.start / self.hop;
        let frames =
            |array: Array2<f32>| array.slice(s![first..array.nrows() - HOPS_PER_FILTER, ..]).to_owned();
        Decomposition {
            images: found.images.slice_axis(Axis(2), self.heard.clone().into()).to_owned(),
            dry: found.dry.map(|dry| dry.slice(s![.., self.heard.clone()]).to_owned()),
            observed: frames(found.observed),
            fitted: frames(found.fitted),
            activations: frames(found.activations),
            ..found
        }
    }
}
