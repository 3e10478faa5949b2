//! Splitting a recording into the model's sources.

use std::ops::Range;

use ndarray::{Array2, Array3, Array4, Array6, ArrayView1, ArrayView2, ArrayView3, Axis, s};
use rustfft::num_complex::Complex64;

use super::band::Dimensions;
use super::bank::{Bank, spectrogram};
use super::convolution::{ADVANCE, band_filters};
use super::edges::Edges;
use super::inpainting::known_frames;
use super::model::{Model, Source};
use super::{Field, Settings, start};
use crate::compute::number::Number;
use crate::signal::level;
use crate::{Error, Progress, Random, Result};

/// A fitted model, and its sources as audio. What they leave of the recording is the model's noise.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decomposition {
    /// Each source as it is heard: sources × channels × samples.
    pub images: Array3<f32>,
    /// If the room was known, each source before it: sources × samples.
    pub dry: Option<Array2<f32>>,
    /// The recording's power, averaged over the channels: frames × bands.
    pub observed: Array2<f32>,
    /// Likewise, the power of the sum of the images.
    pub fitted: Array2<f32>,
    /// Each image's mean power: sources × bands.
    pub spectra: Array2<f32>,
    /// The variance of each source's innovations, scaled to a mean of one: frames × sources.
    pub activations: Array2<f32>,
    /// Sources × bands × lags × (real, imaginary).
    pub autoregression: Array4<f32>,
    /// Sources × bands × (band reached, from below to above) × channels × lags × (real, imaginary), in the units of `activations`.
    pub moving_average: Array6<f32>,
    /// The variance of the white noise.
    pub noise_variance: f64,
    /// The negative free energy for each observation, after each iteration and up to a constant.
    pub cost: Vec<f64>,
}

/// Splits `audio` into one source for each entry of `activity`, which lists the spans in which it may be excited.
///
/// With `filters` (sources × channels × taps), the moving averages are the room's instead of being learnt. That needs
/// the real field, and an `ma_order` of [`super::exact_order`] to hold the whole response.
pub fn decompose(
    audio: ArrayView2<'_, f32>,
    activity: &[Vec<Range<usize>>],
    filters: Option<ArrayView3<'_, f32>>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    Guide { filters, ..Guide::new(activity) }.decompose(audio, settings, progress)
}

/// All that can be said of a recording's sources beforehand.
#[derive(Clone, Copy)]
pub struct Guide<'a> {
    /// For each source, the spans in which it may be excited.
    pub activity: &'a [Vec<Range<usize>>],
    /// As in [`decompose`].
    pub filters: Option<ArrayView3<'a, f32>>,
    /// The taps before the filters' true start, by which the dry sources are put back.
    pub lead: usize,
    /// How many components a source has. Each is a source in the paper's terms. The result has factors for each
    /// component, and an image for each source.
    pub components: usize,
    /// Without filters: for each channel, the spans that were not observed, in which the audio must be zero; or empty.
    pub gaps: &'a [Vec<Range<usize>>],
    /// Without filters: whether to start as the paper does, rather than from an NMF.
    pub neutral_start: bool,
}

impl<'a> Guide<'a> {
    /// Sources of one component each, of which only the `activity` is known.
    pub fn new(activity: &'a [Vec<Range<usize>>]) -> Self {
        Self { activity, filters: None, lead: 0, components: 1, gaps: &[], neutral_start: false }
    }

    pub(super) fn has_gaps(&self) -> bool {
        self.gaps.iter().any(|gaps| !gaps.is_empty())
    }

    pub(super) fn decompose(
        self,
        audio: ArrayView2<'_, f32>,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Decomposition> {
        match settings.field {
            Field::Real if self.filters.is_some() => self.decompose_with_margins(audio, settings, progress),
            Field::Real => decompose_over::<f64>(audio, self, None, settings, progress),
            Field::Complex if self.filters.is_some() => {
                Err(Error::Invalid("known filters need the real filter bank".into()))
            }
            Field::Complex => decompose_over::<Complex64>(audio, self, None, settings, progress),
        }
    }

