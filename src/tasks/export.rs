//! The `export` task.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;

use super::Task;
use crate::media::{FileFormat, Metadata, OutputConfig, batches};
use crate::work::{Inputs, Product, Result, Slot, Span, TaskError, TimeUnit, Work};

const EXPORTED: Product = Product::audio("exported");
const BATCH: usize = 1 << 15;
/// By how much the lengths of the sound and of the original may differ: codecs pad.
const SLACK_SECONDS: f64 = 0.2;

pub(super) struct Export {
    excerpt: Option<Range<usize>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ExportConfig {
    /// The only part to write, in all channels. It gets no tags or chapters.
    excerpt: Option<Span>,
    /// The unit of the excerpt.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ExportReport {}

impl Task for Export {
    const NAME: &str = "export";
    const SUMMARY: &str =
        "Writes a recording in another format or loudness, or back into its video, and repairs nothing.";
    const INPUTS: &[Slot] = &[
        Slot::RECORDING,
        Slot::audio(
            "original",
            "The file that the recording was made from. It gives the tags and chapters, and with the format `source` the container and the picture.",
        ),
    ];
    const OUTPUTS: &[Product] = &[EXPORTED];
    const EXAMPLES: &[&str] = &[
        "export fixed.wav -o episode.mp3 --loudness-lufs -16",
        "export fixed.wav --original talk.mp4 -o fixed.mp4",
    ];
    type Config = ExportConfig;
    type Report = ExportReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let audio = inputs.audio()?;
        let refuse = |cause: String| TaskError::invalid("/config/excerpt", cause);
        if let Some(original) = inputs.get("original") {
            let seconds = original.audio()?.seconds();
            if (seconds - audio.seconds()).abs() > SLACK_SECONDS {
                return Err(original.invalid(format_args!(
                    "its sound lasts {seconds:.2} seconds, and the recording {:.2}",
                    audio.seconds()
                )));
            }
        }
        let excerpt =
            config.excerpt.map(|span| span.samples(config.time_unit, audio)).transpose().map_err(refuse)?;
        match excerpt {
            Some(span) if span.is_empty() => Err(refuse("the excerpt is empty".into())),
            Some(_) if config.output.format == FileFormat::Source => {
                Err(refuse("an excerpt cannot go back into its `source`; name a format".into()))
            }
            excerpt => Ok(Self { excerpt }),
        }
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.audio()?;
        Ok(Cost::new(2e-8 * audio.samples() as f64, (16 * BATCH * audio.channels) as f64))
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let progress = work.stage("reading", 1.0);
        let mut recording = work.decode(inputs.require("audio")?, progress)?;
        if let Some(original) = inputs.get("original") {
            let own = std::mem::replace(&mut recording.metadata, original.metadata(progress)?);
            recording.metadata.catch_up_with(&own);
            recording.metadata.change_rate(original.audio()?.rate, recording.info.rate);
            // Sound that went through a repair unchanged gives the original back.
            if config.output.allows_copy() && original.audio()? == recording.info {
                work.note_source(&original.decode(work.scratch(), work.uncounted())?)?;
            }
        } else {
            work.note_source(&recording)?;
        }
        if let Some(span) = self.excerpt {
            let mut excerpt = work.spool(recording.info.channels)?;
            for batch in batches(span, BATCH) {
                progress.check()?;
                excerpt.append(recording.samples.read(batch)?.view())?;
            }
            recording.samples = excerpt;
            recording.metadata = Metadata::of_layout(recording.metadata.layout(recording.info.channels));
        }
        work.deliver_recording(EXPORTED.name, recording);
        Ok(ExportReport {})
    }
}
