//! The `mix` task: from a track for each talker to one episode.
//!
//! Each track is repaired on its own clock, because clipping and clicks do not survive resampling. Bleed goes before
//! noise and reverberation do, because a filter cancels only what is still linear. The sum is levelled last.

mod sum;
mod track;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::schema::ObjectBuilder;
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};
use wavemend_engine::Cost;
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::rooms::bleed::Settings;

use self::sum::Sum;
use self::track::{Round, Stages};
use super::Task;
use super::staged::Staged;
use crate::media::{AudioInfo, OutputConfig, Recording};
use crate::repairs::chain::Chain;
use crate::repairs::{self, Account, Assessment, Choice, REPAIRS, Request, StageOptions, StepName, levels};
use crate::work::microphones::{BleedReport, Microphones, PlacementReport};
use crate::work::{AutoOnly, Inputs, NamedSchemas, Outlook, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Mix {
    microphones: Microphones,
    /// For each microphone.
    stages: Vec<Stages>,
    choice: Choice,
    debleeding: Settings,
    /// The shape of the mix, unless a track is found to start late.
    shape: AudioInfo,
    /// What levelling a mix of that shape takes.
    levelling_cost: Cost,
    delivers_tracks: bool,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MixConfig {
    /// How much time may be spent.
    quality: Quality,
    /// Each step uses its own `auto`.
    method: AutoOnly,
    /// By a microphone's name, how many seconds after the others it was started. Without one, that is found from
    /// the sound that the tracks share; if they share none, they start together.
    offsets: BTreeMap<String, f64>,
    /// Steps to leave out. Without `level`, every track keeps its own level.
    skip: Vec<StepName>,
    /// Repairs to add for every track, such as `dehum` and `denoise`. Otherwise their damage only gets a warning.
    include: Vec<StepName>,
    /// Adds the outputs `restored.NAME`: each track repaired, without bleed, at its gain, and in step with the mix.
    tracks: bool,
    /// Seeds the models.
    seed: u64,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct MixReport {
    /// By the microphone's name.
    tracks: BTreeMap<String, TrackReport>,
    /// Each talker who was found in another's track, and taken out.
    bleed: Vec<BleedReport>,
    #[serde(flatten)]
    levelling: Levelling,
}

/// Where a track lies in the mix, what state it came in, and what was done to it.
#[derive(Serialize, ToSchema)]
struct TrackReport {
    #[serde(flatten)]
    placement: PlacementReport,
    #[serde(flatten)]
    assessment: Assessment,
    /// The repairs that changed it, in order, `debleed` among them.
    steps: Vec<&'static str>,
    /// The one gain that brought its talker to the loudest one's level.
    gain_db: f32,
}

/// What `level` found in the sum of the tracks, and did to it.
#[derive(Serialize)]
struct Levelling(Map<String, Value>);

impl Task for Mix {
    const NAME: &str = "mix";
    const SUMMARY: &str =
        "Makes one episode of a track for each talker: aligned, repaired, without bleed, and levelled.";
    const INPUTS: &[Slot] = &[Microphones::SLOT];
    const OUTPUTS: &[Product] = &[Product::MIXED, Product::TRACKS];
    const EXAMPLES: &[&str] = &[
        "mix host.wav guest.wav -o episode.mp3 --include dehum,denoise --loudness-lufs -16",
        "mix host.wav remote.wav --offset remote=4.2 --tracks",
    ];
    type Config = Staged<MixConfig>;
    type Report = MixReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let Staged { own, options } = config;
        let choice = Choice::new(&own.include, &own.skip)?;
        let microphones = Microphones::resolve(inputs, &own.offsets)?;
        let mut stages = Vec::new();
        for &audio in &microphones.shapes {
            stages.push(Stages::new(audio, inputs, options, &own.include)?);
        }
        let shape = Sum::expected_shape(&microphones.shapes, own.offsets.values().copied());
        let mut leveller = leveller(shape, inputs, options)?;
        Ok(Self {
            levelling_cost: Chain::only(leveller.as_mut(), shape, own.time_unit).cost(),
            debleeding: Settings::new(own.quality.into()),
            delivers_tracks: own.tracks,
            microphones,
            stages,
            choice,
            shape,
        })
    }

    fn audio_outputs(&self) -> usize {
        1 + usize::from(self.delivers_tracks) * self.stages.len()
    }

    fn output_shape(&self) -> Option<AudioInfo> {
        Some(self.shape)
    }

    fn scratch_bytes(&self) -> u64 {
        // Each track has its bleed, and checkpoints of that and of every included repair.
        let copies = 2 + REPAIRS.iter().filter(|kind| self.choice.includes(kind)).count();
        (copies * self.stages.len() * self.shape.length * size_of::<f32>()) as u64
    }

    fn cost(mut self, _: &Inputs) -> Result<Cost> {
        let repairs = self.stages.iter_mut().map(|stages| stages.cost(&self.choice));
        Ok(repairs.fold(Cost::default(), Cost::followed_by).followed_by(self.joint_cost()))
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let repairing = self
            .stages
            .iter_mut()
            .flat_map(|stages| Round::BOTH.map(|round| stages.likely_seconds(round, &self.choice)));
        let mut left = TimeLeft(repairing.sum::<f64>() + self.joint_cost().core_seconds);

        let mut recordings = self.microphones.read(inputs, work)?;
        let early = self.repair(Round::BeforeDebleeding, &mut recordings, &mut left, inputs, work)?;
        let channels = recordings.iter_mut().map(|recording| track::fold_to_mono(recording, work));
        let channels = channels.collect::<Result<Vec<_>>>()?;

        let progress =
            work.stage_with("aligning", left.count_off(self.microphones.aligning_cost().core_seconds));
        let alignments = self.microphones.align(&recordings, work, progress)?;
        let progress = work.stage_with("debleeding", left.count_off(self.debleeding_cost().core_seconds));
        let bleed =
            self.microphones.remove_bleed(self.debleeding, &mut recordings, &alignments, work, progress)?;
        work.steps.extend((!bleed.is_empty()).then_some("debleed"));

        let late = self.repair(Round::AfterDebleeding, &mut recordings, &mut left, inputs, work)?;
        let Self { microphones, choice, .. } = &self;
        // An included repair gets its warning only if it found nothing to do in any track.
        for account in early[0].iter().chain(&late[0]) {
            if choice.includes(account.kind) && !work.steps.contains(&account.kind.step) {
                account.warn_if_idle(work);
            }
        }

        let summing_cost = Sum::cost(self.shape, self.stages.len());
        let is_levelled = !choice.skips(&levels::KIND);
        let progress = work.stage_with("mixing", left.count_off(summing_cost.core_seconds));
        let mut sum = Sum::new(&recordings, &alignments, self.shape.rate);
        if is_levelled {
            sum.balance(&microphones.names, work, progress.part(0.0, 0.6))?;
            work.steps.extend(
                (0..recordings.len()).any(|track| sum.gain_db(track) != 0.0).then_some(levels::KIND.step),
            );
        }
        let (mut mixed, tracks) = sum.write(self.delivers_tracks, work, progress.part(0.6, 1.0))?;
        recordings.iter().for_each(|track| mixed.metadata.leave_all_of(&track.metadata, track.info.rate));
        let mut leveller = leveller(mixed.info, inputs, &mut config.options.clone())?;
        let chain = Chain::new(mixed.info, config.own.time_unit).with(leveller.as_mut(), is_levelled);
        let levelled = chain.run(&mut mixed, Gaps::none(1), inputs, work)?.remove(0);
        work.deliver_recording(Product::MIXED.name, mixed);
        for (name, track) in microphones.names.iter().zip(tracks) {
            work.deliver_recording(Product::TRACKS.of(name), track);
        }

        let report = |(index, name): (usize, &String)| {
            let debleeding = bleed.iter().any(|bleed| bleed.is_in(name)).then_some("debleed");
            let accounts = early[index].iter().chain(&late[index]);
            let track = TrackReport {
                placement: microphones.placement_report(index, &alignments[index]),
                assessment: Assessment::of(accounts, Some(&channels[index]), &recordings[index].remarks),
                steps: steps_of(&early[index]).chain(debleeding).chain(steps_of(&late[index])).collect(),
                gain_db: sum.gain_db(index),
            };
            (name.clone(), track)
        };
        Ok(MixReport {
            tracks: microphones.names.iter().enumerate().map(report).collect(),
            bleed,
            levelling: Levelling(levelled.report(levels::KIND.step)),
        })
    }
}

impl Mix {
    /// Takes each of `tracks` through one `round`. Returns the accounts of each.
    fn repair(
        &mut self,
        round: Round,
        tracks: &mut [Recording],
        left: &mut TimeLeft,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<Vec<Vec<Account>>> {
        let mut accounts = Vec::new();
        for ((name, track), stages) in self.microphones.names.iter().zip(tracks).zip(&mut self.stages) {
            let later = left.count_off(stages.likely_seconds(round, &self.choice)).later;
            let repair = |work: &mut Work<'_>| stages.run(round, &self.choice, track, later, inputs, work);
            accounts.push(work.about(&format!("microphone `{name}`"), repair)?);
        }
        Ok(accounts)
    }

    fn debleeding_cost(&self) -> Cost {
        let mono = self.microphones.shapes.iter().map(|&shape| AudioInfo { channels: 1, ..shape });
        self.debleeding.cost(&Vec::from_iter(mono))
    }

    /// Of all that is done to the tracks together.
    fn joint_cost(&self) -> Cost {
        let costs = [self.debleeding_cost(), Sum::cost(self.shape, self.stages.len()), self.levelling_cost];
        costs.into_iter().fold(self.microphones.aligning_cost(), Cost::followed_by)
    }
}

/// The core seconds that the rest of the job is expected to take.
struct TimeLeft(f64);

impl TimeLeft {
    /// Counts off work of so many `core_seconds`, which now begins.
    fn count_off(&mut self, core_seconds: f64) -> Outlook {
        self.0 = (self.0 - core_seconds).max(0.0);
        Outlook { core_seconds, later: self.0, possible: 0.0 }
    }
}

fn leveller(
    audio: AudioInfo,
    inputs: &Inputs,
    options: &mut StageOptions,
) -> Result<Box<dyn repairs::Repair>> {
    (levels::KIND.new)(&mut Request { audio, inputs, options, included: &[] })
}

fn steps_of(accounts: &[Account]) -> impl Iterator<Item = &'static str> {
    accounts.iter().filter(|account| account.has_acted).map(|account| account.kind.step)
}

impl PartialSchema for Levelling {
    fn schema() -> RefOr<Schema> {
        levels::KIND.describe(ObjectBuilder::new(), levels::KIND.step).into()
    }
}

impl ToSchema for Levelling {
    fn schemas(schemas: &mut NamedSchemas) {
        levels::KIND.add_schemas(schemas);
    }
}
