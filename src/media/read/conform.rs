//! Bringing a later part of a file to the rate and the channels of its first.

use wavemend_engine::transform::resample::Resampler;

use crate::media::{AudioInfo, MediaError};

pub(super) struct Conformer {
    /// One for each channel, or none if the rate stays.
    resamplers: Vec<Resampler>,
    channels: usize,
}

impl Conformer {
    pub(super) fn new(rate: u32, to: AudioInfo) -> Result<Self, MediaError> {
        let resamplers = (0..to.channels).filter(|_| rate != to.rate).map(|_| Resampler::new(rate, to.rate));
        Ok(Self { resamplers: resamplers.collect::<Result<_, _>>()?, channels: to.channels })
    }

    /// Takes `count` samples of each of `planes`, which are silent beyond their ends, and gives those that are ready.
    pub(super) fn push(&mut self, planes: &[&[f32]], count: usize) -> Vec<Vec<f32>> {
        let mix = |channel: usize| {
            let mut mixed = vec![0.0; count];
            for (source, plane) in planes.iter().enumerate() {
                let weight = weight(source, planes.len(), channel, self.channels);
                mixed.iter_mut().zip(*plane).for_each(|(mixed, sample)| *mixed += weight * sample);
            }
            mixed
        };
        let mut mixed: Vec<_> = (0..self.channels).map(mix).collect();
        for (plane, resampler) in mixed.iter_mut().zip(&mut self.resamplers) {
            resampler.push(std::mem::take(plane).into_iter(), plane);
        }
        mixed
    }

    pub(super) fn finish(self) -> Vec<Vec<f32>> {
        let mut rest = vec![Vec::new(); self.channels];
        self.resamplers.into_iter().zip(&mut rest).for_each(|(resampler, plane)| resampler.finish(plane));
        rest
    }
}

/// Each channel keeps its place. Mono, and channels that have no place, go to the front pair, so that nothing is lost.
fn weight(source: usize, sources: usize, channel: usize, channels: usize) -> f32 {
    match () {
        () if channels == 1 => (sources as f32).recip(),
        () if sources == 1 => f32::from(channel < 2),
        () if source >= channels => 0.5 * f32::from(channel < 2),
        () => f32::from(source == channel),
    }
}