    /// With a room's filters, the recording gets margins that are not observed. See [`Edges`].
    fn decompose_with_margins(
        self,
        audio: ArrayView2<'_, f32>,
        settings: &Settings,
        progress: Progress<'_>,
    ) -> Result<Decomposition> {
        let edges = Edges::new(audio.ncols(), settings);
        let activity: Vec<_> = self.activity.iter().map(|spans| edges.activity(spans)).collect();
        let guide = Guide {
            filters: self.filters.as_ref().map(|filters| filters.view()),
            lead: self.lead,
            components: self.components,
            ..Guide::new(&activity)
        };
        let found =
            decompose_over::<f64>(edges.padded(audio).view(), guide, Some(&edges), settings, progress)?;
        Ok(edges.trimmed(found))
    }
}

fn decompose_over<N: Number>(
    audio: ArrayView2<'_, f32>,
    guide: Guide<'_>,
    edges: Option<&Edges>,
    settings: &Settings,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    let Guide { activity, filters, components, .. } = guide;
    let bank = Bank::new(audio, settings);
    let shape = bank.shape;
    let values = bank.analyze::<N>(audio);
    let active = active_frames(&bank, activity, audio.ncols());

    let starting = progress.part(0.0, 0.05);
    let mut gains = Vec::new();
    let owners: Vec<_> = (0..activity.len() * components).map(|component| component / components).collect();
    let of_components = active.select(Axis(1), &owners);
    let mut random = Random::new(settings.seed);
    let mut model = match filters {
        None if guide.neutral_start => start::neutral(&of_components, shape),
        None => start::from_nmf(values.view(), &of_components, shape, settings.seed, starting)?,
        Some(filters) => {
            let mut sources = Vec::new();
            for (index, filter) in filters.outer_iter().enumerate() {
                let rms = level(filter).ok_or_else(|| Error::Invalid("a filter is silent".into()))?;
                gains.push(rms * (filter.ncols() as f32).sqrt());
                let taps = band_filters(
                    (&filter / gains[index]).view(),
                    &bank.transform,
                    shape,
                    starting.nth(index, activity.len()),
                )?;
                for _ in 0..components {
                    // A source's components must differ from the start.
                    let mut share =
                        || if components == 1 { 1.0 } else { random.normal().exp() / components as f64 };
                    let early = (0..shape.frames)
                        .map(|frame| active[[(frame + ADVANCE).min(shape.frames - 1), index]]);
                    sources.push(start::in_room(
                        &taps,
                        early.map(|active| f64::from(active) * share()),
                        shape,
                    ));
                }
            }
            Model::new(shape, sources, 1.0)
        }
    };
    if filters.is_none() {
        learn_from_solos(&mut model, values.view(), &active, settings.iterations, progress.part(0.05, 0.05))?;
    }
    let known = match edges {
        Some(edges) => edges.heard_frames(&bank),
        None if guide.has_gaps() => known_frames(&bank, guide.gaps, audio.ncols()),
        None => Array2::from_elem((shape.channels, shape.frames), true),
    };
    model.observe(values.view(), known.view());
    if filters.is_some() {
        anneal(&mut model, 10.0, 0.1, 20, progress.part(0.05, 0.05))?;
    }
    let mut cost = Vec::with_capacity(settings.iterations);
    for iteration in 0..settings.iterations {
        model.iterate(progress.part(0.05, 0.97).nth(iteration, settings.iterations))?;
        cost.push(model.cost());
    }

    if let Some(edges) = edges {
        edges.fit(&mut model, &bank, audio, progress.part(0.97, 0.97))?;
    }

    let mut found = describe(&model, &bank, values.view(), progress.part(0.97, 1.0))?;
    found.cost = cost;
    if components > 1 {
        let grouped = (activity.len(), components, shape.channels, audio.ncols());
        found.images =
            found.images.to_shape(grouped).expect("each source has its components").sum_axis(Axis(1));
    }
    found.dry = filters.map(|_| dry_sources(&model, &bank, guide, &gains, audio.ncols()));
    Ok(found)
}

