//! Method `hr-nmf`, for `inpaint`, `decompose` and `separate`.

use std::ops::Range;

use ndarray::{Array2, ArrayView3};
use wavemend_engine::Progress;
use wavemend_engine::blocks::Blocks;
use wavemend_engine::high_resolution::{self, Decomposition, Field, HOPS_PER_FILTER, Settings, exact_order};
use wavemend_engine::restore::inpaint::Damage;

use super::{RoomReport, RoomTransform, activity, decibels, filters, numbered, window};
use crate::media::{AudioInfo, Recording};
use crate::tasks::separate::{ModelParams, SeparateConfig};
use crate::tasks::support::{
    Cost, Extras, Inputs, Result, SourceOutputs, TaskError, Work, allow_only, check_range, settle_param,
};

/// A source's filters are learnt from the whole recording at once, so it cannot go in blocks.
const LONGEST_SECONDS: f64 = 120.0;
const MOST_SOURCES: usize = 32;
const HIGHEST_MA_ORDER: usize = 128;
/// The paper's filters: 1608 samples at 11 025 Hz.
const FILTER_SECONDS: f64 = 0.145;

/// A model whose params have been checked.
pub(in crate::tasks) struct HighResolution {
    settings: Settings,
    sources: usize,
}

impl HighResolution {
    pub(in crate::tasks) const PARAMS: [&str; 7] =
        ["window", "iterations", "ar_order", "ma_order", "neighbor_bands", "transform", "components"];

    /// Checks `params`, and fills in the defaults that suit filling gaps.
    pub(in crate::tasks) fn for_filling(params: &mut ModelParams, audio: AudioInfo) -> Result<Self> {
        // Learnt moving averages fit the known frames better, and continue a note worse.
        params.ma_order.get_or_insert(0);
        Self::plan(params, 1, audio)
    }

    /// Checks `params`, and fills in the defaults that suit taking a recording apart.
    pub(in crate::tasks) fn for_decomposing(params: &mut ModelParams, audio: AudioInfo) -> Result<Self> {
        Self::plan(params, 4, audio)
    }

    fn plan(params: &mut ModelParams, components: usize, audio: AudioInfo) -> Result<Self> {
        allow_only(params, "hr-nmf", &Self::PARAMS)?;
        let sources = settle_param("components", &mut params.components, components, 1..=MOST_SOURCES)?;
        Ok(Self { settings: settle(params, None, audio)?, sources })
    }

    /// The samples on each side of a gap that the model learns from.
    pub(in crate::tasks) fn context(&self) -> usize {
        self.settings.context()
    }

    /// What filling that many `gaps`, of `samples` in all, needs.
    pub(in crate::tasks) fn filling_cost(&self, audio: AudioInfo, gaps: usize, samples: usize) -> Cost {
        let fitted = (gaps.saturating_mul(2 * self.context()) + samples)
            .div_ceil(audio.channels)
            .min(2 * audio.length);
        let at_once = audio.length.min(self.settings.longest_excerpt());
        Cost {
            memory_bytes: self.cost(audio.channels, at_once).memory_bytes,
            ..self.cost(audio.channels, fitted)
        }
    }

    /// Fills the gaps of `audio`. No other sample changes.
    pub(in crate::tasks) fn fill(
        &self,
        audio: &mut Array2<f32>,
        damage: &Damage<'_>,
        seed: u64,
        progress: Progress<'_>,
    ) -> wavemend_engine::Result<()> {
        high_resolution::inpaint(audio, damage, self.sources, &Settings { seed, ..self.settings }, progress)
    }

    fn cost(&self, channels: usize, length: usize) -> Cost {
        let Settings { bands, field, ar_order, ma_order, neighbor_bands, iterations, .. } = self.settings;
        let (order, sources, parts) =
            (ar_order.max(ma_order), self.sources as f64, if field == Field::Real { 1.0 } else { 2.0 });
        let states = (length + bands * (HOPS_PER_FILTER + order)) as f64;
        let taps = (channels * (2 * neighbor_bands + 1) * (ma_order + 1)) as f64;
        let scratch = rayon::current_num_threads() as f64 * states / bands as f64 * (order + 4) as f64;
        let numbers = states * (2.0 * sources + (5.0 + sources) * channels as f64)
            + 2.0 * sources * bands as f64 * taps
            + scratch;
        Cost {
            core_seconds: 1e-9
                * parts
                * (25.0 + 1.2 * taps + (order * order) as f64)
                * states
                * sources
                * iterations as f64,
            memory_bytes: 8.0 * parts * numbers,
        }
    }

    /// What fitting the model to all of a recording needs.
    pub(in crate::tasks) fn whole_cost(&self, audio: AudioInfo) -> Result<Cost> {
        if audio.seconds() > LONGEST_SECONDS {
            let detail = format!(
                "the recording lasts {:.0} s, and the limit for method `hr-nmf` is {LONGEST_SECONDS} s; cut it, or choose another method",
                audio.seconds()
            );
            return Err(TaskError::over_limit("/inputs/audio", detail));
        }
        Ok(self.cost(audio.channels, audio.length))
    }

    /// Fits the model, and delivers its components. Progress runs on `from` there.
    pub(in crate::tasks) fn decompose(
        &self,
        recording: &Recording,
        seed: u64,
        work: &mut Work<'_>,
        from: f64,
    ) -> Result<Decomposition> {
        let (names, always) = (numbered(self.sources), std::iter::once(0..recording.info.length).collect());
        let activity = vec![always; self.sources];
        let cast = Cast { family: "component", names: &names, activity: &activity, filters: None };
        self.split(&cast, recording, seed, work, from)
    }

