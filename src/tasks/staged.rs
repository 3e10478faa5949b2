//! The config of a task that runs stages: its own fields, and beside them the options of each stage.

use std::borrow::Cow;

use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use utoipa::openapi::{Object, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::task::Config;
use crate::repairs::{Kind, StageOptions};
use crate::work::{NamedSchemas, Result, TaskError, child_pointer, parse_json, to_json};

/// The task's own fields.
pub(super) trait OwnFields: DeserializeOwned + Serialize + ToSchema {
    /// The stages whose options it takes too.
    const STAGES: &[&Kind];
}

pub(crate) struct Staged<Own> {
    pub(super) own: Own,
    /// All fields, with their defaults.
    pub(super) options: StageOptions,
}

fn object(schema: RefOr<Schema>) -> Object {
    match schema {
        RefOr::T(Schema::Object(object)) => object,
        _ => unreachable!("configs and options are structs"),
    }
}

/// The schema of a stage's options. Those that it refers to are added to `schemas`.
fn options_schema(kind: &Kind, schemas: &mut NamedSchemas) -> Object {
    (kind.options.schema)(schemas);
    object(schemas.pop().expect("it has just been added").1)
}

/// Adds the fields of `more` that `config` lacks.
fn extend(config: &mut Value, more: &Value) {
    let config = config.as_object_mut().expect("a config is an object");
    for (name, value) in more.as_object().into_iter().flatten() {
        config.entry(name).or_insert_with(|| value.clone());
    }
}

impl<Own: OwnFields> Config for Staged<Own> {
    fn parse(config: &Value) -> Result<Self> {
        let mut given: Map<String, Value> = parse_json("/config", config)?;
        let known = object(Self::schema()).properties;
        if let Some(unknown) = given.keys().find(|&name| !known.contains_key(name)) {
            let names: Vec<_> = known.keys().map(String::as_str).collect();
            let detail = format!("unknown field `{unknown}`, expected one of `{}`", names.join("`, `"));
            return Err(TaskError::invalid(child_pointer("/config", unknown), detail));
        }
        let own_fields = object(Own::schema()).properties;
        given.retain(|name, _| own_fields.contains_key(name));
        let own: Own = parse_json("/config", &given.into())?;
        let mut options = to_json(&own);
        for kind in Own::STAGES {
            extend(&mut options, &(kind.options.complete)(config)?);
        }
        Ok(Self { own, options: StageOptions(options) })
    }
}

impl<Own: OwnFields> Serialize for Staged<Own> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut config = to_json(&self.own);
        extend(&mut config, &self.options.0);
        config.serialize(serializer)
    }
}

impl<Own: OwnFields> PartialSchema for Staged<Own> {
    fn schema() -> RefOr<Schema> {
        let mut all = object(Own::schema());
        for (name, field) in
            Own::STAGES.iter().flat_map(|kind| options_schema(kind, &mut Vec::new()).properties)
        {
            all.properties.entry(name).or_insert(field);
        }
        // What is done to the result is listed last.
        let output = all.properties.shift_remove_entry("output");
        all.properties.extend(output);
        all.into()
    }
}

impl<Own: OwnFields> ToSchema for Staged<Own> {
    fn name() -> Cow<'static, str> {
        Own::name()
    }

    fn schemas(schemas: &mut NamedSchemas) {
        Own::schemas(schemas);
        Own::STAGES.iter().for_each(|kind| drop(options_schema(kind, schemas)));
    }
}
