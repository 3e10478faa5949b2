//! Separating by where the sources are: with the room's responses, or with several microphones.

mod resolve;

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::high_resolution::{self, HOPS_PER_FILTER};
use wavemend_engine::rooms::{blind, known};

pub(super) use self::resolve::is_asked_for;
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
}

enum Method {
    Known(known::Settings),
    Blind(blind::Settings),
    HighResolution(high_resolution::Settings),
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
}

impl Room {
    pub(super) fn cost(&self, audio: AudioInfo) -> Cost {
        match &self.method {
            Method::Known(settings) => settings.cost(audio, self.names.len(), self.taps.unwrap_or(1)),
            Method::Blind(settings) => {
                settings.costs(audio).into_iter().fold(Cost::default(), Cost::followed_by)
            }
            Method::HighResolution(settings) => settings.cost(audio, self.names.len()),
        }
    }

    /// Delivers the sources of `recording`.
    pub(super) fn run(
        self,
        recording: &Recording,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<SeparateReport> {
        let (audio, samples, activity) = (recording.info, &recording.samples, &self.activity);
        let mut sinks = SourceSinks::default().with(Product::SOURCES, &self.names, audio.channels, work)?;
        let filters = self.taps.map(|_| filters::read(inputs, audio, work)).transpose()?;
        let filters = filters.as_ref().map(|filters| filters.view());
        if filters.is_some() {
            sinks = sinks.with(Product::DRY_SOURCES, &self.names, 1, work)?;
        }
        let (method, window, noise_variance, distinct_channels) = match &self.method {
            Method::Known(settings) => {
                let (filters, progress) =
                    (filters.expect("the method needs them"), work.stage("separating", 1.0));
                let noise = sinks.with_residual(audio.channels, work)?.fill(recording, work, |sinks| {
                    settings.split(samples, audio.rate, filters, activity, sinks, progress)
                })?;
                let method =
                    if settings.method == known::Method::Consensus { "consensus" } else { "convolutive" };
                (method, settings.window, noise, None)
            }
            Method::HighResolution(settings) => {
                let progress = work.stage("fitting", 1.0);
                let found = sinks.with_residual(audio.channels, work)?.fill(recording, work, |sinks| {
                    settings.split(samples, activity, filters, sinks, progress)
                })?;
                ("hr-nmf", settings.bands * HOPS_PER_FILTER, found.noise_variance, None)
            }
            Method::Blind(settings) => {
                let (method, distinct) = run_blind(settings, recording, sinks, work)?;
                (method, settings.window, 0.0, Some(distinct))
            }
        };
        let noise_dbfs = (noise_variance > 0.0).then(|| (100.0 * noise_variance.log10()).round() / 10.0);
        let room = Some(RoomReport { method: method.to_owned(), window, noise_dbfs, distinct_channels });
        Ok(SeparateReport { method: method.to_owned(), sources: self.names, clipping: None, room })
    }
}

/// Returns the name of the method that ran, and the number of distinct channels.
fn run_blind(
    settings: &blind::Settings,
    recording: &Recording,
    mut sinks: SourceSinks,
    work: &mut Work<'_>,
) -> Result<(&'static str, usize)> {
    let (audio, samples) = (recording.info, &recording.samples);
    let [learning, separating] = settings.costs(audio).map(|cost| cost.core_seconds);
    let model = blind::Model::learn(
        samples,
        audio.rate,
        settings,
        work.stage("learning", learning / (learning + separating)),
    )?;
    let distinct = model.distinct_channels();
    warn_of_channels(distinct, settings.sources, audio, work);
    if settings.method == blind::Method::Ilrma && audio.channels > settings.sources {
        sinks = sinks.with_residual(audio.channels, work)?;
    }
    let progress = work.stage("separating", 1.0);
    sinks.fill(recording, work, |sinks| model.split(samples, audio.rate, sinks, progress))?;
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
            "{sources} sources cannot be told apart well by {distinct} distinct channels; examples, marks or filters would do better"
        );
        work.warn("fewer-channels-than-sources", detail);
    }
}
