//! Which sources a request asks for, and what it tells about each.

use std::collections::BTreeMap;
use std::ops::Range;

use wavemend_engine::internal::separate::{Guidance, Source, SourceModel};
use wavemend_engine::internal::spans::{self, ChannelSpans};

use super::solos::{self, Solos};
use super::{SeparateConfig, outcome};
use crate::media::AudioInfo;
use crate::methods::numbered;
use crate::work::{Inputs, Result, Span, TaskError, check_range, labels};

const MAX_SOURCES: usize = 16;
pub(super) const REST: &str = "rest";

pub(super) struct Sources {
    pub(super) guidance: Guidance,
    pub(super) names: Vec<String>,
    /// In the order of `names`. Their examples are not read yet.
    pub(super) known: Vec<Source>,
    pub(super) solos: Solos,
}

impl Sources {
    pub(super) fn of(config: &SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<Self> {
        let solos = Solos::of(config, audio)?;
        let mut named = named_sources(config, &solos, inputs, audio)?;
        let unknown = |name: String| (name, Source::default());
        let (guidance, listed): (_, Vec<_>) = match config.sources {
            Some(_) if !named.is_empty() => {
                let detail = "`sources` separates blindly, and cannot be combined with examples, models, solos or marks; \
                              set `rest` to add a source to those that are named";
                return Err(TaskError::invalid("/config/sources", detail));
            }
            _ if named.is_empty() && config.rest == Some(true) => {
                return Err(TaskError::invalid(
                    "/config/rest",
                    "`rest` is what named sources leave over, and none is named",
                ));
            }
            Some(count) => {
                check_range("/config/sources", count, 2..=MAX_SOURCES)?;
                (Guidance::Blind, numbered(count).into_iter().map(unknown).collect())
            }
            None if named.is_empty() => (
                Guidance::HarmonicPercussive,
                ["harmonic", "percussive"].map(|name| unknown(name.into())).into(),
            ),
            None => {
                add_rest(&mut named, config.rest, audio)?;
                for (name, source) in named.iter_mut().filter(|_| !config.solos.is_empty()) {
                    let marks = source.active.take().unwrap_or_else(|| outcome::throughout(audio));
                    source.active = Some(solos.activity(name, &marks, audio.length));
                }
                (Guidance::Given, named.into_iter().collect())
            }
        };
        for (index, (name, _)) in listed.iter().enumerate() {
            if let Some((twin, _)) =
                listed[..index].iter().find(|(other, _)| other.to_lowercase() == name.to_lowercase())
            {
                let detail =
                    format!("the sources `{twin}` and `{name}` differ only in case, which many disks ignore");
                return Err(TaskError::invalid("/inputs", detail));
            }
        }
        let (names, known) = listed.into_iter().unzip();
        Ok(Self { guidance, names, known, solos })
    }

    /// Two sources that the guidance does not tell apart, once the examples are read.
    pub(super) fn twins(&self) -> Option<(&str, &str)> {
        let unheard = |(_, source): &(&String, &Source)| source.example.is_none() && source.model.is_none();
        let listed: Vec<_> = self.names.iter().zip(&self.known).filter(unheard).collect();
        let mut pairs = listed
            .iter()
            .enumerate()
            .flat_map(|(index, one)| listed[..index].iter().map(move |other| (other, one)));
        let (one, other) = pairs.find(|(one, other)| one.1.active == other.1.active)?;
        (self.guidance == Guidance::Given).then_some((one.0, other.0))
    }
}

/// The marks of `activity` and of the input `labels` together.
pub(super) fn marks(
    config: &SeparateConfig,
    inputs: &Inputs,
    audio: AudioInfo,
) -> Result<BTreeMap<String, ChannelSpans>> {
    let mut marks = BTreeMap::new();
    if let Some(input) = inputs.get("labels") {
        marks = labels::by_name(input, config.time_unit, audio)?;
        marks.keys().try_for_each(|name| Inputs::check_source_name(name, &input.pointer()))?;
        if marks.is_empty() {
            return Err(input.invalid("it holds no labels"));
        }
    }
    for (name, list) in &config.activity {
        Inputs::check_source_name(name, "/config/activity")?;
        let given = Span::resolve(list, &format!("/config/activity/{name}"), config.time_unit, audio)?;
        spans::add(marks.entry(name.clone()).or_insert_with(|| vec![Vec::new(); audio.channels]), &given);
    }
    Ok(marks)
}

fn named_sources(
    config: &SeparateConfig,
    solos: &Solos,
    inputs: &Inputs,
    audio: AudioInfo,
) -> Result<BTreeMap<String, Source>> {
    let mut named = BTreeMap::<String, Source>::new();
    for (name, mut channels) in marks(config, inputs, audio)? {
        if channels.iter().any(|channel| *channel != channels[0]) {
            let detail = format!(
                "the marks of `{name}` differ between channels; a source sounds in all or none, so leave `channel` out"
            );
            return Err(TaskError::invalid("/config/activity", detail));
        }
        named.entry(name).or_default().active = Some(channels.swap_remove(0));
    }
    for name in solos.names() {
        // A source that has marks may also sound in its solos, so those are not left to `rest`.
        if let Some(marks) = &mut named.entry(name.clone()).or_default().active {
            marks.extend_from_slice(solos.of_source(name));
        }
    }
    for (name, _) in inputs.family("example").chain(inputs.family("model")) {
        named.entry(name.to_owned()).or_default();
    }
    if named.len() > MAX_SOURCES {
        return Err(TaskError::over_limit(
            "/inputs",
            format!("{} sources are named, and the limit is {MAX_SOURCES}", named.len()),
        ));
    }
    for (name, input) in inputs.family("model") {
        let model = SourceModel::from_bytes(&input.read(SourceModel::MAX_BYTES)?)
            .map_err(|cause| input.invalid(cause))?;
        named.entry(name.to_owned()).or_default().model = Some(model);
    }
    Ok(named)
}

/// Makes sure that there are two sources, and that some source may sound at every moment.
fn add_rest(named: &mut BTreeMap<String, Source>, wanted: Option<bool>, audio: AudioInfo) -> Result<()> {
    if wanted.unwrap_or(named.len() == 1) {
        named.entry(REST.to_owned()).or_default();
    }
    if named.len() < 2 {
        return Err(TaskError::invalid(
            "/config/rest",
            "there is only one source, so there is nothing to separate; name another, or allow a `rest`",
        ));
    }
    let unmarked = unmarked(named.values(), audio.length);
    let Some(first) = unmarked.first() else { return Ok(()) };
    if wanted == Some(false) {
        let [start, end] = [first.start, first.end].map(|sample| sample as f64 / f64::from(audio.rate));
        let detail =
            format!("no source may sound from {start:.3} to {end:.3} s; mark one there, or allow a `rest`");
        return Err(TaskError::invalid("/config/activity", detail));
    }
    named.entry(REST.to_owned()).or_default().active.get_or_insert_default().extend(unmarked);
    Ok(())
}

/// The stretches in which none of `sources` may sound.
fn unmarked<'a>(sources: impl Iterator<Item = &'a Source>, length: usize) -> Vec<Range<usize>> {
    let Some(marks) = sources.map(|source| source.active.clone()).collect::<Option<Vec<_>>>() else {
        return Vec::new();
    };
    solos::outside(marks.into_iter().flatten(), length)
}
