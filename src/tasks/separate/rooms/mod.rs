//! Separating by where the sources are: with the room's responses, or with several microphones.

mod calibration;
mod resolve;

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::Fitted;
use wavemend_engine::internal::high_resolution::{self, Guide, HOPS_PER_FILTER};
use wavemend_engine::internal::rooms::blind;
use wavemend_engine::internal::rooms::known::{self, Calibration};

use self::calibration::FiltersReport;
pub(super) use self::resolve::is_asked_for;
use super::outcome::{self, Guided, Levels};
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
    guided: Guided,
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

/// What any of the methods gives, apart from audio.
struct Found {
    method: &'static str,
    window: usize,
    /// Zero if the model has no noise.
    noise_variance: f64,
    distinct_channels: Option<usize>,
    levels: Levels,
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
        let audio = recording.info;
        let calibration = self.taps.map(|_| self.read_filters(recording, inputs, work)).transpose()?;
        outcome::warn_of_marks(self.activity.iter(), "residual", audio, work);
        let found = match &self.method {
            Method::Known(settings) => {
                let calibration = calibration.as_ref().expect("the method needs filters");
                self.run_known(settings, recording, calibration, models, work)?
            }
            Method::HighResolution(settings, components) => {
                let filters = calibration.as_ref().map(|calibration| calibration.filters.view());
                let lead = calibration.as_ref().map_or(0, |calibration| calibration.lead);
                let guide = Guide { filters, lead, components: *components, ..Guide::new(&self.activity) };
                self.run_high_resolution(settings, recording, guide, models, work)?
            }
            Method::Blind(settings) => self.run_blind(settings, recording, models, work)?,
        };
        let Found { method, window, noise_variance, distinct_channels, levels } = found;
        let noise_dbfs = (noise_variance > 0.0).then(|| (100.0 * noise_variance.log10()).round() / 10.0);
        let filters = calibration
            .map(|found| FiltersReport::new(&found, &self.names, self.calibrates, audio.rate, work));
        let room =
            Some(RoomReport { method: method.to_owned(), window, noise_dbfs, distinct_channels, filters });
        Ok(SeparateReport { room, ..outcome::report(method, self.names, &levels, self.guided, work) })
    }

    fn read_filters(
        &self,
        recording: &Recording,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<Calibration> {
        let filters = filters::read(inputs, recording.info, work)?;
        let prepare = if self.calibrates { Calibration::fit } else { Calibration::check };
        Ok(prepare(&recording.samples, recording.info.rate, filters, work.stage("calibrating", 0.05))?)
    }

    /// One for each source, and with filters one more for each dry source.
    fn sinks(&self, audio: AudioInfo, work: &Work<'_>) -> Result<SourceSinks> {
        let sinks = SourceSinks::default().with(Product::SOURCES, &self.names, audio.channels, work)?;
        match self.taps {
            Some(_) => sinks.with(Product::DRY_SOURCES, &self.names, 1, work),
            None => Ok(sinks),
        }
    }

    fn run_known(
        &self,
        settings: &known::Settings,
        recording: &Recording,
        calibration: &Calibration,
        models: Option<&mut Vec<Fitted>>,
        work: &mut Work<'_>,
    ) -> Result<Found> {
        let audio = recording.info;
        let progress = work.stage("separating", 1.0);
        let sinks = self.sinks(audio, work)?.with_residual(audio.channels, work)?;
        let (noise_variance, levels) = outcome::deliver(sinks, recording, &self.activity, work, |sinks| {
            settings.split(
                &recording.samples,
                audio.rate,
                calibration,
                &self.activity,
                (sinks, models),
                progress,
            )
        })?;
        let method = if settings.method == known::Method::Consensus { "consensus" } else { "convolutive" };
        Ok(Found { method, window: settings.window, noise_variance, distinct_channels: None, levels })
    }

    fn run_high_resolution(
        &self,
        settings: &high_resolution::Settings,
        recording: &Recording,
        guide: Guide<'_>,
        models: Option<&mut Vec<Fitted>>,
        work: &mut Work<'_>,
    ) -> Result<Found> {
        let audio = recording.info;
        let components = guide.components;
        let progress = work.stage("fitting", 1.0);
        let sinks = self.sinks(audio, work)?.with_residual(audio.channels, work)?;
        let (model, levels) = outcome::deliver(sinks, recording, &self.activity, work, |sinks| {
            settings.split(&recording.samples, guide, sinks, progress)
        })?;
        if let Some(models) = models {
            models.push(settings.describe(&model, components));
        }
        let window = settings.bands * HOPS_PER_FILTER;
        Ok(Found {
            method: "hr-nmf",
            window,
            noise_variance: model.noise_variance,
            distinct_channels: None,
            levels,
        })
    }

    fn run_blind(
        &self,
        settings: &blind::Settings,
        recording: &Recording,
        models: Option<&mut Vec<Fitted>>,
        work: &mut Work<'_>,
    ) -> Result<Found> {
        let audio = recording.info;
        let [learning, separating] = settings.costs(audio).map(|cost| cost.core_seconds);
        let progress = work.stage("learning", learning / (learning + separating));
        let model = blind::Model::learn(&recording.samples, audio.rate, settings, models, progress)?;
        let distinct = model.distinct_channels();
        warn_of_channels(distinct, settings.sources, audio, work);
        let mut sinks = self.sinks(audio, work)?;
        if settings.method == blind::Method::Ilrma && audio.channels > settings.sources {
            sinks = sinks.with_residual(audio.channels, work)?;
        }
        let progress = work.stage("separating", 1.0);
        let ((), levels) = outcome::deliver(sinks, recording, &self.activity, work, |sinks| {
            model.split(&recording.samples, audio.rate, sinks, progress)
        })?;
        let method = match settings.method {
            blind::Method::Ilrma => "ilrma",
            _ if distinct >= settings.sources => "aligned-ica",
            _ if distinct > 1 => "aligned-clustering",
            _ => "nmf",
        };
        Ok(Found {
            method,
            window: settings.window,
            noise_variance: 0.0,
            distinct_channels: Some(distinct),
            levels,
        })
    }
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
