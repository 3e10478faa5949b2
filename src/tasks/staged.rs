//! The config of a task that runs stages: its own fields, and beside them the options of each stage.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use utoipa::openapi::{Object, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::task::Config;
use crate::repairs::{OptionsType, REPAIRS, StageOptions};
use crate::work::{
    AddSchema, NamedSchemas, Result, TaskError, add_schema, child_pointer, parse_json, to_json,
};

/// A task's own fields.
pub(super) trait OwnFields: Default + DeserializeOwned + Serialize + ToSchema {}

impl<T: Default + DeserializeOwned + Serialize + ToSchema> OwnFields for T {}

/// As a [`Config`], it has the options of every stage.
#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct Staged<Own> {
    #[serde(skip)]
    pub(super) own: Own,
    /// All fields, with their defaults.
    pub(super) options: StageOptions,
}

impl<Own: OwnFields> Staged<Own> {
    pub(super) fn with_options<'a>(
        config: &Value,
        types: impl IntoIterator<Item = &'a OptionsType>,
    ) -> Result<Self> {
        let own_defaults = to_json(&Own::default());
        let given: Map<String, Value> = parse_json("/config", config)?;
        let (own, others): (Map<_, _>, Map<_, _>) =
            given.into_iter().partition(|(name, _)| own_defaults.get(name).is_some());
        let own: Own = parse_json("/config", &own.into())?;
        let mut all = fields(to_json(&own));
        for options in types {
            for (name, value) in fields((options.complete)(config)?) {
                all.entry(name).or_insert(value);
            }
        }
        if let Some(unknown) = others.keys().find(|&name| !all.contains_key(name)) {
            let names: Vec<_> = all.keys().map(String::as_str).collect();
            let detail = format!("unknown field `{unknown}`, expected one of `{}`", names.join("`, `"));
            return Err(TaskError::invalid(child_pointer("/config", unknown), detail));
        }
        Ok(Self { own, options: StageOptions(all.into()) })
    }

    /// The schemas that it refers to are added to `schemas`. Where several parts say a thing, the first counts.
    pub(super) fn schema_with<'a>(
        types: impl IntoIterator<Item = &'a OptionsType>,
        schemas: &mut NamedSchemas,
    ) -> Object {
        let mut all = object(add_schema::<Own>, schemas);
        for options in types {
            let part = object(options.schema, schemas);
            all.description = all.description.or(part.description);
            for (name, field) in part.properties {
                all.properties.entry(name).or_insert(field);
            }
        }
        // What is done to the result is listed last.
        let output = all.properties.shift_remove_entry("output");
        all.properties.extend(output);
        all
    }
}

fn fields(config: Value) -> Map<String, Value> {
    let Value::Object(fields) = config else { unreachable!("configs and options are structs") };
    fields
}

/// The schema that `add` adds. Only those that it refers to stay in `schemas`.
fn object(add: AddSchema, schemas: &mut NamedSchemas) -> Object {
    add(schemas);
    let Some((_, RefOr::T(Schema::Object(object)))) = schemas.pop() else {
        unreachable!("configs and options are structs")
    };
    object
}

fn all_options() -> impl Iterator<Item = &'static OptionsType> {
    REPAIRS.iter().map(|kind| &kind.options)
}

impl<Own: OwnFields> Config for Staged<Own> {
    fn parse(config: &Value) -> Result<Self> {
        Self::with_options(config, all_options())
    }
}

impl<Own: OwnFields> PartialSchema for Staged<Own> {
    fn schema() -> RefOr<Schema> {
        Self::schema_with(all_options(), &mut Vec::new()).into()
    }
}

impl<Own: OwnFields> ToSchema for Staged<Own> {
    fn name() -> Cow<'static, str> {
        Own::name()
    }

    fn schemas(schemas: &mut NamedSchemas) {
        Self::schema_with(all_options(), schemas);
    }
}
