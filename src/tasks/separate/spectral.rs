//! Separating by how the sources sound: from examples, models, marks or nothing.

use std::collections::BTreeMap;
use std::ops::Range;

use wavemend_engine::internal::Fitted;
use wavemend_engine::internal::restore::Defects;
use wavemend_engine::internal::separate::{Excerpt, Guidance, Method, Separator, Settings, Source};
use wavemend_engine::{Cost, Progress};

use super::outcome::{self, Guided};
use super::sources::{REST, Sources};
use super::{SeparateConfig, SeparateMethod, SeparateReport};
use crate::media::{AudioInfo, Recording};
use crate::methods::factorisation;
use crate::methods::{Params, examples};
use crate::work::{Inputs, Product, Result, SourceSinks, TaskError, Work, method_name};

pub(super) struct Spectral {
    sources: Sources,
    settings: Settings,
    /// What the report calls the method.
    name: String,
}

impl Spectral {
    pub(super) fn audio_outputs(&self) -> usize {
        self.sources.names.len()
    }

    pub(super) fn resolve(config: &mut SeparateConfig, inputs: &Inputs, audio: AudioInfo) -> Result<Self> {
        let mut sources = Sources::of(config, inputs, audio)?;
        let asked = config.method;
        let (method, name) = match (asked, sources.guidance) {
            (SeparateMethod::Auto, Guidance::Given) => {
                (Method::Remix(config.quality.into()), "remix".to_owned())
            }
            (SeparateMethod::Auto, Guidance::HarmonicPercussive) => {
                (Method::MedianFilter, "median-filter".to_owned())
            }
            (SeparateMethod::Ntf, _) => (Method::Ntf, method_name(asked)),
            (SeparateMethod::Tsf, _) => (Method::Tsf, method_name(asked)),
            (SeparateMethod::ComplexNmf, _) => (Method::ComplexNmf, method_name(asked)),
            (SeparateMethod::SourceFilter, _) => (Method::SourceFilter, method_name(asked)),
            _ => (Method::Nmf, method_name(SeparateMethod::Nmf)),
        };
        let mut settings = Settings::for_separation(method, audio.rate);
        settings.seed = config.seed;
        // A model's spectra are sharpest at the window that they were learnt with.
        if let Some(model) =
            sources.known.iter().find_map(|source| source.model.as_ref()).filter(|_| method != Method::Ntf)
        {
            settings.window = model.window_at(audio.rate);
        }
        let settings = Params::resolve(&mut config.params, asked, |params| {
            if method == Method::Tsf {
                set_windows(&mut sources, params.optional("windows").unwrap_or_default())?;
            }
            if method == Method::Ntf {
                settings.start = factorisation::read_start(params)?;
            }
            if asked == SeparateMethod::Auto { Ok(settings) } else { factorisation::read(params, settings) }
        })?;
        Ok(Self { sources, settings, name })
    }

    /// `damaged_share` of the samples may be left for the method to repair.
    pub(super) fn cost(&self, inputs: &Inputs, damaged_share: f64, keeps_models: bool) -> Result<Cost> {
        let mut examples: Vec<_> =
            inputs.family("example").map(|(_, input)| input.audio()).collect::<Result<_>>()?;
        for name in self.sources.solos.names() {
            let length = self.sources.solos.of_source(name).iter().map(Range::len).sum();
            examples.push(AudioInfo { length, ..inputs.audio()? });
        }
        let models = match keeps_models {
            true => Cost::of_models(inputs.audio()?, &self.sources.known, &self.settings),
            false => Cost::default(),
        };
        Ok(Cost::of_separation(
            inputs.audio()?,
            &self.sources.known,
            &examples,
            &self.settings,
            damaged_share,
        )
        .beside(models))
    }

    /// Learns the sources, and delivers them.
    pub(super) fn run(
        self,
        recording: &Recording,
        defects: Option<Defects<'_>>,
        inputs: &Inputs,
        models: Option<&mut Vec<Fitted>>,
        work: &mut Work<'_>,
    ) -> Result<SeparateReport> {
        let Self { mut sources, settings, name: method } = self;
        let audio = recording.info;
        let progress = work.stage("learning", settings.learning_share(audio));
        read_examples(&mut sources, recording, inputs, work)?;
        if let Some((one, other)) = sources.twins() {
            let detail = format!(
                "nothing tells `{one}` from `{other}`, so the split between them is arbitrary; give `solos` or an example of one"
            );
            work.warn("indistinct-sources", detail);
        }
        let Sources { guidance, names, known, solos } = sources;
        let marks = |source: &Source| source.active.clone().unwrap_or_else(|| outcome::throughout(audio));
        let activity: Vec<_> = known.iter().map(marks).collect();
        // Long solos of `rest` leave the others little time, but then nothing is amiss.
        if solos.of_source(REST).is_empty() {
            let named = names.iter().zip(&activity).filter(|(name, _)| *name != REST);
            outcome::warn_of_marks(named.map(|(_, marks)| marks), REST, audio, work);
        }
        let separator =
            Separator::learn(&recording.samples, audio.rate, &known, guidance, &settings, progress)?;
        drop(known);

        let progress = work.stage("separating", 1.0);
        let sinks = SourceSinks::default().with(Product::SOURCES, &names, audio.channels, work)?;
        let ((), levels) = outcome::deliver(sinks, recording, &activity, work, |sinks| {
            separator.split(&recording.samples, defects, sinks, models, progress)
        })?;
        let guided = match guidance {
            Guidance::Given => Guided::ByExamples,
            Guidance::Blind => Guided::Blindly,
            _ => Guided::ByTexture,
        };
        Ok(outcome::report(&method, names, &levels, guided, work))
    }
}

/// Gives each source its example and its solos, as one excerpt.
fn read_examples(
    sources: &mut Sources,
    recording: &Recording,
    inputs: &Inputs,
    work: &mut Work<'_>,
) -> Result<()> {
    for (name, source) in sources.names.iter().zip(&mut sources.known) {
        let example = inputs.get(&format!("example.{name}"));
        let example = example.map(|input| examples::read(input, work, work.uncounted())).transpose()?;
        let solo = read_solo(name, sources.solos.of_source(name), recording, work.uncounted())?;
        let heard: Vec<_> = example.into_iter().chain(solo).collect();
        source.example = (!heard.is_empty()).then(|| Excerpt::merge(heard, work.uncounted())).transpose()?;
    }
    Ok(())
}

/// The `spans` in which the source `name` is alone, as an example.
fn read_solo(
    name: &str,
    spans: &[Range<usize>],
    recording: &Recording,
    progress: Progress<'_>,
) -> Result<Option<Excerpt>> {
    if spans.is_empty() {
        return Ok(None);
    }
    let excerpt = Excerpt::of_spans(&recording.samples, recording.info.rate, spans, progress)?;
    if excerpt.is_silent() {
        let detail =
            format!("the recording is silent there, so nothing can be learnt; mark where `{name}` sounds");
        return Err(TaskError::invalid(format!("/config/solos/{name}"), detail));
    }
    Ok(Some(excerpt))
}

fn set_windows(sources: &mut Sources, windows: BTreeMap<String, usize>) -> Result<()> {
    for (name, window) in windows {
        let Some(index) = sources.names.iter().position(|own| *own == name) else {
            return Err(Params::refuse("windows", format!("there is no source {name:?}")));
        };
        factorisation::check_window(&format!("windows/{name}"), window)?;
        sources.known[index].window = Some(window);
    }
    Ok(())
}