    /// The samples from one frame to the next.
    pub(in crate::tasks) fn hop(&self) -> usize {
        self.settings.bands
    }

    /// The numbers in the activations, the filters and the noise of a fitted model.
    pub(in crate::tasks) fn parameter_count(&self, found: &Decomposition) -> usize {
        // The arrays have room for imaginary parts, and for each recursion's leading one.
        let filters = found.moving_average.len() + found.autoregression.len() - 2 * found.spectra.len();
        1 + found.activations.len() + if self.settings.field == Field::Real { filters / 2 } else { filters }
    }

    /// Fits the model, and delivers its sources as `family.NAME`.
    fn split(
        &self,
        cast: &Cast<'_>,
        recording: &Recording,
        seed: u64,
        work: &mut Work<'_>,
        from: f64,
    ) -> Result<Decomposition> {
        let (audio, samples, settings) =
            (recording.info, recording.samples.read_all()?, Settings { seed, ..self.settings });
        let found = high_resolution::decompose(
            samples.view(),
            cast.activity,
            cast.filters,
            &settings,
            work.stage("fitting", from, 1.0),
        )?;
        let extras = if found.dry.is_some() { Extras::DryAndResidual } else { Extras::Residual };
        let whole = Blocks::new(audio.length, audio.length, 0);
        let mut outputs = SourceOutputs::new(cast.family, cast.names, extras, whole, audio.channels, work)?;
        outputs.push(samples.view(), found.images.view(), found.dry.as_ref().map(|dry| dry.view()))?;
        outputs.deliver(recording, work);
        Ok(found)
    }
}

/// The sources to split a recording into.
struct Cast<'a> {
    family: &'a str,
    names: &'a [String],
    activity: &'a [Vec<Range<usize>>],
    filters: Option<ArrayView3<'a, f32>>,
}

/// With known filters of `taps` samples, the moving averages are by default long enough to hold them.
fn settle(params: &mut ModelParams, taps: Option<usize>, audio: AudioInfo) -> Result<Settings> {
    let bands =
        window(&mut params.window, FILTER_SECONDS, 2 * HOPS_PER_FILTER, 65_536, audio)? / HOPS_PER_FILTER;
    let field = match (*params.transform.get_or_insert(RoomTransform::Real), taps) {
        (RoomTransform::Real, _) => Field::Real,
        (RoomTransform::Complex, None) => Field::Complex,
        _ => {
            let detail = "method `hr-nmf` takes `real`, or `complex` if there are no filters";
            return Err(TaskError::invalid("/config/params/transform", detail));
        }
    };
    let (least, usual) =
        taps.map_or((0, 3), |taps| (exact_order(1, bands), exact_order(taps, bands).min(HIGHEST_MA_ORDER)));
    Ok(Settings {
        bands,
        field,
        ar_order: settle_param("ar_order", &mut params.ar_order, 4, 0..=16)?,
        ma_order: settle_param("ma_order", &mut params.ma_order, usual, least..=HIGHEST_MA_ORDER)?,
        neighbor_bands: settle_param("neighbor_bands", &mut params.neighbor_bands, 1, 0..=4)?,
        iterations: settle_param("iterations", &mut params.iterations, 100, 1..=5000)?,
        seed: 0,
    })
}

/// The model of a separation, and its sources' names. Each source is one component.
fn cast(
    config: &mut SeparateConfig,
    inputs: &Inputs,
    audio: AudioInfo,
) -> Result<(HighResolution, Vec<String>)> {
    allow_only(&config.params, "hr-nmf", &HighResolution::PARAMS[..HighResolution::PARAMS.len() - 1])?;
    let (mut names, mut taps) = (filters::names(inputs), None);
    if !names.is_empty() {
        taps = Some(filters::plan(inputs, audio)?);
    } else if let Some(sources) = config.sources {
        check_range("/config/sources", sources, 2..=MOST_SOURCES)?;
        names = numbered(sources);
    } else if (2..=MOST_SOURCES).contains(&config.activity.len()) {
        names = config.activity.keys().cloned().collect();
    } else {
        let detail =
            format!("method `hr-nmf` needs `sources`, filters, or marks for 2 to {MOST_SOURCES} sources");
        return Err(TaskError::invalid("/config/method", detail));
    }
    Ok((HighResolution { settings: settle(&mut config.params, taps, audio)?, sources: names.len() }, names))
}

pub(super) fn plan_separate(config: &mut SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<Cost> {
    let (model, names) = cast(config, inputs, audio)?;
    activity(config, &names, audio)?;
    model.whole_cost(audio)
}

pub(super) fn run_separate(
    config: &SeparateConfig,
    inputs: &Inputs,
    recording: &Recording,
    work: &mut Work<'_>,
    from: f64,
) -> Result<RoomReport> {
    let (model, names) = cast(&mut config.clone(), inputs, recording.info)?;
    let progress = work.stage("fitting", from, from);
    let filters = filters::read(inputs, recording.info, work, progress)?;
    let activity = activity(config, &names, recording.info)?;
    let cast = Cast {
        family: "source",
        names: &names,
        activity: &activity,
        filters: (!filters.is_empty()).then(|| filters.view()),
    };
    let found = model.split(&cast, recording, config.seed, work, from)?;
    Ok(RoomReport {
        method: "hr-nmf".to_owned(),
        sources: names,
        window: model.settings.bands * HOPS_PER_FILTER,
        noise_dbfs: decibels(found.noise_variance),
        distinct_channels: None,
    })
}
