//! The time and memory that a job takes, and the blocks that keep the memory bounded.

use super::remix::Effort;
use super::settings::START_ITERATIONS;
use super::{Method, Settings, Shape, Source, source_filter, tsf};
use crate::Cost;
use crate::blocks::Blocks;

/// Blocks are as long as fits in this many floats, up to the length of an excerpt.
const BLOCK_FLOATS: f64 = 64e6;
/// Windows of context on each side of a block.
const MARGIN_WINDOWS: usize = 4;

/// A model's size, and what it costs for each sample.
#[derive(Clone, Copy)]
struct Load<'a> {
    settings: &'a Settings,
    sources: f64,
    components: f64,
    channels: f64,
}

impl Cost {
    /// Of separating a recording into `sources`. Only their models and windows are looked at; `examples` are the shapes
    /// of all examples. `damaged_share` of the samples are for [`Method::Ntf`] to repair.
    pub fn of_separation(
        shape: Shape,
        sources: &[Source],
        examples: &[Shape],
        settings: &Settings,
        damaged_share: f64,
    ) -> Self {
        let (load, excerpt, blocks) =
            (Load::new(shape, sources, settings), shape.of_excerpt(), blocks(shape, sources, settings));
        let study = Load { channels: excerpt.channels as f64, ..load };
        let examples: Vec<_> = examples.iter().map(|example| example.of_example()).collect();
        let example_samples: f64 =
            examples.iter().map(|example| (example.channels * example.length) as f64).sum();
        let (length, block) = (excerpt.length as f64, (blocks.extent(0).len() + 2 * settings.window) as f64);
        let (fit_seconds, fit_floats) = match settings.method {
            Method::MedianFilter => (0.0, 4.0 * length),
            Method::Remix(quality) => {
                let Effort { members, rounds, steps } =
                    Effort::new(quality, length / f64::from(shape.rate)).with_carrier();
                let training = (2 * members * rounds * steps) as f64 * 5e-5 * (4.0 + load.sources);
                // Each member keeps every source's estimate, example and model in nine transpositions.
                let stocks = members as f64 * load.sources * 8e6 * length.max(example_samples / load.sources)
                    / f64::from(60 * shape.rate);
                (
                    training + 2.0 * rounds as f64 * length * study.seconds_per_sample(),
                    stocks + length * (study.floats_per_sample() + 4.0 * members as f64 * study.channels),
                )
            }
            _ => {
                let longest = examples
                    .iter()
                    .map(|example| example.length as f64 * f64::from(shape.rate) / f64::from(example.rate))
                    .fold(length, f64::max);
                let learning = Load { components: settings.components as f64, ..load }.seconds_per_sample()
                    * example_samples;
                (
                    learning + length * study.nmf_seconds_per_sample(),
                    16.0 * longest + load.activations() * longest,
                )
            }
        };
        let repair = if settings.method == Method::Ntf {
            settings.for_ntf().core_seconds(shape.length, damaged_share)
        } else {
            0.0
        };
        Self {
            core_seconds: fit_seconds
                + shape.length as f64 * load.seconds_per_sample()
                + repair * load.channels * load.sources,
            memory_bytes: 4.0
                * (example_samples
                    + 2.0 * length
                    + load.spectra()
                    + fit_floats.max(block * load.floats_per_sample())),
        }
    }

    /// Of keeping the models of all blocks of a separation, and of writing them to a file.
    #[doc(hidden)]
    pub fn of_models(shape: Shape, sources: &[Source], settings: &Settings) -> Self {
        let (load, blocks) = (Load::new(shape, sources, settings), blocks(shape, sources, settings));
        let windows = || sources.iter().filter_map(|source| source.window).chain([settings.window]);
        let (shortest, longest) = (windows().min().unwrap_or(1), windows().max().unwrap_or(1));
        let frames = (blocks.longest() + 2 * longest) as f64 / settings.hop(shortest) as f64;
        let each = frames * (settings.ar_order + settings.ma_order + 3) as f64 + longest as f64 / 2.0;
        Self::new(0.0, 16.0 * blocks.count() as f64 * load.components * each)
    }

    /// Of learning a model from examples of these shapes.
    pub fn of_learning(examples: &[Shape], settings: &Settings) -> Self {
        let rate = examples.iter().map(|example| example.rate).max().unwrap_or(1);
        let length: f64 = examples
            .iter()
            .map(|example| example.of_example().length as f64 * f64::from(rate) / f64::from(example.rate))
            .sum();
        let shape = Shape { rate, channels: 2, length: length as usize }.of_example();
        let (load, kept) =
            (Load::of_components(shape, settings), (shape.length + 2 * settings.window) as f64);
        Self {
            core_seconds: kept * load.seconds_per_sample(),
            memory_bytes: 4.0 * (8.0 * length + kept * load.floats_per_sample() + load.spectra()),
        }
    }

