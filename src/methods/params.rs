//! Reading a method's `params`. Those that it reads are filled in, and any others are refused.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::work::{Result, TaskError, check_range, method_name, parse_json, to_json};

/// The params of a request, while one method takes its own.
pub(crate) struct Params {
    values: Value,
    taken: Vec<&'static str>,
}

impl Params {
    /// Lets `read` take what `method` has from `wire`, which comes back with the defaults filled in.
    pub(crate) fn resolve<W: Serialize + DeserializeOwned, T>(
        wire: &mut W,
        method: impl Serialize,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut params = Self { values: to_json(wire), taken: Vec::new() };
        let resolved = read(&mut params)?;
        let mut given = params.values.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        if let Some((name, _)) = given.find(|(name, _)| !params.taken.contains(&name.as_str())) {
            let advice = match params.taken.join("`, `") {
                taken if taken.is_empty() => "choose a `method` by name to set its model".to_owned(),
                taken => format!("it takes `{taken}`"),
            };
            let method = method_name(method);
            return Err(Self::refuse(
                name,
                format!("method `{method}` has no param `{name}` here; {advice}"),
            ));
        }
        *wire = parse_json("/config/params", &params.values)?;
        Ok(resolved)
    }

    /// The param `name`, if it was given.
    pub(crate) fn optional<T: DeserializeOwned>(&mut self, name: &'static str) -> Option<T> {
        self.taken.push(name);
        serde_json::from_value(self.values[name].clone()).expect("the wire type has checked it")
    }

    pub(crate) fn choice<T: Copy + Serialize + DeserializeOwned>(
        &mut self,
        name: &'static str,
        default: T,
    ) -> T {
        let value = self.optional(name).unwrap_or(default);
        self.values[name] = to_json(&value);
        value
    }

    /// Replaces `setting` by the param `name`, if that was given.
    pub(crate) fn number<T>(
        &mut self,
        name: &'static str,
        setting: &mut T,
        allowed: RangeInclusive<T>,
    ) -> Result<()>
    where
        T: Copy + PartialOrd + Display + Serialize + DeserializeOwned,
    {
        *setting = self.choice(name, *setting);
        check_range(&format!("/config/params/{name}"), *setting, allowed)
    }

    /// Likewise for a setting in single precision.
    pub(crate) fn real(
        &mut self,
        name: &'static str,
        setting: &mut f32,
        allowed: RangeInclusive<f64>,
    ) -> Result<()> {
        // Rounded, so that a default of 0.01 does not come back as 0.009999999776.
        let mut value = (f64::from(*setting) * 1e6).round() / 1e6;
        self.number(name, &mut value, allowed).map(|()| *setting = value as f32)
    }

    /// Likewise for `window`, which must be a multiple of `step`.
    pub(crate) fn window(
        &mut self,
        setting: &mut usize,
        allowed: RangeInclusive<usize>,
        step: usize,
    ) -> Result<()> {
        self.number("window", setting, allowed)?;
        let rule = if step == 2 { "even".to_owned() } else { format!("a multiple of {step}") };
        match setting.is_multiple_of(step) {
            true => Ok(()),
            false => {
                Err(Self::refuse("window", format!("this method's `window` must be {rule}, not {setting}")))
            }
        }
    }

    pub(crate) fn refuse(name: &str, detail: impl Into<String>) -> TaskError {
        TaskError::invalid(format!("/config/params/{name}"), detail)
    }
}
