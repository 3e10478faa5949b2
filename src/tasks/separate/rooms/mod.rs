//! Separating by where the sources are: with the room's responses, or with several microphones.

mod calibration;
mod resolve;

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::Fitted;
use wavemend_engine::internal::blocks::Sinks;
use wavemend_engine::internal::high_resolution::{self, Guide, HOPS_PER_FILTER};
use wavemend_engine::internal::rooms::blind;
use wavemend_engine::internal::rooms::known::{self, Calibration};

use self::calibration::FiltersReport;
pub(super) use self::resolve::is_asked_for;
use super::outcome::{self, Guided};
use super::{SeparateReport, filters};
use crate::media::{AudioInfo, Recording};
use crate::work::{Inputs, Product, Result, SourceSinks, Work};

pub(super) struct Room {
    method: Method,
    names: Vec<String>,
    /// For each source, the samples in which it may sound.
    activity: Vec<Vec<Range<usize>>>,
    /// The length of the longest filter, if there are any.
    taps: Option<usize>,
    calibrates: bool,
}

enum Method {
    Known(known::Settings),
    Blind(blind::Settings),
    /// With the components of each source.
    HighResolution(high_resolution::Settings, usize),
}

/// What a method for rooms found.
#[derive(Serialize, ToSchema)]
pub(super) struct RoomReport {
    /// The method that ran. `auto` chooses `consensus` with filters. Without, it chooses `aligned-ica` if there
    /// is a distinct channel for each source, `aligned-clustering` if there are fewer, and `nmf` if there is one.
    method: String,
    /// The samples in a frame.
    window: usize,
    /// The level of the white noise that the model assumes, in dB below full scale. Null if it has none.
    noise_dbfs: Option<f64>,
    /// Blind separation: the channels that are neither silent nor a mix of the others.
    distinct_channels: Option<usize>,
    /// With filters: how well they fit, and how they were corrected.
    #[serde(skip_serializing_if = "Option::is_none")]
    filters: Option<FiltersReport>,
}

impl Room {
    /// Each source, also dry if its filter is known, and a residual.
    pub(super) fn audio_outputs(&self) -> usize {
        self.names.len() * (1 + usize::from(self.taps.is_some())) + 1
    }

    pub(super) fn cost(&self, audio: AudioInfo, keeps_models: bool) -> Cost {
        let sources = self.names.len();
        let calibration = self.taps.map_or(Cost::default(), |taps| Calibration::cost(audio, sources, taps));
        calibration.followed_by(match &self.method {
            Method::Known(settings) => {
                let taps = self.taps.unwrap_or(1);
                let models = if keeps_models {
                    settings.cost_of_models(audio, sources, taps)
                } else {
                    Cost::default()
                };
                settings.cost(audio, sources, taps).beside(models)
            }
            Method::Blind(settings) => {
                settings.costs(audio).into_iter().fold(Cost::default(), Cost::followed_by)
            }
            Method::HighResolution(settings, components) => settings.cost(audio, sources * components),
        })
    }

