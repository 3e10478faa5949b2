//! Taking a recording apart into the components of one model.

use ndarray::{Array2, Array3, ArrayView2, Axis, azip};

use super::cluster::centroid;
use super::dictionary::factorize;
use super::rank_one::gather;
use super::source_filter::SourceFilter;
use super::spectrogram::{Shares, Spectrogram, TINY, in_units_of, level};
use super::{Method, Settings, Start, complex_nmf, tsf};
use crate::compute::mean;
use crate::factor::Factors;
use crate::{Error, Progress, Random, Result, ntf};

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
    /// NTF's Q, channels × components. Each component's gains have a mean of one.
    pub gains: Option<Array2<f32>>,
    /// With several resolutions: each window, and the factors of its components. The components are then ordered by
    /// resolution first, and `spectra` and `activations` are only their outlines at the one `window`.
    pub resolutions: Vec<(usize, Factors)>,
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
    /// Wiener filters: the factors, the gains, and each channel's variances.
    Ntf(Spectrogram, Factors, Array2<f32>, Vec<Array2<f32>>),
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
                Signals::Ntf(spectrogram, factors, gains, variances) => {
                    spectrogram.render(&|channel, frame, spectrum| {
                        let level = gains[[channel, index]] * factors.activations[[frame, index]];
                        let (heard, shape) = (spectrogram.row(channel, frame), factors.spectra.row(index));
                        azip!((bin in spectrum, heard in heard, shape in shape, total in variances[channel].row(frame)) {
                            *bin = heard * ((level * shape + TINY) / total);
                        });
                    })
                }
                Signals::Tsf(components) => components[index].signal.clone(),
                Signals::ComplexNmf(components) => components[index].signal(),
            }
    }
}

/// Decomposes `audio` by NMF, NTF, TSF, complex NMF or the source/filter model.
pub fn decompose(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    settings.check()?;
    if settings.starts <= 1 {
        return decompose_once(audio, settings, progress);
    }
    // The best run is made again, so that only one is ever in memory.
    let run = |index: usize, turn: usize| {
        let seeded = Settings { seed: settings.seed.wrapping_add(index as u64), ..settings.clone() };
        decompose_once(audio, &seeded, progress.nth(turn, settings.starts + 1))
    };
    let last_cost = |index| Ok(run(index, index)?.cost[settings.iterations - 1]);
    let costs = (0..settings.starts).map(last_cost).collect::<Result<Vec<f64>>>()?;
    run((0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0), settings.starts)
}

