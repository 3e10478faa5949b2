//! The routes of jobs that exist.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging::PageSize;
use super::problem::{Kind, Problem};
use super::{Api, Shared, download, tenancy};
use crate::jobs::Job;
use crate::store::{FileRecord, JobFilter, JobRecord, JobStatus, Owner};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct ListOptions {
    #[param(inline)]
    status: Option<JobStatus>,
    task: Option<String>,
    /// Jobs on a page.
    #[param(minimum = 1, maximum = 200, default = 50)]
    limit: Option<u64>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct JobPage {
    /// Newest first.
    jobs: Vec<Job>,
    /// Null on the last page.
    next_cursor: Option<String>,
}

/// List jobs
#[utoipa::path(
    get, path = "/v1/jobs", tag = "jobs", operation_id = "list_jobs", params(ListOptions),
    responses((status = 200, description = "One page.", body = JobPage)),
)]
pub(super) async fn list(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Query(options): Query<ListOptions>,
) -> Result<Json<JobPage>, Problem> {
    let size = PageSize::new(options.limit)?;
    options.task.as_deref().map(crate::tasks::find).transpose()?;
    let filter = JobFilter {
        status: options.status,
        task: options.task.as_deref(),
        before: options.cursor.as_deref(),
        limit: size.to_fetch(),
    };
    let (jobs, next_cursor) = size.cut(api.jobs.database.jobs(&owner.id, filter).await?, |job| &job.id);
    Ok(Json(JobPage { jobs, next_cursor }))
}

/// Get a job
#[utoipa::path(
    get, path = "/v1/jobs/{id}", tag = "jobs", operation_id = "get_job", params(("id" = String, Path)),
    responses((status = 200, description = "The job.", body = Job)),
)]
pub(super) async fn describe(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Json<Job>, Problem> {
    Ok(Json(find(&api, &owner, &id).await?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct RemoveOptions {
    /// Also remove the files that came in the job's form. Inputs that it named by id always stay.
    #[serde(default)]
    inputs: bool,
}

/// Remove a job
///
/// Stops it if it runs, and removes its outputs. Refused with 409 while an unfinished job needs one of the files.
#[utoipa::path(
    delete, path = "/v1/jobs/{id}", tag = "jobs", operation_id = "delete_job", params(("id" = String, Path), RemoveOptions),
    responses((status = 204, description = "The job and its outputs are gone.")),
)]
pub(super) async fn remove(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    Query(options): Query<RemoveOptions>,
) -> Result<StatusCode, Problem> {
    let removed = api.jobs.remove_job(&owner.id, &id, options.inputs).await?;
    removed.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::no_such("job", &id))
}

/// Follow a job
///
/// Server-sent events, each with the job as JSON: its present state, then every change. The stream closes
/// after the job has ended. If it closes earlier, the server is restarting: connect again. An event that
/// brings only progress has a null `config`, if that has over 8 KiB.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/events", tag = "jobs", operation_id = "follow_job", params(("id" = String, Path)),
    responses((status = 200, description = "The events.", content_type = "text/event-stream")),
)]
pub(super) async fn events(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Response, Problem> {
    let place = tenancy::take(&api.jobs.tenant(&owner).watchers, "event streams")?;
    let job = find(&api, &owner, &id).await?.into();
    let events = Arc::clone(&api.jobs).watch(owner.id, job).map(move |job| {
        let _held = &place;
        Event::default().json_data(job)
    });
    // The header asks nginx not to hold events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

/// Cancel a job
///
/// A job that has ended already stays as it is.
#[utoipa::path(
    post, path = "/v1/jobs/{id}/cancel", tag = "jobs", operation_id = "cancel_job", params(("id" = String, Path)),
    responses((status = 200, description = "The job, which has now ended.", body = Job)),
)]
pub(super) async fn cancel(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Json<Job>, Problem> {
    api.jobs.cancel(&owner.id, &id).await?.map(Json).ok_or_else(|| Problem::no_such("job", &id))
}

/// Download an output
#[utoipa::path(
    get, path = "/v1/jobs/{id}/outputs/{name}", tag = "jobs", operation_id = "download_output",
    params(("id" = String, Path), ("name" = String, Path, example = "restored"), download::Conditions),
    responses(download::Answers),
)]
pub(super) async fn output(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path((id, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    download::respond(&api, &find_output(&api, &owner, &id, &name).await?, &headers).await
}

pub(super) async fn find_output(
    api: &Api,
    owner: &Owner,
    id: &str,
    name: &str,
) -> Result<FileRecord, Problem> {
    let outputs = find_succeeded(api, owner, id).await?.outputs;
    outputs.iter().find(|file| file.output_name.as_deref() == Some(name)).cloned().ok_or_else(|| {
        let names: Vec<_> = outputs.iter().filter_map(|file| file.output_name.as_ref()).collect();
        Problem::new(Kind::NotFound, format!("the job has no output {name:?}; it has {names:?}"))
    })
}

async fn find(api: &Api, owner: &Owner, id: &str) -> Result<JobRecord, Problem> {
    api.jobs.database.job(&owner.id, id).await?.ok_or_else(|| Problem::no_such("job", id))
}

pub(super) async fn find_succeeded(api: &Api, owner: &Owner, id: &str) -> Result<JobRecord, Problem> {
    let job = find(api, owner, id).await?;
    if job.status == JobStatus::Succeeded {
        return Ok(job);
    }
    let detail = format!(
        "only a job that has succeeded has outputs, and this one's status is {}",
        job.status.as_str()
    );
    let problem = Problem::new(Kind::Conflict, detail);
    Err(if job.status.has_ended() { problem } else { problem.retry_after(1) })
}