    /// Delivers the sources of `recording`.
    pub(super) fn run(
        self,
        recording: &Recording,
        inputs: &Inputs,
        models: Option<&mut Vec<Fitted>>,
        work: &mut Work<'_>,
    ) -> Result<SeparateReport> {
        let (audio, samples, activity) = (recording.info, &recording.samples, &self.activity);
        let mut sinks = SourceSinks::default().with(Product::SOURCES, &self.names, audio.channels, work)?;
        let mut calibration = None;
        if self.taps.is_some() {
            let filters = filters::read(inputs, audio, work)?;
            let (prepare, progress) = (
                if self.calibrates { Calibration::fit } else { Calibration::check },
                work.stage("calibrating", 0.05),
            );
            calibration = Some(prepare(samples, audio.rate, filters, progress)?);
            sinks = sinks.with(Product::DRY_SOURCES, &self.names, 1, work)?;
        }
        outcome::warn_of_marks(activity.iter(), "residual", audio, work);
        let mut levels = Vec::new();
        let uncounted = work.uncounted();
        let mut measure = |sinks: Sinks<'_, '_>| {
            outcome::levels(sinks, activity, audio, uncounted).map(|measured| levels = measured)
        };
        let (method, window, noise_variance, distinct_channels) = match &self.method {
            Method::Known(settings) => {
                let filters = calibration.as_ref().expect("the method needs them");
                let progress = work.stage("separating", 1.0);
                let noise = sinks.with_residual(audio.channels, work)?.fill(recording, work, |sinks| {
                    let noise =
                        settings.split(samples, audio.rate, filters, activity, (sinks, models), progress)?;
                    measure(sinks).map(|()| noise)
                })?;
                let method =
                    if settings.method == known::Method::Consensus { "consensus" } else { "convolutive" };
                (method, settings.window, noise, None)
            }
            &Method::HighResolution(settings, components) => {
                let filters = calibration.as_ref().map(|calibration| calibration.filters.view());
                let lead = calibration.as_ref().map_or(0, |calibration| calibration.lead);
                let guide = Guide { filters, lead, components, ..Guide::new(activity) };
                let progress = work.stage("fitting", 1.0);
                let found = sinks.with_residual(audio.channels, work)?.fill(recording, work, |sinks| {
                    let found = settings.split(samples, guide, sinks, progress)?;
                    measure(sinks).map(|()| found)
                })?;
                models.into_iter().for_each(|models| models.push(settings.describe(&found, components)));
                ("hr-nmf", settings.bands * HOPS_PER_FILTER, found.noise_variance, None)
            }
            Method::Blind(settings) => {
                let (method, distinct) = run_blind(settings, recording, sinks, models, measure, work)?;
                (method, settings.window, 0.0, Some(distinct))
            }
        };
        let noise_dbfs = (noise_variance > 0.0).then(|| (100.0 * noise_variance.log10()).round() / 10.0);
        let filters = calibration
            .map(|found| FiltersReport::new(&found, &self.names, self.calibrates, audio.rate, work));
        let guided = if filters.is_some() { Guided::ByFilters } else { Guided::Blindly };
        let room =
            Some(RoomReport { method: method.to_owned(), window, noise_dbfs, distinct_channels, filters });
        Ok(SeparateReport { room, ..outcome::report(method, self.names, &levels, guided, work) })
    }
}

/// Shows `measure` the filled sinks. Returns the name of the method that ran, and the number of distinct channels.
fn run_blind(
    settings: &blind::Settings,
    recording: &Recording,
    mut sinks: SourceSinks,
    models: Option<&mut Vec<Fitted>>,
    measure: impl FnOnce(Sinks<'_, '_>) -> wavemend_engine::Result<()>,
    work: &mut Work<'_>,
) -> Result<(&'static str, usize)> {
    let (audio, samples) = (recording.info, &recording.samples);
    let [learning, separating] = settings.costs(audio).map(|cost| cost.core_seconds);
    let model = blind::Model::learn(
        samples,
        audio.rate,
        settings,
        models,
        work.stage("learning", learning / (learning + separating)),
    )?;
    let distinct = model.distinct_channels();
    warn_of_channels(distinct, settings.sources, audio, work);
    if settings.method == blind::Method::Ilrma && audio.channels > settings.sources {
        sinks = sinks.with_residual(audio.channels, work)?;
    }
    let progress = work.stage("separating", 1.0);
    sinks.fill(recording, work, |sinks| {
        model.split(samples, audio.rate, sinks, progress)?;
        measure(sinks)
    })?;
    let method = match settings.method {
        blind::Method::Ilrma => "ilrma",
        _ if distinct >= settings.sources => "aligned-ica",
        _ if distinct > 1 => "aligned-clustering",
        _ => "nmf",
    };
    Ok((method, distinct))
}

fn warn_of_channels(distinct: usize, sources: usize, audio: AudioInfo, work: &mut Work<'_>) {
    if distinct < audio.channels.min(sources) {
        let detail = format!(
            "only {distinct} of the {} channels differ: the others are silent, equal, or a mix of those",
            audio.channels
        );
        work.warn("indistinct-channels", detail);
    }
    if distinct < sources {
        let detail = format!(
            "{sources} sources cannot be told apart well by {distinct} distinct channels; solos, examples or filters would do better"
        );
        work.warn("fewer-channels-than-sources", detail);
    }
}
