//! The routes of files.

use std::sync::Arc;

use axum::extract::{FromRequest, Multipart, Path, Query, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::{self, Guard, Limit};
use super::paging::PageSize;
use super::problem::{Kind, Problem};
use super::{Api, Shared, download, finish_regardless};
use crate::jobs::{File, Received, Upload};
use crate::store::{FileRecord, Owner};

/// The bytes of a file.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "only describes the API")]
pub(super) struct Binary(Vec<u8>);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct UploadOptions {
    /// The file's name. A form's own file name is used without it.
    name: Option<String>,
}

/// Upload a file
///
/// The body is the file itself, or a form with one file. Audio is recognised by its content; models,
/// streams and labels are uploaded the same way.
#[utoipa::path(
    post, path = "/v1/files", tag = "files", operation_id = "upload_file", params(UploadOptions),
    request_body(content((Binary = "application/octet-stream"))),
    responses((status = 201, description = "The file is stored.", body = File, headers(("Location" = String)))),
)]
pub(super) async fn upload(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Query(options): Query<UploadOptions>,
    request: Request,
) -> Result<Response, Problem> {
    let (request, guard) =
        Guard::over(request, Limit::upload(&api, &owner).await?, api.settings.upload_timeout)?;
    let received = if body::media_type(&request) == "multipart/form-data" {
        let one_file = || Problem::new(Kind::Invalid, "the form must have exactly one part, the file");
        let mut form = Multipart::from_request(request, &()).await.map_err(|error| guard.explain(error))?;
        let part = form.next_field().await.map_err(|error| guard.explain(error))?.ok_or_else(one_file)?;
        let name = options.name.or_else(|| body::file_name_of(&part));
        let received = api
            .jobs
            .receive(&owner, Upload { name: name.as_deref(), content: guard.deliver(part) }, "")
            .await?;
        if form.next_field().await.map_err(|error| guard.explain(error))?.is_some() {
            return Err(one_file());
        }
        received
    } else {
        let content = guard.deliver(request.into_body().into_data_stream());
        api.jobs.receive(&owner, Upload { name: options.name.as_deref(), content }, "").await?
    };
    keep(api, owner, received).await
}

/// Stores what was received, and answers with the file.
pub(super) async fn keep(api: Arc<Api>, owner: Owner, received: Received) -> Result<Response, Problem> {
    let file = finish_regardless(async move { api.jobs.keep(&owner, received).await }).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/v1/files/{}", file.id))], Json(file))
        .into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct ListOptions {
    /// Files on a page.
    #[param(minimum = 1, maximum = 200, default = 50)]
    limit: Option<u64>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct FilePage {
    /// Newest first.
    files: Vec<File>,
    /// Null on the last page.
    next_cursor: Option<String>,
}

/// List files
///
/// Uploads and outputs alike.
#[utoipa::path(
    get, path = "/v1/files", tag = "files", operation_id = "list_files", params(ListOptions),
    responses((status = 200, description = "One page.", body = FilePage)),
)]
pub(super) async fn list(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Query(options): Query<ListOptions>,
) -> Result<Json<FilePage>, Problem> {
    let size = PageSize::new(options.limit)?;
    let fetched = api.jobs.database.files(&owner.id, options.cursor.as_deref(), size.to_fetch()).await?;
    let (files, next_cursor) = size.cut(fetched, |file| &file.id);
    Ok(Json(FilePage { files, next_cursor }))
}

/// Describe a file
#[utoipa::path(
    get, path = "/v1/files/{id}", tag = "files", operation_id = "get_file", params(("id" = String, Path)),
    responses((status = 200, description = "The file.", body = File)),
)]
pub(super) async fn describe(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<Json<File>, Problem> {
    Ok(Json(find(&api, &owner, &id).await?.into()))
}

/// Download a file
#[utoipa::path(
    get, path = "/v1/files/{id}/content", tag = "files", operation_id = "download_file",
    params(("id" = String, Path), download::Conditions), responses(download::Answers),
)]
pub(super) async fn content(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    download::respond(&api, &find(&api, &owner, &id).await?, &headers).await
}

/// Remove a file
///
/// Refused with 409 while an unfinished job needs it.
#[utoipa::path(
    delete, path = "/v1/files/{id}", tag = "files", operation_id = "delete_file", params(("id" = String, Path)),
    responses((status = 204, description = "The file is gone.")),
)]
pub(super) async fn remove(
    State(api): Shared,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    let removed = api.jobs.remove_file(&owner.id, &id).await?;
    removed.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::no_such("file", &id))
}

/// Get a clipped example
///
/// Four seconds of synthesised music, to try `declip` on.
#[utoipa::path(
    get, path = "/examples/clipped.wav", tag = "files", operation_id = "get_example",
    responses((status = 200, description = "A WAV file.", body = Binary, content_type = "audio/wav")),
)]
pub(super) async fn example() -> Result<impl IntoResponse, Problem> {
    let wav =
        tokio::task::spawn_blocking(crate::example::clipped_wav).await.map_err(|_| Problem::internal())?;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], wav))
}

pub(super) async fn find(api: &Api, owner: &Owner, id: &str) -> Result<FileRecord, Problem> {
    api.jobs.database.file(&owner.id, id).await?.ok_or_else(|| Problem::no_such("file", id))
}
