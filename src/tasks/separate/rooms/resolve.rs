//! Which method for rooms a request asks for, and with what settings.

use std::collections::BTreeMap;
use std::ops::Range;

use wavemend_engine::internal::high_resolution::Settings as HighResolution;
use wavemend_engine::internal::rooms::{blind, known};
use wavemend_engine::internal::spans::ChannelSpans;

use super::{Method, Room};
use crate::media::AudioInfo;
use crate::methods::high_resolution::{self, MOST_SOURCES, RoomTransform};
use crate::methods::{Params, numbered};
use crate::tasks::separate::outcome::Guided;
use crate::tasks::separate::solos::Solos;
use crate::tasks::separate::{SeparateConfig, SeparateMethod, filters, outcome, sources};
use crate::work::{Inputs, Result, TaskError, check_range, method_name};

const MOST_BLIND_SOURCES: usize = 8;

type Marks = BTreeMap<String, ChannelSpans>;

pub(in crate::tasks::separate) fn is_asked_for(
    config: &SeparateConfig,
    inputs: &Inputs,
    audio: AudioInfo,
) -> bool {
    let blind_with_microphones =
        config.method == SeparateMethod::Auto && config.sources.is_some() && audio.channels > 1;
    blind_with_microphones
        || matches!(
            config.method,
            SeparateMethod::Convolutive | SeparateMethod::Ilrma | SeparateMethod::HrNmf
        )
        || inputs.family("filter").next().is_some()
}

impl Room {
    pub(in crate::tasks::separate) fn resolve(
        config: &mut SeparateConfig,
        inputs: &Inputs,
        audio: AudioInfo,
    ) -> Result<Self> {
        if let Some((_, input)) = inputs.family("example").chain(inputs.family("model")).next() {
            return Err(input.invalid(
                "examples and models cannot be combined with filters, `sources`, or a method for rooms",
            ));
        }
        if config.rest == Some(true) {
            return Err(TaskError::invalid(
                "/config/rest",
                "there is no `rest` with filters, `sources`, or a method for rooms",
            ));
        }
        let solos = Solos::of(config, audio)?;
        let mut marks = sources::marks(config, inputs, audio)?;
        for name in solos.names() {
            marks.entry(name.clone()).or_insert_with(|| vec![outcome::throughout(audio)]);
        }
        let mut names = filters::names(inputs);
        if config.sources.is_some() && !(names.is_empty() && marks.is_empty()) {
            let detail =
                "`sources` asks for blind separation, so it cannot be combined with filters, solos or marks";
            return Err(TaskError::invalid("/config/sources", detail));
        }
        let taps = (!names.is_empty()).then(|| filters::taps(inputs, audio)).transpose()?;
        let SeparateConfig { method: asked, quality, seed, .. } = *config;
        let method = Params::resolve(&mut config.params, asked, |params| match (asked, taps) {
            (SeparateMethod::HrNmf, _) => {
                if names.is_empty() {
                    names = named_without_filters(config.sources, &marks)?;
                }
                let settings =
                    high_resolution::read(params, HighResolution::for_rate(audio.rate), taps, seed)?;
                let mut components = 1;
                params.number("components", &mut components, 1..=MOST_SOURCES / names.len())?;
                high_resolution::check_length(audio).map(|()| Method::HighResolution(settings, components))
            }
            (SeparateMethod::Auto, Some(_)) => {
                let mut settings =
                    known::Settings { seed, ..known::Settings::consensus(audio.rate, quality.into()) };
                params.window(&mut settings.window, 32..=known::Settings::LONGEST_WINDOW, 4)?;
                Ok(Method::Known(settings))
            }
            (SeparateMethod::Convolutive, Some(_)) => {
                read_convolutive(params, audio.rate, seed).map(Method::Known)
            }
            (SeparateMethod::Auto | SeparateMethod::Ilrma, None) => {
                if !marks.is_empty() {
                    return Err(TaskError::invalid(
                        if config.solos.is_empty() { "/config/activity" } else { "/config/solos" },
                        "method `ilrma` is blind, and cannot use marks or solos",
                    ));
                }
                let count = *config.sources.get_or_insert(audio.channels.clamp(2, MOST_BLIND_SOURCES));
                check_range("/config/sources", count, 2..=MOST_BLIND_SOURCES)?;
                names = numbered(count);
                let mut settings = match asked {
                    SeparateMethod::Auto => blind::Settings::aligned(audio, count, quality.into()),
                    _ => read_ilrma(params, audio, count)?,
                };
                params.window(&mut settings.window, 32..=blind::Settings::LONGEST_WINDOW, 4)?;
                Ok(Method::Blind(blind::Settings { seed, ..settings }))
            }
            (SeparateMethod::Convolutive, None) => Err(TaskError::invalid(
                "/config/method",
                "method `convolutive` needs the room's response to each source, as inputs `filter.NAME`",
            )),
            _ => Err(TaskError::invalid(
                "/config/method",
                format!(
                    "method `{}` cannot use filters; choose `auto`, `convolutive` or `hr-nmf`",
                    method_name(asked)
                ),
            )),
        })?;
        let calibrates = taps.is_some() && *config.calibrate.get_or_insert(asked == SeparateMethod::Auto);
        let guided = match taps {
            Some(_) => Guided::ByFilters,
            None if marks.is_empty() => Guided::Blindly,
            None => Guided::ByMarks,
        };
        let activity = activity(&marks, &solos, &names, audio)?;
        Ok(Self { method, names, activity, taps, calibrates, guided })
    }
}