/// Frames × sources: where each may be excited, in a recording of that `length`.
fn active_frames(bank: &Bank, activity: &[Vec<Range<usize>>], length: usize) -> Array2<bool> {
    let mut active = Array2::from_elem((bank.shape.frames, activity.len()), false);
    for (mut active, spans) in active.columns_mut().into_iter().zip(activity) {
        // The long tails of the filters must not let a source into frames that it hardly touches.
        let shares = bank.transform.shares(spans.iter().cloned(), length);
        let inside = bank.transform.shares(std::iter::once(0..length), length);
        active
            .iter_mut()
            .zip(shares)
            .zip(inside)
            .for_each(|((active, share), inside)| *active = share > 1e-3 * inside);
    }
    active
}

/// Each source before the room: sources × samples. `gains` are what the filters were divided by.
fn dry_sources<N: Number>(
    model: &Model<N>,
    bank: &Bank,
    guide: Guide<'_>,
    gains: &[f32],
    length: usize,
) -> Array2<f32> {
    let shape = bank.shape;
    let components = guide.components;
    let states = Array3::from_shape_fn((shape.bands, gains.len(), shape.frames), |(band, source, frame)| {
        let own = &model.sources[source * components..][..components];
        let state = (frame + shape.lead())
            .checked_sub(ADVANCE)
            .map(|time| own.iter().map(|component| component.bands[band].means[time]).sum::<N>());
        state.unwrap_or_default() * f64::from(gains[source]).recip()
    });
    let early = bank.synthesize(states.view());
    let mut dry = Array2::zeros((gains.len(), length));
    let lead = guide.lead.min(length);
    dry.slice_mut(s![.., lead..]).assign(&early.slice(s![.., ..length - lead]));
    dry
}

/// If every source sounds alone somewhere, fits each to those frames first. Otherwise a source can take over
/// another's partial before either has found its poles.
fn learn_from_solos<N: Number>(
    model: &mut Model<N>,
    values: ArrayView3<'_, N>,
    active: &Array2<bool>,
    iterations: usize,
    progress: Progress<'_>,
) -> Result<()> {
    let alone = active.map_axis(Axis(1), |sources| sources.iter().filter(|&&active| active).count() <= 1);
    let has_solo =
        |frames: ArrayView1<'_, bool>| frames.iter().zip(&alone).any(|(&active, &alone)| active && alone);
    if !active.columns().into_iter().all(has_solo) || alone.iter().all(|&alone| alone) {
        return Ok(());
    }
    let shape = model.shape;
    let mut learnt_noise = 0.0;
    let components = model.sources.len() / active.ncols();
    for (source, active) in model.sources.chunks_mut(components).zip(active.columns()) {
        let solo = &active & &alone;
        learnt_noise =
            learn_alone(source, values, solo.view(), shape, iterations / 2, progress)?.max(learnt_noise);
        for Source { activations, .. } in source {
            activations.iter_mut().zip(active).for_each(|(variance, &active)| *variance *= f64::from(active));
        }
    }

    model.observe(values, Array2::from_elem((shape.channels, shape.frames), true).view());
    let above_any_partial = 8.0 * shape.bands as f64;
    anneal(model, above_any_partial, learnt_noise, iterations, progress)
}

/// With little noise, the source that is updated first would take all that several share, and keep it. So the
/// parameters are held while the noise falls from `loud` to `quiet`.
fn anneal<N: Number>(
    model: &mut Model<N>,
    loud: f64,
    quiet: f64,
    steps: usize,
    progress: Progress<'_>,
) -> Result<()> {
    (1..=steps).try_for_each(|step| {
        model.noise = loud * (quiet / loud).powf(step as f64 / steps as f64);
        model.update_posterior(progress)
    })
}

