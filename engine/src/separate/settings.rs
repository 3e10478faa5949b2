//! The methods, and the choices that their papers leave open.

use super::source_filter::MAX_ORDER;
use crate::factor::Nmf;
use crate::transform::{Framing, Stft, Window, nearest_size};
use crate::{Error, Quality, Result, ntf};

/// Iterations of the NMF from which another method starts.
pub(super) const START_ITERATIONS: usize = 60;

/// A way to separate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// NMF, refined by small networks that are trained on the spot on remixes of the sources. Cost guidance.
    Remix(Quality),
    /// Median filtering (FitzGerald, 2010). Only splits into a harmonic and a percussive part.
    MedianFilter,
    /// NMF under the beta-divergence, followed by masking.
    Nmf,
    /// The time-domain NTF model of Bilen, Ozerov and Pérez (2018), which repairs as it separates.
    Ntf,
    /// Time-domain spectrogram factorisation (Kameoka, 2015).
    Tsf,
    /// Complex NMF, as the same paper states it.
    ComplexNmf,
    /// NMF with ARMA filters as activations (Hennequin, Badeau and David, 2010).
    SourceFilter,
}

/// Where a method that refines a factorisation starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// From an NMF.
    #[default]
    Nmf,
    /// From random factors. In a separation, only [`Method::Ntf`] can.
    Random,
}

/// A method and its parameters. Each method reads only those that it has.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// Samples in a frame; even.
    pub window: usize,
    /// Components for each source, or in all for a decomposition.
    pub components: usize,
    /// Iterations of the method itself, after those of any NMF that it starts from.
    pub iterations: usize,
    /// The divergence. Below 1 it is taken of the power spectrogram, from 1 on of the magnitude.
    pub beta: f32,
    /// The weight of the penalty on activations, relative to the recording's level.
    pub sparsity: f32,
    /// The p of the ℓp penalty in TSF and complex NMF.
    pub sparsity_norm: f32,
    /// Masks are shares of the modelled magnitudes to this power: 2 is a Wiener filter.
    pub mask_power: f32,
    /// Poles of each source/filter activation.
    pub ar_order: usize,
    /// Zeros of each source/filter activation.
    pub ma_order: usize,
    /// The settings of [`Method::Ntf`]; window, components, iterations and seed are taken from above.
    pub ntf: ntf::Settings,
    /// Where it starts.
    pub start: Start,
    /// A decomposition tries this many seeds in turn, and keeps the lowest cost.
    pub starts: usize,
    /// The windows of a decomposition by [`Method::Tsf`], each with `components` of its own; or empty, for `window`.
    pub resolutions: Vec<usize>,
    /// Draws every random start.
    pub seed: u64,
}

impl Settings {
    /// The defaults for separating at a sample rate.
    pub fn for_separation(method: Method, rate: u32) -> Self {
        let ntf = ntf::Settings::for_rate(rate);
        let plain = Self {
            method,
            window: window_lasting(0.128, rate),
            components: 20,
            iterations: 100,
            beta: 1.0,
            sparsity: 0.0,
            sparsity_norm: 1.0,
            mask_power: 1.5,
            ar_order: 0,
            ma_order: 0,
            ntf,
            start: Start::Nmf,
            starts: 1,
            resolutions: Vec::new(),
            seed: 0,
        };
        match method {
            Method::Remix(_) | Method::Nmf => plain,
            Method::MedianFilter => Self { window: window_lasting(0.093, rate), ..plain },
            Method::Ntf => Self { window: plain.ntf.window, iterations: 30, beta: 0.5, ..plain },
            Method::Tsf | Method::ComplexNmf => {
                Self { components: 6, iterations: 4, sparsity: 0.001, mask_power: 2.0, ..plain }
            }
            Method::SourceFilter => {
                Self { components: 8, iterations: 15, beta: 0.5, mask_power: 2.0, ar_order: 2, ..plain }
            }
        }
    }

    /// The defaults for decomposing at a sample rate.
    pub fn for_decomposition(method: Method, rate: u32) -> Self {
        let settings =
            Self { window: window_lasting(0.064, rate), components: 8, ..Self::for_separation(method, rate) };
        match method {
            Method::SourceFilter => Self { components: 2, iterations: 200, ..settings },
            Method::Tsf | Method::ComplexNmf => Self { iterations: 30, ..settings },
            Method::Ntf => {
                Self { window: settings.ntf.window, mask_power: 2.0, start: Start::Random, ..settings }
            }
            _ => Self { mask_power: 2.0, ..settings },
        }
    }

    /// With fewer iterations for [`Quality::Fast`], and more for [`Quality::Best`].
    pub fn at_quality(self, quality: Quality) -> Self {
        let iterations = match quality {
            Quality::Fast => self.iterations / 2,
            Quality::Balanced => self.iterations,
            Quality::Best => self.iterations * 3,
        };
        Self { iterations, ..self }
    }

    /// The highest order of either part of a source/filter activation.
    pub const MAX_ORDER: usize = MAX_ORDER;

    /// Refuses what no method could work with.
    pub(super) fn check(&self) -> Result<()> {
        self.resolutions.iter().chain([&self.window]).try_for_each(|&window| check_window(window))?;
        if self.components == 0 || self.iterations == 0 || self.ar_order.max(self.ma_order) > MAX_ORDER {
            return Err(Error::Invalid(format!(
                "there must be a component and an iteration, and no order above {MAX_ORDER}"
            )));
        }
        Ok(())
    }

    /// The components of a decomposition, at all of its resolutions.
    pub fn component_count(&self) -> usize {
        self.components * if self.method == Method::Tsf { self.resolutions.len().max(1) } else { 1 }
    }

    /// The power of the magnitudes that is factorised.
    pub fn exponent(&self) -> f32 {
        if self.beta < 1.0 || self.method == Method::SourceFilter { 2.0 } else { 1.0 }
    }

    /// Samples from one frame of `window` samples to the next.
    pub(super) fn hop(&self, window: usize) -> usize {
        match self.method {
            Method::Ntf => self.ntf.hop.min(window),
            Method::Tsf | Method::ComplexNmf => window / 2,
            _ => (window / 4).max(1),
        }
    }

    /// The transform that the method's paper uses, with frames of `window` samples.
    pub(super) fn stft(&self, window: usize) -> Stft {
        let sine = matches!(self.method, Method::Ntf | Method::Tsf | Method::ComplexNmf);
        Stft::new(Framing::new(if sine { Window::Sine } else { Window::Hann }, window, self.hop(window)))
    }

    pub(super) fn for_ntf(&self) -> ntf::Settings {
        let Self { window, components, iterations, seed, .. } = *self;
        ntf::Settings { window, hop: self.hop(window), components, iterations, seed, ..self.ntf.clone() }
    }

    /// The NMF that the method is, or starts from, and its iterations.
    pub(super) fn nmf(&self) -> (Nmf, usize) {
        match self.method {
            Method::Nmf => (Nmf::new(self.beta).with_sparsity(self.sparsity), self.iterations),
            _ => (Nmf::new(self.beta), START_ITERATIONS),
        }
    }
}

pub(super) fn check_window(window: usize) -> Result<()> {
    if window < 4 || !window.is_multiple_of(2) {
        return Err(Error::Invalid(format!("a window must be even and at least 4, not {window}")));
    }
    Ok(())
}

/// The length nearest to `seconds` among multiples of 16 that have only small prime factors.
pub(super) fn window_lasting(seconds: f64, rate: u32) -> usize {
    nearest_size((4..13).flat_map(|power| [8, 9, 10, 12, 15].map(|base| base << power)), seconds, rate)
}
