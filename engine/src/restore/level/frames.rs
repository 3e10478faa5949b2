//! Measuring loudness, peak and voicing, fifty times a second.

use std::ops::Range;

use ndarray::ArrayView2;

use super::weighting::k_weighted;
use crate::blocks::{Blocks, Pass, Store};
use crate::compute::{peak, row_of};
use crate::signal::{dot, samples_in};
use crate::transform::Decimator;
use crate::{Cost, Progress, Result, Shape};

/// Frames in a second.
pub(super) const FRAME_RATE: f32 = 50.0;
/// The filters have settled after this long, and the window of the voicing fits.
const MARGIN_SECONDS: f64 = 0.1;
/// Voicing is measured at about this rate, over a window of this length, for pitches in this range.
const VOICING_RATE: u32 = 4000;
const VOICING_SECONDS: f64 = 0.03;
const PITCH_HZ: Range<f64> = 65.0..400.0;
/// Loudness is gated as in ITU-R BS.1770: in windows of 0.4 s, at a tenth of their mean power.
const GATING_FRAMES: usize = 20;
const RELATIVE_GATE: f64 = 0.1;

/// A fiftieth of a second, over all channels.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Frame {
    /// The mean square with the K-weighting of ITU-R BS.1770, summed over the channels.
    pub(super) power: f32,
    pub(super) peak: f32,
    /// How well the loudest channel correlates with itself one pitch period later, up to 1.
    pub(super) voicing: f32,
}

/// The samples in a frame.
pub(super) fn hop(rate: u32) -> usize {
    samples_in(f64::from(FRAME_RATE).recip(), rate).max(1)
}

/// The frames in so many `seconds`.
pub(super) const fn frames_in(seconds: f32) -> usize {
    (seconds * FRAME_RATE + 0.5) as usize
}

/// The samples that [`measure`] needs on each side of a block's body.
pub(super) fn margin(rate: u32) -> usize {
    samples_in(MARGIN_SECONDS, rate)
}

/// Of a power. Silence is far down, but finite.
pub(super) fn decibels(power: f32) -> f32 {
    10.0 * power.max(f32::MIN_POSITIVE).log10()
}

fn blocks(shape: Shape) -> Blocks {
    let blocks = Blocks::usual(shape, margin(shape.rate));
    blocks.taking(blocks.bytes(shape.channels + 2))
}

/// What it takes to measure a recording, and to plan from its frames.
pub fn measuring_cost(shape: Shape) -> Cost {
    let frames = (shape.length / hop(shape.rate)) as f64;
    let core_seconds = 1e-8 * shape.samples() as f64 + 5e-6 * frames * shape.channels as f64;
    Cost::new(core_seconds, blocks(shape).working_memory() + 48.0 * frames)
}

/// All frames of a recording.
pub(super) fn of_recording(store: &dyn Store, rate: u32, progress: Progress<'_>) -> Result<Vec<Frame>> {
    let mut frames = Vec::with_capacity(store.length().div_ceil(hop(rate)));
    Pass::new(blocks(store.shape_at(rate)), progress).each(
        store,
        |block| Ok(measure(block.samples.view(), block.extent.start, block.body.clone(), rate)),
        |more| frames.extend(more),
    )?;
    Ok(frames)
}

/// The frames that begin in `body`. `samples` are those of the recording from `start` on.
pub(super) fn measure(
    samples: ArrayView2<'_, f32>,
    start: usize,
    body: Range<usize>,
    rate: u32,
) -> Vec<Frame> {
    let hop = hop(rate);
    let spans: Vec<Range<usize>> = (body.start.div_ceil(hop)..body.end.div_ceil(hop))
        .map(|frame| frame * hop - start..samples.ncols().min((frame + 1) * hop - start))
        .collect();
    let factor = (rate / VOICING_RATE).max(1) as usize;
    let decimator = Decimator::new(factor, 0.3);
    let mut frames = vec![Frame::default(); spans.len()];
    let mut loudest = vec![0.0; spans.len()];
    for channel in 0..samples.nrows() {
        let signal = row_of(samples, channel);
        let weighted = k_weighted(signal, rate);
        // The difference keeps rumble, which is like itself at any lag, from passing for a voice.
        let low: Vec<f32> =
            decimator.lower(&weighted).array_windows().map(|[last, next]| next - last).collect();
        for ((frame, loudest), span) in frames.iter_mut().zip(&mut loudest).zip(&spans) {
            let power = (dot(&weighted[span.clone()], &weighted[span.clone()]) / hop as f64) as f32;
            frame.power += power;
            frame.peak = frame.peak.max(peak(&signal[span.clone()]));
            if power > *loudest {
                *loudest = power;
                let middle = span.start.midpoint(span.end) / factor;
                frame.voicing = voicing(&low, middle, f64::from(rate) / factor as f64);
            }
        }
    }
    // The filters ring on into digital silence.
    frames.iter_mut().filter(|frame| frame.peak == 0.0).for_each(|frame| *frame = Frame::default());
    frames
}

/// The highest normalised autocorrelation of `signal` around `middle`, at the period of any voice.
fn voicing(signal: &[f32], middle: usize, rate: f64) -> f32 {
    let length = (VOICING_SECONDS * rate) as usize;
    let periods = ((rate / PITCH_HZ.end) as usize).max(1)..(rate / PITCH_HZ.start) as usize;
    let first = middle.saturating_sub((length + periods.end / 2) / 2);
    let Some(near) = signal.get(first..first + length + periods.end) else { return 0.0 };
    let window = &near[..length];
    let energy = dot(window, window);
    let likeness = |period: usize| {
        let later = &near[period..period + length];
        dot(window, later) / ((energy * dot(later, later)).sqrt() + f64::MIN_POSITIVE)
    };
    periods.map(likeness).fold(0.0, f64::max) as f32
}

/// The gated loudness of `frames` in dB, or `None` if they are silent.
pub(super) fn loudness(frames: &[Frame]) -> Option<f32> {
    let powers = window_powers(frames);
    let mean_over = |gate: f64| {
        let over = || powers.iter().filter(|&&power| power > gate);
        over().sum::<f64>() / over().count() as f64
    };
    let power = mean_over(RELATIVE_GATE * mean_over(0.0));
    (power > 0.0).then(|| decibels(power as f32))
}

/// The mean power of the gating window that begins at each frame. Fewer `frames` than that make one window.
pub(super) fn window_powers(frames: &[Frame]) -> Vec<f64> {
    let windows = frames.windows(frames.len().clamp(1, GATING_FRAMES));
    windows.map(mean_power).collect()
}

pub(super) fn mean_power(frames: &[Frame]) -> f64 {
    frames.iter().map(|frame| f64::from(frame.power)).sum::<f64>() / frames.len() as f64
}
