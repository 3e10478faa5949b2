//! What is learnt of a source from its examples, in a form that serves at any rate and with any method.

mod file;

use ndarray::{Array2, ArrayView2};

use super::bands::Bands;
use super::dictionary::{by_usage, factorize};
use super::settings::window_lasting;
use super::spectrogram::{Spectrogram, in_units_of, level, raised};
use super::{Excerpt, Settings};
use crate::transform::Stft;
use crate::{Error, Progress, Random, Result, parallel};

/// The windows of a source's band spectrograms, in seconds.
pub(super) const BAND_SPECTROGRAM_SECONDS: [f64; 2] = [0.186, 0.093];
/// Narrow enough that a band spectrogram can be transposed and pooled again without blurring. Part of the file format.
const BAND_SPECTROGRAM_QUALITY: usize = 96;

/// A spectrogram in narrow bands, without phases.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct BandSpectrogram {
    window: usize,
    pub(super) bands: Bands,
    /// Frames × bands. A frame adds up to half the mean square of the sound in it, at any rate.
    pub(super) powers: Array2<f32>,
}

impl BandSpectrogram {
    /// `index` picks one of [`BAND_SPECTROGRAM_SECONDS`].
    pub(super) fn new(audio: ArrayView2<'_, f32>, rate: u32, index: usize) -> Self {
        let window = window_lasting(BAND_SPECTROGRAM_SECONDS[index], rate);
        let (stft, bands) = (Stft::hann(window), Bands::new(rate, window, BAND_SPECTROGRAM_QUALITY));
        let powers = bands
            .pool(&Spectrogram::new(&stft, audio).magnitudes(2.0), (stft.framing().hop() as f32).recip());
        Self { window, bands, powers }
    }
}

/// How a source sounds when it is alone.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Timbre {
    /// The example's root mean square, which the band spectrograms have as their unit.
    pub(super) level: f32,
    /// One for each of [`BAND_SPECTROGRAM_SECONDS`].
    pub(super) band_spectrograms: [BandSpectrogram; 2],
}

impl Timbre {
    pub(super) fn of(example: &Excerpt) -> Self {
        let level = level(example.samples.view());
        let audio = in_units_of(level, example.samples.view());
        let measure = |index: usize| BandSpectrogram::new(audio.view(), example.rate, index);
        Self { level, band_spectrograms: parallel::join(|| measure(0), || measure(1)).into() }
    }
}

/// A reusable model of one source: NMF spectra for the published methods, and band spectrograms to remix.
#[derive(Clone, Debug, PartialEq)]
pub struct SourceModel {
    rate: u32,
    window: usize,
    /// Components × bins, as powers.
    spectra: Array2<f32>,
    pub(super) timbre: Timbre,
}

impl SourceModel {
    /// Learns from `example`, by NMF with `settings`.
    pub fn learn(example: &Excerpt, settings: &Settings, progress: Progress<'_>) -> Result<Self> {
        if example.is_silent() {
            return Err(Error::Invalid("the example is silent, so there is nothing to learn from it".into()));
        }
        let fit = || {
            let audio = in_units_of(level(example.samples.view()), example.samples.view());
            let (stft, random) = (settings.stft(settings.window), &mut Random::new(settings.seed));
            let data = Spectrogram::new(&stft, audio.view()).magnitudes(settings.exponent());
            factorize(data.view(), settings.components, settings.nmf(), random, progress)
        };
        let (timbre, factors) = parallel::join(|| Timbre::of(example), fit);
        let spectra = raised(by_usage(&factors?), 2.0 / settings.exponent());
        Ok(Self { rate: example.rate, window: settings.window, spectra, timbre })
    }

    /// The rate of the audio that it was learnt from.
    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// The window, in samples at `rate`, that comes nearest to its own.
    pub fn window_at(&self, rate: u32) -> usize {
        if rate == self.rate {
            self.window
        } else {
            window_lasting(self.window as f64 / f64::from(self.rate), rate)
        }
    }

    /// The number of its spectra.
    pub fn components(&self) -> usize {
        self.spectra.nrows()
    }

    /// Its spectra for another transform, as magnitudes to the power `exponent`.
    pub(super) fn spectra(&self, rate: u32, window: usize, exponent: f32) -> Array2<f32> {
        let (own, wanted) = (Bands::of_bins(self.rate, self.window), Bands::of_bins(rate, window));
        raised(own.convert(&self.spectra, &wanted, 1.0), exponent / 2.0)
    }
}
