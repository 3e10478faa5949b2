//! What is known of a mixture and its sources (section II), and the same cut into frames (section III-A).

use ndarray::{ArrayView2, ArrayView3, Axis, Zip, aview_mut1, s};

use crate::compute::row_of;
use crate::simd::vectorized;
use crate::transform::Framing;

/// What the value that stands at a sample says about the true one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sample {
    /// It is the true one.
    #[default]
    Known,
    /// Nothing.
    Missing,
    /// The true one is no lower, as when a peak was clipped.
    AtLeast,
    /// The true one is no higher.
    AtMost,
}

impl Sample {
    /// Whether an estimate that lies `excess` above the standing value breaks a bound.
    pub(super) fn is_broken_by(self, excess: f64) -> bool {
        (self == Self::AtLeast && excess < 0.0) || (self == Self::AtMost && excess > 0.0)
    }
}

/// A measurement of one sample of one source, or a bound on it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SourceSample {
    pub(crate) position: usize,
    pub(crate) value: f32,
    pub(crate) state: Sample,
    /// The variance of a known value's error.
    pub(crate) noise: f32,
}

/// Says that source samples are not of the sources, but of their filtered differences from references.
#[derive(Clone, Copy)]
pub(crate) struct Emphasis<'a> {
    /// Tracks × bins, above zero. They act on whole frames, so they must be smooth.
    pub(crate) responses: ArrayView2<'a, f32>,
    /// Sources × channels × samples.
    pub(crate) references: ArrayView3<'a, f32>,
}

/// Everything that is known.
#[derive(Clone, Copy)]
pub(crate) struct Observations<'a> {
    /// Channels × samples.
    pub(crate) mixture: ArrayView2<'a, f32>,
    /// Shaped like `mixture`.
    pub(crate) states: ArrayView2<'a, Sample>,
    /// The variance of the noise in the mixture's STFT: frames × channels × bins.
    pub(crate) mixture_noise: Option<ArrayView3<'a, f32>>,
    pub(crate) sources: usize,
    /// For each track, its samples by position. Empty if there are none at all.
    pub(crate) source_samples: &'a [Vec<SourceSample>],
    pub(crate) emphasis: Option<Emphasis<'a>>,
}

/// A [`SourceSample`] inside a frame, windowed.
#[derive(Clone, Copy, Debug)]
pub(super) struct FrameSample {
    pub(super) source: usize,
    pub(super) place: usize,
    pub(super) value: f64,
    pub(super) state: Sample,
    pub(super) noise: f64,
}

/// What is known of one windowed frame of one channel.
#[derive(Clone, Debug, Default)]
pub(super) struct Frame {
    /// Zero where missing.
    pub(super) mixture: Vec<f64>,
    pub(super) states: Vec<Sample>,
    /// By bin.
    pub(super) mixture_noise: Vec<f64>,
    pub(super) source_samples: Vec<FrameSample>,
    /// By source and bin; empty without an [`Emphasis`].
    pub(super) responses: Vec<f32>,
    /// By source and place; likewise.
    pub(super) references: Vec<f32>,
}

impl<'a> Observations<'a> {
    /// A damaged mixture without noise, and nothing of its sources.
    pub(crate) fn of_mixture(
        mixture: ArrayView2<'a, f32>,
        states: ArrayView2<'a, Sample>,
        sources: usize,
    ) -> Self {
        assert_eq!(mixture.dim(), states.dim(), "every sample has a state");
        Self { mixture, states, mixture_noise: None, sources, source_samples: &[], emphasis: None }
    }

    pub(super) fn channels(&self) -> usize {
        self.mixture.nrows()
    }

    pub(super) fn length(&self) -> usize {
        self.mixture.ncols()
    }

    /// The root mean square of the values that say anything.
    pub(super) fn level(&self) -> f64 {
        let mixture = self.mixture.iter().zip(self.states).map(|(&value, &state)| (value, state));
        let sources = self.source_samples.iter().flatten().map(|sample| (sample.value, sample.state));
        let (energy, count) = mixture
            .chain(sources)
            .filter(|&(_, state)| state != Sample::Missing)
            .fold((0.0, 0usize), |(energy, count), (value, _)| {
                (energy + f64::from(value).powi(2), count + 1)
            });
        (energy / count.max(1) as f64).sqrt()
    }

    /// Writes frame number `index` of `channel`, multiplied by `scale`, to `frame`.
    pub(super) fn cut(&self, framing: &Framing, index: usize, channel: usize, scale: f64, frame: &mut Frame) {
        let (size, (inside, samples)) = (framing.size(), framing.overlap(index, 0..self.length()));
        let weight = |place: usize| scale * f64::from(framing.window()[place]);
        let states = self.states.slice(s![channel, samples.clone()]);

        // Past the recording's ends lies silence or nothing, whichever adds no row to the frame's system.
        let known = states.fold(0, |known, &state| known + usize::from(state == Sample::Known));
        frame.states.clear();
        frame.states.resize(size, if 2 * known >= states.len() { Sample::Known } else { Sample::Missing });
        frame.mixture.clear();
        frame.mixture.resize(size, 0.0);
        let mixture = &mut frame.mixture[inside.clone()];
        Zip::from(&mut *mixture)
            .and(self.mixture.slice(s![channel, samples.clone()]))
            .and(&framing.window()[inside.clone()])
            .for_each(|out, &value, &weight| *out = scale * f64::from(weight) * f64::from(value));
        aview_mut1(&mut frame.states[inside.clone()]).assign(&states);
        if known < states.len() {
            mixture
                .iter_mut()
                .zip(states)
                .filter(|(_, state)| **state == Sample::Missing)
                .for_each(|(value, _)| *value = 0.0);
        }

        frame.mixture_noise.clear();
        if let Some(noise) = self.mixture_noise {
            let noise = noise.slice_move(s![index, channel, ..]);
            frame.mixture_noise.extend(noise.iter().map(|&variance| scale * scale * f64::from(variance)));
        }
        frame.mixture_noise.resize(size / 2 + 1, 0.0);

        if let Some(Emphasis { responses, references }) = self.emphasis {
            frame.responses.clear();
            frame.references.resize(self.sources * size, 0.0);
            for (source, out) in frame.references.chunks_mut(size).enumerate() {
                frame.responses.extend(row_of(responses, channel * self.sources + source));
                let reference = row_of(references.index_axis(Axis(0), source), channel);
                vectorized(
                    #[inline(always)]
                    || {
                        framing.cut(reference, index, out);
                        out.iter_mut().for_each(|sample| *sample *= scale as f32);
                    },
                );
            }
        }

        frame.source_samples.clear();
        let tracks = self.source_samples.iter().skip(channel * self.sources).take(self.sources);
        for (source, track) in tracks.enumerate() {
            let first = track.partition_point(|sample| sample.position < samples.start);
            let within = track[first..].iter().take_while(|sample| sample.position < samples.end);
            frame.source_samples.extend(within.map(|sample| {
                let place = inside.start + sample.position - samples.start;
                let value = weight(place) * f64::from(sample.value);
                let noise = weight(place).powi(2) * f64::from(sample.noise);
                FrameSample { source, place, value, state: sample.state, noise }
            }));
        }
    }
}
