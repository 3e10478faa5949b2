//! Options that a task has because of its inputs and outputs. They are applied for it, and it never sees them.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use wavemend_engine::spans;

use super::TaskKind;
use crate::work::{
    Audit, Inputs, MarkerFormat, Markers, NamedSchemas, Product, Result, Slot, Span, TimeUnit, labels,
    parse_json, to_json,
};

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct Shared {
    /// Which of the file's audio tracks to read, from 1. Defaults to the one that the file prefers.
    #[schema(minimum = 1)]
    track: Option<usize>,
    /// Spans whose samples stay exactly as they are. All others are repaired as they would be without them.
    protect: Vec<Span>,
    /// Adds the output `markers`: a label file with every repair, or with all that `analyze` finds.
    markers: Option<MarkerFormat>,
}

impl Shared {
    /// The fields that `task` has.
    fn fields(task: &TaskKind) -> Vec<&'static str> {
        let takes = |slot: Slot| task.inputs.iter().any(|own| own.name == slot.name);
        let fields = [
            ("track", takes(Slot::RECORDING)),
            ("protect", takes(Slot::PROTECT)),
            ("markers", task.outputs.contains(&Product::MARKERS)),
        ];
        fields.into_iter().filter(|&(_, has)| has).map(|(name, _)| name).collect()
    }

    /// Takes them out of `config`, and applies to `inputs` what concerns those.
    pub(super) fn take(task: &TaskKind, config: &mut Value, inputs: &mut Inputs) -> Result<Self> {
        let take = |name: &str| config.as_object_mut()?.shift_remove_entry(name);
        let own: Map<_, _> = Self::fields(task).into_iter().filter_map(take).collect();
        let shared: Self = parse_json("/config", &own.into())?;
        if let Some(track) = shared.track {
            inputs.choose_track(track);
        }
        Ok(shared)
    }

    pub(super) fn put_back(&self, task: &TaskKind, config: &mut Value) {
        let mut all = to_json(self);
        Self::fields(task).into_iter().for_each(|name| config[name] = all[name].take());
    }

    /// `config` is the task's own.
    pub(super) fn audit(&self, config: &Value, inputs: &Inputs) -> Result<Audit> {
        let file = inputs.get(Slot::PROTECT.name);
        if self.protect.is_empty() && self.markers.is_none() && file.is_none() {
            return Ok(Audit::default());
        }
        let (audio, unit) =
            (inputs.audio()?, TimeUnit::deserialize(&config["time_unit"]).unwrap_or_default());
        let mut protected = Span::resolve(&self.protect, "/config/protect", unit, audio)?;
        if let Some(file) = file {
            spans::add(&mut protected, &labels::spans(file, unit, audio)?);
        }
        Ok(Audit::new(
            protected,
            self.markers.map(|format| Markers::new(format, unit, audio, inputs.scratch())),
        ))
    }

    /// Adds them to the last of `schemas`, which is that of the task's config.
    pub(super) fn describe(task: &TaskKind, schemas: &mut NamedSchemas) {
        if let (Some((_, RefOr::T(Schema::Object(config)))), RefOr::T(Schema::Object(all))) =
            (schemas.last_mut(), Self::schema())
        {
            config.properties.extend(
                all.properties.into_iter().filter(|(name, _)| Self::fields(task).contains(&name.as_str())),
            );
        }
        Self::schemas(schemas);
    }
}
