//! Taking a recording apart into the components of one model.

use ndarray::{Array2, Array3, ArrayView2, Axis};

use super::cluster::centroid;
use super::dictionary::factorize;
use super::rank_one::RankOne;
use super::source_filter::SourceFilter;
use super::spectrogram::{Shares, Spectrogram, in_units_of, level};
use super::{Method, Settings, complex_nmf, tsf};
use crate::compute::mean;
use crate::factor::Factors;
use crate::{Error, Progress, Random, Result};

/// A recording as a sum of components, ordered from low to high in frequency.
///
/// Spectrograms hold magnitudes to the power [`Settings::exponent`], as a root mean square over the channels.
#[non_exhaustive]
pub struct Decomposition {
    /// Components × bins, each with a mean of one.
    pub spectra: Array2<f32>,
    /// Frames × components.
    pub activations: Array2<f32>,
    /// The source/filter model's coefficients of zeros and of poles, each components × frames × (order + 1).
    pub filters: Option<[Array3<f32>; 2]>,
    /// The recording's spectrogram, frames × bins.
    pub observed: Array2<f32>,
    /// The model's.
    pub fitted: Array2<f32>,
    /// The method's objective after each iteration.
    pub cost: Vec<f64>,
    /// The numbers in the factors and filters; the components' phases do not count.
    pub parameter_count: usize,
    /// Samples from one frame to the next.
    pub hop: usize,
    level: f32,
    signals: Signals,
}

/// How to get each component's audio.
enum Signals {
    Masks(Spectrogram, Shares, Box<dyn Fn(usize) -> Array2<f32> + Send + Sync>),
    Tsf(Vec<tsf::Component>),
    ComplexNmf(Vec<complex_nmf::Component>),
}

impl Decomposition {
    /// The audio of one component, channels × samples. All of them add up to the recording.
    pub fn component(&self, index: usize) -> Array2<f32> {
        self.level
            * match &self.signals {
                Signals::Masks(spectrogram, shares, model_of) => {
                    spectrogram.masked(&shares.mask(model_of(index)))
                }
                Signals::Tsf(components) => components[index].signal.clone(),
                Signals::ComplexNmf(components) => components[index].signal(),
            }
    }
}

/// Decomposes `audio` by NMF, TSF, complex NMF or the source/filter model.
pub fn decompose(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    settings.check()?;
    let (level, count, iterations) = (level(audio), settings.components, settings.iterations);
    let audio = in_units_of(level, audio);
    let spectrogram = Spectrogram::new(&settings.stft(settings.window), audio.view());
    let observed = spectrogram.magnitudes(settings.exponent());
    let (random, [early, middle, late]) = (
        &mut Random::new(settings.seed),
        [(0.0, 0.15), (0.15, 0.2), (0.2, 0.95)].map(|(from, to)| progress.part(from, to)),
    );
    let mut start = || factorize(observed.view(), count, settings.nmf(), random, early).map(in_order);
    let masks =
        |spectrogram: Spectrogram, model_of: Box<dyn Fn(usize) -> Array2<f32> + Send + Sync>| -> Result<_> {
            Ok(Signals::Masks(
                spectrogram,
                Shares::of(count, &model_of, settings, progress.part(0.95, 1.0))?,
                model_of,
            ))
        };

    // The cost grows with the data's unit to the power `degree`.
    let (mut filters, mut fitted, mut degree) = (None, None, settings.beta);
    let (mut factors, cost, signals) = match settings.method {
        Method::Nmf => {
            let (factors, cost) = traced_nmf(&observed, settings, progress.part(0.0, 0.95))?;
            (
                factors.clone(),
                cost,
                masks(spectrogram, Box::new(move |index| factors.model_of(index..index + 1)))?,
            )
        }
        Method::SourceFilter => {
            let mut model = SourceFilter::new(start()?, settings);
            let cost = model.fit(&observed, &[], iterations, late)?;
            (filters, fitted) = (Some(model.filters()), Some(model.model_of(0..count)));
            (
                model.factors(),
                cost,
                masks(spectrogram, Box::new(move |index| model.model_of(index..index + 1)))?,
            )
        }
        Method::Tsf => {
            let mut components = tsf::start(&spectrogram, &start()?, &[], settings, middle)?;
            let cost = tsf::refine(audio.view(), &mut components, iterations, late)?;
            degree = 2.0;
            (gather(components.iter().map(|component| &component.model)), cost, Signals::Tsf(components))
        }
        Method::ComplexNmf => {
            let mut components = complex_nmf::start(&spectrogram, &start()?, &[], settings, middle)?;
            let cost = complex_nmf::refine(&spectrogram, &mut components, iterations, late)?;
            degree = 2.0;
            (
                gather(components.iter().map(|component| &component.model)),
                cost,
                Signals::ComplexNmf(components),
            )
        }
        _ => return Err(Error::Invalid("this method only separates".into())),
    };

    let unit = f64::from(level).powf(settings.exponent().into());
    let restore = |mut values: Array2<f32>| {
        values.par_mapv_inplace(|value| ((f64::from(value) * unit) as f32).min(f32::MAX));
        values
    };
    let orders = if filters.is_some() { settings.ar_order + settings.ma_order } else { 0 };
    factors.normalize();
    Ok(Decomposition {
        fitted: restore(fitted.unwrap_or_else(|| factors.model())),
        parameter_count: factors.spectra.len() + factors.activations.len() * (1 + orders),
        observed: restore(observed),
        spectra: factors.spectra,
        activations: restore(factors.activations),
        filters,
        cost: cost.into_iter().map(|cost| cost * unit.powf(degree.into())).collect(),
        hop: settings.hop(settings.window),
        level,
        signals,
    })
}

/// NMF, with the cost after each iteration.
fn traced_nmf(
    data: &Array2<f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<(Factors, Vec<f64>)> {
    let random = &mut Random::new(settings.seed);
    let mut factors =
        Factors::random(data.nrows(), data.ncols(), settings.components, mean(data.view()), random);
    let ((mut nmf, iterations), mut cost) = (settings.nmf(), Vec::with_capacity(settings.iterations));
    for iteration in 1..=iterations {
        nmf.step(data.view(), &mut factors);
        cost.push(nmf.cost(data.view(), &factors));
        progress.report(iteration as f64 / iterations as f64)?;
    }
    Ok((in_order(factors), cost))
}

fn in_order(factors: Factors) -> Factors {
    let centroids: Vec<_> = factors.spectra.rows().into_iter().map(centroid).collect();
    let mut order: Vec<_> = (0..centroids.len()).collect();
    order.sort_by(|&a, &b| centroids[a].total_cmp(&centroids[b]));
    let select = |factor: &Array2<f32>, axis: usize| {
        factor.select(Axis(axis), &order).as_standard_layout().into_owned()
    };
    Factors { activations: select(&factors.activations, 1), spectra: select(&factors.spectra, 0) }
}

fn gather<'a>(models: impl Iterator<Item = &'a RankOne>) -> Factors {
    let (activations, spectra): (Vec<_>, Vec<_>) =
        models.map(|model| (model.activation.view(), model.spectrum.view())).unzip();
    let stack = |axis: usize, views: &[_]| {
        ndarray::stack(Axis(axis), views).expect("the components have one resolution")
    };
    Factors {
        activations: stack(1, &activations).as_standard_layout().into_owned(),
        spectra: stack(0, &spectra),
    }
}
