//! The task that makes one repair, for any stage that offers itself as one.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::schema::ObjectBuilder;
use wavemend_engine::internal::restore::Gaps;

use super::staged::Staged;
use super::task::{Plan, Resolved, TaskKind, Untyped};
use crate::media::OutputConfig;
use crate::repairs::chain::Chain;
use crate::repairs::{Kind, Offer, OptionsType, Repair, Request, StepName};
use crate::work::{Inputs, NamedSchemas, Product, Quality, Result, TimeUnit, Work};

/// The field of the report that says how the repair was made.
const OUTCOME: &str = "chosen";

struct Alone {
    kind: &'static Kind,
    offer: &'static Offer,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    /// How much time it may take.
    quality: Quality,
    /// The unit of spans, and of the places in the report.
    time_unit: TimeUnit,
    /// How the result is written.
    output: OutputConfig,
}

pub(super) fn task(kind: &'static Kind) -> Option<TaskKind> {
    let offer = kind.offer.as_ref()?;
    Some(TaskKind {
        name: kind.step,
        summary: offer.summary,
        inputs: offer.inputs,
        outputs: &[Product::RESTORED, Product::MARKERS],
        examples: offer.examples,
        own: Box::new(Alone { kind, offer }),
    })
}

impl Alone {
    fn options(&self) -> [&OptionsType; 2] {
        [&self.offer.method, &self.kind.options]
    }

    fn stage(&self, config: &Value, inputs: &Inputs) -> Result<(Staged<Fields>, Box<dyn Repair>)> {
        let mut config = Staged::with_options(config, self.options())?;
        let included = &[StepName(self.kind.step)];
        let mut request = Request { audio: inputs.audio()?, inputs, options: &mut config.options, included };
        let repair = (self.kind.new)(&mut request)?;
        Ok((config, repair))
    }
}

impl Untyped for Alone {
    fn parse(&self, config: &Value) -> Result<Value> {
        Ok(Staged::<Fields>::with_options(config, self.options())?.options.0)
    }

    fn plan(&self, config: &Value, inputs: &Inputs) -> Result<Plan> {
        let (config, mut repair) = self.stage(config, inputs)?;
        let chain = Chain::only(repair.as_mut(), inputs.audio()?, config.own.time_unit);
        Ok(Plan::new(config.options.0, chain.cost()))
    }

    fn resolve(&self, config: &Value, inputs: &Inputs) -> Result<Resolved> {
        let (config, mut repair) = self.stage(config, inputs)?;
        let run = move |inputs: &Inputs, work: &mut Work<'_>| {
            let mut recording = work.read(inputs)?;
            let missing = Gaps::none(recording.info.channels);
            let chain = Chain::only(repair.as_mut(), recording.info, config.own.time_unit);
            let account = chain.run(&mut recording, missing, inputs, work)?.remove(0);
            account.warn_if_idle(work);
            work.deliver_restored(recording);
            Ok(account.report(OUTCOME).into())
        };
        Ok(Resolved { audio_outputs: 1, output_shape: None, run: Box::new(run) })
    }

    fn config_schema(&self, schemas: &mut NamedSchemas) -> String {
        let (initial, rest) = self.kind.step.split_at(1);
        let name = format!("{}{rest}Config", initial.to_uppercase());
        let schema = Staged::<Fields>::schema_with(self.options(), schemas);
        schemas.push((name.clone(), schema.into()));
        name
    }

    fn report_schema(&self, schemas: &mut NamedSchemas) -> String {
        self.kind.add_schemas(schemas);
        let name = self.offer.report_name.to_owned();
        schemas.push((name.clone(), self.kind.describe(ObjectBuilder::new(), OUTCOME).into()));
        name
    }
}
