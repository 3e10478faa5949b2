//! What a task is, and how the rest of the service calls one without knowing its types.

use std::marker::PhantomData;

use bytesize::ByteSize;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::{Cost, Progress};

use super::shared::Shared;
use crate::media::{AudioInfo, DecodeLimits, OutputConfig, ffmpeg};
use crate::work::delivery::{self, Estimate, LevelReport};
use crate::work::{
    Environment, Input, Inputs, Journalled, Monitor, NamedSchemas, Output, Product, Result, Slot, SlotKind,
    TaskError, Warning, Work, Writing, add_schema, check_clock_times, parse_json, to_json,
};

/// What decoding and writing take, and the buffers of any task that are too small to count.
const BASE_BYTES: f64 = 4e6;

/// The options of a task.
pub(crate) trait Config: Serialize + ToSchema + Sized {
    /// Fills in the defaults that do not depend on the inputs.
    fn parse(config: &Value) -> Result<Self>;
}

impl<T: DeserializeOwned + Serialize + ToSchema> Config for T {
    fn parse(config: &Value) -> Result<Self> {
        parse_json("/config", config)
    }
}

/// A request that has been understood.
pub(crate) trait Task: Sized {
    const NAME: &'static str;
    /// One sentence, for the API's documentation and for `--help`.
    const SUMMARY: &'static str;
    const INPUTS: &'static [Slot];
    /// All that it may deliver.
    const OUTPUTS: &'static [Product];
    /// Command lines for `--help`, without the program's name.
    const EXAMPLES: &'static [&'static str];
    /// A task with audio outputs has the field `output: OutputConfig`, which is applied for it.
    type Config: Config;
    type Report: Serialize + ToSchema;

    /// Checks the config against inputs that fit [`Task::INPUTS`], and fills in its defaults. Reads no audio.
    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self>;

    /// How many audio outputs it will deliver at most, if it delivers any.
    fn audio_outputs(&self) -> usize {
        1
    }

    /// The shape of its audio outputs, if they are not like its inputs.
    fn output_shape(&self) -> Option<AudioInfo> {
        None
    }

    /// The disk space that it takes besides its inputs and outputs.
    fn scratch_bytes(&self) -> u64 {
        0
    }

    /// Runs at submission, and may listen to short inputs to refuse what is sure to fail.
    fn cost(self, inputs: &Inputs) -> Result<Cost>;

    /// Does the work, on a rayon pool.
    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report>;
}

/// An accepted request.
pub(crate) struct Plan {
    /// With its defaults filled in.
    pub(crate) config: Value,
    pub(crate) cost: Cost,
    /// While it runs: its inputs as they are and decoded, and its outputs as samples, as checkpoints and as files.
    pub(crate) scratch_bytes: u64,
    /// Of its audio outputs.
    pub(crate) output_bytes: u64,
    audio_outputs: usize,
    output_shape: Option<AudioInfo>,
}

impl Plan {
    /// For one output like its input, of which the task itself needs no copy on disk.
    pub(super) fn new(config: Value, cost: Cost) -> Self {
        Self { config, cost, scratch_bytes: 0, output_bytes: 0, audio_outputs: 1, output_shape: None }
    }
}

/// All that a finished job leaves.
pub(crate) struct Outcome {
    pub(crate) outputs: Vec<Output>,
    pub(crate) report: Value,
    pub(crate) warnings: Vec<Warning>,
}

/// A [`Task`] that is ready to run.
pub(super) struct Resolved {
    pub(super) audio_outputs: usize,
    pub(super) output_shape: Option<AudioInfo>,
    pub(super) run: Run,
}

