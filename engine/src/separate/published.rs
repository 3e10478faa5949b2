//! Separation by the published methods. All start from one NMF of the recording, in which each source has
//! components of its own: fixed if they were learnt from an example or a solo passage, and otherwise free.

use ndarray::{Array2, Array3, ArrayView2, Axis, arr0, concatenate, s};

use super::activity::{Activity, frames_of};
use super::bands::Bands;
use super::dictionary::{Dictionary, Spectra, by_usage, factorize, scattered};
use super::rank_one::gather;
use super::source_filter::SourceFilter;
use super::spectrogram::{Shares, Spectrogram, in_units_of, level};
use super::{Method, Settings, Source, Start, cluster, complex_nmf, tsf};
use crate::factor::Factors;
use crate::transform::Stft;
use crate::transform::resample::resample;
use crate::{Arrays, Fitted, Progress, Random, Result, ntf};

/// Where a block's model is to be described, and what the block's samples were divided by.
pub(super) type Description<'a> = Option<(&'a mut Fitted, f32)>;

pub(super) struct Published {
    settings: Settings,
    stft: Stft,
    dictionary: Dictionary,
    /// The components whose spectra no block may change.
    fixed: Vec<usize>,
    /// For each source that TSF sees through a window of its own: the transform, and the spectra if they are known.
    resolutions: Vec<Option<(Stft, Option<Dictionary>)>>,
}

