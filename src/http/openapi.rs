//! The OpenAPI document: the routes' own descriptions, plus what follows from the list of tasks.

use std::sync::{Arc, LazyLock};

use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::{Api, open_routes, operator_routes, owned_routes, problem};
use crate::repairs::{Kind, REPAIRS, Scope};
use crate::tasks::{TASKS, TaskKind};
use crate::work::{Product, SlotKind};

pub(super) fn routes() -> Router<Arc<Api>> {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(document);
    // The validator is a service on the internet.
    let browser = SwaggerUi::new("/docs").config(Config::from("/openapi.json").validator_url("none"));
    Router::from(browser)
        .route_layer(map_response(fit_to_phones))
        .route("/openapi.json", get(async || Json(&*DOCUMENT)))
}

/// Swagger UI's page names no viewport, so a phone would draw it as wide as a desktop.
async fn fit_to_phones(response: Response) -> Response {
    const HEAD: &str = r#"<head><meta name="viewport" content="width=device-width, initial-scale=1">"#;
    if !response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html")) {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let page = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    parts.headers.remove(CONTENT_LENGTH);
    Response::from_parts(parts, String::from_utf8_lossy(&page).replacen("<head>", HEAD, 1).into())
}

pub(crate) fn document() -> Value {
    let mut document = json!(owned_routes().merge(open_routes()).merge(operator_routes()).into_openapi());
    document["info"] = json!({
        "title": "Wavemend",
        "version": crate::VERSION,
        "description": "Repairs and separates audio. Upload a recording, submit a job, follow it, download its outputs.",
        "license": {"name": "MIT OR Apache-2.0", "identifier": "MIT OR Apache-2.0"},
    });
    document["components"]["securitySchemes"] = json!({"key": {"type": "http", "scheme": "bearer", "description": "Needed once the operator has created a key."}});
    add_schemas(&mut document);
    document["paths"]["/v1/jobs"]["post"]["requestBody"] = json!({"required": true, "content": {
        "multipart/form-data": {"schema": reference("JobForm")},
        "application/json": {"schema": reference("JobRequest")},
    }});
    document["paths"]["/v1/files"]["post"]["requestBody"]["content"]["multipart/form-data"] = json!({"schema": {
        "type": "object", "required": ["file"], "additionalProperties": false, "properties": {"file": reference("Binary")},
    }});
    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for operation in item.as_object_mut().into_iter().flat_map(Map::values_mut) {
            operation["responses"]
                .as_object_mut()
                .into_iter()
                .flat_map(Map::values_mut)
                .for_each(offer_as_bytes);
            operation["responses"]["default"] = json!({
                "description": "An error. Its `type` is stable, and its `detail` names the cause.",
                "content": {problem::MEDIA_TYPE: {"schema": reference("Problem")}},
            });
            if path.starts_with("/v1/") {
                operation["security"] = json!([{}, {"key": []}]);
            }
        }
    }
    document
}

/// Generators drop an answer whose media type they do not know, but all can hand over bytes.
fn offer_as_bytes(response: &mut Value) {
    if let Some(content) =
        response.get_mut("content").filter(|content| content.get("application/json").is_none())
    {
        content["application/octet-stream"] = json!({"schema": reference("Binary")});
    }
}

fn add_schemas(document: &mut Value) {
    let mut named = vec![(
        problem::Document::name().into_owned(),
        <problem::Document as utoipa::PartialSchema>::schema(),
    )];
    problem::Document::schemas(&mut named);
    let levels = TaskKind::level_schema(&mut named);
    let mut of_task =
        |task: &'static TaskKind| (task, task.config_schema(&mut named), task.report_schema(&mut named));
    let tasks: Vec<_> = TASKS.iter().map(&mut of_task).collect();

    let schemas = &mut document["components"]["schemas"];
    for (name, schema) in named {
        let schema = json!(schema);
        assert!(schemas[&name].is_null() || schemas[&name] == schema, "two schemas are called {name}");
        schemas[name] = schema;
    }
    let mut common = schemas["Job"].take();
    let own = ["task", "config", "report"];
    common["properties"]
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|name, _| !own.contains(&name.as_str())));
    common["required"]
        .as_array_mut()
        .into_iter()
        .for_each(|names| names.retain(|name| !own.iter().any(|own| name == own)));
    common["description"] = "What the jobs of all tasks have.".into();
    schemas["JobCommon"] = common;
    for (task, config, mut report) in tasks {
        if task.outputs.iter().any(Product::is_audio) {
            let parts = json!({"allOf": [reference(&report), reference(&levels)]});
            report = schema_name(task, "JobReport");
            schemas[&report] = parts;
        }
        schemas[schema_name(task, "Job")] = job_schema(task, &config, &report);
        schemas[schema_name(task, "Request")] = request_schema(task, &config);
    }
    schemas["RestoreRequest"]["x-stages"] = REPAIRS.iter().copied().map(stage).collect();
    schemas["Job"] = one_for_each_task("Job");
    schemas["JobRequest"] = one_for_each_task("Request");
    schemas["JobForm"] = form_schema();
    if let Some(schemas) = schemas.as_object_mut() {
        schemas.sort_keys();
    }
}