/// Does the work, and returns the report.
type Run = Box<dyn FnOnce(&Inputs, &mut Work<'_>) -> Result<Value>>;

/// The calls of a [`Task`], with JSON for its config and its report.
pub(super) trait Untyped: Send + Sync {
    fn parse(&self, config: &Value) -> Result<Value>;
    fn plan(&self, config: &Value, inputs: &Inputs) -> Result<Plan>;
    fn resolve(&self, config: &Value, inputs: &Inputs) -> Result<Resolved>;
    /// These add a schema, after those it refers to, to a list. They return its name.
    fn config_schema(&self, schemas: &mut NamedSchemas) -> String;
    fn report_schema(&self, schemas: &mut NamedSchemas) -> String;
}

impl<T: Task + 'static> Untyped for PhantomData<fn() -> T> {
    fn parse(&self, config: &Value) -> Result<Value> {
        Ok(to_json(&T::Config::parse(config)?))
    }

    fn plan(&self, config: &Value, inputs: &Inputs) -> Result<Plan> {
        let mut config = T::Config::parse(config)?;
        let task = T::resolve(&mut config, inputs)?;
        Ok(Plan {
            audio_outputs: task.audio_outputs(),
            output_shape: task.output_shape(),
            scratch_bytes: task.scratch_bytes(),
            ..Plan::new(to_json(&config), task.cost(inputs)?)
        })
    }

    fn resolve(&self, config: &Value, inputs: &Inputs) -> Result<Resolved> {
        let mut config = T::Config::parse(config)?;
        let task = T::resolve(&mut config, inputs)?;
        Ok(Resolved {
            audio_outputs: task.audio_outputs(),
            output_shape: task.output_shape(),
            run: Box::new(move |inputs, work| Ok(to_json(&task.run(&config, inputs, work)?))),
        })
    }

    fn config_schema(&self, schemas: &mut NamedSchemas) -> String {
        add_schema::<T::Config>(schemas)
    }

    fn report_schema(&self, schemas: &mut NamedSchemas) -> String {
        add_schema::<T::Report>(schemas)
    }
}

/// A task as the rest of the service sees it.
pub(crate) struct TaskKind {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) inputs: &'static [Slot],
    pub(crate) outputs: &'static [Product],
    pub(crate) examples: &'static [&'static str],
    pub(super) own: Box<dyn Untyped>,
}

