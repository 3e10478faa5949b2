//! The `separate` task.

mod cast;
mod config;
mod damage;
pub(super) mod examples;
mod params;
mod room;
pub(super) mod rooms;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Progress;
use wavemend_engine::separate::{Excerpt, Guidance, Method, Needs, Separator, Settings};

use self::cast::Cast;
pub(super) use self::config::{SeparateConfig, SeparateMethod};
use self::damage::Damage;
use self::examples::shape_of;
pub(super) use self::params::ModelParams;
use self::rooms::RoomReport;
use super::declip::ClippingReport;
use super::inpaint::decode_mended;
use super::support::{Cost, Extras, Inputs, Result, Slot, SourceOutputs, Task, Work, method_name};
use crate::media::{AudioInfo, Recording, Spool};

pub(super) struct Separate;

/// What `separate` did.
#[derive(Default, Serialize, ToSchema)]
pub(super) struct SeparateReport {
    /// The method that ran. `auto` chooses `remix` with examples, models or marks, `median-filter` with no
    /// guidance, and otherwise one that can be named.
    method: String,
    /// The sources' names. Each has the output `source.NAME`.
    sources: Vec<String>,
    /// What `declip: true` found.
    #[serde(skip_serializing_if = "Option::is_none")]
    clipping: Option<ClippingReport>,
    /// What a method for rooms found.
    #[serde(skip_serializing_if = "Option::is_none")]
    room: Option<RoomReport>,
}

impl Task for Separate {
    const NAME: &str = "separate";
    const SUMMARY: &str =
        "Splits a recording into its sources, guided by examples, models, marks or nothing.";
    const INPUTS: &[Slot] = &[
        Slot::RECORDING,
        Slot::audio("example.NAME", "The source NAME by itself; a few seconds are enough."),
        Slot::data("model.NAME", "A model of the source NAME, from `learn`."),
        Slot::audio(
            "filter.NAME",
            "The room's response to the source NAME, one channel for each microphone.",
        ),
        Slot::data("labels", "Where each source may sound, as Audacity labels or CSV that bear its name."),
    ];
    type Config = SeparateConfig;
    type Report = SeparateReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.require("audio")?.audio()?;
        let (damaged_share, repair) = Damage::plan(config, audio)?;
        if room::is_asked_for(config, inputs, audio) {
            return Ok(repair.followed_by(room::plan(config, inputs, audio)?));
        }
        let cast = Cast::of(config, inputs, audio)?;
        let settings = settle(config, &cast, audio)?;
        let examples =
            examples::plan(&inputs.family("example").map(|(_, input)| input).collect::<Vec<_>>(), inputs)?;
        let cost = cost_of(Needs::of_separation(
            shape_of(audio),
            &cast.sources,
            &examples,
            &settings,
            damaged_share,
        ));
        Ok(if config.method == SeparateMethod::Ntf { cost } else { repair.followed_by(cost) })
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let progress = work.stage("reading", 0.0, 0.04);
        let mut recording = decode_mended(inputs.require("audio")?, work, progress.part(0.0, 0.7))?;
        let damage = Damage::find(config, &mut recording, work, progress.part(0.7, 1.0))?;
        let (jointly, mut from) = (config.method == SeparateMethod::Ntf, 0.04);
        if !jointly && !damage.is_empty() {
            from = 0.5;
            damage.repair(config, &mut recording, work, work.stage("repairing", 0.04, from))?;
        }
        let report = if room::is_asked_for(config, inputs, recording.info) {
            room::run(config, inputs, &recording, work, from)?
        } else {
            separate(config, inputs, &recording, jointly.then_some(&damage), work, from)?
        };
        Ok(SeparateReport { clipping: damage.report(config), ..report })
    }
}

pub(super) fn cost_of(needs: Needs) -> Cost {
    Cost { core_seconds: needs.core_seconds, memory_bytes: needs.memory_bytes }
}

