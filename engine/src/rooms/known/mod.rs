//! Separation with known room responses.
//!
//! Both methods keep the mixing in the time domain, where convolution is exact however long the room
//! rings, and model the sources in a time-frequency domain, where they are sparse.

mod atoms;
pub(crate) mod calibration;
mod consensus;
mod mixing;
pub(crate) mod recording;
mod variational;

use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3};

pub(crate) use self::calibration::Calibration;
use self::mixing::Mixing;
pub(crate) use self::recording::{response_at, stack};
use crate::transform::window_near;
use crate::{Error, Fitted, Progress, Quality, Result};

/// A recording, and what is known about it.
#[derive(Clone, Copy, Debug)]
pub struct Scene<'a> {
    /// Channels × samples. It may begin and end in the middle of a sound.
    pub mixture: ArrayView2<'a, f32>,
    /// The room's responses: sources × channels × taps.
    pub filters: ArrayView3<'a, f32>,
    /// For each source, the sorted spans of samples in which it may sound.
    pub activity: &'a [Vec<Range<usize>>],
}

/// How the sources are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Alternates between shrinking the sources' spectrograms and fitting the mixture. The best and quickest.
    Consensus,
    /// Variational EM in the MDCT domain.
    VariationalMdct,
    /// Variational EM in the domain of the odd-frequency STFT, with frames `hop` samples apart.
    VariationalOddStft {
        /// Between 1 and the window.
        hop: usize,
    },
}

/// A method and the size of its model.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The algorithm.
    pub method: Method,
    /// Samples in a frame: a multiple of 4. [`Method::Consensus`] doubles it for the sources that are then sparser.
    pub window: usize,
    /// NMF components for each source.
    pub components: usize,
    /// Iterations of the outer loop.
    pub iterations: usize,
    /// How many runs from different starts are averaged; at least one.
    pub runs: usize,
    /// Picks the NMF's start.
    pub seed: u64,
}

impl Settings {
    /// The most samples in a frame.
    pub const LONGEST_WINDOW: usize = 32_768;

    /// The defaults of [`Method::Consensus`].
    pub fn consensus(rate: u32, quality: Quality) -> Self {
        // More iterations gain nothing, but runs from different starts make different errors.
        let (iterations, runs) = match quality {
            Quality::Fast => (24, 1),
            Quality::Balanced => (70, 1),
            Quality::Best => (70, 4),
        };
        let window = window_near(0.064, rate, 4, Self::LONGEST_WINDOW);
        Self { method: Method::Consensus, window, components: 30, iterations, runs, seed: 0 }
    }

    /// The paper's variational EM, on the odd-frequency STFT at 75 % overlap.
    pub fn variational(rate: u32) -> Self {
        let window = window_near(0.128, rate, 4, Self::LONGEST_WINDOW);
        let method = Method::VariationalOddStft { hop: window / 4 };
        Self { method, window, components: 10, iterations: 200, runs: 1, seed: 0 }
    }
}

/// The sources of a [`Scene`], over its samples.
#[derive(Debug)]
#[non_exhaustive]
pub struct Sources {
    /// As they were before the room: sources × samples.
    pub dry: Array2<f32>,
    /// As the microphones heard them: sources × channels × samples.
    pub images: Array3<f32>,
    /// The estimated variance of the microphones' white noise, averaged over the channels.
    pub noise_variance: f64,
}

/// Finds the sources of `scene`. There may be more of them than microphones.
pub fn separate(scene: Scene<'_>, settings: &Settings, progress: Progress<'_>) -> Result<Sources> {
    separate_with(scene, 0, settings, None, progress)
}

/// For filters with `lead` taps before their true start. The variational methods describe their model in `fitted`.
fn separate_with(
    scene: Scene<'_>,
    lead: usize,
    settings: &Settings,
    mut fitted: Option<&mut Fitted>,
    progress: Progress<'_>,
) -> Result<Sources> {
    let (sources, channels, _) = scene.filters.dim();
    let length = scene.mixture.ncols();
    if channels != scene.mixture.nrows() || sources != scene.activity.len() {
        return Err(Error::Invalid("each source needs a filter for each of the recording's channels".into()));
    }
    let Some(mut mixing) = Mixing::new(scene)? else {
        let dry = Array2::zeros((sources, length));
        let images = Array3::zeros((sources, channels, length));
        return Ok(Sources { dry, images, noise_variance: 0.0 });
    };
    mixing.lead = lead;
    let runs = settings.runs.max(1);
    let mut signals = vec![0.0; sources * mixing.size()];
    let mut noise_variance = 0.0;
    for run in 0..runs {
        let settings = Settings { seed: settings.seed.wrapping_add(run as u64), ..*settings };
        let (found, noise) = match settings.method {
            Method::Consensus => consensus::solve(&mut mixing, &settings, progress.nth(run, runs))?,
            _ => variational::solve(&mut mixing, &settings, fitted.as_deref_mut(), progress.nth(run, runs))?,
        };
        signals.iter_mut().zip(found).for_each(|(mean, sample)| *mean += sample / runs as f32);
        noise_variance += noise / runs as f64;
    }
    Ok(mixing.finish(&signals, noise_variance))
}

#[cfg(test)]
mod tests;
