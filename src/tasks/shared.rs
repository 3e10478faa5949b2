//! Options that a task has because of its inputs and outputs. They are applied for it, and it never sees them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use wavemend_engine::internal::spans;

use super::TaskKind;
use crate::repairs::{Damage, REPAIRS};
use crate::work::{
    Audit, Inputs, MarkerFormat, Markers, NamedSchemas, Product, Result, Slot, Span, TimeUnit, labels,
    number_or_clock, parse_json, time_schema, to_json,
};

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct Shared {
    /// Which of the file's audio tracks to read, from 1. Defaults to the one that the file prefers.
    #[schema(minimum = 1)]
    track: Option<usize>,
    /// Spans whose samples stay exactly as they are, or in which one `kind` of repair is refused.
    protect: Vec<ProtectedSpan>,
    /// Adds the output `markers`: a label file with every repair, or with all that `analyze` finds.
    markers: Option<MarkerFormat>,
}

/// A stretch in which repairs are refused. The end is excluded.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProtectedSpan {
    #[serde(deserialize_with = "number_or_clock")]
    #[schema(schema_with = time_schema)]
    start: f64,
    #[serde(deserialize_with = "number_or_clock")]
    #[schema(schema_with = time_schema)]
    end: f64,
    /// Counted from 0. Without it the span covers every channel.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    channel: Option<usize>,
    /// Has no effect. It lets a place of a report be given as it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    confidence: Option<f64>,
    /// The damage whose repair is refused. Without it every repair is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kind: Option<Damage>,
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
        let audio = inputs.audio()?;
        let unit = TimeUnit::deserialize(&config["time_unit"]).unwrap_or_default();
        let all: Vec<_> = self
            .protect
            .iter()
            .map(|&ProtectedSpan { start, end, channel, .. }| Span { start, end, channel, confidence: None })
            .collect();
        // They are checked together, so that an error points at its place in the list.
        Span::resolve(&all, "/config/protect", unit, audio)?;
        let kinds: Vec<_> = REPAIRS.iter().map(|kind| kind.damage).collect();
        let labelled =
            file.map(|file| labels::by_kind(file, &kinds, unit, audio)).transpose()?.unwrap_or_default();
        let of_kind = |kind: Option<&'static str>| {
            let own = all.iter().zip(&self.protect).filter(|(_, given)| given.kind == kind.map(Damage));
            let mut found =
                Span::resolve(&Vec::from_iter(own.map(|(&span, _)| span)), "/config/protect", unit, audio)?;
            labelled.get(&kind).inspect(|more| spans::add(&mut found, more));
            Result::Ok(found)
        };
        let mut refused = BTreeMap::new();
        for &kind in &kinds {
            refused.insert(kind, of_kind(Some(kind))?);
        }
        let markers = self.markers.map(|format| Markers::new(format, unit, audio, inputs.scratch()));
        Ok(Audit::new(of_kind(None)?, refused, markers))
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
