//! Restoring clipped peaks.
//!
//! The signal is taken to be Gaussian in a short-time Fourier basis, with a variance for each bin that is
//! estimated along with it, and to lie within [`Bounds`]. `solver` alternates between a denoiser for that
//! model (`shrinkage`) and the bounds, while the denoiser's threshold falls (`schedule`). Its whole state
//! is in the time domain, so the denoiser is free to change its window and the place of its frames at every
//! iteration. A low-rank model (`low_rank`) sharpens the variances, and the best quality makes one result of
//! several runs (`fusion`).
//!
//! An iteration costs two FFTs for each frame that touches damage. Other frames cost nothing.

pub(crate) mod benchmark;
mod bounds;
mod fft;
mod fusion;
mod low_rank;
mod problem;
pub(crate) mod recording;
mod schedule;
mod shrinkage;
mod solver;
#[cfg(test)]
mod tests;
mod transform;
mod window;

use ndarray::Array2;
use pulp::{Simd, WithSimd};

pub use self::bounds::Bounds;
use self::problem::{Channel, Problem};
pub(crate) use self::recording::step;
use self::schedule::Schedule;
use self::transform::{OVERLAP, Transform};
use crate::compute::vector::LANES;
use crate::{Error, Progress, Quality, Random, Result, parallel, simd};

/// How to restore.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Samples a second.
    pub rate: u32,
    /// How much time to spend.
    pub quality: Quality,
    /// The middle one of the windows in use, a power of two from 256 to 65536. `None` is [`choose_window`].
    pub window: Option<usize>,
    /// Seeds the random start of the low-rank models.
    pub seed: u64,
}

impl Settings {
    /// With the window chosen from the signal.
    pub fn new(rate: u32, quality: Quality) -> Self {
        Self { rate, quality, window: None, seed: 0 }
    }
}

/// The window that suits the audio around the damage.
pub fn choose_window(bounds: &Bounds, rate: u32) -> Result<usize> {
    struct Choice<'a>(Vec<Channel<'a>>, u32);
    impl WithSimd for Choice<'_> {
        type Output = usize;

        fn with_simd<S: Simd>(self, simd: S) -> usize {
            window::choose(simd, &self.0, self.1)
        }
    }
    Ok(simd::arch().dispatch(Choice(channels(bounds)?, rate)))
}

/// Audio within `bounds`, channels × samples. Known samples come back bit for bit.
///
/// Memory grows with the length: give a long recording in blocks.
pub fn restore(bounds: &Bounds, settings: &Settings, progress: Progress<'_>) -> Result<Array2<f32>> {
    let channels = channels(bounds)?;
    let window = settings.window.map_or_else(|| choose_window(bounds, settings.rate), Ok)?;
    if !window.is_power_of_two() || !window::LIMITS.contains(&window) {
        let limits = window::LIMITS;
        return Err(Error::Invalid(format!("the window must be a power of two in {limits:?}, not {window}")));
    }
    let mut audio = bounds.observed();
    if let Some(samples) = audio.as_slice_mut().filter(|samples| !samples.is_empty()) {
        simd::arch().dispatch(Restoration {
            channels,
            samples,
            window,
            quality: settings.quality,
            seed: settings.seed,
            progress,
        })?;
    }
    Ok(audio)
}

/// The cells on each side of damage that frames of `window` samples, and their neighbours, reach.
fn context(window: usize) -> usize {
    (OVERLAP + shrinkage::REACH) * window / OVERLAP / LANES
}

fn channels(bounds: &Bounds) -> Result<Vec<Channel<'_>>> {
    let invalid = |cause: &str| Error::Invalid(format!("the bounds {cause}"));
    let (lower, upper) = (bounds.lower.as_slice().zip(bounds.upper.as_slice()))
        .filter(|_| bounds.lower.dim() == bounds.upper.dim())
        .ok_or_else(|| invalid("must have one shape, and be in standard layout"))?;
    let is_interval =
        |(&lower, &upper): (&f32, &f32)| (lower <= upper) & (lower <= f32::MAX) & (upper >= f32::MIN);
    if !lower.iter().zip(upper).fold(true, |all, pair| all & is_interval(pair)) {
        return Err(invalid("leave no finite value for some sample"));
    }
    let length = bounds.lower.ncols().max(1);
    let rows = lower.chunks(length).zip(upper.chunks(length));
    Ok(rows.map(|(lower, upper)| Channel { lower, upper }).collect())
}

struct Restoration<'a> {
    channels: Vec<Channel<'a>>,
    /// The channels, end to end.
    samples: &'a mut [f32],
    window: usize,
    quality: Quality,
    seed: u64,
    progress: Progress<'a>,
}

impl WithSimd for Restoration<'_> {
    type Output = Result<()>;

    fn with_simd<S: Simd>(mut self, simd: S) -> Result<()> {
        if self.channels.len() == 2 {
            return self.restore_group(simd, [0, 1]);
        }
        (0..self.channels.len()).try_for_each(|channel| self.restore_group(simd, [channel]))
    }
}

impl Restoration<'_> {
    /// Restores consecutive channels that share their model.
    fn restore_group<S: Simd, const C: usize>(&mut self, simd: S, group: [usize; C]) -> Result<()> {
        let size = |octave: i32| (self.window as f32 * 2f32.powi(octave)) as usize;
        let schedules = Schedule::of(self.quality);
        let longest = schedules.iter().fold(0, |longest, schedule| longest.max(size(schedule.octave + 1)));
        let problem = Problem::gather(simd, group.map(|channel| self.channels[channel]), context(longest));
        if problem.damaged.is_empty() {
            return Ok(());
        }
        let progress = self.progress.nth(group[0] / C, self.channels.len() / C);
        let mut estimates = Vec::new();
        let mut random = Random::new(self.seed);
        for (index, schedule) in schedules.iter().enumerate() {
            let plan = |octave: i32| Transform::new(simd, size(schedule.octave + octave));
            let ((short, middle), long) = parallel::join(|| (plan(-1), plan(0)), || plan(1));
            let transforms = [short, middle, long];
            let schedule = schedule.adapted(problem.unknown_share);
            let progress = progress.nth(index, schedules.len());
            estimates.push(solver::solve(&problem, &transforms, &schedule, &mut random, progress)?);
        }
        // Under light damage no run goes astray, and their plain mean is best.
        let sharpness = schedule::severity(problem.unknown_share).min(1.0).into();
        let solution = match estimates.len() {
            1 => estimates.remove(0),
            _ => fusion::fuse(&Transform::new(simd, self.window), &estimates, sharpness),
        };
        let length = self.channels[0].lower.len();
        for (index, channel) in group.into_iter().enumerate() {
            let audio = &mut self.samples[channel * length..][..length];
            problem.scatter(&solution, index, self.channels[channel], audio);
        }
        Ok(())
    }
}