/// Describes a stage of `restore` for forms: its names, whether it runs only if included, and its own options.
fn stage(kind: &Kind) -> Value {
    const OF_THE_WHOLE_JOB: [&str; 5] = ["audio", "protect", "quality", "seed", "time_unit"];
    let defaults = (kind.options.complete)(&json!({})).unwrap_or_default();
    let fields = defaults.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
    let inputs_of = |name: &'static str| {
        TASKS.iter().filter(move |task| task.name == name).flat_map(|task| task.inputs).map(|slot| slot.name)
    };
    let inputs = inputs_of(kind.step).filter(|input| inputs_of("restore").any(|other| other == *input));
    let gaps = (kind.scope == Scope::Missing).then_some("gaps");
    let options: Vec<_> =
        fields.chain(inputs).chain(gaps).filter(|name| !OF_THE_WHOLE_JOB.contains(name)).collect();
    json!({"damage": kind.damage, "step": kind.step, "optional": kind.scope == Scope::Everywhere, "options": options})
}

/// Such as `DeclipRequest`.
fn schema_name(task: &TaskKind, suffix: &str) -> String {
    let (initial, rest) = task.name.split_at(1);
    format!("{}{rest}{suffix}", initial.to_uppercase())
}

/// Generators need the members of a choice to have names, and a field that tells them apart.
fn one_for_each_task(suffix: &str) -> Value {
    // A title in the member itself would become the name of its class.
    let member =
        |task: &TaskKind| json!({"$ref": reference(&schema_name(task, suffix))["$ref"], "title": task.name});
    let mapping: Value = TASKS.iter().map(|task| (task.name, member(task)["$ref"].take())).collect();
    json!({"oneOf": TASKS.iter().map(member).collect::<Value>(), "discriminator": {"propertyName": "task", "mapping": mapping}})
}

fn job_schema(task: &TaskKind, config: &str, report: &str) -> Value {
    let mut config = reference(config);
    config["description"] = "With its defaults filled in.".into();
    json!({"allOf": [reference("JobCommon"), {"type": "object", "required": ["task", "config", "report"], "properties": {
        "task": {"type": "string", "const": task.name},
        "config": config,
        "report": {
            "description": "What the task found and chose. Null until the job has succeeded.",
            "oneOf": [reference(report), {"type": "null"}],
        },
    }}]})
}

/// The JSON request for one task. `x-inputs` lists its inputs for forms, with families as `example.NAME`.
fn request_schema(task: &TaskKind, config: &str) -> Value {
    let mut inputs = json!({"type": "object", "additionalProperties": false, "properties": {}});
    for slot in task.inputs {
        let id =
            json!({"type": "string", "description": format!("A file's id, or `job_…/NAME`. {}", slot.about)});
        match slot.family() {
            Some(family) => inputs["patternProperties"][format!("^{family}\\..+$")] = id,
            None => inputs["properties"][slot.name] = id,
        }
    }
    let required = task.inputs.iter().filter(|slot| slot.required && slot.family().is_none());
    inputs["required"] = required.map(|slot| slot.name).collect();
    let slots = task.inputs.iter().map(|slot| {
        json!({"name": slot.name, "audio": slot.kind == SlotKind::Audio, "required": slot.required, "description": slot.about})
    });

    let mut properties = json!({"task": {"type": "string", "enum": [task.name]}, "inputs": inputs, "config": reference(config)});
    add_job_options(&mut properties, json!({"type": "object", "additionalProperties": {"type": "string"}}));
    json!({
        "description": task.summary, "type": "object", "required": ["task", "inputs"],
        "additionalProperties": false, "properties": properties, "x-inputs": slots.collect::<Value>(),
    })
}

fn form_schema() -> Value {
    let input = |description: &str| json!({"type": "string", "format": "binary", "description": description});
    let mut properties = json!({
        "task": {"type": "string", "enum": TASKS.iter().map(|task| task.name).collect::<Value>()},
        "audio": input("The recording: a file, or the id of one."),
        "config": {"type": "string", "description": "The task's config, as JSON.", "examples": ["{}"]},
    });
    add_job_options(&mut properties, json!({"type": "string", "examples": ["{}"]}));
    // The API browser would fill in made-up values, and offers only the fields that are listed.
    for blank in ["webhook_url", "deadline_seconds"] {
        properties[blank]["examples"] = json!([""]);
    }
    for name in ["example.first", "example.second"] {
        properties[name] = input("For `separate`: an example of one source, under any name.");
    }
    json!({
        "type": "object", "required": ["task"], "properties": properties,
        "additionalProperties": input("Any other input of the task, under its name."),
    })
}

fn add_job_options(properties: &mut Value, mut metadata: Value) {
    metadata["description"] =
        "A JSON object of up to 32 strings and 4096 bytes, which comes back with the job.".into();
    properties["metadata"] = metadata;
    properties["webhook_url"] = json!({"type": "string", "description": "Called when the job ends, if the operator has turned webhooks on."});
    properties["deadline_seconds"] = json!({
        "type": "integer", "minimum": 1,
        "description": "The job fails if it runs for longer. The default, and the most, is the server's own limit.",
    });
}

fn reference(schema: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{schema}")})
}
