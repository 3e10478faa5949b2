//! The `restore` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::restore::Gaps;
use wavemend_engine::restore::inpaint::{Method, Workload};
use wavemend_engine::spans::ChannelSpans;
use wavemend_engine::{Cost, Progress};

use super::Task;
use crate::media::{OutputChannels, OutputConfig};
use crate::repairs::chain::Chain;
use crate::repairs::clicks::{DEFAULT_SENSITIVITY, check_sensitivity};
use crate::repairs::content::Content;
use crate::repairs::dropouts::check_learnable;
use crate::repairs::hum::check_frequency;
use crate::repairs::rehearsal::Rehearsal;
use crate::repairs::remaining::{Remaining, SecondLook};
use crate::repairs::{self, Assessment, Kind, Nature, Options, Outcomes, Step, noise};
use crate::work::{Inputs, Product, Quality, Result, Slot, Span, TaskError, TimeUnit, Work};

pub(super) struct Restore {
    options: Options,
    included: Vec<Step>,
    gaps: ChannelSpans,
}

/// Each step uses its own `auto`. To name a method, run that step's task.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum RestoreMethod {
    #[default]
    Auto,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RestoreConfig {
    /// How much time the repairs may take.
    quality: Quality,
    /// How damage is repaired.
    method: RestoreMethod,
    /// What counts as a click: from 0, for only the plainest, to 1, for faint crackle.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// Repairs to leave out, for distortion or silences that are meant. Their damage is still reported.
    skip: Vec<Step>,
    /// Repairs to add: `dehum` and `denoise`. They change every sample, so otherwise their damage only gets a warning.
    include: Vec<Step>,
    /// Stretches to fill, besides the dropouts that are found.
    gaps: Vec<Span>,
    /// With `denoise`: what is to be kept.
    content: Content,
    /// With `denoise`: where the noise is alone, in all channels.
    noise_spans: Vec<Span>,
    /// With `denoise`: the most that is taken off, in dB.
    #[schema(minimum = 0, maximum = 60)]
    reduction_db: f64,
    /// The fundamental of the hum in Hz, to within 1 %. Without it, 50 and 60 are tried.
    #[schema(minimum = 20, maximum = 500)]
    frequency: Option<f64>,
    /// Seeds the sound that is invented for very long dropouts.
    seed: u64,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

impl Default for RestoreConfig {
    fn default() -> Self {
        Self {
            quality: Quality::default(),
            method: RestoreMethod::default(),
            sensitivity: DEFAULT_SENSITIVITY,
            skip: Vec::new(),
            include: Vec::new(),
            gaps: Vec::new(),
            content: Content::default(),
            noise_spans: Vec::new(),
            reduction_db: noise::Options::default().reduction_db,
            frequency: None,
            seed: 0,
            time_unit: TimeUnit::default(),
            output: OutputConfig::default(),
        }
    }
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
    const SUMMARY: &str = "Finds clipping, dropouts and clicks, and repairs what it finds; hum and noise too if asked. Where it finds nothing, it changes nothing.";
    const INPUTS: &[Slot] = &[Slot::RECORDING, noise::SAMPLE, Slot::PROTECT];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &[
        "restore tape.wav -o fixed.wav",
        "restore talk.wav --include dehum,denoise",
        "restore archive/ -o restored/ --json",
    ];
    type Config = RestoreConfig;
    type Report = RestoreReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        check_sensitivity(config.sensitivity)?;
        if let Some(step) = config.include.iter().find(|step| config.skip.contains(step)) {
            return Err(TaskError::invalid(
                "/config/include",
                format!("`{}` is both included and skipped", step.0),
            ));
        }
        check_frequency(config.frequency)?;
        let (audio, noise) = (
            inputs.audio()?,
            noise::Options::read(config.reduction_db, &config.noise_spans, config.time_unit, inputs)?,
        );
        if !config.include.contains(&Step("denoise")) {
            let cause = "it is only used with `denoise` in `include`";
            if let Some(sample) = inputs.get("noise") {
                return Err(sample.invalid(cause));
            } else if !config.noise_spans.is_empty() {
                return Err(TaskError::invalid("/config/noise_spans", cause));
            }
        }
        let options = Options {
            quality: config.quality,
            sensitivity: config.sensitivity,
            seed: config.seed,
            content: config.content,
            noise,
            hum_frequency: config.frequency,
        };
        let gaps = Span::resolve(&config.gaps, "/config/gaps", config.time_unit, audio)?;
        check_learnable(&Gaps::new(gaps.clone()), audio, "/config/gaps", Progress::ignored())?;
        Ok(Self { options, included: config.include.clone(), gaps })
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        // Invalid samples are filled whatever is skipped.
        let audio = inputs.audio()?;
        let given = Method::auto(self.options.quality.into(), 0)
            .cost(audio, Workload::of_spans(&self.gaps, audio.rate));
        let found = Chain::of_all(&mut repairs::all(audio, &self.options), |kind| self.includes(kind))
            .cost()
            .followed_by(SecondLook::cost(audio, &self.options, |kind| self.includes(kind)));
        Ok(if self.gaps.iter().all(Vec::is_empty) { found } else { found.followed_by(given) })
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let mut recording = work.read_unmended(inputs)?;
        self.options.noise.sample = inputs
            .get("noise")
            .map(|input| noise::read_sample(input, recording.info.rate, work))
            .transpose()?;
        let (mut repairs, mut missing) =
            (repairs::all(recording.info, &self.options), Gaps::new(self.gaps.clone()));
        missing.add(&recording.invalid);
        let is_wanted = |kind: &Kind| self.includes(kind) && !config.skip.contains(&Step(kind.step));
        let rehearsal = Rehearsal::of(&recording, &self.options, is_wanted, work)?;
        let channels = work.channels_of(&recording)?;
        let mut chain = Chain::of_all(&mut repairs, is_wanted).after(rehearsal).before(SecondLook::cost(
            recording.info,
            &self.options,
            is_wanted,
        ));
        let steps = chain.run(&mut recording, missing, work)?;
        let outdated = chain.outdated();
        for repair in &repairs {
            let step = Step(repair.kind().step);
            if self.included.contains(&step) && !steps.contains(&step) {
                repair.warn_of_idleness(work);
            }
        }

        // What was invalid has been filled, and is not to be found again.
        recording.invalid.iter_mut().for_each(Vec::clear);
        let second_look = SecondLook::take(&recording, &outdated, &self.options, work)?;
        second_look.warn(&repairs, is_wanted, work);
        let final_channels = if steps.is_empty() { channels.clone() } else { work.channels_of(&recording)? };
        let are_mended = config.output.channels != OutputChannels::Source && !final_channels.are_empty();
        let report = RestoreReport {
            input: Assessment::of(repairs.iter().map(AsRef::as_ref), Some(&channels), &recording.remarks),
            outcomes: Outcomes::of(&repairs, &steps, config.time_unit),
            remaining: second_look.report(
                &repairs,
                (!are_mended).then_some(&final_channels),
                config.time_unit,
            ),
        };
        work.deliver_restored(recording);
        Ok(report)
    }
}

impl Restore {
    fn includes(&self, kind: &Kind) -> bool {
        kind.nature != Nature::Background || self.included.contains(&Step(kind.step))
    }
}
