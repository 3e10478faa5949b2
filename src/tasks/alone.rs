//! The task that makes one repair, for any stage that has no methods to name and no options but its own.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::schema::ObjectBuilder;
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};
use wavemend_engine::Cost;
use wavemend_engine::internal::restore::Gaps;

use super::Task;
use super::staged::{OwnFields, Staged};
use crate::media::OutputConfig;
use crate::repairs::chain::Chain;
use crate::repairs::{Kind, Offered, Repair, Request, StageOptions, StepName, with_finding, with_outcome};
use crate::work::{AutoOnly, Inputs, NamedSchemas, Product, Quality, Result, Slot, TimeUnit, Work};

pub(super) struct Alone<R> {
    repair: Box<dyn Repair>,
    stage: PhantomData<R>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    /// How much time it may take.
    quality: Quality,
    /// The algorithm.
    method: AutoOnly,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub(super) struct AloneConfig<R> {
    fields: Fields,
    #[serde(skip)]
    stage: PhantomData<R>,
}

/// What was found, under the name of its damage, and any outcome as `chosen`.
#[derive(Serialize)]
#[serde(transparent, bound = "")]
pub(super) struct AloneReport<R> {
    fields: Map<String, Value>,
    #[serde(skip)]
    stage: PhantomData<R>,
}

impl<R: Offered> Task for Alone<R> {
    const NAME: &'static str = R::KIND.step;
    const SUMMARY: &'static str = R::SUMMARY;
    const INPUTS: &'static [Slot] = R::INPUTS;
    const OUTPUTS: &'static [Product] = &[Product::RESTORED, Product::MARKERS];
    const EXAMPLES: &'static [&'static str] = R::EXAMPLES;
    type Config = Staged<AloneConfig<R>>;
    type Report = AloneReport<R>;

    fn resolve(config: &mut Self::Config, inputs: &Inputs) -> Result<Self> {
        Self::new(&mut config.options, inputs)
    }

    fn cost(mut self, inputs: &Inputs) -> Result<Cost> {
        Ok(Chain::new(inputs.audio()?, TimeUnit::default()).with(self.repair.as_mut(), true).cost())
    }

    fn run(self, config: &Self::Config, inputs: &Inputs, work: &mut Work<'_>) -> Result<Self::Report> {
        self.make(config.own.fields.time_unit, inputs, work)
    }
}

impl<R: Offered> Alone<R> {
    pub(super) fn new(options: &mut StageOptions, inputs: &Inputs) -> Result<Self> {
        let included = &[StepName(Self::NAME)];
        let mut request = Request { audio: inputs.audio()?, inputs, options, included };
        Ok(Self { repair: (R::KIND.new)(&mut request)?, stage: PhantomData })
    }

    /// Makes the repair, and delivers the result.
    pub(super) fn make(
        mut self,
        unit: TimeUnit,
        inputs: &Inputs,
        work: &mut Work<'_>,
    ) -> Result<AloneReport<R>> {
        let mut recording = work.read(inputs)?;
        let missing = Gaps::none(recording.info.channels);
        let chain = Chain::new(recording.info, unit).with(self.repair.as_mut(), true);
        let account = chain.run(&mut recording, missing, inputs, work)?.remove(0);
        account.warn_if_idle(work);
        work.deliver_restored(recording);
        let mut fields = Map::from_iter([(R::KIND.damage.to_owned(), account.finding)]);
        if R::KIND.outcome_schema.is_some() {
            fields.insert("chosen".to_owned(), if account.has_acted { account.outcome } else { Value::Null });
        }
        Ok(AloneReport { fields, stage: PhantomData })
    }
}

/// Such as `DehumConfig`.
fn schema_name(kind: &Kind, suffix: &str) -> Cow<'static, str> {
    format!("{}{}{suffix}", kind.step[..1].to_uppercase(), &kind.step[1..]).into()
}

impl<R: Offered> OwnFields for AloneConfig<R> {
    const STAGES: &'static [&'static Kind] = &[R::KIND];
}

impl<R> PartialSchema for AloneConfig<R> {
    fn schema() -> RefOr<Schema> {
        Fields::schema()
    }
}

impl<R: Offered> ToSchema for AloneConfig<R> {
    fn name() -> Cow<'static, str> {
        schema_name(R::KIND, "Config")
    }

    fn schemas(schemas: &mut NamedSchemas) {
        Fields::schemas(schemas);
    }
}

impl<R: Offered> PartialSchema for AloneReport<R> {
    fn schema() -> RefOr<Schema> {
        with_outcome(with_finding(ObjectBuilder::new(), R::KIND), R::KIND, "chosen").into()
    }
}

impl<R: Offered> ToSchema for AloneReport<R> {
    fn name() -> Cow<'static, str> {
        // `LevelReport` is taken by what every job reports of its outputs' level.
        schema_name(R::KIND, if R::KIND.step == "level" { "TaskReport" } else { "Report" })
    }

    fn schemas(schemas: &mut NamedSchemas) {
        (R::KIND.finding_schema)(schemas);
        R::KIND.outcome_schema.inspect(|(schema, _)| drop(schema(schemas)));
    }
}