fn decompose_once(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    let (level, count, iterations) = (level(audio), settings.component_count(), settings.iterations);
    let audio = in_units_of(level, audio);
    let spectrogram = Spectrogram::new(&settings.stft(settings.window), audio.view());
    let observed = spectrogram.magnitudes(settings.exponent());
    let (random, [early, middle, late]) = (
        &mut Random::new(settings.seed),
        [(0.0, 0.15), (0.15, 0.2), (0.2, 0.95)].map(|(from, to)| progress.part(from, to)),
    );
    let mut start = || first_factors(&observed, settings, random, early);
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
    let (mut gains, mut resolutions) = (None, Vec::new());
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
        Method::Ntf => {
            let (factors, of_channels, cost) = traced_ntf(audio.view(), settings, progress.part(0.0, 0.95))?;
            let variances = |gains: ndarray::ArrayView1<'_, f32>| {
                Factors { activations: &factors.activations * &gains, ..factors.clone() }.model()
                    + count as f32 * TINY
            };
            let variances = of_channels.rows().into_iter().map(variances).collect();
            (gains, degree) = (Some(of_channels.clone()), 0.0);
            (factors.clone(), cost, Signals::Ntf(spectrogram, factors, of_channels, variances))
        }
        Method::Tsf if !settings.resolutions.is_empty() => {
            let mut components =
                start_at_resolutions(audio.view(), settings, random, progress.part(0.0, 0.2))?;
            let cost = tsf::refine(audio.view(), &mut components, iterations, late)?;
            let own =
                components.chunks(settings.components).map(|own| gather(own.iter().map(|one| &one.model)));
            (resolutions, degree) = (settings.resolutions.iter().copied().zip(own).collect(), 2.0);
            (outlines(&components, &spectrogram, progress.part(0.95, 1.0))?, cost, Signals::Tsf(components))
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
    let size = |factors: &Factors| factors.spectra.len() + factors.activations.len() * (1 + orders);
    let parameter_count = match &resolutions[..] {
        [] => size(&factors) + gains.as_ref().map_or(0, Array2::len),
        all => all.iter().map(|(_, factors)| size(factors)).sum(),
    };
    for (_, factors) in &mut resolutions {
        factors.normalize();
        factors.activations *= level;
    }
    factors.normalize();
    Ok(Decomposition {
        fitted: restore(fitted.unwrap_or_else(|| factors.model())),
        parameter_count,
        gains,
        resolutions,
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
    let (mut nmf, iterations) = settings.nmf();
    let cost = nmf.fit_traced(data.view(), &mut factors, iterations, progress)?;
    Ok((in_order(factors), cost))
}

/// NTF of one source: W and H, Q, and the negative log-likelihood after each iteration.
fn traced_ntf(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<(Factors, Array2<f32>, Vec<f64>)> {
    let (known, source) =
        (Array2::from_elem(audio.dim(), ntf::Sample::Known), ntf::Source::new(settings.components));
    let (_, fit) = ntf::separate(audio, known.view(), &[source], &settings.for_ntf(), true, progress)?;
    let ((mut factors, gains), channels) = (fit.factors(), audio.nrows() as f32);
    factors.activations /= channels;
    let gains = gains.select(Axis(1), &low_to_high(&factors)) * channels;
    Ok((in_order(factors), gains, fit.cost.unwrap_or_default()))
}

/// The factors of `data` that another method starts from.
fn first_factors(
    data: &Array2<f32>,
    settings: &Settings,
    random: &mut Random,
    progress: Progress<'_>,
) -> Result<Factors> {
    let (nmf, iterations) = settings.nmf();
    let iterations = if settings.start == Start::Random { 0 } else { iterations };
    factorize(data.view(), settings.components, (nmf, iterations), random, progress).map(in_order)
}

/// Section 4 of the paper on TSF, which leaves the start open: each resolution gets an equal share of `audio`.
fn start_at_resolutions(
    audio: ArrayView2<'_, f32>,
    settings: &Settings,
    random: &mut Random,
    progress: Progress<'_>,
) -> Result<Vec<tsf::Component>> {
    let (share, mut components) = (&audio / settings.resolutions.len() as f32, Vec::new());
    for (index, &window) in settings.resolutions.iter().enumerate() {
        let progress = progress.nth(index, settings.resolutions.len());
        let spectrogram = Spectrogram::new(&settings.stft(window), share.view());
        let factors = first_factors(&spectrogram.magnitudes(1.0), settings, random, progress.part(0.0, 0.7))?;
        components.extend(tsf::start(&spectrogram, &factors, &[], settings, progress.part(0.7, 1.0))?);
    }
    Ok(components)
}

/// The rank-1 outline of each component's magnitudes, in the transform of `mixture`.
fn outlines(components: &[tsf::Component], mixture: &Spectrogram, progress: Progress<'_>) -> Result<Factors> {
    let (frames, bins) = mixture.channels[0].dim();
    let mut outlines = Factors {
        activations: Array2::zeros((frames, components.len())),
        spectra: Array2::zeros((components.len(), bins)),
    };
    for (index, component) in components.iter().enumerate() {
        let magnitudes = Spectrogram::new(&mixture.stft, component.signal.view()).magnitudes(1.0);
        outlines.activations.column_mut(index).assign(&magnitudes.sum_axis(Axis(1)));
        outlines.spectra.row_mut(index).assign(&(magnitudes.sum_axis(Axis(0)) / (magnitudes.sum() + TINY)));
        progress.nth(index, components.len()).report(1.0)?;
    }
    Ok(outlines)
}

fn low_to_high(factors: &Factors) -> Vec<usize> {
    let centroids: Vec<_> = factors.spectra.rows().into_iter().map(centroid).collect();
    let mut order: Vec<_> = (0..centroids.len()).collect();
    order.sort_by(|&a, &b| centroids[a].total_cmp(&centroids[b]));
    order
}

fn in_order(factors: Factors) -> Factors {
    let order = low_to_high(&factors);
    let select = |factor: &Array2<f32>, axis: usize| {
        factor.select(Axis(axis), &order).as_standard_layout().into_owned()
    };
    Factors { activations: select(&factors.activations, 1), spectra: select(&factors.spectra, 0) }
}
