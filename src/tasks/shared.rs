//! Options that a task has because of its inputs and outputs. They are applied for it, and it never sees them.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::TaskKind;
use crate::work::{Inputs, NamedSchemas, Result, parse_json, to_json};

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct Shared {
    /// Which of the file's audio tracks to read, from 1. Defaults to the one that the file prefers.
    #[schema(minimum = 1)]
    track: Option<usize>,
}

impl Shared {
    /// The fields that `task` has.
    fn fields(task: &TaskKind) -> Vec<&'static str> {
        let has_recording = task.inputs.iter().any(|slot| slot.name == "audio");
        [("track", has_recording)].into_iter().filter(|&(_, has)| has).map(|(name, _)| name).collect()
    }

    /// Takes them out of `config`, and applies to `inputs` what concerns those.
    pub(super) fn take(task: &TaskKind, config: &mut Value, inputs: &mut Inputs) -> Result<Self> {
        let take = |name: &str| config.as_object_mut()?.shift_remove_entry(name);
        let own: Map<_, _> = Self::fields(task).into_iter().filter_map(take).collect();
        let shared: Self = parse_json("/config", &own.into())?;
        shared.track.into_iter().for_each(|track| inputs.choose_track(track));
        Ok(shared)
    }

    pub(super) fn put_back(&self, task: &TaskKind, config: &mut Value) {
        let mut all = to_json(self);
        Self::fields(task).into_iter().for_each(|name| config[name] = all[name].take());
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
    }
}