    /// Of decomposing a recording, which is held whole.
    pub fn of_decomposition(shape: Shape, settings: &Settings) -> Self {
        let longest = settings.resolutions.iter().copied().fold(settings.window, usize::max);
        let (load, length) = (Load::of_components(shape, settings), (shape.length + 2 * longest) as f64);
        let runs = if settings.starts > 1 { settings.starts + 1 } else { 1 } as f64;
        // The observed and the fitted spectrogram, and copies of them on the way to a file.
        let results = 6.0 * load.bins_per_sample() + 3.0 * load.activations();
        Self {
            core_seconds: runs
                * length
                * (1.5 * load.seconds_per_sample() + 2e-8 * load.components * load.channels),
            memory_bytes: 4.0 * (length * (load.floats_per_sample() + results) + load.spectra()),
        }
    }
}

pub(super) fn blocks(shape: Shape, sources: &[Source], settings: &Settings) -> Blocks {
    let longest = sources.iter().filter_map(|source| source.window).fold(settings.window, usize::max);
    let body = (BLOCK_FLOATS / Load::new(shape, sources, settings).floats_per_sample()) as usize;
    Blocks::new(shape.length, body.min(shape.of_excerpt().length), MARGIN_WINDOWS * longest)
}

impl<'a> Load<'a> {
    fn new(shape: Shape, sources: &[Source], settings: &'a Settings) -> Self {
        // A source with a model may have an example as well.
        let stored: usize =
            sources.iter().filter_map(|source| source.model.as_ref()).map(|model| model.components()).sum();
        let components = (stored + sources.len() * settings.components) as f64;
        Self { settings, sources: sources.len() as f64, components, channels: shape.channels as f64 }
    }

    fn of_components(shape: Shape, settings: &'a Settings) -> Self {
        Self {
            settings,
            sources: 1.0,
            components: settings.component_count() as f64,
            channels: shape.channels as f64,
        }
    }

    fn hop(&self) -> f64 {
        self.settings.hop(self.settings.window).max(1) as f64
    }

    fn bins_per_sample(&self) -> f64 {
        (self.settings.window / 2 + 1) as f64 / self.hop()
    }

    /// Floats for each sample in the activations, with their packed copies, gradients and filters.
    fn activations(&self) -> f64 {
        let filters = if self.settings.method == Method::SourceFilter {
            2 * (self.settings.ar_order + self.settings.ma_order + 2)
        } else {
            0
        };
        (self.components * (8 + filters) as f64 + 64.0) / self.hop()
    }

    /// Floats in the spectra, with their packed copies and gradients, and in NTF's systems of equations.
    fn spectra(&self) -> f64 {
        let (window, threads) = (self.settings.window as f64, rayon::current_num_threads() as f64);
        match self.settings.method {
            Method::SourceFilter => self.components * window / 2.0 * (8 + 5 * source_filter::RUNS) as f64,
            Method::Ntf => 4.0 * self.components * window + 3.0 * threads * window * window,
            _ => 4.0 * self.components * window,
        }
    }

    fn floats_per_sample(&self) -> f64 {
        let (bins, Self { sources, components, .. }) = (self.bins_per_sample(), *self);
        let for_each_channel = match self.settings.method {
            Method::Remix(_) => 2.0 * (sources + bins),
            Method::Tsf => {
                components + (tsf::BATCH + self.settings.resolutions.len()) as f64 * (3.0 * bins + 2.0)
            }
            Method::ComplexNmf => 2.0 * bins * (components + 1.0),
            Method::Ntf => bins * (6.0 * sources + 2.0),
            _ => 0.0,
        };
        self.channels * (4.0 + 2.0 * bins + 2.0 * sources + for_each_channel)
            + 4.0 * bins
            + sources
            + self.activations()
    }

    fn nmf_seconds_per_sample(&self) -> f64 {
        let iterations =
            if self.settings.method == Method::Nmf { self.settings.iterations } else { START_ITERATIONS };
        iterations as f64 * (self.bins_per_sample() + 32.0 / self.hop()) * (self.components + 12.0) * 6e-11
    }

    fn seconds_per_sample(&self) -> f64 {
        let transform = 7e-9 * self.bins_per_sample() * self.channels;
        let refinements = self.settings.iterations as f64 * self.components;
        transform * (1.0 + self.sources)
            + match self.settings.method {
                Method::MedianFilter => 2e-8,
                Method::Remix(_) => 3.0 * transform * (1.0 + self.sources),
                Method::Nmf | Method::Ntf => self.nmf_seconds_per_sample(),
                Method::Tsf => self.nmf_seconds_per_sample() + refinements * 2.0 * transform,
                Method::ComplexNmf => self.nmf_seconds_per_sample() + refinements * 0.7 * transform,
                Method::SourceFilter => {
                    let orders = (self.settings.ar_order + self.settings.ma_order + 4) as f64;
                    self.nmf_seconds_per_sample()
                        + refinements * orders * (6e-10 * self.bins_per_sample() + 1e-8 * orders / self.hop())
                }
            }
    }
}
