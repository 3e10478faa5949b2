//! A task's options as flags, made from its config's schema so that the two cannot drift apart.

use anyhow::{Context, anyhow, ensure};
use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches};
use serde_json::{Value, json};

use crate::tasks::TaskKind;
use crate::work::{Slot, read_json};

/// How a flag's text becomes JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// JSON if it parses as that, and otherwise a string.
    Plain,
    Switch,
    /// `NAME,…`, or JSON.
    Names,
    /// `START-END,…`
    Spans,
    /// Likewise, or a label file, which is the input of the same name.
    SpansOrFile,
    /// `NAME=START-END,…`, any number of times.
    NamedSpans,
    /// `NAME=VALUE`, any number of times.
    Fields,
}

pub(super) struct Flag {
    long: &'static str,
    /// Where the value goes in the config.
    path: Vec<String>,
    form: Form,
    choices: Vec<&'static str>,
    help: String,
    /// For `--help`: each field of an object.
    details: String,
}

/// The named schemas of one task.
struct Schemas(Value);

impl Schemas {
    /// Follows references, and looks through "or null".
    fn resolve<'a>(&'a self, schema: &'a Value) -> &'a Value {
        if let Some(name) = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next()) {
            return self.resolve(&self.0[name]);
        }
        let mut variants =
            schema["oneOf"].as_array().into_iter().flatten().filter(|variant| variant["type"] != "null");
        match (variants.next(), variants.next()) {
            (Some(only), None) => self.resolve(only),
            _ => schema,
        }
    }

    fn describe(&self, schema: &Value) -> String {
        let variants = schema["oneOf"].as_array().into_iter().flatten();
        let mut places = [schema].into_iter().chain(variants).chain([self.resolve(schema)]);
        places.find_map(|place| place["description"].as_str()).unwrap_or_default().replace('\n', " ")
    }

    fn fields<'a>(&'a self, schema: &'a Value) -> impl Iterator<Item = (&'a String, &'a Value)> {
        self.resolve(schema)["properties"].as_object().into_iter().flatten()
    }

    fn flag(&self, path: &[&str], schema: &Value) -> Flag {
        let name = path[path.len() - 1];
        let resolved = self.resolve(schema);
        let is = |kind: &str| resolved["type"] == kind || resolved["type"][0] == kind;
        let is_span_list = |list: &Value| list["items"]["$ref"] == "#/components/schemas/Span";
        let form = match () {
            () if is("boolean") => Form::Switch,
            () if name == Slot::PROTECT.name => Form::SpansOrFile,
            () if is_span_list(resolved) => Form::Spans,
            () if is_span_list(&resolved["additionalProperties"]) => Form::NamedSpans,
            () if self.resolve(&resolved["items"])["enum"].is_array() => Form::Names,
            () if resolved["properties"].is_object()
                || resolved["additionalProperties"]["type"] == "number" =>
            {
                Form::Fields
            }
            () => Form::Plain,
        };
        let long = if form == Form::Fields { name.trim_end_matches('s') } else { name };
        let choices = resolved["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let default =
            schema["default"].as_str().map_or(String::new(), |value| format!(" [default: {value}]"));
        Flag {
            long: long.replace('_', "-").leak(),
            path: path.iter().map(ToString::to_string).collect(),
            form,
            choices: choices.map(|choice| &*choice.to_owned().leak()).collect(),
            help: self.describe(schema) + &default,
            details: self
                .fields(schema)
                .map(|(name, field)| format!("\n- {name}: {}", self.describe(field)))
                .collect(),
        }
    }
}

pub(super) fn flags(task: &TaskKind) -> Vec<Flag> {
    let mut named = Vec::new();
    let config = task.config_schema(&mut named);
    let schemas = Schemas(named.into_iter().map(|(name, schema)| (name, json!(schema))).collect());
    let flags_of = |(name, schema): (&String, &Value)| match name.as_str() {
        "output" => {
            schemas.fields(schema).map(|(field, schema)| schemas.flag(&[name, field], schema)).collect()
        }
        _ => vec![schemas.flag(&[name], schema)],
    };
    schemas.fields(&schemas.0[config]).flat_map(flags_of).collect()
}

