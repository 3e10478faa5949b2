//! The OpenAPI document: the routes' own descriptions, plus what follows from the list of tasks.

use std::sync::{Arc, LazyLock};

use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::{Api, open_routes, operator_routes, owned_routes, problem};
use crate::tasks::{TASKS, TaskKind};
use crate::work::SlotKind;

pub(super) fn routes() -> Router<Arc<Api>> {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(document);
    // The validator is a service on the internet.
    let browser = SwaggerUi::new("/docs").config(Config::from("/openapi.json").validator_url("none"));
    Router::from(browser).route("/openapi.json", get(async || Json(&*DOCUMENT)))
}

pub(crate) fn document() -> Value {
    let mut document = json!(owned_routes().merge(open_routes()).merge(operator_routes()).into_openapi());
    document["info"] = json!({
        "title": "Wavemend",
        "version": env!("CARGO_PKG_VERSION"),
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

fn add_schemas(document: &mut Value) {
    let mut named = vec![(
        problem::Document::name().into_owned(),
        <problem::Document as utoipa::PartialSchema>::schema(),
    )];
    problem::Document::schemas(&mut named);
    let levels = TaskKind::level_schema(&mut named);
    let mut reports = Vec::new();
    let mut requests = Vec::new();
    for task in TASKS {
        requests.push(request_schema(task, &task.config_schema(&mut named)));
        reports.push(format!("`{}`", (task.report_schema)(&mut named)));
    }

    let schemas = &mut document["components"]["schemas"];
    for (name, schema) in named {
        let schema = json!(schema);
        assert!(schemas[&name].is_null() || schemas[&name] == schema, "two schemas are called {name}");
        schemas[name] = schema;
    }
    schemas["JobRequest"] = json!({"oneOf": requests});
    schemas["JobForm"] = form_schema();
    schemas["Job"]["properties"]["report"]["description"] = json!(format!(
        "What the task found and chose; null until the job has succeeded. By task, one of the schemas {}. \
         A job with audio outputs also has the fields of `{levels}`.",
        reports.join(", ")
    ));
    if let Some(schemas) = schemas.as_object_mut() {
        schemas.sort_keys();
    }
}

/// The JSON request for one task. `x-inputs` lists its inputs for forms, with families as `example.NAME`.
fn request_schema(task: &TaskKind, config: &str) -> Value {
    let mut inputs = json!({"type": "object", "additionalProperties": false, "properties": {}});
    for slot in task.inputs {
        let id = json!({"type": "string", "description": format!("A file's id. {}", slot.about)});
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
    add_job_options(&mut properties);
    json!({
        "title": task.name, "description": task.summary, "type": "object", "required": ["task", "inputs"],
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
    add_job_options(&mut properties);
    json!({
        "type": "object", "required": ["task"], "properties": properties,
        "additionalProperties": input("Any other input of the task, under its name."),
    })
}

fn add_job_options(properties: &mut Value) {
    properties["webhook_url"] = json!({"type": "string", "description": "Called when the job ends, if the operator has turned webhooks on."});
    properties["deadline_seconds"] = json!({
        "type": "integer", "minimum": 1,
        "description": "The job fails if it runs for longer. The default, and the most, is the server's own limit.",
    });
}

fn reference(schema: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{schema}")})
}
