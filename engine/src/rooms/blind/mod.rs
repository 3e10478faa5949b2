//! Separation with nothing known but the number of sources.
//!
//! Under a long window, a room mixes each band on its own, by one small matrix. A [`Model`] learns where
//! each source is in each band, once, and can then separate any stretch of the same recording, so a source
//! keeps its place in the result. Sources are taken not to move.

mod alignment;
mod band;
mod clustering;
mod demixing;
mod recording;
mod wiener;

use ndarray::{Array2, Array3, Array4, ArrayView2, Axis, s};
use rustfft::num_complex::{Complex32, Complex64};

use self::band::{Products, Spectrogram, Subspace};
use crate::factor::{Factors, Nmf};
use crate::signal::level;
use crate::solve::matrix;
use crate::transform::odd_stft::Lapped;
use crate::transform::{Framing, Window, window_near};
use crate::{Error, Fitted, Progress, Quality, Random, Result, Shape, parallel};

/// A channel that differs from a mix of the others by less than this share of the power adds nothing to them.
const DISTINCT: f64 = 1e-6;

/// How the sources are told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Separates each band alone, then matches the bands by when their sources sound. Any number of channels.
    Aligned,
    /// Independent low-rank matrix analysis. Needs a channel for each source.
    Ilrma,
}

/// A method and the size of its model.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The algorithm.
    pub method: Method,
    /// How many sources to find.
    pub sources: usize,
    /// Samples in a frame: a multiple of 4.
    pub window: usize,
    /// NMF components for each source, in ILRMA.
    pub components: usize,
    /// Updates of each band's spatial model.
    pub iterations: usize,
    /// Picks the random start.
    pub seed: u64,
}

impl Settings {
    /// The most samples in a frame.
    pub const LONGEST_WINDOW: usize = 131_072;

    /// The defaults of [`Method::Aligned`].
    pub fn aligned(shape: Shape, sources: usize, quality: Quality) -> Self {
        // A long window holds more of the room's decay, but each band needs enough frames to learn from.
        let longest: f64 = if sources <= shape.channels { 0.512 } else { 0.256 };
        let window = window_near(longest.min(shape.seconds() / 16.0), shape.rate, 4, Self::LONGEST_WINDOW);
        let rounds = match quality {
            Quality::Fast => 8,
            Quality::Balanced => 15,
            Quality::Best => 40,
        };
        Self {
            method: Method::Aligned,
            sources,
            window,
            components: 1,
            iterations: rounds * sources.saturating_sub(1),
            seed: 0,
        }
    }

    /// The defaults of [`Method::Ilrma`].
    pub fn ilrma(rate: u32, sources: usize) -> Self {
        let window = window_near(0.256, rate, 4, Self::LONGEST_WINDOW);
        Self { method: Method::Ilrma, sources, window, components: 2, iterations: 100, seed: 0 }
    }
}

/// What tells the sources apart in each band.
enum Cue {
    /// A matrix with a row for each source.
    Demixing(Vec<Vec<Complex64>>),
    /// A full-rank covariance for each source, one after another.
    Covariances(Vec<Vec<Complex64>>),
    /// With one distinct channel there is no direction, only a spectrum for each source.
    Spectra(Array2<f32>),
}

/// Where a recording's sources are.
pub struct Model {
    settings: Settings,
    transform: Lapped,
    distinct_channels: usize,
    subspaces: Vec<Subspace>,
    cue: Cue,
}

impl Model {
    /// Learns from `audio`, in which every source should sound for some seconds.
    pub fn fit(audio: ArrayView2<'_, f32>, settings: &Settings, progress: Progress<'_>) -> Result<Self> {
        Self::fit_and_describe(audio, settings, None, progress)
    }

    /// ILRMA describes its model in `fitted`.
    fn fit_and_describe(
        audio: ArrayView2<'_, f32>,
        settings: &Settings,
        fitted: Option<&mut Fitted>,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let Settings { method, sources, window, .. } = *settings;
        if method == Method::Ilrma && audio.nrows() < sources {
            return Err(Error::Invalid("ILRMA needs at least as many channels as sources".into()));
        }
        let transform = Lapped::odd_stft(&Framing::new(Window::Hann, window, window / 4));
        let (spectrogram, distinct_channels) = parallel::join(
            || Spectrogram::new(audio, &transform, progress.part(0.0, 0.05)),
            || distinct_channels(audio),
        );
        let spectrogram = spectrogram?;
        let size = if method == Method::Ilrma { sources } else { distinct_channels.clamp(1, sources) };

        let steps = progress.part(0.05, 0.15).steps(transform.bands());
        let reduce = |band: usize| {
            let frames = spectrogram.band(band);
            let subspace = Subspace::new(frames.view(), size);
            let products = Products::new(subspace.whiten(frames.view()).view());
            steps.advance(1).map(|()| (subspace, products))
        };
        let (subspaces, products): (Vec<_>, Vec<_>) =
            parallel::try_map(0..transform.bands(), reduce)?.into_iter().unzip();

        let progress = progress.part(0.15, 1.0);
        let cue = match method {
            Method::Ilrma => {
                Cue::Demixing(demixing::ilrma(&products, &subspaces, settings, fitted, progress)?)
            }
            _ if size == sources => {
                Cue::Demixing(demixing::aligned(&products, &subspaces, settings, progress)?)
            }
            _ if size > 1 => Cue::Covariances(clustering::aligned(&products, settings, progress)?),
            _ => Cue::Spectra(factorize(&spectrogram, None, settings, progress)?.spectra),
        };
        Ok(Self { settings: *settings, transform, distinct_channels, subspaces, cue })
    }