impl Flag {
    pub(super) fn argument(&self) -> Arg {
        let argument = Arg::new(self.long)
            .long(self.long)
            .help(&self.help)
            .long_help(format!("{}{}", self.help, self.details));
        let argument = argument.help_heading("Task options");
        match self.form {
            Form::Switch => {
                argument.num_args(0..=1).require_equals(true).default_missing_value("true").value_name("BOOL")
            }
            Form::Names => argument.value_name("NAME,…"),
            Form::Spans => argument.value_name("START-END,…"),
            Form::SpansOrFile => argument.value_name("START-END,…|FILE"),
            Form::NamedSpans => argument.value_name("NAME=START-END,…").action(ArgAction::Append),
            Form::Fields => argument.value_name("NAME=VALUE").action(ArgAction::Append),
            Form::Plain if self.choices.is_empty() => {
                argument.value_name("VALUE").allow_negative_numbers(true)
            }
            Form::Plain => {
                argument.value_name("VALUE").value_parser(PossibleValuesParser::new(&self.choices))
            }
        }
    }

    fn apply(&self, text: &str, config: &mut Value) -> anyhow::Result<()> {
        if self.form == Form::SpansOrFile && names_file(text) {
            return Ok(());
        }
        let target = self.path.iter().fold(config, |parent, key| field(parent, key));
        match self.form {
            Form::Plain | Form::Switch => *target = plain(text),
            Form::Names if text.trim_start().starts_with('[') => *target = plain(text),
            Form::Names => *target = text.split(',').map(str::trim).collect(),
            Form::Spans | Form::SpansOrFile => *target = spans(text)?,
            Form::NamedSpans | Form::Fields => {
                let (name, value) = text.split_once('=').context("write it as NAME=VALUE")?;
                let value = if self.form == Form::Fields { plain(value) } else { spans(value)? };
                match (field(target, name), value) {
                    (Value::Array(earlier), Value::Array(more)) if self.form == Form::NamedSpans => {
                        earlier.extend(more)
                    }
                    (place, value) => *place = value,
                }
            }
        }
        Ok(())
    }
}

/// The config that `--config` and the flags add up to. The task itself checks it.
pub(super) fn config(flags: &[Flag], matches: &ArgMatches) -> anyhow::Result<Value> {
    let mut config = match matches.get_one::<String>("config") {
        None => json!({}),
        Some(given) => {
            let bytes = if given.trim_start().starts_with('{') {
                Ok(given.clone().into_bytes())
            } else {
                std::fs::read(given)
            };
            read_json(&bytes.with_context(|| format!("--config: cannot read {given:?}"))?)
                .map_err(|cause| anyhow!("--config: {cause}"))?
        }
    };
    ensure!(config.is_object(), "--config: expected a JSON object");
    for flag in flags {
        for text in matches.get_many::<String>(flag.long).into_iter().flatten() {
            flag.apply(text, &mut config).with_context(|| format!("--{} {text}", flag.long))?;
        }
    }
    Ok(config)
}

/// The field `key` of `parent`, which becomes an object if it is not one.
pub(super) fn field<'a>(parent: &'a mut Value, key: &str) -> &'a mut Value {
    if !parent.is_object() {
        *parent = json!({});
    }
    &mut parent[key]
}

/// Spans have no letters.
pub(super) fn names_file(text: &str) -> bool {
    text.contains(char::is_alphabetic) || std::path::Path::new(text).is_file()
}

fn plain(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|_| text.into())
}

fn spans(text: &str) -> anyhow::Result<Value> {
    let span = |text: &str| {
        let (start, end) =
            text.split_once('-').context("write spans as START-END, with commas between them")?;
        Ok(json!({"start": plain(start.trim()), "end": plain(end.trim())}))
    };
    text.split(',').filter(|text| !text.trim().is_empty()).map(span).collect()
}
