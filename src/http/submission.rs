//! `POST /v1/jobs`, as JSON or as a form.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, Multipart, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use super::body::{self, Guard, Limit};
use super::problem::{Kind, Problem};
use super::{Api, Shared, finish_regardless, tenancy};
use crate::jobs::{Job, Source, Submission, Upload};
use crate::store::Owner;
use crate::work::{input_pointer, parse_json};

const LONGEST_WAIT_SECONDS: u64 = 60;
/// After a request's last byte. Proxies commonly give up at 60 s, and the job's id would be lost.
const LATEST_ANSWER: Duration = Duration::from_secs(55);
const MOST_INPUTS: usize = 100;
const LONGEST_KEY: usize = 255;
/// Of a file's id, or `job_…/NAME`.
const LONGEST_ID: usize = 255;

/// Its schema, which differs by task, is put together in `openapi`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct JobRequest {
    task: String,
    #[serde(default)]
    inputs: BTreeMap<String, String>,
    config: Option<Value>,
    metadata: Option<BTreeMap<String, String>>,
    webhook_url: Option<String>,
    deadline_seconds: Option<u64>,
}

/// Submit a job
///
/// Send JSON that names uploaded files, or a form with `task`, an optional `config` and one part for each
/// input: a file, or the id of one. In place of an id, `job_…/NAME` names a job's output, and is waited for.
/// Whatever can be known to fail is refused here.
#[utoipa::path(
    post, path = "/v1/jobs", tag = "jobs", operation_id = "submit_job",
    params(
        ("Prefer" = Option<String>, Header, example = "wait=60", description = "`wait=N` holds the answer until the job has ended, for at most N seconds, and never for more than 55."),
        ("Idempotency-Key" = Option<String>, Header, description = "Repeating a request with its key gives the same job. The key with another request is a 422."),
    ),
    responses(
        (status = 201, description = "The job has ended within the wait.", body = Job, headers(("Location" = String))),
        (status = 202, description = "The job is accepted, and will survive a crash.", body = Job, headers(("Location" = String))),
    ),
)]
pub(super) async fn submit(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    request: Request,
) -> Result<Response, Problem> {
    let wait = preferred_wait(request.headers());
    let idempotency_key = idempotency_key(request.headers())?;
    let (fields, uploads, last_read) = match body::media_type(&request).as_str() {
        "multipart/form-data" => read_form(&api, &owner, request).await?,
        "application/json" => (body::read_json(&api, request).await?, BTreeMap::new(), Instant::now()),
        _ => {
            let detail = "send Content-Type: application/json, or a multipart form (curl -F)";
            return Err(Problem::new(Kind::UnsupportedMediaType, detail));
        }
    };
    let JobRequest { task, inputs, config, metadata, webhook_url, deadline_seconds } =
        parse_json("", &fields)?;
    if inputs.len() + uploads.len() > MOST_INPUTS {
        return Err(too_many_inputs());
    }
    let inputs = inputs.into_iter().map(|(name, id)| (name, Source::Stored(id))).chain(uploads).collect();
    let config = config.unwrap_or_else(|| json!({}));
    let metadata = metadata.unwrap_or_default();
    let submission =
        Submission { task, config, inputs, metadata, webhook_url, deadline_seconds, idempotency_key };

    let jobs = Arc::clone(&api.jobs);
    let submitter = owner.clone();
    let mut job = finish_regardless(async move { jobs.submit(&submitter, submission).await }).await?;
    // A preference need not be honoured, so a key that has too many waits gets its answer at once.
    let place = tenancy::take(&api.jobs.tenant(&owner).watchers, "waits");
    let wait = wait.filter(|_| place.is_ok());
    if let Some(wait) = wait {
        let until = tokio::time::sleep_until((Instant::now() + wait).min(last_read + LATEST_ANSWER));
        let states = Arc::clone(&api.jobs).watch(owner.id, job.clone()).take_until(until);
        let keep_config = async |known: Job, latest: Job| match latest.config {
            Value::Null => Job { config: known.config, ..latest },
            _ => latest,
        };
        job = states.fold(job, keep_config).await;
    }
    let status =
        if wait.is_some() && job.status.has_ended() { StatusCode::CREATED } else { StatusCode::ACCEPTED };
    let applied = wait.map(|wait| [("preference-applied", format!("wait={}", wait.as_secs()))]);
    Ok((status, [(header::LOCATION, format!("/v1/jobs/{}", job.id))], applied, Json(job)).into_response())
}

