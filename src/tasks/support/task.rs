//! What a task is, and how the rest of the service calls one without knowing its types.

use bytesize::ByteSize;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};
use wavemend_engine::Progress;

use super::delivery::{self, Delivery, LevelReport};
use super::work::WRITING_SHARE;
use super::{
    Environment, Inputs, Monitor, Output, Result, Slot, TaskError, Warning, Work, parse_json, to_json,
};
use crate::media::OutputConfig;

pub(crate) trait Task {
    const NAME: &'static str;
    /// One sentence, for the API's documentation and for `--help`.
    const SUMMARY: &'static str;
    const INPUTS: &'static [Slot];
    /// A task with audio outputs has the field `output: OutputConfig`, which is applied for it.
    type Config: DeserializeOwned + Serialize + ToSchema;
    type Report: Serialize + ToSchema;

    /// Runs at submission, once the inputs are known to fit [`Task::INPUTS`]. Refuses whatever can be
    /// known to fail, and fills in the defaults that depend on the inputs.
    fn plan(config: &mut Self::Config, inputs: &Inputs) -> Result<Cost>;

    /// Does the work, on a rayon pool, with the config that [`Task::plan`] left.
    fn run(config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report>;
}

/// What a job is expected to need. The queue orders and admits jobs by it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost {
    /// Computing time on one present-day core. Right within a factor of a few is enough.
    pub(crate) core_seconds: f64,
    /// Peak memory. A float, so that absurd parameters cannot overflow on the way to being refused.
    pub(crate) memory_bytes: f64,
}

impl Cost {
    pub(in crate::tasks) const NONE: Self = Self { core_seconds: 0.0, memory_bytes: 0.0 };

    /// The cost of this step and then the `next`.
    pub(in crate::tasks) fn followed_by(self, next: Self) -> Self {
        Self {
            core_seconds: self.core_seconds + next.core_seconds,
            memory_bytes: self.memory_bytes.max(next.memory_bytes),
        }
    }
}

/// An accepted request.
pub(crate) struct Plan {
    /// With its defaults filled in.
    pub(crate) config: Value,
    pub(crate) cost: Cost,
}

/// All that a finished job leaves.
pub(crate) struct Outcome {
    pub(crate) outputs: Vec<Output>,
    pub(crate) report: Value,
    pub(crate) warnings: Vec<Warning>,
}

type NamedSchemas = Vec<(String, RefOr<Schema>)>;

/// A [`Task`] that takes and gives JSON.
pub(crate) struct TaskKind {
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) inputs: &'static [Slot],
    plan: fn(&Value, &Inputs) -> Result<Plan>,
    run: fn(&Value, &Inputs, &mut Work<'_>) -> Result<Value>,
    /// Adds the schema of the config, and those it refers to, to a list. Returns its name.
    pub(crate) config_schema: fn(&mut NamedSchemas) -> String,
    /// Likewise for the report.
    pub(crate) report_schema: fn(&mut NamedSchemas) -> String,
}

impl TaskKind {
    pub(in crate::tasks) const fn of<T: Task>() -> Self {
        Self {
            name: T::NAME,
            summary: T::SUMMARY,
            inputs: T::INPUTS,
            plan: |config, inputs| {
                let mut config = parse_json("/config", config)?;
                let cost = T::plan(&mut config, inputs)?;
                Ok(Plan { config: to_json(&config), cost })
            },
            run: |config, inputs, work| Ok(to_json(&T::run(&parse_json("/config", config)?, inputs, work)?)),
            config_schema: add_schema::<T::Config>,
            report_schema: add_schema::<T::Report>,
        }
    }

    /// Adds the schema of the fields that every report on audio outputs has. Returns its name.
    pub(crate) fn level_schema(schemas: &mut NamedSchemas) -> String {
        add_schema::<LevelReport>(schemas)
    }

    /// Checks a request, and estimates what it needs.
    pub(crate) fn plan(&self, config: &Value, inputs: &Inputs, environment: Environment) -> Result<Plan> {
        inputs.check(self.name, self.inputs)?;
        super::span::check_clock_times(config)?;
        let mut plan = (self.plan)(config, inputs)?;
        if let Some(field) = plan.config.get_mut("output") {
            let mut output = parse_json("/config/output", field)?;
            delivery::plan(&mut output, inputs)?;
            *field = to_json(&output);
        }
        if plan.cost.memory_bytes > environment.memory_limit as f64 {
            let (needed, limit) =
                (ByteSize(plan.cost.memory_bytes as u64), ByteSize(environment.memory_limit));
            return Err(TaskError::over_limit(
                "/config",
                format!(
                    "this job would need about {needed} of memory, and the limit is {limit}; use smaller parameters or shorter audio"
                ),
            ));
        }
        Ok(plan)
    }

    /// Runs a planned job on the current rayon pool.
    pub(crate) fn run(&self, config: &Value, inputs: &Inputs, monitor: &dyn Monitor) -> Result<Outcome> {
        let scratch = inputs.scratch();
        let mut work = Work { monitor, scratch, warnings: Vec::new(), delivery: Delivery::default() };
        let mut report = (self.run)(config, inputs, &mut work)?;

        monitor.enter("writing");
        let Work { mut warnings, delivery, .. } = work;
        let output = config
            .get("output")
            .map_or(Ok(OutputConfig::default()), |field| parse_json("/config/output", field))?;
        let progress = Progress::new(monitor).part(1.0 - WRITING_SHARE, 1.0);
        let (outputs, level) = delivery.finish(output, scratch, &mut warnings, progress)?;
        if let (Value::Object(report), Value::Object(level)) = (&mut report, to_json(&level)) {
            report.extend(level);
        }
        Ok(Outcome { outputs, report, warnings })
    }
}

/// A pool to run one job on.
pub(crate) fn compute_pool(threads: usize) -> Result<rayon::ThreadPool> {
    let builder =
        rayon::ThreadPoolBuilder::new().num_threads(threads).thread_name(|index| format!("compute-{index}"));
    Ok(builder.stack_size(8 << 20).build().map_err(std::io::Error::other)?)
}

fn add_schema<T: ToSchema>(schemas: &mut NamedSchemas) -> String {
    T::schemas(schemas);
    schemas.push((T::name().into_owned(), T::schema()));
    T::name().into_owned()
}
