//! Cutting a signal into overlapping windowed frames, and adding them up again.

use std::f64::consts::PI;
use std::ops::Range;

use crate::parallel;

/// The hops that one thread adds up at a time. The frames across a cut are made twice.
const HOPS_PER_TASK: std::ops::RangeInclusive<usize> = 16..=128;

/// The shape of a frame's window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Window {
    /// Half a sine period: the usual choice at 50 % overlap.
    Sine,
    /// The square of [`Window::Sine`]: the usual choice at 75 % overlap.
    Hann,
    /// The window of the Vorbis codec, for 50 % overlap.
    Vorbis,
}

/// Windowed frames that form a tight frame: adding up the cut frames gives the signal back.
///
/// The first frames start before the signal and the last end after it, on zeros, so that every
/// sample is covered alike.
#[derive(Clone, Debug)]
pub struct Framing {
    window: Vec<f32>,
    hop: usize,
}

impl Framing {
    /// Frames of `size` samples, `hop` apart. The window is scaled so that its shifted squares add up to one.
    ///
    /// # Panics
    /// Unless `0 < hop <= size`.
    pub fn new(shape: Window, size: usize, hop: usize) -> Self {
        assert!((1..=size).contains(&hop), "frames must advance and leave no sample out");
        let weight = |sine: f64| match shape {
            Window::Sine => sine,
            Window::Hann => sine * sine,
            Window::Vorbis => (0.5 * PI * sine * sine).sin(),
        };
        let raw: Vec<f64> = (0..size).map(|n| weight((PI * (n as f64 + 0.5) / size as f64).sin())).collect();
        let overlap: Vec<f64> = (0..hop).map(|n| raw[n..].iter().step_by(hop).map(|w| w * w).sum()).collect();
        let window = raw.iter().enumerate().map(|(n, w)| (w / overlap[n % hop].sqrt()) as f32).collect();
        Self { window, hop }
    }

    /// Frames under a window that is made to be tight in some other way.
    pub(super) fn with_window(window: Vec<f32>, hop: usize) -> Self {
        Self { window, hop }
    }

    /// Samples in a frame.
    pub fn size(&self) -> usize {
        self.window.len()
    }

    /// Samples from one frame to the next.
    pub(crate) fn hop(&self) -> usize {
        self.hop
    }

    /// The window, used both to cut and to add.
    pub fn window(&self) -> &[f32] {
        &self.window
    }

    /// The number of frames that cover `length` samples.
    pub(crate) fn count(&self, length: usize) -> usize {
        (length + self.size() - self.hop).div_ceil(self.hop)
    }

    /// The sample at which `frame` starts; negative for the first few.
    pub(crate) fn start(&self, frame: usize) -> isize {
        ((frame + 1) * self.hop) as isize - self.size() as isize
    }

    /// The frames that touch any of `samples`.
    pub(crate) fn touching(&self, samples: Range<usize>) -> Range<usize> {
        samples.start / self.hop..self.count(samples.end)
    }

    /// The frames that lie wholly inside `samples`.
    pub(crate) fn inside(&self, samples: Range<usize>) -> Range<usize> {
        (samples.start + self.size()).div_ceil(self.hop) - 1..samples.end / self.hop
    }

    /// Where `frame` meets `samples`: (places in the frame, places counted from the start of `samples`).
    pub(crate) fn overlap(&self, frame: usize, samples: Range<usize>) -> (Range<usize>, Range<usize>) {
        let start = self.start(frame) - samples.start as isize;
        let first = start.max(0);
        let end = (start + self.size() as isize).min(samples.len() as isize);
        if first >= end {
            return (0..0, 0..0);
        }
        ((first - start) as usize..(end - start) as usize, first as usize..end as usize)
    }

    /// Writes windowed frame number `frame` of `signal` to `samples`.
    #[inline(always)]
    pub(crate) fn cut(&self, signal: &[f32], frame: usize, samples: &mut [f32]) {
        let (inside, source) = self.overlap(frame, 0..signal.len());
        samples[..inside.start].fill(0.0);
        samples[inside.end..].fill(0.0);
        for ((out, weight), sample) in
            samples[inside.clone()].iter_mut().zip(&self.window[inside]).zip(&signal[source])
        {
            *out = weight * sample;
        }
    }

    /// The adjoint of [`Framing::cut`]: adds windowed `samples` to `part`, the signal from `offset` on.
    #[inline(always)]
    pub(crate) fn add(&self, samples: &[f32], frame: usize, part: &mut [f32], offset: usize) {
        let (inside, target) = self.overlap(frame, offset..offset + part.len());
        for ((out, weight), sample) in
            part[target].iter_mut().zip(&self.window[inside.clone()]).zip(&samples[inside])
        {
            *out += weight * sample;
        }
    }

    /// Overwrites `signal` with a sum of frames, in parallel. `add(frames, part, offset)` adds those frames, in
    /// order, to the part of the signal that begins at `offset`. Where the parts are cut then changes nothing.
    pub(crate) fn add_up(&self, signal: &mut [f32], add: impl Fn(Range<usize>, &mut [f32], usize) + Sync) {
        let hops = self.count(signal.len()).div_ceil(2 * rayon::current_num_threads());
        let part_length = hops.clamp(*HOPS_PER_TASK.start(), *HOPS_PER_TASK.end()) * self.hop;
        parallel::for_each(signal.chunks_mut(part_length).enumerate(), |(index, part)| {
            let offset = index * part_length;
            part.fill(0.0);
            add(self.touching(offset..offset + part.len()), part, offset);
        });
    }
}