/// Reads a form into the JSON that would ask for the same job, and the files that came with it.
async fn read_form(
    api: &Api,
    owner: &Owner,
    request: Request,
) -> Result<(Value, BTreeMap<String, Source>, Instant), Problem> {
    let (request, guard) =
        Guard::over(request, Limit::upload(api, owner).await?, api.settings.upload_timeout)?;
    let mut form = Multipart::from_request(request, &()).await.map_err(|error| guard.explain(error))?;
    let mut fields = Map::new();
    let mut ids = Map::new();
    let mut uploads = BTreeMap::new();
    while let Some(part) = form.next_field().await.map_err(|error| guard.explain(error))? {
        let name = part.name().unwrap_or_default().to_owned();
        let is_field =
            matches!(name.as_str(), "task" | "config" | "metadata" | "webhook_url" | "deadline_seconds");
        let pointer = if is_field { format!("/{name}") } else { input_pointer(&name) };
        if fields.contains_key(&name) || ids.contains_key(&name) || uploads.contains_key(&name) {
            return Err(Problem::new(Kind::Invalid, format!("the form has {name:?} twice")).at(pointer));
        }
        if ids.len() + uploads.len() > MOST_INPUTS {
            return Err(too_many_inputs());
        }
        if let Some(file_name) = body::file_name_of(&part).filter(|_| !is_field) {
            let upload = Upload { name: Some(&file_name), content: guard.deliver(part) };
            uploads
                .insert(name, Source::Uploaded(Box::new(api.jobs.receive(owner, upload, &pointer).await?)));
            continue;
        }
        let bytes = body::collect(guard.deliver(part), Limit::json(api)).await?;
        let text = String::from_utf8_lossy(&bytes).trim().to_owned();
        match name.as_str() {
            // What a form sends for a field that was left blank.
            _ if text.is_empty() => None,
            "config" | "metadata" | "deadline_seconds" => {
                fields.insert(name, body::parse_json(&bytes, &pointer)?)
            }
            _ if is_field => fields.insert(name, text.into()),
            _ if (text.starts_with("file_") || text.starts_with("job_")) && text.len() <= LONGEST_ID => {
                ids.insert(name, text.into())
            }
            _ => {
                let detail = format!(
                    "the part {name:?} is neither a file nor a file's id. With curl, send a file as -F NAME=@PATH; \
                     options go in the JSON part `config`"
                );
                return Err(Problem::new(Kind::Invalid, detail).at(pointer));
            }
        };
    }
    fields.insert("inputs".to_owned(), ids.into());
    Ok((fields.into(), uploads, guard.last_read()))
}

fn too_many_inputs() -> Problem {
    Problem::new(Kind::OverLimit, format!("a job may have at most {MOST_INPUTS} inputs")).at("/inputs")
}

/// RFC 7240: a preference that cannot be understood is ignored.
fn preferred_wait(headers: &HeaderMap) -> Option<Duration> {
    let preferences = headers.get_all("prefer").iter().filter_map(|value| value.to_str().ok());
    preferences.flat_map(|value| value.split(',')).find_map(|preference| {
        let (name, value) = preference.split(';').next()?.split_once('=')?;
        let seconds: u64 = value.trim().trim_matches('"').parse().ok()?;
        name.trim()
            .eq_ignore_ascii_case("wait")
            .then(|| Duration::from_secs(seconds.min(LONGEST_WAIT_SECONDS)))
    })
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, Problem> {
    let Some(value) = headers.get("idempotency-key") else { return Ok(None) };
    match value.to_str() {
        Ok(key) if (1..=LONGEST_KEY).contains(&key.len()) => Ok(Some(key.to_owned())),
        _ => Err(Problem::new(
            Kind::Malformed,
            format!("Idempotency-Key must be 1 to {LONGEST_KEY} characters of ASCII"),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_is_found_among_other_preferences_and_capped() {
        let wait = |value: &str| {
            preferred_wait(&HeaderMap::from_iter([("prefer".parse().unwrap(), value.parse().unwrap())]))
                .map(|wait| wait.as_secs())
        };
        assert_eq!(wait("respond-async, Wait = \"5\"; x=1"), Some(5));
        assert_eq!(wait("wait=600"), Some(60));
        assert_eq!(wait("wait=-1, await=3"), None);
    }
}
