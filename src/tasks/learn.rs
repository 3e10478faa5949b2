//! The `learn` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::Cost;
use wavemend_engine::internal::separate::{Excerpt, Method, Settings, SourceModel};

use super::Task;
use crate::media::AudioInfo;
use crate::methods::factorisation::{self, ModelParams};
use crate::methods::{Params, examples};
use crate::work::{Input, Inputs, Product, Quality, Result, Slot, TaskError, Work};

const MAX_EXAMPLES: usize = 64;
const MODEL: Product = Product::file("model", "wmm", "application/octet-stream");

pub(super) struct Learn {
    shapes: Vec<AudioInfo>,
    settings: Settings,
}

/// The options of `learn`. A model serves every method of `separate`, at any sample rate.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct LearnConfig {
    /// How long `method: auto` iterates.
    quality: Quality,
    /// How the model's spectra are learnt.
    method: LearnMethod,
    /// The NMF: `window`, `components`, `iterations`, `beta` and `sparsity`.
    params: ModelParams,
    /// Draws the random start.
    seed: u64,
}

/// Both are NMF under the beta-divergence.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum LearnMethod {
    #[default]
    Auto,
    Nmf,
}

/// What the model holds.
#[derive(Serialize, ToSchema)]
pub(super) struct LearnReport {
    /// The version of the file format.
    version: u32,
    /// The sample rate at which it was learnt: the highest among the examples.
    rate: u32,
    /// The number of spectra.
    components: usize,
    /// How much audio it was learnt from: at most 30 s, drawn from all over the examples.
    seconds: f64,
}

impl Task for Learn {
    const NAME: &str = "learn";
    const SUMMARY: &str = "Learns a reusable model of one source from examples of it.";
    const INPUTS: &[Slot] = &[
        Slot::audio("audio", "The source by itself."),
        Slot::audio("example.NAME", "More examples of the same source, under any names."),
    ];
    const OUTPUTS: &[Product] = &[MODEL];
    const EXAMPLES: &[&str] = &["learn hum.wav -o hum.wmm", "separate take.wav --model hum=hum.wmm"];
    type Config = LearnConfig;
    type Report = LearnReport;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        let shapes: Vec<_> = given(inputs)?.into_iter().map(Input::audio).collect::<Result<_>>()?;
        let rate = shapes.iter().map(|shape| shape.rate).max().expect("there is an example");
        let mut settings = Settings::for_separation(Method::Nmf, rate);
        settings.seed = config.seed;
        if config.method == LearnMethod::Auto {
            settings = settings.at_quality(config.quality.into());
        }
        let settings = Params::resolve(&mut config.params, config.method, |params| {
            factorisation::read_spectra(params, settings)
        })?;
        Ok(Self { shapes, settings })
    }

    fn cost(self, inputs: &Inputs) -> Result<Cost> {
        examples::check(given(inputs)?, inputs)?;
        Ok(Cost::of_learning(&self.shapes, &self.settings))
    }

    fn run(self, _: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let given = given(inputs)?;
        let progress = work.stage("reading", 0.3);
        let read = |(index, input): (usize, &&Input)| {
            examples::read(input, work, progress.part(0.0, 0.8).nth(index, given.len()))
        };
        let excerpt = Excerpt::merge(
            given.iter().enumerate().map(read).collect::<Result<Vec<_>>>()?,
            progress.part(0.8, 1.0),
        )?;

        let model = SourceModel::learn(&excerpt, &self.settings, work.stage("learning", 1.0))?;
        work.deliver_file(MODEL, &model.to_bytes())?;
        Ok(LearnReport {
            version: SourceModel::VERSION,
            rate: model.rate(),
            components: model.components(),
            seconds: excerpt.seconds(),
        })
    }
}

fn given(inputs: &Inputs) -> Result<Vec<&Input>> {
    let given: Vec<_> =
        inputs.get("audio").into_iter().chain(inputs.family("example").map(|(_, input)| input)).collect();
    match given.len() {
        0 => Err(TaskError::invalid(
            "/inputs/audio",
            "`learn` needs the input `audio`, or some `example.NAME`",
        )),
        1..=MAX_EXAMPLES => Ok(given),
        count => Err(TaskError::over_limit(
            "/inputs",
            format!("there are {count} examples, and the limit is {MAX_EXAMPLES}"),
        )),
    }
}
