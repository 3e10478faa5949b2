//! The `analyze` task.

mod levels;

use serde::{Deserialize, Serialize};
use utoipa::openapi::schema::{AllOfBuilder, ObjectBuilder};
use utoipa::openapi::{Ref, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};
use wavemend_engine::Cost;

use self::levels::Levels;
use super::Task;
use crate::media::AudioInfo;
use crate::media::picture::{Marks, Spectrogram};
use crate::repairs::chain::Chain;
use crate::repairs::clicks::DEFAULT_SENSITIVITY;
use crate::repairs::content::ContentReport;
use crate::repairs::{self, Assessment, Findings, Repair, Request, StageOptions};
use crate::work::{
    Inputs, NamedSchemas, Product, Result, Slot, TaskError, TimeUnit, Work, add_schema, to_json,
};

const SPECTROGRAM: Product = Product { is_illustration: true, ..Product::picture("spectrogram") };

pub(super) struct Analyze(Vec<Box<dyn Repair>>);

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct AnalyzeConfig {
    /// What counts as a click: from 0, for only the plainest, to 1, for faint crackle.
    #[schema(minimum = 0, maximum = 1)]
    sensitivity: f64,
    /// The unit of the places in the report.
    time_unit: TimeUnit,
}

impl Default for AnalyzeConfig {
    fn default() -> Self {
        Self { sensitivity: DEFAULT_SENSITIVITY, time_unit: TimeUnit::default() }
    }
}

#[derive(Serialize)]
pub(super) struct AnalyzeReport {
    #[serde(flatten)]
    assessment: Assessment,
    content: ContentReport,
    #[serde(flatten)]
    findings: Findings,
    #[serde(flatten)]
    levels: Levels,
}

impl PartialSchema for AnalyzeReport {
    fn schema() -> RefOr<Schema> {
        AllOfBuilder::new()
            .item(Ref::from_schema_name(Assessment::name()))
            .item(Ref::from_schema_name(Levels::name()))
            .item(
                ObjectBuilder::new()
                    .property("content", Ref::from_schema_name(ContentReport::name()))
                    .required("content"),
            )
            .item(Findings::schema())
            .into()
    }
}

impl ToSchema for AnalyzeReport {
    fn schemas(schemas: &mut NamedSchemas) {
        Findings::schemas(schemas);
        add_schema::<Assessment>(schemas);
        add_schema::<ContentReport>(schemas);
        add_schema::<Levels>(schemas);
    }
}

impl Task for Analyze {
    const NAME: &str = "analyze";
    const SUMMARY: &str = "Finds clipping, clicks, dropouts, hum, noise and reverberation, measures the levels, and draws it all on a spectrogram.";
    const INPUTS: &[Slot] = &[Slot::RECORDING];
    const OUTPUTS: &[Product] = &[SPECTROGRAM, Product::MARKERS];
    const EXAMPLES: &[&str] =
        &["analyze tape.wav", "analyze tape.wav -o damage.png", "analyze archive/ --csv report.csv"];
    type Config = AnalyzeConfig;
    type Report = AnalyzeReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let options = &mut StageOptions(to_json(config));
        Ok(Self(repairs::all(&mut Request { audio: inputs.audio()?, inputs, options, included: &[] })?))
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        let audio = inputs.audio()?;
        Ok(Chain::new(audio, TimeUnit::default())
            .with_all(&mut self.0, |_| false)
            .cost()
            .beside(side_cost(audio)))
    }

    fn run(mut self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let recording = work.read_unmended(inputs)?;
        let audio = recording.info;
        let uncounted = work.uncounted();
        let origin = &inputs.require("audio")?.probe()?.origin;
        let channels = work.channels_of(&recording)?;
        let chain =
            Chain::new(audio, config.time_unit).with_all(&mut self.0, |_| false).before(side_cost(audio));
        let (analyzed, levels) = rayon::join(
            || chain.analyze(&recording, inputs, work),
            || Levels::measure(&recording, origin, &channels, uncounted),
        );
        let (mut accounts, profile) = analyzed?;
        let content = ContentReport::of(&profile);

        let assessment = Assessment::of(&accounts, Some(&channels), &recording.remarks);
        accounts.sort_by_key(|account| account.kind.legend);
        let marks_of = |account: &repairs::Account| Marks {
            figures: account.figures.clone(),
            label: account.kind.damage,
            spans: account.places.spans().concat(),
        };
        let marks: Vec<_> = accounts.iter().map(marks_of).collect();
        let figure = Spectrogram { marks: &marks, ..Spectrogram::new(&recording.samples, audio.rate) }
            .figure(work.stage("drawing", 1.0))
            .map_err(|error| TaskError::of_media("/inputs/audio", error))?;
        work.deliver_file(SPECTROGRAM, &figure)?;
        let findings = Findings::of(&accounts);
        Ok(AnalyzeReport { assessment, content, findings, levels: levels? })
    }
}

/// What the levels and the picture take.
fn side_cost(audio: AudioInfo) -> Cost {
    Cost::new(3e-8 * audio.samples() as f64, levels::blocks(audio).bytes(audio.channels))
}
