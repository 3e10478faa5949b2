//! The `restore` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::restore::inpaint::{Method, Workload};
use wavemend_engine::internal::spans::ChannelSpans;
use wavemend_engine::{Cost, Progress};

use super::Task;
use super::staged::Staged;
use crate::media::{AudioInfo, OutputChannels, OutputConfig};
use crate::repairs::chain::Chain;
use crate::repairs::dropouts::check_learnable;
use crate::repairs::remaining::Remaining;
use crate::repairs::{
    self, Assessment, Choice, Kind, Outcomes, REPAIRS, Repair, Request, Scope, StepName, noise,
};
use crate::work::{AutoOnly, Inputs, Product, Quality, Result, Slot, Span, TimeUnit, Work};

pub(super) struct Restore {
    repairs: Vec<Box<dyn Repair>>,
    /// The same stages again, to search the result.
    second_look: Vec<Box<dyn Repair>>,
    choice: Choice,
    gaps: ChannelSpans,
    quality: Quality,
    audio: AudioInfo,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RestoreConfig {
    /// How much time the repairs may take.
    quality: Quality,
    /// Each step uses its own `auto`. To name a method, run that step's task.
    method: AutoOnly,
    /// Repairs to leave out, for distortion or silences that are meant. Their damage is still reported.
    skip: Vec<StepName>,
    /// Repairs to add, such as `dehum`, `dereverb` and `denoise`. They change every sample, so otherwise their damage only gets a warning.
    include: Vec<StepName>,
    /// Stretches to fill, besides the dropouts that are found.
    gaps: Vec<Span>,
    /// Seeds the models, and the sound that is invented for very long gaps.
    seed: u64,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

/// What was wrong with the input, what was done about it, and what is left.
#[derive(Serialize, ToSchema)]
pub(super) struct RestoreReport {
    #[serde(flatten)]
    input: Assessment,
    #[serde(flatten)]
    outcomes: Outcomes,
    remaining: Remaining,
}

impl Task for Restore {
    const NAME: &str = "restore";
    const SUMMARY: &str = "Finds clipping, dropouts and clicks, and repairs what it finds; hum, reverberation and noise too if asked. Where it finds nothing, it changes nothing.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, noise::SAMPLE, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &[
        "restore tape.wav -o fixed.wav",
        "restore talk.wav --include dehum,denoise",
        "restore archive/ -o restored/ --json",
    ];
    type Config = Staged<RestoreConfig>;
    type Report = RestoreReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let Staged { own, options } = config;
        let choice = Choice::new(&own.include, &own.skip)?;
        let audio = inputs.audio()?;
        let request = &mut Request { audio, inputs, options, included: &own.include };
        let repairs = repairs::all(request)?;
        let second_look = repairs::all(request)?;
        let gaps = Span::resolve(&own.gaps, "/config/gaps", own.time_unit, audio)?;
        check_learnable(&Gaps::new(gaps.clone()), audio, "/config/gaps", Progress::ignored())?;
        Ok(Self { repairs, second_look, choice, gaps, quality: own.quality, audio })
    }

    fn scratch_bytes(&self) -> u64 {
        // An included repair may change every block, and each has a checkpoint.
        let copies = REPAIRS.iter().filter(|kind| self.choice.includes(kind)).count();
        (copies * self.audio.samples() * size_of::<f32>()) as u64
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.audio()?;
        let second_look = Chain::new(audio, TimeUnit::default()).with_all(&mut self.second_look, |_| false);
        // Invalid samples are filled whatever is skipped.
        let may_run = |kind: &Kind| self.choice.wants(kind) || kind.scope == Scope::Missing;
        let chain = Chain::new(audio, TimeUnit::default()).with_all(&mut self.repairs, may_run);
        let found = chain.before_if_changed(second_look.cost()).cost();
        let given =
            Method::auto(self.quality.into(), 0).cost(audio, Workload::of_spans(&self.gaps, audio.rate));
        Ok(if self.gaps.iter().all(Vec::is_empty) { found } else { found.followed_by(given) })
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read_unmended(inputs)?;
        let mut missing = Gaps::new(self.gaps);
        missing.add(&recording.invalid);
        let channels = work.channels_of(&recording)?;
        let is_wanted = |kind: &Kind| self.choice.wants(kind);
        let unit = config.own.time_unit;
        let second_look = Chain::new(recording.info, unit).with_all(&mut self.second_look, |_| false);
        let chain = Chain::new(recording.info, unit).with_all(&mut self.repairs, is_wanted);
        let first = chain.before_if_changed(second_look.cost()).run(&mut recording, missing, inputs, work)?;
        for account in first.iter().filter(|account| self.choice.includes(account.kind)) {
            account.warn_if_idle(work);
        }

        let second = Remaining::search(&first, second_look, &mut recording, inputs, work)?;
        let final_channels = if second.is_empty() { channels.clone() } else { work.channels_of(&recording)? };
        let are_mended = config.own.output.channels != OutputChannels::Source && !final_channels.are_empty();
        let report = RestoreReport {
            input: Assessment::of(&first, Some(&channels), &recording.remarks),
            outcomes: Outcomes::of(&first),
            remaining: Remaining::of(
                &first,
                &second,
                (!are_mended).then_some(&final_channels),
                is_wanted,
                work,
            ),
        };
        work.deliver_restored(recording);
        Ok(report)
    }
}