impl TaskKind {
    pub(super) fn of<T: Task + 'static>() -> Self {
        Self {
            name: T::NAME,
            summary: T::SUMMARY,
            inputs: T::INPUTS,
            outputs: T::OUTPUTS,
            examples: T::EXAMPLES,
            own: Box::new(PhantomData::<fn() -> T>),
        }
    }

    /// Adds the schema of the config, and those it refers to, to a list. Returns its name.
    pub(crate) fn config_schema(&self, schemas: &mut NamedSchemas) -> String {
        let name = self.own.config_schema(schemas);
        Shared::describe(self, schemas);
        name
    }

    /// Likewise for the report.
    pub(crate) fn report_schema(&self, schemas: &mut NamedSchemas) -> String {
        self.own.report_schema(schemas)
    }

    /// Adds the schema of the fields that every report on audio outputs has. Returns its name.
    pub(crate) fn level_schema(schemas: &mut NamedSchemas) -> String {
        add_schema::<LevelReport>(schemas)
    }

    /// The task's output, if it always has exactly one besides those that go beside it on request.
    pub(crate) fn sole_output(&self) -> Option<&'static Product> {
        let is_extra = |product: &Product| {
            *product == Product::MARKERS
                || (*product == Product::TRACKS && self.outputs.contains(&Product::MIXED))
        };
        let mut own = self.outputs.iter().filter(|product| !is_extra(product));
        own.next().filter(|product| own.next().is_none() && !product.is_family())
    }

    /// Whether users come for its report, which its output only illustrates.
    pub(crate) fn is_survey(&self) -> bool {
        self.sole_output().is_some_and(|output| output.is_illustration)
    }

    /// Checks what can be known from the `names` of the inputs alone. Returns the config with its fixed defaults.
    pub(crate) fn precheck<'a>(&self, config: &Value, names: impl Iterator<Item = &'a str>) -> Result<Value> {
        check_clock_times(config)?;
        let absent = || Err(std::io::ErrorKind::NotFound.into());
        let inputs = names.map(|name| Input::new(name.to_owned(), 0, None, DecodeLimits::GENEROUS, absent));
        let mut inputs = Inputs::new(inputs, "".as_ref());
        let mut config = config.clone();
        let shared = Shared::take(self, &mut config, &mut inputs)?;
        let unread: Vec<_> = self.inputs.iter().map(|&slot| Slot { kind: SlotKind::Data, ..slot }).collect();
        inputs.check(self.name, &unread, Progress::ignored())?;
        let mut config = self.own.parse(&config)?;
        shared.put_back(self, &mut config);
        Ok(config)
    }

    /// Checks a request, and estimates what it needs.
    pub(crate) fn plan(&self, config: &Value, inputs: &mut Inputs, environment: Environment) -> Result<Plan> {
        check_clock_times(config)?;
        let mut config = config.clone();
        let shared = Shared::take(self, &mut config, inputs)?;
        inputs.check(self.name, self.inputs, Progress::ignored())?;
        let mut plan = self.own.plan(&config, inputs)?;
        plan.cost = plan.cost.beside(Cost::new(0.0, BASE_BYTES));
        plan.scratch_bytes += inputs.disk_bytes();
        let reading =
            f64::from(inputs.needs_ffmpeg()) * ffmpeg::USUAL_BYTES + Estimate::reading_bytes(inputs);
        plan.cost = plan.cost.followed_by(Cost::new(0.0, reading));
        let mut held_bytes = inputs.most_tag_bytes() as f64;
        if let Some(field) = plan.config.get_mut("output") {
            let mut output = parse_json("/config/output", field)?;
            delivery::plan(&mut output, inputs, plan.output_shape)?;
            *field = to_json(&output);
            let writing = Estimate::of(output, inputs, plan.output_shape, plan.audio_outputs)?;
            plan.cost = plan.cost.followed_by(writing.cost);
            plan.scratch_bytes +=
                (2.0 * writing.spool_bytes + writing.mastering_bytes + writing.file_bytes) as u64;
            plan.output_bytes = writing.file_bytes as u64;
            held_bytes += writing.held_bytes;
        }
        plan.cost = plan.cost.beside(Cost::new(0.0, held_bytes));
        shared.audit(&plan.config, inputs)?;
        shared.put_back(self, &mut plan.config);
        if plan.cost.memory_bytes > environment.memory_limit as f64 {
            let needed = ByteSize(plan.cost.memory_bytes as u64);
            let limit = ByteSize(environment.memory_limit);
            return Err(TaskError::over_limit(
                "/config",
                format!(
                    "this job would need about {needed} of memory, and the limit is {limit}; use smaller parameters or shorter audio"
                ),
            ));
        }
        Ok(plan)
    }

    /// Runs a job on the current rayon pool. The `config` and the `core_seconds` are those of its [`Plan`].
    pub(crate) fn run(
        &self,
        config: &Value,
        core_seconds: f64,
        inputs: &mut Inputs,
        monitor: &dyn Monitor,
    ) -> Result<Outcome> {
        let mut config = config.clone();
        let shared = Shared::take(self, &mut config, inputs)?;
        inputs.check(self.name, self.inputs, Progress::new(monitor).part(0.0, 0.0))?;
        let output = config
            .get("output")
            .map_or(Ok(OutputConfig::default()), |field| parse_json("/config/output", field))?;
        let task = self.own.resolve(&config, inputs)?;
        let writing_seconds = match config.get("output") {
            Some(_) => Estimate::of(output, inputs, task.output_shape, task.audio_outputs)?.cost.core_seconds,
            None => 0.0,
        };
        let writing = Writing::new(writing_seconds, core_seconds);
        let monitor = &Journalled::new(monitor, inputs.checkpoints(), inputs.scratch())?;
        let mut work = Work::new(monitor, inputs.scratch(), output, writing);
        work.audit = shared.audit(&config, inputs)?;
        let mut report = (task.run)(inputs, &mut work)?;
        let (outputs, level, warnings) = work.finish(self.name, inputs)?;
        let is_declared = |output: &Output| self.outputs.iter().any(|product| product.covers(&output.name));
        debug_assert!(outputs.iter().all(is_declared), "`{}` declares all of its outputs", self.name);
        if let (Value::Object(report), Value::Object(level)) = (&mut report, to_json(&level)) {
            report.extend(level);
        }
        Ok(Outcome { outputs, report, warnings })
    }
}

/// Lets the blocks in flight take half of what one job may need. With many cores, memory then decides how many they are.
pub(crate) fn budget_blocks(memory_limit: u64) {
    wavemend_engine::internal::blocks::set_memory_budget(memory_limit / 2);
}

/// A pool to run one job on.
pub(crate) fn compute_pool(threads: usize) -> Result<rayon::ThreadPool> {
    let builder =
        rayon::ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("compute-{index}"));
    Ok(builder
        .start_handler(|_| {
            crate::system::move_to_next_core();
            crate::system::prefer_huge_pages();
        })
        .stack_size(8 << 20)
        .build()
        .map_err(std::io::Error::other)?)
}