fn named_without_filters(sources: Option<usize>, marks: &Marks) -> Result<Vec<String>> {
    match sources {
        Some(count) => check_range("/config/sources", count, 2..=MOST_SOURCES).map(|()| numbered(count)),
        None if (2..=MOST_SOURCES).contains(&marks.len()) => Ok(marks.keys().cloned().collect()),
        None => Err(TaskError::invalid(
            "/config/method",
            format!("method `hr-nmf` needs `sources`, filters, or marks for 2 to {MOST_SOURCES} sources"),
        )),
    }
}

fn activity(
    marks: &Marks,
    solos: &Solos,
    names: &[String],
    audio: AudioInfo,
) -> Result<Vec<Vec<Range<usize>>>> {
    if let Some(name) = marks.keys().find(|name| !names.contains(name)) {
        let detail = format!("`{name}` is marked, but has no input `filter.{name}`");
        let option = if solos.of_source(name).is_empty() { "activity" } else { "solos" };
        return Err(TaskError::invalid(format!("/config/{option}/{name}"), detail));
    }
    // Every microphone hears a source that sounds, so a mark on one channel counts for all.
    let of_source = |name: &String| {
        let marks = marks.get(name).map_or_else(|| outcome::throughout(audio), |channels| channels.concat());
        solos.activity(name, &marks, audio.length)
    };
    Ok(names.iter().map(of_source).collect())
}

fn read_ilrma(params: &mut Params, audio: AudioInfo, sources: usize) -> Result<blind::Settings> {
    if audio.channels < sources {
        let detail = format!(
            "method `ilrma` needs a channel for each of the {sources} sources, and the recording has {}; use `auto`",
            audio.channels
        );
        return Err(TaskError::invalid("/config/sources", detail));
    }
    let mut settings = blind::Settings::ilrma(audio.rate, sources);
    params.number("components", &mut settings.components, 1..=256)?;
    params.number("iterations", &mut settings.iterations, 1..=5000)?;
    Ok(settings)
}

fn read_convolutive(params: &mut Params, rate: u32, seed: u64) -> Result<known::Settings> {
    let mut settings = known::Settings { seed, ..known::Settings::variational(rate) };
    params.window(&mut settings.window, 32..=known::Settings::LONGEST_WINDOW, 4)?;
    params.number("components", &mut settings.components, 1..=256)?;
    params.number("iterations", &mut settings.iterations, 1..=5000)?;
    let transform = params.choice("transform", RoomTransform::OddStft);
    let overlap = params.choice("overlap", if transform == RoomTransform::Mdct { 0.5 } else { 0.75 });
    settings.method = match (transform, overlap) {
        (RoomTransform::Mdct, 0.5) => known::Method::VariationalMdct,
        (RoomTransform::Mdct, _) => {
            return Err(Params::refuse("overlap", "the MDCT's `overlap` is always 0.5"));
        }
        (RoomTransform::OddStft, 0.25 | 0.5 | 0.75) => {
            known::Method::VariationalOddStft { hop: ((1.0 - overlap) * settings.window as f64) as usize }
        }
        (RoomTransform::OddStft, _) => {
            return Err(Params::refuse("overlap", "`overlap` must be 0.25, 0.5 or 0.75"));
        }
        _ => return Err(Params::refuse("transform", "method `convolutive` takes `odd-stft` or `mdct`")),
    };
    Ok(settings)
}
