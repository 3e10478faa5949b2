//! Reading and checking configs, and the options that tasks share.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_path_to_error::Segment;
use utoipa::ToSchema;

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

/// Fills in the param `name` if it is missing, and checks it.
pub(crate) fn settle_param<T: Copy + PartialOrd + Display>(
    name: &str,
    param: &mut Option<T>,
    default: T,
    allowed: RangeInclusive<T>,
) -> Result<T> {
    let value = *param.get_or_insert(default);
    check_range(&format!("/config/params/{name}"), value, allowed).map(|()| value)
}

/// Refuses a param that is set but not `allowed` with `method`, which would ignore it.
pub(crate) fn allow_only(params: &impl Serialize, method: &str, allowed: &[&str]) -> Result<()> {
    let params = to_json(params);
    let mut given = params.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let Some((name, _)) = given.find(|(name, _)| !allowed.contains(&name.as_str())) else { return Ok(()) };
    let advice = match allowed {
        [] => "choose a `method` by name to set its model".to_owned(),
        _ => format!("it takes `{}`", allowed.join("`, `")),
    };
    Err(TaskError::invalid(
        format!("/config/params/{name}"),
        format!("method `{method}` has no param `{name}` here; {advice}"),
    ))
}

/// What a request calls a method.
pub(crate) fn method_name(method: impl Serialize) -> String {
    to_json(&method).as_str().expect("methods are plain names").to_owned()
}

pub(crate) fn to_json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).expect("configs and reports have only string keys")
}
