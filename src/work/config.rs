//! Reading and checking configs, and the options that tasks share.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_path_to_error::Segment;
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::error::{Result, TaskError, child_pointer};

/// How much time `method: auto` may spend on a better result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Quality {
    Fast,
    #[default]
    Balanced,
    Best,
}

/// The `method` of a task that has no published one to name.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AutoOnly {
    #[default]
    Auto,
}

impl From<Quality> for wavemend_engine::Quality {
    fn from(quality: Quality) -> Self {
        match quality {
            Quality::Fast => Self::Fast,
            Quality::Balanced => Self::Balanced,
            Quality::Best => Self::Best,
        }
    }
}

/// Reads JSON as editors save it: UTF-8, or UTF-8 or UTF-16 after a byte-order mark.
pub(crate) fn read_json(bytes: &[u8]) -> std::result::Result<Value, String> {
    match encoding_rs::UTF_8.decode(bytes) {
        (text, _, false) => serde_json::from_str(&text).map_err(|error| format!("not valid JSON: {error}")),
        _ => Err("the JSON is not valid UTF-8; save it in that encoding".to_owned()),
    }
}

/// Reads the JSON object at `pointer` of a request, and points any error at the field that caused it.
pub(crate) fn parse_json<T: DeserializeOwned>(pointer: &str, value: &Value) -> Result<T> {
    if !value.is_object() {
        return Err(TaskError::invalid(pointer, "expected a JSON object"));
    }
    serde_path_to_error::deserialize(value).map_err(|error| {
        let field = error.path().iter().fold(pointer.to_owned(), |parent, segment| match segment {
            Segment::Seq { index } => format!("{parent}/{index}"),
            Segment::Map { key } | Segment::Enum { variant: key } => child_pointer(&parent, key),
            Segment::Unknown => parent,
        });
        TaskError::invalid(field, error.inner().to_string())
    })
}

/// Refuses the option at `pointer` unless it lies in `allowed`.
pub(crate) fn check_range<T: PartialOrd + Display>(
    pointer: &str,
    value: T,
    allowed: RangeInclusive<T>,
) -> Result<()> {
    if allowed.contains(&value) {
        return Ok(());
    }
    let name = pointer.rsplit('/').next().unwrap_or(pointer);
    let detail = format!("`{name}` must be between {} and {}, not {value}", allowed.start(), allowed.end());
    Err(TaskError::invalid(pointer, detail))
}

/// What a request calls a method.
pub(crate) fn method_name(method: impl Serialize) -> String {
    to_json(&method).as_str().expect("methods are plain names").to_owned()
}

pub(crate) fn to_json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).expect("configs and reports have only string keys")
}

pub(crate) type NamedSchemas = Vec<(String, RefOr<Schema>)>;
/// An instance of [`add_schema`].
pub(crate) type AddSchema = fn(&mut NamedSchemas) -> String;

/// Adds the schema of `T`, and those it refers to, to a list. Returns its name.
pub(crate) fn add_schema<T: ToSchema>(schemas: &mut NamedSchemas) -> String {
    T::schemas(schemas);
    schemas.push((T::name().into_owned(), T::schema()));
    T::name().into_owned()
}