/// Chooses the method, checks its params and fills in their defaults.
fn settle(config: &mut SeparateConfig, cast: &Cast, audio: AudioInfo) -> Result<Settings> {
    let method = match (config.method, cast.guidance) {
        (SeparateMethod::Auto, Guidance::Given) => Method::Remix(config.quality.into()),
        (SeparateMethod::Auto, Guidance::HarmonicPercussive) => Method::MedianFilter,
        (SeparateMethod::Ntf, _) => Method::Ntf,
        (SeparateMethod::Tsf, _) => Method::Tsf,
        (SeparateMethod::ComplexNmf, _) => Method::ComplexNmf,
        (SeparateMethod::SourceFilter, _) => Method::SourceFilter,
        _ => Method::Nmf,
    };
    let mut settings = Settings::for_separation(method, audio.rate);
    settings.seed = config.seed;
    // A model's spectra are sharpest at the window that they were learnt with.
    if let Some(model) =
        cast.sources.iter().find_map(|source| source.model.as_ref()).filter(|_| method != Method::Ntf)
    {
        settings.window = model.window_at(audio.rate);
    }
    let mut allowed =
        if config.method == SeparateMethod::Auto { Vec::new() } else { ModelParams::names(method) };
    allowed.extend((method == Method::Tsf).then_some("windows"));
    config.params.resolve(&method_name(config.method), &allowed, settings, audio)
}

/// Learns the sources, and delivers them. `damage` is for the method to repair. Progress runs on `from` there.
fn separate(
    config: &SeparateConfig,
    inputs: &Inputs,
    recording: &Recording,
    damage: Option<&Damage>,
    work: &mut Work<'_>,
    from: f64,
) -> Result<SeparateReport> {
    let (audio, shape) = (recording.info, shape_of(recording.info));
    let mut cast = Cast::of(config, inputs, audio)?;
    let settings = settle(&mut config.clone(), &cast, audio)?;
    let learning_share = match settings.method {
        Method::Remix(_) => 0.9 * (150.0 / audio.seconds()).min(1.0),
        _ => 0.25 * (60.0 / audio.seconds()).min(1.0),
    };
    let learnt = from + (1.0 - from) * learning_share;

    let progress = work.stage("learning", from, learnt);
    for (index, (name, source)) in cast.names.iter().zip(&mut cast.sources).enumerate() {
        if let Some(input) = inputs.get(&format!("example.{name}")) {
            source.example =
                Some(examples::read(input, work, progress.part(0.0, 0.05).nth(index, cast.names.len()))?);
        }
    }
    if let Some((one, other)) = cast.twins() {
        let detail = format!(
            "nothing tells `{one}` from `{other}`, so the split between them is arbitrary; give an example, or mark where only one sounds"
        );
        work.warn("indistinct-sources", detail);
    }
    let excerpt = Excerpt::of_recording(shape, &cast.sources, &mut |range| -> Result<_> {
        progress.check()?;
        Ok(recording.samples.read(range)?)
    })?;
    let separator =
        Separator::fit(shape, &excerpt, &cast.sources, cast.guidance, &settings, progress.part(0.05, 1.0))?;
    drop((excerpt, cast.sources));

    let (blocks, progress) = (separator.blocks(), work.stage("separating", learnt, 1.0));
    let mut outputs = SourceOutputs::new("source", &cast.names, Extras::None, blocks, audio.channels, work)?;
    separate_blocks(&separator, &recording.samples, damage, &mut outputs, progress)?;
    outputs.deliver(recording, work);
    let method = match (settings.method, config.method) {
        (Method::Remix(_), _) => "remix".to_owned(),
        (Method::MedianFilter, _) => "median-filter".to_owned(),
        (_, SeparateMethod::Auto) => method_name(SeparateMethod::Nmf),
        (_, named) => method_name(named),
    };
    Ok(SeparateReport { method, sources: cast.names, ..SeparateReport::default() })
}

fn separate_blocks(
    separator: &Separator,
    samples: &Spool,
    damage: Option<&Damage>,
    outputs: &mut SourceOutputs,
    progress: Progress<'_>,
) -> Result<()> {
    let blocks = separator.blocks();
    for index in 0..blocks.count() {
        let (start, mut block) = (blocks.extent(index).start, samples.read(blocks.extent(index))?);
        let states = damage.map(|damage| damage.states(&mut block, start));
        let sources = separator.separate(
            block.view(),
            start,
            states.as_ref().map(|states| states.view()),
            progress.nth(index, blocks.count()),
        )?;
        outputs.push(block.view(), sources.view(), None)?;
    }
    Ok(())
}