impl Published {
    /// Learns the spectra of `sources`. `activity` is that within `excerpt`.
    pub(super) fn guided(
        (excerpt, rate): (ArrayView2<'_, f32>, u32),
        sources: &[Source],
        activity: &Activity,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let (stft, mut random) = (settings.stft(settings.window), Random::new(settings.seed));
        let data = Spectrogram::new(&stft, excerpt).magnitudes(settings.exponent());
        let gates = activity.gates(stft.framing());
        let (mut spectra, mut resolutions, mut soloists) = (Vec::new(), Vec::new(), Vec::new());
        for (index, source) in sources.iter().enumerate() {
            let progress = progress.part(0.0, 0.7).nth(index, sources.len());
            let known = known_spectra(source, (rate, settings.window), settings, &mut random, progress)?;
            let [solo, _] = frames_of(index, &gates);
            spectra.push(match known {
                Some(known) => known,
                None if solo.is_empty() => {
                    Spectra::Seeded(scattered(data.view(), settings.components, &mut random))
                }
                None => {
                    soloists.push(index);
                    let alone = data.select(Axis(0), &solo);
                    Spectra::Known(by_usage(&factorize(
                        alone.view(),
                        settings.components,
                        settings.nmf(),
                        &mut random,
                        progress,
                    )?))
                }
            });
            resolutions.push(match source.window.filter(|&window| window != settings.window) {
                Some(window) => {
                    let known = known_spectra(
                        source,
                        (rate, window),
                        settings,
                        &mut random,
                        progress.part(1.0, 1.0),
                    )?;
                    Some((settings.stft(window), known.map(|spectra| Dictionary::new(&[spectra]))))
                }
                None => None,
            });
        }
        let mut dictionary = Dictionary::new(&spectra);
        dictionary.complete(data.view(), &gates, settings.nmf(), progress.part(0.7, 1.0))?;
        let mut fixed = dictionary.known.clone();
        // In NTF's paper marks only put zeros in the activations, so there a solo passage is no more than a start.
        if settings.method == Method::Ntf {
            fixed.retain(|component| {
                !soloists.iter().any(|&source| dictionary.groups[source].contains(component))
            });
        }
        Ok(Self { settings: settings.clone(), stft, dictionary, fixed, resolutions })
    }

    /// Factorises `excerpt` freely, and groups the components into one source for each of `windows`.
    pub(super) fn blind(
        (excerpt, rate): (ArrayView2<'_, f32>, u32),
        windows: &[Option<usize>],
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Self> {
        let stft = settings.stft(settings.window);
        let data = Spectrogram::new(&stft, excerpt).magnitudes(settings.exponent());
        let components = windows.len() * settings.components;
        let factors =
            factorize(data.view(), components, settings.nmf(), &mut Random::new(settings.seed), progress)?;
        let groups = cluster::group(
            &factors,
            windows.len(),
            &Bands::new(rate, settings.window, 3),
            settings.exponent(),
        );
        let dictionary = Dictionary::new(&groups.into_iter().map(Spectra::Seeded).collect::<Vec<_>>());
        let own = |window: &Option<usize>| {
            window.filter(|&own| own != settings.window).map(|own| (settings.stft(own), None))
        };
        Ok(Self {
            settings: settings.clone(),
            stft,
            dictionary,
            fixed: Vec::new(),
            resolutions: windows.iter().map(own).collect(),
        })
    }

    /// From now on no spectrum changes, so that a source means the same in every block.
    pub(super) fn freeze(&mut self) {
        self.fixed = (0..self.dictionary.components()).collect();
    }

    /// Joint repair and separation: sources × channels × samples, which add up to the repaired `audio`.
    pub(super) fn separate_by_ntf(
        &self,
        audio: ArrayView2<'_, f32>,
        states: ArrayView2<'_, ntf::Sample>,
        activity: &Activity,
        description: Description<'_>,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let data = Spectrogram::new(&self.stft, audio).magnitudes(2.0) / level(audio).powi(2);
        let gates = activity.gates(self.stft.framing());
        let start =
            self.dictionary.explain(data.view(), &gates, self.settings.nmf(), progress.part(0.0, 0.1))?;
        let describe = |(index, group): (usize, &std::ops::Range<usize>)| {
            let spectra = self.dictionary.spectra.slice(s![group.clone(), ..]).to_owned();
            let mut source = ntf::Source::new(group.len());
            let is_random = self.settings.start == Start::Random;
            source.spectra = match (self.fixed.contains(&group.start), is_random) {
                (true, _) => ntf::Factor::Fixed(spectra),
                (false, true) => ntf::Factor::Free,
                (false, false) => ntf::Factor::Seeded(spectra),
            };
            source.start =
                (!is_random).then(|| start.activations.slice(s![.., group.clone()]).t().to_owned());
            source.active = Some(activity.spans(index).to_vec());
            source
        };
        let sources: Vec<_> = self.dictionary.groups.iter().enumerate().map(describe).collect();
        let (settings, progress) = (self.settings.for_ntf(), progress.part(0.1, 1.0));
        let (signals, fit) =
            ntf::separate(audio, states, &sources, &settings, description.is_some(), progress)?;
        if let Some((fitted, level)) = description {
            let (factors, gains) = fit.factors();
            let describe = |(source, group): (usize, &std::ops::Range<usize>)| {
                let mut arrays = Fitted::of_factors(&factors, group.clone(), level * level);
                arrays.push((
                    "gains",
                    gains.slice(s![source..;sources.len(), group.clone()]).to_owned().into_dyn(),
                ));
                arrays
            };
            fitted.sources = self.dictionary.groups.iter().enumerate().map(describe).collect();
            (fitted.cost, fitted.hop) = (fit.cost.unwrap_or_default(), settings.hop);
        }
        Ok(signals)
    }

    /// Sources × channels × samples, by any other method.
    pub(super) fn separate(
        &self,
        audio: ArrayView2<'_, f32>,
        activity: &Activity,
        description: Description<'_>,
        progress: Progress<'_>,
    ) -> Result<Array3<f32>> {
        let (settings, groups) = (&self.settings, &self.dictionary.groups);
        let spectrogram = Spectrogram::new(&self.stft, audio);
        let data = spectrogram.magnitudes(settings.exponent());
        let start_share = if settings.method == Method::Nmf { 0.7 } else { 0.15 };
        let gates = activity.gates(self.stft.framing());
        let (starting, progress) = (progress.part(0.0, start_share), progress.part(start_share, 1.0));
        let (factors, start_cost) = match description {
            Some(_) => self.dictionary.explain_traced(data.view(), &gates, settings.nmf(), starting)?,
            None => (self.dictionary.explain(data.view(), &gates, settings.nmf(), starting)?, Vec::new()),
        };
        let unit = description.as_ref().map_or(1.0, |(_, level)| level.powf(settings.exponent()));
        let by_source = |factors: &Factors| -> Vec<Arrays> {
            groups.iter().map(|group| Fitted::of_factors(factors, group.clone(), unit)).collect()
        };

        let mut sources = Array3::zeros((groups.len(), audio.nrows(), audio.ncols()));
        let mut add = |source: usize, signal: &Array2<f32>| {
            sources.index_axis_mut(Axis(0), source).scaled_add(1.0, signal)
        };
        let mut add_masked =
            |model_of: &dyn Fn(usize) -> Array2<f32>, progress: Progress<'_>| -> Result<()> {
                let shares = Shares::of(groups.len(), model_of, settings, progress.part(0.0, 0.3))?;
                (0..groups.len()).try_for_each(|source| {
                    add(source, &spectrogram.masked(&shares.mask(model_of(source))));
                    progress.part(0.3, 1.0).nth(source, groups.len()).report(1.0)
                })
            };
        let (cost, arrays) = match settings.method {
            Method::Tsf => {
                let (owners, mut components) =
                    self.start_tsf(&spectrogram, &factors, activity, progress.part(0.0, 0.1))?;
                let cost = tsf::refine(audio, &mut components, settings.iterations, progress.part(0.1, 1.0))?;
                owners
                    .iter()
                    .zip(&components)
                    .for_each(|(&source, component)| add(source, &component.signal));
                let describe = |source: usize| {
                    let own = &components[owners.partition_point(|&owner| owner < source)
                        ..owners.partition_point(|&owner| owner <= source)];
                    let factors = gather(own.iter().map(|component| &component.model));
                    let mut arrays = Fitted::of_factors(&factors, 0..own.len(), unit);
                    arrays.push(("hop", arr0(own[0].hop() as f32).into_dyn()));
                    arrays
                };
                (cost, (0..groups.len()).map(describe).collect())
            }
            Method::ComplexNmf => {
                let mut components = complex_nmf::start(
                    &spectrogram,
                    &factors,
                    &self.fixed,
                    settings,
                    progress.part(0.0, 0.1),
                )?;
                let cost = complex_nmf::refine(
                    &spectrogram,
                    &mut components,
                    settings.iterations,
                    progress.part(0.1, 0.9),
                )?;
                for (source, group) in groups.iter().enumerate() {
                    components[group.clone()].iter().try_for_each(|component| {
                        add(source, &component.signal());
                        progress.report(0.9)
                    })?;
                }
                (cost, by_source(&gather(components.iter().map(|component| &component.model))))
            }
            Method::SourceFilter => {
                let mut model = SourceFilter::new(factors, settings);
                let cost = model.fit(&data, &self.fixed, settings.iterations, progress.part(0.0, 0.9))?;
                add_masked(&|source| model.model_of(groups[source].clone()), progress.part(0.9, 1.0))?;
                let (mut arrays, filters) = (by_source(&model.factors()), model.filters());
                for (arrays, group) in arrays.iter_mut().zip(groups) {
                    let own =
                        filters.iter().map(|all| all.slice(s![group.clone(), .., ..]).to_owned().into_dyn());
                    arrays.extend(["ma", "ar"].into_iter().zip(own));
                }
                (cost, arrays)
            }
            _ => {
                add_masked(&|source| factors.model_of(groups[source].clone()), progress)?;
                (start_cost, by_source(&factors))
            }
        };
        if let Some((fitted, _)) = description {
            (fitted.cost, fitted.sources, fitted.hop) = (cost, arrays, self.stft.framing().hop());
        }
        Ok(sources)
    }

    /// TSF's components by Wiener filtering, and the source that each belongs to.
    fn start_tsf(
        &self,
        spectrogram: &Spectrogram,
        factors: &Factors,
        activity: &Activity,
        progress: Progress<'_>,
    ) -> Result<(Vec<usize>, Vec<tsf::Component>)> {
        let settings = &self.settings;
        let mut plain =
            tsf::start(spectrogram, factors, &self.fixed, settings, progress.part(0.0, 0.5))?.into_iter();
        let (mut owners, mut components) = (Vec::new(), Vec::new());
        for (source, (group, resolution)) in self.dictionary.groups.iter().zip(&self.resolutions).enumerate()
        {
            let mut own: Vec<_> = plain.by_ref().take(group.len()).collect();
            // A source with a window of its own is put together, and taken apart again at that resolution.
            if let Some((stft, known)) = resolution {
                let progress = progress.part(0.5, 1.0).nth(source, self.resolutions.len());
                let signal =
                    own.into_iter().map(|component| component.signal).reduce(|sum, signal| sum + signal);
                let spectrogram = Spectrogram::new(stft, signal.expect("a source has a component").view());
                let data = spectrogram.magnitudes(1.0);
                let (factors, fixed) = match known {
                    Some(dictionary) => {
                        let gates = activity.gates(stft.framing()).select(Axis(1), &[source]);
                        (
                            dictionary.explain(data.view(), &gates, settings.nmf(), progress)?,
                            &dictionary.known[..],
                        )
                    }
                    None => (
                        factorize(
                            data.view(),
                            group.len(),
                            settings.nmf(),
                            &mut Random::new(settings.seed),
                            progress,
                        )?,
                        &[][..],
                    ),
                };
                own = tsf::start(&spectrogram, &factors, fixed, settings, progress.part(1.0, 1.0))?;
            }
            owners.extend(std::iter::repeat_n(source, own.len()));
            components.append(&mut own);
        }
        Ok((owners, components))
    }
}

/// The spectra that a source's example and model give for a transform, if it has either.
fn known_spectra(
    source: &Source,
    (rate, window): (u32, usize),
    settings: &Settings,
    random: &mut Random,
    progress: Progress<'_>,
) -> Result<Option<Spectra>> {
    let mut found =
        Vec::from_iter(source.model.as_ref().map(|model| model.spectra(rate, window, settings.exponent())));
    if let Some(example) = &source.example {
        let samples = in_units_of(level(example.samples.view()), example.samples.view());
        let samples = resample(samples.view(), example.rate, rate, progress.part(0.0, 0.1))?;
        let data = Spectrogram::new(&settings.stft(window), samples.view()).magnitudes(settings.exponent());
        let mut factors =
            factorize(data.view(), settings.components, settings.nmf(), random, progress.part(0.1, 0.5))?;
        if settings.method == Method::SourceFilter {
            let mut model = SourceFilter::new(factors, settings);
            model.fit(&data, &[], settings.iterations, progress.part(0.5, 1.0))?;
            factors = model.factors();
        }
        found.push(by_usage(&factors));
    }
    let views: Vec<_> = found.iter().map(|array| array.view()).collect();
    Ok(concatenate(Axis(0), &views).ok().map(Spectra::Known))
}
