//! The options that stages own. They stand beside a task's own fields in its config.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use utoipa::ToSchema;
use wavemend_engine::internal::restore::denoise::Network;

use super::StepName;
use crate::media::AudioInfo;
use crate::networks::NetworkChoice;
use crate::work::{AddSchema, Inputs, Result, add_schema, parse_json, to_json};

/// The struct that holds one stage's options. It has `#[serde(default)]` and passes over unknown fields, which are those
/// of the task and of other stages. Stages that name the same field, such as `quality`, share it.
pub(crate) struct OptionsType {
    pub(crate) schema: AddSchema,
    /// Reads them from a config, and fills in their defaults.
    pub(crate) complete: fn(&Value) -> Result<Value>,
}

impl OptionsType {
    pub(super) const fn of<T: DeserializeOwned + Serialize + ToSchema>() -> Self {
        Self { schema: add_schema::<T>, complete: |config| Ok(to_json(&parse_json::<T>("/config", config)?)) }
    }
}

/// A config as a JSON object, from which each stage reads its own fields.
#[derive(Clone, Serialize)]
pub(crate) struct StageOptions(pub(crate) Value);

/// What a stage is made from.
pub(crate) struct Request<'a> {
    /// The recording that it is for.
    pub(crate) audio: AudioInfo,
    pub(crate) inputs: &'a Inputs,
    pub(crate) options: &'a mut StageOptions,
    /// The steps that were asked for by name.
    pub(crate) included: &'a [StepName],
}

impl Request<'_> {
    pub(super) fn options<T: DeserializeOwned>(&self) -> Result<T> {
        parse_json("/config", &self.options.0)
    }

    /// The network that a stage's option `network` stands for. The job's config then names it, or `none`.
    pub(super) fn network(&mut self, mut choice: NetworkChoice) -> Result<Option<Arc<Network>>> {
        let network = choice.settle("/config/network")?;
        self.options.0["network"] = to_json(&choice);
        Ok(network)
    }
}