/// Fits the components of `source` to its `solo` frames, gives it its usual level in all others, and returns the noise's variance.
///
/// It may sound anywhere meanwhile: a frame that must be silent, after one that is not, would hold its poles at zero.
fn learn_alone<N: Number>(
    source: &mut [Source<N>],
    values: ArrayView3<'_, N>,
    solo: ArrayView1<'_, bool>,
    shape: Dimensions,
    iterations: usize,
    progress: Progress<'_>,
) -> Result<f64> {
    let extend_solo_level = |source: &mut Source<N>| {
        let solos = source.activations.iter().zip(solo).filter(|&(_, &solo)| solo);
        let usual = solos.clone().map(|(variance, _)| variance).sum::<f64>() / solos.count() as f64;
        source
            .activations
            .iter_mut()
            .zip(solo)
            .filter(|&(_, &solo)| !solo)
            .for_each(|(variance, _)| *variance = usual);
    };
    source.iter_mut().for_each(extend_solo_level);
    let mut model = Model::new(shape, source.to_vec(), 1.0);
    model.observe(values, solo.broadcast((shape.channels, shape.frames)).expect("it has one row"));
    (0..iterations).try_for_each(|_| model.iterate(progress))?;
    source.swap_with_slice(&mut model.sources);
    source.iter_mut().for_each(extend_solo_level);
    source
        .iter_mut()
        .flat_map(|component| &mut component.bands)
        .for_each(|band| band.means.fill(N::default()));
    Ok(model.noise)
}

/// Puts the model into the recording's units.
fn describe<N: Number>(
    model: &Model<N>,
    bank: &Bank,
    values: ArrayView3<'_, N>,
    progress: Progress<'_>,
) -> Result<Decomposition> {
    let Dimensions { channels, bands, frames, ar_order, ma_order, neighbors } = model.shape;
    let sources = &model.sources;
    let power = bank.level * bank.level;
    let mut images = Vec::new();
    let mut spectra = Array2::zeros((sources.len(), bands));
    let mut sum = Array3::<N>::default(values.dim());
    for (index, source) in sources.iter().enumerate() {
        progress.report(index as f64 / sources.len() as f64)?;
        let image = source.image(model.shape);
        spectra
            .row_mut(index)
            .scaled_add(power / frames as f32, &spectrogram(image.view()).sum_axis(Axis(0)));
        images.push(bank.synthesize(image.view()));
        sum += &image;
    }
    let mean = |source: &Source<N>| (source.activations.iter().sum::<f64>() / frames as f64).max(1e-30);
    let means: Vec<_> = sources.iter().map(mean).collect();
    let taps = (sources.len(), bands, 2 * neighbors + 1, channels, ma_order + 1, 2);
    Ok(Decomposition {
        images: ndarray::stack(Axis(0), &images.iter().map(|image| image.view()).collect::<Vec<_>>())
            .expect("images have one shape"),
        dry: None,
        observed: spectrogram(values) * power,
        fitted: spectrogram(sum.view()) * power,
        spectra,
        activations: Array2::from_shape_fn((frames, sources.len()), |(frame, source)| {
            (sources[source].activations[frame] / means[source]) as f32
        }),
        autoregression: Array4::from_shape_fn(
            (sources.len(), bands, ar_order + 1, 2),
            |(source, band, lag, part)| sources[source].bands[band].autoregression[lag].parts()[part] as f32,
        ),
        moving_average: Array6::from_shape_fn(taps, |(source, band, reached, channel, lag, part)| {
            let band = &sources[source].bands[band];
            let tap = band.taps[(reached * channels + channel) * (ma_order + 1) + lag];
            (tap.parts()[part] * (means[source] * band.level).sqrt()) as f32 * bank.level
        }),
        noise_variance: model.noise * f64::from(power),
        cost: Vec::new(),
    })
}
