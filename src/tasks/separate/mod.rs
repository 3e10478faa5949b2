//! The `separate` task.

mod config;
mod factors;
mod filters;
mod outcome;
mod rooms;
mod solos;
mod song;
mod sources;
mod spectral;

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::restore::clipping::Detection;
use wavemend_engine::internal::restore::inpaint::{self, Workload};
use wavemend_engine::internal::restore::{Defects, Gaps};
use wavemend_engine::internal::separate::Song;

use self::config::{SeparateConfig, SeparateMethod};
use self::rooms::{Room, RoomReport};
use self::spectral::Spectral;
use super::Task;
use crate::media::AudioInfo;
use crate::methods::evidence::{COST_PLOT, FACTORS};
use crate::methods::examples;
use crate::repairs::chain::Chain;
use crate::repairs::clipping::{self, Clipping, ClippingReport};
use crate::repairs::dropouts::Dropouts;
use crate::work::{Inputs, Product, Result, Slot, Span, TaskError, TimeUnit, Work};

pub(super) struct Separate {
    model: Model,
    /// What the model takes.
    cost: Cost,
    gaps: Gaps,
    repairs: Repairs,
}

/// What tells the sources apart: their sound, their place, or that one of them is a voice.
enum Model {
    Song,
    Spectral(Spectral),
    Room(Room),
}

struct Repairs {
    clipping: Option<Clipping>,
    filling: Option<Dropouts>,
    /// Whether they run before the separation. Otherwise the method repairs as it separates.
    come_first: bool,
}

/// What `separate` did.
#[derive(Default, Serialize, ToSchema)]
pub(super) struct SeparateReport {
    /// The method that ran. `auto` chooses `remix` with examples, models, solos or marks, `voice-network` for
    /// `split`, `median-filter` with no guidance, and otherwise one that can be named.
    method: String,
    /// The sources' names. Each has the output `source.NAME`.
    sources: Vec<String>,
    /// Each source's level in dB against all of them together, where it may sound. Null if all are silent there.
    levels_db: BTreeMap<String, Option<f64>>,
    /// What `declip: true` found.
    #[serde(skip_serializing_if = "Option::is_none")]
    clipping: Option<ClippingReport>,
    /// What a method for rooms found.
    #[serde(skip_serializing_if = "Option::is_none")]
    room: Option<RoomReport>,
    /// With `factors: true`: the method's objective after each iteration, summed over a long recording's blocks.
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<Vec<f64>>,
}

impl Task for Separate {
    const NAME: &str = "separate";
    const SUMMARY: &str =
        "Splits a song into voice and accompaniment, or any recording into sources that you point out.";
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
    const OUTPUTS: &[Product] =
        &[Product::SOURCES, Product::DRY_SOURCES, Product::RESIDUAL, FACTORS, COST_PLOT];
    const EXAMPLES: &[&str] = &[
        "separate song.wav --split voice",
        "separate duet.wav --solos flute=0-4 --solos harp=31-36",
        "separate song.wav --example voice=solo.wav --example band=intro.wav -o stems/",
        "separate talk.wav --activity anna=0-12,40-55 --activity ben=10-42",
        "separate two-microphones.wav --sources 2",
    ];
    type Config = SeparateConfig;
    type Report = SeparateReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let audio = inputs.audio()?;
        let SeparateConfig { quality, seed, .. } = *config;
        if config.factors && config.method == SeparateMethod::Auto {
            return Err(TaskError::invalid(
                "/config/factors",
                "only a `method` chosen by name has factors to give",
            ));
        }
        if config.calibrate.is_some() && filters::names(inputs).is_empty() {
            return Err(TaskError::invalid(
                "/config/calibrate",
                "there is no input `filter.NAME` to calibrate",
            ));
        }
        let gaps = Span::resolve(&config.gaps, "/config/gaps", config.time_unit, audio)?;
        let missing: usize = gaps.iter().flatten().map(|gap| gap.len()).sum();
        let workload = Workload::of_spans(&gaps, audio.rate);
        let repairs = Repairs {
            clipping: config
                .declip
                .then(|| Clipping::new(audio, clipping::Method::auto(audio, quality, seed))),
            filling: (missing > 0).then(|| {
                Dropouts::new(audio, inpaint::Method::auto(quality.into(), seed), seed, Some(workload))
            }),
            come_first: config.method != SeparateMethod::Ntf,
        };
        let (cost, model) = if config.split.is_some() {
            song::check(config, inputs)?;
            (Song::cost(audio), Model::Song)
        } else if rooms::is_asked_for(config, inputs, audio) {
            let room = Room::resolve(config, inputs, audio)?;
            (room.cost(audio, config.factors), Model::Room(room))
        } else {
            let share =
                missing as f64 / audio.samples() as f64 + f64::from(config.declip) * Detection::USUAL_SHARE;
            let spectral = Spectral::resolve(config, inputs, audio)?;
            (spectral.cost(inputs, share.min(1.0), config.factors)?, Model::Spectral(spectral))
        };
        Ok(Self { model, cost, gaps: Gaps::new(gaps), repairs })
    }

    fn audio_outputs(&self) -> usize {
        match &self.model {
            Model::Song => song::SOURCES.len(),
            Model::Spectral(spectral) => spectral.audio_outputs(),
            Model::Room(room) => room.audio_outputs(),
        }
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        examples::check(inputs.family("example").map(|(_, input)| input), inputs)?;
        filters::check(inputs)?;
        Ok(self.repairs.chain(inputs.audio()?).cost().followed_by(self.cost))
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let Self { model, cost, gaps, mut repairs } = self;
        let mut recording = work.read(inputs)?;
        gaps.blank(&mut recording.samples, work.uncounted())?;
        if !repairs.come_first {
            repairs.chain(recording.info).before(cost).analyze(&recording, inputs, work)?;
            // Behind a filter, clipped samples have no bounds that a joint method could use.
            repairs.come_first =
                repairs.clipping.as_ref().is_some_and(|stage| stage.detection.low_cut_hz().is_some());
        }
        let unrepaired = if repairs.come_first {
            repairs.chain(recording.info).before(cost).run(&mut recording, gaps, inputs, work)?;
            None
        } else {
            Some(gaps)
        };
        let clipping = repairs.clipping.as_ref().map(|clipping| &clipping.detection);
        if clipping.is_some_and(|clipping| !clipping.found() && clipping.suspected().is_none()) {
            work.warn("no-clipping", "no clipping was found, so no sample was declipped");
        }
        let defects = unrepaired.as_ref().map(|missing| Defects { clipping, missing });
        let mut models = config.factors.then(Vec::new);
        let report = match model {
            Model::Song => song::run(&recording, work)?,
            Model::Spectral(spectral) => spectral.run(&recording, defects, inputs, models.as_mut(), work)?,
            Model::Room(room) => room.run(&recording, inputs, models.as_mut(), work)?,
        };
        let deliver = |models: Vec<_>| factors::deliver(&models, &report.sources, recording.info.rate, work);
        Ok(SeparateReport {
            cost: models.map(deliver).transpose()?,
            clipping: repairs.clipping.map(|clipping| clipping.finding(config.time_unit)),
            ..report
        })
    }
}

impl Repairs {
    fn chain(&mut self, audio: AudioInfo) -> Chain<'_> {
        let chain = self
            .clipping
            .iter_mut()
            .fold(Chain::new(audio, TimeUnit::default()), |chain, stage| chain.with(stage, self.come_first));
        self.filling.iter_mut().fold(chain, |chain, stage| chain.with(stage, self.come_first))
    }
}