    /// How many channels were neither silent nor a mix of the others.
    pub fn distinct_channels(&self) -> usize {
        self.distinct_channels
    }

    /// Each source as every microphone heard it: sources × channels × samples.
    ///
    /// They add up to `audio`, but for what ILRMA leaves out of a recording with more channels than sources.
    pub fn separate(&self, audio: ArrayView2<'_, f32>, progress: Progress<'_>) -> Result<Array3<f32>> {
        let (sources, (channels, length)) = (self.settings.sources, audio.dim());
        let spectrogram = Spectrogram::new(audio, &self.transform, progress.part(0.0, 0.1))?;
        let activations = match &self.cue {
            Cue::Spectra(spectra) => {
                factorize(&spectrogram, Some(spectra), &self.settings, progress.part(0.1, 0.2))?.activations
            }
            _ => Array2::zeros((0, 0)),
        };
        let (bands, frames) = (self.transform.bands(), self.transform.framing().count(length));
        let mut separated = Array4::<Complex32>::zeros((bands, sources, frames, channels));
        let steps = progress.part(0.2, 0.8).steps(bands);
        parallel::try_for_each(separated.outer_iter_mut().enumerate(), |(band, mut images)| {
            let found = self.separate_band(band, spectrogram.band(band), activations.view());
            images.zip_mut_with(&found, |to, value| *to = Complex32::new(value.re as f32, value.im as f32));
            steps.advance(1)
        })?;

        let mut images = Array3::zeros((sources, channels, length));
        let (signals, steps) =
            (images.as_slice_mut().expect("contiguous"), progress.part(0.8, 1.0).steps(sources * channels));
        parallel::try_for_each(signals.chunks_mut(length.max(1)).enumerate(), |(index, signal)| {
            spectrogram.synthesize(
                separated.slice(s![.., index / channels, .., index % channels]),
                &self.transform,
                signal,
            );
            steps.advance(1)
        })?;
        Ok(images)
    }

    /// From frames × channels to sources × frames × channels.
    fn separate_band(
        &self,
        band: usize,
        heard: Array2<Complex64>,
        activations: ArrayView2<'_, f32>,
    ) -> Array3<Complex64> {
        let subspace = &self.subspaces[band];
        let white = subspace.whiten(heard.view());
        let (images, powers) = match &self.cue {
            Cue::Demixing(matrices) if self.settings.method == Method::Ilrma => {
                return subspace.color(demixing::images(white.view(), &matrices[band]).view());
            }
            Cue::Demixing(matrices) => {
                wiener::refine(white.view(), demixing::images(white.view(), &matrices[band]))
            }
            Cue::Covariances(shapes) => {
                wiener::refine(white.view(), clustering::images(white.view(), &shapes[band]))
            }
            Cue::Spectra(spectra) => {
                let powers = (&activations * &spectra.column(band))
                    .reversed_axes()
                    .mapv(|value| f64::from(value).powi(2));
                (Array3::zeros((self.settings.sources, white.nrows(), white.ncols())), powers)
            }
        };
        // What the subspace misses goes to the sources in proportion to their power.
        let mut images = subspace.color(images.view());
        let (missed, powers) = (heard - images.sum_axis(Axis(0)), powers + 1e-100);
        let shares = &powers / &powers.sum_axis(Axis(0));
        for (mut image, shares) in images.outer_iter_mut().zip(shares.rows()) {
            ndarray::Zip::from(&mut image)
                .and(&missed)
                .and_broadcast(shares.insert_axis(Axis(1)))
                .for_each(|value, missed, share| *value += missed * share);
        }
        images
    }
}

fn distinct_channels(audio: ArrayView2<'_, f32>) -> usize {
    let Some(level) = level(audio) else { return 0 };
    let mut covariance = Array2::<f64>::zeros((audio.nrows(), audio.nrows()));
    for part in audio.axis_chunks_iter(Axis(1), 4096) {
        let part = part.mapv(|sample| f64::from(sample) / f64::from(level));
        covariance += &part.dot(&part.t());
    }
    let pairs = matrix::eigen(covariance.iter().map(Complex64::from).collect(), audio.nrows());
    pairs.iter().filter(|(value, _)| *value > DISTINCT * pairs[0].0).count()
}

/// One Kullback-Leibler component of the magnitudes for each source, with `known` spectra if there are any.
fn factorize(
    spectrogram: &Spectrogram,
    known: Option<&Array2<f32>>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Factors> {
    const ITERATIONS: usize = 60;
    let (magnitudes, mut nmf) = (spectrogram.magnitudes(), Nmf::new(1.0));
    let (frames, bands) = magnitudes.dim();
    let mut factors = Factors::random(frames, bands, settings.sources, 1.0, &mut Random::new(settings.seed));
    if let Some(spectra) = known {
        factors.spectra.assign(spectra);
        nmf = nmf.with_fixed(0..settings.sources);
    }
    nmf.fit(magnitudes.view(), &mut factors, ITERATIONS, progress)?;
    Ok(factors)
}

#[cfg(test)]
mod tests;
