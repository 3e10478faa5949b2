//! The `learn` task.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wavemend_engine::separate::{Excerpt, Method, Needs, Settings, SourceModel};

use super::separate::{ModelParams, cost_of, examples};
use super::support::{Cost, Input, Inputs, Quality, Result, Slot, Task, TaskError, Work, method_name};

const MAX_EXAMPLES: usize = 64;

pub(super) struct Learn;

/// The options of `learn`. A model serves every method of `separate`, at any sample rate.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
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
    type Config = LearnConfig;
    type Report = LearnReport;

    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost> {
        let given = given(inputs)?;
        let settings = settle(config, &given)?;
        Ok(cost_of(Needs::of_learning(&examples::plan(&given, inputs)?, &settings)))
    }

    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        let (given, progress) = (given(inputs)?, work.stage("reading", 0.0, 0.3));
        let read = |(index, input): (usize, &&Input)| {
            examples::read(input, work, progress.part(0.0, 0.8).nth(index, given.len()))
        };
        let excerpt = Excerpt::merge(
            given.iter().enumerate().map(read).collect::<Result<Vec<_>>>()?,
            progress.part(0.8, 1.0),
        )?;

        let model = SourceModel::learn(
            &excerpt,
            &settle(&mut config.clone(), &given)?,
            work.stage("learning", 0.3, 1.0),
        )?;
        work.deliver_file("model", "wmm", "application/octet-stream", &model.to_bytes())?;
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

/// Checks the params, and fills in their defaults.
fn settle(config: &mut LearnConfig, given: &[&Input]) -> Result<Settings> {
    let all: Vec<_> = given.iter().map(|input| input.audio()).collect::<Result<_>>()?;
    let audio = all.into_iter().max_by_key(|audio| audio.rate).expect("there is an example");
    let mut settings = Settings::for_separation(Method::Nmf, audio.rate);
    settings.seed = config.seed;
    match (config.method, config.quality) {
        (LearnMethod::Auto, Quality::Fast) => settings.iterations /= 2,
        (LearnMethod::Auto, Quality::Best) => settings.iterations *= 3,
        _ => {}
    }
    config.params.resolve(
        &method_name(config.method),
        &["window", "components", "iterations", "beta", "sparsity"],
        settings,
        audio,
    )
}
