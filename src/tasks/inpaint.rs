//! The `inpaint` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::internal::restore::Gaps;
use wavemend_engine::internal::restore::inpaint::Workload;
use wavemend_engine::internal::spans;
use wavemend_engine::{Cost, Progress};

use super::Task;
use crate::media::{AudioInfo, OutputConfig, Recording};
use crate::methods::filling::{InpaintMethod, InpaintParams};
use crate::repairs::chain::Chain;
use crate::repairs::dropouts::{DropoutReport, Dropouts, FillingReport, check_learnable};
use crate::work::{
    Input, Inputs, PlacesReport, Product, Quality, Result, Slot, Span, TimeUnit, Work, labels,
};

/// A mask of up to this many samples is read at submission, so that one which leaves nothing is refused there.
const SHORT_MASK: usize = 1 << 20;

pub(super) struct Inpaint {
    stage: Dropouts,
    /// Those in the config and in the label file.
    gaps: Gaps,
}

/// Gaps may be given as spans, as a label file and as a mask, in any combination. With none, dropouts are detected.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct InpaintConfig {
    /// The stretches to fill, in any order. An empty list repairs nothing and turns detection off.
    gaps: Option<Vec<Span>>,
    /// The unit of `gaps`, and of the places in the report.
    time_unit: TimeUnit,
    /// How gaps are filled.
    method: InpaintMethod,
    /// How much time `method: auto` may take.
    quality: Quality,
    /// The model of a named method.
    params: InpaintParams,
    /// Seeds the NTF models, and the sound that is invented for very long gaps.
    seed: u64,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct InpaintReport {
    /// All that was filled.
    gaps: PlacesReport,
    /// What detection found. Null if the gaps were given.
    dropouts: Option<DropoutReport>,
    #[serde(flatten)]
    filling: FillingReport,
}

impl Task for Inpaint {
    const NAME: &str = "inpaint";
    const SUMMARY: &str =
        "Fills gaps and lost samples, whether marked or detected, from the sound around them.";
    const INPUTS: &[Slot] = &[
        Slot::RECORDING,
        Slot::audio(
            "mask",
            "Audio of the same length, in one channel or in all, that is not zero where a sample is missing.",
        ),
        Slot::data("labels", "The gaps as an Audacity label file or a CSV file."),
        Slot::PROTECT,
    ];
    const OUTPUTS: &[Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &[&str] = &[
        "inpaint call.wav -o fixed.wav",
        "inpaint take.wav --gaps 1.20-1.24,3:05.1-3:05.15",
        "inpaint take.wav --labels gaps.txt --method ar",
    ];
    type Config = InpaintConfig;
    type Report = InpaintReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let audio = inputs.audio()?;
        let unit = config.time_unit;
        let mask = inputs.get("mask");
        let method = config.params.resolve(config.method, config.quality, config.seed, audio.rate)?;
        let mut marked =
            Span::resolve(config.gaps.as_deref().unwrap_or_default(), "/config/gaps", unit, audio)?;
        if let Some(file) = inputs.get("labels") {
            spans::add(&mut marked, &labels::spans(file, unit, audio)?);
        }
        let given = match mask {
            Some(_) => Some(Workload::guess(audio)),
            None => (config.gaps.is_some() || inputs.get("labels").is_some())
                .then(|| Workload::of_spans(&marked, audio.rate)),
        };
        let gaps = Gaps::new(marked);
        let blamed = if config.gaps.is_some() { "/config/gaps" } else { "/inputs/labels" };
        check_learnable(&gaps, audio, blamed, Progress::ignored())?;
        mask.map_or(Ok(()), |mask| check_mask(mask, audio))?;
        Ok(Self { stage: Dropouts::new(audio, method, config.seed, given), gaps })
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.audio()?;
        if let Some(mask) = inputs.get("mask").filter(|_| audio.samples() <= SHORT_MASK) {
            add_mask(&mut self.gaps, inputs.peek(mask)?);
            self.stage.workload = check_learnable(&self.gaps, audio, "/inputs/mask", Progress::ignored())?;
        }
        Ok(Chain::only(&mut self.stage, audio, TimeUnit::default()).cost())
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let Self { mut stage, mut gaps } = self;
        let unit = config.time_unit;
        let mut recording = work.read_unmended(inputs)?;
        if let Some(mask) = inputs.get("mask") {
            add_mask(&mut gaps, work.decode_unmended(mask, work.uncounted())?);
        }
        gaps.add(&recording.invalid);
        check_learnable(&gaps, recording.info, "/inputs", work.uncounted())?;
        Chain::only(&mut stage, recording.info, config.time_unit).run(&mut recording, gaps, inputs, work)?;
        work.deliver_restored(recording);
        Ok(InpaintReport {
            gaps: stage.gaps(unit),
            dropouts: stage.finding(unit),
            filling: stage.filling(unit),
        })
    }
}

fn check_mask(mask: &Input, audio: AudioInfo) -> Result<()> {
    let AudioInfo { length, channels, .. } = mask.audio()?;
    if length != audio.length {
        return Err(
            mask.invalid(format!("its length is {length} samples, and the recording's is {}", audio.length))
        );
    }
    if channels != 1 && channels != audio.channels {
        let cause =
            format!("it has {channels} channels; give one, or as many as the recording's {}", audio.channels);
        return Err(mask.invalid(cause));
    }
    Ok(())
}

fn add_mask(gaps: &mut Gaps, mask: Recording) {
    // NaN is not zero, but decoding has made it so.
    gaps.add(&mask.invalid);
    gaps.set_mask(Box::new(mask.samples));
}
