//! The `debleed` task.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::rooms::bleed::Settings;

use super::Task;
use crate::media::OutputConfig;
use crate::work::microphones::{BleedReport, Microphones, PlacementReport};
use crate::work::{AutoOnly, Inputs, Product, Quality, Result, Slot, Work};

pub(super) struct Debleed {
    settings: Settings,
    microphones: Microphones,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DebleedConfig {
    /// How much time may be spent.
    quality: Quality,
    /// The algorithm.
    method: AutoOnly,
    /// By a microphone's name, how many seconds after the others it was started. Without one, that is found.
    offsets: BTreeMap<String, f64>,
    /// How the results are written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DebleedReport {
    /// The microphones' names. Each has the output `restored.NAME`, unless they are the channels of one file.
    microphones: Vec<String>,
    /// Where each microphone's track lies among the others. Its output keeps its own start and clock.
    tracks: BTreeMap<String, PlacementReport>,
    /// Each talker who was found in another's track. A track in which none was found is unchanged.
    bleed: Vec<BleedReport>,
}

impl Task for Debleed {
    const NAME: &str = "debleed";
    const SUMMARY: &str = "Takes the other talkers out of each close microphone of an interview.";
    const INPUTS: &[Slot] = &[Microphones::SLOT];
    const OUTPUTS: &[Product] = &[Product::TRACKS];
    const EXAMPLES: &[&str] =
        &["debleed host.wav guest.wav -o clean/", "debleed four-channels.wav -o clean/"];
    type Config = DebleedConfig;
    type Report = DebleedReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let microphones = Microphones::resolve(inputs, &config.offsets)?;
        Ok(Self { settings: Settings::new(config.quality.into()), microphones })
    }

    fn audio_outputs(&self) -> usize {
        if self.microphones.are_channels { 1 } else { self.microphones.names.len() }
    }

    fn scratch_bytes(&self) -> u64 {
        // The bleed of every track, before it is subtracted.
        self.microphones.shapes.iter().map(|shape| (shape.samples() * size_of::<f32>()) as u64).sum()
    }

    fn cost(self, _: &Inputs) -> Result<Cost> {
        Ok(self.microphones.aligning_cost().followed_by(self.settings.cost(&self.microphones.shapes)))
    }

    fn run(self, _: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let Self { settings, microphones } = self;
        let mut recordings = microphones.read(inputs, work)?;
        let progress = work.stage("aligning", 0.03);
        let alignments = microphones.align(&recordings, work, progress)?;
        let progress = work.stage("debleeding", 1.0);
        let bleed = microphones.remove_bleed(settings, &mut recordings, &alignments, work, progress)?;
        for name in microphones.names.iter().filter(|name| !bleed.iter().any(|bleed| bleed.is_in(name))) {
            work.warn("no-bleed", format!("no other talker was found in `{name}`, so it is unchanged"));
        }

        if microphones.are_channels {
            recordings = vec![Microphones::rejoin(recordings, work)?];
        }
        for ((name, _), recording) in inputs.family(Microphones::FAMILY).zip(recordings) {
            work.deliver_recording(Product::TRACKS.of(name), recording);
        }
        let placed = alignments.iter().enumerate().map(|(index, alignment)| {
            (microphones.names[index].clone(), microphones.placement_report(index, alignment))
        });
        Ok(DebleedReport { tracks: placed.collect(), microphones: microphones.names, bleed })
    }
}
